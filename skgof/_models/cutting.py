"""Cut a column of any type into slices."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cells import cell_index
from .._input.drawing import Census
from .._input.features import as_numbers
from .._input.levels import confusable
from .._results.terms import Knots, Levels, count_far
from .features import Feature, Nominal, Ordered

# A slice needs this many rows for a mean to show.
_FEWEST_IN_SLICE = 5
# At most this many levels of a category get a slice of their own, for speed.
_MOST_LEVELS = 100
# The knots of a broken line cut the rows into at most this many even parts.
_KNOTS = 12
# Further knots cut off one row in 50, and one in 300, at each end.
_TAILS = (50, 300)
# Such a knot needs this many rows beyond it.
_FEWEST_IN_TAIL = 10
# One row in this many lies beyond each of the outermost knots.
_OUTLYING = 2000
# The edges of rows with frequencies come from this many of their copies, at even steps.
_COPIES = 100_000
# A feature has one slice, or one knot, for this many rows.
_ROWS_PER_SLICE = 12
# Three slices show a bend.
_FEWEST_SLICES = 3
# Ten slices are the usual deciles.
_MOST_SLICES = 10
# Probabilities are also cut here, as confident ones would leave the middle to one slice.
_PROBABILITY_CUTS = [0.2, 0.5, 0.8]


class Source(NamedTuple):
    """A column that is to be sliced: its name, a way to read it, and what is known of it."""

    name: Hashable
    #: Its position in X, if it is a column.
    column: int | None
    read: Callable[[], pd.Series]
    #: How many rows each one stands for, if any stands for several.
    frequencies: Array | None
    #: How it was written, if it was text.
    notation: str | None = None
    #: If the rows are a sample, the column's counts in the whole table.
    census: Census | None = None
    #: The shapes of its unreadable cells, and the time zone of its dates, as in `Knots`.
    placeholders: list[str] | None = None
    zone: str | None = None


def auto_n_slices(n: int) -> int:
    """Return the default number of slices for n rows."""
    return int(np.clip(n // _ROWS_PER_SLICE, _FEWEST_SLICES, _MOST_SLICES))


def _slice_ends(ordered: Array, k: int) -> Array:
    """Return the end positions (exclusive) that cut sorted values into about k even slices.

    Ties stay together, and a value with n / k rows or more is a slice of its own. With at most k
    distinct values, each is a slice.
    """
    n = len(ordered)
    changes = ordered[1:] != ordered[:-1]
    if np.count_nonzero(changes) < k:
        return np.append(np.flatnonzero(changes) + 1, n)
    values = ordered[np.maximum(np.arange(1, k + 1) * n // k - 1, 0)]
    starts = np.searchsorted(ordered, values)
    ends = np.searchsorted(ordered, values, "right")
    return np.union1d(ends, starts[(ends - starts >= n / k) & (starts > 0)])


def _knots(ordered: Array) -> Array:
    """Choose the knots of a broken line for sorted values.

    They lie at even steps of the rows, and further out in the tails if there are enough rows there.
    """
    finite = ordered if np.isfinite(ordered[[0, -1]]).all() else ordered[np.isfinite(ordered)]
    n = len(finite)
    if not n:
        return np.zeros(1)
    # The ends leave out the most extreme values of a large sample, lest they steer a term.
    depths = [n // _OUTLYING, *(n // tail for tail in _TAILS if n // tail >= _FEWEST_IN_TAIL)]
    ends = finite[[*depths, *(-1 - depth for depth in depths)]]
    k = int(np.clip(n // _ROWS_PER_SLICE, _FEWEST_SLICES, _KNOTS))
    inner = finite[_slice_ends(finite, k)[:-1] - 1]
    return np.union1d(ends, inner.clip(ends.min(), ends.max()))


def _merge_small_slices(ends: Array, fewest: int) -> Array:
    """Return the slices' ends after merging each slice of under `fewest` rows with a neighbour.

    A small slice joins the next one, or at the upper end the previous one.
    """
    kept = [0]
    for end in ends[:-1].tolist():
        if min(end - kept[-1], ends[-1] - end) >= fewest:
            kept.append(end)
    return np.array([*kept[1:], ends[-1]])


def slice_numbers(
    source: Source, x: Array, k: int, kind: str = "f", chances: bool = False
) -> Ordered | None:
    """Cut numbers into about k slices of equal size, and one for the missing values.

    Return None if that leaves only one slice. `kind` is numpy's kind of the original column, and
    `chances` says that the numbers are probabilities.
    """
    x = np.ascontiguousarray(x)
    missing = np.isnan(x)
    present = np.sort(x)[: len(x) - np.count_nonzero(missing)]
    ordered = present
    if not len(ordered):
        return None
    n = len(x) if source.frequencies is None else int(source.frequencies.sum())
    if source.frequencies is not None:
        below = np.cumsum(source.frequencies[np.argsort(x)[: len(present)]])
        size = int(min(below[-1], _COPIES))
        ordered = present[np.searchsorted(below, (np.arange(size) + 0.5) * (below[-1] / size))]
    ends = _slice_ends(ordered, k)
    if chances:  # Confident predictions crowd the ends, and leave the middle to one slice.
        ends = np.union1d(ends, np.searchsorted(ordered, _PROBABILITY_CUTS, "right"))
    ends = _merge_small_slices(ends, min(_FEWEST_IN_SLICE, n // 4 + 1))
    # Which cells of a text cannot be read shows only once its notation is known.
    may_miss_elsewhere = source.census is not None and bool(
        source.census.n_missing or source.notation
    )
    has_missing = bool(missing.any()) or may_miss_elsewhere
    if len(ends) == 1 and not has_missing:
        return None
    starts = np.append(0, ends[:-1])
    ranges = ordered[np.column_stack([starts, (starts + ends - 1) // 2, ends - 1])]
    # With frequencies, `ordered` holds evenly spaced copies, and may lack some of the values.
    ranges[:, 0] = present[np.append(0, np.searchsorted(present, ranges[:-1, 2], "right"))]
    ranges[-1, 2] = present[-1]
    codes = cell_index(x, ranges[:-1, 2]).astype(np.uint8, copy=False)
    codes[missing] = len(ends)
    counts = np.bincount(codes, source.frequencies, len(ends) + has_missing).astype(np.int64)
    knots = _knots(ordered)
    axis = Knots(
        name=source.name,
        column=source.column,
        missing=has_missing,
        unfamiliar_share=(count_far(ordered, knots) / len(ordered)),
        knots=knots,
        kind=kind,
        notation=source.notation,
        placeholders=source.placeholders,
        zone=source.zone if kind == "M" else None,
        has_thousands=source.notation == "," and not (present % 1).any(),
    )
    bounded = ordered.clip(*axis.knots[[0, -1]])
    means = np.add.reduceat(bounded / len(ordered), starts) * (len(ordered) / (ends - starts))
    n_values = int(np.count_nonzero(present[1:] != present[:-1])) + 1
    return Ordered(axis, codes, counts, source.read, n_values, ranges, means, chances)


def _slice_levels(source: Source, column: pd.Series) -> Nominal | None:
    """Slice a categorical column: a slice for each common level, then rare and missing values.

    Return None if that leaves only one slice, or if the values cannot be hashed.
    """
    try:
        codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    except TypeError:  # Lists or dicts.
        return None
    sizes = np.bincount(codes + 1, source.frequencies, len(levels) + 1)[1:]
    common = np.flatnonzero(sizes >= _FEWEST_IN_SLICE)
    # Ties go by name, so that neither the order of the rows nor that of the categories matters.
    common = common[np.argsort([str(level) for level in levels[common]], kind="stable").astype(int)]
    common = common[np.sort(np.argsort(-sizes[common], kind="stable")[:_MOST_LEVELS])]
    if isinstance(column.dtype, pd.CategoricalDtype):
        common = np.sort(common)
    places = np.append(np.full(len(levels), len(common)), len(common) + 1)
    places[common] = np.arange(len(common))
    counts = np.bincount(places[codes], source.frequencies, len(common) + 2).astype(np.int64)
    if np.count_nonzero(counts) < 2:
        return None
    listed = levels[common].tolist()
    rare = np.delete(np.arange(len(levels)), common)
    # A fresh row is like one that was left out, without which its level might not be listed.
    is_unfamiliar = sizes <= max(_FEWEST_IN_SLICE, sizes[rare].max(initial=0) + 1)
    axis = Levels(
        name=source.name,
        column=source.column,
        missing=bool(counts[-1]),
        unfamiliar_share=float(sizes[is_unfamiliar].sum() / counts.sum()),
        levels=listed,
        other=bool(counts[-2]),
        known=listed + confusable(listed, levels[rare].tolist()),
    )
    places = (np.cumsum(counts > 0) - 1)[places].astype(np.uint8)
    return Nominal(axis, places[codes], counts[counts > 0], source.read, len(levels))


def _slice_census(source: Source, census: Census, column: pd.Series) -> Feature | None:
    """Slice a sample's column by the levels of the whole table, some of which it may lack."""
    levels = pd.Series([*census.levels, None], dtype=object)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = levels.astype(column.dtype)
    counts = np.array([*census.levels.values(), census.n_missing])
    feature = _slice_levels(source._replace(frequencies=counts), levels)
    return None if feature is None else feature.in_rows(source.read)


