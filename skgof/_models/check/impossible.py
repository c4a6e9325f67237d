"""Events that happened although the model gave them no chance. One is enough to refute it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..claims.base import Claim
from ..residuals import Z95, Gap, Residual

# Chances up to each of these are looked at, as rounding and clipping seldom leave an exact zero.
_LIMITS = np.array([0, 1e-10, 1e-7])
# They refute a model only if all of them add up to less, which bounds the added type I error.
_MOST_EXPECTED = 1e-4
_N, _EXPECTED, _EVENTS, _WEIGHT, _OBSERVED, _PREDICTED = range(6)


def tally_impossible(claim: Claim, residual: Residual) -> Array:
    """Six sums over the rows that are predicted to be 0, or else 1; shape (2, n_limits, 6)."""
    tally = np.zeros((2, len(_LIMITS), 6))
    for bound in claim.certain_at if not residual.tolerant else ():
        chance = np.abs(residual.predicted - bound) * claim.precision
        if len(rows := np.flatnonzero(chance <= _LIMITS[-1])):
            n = np.ones(len(rows)) if claim.counts is None else claim.counts[rows]
            w, seen = residual.weights[rows], residual.observed[rows]
            sums = [
                n,
                n * chance[rows],
                n * (seen != bound),
                w,
                w * seen,
                w * residual.predicted[rows],
            ]
            tally[bound] = (chance[rows] <= _LIMITS[:, None]) @ np.column_stack(sums)
    return tally


@dataclass(frozen=True)
class Impossible:
    #: The position of its residual.
    index: int
    #: The rows are those whose prediction is within `limit` of `bound`.
    bound: int
    limit: float
    n_events: int
    gap: Gap


def find_impossible(tallies: Array) -> Impossible | None:
    """From each residual's tally, the rows with the most such events."""
    events = tallies[..., _EVENTS] * (tallies[..., _EXPECTED] <= _MOST_EXPECTED / len(tallies))
    if not events.any():
        return None
    index, bound, limit = map(int, np.unravel_index(events.argmax(), events.shape))
    sums = tallies[index, bound, limit]
    observed, predicted = sums[[_OBSERVED, _PREDICTED]] / sums[_WEIGHT]
    # The interval is that of a Poisson count, on the scale of its logarithm.
    ends = (observed - predicted) * np.exp(np.array([-Z95, Z95]) / np.sqrt(sums[_EVENTS]))
    if abs(observed - predicted) <= 1:
        ends = ends.clip(-1, 1)
    gap = Gap(int(sums[_N]), float(observed), float(predicted), *sorted(ends.tolist()))
    return Impossible(index, bound, float(_LIMITS[limit]), int(sums[_EVENTS]), gap)
