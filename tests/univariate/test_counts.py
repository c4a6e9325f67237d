import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import QUADRATIC, R_FITS, assert_size, assert_valid, jacobian_of, quadratic_forms
from scipy import optimize, stats

from skgof import BinSearchTest, RaoRobsonTest, distributions
from skgof.datasets import load_federalist, load_horse_kicks, load_weldon

KICKS, MAY, WELDON = (load().counts for load in (load_horse_kicks, load_federalist, load_weldon))
TABLES = {"horsekicks": KICKS, "federalist": MAY, "weldon": WELDON.rename({"10+": 10})}
QUICK = {"n_resamples": 199, "random_state": 0}
ALTERED = {
    "zero_inflated_poisson": (3, 0.2),
    "zero_inflated_nbinom": (2, 0.3, 0.25),
    "zero_truncated_poisson": (1.2,),
    "zero_truncated_nbinom": (2, 0.4),
}


def law_of(name):
    return getattr(distributions, name, None) or getattr(stats, name)


def fitted(name, counts, **known):
    return RaoRobsonTest(name, known_params=known, **QUICK).fit_counts(counts).result_


@pytest.mark.parametrize("data", TABLES)
def test_the_fits_are_those_of_r(data):
    expected, counts = R_FITS["discrete"][data], TABLES[data]
    poisson, geometric = fitted("poisson", counts), fitted("geom", counts, loc=-1)
    assert poisson.params["mu"] == pytest.approx(expected["poisson"]["mu"], rel=1e-12)
    assert poisson.log_likelihood == pytest.approx(expected["poisson"]["loglik"], rel=1e-12)
    assert geometric.params["p"] == pytest.approx(expected["geometric"]["p"], rel=1e-12)
    assert geometric.log_likelihood == pytest.approx(expected["geometric"]["loglik"], rel=1e-12)
    found = fitted("nbinom", counts)
    if "size" in expected["nbinom"]:
        assert found.params["n"] == pytest.approx(expected["nbinom"]["size"], rel=1e-6)
        assert found.log_likelihood == pytest.approx(expected["nbinom"]["loglik"], rel=1e-12)
    else:
        assert found.log_likelihood == pytest.approx(poisson.log_likelihood, rel=1e-12)
        assert "Poisson limit" in found.notes[0]
        assert found.distribution.var() == pytest.approx(poisson.params["mu"], rel=1e-5)


def test_weldons_dice_with_the_last_class_open_and_closed():
    expected = R_FITS["discrete"]["weldon"]
    for counts, key in ((TABLES["weldon"], "binomial"), (WELDON, "binomial_last_cell_10_or_more")):
        result = fitted("binom", counts, n=12)
        assert result.params["p"] == pytest.approx(expected[key]["p"], rel=1e-8)
        assert result.log_likelihood == pytest.approx(expected[key]["loglik"], rel=1e-12)
        fair = RaoRobsonTest(stats.binom(12, 1 / 3)).fit_counts(counts).result_
        assert {"X2": fair.statistic, "df": fair.df, "pvalue": fair.pvalue} == pytest.approx(
            expected["pearson_p_one_third"]
        )
        assert "higher counts than the null" in repr(fair)


@pytest.mark.parametrize("statistic", QUADRATIC)
@pytest.mark.parametrize(("name", "shapes"), [("poisson", (7,)), ("nbinom", (3, 0.2))])
def test_the_statistics_are_the_quadratic_forms_of_their_definitions(name, shapes, statistic, rng):
    law, k = getattr(stats, name), np.arange(400)
    x = law.rvs(*shapes, size=2000, random_state=rng)
    result = RaoRobsonTest(name, statistic=statistic, n_bins=6).fit(x).result_
    theta, tops = np.array([*result.params.values()][:-1]), result.cells()["upper"]

    def cells(theta):
        return np.diff(law.cdf(tops, *theta), prepend=0)

    slopes, pmf = jacobian_of(lambda theta: law.pmf(k, *theta), theta), law.pmf(k, *theta)
    information = slopes[pmf > 0].T @ (slopes[pmf > 0] / pmf[pmf > 0, None])
    counts = np.bincount(np.searchsorted(tops, x))
    forms, _ = quadratic_forms(counts, cells(theta), jacobian_of(cells, theta), information)
    assert result.statistic == pytest.approx(forms[statistic], rel=1e-3)
    assert len(counts) == 6


