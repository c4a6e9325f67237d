"""Base classes that speed up the search and the quantiles of families with several shapes."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from .. import Array
from .base import STEP, Parameter, Shapes
from .generic import Generic

LOG_ROOT_2PI = np.log(2 * np.pi) / 2
# The log of the most that one step multiplies a shape by.
_LARGEST_FACTOR = 4.0
# Newton's method on a normal score takes a quantile to ten digits in far fewer steps than this.
_MOST_STEPS = 40


class Centred(Generic):
    """A family whose shapes move its centre and its spread, which `loc` and `scale` move back.

    A straight step keeps that balance only to first order. This one keeps it exactly.
    """

    #: The positions of the shapes that keep their sign, and step by factors.
    factors: ClassVar[tuple[int, ...]] = ()
    #: Positions (i, j) such that shape i is stepped as a multiple of the earlier shape j.
    ratio: ClassVar[tuple[int, int] | None] = None

    @abstractmethod
    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        """Return the rough centre and spread of Z, as smooth functions of the shapes."""

    def _stepped(self, old: Array, change: Array) -> Array:
        """Return the shapes `old` after a step of `change`, kept within their ranges.

        The shapes run along the first axis. `factors` and `ratio` say which do not step by
        addition.
        """
        new = old + change
        for i in self.free_shapes:
            if i in self.factors:
                new[i] = old[i] * np.exp(
                    np.clip(change[i] / old[i], -_LARGEST_FACTOR, _LARGEST_FACTOR)
                )
            elif self.ratio and i == self.ratio[0]:
                j = self.ratio[1]
                new[i] = (new[i] - old[i] * change[j] / old[j]) * new[j] / old[j]
            new[i] = np.clip(new[i], *self.range_of(i))
        return new

    def move(self, theta: Array, step: Array) -> Array:
        if not self.free_shapes or self.known[-1] is not None:
            return super().move(theta, step)
        full = np.zeros_like(theta)
        full[..., self.free] = step
        with np.errstate(all="ignore"):
            old = np.moveaxis(theta[..., :-2], -1, 0)
            change = np.moveaxis(full[..., :-2], -1, 0) * self.shape_unit(old)
            shapes = self._stepped(old, change)
            (centre, spread), (ahead, wider), (new_centre, new_spread) = (
                self.landmarks(*each) for each in (old, old + STEP * change, shapes)
            )
            loc = theta[..., -2]
            scale = theta[..., -1]
            if self.known[-2] is not None:  # The scale alone has to hold the size of the values.
                spread, wider, new_spread = map(
                    np.hypot, (centre, ahead, new_centre), (spread, wider, new_spread)
                )
            growth = full[..., -1] + np.log(wider / spread) / STEP
            new_scale = scale * spread * np.exp(growth) / new_spread
            drift = full[..., -2] + full[..., -1] * centre + (ahead - centre) / STEP
            new_loc = loc + scale * (centre + drift) - new_scale * new_centre
        return self.assemble(*shapes, new_loc, new_scale)


class Inverted(Centred):
    """A family whose quantiles scipy finds one at a time; here all are sought at once."""

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return self.from_normal_scores(special.ndtri(u), shapes)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return self.from_normal_scores(-special.ndtri(u), shapes)

    def from_normal_scores(self, t: Array, shapes: Shapes) -> Array:
        """Return the quantiles of Z at the levels ``Phi(t)``, by safeguarded Newton steps.

        The steps are taken on a scale where the normal score is nearly straight.
        """
        half_line = self.standard_support(shapes)[0] == 0
        with np.errstate(all="ignore"):
            centre, spread = self.landmarks(*shapes)
            t, centre, spread, *row_shapes = np.broadcast_arrays(t, centre, spread, *shapes)
            size = t.shape
            t, centre, spread, *row_shapes = (
                np.ravel(each) for each in (t, centre, spread, *row_shapes)
            )
            v = t * spread / centre if half_line else np.arcsinh(t)
            z = np.empty(t.shape)
            low = np.full(t.shape, -np.inf)
            high = np.full(t.shape, np.inf)
            at = np.arange(len(t))
            for _ in range(_MOST_STEPS):
                run = centre[at] * np.exp(v[at]) if half_line else spread[at] * np.cosh(v[at])
                z[at] = run if half_line else centre[at] + spread[at] * np.sinh(v[at])
                some = [shape[at] for shape in row_shapes]
                below, above = self.log_tails(z[at], some)
                score = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
                short = score < t[at]
                low[at[short]] = v[at[short]]
                high[at[~short]] = v[at[~short]]
                slope = run * np.exp(self.logpdf(z[at], some) + score**2 / 2 + LOG_ROOT_2PI)
                step = (t[at] - score) / slope
                step = np.where(np.isnan(step), 2.0 * short - 1, step)
                trial = v[at] + np.clip(step, -1 - np.abs(v[at]), 1 + np.abs(v[at]))
                inside = (trial > low[at]) & (trial < high[at])
                v[at] = np.where(inside, trial, (low[at] + high[at]) / 2)
                at = at[np.abs(score - t[at]) > 1e-10]
                if not at.size:
                    break
        return z.reshape(size)
