"""Data that are read in blocks of rows, from memory or from a cluster."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._core import CHUNK, Array

T = TypeVar("T")


@dataclass
class Rows:
    """A float64 table in memory. A subclass without `array` streams its blocks instead."""

    #: Each column's name or position; a lone unnamed column is None.
    names: list[Hashable]
    omit: bool
    array: Array | None = None
    weights: Array | None = None
    #: Whose `nan_policy` decides on `omit`, as a message names it.
    policy_of: str = "the test"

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


@dataclass(frozen=True)
class Phrase:
    """The name of a column that the user never made, such as the residuals."""

    words: str
    #: What a result gives as its `column`.
    name: Hashable


class Phrased(np.ndarray):
    """A table that brings the phrases for its columns."""

    phrases: list[Phrase]


def plain_name(name: Hashable) -> Hashable:
    return name.name if isinstance(name, Phrase) else name


def label(name: Hashable) -> str:
    """How a message refers to a column."""
    if isinstance(name, Phrase):
        return name.words
    return "column 0" if name is None else f"column {name!r}"
