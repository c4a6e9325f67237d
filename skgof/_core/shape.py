"""The shape of a sample against a null: the moments of its normal scores.

Under the null the scores are standard normal, whatever the family. Under a normal null they are the
standardised values, so their skewness and kurtosis are the sample's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from . import Array
from .moments import average
from .statistics import shape_moments

# An interval of scores is integrated at so many points. An open one ends this far beyond its inner
# end, where nothing is left of a normal tail.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_OPEN_WIDTH = 7.0
# The score of an impossible value: that of the smallest positive float.
_IMPOSSIBLE = 38.5
# Each half of a standard normal has this share of its fourth moment.
_HALF_KURTOSIS = 1.5
# A standard normal's 5% limit, and the mean of its squared excess over that.
_LIMIT = -special.ndtri(0.05)
_MEAN_SQUARED_EXCESS = 0.05 * (1 + _LIMIT**2) - _LIMIT * np.exp(-(_LIMIT**2) / 2) / np.sqrt(
    2 * np.pi
)
# The standard errors of a normal sample's mean, log sd, skewness and log kurtosis, times sqrt(n).
_ERRORS = np.sqrt([1, 1 / 2, 6, 24 / 9])


def normal_scores(log_below: Array, log_above: Array) -> Array:
    """The normal quantiles that have these tail probabilities."""
    size = -special.ndtri_exp(np.fmin(log_below, log_above))
    size = np.where(np.isfinite(size), size, _IMPOSSIBLE)
    return np.where(log_below < log_above, -size, size)


def _spread_out(low: Array, high: Array, counts: Array) -> tuple[Array, Array]:
    """Scores and weights that spread each count over its interval, as the null would."""
    is_exact = low == high
    points, frequencies = low[is_exact], counts[is_exact]
    low, high, counts = low[~is_exact], high[~is_exact], counts[~is_exact]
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
        """From the counts in intervals of scores; an exact value's interval has no width.

        A null that `is_fitted` to the sample sets the centre and the scale of its tails. Any other
        may be off in both, which is no matter of the tails.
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
