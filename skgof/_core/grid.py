"""The grid that data were rounded to, and how much the rounding distorts a test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from . import Array
from .cells import Cells
from .families import Family

# Values may miss their grid point by this share of a step, as after a conversion of units.
TOLERANCE = 0.03
# A value this share of a step below a point is on it, but for floating-point error.
_HAIR = 1e-4
# A noncentrality of this number times the root of the number of cells raises a level of 5% by about
# a tenth.
BEARABLE = 0.04
# A grid gives about n step / IQR copies per value. A peaked density multiplies that by up to this
# factor.
_PEAKED = 1.5


@dataclass(frozen=True)
class Grid:
    """The points ``offset + step * j``, in the data's units."""

    step: float
    offset: float

    def index(self, x: Array) -> Array:
        """Return the number j of the grid point nearest to each value, as a float."""
        return np.rint((x - self.offset) / self.step)

    def nearest(self, x: Array) -> Array:
        """Round each value to the grid."""
        return self.offset + self.step * self.index(x)

    def error(self, x: Array) -> Array:
        """Return each value's distance to the nearest grid point, in steps."""
        return np.abs(x - self.nearest(x)) / self.step

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """Return the ends of the interval that rounds to the same grid point as each value."""
        index = self.index(x)  # To the last digit, these are the points that `halfway` gives.
        return self.offset + self.step * (index - 0.5), self.offset + self.step * (index + 0.5)

    def width(self, x: Array) -> Array:
        """Return the width of the rounding interval at each value, which is the step."""
        return np.full(np.shape(x), self.step)

    def halfway(self, x: Array) -> Array:
        """Move each cell edge `x` half-way between the grid points on either side of it.

        Cells are closed on the right, so an edge on a grid point moves up.
        """
        return self.offset + self.step * (np.floor((x - self.offset) / self.step + _HAIR) + 0.5)


@dataclass(frozen=True)
class UnevenGrid:
    """A grid of unevenly spaced points, as after rounding to significant figures or taking logs.

    Only the points that occur in the data are known.
    """

    points: tuple[float, ...]
    #: Half-way between the points, and beyond the first and the last.
    edges: tuple[float, ...]
    #: The step at the median.
    step: float

    def index(self, x: Array) -> Array:
        """Return the position in `points` of the point that each value is rounded to."""
        return np.searchsorted(self.edges[1:-1], x)

    def bounds(self, x: Array) -> tuple[Array, Array]:
        """Return the ends of the interval that rounds to the same grid point as each value."""
        return np.take(self.edges, self.index(x)), np.take(self.edges, self.index(x) + 1)

    def width(self, x: Array) -> Array:
        """Return the width of the rounding interval at each value."""
        return np.diff(self.edges)[self.index(x)]

    def halfway(self, x: Array) -> Array:
        """Move each cell edge `x` half-way between the grid points on either side of it.

        Beyond the points nothing is known, and `x` stays where it is.
        """
        edge = np.take(self.edges, np.searchsorted(self.points, x + _HAIR * self.width(x), "right"))
        return np.where((x < self.edges[0]) | (x > self.edges[-1]), x, edge)


AnyGrid: TypeAlias = Grid | UnevenGrid


def intervals(grid: AnyGrid, values: Array) -> tuple[Array, Array]:
    """Return the lower and upper ends of the interval that each rounded value stands for.

    A value beyond an uneven grid's known points stands for itself.
    """
    low, high = grid.bounds(values)
    if isinstance(grid, Grid):
        return low, high
    known = (low <= values) & (values <= high)
    return np.where(known, low, values), np.where(known, high, values)


def truncated_normal(low: Array, high: Array, uniform: Array) -> Array:
    """Turn uniform draws into standard normal values truncated to the bounds `low` and `high`.

    A value is infinite if its interval lies so far out that its probability underflows.
    """
    # Only the lower tail keeps its digits, so intervals above zero are mirrored.
    sign = np.where(low + high > 0, -1.0, 1.0)
    start = special.ndtr(sign * low)
    level = start + uniform * (special.ndtr(sign * high) - start)
    return sign * special.ndtri(level)


def matters(grid: AnyGrid, family: Family, theta: Array, cells: Cells, n: float) -> bool:
    """Return whether ignoring the grid would raise the rejection rate by over about a tenth."""
    return noncentrality(grid, family, theta, cells, n) > BEARABLE * len(cells) ** 0.5


def noncentrality(grid: AnyGrid, family: Family, theta: Array, cells: Cells, n: float) -> float:
    """Return the expected amount that ignoring the rounding adds to X2.

    Each cell edge misplaces a uniformly distributed share of one step's probability.
    """
    partition, edges = cells.locate(family, theta)
    edges = family.backward(edges)
    around = edges[:, None] + grid.width(edges)[:, None] * np.array([-0.5, 0.5])
    z = family.standardise(family.forward(around), theta)
    misplaced = np.exp(2 * family.cell_logprob(z, theta[:-2].tolist())[:, 1]) / 12
    p = partition.probabilities
    return float(n * np.nansum(misplaced / p[:-1] + misplaced / p[1:]))


def excess_ties(values: Array, counts: Array, step: float) -> float:
    """Return the mean number of other rows tied with a row, less what rounding explains.

    `values` are sorted and distinct, `counts` says how often each occurs, and `step` is the grid's.
    """
    n = counts.sum()
    low, high = values[np.searchsorted(np.cumsum(counts), [0.25 * n, 0.75 * n])]
    explained = _PEAKED * n * step / (high - low) if high > low else 0.0
    return float(counts @ (counts - 1) / n - explained)


def tie_positions(x: Array) -> Array:
    """Return evenly spaced positions in (0, 1) within each run of ties in sorted samples."""
    position = np.arange(x.shape[-1])
    changes = np.diff(x) > 0
    edge = np.ones((len(x), 1), bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, changes]), position, 0), -1)
    ends = np.where(np.hstack([changes, edge]), position, position[-1])
    last = np.minimum.accumulate(ends[:, ::-1], -1)[:, ::-1]
    return (position - first + 1) / (last - first + 2)
