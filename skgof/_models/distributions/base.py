"""What every distribution offers.

Every score has mean zero under the distribution. The method `scores` names the tested ones, and
then those that stand for what was estimated.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import comb

import numpy as np
from scipy import optimize, special

from ..._core import Array

DISPERSION, ZEROS, SKEWNESS, TAILS = "dispersion", "zeros", "skewness", "tails"
#: The variance of amounts, against that of a distribution which was fitted to their bulk.
LARGE = "large values"
#: The scores of the estimated mean, dispersion and power.
NUISANCE = ("mean", "estimate", "power")

# One minus a smaller tail probability is lost in rounding.
_SMALLEST_TAIL = 1e-15
FARTHEST = float(-special.ndtri(_SMALLEST_TAIL))

Scores = dict[str, Array]
RowIndex = Array | slice


def normal_score(below: Array) -> Array:
    return special.ndtri(np.clip(below, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))


def hermite(z: Array) -> Scores:
    square = z * z
    return {
        DISPERSION: square - 1,
        SKEWNESS: z * (square - 3),
        TAILS: square * (square - 6) + 3,
        "mean": z,
    }


def root(score: Callable[[float], float], low: float, high: float) -> float:
    """The zero of a falling function of a positive number, or the bound that it lies beyond."""
    if score(high) >= 0:
        return high
    if score(low) <= 0:
        return low
    bounds = float(np.log(low)), float(np.log(high))
    return float(np.exp(optimize.brentq(lambda t: score(np.exp(t)), *bounds, xtol=1e-7)))


@dataclass(frozen=True, eq=False)
class ConditionalDistribution(ABC):
    y: Array
    #: How many rows each one stands for, if any stands for several.
    counts: Array | None = field(default=None, kw_only=True)
    #: The distribution of a sample, whose estimates this one takes.
    like: ConditionalDistribution | None = field(default=None, kw_only=True)

    def mean(self, x: Array) -> float:
        return float(np.average(x, weights=self.counts))

    @property
    def wider(self) -> str | None:
        """The usual family with the same support and more variance, as `distribution` names it."""
        return None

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
    def scores(self, y: Array, rows: RowIndex) -> Scores: ...

    @abstractmethod
    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        """The scores of values drawn for these rows."""

    @property
    @abstractmethod
    def standardised(self) -> Array:
        """The quantile residuals: the observed values on the scale of a standard normal."""

    def sizes(self) -> Array:
        """The size of each error. Its mean is the same in all rows if the spread is right."""
        return self.plain_sizes()

    def plain_sizes(self) -> Array:
        """The same by the usual definition, for reports."""
        return np.abs(self.standardised)

    def size_variance(self) -> Array | None:
        """The least variance of `sizes`, where a sample may lack the rare values that carry it."""
        return None

    def rescaled(self, factors: Array) -> ConditionalDistribution:
        """The distribution with its spread corrected, where that leaves it in its family."""
        return self

    def measure(self, name: str) -> tuple[Array, float]:
        """What a report shows of a score: a value for each row, and the mean that is predicted."""
        if name == DISPERSION:
            return self.standardised**2, 1.0
        return shape_measure(name, self.powers(), self.counts)

    def powers(self) -> list[Array]:
        """The first four powers of the quantile residuals."""
        z = self.standardised
        return [z, square := z * z, square * z, square * square]


def shape_measure(name: str, powers: list[Array], weights: Array | None) -> tuple[Array, float]:
    """The `measure` of the skewness or the tails. A row may hold the mean powers of many."""

    def mean(x: Array) -> float:
        return float(np.average(x, weights=weights))

    raw, centre = [np.ones_like(powers[0]), *powers], mean(powers[0])
    central = [
        sum((comb(k, j) * raw[j] * (-centre) ** (k - j) for j in range(k)), raw[k])
        for k in range(1, 5)
    ]
    sd = np.sqrt(max(mean(central[1]), 0)) or 1.0
    z, square, cube, fourth = (power / sd**k for k, power in enumerate(central, 1))
    # The further terms have mean zero, and let the interval allow for the standardising.
    if name == SKEWNESS:
        return cube - 3 * z - 1.5 * mean(cube) * (square - 1), 0.0
    return fourth - 4 * mean(cube) * z - 2 * mean(fourth) * (square - 1), 3.0
