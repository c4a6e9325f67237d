"""Cut a column of any type into slices."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd

from .._core import CHUNK, Array
from .._core.counting import cell_index
from .features import MISSING, TOP, Feature, Nominal, Ordered

_FEWEST_IN_SLICE, _MOST_LEVELS = 5, 100


def auto_n_slices(n: int) -> int:
    return int(np.clip(n // 12, 3, 10))


def _ends(ordered: Array, k: int) -> Array:
    """Where the slices of sorted values end. Ties stay together; a common value stands alone."""
    n = len(ordered)
    changes = ordered[1:] != ordered[:-1]
    if np.count_nonzero(changes) < k:
        return np.append(np.flatnonzero(changes) + 1, n)
    values = ordered[np.maximum(np.arange(1, k + 1) * n // k - 1, 0)]
    starts, ends = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
    return np.union1d(ends, starts[(ends - starts >= n / k) & (starts > 0)])


def _scaled(x: Array, low: float, high: float) -> Array:
    """Two bytes for each value; zero for a missing one."""
    return ((np.fmin(np.fmax(x, low), high) - low) / ((high - low) or 1) * TOP).astype(np.uint16)


def _merged(ends: Array, fewest: int) -> Array:
    """A slice with too few rows joins the next, or the last but one."""
    kept = [0]
    for end in ends[:-1].tolist():
        if min(end - kept[-1], ends[-1] - end) >= fewest:
            kept.append(end)
    return np.array([*kept[1:], ends[-1]])


def slice_numbers(
    name: Hashable,
    x: Array,
    k: int,
    restore: Callable[[float], object] | None = None,
    chances: bool = False,
) -> Ordered | None:
    """None if nearly all the values are alike."""
    x = np.ascontiguousarray(x)
    missing = np.isnan(x)
    ordered = np.sort(x)[: len(x) - np.count_nonzero(missing)]
    if not len(ordered):
        return None
    ends = _ends(ordered, k)
    if chances:  # Confident predictions crowd the ends, and leave the middle to one slice.
        ends = np.union1d(ends, np.searchsorted(ordered, [0.2, 0.5, 0.8], "right"))
    ends = _merged(ends, min(_FEWEST_IN_SLICE, len(x) // 4 + 1))
    if ends[0] == len(x):
        return None
    starts = np.append(0, ends[:-1])
    ranges = ordered[np.column_stack([starts, (starts + ends - 1) // 2, ends - 1])]
    codes, counts = cell_index(x, ranges[:-1, 2]).astype(np.uint8, copy=False), ends - starts

    finite = ordered if np.isfinite(ordered[[0, -1]]).all() else ordered[np.isfinite(ordered)]
    low, high = finite[[len(finite) // 2000, -1 - len(finite) // 2000]] if len(finite) else (0, 0)
    # The outer slices are the widest, and get further knots as far as they have rows for them.
    outer = [
        i
        for depth in (len(ordered) // 50, len(ordered) // 300)
        if depth >= 10
        for i in (depth, -depth)
    ]
    knots = np.unique(_scaled(np.array([low, high, *ranges[:-1, 2], *ordered[outer]]), low, high))
    scaled = np.concatenate([_scaled(x[i : i + CHUNK], low, high) for i in range(0, len(x), CHUNK)])
    if len(ordered) < len(x):
        codes[missing] = len(ends)
        counts = np.append(counts, len(x) - len(ordered))
    return Ordered(name, codes, counts, ranges, scaled, knots, restore, chances)


def _slice_levels(name: Hashable, column: pd.Series) -> Nominal | None:
    try:
        codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    except TypeError:  # Lists or dicts.
        return None
    sizes = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
    common = np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]
    common = np.sort(common[sizes[common] >= _FEWEST_IN_SLICE])
    if not isinstance(column.dtype, pd.CategoricalDtype):
        common = common[np.argsort([str(levels[i]) for i in common], kind="stable").astype(int)]
    places = np.append(np.full(len(levels), len(common)), len(common) + 1)
    places[common] = np.arange(len(common))
    counts = np.bincount(places[codes], minlength=len(common) + 2)
    if np.count_nonzero(counts) < 2:
        return None
    others = [words for words, n in zip(("is rare", MISSING), counts[-2:], strict=True) if n]
    places = (np.cumsum(counts > 0) - 1)[places].astype(np.uint8)
    return Nominal(name, places[codes], counts[counts > 0], levels[common].tolist(), others)


def _moment(origin: pd.Timestamp | pd.Timedelta, seconds: float) -> object:
    return origin + pd.Timedelta(round(seconds, 6), "s")


def slice_column(name: Hashable, column: pd.Series, k: int) -> Feature | None:
    """None for a column that tells no rows apart, or every row: constants and identifiers."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "iuf":
        return slice_numbers(name, column.to_numpy(float, na_value=np.nan), k)
    if column.dtype.kind in "mM" and column.notna().any():
        if column.dtype.kind == "M":
            column = column.astype("datetime64[us]") if column.dt.tz is None else column
            column = column.dt.tz_localize(None)
        origin = column.min()
        seconds = ((column - origin) / pd.Timedelta(1, "s")).to_numpy(float, na_value=np.nan)
        return slice_numbers(name, seconds, k, partial(_moment, origin))
    return _slice_levels(name, column)
