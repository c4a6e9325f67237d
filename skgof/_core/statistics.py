"""The test statistics and their asymptotic distributions.

Cohen's w: how far the cell probabilities are from the null's, whatever the sample size.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from . import Array
from .geometry import RANK_TOLERANCE, Decomposition, Geometry, Table
from .moments import Moments, average, total
from .weighted_chi2 import WeightedChi2

Terms = dict[float, float]
# So many of the largest weights are kept as they are; the rest are nearly constant together.
_EXACT_TERMS = 20

# Beyond this mean a noncentral chi-square is as good as normal, and scipy's is slow.
_NEARLY_NORMAL = 1e5
# The upper bound for a very low X2 is that of the X2 which the null exceeds this often.
_LOW_BY_LUCK = 0.9


def dzhaparidze_nikulin(parts: Decomposition) -> Array:
    return np.maximum(parts.pearson - parts.squares.sum(-1), 0)


def mcculloch(parts: Decomposition) -> Array:
    return (parts.squares / np.where(parts.weights > 0, parts.weights, np.inf)).sum(-1)


def rao_robson(parts: Decomposition) -> Array:
    return dzhaparidze_nikulin(parts) + mcculloch(parts)


def _touched(parts: Decomposition) -> list[tuple[float, float]]:
    """Weight and rank of the touched eigenspaces; a batch that is judged together shares them."""
    m = parts.squares.shape[-1]
    weights = parts.weights.ravel()[:m]
    ranks = parts.ranks.ravel()[:m].astype(float)
    return list(zip(weights.tolist(), ranks.tolist(), strict=True))


def dzhaparidze_nikulin_terms(parts: Decomposition) -> Terms:
    return {1.0: parts.n_cells - 1 - sum(rank for _, rank in _touched(parts))}


def mcculloch_terms(parts: Decomposition) -> Terms:
    return {1.0: sum(rank for weight, rank in _touched(parts) if weight > 0)}


def rao_robson_terms(parts: Decomposition) -> Terms:
    return {1.0: dzhaparidze_nikulin_terms(parts)[1] + mcculloch_terms(parts)[1]}


def pearson_terms(parts: Decomposition) -> Terms:
    terms = dzhaparidze_nikulin_terms(parts)
    for weight, rank in _touched(parts):
        terms[round(weight, 12)] = terms.get(round(weight, 12), 0) + rank
    return terms


def distribution(terms: Terms) -> WeightedChi2 | None:
    """The distribution with ``{weight: df}`` as its terms; None if nothing is left to vary."""
    return _distribution(tuple(term for term in terms.items() if min(term) > 0))


@lru_cache(maxsize=256)
def _distribution(terms: tuple[tuple[float, float], ...]) -> WeightedChi2 | None:
    if not terms:
        return None
    shared = WeightedChi2(*zip(*terms, strict=True))
    shared.weights.flags.writeable = shared.df.flags.writeable = False
    return shared


def dahiya_gurland(z: Array, weights: Array | None, inflation: Array | None) -> Array:
    """Dahiya and Gurland's minimum chi-square for the normality of standardised samples.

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
    """Skewness and kurtosis; those of the normal distribution where a sample has no spread."""
    centred = z - average(z, weights)[..., None]
    square = centred * centred
    variance = average(square, weights)
    flat = variance < 1e-24
    variance = np.where(flat, 1, variance)
    kurtosis = np.where(flat, 3, average(square * square, weights) / variance**2)
    return average(square * centred, weights) / variance**1.5, kurtosis


def midranks(size: int, weights: Array | None) -> tuple[Array, Array]:
    """How many values lie below and above each sorted value, counting half of its own."""
    if weights is None:
        return (below := np.arange(0.5, size)), size - below
    below = np.cumsum(weights, -1) - weights / 2
    return below, weights.sum(-1, keepdims=True) - below


def anderson_darling(logcdf: Array, logsf: Array, weights: Array | None) -> Array:
    """A2 from the log tail probabilities of the sorted sample."""
    below, above = midranks(logcdf.shape[-1], weights)
    n = below[0] + above[0]
    return -n - 2 * total(below * logcdf + above * logsf, weights) / n


def _tails(p: Array) -> tuple[Array, Array]:
    """Probability below and above each inner edge, each summed from its own small end."""
    return np.cumsum(p[..., :-1], -1), np.cumsum(p[..., :0:-1], -1)[..., ::-1]


def grouped_anderson_darling(table: Table) -> Array:
    """The grouped A2 of Best, Rayner and Thas (2008)."""
    p = table.partition.probabilities
    below, above = _tails(p)
    from_left, from_right = _tails(table.counts - table.expected)
    gap = np.where(below < above, from_left, from_right)
    return (gap**2 * (p[..., :-1] / (below * above))).sum(-1) / table.n[:, 0]


def anderson_darling_terms(p: Array, geometry: Geometry, shift: float) -> Terms:
    """The limit of the grouped A2, a quadratic form in the residuals of k cells."""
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
    if len(rest := weights[_EXACT_TERMS:]):
        # The many small terms are nearly constant: one with their mean and variance stands in.
        terms[float(rest @ rest / rest.sum())] = float(rest.sum() ** 2 / (rest @ rest))
    return terms


def effect_size(pearson: Array, null_mean: float, n: float) -> Array:
    """``sqrt(X2 / n)`` without the part of X2 that a true null produces."""
    return np.sqrt(np.maximum(pearson - null_mean, 0) / n)


def effect_interval(
    pearson: float, null_mean: float, null_variance: float, n: float, level: float = 0.95
) -> tuple[float, float]:
    """Invert a noncentral chi-square that is scaled to the null's mean and variance."""
    scale = null_variance / (2 * null_mean) if null_mean > 0 and null_variance > 0 else 1.0
    x = pearson / scale
    df = max(null_mean / scale, 1e-6)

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
