"""Find rows that are copies of each other, as oversampling or a join leaves them.

Copies tie in a *key* of columns more often than chance allows, and always in y too. A join adds
columns in which they differ, so the key need not be all of X.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from .features import Feature
from .fold_noise import cells_of
from .hypotheses.base import Hypothesis
from .sample import Sample, slice_prediction

# Equal rows are no accident if independent columns would give fewer than this many such rows.
_UNLIKELY = 0.01
# Rows that merely tie in X often differ in y, or in another column. Copies agree in this share.
_AGREEING = 0.9
# Fewer sets of copies could agree in a label by chance, and would hardly matter.
_FEWEST_SETS = 8
# A column with this many distinct values is a measurement, in which ties are unusual.
_MEASURED = 100
# The number of copies depends on y if its correlation with the errors exceeds this size.
_FOLLOWING = 0.3
# That correlation must also exceed this many standard errors.
_CLEAR = 4.0
# These bound the cost of the search for keys: its rows, its columns, and the columns whose ties
# it starts from.
_MOST_ROWS = 8192
_MOST_COLUMNS = 50
_MOST_STARTS = 3


@dataclass(frozen=True, eq=False)
class Copies:
    """The sets of rows that are copies of each other, and their effect on a check."""

    #: A number for each row, which it shares with its copies alone.
    sets: Array
    #: The columns in which copies agree.
    key: list[Feature]
    #: The factor by which the copies raise the variance of a sum of residuals.
    inflation: float
    #: Whether the number of a row's copies depends on its y, as it does after oversampling.
    follow_y: bool


def _codes(values: pd.Series | Array) -> Array:
    """Return an integer code for each value: from 1 upwards, and 0 for a missing one."""
    return pd.factorize(values)[0] + 1


def _has_unlikely_tie(cells: Array, columns: list[Array]) -> Array:
    """Mark the rows that share their cell with another, though chance makes that unlikely.

    The chance of a cell is computed as if the `columns` of codes, which define the cells, were
    independent.
    """
    n = len(cells)
    sizes = np.bincount(cells)[cells]
    log_expected = np.full(n, np.log(n))
    for codes in columns:  # A value's share, with the rows of its cell counted once at most.
        own_count = _UNLIKELY / 2 if codes.max() >= _MEASURED else 1
        log_expected += np.log((np.bincount(codes)[codes] - sizes + own_count) / n)
    return (sizes > 1) & (log_expected < np.log(_UNLIKELY))


def _sets_of_copies(columns: list[Array], outputs: list[Array], residuals: Array) -> Array | None:
    """Give each row the number of its set of copies, taking `columns` as the key.

    A row without copies is a set of its own. Return None if the sets are too few, or if the rows
    that tie in the key too often differ in the `outputs`.
    """
    cells = cells_of(columns)
    whole = cells_of([cells, *outputs])
    tied = _has_unlikely_tie(whole, columns + outputs) | _has_unlikely_tie(cells, columns)
    # Different rows may tie in the key by chance. If all are repeated alike, they are copies.
    sizes = pd.Series(np.bincount(whole)[whole])
    by_cell = sizes.groupby(cells)
    is_even = by_cell.transform("min") == by_cell.transform("max")
    copied = tied & (is_even & (sizes > 1)).to_numpy()
    # Rows count by their squared residuals, as those of a common class agree anyway.
    squares = residuals**2
    agree = squares[copied].sum() >= _AGREEING * squares[tied].sum()
    if not agree or len(np.unique(whole[copied])) < _FEWEST_SETS:
        return None
    return pd.factorize(np.where(copied, len(cells) + whole, np.arange(len(cells))))[0]


def _constant_within(start: Array, columns: list[Array]) -> list[int]:
    """Return the indices of the columns in which rows that tie in `start` nearly always agree."""
    order = np.argsort(start, kind="stable")
    pairs = np.flatnonzero(np.diff(start[order]) == 0)
    first = order[pairs]
    second = order[pairs + 1]
    least = max(_AGREEING * len(pairs), _FEWEST_SETS)
    return [i for i, codes in enumerate(columns) if (codes[first] == codes[second]).sum() >= least]


def _candidate_keys(
    tying: list[Feature], targets: list[Array], residuals: Array
) -> Iterator[list[Feature]]:
    """Yield the lists of features under which a subset of the rows holds copies.

    `tying` are the features that have ties, with the most distinct values first.
    """
    starts = [*(_codes(f.read()) for f in tying[:_MOST_STARTS]), _codes(targets[0])]
    for i, start in enumerate(starts):
        # Whole sets of ties are taken, so that copies stay together.
        rows = np.sort(np.argsort(start, kind="stable")[:_MOST_ROWS])
        columns = [_codes(feature.read().iloc[rows]) for feature in tying]
        outputs = [_codes(y[rows]) for y in targets]
        candidates = [_constant_within(start[rows], columns)]
        if i == 0:  # The key of all the columns needs to be tried only once.
            candidates.append(list(range(len(tying))))
        for key in candidates:
            if (
                key
                and _sets_of_copies([columns[j] for j in key], outputs, residuals[rows]) is not None
            ):
                yield [tying[j] for j in key]


def _sizes_follow_errors(sizes: Array, sums: Array) -> bool:
    """Return whether the sizes of the sets of copies are correlated with their mean errors.

    `sums` holds each set's sum of errors.
    """
    a, b = (x - x.mean() for x in (1.0 * sizes, sums / sizes / (np.abs(sums).max() or 1)))
    least = max(_FOLLOWING, _CLEAR / np.sqrt(len(a)))
    return bool(abs(a @ b) > least * np.linalg.norm(a) * np.linalg.norm(b))


def copied_rows(
    hypotheses: list[Hypothesis], features: list[Feature], sample: Sample
) -> Copies | None:
    """Find the rows that are copies of each other; return None if there are none to allow for.

    A sample with groups allows for its copies already, so these are returned only if their number
    depends on y. Rows with frequency weights are not searched.
    """
    if sample.in_pieces or hypotheses[0].is_exact:
        return None
    predicted, errors = hypotheses[0].first_errors()
    targets = [hypothesis.y for hypothesis in hypotheses]
    n = len(errors)
    residuals = hypotheses[0].weights * errors
    if not features and (sliced := slice_prediction(predicted, sample, None, False)):
        features = [sliced]
    tying = [feature for feature in features if feature.n_values <= n - _FEWEST_SETS]
    tying = sorted(tying, key=lambda feature: -feature.n_values)[:_MOST_COLUMNS]
    if not tying or not residuals.any() or len(pd.unique(targets[0])) > n - _FEWEST_SETS:
        return None
    residuals = residuals / np.abs(residuals).max()
    for key in _candidate_keys(tying, targets, residuals):
        sets = _sets_of_copies(
            [_codes(f.read()) for f in key], [_codes(y) for y in targets], residuals
        )
        if sets is not None:
            inflation = (np.bincount(sets, residuals) ** 2).sum() / (residuals @ residuals)
            follow_y = _sizes_follow_errors(np.bincount(sets), np.bincount(sets, errors))
            copies = Copies(sets, key, float(inflation), follow_y)
            return copies if sample.groups is None or follow_y else None
    return None
