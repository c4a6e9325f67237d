"""The safeguard for skewed amounts, such as insurance claims.

Most samples of such amounts lack the rare large ones, and so fall short of their true mean and
understate their variance. The safeguard sets a least variance. It must not feed on the error that
the check is to find, so it sees the predictions only after their level has been fitted to y, and
it allows for a bounded shortfall alone: in all the rows, and in those with the highest predictions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array
from .cutting import auto_n_slices

# Amounts are skewed if their mean absolute error is this share of their mean, as for a lognormal
# with a sigma of 0.8. The size benchmark chose this number and the next two.
_SKEWED_ERROR = 0.6
# Skewed amounts are weighted as by a Tweedie variance of this power.
AMOUNT_POWER = 1.5
# In that variance, no prediction is taken to be below this share of the mean prediction.
_LEAST_AMOUNT = 0.05
# Their variance is raised by this power of the factor by which their sum falls short. A power of 2
# would rescale them wholly, but finds fewer flaws; 1 rejects 8% of the most skewed true means.
_SHORTFALL_POWER = 1.5
# Fifteen lognormal claims with a sigma of 1 fall short by this factor in under 1% of the samples.
_MOST_SHORTFALL = 4.0
# Markov's inequality refutes only a mean above this multiple of the prediction, which leaves room
# for the error of a fitted model.
_MARKOV_MARGIN = 2.0
#: Markov's inequality is applied to these shares of the rows, from the lowest prediction up.
LOWEST_SHARES = (0.05, 0.1, 0.25, 1.0)


@dataclass(frozen=True, eq=False)
class MeanBound:
    """An upper bound on the mean of y, which holds if the predictions are about right."""

    #: The bound on the mean of y in each row.
    most: Array
    #: The largest prediction among each of the `LOWEST_SHARES` of the rows.
    limits: Array

    @classmethod
    def of(cls, predicted: Array, sampled: Array) -> MeanBound:
        """Compute the bound on the mean of y for each of the `predicted` values.

        The margin for negative predictions and the `limits` come from the `sampled` predictions, so
        that all the partitions of a table share them.
        """
        # A negative prediction shows that those near zero may be off by as much, as a line's are.
        error = max(-sampled.min(), 0)
        most = _MARKOV_MARGIN * (predicted + 2 * error)
        return cls(most, np.quantile(sampled, LOWEST_SHARES, method="lower"))


def _prediction_slices(predicted: Array) -> Array:
    """Return the index of each row's slice, with the predictions cut at their quantiles."""
    shares = np.linspace(0, 1, auto_n_slices(len(predicted)) + 1)[1:-1]
    return np.searchsorted(np.quantile(predicted, shares, method="lower"), predicted)


def _ceiling(predicted: Array, weights: Array, level: float) -> float:
    """Return the value at which to cap the predictions so that their weighted mean is `level`.

    It is infinite if their mean is below `level` already.
    """
    order = np.argsort(predicted)
    values = predicted[order]
    shares = weights[order] / weights.sum()
    capped_means = np.cumsum(shares * values) + values * (1 - np.cumsum(shares))
    return float(np.interp(level, np.append(0, capped_means), np.append(0, values), right=np.inf))


@dataclass(frozen=True)
class SkewedAmounts:
    """A Tweedie variance function for the predictions of skewed amounts."""

    mean_prediction: float
    power: float
    #: The variance does not grow with predictions beyond the ceiling, which y does not bear out.
    ceiling: float
    mean_capped: float
    #: The variance of an amount of unit weight whose prediction is `mean_capped`.
    dispersion: float

    @classmethod
    def of(
        cls, y: Array, predicted: Array, weights: Array, frequencies: Array | None, power: float
    ) -> SkewedAmounts | None:
        """Fit the variance function to amounts y and their predictions.

        Return None unless y is a skewed amount: never negative, and with large errors even after
        the level of the predictions has been fitted to it.
        """
        predicted = np.maximum(predicted, 0)
        mean = np.average(y, weights=weights)
        mean_prediction = np.average(predicted, weights=weights)
        if y.min() < 0 or not (mean > 0 and mean_prediction > 0):
            return None
        least_error = _SKEWED_ERROR * mean
        scaled = predicted * (mean / mean_prediction)
        if np.average(np.abs(y - scaled), weights=weights) <= least_error:
            return None
        # One factor cannot fit a level that is wrong in only some of the rows.
        slices = _prediction_slices(predicted)
        levels = np.bincount(slices, weights * y)[slices] / np.bincount(slices, weights)[slices]
        if np.average(np.abs(y - levels), weights=weights) <= least_error:
            return None
        top = slices == slices.max()
        # The top slice may hold no amount at all, but is no lower than the rest if it is right.
        most = _MOST_SHORTFALL * max(levels[top][0], mean)
        ceiling = _ceiling(predicted[top], weights[top], most)
        capped = np.minimum(predicted, ceiling)
        mean_capped = float(np.average(capped, weights=weights))
        shortfall = mean_capped / mean
        errors = y - capped / shortfall
        unit = cls(float(mean_prediction), power, ceiling, mean_capped, 1.0)
        precision = weights if frequencies is None else weights / frequencies
        pearson = np.average(precision * errors**2 / unit.variance(predicted), weights=frequencies)
        margin = np.clip(shortfall, 1, _MOST_SHORTFALL) ** _SHORTFALL_POWER
        return replace(unit, dispersion=float(margin * pearson))

    def relative(self, predicted: Array) -> Array:
        """Return the predictions as multiples of their mean, kept away from zero."""
        return np.maximum(predicted / self.mean_prediction, _LEAST_AMOUNT)

    def variance(self, predicted: Array) -> Array:
        """Return the least variance of an amount of unit weight at each prediction."""
        relative = np.minimum(predicted, self.ceiling) / self.mean_capped
        return self.dispersion * np.maximum(relative, _LEAST_AMOUNT) ** self.power
