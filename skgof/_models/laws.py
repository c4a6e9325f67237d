"""A predicted law for each row, and the scores that test its shape.

Every score has mean zero under the law. `Law.scores` names the tested ones, and then those that
stand for what was estimated.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np
from scipy import optimize, special, stats

from .._core import CHUNK, Array

DISPERSION, ZEROS, SKEWNESS, TAILS = "dispersion", "zeros", "skewness", "tails"
#: The scores of the estimated mean and dispersion.
NUISANCE = ("mean", "estimate")

_SMALLEST_TAIL = 1e-15
_FARTHEST = float(-special.ndtri(_SMALLEST_TAIL))

Scores = dict[str, Array]
Rows = Array | slice


def _normal_score(below: Array) -> Array:
    return special.ndtri(np.clip(below, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))


def _hermite(z: Array) -> Scores:
    square = z * z
    return {
        DISPERSION: square - 1,
        SKEWNESS: z * (square - 3),
        TAILS: square * (square - 6) + 3,
        "mean": z,
    }


def _root(score: Callable[[float], float], low: float, high: float) -> float:
    """The zero of a falling function of a positive number, or the bound that it lies beyond."""
    if score(high) >= 0:
        return high
    if score(low) <= 0:
        return low
    bounds = float(np.log(low)), float(np.log(high))
    return float(np.exp(optimize.brentq(lambda t: score(np.exp(t)), *bounds, xtol=1e-7)))


@dataclass(frozen=True, eq=False)
class Law(ABC):
    y: Array

    @property
    def residual_name(self) -> str:
        """What `standardised` is called."""
        return "quantile residual"

    @property
    def size_name(self) -> str:
        """What the mean of `plain_sizes` is called."""
        return f"mean absolute {self.residual_name}"

    def measure_name(self, name: str) -> str:
        if name == DISPERSION:
            return f"mean squared {self.residual_name}"
        return f"{'skewness' if name == SKEWNESS else 'kurtosis'} of the {self.residual_name}s"

    @abstractmethod
    def scores(self, y: Array, rows: Rows) -> Scores: ...

    @abstractmethod
    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        """The scores of values drawn for these rows."""

    @property
    @abstractmethod
    def standardised(self) -> Array:
        """The quantile residuals: the observed values on the scale of a standard normal."""

    def sizes(self) -> Array:
        """The size of each error. Its mean is the same in all rows if the law's spread is right."""
        return self.plain_sizes()

    def plain_sizes(self) -> Array:
        """The same by the usual definition, for reports."""
        return np.abs(self.standardised)

    def size_variance(self) -> Array | None:
        """The least variance of `sizes`, where a sample may lack the rare values that carry it."""
        return None

    def rescaled(self, factors: Array) -> Law:
        """The law with its spread corrected, where that leaves it in its family."""
        return self

    def measure(self, name: str) -> tuple[Array, float]:
        """What a report shows of a score: a value for each row, and the mean that is predicted."""
        if name == DISPERSION:
            return self.standardised**2, 1.0
        central = self._central_powers()
        sd = np.sqrt(central[1].mean()) or 1.0
        z, square, cube, fourth = (power / sd**k for k, power in enumerate(central, 1))
        # The further terms have mean zero, and let the interval allow for the standardising.
        if name == SKEWNESS:
            return cube - 3 * z - 1.5 * cube.mean() * (square - 1), 0.0
        return fourth - 4 * cube.mean() * z - 2 * fourth.mean() * (square - 1), 3.0

    def _central_powers(self) -> list[Array]:
        """The first four powers of the centred residuals."""
        z = self.standardised - self.standardised.mean()
        return [z, square := z * z, square * z, square * square]


