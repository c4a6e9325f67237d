"""Find the parameters by which a model weights its classes, or is made stiffer or more flexible."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from sklearn.base import BaseEstimator

from ..._core import Array
from .inspection import inner_estimator, is_threshold, layers, parameters

# Each parameter, and the factors that make a model stiffer and more flexible; None where no such
# step has proved to help. The first that a model has is taken. benchmarks/advice.py follows them.
_OF_BOOSTERS = {"learning_rate": (0.5, 2.0)}
_OF_OTHERS = {
    "n_neighbors": (3, None),
    "min_samples_leaf": (5, None),
    "C": (0.1, 10.0),
    "alpha": (10.0, 0.1),
}
# A model with a learning rate and one of these parameters counts as a booster.
_TREE_SIZES = ("max_depth", "max_leaf_nodes", "num_leaves")


@dataclass(frozen=True)
class Change:
    """A new value for one of a model's parameters."""

    name: str
    #: The name as the whole model's `set_params` takes it, where it has one.
    path: str
    old: object
    new: object

    @property
    def is_penalty(self) -> bool:
        """Whether the parameter sets the strength of a penalty, as linear models have."""
        return self.name in ("C", "alpha")


def _predictors(model: BaseEstimator) -> list[BaseEstimator]:
    """Return the model's predictor and, while each wraps exactly one model, those inside it."""
    inner = inner_estimator(model)
    wrapped = [value for value in parameters(inner).values() if hasattr(value, "predict")]
    single = len(wrapped) == 1 and "estimators" not in parameters(inner)
    return [inner, *(_predictors(wrapped[0]) if single else [])]


def _path(model: BaseEstimator, owner: object) -> list[str] | None:
    """Return the parameter names that lead from the model to its part `owner`; None if none do."""
    for path, part in {"": model, **parameters(model, deep=True)}.items():
        names = [path] if path else []
        if part is owner:
            return names
        # A threshold predicts with a fitted copy of its parameter.
        if isinstance(part, BaseEstimator) and is_threshold(part) and hasattr(part, "estimator_"):
            rest = _path(part.estimator_, owner)
            if rest is not None:
                return [*names, "estimator", *rest]
    return None


def _change(model: BaseEstimator, owner: object, name: str, old: object, new: object) -> Change:
    """Describe a new value for a parameter of `owner`, with its path in the whole model."""
    return Change(name, "__".join([*(_path(model, owner) or []), name]), old, new)


def is_gaussian_process(model: BaseEstimator) -> bool:
    """Return whether the model's predictor is a Gaussian process."""
    return hasattr(inner_estimator(model), "log_marginal_likelihood")


def flexibility(model: BaseEstimator, stiffer: bool) -> Change | None:
    """Suggest a change of one parameter that makes the model stiffer, or else more flexible.

    The result is None if the model has no parameter that is known to help.
    """
    if is_gaussian_process(model):
        return None
    for inner in _predictors(model):
        given = parameters(inner)
        steps: Mapping[str, tuple[float, float | None]] = _OF_OTHERS
        if "learning_rate" in given and any(name in given for name in _TREE_SIZES):
            steps = _OF_BOOSTERS
        for name, (to_stiffen, to_loosen) in steps.items():
            old = given.get(name)
            factor = to_stiffen if stiffer else to_loosen
            if isinstance(old, Real) and 0 < float(old) < np.inf and factor is not None:
                new = float(f"{float(old) * factor:.6g}")
                whole = isinstance(factor, int) and float(old) % 1 == 0
                return _change(model, inner, name, old, int(new) if whole else new)
    return None


def class_weights(
    model: BaseEstimator, classes: Array, shares: Array
) -> Iterator[tuple[Change, int]]:
    """Yield each change that undoes class weights or resampling, and the class that was favoured.

    The class is given by its position in `classes`.
    """
    rarest = int(np.argmin(shares))
    for inner in _predictors(model):
        given = parameters(inner)
        if (weights := given.get("class_weight")) is not None:
            favoured = rarest
            if isinstance(weights, dict):
                favoured = int(np.argmax([weights.get(label, 1) for label in classes.tolist()]))
            yield _change(model, inner, "class_weight", weights, None), favoured
        scale = given.get("scale_pos_weight")
        if isinstance(scale, Real) and scale != 1:
            yield _change(model, inner, "scale_pos_weight", scale, 1), int(float(scale) > 1)
        if given.get("is_unbalance"):
            yield _change(model, inner, "is_unbalance", True, False), rarest
    for layer in layers(model):
        if "steps" not in parameters(layer):
            continue
        for name, step in getattr(layer, "steps", ()):
            if hasattr(step, "fit_resample"):
                yield _change(model, layer, name, step, "passthrough"), rarest
