"""Refit resamples of a smooth log-concave family by Newton steps, at first in single precision.

With ``z = a u - b`` the likelihood is concave in (a, b), and a resample's maximum is close to the
distribution that drew it. So no step needs checking, and the density itself is never computed.
"""

from __future__ import annotations

import numpy as np

from .. import Array, unbuffered
from ..families.named import LogConcave

# Newton's method doubles its digits with each step, so a resample that needs more has gone astray.
_MOST_STEPS = 7
# After a step this short the next one is about its square, and leaves the square of that.
_NEAR, _ARRIVED = 5e-3, 1e-4


def _step(family: LogConcave, u: Array, point: Array) -> Array:
    """Newton's step (2, n_batch) from the `point` (a, b), in the precision of `u`."""
    a, b = point.astype(u.dtype)[..., None]
    z, shares = u * a, np.full(u.shape[-1], 1 / u.shape[-1], u.dtype)
    z -= b
    psi, bend = family.bends(z)

    def times_u(terms: Array) -> Array:
        return (terms[:, None] @ u[..., None])[:, 0, 0] / u.shape[-1]

    by_a, by_b = 1 / point[0] - times_u(psi), psi @ shares
    bb, ab = bend @ shares, -times_u(bend)
    bend *= u
    aa = times_u(bend) + 1 / point[0] ** 2
    return np.array([bb * by_a - ab * by_b, aa * by_b - ab * by_a]) / (aa * bb - ab * ab)


def refit(family: LogConcave, y: Array, near: Array) -> Array:
    """Location and scale for samples (n_batch, n) from `near`; NaN where the steps went astray."""
    u = y if tuple(near) == (0, 1) else family.standardise(y, near)
    point, single = np.repeat([[1.0], [0.0]], len(y), 1), u.astype(np.float32)
    with np.errstate(all="ignore"), unbuffered():
        rows: slice | Array = slice(None)
        for _ in range(_MOST_STEPS):
            step = _step(family, single[rows], point[:, rows])
            point[:, rows] += step
            going = np.abs(step).max(0) > _NEAR
            if not going.any():
                break
            if going.mean() < 0.5:
                rows = np.arange(len(y))[rows][going]
        step = _step(family, u, point)
        a, b = np.where((np.abs(step).max(0) < _ARRIVED) & (point[0] > 0), point + step, np.nan)
    return np.column_stack([near[0] + near[1] * b / a, near[1] / a])
