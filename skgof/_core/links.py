"""Links: the scales on which a correction adds its terms to a prediction."""

from __future__ import annotations

import numpy as np
from scipy import special

from . import Array

#: Forests predict probabilities of zero, which no change on the log scale could move.
SMALLEST_PROBABILITY = 1e-6
#: Below this a positive mean has no logarithm.
SMALLEST_MEAN = 1e-300


class Link:
    """The identity. A change has a column for each value that can move on its own."""

    name = "identity"
    #: What `scaled` gives, and what a change is added to.
    scale = "prediction"

    def scaled(self, predicted: Array) -> Array:
        """The predictions on the link's scale, in the shape of a change."""
        return predicted[:, None]

    def moved(self, predicted: Array, change: Array) -> Array:
        return predicted + change[:, 0]


class NonNegative(Link):
    """The identity, except that no prediction is moved below zero."""

    name = "non-negative"

    def moved(self, predicted: Array, change: Array) -> Array:
        return np.maximum(predicted + change[:, 0], np.minimum(predicted, 0))


class Log(Link):
    name = "log"
    scale = "log(prediction)"

    def scaled(self, predicted: Array) -> Array:
        return np.log(np.maximum(predicted, SMALLEST_MEAN))[:, None]

    def moved(self, predicted: Array, change: Array) -> Array:
        return predicted * np.exp(change[:, 0])


class Logit(Link):
    """For a column of probabilities per class. Of two classes only the second moves."""

    name = "logit"
    scale = "logit(prediction)"

    def scaled(self, predicted: Array) -> Array:
        moving = predicted[:, int(predicted.shape[1] == 2) :]
        return special.logit(np.clip(moving, SMALLEST_PROBABILITY, 1 - SMALLEST_PROBABILITY))

    def moved(self, predicted: Array, change: Array) -> Array:
        if predicted.shape[1] == 2:
            logit = self.scaled(predicted) + change
            return special.expit(np.hstack([-logit, logit]))
        odds = np.maximum(predicted, SMALLEST_PROBABILITY)
        odds *= np.exp(change - change.max(1, keepdims=True))
        odds /= odds.sum(1, keepdims=True)
        return odds


class Softmax(Logit):
    """For three classes or more. A change is added to the log of its class's probability."""

    name = "softmax"


class Share(Link):
    """The logit of one share."""

    name = "share"
    scale = Logit.scale

    def scaled(self, predicted: Array) -> Array:
        return LOGIT.scaled(predicted[:, None])

    def moved(self, predicted: Array, change: Array) -> Array:
        return special.expit(self.scaled(predicted) + change)[:, 0]


class Sorted(Link):
    """The identity for a column of quantiles per level, which stay in order."""

    name = "sorted"

    def scaled(self, predicted: Array) -> Array:
        return np.sort(predicted, 1)

    def moved(self, predicted: Array, change: Array) -> Array:
        return np.sort(self.scaled(predicted) + change, 1)


IDENTITY = Link()
NON_NEGATIVE = NonNegative()
LOG = Log()
LOGIT = Logit()
SHARE = Share()
SOFTMAX = Softmax()
SORTED = Sorted()
#: Stored corrections name their link.
LINKS = {link.name: link for link in (IDENTITY, NON_NEGATIVE, LOG, LOGIT, SHARE, SOFTMAX, SORTED)}
