"""The simulated data of the model check's studies. Each case draws X, y and what else is known."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin

SLOPES = np.array([1, -0.8, 0.6, 0.4, 0])

# Each is a function of the generator and X, with a mean of zero given X.
NOISES = {
    "normal": lambda rng, X: rng.standard_normal(len(X)),
    "t(3)": lambda rng, X: rng.standard_t(3, len(X)),
    "lognormal": lambda rng, X: rng.lognormal(size=len(X)) - np.exp(0.5),
    "funnel": lambda rng, X: rng.standard_normal(len(X)) * np.exp(0.6 * X[:, 0]),
    "skewed funnel": lambda rng, X: (rng.exponential(size=len(X)) - 1) * np.exp(0.6 * X[:, 0]),
}

# What the model misses, and the features that a finding should name.
MISSED = {
    "square": (lambda X: X[:, 1] ** 2 - 1, [1]),
    "product": (lambda X: 1.3 * X[:, 0] * X[:, 2], [(0, 2)]),
    "step": (lambda X: 6 * (X[:, 3] > 1.28), [3]),
    "wave": (lambda X: 2 * np.sin(2.5 * X[:, 4]), [4]),
    "kink": (lambda X: 2.3 * np.abs(X[:, 0]), [0]),
    "corner": (lambda X: 9 * ((X[:, 1] > 0.5) & (X[:, 3] > 0.5)), [(1, 3)]),
}


def features(rng, n):
    X = rng.standard_normal((n, 5))
    return X, X @ SLOPES


def coin(rng, logit):
    return (rng.random(len(logit)) < special.expit(logit)).astype(int)


def three_classes(rng, X):
    chances = special.softmax(np.column_stack([X @ SLOPES, X[:, 4], 0 * X[:, 0]]), 1)
    return (rng.random((len(X), 1)) > chances.cumsum(1)[:, :2]).sum(1), chances


def count_mean(X):
    return np.exp(1 + 0.4 * X[:, 0] - 0.3 * X[:, 1])


def negative_binomial(rng, mean, size):
    return rng.negative_binomial(size, size / (size + mean))


def binomial(rng, mean):
    trials = np.ceil(mean / 0.22).astype(int)
    return rng.binomial(trials, mean / trials)


def tweedie(rng, mean, dispersion, power):
    """A Poisson number of gamma amounts."""
    count = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    return (
        rng.gamma(count * (2 - power) / (power - 1))
        * dispersion
        * (power - 1)
        * mean ** (power - 1)
    )


class BinomialGLM(RegressorMixin, BaseEstimator):
    """statsmodels' GLM for shares with their trials."""

    def fit(self, X, y, sample_weight):
        glm = sm.GLM(y, sm.add_constant(X), sm.families.Binomial(), var_weights=sample_weight)
        self.coef_ = glm.fit().params
        return self

    def predict(self, X):
        return special.expit(self.coef_[0] + X @ self.coef_[1:])


COUNTS = {
    "negative binomial of size 12": lambda rng, mean: negative_binomial(rng, mean, 12),
    "5% extra zeros": lambda rng, mean: rng.poisson(mean) * (rng.random(len(mean)) > 0.05),
    "binomial, p about 0.22": binomial,
}


def table(rng, n):
    """Four skewed or correlated numbers, and two categories, one of them tied to the numbers."""
    z = np.sqrt(0.7) * rng.standard_normal((n, 1)) + np.sqrt(0.3) * rng.standard_normal((n, 4))
    X = pd.DataFrame({"a": z[:, 0], "b": z[:, 1], "c": z[:, 2], "size": np.exp(0.6 * z[:, 3])})
    X["kind"] = np.array(list("pqr"))[np.digitize(z[:, 0] + rng.standard_normal(n), [-0.6, 0.6])]
    X["site"] = rng.choice([f"s{i}" for i in range(12)], n)
    return X, X["a"] - 0.5 * X["b"] + 0.5 * X["c"] + 0.5 * X["size"] + 0.5 * (X["kind"] == "q")


# The model sees all but the site. The last three are spread over many features or levels.
MISSED_IN_TABLE = {
    "a curve in one of four correlated": (lambda X, e: 0.12 * X["b"] ** 2, ["b"]),
    "a logarithm of a skewed feature": (lambda X, e: 0.9 * np.log(X["size"]), ["size"]),
    "a slope that differs by category": (
        lambda X, e: 0.45 * X["c"] * (X["kind"] == "q"),
        [("c", "kind")],
    ),
    "one site of twelve": (lambda X, e: 0.65 * (X["site"] == "s3"), ["site"]),
    "all sites a little": (lambda X, e: 0.22 * (-1.0) ** X["site"].str[1:].astype(int), ["site"]),
    "a wrong link": (lambda X, e: 0.08 * (e - e.mean()) ** 2, ["prediction"]),
    "a three-way product": (lambda X, e: 0.6 * (X.a - X.b) * (X.b - X.c) * X.c, []),
}
