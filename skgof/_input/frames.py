"""Read the columns and rows of tables from pandas with any backend, polars and Arrow.

A column comes out as a pandas Series of numbers, booleans, dates, durations, categories, text or
other objects, whichever library and dtype held it. Dates keep their time zone.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._core import Array
from .zones import common_zone, from_utc, local_times, zone_name

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
# Up to this many columns, converting a whole row is quicker than picking a dozen of its cells.
_FEW_COLUMNS = 500


def _foreign(data: object) -> nw.DataFrame[Any] | nw.Series[Any] | None:
    """Wrap a frame or series of a library other than pandas in narwhals; None for other data."""
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | tuple):
        return None
    if type(data).__module__.startswith("pyarrow"):
        import pyarrow as pa

        data = pa.chunked_array([data]) if isinstance(data, pa.Array) else data
        data = pa.table(data) if isinstance(data, pa.RecordBatch) else data
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def refuse_lazy(data: object, what: str) -> None:
    """Raise if the data are a lazy frame, such as polars' LazyFrame, that is not collected yet."""
    if hasattr(type(data), "collect_schema") and not hasattr(type(data), "shape"):
        raise ValueError(f"{what} is a lazy frame, which has no rows yet. Pass {what}.collect().")


def frame_names(X: object) -> list[Hashable] | None:
    """Return the column names of a frame of any library; None if X is not a frame."""
    for attribute in ("column_names", "columns"):  # pyarrow's `columns` are the data.
        if hasattr(type(X), attribute):
            names = getattr(X, attribute)
            return names.tolist() if isinstance(names, pd.Index) else list(names)
    return None


def is_series(data: object) -> bool:
    """Return whether the data are a single column of pandas, polars or Arrow."""
    pandas_types = pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    return isinstance(data, pandas_types) or isinstance(_foreign(data), nw.Series)


def frame_column(X: Any, i: int) -> pd.Series:
    """Return the i-th column of a frame of any library as a pandas Series."""
    if hasattr(X, "iloc"):
        # A name is looked up in half the time of a position, which counts for a single row.
        name = X.columns[i]
        by_name = isinstance(name, str) and X.columns.is_unique
        return read_column(X[name] if by_name else X.iloc[:, i])
    return read_column(X.column(i) if hasattr(X, "column_names") else X[X.columns[i]])


def single_row(table: Any) -> Sequence[object] | None:
    """Return the cells of a one-row table as Python objects, as a fast path.

    Return None for a table that is longer, very wide, or whose cells would not survive conversion.
    """
    shape = getattr(table, "shape", (0, 0))
    if shape[0] != 1 or shape[1] > _FEW_COLUMNS:
        return None
    if isinstance(table, pd.DataFrame):
        return list(table.to_numpy(object)[0])
    if isinstance(frame := _foreign(table), nw.DataFrame):
        with suppress(ValueError, OverflowError):  # Python has no object for some dates.
            return frame.rows()[0]
    # Dates in nanoseconds would become integers.
    plain = isinstance(table, np.ndarray) and table.dtype.kind not in "mM"
    return table[0].tolist() if plain else None


def read_column(values: Any) -> pd.Series:
    """Convert a series of any library, or a one-dimensional array, to a pandas Series."""
    if isinstance(values, pd.Series):
        return _of_pandas(values)
    if isinstance(wrapped := _foreign(values), nw.Series):
        return _of_foreign(wrapped)
    return _of_pandas(pd.Series(values if is_series(values) else np.asarray(values), copy=False))


