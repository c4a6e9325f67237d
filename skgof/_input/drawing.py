"""Draw a simple random sample from partitions, and collect beside it what a sample may lack.

What a random sample of a large table may lack: its rare levels and its missing values.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import Array
from .conversion import is_sparse
from .features import as_numbers, read_features
from .partitions import Part, Partitions

# Ten times the levels that get a slice, so that a level which is common overall is not lost for
# being rare in the first partitions.
_MOST_LEVELS = 1000
# Numbers are counted if they have at most so many values, as flags and scores do.
_MOST_NUMBERS = 100

# A y with more distinct values than a check takes classes holds no labels.
_MOST_LABELS = 2000


def _has_few_numbers(column: pd.Series) -> bool:
    """The first rows rule out a measurement at little cost."""
    parts = column.iloc[: 2 * _MOST_NUMBERS], column
    return column.dtype.kind in "iuf" and all(part.nunique() <= _MOST_NUMBERS for part in parts)


@dataclass(frozen=True)
class Census:
    """The counts of one column's values in some partitions."""

    n_missing: int = 0
    #: The commonest levels; none of dates, or of numbers with many values.
    levels: Counter[object] = field(default_factory=Counter)

    @classmethod
    def of(cls, column: pd.Series) -> Census:
        """Count the values of one partition."""
        levels: Counter[object] = Counter()
        if as_numbers(column) is None or _has_few_numbers(column):
            with suppress(TypeError):  # Lists or dicts.
                counts = column.value_counts().iloc[:_MOST_LEVELS]
                counts = counts[counts > 0]
                levels.update(dict(zip(counts.index.tolist(), counts.tolist(), strict=True)))
        return cls(int(column.isna().sum()), levels)

    def __add__(self, other: Census) -> Census:
        commonest = (self.levels + other.levels).most_common(_MOST_LEVELS)
        return Census(self.n_missing + other.n_missing, Counter(dict(commonest)))


def is_first_of_its_label(part: Part) -> Array:
    """Whether each row is the first with its value of y."""
    y: Any = part.tables["y"]
    return ~pd.DataFrame(y).duplicated().to_numpy()


def _labelled(part: Part) -> Part:
    """One row for each label of y, without its features; none if y holds no labels."""
    rows = np.flatnonzero(is_first_of_its_label(part))
    tables = {name: table for name, table in part.tables.items() if name not in ("X", "groups")}
    return Part(tables).rows(rows if len(rows) <= _MOST_LABELS else rows[:0])


@dataclass(frozen=True, eq=False)
class Drawn:
    """A sample of some partitions: every row draws a random lot, and the lowest lots are kept."""

    part: Part
    lots: Array
    #: Each row's partition, and its position there.
    places: Array
    #: The number of rows in each partition, and the most that are kept.
    sizes: list[int]
    most: int
    #: Beside the sample: a row for each label of y, and the counts of each column of X.
    labelled: Part
    censuses: dict[int, Census]

    def __add__(self, other: Drawn) -> Drawn:
        return Drawn(
            self.part.followed_by(other.part),
            np.append(self.lots, other.lots),
            np.vstack([self.places, other.places]),
            self.sizes + other.sizes,
            self.most,
            _labelled(self.labelled.followed_by(other.labelled)),
            other.censuses
            | {i: x + other.censuses.get(i, Census()) for i, x in self.censuses.items()},
        ).thinned()

    def thinned(self) -> Drawn:
        """Keep the rows with the lowest lots, in their own order."""
        if len(self.lots) <= self.most:
            return self
        rows = np.sort(np.argpartition(self.lots, self.most)[: self.most])
        lots, places = self.lots[rows], self.places[rows]
        return replace(self, part=self.part.rows(rows), lots=lots, places=places)

    @property
    def positions(self) -> Array:
        """Those of its rows in the whole table."""
        return np.cumsum([0, *self.sizes])[self.places[:, 0]] + self.places[:, 1]


def _draw(part: Part, most: int, seed: int, features: list[Hashable] | None) -> Drawn:
    """Draw from one partition."""
    n, X, censuses = len(part), part.tables.get("X"), {}
    lots = np.random.default_rng([seed, 6, part.number]).random(n)
    places = np.column_stack([np.full(n, part.number), np.arange(n)])
    if n and not is_sparse(X):
        columns = read_features(X, features)
        censuses = {i: Census.of(columns.as_given(i)) for i in columns.chosen}
    return Drawn(part, lots, places, [n], most, _labelled(part), censuses).thinned()


def draw(partitions: Partitions, most: int, seed: int, features: list[Hashable] | None) -> Drawn:
    """Draw `most` rows in one pass, or all if there are no more. `features` get a census."""
    drawn = partitions.total(_draw, most, seed, features)
    partitions.sizes = drawn.sizes
    return drawn
