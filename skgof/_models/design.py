"""The design matrix of terms in a regression on residuals, for findings and for corrections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from .._core import Array
from .._results.terms import Axis, cell_weights, design_matrix

# The rows that are made dense at a time, which bounds the memory.
_DENSE_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of one term, given by its axes and each row's position on them.

    Its length is the number of columns, and the product of two bases is that of their pair.
    """

    axes: tuple[Axis, ...]
    positions: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of knots or levels on each axis."""
        return tuple(map(len, self.axes))

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def __mul__(self, other: Basis) -> Basis:
        return Basis(self.axes + other.axes, self.positions + other.positions)

    def matrix(self) -> sparse.csr_array:
        """Build the term's sparse design matrix, of shape (n_rows, len(self)).

        It is not cached, as the matrices of all the terms would be several times the size of X.
        """
        return design_matrix(self.axes, self.positions)


class Design:
    """The design matrix of several terms side by side, with `size` columns in all."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.bases = bases
        ends = [0, *accumulate(map(len, bases))]
        self.columns = [slice(a, b) for a, b in pairwise(ends)]
        self.size = ends[-1]

    def sums(self, values: Array) -> Array:
        """Return the transposed design matrix times `values` (n_rows, m)."""
        return np.vstack([basis.matrix().T @ values for basis in self.bases])

    def fitted(self, coefficients: Array) -> Array:
        """Return the design matrix times `coefficients` (size, m)."""
        total = np.zeros((len(self.bases[0].positions[0]), coefficients.shape[1]))
        for basis, columns in zip(self.bases, self.columns, strict=True):
            if coefficients[columns].any():
                total += basis.matrix() @ coefficients[columns]
        return total

    def dense(self, rows: Array) -> Array:
        """Return the given rows of the design matrix as a dense array in single precision."""
        table = np.zeros((len(rows), self.size), np.float32)
        starts = np.arange(len(rows)) * self.size
        for basis, columns in zip(self.bases, self.columns, strict=True):
            cells, weights = cell_weights(basis.axes, [p[rows] for p in basis.positions])
            # Backwards, as an upper neighbour of no weight may be the lower one's own cell.
            for cell, weight in zip(cells.T[::-1], weights.T[::-1], strict=True):
                table.ravel()[starts + columns.start + cell] = weight
        return table

    def cross_products(
        self, rows: Array, weights: Array, cells: Array, k: int
    ) -> tuple[Array, Array]:
        """Return the weighted Gram matrix of the columns, and their weighted sums in k cells.

        Only the given `rows` count, and `weights` and `cells` have an entry for each of these. The
        shapes are (size, size) and (k, size).
        """
        unit = weights.max(initial=0) or 1.0  # Single precision has a narrow range.
        roots = np.sqrt(weights / unit).astype(np.float32)
        gram = np.zeros((self.size, self.size))
        by_cell = np.zeros((k, self.size))
        for start in range(0, len(rows), _DENSE_ROWS):
            part = slice(start, start + _DENSE_ROWS)
            table = self.dense(rows[part])
            table *= roots[part, None]
            gram += table.T @ table
            entries = roots[part], cells[part], np.arange(len(table) + 1)
            by_cell += sparse.csc_array(entries, (k, len(table))) @ table
        return unit * gram, unit * by_cell
