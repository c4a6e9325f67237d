"""The families of scipy.stats that are mixtures, and whose densities it computes slowly."""

from __future__ import annotations

import numpy as np
from scipy import special

from .. import Array
from .analytic import Analytic, Terms, positive
from .base import STEP, Parameter, Shapes
from .generic import LARGEST_SHAPE
from .ridges import LOG_ROOT_2PI, Centred, Inverted

# The trapezoid rule for a peak with a long left tail, in its standard deviations: seven digits.
_EVEN = np.arange(-9.6, 5.7, 0.4)
_AROUND = 3 * np.sinh(_EVEN / 3)
_AROUND_WEIGHTS = 0.4 * np.cosh(_EVEN / 3)
# The same over the asinh of a standardised value, out to 1e8.
_WHOLE_LINE, _SPACING = np.linspace(-19, 19, 191, retstep=True)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
# A tail is integrated until its density has fallen by about e to this power.
_DECAY = 30
# With b / a closer to one, the long tail's Bessel functions fail.
_MOST_SKEWED = 0.999


class Smooth(Centred, Analytic):
    """A family with a smooth density on the whole line, integrated without costly quantiles."""

    def _unit(self, shapes: Shapes) -> tuple[Array, Array]:
        """Return the centre and the scale of the grid on which the density is integrated.

        They are where the density changes fastest, and over what distance.
        """
        return self.landmarks(*shapes)

    def information(self, shapes: Shapes) -> Array:
        with np.errstate(all="ignore"):
            centre, unit = self._unit(shapes)
            logpdf, gradients = self.scores(centre + unit * np.sinh(_WHOLE_LINE), shapes)
            mass = np.exp(logpdf) * unit * np.cosh(_WHOLE_LINE) * _SPACING
        # Far out, and at extreme shapes, the density's parts overflow.
        scores = np.stack(gradients, -1)
        mass = np.where(np.isfinite(mass), mass, 0)
        scores = np.where(np.abs(scores) < 1e100, scores, 0)
        return (scores * mass[..., None]).swapaxes(-1, -2) @ scores


class NoncentralT(Smooth):
    """The noncentral t family: ``(N + nc) / S``, with N normal and ``df S^2`` chi-square.

    The density is an integral over log S, which has one smooth peak.
    """

    shape_range = (-1e3, 1e3)  # Beyond, each of scipy's quantiles takes milliseconds.
    factors = (0,)
    ratio = (1, 0)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        df = positive(shapes[0])
        nc = shapes[1]
        square = df + z * z
        cross = z * nc
        root = np.sqrt(cross * cross + 4 * square * (df + 1))
        peak = np.where(cross > 0, (cross + root) / (2 * square), 2 * (df + 1) / (root - cross))
        width = 1 / np.sqrt(square * peak * peak + df + 1)
        log_peak = np.log(peak)
        height = (df + 1) * log_peak - df * peak * peak / 2 - (z * peak - nc) ** 2 / 2
        # The integrals of 1, s, s^2 and log s, a node at a time to stay in the cache.
        sums = np.zeros((4, *peak.shape))
        for node, weight in zip(_AROUND, _AROUND_WEIGHTS, strict=True):
            log = log_peak + width * node
            s = np.exp(log)
            mass = weight * np.exp((df + 1) * log - df / 2 * s * s - (z * s - nc) ** 2 / 2 - height)
            for total, term in zip(sums, (mass, mass * s, mass * s * s, mass * log), strict=True):
                total += term
        first, second, log = sums[1:] / sums[0]
        constant = np.log(2) + df / 2 * np.log(df / 2) - special.gammaln(df / 2) - LOG_ROOT_2PI
        by_df = (np.log(df / 2) + 1 - special.digamma(df / 2) - second) / 2 + log
        logpdf = constant + height + np.log(sums[0] * width)
        return logpdf, z * second - nc * first, [by_df, z * first - nc]

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        df, nc = map(np.asarray, shapes)
        return nc * (1 + 1 / (3 * df)), np.sqrt(1 + (1 + nc * nc) / (2 * df))


