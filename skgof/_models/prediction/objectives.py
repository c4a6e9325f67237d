"""Read from a model what it was fitted to predict; no other library is imported.

No table of names is ever whole, so the check also looks at how the predictions behave.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sklearn.base import BaseEstimator

from ..targets import Assumption
from .inspection import members, offers_std, parameters, predictor

# Where a model names its objective, a fitted attribute first.
_OBJECTIVES = ("objective_", "objective", "loss", "criterion", "strategy")
_LAWS = {"poisson": "poisson", "count:poisson": "poisson", "gamma": "gamma", "reg:gamma": "gamma"}
_MEDIAN = (
    *("absolute_error", "mean_absolute_error", "mae", "l1"),
    *("regression_l1", "reg:absoluteerror", "median"),
)
_QUANTILE, _TWEEDIE = ("quantile", "reg:quantileerror"), ("tweedie", "reg:tweedie")
# The boosters' defaults, which their `get_params` does not show.
_USUAL_LEVEL, _USUAL_POWER = 0.9, 1.5


def _of_power(power: float) -> Assumption:
    """Power 0 is least squares, which assumes nothing of the distribution."""
    if 1 < power < 2:
        return Assumption("tweedie", power=power, mean_only=True)
    return Assumption({1.0: "poisson", 2.0: "gamma"}.get(power))


def _of_levels(given: Mapping[str, object]) -> Assumption:
    named = (given.get(name) for name in ("quantile", "quantile_alpha", "alpha"))
    levels = np.ravel(np.asarray(next((x for x in named if x is not None), _USUAL_LEVEL), float))
    return Assumption(None, levels.item() if len(levels) == 1 else tuple(levels.tolist()))


def _own(model: BaseEstimator) -> Assumption:
    """That of a model which wraps no other."""
    given, kinds = parameters(model), {kind.__name__ for kind in type(model).__mro__}
    for law in ("Poisson", "Gamma"):
        if f"{law}Regressor" in kinds:
            return Assumption(law.lower())
    if "TweedieRegressor" in kinds:
        return _of_power(float(model.power))
    objectives = ((name, given.get(name, getattr(model, name, None))) for name in _OBJECTIVES)
    where, objective = next(((k, v) for k, v in objectives if v is not None), ("", ""))
    objective = objective.lower() if isinstance(objective, str) else ""
    if objective in _LAWS and where != "criterion":  # A tree's criterion only chooses its splits.
        return Assumption(_LAWS[objective])
    if objective in _TWEEDIE:
        power = given.get("tweedie_variance_power") or _USUAL_POWER
        return _of_power(np.asarray(power, float).item())
    if objective in _QUANTILE or (not objective and "quantile" in given):
        return _of_levels(given)
    # With a tube of no width, a support vector machine's loss is the absolute error.
    tube = objective in ("", "epsilon_insensitive") and given.get("epsilon") == 0
    return Assumption(None, 0.5) if objective in _MEDIAN or tube else Assumption()


def _transformed(assumed: Assumption, model: BaseEstimator) -> Assumption:
    """A monotone transformation of the target keeps quantiles, and nothing else."""
    if not isinstance(assumed.quantile, float):
        return Assumption()
    if not hasattr(model, "transformer_"):
        return assumed
    with np.errstate(all="ignore"):
        low, high = np.ravel(model.transformer_.inverse_transform(np.array([[0.25], [0.5]])))
    return replace(assumed, quantile=round(1 - assumed.quantile, 12)) if high < low else assumed


def _read(model: BaseEstimator) -> Assumption:
    """A wrapper predicts what its members agree on, whatever its own parameters say."""
    model = predictor(model)
    inner = members(model)
    if inner is None:
        assumed = _own(model)
        source = f", read from {type(model).__name__}" * (assumed != Assumption())
        return replace(assumed, source=source)
    assumptions = [_read(member) for member in inner]
    if len({replace(each, source="") for each in assumptions}) != 1:
        return Assumption()
    return (
        _transformed(assumptions[0], model)
        if "inverse_func" in parameters(model)
        else assumptions[0]
    )


def read_assumption(model: BaseEstimator) -> Assumption:
    """What a regressor claims."""
    assumed = _read(model)
    if assumed == Assumption() and offers_std(model):
        return Assumption("norm", None, f", read from {type(predictor(model)).__name__}")
    return assumed
