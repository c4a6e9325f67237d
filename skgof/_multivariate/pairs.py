"""The margins and the pairs of Park's table, with the shells: p^2 cells in place of d^p.

Each margin is compared with equal shares. Each pair is compared with the product of its own two
margins, so that one skewed column does not make all of its pairs fail.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._core import Array, lattice
from .._core.cells import count
from .._core.families.base import SMALLEST_PROBABILITY
from .._core.geometry import Decomposition, Geometry
from .._inference.asymptotic_conditions import Conditions
from .._inference.null import CellCounts
from .._input.types import BinCount
from .._results.storage import stored
from .null import Binning, SpherizedNull
from .pair_layout import PairLayout
from .rectangles import intervals_of
from .shells import Shells, squared_distances

# Six intervals tell skewness and kurtosis from the mean and the spread, which the fit absorbs.
_INTERVALS = 6
# A pair has half of a margin's intervals, but three show a curve and more than six dilute it.
_FEWEST_IN_PAIR = 3
_MOST_IN_PAIR = 6
# A resample needs this many rows for each column to stand in for a larger one, since the sum over
# the pairs has a bias of order p / n standard deviations.
_SETTLED_PER_COLUMN = 20
# A search tries these numbers of intervals.
_SEARCHED = (4, 6, 8, 12)
# After the first two, it tries only those that leave this many rows in an interval.
_ROWS_PER_INTERVAL = 10


def times(x: Array, matrix: Array) -> Array:
    """Compute ``x @ matrix`` as one 2-D product, which is much faster than one per resample."""
    return (x.reshape(-1, x.shape[-1]) @ matrix).reshape(*x.shape[:-1], matrix.shape[-1])


@dataclass(frozen=True)
class PairTables:
    """The counts (n_batch, n_tables, n_cells) of the margins, of the pairs and of the shells."""

    margins: Array
    pairs: Array
    shells: Array
    #: The margins' cell probabilities, with zeros after a column that has fewer intervals.
    shares: Array

    @property
    def observed(self) -> tuple[Array, Array, Array]:
        """The observed counts of the margins, of the pairs and of the shells."""
        return self.margins, self.pairs, self.shells

    @cached_property
    def expected(self) -> tuple[Array, ...]:
        """The expected counts of the margins, of the pairs and of the shells.

        Margins and shells expect equal shares, and a pair the product of its own two margins.
        """
        n = self.shells[0].sum()
        side = round(self.pairs.shape[-1] ** 0.5)
        # Products with these add up the rows and the columns of many small tables quickly.
        in_row, in_column = (np.equal.outer(at, at) for at in divmod(np.arange(side**2), side))
        product = times(self.pairs, in_row / n)
        product *= times(self.pairs, 1.0 * in_column)
        counts = n * self.shares, product, np.array(n / self.shells.shape[-1])
        return tuple(np.maximum(each, SMALLEST_PROBABILITY) for each in counts)

    @cached_property
    def residuals(self) -> list[Array]:
        """The Pearson residuals of the margins, of the pairs and of the shells."""
        return [(o - e) / np.sqrt(e) for o, e in zip(self.observed, self.expected, strict=True)]

    @cached_property
    def each_pearson(self) -> list[Array]:
        """Each table's X2, as arrays (n_batch, n_tables) for the margins, pairs and shells."""
        return [np.einsum("...i,...i->...", each, each) for each in self.residuals]

    @property
    def pearson(self) -> Array:
        """The sum (n_batch,) of X2 over all the tables."""
        return np.concatenate(self.each_pearson, -1).sum(-1)


@lru_cache(maxsize=64)
def _scores(d: int, width: int) -> tuple[Array, Array]:
    """Return the directions in which a normal's location and scale move d equally likely cells.

    They are unit vectors (width, 2), padded with zeros. The second result (2,) is the share of each
    parameter's Fisher information that the cells keep.
    """
    kept = lattice.kept_information(d)
    vectors = lattice.margin(d).slopes / np.sqrt(np.where(kept > 0, kept * [1, 2], np.inf))
    return np.pad(vectors, [(0, width - d), (0, 0)]), kept


