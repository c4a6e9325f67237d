"""The base class of the conditional distributions, and the scores that they share.

A *score* is a function of y that has mean zero under the distribution. The distribution check tests
some scores, and regresses out those that stand for what was estimated.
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

#: The names of the scores of the estimated mean, dispersion and power.
NUISANCE = ("mean", "estimate", "power")

# One minus a smaller tail probability is lost in rounding.
_SMALLEST_TAIL = 1e-15
#: The largest size that a normal score can have.
FARTHEST = float(-special.ndtri(_SMALLEST_TAIL))

Scores = dict[str, Array]
RowIndex = Array | slice


def normal_score(below: Array) -> Array:
    """Return the standard normal quantiles of probabilities, clipped so that they are finite."""
    return special.ndtri(np.clip(below, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))


def hermite(z: Array) -> Scores:
    """Return the Hermite polynomials of orders 1 to 4 in z, by the name of what each tests."""
    square = z * z
    return {
        DISPERSION: square - 1,
        SKEWNESS: z * (square - 3),
        TAILS: square * (square - 6) + 3,
        "mean": z,
    }


def root(score: Callable[[float], float], low: float, high: float) -> float:
    """Find the zero of a falling function between positive bounds, or the bound it lies beyond."""
    if score(high) >= 0:
        return high
    if score(low) <= 0:
        return low
    bounds = float(np.log(low)), float(np.log(high))
    return float(np.exp(optimize.brentq(lambda t: score(np.exp(t)), *bounds, xtol=1e-7)))


@dataclass(frozen=True, eq=False)
class ConditionalDistribution(ABC):
    """The observed values y, together with a predicted distribution for each of them."""

    y: Array
    #: How many rows each one stands for, if any stands for several.
    frequencies: Array | None = field(default=None, kw_only=True)
    #: The distribution of a sample, whose estimates this one takes.
    like: ConditionalDistribution | None = field(default=None, kw_only=True)

    def mean(self, x: Array) -> float:
        """Return the mean of x over the rows, weighted by their frequencies."""
        return float(np.average(x, weights=self.frequencies))

    @property
    def wider(self) -> str | None:
        """The name of the usual family with this support and more variance, if there is one."""
        return None

    @property
    def residual_name(self) -> str:
        """What reports call the `standardised` residuals."""
        return "quantile residual"

    @property
    def size_name(self) -> str:
        """What reports call the mean of `plain_sizes`."""
        return f"mean absolute {self.residual_name}"

    def measure_name(self, name: str) -> str:
        """Return what reports call the `measure` of the named score."""
        if name == DISPERSION:
            return f"mean squared {self.residual_name}"
        return f"{'skewness' if name == SKEWNESS else 'kurtosis'} of the {self.residual_name}s"

    @abstractmethod
    def scores(self, y: Array, rows: RowIndex) -> Scores:
        """Return the scores, by name, of the values y under the distributions of these rows.

        They are the tested scores, and those named in `NUISANCE`.
        """

    @abstractmethod
    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        """Draw a value from the distribution of each of these rows, and return their scores."""

    @property
    @abstractmethod
    def standardised(self) -> Array:
        """The quantile residuals: the observed values on the scale of a standard normal."""

    def sizes(self) -> Array:
        """Return the size of each row's error, as the spread check tests it.

        Its mean is the same in all rows if the spread is right.
        """
        return self.plain_sizes()

    def plain_sizes(self) -> Array:
        """Return the size of each row's error by the usual definition, for reports."""
        return np.abs(self.standardised)

    def size_variance(self) -> Array | None:
        """Return the least variance of each row's `sizes`, or None if none is known.

        A sample may lack the rare values that carry this variance.
        """
        return None

    def rescaled(self, factors: Array) -> ConditionalDistribution:
        """Return the distribution with each row's spread multiplied by its factor.

        A family without a free parameter of spread stays unchanged.
        """
        return self

    @property
    def ranks(self) -> tuple[Array, Array]:
        """The probabilities P(Y < y) and P(Y <= y) of each observed value y."""
        below = special.ndtr(self.standardised)
        return below, below

    def measure(self, name: str, moments: Array) -> tuple[Array, float]:
        """Return the values that reports average for the named score, and their predicted mean.

        The skewness and the kurtosis are linearised at `moments`, the means of the `powers`.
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
    """Convert the first four powers of some values to the powers of their z-scores.

    The values' mean and mean square are the first two of `moments`.
    """
    raw = [np.ones_like(powers[0]), *powers]
    centre = moments[0]
    sd = np.sqrt(max(moments[1] - centre**2, 0)) or 1.0
    return [
        sum((comb(k, j) * raw[j] * (-centre) ** (k - j) for j in range(k)), raw[k]) / sd**k
        for k in range(1, 5)
    ]


def shape_measure(name: str, powers: Array, moments: Array) -> tuple[Array, float]:
    """Return each row's contribution to the skewness or the kurtosis, and the normal value.

    `powers` are the first four powers of the residuals, and `moments` their means.
    """
    z, square, cube, fourth = _standardised_powers(powers, moments)
    skewness, kurtosis = _standardised_powers(moments, moments)[2:]
    # The further terms have mean zero, and let the interval allow for the standardising.
    if name == SKEWNESS:
        return cube - 3 * z - 1.5 * skewness * (square - 1), 0.0
    return fourth - 4 * skewness * z - 2 * kurtosis * (square - 1), 3.0
