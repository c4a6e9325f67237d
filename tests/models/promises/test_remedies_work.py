"""A remedy that a finding names exists for the class that gave it, and works."""

import re

import numpy as np
import pytest
from models.promises.kinds import QUICK
from scipy import stats
from sklearn.linear_model import BayesianRidge, GammaRegressor, LinearRegression, PoissonRegressor
from sklearn.model_selection import cross_val_predict

from skgof import CorrectedRegressor, ModelCheck, check_predictions


def funnel(rng, x):
    return x + np.exp(x) * rng.normal(size=len(x))


def uneven_gamma(rng, x):
    shape = np.exp(2 - 1.5 * x)
    return np.exp(x) * rng.gamma(shape, 1 / shape)


def advice_on(result, check):
    return next(f["advice"] for f in result.to_dict()["findings"] if f["check"] == check)


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize(
    ("model", "draw"),
    [
        (LinearRegression(), funnel),
        (BayesianRidge(), funnel),
        (GammaRegressor(alpha=0), uneven_gamma),
    ],
)
def test_the_intervals_that_are_advised_for_uneven_spread_cover_everywhere(
    model, draw, has_model, rng
):
    X, X_new = rng.uniform(-1, 1, (2, 2000, 1))
    y, y_new = draw(rng, X[:, 0]), draw(rng, X_new[:, 0])
    if has_model:
        check = ModelCheck(model, **QUICK).fit(X, y)
        assert "predict_interval of corrected()" in advice_on(check.result_, "spread")
        better = check.corrected()
    else:
        result = check_predictions(y, cross_val_predict(model, X, y), X, **QUICK)
        assert "predict_interval of a CorrectedRegressor" in advice_on(result, "spread")
        better = CorrectedRegressor(model, random_state=0).fit(X, y)
    low, high = better.predict_interval(X_new).T
    covered = (low <= y_new) & (y_new <= high)
    for side in (X_new[:, 0] < -0.5, X_new[:, 0] > 0.5):
        assert covered[side].mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("caller", ["model", "means", "distribution"])
def test_the_wider_family_that_is_advised_for_overdispersion_fits(caller, rng):
    X = rng.normal(size=(1000, 1))
    mean = np.exp(1 + X[:, 0] / 2)
    y = rng.negative_binomial(2, 2 / (2 + mean))

    def result(distribution, predicted=mean):
        if caller == "model":
            return ModelCheck(PoissonRegressor(alpha=0), distribution, **QUICK).fit(X, y).result_
        return check_predictions(y, predicted, X, distribution=distribution, **QUICK)

    first = result("poisson", stats.poisson(mean) if caller == "distribution" else mean)
    advice = advice_on(first, "distribution")
    assert ("pass the predicted means" in advice) == (caller != "model")
    assert not result(re.search("distribution='(.*?)'", advice)[1]).reject