@dataclass(frozen=True, eq=False)
class NormalLaw(Law):
    """`y` holds the errors. With `estimated`, `sd` is known up to a factor."""

    sd: Array
    estimated: bool
    kind: str = "standardised residual"

    @property
    def residual_name(self) -> str:
        return self.kind

    @cached_property
    def standardised(self) -> Array:
        z = self.y / self.sd
        return z / np.sqrt(z @ z / len(z)) if self.estimated else z

    def scores(self, y: Array, rows: Rows) -> Scores:
        return self._scores(np.clip(self.standardised[rows], -_FARTHEST, _FARTHEST))

    def _scores(self, z: Array) -> Scores:
        scores = _hermite(z)
        if self.estimated:
            scores["estimate"] = scores.pop(DISPERSION)
        return scores

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        return self._scores(rng.standard_normal(rows.shape, np.float32))

    def sizes(self) -> Array:
        # Under skewed noise an error of the mean moves the plain absolute value, but not this one.
        errors = self.y * (self.sd.mean() / self.sd)
        return np.abs(errors) - np.clip(np.sign(errors).mean(), -0.8, 0.8) * errors

    def plain_sizes(self) -> Array:
        return np.abs(self.y if self.kind == "residual" else self.y / self.sd)

    def rescaled(self, factors: Array) -> NormalLaw:
        return replace(self, sd=self.sd * factors)


@dataclass(frozen=True, eq=False)
class GammaLaw(Law):
    """`y` holds the ratios of the values to their means; a row's shape grows with its weight."""

    weights: Array

    def _shape_score(self, shape: float, y: Array, w: Array) -> Array:
        return w * (np.log(shape * w * y) - special.digamma(shape * w) - y + 1)

    @cached_property
    def shape(self) -> float:
        w, counts = np.unique(self.weights, return_counts=True)
        deviance = self.weights @ (self.y - 1 - np.log(self.y))

        def score(shape: float) -> float:
            return float((counts * w) @ (np.log(shape * w) - special.digamma(shape * w)) - deviance)

        return _root(score, 1e-3 / w.mean(), 1e12 / w.mean())

    def _z(self, y: Array, rows: Rows) -> Array:
        shapes = self.shape * self.weights[rows]
        return _normal_score(special.gammainc(shapes, shapes * y))

    @cached_property
    def standardised(self) -> Array:
        return self._z(self.y, slice(None))

    def scores(self, y: Array, rows: Rows) -> Scores:
        scores, w = _hermite(self._z(y, rows)), self.weights[rows]
        del scores[DISPERSION]
        return scores | {"mean": w * (y - 1), "estimate": self._shape_score(self.shape, y, w)}

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        shapes = self.shape * self.weights[rows]
        return self.scores(np.maximum(rng.gamma(shapes) / shapes, 1e-300), rows)


