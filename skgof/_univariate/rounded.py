"""Test rounded samples as counts on their grid, with cell edges only at its half-way points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core import Array
from .._core.cautions import ANY_EXCESS, Caution, Trouble
from .._core.cells import Cells
from .._core.estimation.likelihood import fit_grouped
from .._core.estimation.optimize import CLOSE
from .._core.families import Family
from .._core.grid import TOLERANCE, AnyGrid, UnevenGrid
from .._core.grid_detection import MOST_STRAYS
from .._inference.asymptotic_conditions import Conditions
from .._inference.null import Description, StandIn
from .._results.storage import stored
from .columns import Column
from .grouped import Grouped
from .raw import Raw
from .recording import ColumnNull
from .unrounded_resamples import unrounded

# A finer mesh adds under 0.1% to the information, and only slows the bootstrap.
_LARGEST_MESH = 256
# This many edges keep most of the information, which leaves the null distribution of a statistic
# all but the same.
_COARSE_MESH = 10

_STRAY = Trouble(
    "In {where} is off the grid but common, as an imputed one is, and it counts as misfit.",
    somewhere="some column a value",
)
# If more values are off the grid, they are no strays: its points were rounded once more.
_MOST_OFF_GRID = 2 * MOST_STRAYS
# The coarse mesh ends where a sample expects this many values beyond it.
_BEYOND_COARSE = 0.2
# The full mesh ends where a sample expects this many.
_BEYOND_MESH = 1e-3


@stored("rounded")
@dataclass(frozen=True, kw_only=True)
class Rounded(Grouped):
    """The recording of a rounded sample, as counts between half-way points of its grid."""

    def doubt(self, conditions: Conditions) -> str | None:
        reason = conditions.few_rows() or conditions.small_training()
        if reason or conditions.ignores_cells:
            return reason
        if reason := conditions.rare_cell():
            return reason
        if conditions.statistic in ("rao_robson", "mcculloch"):
            # These divide by what the cells lose of the information, which rare values carry.
            weights = conditions.parts.weights[conditions.parts.weights > 0]
            if weights.size and conditions.n * weights.min() < 4:
                return "the cells keep almost all of the information"
        return None

    @property
    def _is_costly(self) -> bool:
        """Whether the estimate is slow to find, as for maximum likelihood with a free shape.

        A shape's scores take several tail probabilities for each edge.
        """
        return bool(self.family.free_shapes) and self.estimation == "ml"

    def rough_estimate(self, data: Array) -> Array:
        if not self._is_costly:
            return self.estimate(data)
        edges = np.array(self.mesh.cuts)
        near = np.array(self.theta)
        return fit_grouped(self.family, data, edges, "ml", near, CLOSE)

    def stand_in(
        self, null: ColumnNull, statistic: str, options: tuple[Cells, ...]
    ) -> StandIn[Cells] | None:
        source = null.source
        plain = not (null.why_asymptotics_fail or null.why_no_asymptotics(statistic))
        # A table's wide classes, and other estimates than the likelihood's, have distributions of
        # their own.
        alike = isinstance(source, Raw | Rounded) and self.estimation == "ml"
        return unrounded(null, statistic, options) if plain and alike else None

    def coarsened(self, options: tuple[Cells, ...]) -> Rounded:
        if not self._is_costly or len(self.mesh) <= _COARSE_MESH or not self.regular:
            return self
        cuts = np.array(self.mesh.cuts)
        reach = -special.ndtri(_BEYOND_COARSE / self.n)
        z = self.family.from_normal_scores(
            np.linspace(-reach, reach, _COARSE_MESH), self.theta[:-2]
        )
        kept = cuts[:-1].searchsorted(self.family.rescale(z, np.array(self.theta)))
        edges = np.concatenate([cuts[kept], *(cells.cuts for cells in options if cells.fixed)])
        return replace(self, mesh=Cells(tuple(np.unique(edges).tolist()), fixed=True))


def snap(grid: AnyGrid, family: Family, theta: Array, cells: Cells) -> Cells:
    """Move cell edges to the grid's half-way points. Edges that land on the same point merge."""
    edges = grid.halfway(family.backward(cells.locate(family, theta)[1]))
    edges = family.inside(np.unique(edges))
    # Merging must not use up the degrees of freedom: take in neighbouring points until it does not.
    wanted = 1 if cells.fixed else min(len(cells), len(family.free) + 2) - 1
    centre = family.backward(family.rescale(family.ppf(np.array([0.5]), theta[:-2]), theta))
    nearby = family.inside(grid.halfway(centre + grid.step * np.arange(-wanted, wanted + 1)))
    spare = np.setdiff1d(nearby, edges)
    spare = spare[np.argsort(np.abs(spare - centre))][: max(wanted - len(edges), 0)]
    if not len(edges) + len(spare):
        raise ValueError(
            f"The grid step {grid.step:g} is wider than the distribution's support, so all values "
            "share one cell. Check the distribution and `resolution`."
        )
    return Cells(tuple(family.forward(np.union1d(edges, spare)).tolist()), fixed=True)