def test_no_other_runs_have_a_larger_smallest_cell(rng):
    law = stats.poisson(7)
    expected = RaoRobsonTest(law, n_bins=5).fit(law.rvs(500, rng)).result_.expected
    below = law.cdf(list(combinations(range(16), 4)))
    assert expected.min() == pytest.approx(500 * np.diff(below, prepend=0, append=1).min(1).max())


@pytest.mark.parametrize(
    ("name", "shapes", "known"),
    [
        *((name, shapes, {}) for name, shapes in ALTERED.items()),
        ("nbinom", (0.4, 0.001), {}),
        ("nbinom", (5, 0.5), {"n": 5}),
        ("nbinom", (5, 0.5), {"p": 0.5}),
        ("betabinom", (12, 2.3, 0.63), {"n": 12}),
        ("boltzmann", (0.4, 19), {"N": 19}),
        ("dlaplace", (0.8,), {}),
        ("logser", (0.9,), {}),
        ("planck", (0.51,), {}),
        ("skellam", (15, 8), {}),
        ("yulesimon", (2.0,), {}),
        ("zipf", (1.6,), {}),
        ("zipfian", (1.25, 10), {"n": 10}),
    ],
)
def test_no_other_optimiser_finds_a_likelier_law(name, shapes, known, rng):
    law = law_of(name)
    x = law.rvs(*shapes, size=400, random_state=rng)
    result = RaoRobsonTest(name, known_params=known, n_resamples=19).fit(x).result_
    names = law.shapes.replace(",", " ").split()
    start = {key: value for key, value in zip(names, shapes, strict=True) if key not in known}

    def loss(values):
        found = -law.logpmf(x, **dict(zip(start, values, strict=True)), **known).sum()
        return found if np.isfinite(found) else 1e100

    other = optimize.minimize(loss, [*start.values()], method="Nelder-Mead")
    assert result.log_likelihood == pytest.approx(result.distribution.logpmf(x).sum(), rel=1e-9)
    assert -1e-6 < result.log_likelihood + other.fun < 0.01
    assert result.expected.sum() == pytest.approx(400)
    assert result.pvalue > 1e-3


@pytest.mark.parametrize("name", ALTERED)
def test_the_altered_laws_are_their_definitions(name, rng):
    law, k = law_of(name)(*ALTERED[name]), np.arange(200)
    if "inflated" in name:
        *own, w = ALTERED[name]
        pmf = (1 - w) * law_of(name.split("_")[-1]).pmf(k, *own) + w * (k == 0)
    else:
        pmf = law_of(name.split("_")[-1]).pmf(k, *ALTERED[name]) * (k > 0)
        pmf /= pmf.sum()
    np.testing.assert_allclose(law.pmf(k), pmf, atol=1e-14)
    np.testing.assert_allclose([law.cdf(k), 1 - law.sf(k)], [pmf.cumsum()] * 2, atol=1e-14)
    assert (law.mean(), law.var()) == pytest.approx((k @ pmf, k**2 @ pmf - (k @ pmf) ** 2))
    u = rng.random(50)
    np.testing.assert_array_equal(law.ppf(u), pmf.cumsum().searchsorted(u))
    drawn = np.bincount(np.minimum(law.rvs(20_000, rng), 4))[law.support()[0] :]
    shares = np.append(pmf[law.support()[0] : 4], pmf[4:].sum())
    assert stats.chisquare(drawn, 20_000 * shares).pvalue > 1e-3
    assert law.rvs(random_state=rng) >= law.support()[0]
    assert b"_core" not in (stored := pickle.dumps(law))
    assert pickle.loads(stored).mean() == law.mean()


FROZEN = {
    "bernoulli": (0.3,),
    "betanbinom": (5, 9.3, 1),
    "hypergeom": (30, 12, 6),
    "nchypergeom_fisher": (140, 80, 60, 0.5),
    "nchypergeom_wallenius": (40, 20, 10, 0.5),
    "nhypergeom": (20, 7, 1),
    "poisson": (1e9,),
    "poisson_binom": ([0.1, 0.6, 0.7, 0.8],),
    "randint": (-7, 31),
    "Binomial": (),
}


