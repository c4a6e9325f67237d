"""Read the features of any X that a model takes, one column at a time and in its own type."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core import Array
from .conversion import is_sparse
from .frames import frame_column, frame_names, is_series, read_column, refuse_lazy
from .notation import TextReading, is_text, read_text
from .params import is_integer
from .zones import local_times, zone_name, zone_of

# Of a wider sparse matrix only the fullest columns are read: each becomes a dense one.
_MOST_SPARSE = 200
_TIME_TYPES = {"M": "datetime64[us]", "m": "timedelta64[us]"}


@dataclass(frozen=True)
class Columns:
    """A table whose columns are converted only when they are asked for."""

    #: An array, a sparse matrix in column order, or a frame of any library.
    table: Any
    names: list[Hashable]
    chosen: list[int]
    #: Whether the user named the chosen columns.
    stated: bool = False
    notes: tuple[str, ...] = ()
    #: A cache of the object columns, which are slow to convert, each with how its text was parsed.
    _converted: dict[int, tuple[pd.Series, TextReading | None]] = field(default_factory=dict)

    def column(self, i: int, rows: Array | None = None) -> pd.Series:
        """Return column i, or some rows of it, with numbers and dates parsed out of text."""
        column = self._read(i)[0]
        return column if rows is None else column.iloc[rows]

    def reading(self, i: int) -> TextReading | None:
        """Return how the text of column i was parsed; None if it is no text, or holds words."""
        return self._read(i)[1]

    def zone(self, i: int) -> str | None:
        """Return the time zone of a column of dates; None if only some of its cells have one."""
        column, reading = self._read(i)
        return reading.zone if reading else zone_of(column)

    def _read(self, i: int) -> tuple[pd.Series, TextReading | None]:
        """Return column i with its text parsed, and how it was parsed; cached for objects."""
        if i in self._converted:
            return self._converted[i]
        column = self.as_given(i)
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            # A zone without a name cannot be stored, and gives way to one that can.
            return column.dt.tz_convert(zone_name(column.dtype.tz)), None
        if column.dtype.kind != "O":
            return column, None
        reading = read_text(column) if is_text(column) else None
        return self._converted.setdefault(i, (reading.column if reading else column, reading))

    def as_given(self, i: int) -> pd.Series:
        """Return column i as a pandas Series, without parsing its text."""
        if is_sparse(self.table):
            return pd.Series(self.table[:, [i]].toarray().ravel())
        in_array = isinstance(self.table, np.ndarray)
        return read_column(self.table[:, i]) if in_array else frame_column(self.table, i)


def as_numbers(column: pd.Series) -> tuple[Array, str] | None:
    """Return a column of numbers, dates or durations as floats, with its kind; else None.

    The kind is "f" for numbers, "M" for dates and "m" for durations. The last two are in seconds.
    """
    kind = column.dtype.kind
    if kind in "iuf":
        if isinstance(column.dtype, np.dtype):
            return np.asarray(column.values, float), "f"
        return column.to_numpy(float, na_value=np.nan), "f"
    if kind not in "mM":
        return None
    aware = isinstance(column.dtype, pd.DatetimeTZDtype)
    return to_seconds(local_times(column) if aware else column.to_numpy()), kind


def to_seconds(times: Array) -> Array:
    """Convert numpy's dates or durations of any resolution to seconds, with NaN for NaT."""
    ticks = times.astype(_TIME_TYPES[times.dtype.kind])
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / 1e6)


def from_seconds(seconds: Array, kind: str) -> Array:
    """Convert seconds to numpy's dates (`kind` "M") or durations ("m"), with NaT for NaN."""
    ticks = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64).astype(_TIME_TYPES[kind])
    ticks[np.isnan(seconds)] = "NaT"
    return ticks


def n_rows(X: Any) -> int:
    """Return the number of rows in any X that a model takes."""
    refuse_lazy(X, "X")
    X = pd.DataFrame(X) if type(X) is dict else X
    if hasattr(X, "shape"):
        return int(X.shape[0])
    return len(X if hasattr(X, "__len__") else np.asarray(X))


def _is_document(value: object) -> bool:
    """Return whether a value is a record or free text: a dict, list, bytes or text with a space."""
    return isinstance(value, dict | list | bytes) or (isinstance(value, str) and " " in value)


def table_of(X: Any, known_table: bool = False) -> tuple[Any, list[Hashable]]:
    """Return X as a table, and its column names; (None, []) for documents, records or images.

    With `known_table`, a fit has already taken X for a table, so one-dimensional text is a column
    and never a list of documents.
    """
    if X is None:
        return None, []
    refuse_lazy(X, "X")
    if (names := frame_names(X)) is not None:
        return X, names
    if is_sparse(X):
        return X.tocsc(), list(range(X.shape[1]))
    if isinstance(X, dict):
        return pd.DataFrame(X), list(X)
    # Objects keep a list's numbers from becoming strings, and its documents from being padded.
    column = read_column(X) if is_series(X) else X
    array = np.asarray(column, object if isinstance(X, list | tuple) else None)
    if array.ndim == 2:
        return array, list(range(array.shape[1]))
    if array.ndim != 1 or (not known_table and 2 * sum(map(_is_document, array)) > len(array)):
        return None, []
    name = getattr(X, "name", None) or 0
    return pd.DataFrame({name: column if is_series(X) else array}), [name]


def _position(feature: object, names: list[Hashable]) -> int:
    """Return the position of a feature that is given by name or position; raise if X lacks it."""
    if isinstance(feature, Hashable) and feature in names:
        return names.index(feature)
    if is_integer(feature) and 0 <= feature < len(names):
        return feature
    shown = [*names[:10], "..."] if len(names) > 10 else names
    raise ValueError(
        f"features has {feature!r}, which is no column of X; its columns are {shown}. A column "
        "that the model must not see stays in X, and the model drops it with a ColumnTransformer."
    )


def read_features(X: object, features: Iterable[Hashable] | None) -> Columns:
    """Choose the columns of X to slice by: the given `features`, or by default all of them.

    Of a wide sparse matrix, the default is only the fullest columns.
    """
    table, names = table_of(X)
    notes: tuple[str, ...] = ()
    if features is not None:
        wanted = [features] if isinstance(features, str) or is_integer(features) else features
        if not isinstance(wanted, Iterable):
            raise ValueError(f"features must be a list of columns of X; got {features!r}.")
        chosen = list(dict.fromkeys(_position(feature, names) for feature in wanted))
    elif table is not None and is_sparse(table) and len(names) > _MOST_SPARSE:
        chosen = sorted(np.argsort(-np.diff(table.indptr), kind="stable")[:_MOST_SPARSE].tolist())
        notes = (
            f"Only the {_MOST_SPARSE} fullest of the {len(names):,} sparse columns are sliced; "
            "name others in `features`.",
        )
    else:
        chosen = list(range(len(names)))
    if X is not None and table is None:
        notes = ("X is no table, so only the prediction is sliced.",)
    for name, count in Counter(names[i] for i in chosen).items():
        if count > 1:
            raise ValueError(f"X has {count} columns named {name!r}. Give each a name of its own.")
    return Columns(table, names, chosen, features is not None, notes)
