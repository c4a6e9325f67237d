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
# A column with so many distinct values is a measurement, in which ties are no matter of course.
_MEASURED = 100
# Copies follow y from this correlation with the errors, if it has so many standard errors.
_FOLLOWING, _CLEAR = 0.3, 4.0
# These bound the cost: keys are sought in so many rows and columns, from so many starting columns.
_MOST_ROWS, _MOST_COLUMNS, _MOST_STARTS = 8192, 50, 3


@dataclass(frozen=True, eq=False)
class Copies:
    #: A number for each row, which it shares with its copies alone.
    sets: Array
    key: list[Feature]
    #: The factor by which they raise the variance of a sum of residuals.
    inflation: float
    #: Whether the number of a row's copies depends on its y, as it does after oversampling.
    follow_y: bool


def _codes(values: pd.Series | Array) -> Array:
    return pd.factorize(values)[0] + 1


def _unlikely(cells: Array, columns: list[Array]) -> Array:
    """Whether each row ties with another in a cell that chance would have left to it alone."""
    n, sizes = len(cells), np.bincount(cells)[cells]
    expected = np.full(n, np.log(n))
    for codes in columns:  # A value's share, with the rows of its cell counted once at most.
        own_count = _UNLIKELY / 2 if codes.max() >= _MEASURED else 1
        expected += np.log((np.bincount(codes)[codes] - sizes + own_count) / n)
    return (sizes > 1) & (expected < np.log(_UNLIKELY))


def _sets(columns: list[Array], outputs: list[Array], residuals: Array) -> Array | None:
    """The sets of copies, if the rows that tie in these columns are copies."""
    cells = cells_of(columns)
    whole = cells_of([cells, *outputs])
    tied = _unlikely(whole, columns + outputs) | _unlikely(cells, columns)
    copied = tied & (np.bincount(whole)[whole] == np.bincount(cells)[cells])
    # Rows count by their squared residuals, as those of a common class agree anyway.
    squares = residuals**2
    agree = squares[copied].sum() >= _AGREEING * squares[tied].sum()
    if not agree or len(np.unique(whole[copied])) < _FEWEST_SETS:
        return None
    return pd.factorize(np.where(copied, len(cells) + whole, np.arange(len(cells))))[0]


def _constant_within(start: Array, columns: list[Array]) -> list[int]:
    """The places of the columns in which the rows that tie in `start` agree."""
    order = np.argsort(start, kind="stable")
    pairs = np.flatnonzero(np.diff(start[order]) == 0)
    first, second = order[pairs], order[pairs + 1]
    least = max(_AGREEING * len(pairs), _FEWEST_SETS)
    return [i for i, codes in enumerate(columns) if (codes[first] == codes[second]).sum() >= least]


def _keys(tying: list[Feature], targets: list[Array], residuals: Array) -> Iterator[list[Feature]]:
    """Those under which some of the rows have copies."""
    for i, start in enumerate(
        [*(_codes(f.read()) for f in tying[:_MOST_STARTS]), _codes(targets[0])]
    ):
        # Whole sets of ties are taken, so that copies stay together.
        rows = np.sort(np.argsort(start, kind="stable")[:_MOST_ROWS])
        columns = [_codes(feature.read().iloc[rows]) for feature in tying]
        outputs, shared = [_codes(y[rows]) for y in targets], _constant_within(start[rows], columns)
        for key in [shared] + [list(range(len(tying)))] * (i == 0):
            if key and _sets([columns[j] for j in key], outputs, residuals[rows]) is not None:
                yield [tying[j] for j in key]


def _follow(sizes: Array, sums: Array) -> bool:
    """Whether the sets' sizes go with their mean errors."""
    a, b = (x - x.mean() for x in (1.0 * sizes, sums / sizes / (np.abs(sums).max() or 1)))
    least = max(_FOLLOWING, _CLEAR / np.sqrt(len(a)))
    return bool(abs(a @ b) > least * np.linalg.norm(a) * np.linalg.norm(b))


def copied_rows(
    hypotheses: list[Hypothesis], features: list[Feature], sample: Sample
) -> Copies | None:
    """Groups allow for copies, unless their number depends on y."""
    if sample.in_pieces or hypotheses[0].is_exact:
        return None
    (predicted, errors), targets = (
        hypotheses[0].first_errors(),
        [hypothesis.y for hypothesis in hypotheses],
    )
    n, residuals = len(errors), hypotheses[0].weights * errors
    if not features and (sliced := slice_prediction(predicted, sample, None, False)):
        features = [sliced]
    tying = [feature for feature in features if feature.n_values <= n - _FEWEST_SETS]
    tying = sorted(tying, key=lambda feature: -feature.n_values)[:_MOST_COLUMNS]
    if not tying or not residuals.any() or len(pd.unique(targets[0])) > n - _FEWEST_SETS:
        return None
    residuals = residuals / np.abs(residuals).max()
    for key in _keys(tying, targets, residuals):
        sets = _sets([_codes(f.read()) for f in key], [_codes(y) for y in targets], residuals)
        if sets is not None:
            inflation = (np.bincount(sets, residuals) ** 2).sum() / (residuals @ residuals)
            follow_y = _follow(np.bincount(sets), np.bincount(sets, errors))
            copies = Copies(sets, key, float(inflation), follow_y)
            return copies if sample.groups is None or follow_y else None
    return None
