"""The test statistics, their asymptotic null distributions, and the effect size.

A null distribution is a weighted sum of chi-square variables, described by its `Terms`. The effect
size is Cohen's w: how far the cell probabilities are from the null's, whatever the sample size.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from . import Array
from .geometry import RANK_TOLERANCE, Decomposition, Geometry, Table
from .moments import Moments, average, total
from .weighted_chi2 import WeightedChi2

#: A weighted sum of chi-square variables, as ``{weight: degrees of freedom}``.
Terms = dict[float, float]

# This many of the largest weights of A2's distribution are kept as they are; the rest are nearly
# constant together.
_EXACT_TERMS = 20

# Beyond this mean a noncentral chi-square is as good as normal, and scipy's is slow.
_NEARLY_NORMAL = 1e5
# For a very low X2, the effect size's upper bound is taken from the X2 that a true null exceeds
# with this probability.
_LOW_BY_LUCK = 0.9


def dzhaparidze_nikulin(parts: Decomposition) -> Array:
    """Return the Dzhaparidze-Nikulin statistic: X2 without the parts that estimation affects."""
    return np.maximum(parts.pearson - parts.squares.sum(-1), 0)


def mcculloch(parts: Decomposition) -> Array:
    """Return McCulloch's statistic, the standardised parts of X2 that estimation affects."""
    return (parts.squares / np.where(parts.weights > 0, parts.weights, np.inf)).sum(-1)


def rao_robson(parts: Decomposition) -> Array:
    """Return the Rao-Robson statistic: the Dzhaparidze-Nikulin statistic plus McCulloch's."""
    return dzhaparidze_nikulin(parts) + mcculloch(parts)


def _touched(parts: Decomposition) -> list[tuple[float, float]]:
    """Return the eigenvalue and the rank of each eigenspace that estimation affects.

    They are read from the first sample, as a batch that is judged together shares them.
    """
    m = parts.squares.shape[-1]
    weights = parts.weights.ravel()[:m]
    ranks = parts.ranks.ravel()[:m].astype(float)
    return list(zip(weights.tolist(), ranks.tolist(), strict=True))


def dzhaparidze_nikulin_terms(parts: Decomposition) -> Terms:
    """Return the Dzhaparidze-Nikulin statistic's null distribution as ``{1: df}``."""
    return {1.0: parts.n_cells - 1 - sum(rank for _, rank in _touched(parts))}


def mcculloch_terms(parts: Decomposition) -> Terms:
    """Return the null distribution of McCulloch's statistic as ``{1: df}``."""
    return {1.0: sum(rank for weight, rank in _touched(parts) if weight > 0)}


def rao_robson_terms(parts: Decomposition) -> Terms:
    """Return the Rao-Robson statistic's null distribution as ``{1: df}``."""
    return {1.0: dzhaparidze_nikulin_terms(parts)[1] + mcculloch_terms(parts)[1]}


def pearson_terms(parts: Decomposition) -> Terms:
    """Return the weighted chi-square null distribution of Pearson's X2 as ``{weight: df}``."""
    terms = dzhaparidze_nikulin_terms(parts)
    for weight, rank in _touched(parts):
        terms[round(weight, 12)] = terms.get(round(weight, 12), 0) + rank
    return terms


def distribution(terms: Terms) -> WeightedChi2 | None:
    """Return the weighted chi-square with terms ``{weight: df}``; None if none is positive."""
    return _distribution(tuple(term for term in terms.items() if min(term) > 0))


@lru_cache(maxsize=256)
def _distribution(terms: tuple[tuple[float, float], ...]) -> WeightedChi2 | None:
    """Return a cached, read-only `WeightedChi2` for (weight, df) pairs; None for no pairs."""
    if not terms:
        return None
    shared = WeightedChi2(*zip(*terms, strict=True))
    shared.weights.flags.writeable = shared.df.flags.writeable = False
    return shared


def dahiya_gurland(z: Array, weights: Array | None, inflation: Array | None) -> Array:
    """Compute Dahiya and Gurland's statistic for the normality of standardised samples.

    Held-out samples can also disagree in mean and variance; `inflation` is then how much the
    training estimate adds to the variance of these two.
    """
    skewness, kurtosis = shape_moments(z, weights)
    moments = Moments.of(z, weights)
    value = skewness**2 / 6 + 3 / 8 * np.log(kurtosis / 3) ** 2
    if inflation is not None:
        spread = np.log(np.maximum(moments.variance, 1e-24)) ** 2 / 2
        value = value + moments.mean**2 / inflation[0] + spread / inflation[1]
    return moments.n * value


