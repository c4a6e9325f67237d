"""Tables of cell counts, and the covariance of their Pearson residuals under an estimate.

The covariance is ``C = I - qq' + c B J^-1 B'``. Here q holds the roots of the cell probabilities, B
their derivatives divided by q, and J is Fisher's information. The factor c, `shift` in the code, is
-1 for a sample tested against its own estimate, and ``n / n_train`` for a held-out one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import Array
from .families import Family
from .families.base import SMALLEST_PROBABILITY, Shapes

# Eigenvalues below this are zero but for rounding.
RANK_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Geometry:
    """The eigen-decomposition of ``B J^-1 B'``.

    `directions` (..., k, s) are orthonormal, or zero where the cells do not see a parameter.
    `fractions` (..., s) are the shares of the information that the cells keep along them.
    """

    directions: Array
    fractions: Array

    @classmethod
    def of(cls, slopes: Array, information: Array | None) -> Geometry:
        """Decompose ``B J^-1 B'``, given B as `slopes` (..., k, s) and J as `information`.

        None stands for an infinite information: an estimate that converges faster than root n.
        """
        if not slopes.shape[-1]:
            return cls(slopes, np.zeros((*slopes.shape[:-2], 0)))
        # A resample whose distribution cannot be computed gets no statistic, and must not fail the
        # others.
        broken = ~np.isfinite(slopes).all((-1, -2), keepdims=True)
        slopes = np.where(broken, 0, slopes)
        cell_information = slopes.swapaxes(-1, -2) @ slopes
        size, axes = np.linalg.eigh(cell_information if information is None else information)
        identified = size > 1e-10 * size[..., -1:]
        whitened = slopes @ (axes / np.sqrt(np.where(identified, size, np.inf))[..., None, :])
        kept, axes = np.linalg.eigh(whitened.swapaxes(-1, -2) @ whitened)
        seen = kept > RANK_TOLERANCE
        directions = whitened @ (axes / np.sqrt(np.where(seen, kept, np.inf))[..., None, :])
        directions = np.where(broken, np.nan, directions)
        return cls(directions, np.where(seen & (information is not None), np.minimum(kept, 1), 0))

    @cached_property
    def seen(self) -> Array:
        """Whether each direction (..., s) is non-zero, so that it affects the cell counts."""
        return np.abs(self.directions).sum(-2) > 0

    def weights(self, shift: float) -> Array:
        """Return the eigenvalues of the residuals' covariance C along the directions."""
        weights = 1 + shift * self.fractions
        return np.where(weights > RANK_TOLERANCE, weights, 0)


@dataclass(frozen=True, eq=False)
class Partition:
    """The cells between inner edges `z` (..., k - 1) of a family's standard variable."""

    family: Family
    z: Array
    shapes: Shapes

    @cached_property
    def probabilities(self) -> Array:
        """The cell probabilities (..., k), kept above zero."""
        probabilities = np.exp(self.family.cell_logprob(self.z, self.shapes))
        return np.fmax(probabilities, SMALLEST_PROBABILITY)

    @cached_property
    def slopes(self) -> Array:
        """B: the derivatives of the probabilities, divided by their square roots."""
        logp, scores = self.family.cell_scores(self.z, self.shapes)
        return scores * np.exp(logp / 2)[..., None]

    @cached_property
    def raw_geometry(self) -> Geometry:
        """The geometry under an estimate from raw data."""
        information = self.family.information(self.shapes) if self.family.free else None
        return Geometry.of(self.slopes, information)


@dataclass(frozen=True)
class Table:
    """Counts (n_batch, k) in a partition, whose inner `edges` are on the working scale."""

    counts: Array
    partition: Partition
    edges: Array

    @cached_property
    def n(self) -> Array:
        """The size of each sample, of shape (n_batch, 1)."""
        return self.counts.sum(-1, keepdims=True)

    @cached_property
    def expected(self) -> Array:
        """The expected counts (n_batch, k)."""
        return self.n * self.partition.probabilities

    @cached_property
    def residuals(self) -> Array:
        """The Pearson residuals (n_batch, k)."""
        return (self.counts - self.expected) / np.sqrt(self.expected)

    @property
    def pearson(self) -> Array:
        """Pearson's X2 for each sample."""
        return (self.residuals**2).sum(-1)

    def decompose(self, geometry: Geometry, shift: float) -> Decomposition:
        """Split each sample's X2 along the eigenvectors of the residuals' covariance."""
        along = (self.residuals[..., None] * geometry.directions).sum(-2)
        k = self.counts.shape[-1]
        return Decomposition(self.pearson, along**2, geometry.weights(shift), geometry.seen, k)

    def select(self, rows: slice) -> Table:
        """Return the table of a slice of the samples, without edges or cached results."""
        partition = self.partition
        if partition.z.ndim > 1:
            shapes = [np.asarray(s)[rows] if np.ndim(s) else s for s in partition.shapes]
            partition = Partition(partition.family, partition.z[rows], shapes)
        return Table(self.counts[rows], partition, np.empty(0))


@dataclass(frozen=True)
class Decomposition:
    """X2 split along the eigenvectors of C: all that the quadratic statistics need.

    `squares` (n_batch, m) are the parts of X2 in the eigenspaces that the estimate touches, whose
    eigenvalues are `weights` and whose dimensions are `ranks`. All the rest has eigenvalue 1.
    """

    pearson: Array
    squares: Array
    weights: Array
    ranks: Array
    n_cells: float
