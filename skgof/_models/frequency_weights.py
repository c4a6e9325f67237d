"""Rows with frequency weights, in pieces that folds and resamples can deal out like their copies.

A row's copies fall into a few *slots* at random, and those in one slot are a *piece*. A fold is a
set of slots, so it gets the copies that it would get of the expanded rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core import Array

# Up to this many copies in all, each is a piece. Of more, there are at least half as many pieces,
# so that a slice's resampled sum is close to normal even in a table of a few rows.
_SINGLE = 4096
# One for each of the usual five folds.
_FEWEST_SLOTS = 5


@dataclass(frozen=True, eq=False)
class Pieces:
    """Rows with frequency weights, divided into pieces that each hold some copies of one row."""

    #: Each piece's row, in increasing order.
    rows: Array
    #: Each piece's number of copies.
    frequencies: Array
    #: Each piece's slot; None if the rows stay whole.
    slots: Array | None

    @classmethod
    def whole(cls, frequencies: Array) -> Pieces:
        """Make one piece of each row whose frequency is not zero."""
        rows = np.flatnonzero(frequencies)
        return cls(rows, frequencies[rows], None)

    @classmethod
    def split(cls, frequencies: Array, n_folds: int, seed: int) -> Pieces:
        """Deal each row's copies at random into slots, whose number is a multiple of `n_folds`."""
        rng = np.random.default_rng([seed, 4])
        copies = frequencies.astype(np.int64)
        least = max(_FEWEST_SLOTS, _SINGLE / 2 / np.count_nonzero(copies))
        k = n_folds * int(np.ceil(least / n_folds))
        if copies.sum() <= _SINGLE:
            rows = np.repeat(np.arange(len(copies)), copies)
            return cls(rows, np.ones(len(rows)), rng.permutation(len(rows)) % k)
        table = rng.multinomial(copies, np.full(k, 1 / k))
        rows, slots = np.nonzero(table)
        return cls(rows, table[rows, slots].astype(float), slots)