@pytest.mark.parametrize("name", [name for name in FROZEN if hasattr(stats, name)])
def test_a_frozen_law_gives_scipys_chisquare(name, rng):
    law = stats.Binomial(n=9, p=0.3) if name == "Binomial" else getattr(stats, name)(*FROZEN[name])
    x = law.sample(500, rng=rng) if name == "Binomial" else law.rvs(500, rng)
    result = RaoRobsonTest(law).fit(x).result_
    tops = result.cells()["upper"].to_numpy()[:-1]
    expected = 500 * np.diff(law.cdf(tops), prepend=0, append=1)
    theirs = stats.chisquare(np.bincount(np.searchsorted(tops, x)), expected)
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(theirs), rel=1e-5)


def test_a_law_from_a_table_of_values(rng):
    die = stats.rv_discrete(values=([1, 2, 3, 5], [0.2, 0.2, 0.2, 0.4]))
    counts = pd.Series([25, 15, 18, 42], [1, 2, 3, 5])
    result = RaoRobsonTest(die).fit_counts(counts).result_
    assert result.pvalue == pytest.approx(stats.chisquare(counts, [20, 20, 20, 40]).pvalue)
    with pytest.raises(ValueError, match="value 4 in these counts has probability zero"):
        RaoRobsonTest(die).fit_counts(counts.rename({5: 4}))


def test_every_way_to_give_the_same_counts_gives_one_result(rng):
    x = pd.Series(rng.negative_binomial(3, 0.4, 300))
    table, test = x.value_counts(), RaoRobsonTest("nbinom", **QUICK)
    found = [
        test.fit(x).pvalue_,
        test.fit(table.index, sample_weight=table).pvalue_,
        test.fit_counts(table).pvalue_,
        test.fit_counts(x.astype(str).value_counts()).pvalue_,
        test.fit_counts(pd.Series(np.bincount(x))).pvalue_,
        test.fit_counts(x.to_frame().value_counts()).pvalue_,
    ]
    assert found == pytest.approx([found[0]] * 6)
    assert test.fit(x).score(x[::-1]) == found[0]
    np.testing.assert_array_equal(np.bincount(test.transform(x)[:, 0]), test.result_.observed)


def test_every_way_to_give_the_same_classes_gives_one_result(rng):
    x, test = pd.Series(rng.poisson(3, 500)), RaoRobsonTest("poisson")
    right = pd.cut(x, [-1, 0, 1, 3, 5, np.inf]).value_counts()
    left = pd.cut(x, [0, 1, 2, 4, 6, np.inf], right=False).value_counts()
    counts = right.sort_index().to_numpy()
    tables = [(right,), (left,), (counts, [0.5, 1.5, 3.5, 5.5])]
    tables += [
        (pd.Series(counts, ["<1", 1, "2-3", "4 to 5", last])[::-1],) for last in ("6+", ">5")
    ]
    results = [test.fit_counts(*table).result_ for table in tables]

    def loss(mu):
        return -counts @ np.log(np.diff(stats.poisson.cdf([0, 1, 3, 5], mu), prepend=0, append=1))

    best = optimize.minimize_scalar(loss, bounds=(2, 4), options={"xatol": 1e-9})
    for result in results:
        assert (result.params["mu"], result.df) == pytest.approx((best.x, 3))
        assert result.pvalue == pytest.approx(results[0].pvalue)
    with pytest.raises(ValueError, match=r"edge 1 is a value.*edges - 0.5"):
        test.fit_counts(counts, [1, 2, 4, 6])


