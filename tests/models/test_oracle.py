"""The mean check and a round of the correction, written once more from docs/model_methods.md.

The functions up to the first test use nothing of the package.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from skgof import GofWarning, check_predictions
from skgof._models.check import resampling
from skgof._models.correction import boosting, stages


def slices_of(x, most=10):
    n = len(x)
    k = min(max(n // 12, 3), most)
    ends = [np.sort(x)[j * n // k - 1] for j in range(1, k)]
    return np.array([sum(value > end for end in ends) for value in x]), ends


def normal_scores(slices):
    scores = []
    for j in slices:
        a, b = np.mean(slices < j), np.mean(slices <= j)
        scores.append(
            (stats.norm.pdf(stats.norm.ppf(a)) - stats.norm.pdf(stats.norm.ppf(b))) / (b - a)
        )
    return np.array(scores)


def residual_of(g, columns, v):
    """From a weighted regression on a constant and the columns."""
    design = np.column_stack([np.ones(len(g)), *columns])
    roots = np.sqrt(v)
    return g - design @ np.linalg.lstsq(design * roots[:, None], g * roots, rcond=None)[0]


def is_category(x):
    return x.dtype.kind != "f"


def slice_means(x):
    slices = slices_of(x)[0]
    return np.array([x[slices == j].mean() for j in slices])


def of_feature(x, v, share):
    """A list of (direction, share), and whether they form a pool."""
    if is_category(x):
        levels = np.unique(x)
        return [(residual_of(1.0 * (x == a), [], v), share / len(levels)) for a in levels], len(
            levels
        ) >= 4
    slices = slices_of(x)[0]
    k, s, smooth = slices.max() + 1, normal_scores(slices), []
    for order, part in zip(range(1, k), (0.14, 0.33, 0.19), strict=False):
        g = residual_of(s**order, [s**lower for lower in range(1, order)], v)
        smooth.append((g if order == 1 else residual_of(g, [slice_means(x)], v), share * part))
    rest, weights = share - sum(part for _, part in smooth), [4] + [1] * (k - 2) + [4]
    single = [
        (residual_of(1.0 * (slices == j), [], v), rest * weights[j] / sum(weights))
        for j in range(k)
    ]
    return smooth + single, False


def of_square(mu, features, v):
    columns, room = [], min(60, len(mu) // 10)
    exact = any(np.var(x - slice_means(x)) > np.var(x) / 5 for x in features if not is_category(x))
    for x in features:
        if is_category(x):
            more = [1.0 * (x == a) for a in np.unique(x)[1:]]
        else:
            more = [x if exact else slice_means(x)]
        if len(columns) + len(more) <= room:
            columns += more
    square = (mu - mu.mean()) ** 2
    g = residual_of(square, [mu, *columns], v)
    return [(g, 0.15)] * bool(v @ g**2 > 0.1 * v @ residual_of(square, [], v) ** 2), False


def scores_of(x):
    if is_category(x):
        commonest = sorted(np.unique(x), key=lambda a: -np.sum(x == a))[:4]
        scores = [(x == a) - np.mean(x == a) for a in commonest]
    else:
        scores = [normal_scores(slices_of(x)[0])]
    return [np.rint(127 * s / np.abs(s).max()) for s in scores]


def of_pair(a, b, v, share):
    """Its products and, for a number and a category, its slopes."""
    products = [residual_of(s * t, [], v) for s in scores_of(a) for t in scores_of(b)]
    if not is_category(b):
        return [([(g, share / len(products)) for g in products], False)]
    levels = [1.0 * (b == level) for level in np.unique(b)]
    f = residual_of(normal_scores(slices_of(a)[0]), levels[1:], v)
    slopes = [f * (level - (v * level) @ f**2 / (v @ f**2)) for level in levels]
    return [
        ([(g, share / 2 / len(products)) for g in products], False),
        ([(g, share / 2 / len(slopes)) for g in slopes], True),
    ]


def all_directions(mu, features, v):
    """Any category comes last among the features."""
    pairs = list(itertools.combinations(features, 2))
    sets = [
        ([(np.ones(len(mu)), 0.03)], False),
        of_feature(mu, v, 0.07),
        of_square(mu, features, v),
    ]
    sets += [of_feature(x, v, 0.5 / len(features)) for x in features]
    return sets + [each for a, b in pairs for each in of_pair(a, b, v, 0.24 / len(pairs))]


def naive_check(y, mu, features, w, groups=None):
    """The z-scores, and a function that gives the statistic of the data or of some signs."""
    psi, units = w * (y - mu), np.arange(len(y)) if groups is None else groups
    inflation = 1 if groups is None else 1 + 1.5 / len(np.unique(groups))
    r = np.array([psi[units == u].sum() for u in np.unique(units)])
    lean = np.sum((r - r.mean()) ** 3) / np.sum(np.abs(r - r.mean()) ** 3)
    sets = []
    for directions, pooled in all_directions(mu, features, w):
        z, parts = [], []
        for g, _ in directions:
            sums = np.array([(g * psi)[units == u].sum() for u in np.unique(units)])
            total, own = sums.sum() / np.sqrt(inflation), np.sum(sums**2)
            variance = max(own, np.sum(psi**2) / w.sum() * np.sum(g**2 * w))
            gamma = lean * np.sum(np.sign(r) * sums**3) / own**1.5
            wide = own * (1 + max(0, -gamma * total / np.sqrt(own)) / 2) ** 2
            z.append(total / np.sqrt(max(variance, wide)))
            parts.append(sums / np.sqrt(variance))
        df = len(z) ** 2 / np.sum(np.corrcoef(parts) ** 2) if pooled else None
        sets.append((z, parts, [share for _, share in directions], df))

    def statistic(signs=None):
        evidence, shares = [], []
        for z, parts, own_shares, df in sets:
            z = list(z) if signs is None else [part @ signs for part in parts]
            if df is not None:
                normal = (np.mean(np.square(z)) ** (1 / 3) - 1 + 2 / (9 * df)) * np.sqrt(9 * df / 2)
                z, own_shares = [*z, max(normal, 0)], np.append(own_shares, sum(own_shares)) / 2
            evidence += [(1 + abs(each)) * np.exp(each**2 / 2) for each in z]
            shares += list(own_shares)
        return np.log(np.average(evidence, weights=shares))

    return [each for z, *_ in sets for each in z], statistic


def matrix_and_priors(x, is_prediction):
    n = len(x)
    if is_category(x):
        matrix = np.column_stack([1.0 * (x == a) for a in np.unique(x)])
        kinds = [(np.eye(matrix.shape[1]), penalty) for penalty in (max(0.03 * n, 3), 3)]
    else:
        knots = np.array([x.min(), *slices_of(x, 12)[1], x.max()])
        matrix = np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
        t, places = (knots - np.median(knots)) / knots.std(), np.arange(len(knots))
        centring = np.eye(len(knots)) - 1 / len(knots)
        walk = centring @ np.minimum.outer(places, places) @ centring
        walk /= np.diag(walk).mean()
        kinds = [(np.outer(t, t), 3), (walk, max(0.03 * n, 3)), (walk, 3)]
    ones = np.ones((matrix.shape[1],) * 2)
    return matrix, [10 * ones + (ones + k) / penalty for k, penalty in kinds] + [
        10 * ones
    ] * is_prediction


def naive_round(y, mu, features, w, train):
    """What one round on the training rows adds to the prediction of every row."""
    r, dispersion = w * (y - mu), np.sum((w * (y - mu)) ** 2) / w.sum()
    options = []
    for x in [mu, *features]:
        matrix, priors = matrix_and_priors(x, x is mu)
        gradient = matrix[train].T @ r[train] / np.sqrt(dispersion * w.mean())
        hessian = matrix[train].T @ np.diag(w[train]) @ matrix[train] / w.mean()
        for prior in priors:
            smoother = np.linalg.inv(np.eye(len(prior)) + prior @ hessian) @ prior
            hat = smoother @ hessian
            merit = (gradient @ smoother @ gradient - np.trace(hat)) / np.sqrt(
                2 * np.trace(hat @ hat)
            )
            options.append(
                (merit, 0.3 * matrix @ smoother @ gradient * np.sqrt(dispersion / w.mean()))
            )
    return max(options, key=lambda option: option[0])[1]


@pytest.fixture
def z_scores(monkeypatch):
    """Those of the first test that the package runs, which is that of the mean."""
    seen, calibrated = [], resampling._calibrated

    def spy(z, *arguments):
        seen.append(np.concatenate(z))
        return calibrated(z, *arguments)

    monkeypatch.setattr(resampling, "_calibrated", spy)
    return lambda: np.sort(np.abs(seen[0]))


@pytest.mark.filterwarnings("ignore:With 12 rows")
@pytest.mark.parametrize("flaw", [0, 1, 3])
def test_a_dozen_rows_against_every_pattern_of_signs(flaw, rng, z_scores):
    a, b, mu = rng.uniform(-1, 1, (3, 12))
    y = mu + flaw * a + rng.exponential(size=12) - 1
    z, statistic = naive_check(y, mu, [a, b], np.ones(12))
    every = [statistic(np.array(signs)) for signs in itertools.product([-1, 1], repeat=12)]
    exact, drawn = np.mean(np.array(every) >= statistic() - 1e-4), 999_999
    result = check_predictions(y, mu, np.column_stack([a, b]), n_resamples=drawn, random_state=0)
    assert z_scores() == pytest.approx(np.sort(np.abs(z)), abs=1e-5)
    assert result.statistic == pytest.approx(statistic(), abs=1e-5)
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / drawn))


@pytest.fixture
def table(rng):
    X = pd.DataFrame({"a": rng.uniform(-1, 1, 250), "b": rng.gamma(4, size=250)})
    X["c"] = rng.choice(list("pqrst"), 250, p=[0.35, 0.25, 0.2, 0.12, 0.08])
    return X, [X["a"].to_numpy(), X["b"].to_numpy(), X["c"].to_numpy(str)], rng.uniform(0.5, 2, 250)


@pytest.mark.parametrize("grouped", [False, True])
def test_weights_groups_categories_and_pools(grouped, table, rng, z_scores):
    (X, features, w), groups = table, rng.integers(40, size=250) if grouped else None
    if grouped:  # And a long tail.
        X["b"] = features[1] = features[1] ** 4
    mu = features[0] + rng.uniform(-1, 1, 250)
    y = mu + 0.3 * (features[2] == "q") * features[0] + rng.exponential(size=250) - 1
    z, statistic = naive_check(y, mu, features, w, groups)
    result = check_predictions(y, mu, X, sample_weight=w, groups=groups, random_state=0)
    assert z_scores() == pytest.approx(np.sort(np.abs(z)), abs=1e-5)
    assert result.statistic == pytest.approx(statistic(), abs=1e-5)
    signs = rng.choice([-1, 1], (2000, 40 if grouped else 250))
    naive = np.mean([statistic(each) >= statistic() for each in signs])
    assert result.pvalue == pytest.approx(naive, abs=4 * np.sqrt(naive * (1 - naive) / 1600))


@pytest.mark.parametrize("flaw", ["line", "curve", "level", "bias"])
def test_one_round_of_the_correction(flaw, table, rng, monkeypatch):
    (X, features, w), steps, step = table, [], stages.Stages._step
    (a, b, c), mu = features, rng.uniform(-1, 1, 250)
    y = mu + {"line": b / 2, "curve": 3 * a**2 - 1, "level": 2 * (c == "q"), "bias": 1}[flaw]
    y = y - 2 * (flaw == "line") + rng.normal(size=250)

    def spy(self, *arguments):
        steps.append((self.blocks, step(self, *arguments)))
        return steps[-1][1]

    monkeypatch.setattr(boosting, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(stages.Stages, "_step", spy)
    check_predictions(y, mu, X, sample_weight=w, n_resamples=199, random_state=0)
    blocks, first = steps[0]
    for fold, change in enumerate(first.design.fitted(first.coefficients.T).T):
        naive = naive_round(y, mu, features, w, blocks.index != fold)
        assert change == pytest.approx(naive, abs=1e-3 * np.abs(naive).max())
    assert fold == 9


def test_the_sums_give_hosmer_and_lemeshows_statistic(rng):
    binning = pytest.importorskip("statsmodels.stats.diagnostic_gen").test_chisquare_binning
    p = special.expit(rng.normal(size=500))
    y = rng.binomial(1, p**1.2)
    deciles = check_predictions(y, p, pd.DataFrame({"p": p}), n_resamples=199).slices("p")
    variances = deciles["n"] * deciles["predicted"] * (1 - deciles["predicted"])
    theirs = binning(np.column_stack([1 - y, y]), np.column_stack([1 - p, p]), sort_var=p, bins=10)
    assert ((deciles["n"] * deciles["gap"]) ** 2 / variances).sum() == pytest.approx(
        theirs.statistic
    )


def quantile_residuals(y, predicted, distribution):
    with pytest.warns(GofWarning, match="With 9 rows"):
        result = check_predictions(y, predicted, distribution=distribution, n_resamples=199)
    return result.worst_rows(9).sort_index()["residual"].to_numpy()


def test_gamma_quantile_residuals_are_rs():
    """statmod 1.5.2's qres.gamma for the clotting times of ?glm, with MASS's gamma.shape."""
    y = [118, 58, 42, 35, 27, 25, 21, 19, 18]
    fitted = [122.8590414, 53.2638887, 40.0071314, 34.0026381, 28.065779, 24.9722062]
    fitted += [21.614323, 19.7318223, 18.4831699]
    theirs = [-0.91543, 2.0188, 1.1512, 0.68823, -0.8779, 0.04018, -0.65127, -0.85682, -0.59738]
    assert quantile_residuals(y, fitted, "gamma") == pytest.approx(theirs, abs=1e-5)


def test_poisson_quantile_residuals_are_the_mean_of_rs():
    """Of 100,000 draws of qres.pois for the counts of ?glm, with standard errors of 0.0003."""
    y, fitted = [18, 17, 15, 20, 10, 20, 25, 13, 12], [21, 40 / 3, 47 / 3] * 3
    theirs = [-0.6315, 1.0008, -0.1269, -0.1828, -0.9016, 1.0843, 0.8795, -0.046, -0.9174]
    assert quantile_residuals(y, fitted, "poisson") == pytest.approx(theirs, abs=1e-3)


def test_the_z_scores_of_many_classes(rng, z_scores):
    """The chances are constant, so that the directions are the constant and those of x."""
    x, chances = rng.uniform(-1, 1, 500), rng.dirichlet(np.full(12, 5))
    y = rng.choice(12, 500, p=chances)
    z = []
    for label, p in enumerate(chances):
        for g in [np.ones(500), *(g for g, _ in of_feature(x, np.ones(500), 0.5)[0])]:
            sums = g * ((y == label) - p)
            z.append(sums.sum() / np.sqrt(max(sums @ sums, g @ g * p * (1 - p))))
    check_predictions(y, np.tile(chances, (500, 1)), x[:, None], n_resamples=199, random_state=0)
    assert z_scores() == pytest.approx(np.sort(np.abs(z)), abs=1e-5)


def test_markovs_inequality_refutes_from_an_e_value_of_ten_thousand(rng):
    y = np.where(np.arange(300) % 20, 0, rng.uniform(1, 2, 300))
    y[0] = 1000
    shape = rng.uniform(1, 2, 300)

    def e_value(mu):
        lowest = [mu <= np.sort(mu)[int(share * 299)] for share in (0.05, 0.1, 0.25, 1)]
        stakes = (0.9, 0.6, 0.3, 0.1, 0.03, 0.01, 0.003)
        return np.mean(
            [np.prod((1 - s + s * y / (2 * mu))[rows]) for s in stakes for rows in lowest]
        )

    edge = optimize.brentq(lambda level: np.log(e_value(level * shape) / 1e4), 1e-4, 1)
    with pytest.warns(GofWarning, match="One row holds"):
        below, above = (
            check_predictions(y, factor * edge * shape, n_resamples=199, random_state=0).pvalue
            for factor in (0.99, 1.01)
        )
    assert below == 1 / 200 < above
