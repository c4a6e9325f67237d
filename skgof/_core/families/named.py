"""Families of a location and a scale, with analytic scores and information."""

from __future__ import annotations

from abc import abstractmethod
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .. import Array, row_chunks
from ..moments import average, average_product, quantiles
from .base import Family, Shapes

_LOG2 = np.log(2.0)
_EULER = np.euler_gamma


class LocationScale(Family):
    """A family without shape parameters: its scores follow from ``psi = -(log f)'``."""

    @abstractmethod
    def density_terms(self, z: Array) -> tuple[Array, Array]:
        """Return ``log f(z)`` and ``psi(z) = -(log f)'(z)``, which often share their work."""

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        with np.errstate(over="ignore"):
            return self.density_terms(z)[0]

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        logpdf, psi = self.density_terms(z)
        return logpdf, [psi * z - 1 if i else psi for i in self.free]

    def mean_scores(
        self, z: Array, shapes: Shapes, weights: Array | None
    ) -> tuple[Array, Array, Array]:
        # The expected products serve as well as the observed ones, and cost nothing.
        logpdf, psi = self.density_terms(z)
        means = [
            average_product(psi, z, weights) - 1 if i else average(psi, weights) for i in self.free
        ]
        products = np.repeat(self.information(shapes)[None], len(z), 0)
        return average(logpdf, weights), np.stack(means, -1), products


class Symmetric(LocationScale):
    """A location-scale family in which Z and -Z have the same distribution."""

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return self.logcdf(-z, shapes)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return -self.ppf(u, shapes)


class LogConcave(LocationScale):
    """A family with a smooth log-concave density, whose estimate has no closed form."""

    @abstractmethod
    def bends(self, z: Array) -> tuple[Array, Array]:
        """Return the first and the second derivative of ``-log f`` at z.

        Both have the floating-point precision of `z`, which may be overwritten.
        """


class Normal(Symmetric):
    """The normal family."""

    title = "normal"
    scipy_name = "norm"
    constant_information = np.diag([1.0, 2.0])

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        return -0.5 * (z * z + np.log(2 * np.pi)), z

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return special.log_ndtr(z)

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        small = special.log_ndtr(-np.abs(z))
        large = np.log1p(-np.exp(small))
        return np.where(z < 0, small, large), np.where(z < 0, large, small)

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return special.ndtri(u)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.standard_normal(size)

    def closed_form(self, y: Array, weights: Array | None) -> Array:
        return self.guess(y, weights)


class Laplace(Symmetric):
    """The Laplace, or double exponential, family."""

    title = "Laplace"
    scipy_name = "laplace"
    mean_and_variance = (0.0, 2.0)
    constant_information = np.eye(2)

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        return -np.abs(z) - _LOG2, np.sign(z)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return np.where(z < 0, z - _LOG2, np.log1p(-np.exp(-np.abs(z)) / 2))

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return np.sign(0.5 - u) * np.log(2 * np.minimum(u, 1 - u))

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.laplace(size=size)

    def closed_form(self, y: Array, weights: Array | None) -> Array:
        if self.known[0] is not None:
            loc = np.full(len(y), self.known[0])
        elif weights is None:
            loc = np.median(y, axis=-1)
        else:
            loc = quantiles(y[0], np.array([0.5]), weights)
        return self.assemble(loc, average(np.abs(y - loc[:, None]), weights))


class Logistic(Symmetric, LogConcave):
    """The logistic family."""

    title = "logistic"
    scipy_name = "logistic"
    mean_and_variance = (0.0, np.pi**2 / 3)
    constant_information = np.diag([1 / 3, (np.pi**2 + 3) / 9])

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        # f = exp(-|z|) (1 + |psi|)^2 / 4, which cannot overflow.
        psi = z * 0.5
        np.tanh(psi, out=psi)
        logpdf = np.abs(psi)
        logpdf += 1
        np.log(logpdf, out=logpdf)
        logpdf -= _LOG2
        logpdf *= 2
        logpdf -= np.abs(z)
        return logpdf, psi

    def bends(self, z: Array) -> tuple[Array, Array]:
        z *= 0.5
        psi = np.tanh(z, out=z)
        bend = psi * psi
        bend *= -0.5
        bend += 0.5
        return psi, bend

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return special.log_expit(z)

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return special.logit(u)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        # numpy's array logarithm is several times faster than the one inside `rng.logistic`.
        u = rng.uniform(2.0**-54, 1, size)
        for rows in row_chunks(u):
            u[rows] /= 1 - u[rows]
        return np.log(u, out=u)


class GumbelLeft(LogConcave):
    """Gumbel's family for minima: Z is ``log(E)`` for a standard exponential E."""

    title = "Gumbel (minima)"
    scipy_name = "gumbel_l"
    mean_and_variance = (-_EULER, np.pi**2 / 6)
    constant_information = np.array(
        [[1, 1 - _EULER], [1 - _EULER, np.pi**2 / 6 + (1 - _EULER) ** 2]]
    )

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        psi = np.exp(z)
        logpdf = z - psi
        psi -= 1
        return logpdf, psi

    def bends(self, z: Array) -> tuple[Array, Array]:
        bend = np.exp(z, out=z)
        return bend - 1, bend

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return np.where(z < -40, z, np.log(-np.expm1(-np.exp(np.clip(z, -40, 40)))))

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return -np.exp(np.minimum(z, 500))

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return np.log(-np.log1p(-u))

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return np.log(-np.log(u))

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        values = rng.standard_exponential(size)
        return np.log(values, out=values)

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        return _tamed(self, super().guess(y, weights), y.max(-1), y.shape[-1], 1)


