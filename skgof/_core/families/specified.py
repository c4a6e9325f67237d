"""Fully specified laws that come as one object, such as scipy's newer random variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from .. import Array
from .base import Law, Parameter, Shapes
from .discrete import Discrete
from .generic import Numerical, silent


@runtime_checkable
class RandomVariable(Protocol):
    """`scipy.stats.Normal()` and its kin, whose classes are private."""

    def support(self) -> tuple[float, float]: ...
    def logpdf(self, x: Array, /) -> Array: ...
    def cdf(self, x: Array, /) -> Array: ...
    def ccdf(self, x: Array, /) -> Array: ...
    def icdf(self, u: Array, /) -> Array: ...
    def iccdf(self, u: Array, /) -> Array: ...
    def sample(self, shape: tuple[int, int], *, rng: np.random.Generator) -> Array: ...


class Counting(Protocol):
    """A discrete law of either kind."""

    def support(self) -> tuple[float, float]: ...
    def logpmf(self, k: Array, /) -> Array: ...
    def cdf(self, k: Array, /) -> Array: ...


def _words(law: object) -> str:
    classic = getattr(law, "dist", None)
    text = " ".join(str(law).split()) if classic is None else classic.name
    return text if len(text) <= 60 else text.split("(")[0]


@dataclass(frozen=True, kw_only=True)
class Specified(Numerical):
    law: RandomVariable

    @property
    def name(self) -> str:
        return _words(self.law)

    def to_params(self, theta: Array) -> dict[str, float]:
        return {}

    def frozen(self, params: Mapping[str, float]) -> Law:
        return self.law

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        return self.law.support()

    def contains(self, x: float) -> bool:
        return self.fixed_support[0] <= x <= self.fixed_support[1]

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.law.logpdf(z)

    @silent
    def log_tails(self, z: Array, shapes: Shapes) -> tuple[Array, Array]:
        return np.log(self.law.cdf(z)), np.log(self.law.ccdf(z))

    @silent
    def ppf(self, u: Array, shapes: Shapes) -> Array:
        return self.law.icdf(u)

    @silent
    def isf(self, u: Array, shapes: Shapes) -> Array:
        return self.law.iccdf(u)

    @silent
    def draw(self, rng: np.random.Generator, size: tuple[int, int], shapes: Shapes) -> Array:
        return self.law.sample(size, rng=rng)


@dataclass(frozen=True, kw_only=True)
class SpecifiedDiscrete(Discrete):
    law: Counting

    @property
    def name(self) -> str:
        return _words(self.law)

    def to_params(self, theta: Array) -> dict[str, float]:
        return {}

    def frozen(self, params: Mapping[str, float]) -> Law:
        return self.law

    def standard_support(self, shapes: Shapes) -> tuple[float, float]:
        low, high = self.law.support()
        return low - 0.5, high + 0.5

    @silent
    def logpdf(self, z: Array, shapes: Shapes) -> Array:
        return self.law.logpmf(z)

    @silent
    def tails(self, k: Array, shapes: Shapes) -> tuple[Array, Array]:
        above = self.law.ccdf if isinstance(self.law, RandomVariable) else self.law.sf  # type: ignore[attr-defined]
        return self.law.cdf(k), above(k)

    def units(self, shapes: Shapes) -> list[Parameter]:
        return []

    def tallied_guess(self, k: Array, shares: Array, near: Array | None) -> Array:
        return np.tile(np.array(self.known, float), (len(shares), 1))
