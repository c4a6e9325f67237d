"""A forecast's cause is one that the final model has, and its advice lowers the future loss."""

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

from skgof import ModelCheck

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


def test_differences_are_advised_only_while_the_trend_lasts(rng):
    forest, t = RandomForestRegressor(8, min_samples_leaf=5, random_state=0), np.arange(N + 1)
    for end, advised in ((N, True), (500, False)):
        level = np.minimum(t, end) / 5 + rng.normal(size=N + 1)
        X, y = level[:-1, None], level[1:]
        advice = " ".join(cause["advice"] for cause in report(forest, X, y)["causes"])
        assert ("differences" in advice) == advised
        if advised:
            assert future_loss(forest, X, y - X[:, 0]) < 0.1 * future_loss(forest, X, y)
