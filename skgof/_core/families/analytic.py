"""Families of scipy.stats in common use, with their scores in closed form.

They are searched for and drawn like any other; only the likelihood no longer goes through scipy.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import special

from .. import Array
from .base import Parameter, Shapes
from .generic import LARGEST_SHAPE, Generic

#: ``log f``, ``psi = -(log f)'``, and the derivative of ``log f`` by each shape.
Terms = tuple[Array, Array, list[Array]]


class Analytic(Generic):
    """A family of scipy's whose log-density and scores are computed by formulas, in `terms`."""

    largest_explored = LARGEST_SHAPE
    holds_at_ends = True

    @abstractmethod
    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        """Return ``log f``, ``psi = -(log f)'`` and the derivative of ``log f`` by each shape.

        ``log f`` is NaN or minus infinity outside the support, and for impossible shapes.
        """

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        """Return ``log f`` alone. A family overrides this if its other `terms` cost much."""
        return self.terms(z, *shapes)[0]

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        return self.distribution.a, self.distribution.b

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        with np.errstate(all="ignore"):
            logf = np.asarray(self.log_density(z, *shapes))
        unknown = np.isnan(logf)
        if unknown.any():  # scipy knows the ends, and what lies beyond.
            z, *row_shapes = (np.broadcast_to(a, logf.shape)[unknown] for a in (z, *shapes))
            logf[unknown] = super().logpdf(z, row_shapes)
        return logf

    def scores(self, z: Array, shapes: Shapes) -> tuple[Array, list[Array]]:
        with np.errstate(all="ignore"):
            logpdf, psi, slopes = self.terms(z, *shapes)
            scores = [slopes[i] * self.shape_unit(shapes[i]) for i in self.free_shapes]
            if self.known[-2] is None:
                scores.append(psi)
            if self.known[-1] is None:
                scores.append(psi * z - 1)
        return logpdf, scores


def positive(shape: Parameter) -> Array:
    """Return the shape where it is positive, and NaN elsewhere."""
    return np.where(shape > 0, shape, np.nan)


def _off_zero(c: Parameter) -> Array:
    """Replace values within 1e-7 of zero by 1e-7, so that they can be divided by."""
    return np.where(np.abs(c) < 1e-7, 1e-7, c)


def _log_ratio(x: Array, c: Parameter) -> tuple[Array, Array]:
    """Return ``log(1 + c x) / c`` and its derivative by c, which are smooth through c = 0."""
    c = _off_zero(c)
    u = c * x
    log = np.log1p(u)
    return log / c, (u / (1 + u) - log) / (c * c)


class Student(Analytic):
    """Student's t family."""

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        return self._from_log(np.log1p(z * z / shapes[0]), shapes[0])

    @staticmethod
    def _from_log(log: Array, df: Parameter) -> Array:
        """Return the log-density of t, given ``log = log(1 + z^2 / df)``."""
        constant = np.log(special.poch(positive(df) / 2, 0.5) / np.sqrt(np.pi * df))
        return constant - (df + 1) / 2 * log

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        (df,) = shapes
        square = z * z
        log = np.log1p(square / df)
        weight = (df + 1) / (df + square)
        constant = special.digamma((df + 1) / 2) - special.digamma(df / 2) - 1 / df
        return self._from_log(log, df), weight * z, [(constant - log + weight * square / df) / 2]

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            tail = special.stdtr(shapes[0], -np.abs(z))
            small = np.log(tail)
            large = np.log1p(-tail)
        return np.where(z < 0, small, large), np.where(z < 0, large, small)

    def information(self, shapes: Shapes) -> Array:
        """Return Fisher's information by Lange, Little and Taylor (1989), free of units."""
        df = np.asarray(shapes[0], float).reshape(np.shape(shapes[0])[:-1])
        exact = (special.zeta(2, df / 2) - special.zeta(2, (df + 1) / 2)) / 4
        exact -= (df + 5) / (2 * df * (df + 1) * (df + 3))
        full = np.zeros((*df.shape, 3, 3))
        unit = self.shape_unit(df)
        # The two terms cancel at large df, where the start of their series takes over.
        full[..., 0, 0] = np.where(df < 1000, exact, (3.5 - 13 / df) / df**4) * unit**2
        full[..., 0, 2] = full[..., 2, 0] = -2 / ((df + 1) * (df + 3)) * unit
        full[..., 1, 1] = (df + 1) / (df + 3)
        full[..., 2, 2] = 2 * df / (df + 3)
        return full[..., self.free, :][..., self.free]

    def move(self, theta: Array, step: Array) -> Array:
        moved = super().move(theta, step)
        if self.free_shapes:
            # The likelihood is nearly quadratic in 1 / df, up to the normal distribution at zero.
            df = theta[..., 0]
            inverse = (1 - step[..., 0] * self.shape_unit(df) / df) / df
            # The way back from a huge df is long, so one step multiplies a small df by ten at most.
            inverse = np.maximum(inverse, np.where(df < 200, 0.1 / df, 0))
            inside = inverse * LARGEST_SHAPE > 1 + 1e-9
            moved[..., 0] = np.where(inside, 1 / np.where(inside, inverse, 1), LARGEST_SHAPE)
        return moved

    def guess(self, y: Array, weights: Array | None, near: Array | None = None) -> Array:
        starts = super().guess(y, weights, near)
        if near is not None and self.free_shapes:  # The way down from a huge df is long.
            starts[:, 0] = np.minimum(starts[:, 0], max(y.shape[-1] ** 0.5, 25))
        return starts


class Cauchy(Analytic):
    """The Cauchy family."""

    constant_information = np.eye(2) / 2

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        return -np.log(np.pi) - 2 * np.log(np.hypot(1, z))

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        return self.log_density(z), 2 * z / (1 + z * z), []


