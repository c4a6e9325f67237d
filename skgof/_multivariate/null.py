"""The null distribution of spherized rows, and the interface of the ways to bin them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from .._core import Array, lattice, omnibus
from .._core.geometry import Decomposition
from .._core.marginals import DistanceMarginal
from .._core.moments import Moments, draw_moments, spherical, whitening
from .._inference.asymptotic_conditions import SETTLED_CELL, SETTLED_ROWS, Conditions
from .._inference.null import Batch, CellCounts, Counts, Null
from .._inference.sketching import BlockSketch, from_blocks, sketch_block
from .._input.rows import Rows
from .._input.types import BinCount

T = TypeVar("T", bound=Counts)

# With this many rows for each column, a resample stands in for a larger one.
# benchmarks/shortcuts.py checks it.
_SETTLED_PER_COLUMN = 200
# Held-out and circular resamples need this many times the rows to settle.
_SLOWER = 5


class Binning(ABC, Generic[T]):
    """Cells for spherized samples `z` of shape (..., p, n), whose counts are a `T`."""

    @classmethod
    @abstractmethod
    def of(cls, n_bins: BinCount, p: int) -> Binning[T]:
        """Make the binning of p columns with this bin count."""

    @staticmethod
    @abstractmethod
    def default(n: int, p: int) -> int:
        """Return the default bin count for n rows in p columns."""

    @staticmethod
    @abstractmethod
    def searched(n: int, p: int) -> tuple[int, ...]:
        """Return the bin counts that a search tries by default, for n rows in p columns."""

    @abstractmethod
    def __len__(self) -> int:
        """Return a rough measure of the size of one sample's table."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The number of values that each of a cell's codes takes."""

    @property
    def n_bins(self) -> BinCount:
        """The bin count as a result reports it: one number, if all the axes have the same."""
        return lattice.compact(self.shape)

    def intervals(self, column: int) -> int:
        """Return how many intervals a column is cut into, which decides if its rounding matters."""
        return 1

    def settled_size(self, null: SpherizedNull) -> int:
        """Return the sample size from which the statistics' null distribution hardly changes."""
        return max(null.settled_size, SETTLED_CELL * prod(self.shape))

    def is_sparse(self, n: float) -> bool:
        """Return whether n rows leave the cells too empty for the test to have power."""
        return False

    @abstractmethod
    def locate(self, z: Array) -> Array:
        """Return the codes (len(shape), n) of the cell that each row of one sample falls in."""

    @abstractmethod
    def tabulate(self, z: Array, null: SpherizedNull) -> T:
        """Count a batch of spherized samples (n_batch, p, n) in the cells."""

    def count_block(self, z: Array, null: SpherizedNull) -> tuple[Array, ...]:
        """Reduce a block (p, n) of one sample to counts: by default, of its occupied cells."""
        return lattice.occupied(self.locate(z), self.shape)

    @abstractmethod
    def from_blocks(self, blocks: Sequence[tuple[Array, ...]]) -> T:
        """Add up the results of `count_block` to the table of one sample."""

    def split(self, table: T, shift: float, spherical: bool) -> dict[str, Decomposition]:
        """Decompose X2 for each kind of small table in the cells; empty if they form one table."""
        return {}

    @abstractmethod
    def decompose(self, table: T, shift: float, spherical: bool) -> Decomposition:
        """Split a table's X2 along the directions that the estimated mean and covariance affect."""

    @abstractmethod
    def cell_counts(self, table: T, null: SpherizedNull, names: tuple[str, ...]) -> CellCounts:
        """Return the observed and the expected counts, with the layout that a result shows."""

    @abstractmethod
    def doubt(self, conditions: Conditions) -> str | None:
        """Return why the asymptotic distribution is not to be trusted; None if it is."""


#: Only the binning itself looks into its table.
AnyBinning: TypeAlias = Binning[Any]


def spherize(x: Array, mean: Array, matrix: Array) -> Array:
    """Centre samples of shape (..., p, n), and multiply them by the whitening matrix."""
    return matrix @ (x - mean[..., None])


@dataclass(frozen=True)
class SpherizedNull(Null[AnyBinning]):
    """The null distribution of n spherized normal rows in p columns.

    It does not depend on the mean or the covariance, so standard normal rows are drawn. The rows
    are spherized by their own moments or, if held out, by those of `n_train` training rows.
    """

    n: int
    p: int
    spherical: bool
    n_train: int | None = None
    #: The size of the sample that these smaller ones stand in for.
    stands_for: int | None = None

    @property
    def sizes(self) -> tuple[float, float | None]:
        return self.n, self.n_train

    @property
    def shift(self) -> float:
        """The multiple of the estimate's covariance that is added to that of the counts.

        It is -1 for the training rows themselves, and n / n_train for held-out rows.
        """
        return -1.0 if self.n_train is None else self.n / self.n_train

    @property
    def cost(self) -> int:
        return (self.n + self.p) * self.p

    @property
    def settled_size(self) -> int:
        """The sample size from which the error of the estimated covariance is small and normal."""
        return max(SETTLED_ROWS, _SETTLED_PER_COLUMN * self.p)

    @property
    def marginal(self) -> DistanceMarginal:
        """The exact distribution of a row's Mahalanobis distance from the estimated mean.

        In many columns its square is far from chi-square.
        """
        n = self.n_train or self.n
        is_held_out = self.n_train is not None
        return DistanceMarginal(n, self.p, is_held_out, self.spherical)

    def shell_edges(self, k: int) -> Array:
        """Return the squared distances that cut k shells of exactly equal probability."""
        return self.marginal.quantiles(np.arange(1, k) / k) ** 2

    def shortcut(self, statistic: str, options: tuple[AnyBinning, ...]) -> SpherizedNull:
        wanted = self.settled_size
        if statistic != "omnibus":
            wanted = max(SETTLED_ROWS, *(cells.settled_size(self) for cells in options))
        elif self.n_train is not None or self.spherical:
            # `omnibus.enlarged` takes out less of the kurtosis's bias and skewness.
            wanted *= _SLOWER
        share = wanted / min(self.n, self.n_train or self.n)
        if share >= 1:
            return self
        n_train = None if self.n_train is None else round(share * self.n_train)
        return replace(self, n=round(share * self.n), n_train=n_train, stands_for=self.n)

    def simulate(self, rng: np.random.Generator, size: int) -> SpherizedBatch:
        x = rng.standard_normal((size, self.p, self.n))
        if self.n_train is None:
            moments = Moments.joint(x)
            mean = moments.mean
            covariance = moments.variance
        else:
            mean, covariance = draw_moments(rng, size, self.n_train, self.p)
        matrix = whitening(spherical(covariance) if self.spherical else covariance)
        return SpherizedBatch(self, spherize(x, mean, matrix))


