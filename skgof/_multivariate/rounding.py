"""Find which columns of a table are rounded, and whether that matters to a test of normality.

`judged` sorts the columns' grids for the joint test, which allows for those that it can.

`of_hidden_grids` warns of the rounding that a Spherizer hides from the test after it. A column's
grid lays parallel planes through the spherized rows, and so does any sum of whole multiples of
several columns' steps. Cells feel such planes in full if these are parallel to their edges, and
less as each edge cuts across more of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.cautions import Caution, Trouble
from .._core.cells import equiprobable
from .._core.families.named import Normal
from .._core.grid import BEARABLE, AnyGrid, Grid, noncentrality
from .._core.grid_detection import MOST_STRAYS, find_grid
from .._input.rows import Rows, label
from .._input.summary import Ties
from .null import AnyBinning
from .unrounding import Grids

# With a step of more standard deviations nearly all the rows share one or two values. Digits that
# were drawn from the null would then be all that is tested.
_COARSEST = 2.0
# A column counts as cut into at least this many intervals: the default of pairwise cells.
FEWEST_INTERVALS = 6
# A value is on a known grid within this share of a step, which leaves room for a second rounding.
_NEAR = 0.25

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
# This many rows have ties on any grid that matters to a table in memory.
_PROBED = 4096
# A step that is small against any interval, so that what it adds to X2 grows with its square.
_SMALL_STEP = 1e-3
# Planes that lean less than this are parallel to the edges, but for floating-point error.
_PARALLEL = 1e-18
# The excess kurtosis of a rounding error.
_UNIFORM_KURTOSIS = -1.2


@dataclass(frozen=True)
class Rounding:
    """The rounding grids that matter to a test, sorted by whether it can allow for them."""

    #: The grids that the test allows for.
    allowed: Grids
    #: The grids of columns with too few values to allow for them.
    too_coarse: Grids
    #: The grids that the test would allow for if the rows were in memory.
    out_of_reach: Grids
    #: What each grid is expected to add to X2 if it is ignored.
    added: dict[int, float]


def added_to_x2(grid: AnyGrid, mean: float, sd: float, n: float, intervals: int) -> float:
    """Compute how much rounding to a grid is expected to add to the X2 of n normal values.

    The values are counted in `intervals` equally likely cells.
    """
    return noncentrality(grid, Normal(), np.array([mean, sd]), equiprobable(intervals), n)


def judged(
    grids: Grids,
    n: float,
    mean: Array,
    sd: Array,
    matrix: Array,
    options: tuple[AnyBinning, ...],
) -> Rounding:
    """Find the rounding grids that would distort a test of n rows, and which can be allowed for.

    The null has this `mean`, `sd` and whitening `matrix`. A grid cannot be allowed for if its step
    exceeds `_COARSEST` standard deviations.
    """
    # Each column's spread given the others, which is what rounding has to be small against.
    residual_sd = 1 / np.sqrt((matrix**2).sum(0))
    rounding = Rounding({}, {}, {}, {})
    for j, grid in grids.items():
        intervals = max(FEWEST_INTERVALS, *(cells.intervals(j) for cells in options))
        added = added_to_x2(grid, mean[j], residual_sd[j], n, intervals)
        if added > BEARABLE * intervals**0.5:
            kind = rounding.too_coarse if grid.step > _COARSEST * sd[j] else rounding.allowed
            kind[j] = grid
            rounding.added[j] = added
    return rounding


def grids_of_ties(ties: list[Ties | None]) -> Grids:
    """Return the rounding grids that the columns' ties show, by the position of the column."""
    return {j: tied.grid for j, tied in enumerate(ties) if tied and tied.grid}


def _lie_on(grid: AnyGrid, values: Array) -> bool:
    """Return whether all but a few of the values lie on, or close to, points of the grid."""
    if isinstance(grid, Grid):
        points = grid.nearest(values)
    else:
        points = np.take(grid.points, grid.index(values))
    return bool(np.mean(np.abs(values - points) > _NEAR * grid.width(values)) <= MOST_STRAYS)


