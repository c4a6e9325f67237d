"""Families of scipy.stats with several shapes, whose likelihoods have long curved ridges.

Their scores are in closed form, and most of them take steps that bend with the ridge.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import special

from .. import Array
from .analytic import Analytic, Terms, positive
from .base import Parameter, Shapes
from .generic import Generic
from .mixtures import GenHyperbolic, NoncentralF, NoncentralT
from .named import Normal
from .ridges import LOG_ROOT_2PI, Centred, Inverted


class Johnson(Centred, Analytic):
    """One of Johnson's families, in which ``a + b g(Z)`` is standard normal for some g."""

    factors = (1,)

    @abstractmethod
    def _transformed(self, z: Array) -> tuple[Array, Array, Array]:
        """Return Johnson's transformation ``g(z)``, with ``1 / g'(z)`` and ``-(log g')'(z)``."""

    @abstractmethod
    def _inverse(self, g: Array) -> Array:
        """Return the z at which Johnson's transformation takes the value g."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a = shapes[0]
        b = positive(shapes[1])
        g, run, bend = self._transformed(z)
        u = a + b * g
        logpdf = np.log(b / run) - u * u / 2 - LOG_ROOT_2PI
        return logpdf, u * b / run + bend, [-u, 1 / b - u * g]

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            g = self._transformed(np.clip(z, *self.standard_support(shapes)))[0]
            return Normal().log_tails(shapes[0] + positive(shapes[1]) * g, ())

    def quantile_slope(self, z: Array, shapes: Shapes, i: int) -> Array:
        g, run, _ = self._transformed(z)
        return -(g if i else 1) * run / shapes[1]

    def from_normal_scores(self, t: Array, shapes: Shapes) -> Array:
        with np.errstate(over="ignore"):
            return self._inverse((t - shapes[0]) / shapes[1])

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        low, centre, high = (self.from_normal_scores(np.array(t), shapes) for t in (-1, 0, 1))
        return centre, high - low


class JohnsonSU(Johnson):
    """Johnson's unbounded family, whose transformation g is the inverse hyperbolic sine."""

    def _transformed(self, z: Array) -> tuple[Array, Array, Array]:
        square = 1 + z * z
        return np.arcsinh(z), np.sqrt(square), z / square

    def _inverse(self, g: Array) -> Array:
        return np.sinh(g)


class JohnsonSB(Johnson):
    """Johnson's bounded family, whose transformation g is the logit."""

    def _transformed(self, z: Array) -> tuple[Array, Array, Array]:
        run = z * (1 - z)
        return np.log(z / (1 - z)), run, (1 - 2 * z) / run

    def _inverse(self, g: Array) -> Array:
        return special.expit(g)


class GenGamma(Centred, Analytic):
    """The generalised gamma family, in which ``Z ** c`` is a gamma variable of shape a."""

    factors = (0, 1)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a = positive(shapes[0])
        c = shapes[1]
        log = np.log(z)
        power = np.exp(c * log)
        logpdf = np.log(np.abs(c)) + (a * c - 1) * log - power - special.gammaln(a)
        slopes = [c * log - special.digamma(a), 1 / c + (a - power) * log]
        return logpdf, (1 + c * (power - a)) / z, slopes

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            a, power = np.broadcast_arrays(shapes[0], np.maximum(z, 0) ** shapes[1])
            left = power < a
            tail = np.empty(power.shape)
            tail[left] = special.gammainc(a[left], power[left])
            tail[~left] = special.gammaincc(a[~left], power[~left])
            log_tail = np.log(tail)
            other = np.log1p(-tail)
        below = left == (np.asarray(shapes[1]) > 0)
        return np.where(below, log_tail, other), np.where(below, other, log_tail)

    def quantile_slope(self, z: Array, shapes: Shapes, i: int) -> Array | None:
        return -z * np.log(z) / shapes[1] if i else None

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        a, c = shapes
        centre = np.exp(special.digamma(a) / c)
        return centre, centre * np.sqrt(special.zeta(2, a)) / np.abs(c)


class JonesFaddy(Centred, Analytic):
    """Jones and Faddy's skew t family."""

    shape_range = (0.0, 500.0)  # Beyond, scipy's own density of the fitted distribution overflows.
    factors = (0, 1)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a, b = map(positive, shapes)
        total = a + b
        root = np.sqrt(total + z * z)
        # The logs of 1 + z / root and 1 - z / root, without their cancellation.
        angle = np.arcsinh(z / np.sqrt(total))
        middle = np.log(np.sqrt(total) / root)
        upper = middle + angle
        lower = middle - angle
        constant = (total - 1) * np.log(2) + special.betaln(a, b) + np.log(total) / 2
        psi = ((total + 1) * z / root - (a - b)) / root
        shared = (psi * z - 1) / (2 * total) - np.log(2) + special.digamma(total)
        slopes = [upper + shared - special.digamma(a), lower + shared - special.digamma(b)]
        return (a + 0.5) * upper + (b + 0.5) * lower - constant, psi, slopes

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        a, b = (np.asarray(shape) + 0.5 for shape in shapes)
        centre = (a - b) * np.sqrt(a + b - 1) / (2 * np.sqrt(a * b))
        return centre, np.sqrt((a + b - 1) * (a + b) ** 3 / 16) / (a * b)