class SpherizedBatch(Batch[AnyBinning]):
    """A batch of spherized samples `z` (n_batch, p, n), which are counted on demand."""

    def __init__(self, null: SpherizedNull, z: Array) -> None:
        self.null = null
        self.z = z
        self.size = len(z)
        self._tables: dict[AnyBinning, Counts] = {}

    def table(self, cells: AnyBinning) -> Counts:
        if cells not in self._tables:
            self._tables[cells] = cells.tabulate(self.z, self.null)
        return self._tables[cells]

    def decompose(self, cells: AnyBinning) -> Decomposition:
        return cells.decompose(self.table(cells), self.null.shift, self.null.spherical)

    def split(self, cells: AnyBinning) -> dict[str, Decomposition]:
        return cells.split(self.table(cells), self.null.shift, self.null.spherical)

    def doubt(self, cells: AnyBinning, conditions: Conditions) -> str | None:
        return cells.doubt(conditions)

    def directional_statistics(self) -> omnibus.Directed:
        null = self.null
        directions = omnibus.spherized(self.z, null.n_train is not None, null.spherical)
        if null.stands_for:
            return omnibus.enlarged(directions, null.p, null.n, null.stands_for)
        return directions


def _spherize_block(block: Array, mean: Array, matrix: Array) -> Array:
    """Spherize the complete rows of a block (n, p), and return them as (p, n_complete)."""
    complete = block[~np.isnan(block).any(-1)] if np.isnan(block.sum()) else block
    return spherize(np.ascontiguousarray(complete.T), mean, matrix)


def _distances(block: Array, z: Array) -> Array:
    """Return the Mahalanobis distance of each row of a block; NaN for a row with a missing value.

    `z` (p, n_complete) holds the block's complete rows, spherized.
    """
    distances = np.full(len(block), np.nan)
    complete = slice(None) if z.shape[-1] == len(block) else ~np.isnan(block).any(-1)
    distances[complete] = np.sqrt(np.einsum("ij,ij->j", z, z))
    return distances


def _count_block(
    block: Array,
    labels: pd.Index | None,
    null: SpherizedNull,
    mean: Array,
    matrix: Array,
    options: tuple[AnyBinning, ...],
    edges: Array,
) -> tuple[list[tuple[Array, ...]], BlockSketch]:
    """Spherize a block of rows, count it in each binning, and sketch its Mahalanobis distances."""
    z = _spherize_block(block, mean, matrix)
    counts = [cells.count_block(z, null) for cells in options]
    return counts, sketch_block(_distances(block, z), None, edges, labels)


class ObservedRows(SpherizedBatch):
    """The data as a batch of one, read block by block and kept only as counts."""

    def __init__(
        self,
        null: SpherizedNull,
        rows: Rows,
        mean: Array,
        matrix: Array,
        options: tuple[AnyBinning, ...],
    ) -> None:
        self.null = null
        self.rows = rows
        self.mean = mean
        self.matrix = matrix
        self.size = 1
        edges = null.marginal.edges(null.n)
        task = partial(
            _count_block, null=null, mean=mean, matrix=matrix, options=options, edges=edges
        )
        counts, sketches = zip(*rows.map_labelled(task), strict=True)
        self.sketch = from_blocks(null.marginal, edges, sketches, rows.index)
        blocks = zip(options, zip(*counts, strict=True), strict=True)
        self._tables = {cells: cells.from_blocks(of_cells) for cells, of_cells in blocks}

    def cell_counts(self, cells: AnyBinning) -> CellCounts:
        names = tuple(name for name in self.rows.names if isinstance(name, str))
        named = len(set(names)) == self.null.p
        return cells.cell_counts(self.table(cells), self.null, names if named else ())

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        """The complete rows, spherized, as a batch of one (1, p, n). They must be in memory."""
        if self.rows.array is None:
            raise ValueError(
                "statistic='omnibus' needs all the rows in memory. With dask data use "
                "statistic='rao_robson', or pass a random subsample."
            )
        return _spherize_block(self.rows.array, self.mean, self.matrix)[None]
