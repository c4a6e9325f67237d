"""A forecast's cause is one that the final model has, and its advice lowers the future loss."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
    TweedieRegressor,
)
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import TimeSeriesSplit

from skgof import GofWarning, ModelCheck

N = 1200
PAST, FUTURE = slice(1000), slice(1000, None)


def report(model, X, y):
    check = ModelCheck(model, ordered=True, n_resamples=199, random_state=0)
    return check.fit(X[PAST], y[PAST]).result_.to_dict()


def future_loss(model, X, y):
    return mean_squared_error(y[FUTURE], clone(model).fit(X[PAST], y[PAST]).predict(X[FUTURE]))


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        Ridge(),
        PoissonRegressor(alpha=0),
        TweedieRegressor(power=1.5, alpha=0),
        LogisticRegression(),
    ],
    ids=str,
)
def test_a_first_period_that_was_different_is_no_cause(model, X, rng):
    first = np.arange(N) < 170
    y = rng.poisson(np.exp(1 + 0.2 * X["a"] + first * (0.8 * X["a"] - 1.5)))
    found = report(model, X, y > 2 if isinstance(model, LogisticRegression) else y)
    assert found["reject"]
    assert found["causes"] == []
    assert not any(finding["term"] for finding in found["findings"])


def test_a_back_transformed_log_is_still_told(X, rng):
    model = TransformedTargetRegressor(LinearRegression(), func=np.log, inverse_func=np.exp)
    (cause,) = report(model, X, np.exp(0.3 * X["a"] + rng.normal(size=N)))["causes"]
    assert "a back-transformed log" in cause["text"]


@pytest.mark.parametrize(
    ("name", "model", "slope"),
    [
        ("underfitting", Ridge(2000), 3),
        ("overfitting", RandomForestRegressor(8, random_state=0), 0.4),
    ],
    ids=["underfitting", "overfitting"],
)
def test_a_lasting_cause_is_named_and_its_advice_helps(name, model, slope, X, rng):
    y = slope * X["a"] + rng.normal(size=N)
    (cause,) = report(model, X, y)["causes"]
    assert cause["name"] == name
    changed = clone(model).set_params(**{cause["parameter"]: cause["value"]})
    assert future_loss(changed, X, y) < 0.95 * future_loss(model, X, y)


@pytest.mark.filterwarnings("ignore:The series wanders")
def test_differences_are_advised_only_while_the_trend_lasts(rng):
    forest, t = RandomForestRegressor(8, min_samples_leaf=5, random_state=0), np.arange(N + 1)
    for end, advised in ((N, True), (500, False)):
        level = np.minimum(t, end) / 5 + rng.normal(size=N + 1)
        X, y = level[:-1, None], level[1:]
        advice = " ".join(cause["advice"] for cause in report(forest, X, y)["causes"])
        assert ("differences" in advice) == advised
        if advised:
            assert future_loss(forest, X, y - X[:, 0]) < 0.1 * future_loss(forest, X, y)


def test_a_right_model_of_a_random_walk_is_seldom_rejected_in_silence():
    silent, warned_of_curve = 0, 0
    for seed in range(20):
        steps = np.random.default_rng(seed).normal(size=501)
        walk = steps.cumsum()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            silent += report(LinearRegression(), walk[:-1, None], walk[1:])["reject"] and not caught
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert report(LinearRegression(), steps[:-1, None], steps[:-1] ** 2 + steps[1:])[
                "reject"
            ]
            warned_of_curve += bool(caught)
    assert silent <= 4
    assert warned_of_curve <= 4
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GofWarning)
        assert report(LinearRegression(), walk[:-1, None], walk[1:] + 2 * np.sin(walk[:-1]))[
            "reject"
        ]


def panel(rng, minutes):
    days = np.repeat(pd.date_range("2024-01-01", periods=101), 6)
    shops = np.tile(np.arange(6), 101)
    X = pd.DataFrame({"a": rng.normal(size=606)}, days + pd.to_timedelta(minutes * shops, "min"))
    return X, X["a"] + rng.normal(size=606), shops


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_a_horizon_that_may_not_count_dates_is_warned_of(rng):
    check = ModelCheck(LinearRegression(), horizon=2, n_resamples=199, random_state=0)
    check.fit(*panel(rng, 0))
    with pytest.warns(GofWarning, match="do not share their time stamps"):
        check.fit(*panel(rng, 1))
    with pytest.warns(GofWarning, match="counts rows"):
        check.set_params(horizon=None, cv=TimeSeriesSplit(gap=12)).fit(*panel(rng, 0))
    assert "at horizon 3" in " ".join(str(check.result_).split())
