"""Find the grid that data were rounded to, from their distinct values and how often these occur."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from . import Array
from .grid import TOLERANCE, AnyGrid, Grid, UnevenGrid

#: The share of the values that may be off the grid, as typed or imputed ones are.
MOST_STRAYS = 0.1


def find_grid(values: Array, counts: Array) -> AnyGrid | None:
    """An even grid through all the values, unless they fill a coarser or an uneven one."""
    even = detect(values)
    if (even is not None and not _has_holes(even, values, counts)) or (
        counts[counts >= 2].sum() < 0.5 * counts.sum()
    ):
        return even
    detected = _of_bulk(values, counts, even)
    if detected is None and even is not None:
        detected = _rounded_twice(values, counts, even)
    return detected or _uneven(values, counts) or even


def _has_holes(grid: Grid, values: Array, counts: Array) -> bool:
    """Whether common values are often further apart than one step, which chance does not do."""
    beside = np.pad(counts, 1)
    kept = counts > 0.15 * np.minimum(beside[:-2], beside[2:])  # A stray fills no hole.
    usual = ndimage.median_filter(counts[kept], 5, mode="nearest")
    steps, weights = np.diff(grid.index(values[kept])), np.minimum(usual[1:], usual[:-1]) - 2.0
    weights = np.maximum(weights, 0)
    return bool(weights[steps > 1].sum() > 0.3 * weights.sum() + 3)


def _of_bulk(values: Array, counts: Array, finest: Grid | None) -> Grid | None:
    """The coarsest grid that holds all but a few values."""
    top = np.sort(np.argsort(-counts, kind="stable")[:8])
    top = top[counts[top] >= max(0.05 * counts.max(), 2)]
    subsets = [np.flatnonzero(counts >= 2), top, *(np.delete(top, i) for i in range(len(top)))]
    # One very common value lies on any grid through it, and so speaks for none.
    allowed = min(MOST_STRAYS * counts.sum(), 0.25 * (counts.sum() - counts.max()))
    grids = []
    for grid in filter(None, (detect(values[subset]) for subset in subsets)):
        on = grid.error(values) <= TOLERANCE
        if counts[~on].sum() <= allowed and (finest is None or grid.step > 1.5 * finest.step):
            grids.append(grid)
    return max(grids, key=lambda grid: grid.step, default=None)


def _rounded_twice(values: Array, counts: Array, fine: Grid) -> Grid | None:
    """A coarser grid whose points were rounded again, as whole inches are to whole centimetres."""
    gaps, weights = np.diff(values), np.minimum(counts[1:], counts[:-1])
    step = float(gaps @ weights**2 / (weights**2).sum())
    for _ in range(2):
        index = np.append(0, np.cumsum(np.maximum(np.rint(gaps / step), 1)))
        step, offset = map(float, np.polyfit(index, values - values[0], 1))
    grid = Grid(step, float(values[0]) + offset)
    error = np.abs(values - grid.offset - step * index).max()
    fits = len(values) > 5 and error <= min(0.7 * fine.step, 0.45 * step)
    return grid if fits and step > 1.3 * fine.step else None


def _uneven(values: Array, counts: Array) -> UnevenGrid | None:
    """The values themselves, if their gaps change slowly, as those of copied rows do not."""
    gaps, ties = np.diff(values), np.maximum(counts[1:-1] - 1, 0)
    regular = np.abs(np.diff(np.log(gaps))) < np.log(1.6)
    if len(values) < 6 or ties[regular].sum() <= 0.6 * ties.sum() or (ties[regular] > 0).sum() < 4:
        return None
    # Half-way on the scale that was rounded: allow for a curvature on which both sides agree.
    bends = np.pad(np.diff(gaps), 1)
    bend = np.where(bends[1:] * bends[:-1] > 0, np.sign(bends[1:]), 0)
    bend = bend * np.minimum(np.abs([bends[1:], bends[:-1]]).min(0), gaps)
    inner = values[:-1] + gaps / 2 - bend / 8
    edges = np.concatenate([[values[0] - gaps[0] / 2], inner, [values[-1] + gaps[-1] / 2]])
    step = np.diff(edges)[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    return UnevenGrid(tuple(values.tolist()), tuple(edges.tolist()), float(step))


def stated_grid(step: float, values: Array) -> Grid:
    """The grid with a step that the user gave; its offset comes from the bulk of the data."""
    options = [Grid(step, step * round(float(values[0]) / step))]
    options += [Grid(step, float(value)) for value in values[:: max(len(values) // 8, 1)]]
    return min(options, key=lambda grid: np.count_nonzero(grid.error(values) > TOLERANCE))


def detect(values: Array) -> Grid | None:
    """The coarsest grid through sorted, distinct values, if they lie on one."""
    # Arithmetic leaves 0.3 - 0.1 and 0.2 a hair apart: gaps far below all others are no steps.
    gaps = np.diff(values)
    ordered = np.sort(gaps)
    for noise in ordered[:-1][ordered[1:] > 1000 * ordered[:-1]][::-1][:3]:
        merged = values[np.append(True, gaps > noise)]
        candidate = _through(merged)
        if candidate and candidate.error(values).max() <= (TOLERANCE if len(merged) > 5 else 1e-5):
            return candidate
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
