"""Read frequency tables of integers, whose labels are single values, ranges or intervals."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from .frequency_tables import class_labels, frequencies, histogram
from .rows import Phrase, Rows
from .types import Data

_K = r"(-?\d+(?:\.\d*)?)"
# Each way to write a class, with what to add to its numbers for its first and its last value.
_FORMS = [
    (re.compile(pattern, re.IGNORECASE), shifts)
    for pattern, shifts in {
        _K: (0, 0),
        rf"{_K}\s*(?:-|\u2013|to)\s*{_K}": (0, 0),
        rf"{_K}\s*(?:\+|(?:or|and) (?:more|over|above))": (0, np.inf),
        rf"(?:>=|≥|at least)\s*{_K}": (0, np.inf),
        rf"(?:>|over|more than)\s*{_K}": (1, np.inf),
        rf"{_K} or (?:less|fewer)": (-np.inf, 0),
        rf"(?:<=|≤|at most)\s*{_K}": (-np.inf, 0),
        rf"(?:<|under|(?:less|fewer) than)\s*{_K}": (-np.inf, -1),
    }.items()
]


@dataclass(frozen=True)
class ValueCounts:
    """A frequency table in which every class is a single value."""

    values: Array
    counts: Array

    def rows(self) -> Rows:
        """Return the values that were seen as one column, with their counts as frequencies."""
        seen = self.counts > 0
        names: list[Hashable] = [Phrase("these counts", None)]
        index = pd.Index(self.values[seen].astype(int))
        return Rows(names, False, self.values[seen, None], self.counts[seen], index)


@dataclass(frozen=True)
class ClassCounts:
    """A frequency table of classes of integers: k counts, and k - 1 edges at half-integers."""

    counts: Array
    edges: Array
    #: Whether the classes may be pooled into the test's cells. Otherwise they are those cells.
    of_values: bool


def _limits(label: object) -> tuple[float, float]:
    """Return the first and the last value of a class label such as 3, "2-4" or "5+"."""
    text = str(int(label) if isinstance(label, bool | np.bool_) else label).strip()
    for pattern, (below, above) in _FORMS:
        if match := pattern.fullmatch(text):
            return float(match.groups()[0]) + below, float(match.groups()[-1]) + above
    raise ValueError(
        f"counts has the label {label!r}, which names no integers. Label the classes as in "
        "0, 1, '2-4', '5+', and drop a total or an entry for missing values."
    )


def lists_values(counts: Data, edges: Data | None, bins: str | tuple[float, ...]) -> bool:
    """Return whether a table's labels must name its values, as it has no intervals or edges."""
    index = class_labels(counts)
    has_edges = edges is not None or (index is None and not isinstance(bins, str))
    return not has_edges and not isinstance(index, pd.IntervalIndex)


def value_table(
    counts: Data, edges: Data | None, bins: str | tuple[float, ...]
) -> ValueCounts | ClassCounts:
    """Read the arguments of `fit_counts` for a discrete family as a table of values or classes."""
    index = class_labels(counts)
    if not lists_values(counts, edges, bins):
        return _of_cells(counts, edges, bins, isinstance(index, pd.IntervalIndex))
    if index is None:
        raise ValueError(
            "fit_counts needs to know what was counted. Pass `edges`, or a Series that is indexed "
            "by the values, as from value_counts(); pd.Series(counts) numbers them from 0."
        )
    tallies = frequencies(counts, "counts")
    first, last = np.array([_limits(label) for label in index]).T
    if (first == last).all():
        return ValueCounts(first, tallies)
    order = np.argsort(first)
    first = first[order]
    last = last[order]
    tallies = tallies[order]
    limits = np.concatenate([first, last])
    if (first[1:] <= last[:-1]).any() or (last < first).any() or (limits != np.floor(limits)).any():
        raise ValueError(
            f"The classes {index[order].tolist()[:12]} overlap, or their limits are no integers. "
            "Label them as in 0, 1, '2-4', '5+'."
        )
    # Values that no class names were not seen.
    cuts = np.union1d(first - 0.5, last + 0.5)
    cuts = cuts[np.isfinite(cuts)]
    return ClassCounts(np.bincount(cuts.searchsorted(first), tallies, len(cuts) + 1), cuts, True)


def _of_cells(
    counts: Data, edges: Data | None, bins: str | tuple[float, ...], has_sides: bool
) -> ClassCounts:
    """Convert a histogram with edges or intervals to classes of integers between half-integers.

    `has_sides` says that intervals tell which end is closed. Otherwise an integer edge is refused.
    """
    table = histogram(counts, edges, bins)
    inner = table.edges[1:-1] if len(table.edges) > len(table.counts) else table.edges
    if not has_sides and (inner % 1 == 0).any():
        edge = inner[inner % 1 == 0][0]
        raise ValueError(
            f"The edge {edge:g} is a value that counts can take, so its cell is in doubt. Pass "
            "edges - 0.5 if it begins a cell, as in np.histogram, and edges + 0.5 if it ends one."
        )
    cuts = np.ceil(inner) - 0.5 if table.left_closed else np.floor(inner) + 0.5
    distinct = np.unique(cuts)
    places = np.append(distinct.searchsorted(cuts), len(distinct))
    impossible = (np.diff(cuts) == 0) & (table.counts[1:-1] > 0)
    if impossible.any():
        i = impossible.argmax()
        raise ValueError(
            f"Cell {i + 1} has a count, but holds no integer. Check the edges, or choose a "
            "continuous family."
        )
    return ClassCounts(np.bincount(places, table.counts), distinct, False)
