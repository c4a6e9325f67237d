"""The folds of a cross-validation, and what they do to a sum of residuals.

The folds of a model check.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    TimeSeriesSplit,
    check_cv,
)
from sklearn.utils import indexable

from ..._core import Array
from ..._core.warning_control import quiet
from ..._input import params
from ..._input.features import n_rows
from ..._input.frames import as_array
from ..._input.types import Data, Splits
from ..frequency_weights import Pieces
from ..timeline import Timeline

# Folds differ "clearly" at this level, which keeps shuffled ones from ever being flagged.
_LEVEL = 1e-5

# scikit-learn requires every classifier to accept samples this small, whatever their classes.
_TINY = 30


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
            in_fold = pieces.slots % k == fold
            test, place = np.unique(pieces.rows[in_fold], return_inverse=True)
            others = np.bincount(pieces.rows[~in_fold], pieces.frequencies[~in_fold])
            splits.append((np.flatnonzero(others), test))
            frequencies.append(others[others > 0])
            first[in_fold], start = start + place, start + len(test)
        return cls(splits, pieces.rows, first, frequencies)

    @classmethod
    def of(cls, cv: Splits, X: Data, y: Data, groups: Data | None) -> Folds:
        every, labels = np.arange(n_rows(y)), None if groups is None else as_array(groups)
        splits = [(every[a], every[b]) for a, b in check_cv(cv).split(*indexable(X, y, labels))]
        return cls(splits, *np.unique(np.concatenate([b for _, b in splits]), return_index=True))

    @property
    def ids(self) -> Array:
        """The fold of each tested row."""
        return np.repeat(np.arange(len(self.splits)), [len(b) for _, b in self.splits])[self.first]

    @classmethod
    def forward(cls, timeline: Timeline, k: int) -> Folds:
        """Predict k blocks of time, each from the steps that were known a horizon before it."""
        steps, n_steps = timeline.steps, int(timeline.steps.max()) + 1
        size = n_steps // (k + 1)
        if not size or n_steps - k * size < timeline.horizon + 1:
            raise ValueError(
                f"{n_steps} steps in time are too few for cv={k} folds at horizon="
                f"{timeline.horizon}. Use fewer folds, or a longer series."
            )
        splitter = TimeSeriesSplit(k, gap=timeline.horizon - 1)
        splits = [
            (np.flatnonzero(steps <= train[-1]), np.flatnonzero(np.isin(steps, test)))
            for train, test in splitter.split(np.arange(n_steps))
        ]
        return cls(splits, *np.unique(np.concatenate([b for _, b in splits]), return_index=True))

    @property
    def run_forward(self) -> bool:
        """Whether every fold is predicted from earlier rows, as in a time series."""
        return all(train.max() < test.min() for train, test in self.splits)

    def lead(self, steps: Array) -> int:
        """Give the fewest steps in time from a fold's last training row to its first test row."""
        return int(min(steps[test].min() - steps[train].max() for train, test in self.splits))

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
        and stats.chi2.sf((n - 1) * between / (ranks @ ranks), ids.max()) < _LEVEL
    )


def random_folds(cv: Splits | None) -> int | None:
    """The number of folds, if the rows fall into them at random."""
    if cv is None or params.is_integer(cv):
        return params.integer("cv", 5 if cv is None else cv, 2, 10**9)
    return cv.n_splits if type(cv) in (KFold, StratifiedKFold) else None  # type: ignore[union-attr]


def split_copies(pieces: Pieces, k: int, labels: Array | None) -> Folds:
    if pieces.frequencies.sum() < k:
        raise ValueError(f"The weights add up to fewer rows than cv={k} folds. Use fewer folds.")
    folds = Folds.of_pieces(pieces, k)
    if labels is not None:
        _check_trained(labels, folds, np.unique(pieces.rows))
    return folds


def make_folds(
    cv: Splits | None,
    X: Data,
    y: Data,
    labels: Array | None,
    groups: Data | None,
    seed: int,
    timeline: Timeline | None = None,
) -> Folds:
    """A number gives shuffled folds, which keep groups whole and the classes of `labels` even.

    On a timeline they run forward instead.
    """
    if not (cv is None or params.is_integer(cv)):
        folds = Folds.of(cv, X, y, groups)
    elif timeline is not None:
        folds = Folds.forward(timeline, params.integer("cv", 5 if cv is None else cv, 2, 10**9))
    else:
        k = params.integer("cv", 5 if cv is None else cv, 2, 10**9)
        if groups is not None and (count := len(pd.unique(as_array(groups)))) < k:
            raise ValueError(
                f"There are {count} groups for cv={k} folds. Use fewer folds or finer groups."
            )
        stratified = labels is not None and labels.shape[1] == 1
        if labels is not None and stratified:
            k = _check_rarest(labels[:, 0], k)
        if groups is None:
            kind = StratifiedKFold if stratified else KFold
        else:
            kind = StratifiedGroupKFold if stratified else GroupKFold
        codes = pd.factorize(labels[:, 0])[0] if labels is not None and stratified else y
        with quiet(UserWarning):  # Of a rare class in a tiny sample.
            folds = Folds.of(kind(k, shuffle=True, random_state=seed % 2**32), X, codes, groups)
    if labels is not None and n_rows(y) > _TINY:
        _check_trained(labels, folds, slice(None))
    return folds


def _check_rarest(labels: Array, k: int) -> int:
    counts = pd.Series(labels).value_counts()
    if len(labels) <= _TINY:
        return max(min(k, int(counts.iloc[0])), 2)
    if counts.iloc[-1] < k:
        fewer = f", or pass cv={counts.iloc[-1]}" if counts.iloc[-1] > 1 else ""
        raise ValueError(
            f"The class {counts.index.tolist()[-1]!r} has {counts.iloc[-1]} row(s), too few for "
            f"cv={k} folds. Merge it with another class or drop its rows{fewer}."
        )
    return k


def _check_trained(labels: Array, folds: Folds, rows: Array | slice) -> None:
    for column in labels.T:
        codes, classes = pd.factorize(column)
        for train, _ in folds.splits:
            for i in np.setdiff1d(codes[rows], codes[train]):
                raise ValueError(
                    f"The class {classes.tolist()[i]!r} is missing from the training rows of a "
                    "fold: it is too rare for these folds. Merge it with another class or drop its "
                    "rows, or use folds that are shuffled and stratified."
                )
