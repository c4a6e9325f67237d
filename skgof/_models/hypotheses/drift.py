"""The quantiles of a forecast's errors, allowing for their drift from period to period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core import Array

# The last period needs so many rows to have a 5% and a 95% point.
_FEWEST_LATEST = 19
# This share of the errors on each side counts as the next one, lest an outlier pass for a drift.
_OUTLYING = 0.005
# Growth is judged on so many periods, as the first folds' models err for lack of rows. The level
# must have grown by this factor, or the slope of the errors' sizes in it is noise.
_LATEST_PERIODS, _GROWTH = 4, 1.2
# From this slope on the log scale, errors are nearer to proportional than to constant.
_PROPORTIONAL = 0.5


def quantiles(x: Array, frequencies: Array, levels: Array) -> Array:
    """Give quantiles of values with these counts, with the k-th of n at the level k / (n + 1)."""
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
        """Mark the counted rows of the last period, if they are enough to show its spread."""
        rows = (self.periods == self.periods.max()) & (frequencies > 0)
        return rows if frequencies[rows].sum() >= _FEWEST_LATEST else None

    def grows_with_level(self, y: Array, centre: Array) -> bool:
        """Whether a positive series has grown, and its errors from period to period with it."""
        by_period = pd.DataFrame({"level": centre, "size": np.abs(y - centre)}).groupby(
            self.periods
        )
        levels, sizes = by_period.median().to_numpy()[-_LATEST_PERIODS:].T
        if min(centre.min(), sizes.min()) <= 0 or levels[-1] < _GROWTH * levels.min():
            return False
        return bool(np.polyfit(np.log(levels), np.log(sizes), 1)[0] > _PROPORTIONAL)

    def _levels(self, x: Array, frequencies: Array) -> Array:
        """Give each row its period's mean error, less what chance would explain."""
        x = x.clip(*np.quantile(x[frequencies > 0], [_OUTLYING, 1 - _OUTLYING]))
        overall = np.average(x, weights=frequencies)
        sizes = np.maximum(np.bincount(self.periods, frequencies), 1)
        means = np.bincount(self.periods, frequencies * x) / sizes - (
            0 if self.is_centred else overall
        )
        chance = np.average((x - overall) ** 2, weights=frequencies) / sizes
        return (np.sign(means) * np.sqrt(np.maximum(means**2 - chance, 0)))[self.periods]

    def quantiles(self, x: Array, frequencies: Array, levels: Array) -> Array:
        """Give quantiles for the next period, which may be off in either direction.

        Each is the outermost of four: of all the rows and of the last period's, with the errors as
        they are and with each period's level reversed.
        """
        errors = (x, x - 2 * self._levels(x, frequencies))
        parts = [rows for rows in (frequencies > 0, self.latest(frequencies)) if rows is not None]
        tables = [
            quantiles(each[rows], frequencies[rows], levels) for each in errors for rows in parts
        ]
        return np.where(levels < 0.5, np.min(tables, 0), np.max(tables, 0))
