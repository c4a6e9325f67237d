"""Shells of equal probability around the mean (Moore and Stubblebine, 1981)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.cells import auto_n_bins, cell_index, count, equiprobable, search_n_bins
from .._core.families.gamma import Gamma
from .._core.geometry import Decomposition, Partition, Table
from .._inference.asymptotic_conditions import Conditions
from .._inference.null import CellCounts
from .._input.types import BinCount
from .._results.layout import Intervals
from .._results.storage import stored
from .null import Binning, SpherizedNull

# The distances in p columns are far from chi-square once (p + 2)^2 exceeds this share of n.
# benchmarks/size.py checks it.
_CROWDED = 0.3


@stored("shell layout")
class ShellLayout(Intervals):
    """The layout of shells, as intervals of the squared Mahalanobis distance."""

    has_moments = False
    axis = "squared Mahalanobis distance"

    def count(self, n_bins: BinCount) -> str:
        return f"{n_bins} shells"


def squared_distances(z: Array) -> Array:
    """Return each row's squared distance (..., n) from the origin, for samples (..., p, n)."""
    return np.einsum("...ij,...ij->...j", z, z)


@stored("shells")
@dataclass(frozen=True)
class Shells(Binning[Table]):
    """k equally likely shells in p columns, cut at chi-square quantiles of the squared distance."""

    k: int
    p: int

    @classmethod
    def of(cls, n_bins: BinCount, p: int) -> Shells:
        assert isinstance(n_bins, int)
        return cls(n_bins, p)

    @staticmethod
    def default(n: int, p: int) -> int:
        return auto_n_bins(n, "equiprobable", 1)

    @staticmethod
    def searched(n: int, p: int) -> tuple[int, ...]:
        return search_n_bins(n, 1)

    def __len__(self) -> int:
        return self.k

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.k,)

    def intervals(self, column: int) -> int:
        """Return the number of intervals that the shells amount to in one column.

        Shells cut a lone column on both sides of its mean, and each further column blurs the cuts.
        """
        return 2 * self.k // self.p

    @property
    def partition(self) -> tuple[Partition, Array]:
        """The partition of the squared distance into k equally likely cells, and its edges.

        The squared distance is a gamma variable, and of all the parameters only the overall scale
        moves its distribution: the univariate theory applies as it stands.
        """
        family = Gamma((self.p / 2, 0.0, None))
        theta = np.array([self.p / 2, 0.0, 2.0])
        return equiprobable(self.k).locate(family, theta)

    def locate(self, z: Array) -> Array:
        return cell_index(squared_distances(z), self.partition[1])[None]

    def tabulate(self, z: Array, null: SpherizedNull) -> Table:
        partition, edges = self.partition
        return Table(count(squared_distances(z), edges), partition, edges)

    def from_blocks(self, blocks: Sequence[tuple[Array, ...]]) -> Table:
        codes, counts = (np.concatenate(part, -1) for part in zip(*blocks, strict=True))
        counts = np.bincount(codes[0], counts, self.k).astype(np.int64)
        return Table(counts[None], *self.partition)

    def decompose(self, table: Table, shift: float, spherical: bool) -> Decomposition:
        return table.decompose(table.partition.raw_geometry, shift)

    def cell_counts(self, table: Table, null: SpherizedNull, names: tuple[str, ...]) -> CellCounts:
        edges = np.concatenate([[0], table.edges, [np.inf]])
        ordered = table, table.partition.raw_geometry, null.shift
        layouts = [ShellLayout(edges)]
        return CellCounts(table.counts, table.expected, [edges], layouts, self.k, ordered)

    def doubt(self, conditions: Conditions) -> str | None:
        crowded = conditions.n_train is None and (self.p + 2) ** 2 > _CROWDED * conditions.n
        return (
            conditions.few_rows()
            or conditions.small_training(self.p)
            or ("the rows are few for this many columns" if crowded else None)
            or conditions.rare_cell()
        )
