"""Families whose logarithm has only a location and a scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import Array
from .base import Family, Parameter, Values
from .named import Exponential, GumbelLeft, LocationScale, Normal


@dataclass(frozen=True)
class Logarithmic(LocationScale):
    """A distribution whose logarithm, after subtracting a known `origin`, is location-scale."""

    origin: float = 0.0

    #: Whether scipy's shape parameter is the inverse of the working scale, or that scale itself.
    inverted: ClassVar[bool] = True

    @classmethod
    def shape_to_scale(cls, value: float) -> float:
        """Convert scipy's shape parameter to the scale of the logarithms, or back again."""
        return 1 / value if cls.inverted else value

    @classmethod
    def from_params(cls, params: Mapping[str, float]) -> Family:
        shape = params.get(cls.shape_names[0])
        scale = params.get("scale")
        loc = None if scale is None else float(np.log(scale))
        return cls((loc, None if shape is None else cls.shape_to_scale(shape)), params["loc"])

    def to_params(self, theta: Array) -> dict[str, float]:
        shape = self.shape_to_scale(float(theta[1]))
        return {self.shape_names[0]: shape, "loc": self.origin, "scale": float(np.exp(theta[0]))}

    def forward(self, x: Values) -> Values:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - self.origin, 0))

    def backward(self, y: Values) -> Values:
        return self.origin + np.exp(y)

    def log_stretch(self, y: Array) -> Parameter:
        return -y


class LogNormal(Logarithmic, Normal):
    """The lognormal family with a known `loc`: its logarithm is normal."""

    title = "lognormal"
    scipy_name = "lognorm"
    shape_names = ("s",)
    inverted = False


class Weibull(Logarithmic, GumbelLeft):
    """The Weibull family with a known `loc`: its logarithm is a Gumbel variable for minima."""

    title = "Weibull"
    scipy_name = "weibull_min"
    shape_names = ("c",)


class Pareto(Logarithmic, Exponential):
    """The Pareto family with a known `loc`: its logarithm is a shifted exponential."""

    title = "pareto"
    scipy_name = "pareto"
    shape_names = ("b",)

    def contains(self, x: float) -> bool:
        # The known scale has been through a logarithm and back.
        return x > self.origin and self.forward(x) >= self.forward(self.fixed_support[0]) - 1e-14
