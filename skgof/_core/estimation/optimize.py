"""Maximise a batch of likelihoods at once.

`maximise` is the general method: safeguarded Newton steps, then a simplex search where they stall.
`refit` is a faster one for resamples of a smooth log-concave family.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .. import Array, unbuffered
from ..families.named import LogConcave

#: Gives the parameters after a step: ``move(theta, step)``.
Move = Callable[[Array, Array], Array]
#: Some samples of a batch.
Selection: TypeAlias = Array | slice

# The longest step, in the parameters' own units. A longer one leaves the range where the curvature
# means anything.
_LONGEST_STEP = 4.0
# A search may skip its last step only if that promises less log-likelihood than this.
_NEGLIGIBLE = 0.01
# A secant update needs the observed curvature to be this share of the expected one.
_LEAST_CURVATURE = 0.05
# It also needs a step shorter than this, so that the observed curvature is local.
_LOCAL_STEP = 0.3
# Armijo's condition: a step must bring this share of the improvement that its slope promises.
_ARMIJO = 0.1
# The first simplex has edges of this length, as in scipy's Nelder-Mead.
_SIMPLEX_EDGE = 0.05

# Newton's method doubles its digits with each step, so a resample that needs more has gone astray.
_MOST_STEPS = 7
# `refit` leaves single precision after a step this short, as the next is about its square.
_NEAR = 5e-3
# The last step must be shorter than this, and leaves an error of about its square.
_ARRIVED = 1e-4


@dataclass(frozen=True)
class Precision:
    """The stopping rules of a search.

    `improvement`, for Newton's method, and `flatness`, for the simplex, bound the total
    log-likelihood that is still to be had.
    """

    improvement: float = 1e-8
    steps: int = 150
    #: The last step goes unchecked, so it is only taken if it is too short to go astray.
    leap: float = 1e-3
    #: Newton's method has stalled when it has to cut its step to this share.
    shortest: float = 1e-5
    flatness: float = 1e-5
    #: The most moves of the simplex, for each parameter.
    moves: int = 100
    #: Whether the simplex also takes over from a search that is still creeping along a ridge.
    patient: bool = True


FULL = Precision()
#: Within about a tenth of a standard error, which is enough for the X2 of a resample.
ROUGH = Precision(
    improvement=0.1, steps=12, leap=0.3, shortest=0.02, flatness=0.05, moves=12, patient=False
)
#: Rao and Robson's statistic magnifies what is left of the score, so this follows ridges.
CLOSE = Precision(improvement=0.01, leap=0.1)


class Objective(Protocol):
    """A mean log-likelihood for the samples `rows` of a batch."""

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the mean log-likelihood of each selected sample, at its row of `theta`."""

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the value, its gradient, and a positive stand-in for minus its Hessian."""


def maximise(
    objective: Objective, move: Move, start: Array, n: float, precision: Precision = FULL
) -> Array:
    """Maximise the objective from each row of `start`; a row is NaN where the search fails.

    Newton's method comes first, and Nelder-Mead takes over where it stalls. ``move(theta, step)``
    applies a step in the coordinates of the gradient. `n` is the sample size.
    """
    with np.errstate(all="ignore"):
        theta, done, size = _newton(objective, move, start, n, precision)
        stalled = np.flatnonzero(~done)
        if stalled.size:
            theta[stalled] = _simplex(objective, move, theta[stalled], stalled, size, n, precision)
    return theta


def climb(
    objective: Objective, move: Move, start: Array, n: float, tolerance: float, steps: int
) -> Array:
    """Take up to `steps` Newton steps from each start, and return the points, converged or not."""
    with np.errstate(all="ignore"):
        return _newton(objective, move, start, n, Precision(tolerance, steps, leap=0))[0]


def _dot(a: Array, b: Array) -> Array:
    """Return the dot products along the last axis."""
    return (a * b).sum(-1)


def newton_step(gradient: Array, curvature: Array) -> Array:
    """Solve ``curvature @ step = gradient`` for each sample, with a tiny ridge for stability."""
    ridge = 1e-13 * np.trace(curvature, axis1=-2, axis2=-1) + 1e-200
    curvature = curvature + ridge[:, None, None] * np.eye(gradient.shape[-1])
    return np.linalg.solve(curvature, gradient[..., None])[..., 0]


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """Return the curvature matrices after one BFGS update, where the update is safe.

    `change` is the fall of the gradient over `step`. The update makes up for a curvature that is
    only an expected one.
    """
    pushed = (curvature * step[:, None]).sum(-1)
    expected = _dot(step, pushed)
    seen = _dot(step, change)
    usable = (
        (seen > _LEAST_CURVATURE * expected) & (expected > 0) & (np.abs(step).max(-1) < _LOCAL_STEP)
    )
    update = (
        change[:, :, None] * (change / seen[:, None])[:, None]
        - pushed[:, :, None] * (pushed / expected[:, None])[:, None]
    )
    return curvature + np.where(usable[:, None, None], update, 0)


def _usable(value: Array, gradient: Array, curvature: Array) -> Array:
    """Return whether each sample's value, gradient and curvature are all finite."""
    return np.isfinite(value + gradient.sum(-1) + curvature.sum((-1, -2)))


