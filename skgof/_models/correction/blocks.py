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
    def of(cls, sample: Sample, rng: np.random.Generator) -> Blocks:
        n = len(sample.index)
        units = np.arange(n) if sample.groups is None else sample.groups
        size = int(units.max()) + 1
        if sample.ordered:
            # Each block is tested after those before it, and a last fold trains on all of them.
            k = min(_FOLDS + 1, size)
            test = np.eye(k, k, 1, bool)
            return cls(units * k // size, np.tri(k, dtype=bool), test, np.eye(k)[-1])
        index = rng.permutation(size)[units] if sample.slots is None else sample.slots
        if sample.has_splitter and sample.folds is not None and _keeps_groups(sample.folds, units):
            # The user's splitter may keep rows together for reasons that we do not know.
            folds = np.unique(sample.folds, return_inverse=True)[1]
            index = folds if folds.max() >= _FEWEST_FOLDS - 1 else index
        k = min(_FOLDS_OF_FEW if sample.size <= _FEW_ROWS else _FOLDS, int(index.max()) + 1)
        return cls(index % k, ~np.eye(k, dtype=bool), np.eye(k, dtype=bool), np.full(k, 1 / k))

    @property
    def tested(self) -> Array:
        """Whether any fold tests each row."""
        return self.test.max(0)[self.index]

    def held_out(self, by_fold: Array) -> Array:
        """From values (n_folds, n_rows, ...), each row's in the fold that tests it."""
        return by_fold[self.test.argmax(0)[self.index], np.arange(len(self.index))]


def _keeps_groups(folds: Array, units: Array) -> bool:
    some = np.zeros(units.max() + 1, folds.dtype)
    some[units] = folds
    return bool((some[units] == folds).all())