class DoubleParetoLogNormal(Inverted, Analytic):
    """The double Pareto lognormal family: log Z is a normal plus an asymmetric Laplace variable."""

    # Beyond this range, scipy's own density of the fitted distribution loses its digits.
    shape_range = (-1e4, 1e4)
    factors = (1, 2, 3)

    @staticmethod
    def _sides(z: Array, *shapes: Parameter) -> tuple[Array, Array, Array]:
        """Return the standardised log x of z, and the logs of the density's two terms.

        The upper and the lower tail each have a term, which is ``phi(x)`` times a Mills ratio.
        """
        s, a, b = map(positive, shapes[1:])
        x = (np.log(z) - shapes[0]) / s

        def side(rate: Array, x: Array) -> Array:
            gap = rate - x
            near = np.log(special.erfcx(gap / np.sqrt(2)) / 2) - x * x / 2
            return np.where(gap > -9, near, rate * (rate / 2 - x))  # Beyond, erfc is 2.

        return x, side(a * s, x), side(b * s, -x)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        _, s, a, b = shapes
        x, upper, lower = self._sides(z, *shapes)
        both = np.logaddexp(upper, lower)
        up = np.exp(upper - both)
        down = np.exp(lower - both)
        normal = np.exp(-x * x / 2 - LOG_ROOT_2PI - both)
        pull = a * up - b * down
        slopes = [
            pull,
            s * (a * a * up + b * b * down) - (a + b) * normal,
            b / (a * (a + b)) + s * (up * (a * s - x) - normal),
            a / (b * (a + b)) + s * (down * (b * s + x) - normal),
        ]
        return both + np.log(a * b / (a + b) / z), (pull + 1) / z, slopes

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        a, b = shapes[2:]
        with np.errstate(all="ignore"):
            x, upper, lower = self._sides(np.maximum(z, 0), *shapes)
            gap = np.nan_to_num(b * np.exp(upper) - a * np.exp(lower)) / (a + b)
            return np.log(special.ndtr(x) - gap), np.log(special.ndtr(-x) + gap)

    def landmarks(self, *shapes: Parameter) -> tuple[Array, Array]:
        u, s, a, b = shapes
        centre = np.exp(u + 1 / a - 1 / b)
        return centre, centre * np.sqrt(s * s + 1 / (a * a) + 1 / (b * b))


class GenExpon(Analytic):
    """The generalised exponential family, whose hazard is ``a + b (1 - exp(-c z))``."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a, b, c = map(positive, shapes)
        grown = -np.expm1(-c * np.where(z < 0, np.nan, z))
        hazard = a + b * grown
        left = 1 - grown
        slopes = [
            1 / hazard - z,
            grown / hazard - z + grown / c,
            b * (z * left * (1 / hazard + 1 / c) - grown / (c * c)),
        ]
        logpdf = np.log(hazard) - (a + b) * z + b * grown / c
        return logpdf, hazard - b * c * left / hazard, slopes


class TruncatedWeibull(Analytic):
    """The Weibull family of shape c, truncated to the interval from a to b."""

    standard_support = Generic.standard_support

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        c = positive(shapes[0])
        a = shapes[1]
        b = positive(shapes[2] - shapes[1]) + shapes[1]
        log = np.log(np.where((z >= a) & (z <= b), z, np.nan))
        power = np.exp(c * log)
        low = np.power(a, c)
        high = np.power(b, c)
        # The survival probabilities at the two ends, as shares of the mass between them.
        first = -1 / np.expm1(low - high)
        last = first - 1
        pull = first * special.xlogy(low, a) - np.where(last > 0, last * high * np.log(b), 0)
        slopes = [
            1 / c + log * (1 - power) + pull,
            np.broadcast_to(first * c * np.power(a, c - 1), log.shape),
            np.broadcast_to(np.where(last > 0, -last * c * high / b, 0), log.shape),
        ]
        logpdf = (c - 1) * log - power + (low + np.log(c * first))
        return logpdf, (c * power - (c - 1)) / z, slopes


FLEXIBLE: dict[str, type[Generic]] = {
    "johnsonsu": JohnsonSU,
    "johnsonsb": JohnsonSB,
    "gengamma": GenGamma,
    "jf_skew_t": JonesFaddy,
    "dpareto_lognorm": DoubleParetoLogNormal,
    "genexpon": GenExpon,
    "truncweibull_min": TruncatedWeibull,
    "nct": NoncentralT,
    "ncf": NoncentralF,
    "genhyperbolic": GenHyperbolic,
}
