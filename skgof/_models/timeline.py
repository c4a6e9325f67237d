"""Where in time the rows of a forecast lie, and how far ahead they were predicted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core import Array
from .._input.features import Columns, as_numbers

NO_DATES = (
    "With groups and time order together, each row's date is needed, and it could not be told. "
    "Give X or y an index of dates, or give X exactly one column of dates."
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows' places in time. A *step* is a row of one series, or a date of several."""

    #: How many steps ahead the predictions were made.
    horizon: int
    #: Each row's step, counted from the first row that was passed.
    steps: Array
    #: Each row's series, if there are several that run side by side.
    series: Array | None = None

    @classmethod
    def of(cls, horizon: int, index: pd.Index, columns: Columns, groups: Array | None) -> Timeline:
        """Place all the rows that were passed. Groups with dates are series."""
        dates = None if groups is None else dates_of(index, columns)
        if dates is None:
            return cls(horizon, np.arange(len(index)))
        return cls(horizon, np.unique(dates, return_inverse=True)[1], groups)

    def in_rows(self, rows: Array | None) -> Timeline:
        """Keep these rows, or all for None."""
        if rows is None:
            return self
        series = None if self.series is None else self.series[rows]
        return replace(self, steps=self.steps[rows], series=series)


def dates_of(index: pd.Index, columns: Columns) -> Array | None:
    """Give the rows' dates in seconds: from the index, or else from X's only column of dates."""
    levels = [pd.Series(index.get_level_values(i)) for i in range(index.nlevels)]
    for candidates in (levels, map(columns.column, range(len(columns.names)))):
        read = (as_numbers(column) for column in candidates)
        dates = [x for x, kind in filter(None, read) if kind == "M" and not np.isnan(x).any()]
        if len(dates) == 1:
            return dates[0]
    return None
