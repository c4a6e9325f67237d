"""The losses of predictions, and their derivatives on the scale of their links.

A gradient points downhill. It and its Hessian may share any factor, which a Newton step cancels.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special, stats

from .._core import Array
from .._core.links import (
    IDENTITY,
    LOG,
    NON_NEGATIVE,
    SHARE,
    SORTED,
    Link,
    class_link,
)

# No row asks for a longer Newton step on a log scale, however unlikely its outcome was.
_LONGEST_STEP = 4.0
# A long step of a line search can round a mean to zero, which has no negative powers.
_LEAST_MEAN = 1e-200


class Loss(ABC):
    """A loss of predictions, with the link and the derivatives that a correction needs."""

    name: ClassVar[str]

    def link(self, y: Array, predicted: Array) -> Link:
        """Return the link on whose scale these predictions of y are corrected."""
        return NON_NEGATIVE if min(y.min(), predicted.min()) >= 0 else IDENTITY

    @abstractmethod
    def __call__(self, y: Array, predicted: Array) -> Array:
        """Return each row's loss."""

    @abstractmethod
    def gradient(self, y: Array, predicted: Array) -> Array:
        """Return each row's negative gradient of the loss, on the scale of the link."""

    @abstractmethod
    def hessian(self, y: Array, predicted: Array) -> Array:
        """Return each row's curvature of the loss on the scale of the link, for a Newton step.

        It may be the expected curvature, or be raised to keep the step short.
        """


class SquaredError(Loss):
    """The squared error of a predicted mean."""

    name = "squared error"

    def __call__(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) ** 2

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y - predicted

    def hessian(self, y: Array, predicted: Array) -> Array:
        return np.ones(len(y))


class PoissonDeviance(Loss):
    """The Poisson deviance of a predicted count or rate, with a log link."""

    name = "Poisson deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return LOG

    def __call__(self, y: Array, predicted: Array) -> Array:
        return 2 * special.kl_div(y, predicted)

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y - predicted

    def hessian(self, y: Array, predicted: Array) -> Array:
        return np.maximum(predicted, (y - predicted) / _LONGEST_STEP)


class GammaDeviance(Loss):
    """The gamma deviance of a positive mean, with a log link."""

    name = "gamma deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return LOG

    def __call__(self, y: Array, predicted: Array) -> Array:
        return 2 * (y / predicted - 1 - np.log(y / predicted))

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y / predicted - 1

    def hessian(self, y: Array, predicted: Array) -> Array:
        return np.maximum(1, (y / predicted - 1) / _LONGEST_STEP)


@dataclass(frozen=True)
class TweedieDeviance(Loss):
    """The Tweedie deviance for a power between 1 and 2, with a log link."""

    power: float

    name = "Tweedie deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return LOG

    def __call__(self, y: Array, predicted: Array) -> Array:
        a = 1 - self.power
        b = 2 - self.power
        predicted = np.maximum(predicted, _LEAST_MEAN)
        return 2 * (y**b / (a * b) - y * predicted**a / a + predicted**b / b)

    def gradient(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) * predicted ** (1 - self.power)

    def hessian(self, y: Array, predicted: Array) -> Array:
        return predicted ** (2 - self.power)


class BinomialDeviance(Loss):
    """The binomial deviance of a predicted share of successes."""

    name = "binomial deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return SHARE

    def __call__(self, y: Array, predicted: Array) -> Array:
        p = np.clip(predicted, np.finfo(float).eps, 1 - np.finfo(float).eps)
        return 2 * (special.rel_entr(y, p) + special.rel_entr(1 - y, 1 - p))

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y - predicted

    def hessian(self, y: Array, predicted: Array) -> Array:
        variance = predicted * (1 - predicted)
        return np.maximum(variance, np.abs(y - predicted) / _LONGEST_STEP) + 1e-12


@dataclass(frozen=True)
class Pinball(Loss):
    """The pinball loss of a predicted quantile at one level."""

    level: float

    name = "pinball loss"

    def __call__(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) * (self.level - (y < predicted))

    def gradient(self, y: Array, predicted: Array) -> Array:
        return (self.level - (y < predicted)) * (y != predicted)

    def hessian(self, y: Array, predicted: Array) -> Array:
        """Approximate the curvature of the expected loss: the density of y at the quantile.

        The loss itself has no curvature. The density is taken as for normal errors of the median
        size, and as lower for larger errors.
        """
        sizes = np.abs(y - predicted)
        typical = np.median(sizes) or sizes.mean() or 1.0
        density = stats.norm.pdf(special.ndtri(self.level))
        return density * (1 + abs(special.ndtri(self.level))) / (sizes + typical)


@dataclass(frozen=True, eq=False)
class Pinballs(Loss):
    """The sum of the pinball losses of several quantiles, which have a column each.

    With a `coverage`, the sum is scaled to the interval score.
    """

    levels: tuple[float, ...]
    #: Whether each bound is finite, and so counts; shape (n_rows, n_levels).
    finite: Array
    coverage: float | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return Pinball.name if self.coverage is None else "interval score"

    def link(self, y: Array, predicted: Array) -> Link:
        return SORTED

    def _each(
        self, method: Callable[[Pinball, Array, Array], Array], y: Array, predicted: Array
    ) -> Array:
        """Apply a method of `Pinball` to each level's column, with zero for infinite bounds."""
        parts = zip(self.levels, predicted.T, strict=True)
        return np.column_stack([method(Pinball(level), y, q) for level, q in parts]) * self.finite

    def __call__(self, y: Array, predicted: Array) -> Array:
        factor = 1 if self.coverage is None else 2 / (1 - self.coverage)
        return factor * self._each(Pinball.__call__, y, predicted).sum(1)

    def gradient(self, y: Array, predicted: Array) -> Array:
        return self._each(Pinball.gradient, y, predicted)

    def hessian(self, y: Array, predicted: Array) -> Array:
        by_level = self._each(Pinball.hessian, y, predicted)
        return by_level + 1e-9 * (by_level.max() or 1)


class LogLoss(Loss):
    """The log loss of predicted class probabilities, where `y` holds the classes' indices.

    With two classes, only the second has a column of derivatives.
    """

    name = "log loss"

    def link(self, y: Array, predicted: Array) -> Link:
        return class_link(predicted.shape[1])

    def __call__(self, y: Array, predicted: Array) -> Array:
        # The floor is that of scikit-learn's log_loss.
        return -np.log(np.maximum(predicted[np.arange(len(y)), y], np.finfo(float).eps))

    def gradient(self, y: Array, predicted: Array) -> Array:
        first = 1 if predicted.shape[1] == 2 else 0
        return (y[:, None] == np.arange(first, predicted.shape[1])) - predicted[:, first:]

    def hessian(self, y: Array, predicted: Array) -> Array:
        p = predicted[:, 1:] if predicted.shape[1] == 2 else predicted
        return np.maximum(p * (1 - p), np.abs(self.gradient(y, predicted)) / _LONGEST_STEP) + 1e-12
