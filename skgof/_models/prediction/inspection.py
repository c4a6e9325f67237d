"""Look inside a model: the pipelines and wrappers around its predictor, and what it offers."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from copy import copy

from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ..._input.types import Data

# scikit-learn's names for what a wrapper wraps. The model that predicts last comes first.
_WRAPPED = ("final_estimator", "regressor", "estimators", "estimator", "base_estimator")


def is_threshold(model: BaseEstimator) -> bool:
    """Return whether a model is a wrapper that only moves a classifier's decision threshold."""
    return {"estimator", "response_method"} <= parameters(model).keys()


def threshold_wrapper(model: BaseEstimator) -> BaseEstimator | None:
    """Return the outermost layer of a model that moves its decision threshold; None if none."""
    return next(filter(is_threshold, layers(model)), None)


def with_classifier(wrapper: BaseEstimator, classifier: BaseEstimator) -> BaseEstimator:
    """Return a copy of a threshold wrapper that decides from another classifier's scores.

    Only the wrapper knows its threshold and its positive class, so it has to make the decisions.
    """
    decider = copy(wrapper)
    decider.estimator_ = classifier
    return decider


def is_search(model: BaseEstimator) -> bool:
    """Return whether a model is a hyperparameter search, such as `GridSearchCV`."""
    return (
        not isinstance(model, FrozenEstimator)
        and hasattr(model, "refit")
        and hasattr(model, "cv")
        and hasattr(model, "estimator")
        and not is_threshold(model)
    )


def layers(model: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the model, and then each model that it wraps, down to the one that predicts.

    Only wrappers that hand on the predicted values or probabilities unchanged are opened: frozen
    estimators, pipelines, searches and decision thresholds.
    """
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


def inner_estimator(model: BaseEstimator) -> BaseEstimator:
    """Return the estimator inside any frozen estimators, pipelines, searches and thresholds."""
    return list(layers(model))[-1]


def is_frozen(model: BaseEstimator) -> bool:
    """Return whether the model's predictor is frozen, so that fitting leaves it as it is."""
    return any(isinstance(layer, FrozenEstimator) for layer in layers(model))


def frozen_parts(model: BaseEstimator) -> list[str]:
    """Return the names of the model's frozen steps and members, which the folds do not refit."""
    parts = parameters(model, deep=True).items()
    return [path.split("__")[-1] for path, part in parts if isinstance(part, FrozenEstimator)]


def is_fitted(model: BaseEstimator) -> bool:
    """Return whether the model has learnt something that a clone would lose; False if frozen."""
    if is_frozen(model):
        return False
    try:
        check_is_fitted(model)
    except (NotFittedError, TypeError):
        return False
    return bool(get_tags(model).requires_fit)


def transformed_input(model: BaseEstimator, X: Data, until: BaseEstimator | None = None) -> Data:
    """Send X through the model's pipeline steps, up to the predictor or to the layer `until`."""
    for layer in layers(model):
        if layer is until:
            break
        if isinstance(layer, Pipeline) and len(layer) > 1:
            X = layer[:-1].transform(X)
    return X


def offers_std(model: BaseEstimator) -> bool:
    """Return whether the model predicts standard deviations by `predict(X, return_std=True)`."""
    inner = inner_estimator(model)
    # The dummy has the argument, and answers it with zeros.
    real = hasattr(inner, "predict") and not isinstance(inner, DummyRegressor)
    return real and "return_std" in inspect.signature(inner.predict).parameters


def parameters(model: object, deep: bool = False) -> Mapping[str, object]:
    """Return a model's `get_params`, or an empty mapping for an object without that method."""
    return model.get_params(deep=deep) if hasattr(model, "get_params") else {}


def members(model: BaseEstimator) -> list[BaseEstimator] | None:
    """Return the models that an ensemble or other wrapper predicts with; None for no wrapper.

    The fitted members are preferred. For a stack, only the final estimator is returned.
    """
    given = parameters(model)
    if not any(name in given for name in _WRAPPED):
        return None
    for name in (*(f"{name}_" for name in _WRAPPED), *_WRAPPED):
        # A stack's default final model is known only once it is fitted.
        is_stack = name == "final_estimator" and name in given
        value = getattr(model, name, None)
        if value is not None or is_stack:
            listed = value if isinstance(value, list | tuple) else [value]
            models = (each[1] if isinstance(each, tuple) else each for each in listed)
            return [each for each in models if hasattr(each, "predict")]
    return []


def innermost(model: BaseEstimator) -> list[BaseEstimator]:
    """Return the base estimators whose predictions make up the model's, inside all its wrappers."""
    inner = inner_estimator(model)
    wrapped = members(inner)
    return [each for member in wrapped for each in innermost(member)] if wrapped else [inner]


def fit_argument(model: BaseEstimator, name: str) -> str:
    """Return the name, such as "step__name", under which a `fit` argument reaches the predictor.

    This is for use without metadata routing. Raises a ValueError if the argument cannot get there.
    """
    *outer, inner = layers(model)
    threshold = next(filter(is_threshold, outer), None)
    if threshold is not None:
        raise ValueError(
            f"{type(threshold).__name__} hands {name} on only by metadata routing. Call "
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
    """Return whether the model's `fit` accepts an argument of this name."""
    arguments = inspect.signature(model.fit).parameters.values()
    return any(each.name == name or each.kind is each.VAR_KEYWORD for each in arguments)
