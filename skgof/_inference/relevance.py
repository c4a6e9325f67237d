"""Keep a caution only where its cause could change the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from .._core.cautions import Caution, Excess
from .._results.result import GofResult, details_of

# A trouble's excess is a rough figure, so a rejection has to outlast it at this share of the level.
_MARGIN = 0.01


def _outlasts(result: GofResult, excess: Excess) -> bool:
    """Whether X2, or the p-value read as a chi-square, is clearly beyond what the trouble explains."""
    if not np.isfinite(excess.factor + excess.added):
        return False
    pearson = ((result.observed - result.expected) ** 2 / result.expected).sum()
    mean, variance = details_of(result).null_moments
    scale = variance / (2 * mean) if mean > 0 and variance > 0 else 1.0
    readings = (pearson / scale, max(mean / scale, 1), excess.added / scale), (
        -2 * result.log_pvalue,
        2,
        excess.added,
    )
    return any(
        special.chndtr(value / excess.factor, df, added) > 1 - _MARGIN * result.alpha
        for value, df, added in readings
    )


def _keeping(result: GofResult, matters: Callable[[Caution], bool]) -> GofResult:
    kept = tuple(c for c in result.cautions if not isinstance(c, Caution) or matters(c))
    return result if kept == result.cautions else replace(result, cautions=kept)


def relevant(result: GofResult) -> GofResult:
    """Without the cautions of a false rejection, if there is none or they cannot explain it."""
    return _keeping(
        result, lambda c: c.excess is None or (result.reject and not _outlasts(result, c.excess))
    )


def without_harmless_heaps(result: GofResult, still_rejects: Callable[[], bool]) -> GofResult:
    """Without the cautions of heaped values, if the rest of the sample is rejected too."""
    if any(isinstance(c, Caution) and c.heap is not None for c in result.cautions):
        try:
            if still_rejects():
                return _keeping(result, lambda c: c.heap is None)
        except ValueError:  # Too little is left to test.
            pass
    return result
