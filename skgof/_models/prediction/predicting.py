"""Get predictions from a fitted model, read the target, and build hypotheses from the two."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.frozen import FrozenEstimator

from ..._core import Array
from ..._input.conversion import as_floats
from ..._input.frames import as_array, frame_names, select
from ..._input.types import Data
from ..._results.storage import stored
from ..hypotheses.base import Hypothesis
from ..targets import (
    Assumption,
    Shared,
    bounds_hypothesis,
    check_target,
    class_hypothesis,
    numeric_hypothesis,
)
from .inspection import inner_estimator, innermost, is_frozen, is_threshold, transformed_input

_FOR_BOUNDS = (
    " For several quantiles, set `quantile` to their levels. For the bounds of intervals, use "
    "check_predictions and set `coverage` or `quantile`."
)


def output_names(y: Data, count: int) -> list[Hashable | None]:
    """Return the names of y's `count` outputs: column names or positions, and None for just one."""
    return [None] if count == 1 else frame_names(y) or list(range(count))


def read_labels(y: Data | None) -> Array:
    """Validate class labels, and return them as a table (n_rows, n_outputs)."""
    if y is None:
        raise ValueError("A model check requires y to be passed, but the target y is None.")
    labels = as_array(y)
    if labels.ndim not in (1, 2) or not len(labels):
        raise ValueError(f"y has shape {labels.shape} (n_samples=0?); pass a label for each row.")
    if pd.isna(labels).any():
        raise ValueError("Input y contains NaN, or missing labels. Drop those rows from X and y.")
    return labels.reshape(len(labels), -1)


def can_predict(estimator: BaseEstimator) -> bool:
    """Return whether an estimator has `predict`, or is a regressor or a classifier.

    An unfitted stack hides its `predict`, so the attribute alone does not tell.
    """
    return hasattr(estimator, "predict") or (
        hasattr(estimator, "get_params") and (is_regressor(estimator) or is_classifier(estimator))
    )


def read_target(y: Data | None) -> Array:
    """Validate a numeric target, and return it as a table of floats (n_rows, n_outputs)."""
    if y is None:
        raise ValueError("A check of residuals requires y to be passed, but the target y is None.")
    target = as_floats(y, "y")
    if not len(target):
        raise ValueError("y has no rows (n_samples=0); pass some data.")
    if not np.isfinite(target).all():
        raise ValueError("Input y contains NaN or infinity. Drop those rows from X and y.")
    return target.reshape(len(target), -1)


def predict_with_spread(model: BaseEstimator, X: Data, standardize: bool) -> Array:
    """Return a regressor's predictions and standard deviations, stacked as (n_rows, n_outputs, 2).

    Without `standardize` the standard deviations are all 1.
    """
    try:
        mean, std = model.predict(X, return_std=True) if standardize else (model.predict(X), 1.0)
    except TypeError as error:
        if "return_std" not in str(error):
            raise
        raise ValueError(
            "standardize=True needs a model with predict(X, return_std=True), such as "
            f"BayesianRidge or GaussianProcessRegressor; {type(model).__name__} has none."
        ) from error
    mean = np.asarray(mean, float).reshape(len(mean), -1)
    std = np.reshape(std, (len(mean) if np.ndim(std) else 1, -1))
    if not (np.isfinite(mean).all() and (std > 0).all()):
        raise ValueError(
            "The model predicted NaN or infinity, or a standard deviation of zero. Check the "
            "model; a Gaussian process needs a noise term such as WhiteKernel."
        )
    return np.stack(np.broadcast_arrays(mean, std), -1)


def _seen_columns(model: BaseEstimator) -> list[str]:
    """Return the names of the columns that a model was fitted to; empty if it does not tell."""
    if (names := getattr(model, "feature_names_in_", None)) is not None:
        return list(names)
    # A threshold around a fitted classifier predicts without having been fitted itself.
    if isinstance(model, FrozenEstimator) or is_threshold(model):
        return _seen_columns(model.estimator)
    return []


def known_columns(model: BaseEstimator, X: Data) -> Data:
    """Arrange a frame's columns by name, in the order in which the model was fitted to them.

    Extra columns are dropped only for a frozen model. scikit-learn's own models check the other
    mismatches themselves; for other models a missing column raises a ValueError here.
    """
    given = frame_names(X) or []
    if not given:
        return X
    names = _seen_columns(model)
    # LightGBM writes underscores for spaces, and predicts by position.
    spelled = {str(name).replace(" ", "_"): name for name in given} | {str(n): n for n in given}
    wanted = [spelled[name] for name in names if name in spelled]
    if not wanted or wanted == given:  # Asked first: looking into the model takes a millisecond.
        return X
    frozen = is_frozen(model)
    checks_itself = all(type(inner).__module__.startswith("sklearn") for inner in innermost(model))
    if checks_itself and not frozen:
        return X
    if len(wanted) == len(names):
        return select(X, wanted) if frozen or len(wanted) == len(given) else X
    if checks_itself:
        return X
    absent = next(name for name in names if name not in spelled)
    raise ValueError(f"The model was fitted to a column {absent!r}, which X lacks. Add it to X.")


