"""The distribution of a positive combination of independent chi-square variables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from . import Array, Seed

# Trapezoid nodes on a hyperbola through the saddle point. It leans by less than 45 degrees, so
# every factor of the integrand decays along it, and the rule converges geometrically.
_SPACING = 0.11
_NODES = np.arange(58) * _SPACING
# How far the hyperbola bends towards the side on which the integrand decays.
_LEAN = 0.4
_PATH = 1j * np.sinh(_NODES) + _LEAN * (np.cosh(_NODES) - 1)
_MEASURE = (1j * np.cosh(_NODES) + _LEAN * np.sinh(_NODES)) * _SPACING / np.pi
_MEASURE[0] /= 2


class WeightedChi2:
    """The distribution of ``sum(weights[j] * chi2(df[j]))`` with independent terms.

    Tails come from a contour integral through the saddle point, so they keep their *relative*
    accuracy however small they are.

    Parameters
    ----------
    weights : array-like of shape (n_terms,)
        Non-negative weights, at least one of them positive.
    df : float or array-like of shape (n_terms,), default=1
        Non-negative degrees of freedom of each term.

    Attributes
    ----------
    weights, df : ndarray
        The terms in the order given, without those that are zero.

    Examples
    --------
    >>> from skgof.distributions import WeightedChi2
    >>> distribution = WeightedChi2([1, 0.04, 0.3], [7, 1, 1])
    >>> print(f"{distribution.sf(110.22):.4e}")
    9.9793e-21
    """

    def __init__(self, weights: ArrayLike, df: ArrayLike = 1) -> None:
        w = np.atleast_1d(np.asarray(weights, float))
        d = np.asarray(df, float)
        if w.ndim != 1 or d.shape not in ((), w.shape):
            raise ValueError(
                f"weights has shape {w.shape} and df has shape {d.shape}; give a 1-D list of "
                "weights and one df, or one df per weight."
            )
        d = np.broadcast_to(d, w.shape)
        kept = (w > 0) & (d > 0)
        if not (np.isfinite(w + d).all() and (w >= 0).all() and (d >= 0).all() and kept.any()):
            raise ValueError(
                "weights and df must be finite and non-negative, with at least one positive "
                f"term; got weights={w.tolist()} and df={d.tolist()}."
            )
        self.weights = w[kept]
        self.df = d[kept]

    def __repr__(self) -> str:
        return f"WeightedChi2(weights={self.weights.tolist()}, df={self.df.tolist()})"

    def __str__(self) -> str:
        terms = [
            f"chi2({d:g})" if w == 1 else f"{w:.3g} chi2({d:g})"
            for w, d in zip(self.weights, self.df, strict=True)
        ]
        return " + ".join(terms if len(terms) <= 4 else [*terms[:3], f"{len(terms) - 3} more"])

    def mean(self) -> float:
        """Return the mean."""
        return float(self.weights @ self.df)

    def var(self) -> float:
        """Return the variance."""
        return float(2 * self.weights**2 @ self.df)

    def logsf(self, x: ArrayLike) -> Array:
        """Return ``log P(Q > x)``, which stays finite where `sf` underflows.

        Parameters
        ----------
        x : array-like
            Values of the statistic.
        """
        return self._log_probability(x, upper=True)

    def sf(self, x: ArrayLike) -> Array:
        """Return ``P(Q > x)``.

        Parameters
        ----------
        x : array-like
            Values of the statistic.
        """
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return ``P(Q <= x)``.

        Parameters
        ----------
        x : array-like
            Values of the statistic.
        """
        return np.exp(self._log_probability(x, upper=False))

    def isf(self, q: ArrayLike) -> Array:
        """Return the value that is exceeded with probability `q`.

        Parameters
        ----------
        q : array-like
            Probabilities in [0, 1].
        """
        return np.vectorize(self._quantile, otypes=[float])(q, True)[()]

    def ppf(self, q: ArrayLike) -> Array:
        """Return the `q`-quantile.

        Parameters
        ----------
        q : array-like
            Probabilities in [0, 1].
        """
        return np.vectorize(self._quantile, otypes=[float])(q, False)[()]

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Seed = None
    ) -> Array | float:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            Shape of the output; one number by default.
        random_state : int, RandomState or Generator, optional
            The source of randomness.
        """
        rng = random_state
        if not isinstance(rng, np.random.RandomState):
            rng = np.random.default_rng(rng)
        return sum(w * rng.chisquare(d, size) for w, d in zip(self.weights, self.df, strict=True))

    def _quantile(self, q: float, upper: bool) -> float:
        """Return the point whose upper tail, or else lower tail, has the probability q."""
        if not 0 <= q <= 1:
            raise ValueError(f"A probability must lie between 0 and 1; got {q}.")
        if q > 0.5:
            q = 1 - q
            upper = not upper
        if q == 0:
            return np.inf if upper else 0.0
        # Q lies between the smallest and the largest weight times one chi-square.
        inverse = special.gammainccinv if upper else special.gammaincinv
        plain = 2 * inverse(self.df.sum() / 2, q)
        low = plain * self.weights.min()
        high = plain * self.weights.max()
        if low == high:
            return low

        def gap(x: float) -> float:
            return self._log_probability(x, upper) - np.log(q)

        return optimize.brentq(gap, 0.99 * low, 1.01 * high, xtol=1e-300, rtol=1e-13)

    def _log_probability(self, values: ArrayLike, upper: bool) -> Array:
        """Return the log of the upper tail probability at `values`, or else of the lower."""
        x = np.asarray(values, float)
        if np.isnan(x).any():
            raise ValueError("x contains NaN; remove it before asking for a probability.")
        # Only the tail on the far side of the mean is small; the other is its complement.
        beyond = x > self.mean()
        tail = np.full(x.shape, -np.inf)
        for side in (True, False):
            rows = (beyond == side) & (x > 0) & (x < np.inf)
            if rows.any():
                tail[rows] = self._log_tail(x[rows] / self.weights.max(), side)
        with np.errstate(divide="ignore"):
            return np.where(beyond == upper, tail, np.log1p(-np.exp(tail)) + 0.0)[()]

    def _log_tail(self, x: Array, upper: bool) -> Array:
        """Return the log of the smaller tail at `x`, which is in units of the largest weight.

        `upper` says which tail that is: all of `x` lies on one side of the mean.
        """
        w = self.weights / self.weights.max()
        # scipy's incomplete gamma function loses digits at very large df.
        if w.min() == 1 and self.df.sum() < 1e5:
            tail = (special.chdtrc if upper else special.chdtr)(self.df.sum(), x)
            if tail.min() > 1e-290:
                return np.log(tail)
        parts = np.array_split(x, math.ceil(x.size * w.size / 4096))
        return np.concatenate([_contour(part, w, self.df, upper) for part in parts if part.size])


def _contour(x: Array, w: Array, df: Array, upper: bool) -> Array:
    """Return the log of a weighted chi-square's tail probability, by a contour integral.

    The integral inverts the moment generating function. The largest of the weights `w` must be 1.
    """

    def point(y: Array) -> tuple[Array, Array]:
        # The argument t and 1 - 2wt, free of cancellation at both ends of t's range.
        odds = np.exp(y)
        if upper:
            rest = 1 / (1 + odds)
            return 0.5 * odds * rest, (1 - w) + w * rest[:, None]
        return -1 / odds, 1 + 2 * w / odds[:, None]

    y = np.zeros_like(x)
    means = w * df
    # Bisect for the saddle point, to a small part of its width of about 1 / sqrt(df).
    for step in 350 * 0.5 ** np.arange(15 + int(np.log2(df.sum() + 1) / 2)):
        t, base = point(y)
        y += np.where((1 / base) @ means - 1 / t > x, -step, step)
    t, base = point(y)

    rate = 2 * w / base
    unit = np.maximum(rate.max(-1), 1 / np.abs(t))
    width = 1 / unit / np.sqrt((rate / unit[:, None]) ** 2 @ df / 2 + (1 / (t * unit)) ** 2)
    tau = width[:, None] * _PATH
    # log(1 - rate * tau) in real arithmetic, which numpy does several times faster.
    re, im = (-rate[:, :, None] * part[:, None] for part in (tau.real, tau.imag))
    size = -df / 4 @ np.log1p(re * (2 + re) + im * im) - tau.real * x[:, None]
    angle = -df / 2 @ np.arctan2(im, 1 + re) - tau.imag * x[:, None]
    factor = _MEASURE / (1 + tau / t[:, None])
    integral = (np.exp(size) * (np.sin(angle) * factor.real + np.cos(angle) * factor.imag)).sum(-1)
    return -np.log(base) @ df / 2 - t * x + np.log(integral * width / np.abs(t))
