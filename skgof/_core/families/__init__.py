"""Families of distributions, and how a user's description becomes one."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Protocol, TypeAlias

import numpy as np
from scipy import stats

from .base import Family, Parameter
from .generic import Generic, shape_names
from .named import NAMED

__all__ = ["Distribution", "Family", "Frozen", "resolve"]


class Frozen(Protocol):
    """A frozen distribution of scipy.stats, whose class is private."""

    @property
    def dist(self) -> stats.rv_continuous | stats.rv_discrete: ...

    @property
    def args(self) -> tuple[Parameter, ...]: ...

    @property
    def kwds(self) -> Mapping[str, Parameter]: ...


Distribution: TypeAlias = str | stats.rv_continuous | Frozen


def resolve(
    distribution: Distribution, known_params: Mapping[str, Parameter | None] | None = None
) -> Family:
    """The family for a scipy.stats name, object or frozen distribution."""
    if not isinstance(distribution, str | stats.rv_continuous) and isinstance(
        family := getattr(distribution, "dist", None), stats.rv_continuous
    ):
        if known_params:
            raise ValueError(
                "A frozen distribution already fixes every parameter; drop known_params, or pass "
                f"distribution={family.name!r}."
            )
        names = [*shape_names(family), "loc", "scale"]
        given = dict(zip(names, distribution.args, strict=False)) | dict(distribution.kwds)
        distribution, known_params = family, {"loc": 0, "scale": 1} | given

    found = getattr(stats, distribution, None) if isinstance(distribution, str) else distribution
    if not isinstance(found, stats.rv_continuous):
        raise ValueError(
            f"distribution={distribution!r} is not a continuous distribution of scipy.stats. Pass "
            "a name such as 'norm', an object such as scipy.stats.gamma, or a frozen one such as "
            "scipy.stats.norm(0, 1)."
        )

    names = [*shape_names(found), "loc", "scale"]
    params = _checked(found, names, known_params)
    # A user's own subclass may borrow the name of a scipy distribution.
    named = {type(getattr(stats, name)): kind for name, kind in NAMED.items()}.get(type(found))
    if named is not None and ("loc" in params or not named.shape_names):
        return named.from_params(params)
    return Generic(tuple(params.get(name) for name in names), found)


def _checked(
    distribution: stats.rv_continuous, names: list[str], known_params: object
) -> dict[str, float]:
    if not isinstance(known_params, Mapping | None):
        raise ValueError(f"known_params must be a dict such as {{'loc': 0}}; got {known_params!r}.")
    half_line = distribution.a >= 0 and distribution.b == np.inf
    params = {}
    for name, value in (({"loc": 0} if half_line else {}) | dict(known_params or {})).items():
        if name not in names:
            raise ValueError(
                f"known_params has {name!r}, but the parameters of {distribution.name} are {names}."
            )
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"The parameter {name!r} must be one finite number; got {value!r}.")
        params[name] = float(value)

    if params.get("scale", 1) <= 0:
        raise ValueError(f"The parameter 'scale' must be positive; got {params['scale']}.")
    shapes = [params[name] for name in names[:-2] if name in params]
    if len(shapes) == len(names) - 2 and np.isnan(distribution.support(*shapes)[0]):
        raise ValueError(
            f"{dict(zip(names, shapes, strict=False))} is impossible for {distribution.name}; see "
            f"scipy.stats.{distribution.name} for the range of its shape parameters."
        )
    return params
