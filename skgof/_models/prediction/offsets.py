"""Offsets: LightGBM's `init_score` and XGBoost's `base_margin`, which predictions need too."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, is_classifier

from ..._core import Array
from ..._input.conversion import as_floats
from ..._input.features import n_rows
from ..._input.types import Data
from .inspection import handed_on, predictor

_NAMES = ("init_score", "base_margin")


def offset_of(params: Mapping[str, object]) -> dict[str, object]:
    """The arguments that are offsets, also with a Pipeline's step before their name."""
    return {k: v for k, v in params.items() if k.split("__")[-1] in _NAMES and v is not None}


@dataclass(frozen=True, eq=False)
class _WithOffset:
    """A model that predicts certain rows with their offset."""

    model: BaseEstimator
    name: str
    offset: Array

    @property
    def classes_(self) -> Array:
        return self.model.classes_

    def _predict(self, method: str, X: Data, params: Mapping[str, object]) -> Array:
        inner, X = predictor(self.model), handed_on(self.model, X)
        if len(self.offset) != n_rows(X) and self.offset.ndim == 1 and not is_classifier(inner):
            raise ValueError(
                f"{self.name} has {len(self.offset)} values and X has {n_rows(X)} rows. Pass the "
                "offsets of these rows."
            )
        predict = getattr(inner, method)
        offered = inspect.signature(predict).parameters
        if self.name in offered:
            return np.asarray(predict(X, **params, **{self.name: self.offset}))
        if "raw_score" not in offered:
            raise ValueError(
                f"{type(inner).__name__} cannot predict with {self.name}. For an exposure, divide "
                "y by it and pass it as sample_weight."
            )
        raw, plain = (np.asarray(predict(X, **params, raw_score=flag)) for flag in (True, False))
        moved = raw + self.offset.reshape(raw.shape, order="F")
        # The model does not name its link, but its two kinds of prediction show it.
        with np.errstate(over="ignore"):
            for inverse in (np.positive, np.exp, special.expit, _two_classes, _softmax):
                if (guess := inverse(raw)).shape == plain.shape and np.allclose(
                    guess, plain, 1e-6, 0
                ):
                    return inverse(moved)
        raise ValueError(
            f"The link of this {type(inner).__name__} is not known, so {self.name} cannot be "
            "applied. Pass its predictions, with the offset, to check_predictions."
        )

    def predict(self, X: Data, **params: object) -> Array:
        if not is_classifier(self.model):
            return self._predict("predict", X, params)
        return self.classes_[self._predict("predict_proba", X, params).argmax(1)]

    def predict_proba(self, X: Data) -> Array:
        return self._predict("predict_proba", X, {})


def _two_classes(raw: Array) -> Array:
    return special.expit(np.stack([-raw, raw], -1))


def _softmax(raw: Array) -> Array:
    return special.softmax(raw, -1)


def with_offset(model: BaseEstimator, offsets: Mapping[str, object]) -> BaseEstimator:
    """The model, or a stand-in whose predictions include the offset among these arguments."""
    for name in offsets.keys() - offset_of(offsets).keys():
        if offsets[name] is not None:
            raise ValueError(f"{name!r} is no offset; predictions take only {' or '.join(_NAMES)}.")
    for name, offset in offset_of(offsets).items():
        return _WithOffset(model, name.split("__")[-1], as_floats(offset, name))
    return model
