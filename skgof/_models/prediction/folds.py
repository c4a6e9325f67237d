"""Make the folds in which a model is cross-validated, and measure how they affect a check."""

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
    """The splits of a cross-validation, and the rows that they test.

    A row that several folds test counts once, in the first. A row that none tests is left out.
    """

    splits: list[tuple[Array, Array]]
    #: The tested rows, in increasing order.
    rows: Array
    #: Where each tested row first occurs among all the folds' test rows, joined end to end.
    first: Array
    #: With frequency weights, how many copies of its training rows each fold has.
    frequencies: list[Array] | None = None

    @classmethod
    def of_pieces(cls, pieces: Pieces, k: int) -> Folds:
        """Make k folds for rows with frequency weights, whose copies may lie in different folds.

        The folds' `rows` have an entry for each piece, that is, for each part of a row's copies.
        """
        assert pieces.slots is not None
        splits = []
        frequencies = []
        first = np.empty(len(pieces.rows), np.intp)
        start = 0
        for fold in range(k):
            in_fold = pieces.slots % k == fold
            test, place = np.unique(pieces.rows[in_fold], return_inverse=True)
            others = np.bincount(pieces.rows[~in_fold], pieces.frequencies[~in_fold])
            splits.append((np.flatnonzero(others), test))
            frequencies.append(others[others > 0])
            first[in_fold] = start + place
            start += len(test)
        return cls(splits, pieces.rows, first, frequencies)

    @classmethod
    def of(cls, cv: Splits, X: Data, y: Data, groups: Data | None) -> Folds:
        """Make the folds that a scikit-learn splitter, or a list of splits, gives these rows."""
        every = np.arange(n_rows(y))
        labels = None if groups is None else as_array(groups)
        splits = [(every[a], every[b]) for a, b in check_cv(cv).split(*indexable(X, y, labels))]
        return cls(splits, *np.unique(np.concatenate([b for _, b in splits]), return_index=True))

    @classmethod
    def forward(cls, timeline: Timeline, k: int) -> Folds:
        """Make k folds that each predict a block of time from the steps a horizon before it."""
        steps = timeline.steps
        n_steps = int(timeline.steps.max()) + 1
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
    def ids(self) -> Array:
        """The fold of each tested row."""
        return np.repeat(np.arange(len(self.splits)), [len(b) for _, b in self.splits])[self.first]

    @property
    def run_forward(self) -> bool:
        """Whether every fold is predicted from earlier rows, as in a time series."""
        return all(train.max() < test.min() for train, test in self.splits)

    def lead(self, steps: Array) -> int:
        """Return the fewest time steps from any fold's last training row to its first test row."""
        return int(min(steps[test].min() - steps[train].max() for train, test in self.splits))

    def inflation(self, n: int) -> float:
        """Compute the factor by which estimation error widens the variance of a sum of residuals.

        A row's noise enters its own residual, and with the other sign those that it helps to
        predict. In k folds the two cancel, but not in a time series or a single split. `n` is the
        number of rows, tested or not.
        """
        if self.frequencies is not None:
            return 1.0
        weight = np.zeros(n)
        weight[self.rows] = 1
        tested = np.bincount(self.ids, None, len(self.splits))
        for (train, _), size in zip(self.splits, tested, strict=True):
            weight[train] -= size / len(train)
        return max(float(weight @ weight) / len(self.rows), 1.0)


def random_folds(cv: Splits | None) -> int | None:
    """Return the number of folds if `cv` is None, an integer or a plain k-fold splitter.

    For any other `cv`, whose rows need not fall into the folds at random, return None.
    """
    if cv is None or params.is_integer(cv):
        return params.integer("cv", 5 if cv is None else cv, 2, 10**9)
    return cv.n_splits if type(cv) in (KFold, StratifiedKFold) else None  # type: ignore[union-attr]


def split_copies(pieces: Pieces, k: int, labels: Array | None) -> Folds:
    """Make k folds that share out the copies of rows with frequency weights.

    Raises a ValueError if the copies are too few, or a fold's training rows lack a class.
    """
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
    """Make the folds that `cv` asks for, and check that each trains on all the classes.

    A number gives shuffled folds, which keep groups whole and the classes of `labels` even. On a
    timeline the folds run forward instead.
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
        with quiet(UserWarning):  # scikit-learn warns of a rare class in a tiny sample.
            folds = Folds.of(kind(k, shuffle=True, random_state=seed % 2**32), X, codes, groups)
    if labels is not None and n_rows(y) > _TINY:
        _check_trained(labels, folds, slice(None))
    return folds


def _check_rarest(labels: Array, k: int) -> int:
    """Return the number of stratified folds, or raise if the rarest class has fewer than k rows.

    A tiny sample is never refused: k is cut to the size of its commonest class, but not below 2.
    """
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
    """Raise a ValueError if a class found in `rows` is missing from a fold's training rows."""
    for column in labels.T:
        codes, classes = pd.factorize(column)
        for train, _ in folds.splits:
            missing = np.setdiff1d(codes[rows], codes[train])
            if len(missing):
                label = classes.tolist()[missing[0]]
                raise ValueError(
                    f"The class {label!r} is missing from the training rows of a "
                    "fold: it is too rare for these folds. Merge it with another class or drop its "
                    "rows, or use folds that are shuffled and stratified."
                )


def folds_differ(values: Array, fold_ids: Array) -> bool:
    """Return whether the folds hold clearly different values, by the Kruskal-Wallis test."""
    ids = np.unique(fold_ids, return_inverse=True)[1]
    n = len(values)
    ranks = stats.rankdata(values) - (n + 1) / 2
    between = (np.bincount(ids, ranks) ** 2 / np.bincount(ids)).sum()
    return bool(
        ids.max()
        and ranks.any()
        and stats.chi2.sf((n - 1) * between / (ranks @ ranks), ids.max()) < _LEVEL
    )