def halfway_points(
    grid: AnyGrid, family: Family, theta: Array, n: float, ends: tuple[float, float]
) -> Cells:
    """Return fine cells cut at those half-way points of the grid that matter to the estimate.

    They cover the fitted distribution and `ends`, the smallest and the largest value.
    """
    reach = -special.ndtri(_BEYOND_MESH / n)
    z = family.from_normal_scores(np.linspace(-reach, reach, _LARGEST_MESH), theta[:-2].tolist())
    points = family.backward(family.rescale(z, theta))
    around = np.add.outer(ends, [-grid.step, 0]).ravel()
    points = np.concatenate([points[np.isfinite(points)], around])
    if np.ptp(points) < _LARGEST_MESH * grid.step:
        every = np.arange(float(grid.halfway(points.min())), points.max() + grid.step, grid.step)
        points = np.append(points, every)
    edges = family.forward(family.inside(grid.halfway(points)))
    return Cells(tuple(np.unique(edges).tolist()), True)


def mesh(points: Cells, options: tuple[Cells, ...]) -> Cells:
    """Return the cells that the estimate uses, cut at `points` and at every binning's edges."""
    return Cells(tuple(sorted(set(points.cuts).union(*(cells.cuts for cells in options)))), True)


def _how_rounded(grid: AnyGrid, shift: float, off_grid: float) -> str:
    """Word the note on how the data were rounded, given the share of values off the grid.

    It states a step as a fact only if all the values lie on it.
    """
    if isinstance(grid, UnevenGrid):
        return "The data are rounded to an uneven grid: the cell edges lie between its points"
    if shift > 0:
        way = "down "
    elif shift < 0:
        way = "up "
    else:
        way = ""
    edges = f"the cell edges lie at its {'points' if shift else 'half-way points'}"
    if not off_grid:
        return f"The data are rounded {way}to a grid of step {grid.step:.6g}: {edges}"
    if off_grid <= _MOST_OFF_GRID:
        seen = f"Most values lie on a grid of step {grid.step:.6g}"
    else:
        seen = f"The distinct values lie about {grid.step:.3g} apart, as after a change of units"
    return f"{seen}, and all are taken as rounded {way}to that grid: {edges}"


def described(description: Description, grid: AnyGrid, column: Column) -> Description:
    """Add the rounding grid to a description, with a note on any values that are off the grid.

    A common value off the grid, such as an imputed one, also gets a caution.
    """
    values = counts = strays = np.zeros(0)
    if not isinstance(grid, UnevenGrid) and column.ties is not None:
        values = column.ties.values
        counts = column.ties.counts
        strays = counts * (grid.error(values) > TOLERANCE)
    off_grid = float(strays.sum() / counts.sum()) if strays.any() else 0.0
    description = replace(description, resolution=grid.step).noting(
        f"{_how_rounded(grid, column.shift, off_grid)}, and the estimate and the null distribution "
        "allow for it."
    )
    if not 0 < off_grid <= _MOST_OFF_GRID:
        return description
    top = int(strays.argmax())
    example = f"{values[top] - column.shift:.10g}"
    description = description.noting(
        f"{100 * off_grid:.2g}% of the values, such as {example}, are off that "
        "grid, and count as its nearest point."
    )
    beside = counts[grid.index(values) == grid.index(values[top])].sum()
    if strays[top] < 3 or strays[top] ** 2 < 0.5 * beside * counts.sum() / column.n:
        return description
    # Among a few codes, a whole number between the others is one more code.
    if column.has_few_values and not ((values - column.shift) % 1).any():
        return description
    where = f"{column.label} the value {example}"
    heap = float(values[top])
    remedy = "Leave it out."
    if "nan_policy" in column.offers:
        remedy = "Leave it out, or make it NaN with nan_policy='omit'."
    return description.cautioning([Caution.of(_STRAY, where, "", remedy, ANY_EXCESS, heap)])
