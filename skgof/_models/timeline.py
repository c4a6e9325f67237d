"""Where in time the rows of a forecast lie, and how far ahead they were predicted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core import Array
from .._input.conversion import is_sparse
from .._input.features import Columns, as_numbers

NO_DATES = (
    "With groups and time order together, each row's date is needed, and it could not be told. "
    "Give X or y an index of dates, or give X exactly one column of dates."
)
_GROUPS_ALONE = (
    f"{NO_DATES} Until then the groups count as independent, which suits periods, but not series "
    "that share their shocks."
)
_UNSORTED = (
    "The rows are taken to be in time order, but their index of dates is not. Sort them or, if "
    "they are several series, pass each row's series as `groups`."
)
_REPEATED = (
    "Most dates in the index are repeated, but the rows are taken as one series, and `horizon` "
    "counts rows. If they are several series, pass each row's series as `groups`."
)
_STAGGERED = (
    "The series do not share their time stamps, and `horizon` counts distinct stamps, so it may "
    "reach less far than you mean. Round the stamps to the series' step, as with .floor('D')."
)
# A block spans up to this many horizons, as longer blocks share less with their neighbours.
_HORIZONS_IN_BLOCK = 4
# Blocks grow beyond one horizon only while this many are left, as fewer blocks cost power.
_ENOUGH_BLOCKS = 40


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows' places in time. A *step* is a row of one series, or a date of several."""

    #: How many steps ahead the predictions were made.
    horizon: int
    #: Each row's step, counted from the first row that was passed.
    steps: Array
    #: Each row's series, if there are several that run side by side.
    series: Array | None = None
    #: The date of each step in seconds, if the steps are dates.
    calendar: Array | None = None
    #: What speaks against the order or the horizon.
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        horizon: int,
        index: pd.Index,
        columns: Columns,
        groups: Array | None,
        needs_dates: bool = False,
    ) -> Timeline:
        """Build the timeline of all the rows that were passed, from their dates and groups.

        Groups whose dates overlap are series that run side by side. Groups without dates are
        refused if `needs_dates`, and otherwise get a caution.
        """
        rows = np.arange(len(index))
        if groups is None:
            return cls(horizon, rows, cautions=_order_cautions(index))
        if (dates := dates_of(index, columns)) is None:
            if needs_dates:
                raise ValueError(NO_DATES)
            return cls(horizon, rows, cautions=(_GROUPS_ALONE,))
        calendar, steps = np.unique(dates, return_inverse=True)
        first, last = group_spans(steps, groups)
        are_periods = (first[1:] > last[:-1]).all()
        if are_periods:
            return cls(horizon, steps, None, calendar)
        return cls(horizon, steps, groups, calendar, _stamp_cautions(steps, groups))

    def in_rows(self, rows: Array | None) -> Timeline:
        """Return the timeline of the given rows, or of all the rows for None."""
        if rows is None:
            return self
        series = None if self.series is None else self.series[rows]
        return replace(self, steps=self.steps[rows], series=series)

    def in_table(self, positions: Array, calendar: Array | None) -> Timeline:
        """Renumber a sample's steps as those of the whole table that it was drawn from.

        `positions` are the rows' places in the table, and `calendar` its distinct dates, if any.
        """
        if calendar is None or self.calendar is None:
            return replace(self, steps=positions)
        steps = np.searchsorted(calendar, self.calendar)[self.steps]
        return replace(self, steps=steps, calendar=calendar)


@dataclass(frozen=True)
class TimeBlocks:
    """Consecutive steps in blocks of even length, whose sums of errors are nearly independent."""

    first: int
    n_steps: int
    count: int
    #: Errors that lie this many steps apart are uncorrelated.
    reach: int

    @classmethod
    def of(cls, first: int, n_steps: int, reach: int, least_length: float = 1) -> TimeBlocks:
        """Divide `n_steps` steps into blocks, for errors that are uncorrelated `reach` apart."""
        longest = 1 if reach == 1 else _HORIZONS_IN_BLOCK * reach
        length = max(np.clip(n_steps / _ENOUGH_BLOCKS, reach, longest), least_length)
        return cls(first, n_steps, max(int(n_steps / length), 1), reach)

    @property
    def length(self) -> float:
        """The mean number of steps in a block."""
        return self.n_steps / self.count

    @property
    def inflation(self) -> float:
        """The factor that widens a variance for the correlation between neighbouring blocks.

        It is exact for the errors of a random walk, which are sums of `reach` equal shocks.
        """
        shared = (self.reach - 1 / self.reach) / (3 * max(self.length, self.reach))
        return 1 / (1 - shared)

    def at(self, steps: Array) -> Array:
        """Give the block of each step."""
        blocks = (steps.astype(np.int64) - self.first) * self.count // self.n_steps
        return blocks.clip(0, self.count - 1)


def group_spans(steps: Array, groups: Array) -> tuple[Array, Array]:
    """Give each group's first and last step, with the groups in the order of their start."""
    spans = pd.Series(steps).groupby(groups).agg(["min", "max"]).sort_values("min")
    return spans["min"].to_numpy(), spans["max"].to_numpy()


def is_of_dates(index: pd.Index) -> bool:
    """Tell whether an index holds dates or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _order_cautions(index: pd.Index) -> tuple[str, ...]:
    """Give a caution if an index of dates is not that of one series in time order."""
    levels = map(index.get_level_values, range(index.nlevels))
    dates = [level.dropna() for level in levels if is_of_dates(level)]
    if len(dates) != 1:
        return ()
    if not dates[0].is_monotonic_increasing:
        return (_UNSORTED,)
    return (_REPEATED,) if 2 * dates[0].nunique() <= len(dates[0]) else ()


def _stamp_cautions(steps: Array, series: Array) -> tuple[str, ...]:
    """Give a caution if other series' time stamps usually lie between two of a series' own."""
    order = np.lexsort((steps, series))
    gaps = np.diff(steps[order])[np.diff(series[order]) == 0]
    return (_STAGGERED,) if len(gaps) and np.median(gaps) > 1 else ()


def _as_dates(column: pd.Series) -> Array | None:
    """Give a column of dates or periods in seconds; None for any other, or if some are missing."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)  # Local times repeat an hour in autumn.
    if column.dtype.kind != "M" or column.isna().any():
        return None
    numbers = as_numbers(column)
    return None if numbers is None else numbers[0]


def dates_of(index: pd.Index, columns: Columns) -> Array | None:
    """Give the rows' dates in seconds: from the index, or else from X's only column of dates."""
    levels = [pd.Series(index.get_level_values(i)) for i in range(index.nlevels)]
    n_columns = 0 if is_sparse(columns.table) else len(columns.names)
    for candidates in (levels, map(columns.column, range(n_columns))):
        dates = [x for x in map(_as_dates, candidates) if x is not None]
        if len(dates) == 1:
            return dates[0]
    return None
