"""The inverse Gaussian family, whose quantiles scipy finds slowly or wrongly if it is narrow.

Z has the mean ``mu`` and the variance ``mu**3``. All its formulas are simple in the deviate
``(z / mu - 1) / sqrt(z)``, whose square is chi-square and which tends to the normal with `mu`.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .. import Array
from ..moments import average
from .analytic import Analytic, Terms, positive
from .base import Family, Parameter, Shapes
from .ridges import LOG_ROOT_2PI

# A quantile is found when its normal score is this close to the wanted one.
_CLOSE = 1e-7
# Newton's method needs far fewer steps than this.
_MOST_STEPS = 50


def _deviate(z: Array, mu: Parameter) -> Array:
    """Return the inverse Gaussian's nearly normal deviate ``(z / mu - 1) / sqrt(z)``."""
    return (z - mu) / (mu * np.sqrt(z))


def _from_deviate(deviate: Array, mu: Parameter) -> Array:
    """Return the z whose deviate ``(z / mu - 1) / sqrt(z)`` has the given value."""
    return mu * np.exp(2 * np.arcsinh(deviate * np.sqrt(mu) / 2))


def _mills(x: Array) -> Array:
    """Return the Mills ratio: the standard normal's upper tail over its density."""
    return np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2))


def _reflected(deviate: Array, mu: Parameter) -> Array:
    """Return ``(F(z) - Phi(d)) / phi(d)``, for the inverse Gaussian's cdf F and deviate d."""
    return _mills(np.sqrt(deviate**2 + 4 / mu))


def _log_outer_tail(deviate: Array, mu: Parameter) -> Array:
    """Return the log-probability of the tail that does not hold the mean, without overflow."""
    ratio = _mills(np.abs(deviate)) - np.where(deviate < 0, -1, 1) * _reflected(deviate, mu)
    return np.log(np.maximum(ratio, 0)) - deviate**2 / 2 - LOG_ROOT_2PI


class _Formulas(Family):
    """The inverse Gaussian's formulas, which hold whether or not `loc` is known."""

    def shape_unit(self, shape: Parameter) -> Parameter:
        return np.abs(shape)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        """Return ``log f``, ``psi = -(log f)'`` and the derivative of ``log f`` by mu."""
        mu = positive(shapes[0])
        logpdf = -(_deviate(z, mu) ** 2) / 2 - 1.5 * np.log(z) - LOG_ROOT_2PI
        psi = (z - mu) * (z + mu) / (2 * (mu * z) ** 2) + 1.5 / z
        return logpdf, psi, [(z - mu) / mu**3]

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        mu = positive(shapes[0])
        with np.errstate(all="ignore"):
            deviate = np.where(z == np.inf, z, _deviate(np.maximum(z, 0), mu))
            outer = _log_outer_tail(deviate, mu)
            inner = np.log1p(-np.exp(outer))
        return np.where(deviate < 0, outer, inner), np.where(deviate < 0, inner, outer)

    def logcdf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[0]

    def logsf(self, z: Array, shapes: Shapes) -> Array:
        return self.log_tails(z, shapes)[1]

    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return self.from_normal_scores(special.ndtri(u), shapes)

    def isf(self, u: Array, shapes: Shapes) -> Array:
        return self.from_normal_scores(-special.ndtri(u), shapes)

    def from_normal_scores(self, t: Array, shapes: Shapes) -> Array:
        """Return the quantiles at the levels ``Phi(t)``, by Newton's method in ``log z``.

        The search starts from the value whose deviate is `t`.
        """
        mu = positive(shapes[0])
        with np.errstate(all="ignore"):
            z = _from_deviate(t, mu)
            for _ in range(_MOST_STEPS):
                below, above = self.log_tails(z, shapes)
                score = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
                slope = np.exp((score**2 - _deviate(z, mu) ** 2) / 2) / np.sqrt(z)
                step = (t - score) / slope
                z = z * np.exp(np.where(np.isfinite(step), step, 0))
                if not (np.abs(t - score) > _CLOSE).any():
                    break
        return z

    def quantile_slope(self, z: Array, shapes: Shapes, i: int) -> Array:
        (mu,) = shapes
        return 2 * z**1.5 * _reflected(_deviate(z, mu), mu) / mu**2

    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return rng.wald(shapes[0], 1.0, size)


class InverseGaussian(_Formulas):
    """The inverse Gaussian family with a known `loc`, whose estimates have closed forms."""

    title = "invgauss"
    scipy_name = "invgauss"
    shape_names = ("mu",)
    ends = (0.0, np.inf)

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        with np.errstate(all="ignore"):
            return np.where((z <= 0) | (z == np.inf), -np.inf, self.terms(z, *shapes)[0])

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        logpdf, psi, (slope,) = self.terms(z, *shapes)
        return logpdf, [psi * z - 1 if i else slope * shapes[0] for i in self.free]

    def information(self, shapes: Shapes) -> Array:
        of_mean = 1 / np.asarray(shapes[0], float).reshape(np.shape(shapes[0])[:-1])
        full = of_mean[..., None, None] + np.diag([0, 0.5])
        kept = [i // 2 for i in self.free]
        return full[..., kept, :][..., kept]

    def closed_form(self, y: Array, weights: Array | None) -> Array:
        return self.guess(y, weights)

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        mu, loc, scale = self.known
        assert loc is not None  # An estimated location makes the family the shifted one.
        y = y - loc
        mean = average(y, weights)
        if scale is not None:
            return self.assemble(mean / scale, loc, scale)
        if mu is not None:
            inverse = average(1 / y, weights)
            root = np.sqrt(1 + 4 * mean * inverse / mu**2)
            return self.assemble(mu, loc, (1 + root) / (2 * inverse))
        # The mean of mean / y, less one, without the cancellation of a narrow sample.
        shape = average((y - mean[:, None]) ** 2 / y, weights) / mean
        return self.assemble(shape, loc, mean / shape)


class ShiftedInverseGaussian(_Formulas, Analytic):
    """The inverse Gaussian family with an estimated `loc`, fitted by the general search."""
