"""The gamma family, with analytic scores and information."""

from __future__ import annotations

import numpy as np
from scipy import special

from .. import Array
from ..moments import average
from .base import Family, Parameter, Shapes


class Gamma(Family):
    """The gamma family with a known `loc`."""

    title = "gamma"
    scipy_name = "gamma"
    shape_names = ("a",)
    ends = (0.0, np.inf)

    def shape_unit(self, shape: Parameter) -> Parameter:
        return np.minimum(shape, np.sqrt(np.abs(shape)))

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        a = np.where(shapes[0] > 0, shapes[0], np.nan)
        return special.xlogy(a - 1, z) - z - special.gammaln(a)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        z = np.maximum(z, 0)
        tail = special.gammainc(shapes[0], z)
        if (tail > 0).all():
            return np.log(tail)
        # Where the tail underflows, the first term of its series is all of it.
        first = self.logpdf(z, [shapes[0] + 1]) - np.log1p(-z / (shapes[0] + 1))
        return np.where(tail > 0, np.log(tail), first)

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        tail = special.gammaincc(shapes[0], np.maximum(z, 0))
        if (tail > 0).all():
            return np.log(tail)
        first = self.logpdf(z, shapes) - np.log1p((1 - shapes[0]) / z)
        return np.where(tail > 0, np.log(tail), first)

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        # Each tail is costly, so only about the smaller one is computed.
        z, a = np.broadcast_arrays(z, shapes[0])
        upper = z > a + 1
        small = np.empty(z.shape)
        small[~upper] = self.logcdf(z[~upper], [a[~upper]])
        small[upper] = self.logsf(z[upper], [a[upper]])
        large = np.log(-np.expm1(small))
        large = np.where(small < -1, np.log1p(-np.exp(np.minimum(small, -1))), large)
        return np.where(upper, large, small), np.where(upper, small, large)

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return special.gammaincinv(shapes[0], u)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return special.gammainccinv(shapes[0], u)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.standard_gamma(shapes[0], size)

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        (a,) = shapes
        by_shape = (np.log(z) - special.digamma(a)) * self.shape_unit(a)
        return self.logpdf(z, shapes), [z - a if i else by_shape for i in self.free]

    def information(self, shapes: Shapes) -> Array:
        a = np.asarray(shapes[0], float).reshape(np.shape(shapes[0])[:-1])
        unit = self.shape_unit(a)
        full = np.stack([special.polygamma(1, a) * unit**2, unit, unit, a], -1)
        kept = [i // 2 for i in self.free]
        return full.reshape(*a.shape, 2, 2)[..., kept, :][..., kept]

    def closed_form(self, y: Array, weights: Array | None) -> Array | None:
        return self.guess(y, weights) if self.known[2] is None else None

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        a, loc, scale = self.known
        assert loc is not None  # An estimated location makes the family a generic one.
        y = y - loc
        mean = average(y, weights)
        if scale is not None:
            return self.assemble(np.exp(average(np.log(y / scale), weights)) + 0.5, loc, scale)
        shape = a or _gamma_shape(-average(np.log(y / mean[:, None]), weights))
        return self.assemble(shape, loc, mean / shape)


def _gamma_shape(gap: Array) -> Array:
    """Solve ``log(a) - digamma(a) = gap`` by Newton's method in ``1 / a`` (Minka, 2002)."""
    a = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        error = np.log(a) - special.digamma(a) - gap
        # Past 1e5 the start is already exact, and the difference above is rounding noise.
        a = np.where(a > 1e5, a, 1 / (1 / a + error / (a - a * a * special.zeta(2, a))))
    return a
