"""A new kind of prediction needs one class and one entry in the registry."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import GammaRegressor

from skgof import ModelCheck, check_predictions
from skgof._models.distributions.continuous import ConditionalNormal, quantile_residuals
from skgof._models.hypotheses.positive import PositiveHypothesis
from skgof._models.losses import GammaDeviance
from skgof._models.targets import KINDS

QUICK = {"n_resamples": 199, "random_state": 0}


class WaitingTimeHypothesis(PositiveHypothesis):
    """Exponential waiting times."""

    words = "exponential waiting times"
    loss = GammaDeviance()
    variance_power = 2.0

    @classmethod
    def check_target(cls, y, weights, name):
        if y.min() <= 0:
            raise ValueError("A waiting time is positive.")

    @classmethod
    def of_scipy(cls, shared, given):
        return cls(**shared) if given.name == "expon" and not given.low.any() else None

    def _weighting(self):
        return self.weights / self.predicted, self.weights, self.predicted**2

    def distribution(self, shift):
        z = quantile_residuals(self.y, stats.expon, (0 * shift, self._shifted(shift)))
        return ConditionalNormal(
            z, np.ones(len(z)), False, "quantile residual", frequencies=self.frequencies
        )


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(KINDS, "waiting", WaitingTimeHypothesis)


def waits(rng, n=1500):
    X = rng.uniform(-2, 2, (n, 2))
    mean = np.exp(0.5 * X[:, 0] + 0.5 * X[:, 1] ** 2)
    return X, rng.exponential(mean), mean


def test_a_name_is_refused_until_it_is_registered(rng):
    X, y, mean = waits(rng)
    with pytest.raises(ValueError, match="distribution must be one of"):
        check_predictions(y, mean, X, distribution="waiting")


def test_its_predictions_are_checked(registered, rng):
    X, y, mean = waits(rng)
    right = check_predictions(y, mean, X, distribution="waiting", **QUICK)
    assert not right.reject
    assert "exponential waiting times" in str(right)
    frozen = check_predictions(y, stats.expon(scale=mean), X, **QUICK)
    assert "exponential waiting times" in str(frozen)
    narrow = check_predictions(
        mean * rng.gamma(4, 1 / 4, len(y)), mean, X, **QUICK, distribution="waiting"
    )
    assert narrow.pvalues["distribution"] <= 0.01
    with pytest.raises(ValueError, match="A waiting time is positive"):
        check_predictions(y - 1, mean, X, distribution="waiting")


def test_its_model_is_corrected_drawn_and_stored(registered, rng, figures):
    X, y, _ = waits(rng)
    check = ModelCheck(GammaRegressor(alpha=0), distribution="waiting", **QUICK).fit(X, y)
    assert check.result_.reject
    assert "gamma deviance" in str(check.result_)
    assert check.result_.plot().axes_[0].get_ylabel() == "observed"

    new, later, mean = waits(rng, 4000)
    corrected = check.corrected()
    assert np.abs(np.log(corrected.predict(new) / mean)).mean() < 0.15
    lower, upper = corrected.predict_interval(new, coverage=0.9).T
    assert np.mean((lower <= later) & (later <= upper)) == pytest.approx(0.9, abs=0.03)

    loaded = pickle.loads(pickle.dumps(check))
    assert str(loaded.result_) == str(check.result_)
    assert (loaded.corrected().predict_interval(new, coverage=0.9)[:, 1] == upper).all()
    assert loaded.evaluate(new, later).distribution == "waiting"
