"""The normal and the gamma distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

from ..._core import Array
from ..._results.findings import DISPERSION
from .base import (
    FARTHEST,
    ConditionalDistribution,
    RowIndex,
    Scores,
    hermite,
    normal_score,
    root,
)

# The errors' mean sign is capped here. At 1 the errors on one side would have no size at all.
_MOST_LEAN = 0.8
# Tied values this close to a bound, in standard deviations of y, were clipped or rounded there.
_NEAR_BOUND = 0.01


def quantile_residuals(y: Array, family: stats.rv_continuous, args: tuple[Array, ...]) -> Array:
    """Return the normal scores of y under a continuous family with arguments for each row.

    They are randomised for the values that were rounded to a bound of the support. Such a value
    stands for all those from the bound to halfway to the next value in the sample.
    """
    below = np.array(family.cdf(y, *args))
    for side, bound, end in zip((0, 1), family.support(*args), (y.min(), y.max()), strict=True):
        heaped = (y == end) & (np.abs(y - bound) < _NEAR_BOUND * y.std())
        rows = (y == bound) | (heaped & (np.count_nonzero(heaped) > 1))
        if rows.any() and not rows.all():
            value = y[rows]
            others = np.sort(y[~rows])
            inner = others[(np.searchsorted(others, value) - side).clip(0, len(others) - 1)]
            row_args = [arg[rows] for arg in args]
            # There may be no number between two neighbours.
            halfway = np.where(np.nextafter(value, inner) == inner, inner, (value + inner) / 2)
            share = np.random.default_rng([len(y), side]).random(len(value))
            below[rows] = side + share * (family.cdf(halfway, *row_args) - side)
    return normal_score(below)


@dataclass(frozen=True, eq=False)
class ConditionalNormal(ConditionalDistribution):
    """Normal errors, held in `y`, with mean zero and a standard deviation `sd` for each row.

    If `estimated`, `sd` is known only up to a common factor.
    """

    sd: Array
    estimated: bool
    kind: str = "standardised residual"
    #: Whether reports give the errors in the units of y.
    in_units: bool = False

    @property
    def residual_name(self) -> str:
        return self.kind

    @cached_property
    def standardised(self) -> Array:
        return self.y / self.sd / (self._estimates[0] if self.estimated else 1)

    @cached_property
    def _estimates(self) -> tuple[float, float, float]:
        """The estimated common factor of `sd`, the errors' mean sign, and the mean of `sd`."""
        if isinstance(self.like, ConditionalNormal):
            return self.like._estimates
        lean = np.clip(self.mean(np.sign(self.y)), -_MOST_LEAN, _MOST_LEAN)
        return float(np.sqrt(self.mean((self.y / self.sd) ** 2))), float(lean), self.sd.mean()

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        return self._scores(np.clip(self.standardised[rows], -FARTHEST, FARTHEST))

    def _scores(self, z: Array) -> Scores:
        """Return the Hermite scores of z, with an estimated dispersion's named as a nuisance."""
        scores = hermite(z)
        if self.estimated:
            scores["estimate"] = scores.pop(DISPERSION)
        return scores

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        return self._scores(rng.standard_normal(rows.shape, np.float32))

    def sizes(self) -> Array:
        # Under skewed noise an error of the mean moves the plain absolute value, but not this one.
        _, lean, unit = self._estimates
        errors = self.y * (unit / self.sd)
        return np.abs(errors) - lean * errors

    def plain_sizes(self) -> Array:
        return np.abs(self.y if self.in_units else self.y / self.sd)

    def rescaled(self, factors: Array) -> ConditionalNormal:
        return replace(self, sd=self.sd * factors)


@dataclass(frozen=True, eq=False)
class ConditionalGamma(ConditionalDistribution):
    """Gamma amounts, held in `y` as ratios to their means, with shapes in step with the weights."""

    weights: Array

    def _shape_score(self, shape: float, y: Array, w: Array) -> Array:
        """Return the derivative of each row's log density in `shape`, for rows of weight w."""
        return w * (np.log(shape * w * y) - special.digamma(shape * w) - y + 1)

    @cached_property
    def shape(self) -> float:
        """The maximum likelihood estimate of the shape of a row of weight one."""
        if isinstance(self.like, ConditionalGamma):
            return self.like.shape
        w, which = np.unique(self.weights, return_inverse=True)
        frequencies = np.bincount(which, self.frequencies)
        deviance = frequencies.sum() * self.mean(self.weights * (self.y - 1 - np.log(self.y)))

        def score(shape: float) -> float:
            return float(
                (frequencies * w) @ (np.log(shape * w) - special.digamma(shape * w)) - deviance
            )

        return root(score, 1e-3 / w.mean(), 1e12 / w.mean())

    def _normal_scores(self, y: Array, rows: RowIndex) -> Array:
        """Return the quantile residuals of the ratios y under the distributions of these rows."""
        shapes = self.shape * self.weights[rows]
        return normal_score(special.gammainc(shapes, shapes * y))

    @cached_property
    def standardised(self) -> Array:
        return self._normal_scores(self.y, slice(None))

    def scores(self, y: Array, rows: RowIndex) -> Scores:
        scores = hermite(self._normal_scores(y, rows))
        w = self.weights[rows]
        del scores[DISPERSION]
        return scores | {"mean": w * (y - 1), "estimate": self._shape_score(self.shape, y, w)}

    def simulate(self, rng: np.random.Generator, rows: Array) -> Scores:
        shapes = self.shape * self.weights[rows]
        return self.scores(np.maximum(rng.gamma(shapes) / shapes, 1e-300), rows)
