"""The parts of a model: the steps and wrappers around it, and what it offers."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping

from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ..._input.types import Data

# scikit-learn's names for what a wrapper wraps, the last word first.
_WRAPPED = ("final_estimator", "regressor", "estimators", "estimator", "base_estimator")


def is_threshold(model: BaseEstimator) -> bool:
    """Whether it only moves a classifier's decision threshold, and hands its probabilities on."""
    return {"estimator", "response_method"} <= parameters(model).keys()


def is_search(model: BaseEstimator) -> bool:
    """Whether it chooses among settings of the model that it wraps, as `GridSearchCV` does."""
    return (
        not isinstance(model, FrozenEstimator)
        and hasattr(model, "refit")
        and hasattr(model, "cv")
        and hasattr(model, "estimator")
        and not is_threshold(model)
    )


def layers(model: BaseEstimator) -> Iterator[BaseEstimator]:
    """The model, and what it wraps without changing the predictions, down to the predictor."""
    while True:
        yield model
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, Pipeline):
            model = model[-1]
        elif is_search(model):
            model = getattr(model, "best_estimator_", model.estimator)
        elif is_threshold(model):
            model = getattr(model, "estimator_", model.estimator)
        else:
            return


def predictor(model: BaseEstimator) -> BaseEstimator:
    return list(layers(model))[-1]


def is_frozen(model: BaseEstimator) -> bool:
    """Whether fitting leaves the predictor as it is."""
    return any(isinstance(layer, FrozenEstimator) for layer in layers(model))


def frozen_parts(model: BaseEstimator) -> list[str]:
    """The names of the frozen steps and members, which have not learnt from the folds."""
    parts = parameters(model, deep=True).items()
    return [path.split("__")[-1] for path, part in parts if isinstance(part, FrozenEstimator)]


def is_fitted(model: BaseEstimator) -> bool:
    """Whether it has learnt something that a clone of it would not know."""
    if is_frozen(model):
        return False
    try:
        check_is_fitted(model)
    except (NotFittedError, TypeError):
        return False
    return bool(get_tags(model).requires_fit)


def handed_on(model: BaseEstimator, X: Data, until: BaseEstimator | None = None) -> Data:
    """X as it reaches the predictor, or the layer `until`."""
    for layer in layers(model):
        if layer is until:
            break
        if isinstance(layer, Pipeline) and len(layer) > 1:
            X = layer[:-1].transform(X)
    return X


def offers_std(model: BaseEstimator) -> bool:
    inner = predictor(model)
    # The dummy has the argument, and answers it with zeros.
    real = hasattr(inner, "predict") and not isinstance(inner, DummyRegressor)
    return real and "return_std" in inspect.signature(inner.predict).parameters


def parameters(model: object, deep: bool = False) -> Mapping[str, object]:
    return model.get_params(deep=deep) if hasattr(model, "get_params") else {}


def members(model: BaseEstimator) -> list[BaseEstimator] | None:
    """The models whose predictions a wrapper hands on, fitted if it can; None for no wrapper."""
    given = parameters(model)
    if not any(name in given for name in _WRAPPED):
        return None
    for name in (*(f"{name}_" for name in _WRAPPED), *_WRAPPED):
        # A stack's default final model is known only once it is fitted.
        if (value := getattr(model, name, None)) is not None or name == "final_estimator" in given:
            listed = value if isinstance(value, list | tuple) else [value]
            models = (each[1] if isinstance(each, tuple) else each for each in listed)
            return [each for each in models if hasattr(each, "predict")]
    return []


def innermost(model: BaseEstimator) -> list[BaseEstimator]:
    """The models that wrap no other, and whose predictions make up this one's."""
    inner = predictor(model)
    wrapped = members(inner)
    return [each for member in wrapped for each in innermost(member)] if wrapped else [inner]


def fit_argument(model: BaseEstimator, name: str) -> str:
    """The name under which an argument of `fit` reaches the predictor, with routing off."""
    *outer, inner = layers(model)
    for layer in filter(is_threshold, outer):
        raise ValueError(
            f"{type(layer).__name__} hands {name} on only by metadata routing. Call "
            f"sklearn.set_config(enable_metadata_routing=True), and set_fit_request({name}=True) "
            f"on the {type(inner).__name__}."
        )
    given = parameters(inner)
    if "inverse_func" in given and given.get("regressor") is not None:
        name = fit_argument(inner.regressor, name)  # A transformed target hands all arguments on.
    elif not _takes(inner, name):
        raise ValueError(
            f"{type(inner).__name__}.fit takes no {name}. Use a model that does, or pass its "
            "out-of-fold predictions to check_predictions, with any weights."
        )
    steps = [layer.steps[-1][0] for layer in outer if isinstance(layer, Pipeline)]
    return "__".join([*steps, name])


def _takes(model: BaseEstimator, name: str) -> bool:
    """Whether the model's `fit` accepts an argument of this name."""
    arguments = inspect.signature(model.fit).parameters.values()
    return any(each.name == name or each.kind is each.VAR_KEYWORD for each in arguments)
