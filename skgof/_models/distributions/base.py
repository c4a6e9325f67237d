"""What every distribution offers.

Every score has mean zero under the distribution. The method `scores` names the tested ones, and
then those that stand for what was estimated.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import comb

import numpy as np
from scipy import optimize, special

from ..._core import Array
from ..._results.findings import DISPERSION, SKEWNESS, TAILS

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
    frequencies: Array | None = field(default=None, kw_only=True)
    #: The distribution of a sample, whose estimates this one takes.
    like: ConditionalDistribution | None = field(default=None, kw_only=True)

    def mean(self, x: Array) -> float:
        return float(np.average(x, weights=self.frequencies))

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

    @property
    def ranks(self) -> tuple[Array, Array]:
        """The chance of a smaller value than each observed one, and of one that is no larger."""
        below = special.ndtr(self.standardised)
        return below, below

    def measure(self, name: str, moments: Array) -> tuple[Array, float]:
        """What a report shows of a score: a value for each row, and the mean that is predicted.

        The skewness and the kurtosis are linearised at these means of the `powers`.
        """
        if name == DISPERSION:
            return self.standardised**2, 1.0
        return shape_measure(name, self.powers, moments)

    @cached_property
    def powers(self) -> Array:
        """The first four powers of the quantile residuals; shape (4, n)."""
        z = self.standardised
        square = z * z
        return np.array([z, square, square * z, square * square])


def _standardised_powers(powers: Array, moments: Array) -> list[Array]:
    """The four powers of z-scores, from those of values that have these first two moments."""
    raw = [np.ones_like(powers[0]), *powers]
    centre = moments[0]
    sd = np.sqrt(max(moments[1] - centre**2, 0)) or 1.0
    return [
        sum((comb(k, j) * raw[j] * (-centre) ** (k - j) for j in range(k)), raw[k]) / sd**k
        for k in range(1, 5)
    ]


def shape_measure(name: str, powers: Array, moments: Array) -> tuple[Array, float]:
    """Each row's part in the skewness or the kurtosis, and the value for a normal distribution."""
    z, square, cube, fourth = _standardised_powers(powers, moments)
    skewness, kurtosis = _standardised_powers(moments, moments)[2:]
    # The further terms have mean zero, and let the interval allow for the standardising.
    if name == SKEWNESS:
        return cube - 3 * z - 1.5 * skewness * (square - 1), 0.0
    return fourth - 4 * skewness * z - 2 * kurtosis * (square - 1), 3.0