@dataclass(frozen=True, eq=False)
class CountLaw(Law):
    """A discrete family of scipy's, with one set of arguments per row."""

    family: stats.rv_discrete
    args: tuple[Array, ...]

    @property
    def residual_name(self) -> str:
        return "randomised quantile residual"

    @property
    def size_name(self) -> str:
        return "mean squared Pearson residual"

    def measure_name(self, name: str) -> str:
        own = {DISPERSION: self.size_name, ZEROS: "share of zeros"}
        return own.get(name) or super().measure_name(name)

    def _args(self, rows: Rows) -> list[Array]:
        return [arg[rows] for arg in self.args]

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array, Array]:
        """The mean, the variance, the third central moment over the variance, and P(0)."""
        with np.errstate(all="ignore"):
            found = self.family.stats(*self.args, moments="mvs")  # type: ignore[call-overload]
            mean, variance, skewness = map(np.asarray, found)
            slant = np.nan_to_num(skewness * np.sqrt(variance), posinf=0, neginf=0)
        zero = np.asarray(self.family.pmf(0, *self.args))
        return mean, np.maximum(variance, 1e-12), slant, zero

    def _excess_variance(self, y: Array, rows: Rows) -> Array:
        """The second orthogonal polynomial; for the Poisson law, ``((y - mu)^2 - y) / mu``."""
        mean, variance, slant, _ = (moment[rows] for moment in self._moments)
        return (y - mean) * (y - mean - slant) / variance - 1

    def _averaged(self, y: Array, rows: Rows) -> Scores:
        """Hermite polynomials of the quantile residual, averaged over its random part."""
        args = self._args(rows)
        below, p = np.asarray(self.family.cdf(y - 1, *args)), np.asarray(self.family.pmf(y, *args))
        a, b = _normal_score(below), _normal_score(below + p)
        at_a, at_b = (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / np.maximum(p, 1e-9) for z in (a, b))
        averages = {
            "mean": at_a - at_b,
            DISPERSION: at_a * a - at_b * b,
            SKEWNESS: at_a * (a * a - 1) - at_b * (b * b - 1),
            TAILS: at_a * a * (a * a - 3) - at_b * b * (b * b - 3),
        }
        far = _hermite((a + b) / 2)
        return {name: np.where(p > 1e-9, value, far[name]) for name, value in averages.items()}

    @cached_property
    def standardised(self) -> Array:
        blocks = (slice(start, start + CHUNK) for start in range(0, len(self.y), CHUNK))
        return np.concatenate([self._averaged(self.y[rows], rows)["mean"] for rows in blocks])

    def scores(self, y: Array, rows: Rows) -> Scores:
        mean, variance, _, zero = (moment[rows] for moment in self._moments)
        return self._averaged(y, rows) | {
            DISPERSION: self._excess_variance(y, rows),
            ZEROS: (y == 0) - zero,
            "mean": (y - mean) * (np.abs(mean) / variance),
        }

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        y = np.asarray(self.family.rvs(*self._args(rows), random_state=rng)).ravel()
        # The same few counts recur in each row, and their probabilities are slow to compute.
        _, first, which = np.unique(y * len(self.y) + rows.ravel(), True, True)
        scores = self.scores(y[first].astype(float), rows.ravel()[first])
        return {name: score[which].reshape(rows.shape) for name, score in scores.items()}

    def sizes(self) -> Array:
        return 1 + self._excess_variance(self.y, slice(None))

    def plain_sizes(self) -> Array:
        return (self.y - self._moments[0]) ** 2 / self._moments[1]

    def zeros_beyond_dispersion(self) -> float:
        """The z-score of the zeros under a negative binomial law with the same means."""
        zero = NegativeBinomialLaw.fit(self.y, self._moments[0])._moments[3]
        return float(((self.y == 0) - zero).sum() / np.sqrt(zero @ (1 - zero) + 1e-9))

    def size_variance(self) -> Array | None:
        # That of Poisson counts, whatever their mean.
        return np.full(len(self.y), 2.0) if self.family.name in ("poisson", "nbinom") else None

    def measure(self, name: str) -> tuple[Array, float]:
        if name == ZEROS:
            return (self.y == 0).astype(float), float(self._moments[3].mean())
        return (self.plain_sizes(), 1.0) if name == DISPERSION else super().measure(name)

    def _central_powers(self) -> list[Array]:
        """Averaged over the random part of each residual."""
        hermite = self._averaged(self.y, slice(None))
        z, square = hermite["mean"], hermite[DISPERSION] + 1
        raw = [1 + 0 * z, z, square, hermite[SKEWNESS] + 3 * z, hermite[TAILS] + 6 * square - 3]
        return [
            np.sum([comb(k, j) * raw[j] * (-z.mean()) ** (k - j) for j in range(k + 1)], 0)
            for k in range(1, 5)
        ]


def _size_score(y: Array, mean: Array, size: float | Array) -> Array:
    gamma_terms = special.digamma(y + size) - special.digamma(size)
    return gamma_terms - np.log1p(mean / size) + (mean - y) / (size + mean)


class NegativeBinomialLaw(CountLaw):
    """With its size estimated by maximum likelihood."""

    @classmethod
    def fit(cls, y: Array, mean: Array) -> CountLaw:
        """The Poisson law, if the counts vary no more than it allows."""
        largest = 1e3 * max(float(mean.mean()), 1)
        size = _root(lambda size: _size_score(y, mean, size).sum(), 1e-4, largest)
        if size == largest:
            return CountLaw(y, stats.poisson, (mean,))
        return cls(y, stats.nbinom, (np.full(len(y), size), size / (size + mean)))

    def scores(self, y: Array, rows: Rows) -> Scores:
        scores = super().scores(y, rows)
        del scores[DISPERSION]
        return scores | {"estimate": _size_score(y, self._moments[0][rows], self.args[0][0])}


def given_law(
    y: Array, family: stats.rv_continuous | stats.rv_discrete, args: tuple[Array, ...]
) -> Law:
    """A law with all its parameters given."""
    if isinstance(family, stats.rv_discrete):
        return CountLaw(y, family, args)
    z = _normal_score(np.asarray(family.cdf(y, *args)))
    return NormalLaw(z, np.ones(len(y)), estimated=False, kind="quantile residual")