_MINIMA = GumbelLeft()


class GumbelRight(LogConcave):
    """Gumbel's family for maxima: the mirror image of `GumbelLeft`."""

    title = "Gumbel (maxima)"
    scipy_name = "gumbel_r"
    mean_and_variance = (_EULER, np.pi**2 / 6)
    constant_information = GumbelLeft.constant_information * np.array([[1, -1], [-1, 1]])

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        logpdf, psi = _MINIMA.density_terms(-z)
        return logpdf, np.negative(psi, out=psi)

    def bends(self, z: Array) -> tuple[Array, Array]:
        bend = np.exp(np.negative(z, out=z), out=z)
        return 1 - bend, bend

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return _MINIMA.logsf(-z, shapes)

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return _MINIMA.logcdf(-z, shapes)

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return -_MINIMA.isf(u, shapes)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return -_MINIMA.ppf(u, shapes)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        values = _MINIMA.draw(rng, size, shapes)
        return np.negative(values, out=values)

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        return _tamed(self, super().guess(y, weights), y.min(-1), y.shape[-1], -1)


def _tamed(family: Family, theta: Array, extreme: Array, n: int, side: int) -> Array:
    """Widen or shift a Gumbel start so that no value on its short side overflows the density."""
    reach = np.log(n) + 5
    excess = np.maximum(side * (extreme - theta[:, 0]) / reach - theta[:, 1], 0)
    if family.known[1] is None:
        return family.assemble(theta[:, 0], theta[:, 1] + excess)
    return family.assemble(theta[:, 0] + side * excess * reach, theta[:, 1])


class Bounded(LocationScale):
    """A family whose density is positive at a finite end of the support, where data may lie."""

    def contains(self, x: float) -> bool:
        low, high = self.fixed_support
        return low <= x <= high

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        theta = self.closed_form(y, weights)
        assert theta is not None
        return theta


class Exponential(Bounded):
    """The exponential family, with a location and a scale."""

    title = "exponential"
    scipy_name = "expon"
    ends = (0.0, np.inf)
    constant_information = np.eye(2)

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        return np.where(z < 0, -np.inf, -z), np.ones_like(z)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return np.log(-np.expm1(-np.maximum(z, 0)))

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return -np.maximum(z, 0)

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return -np.log1p(-u)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return -np.log(u)

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.standard_exponential(size)

    def closed_form(self, y: Array, weights: Array | None) -> Array:
        loc = y.min(-1) if self.known[0] is None else self.known[0]
        return self.assemble(loc, average(y, weights) - loc)

    def censored_closed_form(self, y: Array, n_left: int, n_right: int) -> Array | None:
        if n_left:
            return None
        loc = y[:, 0] if self.known[0] is None else self.known[0]
        return self.assemble(loc, y.mean(-1) - loc + (y[:, -1] - loc) * n_right / y.shape[-1])


class Uniform(Bounded):
    """The uniform family, from `loc` to ``loc + scale``."""

    title = "uniform"
    scipy_name = "uniform"
    ends = (0.0, 1.0)
    # A placeholder that no null distribution uses, as every estimate moves the support.
    constant_information = np.eye(2)

    def density_terms(self, z: Array) -> tuple[Array, Array]:
        return np.where((z < 0) | (z > 1), -np.inf, 0.0), np.zeros_like(z)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return np.log(np.clip(z, 0, 1))

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return np.log1p(-np.clip(z, 0, 1))

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return u

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return 1 - u

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.random(size)

    def closed_form(self, y: Array, weights: Array | None) -> Array:
        return self._spanning(y.min(-1), y.max(-1), 0, 0)

    def censored_closed_form(self, y: Array, n_left: int, n_right: int) -> Array:
        return self._spanning(y[:, 0], y[:, -1], n_left / y.shape[-1], n_right / y.shape[-1])

    def _spanning(self, low: Array, high: Array, left: float, right: float) -> Array:
        """Return the maximum likelihood estimate from the observed extremes `low` and `high`.

        `left` and `right` are the numbers of censored values on each side, per observed value.
        """
        loc, scale = self.known
        if loc is not None:
            return self.assemble(loc, (high - loc) * (1 + right / (1 + left)))
        width = (high - low) * (1 + left + right) if scale is None else scale
        slack = width - (high - low)
        share = left / (left + right) if left + right else 0.5
        return self.assemble(np.where(slack >= 0, low - share * slack, np.nan), width)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        """Find the families that pickles of format 1 look for here, and that are in other files."""
        home = {"Gamma": "gamma", "LogNormal": "logarithmic", "Weibull": "logarithmic"}
        if name not in home:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{home[name]}", __package__), name)
