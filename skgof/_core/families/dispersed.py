"""Families for counts that are overdispersed, zero-inflated or zero-truncated.

The `Dispersed` families are parametrised by a mean and a dispersion that may be zero, so a fit can
reach the Poisson or the binomial limit. `ALTERED` holds the zero-inflated and zero-truncated
distributions as `scipy.stats.rv_discrete` objects, since scipy has none.
"""

from __future__ import annotations

# scipy's stubs type its hooks for scalars, and it calls them with arrays.
# mypy: disable-error-code="override"
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import ClassVar

import numpy as np
from scipy import special, stats

from .. import Array
from .base import Parameter, ScipyDistribution, Shapes
from .discrete import Discrete, count_unit, title_of

# At zero dispersion scipy's parameters are infinite. Those of a variance that is larger by this
# share stand in.
_NEAR_LIMIT = 1e-6
# A bound for the search, at which nearly all counts are zero.
_MOST_DISPERSION = 1e3


def _log_rising_product(k: Parameter, alpha: Parameter) -> Array:
    """Return the sum of ``log(1 + j alpha)`` for j from 0 to k - 1, accurate as alpha nears 0."""
    r = 1 / np.maximum(alpha, 1e-100)
    a = 1 / (k + r)
    b = 1 / r
    series = (k + r - 0.5) * np.log1p(k * b) - k + (a - b) / 12 - (a * a * a - b**3) / 360
    if np.all(r >= 100):
        return series
    return np.where(r < 100, special.gammaln(k + r) - special.gammaln(r) - k * np.log(r), series)


