"""When ``pvalue_method="auto"`` may take the asymptotic distribution.

Each kind of sample composes its own `doubt` from these conditions. The thresholds come from the
rejection rates that `benchmarks/size.py` measures.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.geometry import Decomposition
from .null import Batch, C, CellCounts, Null

# The fewest rows for any asymptotic p-value. The methods page lists this and the other thresholds.
FEWEST_ROWS = 50
# The statistics that ignore the cells converge slowly, and need this many rows.
_SLOW_TO_CONVERGE = {"anderson_darling": 50, "dahiya_gurland": 2000}
# From this ratio of n^2 to the cells, enough rows share a cell for X2 to be nearly normal.
SHARED_CELLS = 2000
# Cochran's bound, for a sample whose own estimate does not damp its rare cells.
_UNDAMPED_SMALLEST_EXPECTED = 5.0
#: From this many rows on, a null distribution is as good as its limit, so resamples of this size
#: can stand in for a larger sample.
SETTLED_ROWS = 2000
#: The count that each cell of these smaller resamples must expect.
SETTLED_CELL = 10
# With equiprobable cells, the training sample is too small if n * p * (p + 2)^2 exceeds this
# multiple of its squared size, for n held-out rows of p columns.
_EQUAL_TRAINING = 0.4
# The multiple for unequal cells, which reach further into the tails.
_UNEQUAL_TRAINING = 0.1
# A cell is sparse below this expected count, which is Cochran's bound.
_SPARSE = 5
# To dominate X2, a cell must contribute more than half of it, and more than this: two standard
# errors, squared.
_DOMINANT = 4


@dataclass(frozen=True)
class Conditions:
    """The conditions for trusting a statistic's asymptotic distribution on one sample.

    Each method returns the reason why its condition fails, or None if the condition holds.
    """

    statistic: str
    n: float
    n_train: float | None
    parts: Decomposition
    cells: CellCounts

    @property
    def ignores_cells(self) -> bool:
        """Whether the statistic is computed from the values, and not from the cell counts."""
        return self.statistic in _SLOW_TO_CONVERGE

    @property
    def many_pairs(self) -> bool:
        """Whether enough pairs of rows share a cell for X2 to be nearly normal.

        This holds however sparse the cells are, provided that they are equiprobable.
        """
        return self.n * self.n >= SHARED_CELLS * self.parts.n_cells

    def few_rows(self, fewest: int = FEWEST_ROWS) -> str | None:
        """Return a reason if the sample has fewer than `fewest` rows, or else None.

        A statistic that ignores the cells has its own minimum, which replaces `fewest`.
        """
        fewest = _SLOW_TO_CONVERGE.get(self.statistic, fewest)
        if self.n < fewest:
            return f"the asymptotic distribution needs {fewest} rows or more"
        return None

    def small_training(self, p: int = 1, equal: bool = False) -> str | None:
        """Return a reason if the training sample is too small for the held-out one, or None.

        The asymptotic distribution treats the training estimate's error as small, normal and
        unbiased. `p` is the number of columns, and `equal` declares the cells equiprobable.
        """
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
        """Return a reason if some cell's expected count is below `needed`, or else None.

        An estimate from the tested sample itself damps the counts in the tails. Without one, and
        unless `damped`, Cochran's bound applies too. `rarest` overrides the smallest expected
        count.
        """
        if not (damped or (self.n_train is None and self.parts.squares.size)):
            needed = max(needed, _UNDAMPED_SMALLEST_EXPECTED)
        rarest = self.cells.expected.min() if rarest is None else rarest
        if rarest < needed * (1 - 1e-9):
            return f"a cell expects {rarest:.2g} values, and asymptotic theory needs {needed:g}"
        return None


def doubts(
    statistic: str, null: Null[C], observed: Batch[C], cells: C, counts: CellCounts
) -> list[str | None]:
    """Return for each sample a reason to distrust the asymptotic distribution, or None."""
    conditions = Conditions(statistic, *null.sizes, observed.decompose(cells), counts)
    reason = (
        null.why_no_asymptotics(statistic)
        or null.why_asymptotics_fail
        or observed.doubt(cells, conditions)
    )
    if reason or conditions.ignores_cells:
        return [reason] * observed.size
    contributions = (counts.observed - counts.expected) ** 2 / counts.expected
    largest_sparse = np.where(counts.expected < _SPARSE, contributions, 0).max(-1)
    dominant = largest_sparse > np.maximum(contributions.sum(-1) / 2, _DOMINANT)
    return ["one sparse cell carries most of X2" if dominates else None for dominates in dominant]
