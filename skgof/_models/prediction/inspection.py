"""Read from a fitted model what it claims, by what it offers; no other library is imported."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from numbers import Real

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    PoissonRegressor,
    QuantileRegressor,
    TweedieRegressor,
)
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ..._input.types import Data
from ..targets import Assumption

_LAWS = {"poisson": "poisson", "count:poisson": "poisson", "gamma": "gamma", "reg:gamma": "gamma"}
_POWERS = {0: "norm", 1: "poisson", 2: "gamma"}
_ABSOLUTE = (
    "absolute_error",
    "mean_absolute_error",
    "mae",
    "l1",
    "regression_l1",
    "reg:absoluteerror",
)
_QUANTILE = ("quantile", "reg:quantileerror")


def _is_search(model: BaseEstimator) -> bool:
    return (
        not isinstance(model, FrozenEstimator)
        and hasattr(model, "refit")
        and hasattr(model, "cv")
        and hasattr(model, "estimator")
    )


def layers(model: BaseEstimator) -> Iterator[BaseEstimator]:
    """The model, and what it wraps without changing the predictions, down to the predictor."""
    while True:
        yield model
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            model = model[-1]
        elif _is_search(model):
            model = getattr(model, "best_estimator_", model.estimator)
        else:
            return


def predictor(model: BaseEstimator) -> BaseEstimator:
    return list(layers(model))[-1]


def is_fitted(model: BaseEstimator) -> bool:
    """Whether it has learnt something that a clone of it would not know."""
    if any(isinstance(layer, FrozenEstimator) for layer in layers(model)):
        return False
    try:
        check_is_fitted(model)
    except (NotFittedError, TypeError):
        return False
    return bool(get_tags(model).requires_fit)


def handed_on(model: BaseEstimator, X: Data) -> Data:
    """X as it reaches the predictor."""
    for layer in layers(model):
        if isinstance(layer, Pipeline) and len(layer) > 1:
            X = layer[:-1].transform(X)
    return X


def offers_std(model: BaseEstimator) -> bool:
    inner = predictor(model)
    # The dummy has the argument, and answers it with zeros.
    real = hasattr(inner, "predict") and not isinstance(inner, DummyRegressor)
    return real and "return_std" in inspect.signature(inner.predict).parameters


def read_assumption(model: BaseEstimator) -> Assumption:
    """What a regressor claims."""
    inner = predictor(model)
    if isinstance(inner, MultiOutputRegressor):
        inner = predictor(inner.estimator)
    source = f", read from {type(inner).__name__}"
    if isinstance(inner, PoissonRegressor | GammaRegressor):
        return Assumption(
            "poisson" if isinstance(inner, PoissonRegressor) else "gamma", None, source
        )
    if isinstance(inner, TweedieRegressor):
        return Assumption(_POWERS.get(inner.power), None, source)
    if isinstance(inner, QuantileRegressor):
        return Assumption(None, inner.quantile, source)

    given = inner.get_params(deep=False) if hasattr(inner, "get_params") else {}
    losses = [given.get(name) for name in ("objective", "loss", "criterion", "strategy")]
    for loss in (loss.lower() for loss in losses if isinstance(loss, str)):
        if loss in _LAWS and given.get("criterion") != loss:
            return Assumption(_LAWS[loss], None, source)
        if loss in _ABSOLUTE or (loss == "median" and isinstance(inner, DummyRegressor)):
            return Assumption(None, 0.5, source)
        if loss in _QUANTILE:
            levels = (given.get(name) for name in ("quantile", "quantile_alpha", "alpha"))
            level = next((x for x in levels if x is not None), 0.9)  # LightGBM's default.
            if not isinstance(level, Real):
                raise ValueError(
                    f"The model predicts several quantiles, {level}. Pass each column of its "
                    "predictions to check_predictions, with its own `quantile`."
                )
            return Assumption(None, float(level), source)
    return Assumption("norm", None, source) if offers_std(model) else Assumption()


def weight_argument(model: BaseEstimator) -> str:
    """The name under which `sample_weight` reaches the predictor."""
    if get_config()["enable_metadata_routing"]:
        return "sample_weight"
    *outer, inner = layers(model)
    parameters = inspect.signature(inner.fit).parameters
    if not any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters.values()):
        raise ValueError(
            f"{type(inner).__name__}.fit takes no sample_weight. Use a model that does, or pass "
            "its out-of-fold predictions and the weights to check_predictions."
        )
    steps = [layer.steps[-1][0] for layer in outer if isinstance(layer, Pipeline)]
    return "__".join([*steps, "sample_weight"])


def splits_by_group(model: BaseEstimator) -> bool:
    """Whether the model is a search whose own splitter needs the groups."""
    return _is_search(model) and "Group" in type(model.cv).__name__
