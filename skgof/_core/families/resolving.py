"""Turn a user's `distribution` and `known_params` into a `Family`, and validate them."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Protocol, TypeAlias, TypeVar

import numpy as np
from scipy import stats

from ..estimation.starts import ScipyFamily, shape_names, trial_shapes, whole_shapes
from .analytic import ANALYTIC
from .base import Family, Parameter
from .discrete import GenericDiscrete
from .dispersed import ALTERED, BetaBinomial, NegativeBinomial, ZeroInflated, ZeroTruncated
from .flexible import FLEXIBLE
from .gamma import Gamma
from .generic import TURNS, Circular, Generic
from .inverse_gaussian import InverseGaussian, ShiftedInverseGaussian
from .logarithmic import LogNormal, Pareto, Weibull
from .named import Exponential, GumbelLeft, GumbelRight, Laplace, Logistic, Normal, Uniform
from .specified import RandomVariable, Specified, SpecifiedDiscrete

#: The families that do not go through scipy, by scipy's name. One with a shape needs a known loc.
NAMED: dict[str, type[Family]] = {
    family.scipy_name: family
    for family in (
        *(Normal, Exponential, Laplace, Logistic, GumbelRight, GumbelLeft),
        *(LogNormal, Weibull, Pareto, Gamma, InverseGaussian, Uniform),
    )
}

#: The subclasses of `Generic` that are tuned for one of scipy's families, by its name.
WITH_SCORES = ANALYTIC | FLEXIBLE | {"invgauss": ShiftedInverseGaussian}

S = TypeVar("S", bound=ScipyFamily)


class Frozen(Protocol):
    """A frozen distribution of scipy.stats, whose class is private."""

    @property
    def dist(self) -> ScipyFamily:
        """The distribution that was frozen."""

    @property
    def args(self) -> tuple[Parameter, ...]:
        """The parameters that were given by position."""

    @property
    def kwds(self) -> Mapping[str, Parameter]:
        """The parameters that were given by name."""


Distribution: TypeAlias = str | ScipyFamily | Frozen | RandomVariable
Known: TypeAlias = Mapping[str, Parameter | None]

# The built-in family for a name, and its shapes when none of scipy's is known.
_DISPERSED = {
    "nbinom": (NegativeBinomial, (None, None)),
    "zero_inflated_poisson": (ZeroInflated, (None, 0.0, None)),
    "zero_inflated_nbinom": (ZeroInflated, (None, None, None)),
    "zero_truncated_poisson": (ZeroTruncated, (None, 0.0)),
    "zero_truncated_nbinom": (ZeroTruncated, (None, None)),
}


def by_name(name: str) -> object:
    """Look up a name among the zero-altered distributions, then in scipy.stats; None if absent."""
    return ALTERED.get(name) or getattr(stats, name, None)


def own_name(distribution: ScipyFamily) -> str | None:
    """Return the distribution's name if it is one of scipy's or skgof's own, and else None.

    A user's subclass may merely borrow such a name.
    """
    builtin = by_name(str(distribution.name))
    if not isinstance(builtin, ScipyFamily) or type(builtin) is not type(distribution):
        return None
    return str(builtin.name) if (builtin.a, builtin.b) == (distribution.a, distribution.b) else None


def resolve(distribution: Distribution, known_params: Known | None = None) -> Family:
    """Return the family for a scipy.stats name, object, frozen distribution or random variable."""
    resolved = by_name(distribution) if isinstance(distribution, str) else distribution
    if isinstance(resolved, ScipyFamily):
        return _family(resolved, known_params)
    family = getattr(resolved, "dist", None)
    if isinstance(resolved, type) or not (
        isinstance(family, ScipyFamily) or isinstance(resolved, RandomVariable)
    ):
        raise ValueError(
            f"distribution={distribution!r} is not a distribution of scipy.stats. Pass a name such "
            "as 'norm' or 'poisson', an object such as scipy.stats.gamma, or a distribution with "
            "all its parameters, such as scipy.stats.norm(0, 1) or scipy.stats.Normal(mu=0, "
            "sigma=1)."
        )
    if known_params:
        name = "a name" if family is None else f"distribution={family.name!r}"
        raise ValueError(
            f"A frozen distribution already fixes every parameter; drop known_params, or pass "
            f"{name}."
        )
    if isinstance(resolved, RandomVariable):
        return _specified(resolved)
    return _frozen(resolved)  # type: ignore[arg-type]


def _frozen(distribution: Frozen) -> Family:
    """Return the family, with all its parameters known, of a frozen scipy distribution."""
    names = _parameter_names(distribution.dist)
    given = dict(zip(names, distribution.args, strict=False)) | dict(distribution.kwds)
    if own_name(distribution.dist) == "poisson_binom" and np.ndim(given["p"]) == 1:
        # Its shape is a vector, and scipy cannot copy it: its table of probabilities stands in.
        k = np.arange(np.size(given["p"]) + 1)
        table = stats.rv_discrete(
            name="Poisson binomial", values=(k, np.ravel(stats.poisson_binom.pmf(k, given["p"])))
        )
        return _family(table, {"loc": given.get("loc", 0)})
    standard: Known = {"loc": 0, "scale": 1} if "scale" in names else {"loc": 0}
    return _family(distribution.dist, {**standard, **given})


def _specified(distribution: RandomVariable) -> Family:
    """Wrap a random variable of scipy's newer kind as a continuous or a discrete family."""
    # Its parameters can be set, and resamples are cached by its identity.
    distribution = deepcopy(distribution)
    middle = distribution.icdf(np.array(0.5))
    if np.ndim(middle) or not np.isfinite(middle):
        raise ValueError(
            f"{distribution} is not one distribution: its parameters are arrays, or impossible. "
            "Give each one number."
        )
    # A discrete variable's distribution function jumps at its median, and is flat after it.
    cdf = distribution.cdf
    if middle % 1 == 0 and cdf(middle + 0.5) == cdf(middle) > cdf(middle - 1):
        return SpecifiedDiscrete((0.0, 1.0), distribution=distribution)  # type: ignore[arg-type]
    return Specified((0.0, 1.0), distribution=distribution)


