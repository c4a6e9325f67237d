"""Check frequencies and frequency tables as users pass them.

`frequencies` and `row_frequencies` validate numbers of observations. `histogram` puts a table's
classes in order and finds their edges, from the table's index or from the edges that come with it.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cautions import ANY_EXCESS, Caution, Trouble
from .._core.grid import BEARABLE
from ..exceptions import GofWarning
from . import params
from .conversion import as_floats
from .types import Data

# Counts up to here are exact in a float.
_MOST = 2.0**53
# Proportions that were rounded add up to within this of 1.
_OF_SHARES = 0.05
# Percentages that were rounded add up to within this of 100.
_OF_PERCENTAGES = 0.25

# A minus sign after a digit is the dash of a range.
_NUMBER = re.compile(r"(?:(?<![\d.])-)?\d[\d,]*\.?\d*")
_BELOW = re.compile(r"\s*(<|≤|under|below|less|up to)", re.IGNORECASE)

_ROUNDED_LABELS = Trouble(
    "The labels of the intervals may be rounded, as those of pd.cut and pd.qcut are, and here that "
    "would count as misfit."
)
# Rounding moves an edge by half a unit, and a width by one. These bounds allow for the fit's error.
_EDGE_ERROR = 0.8
_WIDTH_ERROR = 1.2


def frequencies(values: Data, what: str) -> Array:
    """Validate numbers of observations, and return them as a one-dimensional float array.

    They must be finite and not negative. Fractions are allowed, but proportions that add up to
    about 1 raise an error, and apparent percentages a warning.
    """
    counts = as_floats(values, what)
    if counts.ndim != 1:
        raise ValueError(f"{what} must be one-dimensional; got shape {counts.shape}.")
    if not np.isfinite(counts).all():
        i = np.flatnonzero(~np.isfinite(counts))[0]
        raise ValueError(
            f"{what} has {counts[i]} at position {i}. Replace NaN and infinity by counts."
        )
    if (counts < 0).any():
        i = np.flatnonzero(counts < 0)[0]
        raise ValueError(
            f"{what} has the negative value {counts[i]:g} at position {i}; a count cannot be."
        )
    total = counts.sum()
    if not 0 < total < _MOST:
        raise ValueError(
            f"{what} adds up to {total:g}; the total must be above zero and below {_MOST:.0e}."
        )
    if total < 1 + _OF_SHARES and (counts % 1).any():
        raise ValueError(
            f"{what} adds up to {total:.3g}, so it holds proportions, not counts. The p-value "
            "depends on the sample size: multiply by the number of observations."
        )
    if abs(total - 100) < _OF_PERCENTAGES and (2 * counts % 1).any():
        warnings.warn(
            f"{what} holds fractions that add up to 100. If they are percentages the p-value is "
            "wrong: pass the numbers of observations.",
            GofWarning,
            stacklevel=4,
        )
    return counts


def row_frequencies(sample_weight: Data, n_rows: int) -> Array:
    """Validate `sample_weight`, and return one frequency for each of `n_rows` rows."""
    row_weights = frequencies(
        np.full(n_rows, sample_weight) if np.isscalar(sample_weight) else sample_weight,
        "sample_weight",
    )
    if len(row_weights) != n_rows:
        raise ValueError(
            f"The lengths do not match: sample_weight has {len(row_weights)} entries and X has "
            f"{n_rows} rows. Give one frequency per row."
        )
    return row_weights


@dataclass(frozen=True)
class Histogram:
    """A frequency table: k counts in order, with their k - 1 inner edges or all k + 1 edges."""

    counts: Array
    edges: Array
    #: Whether a value on an edge belongs to the cell above it.
    left_closed: bool = False
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def histogram(counts: Data, edges: Data | None, bins: str | tuple[float, ...]) -> Histogram:
    """Validate the arguments of `fit_counts`, and return the counts in order with their edges.

    The edges are `edges` if given, or else the intervals in the index of `counts`, or else `bins`.
    """
    index = class_labels(counts)
    cell_counts = frequencies(counts, "counts")
    if isinstance(index, pd.IntervalIndex):
        order = np.argsort(index.left)
        return _of_intervals(cell_counts[order], index[order], edges)
    if edges is None and isinstance(bins, str):
        raise ValueError(
            "fit_counts needs the cell edges. Pass `edges`, or a Series indexed by intervals; "
            "for class centres use fit(centres, sample_weight=counts)."
        )
    if index is not None:
        cell_counts = cell_counts[_order(index, cell_counts, getattr(counts, "name", None))]
    return Histogram(cell_counts, _checked_edges(cell_counts, bins if edges is None else edges))


def class_labels(counts: Data) -> pd.Index | None:
    """Return the labels of a frequency table's classes; None if it is no pandas Series.

    Of a MultiIndex, the level that tells the classes apart is used. Intervals become an
    IntervalIndex.
    """
    if not isinstance(counts, pd.Series):
        return None
    index = counts.index
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        varying = [level for level in levels if level.nunique(dropna=False) > 1] or levels[:1]
        # Further labels of the same classes do no harm, but one level has to tell them apart.
        unique = [level for level in varying if level.is_unique]
        if not unique:
            raise ValueError(
                "counts is a table of several variables. Select one group with .loc, or add the "
                "groups up with .groupby(level=...).sum()."
            )
        index = max(unique, key=lambda level: (_holds_intervals(level), _is_ordered(level)))
    if not _holds_intervals(index):
        return index
    intervals = pd.IntervalIndex(index.tolist())
    if intervals.hasnans:
        raise ValueError(
            "counts has an entry for values outside all intervals (NaN). Cut the data with outer "
            "edges of -inf and inf."
        )
    return intervals


def _holds_intervals(index: pd.Index) -> bool:
    """Return whether any label of an index is a pandas Interval."""
    return any(isinstance(label, pd.Interval) for label in index)


def _is_ordered(index: pd.Index) -> bool:
    """Return whether labels have a natural order: numbers, dates or ordered categories."""
    if isinstance(index, pd.CategoricalIndex):
        return bool(index.ordered) or _is_ordered(index.categories)
    return pd.api.types.infer_dtype(index) in (
        *("integer", "floating", "mixed-integer-float", "decimal", "boolean"),
        *("timedelta", "timedelta64", "date", "datetime", "datetime64"),
    )


def _order(index: pd.Index, counts: Array, name: object) -> Array:
    """Return the permutation that puts a frequency table's classes in the order of their labels.

    `value_counts` lists classes by frequency, so the given order cannot be trusted. Text labels
    keep it, and raise if they seem out of order. Labels that look like shuffled row numbers keep it
    with a warning.
    """
    given = np.arange(len(index))
    falling = bool((np.diff(counts) <= 0).all())
    if index.hasnans:
        raise ValueError("counts has an entry for missing values (NaN). Drop it, with dropna=True.")
    if not _is_ordered(index):
        if _seem_out_of_order([str(label) for label in index], name == "count" and falling):
            raise ValueError(
                f"The labels of counts, {index.tolist()[:8]}, are text and seem to be out of "
                "order. List them in the order of the edges, and pass "
                "counts.loc[labels].to_numpy()."
            )
        return given
    plain = isinstance(index, pd.CategoricalIndex) and not index.ordered
    order = np.asarray((pd.Index(index.tolist()) if plain else index).argsort())
    are_row_numbers = index[order].tolist() == given.tolist() != order.tolist()
    if name == "count" or falling or not are_row_numbers:
        return order
    warnings.warn(
        "The index of counts is out of order, and looks like row numbers: the counts were taken in "
        "the order given. Pass counts.sort_index() if it numbers the classes, and "
        "counts.to_numpy() if it does not.",
        GofWarning,
        stacklevel=4,
    )
    return given


def _seem_out_of_order(labels: list[str], by_frequency: bool) -> bool:
    """Return whether text labels of classes, such as "20-29", appear not to be in rising order.

    Labels with numbers are judged by those. Others are suspect if the table is sorted
    `by_frequency`, or alphabetically.
    """
    matches = [_NUMBER.search(label) for label in labels]
    # "Under 20" begins with the same number as "20-29", and comes before it.
    places = [
        (float(match[0].replace(",", "")), not _BELOW.match(label))
        for match, label in zip(matches, labels, strict=True)
        if match
    ]
    if len(places) >= max(len(labels) - 2, 3):  # The outer classes may be words alone.
        return places != sorted(places) or not all(matches[1:-1])
    # `groupby` and `sort_index` leave words in alphabetical order; letters may be meant that way.
    words = len(labels) > 3 and min(map(len, labels)) > 2
    return by_frequency or (words and labels == sorted(labels))


def _of_intervals(counts: Array, intervals: pd.IntervalIndex, edges: Data | None) -> Histogram:
    """Build a histogram from counts labelled by sorted intervals; raise on overlaps and holes.

    Class limits such as 10-19 and 20-29 are taken to meet half-way. Any `edges` override the
    labels.
    """
    left = as_floats(intervals.left, "the intervals")
    right = as_floats(intervals.right, "the intervals")
    gaps = left[1:] - right[:-1]
    narrowest = (right - left).min()
    apart = np.abs(gaps) > 1e-9 * narrowest
    notes: tuple[str, ...] = ()
    overlapping = apart & (gaps < 0)
    if overlapping.any():
        i = int(np.argmax(overlapping))
        raise ValueError(
            f"The intervals {intervals[i]} and {intervals[i + 1]} overlap, so no cell has a known "
            "count. Merge them into classes that do not, and list every class once."
        )
    if apart.any():
        # Class limits such as 10-19 and 20-29 are one unit apart, and meet half-way.
        small = intervals.closed == "both" or gaps[0] < narrowest / 2
        if not (gaps[0] > 0 and small and np.allclose(gaps, gaps[0], 1e-6, 0)):
            i = int(np.argmax(np.abs(gaps)))
            raise ValueError(
                f"The intervals {intervals[i]} and {intervals[i + 1]} do not meet. List every "
                "class once, with a count of zero for an empty one. Class limits such as 10-19 "
                "and 20-29 must all be the same distance apart."
            )
        left = left - gaps[0] / 2
        right = right + gaps[0] / 2
        notes = (
            f"The classes were taken to meet half-way between their limits, as at {left[1]:g}.",
        )
    left_closed = intervals.closed == "left" and not apart.any()
    if edges is not None:
        return Histogram(counts, _checked_edges(counts, edges), left_closed)
    return _restore_edges(
        Histogram(counts, _checked_edges(counts, np.append(left, right[-1])), left_closed, notes)
    )


def _restore_edges(table: Histogram) -> Histogram:
    """Restore equal-width edges that `pd.cut` rounded in its labels, or caution about them.

    `pd.cut` and `pd.qcut` round their labels to three decimals, or to three digits below 1. The
    table is unchanged if the rounding is too small to matter.
    """
    inner = table.edges[1:-1]
    counts = table.counts
    decimals = next((d for d in range(16) if (np.round(inner, d) == inner).all()), 16)
    if len(inner) < 3 or decimals < 3:
        return table
    unit = 10.0 ** np.maximum(
        -decimals, np.floor(np.log10(np.clip(np.abs(inner), 1e-300, 0.5))) - 2
    )
    if (np.abs(inner / unit - np.rint(inner / unit)) > 1e-6).any():
        # pandas needed a higher precision to keep the edges apart.
        unit = np.full(len(inner), 10.0**-decimals)
    steps = np.arange(len(inner))
    even = np.polyval(np.polyfit(steps, inner - inner[0], 1), steps) + inner[0]
    # The noncentrality that misplaced edges add to X2, as for rounded values.
    density = counts / np.diff(table.edges)
    moved = ((density[1:] + density[:-1]) / 2 * unit) ** 2 / 12
    noncentrality = moved @ (1 / np.maximum(counts[1:], 1) + 1 / np.maximum(counts[:-1], 1))
    if np.abs(even - inner).max() <= 1e-3 * unit.min() or noncentrality < BEARABLE * np.sqrt(
        len(counts)
    ):
        return table
    # The outer classes tell equal widths from quantiles; pd.cut widens them by 0.1% of the range.
    width = even[1] - even[0]
    outer = np.abs(np.diff(table.edges)[[0, -1]] - width) - 1e-3 * width * len(counts)
    if (
        np.abs(even - inner).max() <= _EDGE_ERROR * unit.max()
        and outer.max() <= _WIDTH_ERROR * unit.max()
    ):
        note = "The labels look like rounded edges of equal width, and these were restored."
        edges = np.concatenate([table.edges[:1], even, table.edges[-1:]])
        return Histogram(counts, edges, table.left_closed, (*table.notes, note))
    remedy = "Pass the exact edges too: retbins=True returns them."
    caution = Caution.of(_ROUNDED_LABELS, remedy=remedy, excess=ANY_EXCESS)
    return Histogram(counts, table.edges, table.left_closed, table.notes, (caution,))


def _checked_edges(counts: Array, given: Data) -> Array:
    """Validate the edges against k counts, and return the k - 1 or k + 1 edges as an array.

    Also raise if the counts are really densities.
    """
    edges = params.edges("edges", given, params.MAX_BINS)
    k = len(counts)
    if len(edges) not in (k - 1, k + 1) or k < 2:
        raise ValueError(
            f"The lengths do not match: {k} counts and {len(edges)} edges. Two or more counts need "
            "one edge fewer (the inner ones) or one edge more (as np.histogram returns). An "
            "empty class needs a count of zero."
        )
    if not np.isfinite(edges[1:-1] if len(edges) > k else edges).all():
        raise ValueError(f"The inner edges must be finite; got {edges.tolist()} for {k} counts.")
    if (
        len(edges) > k
        and np.isfinite(edges).all()
        and abs(counts @ np.diff(edges) - 1) < 1e-9
        and (counts % 1).any()
    ):
        raise ValueError(
            "counts holds densities, that is proportions per unit, not counts. Call np.histogram "
            "without density=True."
        )
    return edges
