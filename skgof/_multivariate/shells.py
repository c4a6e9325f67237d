"""Shells of equal probability around the mean (Moore and Stubblebine, 1981)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.cells import auto_n_bins, equiprobable, search_n_bins
from .._core.counting import cell_index, count
from .._core.families.gamma import Gamma
from .._core.geometry import Decomposition, Partition, Table
from .._inference.limiting_law import Conditions
from .._inference.null import CellCounts
from .._input.types import BinCount
from .._results.layout import Intervals
from .._results.storage import stored
from .null import Binning


@stored("shell layout")
class ShellLayout(Intervals):
    has_moments = False
    axis = "squared Mahalanobis distance"

    def count(self, n_bins: BinCount) -> str:
        return f"{n_bins} shells"


def _squared_distances(z: Array) -> Array:
    return np.einsum("...ij,...ij->...j", z, z)


@stored("shells")
@dataclass(frozen=True)
class Shells(Binning[Table]):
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

    def _partition(self) -> tuple[Partition, Array]:
        """The partition and its edges.

        The squared distance is a gamma variable, and of all the parameters only the overall scale
        moves its law: the univariate theory applies as it stands.
        """
        family, theta = Gamma((self.p / 2, 0.0, None)), np.array([self.p / 2, 0.0, 2.0])
        return equiprobable(self.k).locate(family, theta)

    def locate(self, z: Array) -> Array:
        return cell_index(_squared_distances(z), self._partition()[1])[None]

    def tabulate(self, z: Array) -> Table:
        partition, edges = self._partition()
        return Table(count(_squared_distances(z), edges), partition, edges)

    def from_occupied(self, codes: Array, counts: Array) -> Table:
        counts = np.bincount(codes[0], counts, self.k).astype(np.int64)
        return Table(counts[None], *self._partition())

    def decompose(self, table: Table, shift: float, spherical: bool) -> Decomposition:
        return table.decompose(table.partition.raw_geometry, shift)

    def cell_counts(self, table: Table, shift: float, names: tuple[str, ...]) -> CellCounts:
        edges = np.concatenate([[0], table.edges, [np.inf]])
        ordered = table, table.partition.raw_geometry, shift
        layouts = [ShellLayout(edges)]
        return CellCounts(table.counts, table.expected, [edges], layouts, self.k, ordered)

    def doubt(self, conditions: Conditions) -> str | None:
        crowded = conditions.n_train is None and (self.p + 2) ** 2 > 0.3 * conditions.n
        return (
            conditions.few_rows()
            or conditions.small_training(self.p)
            or ("the rows are few for this many columns" if crowded else None)
            or conditions.rare_cell()
        )
