"""Find what data were rounded to.

`find_grid` finds a grid from the distinct values and how often they occur. `rounding_steps` gives a
step for each value of a column, also where the rounding is too fine to leave ties.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from . import Array
from .grid import TOLERANCE, AnyGrid, Grid, UnevenGrid

#: The share of the values that may be off the grid, as typed or imputed ones are.
MOST_STRAYS = 0.1
# A value with less than this share of both neighbours' counts is a stray.
_STRAY_SHARE = 0.15
# A value's usual count is the median over this many neighbouring values.
_NEIGHBOURS = 5
# A grid has holes if the gaps of over a step have this share of the weight, plus the margin.
_HOLE_SHARE = 0.3
_HOLE_MARGIN = 3
# The grid of the bulk is sought through this many of the commonest values.
_COMMONEST = 8
# Each of the commonest values needs this share of the highest count.
_COMMON_SHARE = 0.05
# Strays may be this share of the values other than the commonest.
_STRAYS_OF_REST = 0.25
# A grid must be this much coarser than the finest to count as another one.
_COARSER = 1.5
# The factor that is enough for a grid whose points were rounded a second time.
_COARSER_TWICE = 1.3
# A second rounding moves a point by half a fine step. These shares of the fine and the coarse step
# allow for the fit's error.
_OF_FINE = 0.7
_OF_COARSE = 0.45
# Up to this many values fall near some grid by chance, and have to fit it more closely.
_FEW_VALUES = 5
# The closer fit is to within this share of a step.
_CLOSELY = 1e-3
# A grid through all but the strays is sought in several ways, so up to this many values have to fit
# it closely.
_FEW_WITH_STRAYS = 10
# Between two values that each occur this often, chance leaves no point of a grid empty.
_NO_EMPTY_POINT = 20
# Neighbouring gaps of an uneven grid differ by less than this factor.
_GAP_RATIO = 1.6
# More than this share of the ties must lie between such regular gaps.
_REGULAR_TIES = 0.6
# Gaps that are this many times smaller than the next are floating-point noise.
_NOISE_RATIO = 1000

# A float32 keeps this many digits, and finer rounding is lost in its own.
_MOST_DIGITS = 6
# A decimal number that went through single precision is off by up to this share.
_SINGLE = 1.2e-7
# A computed column in single precision was rounded more than once, and is off by this many
# spacings.
_SINGLE_SPACINGS = 1.5


def find_grid(values: Array, counts: Array) -> AnyGrid | None:
    """Return the grid that sorted, distinct values with these counts lie on, or None.

    It is the even grid through all the values, unless they fill a coarser or an uneven one.
    """
    even = detect(values)
    if (even is not None and not _has_holes(even, values, counts)) or (
        counts[counts >= 2].sum() < 0.5 * counts.sum()
    ):
        return even
    detected = _grid_of_bulk(values, counts, even)
    if detected is None and even is not None:
        detected = _rounded_twice(values, counts, even)
    return detected or _uneven_grid(values, counts) or even


def _has_holes(grid: Grid, values: Array, counts: Array) -> bool:
    """Return whether common values are more than one step apart too often for chance."""
    beside = np.pad(counts, 1)
    kept = counts > _STRAY_SHARE * np.minimum(beside[:-2], beside[2:])  # A stray fills no hole.
    usual = ndimage.median_filter(counts[kept], _NEIGHBOURS, mode="nearest")
    steps = np.diff(grid.index(values[kept]))
    weights = np.minimum(usual[1:], usual[:-1]) - 2.0
    weights = np.maximum(weights, 0)
    return bool(weights[steps > 1].sum() > _HOLE_SHARE * weights.sum() + _HOLE_MARGIN)


def _grid_of_bulk(values: Array, counts: Array, finest: Grid | None) -> Grid | None:
    """Return the coarsest even grid that holds all but a few stray values, or None.

    It must be clearly coarser than `finest`, the grid through all the values.
    """
    top = np.sort(np.argsort(-counts, kind="stable")[:_COMMONEST])
    top = top[counts[top] >= max(_COMMON_SHARE * counts.max(), 2)]
    subsets = [np.flatnonzero(counts >= 2), top, *(np.delete(top, i) for i in range(len(top)))]
    # One very common value lies on any grid through it, and so speaks for none.
    allowed = min(MOST_STRAYS * counts.sum(), _STRAYS_OF_REST * (counts.sum() - counts.max()))
    tolerance = TOLERANCE if len(values) > _FEW_WITH_STRAYS else _CLOSELY
    grids = []
    for grid in filter(None, (detect(values[subset]) for subset in subsets)):
        on = grid.error(values) <= tolerance
        if counts[~on].sum() <= allowed and (finest is None or grid.step > _COARSER * finest.step):
            grids.append(grid)
    return max(grids, key=lambda grid: grid.step, default=None)


def _rounded_twice(values: Array, counts: Array, fine: Grid) -> Grid | None:
    """Return a coarser grid whose points were rounded again to the `fine` one, or None.

    An example is whole inches that were converted to whole centimetres.
    """
    gaps = np.diff(values)
    weights = np.minimum(counts[1:], counts[:-1])
    step = float(gaps @ weights**2 / (weights**2).sum())
    for _ in range(2):
        index = np.append(0, np.cumsum(np.maximum(np.rint(gaps / step), 1)))
        step, offset = map(float, np.polyfit(index, values - values[0], 1))
    # Codes fit some step by chance, but leave points empty between common values.
    if (weights[np.diff(index) > 1] >= _NO_EMPTY_POINT).any():
        return None
    grid = Grid(step, float(values[0]) + offset)
    error = np.abs(values - grid.offset - step * index).max()
    fits = len(values) > _FEW_VALUES and error <= min(_OF_FINE * fine.step, _OF_COARSE * step)
    return grid if fits and step > _COARSER_TWICE * fine.step else None


def _uneven_grid(values: Array, counts: Array) -> UnevenGrid | None:
    """Return the distinct values as an uneven grid if their gaps change slowly, or else None.

    The gaps between rows that were merely copied do not change slowly.
    """
    gaps = np.diff(values)
    ties = np.maximum(counts[1:-1] - 1, 0)
    regular = np.abs(np.diff(np.log(gaps))) < np.log(_GAP_RATIO)
    if (
        len(values) < 6
        or ties[regular].sum() <= _REGULAR_TIES * ties.sum()
        or (ties[regular] > 0).sum() < 4
    ):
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
    """Return the grid with the step that the user gave, and the offset that fits most values."""
    options = [Grid(step, step * round(float(values[0]) / step))]
    options += [Grid(step, float(value)) for value in values[:: max(len(values) // 8, 1)]]
    return min(options, key=lambda grid: np.count_nonzero(grid.error(values) > TOLERANCE))


def detect(values: Array) -> Grid | None:
    """Return the coarsest even grid through sorted, distinct values, or None."""
    # Arithmetic leaves 0.3 - 0.1 and 0.2 a hair apart: gaps far below all others are no steps.
    gaps = np.diff(values)
    ordered = np.sort(gaps)
    for noise in ordered[:-1][ordered[1:] > _NOISE_RATIO * ordered[:-1]][::-1][:3]:
        merged = values[np.append(True, gaps > noise)]
        candidate = _grid_through(merged)
        tolerance = TOLERANCE if len(merged) > _FEW_VALUES else 1e-5
        if candidate and candidate.error(values).max() <= tolerance:
            return candidate
    return _grid_through(values)


def _grid_through(values: Array) -> Grid | None:
    """Fit an even grid to sorted, distinct values; return None if they do not lie on one.

    The step is about the smallest gap, or a half, a third or a quarter of it.
    """
    if len(values) < 3:
        return None
    # A few values fall near some grid by chance, so they have to fit more closely.
    tolerance = TOLERANCE if len(values) > _FEW_VALUES else _CLOSELY
    gaps = np.diff(values)
    for parts in range(1, 5 if len(values) > _FEW_VALUES else 2):
        step = gaps.min() / parts
        trusted = 4.5
        if gaps.max() > 1e12 * step:
            return None
        # Short gaps sharpen the step until it can tell how many steps the longer ones span.
        while trusted < 4 * gaps.max() / step:
            short = gaps[gaps < trusted * step]
            step = short.sum() / np.rint(short / step).sum()
            trusted = 4 * trusted
        index = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        middle = len(values) // 2
        index = index - index[middle]
        shifted = values - values[middle]
        step = np.cov(index, shifted)[0, 1] / index.var(ddof=1)
        grid = Grid(float(step), float(values[middle] + (shifted - step * index).mean()))
        if grid.error(values).max() <= tolerance:
            return _tidied(grid, values, tolerance)
    return None


def _tidied(grid: Grid, values: Array, tolerance: float) -> Grid:
    """Round a grid's step and offset where that fits as well, so that 0.1 is not 0.100000003."""
    step = float(f"{grid.step:.4g}")
    allowed = min(tolerance, 2 * grid.error(values).max() + 1e-9)
    for tidy in (Grid(step, step * round(grid.offset / step)), Grid(step, grid.offset)):
        if tidy.error(values).max() <= allowed:
            return tidy
    return grid


