"""Read from a model's objective what it predicts: a mean, a quantile or a distribution.

No other library is imported. No table of objectives' names is ever complete, so the check also
looks at how the predictions behave.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sklearn.base import BaseEstimator

from ..targets import Assumption
from .inspection import inner_estimator, innermost, members, offers_std, parameters
from .predicting import ValuePredictor

# Where a model names its objective, a fitted attribute first.
_OBJECTIVES = ("objective_", "objective", "loss", "criterion", "strategy")
# The objectives that assume a distribution.
_DISTRIBUTIONS = {
    "poisson": "poisson",
    "count:poisson": "poisson",
    "gamma": "gamma",
    "reg:gamma": "gamma",
}
# The objectives that fit the median, those that fit a quantile, and the Tweedie deviance.
_MEDIAN = (
    "absolute_error",
    "mean_absolute_error",
    "mae",
    "l1",
    "regression_l1",
    "reg:absoluteerror",
    "median",
)
_QUANTILE = ("quantile", "reg:quantileerror")
_TWEEDIE = ("tweedie", "reg:tweedie")
# The boosters' parameter for the Tweedie power.
_POWER = "tweedie_variance_power"
# The boosters' defaults, by their base classes. Their `get_params` does not show them.
_DEFAULTS = {"LGBMModel": {"alpha": 0.9, _POWER: 1.5}, "XGBModel": {_POWER: 1.5}}
# The level of a quantile model that does not tell it.
_UNKNOWN_LEVEL = float("nan")


def _of_power(power: float) -> Assumption:
    """Return the assumption that goes with a Tweedie power: Poisson at 1, and gamma at 2.

    Between them it is a Tweedie mean. Any other power, such as the 0 of least squares, assumes no
    distribution.
    """
    if 1 < power < 2:
        return Assumption("tweedie", power=power, mean_only=True)
    return Assumption({1.0: "poisson", 2.0: "gamma"}.get(power))


def _booster_settings(model: BaseEstimator) -> dict[str, list[float]]:
    """Read the quantile levels and the Tweedie power from a fitted XGBoost model's booster.

    `load_model` restores them there, and not among the estimator's parameters. The result is empty
    for any other model.
    """
    try:
        objective = json.loads(model.get_booster().save_config())["learner"]["objective"]
    except (AttributeError, KeyError):  # Another library's model, or one that is not fitted.
        return {}
    texts = objective.get("quantile_loss_param", {}) | objective.get("tweedie_regression_param", {})
    # They are kept in single precision, in which 1.2 is written as 1.20000005.
    return {
        name: [float(str(np.float32(number))) for number in numbers]
        for name, text in texts.items()
        if name in ("quantile_alpha", _POWER) and (numbers := re.findall(r"[-+.\deE]+", text))
    }


def _class_names(model: BaseEstimator) -> set[str]:
    """Return the names of the model's class and of its base classes."""
    return {kind.__name__ for kind in type(model).__mro__}


def _settings(model: BaseEstimator) -> dict[str, object]:
    """Return the model's parameters that are set, with a booster's defaults for the others."""
    settings: dict[str, object] = {}
    for kind in _class_names(model) & _DEFAULTS.keys():
        settings |= _DEFAULTS[kind]
    return settings | {name: x for name, x in parameters(model).items() if x is not None}


def lost_by_cloning(model: BaseEstimator) -> dict[str, float | list[float]]:
    """Return the quantile levels or Tweedie power of a loaded XGBoost model that a clone lacks."""
    lost: dict[str, float | list[float]] = {}
    for inner in innermost(model):
        for name, values in _booster_settings(inner).items():
            if parameters(inner).get(name) is None and values != [_settings(inner).get(name)]:
                lost[name] = values if len(values) > 1 else values[0]
    return lost


def _of_levels(given: Mapping[str, object], names: tuple[str, ...]) -> Assumption:
    """Return the assumption of quantiles, at the levels in the first of `names` that is `given`.

    If none is given, the level is NaN.
    """
    stated = [given[name] for name in names if name in given]
    if not stated:
        return Assumption(None, _UNKNOWN_LEVEL)
    levels = np.ravel(np.asarray(stated[0], float))
    return Assumption(None, levels.item() if len(levels) == 1 else tuple(levels.tolist()))


