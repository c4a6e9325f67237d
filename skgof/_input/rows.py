"""Data that are read in blocks of rows, from memory or from a cluster.

What messages have to know of how a table came: the class that took it, and its text.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from .._core import CHUNK, Array

# The methods and parameters that a remedy may name, and that only some classes have.
_OPTIONAL = ("fit_censored", "fit_counts", "dependence", "nan_policy", "rounding")

T = TypeVar("T")


class DerivedFrame(pd.DataFrame):
    """A frame that the user never passed to the test, such as that of the residuals."""


def offers_of(estimator: object) -> frozenset[str]:
    """Those of the optional methods and parameters that an estimator has."""
    return frozenset(name for name in _OPTIONAL if hasattr(estimator, name))


@dataclass(frozen=True)
class Origin:
    """By default nothing is offered, so that advice holds for any class."""

    offers: frozenset[str] = frozenset()
    #: How each column of text was read, and any doubt of that; by the column's name.
    notes: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)
    cautions: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)

    @property
    def all_notes(self) -> tuple[str, ...]:
        return sum(self.notes.values(), ())

    @property
    def all_cautions(self) -> tuple[str, ...]:
        return sum(self.cautions.values(), ())


@dataclass
class Rows:
    """A float64 table in memory. A subclass without `array` streams its blocks instead."""

    #: Each column's name or position; a lone unnamed column is None.
    names: list[Hashable]
    omit: bool
    array: Array | None = None
    weights: Array | None = None
    #: The user's labels of the rows, unless they are the positions.
    index: pd.Index | None = None
    #: Whose `nan_policy` decides on `omit`, as a message names it.
    policy_of: str = "the test"
    origin: Origin = field(default_factory=Origin, kw_only=True)

    def column(self, i: int) -> Rows:
        """One column of rows in memory."""
        assert self.array is not None
        return replace(self, names=self.names[i : i + 1], array=self.array[:, i : i + 1])

    def without(self, positions: Array) -> Rows:
        """Rows in memory, less those at some positions."""
        assert self.array is not None
        weights = None if self.weights is None else np.delete(self.weights, positions)
        return replace(self, array=np.delete(self.array, positions, 0), weights=weights, index=None)

    @property
    def _block_rows(self) -> int:
        return max(2 * CHUNK // len(self.names), 256)

    @property
    def n_blocks(self) -> int:
        assert self.array is not None
        return max(-(-len(self.array) // self._block_rows), 1)

    def map(self, function: Callable[[Array, Array | None], T]) -> list[T]:
        """One pass: ``function(block, weights)`` for blocks of shape (n_rows, n_columns)."""
        assert self.array is not None
        size = self._block_rows
        parts = (slice(i * size, (i + 1) * size) for i in range(self.n_blocks))
        return [
            function(self.array[p], None if self.weights is None else self.weights[p])
            for p in parts
        ]

    def map_labelled(self, function: Callable[[Array, pd.Index | None], T]) -> list[T]:
        """One pass: ``function(block, labels)``. Only streamed blocks bring their labels."""
        return self.map(lambda block, _: function(block, None))


@dataclass(frozen=True)
class Phrase:
    """The name of a column that the user never made, such as the residuals."""

    words: str
    #: What a result gives as its `column`.
    name: Hashable


class Phrased(np.ndarray):
    """A table that brings the phrases for its columns, and perhaps the labels of its rows."""

    phrases: list[Phrase]
    labels: pd.Index | None = None


def labelled(table: Array | pd.DataFrame, index: pd.Index | None) -> Array | pd.DataFrame:
    """Give the rows of a table of our own making the user's labels, if there are any."""
    if isinstance(table, Phrased):
        table.labels = index
    elif isinstance(table, pd.DataFrame) and index is not None:
        table.index = index
    return table


def row_index(X: object) -> pd.Index | None:
    """The labels of a table's rows; None if they are its positions."""
    if isinstance(X, Phrased):
        return X.labels
    if not isinstance(X, pd.DataFrame | pd.Series):
        return None
    is_plain = isinstance(X.index, pd.RangeIndex) and X.index.equals(pd.RangeIndex(len(X)))
    return None if is_plain and X.index.name is None else X.index


def plain_name(name: Hashable) -> Hashable:
    return name.name if isinstance(name, Phrase) else name


def label(name: Hashable) -> str:
    """How a message refers to a column."""
    if isinstance(name, Phrase):
        return name.words
    return "column 0" if name is None else f"column {name!r}"
