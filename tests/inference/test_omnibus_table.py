"""The packaged null distribution of the normal omnibus test."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, assert_size, assert_valid
from scipy import special, stats

from skgof import NormalityTest, RaoRobsonTest
from skgof._core import omnibus_table
from skgof._core.omnibus_table import SCORES, SIZES, OmnibusDistribution, TabulatedDistribution


def omnibus(X, **options):
    return NormalityTest(statistic="omnibus", **options).fit(X)


@pytest.mark.parametrize("n", [13, 45, 140, 620, pytest.param(5500, marks=pytest.mark.slow)])
def test_the_table_agrees_with_the_live_bootstrap_off_its_grid(n, rng):
    assert n not in SIZES
    X = rng.standard_t(np.geomspace(0.5, 3, 40) * n**0.5, (n, 40))
    tabulated, live = omnibus(X), omnibus(X, pvalue_method="bootstrap", random_state=0)
    for ours, theirs in zip(tabulated.results_, live.results_, strict=True):
        p, q = (np.append(r.parts()["pvalue"], r.pvalue) for r in (ours, theirs))
        # The combination is a multiple of its smallest part, and has that one's relative error.
        rarest = np.append(p[:-1], p.min())
        assert (np.abs(p - q) < 5 * p * np.sqrt((1 - rarest) / (9999 * rarest)) + 5e-4).all()


@pytest.mark.parametrize("n", [11, 75, 1000])
def test_size(n, rng):
    assert_size(omnibus(rng.normal(size=(n, 4000))).pvalues_)


@pytest.mark.parametrize("n", [20, 20_000])
def test_the_script_gives_the_table(n):
    samples, some = 20_000, slice(14, 47, 8)
    fresh = runpy.run_path(str(ROOT / "tools" / "omnibus_table.py"))["simulate"](n, samples)
    for own, packaged in zip(fresh, OmnibusDistribution.at(n).quantiles, strict=True):
        p, q = (
            special.ndtr(-SCORES[some]),
            np.exp(TabulatedDistribution.of(packaged).logsf(own[some])),
        )
        assert (np.abs(p - q) < 4.5 * np.sqrt(p * (1 - p) / samples)).all()


def test_the_rule_for_the_far_tail_errs_on_the_large_side(monkeypatch):
    """Cut off at one sample in 1,000, it overstates the tail that the rest of the table shows."""
    laws = [OmnibusDistribution.at(n) for n in SIZES]
    monkeypatch.setattr(omnibus_table, "SCORES", SCORES[:55])
    monkeypatch.setattr(omnibus_table, "_FAR", 44)
    for law in laws:
        cut = OmnibusDistribution(law.n, law.quantiles[:, :55])
        origin, unit = omnibus_table.scaled(np.array([[0.0], [1.0]]), law.n)
        values = (law.quantiles[None, :5, -1] - origin) / (unit - origin)
        logs = np.append(cut.log_pvalues(values), cut.combined.logsf(law.quantiles[5, -1]))
        assert (logs > special.log_ndtr(-SCORES[-1])).all()


def test_the_pvalue_is_the_same_on_every_run_and_keeps_falling(rng):
    x, noise = rng.exponential(size=500), rng.normal(size=500)
    first, second = (omnibus(noise, random_state=seed).result_ for seed in (1, 2))
    assert first.pvalue == second.pvalue
    assert "from a table of 2,000,000 resamples" in repr(first)
    logs = [omnibus(noise + weight * x).result_.log_pvalue for weight in (1, 2, 4, 8)]
    assert logs == sorted(logs, reverse=True)
    far = omnibus(x).result_
    assert far.pvalue < 1e-8
    assert "upper bound" in repr(far)


def test_the_result_keeps_its_types_and_its_critical_values(rng):
    results = omnibus(rng.standard_t(8, (200, 300))).results_
    assert results[0].null_distribution.shape == (9999,)
    for alpha in (0.2, 0.01, 1e-6):
        exceeds = [r.statistic > r.critical_value(alpha) for r in results]
        assert exceeds == [r.pvalue < alpha for r in results]
        assert 0 < sum(exceeds) < 300


def test_one_bad_column_of_thousands_is_found(rng):
    X = rng.normal(size=(200, 2000))
    X[:, 7] = rng.exponential(size=200)
    result = omnibus(X).result_
    assert (result.column, result.reject, result.cautions) == (7, True, ())


def test_frequencies_and_logarithms_share_the_table(rng):
    x, counts = rng.normal(size=60), rng.integers(1, 4, 60)
    options = {"statistic": "omnibus", "resolution": None}
    expected = RaoRobsonTest(**options).fit(rng.permutation(np.repeat(x, counts))).pvalue_
    weighted = RaoRobsonTest("lognorm", **options).fit(np.exp(x), sample_weight=counts)
    assert weighted.pvalue_ == pytest.approx(expected)


def test_other_nulls_are_resampled(rng):
    x, options = rng.normal(size=100), {"statistic": "omnibus", "n_resamples": 99}
    results = [
        NormalityTest(**options).fit(x[:9]).result_,
        NormalityTest(**options).fit(x[:50]).evaluate(x[50:]),
        NormalityTest(**options).fit(x.round()).result_,
        NormalityTest(dependence="ar", **options).fit(x).result_,
        NormalityTest(pvalue_method="bootstrap", **options).fit(x).result_,
        RaoRobsonTest(known_params={"loc": 0}, **options).fit(x).result_,
        RaoRobsonTest(stats.norm(), **options).fit(x).result_,
    ]
    assert [len(result.null_distribution) for result in results] == [99] * 7


def test_the_components_of_a_small_sample_keep_their_size(rng):
    results = omnibus(rng.normal(size=(10, 500)), n_resamples=499, random_state=0).results_
    kurtosis = np.array([r.components().loc[4, "pvalue"] for r in results])
    # By the asymptotic distribution 12% are rejected.
    assert_valid(kurtosis)
