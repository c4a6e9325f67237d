"""Any scipy.stats continuous distribution, through numerical derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import IntegrationWarning
from scipy.stats import norm, rv_continuous, rv_discrete

from .. import Array
from ..moments import quantiles
from ..quiet import quiet
from .base import STEP, Family, Shapes

_START_SAMPLE = 1000
# Beyond this a shape has run off to a limit (Student's t to the normal), and only noise is left.
_LARGEST_SHAPE = 1e6

# scipy warns of trial parameters and far tails, which the results deal with in their own way.
_silent = quiet(RuntimeWarning, IntegrationWarning)


def shape_names(distribution: rv_continuous | rv_discrete) -> list[str]:
    return (distribution.shapes or "").replace(",", " ").split()


@dataclass(frozen=True)
class Generic(Family):
    """A family given by a `scipy.stats.rv_continuous` object."""

    distribution: rv_continuous = norm

    @property
    def name(self) -> str:
        return str(self.distribution.name)

    def to_params(self, theta: Array) -> dict[str, float]:
        names = (*shape_names(self.distribution), "loc", "scale")
        return dict(zip(names, theta.tolist(), strict=True))

    @_silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.distribution.logpdf(z, *shapes)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[0]

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[1]

    @_silent
    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        # scipy's default logcdf finds the median anew for every value.
        return np.log(self.distribution.cdf(z, *shapes)), np.log(self.distribution.sf(z, *shapes))

    @_silent
    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return self.distribution.ppf(u, *shapes)

    @_silent
    def isf(self, u: Array, shapes: Shapes) -> Array:
        return self.distribution.isf(u, *shapes)

    @_silent
    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return self.distribution.rvs(*shapes, size=size, random_state=rng)

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        if any(np.isnan(shape).any() for shape in shapes):
            return self.distribution.a, self.distribution.b
        return self.distribution.support(*shapes)

    def moves_support(self, theta: Array) -> bool:
        if super().moves_support(theta):
            return True
        # An end that only some shapes have (genextreme) is harmless if the tail probability
        # vanishes faster than the squared distance to it (Smith, 1985).
        shapes, levels = theta[:-2].tolist(), np.array([1e-4, 1e-6])
        widest = self.standard_support(self.known_shapes)
        sides = zip(self.standard_support(shapes), widest, (self.ppf, self.isf), strict=True)
        for end, outermost, inverse in sides:
            if end != outermost:
                far, near = np.abs(inverse(levels, shapes) - end)
                if near <= far * 0.01 ** (1 / 2.5):
                    return True
        return False

    def contains(self, x: float) -> bool:
        low, high = self.fixed_support
        return low <= x <= high if not self.free else low < x < high

    def move(self, theta: Array, step: Array) -> Array:
        moved = super().move(theta, step)
        shapes = self.free_shapes
        moved[..., shapes] = np.clip(moved[..., shapes], -_LARGEST_SHAPE, _LARGEST_SHAPE)
        return moved

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        def changed(i: int, sign: int) -> Array:
            if i in self.free_shapes:
                return self.logpdf(z, self.nudged(shapes, i, sign))
            if i == len(self.known) - 2:
                return self.logpdf(z - sign * STEP, shapes)
            return self.logpdf(z * np.exp(-sign * STEP), shapes) - sign * STEP

        scores = [(changed(i, 1) - changed(i, -1)) / (2 * STEP) for i in self.free]
        return self.logpdf(z, shapes), scores

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        if near is not None:
            return np.tile(near, (len(y), 1))
        (x,) = y
        weights = np.ones(len(x)) if weights is None else weights
        size = int(np.clip(weights.sum(), 5, _START_SAMPLE))
        sample = quantiles(x, (np.arange(size) + 0.5) / size, weights)
        sample[[0, -1]] = x.min(), x.max()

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
        except (RuntimeError, ValueError):
            return np.full((1, len(self.known)), np.nan)
        theta = self.assemble(*shapes, centre + unit * shift, unit * stretch)[None]
        return self.move(theta, np.zeros(len(self.free)))