def _newton(
    objective: Objective, move: Move, start: Array, n: float, precision: Precision
) -> tuple[Array, Array, int]:
    """Maximise by Newton's method with backtracking, from each row of `start`.

    Return the points reached, a mask of the samples that need no simplex search, and the number of
    free parameters.
    """
    theta = start.copy()
    value, gradient, curvature = objective.slope(theta, slice(None))
    active = np.flatnonzero(_usable(value, gradient, curvature))
    direction = np.zeros_like(gradient)
    direction[active] = newton_step(gradient[active], curvature[active])
    length = np.ones(len(theta))
    done = np.zeros(len(theta), bool)

    for _ in range(precision.steps):
        full = direction[active]
        step = (
            full * (length[active] / np.maximum(np.abs(full).max(-1) / _LONGEST_STEP, 1))[:, None]
        )
        trial = move(theta[active], step)
        improvement = n * _dot(full, gradient[active])
        short = np.abs(step).max(-1) < precision.leap
        short &= improvement < precision.improvement
        finished = short | (improvement < min(precision.improvement, _NEGLIGIBLE))
        done[active[finished]] = True
        theta[active[short]] = trial[short]
        going = ~finished & (length[active] > precision.shortest)
        active = active[going]
        step = step[going]
        trial = trial[going]
        if not active.size:
            break

        rows = slice(None) if active.size == len(theta) else active
        new, slope, bend = objective.slope(trial, rows)
        needed = value[active] + _ARMIJO * _dot(step, gradient[active])
        better = _usable(new, slope, bend) & (new >= needed - 1e-14 * (1 + np.abs(needed)))
        moved = active[better]
        bend = _secant(bend[better], step[better], gradient[moved] - slope[better])
        theta[moved] = trial[better]
        value[moved] = new[better]
        gradient[moved] = slope[better]
        direction[moved] = newton_step(gradient[moved], bend)
        length[active] = np.where(better, np.minimum(4 * length[active], 1), length[active] / 3)
    done[active] = not precision.patient
    return theta, done, gradient.shape[-1]


