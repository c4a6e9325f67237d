import json
import pickle
from collections import Counter
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from helpers import GROUNDBEEF, R_FITS
from scipy import stats

from skgof import DistributionSearch, GofWarning, NormalityTest, RaoRobsonTest
from skgof._core.estimation.multistart import Multistart
from skgof._core.families import resolve
from skgof._inference.bootstrap import CACHE
from skgof._univariate import rounding_diagnosis
from skgof._univariate.recording import ColumnNull
from skgof.datasets import load_federalist, load_mothers, load_weldon


def search(*arguments, **options):
    return DistributionSearch(*arguments, random_state=0, **options)


def order(fitted):
    return fitted.summary()["distribution"].tolist()


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (stats.lognorm(0.7), "lognorm"),
        (stats.laplace(), "laplace"),
        (stats.beta(2, 0.8), "beta"),
        (stats.nbinom(3, 0.3), "nbinom"),
        (stats.poisson(2), "poisson"),
    ],
)
@pytest.mark.slow
def test_the_automatic_candidates_hold_the_truth_and_it_wins(law, name, rng):
    found = search(test=RaoRobsonTest(n_resamples=19)).fit(law.rvs(3000, rng))
    assert order(found)[0] == name == found.best_test_.distribution
    assert found.best_distribution_.mean() == pytest.approx(law.mean(), abs=0.1 * law.std())
    assert found.summary()["bic"].is_monotonic_increasing


def test_the_table_has_scipys_likelihoods_and_each_tests_own_pvalue(rng):
    x, names = rng.gamma(3, 2, 300), ["norm", "gamma", "weibull_min"]
    found = search(names, criterion="aic").fit(x)
    for row in found.summary().itertuples():
        law, known = (
            getattr(stats, row.distribution),
            {} if row.distribution == "norm" else {"floc": 0},
        )
        height = law.logpdf(x, *law.fit(x, **known)).sum()
        expected = height, 4 - 2 * height, 2 * np.log(300) - 2 * height
        assert (row.log_likelihood, row.aic, row.bic) == pytest.approx(expected)
        assert row.pvalue == RaoRobsonTest(row.distribution).fit(x).pvalue_
    new = rng.gamma(3, 2, 100)
    assert found.score(new) == found.best_test_.score(new)
    assert (
        json.loads(json.dumps(found.result_.to_dict()))["candidates"][0]["aic"]
        == found.summary()["aic"][0]
    )


@pytest.mark.parametrize("step", [1, 0.1])
def test_rounded_values_are_ranked_by_their_probability_under_every_candidate(step, rng):
    # The step matters to the narrow distribution's test, and not to the wide one's.
    x = step * np.round(rng.gamma(900, 1, 500))
    found = search(
        ["norm", "expon", "gamma", "poisson"], RaoRobsonTest(n_bins=40, n_resamples=19)
    ).fit(x)
    assert {test.result_.resolution is None for test in found.tests_.values()} == {True, False}
    for row in found.summary().dropna(subset="bic").itertuples():
        law = found.tests_[row.distribution].result_.distribution
        p = law.cdf(x + step / 2) - law.cdf(x - step / 2)
        assert row.log_likelihood == pytest.approx(np.log(p).sum())


def test_tables_and_censored_samples(rng):
    table = search().fit_counts(load_federalist().counts).summary().set_index("distribution")
    for ours, theirs in {"poisson": "poisson", "geom": "geometric", "nbinom": "nbinom"}.items():
        expected = R_FITS["discrete"]["federalist"][theirs]["loglik"]
        assert table.loc[ours, "log_likelihood"] == pytest.approx(expected)
    dice = search([stats.binom(12, 1 / 3), ("binom", {"n": 12})]).fit_counts(load_weldon().counts)
    assert order(dice) == ["binom(n=12)", "binom(12, 0.333333)"]

    mothers = load_mothers()
    found = search().fit_counts(mothers.counts, mothers.edges)
    normal = NormalityTest().fit_counts(mothers.counts, mothers.edges).result_
    assert found.tests_["norm"].result_.log_likelihood == pytest.approx(normal.log_likelihood)
    p = np.diff(found.best_distribution_.cdf(mothers.edges), prepend=0, append=1)
    assert found.summary()["log_likelihood"][0] == pytest.approx(mothers.counts @ np.log(p))
    x = np.sort(rng.lognormal(0, 1, 1000))[:700]
    found = search(["expon", "lognorm", "norm"]).fit_censored(x, n_right=300)
    assert order(found) == ["lognorm", "expon", "norm"]
    assert found.best_test_.result_.n_samples == 1000


