"""Fit a model to all the rows, and predict each row from the fold that holds it out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags, indexable

from ..._core import Array
from ..._inference.parallel import run_all
from ..._inference.progress import progress
from ..._input.conversion import is_sparse
from ..._input.features import n_rows
from ..._input.frames import take
from ..._input.types import Data
from .folds import Folds
from .inspection import is_frozen
from .offsets import with_offset
from .predicting import Predictor, known_columns
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class CrossFit:
    """A model fitted to all the rows, with its out-of-fold and its in-sample predictions."""

    #: Fitted to all the rows.
    model: BaseEstimator
    predictor: Predictor
    #: None for a frozen model, to which all the rows are new.
    folds: Folds | None
    #: The rows in a test fold, and their held-out predictions.
    tested: Array
    predicted: Array
    #: The offsets of all the rows, by the name of their argument.
    offsets: dict[str, object]
    #: The predictions of `model` for all the rows.
    refitted: Array

    @property
    def fold_ids(self) -> Array:
        """The fold of each tested row; all zeros for a frozen model."""
        return np.zeros(len(self.tested), int) if self.folds is None else self.folds.ids


def _predict_fold(
    recipe: Recipe,
    X: Data,
    y: Data,
    split: tuple[Array, Array],
    predictor: Predictor,
    frequencies: Array | None,
) -> Array:
    """Fit a copy of the model to a fold's training rows, and return its test rows' predictions."""
    train, test = split
    parts = [take(X, rows) for rows in split]
    if get_tags(recipe.estimator).input_tags.pairwise:
        parts = [(part if is_sparse(part) else np.asarray(part))[:, train] for part in parts]
    model = recipe.of_rows(train, n_rows(y), frequencies).fit(parts[0], take(y, train))
    offsets = {name: take(value, test) for name, value in recipe.offsets.items()}
    return predictor(with_offset(model, offsets), parts[1])


def cross_fit(
    recipe: Recipe,
    X: Data,
    y: Data,
    make_folds: Callable[[], Folds],
    predictor_of: Callable[[BaseEstimator], Predictor],
    n_jobs: int | None,
) -> CrossFit:
    """Fit a model to all the rows and to each fold, and collect the held-out predictions.

    A frozen model only predicts, without folds. `predictor_of` gets the fitted model, as only that
    knows its classes.
    """
    model = recipe.estimator
    offsets = recipe.offsets
    if not isinstance(model, FrozenEstimator):
        with progress("fitting"):
            model = recipe.fit(known_columns(model, X) if is_frozen(model) else X, y)
    predictor = predictor_of(model)
    offset_model = with_offset(model, offsets)
    if is_frozen(model):
        predicted = predictor(offset_model, known_columns(model, X))
        return CrossFit(model, predictor, None, np.arange(n_rows(y)), predicted, offsets, predicted)

    folds = make_folds()
    rows, target = indexable(X, y)
    predictions = []
    frequencies: Sequence[Array | None] = folds.frequencies or [None] * len(folds.splits)
    calls = (
        partial(_predict_fold, recipe, rows, target, split, predictor, copies)
        for split, copies in zip(folds.splits, frequencies, strict=True)
    )
    with progress("folds", len(folds.splits), " fits") as advance:
        for part in run_all(calls, n_jobs):
            predictions.append(part)
            advance(1)
    predicted = np.concatenate(predictions)[folds.first]
    refitted = predictor.means_only()(offset_model, X)
    return CrossFit(model, predictor, folds, folds.rows, predicted, offsets, refitted)
