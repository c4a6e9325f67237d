"""Park's rectangular cells: each spherized coordinate is cut into equiprobable intervals.

Nothing here is as large as the number of cells unless that is small: only occupied cells count.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod

import numpy as np

from . import Array
from .cells import cell_index, equiprobable, tally
from .families.named import Normal
from .geometry import RANK_TOLERANCE, Decomposition, Partition
from .moments import total

# Up to this many cells a result lists the empty ones too.
LISTED_CELLS = 1 << 16
#: Added to the edges, it keeps a value that equals the mean in the lower cell, whatever its units.
SLACK = 1e-12
# Cells keep so many rows each, and are at most so many.
_ROWS_PER_CELL = 3
_MOST_CELLS = 4096
# The intervals grow as a factor times a power of n, up to a most; benchmarks/bins.py chose them.
_FACTOR = 1.6
_POWER = 0.2
_MOST_INTERVALS = 20
# Up to so many cells for each row, a dense count is faster than sorting.
_DENSE_CELLS = 8


def auto_intervals(n: float, p: int) -> int:
    """Intervals per coordinate: three rows or more to a cell, and no more cells than pay."""
    filled = int(min(n / _ROWS_PER_CELL, _MOST_CELLS) ** (1 / p) + 1e-9)
    return max(min(filled, round(_FACTOR * n**_POWER), _MOST_INTERVALS), 4 if p == 1 else 2)


def compact(bins: tuple[int, ...]) -> int | tuple[int, ...]:
    """One number if all coordinates have the same intervals, as users write `n_bins`."""
    return bins[0] if len(set(bins)) == 1 else bins


@lru_cache(maxsize=64)
def margin(d: int) -> Partition:
    return equiprobable(d).locate(Normal(), np.array([0.0, 1.0]))[0]


def kept_information(d: int) -> Array:
    """The shares of the information on location and on scale that d intervals keep."""
    kept = (margin(d).slopes ** 2).sum(0) / [1, 2]
    return np.where(kept > RANK_TOLERANCE, kept, 0)


def interval_edges(d: int) -> Array:
    return np.concatenate([[-np.inf], margin(d).z, [np.inf]])


def interval_codes(z: Array, bins: tuple[int, ...]) -> Array:
    """The interval of each value of `z`, of shape (..., p, n)."""
    if len(set(bins)) == 1:
        return cell_index(z, margin(bins[0]).z + SLACK)
    return np.stack([interval_codes(z[..., i, :], (d,)) for i, d in enumerate(bins)], -2)


def _keys(codes: Array, bins: tuple[int, ...]) -> Array:
    """Cell numbers in mixed radix, split over as many 63-bit words as they need."""
    words: list[Array] = []
    room = 0
    for i, d in enumerate(bins):
        if room < d:
            words.append(np.zeros(codes[..., 0, :].shape, np.int64))
            room = 1 << 62
        words[-1] *= d
        words[-1] += codes[..., i, :]
        room //= d
    return np.stack(words)


def _run_starts(keys: Array) -> tuple[Array, Array]:
    """The order that sorts the keys, and where a new cell begins in that order."""
    order = np.lexsort(keys[::-1])
    ordered = np.take_along_axis(keys, order[None], -1)
    starts = np.ones(order.shape, bool)
    starts[..., 1:] = (ordered[..., 1:] != ordered[..., :-1]).any(0)
    return order, starts


def occupied(
    codes: Array, bins: tuple[int, ...], counts: Array | None = None
) -> tuple[Array, Array]:
    """The distinct cells (p, m) among `codes` (p, n), in lexical order, and their counts."""
    keys = _keys(codes, bins)
    if prod(bins) <= 4 * codes.shape[-1]:
        dense = np.bincount(keys[0], counts)
        cells = np.flatnonzero(dense)
        return np.array(np.unravel_index(cells, bins), codes.dtype), dense[cells]
    order, starts = _run_starts(keys)
    totals = np.bincount(np.cumsum(starts) - 1, None if counts is None else counts[order])
    return codes[:, order[starts]], totals


@dataclass(frozen=True)
class Lattice:
    """Samples as interval codes (n_batch, p, n); with `counts`, one sample's occupied cells."""

    codes: Array
    bins: tuple[int, ...]
    counts: Array | None = None

    @property
    def n(self) -> float:
        return self.codes.shape[-1] if self.counts is None else float(self.counts.sum())

    @property
    def n_cells(self) -> float:
        return float(prod(self.bins))

    @cached_property
    def pearson(self) -> Array:
        return self.n_cells / self.n * self._sum_of_squares() - self.n

    def _sum_of_squares(self) -> Array:
        if self.counts is not None:
            return (self.counts.astype(float) ** 2).sum(keepdims=True)
        keys = _keys(self.codes, self.bins)
        if self.n_cells <= _DENSE_CELLS * self.n:
            return (tally(keys[0], prod(self.bins)) ** 2).sum(-1)
        # The j-th member of a cell adds 2j - 1 to the square of its count.
        position = np.arange(keys.shape[-1])
        first = np.maximum.accumulate(np.where(_run_starts(keys)[1], position, 0), -1)
        return (2 * (position - first) + 1).sum(-1)

    def decompose(self, shift: float, spherical: bool) -> Decomposition:
        """The columns of B are orthogonal, and involve only margins and pairs."""
        p = len(self.bins)
        g, h = np.array([kept_information(d) for d in self.bins]).T
        # Cell scores for the mean and the scale, of unit variance.
        location, scale = np.empty((2, *self.codes.shape))
        for i, d in enumerate(self.bins):
            scores = margin(d).slopes * np.sqrt(d / np.array([g[i], 2 * h[i] or np.inf]))
            location[:, i] = scores[:, 0].take(self.codes[:, i])
            scale[:, i] = scores[:, 1].take(self.codes[:, i])

        sums = [total(location, self.counts), total(scale, self.counts)]
        if spherical:
            sums[1] = sums[1] @ np.sqrt(h / (h.sum() or 1))[:, None]
            fractions = np.append(g, h.mean())
        else:
            a, b = np.triu_indices(p, 1)
            weighted = location if self.counts is None else location * self.counts
            sums.append((weighted @ location.swapaxes(-1, -2))[:, a, b])
            fractions = np.concatenate([g, h, g[a] * g[b]])
        squares = np.concatenate(sums, -1) ** 2 / self.n
        return Decomposition(
            self.pearson, squares, 1 + shift * fractions, fractions > 0, self.n_cells
        )

    def listing(self) -> tuple[Array, Array, Array]:
        """Codes (p, m), counts and expected counts of one sample's cells.

        Where they are too many to list, the empty cells are pooled last, with codes of -1.
        """
        assert self.counts is not None
        codes = self.codes[0]
        each = self.n / self.n_cells
        if self.n_cells <= LISTED_CELLS:
            counts = np.bincount(_keys(codes, self.bins)[0], self.counts, prod(self.bins))
            every = np.indices(self.bins).reshape(len(self.bins), -1)
            return every, counts.astype(np.int64), np.full(len(counts), each)
        counts = self.counts.astype(np.int64)
        expected = np.full(len(self.counts), each)
        if len(counts) == self.n_cells:
            return codes, counts, expected
        codes = np.pad(codes.astype(np.int16), [(0, 0), (0, 1)], constant_values=-1)
        return codes, np.append(counts, 0), np.append(expected, self.n - expected.sum())
