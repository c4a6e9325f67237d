"""Distributions of angles, whose circle is cut at a known place."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import stats

from .. import Array
from .base import ScipyDistribution
from .generic import Generic

#: Each circular distribution of scipy's, and the distribution of one turn of it.
TURNS = {"vonmises": stats.vonmises_line, "wrapcauchy": stats.wrapcauchy}


class Circular(Generic):
    """Used with a known `loc` and `scale` only."""

    @property
    def name(self) -> str:
        return super().name.removesuffix("_line")

    def frozen(self, params: Mapping[str, float]) -> ScipyDistribution:
        return getattr(stats, self.name)(**params)

    def wrap(self, x: Array) -> Array:
        low, high = self.fixed_support
        with np.errstate(invalid="ignore"):
            return np.where(
                np.isinf(x) | ((low <= x) & (x <= high)), x, low + (x - low) % (high - low)
            )

    def contains(self, x: float) -> bool:
        return True