def test_the_verdict_says_when_none_fits_and_when_several_do(rng):
    with (
        pytest.warns(GofWarning, match="unevenly filled"),
        pytest.warns(GofWarning, match="No candidate fits: all 3 are rejected"),
    ):
        found = search(["gamma", "lognorm", "weibull_min"]).fit(GROUNDBEEF)
    assert found.result_.reject
    assert found.result_.verdict.startswith("none fits")
    # As in the vignette of R's fitdistrplus.
    assert order(found) == ["gamma", "weibull_min", "lognorm"]
    x = stats.norm(100, 1).ppf(rng.permutation(np.arange(0.5, 100)) / 100)
    assert "fit about equally well" in search(["norm", "gamma", "expon"]).fit(x).result_.verdict
    assert "every other one is" in search(["norm", "expon"]).fit(x).result_.verdict


class Broken(stats.rv_continuous):
    def _pdf(self, x):
        raise ZeroDivisionError("<b>")


def test_a_candidate_that_fails_is_listed_and_stops_nothing(rng):
    x = pd.Series(rng.normal(size=200), name="<i>")
    found = search(["gamma", "nrom", Broken(name="broken"), "poisson", "norm"]).fit(x)
    table = found.summary()
    assert table["distribution"].tolist() == ["norm", "gamma", "nrom", "broken", "poisson"]
    reasons = ["outside the support", "not a distribution", "ZeroDivisionError", "not an integer"]
    assert all(reason in note for reason, note in zip(reasons, table["note"][1:], strict=True))
    assert table["pvalue"][1:].isna().all()
    assert "<b>" not in (page := found.result_._repr_html_())
    assert "<i>" not in page
    with pytest.raises(ValueError, match=r"No candidate could be fitted.*outside the support"):
        found.set_params(distributions=["gamma"]).fit(x)
    assert found.summary().equals(table)


def test_bad_parameters(rng):
    cases = [("distributions", "norm"), ("distributions", []), ("distributions", ["t", "t"])]
    for name, value in [*cases, ("criterion", "sse"), ("test", NormalityTest())]:
        with pytest.raises(ValueError, match=name):
            search(**{name: value}).fit(rng.normal(size=100))


def test_columns_jobs_and_progress(rng, capsys):
    frame = pd.DataFrame({"a": rng.exponential(size=40), "b": rng.normal(9, 1, 40)})
    found = search(["norm", "expon"], verbose=True).fit(frame)
    assert "2/2" in capsys.readouterr().err
    assert [law.dist.name for law in found.best_distribution_] == ["expon", "norm"]
    assert found.summary()["column"].tolist() == ["a", "a", "b", "b"]
    assert search(["norm", "expon"], n_jobs=2).fit(frame).summary().equals(found.summary())


@pytest.mark.usefixtures("figures")
def test_the_picture_shows_the_sample_and_the_best_few(rng):
    x = rng.poisson(3, 500)
    found = search().fit(x)
    display = found.plot(n_best=2)
    np.testing.assert_allclose(display.observed, np.bincount(x) / 500)
    best, _ = display.fitted.values()
    np.testing.assert_allclose(best, found.best_distribution_.pmf(np.arange(x.max() + 1)))
    assert len(display.ax_.lines) == 2


@pytest.fixture
def work(monkeypatch):
    """The resamples that are drawn for each family, and the global searches of its estimate."""
    resamples, searches = Counter(), Counter()
    simulate, run = ColumnNull.simulate, Multistart.run

    def counted_simulate(null, rng, size):
        resamples[null.sample.family.name] += size
        return simulate(null, rng, size)

    def counted_run(multistart, starts):
        searches[multistart.family.name] += 1
        return run(multistart, starts)

    monkeypatch.setattr(ColumnNull, "simulate", counted_simulate)
    monkeypatch.setattr(Multistart, "run", counted_run)
    CACHE.clear()
    return resamples, searches