@lru_cache(maxsize=64)
def _shell_geometry(k: int, p: int) -> Geometry:
    """Return the geometry of k shells in p columns: how the estimated scale affects their counts.

    It is cached, because every block of resamples asks for it.
    """
    return Shells(k, p).partition[0].raw_geometry


@stored("pairs")
@dataclass(frozen=True)
class Pairs(Binning[PairTables]):
    """Pairwise cells: a table for each coordinate, one for each pair, and one of shells."""

    bins: tuple[int, ...]

    @classmethod
    def of(cls, n_bins: BinCount, p: int) -> Pairs:
        return cls(intervals_of(n_bins, p))

    @staticmethod
    def default(n: int, p: int) -> int:
        return _INTERVALS

    @staticmethod
    def searched(n: int, p: int) -> tuple[int, ...]:
        return tuple(d for i, d in enumerate(_SEARCHED) if i < 2 or d <= n / _ROWS_PER_INTERVAL)

    def __len__(self) -> int:
        p = len(self.bins)
        return (p + 1) * max(self.bins) + p * (p - 1) // 2 * self.side**2

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bins

    @property
    def side(self) -> int:
        """The number of intervals of each coordinate in a pair's table."""
        d = min(self.bins)
        return min(max(d // 2, _FEWEST_IN_PAIR), _MOST_IN_PAIR, d)

    def intervals(self, column: int) -> int:
        return self.bins[column]

    def settled_size(self, null: SpherizedNull) -> int:
        for_margins = _SETTLED_PER_COLUMN * max(null.p, *self.bins)
        return for_margins if null.n_train is None else max(for_margins, null.settled_size)

    def locate(self, z: Array) -> Array:
        return lattice.interval_codes(z, self.bins)

    @cached_property
    def _edges(self) -> Array:
        """The inner edges (p, max(bins) - 1) of each margin's intervals, padded with infinity."""
        edges = np.full((len(self.bins), max(self.bins) - 1), np.inf)
        for row, d in zip(edges, self.bins, strict=True):
            row[: d - 1] = lattice.margin(d).z + lattice.SLACK
        return edges

    def _count_pairs(self, z: Array) -> Array:
        """Count the two-way table of every pair of coordinates, as (n_batch, n_pairs, side^2).

        One matrix product counts the rows that exceed each two edges, and differences give the
        cells.
        """
        size, p, n = z.shape
        side = self.side
        # Single precision is twice as fast, and counts exactly up to 2^24.
        above = np.empty((size, side - 1, p, n), np.float32 if n < 1 << 24 else float)
        for i, edge in enumerate(lattice.margin(side).z + lattice.SLACK):
            np.greater(z, edge, out=above[:, i], casting="unsafe")
        flat = above.reshape(size, -1, n)
        both = (flat @ flat.swapaxes(1, 2)).reshape(size, side - 1, p, side - 1, p)
        one = np.einsum("...ijij->...ij", both)
        a, b = np.triu_indices(p, 1)
        beyond = np.zeros((size, side + 1, side + 1, len(a)), above.dtype)
        beyond[:, 0, 0] = n
        beyond[:, 1:-1, 0] = one[..., a]
        beyond[:, 0, 1:-1] = one[..., b]
        beyond[:, 1:-1, 1:-1] = both.swapaxes(2, 3)[..., a, b]
        counts = np.diff(np.diff(beyond, axis=1), axis=2).reshape(size, side**2, len(a))
        return counts.swapaxes(1, 2)

    def _count(self, z: Array, null: SpherizedNull) -> tuple[Array, ...]:
        """Count spherized samples (n_batch, p, n) in the margins, the pairs and the shells."""
        size, p, n = z.shape
        margins = count(z.reshape(size * p, n), np.tile(self._edges, (size, 1)))
        shells = count(squared_distances(z), null.shell_edges(max(self.bins)))
        return margins.reshape(size, p, -1), self._count_pairs(z), shells[:, None]

    @property
    def shares(self) -> Array:
        """The margins' cell probabilities (p, max(bins)), padded with zeros."""
        bins = np.array(self.bins)[:, None]
        return (np.arange(bins.max()) < bins) / bins

    def tables(self, counts: Sequence[Array]) -> PairTables:
        """Wrap the counts of the margins, of the pairs and of the shells as `PairTables`."""
        margins, pairs, shells = (np.ascontiguousarray(each, float) for each in counts)
        return PairTables(margins, pairs, shells, self.shares)

    def tabulate(self, z: Array, null: SpherizedNull) -> PairTables:
        return self.tables(self._count(z, null))

    def count_block(self, z: Array, null: SpherizedNull) -> tuple[Array, ...]:
        return self._count(z[None], null) if z.size else ()

    def from_blocks(self, blocks: Sequence[tuple[Array, ...]]) -> PairTables:
        kinds = zip(*filter(None, blocks), strict=True)
        return self.tables([sum(kind[1:], kind[0].astype(float)) for kind in kinds])

    def split(self, table: PairTables, shift: float, spherical: bool) -> dict[str, Decomposition]:
        """Decompose the X2 of each margin, of each pair and of the shells, by kind of table.

        The estimate affects each table only along its own location, scale or correlation.
        """
        p = len(self.bins)
        width = max(self.bins)
        side = self.side
        margins, pairs, shells = table.residuals
        pearson = table.each_pearson

        def kind(i: int, along: Array, fractions: Array, df: float) -> Decomposition:
            seen = np.broadcast_to(fractions > 0, along.shape[1:])
            weights = np.broadcast_to(1 + shift * fractions, along.shape[1:])
            return Decomposition(pearson[i], along**2, weights, seen, df + 1)

        scores = {d: _scores(d, width) for d in set(self.bins)}
        vectors, fractions = map(np.array, zip(*map(scores.__getitem__, self.bins), strict=True))
        if spherical:  # The columns share one estimate of the scale.
            fractions[:, 1] /= p
        along = (margins.swapaxes(0, 1) @ vectors).swapaxes(0, 1)
        kinds = {"margin": kind(0, along, fractions, sum(self.bins) - p)}
        if p > 1:
            side_vectors, side_fractions = _scores(side, side)
            location = side_vectors[:, 0]
            vector = np.outer(location, location).reshape(-1, 1)
            fraction = np.array([side_fractions[0] ** 2])
            if spherical:  # No correlation is estimated.
                vector = np.zeros_like(vector)
                fraction = np.zeros(1)
            df = p * (p - 1) // 2 * (side - 1) ** 2
            kinds["pair"] = kind(1, times(pairs, vector), fraction, df)
        geometry = _shell_geometry(width, p)
        kinds["shell"] = kind(2, shells @ geometry.directions, geometry.fractions, width - 1)
        return kinds

    def decompose(self, table: PairTables, shift: float, spherical: bool) -> Decomposition:
        """Decompose the total X2 as if the tables were independent; only its mean is right."""
        kinds = self.split(table, shift, spherical).values()
        return Decomposition(
            table.pearson,
            np.concatenate([kind.squares.reshape(len(kind.pearson), -1) for kind in kinds], -1),
            np.concatenate([kind.weights.ravel() for kind in kinds]),
            np.concatenate([kind.ranks.ravel() for kind in kinds]),
            1 + sum(kind.n_cells - 1 for kind in kinds),
        )

    def cell_counts(
        self, table: PairTables, null: SpherizedNull, names: tuple[str, ...]
    ) -> CellCounts:
        listed = table.shares > 0, slice(None), slice(None)
        observed, expected = (
            np.concatenate(
                [
                    np.broadcast_to(each, counts.shape)[0][kept].ravel()
                    for each, counts, kept in zip(kinds, table.observed, listed, strict=True)
                ]
            )
            for kinds in (table.observed, table.expected)
        )
        edges = tuple(map(lattice.interval_edges, self.bins))
        has_own_moments = null.n_train is None and not null.spherical
        layout = PairLayout(self.bins, self.side, names, has_own_moments)
        counts = observed.astype(np.int64)[None]
        return CellCounts(counts, expected[None], [edges], [layout], self.n_bins)

    def doubt(self, conditions: Conditions) -> str | None:
        return "margins, pairs and shells together have no asymptotic distribution"
