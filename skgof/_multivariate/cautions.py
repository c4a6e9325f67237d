"""What may mislead in a test of joint normality."""

from __future__ import annotations

import numpy as np

from .._core import serial
from .._core.cautions import Caution, Excess, Trouble
from .._core.cells import equiprobable
from .._core.families.named import Normal
from .._core.grid import matters, noncentrality
from .._input.rows import label
from .._input.summary import Summary, tie_cautions
from .null import AnyBinning, ObservedRows, SpherizedNull

_COARSE = Trouble(
    "The values are rounded to a coarse grid in {where}, which the multivariate test can mistake "
    "for misfit.",
    voids_score=True,
)
_SPARSE = Trouble("The cells are sparse{figures}, so the test has little power.")
# An edge misplaces up to three times its mean square, and two grids meet again in their pair.
_WORST_ROUNDING = 6


def of_columns(
    observed: ObservedRows, summary: Summary, options: tuple[AnyBinning, ...]
) -> list[str]:
    """Serial correlation, ties and coarse rounding."""
    n, names = float(summary.moments.n), observed.rows.names
    order = 2 if observed.null.n_train is None else 1
    cautions = [
        text
        for texts in summary.serial_cautions(names, serial.MATTERS_TO_SHAPE, order)
        for text in texts
    ]
    # Each column's spread given the others, which is what rounding has to be small against.
    residual_sd = 1 / np.sqrt((observed.matrix**2).sum(0))
    coarse, added = [], 0.0
    for i, ties in enumerate(summary.ties()):
        what, grid = label(names[i]), ties.grid if ties else None
        d = max(3, *(cells.intervals(i) for cells in options))
        margin = Normal(), np.array([0, residual_sd[i]]), equiprobable(d)
        if grid and matters(grid, *margin, n / 4):
            coarse.append(f"{what} (step {grid.step:.6g})")
            added += _WORST_ROUNDING * noncentrality(grid, *margin, n)
        else:
            cautions += tie_cautions(ties, grid, what, n)
    remedy = (
        "Test the columns with NormalityTest, which allows for rounding, or add uniform noise of "
        "one step's width."
    )
    return cautions + [Caution.of(_COARSE, where, "", remedy, Excess(1, added)) for where in coarse]


def of_sparse(n_cells: int, null: SpherizedNull) -> str:
    figures = f"{n_cells:.3g} for {null.n:g} rows in {null.p} columns"
    remedy = "Use cells='pairwise', cells='radial', statistic='omnibus', or fewer bins or columns."
    return Caution.of(_SPARSE, "", figures, remedy)
