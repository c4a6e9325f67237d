"""What a random sample of a large table may lack: its rare levels and its missing values."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from .features import as_numbers

# Ten times the levels that get a slice, so that a level which is common overall is not lost for
# being rare in the first partitions.
_MOST_LEVELS = 1000
# Numbers are counted if they have at most so many values, as flags and scores do.
_MOST_NUMBERS = 100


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
