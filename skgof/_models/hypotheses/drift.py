"""The quantiles of a forecast's errors, allowing for their drift from period to period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core import Array

# The last period needs this many rows to have a 5% and a 95% point.
_FEWEST_LATEST = 19
# This share of the errors on each side is clipped, so that an outlier does not pass for a drift.
_OUTLYING = 0.005
# Growth is judged on this many of the last periods, as the first folds' models lack rows.
_LATEST_PERIODS = 4
# The level must have grown by this factor, or the slope of the errors' sizes in it is noise.
_GROWTH = 1.2
# From this slope on the log scale, errors are nearer to proportional than to constant.
_PROPORTIONAL = 0.5


def quantiles(x: Array, frequencies: Array, levels: Array) -> Array:
    """Return quantiles of x with frequency weights, interpolating the k-th of n at k / (n + 1)."""
    order = np.argsort(x)
    last = np.cumsum(frequencies[order])
    ranks = np.column_stack([last - frequencies[order] + 1, last]).ravel()
    return np.interp(levels * (frequencies.sum() + 1), ranks, np.repeat(x[order], 2))


@dataclass(frozen=True, eq=False)
class Drift:
    """The periods of some rows, in each of which the errors may have a level of their own."""

    #: Each row's period, numbered in time order.
    periods: Array
    #: Whether right predictions have errors with a mean of zero. Those of a quantile do not.
    is_centred: bool

    def latest(self, frequencies: Array) -> Array | None:
        """Mark the last period's rows of positive frequency; None if too few to show a spread."""
        rows = (self.periods == self.periods.max()) & (frequencies > 0)
        return rows if frequencies[rows].sum() >= _FEWEST_LATEST else None

    def grows_with_level(self, y: Array, centre: Array) -> bool:
        """Return whether a positive series has grown over the periods, and its errors with it."""
        table = pd.DataFrame({"level": centre, "size": np.abs(y - centre)})
        levels, sizes = table.groupby(self.periods).median().to_numpy()[-_LATEST_PERIODS:].T
        if min(centre.min(), sizes.min()) <= 0 or levels[-1] < _GROWTH * levels.min():
            return False
        return bool(np.polyfit(np.log(levels), np.log(sizes), 1)[0] > _PROPORTIONAL)

    def _period_biases(self, x: Array, frequencies: Array) -> Array:
        """Return for each row the mean of the errors x in its period, shrunk by what is chance.

        Unless the errors should be centred, the means are taken about that of all the rows.
        """
        x = x.clip(*np.quantile(x[frequencies > 0], [_OUTLYING, 1 - _OUTLYING]))
        overall = np.average(x, weights=frequencies)
        sizes = np.maximum(np.bincount(self.periods, frequencies), 1)
        means = np.bincount(self.periods, frequencies * x) / sizes
        if not self.is_centred:
            means -= overall
        chance = np.average((x - overall) ** 2, weights=frequencies) / sizes
        return (np.sign(means) * np.sqrt(np.maximum(means**2 - chance, 0)))[self.periods]

    def quantiles(self, x: Array, frequencies: Array, levels: Array) -> Array:
        """Return quantiles of the errors x for the next period, which may be biased either way.

        Each is the outermost of four: of all the rows and of the last period's, with the errors as
        they are and with each period's bias reversed.
        """
        errors = (x, x - 2 * self._period_biases(x, frequencies))
        parts = [rows for rows in (frequencies > 0, self.latest(frequencies)) if rows is not None]
        tables = [
            quantiles(each[rows], frequencies[rows], levels) for each in errors for rows in parts
        ]
        return np.where(levels < 0.5, np.min(tables, 0), np.max(tables, 0))
