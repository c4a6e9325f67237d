"""A residual that has mean zero given x if the model is right, and its mean in some rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._core import Array
from .._results.findings import Gap as Gap
from .features import Feature

Z95 = float(special.ndtri(0.975))
# The bulk of the predictions lies between these quantiles, and at most 1% are wild on each side.
_BULK, _MOST_WILD = 0.05, 0.01


def fences(predicted: Array) -> tuple[float, float]:
    """A prediction is *wild* if it lies beyond the bulk by more than the bulk's own width."""
    levels = [_MOST_WILD, _BULK, 1 - _BULK, 1 - _MOST_WILD]
    lowest, low, high, highest = np.quantile(predicted, levels)
    if low == high:
        return -np.inf, np.inf
    return min(2 * low - high, lowest), max(2 * high - low, highest)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """``multiplier * (observed - predicted)``, where the gain is a known weight of each row."""

    observed: Array
    predicted: Array
    multiplier: Array
    #: The users' weights, for the means that reports show.
    weights: Array
    #: The residual's variance, up to a factor. Only power depends on its being right.
    variance: Array
    #: The variance of `observed`, where the claim sets a least one.
    known_variance: Array | None = None
    #: What `observed` could have been within the tolerance: its middle and its half-width.
    leeway: tuple[Array, Array] | None = None
    #: Whether the leeway is a tolerance, and not only a matter of ties.
    tolerant: bool = False
    #: Whether it is that of one class among many.
    of_many_classes: bool = False
    #: The model's output in slices; None if it is constant.
    prediction: Feature | None = None
    #: The same row by row, on the scale of its link.
    scaled: Array | None = None
    #: The side on which each prediction is wild, or 0, and the factor of its gain for that.
    wild: Array | None = None
    damping: Array | float = 1.0
    #: The output or the class, where there are several.
    output: Hashable | None = None
    #: The range that `observed` can have.
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: How many rows each one stands for. The gain, the weights and the variance include this.
    frequencies: Array | None = None

    @classmethod
    def of_measure(
        cls,
        x: Array,
        expected: float | None,
        limits: tuple[float, float],
        frequencies: Array | None,
    ) -> Residual:
        """Of a measure that should have one mean in all rows: `expected`, or else its own."""
        weights = np.ones(len(x)) if frequencies is None else frequencies
        mean = np.average(x, weights=frequencies) if expected is None else expected
        return cls(
            observed=x,
            predicted=np.full(len(x), mean),
            multiplier=weights,
            weights=weights,
            variance=weights,
            limits=limits,
            frequencies=frequencies,
        )

    def squares(self, values: Array) -> Array:
        """For values that are sums over a row's copies, the sum of the copies' squares."""
        return values * values if self.frequencies is None else values * values / self.frequencies

    def per_copy(self, values: Array) -> Array:
        """For values that are sums over a row's copies, that of one copy."""
        return values if self.frequencies is None else values / self.frequencies

    def moved(self, shift: Array) -> Residual:
        return replace(self, predicted=self.predicted + shift)

    @cached_property
    def values(self) -> Array:
        return self.multiplier * (
            (self.leeway[0] if self.leeway else self.observed) - self.predicted
        )

    @cached_property
    def least_scale(self) -> float:
        """The factor of `variance` below which a sample is only short of rare outcomes."""
        if self.known_variance is None:
            return 0.0
        return float(self.squares(self.multiplier) @ self.known_variance / self.variance.sum())

    @cached_property
    def errors(self) -> Array:
        """Observed less predicted, times the users' weights."""
        plain = self.multiplier is self.weights and self.leeway is None
        return self.values if plain else self.weights * (self.observed - self.predicted)

    @cached_property
    def is_unweighted(self) -> bool:
        return self.frequencies is None and bool((self.weights == 1).all())
