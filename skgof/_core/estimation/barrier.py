"""Keep an estimated end of the support clear of the data, so that Newton's method can follow it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import Array
from ..families import Family
from ..families.base import STEP
from .optimize import FULL, Objective, Precision, Selection, climb, maximise

# The barrier's weight in each stage. Each end costs a stage about this much of the total
# log-likelihood.
_WEIGHTS = (1.0, 0.03, 1e-3)
# A resample gets a single stage, of this weight.
_ROUGH_WEIGHT = 0.1
# The most Newton steps of an early stage, which need not converge.
_STEPS = 40
# A log density that rises by this much over the last two decades before an end has a pole there.
_POLE_RISE = 0.05
# A stage is solved to this share of its barrier's weight, beyond which the barrier's own error
# prevails.
_STAGE_PRECISION = 0.01


@dataclass
class _Barrier:
    """An objective plus a penalty that grows without bound as an end nears the `extremes`."""

    objective: Objective
    family: Family
    extremes: Array
    weights: Array

    def _gaps(self, theta: Array, rows: Selection) -> Array:
        """Return the gaps (..., 2) from the extremes to the support's ends, in sample ranges."""
        extremes = self.extremes[rows]
        return (
            (extremes - self.family.working_support(theta))
            * [1, -1]
            / (extremes[:, 1:] - extremes[:, :1])
        )

    def _penalty(self, gaps: Array, rows: Selection) -> Array:
        """Return the weighted log barrier, which is negative; NaN if a gap is not positive."""
        return -(self.weights[rows] * np.log1p(1 / np.where(gaps > 0, gaps, np.nan))).sum(-1)

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the objective plus the barrier, for the selected samples."""
        return self.objective.value(theta, rows) + self._penalty(self._gaps(theta, rows), rows)

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the objective's value, gradient and curvature, each with the barrier's added."""
        value, gradient, curvature = self.objective.slope(theta, rows)
        # The estimates themselves, and a small step along each parameter, in one pass.
        steps = STEP * np.eye(gradient.shape[-1] + 1, gradient.shape[-1], -1)[:, None]
        every = self._gaps(self.family.move(np.repeat(theta[None], len(steps), 0), steps), rows)
        gaps = every[0]
        moved = every[1:].transpose(1, 2, 0)
        pull = (moved - gaps[..., None]) / (STEP * gaps * (1 + gaps))[..., None]
        pull = np.where(np.isfinite(pull), pull, 0)
        weighted = self.weights[rows, :, None] * pull
        return (
            value + self._penalty(gaps, rows),
            gradient + weighted.sum(-2),
            curvature + weighted.swapaxes(-1, -2) @ pull,
        )


@dataclass
class _Subset:
    """An objective restricted to the samples `rows` of its batch."""

    objective: Objective
    rows: Array

    def value(self, theta: Array, rows: Selection) -> Array:
        """Return the objective's value; `rows` selects within the subset."""
        return self.objective.value(theta, self.rows[rows])

    def slope(self, theta: Array, rows: Selection) -> tuple[Array, Array, Array]:
        """Return the value, gradient and curvature; `rows` selects within the subset."""
        return self.objective.slope(theta, self.rows[rows])


def poles(family: Family, theta: Array) -> Array:
    """Return whether each fitted density is infinite at each end of its support: (n_batch, 2)."""
    standard = np.concatenate([theta[:, :-2], np.tile([0.0, 1.0], (len(theta), 1))], -1)
    ends = family.working_support(standard)
    with np.errstate(all="ignore"):
        inwards = np.maximum(np.abs(ends), 1) * [1, -1]
        far, near = (family.logpdf(ends + d * inwards, family.shapes(theta)) for d in (1e-8, 1e-10))
        return near - far > _POLE_RISE


def ascend(
    objective: Objective,
    family: Family,
    y: Array,
    start: Array,
    n: float,
    always: bool = False,
    gently: bool = False,
    precision: Precision = FULL,
) -> Array:
    """Maximise the objective, with a log barrier where an end of the support is estimated.

    The barrier keeps the samples `y` inside the support. Without such an end this is `maximise`.

    The likelihood grows without bound as an end with a pole nears a value. Such an end keeps its
    whole penalty, which leaves it about one spacing from the data. The built-in families, whose
    ends mostly have closed forms, are guarded only if `always`. `gently` leaves out the first
    stage, which may drive an end far away. A rough search has one stage, as its start is near.
    """
    is_guarded = always or not family.is_understood
    if not (is_guarded and any(map(family.moves_declared_end, np.unique(start, axis=0)))):
        return maximise(objective, family.move, start, n, precision)
    extremes = np.column_stack([y.min(-1), y.max(-1)])
    theta = start

    def with_barrier(weight: float, has_pole: Array) -> _Barrier:
        return _Barrier(objective, family, extremes, np.where(has_pole, 1, weight) / n)

    if precision == FULL:
        *first, last = _WEIGHTS[1:] if gently else _WEIGHTS
        precision = replace(FULL, improvement=_STAGE_PRECISION * last, leap=0)
    else:
        first = []
        last = _ROUGH_WEIGHT
    for weight in first:
        stage = with_barrier(weight, poles(family, theta))
        theta = climb(stage, family.move, theta, n, _STAGE_PRECISION * weight, _STEPS)
    has_pole = poles(family, theta)
    estimate = maximise(with_barrier(last, has_pole), family.move, theta, n, precision)
    # A pole that only arose on the way has pulled its end onto a value: go again, guarding it.
    new_poles = poles(family, estimate) & ~has_pole
    rows = np.flatnonzero(new_poles.any(-1))
    if rows.size:
        guarded = _Subset(with_barrier(last, has_pole | new_poles), rows)
        estimate[rows] = maximise(guarded, family.move, theta[rows], n, precision)
    return estimate
