"""The null distribution of a single row, and how a sample's shape differs from it.

A `Marginal` is the distribution that a fitted null gives one row's value, or its Mahalanobis
distance. It turns the rows into normal scores, whose moments are the sample's `Shape`.

Under the null the scores are standard normal, whatever the family. Under a normal null they are the
standardised values, so their skewness and kurtosis are the sample's own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from . import Array
from .families import Family
from .families.named import Normal
from .grid import AnyGrid, intervals
from .moments import average
from .statistics import shape_moments

# The Gauss-Legendre rule that integrates over an interval of scores.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
# An open interval ends this far beyond its inner end, where nothing is left of a normal tail.
_OPEN_WIDTH = 7.0
# The score of an impossible value: that of the smallest positive float.
_IMPOSSIBLE = 38.5
# What each half of a standard normal adds to its fourth moment.
_HALF_KURTOSIS = 1.5
# A standard normal's 5% limit, and the mean of its squared excess over that.
_LIMIT = -special.ndtri(0.05)
_MEAN_SQUARED_EXCESS = 0.05 * (1 + _LIMIT**2) - _LIMIT * np.exp(-(_LIMIT**2) / 2) / np.sqrt(
    2 * np.pi
)
# The standard errors of a normal sample's mean, log sd, skewness and log kurtosis, times sqrt(n).
_ERRORS = np.sqrt([1, 1 / 2, 6, 24 / 9])

# The largest tail probabilities at which rows are counted. Powers of ten follow.
_FIRST_RATES = (0.05, 0.01)
# Further tail probabilities at which a sample is counted, so that its counts show its shape.
_BODY = (0.3, 0.15, 0.025)
# Moments this close to 0 and 1 are no accident, and single precision keeps them so.
STANDARDISED = 1e-5


def normal_scores(log_below: Array, log_above: Array) -> Array:
    """Return the standard normal quantiles that have the given log tail probabilities."""
    size = -special.ndtri_exp(np.fmin(log_below, log_above))
    size = np.where(np.isfinite(size), size, _IMPOSSIBLE)
    return np.where(log_below < log_above, -size, size)


def nominal_rates(n: float) -> Array:
    """Return those of the tail probabilities 0.05, 0.01, 0.001, ... that are at least 1 / n."""
    rates = np.array([*_FIRST_RATES, *(float(f"1e-{power}") for power in range(3, 16))])
    return rates[rates * n >= 1 - 1e-9]


class Marginal(ABC):
    """The null distribution of one number that describes a row, such as its value."""

    #: The sides on which a row can be far out.
    sides: ClassVar[tuple[str, ...]]
    is_held_out: bool

    @property
    def is_fitted(self) -> bool:
        """Whether the distribution was fitted to the rows that it is compared with."""
        return not self.is_held_out

    @abstractmethod
    def log_tails(self, x: Array) -> tuple[Array, Array]:
        """Return the log-probabilities of at most x, and of more than x."""

    @abstractmethod
    def cuts(self, rates: Array) -> Array:
        """Return the points that cut off lower and upper tails of the probabilities `rates`."""

    @abstractmethod
    def log_pvalues(self, x: Array) -> Array:
        """Return the log-probability that a row lies at least as far out as each x."""

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """Return the ends of the interval that each recorded value stands for."""
        return x, x

    @property
    def is_standardised(self) -> bool:
        """Whether an earlier step has scaled the values, which are then not the user's own."""
        return False

    def scores(self, x: Array) -> Array:
        """Return the normal scores of x: the normal quantiles with the same tail probabilities."""
        return normal_scores(*self.log_tails(x))

    def edges(self, n: float) -> Array:
        """Return the cell edges at which n rows are counted, for their tail rates and shape."""
        with np.errstate(all="ignore"):
            cuts = self.cuts(np.array([0.5, *_BODY, *nominal_rates(n)]))
        return np.unique(cuts[np.isfinite(cuts)])


