"""A global search for the highest of the several maxima that one sample's likelihood may have.

A caller who may test one sample more than once can cache the outcomes, with `remembering`.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .. import Array
from ..families import Family
from .barrier import ascend, poles
from .optimize import Objective, climb

# Enough to tell which peak a start leads to; only the best is climbed to the top.
_EXPLORING_STEPS = 40
# The steps, to both sides of the estimate, at which a neighbouring peak is sought.
_SCANNED = np.outer([1, -1], [0.01, 0.025, 0.05, 0.08, 0.12, 0.17, 0.25, 0.4]).ravel()
# Exploring climbs to within this log-likelihood of a peak.
_EXPLORING_IMPROVEMENT = 1e-3
# Peaks whose log-likelihoods are closer than this count as one.
_SAME_HEIGHT = 0.01
# A density that integrates to more than this over the data is a numerical artefact.
_MOST_MASS = 1.5
# An end is tried this share of the mean gap between values beyond the extreme one.
_END_MARGIN = 0.03

#: The estimates of one family, by a digest of their data.
Estimates: TypeAlias = dict[bytes, Array]

# The cache that `remembering` has installed in this thread, if any.
_KEPT: ContextVar[Estimates | None] = ContextVar("estimates", default=None)


@dataclass
class Multistart:
    """A search from several starts for the maximum likelihood of one sample `y` (1, n).

    `objective` builds the likelihood of a batch, which holds a copy of the sample for each start.
    """

    family: Family
    y: Array
    weights: Array | None
    objective: Callable[[Family, Array, Array | None], Objective]

    @property
    def n(self) -> float:
        """The sample size, with frequency weights counted."""
        return self.y.shape[-1] if self.weights is None else self.weights.sum()

    def _copies(self, size: int) -> Array:
        """Return a batch (size, n) of copies of the sample, as a read-only view."""
        return np.broadcast_to(self.y, (size, self.y.shape[-1]))

    def _move(self, theta: Array, step: Array) -> Array:
        """Take a step in the parameters, keeping the shapes within the explored range."""
        moved = self.family.move(theta, step)
        shapes = self.family.free_shapes
        largest = self.family.largest_explored
        moved[..., shapes] = np.clip(moved[..., shapes], -largest, largest)
        return moved

    def _explore(self, starts: Array) -> Array:
        """Climb roughly from each start towards its peak, without a barrier."""
        objective = self.objective(self.family, self._copies(len(starts)), self.weights)
        return climb(
            objective, self._move, starts, self.n, _EXPLORING_IMPROVEMENT, _EXPLORING_STEPS
        )

    def ascend(self, starts: Array, gently: bool = False) -> Array:
        """Maximise from each start, with a barrier that keeps the data inside the support."""
        y = self._copies(len(starts))
        return ascend(
            self.objective(self.family, y, self.weights),
            self.family,
            y,
            starts,
            self.n,
            gently=gently,
        )

    def heights(self, theta: Array) -> Array:
        """Return the log-likelihood of each row of `theta`, with numerical artefacts removed.

        Spikes at one or two values are capped. A density that integrates to far more than one gets
        minus infinity.
        """
        family = self.family
        order = np.argsort(self.y[0])
        y = self.y[0, order]
        weights = 1.0 if self.weights is None else self.weights[order]
        with np.errstate(all="ignore"):
            logf = family.logpdf(family.standardise(y, theta), family.shapes(theta))
            logf -= np.log(theta[:, -1:])
            if family.known[-2] is None:  # A pole that is put on a value gives any height.
                third = np.sort(logf)[:, -min(3, len(y)), None]
                logf = np.where(logf > third + 3, third, logf)
            # At extreme shapes some of scipy's densities integrate to far more than one.
            mass = np.exp(np.minimum(logf[:, 1:], logf[:, :-1])) @ np.diff(y)
            heights = (logf * weights).sum(-1)
        return np.where(np.isfinite(heights) & (mass < _MOST_MASS), heights, -np.inf)

    def best(self, theta: Array) -> Array:
        """Return the row (1, p) of `theta` with the highest likelihood; NaN if none is possible."""
        heights = self.heights(theta)
        return theta[[heights.argmax()]] if heights.max() > -np.inf else np.nan * theta[:1]

    def improved(self, incumbent: Array, rivals: Array) -> Array:
        """Return the estimate with the highest likelihood among `incumbent` and `rivals`.

        The rivals were found without a barrier. One with a pole at an estimated end of its support
        counts only if no incumbent is possible.
        """
        family = self.family
        spiked = (poles(family, rivals) & np.isinf(family.fixed_support)).any(-1)
        if self.heights(incumbent).max() > -np.inf:
            rivals = rivals[~spiked]
        return self.best(np.vstack([incumbent, rivals]))

    def _tightened(self, best: Array) -> Array:
        """Try each free shape as a truncation point at the data's extremes; return the best fit.

        The likelihood has no slope in a truncation point that is far from the data.
        """
        shapes = self.family.free_shapes
        if not shapes:
            return best
        low, high = self.family.standardise(np.array([self.y.min(), self.y.max()]), best)[0]
        margin = _END_MARGIN * (high - low) / self.n
        trials = np.repeat(best, 2 * len(shapes), 0)
        ends = np.tile([low - margin, high + margin], len(shapes))
        trials[np.arange(len(trials)), np.repeat(shapes, 2)] = ends
        higher = trials[self.heights(trials) > self.heights(best) + _SAME_HEIGHT]
        return self.best(np.vstack([higher, self.ascend(higher, True)])) if len(higher) else best

    def _scanned(self, best: Array) -> Array:
        """Scan along each parameter around `best` for a higher peak, and return the best found.

        The likelihood of a density with a zero has many peaks.
        """
        steps = np.kron(np.eye(len(self.family.free)), _SCANNED[:, None])
        for _ in range(3):
            around = self.family.move(np.repeat(best, len(steps), 0), steps)
            heights = self.heights(np.vstack([best, around]))
            if heights.max() <= heights[0] + _SAME_HEIGHT:
                break
            highest = around[np.argsort(-heights[1:])[:3]]
            best = self.best(np.vstack([highest, self._explore(highest)]))
        return best

    def run(self, starts: Array) -> Array:
        """Return a point (1, p) on the highest peak that `starts`, or scipy's estimate, lead to."""
        family = self.family
        estimate = np.full((1, len(self.family.known)), np.nan)
        if len(starts):
            tops = self._explore(starts)
            heights = self.heights(tops)
            estimate = self._scanned(self.best(tops))
            agreed = (
                np.mean(heights > self.heights(estimate) - _SAME_HEIGHT) > 0.5
                and len(family.free) < 4
            )
            if family.moves_declared_end(estimate[0]):
                # Each pass begins well clear of the ends, where it can take long steps again.
                estimate = self.improved(self.ascend(self.ascend(starts)), estimate)
                estimate = self._tightened(estimate)
            elif agreed:
                return estimate
        other = family.second_opinion(self.y, self.weights)
        if other is not None and self.heights(other)[0] > -np.inf:
            estimate = self.improved(estimate, np.vstack([other, self._explore(other)]))
        return estimate


@contextmanager
def remembering(estimates: Estimates) -> Iterator[None]:
    """Look up this thread's global searches in `estimates`, and add the new ones to it."""
    token = _KEPT.set(estimates)
    try:
        yield
    finally:
        _KEPT.reset(token)


def remembered(search: Callable[[], Array], kind: str, *data: Array | None) -> Array:
    """Return ``search()``, from the cache if `remembering` is active and has seen these data.

    The outcome must depend on nothing but the family, `kind` and `data`.
    """
    estimates = _KEPT.get()
    if estimates is None:
        return search()
    digest = hashlib.sha256(kind.encode())
    for array in data:
        digest.update(str(None if array is None else array.shape).encode())
        if array is not None:
            digest.update(np.ascontiguousarray(array, float).data)
    key = digest.digest()
    if key not in estimates:
        estimates[key] = search()
    return estimates[key].copy()