def _are_multiples(sizes: Array, steps: Array) -> bool:
    """Return whether all `sizes` are whole multiples of `steps`, to single precision."""
    return bool((np.abs(sizes - steps * np.rint(sizes / steps)) <= _SINGLE * sizes).all())


def _last_places(sizes: Array) -> Array:
    """Return the place value of the last recorded digit of each absolute value in `sizes`.

    The column may be rounded to decimals or to significant figures. The result is zero if it has
    more digits than `_MOST_DIGITS`.
    """
    positive = np.maximum(sizes, sizes[sizes > 0].min())
    first = 10 ** np.floor(np.log10(positive * (1 + _SINGLE)))
    places = np.zeros(len(sizes))
    for scale in (first, first.max()):
        steps = (scale / 10**digit for digit in range(_MOST_DIGITS))
        places = np.maximum(places, next((s for s in steps if _are_multiples(sizes, s)), 0))
    return places


def precision_steps(values: Array) -> Array:
    """Return each value's rounding step if the column fits float32 exactly, and else zeros."""
    with np.errstate(all="ignore"):
        single = np.abs(values).astype(np.float32)
        step = _SINGLE_SPACINGS * float(np.spacing(single.max()))
    return np.full(len(values), step if (single == np.abs(values)).all() else 0.0)


def rounding_steps(values: Array) -> Array:
    """Return the step that each value of a column was rounded to, or zero if there is none.

    It is the largest of the steps of a grid, of the last digit and of single precision.
    """
    distinct = np.unique(values)
    if len(distinct) <= 2:  # A flag is exact.
        return np.zeros(len(values))
    sizes = np.abs(values)
    with np.errstate(all="ignore"):
        grid = detect(distinct)
        steps = np.maximum(_last_places(sizes), grid.step if grid else 0.0)
    return np.maximum(steps, precision_steps(values))
