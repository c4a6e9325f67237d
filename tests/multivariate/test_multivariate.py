import itertools

import numpy as np
import pytest
from helpers import QUADRATIC, REFERENCE, assert_size, eigenvalues_of, quadratic_forms
from scipy import stats
from sklearn.datasets import load_iris

from skgof import GofWarning, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.datasets import load_geyser_residuals

GEYSER = load_geyser_residuals()


@pytest.mark.parametrize(
    ("d", "x2", "z", "p", "rao_robson"),
    [(3, 33.272727, 1.961, 0.038917, 38.728734), (4, 87.828283, 2.918, 0.005092, 96.282213)],
)
def test_parks_geyser(d, x2, z, p, rao_robson):
    np.testing.assert_allclose(GEYSER.coefficients, [-0.62731, 0.10667], atol=5e-6)
    test = Multivariate(n_bins=d).fit(GEYSER.data)
    law = test.result_.null_distribution
    assert (test.statistic_, test.pvalue_) == pytest.approx((x2, p), abs=1e-6)
    assert (x2 - law.mean()) / np.sqrt(law.var()) == pytest.approx(z, abs=5e-4)
    result = test.set_params(statistic="rao_robson").fit(GEYSER.data).result_
    assert (result.statistic, result.df) == pytest.approx((rao_robson, d**3 - 1), abs=1e-6)


def test_parks_weights():
    law = Multivariate(n_bins=3).fit(GEYSER.data).result_.null_distribution
    expected = np.repeat([0.20677, 0.37079, 0.77925, 1], [3, 3, 3, 17])  # Print is wrong.
    np.testing.assert_allclose(eigenvalues_of(law), expected, atol=5e-6)


@pytest.mark.parametrize("bins", [(2, 2), (2, 3, 4), (5, 3)])
@pytest.mark.parametrize("covariance", ["full", "spherical"])
@pytest.mark.parametrize("held_out", [False, True])
def test_rectangular_cells_match_the_dense_matrices(bins, covariance, held_out, rng):
    p = len(bins)
    X, new = rng.normal(size=(2, 300, p)) @ rng.normal(size=(p, p))
    S = np.cov(X.T, bias=True)
    S = S if covariance == "full" else np.trace(S) / p * np.eye(p)
    Z = np.linalg.solve(np.linalg.cholesky(S), ((new if held_out else X) - X.mean(0)).T).T
    edges = [stats.norm.ppf(np.linspace(0, 1, d + 1)) for d in bins]
    counts = np.histogramdd(Z, edges)[0].ravel()

    # A cell's slope is its probability times the cell's mean of the score.
    laws = [[stats.truncnorm(a, b) for a, b in itertools.pairwise(e)] for e in edges]
    first, second = (
        np.array(list(itertools.product(*([law.moment(r) for law in row] for row in laws))))
        for r in (1, 2)
    )
    if covariance == "full":
        pairs = [first[:, i] * first[:, j] for i, j in itertools.combinations(range(p), 2)]
        scores, information = (
            np.column_stack([first, second - 1, *pairs]),
            [1] * p + [2] * p + [1] * len(pairs),
        )
    else:
        scores, information = np.column_stack([first, (second - 1).sum(1)]), [1] * p + [2 * p]
    K = len(counts)
    forms, eigenvalues = quadratic_forms(
        counts, np.full(K, 1 / K), scores / K, np.diag(information), 1 if held_out else -1
    )

    for statistic in QUADRATIC:
        test = Multivariate(statistic=statistic, n_bins=bins, covariance=covariance)
        if (bins, covariance, statistic) == ((2, 2), "full", "dzhaparidze_nikulin"):
            with pytest.raises(ValueError, match="no degrees of freedom"):
                test.fit(X)
            continue
        result = test.fit(X).evaluate(new if held_out else X)
        assert result.observed.tolist() == counts.tolist()
        assert result.statistic == pytest.approx(forms[statistic], rel=1e-7)
        if statistic == "pearson":
            np.testing.assert_allclose(eigenvalues_of(result.null_distribution), eigenvalues)


@pytest.mark.parametrize("case", REFERENCE["radial"], ids=lambda case: case["id"])
def test_shells_match_r(case, rng):
    # R takes the values as exact. A linear map hides their grid, and leaves the shells as they are.
    setosa = load_iris().data[:50] @ rng.normal(size=(4, 4))
    for statistic, key in zip(QUADRATIC, ("X2", "Y2", "U2", "S2"), strict=True):
        test = Multivariate(cells="radial", n_bins=case["M"], statistic=statistic, n_resamples=9)
        assert test.fit(setosa).statistic_ == pytest.approx(case[key], rel=1e-8)


