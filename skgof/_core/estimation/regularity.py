"""Check whether an estimate is the likelihood's maximum, and whether asymptotic theory holds."""

from __future__ import annotations

import numpy as np
from scipy import special

from .. import Array
from ..cautions import Caution, Trouble
from ..families import Family
from ..moments import average
from .barrier import poles

# Third differences of the scores are some 1e-5 for a smooth density, and from 0.1 at a cusp.
_ROUGH = 0.01
# An information matrix is singular below this ratio of its eigenvalues, given numerical scores.
_SINGULAR = 1e-6

_POLE = Trouble(
    "The likelihood has no maximum, as the fitted density is infinite at its {where}, and the "
    "estimate stops short of the data there.",
    somewhere="end",
)
_MANY_PEAKS = Trouble(
    "The density is zero or infinite at loc, so the likelihood has a peak between any two values "
    "of {where}, and the estimate may not be the highest."
)
# Roughness is sought between these normal scores, the central 98%, where data can show it.
_CENTRAL = 2.3
# At an inner maximum the score statistic is zero but for the search's own error, which is below
# this.
_STATIONARY = 0.01


def _inner_points(family: Family, shapes: list[float]) -> Array:
    """Return points (8, 129) that cover the central 98% of the standard distribution.

    They are even steps between nine quantiles, as scipy may be slow to find more.
    """
    nodes = family.ppf(special.ndtr(np.linspace(-_CENTRAL, _CENTRAL, 9)), shapes)
    return np.linspace(nodes[:-1], nodes[1:], 129, axis=-1)


def _is_rough(scores: Array) -> bool:
    """Return whether scores at evenly spaced points have a jump or a kink, by third differences."""
    fine, coarse = (np.abs(np.diff(scores[:, ::step], 3, axis=1)).max() for step in (1, 4))
    # The differences of a steep but smooth score grow with the cube of the step.
    return not (fine < _ROUGH or coarse > 16 * fine)


def irregularity(
    family: Family, theta: Array, y: Array | None = None, weights: Array | None = None
) -> str | None:
    """Return the reason why asymptotic theory fails at an estimate, or None if it holds.

    `y` is the raw sample, if the estimate came from one.
    """
    if family.is_understood or not family.free:
        return None
    shapes = theta[:-2].tolist()
    with np.errstate(all="ignore"):
        size, axes = np.linalg.eigh(family.information(shapes))
        kept = size > 1e-10 * size[-1]  # The others count as known, as in `Geometry`.
        whitening = axes[:, kept] / np.sqrt(size[kept])

        def scores(z: Array) -> Array:
            """Return the scores at z, whitened by the information."""
            return np.stack(family.scores(z, shapes)[1], -1) @ whitening

        if not kept.any() or _is_rough(scores(_inner_points(family, shapes))):
            return "the density has a cusp or a kink that moves with the estimate"
        if y is not None:
            mean = average(scores(family.standardise(y, theta)).T, weights)
            if not mean @ mean * (len(y) if weights is None else weights.sum()) < _STATIONARY:
                return "the estimate lies on a boundary of the parameters' range"
    if size[kept][0] < _SINGULAR * size[-1]:
        return "the data can hardly tell the parameters apart"
    return None


def _pole_at_end(family: Family, theta: Array, extremes: Array) -> Array:
    """Return whether the fitted density is infinite at an estimated lower and upper end."""
    if family.moves_declared_end(theta):
        return poles(family, theta[None])[0] & np.isinf(family.fixed_support)
    # An end that scipy does not declare has run up against the value.
    z = family.standardise(extremes, theta)
    with np.errstate(all="ignore"):
        on, inside = family.logpdf(z + np.outer([0, 1e-6], [1, -1]), theta[:-2].tolist())
        return (on - inside > 1e-3) & np.isinf(family.fixed_support)


def doubtful_maximum(family: Family, theta: Array, extremes: Array, what: str) -> str | None:
    """Return a caution if the estimate may not be the likelihood's maximum, or else None.

    `extremes` are the sample's smallest and largest values, and `what` names the sample.
    """
    if family.is_understood or not family.free:
        return None
    lower, upper = _pole_at_end(family, theta, extremes)
    if lower or upper:
        where = f"{'lower' if lower else 'upper'} end in {what}"
        return Caution.of(_POLE, where, remedy="If that end is known, fix it with known_params.")
    if family.known[-2] is None:
        shapes = theta[:-2].tolist()
        with np.errstate(all="ignore"):
            logf = family.logpdf(np.array([-1e-3, 0, 1e-3]), shapes)
        if np.isfinite(logf[::2]).all() and np.isinf(logf[1]):
            return Caution.of(_MANY_PEAKS, what, remedy="Give loc with known_params.")
    return None