@dataclass(frozen=True)
class DistanceMarginal(Marginal):
    """The Mahalanobis distance of a normal row from an estimate that `n` rows gave.

    Its square is a scaled beta variable for one of those rows, and an F variable for a new one.
    """

    n: float
    p: int
    is_held_out: bool
    spherical: bool = False

    sides = ("above",)

    @property
    def _beta(self) -> tuple[float, float, float]:
        """The two shapes of the beta variable, and the scale of the squared distance."""
        width, df = (self.p, (self.n - 1) * self.p) if self.spherical else (1, self.n - self.p)
        if self.is_held_out:
            return self.p / 2, df / 2, (self.n + 1) * width
        return self.p / 2, (df - width) / 2, (self.n - 1) * width

    def _distance(self, share: Array) -> Array:
        """Convert a value of the beta variable to a Mahalanobis distance."""
        return np.sqrt(self._beta[2] * (share / (1 - share) if self.is_held_out else share))

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles of the distance at the given levels."""
        return self._distance(special.betaincinv(*self._beta[:2], levels))

    def cuts(self, rates: Array) -> Array:
        return self.quantiles(np.append(rates, 1 - rates))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        a, b, scale = self._beta
        ratio = x**2 / scale
        share = ratio / (1 + ratio) if self.is_held_out else np.minimum(ratio, 1)
        rest = 1 / (1 + ratio) if self.is_held_out else 1 - share
        with np.errstate(divide="ignore"):
            return np.log(special.betainc(a, b, share)), np.log(special.betainc(b, a, rest))

    def log_pvalues(self, x: Array) -> Array:
        return self.log_tails(x)[1]


@dataclass(frozen=True)
class ValueMarginal(Marginal):
    """The distribution of a value under a family's member `theta`, fitted to `n` values.

    The values may be rounded to a `grid`.
    """

    family: Family
    theta: tuple[float, ...]
    n: float
    is_held_out: bool = False
    grid: AnyGrid | None = None
    #: False if the estimate has put an end of the support on a value.
    regular: bool = True

    sides = ("below", "above")

    @property
    def is_fitted(self) -> bool:
        return bool(self.family.free) and not self.is_held_out

    @property
    def is_standardised(self) -> bool:
        return self._is_fitted_normal and np.allclose(self.theta, (0, 1), 0, STANDARDISED)

    @property
    def _is_fitted_normal(self) -> bool:
        """Whether the family is the normal, with both its mean and its sd estimated."""
        return type(self.family) is Normal and len(self.family.free) == 2

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        family = self.family
        theta = np.array(self.theta)
        with np.errstate(all="ignore"):
            low, high = family.support(theta)
            inside = (low < x) & (x < high)
            below = np.where(x <= low, -np.inf, 0.0)
            above = np.where(x <= low, 0.0, -np.inf)
            if inside.any():
                z = family.standardise(family.forward(x[inside]), theta)
                below[inside], above[inside] = family.log_tails(z, self.theta[:-2])
        return below, above

    def cuts(self, rates: Array) -> Array:
        family = self.family
        scores = special.ndtri(rates)
        z = family.from_normal_scores(np.sort(np.append(scores, -scores)), self.theta[:-2])
        cuts = family.backward(family.rescale(z, np.array(self.theta)))
        if self.grid is not None:
            # The point that leaves no more than its rate may be the next one out.
            cuts = cuts[np.isfinite(cuts)]
            steps = np.outer([-1, 0, 1], self.grid.width(cuts))
            cuts = self.grid.halfway((cuts + steps).ravel())
        return family.inside(cuts)

    def bounds(self, x: Array) -> tuple[Array, Array]:
        return (x, x) if self.grid is None else intervals(self.grid, x)

    def log_pvalues(self, x: Array) -> Array:
        low, high = self.bounds(x)
        if self._is_fitted_normal:
            # A far value widens its own estimate, for which Grubbs's exact distribution allows.
            mean, sd = self.theta
            distance = np.abs(np.clip(mean, low, high) - mean) / sd
            return DistanceMarginal(self.n, 1, self.is_held_out).log_pvalues(distance)
        tail = np.fmin(self.log_tails(high)[0], self.log_tails(low)[1])
        tail = np.where(self._is_by_end(x), np.fmax(tail, -np.log(2 * self.n)), tail)
        return np.fmin(tail + np.log(2), 0)

    def scores(self, x: Array) -> Array:
        scores = super().scores(x)
        reach = -special.ndtri(1 / (2 * self.n))
        return np.where(self._is_by_end(x), np.clip(scores, -reach, reach), scores)

    def _is_by_end(self, x: Array) -> Array:
        """Return whether an end of the support explains each value's tiny tail probability.

        An estimate may have put the end on the value, or rounding the value on the end.
        """
        ends = self.family.support(np.array(self.theta))
        if self.regular:
            return np.isin(x, ends[np.isfinite(ends)]) & (self.grid is None)
        below, above = self.log_tails(x)
        low, high = np.isfinite(ends)
        return np.where(below < above, low, high)


def _spread_out(low: Array, high: Array, counts: Array) -> tuple[Array, Array]:
    """Spread each count over its interval of normal scores, following the normal density.

    Return the scores and their weights. An interval without width keeps its one score.
    """
    is_exact = low == high
    points = low[is_exact]
    frequencies = counts[is_exact]
    low = low[~is_exact]
    high = high[~is_exact]
    counts = counts[~is_exact]
    start = np.maximum(low, np.minimum(high, 0) - _OPEN_WIDTH)
    end = np.minimum(high, np.maximum(low, 0) + _OPEN_WIDTH)
    scores = start[:, None] + (end - start)[:, None] * (_NODES + 1) / 2
    shares = special.softmax(np.log(_NODE_WEIGHTS) - scores**2 / 2, axis=-1)
    return np.append(points, scores), np.append(frequencies, counts[:, None] * shares)


@dataclass(frozen=True)
class Shape:
    """How the normal scores of a sample differ from a standard normal one."""

    #: The differences in location, spread, skewness and kurtosis, in standard errors.
    gaps: Array
    #: For the lower and the upper tail (2, 2), as multiples of the null's: the fourth moment of
    #: that half, and the mean squared excess over the null's 5% limit. A cluster that lies short of
    #: the limit raises only the first, and the second is the noisier.
    tail_weights: Array

    @classmethod
    def of(cls, low: Array, high: Array, counts: Array, is_fitted: bool) -> Shape:
        """Measure the shape of a sample from its counts in intervals of normal scores.

        An exact value's interval has no width. A null that `is_fitted` to the sample sets the
        centre and the scale of the tails. Any other may be off in both, so the scores are then
        standardised before the tails are weighed.
        """
        scores, weights = _spread_out(low, high, counts)
        mean = average(scores, weights)
        sd = np.sqrt(average((scores - mean) ** 2, weights))
        if not sd > 1e-9 * (1 + abs(mean)):
            return cls(np.array([mean * counts.sum() ** 0.5, 0, 0, 0]), np.ones((2, 2)))
        skewness, kurtosis = shape_moments(scores, weights)
        moments = [mean, np.log(sd), skewness, np.log(kurtosis / 3)]
        tails = scores if is_fitted else (scores - mean) / sd
        outward = np.outer([-1, 1], tails)
        halves = average(np.square(np.maximum(outward, 0) ** 2), weights) / _HALF_KURTOSIS
        excesses = average(np.maximum(outward - _LIMIT, 0) ** 2, weights) / _MEAN_SQUARED_EXCESS
        return cls(
            np.array(moments) / _ERRORS * counts.sum() ** 0.5, np.column_stack([halves, excesses])
        )