def _read_objective(model: BaseEstimator) -> Assumption:
    """Read the assumption of a model that wraps no other, from its class and its objective."""
    given = _settings(model) | lost_by_cloning(model)
    kinds = _class_names(model)
    for distribution in ("Poisson", "Gamma"):
        if f"{distribution}Regressor" in kinds:
            return Assumption(distribution.lower())
    if "TweedieRegressor" in kinds:
        return _of_power(float(model.power))
    objectives = ((name, given.get(name, getattr(model, name, None))) for name in _OBJECTIVES)
    where, objective = next(((k, v) for k, v in objectives if v is not None), ("", ""))
    objective = objective.lower() if isinstance(objective, str) else ""
    # A tree's criterion only chooses its splits.
    if objective in _DISTRIBUTIONS and where != "criterion":
        return Assumption(_DISTRIBUTIONS[objective])
    if objective in _TWEEDIE:
        if _POWER not in given:  # The check estimates it.
            return Assumption("tweedie", mean_only=True)
        return _of_power(np.asarray(given[_POWER], float).item())
    if objective in _QUANTILE or (not objective and "quantile" in given):
        # To XGBoost, `alpha` is a penalty.
        others = () if "XGBModel" in kinds else ("quantile", "alpha")
        return _of_levels(given, ("quantile_alpha", *others))
    # With a tube of no width, a support vector machine's loss is the absolute error.
    tube = objective in ("", "epsilon_insensitive") and given.get("epsilon") == 0
    return Assumption(None, 0.5) if objective in _MEDIAN or tube else Assumption()


def _transformed(assumed: Assumption, model: BaseEstimator) -> Assumption:
    """Return what is left of an inner model's assumption after its target is transformed back.

    A monotone transformation keeps a quantile, and nothing else. A falling one turns the level q
    into 1 - q.
    """
    if not isinstance(assumed.quantile, float):
        return Assumption()
    if not hasattr(model, "transformer_"):
        return assumed
    with np.errstate(all="ignore"):
        low, high = np.ravel(model.transformer_.inverse_transform(np.array([[0.25], [0.5]])))
    return replace(assumed, quantile=round(1 - assumed.quantile, 12)) if high < low else assumed


def _read_through_wrappers(model: BaseEstimator) -> Assumption:
    """Read the assumption of any model, looking through its wrappers.

    A wrapper assumes what its members agree on, whatever its own parameters say. If they disagree,
    it assumes only a mean.
    """
    model = inner_estimator(model)
    # A fitted check or corrected model knows what its user stated. It hands on no spread.
    own = getattr(model, "_predictor", None)
    if isinstance(own, ValuePredictor) and own.assumed != Assumption() and not own.standardize:
        return own.assumed
    inner = members(model)
    if inner is None:
        assumed = _read_objective(model)
        source = f", read from {type(model).__name__}" if assumed != Assumption() else ""
        return replace(assumed, source=source)
    assumptions = [_read_through_wrappers(member) for member in inner]
    if len({replace(each, source="") for each in assumptions}) != 1:
        return Assumption()
    if "inverse_func" in parameters(model):
        return _transformed(assumptions[0], model)
    return assumptions[0]


def lacks_level(assumed: Assumption) -> bool:
    """Return whether the assumption is of a quantile whose level is unknown."""
    return isinstance(assumed.quantile, float) and bool(np.isnan(assumed.quantile))


def read_assumption(model: BaseEstimator) -> Assumption:
    """Read what a regressor assumes: a mean, quantiles or a distribution.

    If its objective assumes only a mean but it predicts standard deviations, the errors are normal.
    """
    assumed = _read_through_wrappers(model)
    if assumed == Assumption() and offers_std(model):
        return Assumption("norm", None, f", read from {type(inner_estimator(model)).__name__}")
    return assumed
