"""Rectangular cells of equal probability in the spherized coordinates (Park, 2001)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt, prod

import numpy as np

from .._core import Array, lattice
from .._core.geometry import Decomposition
from .._core.lattice import Lattice
from .._inference.asymptotic_conditions import SHARED_CELLS, Conditions
from .._inference.null import CellCounts
from .._input.types import BinCount
from .._results.layout import CrossTable
from .._results.storage import stored
from .null import Binning, SpherizedNull

# With more cells than this, X2 cannot be held in a float.
_MOST_CELLS = 10**140
# With fewer intervals or rows to a cell, pairwise cells have more power at every shape in
# `benchmarks/pairwise.py`.
_USEFUL_INTERVALS = 4
_USEFUL_ROWS = 20
# A search tries these numbers of intervals, down to one row a cell.
_SEARCHED = (2, 3, 4, 5, 6, 8)


@stored("rectangle layout")
@dataclass(frozen=True, eq=False)
class RectangleLayout(CrossTable):
    """The layout of Park's table, in which a cell has an interval's code for each coordinate.

    A code of -1 marks the entry that pools the empty cells.
    """

    bins: tuple[int, ...]
    #: The columns' names, if they have any. A coordinate is its column given those before it.
    names: tuple[str, ...] = ()

    def aliases(self) -> dict[str, Array]:
        return dict(zip(self.names, self.codes.values(), strict=False))

    def name(self, i: int) -> str:
        codes = [int(column[i]) for column in self.codes.values()]
        if codes[0] < 0:
            return "all empty cells"
        shown = [f"{name}: {code}" for name, code in zip(self.names, codes, strict=False)] or codes
        return f"cell ({', '.join(map(str, shown[:8]))}{', ...' if len(codes) > 8 else ''})"

    def count(self, n_bins: BinCount) -> str:
        if isinstance(n_bins, tuple):
            return super().count(n_bins)
        return f"{n_bins}^{len(self.bins)} cells"

    def label(self, axis: int) -> str:
        return f"interval of {(self.names or list(self.codes))[axis]}"

    def residuals(self, i: int, j: int, observed: Array, expected: Array) -> Array:
        codes = list(self.codes.values())
        table = np.zeros((self.bins[i], self.bins[j]))
        listed = codes[0] >= 0
        np.add.at(table, (codes[i][listed], codes[j][listed]), observed[listed])
        each = observed.sum() / table.size
        return (table - each) / np.sqrt(each)


def is_too_sparse(n: int, p: int) -> bool:
    """Return whether n rows fill Park's table so thinly that pairwise cells test better."""
    d = lattice.auto_intervals(n, p)
    if p <= 3:  # Pairs gain less here, and miss what only the three columns together show.
        return p == 3 and d == 2
    return d < _USEFUL_INTERVALS or n < _USEFUL_ROWS * d**p


def intervals_of(n_bins: BinCount, p: int) -> tuple[int, ...]:
    """Expand `n_bins` to a number of intervals for each of p columns, and check its length."""
    bins = n_bins if isinstance(n_bins, tuple) else (n_bins,) * p
    if len(bins) != p:
        raise ValueError(
            f"n_bins has {len(bins)} entries but X has {p} columns. Give one per column, or an int."
        )
    return bins


@stored("rectangles")
@dataclass(frozen=True)
class Rectangles(Binning[Lattice]):
    """Park's cells: the products of equally likely intervals of all the spherized coordinates."""

    bins: tuple[int, ...]

    @classmethod
    def of(cls, n_bins: BinCount, p: int) -> Rectangles:
        bins = intervals_of(n_bins, p)
        if prod(bins) > _MOST_CELLS:
            raise ValueError(
                f"{p} columns make more than 1e140 rectangular cells, too many to compute with. "
                "Use cells='pairwise' or cells='radial'."
            )
        return cls(bins)

    @staticmethod
    def default(n: int, p: int) -> int:
        return lattice.auto_intervals(n, p)

    @staticmethod
    def searched(n: int, p: int) -> tuple[int, ...]:
        coarse = tuple(d for d in _SEARCHED if p > 2 or d > 4 - p)
        return tuple(d for i, d in enumerate(coarse) if i < 2 or d**p <= n)

    def __len__(self) -> int:
        return len(self.bins)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bins

    def intervals(self, column: int) -> int:
        return self.bins[column]

    def settled_size(self, null: SpherizedNull) -> int:
        return max(null.settled_size, isqrt(SHARED_CELLS * prod(self.bins)))

    def is_sparse(self, n: float) -> bool:
        return prod(self.bins) > 2 * n

    def locate(self, z: Array) -> Array:
        return lattice.interval_codes(z, self.bins)

    def tabulate(self, z: Array, null: SpherizedNull) -> Lattice:
        return Lattice(self.locate(z), self.bins)

    def from_blocks(self, blocks: Sequence[tuple[Array, ...]]) -> Lattice:
        codes, counts = (np.concatenate(part, -1) for part in zip(*blocks, strict=True))
        codes, counts = lattice.occupied(codes, self.bins, counts)
        return Lattice(codes[None], self.bins, counts)

    def decompose(self, table: Lattice, shift: float, spherical: bool) -> Decomposition:
        return table.decompose(shift, spherical)

    def cell_counts(
        self, table: Lattice, null: SpherizedNull, names: tuple[str, ...]
    ) -> CellCounts:
        codes, counts, expected = table.listing()
        edges = tuple(map(lattice.interval_edges, self.bins))
        places = {f"z{i}": row.astype(np.int16) for i, row in enumerate(codes)}
        layout = RectangleLayout(places, self.bins, names)
        return CellCounts(counts[None], expected[None], [edges], [layout], self.n_bins)

    def doubt(self, conditions: Conditions) -> str | None:
        reason = conditions.few_rows() or conditions.small_training(len(self), equal=True)
        if reason or conditions.many_pairs:
            return reason
        # The last entry may pool the empty cells, but the first is one cell.
        return conditions.rare_cell(rarest=conditions.cells.expected[0, 0], damped=True)
