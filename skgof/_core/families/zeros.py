"""Counts with further zeros or with none, as distributions of scipy's kind."""

# scipy's stubs type its hooks for scalars, and it calls them with arrays.
# mypy: disable-error-code="override"

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import ClassVar

import numpy as np
from scipy import stats

from .. import Array


class _Altered(stats.rv_discrete):
    """These methods are the ones that scipy asks its subclasses for."""

    base: ClassVar[stats.rv_discrete]

    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        """The base's shapes, and the factor on its probabilities above zero."""
        raise NotImplementedError

    def _pmf(self, k: Array, *shapes: Array) -> Array:
        return np.exp(self._logpmf(k, *shapes))

    def _logpmf(self, k: Array, *shapes: Array) -> Array:
        base_shapes, factor = self._parts(shapes)
        logp = self.base.logpmf(k, *base_shapes) + np.log(factor)
        with np.errstate(divide="ignore"):
            return np.where(k == 0, np.logaddexp(logp, np.log(np.maximum(1 - factor, 0))), logp)

    def _sf(self, k: Array, *shapes: Array) -> Array:
        base_shapes, factor = self._parts(shapes)
        return factor * self.base.sf(k, *base_shapes)

    def _cdf(self, k: Array, *shapes: Array) -> Array:
        base_shapes, factor = self._parts(shapes)
        return 1 - factor + factor * self.base.cdf(k, *base_shapes)

    def _ppf(self, u: Array, *shapes: Array) -> Array:
        base_shapes, factor = self._parts(shapes)
        return np.maximum(self.base.ppf(np.clip(1 - (1 - u) / factor, 0, 1), *base_shapes), self.a)

    def _rvs(
        self, *shapes: Array, size: tuple[int, ...], random_state: np.random.Generator
    ) -> Array:
        base_shapes, factor = self._parts(shapes)
        k = np.array(self.base.rvs(*base_shapes, size=size, random_state=random_state))
        u = random_state.random(size)
        # Quantiles are slow, and only the draws that cannot occur need one.
        again = k < self.a
        k[again] = self._ppf(u[again], *(np.broadcast_to(shape, size)[again] for shape in shapes))
        return k * (u < factor)

    def _stats(self, *shapes: Array) -> tuple[Array, Array, None, None]:
        base_shapes, factor = self._parts(shapes)
        mean, variance = self.base.mean(*base_shapes), self.base.var(*base_shapes)
        return factor * mean, factor * (variance + (1 - factor) * mean**2), None, None

    def __reduce__(self) -> tuple[Callable[[str], object], tuple[str]]:
        return resolve_name, (f"skgof.distributions:{self.name}",)


class _Inflated(_Altered):
    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        return shapes[:-1], 1 - shapes[-1]

    def _argcheck(self, *shapes: Array) -> Array:
        return (self.base.mean(*shapes[:-1]) > 0) & (shapes[-1] >= 0) & (shapes[-1] < 1)


class _Truncated(_Altered):
    def _parts(self, shapes: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        return shapes, np.asarray(1 / self.base.sf(0, *shapes))

    def _argcheck(self, *shapes: Array) -> Array:
        return np.asarray(self.base.mean(*shapes) > 0)


def _distribution(kind: type[_Altered], prefix: str, base: stats.rv_discrete) -> stats.rv_discrete:
    name, inflated = f"{prefix}_{base.name}", kind is _Inflated
    family = type(name, (kind,), {"base": base})
    return family(a=int(not inflated), name=name, shapes=f"{base.shapes}{', w' * inflated}")


ALTERED = {
    distribution.name: distribution
    for base in (stats.poisson, stats.nbinom)
    for distribution in (
        _distribution(_Inflated, "zero_inflated", base),
        _distribution(_Truncated, "zero_truncated", base),
    )
}