def _simplex(
    objective: Objective,
    move: Move,
    start: Array,
    rows: Array,
    size: int,
    n: float,
    precision: Precision,
) -> Array:
    """Maximise the objective of the samples `rows` by Nelder-Mead, in `size` free parameters.

    This serves likelihoods with a kink, or with their maximum on a boundary. A row is NaN where no
    point has a finite value.
    """

    def loss(points: Array, which: Array) -> Array:
        value = objective.value(move(start[which], points), rows[which])
        return np.where(np.isfinite(value), -value, np.inf)

    def losses(corners: Array, which: Array) -> Array:
        return np.stack([loss(corners[:, j], which) for j in range(size + 1)], -1)

    active = np.arange(len(start))
    corners = np.tile(
        np.vstack([np.zeros(size), -_SIMPLEX_EDGE * np.eye(size)]), (len(start), 1, 1)
    )
    height = losses(corners, active)
    for _ in range(precision.moves * size):
        order = np.argsort(height[active], -1)
        height[active] = np.take_along_axis(height[active], order, -1)
        corners[active] = np.take_along_axis(corners[active], order[..., None], 1)
        best = height[active, 0]
        active = active[np.isfinite(best) & (n * (height[active, -1] - best) > precision.flatness)]
        if not active.size:
            break
        centre = corners[active, :-1].mean(1)
        worst = height[active, -1]
        away = centre - corners[active, -1]
        point = centre + away
        level = loss(centre + away, active)
        reach = np.select(
            [level < height[active, 0], level < height[active, -2], level < worst],
            [2, 1, 0.5],
            -0.5,
        )
        retry = np.flatnonzero(reach != 1)
        if retry.size:
            other = centre[retry] + reach[retry, None] * away[retry]
            other_level = loss(other, active[retry])
            take = other_level < level[retry]
            point[retry[take]] = other[take]
            level[retry[take]] = other_level[take]
        better = level < worst
        corners[active[better], -1] = point[better]
        height[active[better], -1] = level[better]
        shrunk = active[~better]
        if shrunk.size:
            corners[shrunk] = (corners[shrunk] + corners[shrunk, :1]) / 2
            height[shrunk] = losses(corners[shrunk], shrunk)
    theta = move(start, corners[np.arange(len(start)), height.argmin(-1)])
    return np.where(np.isfinite(height.min(-1))[:, None], theta, np.nan)


def _log_concave_step(family: LogConcave, u: Array, point: Array) -> Array:
    """Return Newton's step (2, n_batch) for a log-concave likelihood with ``z = a u - b``.

    `point` holds (a, b). The sums are taken in the floating-point precision of the samples `u`.
    """
    a, b = point.astype(u.dtype)[..., None]
    z = u * a
    shares = np.full(u.shape[-1], 1 / u.shape[-1], u.dtype)
    z -= b
    psi, bend = family.bends(z)

    def times_u(terms: Array) -> Array:
        return (terms[:, None] @ u[..., None])[:, 0, 0] / u.shape[-1]

    by_a = 1 / point[0] - times_u(psi)
    by_b = psi @ shares
    bb = bend @ shares
    ab = -times_u(bend)
    bend *= u
    aa = times_u(bend) + 1 / point[0] ** 2
    return np.array([bb * by_a - ab * by_b, aa * by_b - ab * by_a]) / (aa * bb - ab * ab)


def refit(family: LogConcave, y: Array, near: Array) -> Array:
    """Fit the location and scale of resamples (n_batch, n) drawn from the member `near`.

    With ``z = a u - b`` the likelihood is concave in (a, b), and a resample's maximum is close to
    `near`. So no Newton step needs checking, the density itself is never computed, and all but the
    last step are in single precision. A row is NaN where the steps went astray.
    """
    u = y if tuple(near) == (0, 1) else family.standardise(y, near)
    point = np.repeat([[1.0], [0.0]], len(y), 1)
    single = u.astype(np.float32)
    with np.errstate(all="ignore"), unbuffered():
        rows: slice | Array = slice(None)
        for _ in range(_MOST_STEPS):
            step = _log_concave_step(family, single[rows], point[:, rows])
            point[:, rows] += step
            going = np.abs(step).max(0) > _NEAR
            if not going.any():
                break
            if going.mean() < 0.5:
                rows = np.arange(len(y))[rows][going]
        step = _log_concave_step(family, u, point)
        a, b = np.where((np.abs(step).max(0) < _ARRIVED) & (point[0] > 0), point + step, np.nan)
    return np.column_stack([near[0] + near[1] * b / a, near[1] / a])
