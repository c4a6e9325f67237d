"""Each safeguard is needed, and no gross error hides behind one. The cases are the benchmark's."""

import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid
from scipy import stats
from sklearn.linear_model import LinearRegression

from skgof import ModelCheck, check_predictions

sys.path.append(str(Path(__file__).parents[3] / "benchmarks"))
import safeguards

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")

QUICK = {"n_resamples": 199, "random_state": 0}
EVERY = safeguards.FOR_SIZE | safeguards.FOR_POWER


def pvalues(case, repeats, check="mean", off=nullcontext):
    generators = map(np.random.default_rng, range(repeats))
    return np.array([safeguards.pvalue(rng, case, check, off) for rng in generators])


def with_and_without(name, repeats):
    off, _, case, check = EVERY[name]
    return pvalues(case, repeats, check), pvalues(case, repeats, check, off)


@pytest.mark.parametrize("name", EVERY)
def test_wrong_units_do_not_hide_behind_a_safeguard(name, rng):
    assert safeguards.gross_pvalue(rng, EVERY[name].case, 1000) <= 0.05


@pytest.mark.parametrize("name", ["small folds", "ties with a quantile", "tolerance"])
def test_right_models_are_mostly_rejected_without_it(name):
    on, off = with_and_without(name, 6)
    assert np.median(off) <= 0.05 < np.median(on)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pooled variance", "Edgeworth widening", "skewed amounts"])
def test_skewed_noise_keeps_its_level_with_it(name):
    on, off = with_and_without(name, 150)
    case = EVERY[name].case
    wrong = (lambda rng, _: case(rng, 25)) if name == "skewed amounts" else partial(case, flaw=3)
    assert_valid(on, least=0, flawed=pvalues(wrong, 3))
    assert np.sum(off <= 0.05) > np.sum(on <= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", safeguards.FOR_POWER)
def test_more_flaws_are_found_with_it(name):
    on, off = with_and_without(name, 25)
    assert np.sum(on <= 0.05) > np.sum(off <= 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "mean",
        "amounts, sigma 1",
        "Tweedie mean",
        "gamma",
        "Poisson",
        "classes",
        "trials",
        "median",
        "90% interval",
        "scipy's lognorm",
    ],
)
def test_every_gross_error_is_rejected(kind, rng):
    X, every = safeguards.kinds(rng, 600)
    assert all(safeguards.gross_errors(rng, X, *every[kind]))


@pytest.mark.parametrize("factor", [25, 1e3, 1e6, 1 / 25, 1e-3, 1e-6])
def test_skewed_amounts_in_the_wrong_units_in_a_tenth_of_the_rows(factor, rng):
    case = partial(safeguards.claims, n=400, logit=30, sigma=1, in_tenth=factor)
    assert safeguards.pvalue(rng, case) <= 0.05


def huge_claim(rng, n=500):
    """One amount of twenty dwarfs the others, so that no z-score is far above one."""
    y = np.where(np.arange(n) % 25, 0, rng.uniform(50, 150, n))
    y[0] = 1e5
    return y, rng.uniform(0.05, 0.15, n)


def test_markovs_inequality_refutes_predictions_that_are_far_too_low(rng):
    y, predicted = huge_claim(rng)
    result = check_predictions(y, predicted, **QUICK)
    assert result.pvalue == 1 / 200
    assert "outcomes far above their predictions" in str(result)
    (finding,) = result.findings().query("check == 'mean'").itertuples()
    assert finding.observed == pytest.approx(y[np.argsort(predicted)[: finding.n]].mean())
    assert 0 < finding.lower < finding.observed - finding.predicted < finding.upper
    # The same amounts in a few groups could all be one stroke of bad luck.
    assert not check_predictions(y, predicted, groups=np.arange(500) % 25, **QUICK).reject


def test_markovs_inequality_refutes_chances_that_are_far_too_low():
    y = np.arange(3000) % 300 == 0
    assert stats.binom(3000, 1e-4).sf(y.sum() - 1) < 1e-11
    assert check_predictions(y, np.full(3000, 1e-4), **QUICK).pvalue == 1 / 200


@pytest.mark.slow
def test_markovs_inequality_adds_over_partitions(rng):
    dd = pytest.importorskip("dask.dataframe")
    y, predicted = huge_claim(rng, 120_000)
    y[0] = 1e12
    rows = dd.from_pandas(pd.DataFrame({"y": y, "predicted": predicted}), npartitions=3)
    assert check_predictions(rows["y"], rows["predicted"], **QUICK).pvalue == 1 / 200


@pytest.mark.slow
def test_markovs_inequality_spares_a_fitted_line_that_comes_near_zero(monkeypatch):
    found, find = [], safeguards.impossible._find_amounts
    monkeypatch.setattr(safeguards.impossible, "_find_amounts", lambda x: found.append(find(x)))
    for rng in map(np.random.default_rng, range(40)):
        X = rng.uniform(size=(150, 3))
        y = (0.05 + X[:, 0]) * safeguards.lognormal(rng, 1.2, 150)
        with safeguards.verdicts_only():
            ModelCheck(LinearRegression(), **QUICK).fit(X, y)
    assert found == [None] * 40
    with safeguards.verdicts_only():
        ModelCheck(safeguards.ScaledLine(1e-3), **QUICK).fit(X, y)
    assert found[40] is not None


@pytest.mark.slow
def test_many_classes_keep_their_level_and_are_not_timid():
    case = partial(safeguards.many_classes, n=600, k=40)
    right = pvalues(case, 60)
    assert_valid(right, least=0, flawed=pvalues(partial(case, of_all=0.6), 3))
    assert np.mean(right <= 0.5) > 0.25


@pytest.mark.slow
def test_uneven_groups_with_skewed_effects_keep_the_level():
    shifted = pvalues(partial(safeguards.uneven, shift=5), 3)
    assert_valid(pvalues(safeguards.uneven, 300), least=0, flawed=shifted)


def far_quantile(rng, level, sigma, factor=1):
    """True quantiles of amounts, of which six are a hundred times as large as the others."""
    scale = np.where(np.arange(1000) < 6, 100, 1)
    law = stats.lognorm(sigma, scale=scale)
    y = law.rvs(random_state=rng)
    return check_predictions(y, factor * law.ppf(level), quantile=level, **QUICK)


def far_mean(rng, factor=1):
    law = stats.lognorm(np.where(np.arange(300) < 6, 3.5, 0.5))
    return check_predictions(law.rvs(random_state=rng) / factor, law, **QUICK)


@pytest.mark.parametrize(
    "case", [partial(far_quantile, level=level, sigma=1.5) for level in (0.9, 0.999)] + [far_mean]
)
def test_right_predictions_may_lie_far_beyond_every_y(case, rng):
    assert not any("outside the range" in str(case(np.random.default_rng(i))) for i in range(15))
    assert case(rng, factor=25).reject
