"""Type II censored samples (Mihalko and Moore, 1980).

The edges are order statistics, so the counts are fixed and the cell probabilities are random.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array
from .._core.cells import Cells
from .._core.families import Family
from .._core.geometry import Partition, Table
from .._core.grid import Grid, tie_positions
from .._core.likelihood import censored_information, fit_censored
from .scheme import ColumnBatch, Scheme


class CensoredBatch(ColumnBatch):
    """Sorted observed values. Here the `cuts` of the cells are ranks among them, from 1."""

    def tabulate(self, cells: Cells) -> Table:
        scheme, ranks = self.experiment.sample, np.array(cells.cuts, int)
        assert isinstance(scheme, Censored)
        edges = self.data[:, ranks - 1]
        z = self.family.standardise(edges, self.theta)
        counts = np.diff(ranks + scheme.n_left, prepend=0, append=int(scheme.n))
        partition = Partition(self.family, z, self.family.shapes(self.theta))
        return Table(np.tile(counts, (self.size, 1)), partition, edges)


@dataclass(frozen=True, kw_only=True)
class Censored(Scheme):
    n_left: int
    n_right: int
    grid: Grid | None = None

    kind = "censored"
    batch = CensoredBatch

    @property
    def scale_free(self) -> bool:
        return self.grid is None

    @property
    def barrier(self) -> str | None:
        coarse = None if self.grid is None else "the censored values are coarsely rounded"
        return super().barrier or coarse

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        seen = np.sort(self.draw_values(rng, size))[:, self.n_left : int(self.n) - self.n_right]
        return (
            seen
            if self.grid is None
            else unround(self.family.backward(seen), self.grid, self.family)
        )

    def thinned(self) -> Scheme:
        small = super().thinned()
        left, right = (int(count * small.n / self.n) for count in (self.n_left, self.n_right))
        return (
            replace(self, n=small.n, n_left=left, n_right=right)
            if left + right < 0.9 * small.n
            else self
        )

    def estimate(self, data: Array) -> Array:
        return fit_censored(self.family, data, self.n_left, self.n_right, np.array(self.theta))

    def information(self, theta: Array, data: Array | None) -> Array:
        hidden, shapes = np.array([self.n_left, self.n_right]), self.family.shapes(theta)
        if data is None:
            levels = np.clip(hidden / self.n, 1e-9, 1) * [1, -1] + [0, 1]
            ends = self.family.ppf(levels, shapes)
        else:
            ends = self.family.standardise(data[:, [0, -1]], theta)
        return censored_information(self.family, ends, shapes, hidden > 0)


def unround(x: Array, grid: Grid, family: Family) -> Array:
    """Sorted values on the working scale, with the ties of a grid spread over their step."""
    rounded = grid.nearest(x)
    low, high = family.fixed_support
    start, stop = (
        np.maximum(rounded - grid.step / 2, low),
        np.minimum(rounded + grid.step / 2, high),
    )
    return family.forward(start + (stop - start) * tie_positions(grid.index(x)))


def rank_cells(k: int, n_seen: int, n_left: int, n_right: int) -> Cells:
    """k cells with equal shares of the observed values, and one for each censored end.

    A censored group much smaller than the other cells joins its neighbour instead: the random
    probability of a cell with a few values would dominate X2.
    """
    left, right = (int(hidden >= n_seen / (2 * k)) for hidden in (n_left, n_right))
    between = k - left - right
    if not 1 <= between <= n_seen - left:
        raise ValueError(
            f"n_bins={k} does not fit {n_seen} observed values with these censored ones. It counts "
            f"the censored cells too: choose it between {left + right + 1} and {n_seen}."
        )
    ranks = np.rint(np.linspace(left, n_seen, between + 1))
    return Cells(tuple(ranks[1 - left : between + right].tolist()))
