"""Any continuous distribution of scipy.stats as a family, through numerical derivatives.

`Circular` adapts this to distributions of angles, whose circle is cut at a known place.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import stats
from scipy.integrate import IntegrationWarning
from scipy.stats import norm, rv_continuous

from .. import Array
from ..estimation.optimize import newton_step
from ..estimation.starts import by_row, ends_of, rough_quantiles, shape_names, trial_shapes
from ..moments import thin
from ..warning_control import quiet
from .base import STEP, Family, ScipyDistribution, Shapes

# scipy's own fit is given at most this many quantiles of the data, for speed.
_START_SAMPLE = 1000
# Trial shapes are screened on at most this many quantiles.
_SCREENED_SAMPLE = 60
# Beyond this a shape has run off to a limit (Student's t to the normal), and only noise is left.
LARGEST_SHAPE = 1e6
# Up to this size of a shape, scipy's quantiles need no check.
_SAFE_SHAPE = 100

# scipy warns of trial parameters and far tails, which the results deal with in their own way.
silent = quiet(RuntimeWarning, IntegrationWarning)
# A start keeps the end of the support this factor beyond the extreme value.
_CLEARANCE = 1.02
# A tail is abrupt if its probability falls with a power of the distance below this. Smith's bound
# is 2, and the rest is a margin.
_ABRUPT_POWER = 2.5

#: Each circular distribution of scipy's, and the distribution of one turn of it.
TURNS = {"vonmises": stats.vonmises_line, "wrapcauchy": stats.wrapcauchy}


class Numerical(Family):
    """A family whose scores are finite differences of its log-density."""

    is_understood = False

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[0]

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[1]

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        here = self.logpdf(z, shapes)

        def slope(up: Array, down: Array) -> Array:
            """Return half the central difference, or a one-sided one where that is not finite."""
            both = (up - down) / 2
            if np.isfinite(both).all():
                return both
            # At an end of the support, or of a shape's range.
            return np.where(
                np.isfinite(both), both, np.where(np.isfinite(up), up - here, here - down)
            )

        scores = [
            slope(*(self.logpdf(z, self.nudged(shapes, i, sign)) for sign in (1, -1))) / STEP
            for i in self.free_shapes
        ]
        if None in self.known[-2:]:
            # Near an end the density changes on the scale of the distance to it.
            low, high = self.standard_support(shapes)
            room = np.fmin(np.maximum(np.abs(z), 1), np.fmin(z - low, high - z))
            step = STEP * np.maximum(room, 1e-6 * np.abs(z) + 1e-200)
            psi = slope(self.logpdf(z - step, shapes), self.logpdf(z + step, shapes)) / step
            both = zip((psi, psi * z - 1), self.known[-2:], strict=True)
            scores += [score for score, known in both if known is None]
        return here, scores


@dataclass(frozen=True)
class Generic(Numerical):
    """A family given by a `scipy.stats.rv_continuous` object."""

    distribution: rv_continuous = norm

    #: A search keeps the shapes within this range.
    shape_range: ClassVar[tuple[float, float]] = (-LARGEST_SHAPE, LARGEST_SHAPE)
    #: Whether the scores on an end of that range are good enough to hold a shape there.
    holds_at_ends: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return str(self.distribution.name)

    def to_params(self, theta: Array) -> dict[str, float]:
        names = (*shape_names(self.distribution), "loc", "scale")
        return dict(zip(names, theta.tolist(), strict=True))

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        return self.distribution(**params)

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return by_row(self.distribution.logpdf, z, shapes)

    @silent
    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        # scipy's default logcdf finds the median anew for every value.
        below, above = (by_row(f, z, shapes) for f in (self.distribution.cdf, self.distribution.sf))
        return np.log(below), np.log(above)

    @silent
    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return by_row(self.distribution.ppf, u, shapes)

    @silent
    def isf(self, u: Array, shapes: Shapes) -> Array:
        return by_row(self.distribution.isf, u, shapes)

    @silent
    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return self.distribution.rvs(*shapes, size=size, random_state=rng)

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        if any(np.isnan(shape).all() for shape in shapes):
            return self.distribution.a, self.distribution.b
        return ends_of(self.distribution, shapes)

    def moves_declared_end(self, theta: Array) -> bool:
        # An end that only some shapes have (genextreme) may be harmless.
        return super().moves_declared_end(theta) or self._is_abrupt(theta, declared=True)

    def moves_support(self, theta: Array) -> bool:
        # scipy's `support` does not know of every end (pearson3).
        return self.moves_declared_end(theta) or self._is_abrupt(theta, declared=False)

    def _is_abrupt(self, theta: Array, declared: bool) -> bool:
        """Return whether the support ends so abruptly that the estimate is irregular.

        It does if a tail's probability falls with the squared distance to the end, or slower
        (Smith, 1985). If `declared`, the ends examined are those that scipy says move with the
        shapes; otherwise they are those that it calls infinite.
        """
        shapes = theta[:-2].tolist()
        if not self.free or not shapes or np.isnan(theta).any():
            return False
        ends = self.standard_support(shapes)
        widest = self.standard_support(self.known_shapes)
        for end, outermost, inverse in zip(ends, widest, (self.ppf, self.isf), strict=True):
            is_examined = (end != outermost) if declared else np.isinf(end)
            if is_examined:
                with np.errstate(all="ignore"), suppress(RuntimeError, ValueError):
                    far, near = np.abs(np.diff(inverse(np.array([1e-2, 1e-4, 1e-6]), shapes)))
                    if near <= far * 0.01 ** (1 / _ABRUPT_POWER):
                        return True
        return False

    def contains(self, x: float) -> bool:
        low, high = self.fixed_support
        return low <= x <= high if not self.free else low < x < high

    def range_of(self, i: int) -> tuple[float, float]:
        """Return the bounds within which a search keeps the i-th shape."""
        return self.shape_range

    def move(self, theta: Array, step: Array) -> Array:
        moved = super().move(theta, step)
        for i in self.free_shapes:
            low, high = self.range_of(i)
            moved[..., i] = np.minimum(np.maximum(moved[..., i], low), high)
        return moved

    def mean_scores(
        self, z: Array, shapes: Shapes, weights: Array | None
    ) -> tuple[Array, Array, Array]:
        value, gradient, products = super().mean_scores(z, shapes, weights)
        if not self.holds_at_ends:
            return value, gradient, products
        # A shape on an end of its range is held there, if its slope or its step leads outwards.
        side = np.zeros(gradient.shape)
        for column, i in enumerate(self.free_shapes):
            low, high = self.range_of(i)
            side[:, column] = 1.0 * (np.ravel(shapes[i]) >= high) - (np.ravel(shapes[i]) <= low)
        if not side.any():
            return value, gradient, products
        moving = ~(side * gradient > 0) & ~(side * newton_step(gradient, products) > 0)
        return value, gradient * moving, products * (moving[:, None] & moving[..., None])

    def computable(self, theta: Array) -> Array:
        # Near a limit, scipy's quantiles may overflow where its density does not (crystalball).
        shapes = self.free_shapes
        theta = theta.copy()
        far = np.flatnonzero((np.abs(theta[:, shapes]) > _SAFE_SHAPE).any(-1))
        if far.size:
            extremes = self.ppf(np.array([0.01, 0.99]), self.shapes(theta[far]))
            broken = np.ix_(far[~np.isfinite(extremes).all(-1)], np.array(shapes))
            theta[broken] = np.clip(theta[broken], -_SAFE_SHAPE, _SAFE_SHAPE)
        return theta

    @silent
    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        """Return `near` for each resample, or several starts for one observed sample.

        The several starts come best first, and cover every pattern of the shapes' signs.
        """
        if near is not None:
            return np.tile(near, (len(y), 1))
        sample = thin(y[0], weights, _SCREENED_SAMPLE)
        try:
            with np.errstate(all="ignore"):
                theta = self._placed(trial_shapes(self.distribution, self.known[:-2]), sample)
                z = self.standardise(sample, theta)
                value = self.logpdf(z, self.shapes(theta)).mean(-1) - np.log(theta[:, -1])
        except (ArithmeticError, ValueError):  # No trial shape suits; scipy's estimate may.
            return np.empty((0, len(self.known)))
        theta = theta[np.isfinite(value)][np.argsort(-value[np.isfinite(value)])]
        # A likelihood seldom leads from one sign of a shape to the other.
        leaders = np.unique(theta[:, :-2] > 0, axis=0, return_index=True)[1]
        spaced = np.array([0, 1, 3, 6, 10, 15, 21, 28, 36])[: 3 * len(self.free_shapes)]
        return theta[np.union1d(leaders, spaced[spaced < len(theta)]).astype(int)]

    def _placed(self, shapes: Array, sample: Array) -> Array:
        """Complete each row of trial shapes with a location and a scale that suit the sample.

        They match the sorted sample's middle and spread, and leave room for its extremes.
        """
        levels = np.array([0.2, 0.5, 0.8])
        loc, scale = self.known[-2:]
        model_quantiles = rough_quantiles(self.distribution, shapes, levels)
        seen = np.quantile(sample, levels)
        stretch = (np.ptp(seen) or np.ptp(sample)) / np.ptp(model_quantiles, axis=-1)
        if loc is not None:
            stretch = np.abs(seen - loc).sum() / np.abs(model_quantiles).sum(-1)
        low, high = np.broadcast_arrays(*ends_of(self.distribution, shapes.T), stretch)[:2]
        first, last = sample[[0, -1]] + np.ptp(sample) / len(sample) * np.array([-1, 1])
        if loc is None:
            stretch = np.full_like(stretch, scale) if scale else stretch
            stretch = np.maximum(stretch, (last - first) / (high - low))
            shift = seen[1] - stretch * model_quantiles[:, 1]
            shift = np.clip(shift, last - stretch * high, first - stretch * low)
            return self.assemble(*shapes.T, shift, stretch)
        for end, extreme, side in ((low, sample[0], -1), (high, sample[-1], 1)):
            # The scale at which this end meets the extreme bounds it from one side.
            meets = (extreme - loc) / end
            bounded = np.where(
                side * end > 0,
                np.maximum(stretch, _CLEARANCE * meets),
                np.minimum(stretch, meets / _CLEARANCE),
            )
            stretch = np.where((meets > 0) & np.isfinite(meets), bounded, stretch)
        return self.assemble(*shapes.T, loc, stretch)

    def second_opinion(self, y: Array, weights: Array | None) -> Array | None:
        """Return scipy's own estimate, a closed form for many families, or None if it fails."""
        sample = thin(y[0], weights, _START_SAMPLE)
        # scipy's starting values assume data of order one.
        loc, scale = self.known[-2:]
        centre = np.median(sample) if loc is None else loc
        unit = scale or np.median(np.abs(sample - centre)) or np.ptp(sample)
        keys = [*(f"f{i}" for i in range(len(self.known) - 2)), "floc", "fscale"]
        fixed: dict[str, Any] = {
            k: v for k, v in zip(keys, self.standard.known, strict=True) if v is not None
        }
        try:
            with quiet(Warning), np.errstate(all="ignore"):
                *shapes, shift, stretch = self.distribution.fit((sample - centre) / unit, **fixed)
        except (RuntimeError, ValueError, OverflowError):
            return None
        theta = self.assemble(*shapes, centre + unit * shift, unit * stretch)[None]
        return self.move(theta, np.zeros(len(self.free)))


class Circular(Generic):
    """A distribution of angles on one turn of the circle, with a known `loc` and `scale`."""

    @property
    def name(self) -> str:
        return super().name.removesuffix("_line")

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        return getattr(stats, self.name)(**params)

    def wrap(self, x: Array) -> Array:
        low, high = self.fixed_support
        with np.errstate(invalid="ignore"):
            return np.where(
                np.isinf(x) | ((low <= x) & (x <= high)), x, low + (x - low) % (high - low)
            )

    def contains(self, x: float) -> bool:
        return True
