"""What "auto" saves of a bootstrap, against the explicit one that saves nothing."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_size
from scipy import stats
from sklearn.base import clone

from skgof import BinSearchTest, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._core.families import resolve
from skgof._inference import stopping
from skgof._inference.bootstrap import CACHE
from skgof._univariate.raw import Raw, RawBatch
from skgof._univariate.recording import ColumnNull
from skgof.scorers import log_pvalue


def both(test, *samples, **options):
    """The results under "auto" and under "bootstrap"; a second sample is held out."""
    prefix = "test__" * isinstance(test, BinSearchTest)
    for method in ("auto", "bootstrap"):
        own = {"pvalue_method": method, "random_state": 0} | options
        fitted = clone(test).set_params(**{prefix + k: v for k, v in own.items()}).fit(samples[0])
        yield fitted.evaluate(samples[1]) if samples[1:] else fitted.result_


@pytest.fixture
def no_stop(monkeypatch):
    monkeypatch.setattr(stopping, "_COSTLY", np.inf)
    monkeypatch.setattr(stopping, "_PATIENCE", np.inf)


@pytest.fixture
def no_stop_for_stand_ins(monkeypatch):
    monkeypatch.setattr(stopping, "_FEWEST_REACHED", 10_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "test", [RaoRobsonTest("uniform"), RaoRobsonTest("uniform", statistic="omnibus")], ids=repr
)
def test_an_early_stop_changes_no_verdict_and_no_small_pvalue(test, rng):
    X = rng.beta(1.0, np.linspace(1, 1.2, 60), (1100, 60))
    quick, full = (
        clone(test).set_params(pvalue_method=method, random_state=0).fit(X).results_
        for method in ("auto", "bootstrap")
    )
    sizes = np.array([len(result.null_distribution) for result in quick])
    assert sizes.min() < 1000 and sizes.max() == 9999
    assert {len(result.null_distribution) for result in full} == {9999}
    for ours, theirs, size in zip(quick, full, sizes, strict=True):
        assert ours.reject == theirs.reject
        assert ours.pvalue == pytest.approx(theirs.pvalue, abs=5 * ours.pvalue_stderr + 1e-3)
        assert ("stopped after" in repr(ours)) == (size < 9999)
        assert not ours.reject or ours.pvalue == theirs.pvalue


def test_the_stop_depends_neither_on_the_workers_nor_on_the_other_columns(rng):
    X, found = rng.beta(1, [1, 1.05, 2], (1100, 3)), []
    for data, jobs in ((X[:, 0], None), (X, 2), (X[:, :2], None)):
        CACHE.clear()
        found.append(RaoRobsonTest("uniform", n_jobs=jobs, random_state=0).fit(data).results_[0])
    assert len(found[0].null_distribution) < 9999
    assert found[0].pvalue == found[1].pvalue == found[2].pvalue


def test_a_cheap_bootstrap_runs_to_its_end(rng):
    assert len(NormalityTest().fit(rng.normal(size=30)).result_.null_distribution) == 9999


def test_stopped_pvalues_are_uniform(rng):
    assert_size(RaoRobsonTest("uniform", random_state=0).fit(rng.random((2500, 3400))).pvalues_)


@pytest.mark.slow
@pytest.mark.usefixtures("no_stop")
@pytest.mark.parametrize(
    ("test", "draw", "shapes"),
    [
        (RaoRobsonTest("uniform"), "random", [12_000]),
        (RaoRobsonTest("uniform"), "random", [24_000, 12_000]),
        (BinSearchTest(RaoRobsonTest(), [4, 12]), "standard_normal", [10_000]),
        (BinSearchTest(Multivariate(), [3, 6]), "standard_normal", [(8000, 2)]),
        (Multivariate(statistic="omnibus"), "standard_normal", [(8000, 2)]),
    ],
    ids=["uniform", "held out", "search", "joint search", "omnibus"],
)
def test_smaller_resamples_give_the_pvalues_of_whole_ones(test, draw, shapes, rng):
    for _ in range(8):
        samples = [getattr(rng, draw)(shape) for shape in shapes]
        quick, full = both(test, *samples, n_resamples=1999)
        p, q = np.array([quick.pvalue]), np.array([full.pvalue])
        if isinstance(test, BinSearchTest | Multivariate):
            p, q = (result.parts()["pvalue"].to_numpy() for result in (quick, full))
        assert (np.abs(p - q) < 4 * np.sqrt(2 * q * (1 - q) / 1999) + 0.005).all()
    assert "stand in" in repr(quick) and "stand in" not in repr(full)


@pytest.mark.usefixtures("no_stop")
@pytest.mark.parametrize(
    ("name", "shapes", "n"),
    [
        ("lognorm", (0.5,), 200),
        ("weibull_min", (1.3,), 100),
        ("triang", (0.3,), 100),
        ("beta", (1.3, 2), 100),
        ("t", (8,), 40),
        ("genextreme", (-0.1,), 40),
    ],
)
def test_rough_refits_give_the_statistics_of_full_ones(name, shapes, n, rng):
    x = getattr(stats, name).rvs(*shapes, size=n, random_state=rng)
    quick, full = both(RaoRobsonTest(name, known_params={"loc": None}), x, n_resamples=499)
    # The resamples are the same, so their differences show a bias of 3% of the mean.
    assert abs(np.mean(quick.null_distribution / full.null_distribution.mean()) - 1) < 0.03
    assert stats.spearmanr(quick.null_distribution, full.null_distribution).statistic > 0.8


@pytest.mark.slow
@pytest.mark.usefixtures("no_stop")
@pytest.mark.parametrize("held_out", [False, True])
def test_a_coarser_mesh_keeps_the_null_law(held_out, rng):
    x = np.append(0, rng.gamma(0.7, 10, 59).round(1))
    samples = (x[:36], x[36:]) if held_out else (x[:30],)
    quick, full = both(RaoRobsonTest("gamma"), *samples, n_resamples=1499)
    assert quick.resolution == pytest.approx(0.1)
    assert stats.ks_2samp(quick.null_distribution, full.null_distribution).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.usefixtures("no_stop_for_stand_ins")
@pytest.mark.parametrize(
    ("test", "sizes"),
    [
        (RaoRobsonTest(), [30]),
        (RaoRobsonTest(), [120, 30]),
        (NormalityTest(n_bins=12), [120]),
        (NormalityTest(n_bins=6), [120, 30]),
        (RaoRobsonTest("logistic"), [120, 30]),
    ],
    ids=repr,
)
def test_unrounded_resamples_keep_the_null_law(test, sizes, rng):
    samples = [np.round(rng.normal(0.3, 6, n)) for n in sizes]
    quick, full = both(test, *samples, resolution=1)
    assert "Unrounded resamples" in repr(quick) and "Unrounded" not in repr(full)
    assert quick.statistic == full.statistic and len(quick.null_distribution) == 9999
    for level in (0.5, 0.05, 0.01):
        reached = np.mean(full.null_distribution > np.quantile(quick.null_distribution, 1 - level))
        # Four standard errors of the difference between two runs.
        assert abs(reached - level) < 4 * np.sqrt(2 * level * (1 - level) / 9999)


def test_a_grid_that_costs_information_is_resampled_as_it_is(rng):
    result = NormalityTest(random_state=0).fit(np.round(rng.normal(0, 1, 40))).result_
    assert result.pvalue_method == "bootstrap" and "Unrounded" not in repr(result)


def test_pooled_ranks_give_the_statistics_of_single_ones(rng):
    null = ColumnNull(Raw(family=resolve("logistic"), theta=(0.0, 1.0), n=20_000))
    batch = null.simulate(rng, 40)
    pooled = RawBatch(replace(null, rough=True), batch.data, batch.theta)
    for name, values in batch.directions.items():
        assert 0 < np.abs(pooled.directions[name] - values).max() < 0.1 * values.std(), name


def test_a_long_run_stops_once_its_verdict_is_clear(rng, monkeypatch):
    monkeypatch.setattr(stopping, "_PATIENCE", 0)
    X = rng.beta(1.0, np.linspace(1, 1.6, 40), (300, 40))
    whole = RaoRobsonTest("uniform", pvalue_method="bootstrap", random_state=0).fit(X)
    alone = [RaoRobsonTest("uniform", random_state=0).fit(x).result_ for x in X.T]
    assert [result.reject for result in alone] == [result.reject for result in whole.results_]
    assert alone[-1].pvalue == 1 / 1001 and "verdict was clear" in alone[-1].notes[-1]
    scored = RaoRobsonTest("uniform", random_state=0).fit(X[:, -1])
    assert log_pvalue(scored, X[:, -1]) == pytest.approx(np.log(1e-4))
    # As the worst of many columns, a rejection needs a smaller p-value, and gets it.
    together = RaoRobsonTest("uniform", random_state=0).fit(X)
    assert together.pvalue_ < 0.01
