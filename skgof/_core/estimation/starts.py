"""Starting values for a family that is known only through scipy's public methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import Array
from ..warning_control import quiet

ScipyFamily: TypeAlias = stats.rv_continuous | stats.rv_discrete

# Shapes of both signs and of all sizes. Each of scipy's families accepts some of them.
_TRIED = (-8, -3.1, -1.2, -0.4, -0.1, 0.03, 0.1, 0.3, 0.6, 0.9, 1, 1.3, 2, 3.2, 5.5, 12, 40.5, 200)
# All the combinations are tried for up to this many free shapes: about 100,000.
_MOST_COMBINED = 4
# With more free shapes, this many combinations are drawn at random.
_DRAWN_SHAPES = 100_000


def shape_names(distribution: ScipyFamily) -> list[str]:
    """Return the names of a scipy distribution's shape parameters."""
    return (distribution.shapes or "").replace(",", " ").split()


def by_row(
    method: Callable[..., ArrayLike], z: Array, shapes: Sequence[float | Array] | Array
) -> Array:
    """Call ``method(z, *shapes)`` on a batch, or one sample at a time if that raises.

    A user's distribution may take no arrays of shapes, and some of scipy's raise at extreme ones
    (nct). A sample that overflows gets NaN.
    """
    size = max((np.size(shape) for shape in shapes), default=1)
    try:
        return np.asarray(method(z, *shapes))
    except (OverflowError, ValueError, TypeError) as error:
        if size == 1 and isinstance(error, OverflowError):
            return np.full(np.broadcast(z, *shapes, 0).shape, np.nan)
        if size == 1:
            raise
    columns = np.broadcast_arrays(*map(np.ravel, shapes))
    rows = zip(np.broadcast_to(z, (size, z.shape[-1])), *columns, strict=True)
    return np.array([by_row(method, value, rest) for value, *rest in rows])


@quiet(RuntimeWarning)
def ends_of(
    distribution: ScipyFamily, shapes: Sequence[float | Array] | Array
) -> tuple[float, float]:
    """Return the ends of a scipy distribution's support, as arrays if the shapes are arrays.

    A distribution that takes no arrays of shapes is asked for one set at a time.
    """
    try:
        return distribution.support(*shapes)
    except (ValueError, TypeError):
        return np.vectorize(distribution.support, "dd")(*shapes)


def _valid_shapes(distribution: ScipyFamily, known: tuple[float | None, ...]) -> Array:
    """Return the combinations (m, s) of trial and `known` shapes that scipy accepts."""
    if sum(value is None for value in known) <= _MOST_COMBINED:
        grid = np.array(list(product(*(_TRIED if v is None else (v,) for v in known))), float)
    else:
        grid = np.random.default_rng(0).choice(_TRIED, (_DRAWN_SHAPES, len(known)))
        grid = np.where([v is None for v in known], grid, np.array(known, float))
    if not known:
        return grid
    with np.errstate(all="ignore"):
        return grid[~np.isnan(np.broadcast_to(ends_of(distribution, grid.T)[0], len(grid)))]


@lru_cache(maxsize=128)
def trial_shapes(distribution: ScipyFamily, known: tuple[float | None, ...]) -> Array:
    """Return a fixed random choice (m, s) of valid shapes, from all over their range.

    There are at most 100 rows for each free shape, which is None in `known`.
    """
    valid = _valid_shapes(distribution, known)
    most = 100 * sum(value is None for value in known) or 1
    return valid[np.random.default_rng(0).permutation(len(valid))[:most]]


@lru_cache(maxsize=128)
def whole_shapes(distribution: ScipyFamily) -> tuple[str, ...]:
    """Return the names of the shapes that scipy takes only as integers.

    The likelihood has no slope in such a shape.
    """
    names = shape_names(distribution)
    valid = _valid_shapes(distribution, (None,) * len(names))
    columns = zip(names, valid.T, strict=True)
    return tuple(
        name for name, column in columns if len(set(column)) > 1 and not (column % 1).any()
    )


def rough_quantiles(distribution: stats.rv_continuous, shapes: Array, levels: Array) -> Array:
    """Approximate the quantiles (m, len(levels)) for m rows of shapes, by summing the density.

    scipy's own quantiles may take seconds each.
    """
    columns = list(shapes.T[..., None])
    low, high = (np.broadcast_to(end, (len(shapes), 1)) for end in ends_of(distribution, columns))
    t = np.sinh(np.linspace(-3.2, 3.2, 161)) * 1.3
    z = np.select(
        [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)],
        [low + (high - low) * special.expit(t), low + np.exp(t), high - np.exp(-t)],
        np.sinh(t),
    )
    mass = by_row(distribution.pdf, (z[:, 1:] + z[:, :-1]) / 2, columns) * np.diff(z)
    reached = np.cumsum(np.where(np.isfinite(mass), mass, 0), -1)
    rows = zip(reached, z[:, 1:], strict=True)
    return np.array([np.interp(levels * below[-1], below, points) for below, points in rows])