def _moments(k: Array, shares: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of samples that hold the values k in these shares."""
    mean = shares @ k
    return mean, (shares * (k - mean[:, None]) ** 2).sum(-1)


@dataclass(frozen=True)
class Dispersed(Discrete):
    """A count family with a dispersion parameter that may be zero, unlike scipy's parameters."""

    #: The same family under scipy's parameters.
    distribution: stats.rv_discrete = stats.nbinom

    @property
    def name(self) -> str:
        return title_of(self.distribution)

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        return self.distribution(**params)


class NegativeBinomial(Dispersed):
    """The negative binomial, whose shapes are m and alpha in its variance ``m + alpha m^2``.

    The first shape, m, is the mean.
    """

    ends = (-0.5, np.inf)
    floors = np.array([-np.inf, 0])
    ceilings = np.array([np.inf, _MOST_DISPERSION])

    def _plain(self, shapes: Shapes) -> tuple[Parameter, Parameter]:
        """Return the mean and the dispersion of the distribution before its zeros are altered."""
        return np.where(shapes[0] > 0, shapes[0], np.nan), np.maximum(shapes[1], 1e-100)

    def _log_zero(self, shapes: Shapes) -> Parameter:
        """Return the log-probability of zero, before any inflation or truncation."""
        mean, alpha = self._plain(shapes)
        return -np.log1p(alpha * mean) / alpha

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        mean, alpha = self._plain(shapes)
        k = np.maximum(z, 0)
        logp = k * np.log(mean / (1 + alpha * mean)) + self._log_zero(shapes)
        return np.where(
            z < 0, -np.inf, logp + _log_rising_product(k, alpha) - special.gammaln(k + 1)
        )

    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        mean, alpha = self._plain(shapes)
        top = np.maximum(k, 0) + 1
        poisson = alpha * mean < 1e-9
        r = 1 / np.where(poisson, 1, alpha)
        odds = alpha * mean
        # Only the tail that may be small is worth an incomplete beta function.
        left = top < mean
        p = 1 / (1 + odds)
        q = odds / (1 + odds)
        tail = special.betainc(np.where(left, r, top), np.where(left, top, r), np.where(left, p, q))
        below = np.where(left, tail, 1 - tail)
        above = np.where(left, 1 - tail, tail)
        if np.any(poisson):
            below = np.where(poisson, special.gammaincc(top, mean), below)
            above = np.where(poisson, special.gammainc(top, mean), above)
        return np.where(k < 0, 0, below), np.where(k < 0, 1, above)

    def units(self, shapes: Shapes) -> list[Parameter]:
        mean, alpha = shapes[:2]
        return [count_unit(mean) + np.minimum(alpha, 1) * mean / 2, alpha + 1 / (1 + mean)]

    def _dispersion(self, mean: Array, variance: Array) -> Array:
        """Return the moment estimate of the dispersion alpha, clipped to its bounds."""
        return np.clip((variance - mean) / mean**2, 0, _MOST_DISPERSION)

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        mean, variance = _moments(k, shares)
        return self.assemble(mean, self._dispersion(mean, variance), 0, 1)

    def to_params(self, theta: Array) -> dict[str, float]:
        mean, alpha = map(float, self._plain(theta[:-2]))
        if self.known[1] == 0:
            return {"mu": mean, "loc": float(theta[-2])}
        alpha = max(alpha, _NEAR_LIMIT / mean)
        return {"n": 1 / alpha, "p": 1 / (1 + alpha * mean), "loc": float(theta[-2])}

    def limit(self, theta: Array) -> str | None:
        if self.known[1] is None and theta[1] == 0:
            return (
                "The counts are not overdispersed, so n has no finite estimate. The fit is the "
                f"Poisson limit with mu={theta[0]:.6g}, for which the large n stands."
            )
        if theta[1] == _MOST_DISPERSION:
            return "The likelihood grows as n goes to zero, and the small n stands for that limit."
        return None


class ZeroInflated(NegativeBinomial):
    """The zero-inflated negative binomial, whose third shape w is the share of extra zeros.

    A known alpha of 0 gives the zero-inflated Poisson.
    """

    floors = np.array([-np.inf, 0, 0])
    ceilings = np.array([np.inf, _MOST_DISPERSION, 1])

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        logp = super().logpdf(z, shapes) + np.log1p(-shapes[2])
        zero = np.logaddexp(np.log(shapes[2]), np.log1p(-shapes[2]) + self._log_zero(shapes))
        return np.where(z == 0, zero, logp)

    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        below, above = super().tails(k, shapes)
        w = shapes[2]
        return w * (k >= 0) + (1 - w) * below, w * (k < 0) + (1 - w) * above

    def units(self, shapes: Shapes) -> list[Parameter]:
        return [*super().units(shapes), (shapes[2] + 0.01) * (1 - shapes[2])]

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        zeros = shares @ (k == 0)
        mean, variance = _moments(k, shares * (k > 0) / (1 - zeros[:, None]))
        alpha = self._dispersion(mean, variance)
        if self.known[1] is not None:
            alpha *= 0  # The Poisson has no dispersion.
        # Of counts above zero, this ratio of factorial moments is m (1 + alpha).
        zero_chance = np.exp(
            self._log_zero([(variance / mean + mean - 1) / (1 + alpha) + 1e-9, alpha])
        )
        w = np.maximum((zeros - zero_chance) / (1 - zero_chance), 0)
        return self.assemble(shares @ k / (1 - w), alpha, w, 0, 1)

    def to_params(self, theta: Array) -> dict[str, float]:
        *plain, loc = super().to_params(theta).items()
        return dict([*plain, ("w", float(theta[2])), loc])

    def limit(self, theta: Array) -> str | None:
        of_dispersion = super().limit(theta)
        if theta[2] != 0:
            return of_dispersion
        of_zeros = (
            "There are no more zeros than the distribution explains without inflation, so w is 0."
        )
        return f"{of_dispersion} {of_zeros}" if of_dispersion else of_zeros


class ZeroTruncated(NegativeBinomial):
    """The negative binomial without its zeros.

    The first shape is ``m (1 + alpha)``, which stays finite in the logarithmic limit.
    """

    ends = (0.5, np.inf)

    def _plain(self, shapes: Shapes) -> tuple[Parameter, Parameter]:
        return super()._plain([shapes[0] / (1 + shapes[1]), shapes[1]])

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        logp = super().logpdf(z, shapes) - np.log(-np.expm1(self._log_zero(shapes)))
        return np.where(z < 1, -np.inf, logp)

    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        below, above = super().tails(k, shapes)
        log_zero = self._log_zero(shapes)
        below, above = (t / -np.expm1(log_zero) for t in (below - np.exp(log_zero), above))
        return np.where(k < 1, 0, np.where(above < 0.9, 1 - above, below)), np.minimum(above, 1)

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        mean, variance = _moments(k, shares)
        return self.assemble(variance / mean + mean - 1, self._dispersion(mean, variance), 0, 1)


class BetaBinomial(Dispersed):
    """The beta-binomial, whose shapes are the known n, ``a / (a + b)`` and ``1 / (a + b)``."""

    floors = np.array([0, -np.inf, 0])
    ceilings = np.array([np.inf, np.inf, _MOST_DISPERSION])
    most_added = np.inf

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        return -0.5, self.known_shapes[0] + 0.5

    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        n, p, g = shapes
        k = np.clip(z, 0, n)
        p = np.where((p > 0) & (p < 1), p, np.nan)
        ways = -np.log(n + 1) - special.betaln(k + 1, n - k + 1)
        spread = (
            _log_rising_product(k, g / p)
            + _log_rising_product(n - k, g / (1 - p))
            - _log_rising_product(n, g)
        )
        return np.where(k == z, ways + k * np.log(p) + (n - k) * np.log1p(-p) + spread, -np.inf)

    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        n = self.known_shapes[0]
        p = np.exp(self.logpdf(np.arange(-1, n + 2), shapes))
        place = np.clip(k, -1, n).astype(int) + 1
        return np.cumsum(p, -1)[..., place], np.cumsum(p[..., ::-1], -1)[..., -2 - place]

    def units(self, shapes: Shapes) -> list[Parameter]:
        n, p, g = shapes
        return [1.0, p * (1 - p), g + 1 / n]

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        mean, variance = _moments(k, shares)
        n = self.known_shapes[0]
        rho = np.clip((variance / (mean * (1 - mean / n)) - 1) / max(n - 1, 1), 0, 0.99)
        return self.assemble(n, mean / n, rho / (1 - rho), 0, 1)

    def to_params(self, theta: Array) -> dict[str, float]:
        n, p, g, loc, _ = theta.tolist()
        g = max(g, _NEAR_LIMIT / n)
        return {"n": n, "a": p / g, "b": (1 - p) / g, "loc": loc}

    def limit(self, theta: Array) -> str | None:
        if theta[2] > 0:
            return None
        return (
            "The counts are not overdispersed, so a and b have no finite estimates. The fit is the "
            f"binomial limit with p={theta[1]:.6g}, for which the large a and b stand."
        )


class _Altered(stats.rv_discrete):
    """A scipy distribution that changes the probability of zero in a `base` distribution.

    The probabilities of the other values are all multiplied by one factor. The methods after
    `_parts` are the hooks that scipy asks its subclasses for.
    """

    base: ClassVar[stats.rv_discrete]

    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        """Return the base distribution's shapes, and the factor on its probabilities above zero."""
        raise NotImplementedError

    def _pmf(self, k: Array, *shapes: Array) -> Array:
        """Return the probability of k."""
        return np.exp(self._logpmf(k, *shapes))

    def _logpmf(self, k: Array, *shapes: Array) -> Array:
        """Return the log-probability of k."""
        base_shapes, factor = self._parts(shapes)
        logp = self.base.logpmf(k, *base_shapes) + np.log(factor)
        with np.errstate(divide="ignore"):
            return np.where(k == 0, np.logaddexp(logp, np.log(np.maximum(1 - factor, 0))), logp)

    def _sf(self, k: Array, *shapes: Array) -> Array:
        """Return the probability of more than k."""
        base_shapes, factor = self._parts(shapes)
        return factor * self.base.sf(k, *base_shapes)

    def _cdf(self, k: Array, *shapes: Array) -> Array:
        """Return the probability of at most k."""
        base_shapes, factor = self._parts(shapes)
        return 1 - factor + factor * self.base.cdf(k, *base_shapes)

    def _ppf(self, u: Array, *shapes: Array) -> Array:
        """Return the quantiles at the levels u."""
        base_shapes, factor = self._parts(shapes)
        return np.maximum(self.base.ppf(np.clip(1 - (1 - u) / factor, 0, 1), *base_shapes), self.a)

    def _rvs(
        self, *shapes: Array, size: tuple[int, ...], random_state: np.random.Generator
    ) -> Array:
        """Draw from the base distribution, then redraw truncated zeros or add inflated ones."""
        base_shapes, factor = self._parts(shapes)
        k = np.array(self.base.rvs(*base_shapes, size=size, random_state=random_state))
        u = random_state.random(size)
        # Quantiles are slow, and only the draws that cannot occur need one.
        again = k < self.a
        k[again] = self._ppf(u[again], *(np.broadcast_to(shape, size)[again] for shape in shapes))
        return k * (u < factor)

    def _stats(self, *shapes: Array) -> tuple[Array, Array, None, None]:
        """Return the mean and the variance, and leave the higher moments to scipy."""
        base_shapes, factor = self._parts(shapes)
        mean = self.base.mean(*base_shapes)
        variance = self.base.var(*base_shapes)
        return factor * mean, factor * (variance + (1 - factor) * mean**2), None, None

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        return resolve_name, (f"skgof.distributions:{self.name}",)


class _Inflated(_Altered):
    """A distribution with extra zeros, whose share is the last shape, w."""

    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        return shapes[:-1], 1 - shapes[-1]

    def _argcheck(self, *shapes: Array) -> Array:
        """Return whether the shapes are valid: the base has a positive mean, and 0 <= w < 1."""
        return (self.base.mean(*shapes[:-1]) > 0) & (shapes[-1] >= 0) & (shapes[-1] < 1)


class _Truncated(_Altered):
    """A distribution conditioned on being above zero."""

    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        return shapes, np.asarray(1 / self.base.sf(0, *shapes))

    def _argcheck(self, *shapes: Array) -> Array:
        """Return whether the shapes are valid: the base has a positive mean."""
        return np.asarray(self.base.mean(*shapes) > 0)


def _altered_version(
    kind: type[_Altered], prefix: str, base: stats.rv_discrete
) -> stats.rv_discrete:
    """Build the zero-inflated or zero-truncated version of the scipy distribution `base`."""
    name = f"{prefix}_{base.name}"
    family = type(name, (kind,), {"base": base})
    if kind is _Inflated:
        return family(a=0, name=name, shapes=f"{base.shapes}, w")
    return family(a=1, name=name, shapes=base.shapes)


#: The zero-inflated and zero-truncated distributions, by name.
ALTERED = {
    distribution.name: distribution
    for base in (stats.poisson, stats.nbinom)
    for distribution in (
        _altered_version(_Inflated, "zero_inflated", base),
        _altered_version(_Truncated, "zero_truncated", base),
    )
}
