"""The folds of a correction's own cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..sample import Sample

# In a small sample the gain still grows with the rows, and five folds would understate it.
_FOLDS, _FOLDS_OF_FEW, _FEW_ROWS = 5, 10, 5000
# A user's splitter is followed if it has so many folds; two would train on too few rows.
_FEWEST_FOLDS = 3
# Up to so many rows a handful of odd ones can sway a correction, and a second split is cheap.
_ROWS_OF_TWO_SPLITS = 2000


@dataclass(frozen=True, eq=False)
class Blocks:
    """The rows in blocks, of which each fold trains on some and is tested on at most one."""

    index: Array
    #: Masks of shape (n_folds, n_blocks).
    train: Array
    test: Array
    #: Each fold's weight in the final correction.
    final: Array

    @classmethod
    def dealt(cls, units: Array, most: int) -> Blocks:
        """Deal units that are numbered from 0 into at most so many folds."""
        k = min(most, int(units.max()) + 1)
        return cls(units % k, ~np.eye(k, dtype=bool), np.eye(k, dtype=bool), np.full(k, 1 / k))

    @property
    def tested(self) -> Array:
        """Whether any fold tests each row."""
        return self.test.max(0)[self.index]

    def held_out(self, by_fold: Array) -> Array:
        """From values (n_folds, n_rows, ...), each row's in the fold that tests it."""
        return by_fold[self.test.argmax(0)[self.index], np.arange(len(self.index))]


def splits_of(sample: Sample, rng: np.random.Generator) -> list[Blocks]:
    """Choose the splits into folds over which a correction of rows in no order is averaged."""
    units = np.arange(len(sample.index)) if sample.groups is None else sample.groups
    most = _FOLDS_OF_FEW if sample.size <= _FEW_ROWS else _FOLDS
    shuffled = rng.permutation(units.max() + 1)[units] if sample.slots is None else sample.slots
    at_random = Blocks.dealt(shuffled, most)
    if sample.folds is None or not _keeps_groups(sample.folds, units):
        return [at_random]
    folds = np.unique(sample.folds, return_inverse=True)[1]
    if folds.max() + 1 < _FEWEST_FOLDS:
        return [at_random]
    as_model = Blocks.dealt(folds, most)
    if sample.has_splitter:  # It may keep rows together for reasons that we do not know.
        return [as_model]
    # Like rows in one of the model's folds share that fold's error, and would confirm each other
    # in random folds. The model's folds are fewer, though, and leave fewer rows to train on.
    return [at_random, as_model] if sample.size <= _ROWS_OF_TWO_SPLITS else [at_random]


def _keeps_groups(folds: Array, units: Array) -> bool:
    some = np.zeros(units.max() + 1, folds.dtype)
    some[units] = folds
    return bool((some[units] == folds).all())
