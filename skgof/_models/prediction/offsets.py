"""Predict with the offsets that a model was fitted with.

An offset is LightGBM's `init_score` or XGBoost's `base_margin`.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..._core import Array
from ..._input.conversion import as_floats
from ..._input.features import n_rows
from ..._input.predictions import check_aligned
from ..._input.types import Data
from .inspection import (
    inner_estimator,
    parameters,
    threshold_wrapper,
    transformed_input,
    with_classifier,
)

OFFSET_NAMES = ("init_score", "base_margin")


def _offset_requests(model: BaseEstimator) -> Iterator[tuple[str, bool | str | None]]:
    """Yield the offsets' names, each with its metadata request, for every part that takes one.

    A request is True, False, None or an alias, as in `set_fit_request`.
    """
    inner = inner_estimator(model)
    for part in (inner, *parameters(inner, deep=True).values()):
        if not (isinstance(part, BaseEstimator) and hasattr(part, "fit")):
            continue
        if not any(has_fit_parameter(part, name) for name in OFFSET_NAMES):
            continue
        routing = get_routing_for_object(part)
        if isinstance(routing, MetadataRequest):
            for name in OFFSET_NAMES:
                yield name, routing.fit.requests.get(name)


def requested_offsets(model: BaseEstimator) -> dict[str, str]:
    """Map each name or alias under which the model requests an offset to the offset's own name."""
    requests = _offset_requests(model)
    return {name if alias is True else alias: name for name, alias in requests if alias}


def without_declined(model: BaseEstimator, offsets: Mapping[str, object]) -> dict[str, object]:
    """Drop the offsets that the model declines for its `fit` under metadata routing.

    Routing may still have brought them to a scorer.
    """
    if not get_config()["enable_metadata_routing"]:
        return dict(offsets)
    declined = {name for name, alias in _offset_requests(model) if alias is False}
    return {name: value for name, value in offsets.items() if name not in declined}


def offset_name(model: BaseEstimator, argument: str) -> str | None:
    """Return the name of the offset that a `fit` argument stands for; None if it is no offset.

    The argument may be that name, the name after a Pipeline's step, or a routing alias.
    """
    name = argument.split("__")[-1]
    return name if name in OFFSET_NAMES else requested_offsets(model).get(argument)


def offset_of(model: BaseEstimator, params: Mapping[str, object]) -> dict[str, object]:
    """Select the arguments among `params` that are offsets of the model, and are not None."""
    return {k: v for k, v in params.items() if v is not None and offset_name(model, k)}


def check_offset_rows(offsets: Mapping[str, object], X: Data, y: Data | None = None) -> None:
    """Refuse offsets whose index is that of X or y in another order."""
    check_aligned({"X": X, **offsets})
    check_aligned({"y": y, **offsets})


@dataclass(frozen=True, eq=False)
class _WithOffset:
    """A stand-in for a fitted model, which adds an offset to its predictions of certain rows."""

    model: BaseEstimator
    name: str
    offset: Array

    @property
    def classes_(self) -> Array:
        """The classes of the wrapped model."""
        return self.model.classes_

    def fit(self, X: Data, y: Data) -> _WithOffset:
        """Do nothing. A threshold wrapper only asks for predictions if this method exists."""
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.model)

    def _predict(self, method: str, X: Data, params: Mapping[str, object]) -> Array:
        """Call a prediction method of the inner model, with the offset included.

        If the method takes no offset, the offset is added to the raw scores, and the inverse link
        is applied to the sum.
        """
        inner = inner_estimator(self.model)
        X = transformed_input(self.model, X)
        if len(self.offset) != n_rows(X) and self.offset.ndim == 1 and not is_classifier(inner):
            raise ValueError(
                f"{self.name} has {len(self.offset)} values and X has {n_rows(X)} rows. Pass the "
                "offsets of these rows."
            )
        predict = getattr(inner, method)
        offered = inspect.signature(predict).parameters
        # The checks and the corrected models take an offset under any of its names.
        if self.name in offered or type(inner).__module__.startswith("skgof."):
            return np.asarray(predict(X, **params, **{self.name: self.offset}))
        if "raw_score" not in offered:
            remedy = "For an exposure, divide y by it and pass it as sample_weight."
            if is_classifier(inner):
                remedy = "Drop it and make it a column of X, or check the booster by itself."
            raise ValueError(f"{type(inner).__name__} cannot predict with {self.name}. {remedy}")
        raw, plain = (np.asarray(predict(X, **params, raw_score=flag)) for flag in (True, False))
        moved = raw + self.offset.reshape(raw.shape, order="F")
        # The model does not name its link, but its two kinds of prediction show it.
        with np.errstate(over="ignore"):
            for inverse in (np.positive, np.exp, special.expit, _two_classes, _softmax):
                guess = inverse(raw)
                if guess.shape == plain.shape and np.allclose(guess, plain, rtol=1e-6, atol=0):
                    return inverse(moved)
        raise ValueError(
            f"The link of this {type(inner).__name__} is not known, so {self.name} cannot be "
            "applied. Pass its predictions, with the offset, to check_predictions."
        )

    def predict(self, X: Data, **params: object) -> Array:
        """Predict values or classes with the offset, at the model's own decision threshold."""
        if not is_classifier(self.model):
            return self._predict("predict", X, params)
        wrapper = threshold_wrapper(self.model)
        if wrapper is not None:
            return np.asarray(with_classifier(wrapper, self).predict(X))
        return self.classes_[self._predict("predict_proba", X, params).argmax(1)]

    def predict_proba(self, X: Data) -> Array:
        """Predict the classes' probabilities with the offset."""
        return self._predict("predict_proba", X, {})


def _two_classes(raw: Array) -> Array:
    """Convert the log odds of the second class to the probabilities (n, 2) of both classes."""
    return special.expit(np.stack([-raw, raw], -1))


def _softmax(raw: Array) -> Array:
    """Convert raw scores (n, n_classes) to probabilities."""
    return special.softmax(raw, -1)


def with_offset(model: BaseEstimator, offsets: Mapping[str, object]) -> BaseEstimator:
    """Return a stand-in for the model that predicts with the offset; the model if there is none.

    Raises a ValueError if an argument in `offsets` is not an offset of the model.
    """
    moved = model
    for argument, offset in offsets.items():
        if offset is None:
            continue
        if (name := offset_name(model, argument)) is None:
            raise ValueError(
                f"{argument!r} is no offset; predictions take only {' or '.join(OFFSET_NAMES)}."
            )
        if moved is model:
            moved = _WithOffset(model, name, as_floats(offset, argument))
    return moved