# Its estimate sets an end of the support, so it needs a search for each resample.
SHIFTED = ("gamma", {"loc": None})


def test_a_costly_loser_gets_a_rough_pvalue_and_says_so(work, rng):
    x = 1 + rng.laplace(size=600)
    found = search(["laplace", SHIFTED], RaoRobsonTest(n_resamples=59)).fit(x)
    assert work[0]["gamma"] == 59
    assert "rough" not in found.summary()["note"][1]

    work[0].clear()
    found = search(["laplace", SHIFTED]).fit(x)
    loser = found.summary().iloc[1]
    assert work[0]["gamma"] == 39
    assert loser["reject"]
    assert "rough one, from 39 resamples" in loser["note"]
    assert "rough p" in str(found.result_)
    assert pickle.loads(pickle.dumps(found)).summary().equals(found.summary())
    later = found.tests_["gamma"].evaluate(x[:50] + 9)
    assert len(later.null_distribution) + later.n_failed_resamples == 199


@pytest.mark.parametrize("noise", [0, 0.3], ids=["fits", "is rejected"])
def test_a_costly_winner_gets_the_full_test_and_one_search(noise, work, rng):
    x = 5 + rng.gamma(3, size=600) + 9 * (rng.random(600) < noise)
    with pytest.warns(GofWarning, match="No candidate fits") if noise else nullcontext():
        found = search(["norm", SHIFTED]).fit(x)
    assert work[1]["gamma"] == 1
    alone = RaoRobsonTest("gamma", known_params=SHIFTED[1], n_resamples=199, random_state=0).fit(x)
    assert found.best_test_.result_.to_dict() == alone.result_.to_dict()
    assert found.summary()["note"][0] == ""


@pytest.mark.slow
def test_pilots_keep_the_verdicts_of_the_full_tests_whatever_the_jobs(rng):
    names = ["gamma", ("weibull_min", {"loc": None}), ("lognorm", {"loc": None})]
    X = rng.gamma(3, size=(600, 6))
    full = search(names, RaoRobsonTest(n_resamples=199)).fit(X).summary()
    table = search(names).fit(X).summary()
    assert table[["distribution", "bic", "reject"]].equals(full[["distribution", "bic", "reject"]])
    is_rough = table["note"].str.contains("rough")
    assert 0 < is_rough.sum() < 12
    assert table["pvalue"][~is_rough].equals(full["pvalue"][~is_rough])
    assert search(names, n_jobs=2).fit(X).summary().equals(table)


def test_a_floor_on_a_long_grid_is_found_in_few_classes(monkeypatch, rng):
    fit_counts = Mock(wraps=rounding_diagnosis.fit_counts)
    monkeypatch.setattr(rounding_diagnosis, "fit_counts", fit_counts)
    x = rng.normal(100, 100, 1000).round().clip(0)
    with pytest.warns(GofWarning, match="No candidate"), pytest.warns(GofWarning, match="a floor"):
        search(["norm"], RaoRobsonTest(n_bins=40)).fit(x)
    table = fit_counts.call_args.args[0]
    assert len(table.counts) <= 30
    np.testing.assert_array_equal(table.counts, np.histogram(x, [-1, *table.edges, 1e9])[0])


def test_a_gross_misfit_is_not_resampled_under_other_roundings(work, rng):
    search(["norm", "pareto"]).fit(rng.normal(176, 6.5, 200).round())
    assert 199 <= work[0]["pareto"] <= 199 + 2


@pytest.mark.parametrize("law", [stats.geom(5e-4), stats.zipf(1.2)], ids=["geom", "zipf"])
def test_wide_counts_take_their_cells_from_the_tails(law, monkeypatch):
    family = resolve(law.dist.name)
    edges = np.array([1, 2, 500, 501, 9000]) + 0.5
    cells = np.add.reduceat(law.pmf(np.arange(1, 9001)), [0, 1, 2, 500, 501])
    monkeypatch.setattr(type(family), "logpdf", None)
    np.testing.assert_allclose(np.exp(family.cell_logprob(edges, law.args))[:-1], cells, 1e-9)