def test_the_report_speaks_of_dispersion_and_zeros(rng):
    report = " ".join(repr(fitted("poisson", MAY)).split())
    x = np.repeat(MAY.index, MAY).to_numpy()
    assert f"overdispersion: the variance is {x.var() / x.mean():.3g} times" in report
    assert f"excess zeros: 156 seen, {262 * np.exp(-x.mean()):.1f} expected" in report
    # The score test of the dispersion, which is Fisher's index.
    assert f"p = {2 * stats.norm.sf((x.var() / x.mean() - 1) * np.sqrt(262 / 2)):.2g}" in report
    test = RaoRobsonTest("poisson", statistic="omnibus", **QUICK)
    assert "underdispersion" in repr(test.fit(rng.binomial(10, 0.5, 200)).result_)
    assert test.reject_
    assert "underdispersion" in repr(test.fit(np.full(40, 3)).result_)
    new = test.fit(rng.poisson(3, 300)).evaluate(rng.poisson(4, 300))
    assert "higher counts than the null" in repr(new)


@pytest.mark.usefixtures("figures")
def test_components_pictures_and_a_bin_search(rng):
    x = rng.poisson(20, 1000)
    result = RaoRobsonTest("poisson", statistic="dzhaparidze_nikulin").fit(x).result_
    assert (result.components()["value"] ** 2).sum() == pytest.approx(result.statistic)
    assert len(result.plot().ax_.containers[0]) == result.n_bins
    search = BinSearchTest(RaoRobsonTest("poisson", **QUICK), [4, 8]).fit(
        x + rng.poisson(2, 1000) * 3
    )
    assert search.reject_
    assert list(search.summary()["n_bins"]) == [4, 8]


@pytest.mark.parametrize(
    ("name", "x", "message"),
    [
        ("poisson", [1, 2, 2.5, 0, 3], "value 2.5 in column 0 is not an integer"),
        ("nbinom", [1, 2, -999, 0, 3], "value -999 in column 0 is outside the support"),
        ("geom", [1, 2, 0, 0, 3], r"value 0 .* known_params=\{'loc': -1\}"),
        (stats.binom(2, 0.5), [1, 2, 0, 0, 3], "value 3 .* from 0 to 2"),
        ("binom", [1, 2, 0, 0, 3], r"n must be an integer.* known_params=\{'n': ...\}"),
        ("poisson", [0, 0, 0, 0, 0], "No estimate exists"),
        ("zero_truncated_poisson", [1, 1, 1, 1], "No estimate exists"),
        (stats.poisson(0), [0, 0, 0, 0], "one value only"),
        ("bernoulli", [0, 1, 1, 0, 1], "2 values or classes"),
    ],
)
def test_bad_counts_get_an_error_that_names_them(name, x, message):
    with pytest.raises(ValueError, match=message):
        RaoRobsonTest(name).fit(x)


def test_bad_tables_options_and_new_data():
    test = RaoRobsonTest("binom", known_params={"n": 12}, **QUICK).fit_counts(WELDON)
    assert test.score([3, 4, 13]) < 1e-300
    calls = {
        "value 0.5": lambda: test.score([0.5, 3]),
        "value -1": lambda: test.score([-1, 3]),
        "label 'total'": lambda: test.fit_counts(KICKS.rename({4: "total"})),
        "overlap": lambda: test.fit_counts(KICKS.rename({4: "3+"})),
        r"pd.Series\(counts\)": lambda: test.fit_counts([5, 3, 2]),
        "open class": lambda: test.fit_censored([1, 2, 3, 1], n_right=2),
        "continuous families": lambda: RaoRobsonTest("poisson", rounding="down").fit_counts(KICKS),
        "integers": lambda: fitted("poisson", KICKS, loc=None),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_size_under_the_limiting_law(rng):
    test = RaoRobsonTest("poisson", pvalue_method="asymptotic")
    assert_size(test.fit(rng.poisson(4, (300, 600))).pvalues_)


@pytest.mark.slow
def test_size_on_held_out_counts(rng):
    test = RaoRobsonTest("nbinom", pvalue_method="asymptotic")
    samples = rng.negative_binomial(3, 0.4, (300, 2, 300))
    assert_size([test.fit(train).score(new) for train, new in samples])


@pytest.mark.parametrize("statistic", ["rao_robson", "omnibus"])
@pytest.mark.slow
def test_size_where_half_the_estimates_are_the_poisson_limit(statistic, rng):
    test = RaoRobsonTest("nbinom", statistic=statistic, n_resamples=39)
    assert_valid([test.fit(x).pvalue_ for x in rng.poisson(2, (200, 60))])
