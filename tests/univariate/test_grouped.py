"""Frequency tables: Best, Rayner and Thas (2008), Rayner (2002) and R."""

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, assert_size
from scipy import optimize, stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest
from skgof._core.estimation.likelihood import fit_grouped
from skgof._core.families import resolve
from skgof.datasets import load_bohemian_income, load_maize, load_mothers

MOTHERS = load_mothers()


def fit(data, **options):
    return NormalityTest(n_resamples=199, **options).fit_counts(data.counts, data.edges).result_


# Recomputed from the paper's definitions; print has 0.52 for the midpoint V3, and other income V's.
@pytest.mark.parametrize(
    ("data", "estimation", "mean", "sd", "x2", "components", "corrected"),
    [
        (MOTHERS, "ml", 62.494460, 2.375351, 13.451276, (0.834, 2.621), 5.595),
        (MOTHERS, "moments", 62.494110, 2.372634, 13.571593, (0.836, 2.630), 5.627),
        (MOTHERS, "midpoint", 62.493827, 2.440403, 12.562893, (0.772, 2.479), 6.122),
        (load_bohemian_income(), "ml", 2.492847, 0.830848, 8.066282, (-0.106, 2.568), 1.675),
    ],
)
def test_best_rayner_and_thas(data, estimation, mean, sd, x2, components, corrected):
    result = fit(data, estimation=estimation)
    assert result.params == pytest.approx({"loc": mean, "scale": sd}, abs=1e-6)
    assert result.statistic == pytest.approx(x2, abs=2e-6)
    values = result.components("lancaster")["value"]
    np.testing.assert_allclose(values[[3, 4]], components, atol=5e-4)
    assert result.corrected_model([4]).statistic == pytest.approx(corrected, abs=5e-4)
    if estimation == "moments":
        np.testing.assert_allclose(values[[1, 2]], 0, atol=1e-6)


def test_table_4_and_the_other_figures_for_the_mothers():
    result = fit(MOTHERS)
    printed = [2.0, 12.0, 56.9, 196.8, 353.4, 287.4, 111.5, 27.2, 5.7]
    np.testing.assert_allclose(result.corrected_model(4).expected, printed, atol=0.05)
    projected = [0.8337, 2.6217, -0.9941, 2.1727, 0.3798, 0.1725]
    np.testing.assert_allclose(result.components()["value"], projected, atol=5e-5)
    assert (result.df, result.pvalue) == pytest.approx((6, stats.chi2.sf(13.451276, 6)))
    assert fit(MOTHERS, statistic="anderson_darling").statistic == pytest.approx(0.343768, abs=1e-6)


@pytest.mark.parametrize(
    ("data", "mean", "sd", "x2", "components", "rest"),
    [
        (
            load_mothers(half_counts=True),
            62.486285,
            2.368791,
            12.699943,
            (0.61, 2.59, -1.06, 2.08),
            5.642718,
        ),
        (load_maize(), 14.539722, 2.217189, 6.226699, (-1.52, 0.69, -0.81, -0.15), 3.432864),
        (
            load_maize(empty_ends=True),
            14.539603,
            2.213820,
            7.051491,
            (-1.53, 0.47, -0.52, -0.61),
            4.499918,
        ),
    ],
)
def test_rayner(data, mean, sd, x2, components, rest):
    result = fit(data, pvalue_method="asymptotic")
    assert result.params == pytest.approx({"loc": mean, "scale": sd}, abs=1e-6)
    assert result.statistic == pytest.approx(x2, abs=5e-6)
    np.testing.assert_allclose(result.components("rayner", 6)["value"], components, atol=5e-3)
    df = len(data.counts) - 5
    assert result.remainder(basis="rayner") == pytest.approx(
        (rest, df, stats.chi2.sf(rest, df)), abs=5e-6
    )


@pytest.mark.parametrize(
    ("estimation", "points"), [("ml", (6.23, 14.12)), ("moments", (6.24, 14.07))]
)
def test_table_2a(estimation, points):
    edges = np.array([-3, -2, -1.5, -0.5, 0, 0.5, 1.5, 2, 3])
    counts = 1000 * np.diff(stats.norm.cdf(edges), prepend=0, append=1)
    test = NormalityTest(estimation=estimation, pvalue_method="bootstrap", random_state=0)
    median, upper = np.quantile(
        test.fit_counts(counts, edges).result_.null_distribution, [0.5, 0.95]
    )
    # Four standard errors of the difference between the two simulations.
    assert median == pytest.approx(points[0], abs=0.22)
    assert upper == pytest.approx(points[1], abs=0.62)


@pytest.mark.parametrize("case", REFERENCE["grouped"], ids=lambda case: case["id"])
def test_estimates_match_r(case):
    name, *params = case["scipy"].items()
    test = RaoRobsonTest(name[1], statistic="pearson").fit_counts(
        case["counts"], case["inner_edges"]
    )
    assert test.result_.params == pytest.approx(dict(params), rel=1e-6)
    assert test.statistic_ == pytest.approx(case["X2_at_that_estimate"], rel=1e-6)


def test_tables_as_people_have_them(rng):
    x = rng.normal(size=500)
    edges = np.array([-4, -1, -0.5, 0, 0.5, 1, 4])
    counts = np.histogram(x, edges)[0]
    inner = NormalityTest().fit_counts(counts, edges[1:-1]).result_
    outer = NormalityTest().fit_counts(counts, edges).result_
    series = NormalityTest().fit_counts(pd.cut(pd.Series(x), edges).value_counts()).result_
    preset = NormalityTest(bins=edges[1:-1]).fit_counts(counts).result_
    assert inner.statistic == outer.statistic == series.statistic == preset.statistic
    assert "opened" in repr(outer)
    assert not inner.notes


