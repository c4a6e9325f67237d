"""The rounding that a Spherizer hides from the test after it, and whether that matters.

A column's grid lays parallel planes through the spherized rows, and so does any sum of whole
multiples of several columns' steps. Cells feel such planes in full if these are parallel to their
edges, and less as each edge cuts across more of them.
"""

from __future__ import annotations

import numpy as np

from .._core import Array
from .._core.cautions import Caution, Trouble
from .._core.grid import Grid
from .._core.grid_detection import find_grid
from .._input.rows import Rows, label
from .rounding import FEWEST_INTERVALS, added_to_x2, grids_of_new
from .unrounding import Grids

_HIDDEN = Trouble(
    "The values are rounded to a coarse grid in {where}. Spherizing hides that, so a test of "
    "normality after this step can mistake it for misfit.",
    voids_score=True,
)
_REMEDY = (
    "Give MultivariateSphericalChi2Test the rows without the Spherizer: it spherizes them itself, "
    "and allows for the rounding."
)
# A grid is worth a warning once it may add this much to X2. benchmarks/rounded_rows.py checks that
# finer ones leave the test's level.
_WORTH_A_WARNING = 1.5
# So many rows have ties on any grid that matters to a table in memory.
_PROBED = 4096
# A step that is small against any interval, so that what it adds to X2 grows with its square.
_SMALL_STEP = 1e-3
# Planes that lean less than this are parallel to the edges, but for floating-point error.
_PARALLEL = 1e-18
# The excess kurtosis of a rounding error.
_UNIFORM_KURTOSIS = -1.2


def _grids_at_hand(block: Array, known: Grids) -> Grids:
    """The grids of a block of rows (n, p), to which the `known` ones may apply."""
    rows = block[:: -(-len(block) // _PROBED)]
    probe = rows[~np.isnan(rows).any(-1)].T
    own: Grids = {}
    for j in np.flatnonzero((np.diff(np.sort(probe)) == 0).any(-1)).tolist():
        if grid := find_grid(*np.unique(probe[j], return_counts=True)):
            own[j] = grid
    return grids_of_new(known, own, probe)


def _felt(planes: Array) -> Array:
    """The squared step of a grid along one coordinate that would add as much to X2.

    Each row of `planes` has the number of them in a unit of each coordinate.
    """
    squares = np.sort(planes**2)
    along = squares[:, -1]
    across = squares[:, :-1].sum(-1)
    # A coordinate that is itself on the grid shows it to the test, which then allows for it.
    return np.where(across > _PARALLEL * along, 1 / along / (1 + across), 0)


def _that_matter(grids: Grids, matrix: Array, n: float) -> list[int]:
    """The columns whose grids could get n rows rejected, once this matrix has whitened them."""
    columns = np.array(list(grids))
    steps = np.array([grid.step for grid in grids.values()])
    units = np.abs(matrix).max(0)  # Without them the matrix is well conditioned.
    own = np.linalg.inv(matrix / units)[columns] / (units[columns] * steps)[:, None]
    # How far each column's step moves each coordinate.
    moves = matrix[:, columns] * steps
    # The whole multiples that come closest to the coordinate which each column moves most.
    most_moved = moves[np.abs(moves).argmax(0)]
    summed = np.rint(most_moved / np.diag(most_moved)[:, None]) @ own
    felt = np.maximum(_felt(own), _felt(summed))
    unit = added_to_x2(Grid(_SMALL_STEP, 0.0), 0.0, 1.0, n, FEWEST_INTERVALS) / _SMALL_STEP**2
    # A coordinate that is largely one column's rounding error also has its light tails.
    kurtosis = _UNIFORM_KURTOSIS * ((moves**2).sum(0) / 12) ** 2
    added = unit * felt + n * kurtosis**2 / 24
    return [int(j) for j in columns[added > _WORTH_A_WARNING]]


def of_hidden_grids(rows: Rows, matrix: Array, known: Grids, n_train: int) -> list[str]:
    """Cautions for rows that are whitened by `matrix`, whose training sample had `known` grids.

    Rows that are not in memory are not read for this, and count as like the training sample.
    """
    if rows.array is None:
        grids, n = known, n_train
    else:
        grids, n = _grids_at_hand(rows.array, known), len(rows.array)
    columns = _that_matter(grids, matrix, n) if grids else []
    return [Caution.of(_HIDDEN, label(rows.names[j]), "", _REMEDY) for j in columns]