def _lacking_numbers(census: Census, x: Array) -> Array:
    """Return the values to add to a sample x, so that the table's common numbers get slices.

    Each number in the census is repeated until x would hold it as often as a slice needs, or as the
    table does if that is less.
    """
    values = [value for value in census.levels if isinstance(value, int | float)]
    needed = [min(census.levels[value], _FEWEST_IN_SLICE) for value in values]
    held = pd.Series(x).value_counts().reindex(values, fill_value=0).to_numpy() if values else 0
    return np.repeat(np.array(values, float), np.maximum(np.array(needed, int) - held, 0))


def slice_column(source: Source, k: int) -> Feature | None:
    """Slice a column of any type: numbers and dates into about k slices, others by their levels.

    Return None for a column without useful slices, such as a constant or an identifier.
    """
    column = source.read()
    if (numbers := as_numbers(column)) is None:
        if source.census is not None and source.census.levels:
            return _slice_census(source, source.census, column)
        return _slice_levels(source, column)
    x, kind = numbers
    if source.census is None:
        return slice_numbers(source, x, k, kind)
    lacking = _lacking_numbers(source.census, x)
    if not len(lacking):
        return slice_numbers(source, x, k, kind)
    feature = slice_numbers(source, np.append(x, lacking), k, kind)
    return None if feature is None else feature.in_rows(source.read)