def _check_shapes(target: Array, predicted: Array) -> None:
    """Raise a ValueError unless the predictions have the rows and the outputs of the target."""
    if predicted.shape[:2] != target.shape:
        bounds = target.shape[1] == 1 < predicted.shape[1]
        raise ValueError(
            f"y has shape {target.shape} but the predictions have shape {predicted.shape[:2]}. "
            "Pass the rows and the outputs that the model predicts."
            + (_FOR_BOUNDS if bounds else "")
        )


class Predictor(ABC):
    """A way to get predictions from a model, and to turn them into hypotheses."""

    assumed: Assumption

    @abstractmethod
    def __call__(self, model: BaseEstimator, X: Data) -> Array:
        """Return the model's predictions as one array, with a row for each row of X."""

    def means_only(self) -> Predictor:
        """Return a predictor that does not ask the model for standard deviations.

        It is for the training rows, where a noiseless Gaussian process predicts no spread at all.
        """
        return self

    @abstractmethod
    def split(self, predicted: Array) -> list[Array]:
        """Split the array of predictions into one array for each output."""

    @abstractmethod
    def target(self, y: Data) -> Array:
        """Validate y, and return it as a table (n_rows, n_outputs)."""

    @abstractmethod
    def hypotheses(
        self, target: Array, predicted: Array, weights: Array, names: list[Hashable | None]
    ) -> list[Hypothesis]:
        """Build each output's hypothesis from the target, the predictions and the weights."""

    @abstractmethod
    def compared(self, target: Array, predicted: Array) -> tuple[Array, Array]:
        """Return the observed and the predicted values as two tables of one shape."""


@stored("value predictor")
@dataclass(frozen=True)
class ValuePredictor(Predictor):
    """The predictor of a regressor.

    Its predictions (n, n_outputs, 2) hold a value and, with `standardize`, its standard deviation.
    """

    assumed: Assumption
    standardize: bool = False

    def __call__(self, model: BaseEstimator, X: Data) -> Array:
        if self.standardize:  # A search does not pass return_std on, so the model inside is asked.
            return predict_with_spread(
                inner_estimator(model), transformed_input(model, X), self.standardize
            )
        return predict_with_spread(model, X, self.standardize)

    def means_only(self) -> ValuePredictor:
        return replace(self, standardize=False)

    def split(self, predicted: Array) -> list[Array]:
        return [predicted[..., 0]] if self.assumed.levels else list(predicted[..., 0].T)

    def target(self, y: Data) -> Array:
        return read_target(y)

    def hypotheses(
        self, target: Array, predicted: Array, weights: Array, names: list[Hashable | None]
    ) -> list[Hypothesis]:
        if self.assumed.levels:
            return [bounds_hypothesis(target, predicted[..., 0], weights, self.assumed)]
        _check_shapes(target, predicted)
        check_target(target, weights, self.assumed.distribution)
        # A predicted spread ignores the row's weight, so it is only used where weights are equal.
        with_sd = self.standardize and np.ptp(weights) == 0
        hypotheses = []
        for i, name in enumerate(names):
            y, mean, sd = map(np.ascontiguousarray, (target[:, i], *predicted[:, i].T))
            shared = Shared(y=y, predicted=mean, weights=weights, output=name)
            hypotheses.append(numeric_hypothesis(shared, self.assumed, sd if with_sd else None))
        return hypotheses

    def compared(self, target: Array, predicted: Array) -> tuple[Array, Array]:
        if self.assumed.levels and target.shape[1] == 1:
            target = np.broadcast_to(target, (len(target), len(self.assumed.levels)))
        _check_shapes(target, predicted)
        return target, predicted[..., 0]


@stored("chance predictor")
@dataclass(frozen=True, eq=False)
class ProbabilityPredictor(Predictor):
    """The predictor of a classifier.

    Its predictions (n, n_classes) hold the probabilities of all the outputs' classes side by side.
    """

    assumed: Assumption
    classes: list[Array]

    def __call__(self, model: BaseEstimator, X: Data) -> Array:
        tables = model.predict_proba(X)
        known = model.classes_
        if not isinstance(tables, list):
            single = len(self.classes) == 1
            tables = [tables] if single else [np.column_stack([1 - p, p]) for p in tables.T]
            known = [known] if single else self.classes
        blocks = []
        for table, fold_classes, classes in zip(tables, known, self.classes, strict=True):
            # A fold may lack a class, to which its model then gives no chance.
            blocks.append(np.zeros((len(table), len(classes))))
            blocks[-1][:, pd.Index(classes).get_indexer(pd.Index(fold_classes))] = table
        chances = np.hstack(blocks)
        if not np.isfinite(chances).all():
            raise ValueError("The model's probabilities contain NaN or infinity. Check the model.")
        return chances

    def split(self, predicted: Array) -> list[Array]:
        return np.split(predicted, np.cumsum([len(c) for c in self.classes])[:-1], 1)

    def target(self, y: Data) -> Array:
        return read_labels(y)

    def hypotheses(
        self, target: Array, predicted: Array, weights: Array, names: list[Hashable | None]
    ) -> list[Hypothesis]:
        parts = zip(target.T, self.split(predicted), self.classes, names, strict=True)
        return [class_hypothesis(y, p, classes, weights, name) for y, p, classes, name in parts]

    def compared(self, target: Array, predicted: Array) -> tuple[Array, Array]:
        parts = zip(target.T, self.classes, strict=True)
        indicators = [y.astype(object)[:, None] == classes.astype(object) for y, classes in parts]
        return 1.0 * np.hstack(indicators), predicted
