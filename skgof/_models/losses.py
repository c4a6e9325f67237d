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
from .._core.links import IDENTITY, LOG, LOGIT, NON_NEGATIVE, SHARE, SOFTMAX, SORTED, Link

# No row asks for a longer Newton step on a log scale, however unlikely its outcome was.
_LONGEST_STEP = 4.0
# A long step of a line search can round a mean to zero, which has no negative powers.
_LEAST_MEAN = 1e-200


class Loss(ABC):
    name: ClassVar[str]

    def link(self, y: Array, predicted: Array) -> Link:
        return NON_NEGATIVE if min(y.min(), predicted.min()) >= 0 else IDENTITY

    @abstractmethod
    def __call__(self, y: Array, predicted: Array) -> Array:
        """Each row's loss."""

    @abstractmethod
    def gradient(self, y: Array, predicted: Array) -> Array: ...

    @abstractmethod
    def hessian(self, y: Array, predicted: Array) -> Array: ...


class SquaredError(Loss):
    name = "squared error"

    def __call__(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) ** 2

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y - predicted

    def hessian(self, y: Array, predicted: Array) -> Array:
        return np.ones(len(y))


class PoissonDeviance(Loss):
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
    power: float

    name = "Tweedie deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return LOG

    def __call__(self, y: Array, predicted: Array) -> Array:
        a, b = 1 - self.power, 2 - self.power
        predicted = np.maximum(predicted, _LEAST_MEAN)
        return 2 * (y**b / (a * b) - y * predicted**a / a + predicted**b / b)

    def gradient(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) * predicted ** (1 - self.power)

    def hessian(self, y: Array, predicted: Array) -> Array:
        return predicted ** (2 - self.power)


class BinomialDeviance(Loss):
    name = "binomial deviance"

    def link(self, y: Array, predicted: Array) -> Link:
        return SHARE

    def __call__(self, y: Array, predicted: Array) -> Array:
        p = np.clip(predicted, np.finfo(float).eps, 1 - np.finfo(float).eps)
        return 2 * (special.rel_entr(y, p) + special.rel_entr(1 - y, 1 - p))

    def gradient(self, y: Array, predicted: Array) -> Array:
        return y - predicted

    def hessian(self, y: Array, predicted: Array) -> Array:
        return (
            np.maximum(predicted * (1 - predicted), np.abs(y - predicted) / _LONGEST_STEP) + 1e-12
        )


@dataclass(frozen=True)
class Pinball(Loss):
    level: float

    name = "pinball loss"

    def __call__(self, y: Array, predicted: Array) -> Array:
        return (y - predicted) * (self.level - (y < predicted))

    def gradient(self, y: Array, predicted: Array) -> Array:
        return (self.level - (y < predicted)) * (y != predicted)

    def hessian(self, y: Array, predicted: Array) -> Array:
        """The loss has none, and its expectation has the density of y at the quantile.

        That is taken as for normal errors of their median size, and as lower for larger errors.
        """
        sizes = np.abs(y - predicted)
        typical = np.median(sizes) or sizes.mean() or 1.0
        density = stats.norm.pdf(special.ndtri(self.level))
        return density * (1 + abs(special.ndtri(self.level))) / (sizes + typical)


@dataclass(frozen=True, eq=False)
class Pinballs(Loss):
    """Their sum over a column for each level, which for an interval is scaled to its score."""

    levels: tuple[float, ...]
    #: The bounds that count, of shape (n_rows, n_levels).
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
    """`y` holds the positions of the classes. Of two classes only the second has derivatives."""

    name = "log loss"

    def link(self, y: Array, predicted: Array) -> Link:
        return SOFTMAX if predicted.shape[1] > 2 else LOGIT

    def __call__(self, y: Array, predicted: Array) -> Array:
        # The floor is that of scikit-learn's log_loss.
        return -np.log(np.maximum(predicted[np.arange(len(y)), y], np.finfo(float).eps))

    def gradient(self, y: Array, predicted: Array) -> Array:
        first = int(predicted.shape[1] == 2)
        return (y[:, None] == np.arange(first, predicted.shape[1])) - predicted[:, first:]

    def hessian(self, y: Array, predicted: Array) -> Array:
        p = predicted[:, int(predicted.shape[1] == 2) :]
        return np.maximum(p * (1 - p), np.abs(self.gradient(y, predicted)) / _LONGEST_STEP) + 1e-12
