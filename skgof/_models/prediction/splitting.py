"""The folds of a model check."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

from ..._core import Array
from ..._core.quiet import quiet
from ..._input import params
from ..._input.features import n_rows
from ..._input.frames import as_array
from ..._input.types import Data, Splits
from ..frequency_weights import Pieces
from ..timeline import Timeline
from .folds import Folds

# scikit-learn requires every classifier to accept samples this small, whatever their classes.
_TINY = 30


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