def test_the_circular_normal_has_hutchinsons_points(rng):
    test = Multivariate(
        cells="radial",
        covariance="spherical",
        n_bins=10,
        statistic="rao_robson",
        pvalue_method="bootstrap",
        random_state=0,
    )
    null = test.fit(rng.normal(size=(100, 2))).result_.null_distribution
    np.testing.assert_allclose(
        np.quantile(null, [0.5, 0.9, 0.95]), [8.35, 14.62, 16.85], atol=0.75
    )  # Table 12
    assert test.fit(rng.normal(size=(500, 2)) * [1, 4]).reject_


def test_invariances(rng):
    X = rng.gamma(4, size=(300, 3))
    grid, shells = Multivariate(), Multivariate(cells="radial")
    counts, rings = grid.fit(X).result_.observed, shells.fit(X).result_.observed
    assert grid.fit(Spherizer().fit_transform(X)).result_.observed.tolist() == counts.tolist()
    assert grid.fit(X * [1e9, 1, 1e-9]).result_.observed.tolist() == counts.tolist()
    assert shells.fit(X @ rng.normal(size=(3, 3)) + 5).result_.observed.tolist() == rings.tolist()


def test_transform(rng):
    X = rng.normal(size=(300, 2))
    grid, shells = Multivariate(n_bins=(3, 4)).fit(X), Multivariate(cells="radial").fit(X)
    assert np.bincount(grid.transform(X) @ [4, 1]).tolist() == grid.result_.observed.tolist()
    assert np.bincount(shells.transform(X)[:, 0]).tolist() == shells.result_.observed.tolist()
    assert (grid.n_bins_, shells.get_feature_names_out().tolist()) == ((3, 4), ["shell"])


@pytest.mark.parametrize("p", [12, 70])
def test_many_columns_count_only_occupied_cells(p, rng):
    X = rng.normal(size=(300, p))
    X[:3] = X[0]
    with pytest.warns(GofWarning, match=r"sparse.*cells='radial'"):
        test = Multivariate(n_bins=3, n_resamples=19, random_state=0).fit(X)
    counts = np.unique(test.transform(X), axis=0, return_counts=True)[1]
    assert test.statistic_ == pytest.approx(3**p / 300 * (counts**2).sum() - 300)
    assert test.result_.cells()["contribution"].sum() == pytest.approx(test.statistic_)
    assert (test.result_.observed.sum(), test.pvalue_) == (300, 0.05)


def test_shells_work_in_high_dimension(rng):
    X = rng.normal(size=(400, 70)) / np.sqrt(rng.chisquare(30, (400, 1)))
    assert Multivariate(cells="radial", n_resamples=99).fit(X).pvalue_ == 0.01


@pytest.mark.slow
@pytest.mark.parametrize("cells", ["rectangular", "radial"])
@pytest.mark.parametrize("statistic", ["pearson", "rao_robson", "omnibus"])
@pytest.mark.parametrize(("n_train", "n_new"), [(400, 100), (100, 400)])
def test_size_in_sample_and_held_out(cells, statistic, n_train, n_new, rng):
    test = Multivariate(
        cells=cells,
        statistic=statistic,
        n_bins=3 if cells == "rectangular" else 8,
        n_resamples=3999,
        random_state=0,
    )
    pvalues = [
        (test.fit(rng.normal(size=(n_train, 3))).pvalue_, test.score(rng.normal(size=(n_new, 3))))
        for _ in range(500)
    ]
    for column in np.transpose(pvalues):
        assert_size(column)


@pytest.mark.slow
def test_size_of_the_limiting_law_with_under_one_row_a_cell(rng):
    test = Multivariate(n_bins=8)
    assert_size([test.fit(rng.normal(size=(3000, 4))).pvalue_ for _ in range(1000)])
    assert (test.result_.pvalue_method, test.result_.expected[0] < 1) == ("asymptotic", True)


def test_the_sparse_bootstrap_has_the_mean_of_the_limiting_law(rng):
    X, test = rng.normal(size=(100, 3)), Multivariate(n_bins=10, random_state=0)
    with pytest.warns(GofWarning, match="sparse"):
        null = test.fit(X).result_.null_distribution
    assert null.mean() == pytest.approx(999 - 9, abs=4)  # Nine parameters, nearly all absorbed.