def shape_moments(z: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return each sample's skewness and kurtosis; 0 and 3 where a sample has no spread."""
    centred = z - average(z, weights)[..., None]
    square = centred * centred
    variance = average(square, weights)
    flat = variance < 1e-24
    variance = np.where(flat, 1, variance)
    kurtosis = np.where(flat, 3, average(square * square, weights) / variance**2)
    return average(square * centred, weights) / variance**1.5, kurtosis


def midranks(size: int, weights: Array | None) -> tuple[Array, Array]:
    """Return how many values lie below and above each sorted value, counting itself as half."""
    if weights is None:
        below = np.arange(0.5, size)
        return below, size - below
    below = np.cumsum(weights, -1) - weights / 2
    return below, weights.sum(-1, keepdims=True) - below


def anderson_darling(logcdf: Array, logsf: Array, weights: Array | None) -> Array:
    """Compute the Anderson-Darling A2 from the log tail probabilities of sorted samples."""
    below, above = midranks(logcdf.shape[-1], weights)
    n = below[0] + above[0]
    return -n - 2 * total(below * logcdf + above * logsf, weights) / n


def _tails(p: Array) -> tuple[Array, Array]:
    """Return the sums of the cells' values `p` below and above each inner edge.

    Each sum starts at its own end, which keeps small tails accurate.
    """
    return np.cumsum(p[..., :-1], -1), np.cumsum(p[..., :0:-1], -1)[..., ::-1]


def grouped_anderson_darling(table: Table) -> Array:
    """Compute the Anderson-Darling A2 for cell counts (Best, Rayner and Thas, 2008)."""
    p = table.partition.probabilities
    below, above = _tails(p)
    from_left, from_right = _tails(table.counts - table.expected)
    gap = np.where(below < above, from_left, from_right)
    return (gap**2 * (p[..., :-1] / (below * above))).sum(-1) / table.n[:, 0]


def anderson_darling_terms(p: Array, geometry: Geometry, shift: float) -> Terms:
    """Return the asymptotic null distribution of the grouped A2 as ``{weight: df}``.

    A2 is a quadratic form in the residuals of the cells, whose probabilities are `p`.
    """
    below, above = _tails(p)
    left = np.tri(len(p) - 1, len(p), dtype=bool)
    rows = np.where(left, above[:, None], -below[:, None]) * np.sqrt(p)
    rows *= np.sqrt(p[:-1] / (below * above))[:, None]
    along = rows @ geometry.directions.reshape(len(p), -1)
    weights = np.linalg.eigvalsh(
        rows @ rows.T + shift * along * geometry.fractions.ravel() @ along.T
    )
    weights = weights[weights > RANK_TOLERANCE][::-1]
    terms = dict.fromkeys(weights[:_EXACT_TERMS].tolist(), 1.0)
    rest = weights[_EXACT_TERMS:]
    if len(rest):
        # The many small terms are nearly constant: one with their mean and variance stands in.
        terms[float(rest @ rest / rest.sum())] = float(rest.sum() ** 2 / (rest @ rest))
    return terms


def effect_size(pearson: Array, null_mean: float, n: float) -> Array:
    """Estimate Cohen's w as ``sqrt(X2 / n)``, after subtracting X2's mean under the null."""
    return np.sqrt(np.maximum(pearson - null_mean, 0) / n)


def effect_interval(
    pearson: float, null_mean: float, null_variance: float, n: float, level: float = 0.95
) -> tuple[float, float]:
    """Return a confidence interval for the effect size, Cohen's w.

    It inverts a noncentral chi-square that is scaled to the null's mean and variance.
    """
    scale = null_variance / (2 * null_mean) if null_mean > 0 and null_variance > 0 else 1.0
    x = pearson / scale
    df = max(null_mean / scale, 1e-6)

    def bound(x: float, probability: float) -> float:
        """Return the effect size under which the scaled X2 is below x with this probability."""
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
    high = bound(x, (1 - level) / 2)
    if high == 0:
        # An X2 that is low by luck would leave no room for any effect at all.
        high = bound(float(special.chdtri(df, _LOW_BY_LUCK)), (1 - level) / 2)
    return min(bound(x, (1 + level) / 2), estimate), max(high, estimate)
