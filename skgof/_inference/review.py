"""Review a test's result before it is reported.

A caution is kept only where its cause could change the verdict. A pass gets a second opinion from
the omnibus test. A rejection is tested again without its far rows, to tell a few outliers from a
wrong distribution.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import special

from .._core import Array
from .._core.cautions import Caution, Excess, merged
from .._core.marginals import ValueMarginal
from .._results.columns import is_tested
from .._results.layout import WithoutFarRows
from .._results.result import GofResult, details_of, remarked, with_details
from .._results.sketch import MOST_FAR, Sketch
from .settings import Settings

S = TypeVar("S", bound=Settings)

# A trouble's excess is a rough figure, so a misfit must exceed it at this share of the level.
_MARGIN = 0.01
# The fewest resamples that give a usable verdict at the level of 5%.
_RESAMPLES = 199
# The omnibus test is run with these numbers of resamples in turn. The first stage ends most runs.
_STAGES = (39, 199, 999)
# It stops once this many resamples reach its statistic: its p-value is then plainly not small
# (Besag and Clifford, 1991).
_ENOUGH = 8
# A stage draws at most about this many numbers, which takes a few tenths of a second.
_BUDGET = 10_000_000
# The most rejected columns that are tested again without their far rows, which bounds the time.
_MOST_RETESTED = 10


def _exceeds_trouble(result: GofResult, excess: Excess) -> bool:
    """Return whether the misfit is clearly larger than a trouble in the data could cause.

    `excess` says how the trouble multiplies X2 and adds to it. The observed X2 is compared with a
    scaled noncentral chi-square distribution that allows for both.
    """
    if not np.isfinite(excess.factor + excess.added):
        return False
    pearson = ((result.observed - result.expected) ** 2 / result.expected).sum()
    mean, variance = details_of(result).null_moments
    scale = variance / (2 * mean) if mean > 0 and variance > 0 else 1.0
    # A statistic that ignores the cells may see more than X2, and then its p-value shows it.
    value = max(pearson / scale, -2 * result.log_pvalue) / excess.factor
    cdf = special.chndtr(value, max(mean / scale, 1), excess.added / scale)
    return bool(cdf > 1 - _MARGIN * result.alpha)


def _filter_cautions(result: GofResult, matters: Callable[[Caution], bool]) -> GofResult:
    """Return the result with only the cautions for which `matters` is true.

    Cautions that are plain text are always kept.
    """
    kept = tuple(c for c in result.cautions if not isinstance(c, Caution) or matters(c))
    return result if kept == result.cautions else replace(result, cautions=kept)


def relevant(result: GofResult) -> GofResult:
    """Drop the cautions of a false rejection that cannot affect this result's verdict.

    A rejection keeps those whose trouble could explain it. A pass keeps none, but those of
    dependent rows become notes.
    """
    if result.reject:
        return _filter_cautions(
            result, lambda c: c.excess is None or not _exceeds_trouble(result, c.excess)
        )
    # Dependent rows are fewer than they seem, which also weakens a pass.
    troubles = [c for c in result.cautions if isinstance(c, Caution) and c.excess]
    notes = merged(c for c in troubles if c.excess and c.excess.factor > 1)
    return remarked(_filter_cautions(result, lambda c: c.excess is None), map(str, notes))


def without_false_alarms(result: GofResult) -> GofResult:
    """Drop all cautions of a false rejection, for use once its real cause is known."""
    return _filter_cautions(result, lambda caution: caution.excess is None)


def quick(settings: S) -> S:
    """Return the settings with fewer resamples, for a retest of which only the verdict matters."""
    bootstrap = settings.bootstrap.rough(settings.alpha, _RESAMPLES)
    return replace(settings, bootstrap=bootstrap)


def without_harmless_heaps(
    result: GofResult, test_rest: Callable[[list[Caution]], GofResult]
) -> GofResult:
    """Drop the cautions of heaped values if the sample is clearly rejected without them too.

    `test_rest` tests the sample without the values that the given cautions name.
    """
    heaps = [c for c in result.cautions if isinstance(c, Caution) and c.heap is not None]
    if not heaps:
        return result
    with suppress(ValueError):  # Too little may be left to test, or the rows may not be at hand.
        rest = test_rest(heaps)
        if rest.reject:
            # A heap may stand for a whole tail, whose emptied cells add their count to X2.
            gap = Excess(added=result.n_samples - rest.n_samples)
            if _exceeds_trouble(rest, gap):
                return _filter_cautions(result, lambda caution: caution.heap is None)
    return result


def resampled_omnibus(
    test: Callable[[S], GofResult], settings: S, effort: float, n_samples: int = 1
) -> tuple[float, str] | None:
    """Bootstrap the omnibus test in stages, and return its p-value and strongest direction.

    Return None if the test would be costly, could not reject, or fails. `test` runs it under the
    given settings, and one resample costs `effort` numbers. The budget must cover the first stage
    of all `n_samples` samples that the caller tests.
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


