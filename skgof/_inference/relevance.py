"""Keep a caution only where its cause could change the verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import special

from .._core.cautions import Caution, Excess, merged
from .._results.result import GofResult, details_of, remarked
from .settings import Settings

S = TypeVar("S", bound=Settings)

# The fewest that give a usable verdict at the level of 5%.
_RESAMPLES = 199
# A trouble's excess is a rough figure, so a rejection has to outlast it at this share of the level.
_MARGIN = 0.01


def _outlasts(result: GofResult, excess: Excess) -> bool:
    """Whether the misfit is clearly more than the trouble explains."""
    if not np.isfinite(excess.factor + excess.added):
        return False
    pearson = ((result.observed - result.expected) ** 2 / result.expected).sum()
    mean, variance = details_of(result).null_moments
    scale = variance / (2 * mean) if mean > 0 and variance > 0 else 1.0
    # A statistic that ignores the cells may see more than X2, and then its p-value shows it.
    value = max(pearson / scale, -2 * result.log_pvalue) / excess.factor
    level = special.chndtr(value, max(mean / scale, 1), excess.added / scale)
    return bool(level > 1 - _MARGIN * result.alpha)


def _keeping(result: GofResult, matters: Callable[[Caution], bool]) -> GofResult:
    kept = tuple(c for c in result.cautions if not isinstance(c, Caution) or matters(c))
    return result if kept == result.cautions else replace(result, cautions=kept)


def relevant(result: GofResult) -> GofResult:
    """Without the cautions of a false rejection, if there is none or they cannot explain it."""
    if result.reject:
        return _keeping(result, lambda c: c.excess is None or not _outlasts(result, c.excess))
    # Dependent rows are fewer than they seem, which also weakens a pass.
    troubles = [c for c in result.cautions if isinstance(c, Caution) and c.excess]
    notes = merged(c for c in troubles if c.excess and c.excess.factor > 1)
    return remarked(_keeping(result, lambda c: c.excess is None), map(str, notes))


def without_false_alarms(result: GofResult) -> GofResult:
    """Without the cautions of a false rejection, once its real cause is known."""
    return _keeping(result, lambda caution: caution.excess is None)


def quick(settings: S) -> S:
    """For a second test, of which only the verdict is wanted."""
    bootstrap = settings.bootstrap.rough(settings.alpha, _RESAMPLES)
    return replace(settings, bootstrap=bootstrap)


def without_harmless_heaps(
    result: GofResult, test_rest: Callable[[list[Caution]], GofResult]
) -> GofResult:
    """Without the cautions of heaped values, if the rest of the sample is clearly rejected too."""
    heaps = [c for c in result.cautions if isinstance(c, Caution) and c.heap is not None]
    with suppress(ValueError):  # Too little may be left to test, or the rows may not be at hand.
        if heaps and (rest := test_rest(heaps)).reject:
            # A heap may stand for a whole tail, whose emptied cells add their count to X2.
            gap = Excess(added=result.n_samples - rest.n_samples)
            if _outlasts(rest, gap):
                return _keeping(result, lambda caution: caution.heap is None)
    return result
