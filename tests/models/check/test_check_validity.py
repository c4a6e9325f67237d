"""Right models that are hard to let pass, and wrong ones that one event refutes."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import found
from scipy import special, stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from skgof import CorrectedRegressor, GofWarning, ModelCheck, check_predictions

QUICK = {"n_resamples": 199, "random_state": 0}


def assert_level_and_power(trial, repeats, flaw):
    """`trial(rng, flaw)` is seldom rejected if the flaw is zero, and is rejected with this one."""
    rejected = sum(trial(np.random.default_rng(seed), 0).reject for seed in range(repeats))
    assert rejected <= stats.binom.ppf(0.99, repeats, 0.05)
    assert trial(np.random.default_rng(0), flaw).reject, "a planted flaw passed"


@pytest.mark.slow
def test_mostly_zero_skewed_amounts():
    def trial(rng, flaw):
        X = rng.normal(size=(1000, 3))
        chance, size = special.expit(0.5 * X[:, 0] - 3), np.exp(7 + 0.3 * X[:, 1])
        y = rng.binomial(1, chance) * size * rng.lognormal(-1.125, 1.5, 1000)
        return check_predictions(y, (1 + flaw) * chance * size, X, **QUICK)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One row holds")
        assert_level_and_power(trial, 400, flaw=24)


@pytest.mark.filterwarnings("ignore:One row holds")
@pytest.mark.parametrize("options", [{}, {"power": 1.5}])
@pytest.mark.parametrize("factor", [25, 1000, 1e9])
def test_skewed_amounts_are_rejected_when_predicted_far_too_high(factor, options, rng):
    X = rng.normal(size=(1000, 3))
    chance, size = special.expit(0.5 * X[:, 0] - 3), np.exp(7 + 0.3 * X[:, 1])
    y = rng.binomial(1, chance) * size * rng.lognormal(-1.125, 1.5, 1000)
    assert check_predictions(y, factor * chance * size, X, **options, **QUICK).reject


@pytest.mark.parametrize("source", ["linear", "dummy", "given"])
def test_leave_one_out_with_few_distinct_rows(source):
    def trial(rng, flaw):
        X = (np.arange(36) % 2)[:, None] if source != "dummy" else rng.normal(size=(36, 1))
        y = X[:, 0] * (source != "dummy") + rng.normal(size=36)
        y += flaw * X[:, 0]
        # A line through two points misses nothing, so the flaw is a slope that it may not take.
        model = DummyRegressor() if source == "dummy" else LinearRegression(positive=flaw < 0)
        if source == "given":
            return check_predictions(y, cross_val_predict(model, X, y, cv=36), X, **QUICK)
        return ModelCheck(model, cv=LeaveOneOut(), **QUICK).fit(X, y).result_

    assert_level_and_power(trial, 8, flaw=-4)


def test_a_correction_does_not_learn_the_folds_noise(rng):
    X = (np.arange(60) % 2)[:, None]
    better = CorrectedRegressor(LinearRegression(), cv=LeaveOneOut(), random_state=0)
    assert better.fit(X, X[:, 0] + rng.normal(size=60)).correction_.gain == 0


@pytest.mark.parametrize("record", [np.positive, np.float32, lambda y: y.clip(1e-6, 1 - 1e-6)])
def test_draws_that_round_to_their_bound(record):
    def trial(rng, flaw):
        mean = special.expit(2 * rng.normal(size=300))
        law = stats.beta(4 * mean, 4 * (1 - mean))
        return check_predictions(record(law.rvs(random_state=rng) ** (1 + flaw)), law, **QUICK)

    assert_level_and_power(trial, 15, flaw=0.5)


def test_too_many_values_at_the_bound_are_still_found(rng):
    y = rng.beta(2, 2, 400) * (rng.random(400) > 0.05)
    assert check_predictions(y, stats.beta(2, 2), **QUICK).pvalues["distribution"] < 0.01


def copied(kind, rng, flaw):
    X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    signal = X["a"] + flaw * (X["b"] ** 2 - 1)
    if kind == "oversampled":
        y = pd.Series(rng.binomial(1, special.expit(signal - 2)))
        rows = np.r_[np.flatnonzero(y == 0), rng.choice(np.flatnonzero(y), (y == 0).sum())]
        return LogisticRegression(), X.iloc[rows], y.iloc[rows]
    y, rows = signal + rng.normal(size=400), np.repeat(np.arange(400), rng.integers(1, 8, 400))
    joined = {"id": np.arange(len(rows)), "price": rng.integers(900, size=len(rows))}
    return (
        LinearRegression(),
        X.iloc[rows].assign(**joined if kind == "joined" else {}),
        y.iloc[rows],
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["oversampled", "repeated", "joined"])
def test_copies_are_warned_of_and_the_remedy_works(kind):
    def trial(rng, flaw):
        model, X, y = copied(kind, rng, flaw)
        with pytest.warns(GofWarning, match="copies of others") as caught:
            ModelCheck(model, **QUICK).fit(X, y)
        if kind == "oversampled":
            with pytest.warns(GofWarning, match=r"depends on y.*Drop the copies"):
                ModelCheck(model, **QUICK).fit(X, y, groups=y.index)
            return ModelCheck(model, **QUICK).fit(X[~X.duplicated()], y[~X.duplicated()]).result_
        groups = eval(
            re.search(r"pd\.DataFrame\(X\)\.groupby.*ngroup\(\)", str(caught[0].message))[0]
        )
        assert groups.nunique() == y.index.nunique()
        return ModelCheck(model, **QUICK).fit(X, y, groups=groups).result_

    assert_level_and_power(trial, 4, flaw=1)


@pytest.mark.parametrize("kind", ["discrete", "rare events in a panel", "rounded"])
def test_rows_that_merely_tie_are_no_copies(kind, rng):
    X = rng.integers(4, size=(2000, 3))
    if kind != "discrete":
        X = (
            rng.normal(size=(400, 3)).repeat(5, 0)
            if "panel" in kind
            else rng.normal(size=(2000, 2)).round(1)
        )
    p = special.expit(X[:, 0] / 2 - 4 * ("rare" in kind))
    result = check_predictions(rng.binomial(1, p), p**1.5, X, **QUICK)
    assert result.reject and "copies" not in repr(result)


@pytest.mark.parametrize("kind", ["zero", "one", "tiny", "classes", "counts", "trials"])
def test_an_event_without_a_chance_refutes(kind, rng):
    p, options = rng.uniform(0.2, 0.8, 500), {}
    y = rng.binomial(1, p)
    if kind == "classes":
        p = rng.dirichlet([5, 5, 5], 500)
        y = (p.cumsum(1) < rng.random((500, 1))).sum(1)
    elif kind == "counts":
        y, options = rng.poisson(p), {"distribution": "poisson"}
    elif kind == "trials":
        y, options = rng.binomial(2, p) / 2, {"distribution": "binomial", "sample_weight": 2}
    assert not check_predictions(y, p, **options, **QUICK).reject
    row = np.argmax(y == (kind != "one"))
    p[row] = {"one": 1, "tiny": 1e-12, "classes": [0.5, 0, 0.5]}.get(kind, 0)
    result = check_predictions(y, p, **options, **QUICK)
    assert result.pvalues["mean"] == 1 / 200
    assert "in 1 of the 1 rows where prediction is" in " ".join(repr(result).split())
    if not options:
        assert not check_predictions(y, p, tolerance=0.01, **QUICK).reject


def test_certainty_that_is_right_passes(rng):
    p = rng.uniform(-0.3, 1.3, 500).clip(0, 1)
    assert not check_predictions(rng.binomial(1, p), p, **QUICK).reject
    assert check_predictions(rng.binomial(1, p**3), p, **QUICK).reject


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One group is far more off")  # The spreads are lognormal.
def test_the_spread_check_allows_for_few_groups():
    def trial(rng, factor=1):
        groups = np.arange(300) % 15
        X = rng.normal(size=(15, 2))[groups]
        y = rng.lognormal(0, 0.5, 15)[groups] * rng.normal(size=300)
        y *= np.where(X[:, 0] > 0, factor, 1)
        return check_predictions(y, 0 * y, X, groups=groups, **QUICK).pvalues["spread"] <= 0.05

    assert sum(trial(np.random.default_rng(seed)) for seed in range(60)) <= 7
    # Fifteen groups leave a power of about 75% even against this step, so one fit would not do.
    assert sum(trial(np.random.default_rng(seed), factor=20) for seed in range(20)) > 7


@pytest.mark.slow
def test_many_classes_take_little_memory_and_are_corrected(rng):
    X = rng.normal(size=(3000, 6))
    logits = X @ rng.normal(size=(6, 30)) / 2
    truth = special.softmax(logits + np.outer(X[:, 2] ** 2 - 1, rng.normal(size=30)) / 2, 1)
    y = (truth.cumsum(1)[:, :-1] < rng.random((3000, 1))).sum(1)
    tracemalloc.start()
    result = check_predictions(y, special.softmax(logits, 1), X, **QUICK)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    best = (
        1
        - np.log(truth[range(3000), y]).sum() / special.log_softmax(logits, 1)[range(3000), y].sum()
    )
    assert (found(result)[0], peak < 100e6) == (("mean", 2), True)
    assert best / 2 < result.removable_loss < best


def test_the_limits_are_kept_before_any_fit(rng):
    with pytest.raises(ValueError, match=r"2,001 classes.* limit is 2,000"):
        ModelCheck(LogisticRegression(C=-1)).fit(np.zeros((4002, 1)), np.arange(4002) // 2)
    X, y = rng.normal(size=(600, 700)), np.arange(600) // 2
    with pytest.raises(ValueError, match=r"limit for 300 classes or outputs is 666.*`features`"):
        check_predictions(y, np.full((600, 300), 1 / 300), X)


def test_a_constant_prediction_stays_constant_in_large_cells(rng):
    X = pd.DataFrame({"level": rng.choice(3, 60_000, p=[0.7, 0.2, 0.1])})
    y = 19 + X["level"] + rng.normal(size=len(X))
    predicted = np.full(len(X), y.mean())
    result = check_predictions(y, predicted, X, **QUICK)
    assert found(result)[0] == ("mean", "level")
    loss = np.mean((y - result.correction.apply(predicted, X)) ** 2)
    assert 1 - loss / y.var() == pytest.approx(result.removable_loss, abs=0.01)
