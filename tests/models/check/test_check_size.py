"""A right model is seldom rejected. `benchmarks/model_check.py` measures this more finely."""

import numpy as np
import pytest
from helpers import assert_valid
from scipy import special
from sklearn.linear_model import LinearRegression

from skgof import ModelCheck, check_predictions

REPEATS = 300


def counts(rng, x, exposure):
    rate = np.exp(x / 2)
    y = rng.poisson(rate * exposure) / exposure
    return y, rate, {"distribution": "poisson", "sample_weight": exposure}


def grouped(rng, x):
    groups = np.argsort(np.argsort(x)) // 5
    return x + rng.normal(size=len(x))[groups] + rng.normal(size=len(x)), x, {"groups": groups}


# Each gives y, the true prediction and the options, from one feature.
CASES = {
    "normal": lambda rng, x: (x + rng.normal(size=len(x)), x, {"distribution": "norm"}),
    "skewed funnel": lambda rng, x: (x + np.exp(x / 2) * (rng.exponential(size=len(x)) - 1), x, {}),
    "groups": grouped,
    "binary": lambda rng, x: (rng.random(len(x)) < special.expit(x - 2), special.expit(x - 2), {}),
    "quantile": lambda rng, x: (x + rng.random(len(x)), x + 0.95, {"quantile": 0.95}),
    "exposure": lambda rng, x: counts(rng, x, rng.uniform(0.1, 3, len(x))),
    "gamma": lambda rng, x: (
        np.exp(x) * rng.gamma(0.5, 2, len(x)),
        np.exp(x),
        {"distribution": "gamma"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_true_model(case, rng):
    def pvalue(x):
        y, predicted, options = CASES[case](rng, x)
        return check_predictions(y, predicted, n_resamples=199, random_state=rng, **options).pvalue

    assert_valid([pvalue(x) for x in rng.normal(size=(REPEATS, 150))])


@pytest.mark.slow
def test_bundled_rows_in_sorted_order(rng):
    x = np.sort(rng.normal(size=1500))
    options = {"n_resamples": 199, "random_state": rng}
    noises = (rng.standard_t(3, len(x)) for _ in range(REPEATS))
    assert_valid([check_predictions(x + noise, x, **options).pvalue for noise in noises])


@pytest.mark.slow
def test_overdispersion_stays_out_of_the_mean_check(rng):
    mean = np.exp(1 + rng.normal(0, 0.5, 150))
    options = {"distribution": "poisson", "n_resamples": 99, "random_state": rng}
    draws = (rng.negative_binomial(1, 1 / (1 + mean)) for _ in range(REPEATS))
    results = [check_predictions(y, mean, **options) for y in draws]
    tilted = rng.negative_binomial(1, 1 / (1 + mean**2))
    flawed = check_predictions(tilted, mean, **options).pvalues["mean"]
    assert_valid([result.pvalues["mean"] for result in results], least=0, flawed=[flawed])
    assert np.mean([result.reject for result in results]) > 0.95


@pytest.mark.slow
def test_new_rows_allow_for_the_error_of_a_small_fit(rng):
    def score(X, y):
        check = ModelCheck(LinearRegression(), cv=2, n_resamples=99, random_state=rng)
        return check.fit(X[:50], y[:50]).score(X[50:], y[50:])

    samples = rng.normal(size=(120, 2, 300))
    right = [score(x[:, None], x + noise) for x, noise in samples]
    drift = 1.5 * (np.arange(300) >= 50)
    flawed = [score(x[:, None], x + drift + noise) for x, noise in samples[:3]]
    assert_valid(right, least=0, flawed=flawed)


@pytest.mark.slow
def test_skewed_noise_around_a_fitted_mean_is_no_uneven_spread(rng):
    def pvalue(X):
        y = X[:, 0] + rng.lognormal(size=len(X))
        fitted = LinearRegression().fit(X, y).predict(X)
        return check_predictions(y, fitted, X, n_resamples=99, random_state=rng).pvalues["spread"]

    assert_valid([pvalue(X) for X in rng.normal(size=(200, 300, 3))])
