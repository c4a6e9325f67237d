"""When ``pvalue_method="auto"`` may take the asymptotic distribution.

Each kind of sample composes its own `doubt` from these conditions. The thresholds come from the
rejection rates that `benchmarks/size.py` measures.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.geometry import Decomposition
from .null import Batch, C, CellCounts, Null

# The size benchmark checks these thresholds, which the methods page lists.
FEWEST_ROWS = 50
# The statistics that ignore the cells converge slowly, and need this many rows.
_SLOW_TO_CONVERGE = {"anderson_darling": 50, "dahiya_gurland": 2000}
# From this ratio of n^2 to the cells, enough rows share a cell for X2 to be nearly normal.
SHARED_CELLS = 2000
# Cochran's bound, for a sample whose own estimate does not damp its rare cells.
_UNDAMPED_SMALLEST_EXPECTED = 5.0
#: From so many rows on, with so many in each cell, a null distribution is as good as its limit.
#: Smaller resamples then stand in for a large sample.
SETTLED_ROWS, SETTLED_CELL = 2000, 10
# The training sample is small beyond these multiples of its squared size, for equal and unequal
# cells. benchmarks/size.py checks them.
_EQUAL_TRAINING, _UNEQUAL_TRAINING = 0.4, 0.1
# A cell is sparse below Cochran's expected count. It dominates with half of X2 and two standard
# errors.
_SPARSE, _DOMINANT = 5, 4


@dataclass(frozen=True)
class Conditions:
    """A method that returns text gives the reason why its condition fails, or else None."""

    statistic: str
    n: float
    n_train: float | None
    parts: Decomposition
    cells: CellCounts

    @property
    def ignores_cells(self) -> bool:
        return self.statistic in _SLOW_TO_CONVERGE

    @property
    def many_pairs(self) -> bool:
        """However sparse *equal* cells are, X2 is then a sum over many pairs that share one."""
        return self.n * self.n >= SHARED_CELLS * self.parts.n_cells

    def few_rows(self, fewest: int = FEWEST_ROWS) -> str | None:
        fewest = _SLOW_TO_CONVERGE.get(self.statistic, fewest)
        return (
            f"the asymptotic distribution needs {fewest} rows or more" if self.n < fewest else None
        )

    def small_training(self, p: int = 1, equal: bool = False) -> str | None:
        """The distribution treats the training estimate's error as small, normal and unbiased."""
        if self.n_train is None or not self.parts.squares.size:
            return None
        # Unequal cells reach further into the tails, where that fails sooner.
        equal = equal or np.ptp(self.cells.expected) <= 1e-6 * self.n
        allowed = (_EQUAL_TRAINING if equal else _UNEQUAL_TRAINING) * self.n_train**2
        if self.n_train < FEWEST_ROWS or self.n * p * (p + 2) ** 2 > allowed:
            return "the training sample is small for this much held-out data"
        return None

    def rare_cell(
        self, needed: float = 1.0, rarest: float | None = None, damped: bool = False
    ) -> str | None:
        """Without an estimate from the same sample, nothing damps the counts in the tails."""
        if not (damped or (self.n_train is None and self.parts.squares.size)):
            needed = max(needed, _UNDAMPED_SMALLEST_EXPECTED)
        rarest = self.cells.expected.min() if rarest is None else rarest
        if rarest < needed * (1 - 1e-9):
            return f"a cell expects {rarest:.2g} values, and asymptotic theory needs {needed:g}"
        return None


def doubts(
    statistic: str, null: Null[C], observed: Batch[C], cells: C, counts: CellCounts
) -> list[str | None]:
    """For each sample, why the asymptotic distribution is not to be trusted; None if it is."""
    conditions = Conditions(statistic, *null.sizes, observed.decompose(cells), counts)
    reason = null.barrier(statistic) or null.flaw or observed.doubt(cells, conditions)
    if reason or conditions.ignores_cells:
        return [reason] * observed.size
    shares = (counts.observed - counts.expected) ** 2 / counts.expected
    sparse = np.where(counts.expected < _SPARSE, shares, 0).max(-1)
    dominant = sparse > np.maximum(shares.sum(-1) / 2, _DOMINANT)
    return ["one sparse cell carries most of X2" if dominates else None for dominates in dominant]
