"""`Rows`, a table of floats that is read in blocks, and what messages need to know about it.

Messages need the names of the columns, the labels of the rows, how any text was read, and which
remedies the user's estimator offers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from .._core import CHUNK, Array

# The methods and parameters that a remedy may name, and that only some classes have.
_OPTIONAL = ("fit_censored", "fit_counts", "dependence", "nan_policy", "rounding")

T = TypeVar("T")


def offers_of(estimator: object) -> frozenset[str]:
    """Return the names of the optional methods and parameters that an estimator has."""
    return frozenset(name for name in _OPTIONAL if hasattr(estimator, name))


@dataclass(frozen=True)
class Origin:
    """What messages need to know of a table's source: the estimator, and how text was read.

    `offers` names the estimator's optional methods and parameters. By default there are none, so
    that advice holds for any class.
    """

    offers: frozenset[str] = frozenset()
    #: By the column's name: notes on how its text was read, and cautions if that is in doubt.
    notes: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)
    cautions: Mapping[Hashable, tuple[str, ...]] = field(default_factory=dict)

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The notes of all the columns, in one tuple."""
        return sum(self.notes.values(), ())

    @property
    def all_cautions(self) -> tuple[str, ...]:
        """The cautions of all the columns, in one tuple."""
        return sum(self.cautions.values(), ())


@dataclass
class Rows:
    """A float64 table in memory. A subclass without `array` streams its blocks instead."""

    #: Each column's name or position; a lone unnamed column is None.
    names: list[Hashable]
    #: Whether missing values are left out, and not refused.
    omit: bool
    array: Array | None = None
    weights: Array | None = None
    #: The user's labels of the rows, unless they are the positions.
    index: pd.Index | None = None
    #: Whose `nan_policy` decides on `omit`, as a message names it.
    policy_of: str = "the test"
    origin: Origin = field(default_factory=Origin, kw_only=True)

    def column(self, i: int) -> Rows:
        """Return the rows of column i alone. The data must be in memory."""
        assert self.array is not None
        return replace(self, names=self.names[i : i + 1], array=self.array[:, i : i + 1])

    def without(self, positions: Array) -> Rows:
        """Drop the rows at some positions, and all row labels. The data must be in memory."""
        assert self.array is not None
        weights = None if self.weights is None else np.delete(self.weights, positions)
        return replace(self, array=np.delete(self.array, positions, 0), weights=weights, index=None)

    @property
    def _block_rows(self) -> int:
        """The number of rows in one block."""
        return max(2 * CHUNK // len(self.names), 256)

    @property
    def n_blocks(self) -> int:
        """The number of blocks that one pass reads."""
        assert self.array is not None
        return max(math.ceil(len(self.array) / self._block_rows), 1)

    def map(self, function: Callable[[Array, Array | None], T]) -> list[T]:
        """Return ``function(block, weights)`` for each block of shape (n_rows, n_columns)."""
        assert self.array is not None
        size = self._block_rows
        parts = (slice(i * size, (i + 1) * size) for i in range(self.n_blocks))
        return [
            function(self.array[p], None if self.weights is None else self.weights[p])
            for p in parts
        ]

    def map_labelled(self, function: Callable[[Array, pd.Index | None], T]) -> list[T]:
        """Return ``function(block, labels)`` for each block. Labels are None for rows in memory."""
        return self.map(lambda block, _: function(block, None))


class DerivedFrame(pd.DataFrame):
    """A frame that the library made, such as one of residuals, and the user never passed."""


@dataclass(frozen=True)
class Phrase:
    """The name of a column that the library made, such as "the residuals", as messages word it."""

    words: str
    #: What a result gives as its `column`.
    name: Hashable


class Phrased(np.ndarray):
    """An array with a `Phrase` for each of its columns, and perhaps labels for its rows."""

    phrases: list[Phrase]
    labels: pd.Index | None = None


def labelled(table: Array | pd.DataFrame, index: pd.Index | None) -> Array | pd.DataFrame:
    """Attach the user's row labels, if any, to a table that the library made; in place."""
    if isinstance(table, Phrased):
        table.labels = index
    elif isinstance(table, pd.DataFrame) and index is not None:
        table.index = index
    return table


def row_index(X: object) -> pd.Index | None:
    """Return the labels of a table's rows; None if it has none, or they are just the positions."""
    if isinstance(X, Phrased):
        return X.labels
    if not isinstance(X, pd.DataFrame | pd.Series):
        return None
    is_plain = isinstance(X.index, pd.RangeIndex) and X.index.equals(pd.RangeIndex(len(X)))
    return None if is_plain and X.index.name is None else X.index


def plain_name(name: Hashable) -> Hashable:
    """Return a column's name as results give it, which unwraps a `Phrase`."""
    return name.name if isinstance(name, Phrase) else name


def label(name: Hashable) -> str:
    """Return the words by which a message refers to a column, such as "column 'age'"."""
    if isinstance(name, Phrase):
        return name.words
    return "column 0" if name is None else f"column {name!r}"