def _isolated_rows(sketch: Sketch) -> Array:
    """Return the indices of the sketch's extreme values that a wide gap cuts off from the rest.

    The gap must be wider than the range of all the values on its other side. Several isolated rows
    can widen the estimated scale so much that none of them is far from the null.
    """
    order = np.argsort(sketch.values)
    x = sketch.values[order]
    frequencies = sketch.frequencies[order]
    gaps = np.diff(x)
    most = MOST_FAR * sketch.n
    isolated = np.zeros(len(x), bool)
    # Distances begin at zero, however large the smallest is.
    below = x[:-1] - (x[0] if isinstance(sketch.null, ValueMarginal) else 0)
    above = x[-1] - x[1:]
    highs = (gaps > below) & (below > 0) & (np.cumsum(frequencies[::-1])[-2::-1] <= most)
    lows = (gaps > above) & (above > 0) & (np.cumsum(frequencies[:-1]) <= most)
    if len(x) > sketch.n_reliable:  # The gap in the middle is that of the rows that are not kept.
        highs[: len(x) // 2] = False
        lows[len(x) // 2 - 1 :] = False
    if highs.any():
        isolated[highs.argmax() + 1 :] = True
    if lows.any() and "below" in sketch.null.sides:
        isolated[: np.flatnonzero(lows)[-1] + 1] = True
    return order[isolated]


def _with_far_rows_judged(result: GofResult, test_rest: Callable[[Array], GofResult]) -> GofResult:
    """Retest one rejected sample without its outliers, and add the outcome to its result.

    `test_rest` tests the sample without the rows at the given positions. If the rest passes, the
    cautions of a false rejection are dropped.
    """
    sketch = details_of(result).sketch
    if sketch is None or not len(sketch.values):
        return result
    far = sketch.far
    isolated = _isolated_rows(sketch)
    # Isolated rows may have pulled the null away from good rows, so they are tried alone first.
    suspects = [isolated]
    if np.setdiff1d(far, isolated).size:
        suspects.append(np.union1d(far, isolated))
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
    """Return the positions of the results that pass after a Bonferroni adjustment."""
    tested = [i for i, result in enumerate(results) if is_tested(result)]
    return [i for i in tested if len(tested) * results[i].pvalue > results[i].alpha]


def with_far_rows_judged(
    results: list[GofResult], test_rest: Callable[[int, Array], GofResult]
) -> list[GofResult]:
    """Retest the strongest rejections without their outliers, and return all the results.

    ``test_rest(i, omitted)`` tests the i-th sample without the rows at the positions `omitted`.
    """
    rejected = [i for i, result in enumerate(results) if result.reject]
    judged = list(results)
    for i in sorted(rejected, key=lambda i: results[i].log_pvalue)[:_MOST_RETESTED]:
        judged[i] = _with_far_rows_judged(results[i], partial(test_rest, i))
    return judged