def grids_of_new(known: Grids, own: Grids, probe: Array) -> Grids:
    """Choose the rounding grids of new rows, from the `known` training grids and their `own`.

    A few rows show no grid or a wrong one. So a training grid stands if the new rows lie on it,
    unless they show an even grid that is coarser. `probe` (p, n) holds some of the new rows.
    """
    grids = dict(own)
    for j, grid in known.items():
        shown = own.get(j)
        coarser = isinstance(shown, Grid) and shown.step > grid.step / (1 - _NEAR)
        if probe.shape[-1] and not coarser and _lie_on(grid, probe[j]):
            grids[j] = grid
    return dict(sorted(grids.items()))


def _detect_grids(block: Array, known: Grids) -> Grids:
    """Detect the rounding grids in a block of rows (n, p), preferring `known` ones that fit."""
    rows = block[:: math.ceil(len(block) / _PROBED)]
    probe = rows[~np.isnan(rows).any(-1)].T
    own: Grids = {}
    for j in np.flatnonzero((np.diff(np.sort(probe)) == 0).any(-1)).tolist():
        if grid := find_grid(*np.unique(probe[j], return_counts=True)):
            own[j] = grid
    return grids_of_new(known, own, probe)


def _equivalent_squared_steps(planes: Array) -> Array:
    """Compute, for slanted grids, the squared step along one coordinate that adds as much to X2.

    A row of `planes` (n_grids, p) holds a grid's number of planes per unit of each spherized
    coordinate. A grid that is parallel to the cells' edges gets 0.
    """
    squares = np.sort(planes**2)
    along = squares[:, -1]
    across = squares[:, :-1].sum(-1)
    # A coordinate that is itself on the grid shows it to the test, which then allows for it.
    return np.where(across > _PARALLEL * along, 1 / along / (1 + across), 0)


def _columns_that_matter(grids: Grids, matrix: Array, n: float) -> list[int]:
    """Return the columns whose rounding could get n normal rows rejected after whitening."""
    columns = np.array(list(grids))
    steps = np.array([grid.step for grid in grids.values()])
    units = np.abs(matrix).max(0)  # Without them the matrix is well conditioned.
    own = np.linalg.inv(matrix / units)[columns] / (units[columns] * steps)[:, None]
    # How far each column's step moves each coordinate.
    moves = matrix[:, columns] * steps
    # The whole multiples that come closest to the coordinate which each column moves most.
    most_moved = moves[np.abs(moves).argmax(0)]
    summed = np.rint(most_moved / np.diag(most_moved)[:, None]) @ own
    felt = np.maximum(_equivalent_squared_steps(own), _equivalent_squared_steps(summed))
    unit = added_to_x2(Grid(_SMALL_STEP, 0.0), 0.0, 1.0, n, FEWEST_INTERVALS) / _SMALL_STEP**2
    # A coordinate that is largely one column's rounding error also has its light tails.
    kurtosis = _UNIFORM_KURTOSIS * ((moves**2).sum(0) / 12) ** 2
    added = unit * felt + n * kurtosis**2 / 24
    return [int(j) for j in columns[added > _WORTH_A_WARNING]]


def of_hidden_grids(rows: Rows, matrix: Array, known: Grids, n_train: int) -> list[str]:
    """Return a caution for each rounded column whose grid whitening hides from a later test.

    The rows are whitened by `matrix`, and the training sample had the `known` grids. Rows that are
    not in memory are not read for this, and count as like the training sample.
    """
    if rows.array is None:
        grids = known
        n = n_train
    else:
        grids = _detect_grids(rows.array, known)
        n = len(rows.array)
    columns = _columns_that_matter(grids, matrix, n) if grids else []
    return [Caution.of(_HIDDEN, label(rows.names[j]), "", _REMEDY) for j in columns]