def _of_pandas(column: pd.Series) -> pd.Series:
    """Convert a pandas Series with an Arrow, sparse, period or nullable dtype to a plain dtype.

    A column of objects gets the dtype of the numbers or dates that it holds.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return read_column(column.array.__arrow_array__())
    if isinstance(dtype, pd.SparseDtype):
        return read_column(np.asarray(column))
    if isinstance(dtype, pd.PeriodDtype):
        return pd.Series(column.dt.to_timestamp())
    if dtype.kind in "biuf" and not isinstance(dtype, np.dtype):
        if not column.hasnans:
            return pd.Series(column.to_numpy(column.dtype.numpy_dtype))  # type: ignore[union-attr]
        return pd.Series(column.to_numpy(object if dtype.kind == "b" else float, na_value=np.nan))
    return _of_objects(column) if dtype == np.dtype(object) else column


def _of_foreign(series: nw.Series[Any]) -> pd.Series:
    """Convert a polars or Arrow series, wrapped in narwhals, to a pandas Series."""
    dtype = series.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return from_utc(instants.to_numpy(), dtype.time_zone)
    plain = dtype.is_integer() or dtype.is_float() or dtype in (nw.Datetime, nw.Date, nw.Duration)
    if plain or (dtype == nw.Boolean and not series.null_count()):
        return read_column(series.to_numpy())
    if dtype == nw.String:
        return pd.Series(series.to_numpy(), dtype=object)
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return _of_dictionary(series.to_native().combine_chunks())
    # Arrays would lose the nulls of categories, and spread lists over a second dimension.
    column = _of_objects(pd.Series(series.to_list(), dtype=object))
    if isinstance(dtype, nw.Enum):
        return column.astype(pd.CategoricalDtype(list(dtype.categories)))
    return column.astype("category") if dtype == nw.Categorical else column


def _of_dictionary(array: Any) -> pd.Series:
    """Convert an Arrow dictionary array to a categorical Series, in the dictionary's order."""
    # A dictionary may hold nulls and repeats, which categories may not.
    try:
        codes, categories = pd.factorize(
            _of_objects(pd.Series(array.dictionary.to_pylist(), dtype=object))
        )
    except TypeError:  # Lists or dicts, such as Arrow makes of intervals.
        return pd.Series(array.to_pylist(), dtype=object)
    entries = array.indices.cast("int64").fill_null(-1).to_numpy()
    return pd.Series(pd.Categorical.from_codes(np.append(codes, -1)[entries], categories))


def _of_objects(column: pd.Series) -> pd.Series:
    """Give a column of objects the dtype of the numbers, booleans, dates or times that it holds.

    Times of day become durations since midnight. Any other column is returned as it is.
    """
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        return column
    present = column.dropna()
    kind = pd.api.types.infer_dtype(present)
    complete = len(present) == len(column)
    if complete and kind in ("integer", "boolean"):
        typed = column.infer_objects()
        if typed.dtype != "O":
            return typed
    if kind in _NUMBERS:
        return column.where(column.notna(), np.nan).astype(float)
    if kind in ("date", "datetime", "datetime64"):
        return _of_dates(column, present)
    if kind == "time":
        return pd.to_timedelta(column.map(lambda x: f"{x:%H:%M:%S.%f}", na_action="ignore"))
    return pd.to_timedelta(column) if kind == "timedelta" else column


def _of_dates(column: pd.Series, present: pd.Series) -> pd.Series:
    """Convert a column of date objects to datetime64.

    `present` holds the cells that are not missing. The result has a time zone if all of them do.
    """
    zones = [getattr(x, "tzinfo", None) for x in present]
    local = [x.replace(tzinfo=None) if zone else x for x, zone in zip(present, zones, strict=True)]
    dates = np.full(len(column), "NaT", "datetime64[us]")
    known = column.notna().to_numpy()
    dates[known] = np.array(local, dates.dtype)
    if not (zones and all(zones)):
        return pd.Series(dates)
    dates[known] -= np.array([x.utcoffset() for x in present], "timedelta64[us]")
    return from_utc(dates, common_zone(zone_name(zone) for zone in zones if zone))


def _values(column: pd.Series) -> Array:
    """Return a column as a numpy array, with zoned dates as their local clock time."""
    aware = isinstance(column.dtype, pd.DatetimeTZDtype)
    return local_times(column) if aware else column.to_numpy()


def as_array(data: object) -> Array:
    """Convert a series, a frame or an array-like to a numpy array, keeping the values' types."""
    if (names := frame_names(data)) is not None:
        columns = [_values(frame_column(data, i)) for i in range(len(names))]
        alike = len({column.dtype for column in columns}) == 1
        return np.array(columns, None if alike else object).T
    return _values(read_column(data)) if is_series(data) else np.asarray(data)


def take(data: Any, rows: Array) -> Any:
    """Select rows by position from any X that an estimator takes."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if (wrapped := _foreign(data)) is not None:
        return wrapped[rows].to_native()
    return data[rows] if hasattr(data, "shape") else [data[row] for row in rows]


def select(X: Any, names: Sequence[Hashable]) -> Any:
    """Select columns by name from a frame of any library."""
    return X[list(names)] if isinstance(X, pd.DataFrame) else X.select(list(names))


def with_column(X: Any, i: int, donors: Any, values: Array | None) -> Any:
    """Return a copy of a frame with its i-th column replaced.

    The new column is `values` or, if that is None, the same column of the frame `donors`.
    """
    frame = _foreign(X)
    if not isinstance(frame, nw.DataFrame):
        X = X.copy(deep=False)
        X.isetitem(i, donors.iloc[:, i].array if values is None else values)
        return X
    name = frame.columns[i]
    if values is None:
        return frame.with_columns(nw.from_native(donors, eager_only=True)[name]).to_native()
    return frame.with_columns(nw.new_series(name, values, backend=frame.implementation)).to_native()
