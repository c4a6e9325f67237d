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
# By default a cell expects at least this many rows.
_ROWS_PER_CELL = 3
# By default there are at most this many cells, unless two intervals a coordinate give more.
_MOST_CELLS = 4096
# The number of intervals is a factor times a power of n, up to a maximum; benchmarks/bins.py chose
# them.
_FACTOR = 1.6
_POWER = 0.2
_MOST_INTERVALS = 20
# Up to this many cells for each row, a dense count is faster than sorting.
_DENSE_CELLS = 8


def auto_intervals(n: float, p: int) -> int:
    """Return the default number of intervals per coordinate, for n rows and p columns.

    It aims at three rows or more to a cell, and at no more cells than add power.
    """
    filled = int(min(n / _ROWS_PER_CELL, _MOST_CELLS) ** (1 / p) + 1e-9)
    return max(min(filled, round(_FACTOR * n**_POWER), _MOST_INTERVALS), 4 if p == 1 else 2)


def compact(bins: tuple[int, ...]) -> int | tuple[int, ...]:
    """Return the numbers of intervals as one int if all are equal, as users write `n_bins`."""
    return bins[0] if len(set(bins)) == 1 else bins


@lru_cache(maxsize=64)
def margin(d: int) -> Partition:
    """Return the partition of a standard normal variable into d equiprobable intervals."""
    return equiprobable(d).locate(Normal(), np.array([0.0, 1.0]))[0]


def kept_information(d: int) -> Array:
    """Return the shares of a normal's information on location and scale that d intervals keep."""
    kept = (margin(d).slopes ** 2).sum(0) / [1, 2]
    return np.where(kept > RANK_TOLERANCE, kept, 0)


def interval_edges(d: int) -> Array:
    """Return the d + 1 edges of equiprobable standard normal intervals, with infinite ends."""
    return np.concatenate([[-np.inf], margin(d).z, [np.inf]])


def interval_codes(z: Array, bins: tuple[int, ...]) -> Array:
    """Return the index of the equiprobable interval of each value of `z` (..., p, n)."""
    if len(set(bins)) == 1:
        return cell_index(z, margin(bins[0]).z + SLACK)
    return np.stack([interval_codes(z[..., i, :], (d,)) for i, d in enumerate(bins)], -2)


def _keys(codes: Array, bins: tuple[int, ...]) -> Array:
    """Encode each row's interval codes (..., p, n) as one cell number in mixed radix.

    The number is split over as many 63-bit words as it needs: the shape is (n_words, ..., n).
    """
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
    """Return the order that sorts the cell keys, and a mask of where a new cell begins in it."""
    order = np.lexsort(keys[::-1])
    ordered = np.take_along_axis(keys, order[None], -1)
    starts = np.ones(order.shape, bool)
    starts[..., 1:] = (ordered[..., 1:] != ordered[..., :-1]).any(0)
    return order, starts


def occupied(
    codes: Array, bins: tuple[int, ...], counts: Array | None = None
) -> tuple[Array, Array]:
    """Return the distinct cells (p, m) among `codes` (p, n), in lexical order, and their counts."""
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
        """The number of rows in each sample."""
        return self.codes.shape[-1] if self.counts is None else float(self.counts.sum())

    @property
    def n_cells(self) -> float:
        """The number of cells, empty ones included."""
        return float(prod(self.bins))

    @cached_property
    def pearson(self) -> Array:
        """Pearson's X2 for each sample."""
        return self.n_cells / self.n * self._sum_of_squares() - self.n

    def _sum_of_squares(self) -> Array:
        """Return each sample's sum of squared cell counts."""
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
        """Split X2 into the parts that the estimated mean and covariance affect, and the rest.

        The columns of B are orthogonal, and involve only margins and pairs of coordinates.
        """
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
        """Return the codes (p, m), counts and expected counts of one sample's cells.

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