def _parameter_names(distribution: ScipyFamily) -> list[str]:
    """Return the names of a scipy distribution's shapes, loc and, if continuous, scale."""
    ends = ["loc", "scale"] if isinstance(distribution, stats.rv_continuous) else ["loc"]
    return [*shape_names(distribution), *ends]


def _unshared(distribution: S) -> S:
    """Return a deep copy of a user's distribution object, or a built-in one as it is.

    Resamples are cached by a family's identity, and a user may change an object of their own.
    """
    return (
        distribution if distribution is by_name(str(distribution.name)) else deepcopy(distribution)
    )


def _family(distribution: ScipyFamily, known_params: Known | None) -> Family:
    """Return the most specialised family for a scipy distribution and its known parameters."""
    name = own_name(distribution) or ""
    params = _checked_params(distribution, known_params)
    known = tuple(params.get(key) for key in _parameter_names(distribution))
    if name in NAMED and ("loc" in params or not NAMED[name].shape_names):
        return NAMED[name].from_params(params)
    if isinstance(distribution, stats.rv_continuous):
        if name in TURNS:
            return _circular(name, params, known)
        return WITH_SCORES.get(name, Generic)(known, _unshared(distribution))

    if params.get("loc", 0.5) % 1 or (np.array(getattr(distribution, "xk", 0)) % 1).any():
        raise ValueError(
            "A discrete distribution lies on the integers, and its 'loc' is a known one of them. "
            "Give loc as such, and number any other values from 0."
        )
    *shapes, loc = known
    if name in _DISPERSED and len(params) == 1:
        kind, free = _DISPERSED[name]
        return kind((*free, loc, 1.0), distribution)
    if name == "betabinom" and shapes[1:] == [None, None]:
        return BetaBinomial((*known, 1.0), distribution)
    return GenericDiscrete((*known, 1.0), _unshared(distribution))


def _circular(name: str, params: dict[str, float], known: tuple[float | None, ...]) -> Family:
    """Return the family of a circular distribution; raise a ValueError unless `loc` is known."""
    if "loc" not in params:
        raise ValueError(
            f"{name} is a circular distribution, and the test cuts the circle at a known place. "
            "Give the mean direction as known_params={'loc': ...}, in radians. If it comes from "
            "the data, as from scipy.stats.circmean, the p-value errs on the large side."
        )
    return Circular((*known[:-1], params.get("scale", 1.0)), TURNS[name])


def _checked_params(distribution: ScipyFamily, known_params: object) -> dict[str, float]:
    """Validate `known_params` and return them as floats; raise a ValueError if they are wrong.

    `loc` is 0 by default for a discrete distribution and for one on the positive half-line. A value
    of None leaves a parameter to be estimated.
    """
    if not isinstance(known_params, Mapping | None):
        raise ValueError(f"known_params must be a dict such as {{'loc': 0}}; got {known_params!r}.")
    names = _parameter_names(distribution)
    shapes = shape_names(distribution)
    from_zero = "scale" not in names or (distribution.a >= 0 and distribution.b == np.inf)
    defaults = {"loc": 0} if from_zero else {}
    params = {}
    for name, value in (defaults | dict(known_params or {})).items():
        if name not in names:
            raise ValueError(
                f"known_params has {name!r}, but the parameters of {distribution.name} are {names}."
            )
        if value is None:
            continue
        number = np.nan if isinstance(value, bool) or not isinstance(value, Real) else float(value)
        if np.isnan(number) or (np.isinf(number) and name not in shapes):
            raise ValueError(f"The parameter {name!r} must be one finite number; got {value!r}.")
        params[name] = number

    if params.get("scale", 1) <= 0:
        raise ValueError(f"The parameter 'scale' must be positive; got {params['scale']}.")
    _check_shapes(distribution, {name: params.get(name) for name in shapes})
    return params


def _check_shapes(distribution: ScipyFamily, shapes: dict[str, float | None]) -> None:
    """Raise a ValueError if the known shapes are impossible, or the others cannot be estimated."""
    name = distribution.name
    given = {k: v for k, v in shapes.items() if v is not None}
    if len(given) < len(shapes):
        if own_name(distribution) == "poisson_binom":
            raise ValueError("poisson_binom cannot be fitted; pass scipy.stats.poisson_binom(p).")
        if whole := [shape for shape in whole_shapes(distribution) if shape not in given]:
            raise ValueError(
                f"In {name}, {' and '.join(whole)} must be an integer, and cannot be estimated. "
                f"Pass known_params={{{', '.join(f'{shape!r}: ...' for shape in whole)}}}."
            )
    # Only the trials of a discrete distribution are sure to reach the range of its other shapes.
    decided = len(given) == len(shapes) or isinstance(distribution, stats.rv_discrete)
    if given and decided and not len(trial_shapes(distribution, tuple(shapes.values()))):
        raise ValueError(
            f"{given} is impossible for {name}; see scipy.stats.{name} for the range of its shape "
            "parameters."
        )
