"""Predictions for rows that a model has not seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import check_cv
from sklearn.utils import get_tags, indexable

from ..._core import Array
from ..._inference.parallel import run_all
from ..._inference.progress import progress
from ..._input.conversion import is_sparse
from ..._input.features import n_rows
from ..._input.types import Data, Splits
from ..pieces import Pieces
from .inspection import weight_argument
from .offsets import offset_of, with_offset

#: ``predict(model, X)`` gives an array with one entry along its first axis for each row.
Predict = Callable[[BaseEstimator, Data], Array]


@dataclass(frozen=True, eq=False)
class Folds:
    """A row that several folds test counts once, in the first; one that none tests is left out."""

    splits: list[tuple[Array, Array]]
    #: The tested rows in increasing order, and the place of each among all the folds' test rows.
    rows: Array
    first: Array
    #: With frequency weights, how many copies of its training rows each fold has.
    frequencies: list[Array] | None = None

    @classmethod
    def of_pieces(cls, pieces: Pieces, k: int) -> Folds:
        """Folds that split each row's copies. Their `rows` have an entry for each piece."""
        assert pieces.slots is not None
        splits, frequencies, first, start = [], [], np.empty(len(pieces.rows), np.intp), 0
        for fold in range(k):
            own = pieces.slots % k == fold
            test, place = np.unique(pieces.rows[own], return_inverse=True)
            others = np.bincount(pieces.rows[~own], pieces.counts[~own])
            splits.append((np.flatnonzero(others), test))
            frequencies.append(others[others > 0])
            first[own], start = start + place, start + len(test)
        return cls(splits, pieces.rows, first, frequencies)

    @classmethod
    def of(cls, cv: Splits, X: Data, y: Data, groups: Data | None) -> Folds:
        every = np.arange(n_rows(y))
        splits = [(every[a], every[b]) for a, b in check_cv(cv).split(*indexable(X, y, groups))]
        return cls(splits, *np.unique(np.concatenate([b for _, b in splits]), return_index=True))

    @property
    def ids(self) -> Array:
        """The fold of each tested row."""
        return np.repeat(np.arange(len(self.splits)), [len(b) for _, b in self.splits])[self.first]

    @property
    def run_forward(self) -> bool:
        """Whether every fold is predicted from earlier rows, as in a time series."""
        return all(train.max() < test.min() for train, test in self.splits)

    def inflation(self, n: int) -> float:
        """How much the models' own errors widen the variance of a sum of residuals.

        A row's noise enters its own residual, and with the other sign those that it helps to
        predict. In k folds the two cancel, but not in a time series or a single split.
        """
        if self.frequencies is not None:
            return 1.0
        weight = np.zeros(n)
        weight[self.rows] = 1
        tested = np.bincount(self.ids, None, len(self.splits))
        for (train, _), size in zip(self.splits, tested, strict=True):
            weight[train] -= size / len(train)
        return max(float(weight @ weight) / len(self.rows), 1.0)


def folds_differ(values: Array, fold_ids: Array) -> bool:
    """Whether the folds hold clearly different values, by Kruskal and Wallis's test."""
    ids, n = np.unique(fold_ids, return_inverse=True)[1], len(values)
    ranks = stats.rankdata(values) - (n + 1) / 2
    between = (np.bincount(ids, ranks) ** 2 / np.bincount(ids)).sum()
    return bool(
        ids.max()
        and ranks.any()
        and stats.chi2.sf((n - 1) * between / (ranks @ ranks), ids.max()) < 1e-5
    )


def take(data: Any, rows: Array) -> Any:
    """Some rows of whatever the estimator takes."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if hasattr(data, "column_names"):
        return data.take(rows)
    return data[rows] if hasattr(data, "shape") else [data[row] for row in rows]


def _fold(
    estimator: BaseEstimator,
    X: Data,
    y: Data,
    split: tuple[Array, Array],
    predict: Predict,
    params: Mapping[str, object],
    of_training: Mapping[str, object],
) -> Array:
    train, n = split[0], n_rows(y)
    parts = [take(X, rows) for rows in split]
    if get_tags(estimator).input_tags.pairwise:
        parts = [(part if is_sparse(part) else np.asarray(part))[:, train] for part in parts]
    own = {
        name: take(value, train) if _is_per_row(value, n) else value
        for name, value in params.items()
    }
    model = clone(estimator).fit(parts[0], take(y, train), **own | dict(of_training))
    offsets = {name: take(value, split[1]) for name, value in offset_of(params).items()}
    return predict(with_offset(model, offsets), parts[1])


def _is_per_row(value: object, n: int) -> bool:
    sized = isinstance(value, list | pd.Series) or bool(getattr(value, "shape", ()))
    return sized and n_rows(value) == n


def predict_out_of_fold(
    estimator: BaseEstimator,
    X: Data,
    y: Data,
    folds: Folds,
    predict: Predict,
    n_jobs: int | None,
    params: Mapping[str, object],
) -> Array:
    """The predictions for `folds.rows`; `params` go to the estimator's `fit`."""
    X, y = indexable(X, y)
    weights: list[dict[str, Array]] = [{}] * len(folds.splits)
    if folds.frequencies is not None:
        weights = [{weight_argument(estimator): own} for own in folds.frequencies]
    calls = (
        partial(_fold, estimator, X, y, split, predict, params, own)
        for split, own in zip(folds.splits, weights, strict=True)
    )
    predictions = []
    with progress("folds", len(folds.splits), " fits") as advance:
        for predicted in run_all(calls, n_jobs):
            predictions.append(predicted)
            advance(1)
    return np.concatenate(predictions)[folds.first]
