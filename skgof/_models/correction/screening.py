"""Choose the terms that are worth boosting. Each fold chooses from its own training rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._core import Array
from ..features import Feature, Term

# A stage boosts at most so many features and pairs, which bounds its cost.
_MOST_SINGLES, _MOST_PAIRS = 30, 10
# Of more features, only this many are let in by chance: each fold would choose other ones.
_BY_CHANCE = 10
# Pairs are sought among the first features whose contrasts fit into this many columns.
_MOST_CONTRASTS, _MOST_LEVELS = 240, 20
# A pair's chi-square must be this many standard deviations above its mean.
_LEAST_PAIR_MERIT = 2.0
# Its excess must also be this share of the loss, which keeps noise pairs from a large sample.
_LEAST_PAIR_SHARE = 0.002


def _indicators(codes: Array, k: int) -> sparse.csc_array:
    """The matrix (k, n_rows) that sums rows by their slices."""
    n = len(codes)
    return sparse.csc_array((np.ones(n, np.float32), codes, np.arange(n + 1)), (k, n))


def _chi_squares(
    feature: Feature, rows: Array | slice, gradients: Array, variances: Array
) -> Array:
    """That of a feature's slices, for each column of the gradients."""
    slices = _indicators(feature.codes[rows], len(feature))
    return ((slices @ gradients) ** 2 / np.maximum(slices @ variances, 1e-12)).sum(0)


def _singles(features: list[Feature], rows: Array, gradients: Array, variances: Array) -> Array:
    """Which features each fold chooses, by the chi-square of their slices."""
    tables = np.ascontiguousarray(gradients.T), np.ascontiguousarray(variances.T)
    squares = np.column_stack([_chi_squares(feature, rows, *tables) for feature in features])
    df = np.array([len(feature) for feature in features])
    clear = special.chdtrc(df, squares) < _BY_CHANCE / len(features)
    return _best((squares - df) / np.sqrt(2 * df), _MOST_SINGLES) & clear


def slice_merits(features: list[Feature], gradients: Array, hessians: Array) -> Array:
    """The chi-square of each feature's slices (n_features, n_columns), less its mean."""
    merits = [_chi_squares(f, slice(None), gradients, hessians) - len(f) for f in features]
    return np.reshape(merits, (len(features), gradients.shape[1]))


def _contrasts(feature: Feature) -> Array:
    """Polynomials in an ordered feature's slices, and otherwise its commonest levels."""
    smooth = feature.polynomials(feature.counts)
    return smooth if smooth.size else feature.level_contrasts(_MOST_LEVELS)


def _pairs(
    features: list[Feature], rows: Array, gradients: Array, variances: Array
) -> tuple[list[Term], Array]:
    """The pairs, and each fold's merits of them: the chi-square of their contrasts' products."""
    tables: list[Array] = []
    for feature in features:
        if sum(table.shape[1] for table in tables) < _MOST_CONTRASTS:
            tables.append(_contrasts(feature).astype(np.float32)[feature.codes[rows]])
    starts = np.cumsum([0, *(table.shape[1] for table in tables[:-1])])
    contrasts, (first, second) = np.hstack(tables), np.triu_indices(len(tables), 1)

    def summed(x: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(x, starts, 0), starts, 1)

    merits, squares = [], contrasts**2
    for gradient, variance in zip(gradients, variances, strict=True):
        sums = (contrasts.T * gradient.astype(np.float32)) @ contrasts
        spread = (squares.T * variance.astype(np.float32)) @ squares
        excess = np.where(spread > 0, sums**2 / np.maximum(spread, 1e-30) - 1, 0)
        overall = summed(excess) / np.sqrt(2 * np.maximum(summed(1.0 * (spread > 0)), 1))
        linear = excess[np.ix_(starts, starts)] / 2
        large = summed(np.maximum(excess, 0)) > _LEAST_PAIR_SHARE * np.count_nonzero(variance)
        merits.append((np.maximum(overall, linear) * large)[first, second])
    pairs = [(features[i], features[j]) for i, j in zip(first, second, strict=True)]
    return list(pairs), np.array(merits)


def _best(merits: Array, count: int) -> Array:
    return np.argsort(np.argsort(-merits, 1, kind="stable"), 1) < count


def screen(
    features: list[Feature], paired: list[Feature], rows: Array, gradients: Array, variances: Array
) -> tuple[list[Term], Array]:
    """The terms, and which of them each fold chose.

    `gradients` and their `variances` (n_folds, n_rows) are zero where a fold does not train. The
    features that may be `paired` come in order of preference.
    """
    terms: list[Term] = [(feature,) for feature in features]
    chosen = np.ones((len(gradients), len(features)), bool)
    if len(features) > _MOST_SINGLES:
        chosen = _singles(features, rows, gradients, variances)
    if len(paired) > 1:
        pair_terms, merits = _pairs(paired, rows, gradients, variances)
        terms += pair_terms
        chosen = np.hstack([chosen, _best(merits, _MOST_PAIRS) & (merits > _LEAST_PAIR_MERIT)])
    kept = np.flatnonzero(chosen.any(0))
    return [terms[i] for i in kept], chosen[:, kept]
