"""The safeguard for skewed amounts, such as insurance claims.

Most samples of such amounts lack the rare large ones, and so fall short of their true mean and
understate their variance. The safeguard sets a least variance. It must not feed on the error that
the check is to find, so it sees the predictions only after their level has been fitted to y, and
it allows for a bounded shortfall alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array
from .cutting import auto_n_slices

# Amounts are skewed if their mean absolute error is this share of their mean, as for a lognormal
# with a sigma of 0.8. They are then weighted as by a Tweedie variance of this power, with no
# prediction taken to be below this share of the mean. The size benchmark chose these.
_SKEWED_ERROR, AMOUNT_POWER, _LEAST_AMOUNT = 0.6, 1.5, 0.05
# Their variance is raised by this power of the factor by which their sum falls short. A power of 2
# would rescale them wholly, but finds fewer flaws; 1 rejects 8% of the most skewed true means.
_SHORTFALL_POWER = 1.5
# Fifteen lognormal claims with a sigma of 1 fall short by this factor in under 1% of the samples.
_MOST_SHORTFALL = 4.0


def _slice_means(y: Array, predicted: Array, weights: Array) -> Array:
    """The mean of y in each row's slice of the prediction, which only their order decides."""
    shares = np.linspace(0, 1, auto_n_slices(len(y)) + 1)[1:-1]
    slices = np.searchsorted(np.quantile(predicted, shares, method="lower"), predicted)
    return np.bincount(slices, weights * y)[slices] / np.bincount(slices, weights)[slices]


@dataclass(frozen=True)
class SkewedAmounts:
    """A Tweedie variance function for the predictions of skewed amounts."""

    mean_prediction: float
    power: float
    #: The variance of an amount of unit weight whose prediction is the mean one.
    dispersion: float

    @classmethod
    def of(
        cls, y: Array, predicted: Array, weights: Array, counts: Array | None, power: float
    ) -> SkewedAmounts | None:
        """Fit it to amounts and their predictions; None if y is no skewed amount."""
        predicted = np.maximum(predicted, 0)
        mean = np.average(y, weights=weights)
        mean_prediction = np.average(predicted, weights=weights)
        if y.min() < 0 or not (mean > 0 and mean_prediction > 0):
            return None
        shortfall = mean_prediction / mean
        errors = y - predicted / shortfall
        least_error = _SKEWED_ERROR * mean
        if np.average(np.abs(errors), weights=weights) <= least_error:
            return None
        # One factor cannot fit a level that is wrong in only some of the rows.
        in_slices = y - _slice_means(y, predicted, weights)
        if np.average(np.abs(in_slices), weights=weights) <= least_error:
            return None
        unit = cls(float(mean_prediction), power, 1.0)
        precision = weights if counts is None else weights / counts
        pearson = np.average(precision * errors**2 / unit.variance(predicted), weights=counts)
        margin = np.clip(shortfall, 1, _MOST_SHORTFALL) ** _SHORTFALL_POWER
        return replace(unit, dispersion=float(margin * pearson))

    def relative(self, predicted: Array) -> Array:
        """The predictions as multiples of their mean, kept away from zero."""
        return np.maximum(predicted / self.mean_prediction, _LEAST_AMOUNT)

    def variance(self, predicted: Array) -> Array:
        """The least variance of amounts of unit weight."""
        return self.dispersion * self.relative(predicted) ** self.power
