"""The residual that the checks sum up, which has mean zero given x if the model is right."""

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
# The bulk of the predictions leaves out this share of them on each side.
_BULK = 0.05
# At most this share of the predictions is wild on each side.
_MOST_WILD = 0.01


def fences(predicted: Array) -> tuple[float, float]:
    """Return the lower and the upper limit beyond which a prediction is *wild*.

    A wild prediction lies beyond the bulk (5% to 95%) by more than the bulk's own width, and in the
    outer 1%.
    """
    levels = [_MOST_WILD, _BULK, 1 - _BULK, 1 - _MOST_WILD]
    lowest, low, high, highest = np.quantile(predicted, levels)
    if low == high:
        return -np.inf, np.inf
    return min(2 * low - high, lowest), max(2 * high - low, highest)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """The residual ``multiplier * (observed - predicted)``, with a known multiplier per row."""

    observed: Array
    predicted: Array
    multiplier: Array
    #: The users' weights, for the means that reports show.
    weights: Array
    #: The residual's variance, up to a factor. Only power depends on its being right.
    variance: Array
    #: The variance of `observed`, where the hypothesis sets a least one.
    known_variance: Array | None = None
    #: What `observed` could have been within the tolerance: its middle and its half-width.
    leeway: tuple[Array, Array] | None = None
    #: Whether the leeway is a tolerance, and not only a matter of ties.
    tolerant: bool = False
    #: Whether the residual belongs to one class among many.
    of_many_classes: bool = False
    #: The model's output in slices; None if it is constant.
    prediction: Feature | None = None
    #: The model's output in each row, on the scale of its link.
    scaled: Array | None = None
    #: The side on which each prediction is wild, -1 or 1, and 0 if it is not.
    wild: Array | None = None
    #: The factor in `multiplier` by which wild predictions are weighed down.
    damping: Array | float = 1.0
    #: The output or the class, where there are several.
    output: Hashable | None = None
    #: The range that `observed` can have.
    limits: tuple[float, float] = (-np.inf, np.inf)
    #: How many rows each one stands for. The multiplier, weights and variance include this.
    frequencies: Array | None = None

    @classmethod
    def of_measure(
        cls,
        x: Array,
        expected: float | None,
        limits: tuple[float, float],
        frequencies: Array | None,
    ) -> Residual:
        """Make the residual of values x that should have the same mean in all rows.

        That mean is `expected` or, if this is None, the mean of x.
        """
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
        """Return each row's sum of squares over its copies, given its sum over them."""
        return values * values if self.frequencies is None else values * values / self.frequencies

    def per_copy(self, values: Array) -> Array:
        """Return the value of one copy of each row, given the row's sum over its copies."""
        return values if self.frequencies is None else values / self.frequencies

    def moved(self, shift: Array) -> Residual:
        """Return the residual with `shift` added to its predictions."""
        return replace(self, predicted=self.predicted + shift)

    @cached_property
    def values(self) -> Array:
        """Each row's residual. With a leeway, its middle stands for the observed value."""
        observed = self.leeway[0] if self.leeway else self.observed
        return self.multiplier * (observed - self.predicted)

    @cached_property
    def least_scale(self) -> float:
        """The least dispersion: the total variance by `known_variance` over that by `variance`.

        A sample that shows less is only short of rare outcomes. It is zero if no variance is known.
        """
        if self.known_variance is None:
            return 0.0
        return float(self.squares(self.multiplier) @ self.known_variance / self.variance.sum())

    @cached_property
    def is_reweighted(self) -> bool:
        """Whether the test weights the rows otherwise than the user does."""
        return not np.array_equal(self.multiplier, self.weights)

    @cached_property
    def errors(self) -> Array:
        """Each row's observed minus predicted value, times the user's weight."""
        if self.leeway is None and not self.is_reweighted:
            return self.values  # The same numbers, which a large table should not hold twice.
        return self.weights * (self.observed - self.predicted)

    @cached_property
    def is_unweighted(self) -> bool:
        """Whether every row has weight one and stands for itself alone."""
        return self.frequencies is None and bool((self.weights == 1).all())
