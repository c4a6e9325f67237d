"""Spherized samples in rectangular cells (Park, 2001) or shells (Moore and Stubblebine, 1981)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core import Array, directed, lattice
from .._core.cells import Cells
from .._core.counting import cell_index, count
from .._core.families.named import Gamma
from .._core.geometry import Decomposition, Partition, Table
from .._core.moments import Moments
from .._core.whitening import draw_moments, spherical, whitening
from .experiment import Batch, Design, Listing
from .rows import Rows


def spherize(x: Array, mean: Array, matrix: Array) -> Array:
    """Samples of shape (..., p, n), centred and whitened."""
    return matrix @ (x - mean[..., None])


def shells(cells: Cells, p: int) -> tuple[Partition, Array]:
    """The shells' partition and edges.

    The squared distance is a gamma variable, and of all the parameters only the overall scale
    moves its law: the univariate theory applies as it stands.
    """
    return cells.locate(Gamma((p / 2, 0.0, None)), np.array([p / 2, 0.0, 2.0]))


def _squared_distances(z: Array) -> Array:
    return np.einsum("...ij,...ij->...j", z, z)


def locate(z: Array, cells: Any) -> Array:
    """The cells of one sample (p, n): a row of intervals per coordinate, or one row of shells."""
    if isinstance(cells, Cells):
        return cell_index(_squared_distances(z), shells(cells, len(z))[1])[None]
    return lattice.interval_codes(z, cells)


@dataclass(frozen=True)
class SpherizedExperiment:
    """Standard normal rows: the null law does not depend on the mean or the covariance."""

    n: int
    p: int
    radial: bool
    spherical: bool
    n_train: int | None = None

    @property
    def shift(self) -> float:
        return -1.0 if self.n_train is None else self.n / self.n_train

    @property
    def design(self) -> Design:
        return Design("radial" if self.radial else "rectangular", self.n, self.n_train, self.p)

    @property
    def cost(self) -> int:
        return (self.n + self.p) * self.p

    def simulate(self, rng: np.random.Generator, size: int) -> SpherizedBatch:
        x = rng.standard_normal((size, self.p, self.n))
        if self.n_train is None:
            moments = Moments.joint(x)
            mean, covariance = moments.mean, moments.variance
        else:
            mean, covariance = draw_moments(rng, size, self.n_train, self.p)
        matrix = whitening(spherical(covariance) if self.spherical else covariance)
        return SpherizedBatch(self, spherize(x, mean, matrix))


class SpherizedBatch(Batch):
    """Spherized samples (n_batch, p, n). `cells` is a `Cells` for shells, else a tuple."""

    def __init__(self, experiment: SpherizedExperiment, z: Array) -> None:
        super().__init__(len(z))
        self.experiment, self.z = experiment, z

    def tabulate(self, cells: Any) -> Table | lattice.Lattice:
        if not isinstance(cells, Cells):
            return lattice.Lattice(lattice.interval_codes(self.z, cells), cells)
        partition, edges = shells(cells, self.experiment.p)
        return Table(count(_squared_distances(self.z), edges), partition, edges)

    def decompose(self, cells: Any) -> Decomposition:
        table, experiment = self.table(cells), self.experiment
        if isinstance(table, Table):
            return table.decompose(table.partition.raw_geometry, experiment.shift)
        return table.decompose(experiment.shift, experiment.spherical)

    def directed(self) -> directed.Directed:
        held_out = self.experiment.n_train is not None
        return directed.spherized(self.z, held_out, self.experiment.spherical)


def _block(block: Array, mean: Array, matrix: Array) -> Array:
    complete = block[~np.isnan(block).any(-1)] if np.isnan(block.sum()) else block
    return spherize(np.ascontiguousarray(complete.T), mean, matrix)


def _occupied(block: Array, weights: None, mean: Array, matrix: Array, options: Any) -> list[Any]:
    z = _block(block, mean, matrix)
    return [lattice.occupied(locate(z, cells), _radix(cells)) for cells in options]


def _radix(cells: Any) -> tuple[int, ...]:
    return (len(cells),) if isinstance(cells, Cells) else cells


class ObservedRows(SpherizedBatch):
    """The data as a batch of one, read block by block and kept only as occupied cells."""

    def __init__(
        self, experiment: SpherizedExperiment, rows: Rows, mean: Array, matrix: Array, options: Any
    ) -> None:
        Batch.__init__(self, 1)
        self.experiment, self.rows, self.mean, self.matrix = experiment, rows, mean, matrix
        blocks = rows.map(partial(_occupied, mean=mean, matrix=matrix, options=options))
        self._occupied = {}
        for cells, parts in zip(options, zip(*blocks, strict=True), strict=True):
            codes, counts = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
            self._occupied[cells] = lattice.occupied(codes, _radix(cells), counts)

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        if self.rows.array is None:
            raise ValueError(
                "statistic='omnibus' needs all the rows in memory. With dask data use "
                "statistic='rao_robson', or pass a random subsample."
            )
        return _block(self.rows.array, self.mean, self.matrix)[None]

    def tabulate(self, cells: Any) -> Table | lattice.Lattice:
        codes, counts = self._occupied[cells]
        if not isinstance(cells, Cells):
            return lattice.Lattice(codes[None], cells, counts)
        counts = np.bincount(codes[0], counts, len(cells)).astype(np.int64)
        return Table(counts[None], *shells(cells, self.experiment.p))

    def listing(self, cells: Any) -> Listing:
        table = self.table(cells)
        if isinstance(table, Table):
            edges = np.concatenate([[0], table.edges, [np.inf]])
            spectrum = table.partition.raw_geometry, self.experiment.shift
            return Listing(table.counts, table.expected, [edges], len(cells), spectrum=spectrum)
        codes, counts, expected = table.listing()
        margins = tuple(np.concatenate([[-np.inf], lattice.margin(d).z, [np.inf]]) for d in cells)
        layout = {f"z{i}": row.astype(np.int16) for i, row in enumerate(codes)}
        n_bins = lattice.compact(cells)
        return Listing(counts[None], expected[None], [margins], n_bins, layout, expected[0])
