"""Notice new rows beyond the range that intervals were fitted on, where the model stays flat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._input.features import as_numbers, n_rows
from ..._results.applying import NewRows
from ..._results.formatting import number
from ..._results.terms import Knots, label
from ..._results.unfamiliar import BY_CHANCE, report_flat
from ..sample import Sample
from ..sliced import SlicedSample
from .probing import Probe

# With fewer rows beyond the range, 90% intervals that miss them all still cover over 80%.
_MANY = 0.1
# As for other unfamiliar rows, it takes five to warn.
_FEWEST_ROWS = 5
# A column that counts the time is always beyond its range, and was so in the forward folds. It may
# go on by this share of the range, which is two of the default folds.
_CLOCK_REACH = 1 / 3


def _counts_time(x: Array, sample: Sample) -> bool:
    """Return whether a column never falls as time goes on in the checked rows, like a clock.

    `x` has a value for every row, checked or not. A sample without a timeline gives False.
    """
    if sample.timeline is None:
        return False
    checked = x if sample.rows is None else x[sample.rows]
    return bool((np.diff(checked[np.argsort(sample.timeline.steps, kind="stable")]) >= 0).all())


def ranges_of(sliced: SlicedSample) -> list[Knots]:
    """Return an axis for each numeric column, whose two knots are the ends of the column's range.

    A column that counts the time gets room to go on beyond its largest value.
    """
    sample = sliced.sample
    ranges = []
    for axis in (feature.axis for feature in sliced.columns.features):
        if not isinstance(axis, Knots) or axis.column is None or axis.kind != "f" or axis.notation:
            continue
        x = axis.numbers(sample.columns.column(axis.column))
        known = x[np.isfinite(x)]
        if not len(known):
            continue
        low = known.min()
        high = known.max()
        if _counts_time(x, sample):
            high += _CLOCK_REACH * (high - low)
        ranges.append(replace(axis, knots=np.array([low, high])))
    return ranges


def _are_many(count: int, n_new: int, n_fitted: int) -> bool:
    """Return whether `count` new rows beyond the fitted range are many, and more than chance.

    `n_new` is the number of all new rows, and `n_fitted` that of the rows which set the range.
    """
    if count < max(_FEWEST_ROWS, _MANY * n_new):
        return False
    # If new and fitted rows are alike, this is the chance that the `count` furthest are all new.
    taken = np.arange(count)
    return bool(np.prod((n_new - taken) / (n_new + n_fitted - taken)) < BY_CHANCE)


def _flat_ends(axis: Knots, x: Array, column: int, probe: Probe, n_fitted: int) -> Iterator[str]:
    """Yield a phrase for each end of a column's range that many new values `x` lie beyond.

    An end counts only if the model's predictions are flat beyond it, and vary within the range.
    """
    for side, word, end in ((-1, "below", axis.knots[0]), (1, "above", axis.knots[1])):
        beyond = x[np.isfinite(x) & (side * x > side * end)]
        if not _are_many(len(beyond), len(x), n_fitted):
            continue
        is_flat = probe.is_constant(column, np.array([end, beyond.min(), beyond.max()]))
        if is_flat and probe.responds(column, axis.knots):
            yield f"{label(axis.name)} is {word} {number(end)} in {len(beyond):,} rows"


def report_beyond(ranges: list[Knots], rows: NewRows, probe: Probe, n_fitted: int) -> None:
    """Record a warning for each column in which many new rows lie beyond the fitted range.

    A column counts only if the probed model's predictions are flat there.
    """
    if n_rows(probe.X) < _FEWEST_ROWS:
        return
    for axis in ranges:
        assert axis.column is not None
        try:
            column = rows.place(axis.column)
        except ValueError:  # The model has done without this column.
            continue
        if (numbers := as_numbers(rows.column(axis))) is not None:
            for words in _flat_ends(axis, numbers[0], column, probe, n_fitted):
                report_flat(words)
