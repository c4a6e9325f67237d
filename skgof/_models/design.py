"""Terms as columns of a regression on residuals. Findings and corrections both fit them so."""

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
    """A term's axes, and each row's position on them."""

    axes: tuple[Axis, ...]
    positions: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    def __mul__(self, other: Basis) -> Basis:
        return Basis(self.axes + other.axes, self.positions + other.positions)

    def matrix(self) -> sparse.csr_array:
        """Built anew for each use: the matrices of all terms would be several times X's size."""
        return design_matrix(self.axes, self.positions)


class Design:
    """Several terms side by side."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.bases = bases
        ends = [0, *accumulate(map(len, bases))]
        self.columns, self.size = [slice(a, b) for a, b in pairwise(ends)], ends[-1]

    def sums(self, values: Array) -> Array:
        """The transposed design matrix times `values` (n_rows, m)."""
        return np.vstack([basis.matrix().T @ values for basis in self.bases])

    def fitted(self, coefficients: Array) -> Array:
        """The design matrix times `coefficients` (size, m)."""
        total = np.zeros((len(self.bases[0].positions[0]), coefficients.shape[1]))
        for basis, columns in zip(self.bases, self.columns, strict=True):
            if coefficients[columns].any():
                total += basis.matrix() @ coefficients[columns]
        return total

    def dense(self, rows: Array) -> Array:
        """Some rows of the design matrix."""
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
        """Over some rows, the columns' weighted products (size, size) and sums in k cells."""
        unit = weights.max(initial=0) or 1.0  # Single precision has a narrow range.
        roots = np.sqrt(weights / unit).astype(np.float32)
        gram, by_cell = np.zeros((self.size, self.size)), np.zeros((k, self.size))
        for start in range(0, len(rows), _DENSE_ROWS):
            part = slice(start, start + _DENSE_ROWS)
            table = self.dense(rows[part])
            table *= roots[part, None]
            gram += table.T @ table
            entries = roots[part], cells[part], np.arange(len(table) + 1)
            by_cell += sparse.csc_array(entries, (k, len(table))) @ table
        return unit * gram, unit * by_cell
