"""Cohen's w: how far the cell probabilities are from the null's, whatever the sample size."""

from __future__ import annotations

import numpy as np
from scipy import special

from . import Array

# Beyond this mean a noncentral chi-square is as good as normal, and scipy's is slow.
_NEARLY_NORMAL = 1e5
# The upper bound for a very low X2 is that of the X2 which the null exceeds this often.
_LOW_BY_LUCK = 0.9


def effect_size(pearson: Array, null_mean: float, n: float) -> Array:
    """``sqrt(X2 / n)`` without the part of X2 that a true null produces."""
    return np.sqrt(np.maximum(pearson - null_mean, 0) / n)


def effect_interval(
    pearson: float, null_mean: float, null_variance: float, n: float, level: float = 0.95
) -> tuple[float, float]:
    """Invert a noncentral chi-square that is scaled to the null's mean and variance."""
    scale = null_variance / (2 * null_mean) if null_mean > 0 and null_variance > 0 else 1.0
    x, df = pearson / scale, max(null_mean / scale, 1e-6)

    def bound(x: float, probability: float) -> float:
        if x + df > _NEARLY_NORMAL:
            # There the distribution is as good as normal: solve x = df + shift + z sd(shift).
            z = special.ndtri(probability)
            shift = x - df + 2 * z * z - z * np.sqrt(max(4 * x - 2 * df + 4 * z * z, 0))
        else:
            shift = (
                special.chndtrinc(x, df, probability) if special.chdtr(df, x) > probability else 0
            )
        return float(np.sqrt(np.fmax(shift, 0) * scale / n))

    estimate = float(effect_size(np.array(pearson), null_mean, n))
    # An X2 that is low by luck would leave no room for any effect at all.
    high = bound(x, (1 - level) / 2) or bound(
        float(special.chdtri(df, _LOW_BY_LUCK)), (1 - level) / 2
    )
    return min(bound(x, (1 + level) / 2), estimate), max(high, estimate)
