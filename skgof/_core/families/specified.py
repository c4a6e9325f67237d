"""scipy's newer random variables, as fully specified distributions."""

from __future__ import annotations

import copyreg
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import stats

from .. import Array
from .base import Parameter, ScipyDistribution, Shapes
from .discrete import Discrete
from .generic import Numerical, silent


@runtime_checkable
class RandomVariable(Protocol):
    """`scipy.stats.Normal()` and its kin, whose classes are private."""

    def support(self) -> tuple[float, float]:
        """Return the ends of the support."""

    def logpdf(self, x: Array, /) -> Array:
        """Return the log-density at x."""

    def cdf(self, x: Array, /) -> Array:
        """Return the probability of at most x."""

    def ccdf(self, x: Array, /) -> Array:
        """Return the probability of more than x."""

    def icdf(self, u: Array, /) -> Array:
        """Return the quantiles at the levels u."""

    def iccdf(self, u: Array, /) -> Array:
        """Return the values that are exceeded with the probabilities u."""

    def sample(self, shape: tuple[int, int], *, rng: np.random.Generator) -> Array:
        """Draw an array of the given shape."""


class CountingVariable(RandomVariable, Protocol):
    """A random variable of scipy's newer kind that takes integer values."""

    def logpmf(self, k: Array, /) -> Array:
        """Return the log-probability of k."""


def _copy_normal(distribution: stats.Normal) -> tuple[partial[stats.Normal], tuple[()]]:
    """Tell `pickle` and `copy` how to rebuild a `scipy.stats.Normal` with its mu and sigma."""
    return partial(stats.Normal, mu=distribution.mu, sigma=distribution.sigma), ()


# scipy 1.17 turns a copied or unpickled Normal(mu, sigma) into a standard one without a word, and
# scikit-learn's `clone` copies.
if hasattr(stats, "Normal") and type(copy(stats.Normal(mu=1.0, sigma=2.0))) is not stats.Normal:
    copyreg.pickle(stats.Normal, _copy_normal)


class _Given:
    """A mixin for a family whose only member is the random variable `distribution`."""

    distribution: RandomVariable

    @property
    def name(self) -> str:
        """The random variable as scipy prints it, without its arguments if that is too long."""
        text = " ".join(str(self.distribution).split())
        return text if len(text) <= 60 else text.split("(")[0]

    def to_params(self, theta: Array) -> dict[str, float]:
        """Return no parameters, as the random variable holds its own."""
        return {}

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        """Return the random variable itself."""
        return self.distribution


@dataclass(frozen=True, kw_only=True)
class Specified(_Given, Numerical):
    """A continuous random variable of scipy's, as a family with nothing to estimate."""

    distribution: RandomVariable

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        return self.distribution.support()

    def contains(self, x: float) -> bool:
        return self.fixed_support[0] <= x <= self.fixed_support[1]

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.distribution.logpdf(z)

    @silent
    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        return np.log(self.distribution.cdf(z)), np.log(self.distribution.ccdf(z))

    @silent
    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return self.distribution.icdf(u)

    @silent
    def isf(self, u: Array, shapes: Shapes) -> Array:
        return self.distribution.iccdf(u)

    @silent
    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return self.distribution.sample(size, rng=rng)


@dataclass(frozen=True, kw_only=True)
class SpecifiedDiscrete(_Given, Discrete):
    """An integer-valued random variable of scipy's, as a family with nothing to estimate."""

    distribution: CountingVariable

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        low, high = self.distribution.support()
        return low - 0.5, high + 0.5

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.distribution.logpmf(z)

    @silent
    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        return self.distribution.cdf(k), self.distribution.ccdf(k)

    def units(self, shapes: Shapes) -> list[Parameter]:
        return []

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        return np.tile(np.array(self.known, float), (len(shares), 1))
