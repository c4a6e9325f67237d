"""Find the probability at which a fitted classifier changes from its first class to its second."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import interpolate, optimize, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.multioutput import MultiOutputClassifier
from sklearn.utils import indexable

from ..._core import Array
from ..._core.warning_control import quiet
from ..._input.features import n_rows
from ..._input.frames import take
from ..._input.types import Data
from .cross_fitting import CrossFit
from .inspection import (
    inner_estimator,
    parameters,
    threshold_wrapper,
    transformed_input,
    with_classifier,
)
from .offsets import with_offset
from .predicting import ProbabilityPredictor, known_columns

# The decisions of this many rows place a threshold that the model does not state.
_INSPECTED = 2000
# Beyond these log odds a probability has lost the digits that tell its margin.
_SATURATED = 12.0


class _GivenScores(ClassifierMixin, BaseEstimator):
    """A stand-in for the classifier in a threshold wrapper, whose X is P(second class)."""

    def __init__(self, classes: Array, margin: Callable[[Array], Array]) -> None:
        self.classes_ = classes
        self.margin = margin

    def fit(self, X: Array, y: Array) -> _GivenScores:
        return self

    def predict_proba(self, X: Array) -> Array:
        return np.column_stack([1 - X, X])

    def decision_function(self, X: Array) -> Array:
        """Return the decision scores that the real classifier has at the probabilities X."""
        return self.margin(special.logit(X))


def _margin_of_log_odds(classifier: BaseEstimator, X: Data) -> Callable[[Array], Array]:
    """Return a function from a classifier's log odds to its decision scores, interpolated on X."""
    log_odds = special.logit(classifier.predict_proba(X)[:, 1].astype(float))
    usable = np.abs(log_odds) < _SATURATED
    knots, rows = np.unique(log_odds[usable].round(6), return_index=True)
    if len(knots) < 2:
        return np.positive
    margins = classifier.decision_function(X)[usable][rows]
    spline: Callable[[Array], Array] = interpolate.make_interp_spline(knots, margins, k=1)
    return spline


def _stated_threshold(model: BaseEstimator, X: Data) -> float | None:
    """Find the probability at which a threshold wrapper's decision changes; None without one.

    The result is -inf if the wrapper always predicts the second class, and inf if it never does.
    """
    wrapper = threshold_wrapper(model)
    if wrapper is None:
        return None
    classifier = getattr(wrapper, "estimator_", wrapper.estimator)
    margin: Callable[[Array], Array] = np.positive
    if parameters(wrapper)["response_method"] == "decision_function":
        margin = _margin_of_log_odds(classifier, transformed_input(model, X, until=wrapper))
    decider = with_classifier(wrapper, _GivenScores(classifier.classes_, margin))

    def side(probability: float) -> int:
        return 1 if decider.predict(np.array([probability]))[0] == classifier.classes_[1] else -1

    lowest = np.finfo(float).tiny
    highest = 1 - np.finfo(float).eps
    if side(lowest) == side(highest):
        return -np.inf if side(lowest) == 1 else np.inf
    return float(optimize.bisect(side, lowest, highest, xtol=1e-15))


def _observed_threshold(probabilities: Array, is_second: Array) -> float:
    """Return the probability cut-off that best reproduces the decisions; 0.5 if none is better."""
    distinct = np.unique(probabilities)
    cuts = np.concatenate([[0.5], (distinct[:-1] + distinct[1:]) / 2, [0.0, 1.0]])
    wrong = (probabilities > cuts[:, None]) != is_second
    return float(cuts[wrong.sum(1).argmin()])


def decision_thresholds(fit: CrossFit, X: Data) -> list[float | None]:
    """Return, for each output, the probability above which its second class is predicted.

    It is None for an output with more than two classes, and the list is empty for a regressor.
    """
    if not isinstance(fit.predictor, ProbabilityPredictor):
        return []
    model = fit.model
    classes = fit.predictor.classes
    thresholds: list[float | None] = [None] * len(classes)
    binary = [i for i, labels in enumerate(classes) if len(labels) == 2]
    if not binary:
        return thresholds
    rows = np.linspace(0, n_rows(X) - 1, min(n_rows(X), _INSPECTED)).astype(int)
    some = known_columns(model, take(indexable(X)[0], rows))
    offsets = {name: take(offset, rows) for name, offset in fit.offsets.items()}
    with quiet(Warning):
        decisions = np.asarray(with_offset(model, offsets).predict(some)).reshape(len(rows), -1)
        parts = [model]
        if len(classes) > 1:
            # Other wrappers reorder their members, or do not ask them to decide.
            inner = inner_estimator(model)
            parts = inner.estimators_ if isinstance(inner, MultiOutputClassifier) else []
            some = transformed_input(model, some)
        probabilities = fit.predictor.split(fit.refitted[rows])
        for i in binary:
            if len(parts) == len(classes):
                thresholds[i] = _stated_threshold(parts[i], some)
            if thresholds[i] is None:
                is_second = decisions[:, i] == classes[i][1]
                thresholds[i] = _observed_threshold(probabilities[i][:, 1], is_second)
    return thresholds