class GenExtreme(Analytic):
    """The generalised extreme value family.

    Its support and density have formulas of their own, because a search along the end of the
    support asks for them thousands of times.
    """

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        c = np.asarray(shapes[0], float)
        end = 1 / np.where(c == 0, 1, c)
        low, high = np.array([np.where(c < 0, end, -np.inf), np.where(c > 0, end, np.inf)])
        return low, high

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        (c,) = shapes
        divisor = _off_zero(c)
        inner = -divisor * z
        log = np.log1p(inner) / divisor
        return np.where(inner < -1, -np.inf, (1 - c) * log - np.exp(log))

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        (c,) = shapes
        log, slope = _log_ratio(-z, c)
        power = np.exp(log)
        pull = 1 - c - power
        return (1 - c) * log - power, pull / (1 - c * z), [pull * slope - log]

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            c = np.where(shapes[0] == 0, 1e-100, shapes[0])
            below = -np.exp(np.log1p(np.maximum(-c * z, -1)) / c)
            return below, np.log(-np.expm1(below))

    def from_normal_scores(self, t: Array, shapes: Shapes) -> Array:
        c = np.where(shapes[0] == 0, 1e-100, shapes[0])
        return -np.expm1(c * np.log(-special.log_ndtr(t))) / c


class GenPareto(Analytic):
    """The generalised Pareto family."""

    standard_support = Generic.standard_support

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        (c,) = shapes
        log, slope = _log_ratio(z, c)
        logpdf = np.where(z < 0, -np.inf, -(1 + c) * log)
        return logpdf, (1 + c) / (1 + c * z), [-log - (1 + c) * slope]


class Beta(Analytic):
    """The beta family."""

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        return self._from_logs(np.log(z), np.log1p(-z), *shapes)

    @staticmethod
    def _from_logs(lower: Array, upper: Array, *shapes: Parameter) -> Array:
        """Return the beta log-density, given ``lower = log(z)`` and ``upper = log(1 - z)``."""
        a, b = map(positive, shapes)
        return (a - 1) * lower + (b - 1) * upper - special.betaln(a, b)

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a, b = shapes
        lower = np.log(z)
        upper = np.log1p(-z)
        both = special.digamma(a + b)
        slopes = [lower + (both - special.digamma(a)), upper + (both - special.digamma(b))]
        psi = np.asarray((b - 1) / (1 - z) - (a - 1) / z)
        return self._from_logs(lower, upper, a, b), psi, slopes

    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        a, b = shapes
        z = np.clip(z, 0, 1)
        with np.errstate(divide="ignore"):  # scipy's own upper tail is ten times as slow.
            return np.log(special.betainc(a, b, z)), np.log(special.betainc(b, a, 1 - z))


class Triangular(Analytic):
    """The triangular family, whose shape is the position of the mode."""

    shape_range = (0.0, 1.0)

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        c = np.where((shapes[0] >= 0) & (shapes[0] <= 1), shapes[0], np.nan)
        return np.log(np.maximum(np.minimum(z * (2 / c), (1 - z) * (2 / (1 - c))), 0))

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        (c,) = shapes
        rising = z < c
        slope = np.where(rising, -1 / np.asarray(c), 1 / np.asarray(1 - c))
        return self.log_density(z, c), np.reciprocal(~rising - z), [slope]


class ShiftedLogNormal(Analytic):
    """The lognormal family with an estimated `loc`."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        s = positive(shapes[0])
        log = np.log(z)
        pull = log * (1 / (s * s))
        square = pull * log
        logpdf = -0.5 * square - log - np.log(s * np.sqrt(2 * np.pi))
        return logpdf, (pull + 1) / z, [(square - 1) * (1 / s)]


class ShiftedWeibull(Analytic):
    """The Weibull family with an estimated `loc`."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        c = positive(shapes[0])
        log = np.log(z)
        power = np.exp(c * log)
        logpdf = (c - 1) * log - power + np.log(c)
        return logpdf, (c * power - (c - 1)) / z, [1 / c + log * (1 - power)]


class ShiftedGamma(Analytic):
    """The gamma family with an estimated `loc`."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        a = positive(shapes[0])
        log = np.log(z)
        return (a - 1) * log - z - special.gammaln(a), 1 - (a - 1) / z, [log - special.digamma(a)]


class LogLogistic(Analytic):
    """The log-logistic family, scipy's `fisk`."""

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        c = positive(shapes[0])
        log = np.log(z)
        size = np.abs(c * log)
        pull = np.tanh(c / 2 * log)
        logpdf = np.log(c) - log - size - 2 * np.log1p(np.exp(-size))
        return logpdf, (c * pull + 1) / z, [1 / c - log * pull]


class SkewNormal(Analytic):
    """The skew-normal family."""

    def log_density(self, z: Array, *shapes: Parameter) -> Array:
        return special.log_ndtr(shapes[0] * z) - (z * z + np.log(np.pi / 2)) / 2

    def terms(self, z: Array, *shapes: Parameter) -> Terms:
        (a,) = shapes
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-a / np.sqrt(2) * z)
        return self.log_density(z, a), z - a * ratio, [z * ratio]


#: With a known `loc`, the lognormal, the Weibull and the gamma are among the `NAMED` families.
ANALYTIC: dict[str, type[Analytic]] = {
    "t": Student,
    "cauchy": Cauchy,
    "genextreme": GenExtreme,
    "genpareto": GenPareto,
    "beta": Beta,
    "triang": Triangular,
    "lognorm": ShiftedLogNormal,
    "weibull_min": ShiftedWeibull,
    "gamma": ShiftedGamma,
    "fisk": LogLogistic,
    "skewnorm": SkewNormal,
}
