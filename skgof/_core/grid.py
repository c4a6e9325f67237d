"""The grid that data were rounded to: finding it, and whether it matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import Array
from .cells import Cells
from .families import Family

# Values may miss their grid point by this share of a step, as after a conversion of units.
TOLERANCE = 0.03


@dataclass(frozen=True)
class Grid:
    """The points ``offset + step * j``, in the data's units."""

    step: float
    offset: float

    def index(self, x: Array) -> Array:
        return np.rint((x - self.offset) / self.step)

    def nearest(self, x: Array) -> Array:
        return self.offset + self.step * self.index(x)

    def error(self, x: Array) -> Array:
        """Distance to the grid, in steps."""
        return np.abs(x - self.nearest(x)) / self.step

    def halfway(self, x: Array) -> Array:
        """The half-way point that splits the grid as `x` does, with right-closed cells."""
        return self.offset + self.step * (np.floor((x - self.offset) / self.step + 1e-4) + 0.5)


def detect(values: Array) -> Grid | None:
    """The coarsest grid through sorted, distinct values, if they lie on one."""
    # Arithmetic leaves 0.3 - 0.1 and 0.2 a hair apart: gaps far below all others are no steps.
    gaps = np.diff(values)
    ordered = np.sort(gaps)
    for noise in ordered[:-1][ordered[1:] > 1000 * ordered[:-1]][::-1][:3]:
        merged = values[np.append(True, gaps > noise)]
        found = _through(merged)
        if found and found.error(values).max() <= (TOLERANCE if len(merged) > 5 else 1e-5):
            return found
    return _through(values)


def _through(values: Array) -> Grid | None:
    if len(values) < 3:
        return None
    # A few values fall near some grid by chance, so they have to fit more closely.
    tolerance = TOLERANCE if len(values) > 5 else 1e-3
    gaps = np.diff(values)
    for parts in range(1, 5 if len(values) > 5 else 2):
        step, trusted = gaps.min() / parts, 4.5
        if gaps.max() > 1e12 * step:
            return None
        # Short gaps sharpen the step until it can tell how many steps the longer ones span.
        while trusted < 4 * gaps.max() / step:
            short = gaps[gaps < trusted * step]
            step, trusted = short.sum() / np.rint(short / step).sum(), 4 * trusted
        index = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        middle = len(values) // 2
        index, shifted = index - index[middle], values - values[middle]
        step = np.cov(index, shifted)[0, 1] / index.var(ddof=1)
        grid = Grid(float(step), float(values[middle] + (shifted - step * index).mean()))
        if grid.error(values).max() <= tolerance:
            return _tidied(grid, values, tolerance)
    return None


def _tidied(grid: Grid, values: Array, tolerance: float) -> Grid:
    """Prefer round numbers where they fit as well, so that 0.1 is not 0.100000003."""
    step = float(f"{grid.step:.4g}")
    allowed = min(tolerance, 2 * grid.error(values).max() + 1e-9)
    for tidy in (Grid(step, step * round(grid.offset / step)), Grid(step, grid.offset)):
        if tidy.error(values).max() <= allowed:
            return tidy
    return grid


def matters(grid: Grid, family: Family, theta: Array, cells: Cells, n: float) -> bool:
    """Whether ignoring the grid would raise the rejection rate by more than about a tenth.

    An edge misplaces a uniform share of the probability of one grid step, which makes X2
    noncentral; the threshold is on that noncentrality.
    """
    partition, edges = cells.locate(family, theta)
    around = family.backward(edges)[:, None] + grid.step * np.array([-0.5, 0.5])
    z = family.standardise(family.forward(around), theta)
    misplaced = np.exp(2 * family.cell_logprob(z, theta[:-2].tolist())[:, 1]) / 12
    p = partition.probabilities
    return bool(n * np.nansum(misplaced / p[:-1] + misplaced / p[1:]) > 0.04 * np.sqrt(len(cells)))


def excess_ties(values: Array, counts: Array, step: float) -> float:
    """Other copies per observation, beyond what a grid of this step explains."""
    n = counts.sum()
    low, high = values[np.searchsorted(np.cumsum(counts), [0.25 * n, 0.75 * n])]
    explained = 1.5 * n * step / (high - low) if high > low else 0.0
    return float(counts @ (counts - 1) / n - explained)


def tie_positions(x: Array) -> Array:
    """Evenly spaced positions in (0, 1) for the members of each run of ties in sorted samples."""
    position = np.arange(x.shape[-1])
    changes = np.diff(x) > 0
    edge = np.ones((len(x), 1), bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, changes]), position, 0), -1)
    ends = np.where(np.hstack([changes, edge]), position, position[-1])
    last = np.minimum.accumulate(ends[:, ::-1], -1)[:, ::-1]
    return (position - first + 1) / (last - first + 2)