class NoncentralF(Centred):
    """The noncentral F family, with scipy's density and steps that follow its ridges."""

    shape_range = (1e-3, 500.0)  # Beyond, scipy's series has thousands of terms.
    factors = (0, 1)
    holds_at_ends = True

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        dfn, dfd, nc = map(np.asarray, shapes)
        centre = 1 + nc / dfn
        return centre, centre * np.sqrt(2 * (dfn + 2 * nc) / (dfn + nc) ** 2 + 2 / dfd)


def _log_bessel(order: Parameter, x: Array) -> Array:
    """Return the log of the modified Bessel function K, without underflow at large x."""
    return np.log(special.kve(order, x)) - x


class GenHyperbolic(Inverted, Smooth):
    """The generalised hyperbolic family: ``b W + sqrt(W) N`` for a standard normal N.

    W is a generalised inverse Gaussian variable.
    """

    largest_explored = 500
    factors = (1,)
    ratio = (2, 1)

    def range_of(self, i: int) -> tuple[float, float]:
        # On these bounds the distribution is as good as its limit, and the Bessel functions are
        # finite.
        return [(-50, 50), (0.01, LARGEST_SHAPE), self.shape_range][i]

    def _stepped(self, old: Array, change: Array) -> Array:
        new = super()._stepped(old, change)
        if 2 in self.free:
            new[2] = np.clip(new[2], -_MOST_SKEWED * new[1], _MOST_SKEWED * new[1])
        return new

    @staticmethod
    def _gamma(a: Parameter, b: Parameter) -> Array:
        """Return ``sqrt(a^2 - b^2)``, or NaN unless ``|b| < a``."""
        return np.sqrt(positive((positive(a) - b) * (a + b)))

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        p, a, b = shapes
        gamma = self._gamma(a, b)
        q = np.hypot(1, z)
        constant = p * np.log(gamma) - _log_bessel(p, gamma) - LOG_ROOT_2PI
        return constant + b * z + (p - 0.5) * np.log(q / a) + _log_bessel(p - 0.5, a * q)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        p, a, b = shapes
        gamma = self._gamma(a, b)
        q = np.hypot(1, z)
        here = self.log_density(z, *shapes)
        mixing = self._mixing(p, gamma, 1)
        ratio = special.kve(p - 1.5, a * q) / special.kve(p - 0.5, a * q)
        by_p = (self.log_density(z, p + STEP / 10, a, b) - here) / (STEP / 10)
        slopes = [by_p, a * mixing - q * ratio - (2 * p - 1) / a, z - b * mixing]
        return here, a * ratio * z / q - b, slopes

    @staticmethod
    def _mixing(p: Parameter, gamma: Array, order: int) -> Array:
        """Return the moment of the given order of the mixing variable W."""
        return special.kve(p + order, gamma) / special.kve(p, gamma) / gamma**order

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        p, a, b = shapes
        mean, square = (self._mixing(p, self._gamma(a, b), order) for order in (1, 2))
        return b * mean, np.sqrt(mean + b * b * (square - mean * mean))

    def _unit(self, shapes: Shapes) -> tuple[Array, Array]:
        centre, spread = self.landmarks(*shapes)
        return np.where(spread < 1, centre, 0), np.minimum(spread, 1)

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        """Return both log tail probabilities, by Gauss-Legendre integration away from the mean."""
        with np.errstate(all="ignore"):
            p, a, b = expanded = [np.asarray(shape)[..., None] for shape in shapes]
            mean, spread = self.landmarks(*expanded)
            centre, unit = self._unit(expanded)
            side = np.where(z[..., None] < mean, -1, 1)
            exponential = (_DECAY + 3 * np.maximum(p, 0)) / (a - side * b)
            far = z[..., None] + side * np.maximum(exponential, np.sqrt(2 * _DECAY) * spread)
            start, stop = (np.arcsinh((end - centre) / unit) for end in (z[..., None], far))
            v = (start + stop + (stop - start) * _NODES) / 2
            run = unit * np.cosh(v) * np.abs(stop - start) / 2 * _NODE_WEIGHTS
            terms = self.log_density(centre + unit * np.sinh(v), *expanded) + np.log(run)
            tail = np.where(np.isinf(z), -np.inf, np.logaddexp.reduce(terms, -1))
            other = np.log1p(-np.exp(tail))
            left = side[..., 0] < 0
        return np.where(left, tail, other), np.where(left, other, tail)
