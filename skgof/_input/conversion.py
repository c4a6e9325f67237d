"""Convert any table or column to float64, or raise an error that names the offending value."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Hashable
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._core import Array
from .frames import frame_column, frame_names, is_series, read_column, refuse_lazy
from .rows import Phrased, label
from .types import Data

_INTERVALS = (
    "Intervals that all rows share are a table for RaoRobsonTest().fit_counts. Overlapping ones "
    "cannot be tested, as no cell then has a known count."
)
#: Takes a column of objects, its position and its name. Returns the column with its text as floats.
ReadText: TypeAlias = Callable[[Array, int, Hashable], Array]


class NotNumericError(ValueError, TypeError):
    """The input holds a value that is not a number.

    It is also a TypeError, as scikit-learn's conventions ask.
    """


def is_sparse(X: object) -> bool:
    """Return whether X is a scipy sparse matrix or array."""
    return sparse.issparse(X)


def column_names(X: Data, n_columns: int) -> list[Hashable]:
    """Return the names of X's columns, or their positions if they have no names.

    A single unnamed column is called None.
    """
    if (names := frame_names(X)) is not None and len(getattr(X, "shape", (0, 0))) > 1:
        return names
    if isinstance(X, Phrased):
        return list(X.phrases)
    if n_columns == 1:
        name = getattr(X, "name", None) if hasattr(X, "dtype") and hasattr(X, "to_frame") else None
        return [name if isinstance(name, str) and name else None]
    return list(range(n_columns))


def as_floats(X: Any, what: str = "X", text: ReadText | None = None) -> Array:
    """Convert user input to a float64 array of one or two dimensions, with NaN where missing.

    The result is a view if possible. `what` names the input in error messages. `text` parses
    columns of text; without it, text must hold plain numbers.
    """
    if isinstance(X, stats.CensoredData):
        raise NotNumericError(
            f"{what} is scipy's CensoredData. Pass the arrays that it was made from: "
            "RaoRobsonTest().fit_censored(x, event=~censored) for CensoredData.right_censored(x, "
            f"censored), and the same with side='left' for left_censored. {_INTERVALS}"
        )
    refuse_lazy(X, what)
    if is_sparse(X):
        _refuse_sparse(X.tocoo(), what)
    if (names := frame_names(X)) is not None:
        if isinstance(X, pd.DataFrame) and all(_is_numeric_dtype(dtype) for dtype in X.dtypes):
            return X.to_numpy(float)
        columns = [
            _column_as_floats(frame_column(X, i), name, what, text, i)
            for i, name in enumerate(names)
        ]
        return np.stack(columns).T if columns else np.empty((len(X), 0))
    if is_series(X):
        return _column_as_floats(read_column(X), column_names(X, 1)[0], what, text)

    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            f"The rows of {what} differ in length; pass a rectangular table."
        ) from error
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{what} must be a sequence of numbers or a table of them, but this "
            f"{type(X).__name__} has {array.ndim} dimensions. Pass an array or a DataFrame."
        )
    if np.ma.is_masked(X):
        array = np.where(
            X.mask, np.nan, array if _is_numeric_dtype(array.dtype) else array.astype(object)
        )
    if _is_numeric_dtype(array.dtype) or not array.size:
        return array.astype(float, copy=False)
    if array.ndim == 1:
        return _column_as_floats(array, None, what, text)
    return np.stack(
        [_column_as_floats(values, i, what, text, i) for i, values in enumerate(array.T)]
    ).T


def _is_numeric_dtype(dtype: object) -> bool:
    """Return whether a dtype is one of numpy's boolean, integer or float types."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _refuse_sparse(X: sparse.coo_array, what: str) -> None:
    """Raise the error for sparse input, whose implicit zeros are no continuous sample."""
    first = f" (it stores {X.data[0]:g} in column {X.col[0]})" if X.nnz else ""
    raise NotNumericError(
        f"{what} is a sparse matrix{first}, and its implicit zeros are no continuous sample. If "
        f"they are real values, pass {what}.toarray()."
    )


def _column_as_floats(
    series: pd.Series | Array, name: Hashable, what: str, text: ReadText | None, position: int = 0
) -> Array:
    """Convert one column to floats, with NaN where missing; raise if a value is no real number."""
    values = np.asarray(series)
    place = f"{label(name)} of {what}"
    if len(values) and isinstance(values[0], list):
        raise NotNumericError(
            f"Each value in {place} is an array of {len(values[0])}. Spread it over columns of "
            "its own, or pass the column's to_numpy() as the table."
        )
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if _is_numeric_dtype(values.dtype) and not categorical:
        return values.astype(float, copy=False)
    if not len(values):
        return np.empty(0)
    if categorical:
        raise NotNumericError(
            f"The values in {place}, such as {values.tolist()[0]!r}, are categories. Drop the "
            "column, convert it with astype(float), or pass the counts of intervals to "
            "RaoRobsonTest().fit_counts."
        )
    if values.dtype.kind == "c":
        raise NotNumericError(
            f"Complex data not supported: {place} holds {values[0]}. Test its real and imaginary "
            "parts as two columns."
        )
    if values.dtype.kind in "mM":
        refuse_value(values[0], place)
    values = np.where(pd.isna(values), np.nan, values.astype(object))
    if text is not None:
        values = text(values, position, name)
    floats = np.empty(len(values))
    for i, value in enumerate(values):
        try:
            if isinstance(value, np.datetime64 | np.timedelta64 | np.complexfloating):
                raise TypeError("not a real number")
            floats[i] = np.nan if value is np.ma.masked else float(value)
        except (TypeError, ValueError) as error:
            refuse_value(value, place, f" ({error})" if isinstance(error, TypeError) else "")
    return floats


def is_censored(text: str) -> bool:
    """Return whether a cell of text gives only a limit, as "<0.5" and "65+" do."""
    text = text.strip()
    return text.startswith(tuple("<>≤≥")) or (text.endswith("+") and text[:1].isdigit())


def refuse_value(value: object, place: str, detail: str = "") -> NoReturn:
    """Raise the error for a value that is no number, with the remedy for its kind."""
    if isinstance(
        value, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    ):
        raise NotNumericError(
            f"The values in {place}, such as {value}, are dates or durations. Drop the column, or "
            "convert it to a number of days or seconds."
        )
    if isinstance(value, str) and is_censored(value):
        side = "left" if value.strip()[0] in "<≤" else "right"
        raise NotNumericError(
            f"The value {value!r} in {place} is censored, and not missing: to drop it would bias "
            f"the test. Replace it by its limit, and call RaoRobsonTest().fit_censored(x, "
            f"event=seen, side={side!r}) with `seen` False in those rows."
        )
    if isinstance(value, pd.Interval):
        raise NotNumericError(
            f"The values in {place}, such as {value}, are intervals. {_INTERVALS}"
        )
    raise NotNumericError(
        f"The value {value!r} in {place} is not a number{detail}. Drop the column, or clean it: "
        "write decimals with a point, and missing values as NaN."
    )