@pytest.mark.parametrize("statistic", ["pearson", "anderson_darling", "dahiya_gurland", "omnibus"])
@pytest.mark.parametrize("rounded", [True, False])
def test_weights_are_repeated_rows(statistic, rounded, rng):
    x, w = (
        (MOTHERS.centres, MOTHERS.counts)
        if rounded
        else (rng.normal(size=90), rng.integers(0, 4, 90))
    )
    test = NormalityTest(
        statistic=statistic, resolution="auto" if rounded else None, n_resamples=199, random_state=0
    )
    weighted, repeated = (
        test.fit(x, sample_weight=w).result_,
        test.fit(rng.permutation(np.repeat(x, w))).result_,
    )
    assert weighted.observed.tolist() == repeated.observed.tolist()
    assert (weighted.statistic, weighted.pvalue) == pytest.approx(
        (repeated.statistic, repeated.pvalue)
    )
    assert test.score(x, sample_weight=w) == test.pvalue_


def test_a_model_of_counts_takes_raw_values(rng):
    test = NormalityTest().fit_counts(MOTHERS.counts, MOTHERS.edges)
    assert test.transform([50, 55, 55.1, 80]).ravel().tolist() == [0, 0, 1, 8]
    result = test.evaluate(rng.normal(66, 2.4, 2000))
    assert result.reject
    assert (result.n_train, result.observed.sum()) == (1053, 2000)


@pytest.mark.parametrize(
    "counts", [[1e9, 1, 1], [1, 1, 1e12], [1, 1e9, 1], [1e6, 1, 1e6], [3, 2e4, 7]]
)
def test_lopsided_tables_converge(counts):
    # Three cells and two parameters: the estimate reproduces the counts.
    (theta,) = fit_grouped(resolve("norm"), np.array([counts]), np.array([0.0, 1.0]))
    law = stats.norm(*theta)
    shares = np.array(counts) / sum(counts)
    np.testing.assert_allclose([law.cdf(0), law.sf(1)], shares[[0, 2]], rtol=1e-4)
    np.testing.assert_allclose(
        [law.sf(0), law.cdf(1)], [shares[1:].sum(), shares[:2].sum()], rtol=1e-4
    )
    with pytest.raises(ValueError, match="no degrees of freedom"):
        NormalityTest(statistic="omnibus").fit_counts(counts, [0, 1])


def test_a_count_far_in_the_tail():
    counts, edges = np.array([2e5, 6e5, 2e5, 0, 1]), [-1, 1, 2, 80]
    result = NormalityTest(n_resamples=19).fit_counts(counts, edges).result_

    def loss(theta):
        p = np.diff(stats.norm.cdf(edges[:3], *theta), prepend=0)
        return -counts[:3] @ np.log(p) - stats.norm.logsf(80, *theta)

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    np.testing.assert_allclose(list(result.params.values()), best, atol=1e-5)
    assert np.isfinite(result.statistic)


@pytest.mark.parametrize("counts", [[0, 9, 0, 0, 0], [0, 4, 5, 0, 0], [4, 0, 0, 0, 5]])
def test_no_estimate(counts):
    with pytest.raises(ValueError, match=r"No estimate exists.*adjacent"):
        NormalityTest().fit_counts(counts, [0, 1, 2, 3])


def test_resamples_without_an_estimate_are_reported():
    result = (
        NormalityTest(n_resamples=999, random_state=0)
        .fit_counts([0, 1, 8, 1, 0], [0, 1, 2, 3])
        .result_
    )
    # They have no count on one side of the middle cell, or on either.
    p = result.expected / 10
    lost = (p[1] + p[2]) ** 10 + (p[2] + p[3]) ** 10 - p[2] ** 10
    assert result.n_failed_resamples / 999 == pytest.approx(lost, abs=0.065)
    assert len(result.null_distribution) == 999 - result.n_failed_resamples
    assert f"{result.n_failed_resamples} of 999 resamples had no estimate" in repr(result)


def test_when_auto_bootstraps():
    assert (
        fit(MOTHERS).pvalue_method
        == fit(MOTHERS, estimation="moments").pvalue_method
        == "asymptotic"
    )
    assert fit(MOTHERS, estimation="midpoint").pvalue_method == "bootstrap"
    many = NormalityTest(statistic="dahiya_gurland", n_resamples=9)
    assert many.fit_counts(100 * MOTHERS.counts, MOTHERS.edges).result_.pvalue_method == "bootstrap"
    sparse = fit(load_maize(empty_ends=True))
    assert (sparse.pvalue_method, sparse.n_bins) == ("bootstrap", 17)
    with pytest.warns(GofWarning, match="midpoint estimates are biased"):
        fit(MOTHERS, estimation="midpoint", pvalue_method="asymptotic")


def test_a_billion_counts_are_bootstrapped():
    counts = 1e9 * np.diff(stats.norm.cdf(MOTHERS.edges, 62, 3), prepend=0, append=1)
    test = NormalityTest(pvalue_method="bootstrap", random_state=0).fit_counts(
        counts, MOTHERS.edges
    )
    assert stats.kstest(test.result_.null_distribution, stats.chi2(6).cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"statistic": "anderson_darling"}, {"estimation": "midpoint"}], ids=str
)
def test_size(options, rng):
    p = np.diff(stats.norm.cdf(MOTHERS.edges, 62, 3), prepend=0, append=1)
    test = NormalityTest(n_resamples=99, random_state=rng, **options)
    assert_size([test.fit_counts(c, MOTHERS.edges).pvalue_ for c in rng.multinomial(500, p, 800)])
