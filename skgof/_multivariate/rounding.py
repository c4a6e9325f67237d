"""Which columns of a table are rounded, and whether that matters to the joint test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.cells import equiprobable
from .._core.families.named import Normal
from .._core.grid import BEARABLE, AnyGrid, Grid, noncentrality
from .._core.grid_detection import MOST_STRAYS
from .._input.summary import Ties
from .null import AnyBinning
from .unrounding import Grids

# With a step of more standard deviations nearly all the rows share one or two values. Digits that
# were drawn from the null would then be all that is tested.
_COARSEST = 2.0
# A column counts as cut into at least so many intervals: the default of pairwise cells.
FEWEST_INTERVALS = 6
# A value is on a known grid within this share of a step, which leaves room for a second rounding.
_NEAR = 0.25


@dataclass(frozen=True)
class Rounding:
    """The grids that matter to a test."""

    #: Those that it allows for.
    allowed: Grids
    #: Those of columns with too few values for that.
    too_coarse: Grids
    #: Those that it would allow for if the rows were in memory.
    out_of_reach: Grids
    #: What each grid is expected to add to X2 if it is ignored.
    added: dict[int, float]


def added_to_x2(grid: AnyGrid, mean: float, sd: float, n: float, intervals: int) -> float:
    """What a grid adds to the X2 of n normal values in so many intervals."""
    return noncentrality(grid, Normal(), np.array([mean, sd]), equiprobable(intervals), n)


def judged(
    grids: Grids,
    n: float,
    mean: Array,
    sd: Array,
    matrix: Array,
    options: tuple[AnyBinning, ...],
) -> Rounding:
    """Sort the grids of n rows, whose null has this mean, `sd` and whitening matrix."""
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
    """The grids that the first pass found."""
    return {j: tied.grid for j, tied in enumerate(ties) if tied and tied.grid}


def _lie_on(grid: AnyGrid, values: Array) -> bool:
    """Whether all but a few of the values are points of the grid."""
    points = (
        grid.nearest(values) if isinstance(grid, Grid) else np.take(grid.points, grid.index(values))
    )
    return bool(np.mean(np.abs(values - points) > _NEAR * grid.width(values)) <= MOST_STRAYS)


def grids_of_new(known: Grids, own: Grids, probe: Array) -> Grids:
    """The grids of new rows, of which `probe` (p, n) has some and which show their `own`.

    A few rows show no grid or a wrong one, so that of the training rows stands where they lie on
    it, unless they show an even grid that is coarser.
    """
    grids = dict(own)
    for j, grid in known.items():
        shown = own.get(j)
        coarser = isinstance(shown, Grid) and shown.step > grid.step / (1 - _NEAR)
        if probe.shape[-1] and not coarser and _lie_on(grid, probe[j]):
            grids[j] = grid
    return dict(sorted(grids.items()))
