"""Draw a simple random sample of rows from partitioned tables, in one pass.

A sample of a large table may miss what is rare. So the same pass keeps one row for each label of y,
and counts the levels and the missing values of each feature.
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
# A numeric column's values are counted if it has at most this many, as flags and scores do.
_MOST_NUMBERS = 100

# A y with more distinct values holds no labels: no check takes this many classes.
_MOST_LABELS = 2000


def _has_few_numbers(column: pd.Series) -> bool:
    """Return whether a column is numeric and has at most `_MOST_NUMBERS` distinct values."""
    # The first rows rule out a continuous measurement at little cost.
    parts = column.iloc[: 2 * _MOST_NUMBERS], column
    return column.dtype.kind in "iuf" and all(part.nunique() <= _MOST_NUMBERS for part in parts)


@dataclass(frozen=True)
class Census:
    """The numbers of rows with each level of one column, and with a missing value."""

    n_missing: int = 0
    #: The counts of the commonest levels. Empty for dates, and for numbers with many values.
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
        """Add up the counts of two sets of partitions, and keep the commonest levels."""
        commonest = (self.levels + other.levels).most_common(_MOST_LEVELS)
        return Census(self.n_missing + other.n_missing, Counter(dict(commonest)))


def is_first_of_its_label(part: Part) -> Array:
    """Return a mask of the rows that are the first with their value of y."""
    y: Any = part.tables["y"]
    return ~pd.DataFrame(y).duplicated().to_numpy()


def _one_row_per_label(part: Part) -> Part:
    """Select the first row for each label of y, without X and the groups.

    If y has too many distinct values to be class labels, no row is selected.
    """
    rows = np.flatnonzero(is_first_of_its_label(part))
    tables = {name: table for name, table in part.tables.items() if name not in ("X", "groups")}
    return Part(tables).rows(rows if len(rows) <= _MOST_LABELS else rows[:0])


@dataclass(frozen=True, eq=False)
class Drawn:
    """A random sample of some partitions' rows.

    Every row draws a uniform random number, its lot, and the rows with the lowest lots are kept.
    """

    part: Part
    lots: Array
    #: Each row's partition, and its position there.
    places: Array
    #: The number of rows in each partition.
    sizes: list[int]
    #: The largest number of rows that is kept.
    most: int
    #: One row for each label of y, whether it was sampled or not.
    labelled: Part
    #: The counts over all rows of each chosen column of X, by position.
    censuses: dict[int, Census]

    def __add__(self, other: Drawn) -> Drawn:
        """Merge the samples of two sets of partitions into one sample of at most `most` rows."""
        return Drawn(
            self.part.followed_by(other.part),
            np.append(self.lots, other.lots),
            np.vstack([self.places, other.places]),
            self.sizes + other.sizes,
            self.most,
            _one_row_per_label(self.labelled.followed_by(other.labelled)),
            other.censuses
            | {i: x + other.censuses.get(i, Census()) for i, x in self.censuses.items()},
        ).thinned()

    def thinned(self) -> Drawn:
        """Keep the `most` rows with the lowest lots, in their original order."""
        if len(self.lots) <= self.most:
            return self
        rows = np.sort(np.argpartition(self.lots, self.most)[: self.most])
        lots = self.lots[rows]
        places = self.places[rows]
        return replace(self, part=self.part.rows(rows), lots=lots, places=places)

    @property
    def positions(self) -> Array:
        """The positions of the sampled rows in the whole table."""
        return np.cumsum([0, *self.sizes])[self.places[:, 0]] + self.places[:, 1]


def _draw(part: Part, most: int, seed: int, features: list[Hashable] | None) -> Drawn:
    """Sample at most `most` rows of one partition, and count the levels of its features."""
    n = len(part)
    X = part.tables.get("X")
    censuses = {}
    lots = np.random.default_rng([seed, 6, part.number]).random(n)
    places = np.column_stack([np.full(n, part.number), np.arange(n)])
    if n and not is_sparse(X):
        columns = read_features(X, features)
        censuses = {i: Census.of(columns.as_given(i)) for i in columns.chosen}
    return Drawn(part, lots, places, [n], most, _one_row_per_label(part), censuses).thinned()


def draw(partitions: Partitions, most: int, seed: int, features: list[Hashable] | None) -> Drawn:
    """Draw a simple random sample of `most` rows in one pass, or all rows if there are fewer.

    The levels of the `features` are counted over all rows. The pass also sets `partitions.sizes`.
    """
    drawn = partitions.total(_draw, most, seed, features)
    partitions.sizes = drawn.sizes
    return drawn
