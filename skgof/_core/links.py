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
    """The identity link, and the base class of the others.

    A *change* is what a correction adds on the link's scale. It has a row for each prediction, and
    a column for each value that can move on its own.
    """

    name = "identity"
    #: What `scaled` gives, and what a change is added to.
    scale = "prediction"

    def scaled(self, predicted: Array) -> Array:
        """Return the predictions on the link's scale, in the shape of a change."""
        return predicted[:, None]

    def moved(self, predicted: Array, change: Array) -> Array:
        """Add `change` on the link's scale, and return the predictions in their own units."""
        return predicted + change[:, 0]


class NonNegative(Link):
    """The identity, except that no prediction is moved below zero."""

    name = "non-negative"

    def moved(self, predicted: Array, change: Array) -> Array:
        return np.maximum(predicted + change[:, 0], np.minimum(predicted, 0))


class Log(Link):
    """The log link, under which a change multiplies the prediction."""

    name = "log"
    scale = "log(prediction)"

    def scaled(self, predicted: Array) -> Array:
        return np.log(np.maximum(predicted, SMALLEST_MEAN))[:, None]

    def moved(self, predicted: Array, change: Array) -> Array:
        return predicted * np.exp(change[:, 0])


class Logit(Link):
    """The logit link, for a column of probabilities per class.

    Of two classes, a change has a column only for the second. More classes are handled too, as
    corrections that were stored before the softmax had a name call it "logit".
    """

    name = "logit"
    scale = "logit(prediction)"

    def scaled(self, predicted: Array) -> Array:
        moving = predicted[:, 1:] if predicted.shape[1] == 2 else predicted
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
    """The link for three classes or more: a change is added to each log-probability."""

    name = "softmax"


class Share(Link):
    """The logit link for one prediction between 0 and 1 in each row."""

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


def class_link(n_classes: int) -> Link:
    """Return the link for the probabilities of this many classes."""
    return SOFTMAX if n_classes > 2 else LOGIT
