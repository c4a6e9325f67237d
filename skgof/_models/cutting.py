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

# A slice needs so many rows for a mean to show, and a category has at most so many, for speed.
_FEWEST_IN_SLICE, _MOST_LEVELS = 5, 100
# A broken line has at most so many knots at even steps of the rows.
_KNOTS = 12
# Further knots cut off one row in so many at each end, if that leaves enough of them.
_TAILS, _FEWEST_IN_TAIL, _OUTLYING = (50, 300), 10, 2000
# The edges of rows with frequencies come from this many of their copies, at even steps.
_COPIES = 100_000
# A feature has a slice or a knot for every so many rows. Three slices show a bend, and ten are the
# usual deciles.
_ROWS_PER_SLICE, _FEWEST_SLICES, _MOST_SLICES = 12, 3, 10
# Probabilities are also cut here, as confident ones would leave the middle to one slice.
_PROBABILITY_CUTS = [0.2, 0.5, 0.8]


class Source(NamedTuple):
    """Where a feature comes from."""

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
    #: As in `Knots`.
    placeholders: list[str] | None = None
    zone: str | None = None


def auto_n_slices(n: int) -> int:
    return int(np.clip(n // _ROWS_PER_SLICE, _FEWEST_SLICES, _MOST_SLICES))


def _ends(ordered: Array, k: int) -> Array:
    """Where the slices of sorted values end. Ties stay together; a common value stands alone."""
    n = len(ordered)
    changes = ordered[1:] != ordered[:-1]
    if np.count_nonzero(changes) < k:
        return np.append(np.flatnonzero(changes) + 1, n)
    values = ordered[np.maximum(np.arange(1, k + 1) * n // k - 1, 0)]
    starts, ends = np.searchsorted(ordered, values), np.searchsorted(ordered, values, "right")
    return np.union1d(ends, starts[(ends - starts >= n / k) & (starts > 0)])


def _knots(ordered: Array) -> Array:
    """At even steps of the rows, and further out in the tails as far as there are rows for them."""
    finite = ordered if np.isfinite(ordered[[0, -1]]).all() else ordered[np.isfinite(ordered)]
    n = len(finite)
    if not n:
        return np.zeros(1)
    # The ends leave out the most extreme values of a large sample, lest they steer a term.
    depths = [n // _OUTLYING, *(n // tail for tail in _TAILS if n // tail >= _FEWEST_IN_TAIL)]
    ends = finite[[*depths, *(-1 - depth for depth in depths)]]
    inner = finite[
        _ends(finite, int(np.clip(n // _ROWS_PER_SLICE, _FEWEST_SLICES, _KNOTS)))[:-1] - 1
    ]
    return np.union1d(ends, inner.clip(ends.min(), ends.max()))


def _merged(ends: Array, fewest: int) -> Array:
    """A slice with too few rows joins the next, or the last but one."""
    kept = [0]
    for end in ends[:-1].tolist():
        if min(end - kept[-1], ends[-1] - end) >= fewest:
            kept.append(end)
    return np.array([*kept[1:], ends[-1]])


def slice_numbers(
    source: Source, x: Array, k: int, kind: str = "f", chances: bool = False
) -> Ordered | None:
    """None if nearly all the values are alike."""
    x = np.ascontiguousarray(x)
    missing = np.isnan(x)
    every = ordered = np.sort(x)[: len(x) - np.count_nonzero(missing)]
    if not len(ordered):
        return None
    n = len(x) if source.frequencies is None else int(source.frequencies.sum())
    if source.frequencies is not None:
        below = np.cumsum(source.frequencies[np.argsort(x)[: len(every)]])
        size = int(min(below[-1], _COPIES))
        ordered = every[np.searchsorted(below, (np.arange(size) + 0.5) * (below[-1] / size))]
    ends = _ends(ordered, k)
    if chances:  # Confident predictions crowd the ends, and leave the middle to one slice.
        ends = np.union1d(ends, np.searchsorted(ordered, _PROBABILITY_CUTS, "right"))
    ends = _merged(ends, min(_FEWEST_IN_SLICE, n // 4 + 1))
    # Which cells of a text cannot be read shows only once its notation is known.
    elsewhere = source.census is not None and bool(source.census.n_missing or source.notation)
    has_missing = bool(missing.any()) or elsewhere
    if len(ends) == 1 and not has_missing:
        return None
    starts = np.append(0, ends[:-1])
    ranges = ordered[np.column_stack([starts, (starts + ends - 1) // 2, ends - 1])]
    # The steps may have passed over some values.
    ranges[:, 0] = every[np.append(0, np.searchsorted(every, ranges[:-1, 2], "right"))]
    ranges[-1, 2] = every[-1]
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
        has_thousands=source.notation == "," and not (every % 1).any(),
    )
    bounded = ordered.clip(*axis.knots[[0, -1]])
    means = np.add.reduceat(bounded / len(ordered), starts) * (len(ordered) / (ends - starts))
    n_values = int(np.count_nonzero(every[1:] != every[:-1])) + 1
    return Ordered(axis, codes, counts, source.read, n_values, ranges, means, chances)


def _slice_levels(source: Source, column: pd.Series) -> Nominal | None:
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
    barely = sizes <= max(_FEWEST_IN_SLICE, sizes[rare].max(initial=0) + 1)
    axis = Levels(
        name=source.name,
        column=source.column,
        missing=bool(counts[-1]),
        unfamiliar_share=float(sizes[barely].sum() / counts.sum()),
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
    """Copies of the numbers that are common enough for a slice in the table, but not in x."""
    values = [value for value in census.levels if isinstance(value, int | float)]
    needed = [min(census.levels[value], _FEWEST_IN_SLICE) for value in values]
    held = pd.Series(x).value_counts().reindex(values, fill_value=0).to_numpy() if values else 0
    return np.repeat(np.array(values, float), np.maximum(np.array(needed, int) - held, 0))


def slice_column(source: Source, k: int) -> Feature | None:
    """None for a column that tells no rows apart, or every row: constants and identifiers."""
    column = source.read()
    if (numbers := as_numbers(column)) is None:
        if source.census is not None and source.census.levels:
            return _slice_census(source, source.census, column)
        return _slice_levels(source, column)
    x, kind = numbers
    if source.census is None or not len(lacking := _lacking_numbers(source.census, x)):
        return slice_numbers(source, x, k, kind)
    feature = slice_numbers(source, np.append(x, lacking), k, kind)
    return None if feature is None else feature.in_rows(source.read)
