"""Take a flaw out of the residuals, so that the next one is sought in what it leaves.

A term and its worst region are fitted by least squares: to all the rows, and for each fold to the
other folds. The normal equations add over partitions, and hold for any region of the term.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._results.terms import Levels
from ..design import Basis, Design
from ..features import Localiser, Ordered, Term, cells_of_term, term_basis
from ..slicing import Slicing
from .regions import Region

# A flaw is also fitted out of sample, in the usual number of folds.
_FOLDS = 5
# The slopes of at most this many correlated features are fitted with it, which bounds the cost.
_MOST_RELATIVES = 8
#: Features with this rank correlation make up for each other's flaws.
RELATED = 0.3
# A tenth of a row at zero steadies each coefficient but the intercept.
_RIDGE = 0.1


def _indicator(inside: Array) -> Basis:
    """Return a basis of one column, which is 1 in the rows of a mask and 0 elsewhere."""
    axis = Levels(name=None, column=None, missing=False, levels=[True], other=False)
    return Basis((axis,), (inside.astype(np.int8) - 1,))


def flaw_design(term: Term, slicing: Slicing, local: Localiser) -> Design:
    """Build the design that fits a flaw: an intercept, the term, and correlated features' slopes.

    A model makes up for a flaw in the term by those slopes. `slicing` is the sample's, which tells
    the correlated features.
    """
    close = dict.fromkeys(f for feature in term for f in slicing.relatives(feature, RELATED))
    lines = [local(f).basis(2) for f in list(close)[:_MOST_RELATIVES] if isinstance(f, Ordered)]
    here = tuple(map(local, term))
    return Design([_indicator(np.ones(len(here[0].codes), bool)), term_basis(here), *lines])


@dataclass(frozen=True, eq=False)
class Netting:
    """A flaw as fitted to one residual by least squares, ready to be subtracted from it."""

    term: Term
    region: Region
    #: Shape (design size + 1, 1 + n_folds). The last row is for the region's indicator. The first
    #: column is fitted to all the rows, and each other one without one fold.
    coefficients: Array
    #: Whether the flaw is reported as a finding.
    listed: bool

    def fitted(self, design: Design, local: Localiser, folds: Array) -> Array:
        """Return the flaw's fitted values, in sample and cross-validated; shape (2, n)."""
        cells = cells_of_term(tuple(map(local, self.region.term)))[0]
        inside = self.region.cells[cells]
        fold = 1 + folds % _FOLDS
        fitted = design.fitted(self.coefficients[:-1])
        steps = self.coefficients[-1]
        held_out = fitted[np.arange(len(fold)), fold] + inside * steps[fold]
        return np.array([fitted[:, 0] + inside * steps[0], held_out])


@dataclass(frozen=True, eq=False)
class Fit:
    """The solution of the normal equations, and what it achieves."""

    coefficients: Array
    #: The share of the original residual that the fit takes out.
    share: float
    #: The cross-validated share that the fit takes out of what earlier flaws had left.
    gain: float


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The least-squares sums, by fold, for a design plus the indicator of any set of cells."""

    #: By fold: the design's cross products (size, size), and its sums in the cells (k, size).
    grams: Array
    by_cell: Array
    #: The residual's sums along the design (size, 1 + n_folds) and in the cells (k, 1 + n_folds).
    sums: Array
    cell_sums: Array
    #: The number of rows, and the weighted squares of the original and the held-out residual.
    totals: Array

    @classmethod
    def of(
        cls,
        design: Design,
        cut: Term,
        variance: Array,
        original: Array,
        left: Array,
        folds: Array,
        n: int,
    ) -> NormalEquations:
        """Compute the normal equations of one partition, with the cells of the term `cut`.

        `original` is the residual before any flaw was taken out. `left`, of shape (2, n_rows), is
        what earlier flaws leave of it, in sample and cross-validated. `n` counts the rows with
        their copies.
        """
        cells, k = cells_of_term(cut)
        folds = folds % _FOLDS
        in_fold = folds[:, None] == np.arange(_FOLDS)
        products = [
            design.cross_products(rows, variance[rows], cells[rows], k)
            for rows in map(np.flatnonzero, in_fold.T)
        ]
        grams, by_cell = map(np.array, zip(*products, strict=True))
        sums = design.sums(np.column_stack([left[0], in_fold * left[1][:, None]]))
        by_fold = np.bincount(cells * _FOLDS + folds, left[1], k * _FOLDS).reshape(k, -1)
        cell_sums = np.column_stack([np.bincount(cells, left[0], k), by_fold])
        squares = [x / variance @ x for x in (original, left[1])]
        return cls(grams, by_cell, sums, cell_sums, np.array([n, *squares]))

    def __add__(self, other: NormalEquations) -> NormalEquations:
        return NormalEquations(*map(np.add, vars(self).values(), vars(other).values()))

    def solve(self, inside: Array) -> Fit:
        """Fit the design plus the indicator of the cells in a mask, by ridge regression.

        The fit is made to all the rows, and once without each fold.
        """
        n, original, held_out = self.totals
        crossed = self.by_cell[:, inside].sum(1)
        # The first column is the intercept, so its sum is the indicator's square.
        last = np.column_stack([crossed, crossed[:, 0]])
        grams = np.block([[self.grams, crossed[..., None]], [last[:, None]]])
        overall, *by_fold = np.vstack([self.sums, inside @ self.cell_sums]).T
        gram = grams.sum(0)
        penalised = gram + gram[0, 0] / n * np.diag([1e-9] + [_RIDGE] * (len(gram) - 1))
        whole = np.linalg.solve(penalised, overall)
        rest = np.sum(by_fold, 0) - by_fold
        others = np.linalg.solve(penalised - grams, rest[..., None])[..., 0]
        fall = np.sum(others * (2 * np.array(by_fold) - np.einsum("fij,fj->fi", grams, others)))
        share = whole @ gram @ whole / (original or 1)
        return Fit(np.vstack([whole, others]).T, float(share), float(fall / (held_out or 1)))
