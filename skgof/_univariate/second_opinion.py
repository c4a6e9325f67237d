"""Run the omnibus test as a second opinion on columns that have passed their own test.

A fitted normal goes straight to the packaged table. That skips all that a whole test would repeat,
so that the second opinion costs less than the first.
"""

from __future__ import annotations

import zlib
from functools import partial

import numpy as np

from .._core import Array, omnibus
from .._core.cells import tally_values
from .._core.families.named import Normal
from .._core.grid import AnyGrid, intervals, truncated_normal
from .._core.moments import Moments
from .._core.omnibus_table import SIZES, OmnibusDistribution
from .._inference.pvalues import tabulated_omnibus
from .._inference.review import resampled_omnibus
from .._input.rows import Rows
from .._results.result import GofResult
from .fitting import fit_columns
from .raw import Raw
from .recording import ColumnNull, FittedColumn
from .settings import ColumnSettings

# Beyond this size, to sort the values takes longer than their chi-square test.
_MOST_ROWS = 100_000
# Beyond this size neighbouring ranks are pooled, as in resamples, for the same reason.
_MOST_EXACT = 5000
# Values that are tested at a time.
_STACKED = 1 << 16


def _is_tabulated(fitted: FittedColumn, weights: Array | None) -> bool:
    """Return whether the packaged table has the omnibus test's null distribution for a column.

    It has for independent rows from a normal with both parameters fitted, if there are enough rows
    and any frequencies are integers.
    """
    recording = fitted.recording
    is_plain = type(recording.family) is Normal and len(recording.family.free) == 2
    is_whole = weights is None or not (weights % 1).any()
    return is_plain and is_whole and recording.process is None and recording.n >= SIZES[0]


def _unrounded(x: Array, grid: AnyGrid, theta: Array) -> Array:
    """Replace rounded values by standardised draws from the fitted normal within their steps.

    Under the null the result is a normal sample, at any step. Equal samples get equal noise.
    """
    values, counts = tally_values(x, None)
    bounds = np.repeat(intervals(grid, values), counts, axis=1)
    low, high = (bounds - theta[0]) / theta[1]
    # One noise for all samples of a size would put them all off in the same direction.
    seed = zlib.crc32(counts.astype("<i8").tobytes())
    z = truncated_normal(low, high, np.random.default_rng(seed).random(len(x)))
    return np.where(np.isfinite(z), z, (low + high) / 2)


def _sample(x: Array, weights: Array | None, fitted: FittedColumn) -> Array:
    """Return a column as a plain sample: rows repeated by frequency, NaN dropped, rounding undone.

    Rounding is undone, at random, only if the column's own test allowed for it.
    """
    x = x if weights is None else np.repeat(x, weights.astype(int))
    x = x[~np.isnan(x)] if len(x) > fitted.recording.n else x
    if fitted.grid is None or fitted.result.resolution is None:
        return x
    return _unrounded(x + fitted.shift, fitted.grid, fitted.theta)


def _test(samples: Array) -> list[tuple[float, str]]:
    """Run the tabulated omnibus test of normality on samples of shape (n_samples, n).

    Return each sample's p-value, and the name of its strongest direction of misfit.
    """
    n = samples.shape[-1]
    moments = Moments.of(samples)
    raw = Raw(family=Normal(), theta=(0.0, 1.0), n=n)
    theta = np.column_stack([moments.mean, np.sqrt(moments.variance)])
    directions = raw.batch(ColumnNull(raw, rough=n > _MOST_EXACT), samples, theta).directions
    table = OmnibusDistribution.at(n)
    assert table is not None
    tested = tabulated_omnibus(table, np.column_stack(list(directions.values())), list(directions))
    names = omnibus.words(list(directions))
    pvalues = np.exp(tested.log_pvalues).tolist()
    return [(pvalue, names[i]) for pvalue, i in zip(pvalues, tested.strongest, strict=True)]


def _by_table(
    table: Array, weights: Array | None, fitted: dict[int, FittedColumn]
) -> dict[int, tuple[float, str]]:
    """Run the tabulated omnibus test of normality on the `fitted` columns, in batches by size.

    Return each column's p-value and strongest direction of misfit, by position.
    """
    by_size: dict[float, list[int]] = {}
    for i, each in fitted.items():
        by_size.setdefault(each.recording.n, []).append(i)
    outcomes: dict[int, tuple[float, str]] = {}
    for n, members in by_size.items():
        size = max(int(_STACKED // n), 1)
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            samples = np.stack([_sample(table[:, i], weights, fitted[i]) for i in batch])
            outcomes.update(zip(batch, _test(samples), strict=True))
    return outcomes


def _result(column: Rows, settings: ColumnSettings) -> GofResult:
    """Fit and test a single column, and return its result."""
    return fit_columns(column, settings)[0].result


def omnibus_tests(
    rows: Rows, fitted: dict[int, FittedColumn], settings: ColumnSettings
) -> dict[int, tuple[float, str]]:
    """Run the omnibus test on those of the `fitted` columns for which it is cheap.

    Return each such column's p-value and strongest direction of misfit, by position.
    """
    assert rows.array is not None
    fitted = {i: each for i, each in fitted.items() if each.recording.n <= _MOST_ROWS}
    tabulated = {i: each for i, each in fitted.items() if _is_tabulated(each, rows.weights)}
    outcomes = _by_table(rows.array, rows.weights, tabulated)
    if not settings.family.is_understood:  # One estimate or tail of scipy's may take a long time.
        return outcomes
    others = [i for i in fitted if i not in tabulated]
    for i in others:
        effort = ColumnNull(fitted[i].recording).effort
        test = partial(_result, rows.column(i))
        if outcome := resampled_omnibus(test, settings, effort, len(others)):
            outcomes[i] = outcome
    return outcomes
