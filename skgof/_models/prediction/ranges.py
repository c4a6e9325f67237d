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
    """Whether a column of all the rows never falls from one checked step to the next."""
    if sample.timeline is None:
        return False
    checked = x if sample.rows is None else x[sample.rows]
    return bool((np.diff(checked[np.argsort(sample.timeline.steps, kind="stable")]) >= 0).all())


def ranges_of(sliced: SlicedSample) -> list[Knots]:
    """Give each column of numbers an axis whose two knots are the ends of its range."""
    sample, ranges = sliced.sample, []
    for axis in (feature.axis for feature in sliced.columns.features):
        if not isinstance(axis, Knots) or axis.column is None or axis.kind != "f" or axis.notation:
            continue
        x = axis.numbers(sample.columns.column(axis.column))
        if not len(known := x[np.isfinite(x)]):
            continue
        low, high = known.min(), known.max()
        if _counts_time(x, sample):
            high += _CLOCK_REACH * (high - low)
        ranges.append(replace(axis, knots=np.array([low, high])))
    return ranges


def _are_many(count: int, n_new: int, n_fitted: int) -> bool:
    """Whether so many rows beyond one end matter, and are more than chance would put there."""
    if count < max(_FEWEST_ROWS, _MANY * n_new):
        return False
    # Were the rows alike, this is the chance that the furthest of them all are new ones.
    taken = np.arange(count)
    return bool(np.prod((n_new - taken) / (n_new + n_fitted - taken)) < BY_CHANCE)


def _flat_ends(axis: Knots, x: Array, column: int, probe: Probe, n_fitted: int) -> Iterator[str]:
    """Describe each end of a range that many rows pass, while the model does not follow them."""
    for side, word, end in ((-1, "below", axis.knots[0]), (1, "above", axis.knots[1])):
        beyond = x[np.isfinite(x) & (side * x > side * end)]
        if not _are_many(len(beyond), len(x), n_fitted):
            continue
        is_flat = probe.is_constant(column, np.array([end, beyond.min(), beyond.max()]))
        if is_flat and probe.responds(column, axis.knots):
            yield f"{label(axis.name)} is {word} {number(end)} in {len(beyond):,} rows"


def report_beyond(ranges: list[Knots], rows: NewRows, probe: Probe, n_fitted: int) -> None:
    """Note for the call's warning where the probed model cannot follow these rows."""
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
