"""A second look at a verdict: the omnibus test after a pass, and far rows after a rejection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._core import Array
from .._core.marginals import ValueMarginal
from .._results.columns import is_tested
from .._results.details import WithoutFarRows
from .._results.result import GofResult, details_of, with_details
from .._results.sketch import MOST_FAR, Sketch
from .relevance import without_false_alarms
from .settings import Settings

S = TypeVar("S", bound=Settings)

# The omnibus test draws so many resamples in turn, until so many of them reach its statistic: its
# p-value is then plainly not small (Besag and Clifford, 1991). The first stage ends most runs.
_STAGES, _ENOUGH = (39, 199, 999), 8
# It draws at most about so many numbers in a stage, which takes a few tenths of a second.
_BUDGET = 10_000_000
# So many rejected columns are tested again without their far rows, which bounds the time.
_MOST_RETESTED = 10


def resampled_omnibus(
    test: Callable[[S], GofResult], settings: S, effort: float, n_samples: int = 1
) -> tuple[float, str] | None:
    """The omnibus test's p-value and strongest direction; None if it is not cheap, or impossible.

    `test` runs it under the given settings, and one resample costs `effort` numbers. Each of
    `n_samples` such samples pays for the first stage.
    """
    most = min(settings.bootstrap.n_resamples, _BUDGET / effort)
    stages = [total for total in _STAGES if total <= most]
    can_reject = bool(stages) and (stages[-1] + 1) * settings.alpha > 2
    if not can_reject or n_samples * effort * _STAGES[0] > _BUDGET:
        return None
    for total in stages:
        bootstrap = replace(settings.bootstrap, n_resamples=total, verbose=False)
        try:
            result = test(
                replace(settings, statistic="omnibus", pvalue_method="auto", bootstrap=bootstrap)
            )
        except ValueError:
            return None
        if result.pvalue * (total + 1) > _ENOUGH and not result.reject:
            break
    parts = details_of(result).parts
    assert parts is not None
    return result.pvalue, str(parts.names[parts.strongest])


def _isolated(sketch: Sketch) -> Array:
    """The kept rows beyond a gap that is wider than all the other rows' range.

    Several such rows can widen the estimate so much that none of them is far from the null.
    """
    order = np.argsort(sketch.values)
    x, weights = sketch.values[order], sketch.frequencies[order]
    gaps, most = np.diff(x), MOST_FAR * sketch.n
    isolated = np.zeros(len(x), bool)
    # Distances begin at zero, however large the smallest is.
    below = x[:-1] - (x[0] if isinstance(sketch.null, ValueMarginal) else 0)
    above = x[-1] - x[1:]
    highs = (gaps > below) & (below > 0) & (np.cumsum(weights[::-1])[-2::-1] <= most)
    lows = (gaps > above) & (above > 0) & (np.cumsum(weights[:-1]) <= most)
    if len(x) > sketch.n_reliable:  # The gap in the middle is that of the rows that are not kept.
        highs[: len(x) // 2], lows[len(x) // 2 - 1 :] = False, False
    if highs.any():
        isolated[highs.argmax() + 1 :] = True
    if lows.any() and "below" in sketch.null.sides:
        isolated[: np.flatnonzero(lows)[-1] + 1] = True
    return order[isolated]


def _with_far_rows_judged(result: GofResult, test_rest: Callable[[Array], GofResult]) -> GofResult:
    """A rejection, with the verdict that `test_rest` gives without the rows at some positions."""
    sketch = details_of(result).sketch
    if sketch is None or not len(sketch.values):
        return result
    far, isolated = sketch.far, _isolated(sketch)
    # Isolated rows may have pulled the null away from good rows, so they are tried alone first.
    suspects = (
        [isolated, np.union1d(far, isolated)] if np.setdiff1d(far, isolated).size else [isolated]
    )
    for rows in suspects:
        if not 0 < len(rows) < sketch.n_reliable or not sketch.are_strays(rows):
            continue
        try:
            rest = test_rest(sketch.positions[rows])
        except ValueError:  # Too little may be left.
            continue
        # Unless the rest passes, a row that is only isolated may be the null's own tail.
        if not rest.reject or np.array_equal(np.sort(rows), np.sort(far)):
            outcome = WithoutFarRows(sketch.in_order(rows), rest.pvalue, rest.omnibus_pvalue)
            result = with_details(result, without_far=outcome)
        if not rest.reject:
            return without_false_alarms(result)
    return result


def passing(results: list[GofResult]) -> list[int]:
    """The positions of the results that pass, at least as one of so many."""
    tested = [i for i, result in enumerate(results) if is_tested(result)]
    return [i for i in tested if len(tested) * results[i].pvalue > results[i].alpha]


def with_far_rows_judged(
    results: list[GofResult], test_rest: Callable[[int, Array], GofResult]
) -> list[GofResult]:
    """The results, the worst rejections among them tested again by `test_rest(i, omitted)`."""
    rejected = [i for i, result in enumerate(results) if result.reject]
    judged = list(results)
    for i in sorted(rejected, key=lambda i: results[i].log_pvalue)[:_MOST_RETESTED]:
        judged[i] = _with_far_rows_judged(results[i], partial(test_rest, i))
    return judged
