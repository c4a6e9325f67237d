"""Choose the terms that are worth boosting. Each fold chooses from its own training rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._core import Array
from ..features import Feature, Term

# In a stage a fold boosts at most this many features and pairs, which bounds the cost.
_MOST_SINGLES = 30
_MOST_PAIRS = 10
# Where features are screened, about this many pass by chance. Each fold would choose other ones.
_BY_CHANCE = 10
# Pairs are sought among the first features whose contrasts fit into this many columns.
_MOST_CONTRASTS = 240
# A category has contrasts for at most this many of its commonest levels.
_MOST_LEVELS = 20
# A pair's chi-square must be this many standard deviations above its mean.
_LEAST_PAIR_MERIT = 2.0
# Its excess must also be this share of the loss, which keeps noise pairs from a large sample.
_LEAST_PAIR_SHARE = 0.002


def _indicators(codes: Array, k: int) -> sparse.csc_array:
    """Return the sparse indicator matrix (k, n_rows) that sums rows by their slices' codes."""
    n = len(codes)
    return sparse.csc_array((np.ones(n, np.float32), codes, np.arange(n + 1)), (k, n))


def _chi_squares(
    feature: Feature, rows: Array | slice, gradients: Array, variances: Array
) -> Array:
    """Compute the chi-square statistic of the gradients' sums in a feature's slices.

    `gradients` and their `variances` are (n_rows, n_columns), and each column gets a statistic.
    """
    slices = _indicators(feature.codes[rows], len(feature))
    return ((slices @ gradients) ** 2 / np.maximum(slices @ variances, 1e-12)).sum(0)


def _singles(features: list[Feature], rows: Array, gradients: Array, variances: Array) -> Array:
    """Return the mask (n_folds, n_features) of the features that each fold chooses to boost.

    A fold takes the features whose slices have the largest standardised chi-squares, if
    significant.
    """
    tables = np.ascontiguousarray(gradients.T), np.ascontiguousarray(variances.T)
    squares = np.column_stack([_chi_squares(feature, rows, *tables) for feature in features])
    df = np.array([len(feature) for feature in features])
    clear = special.chdtrc(df, squares) < _BY_CHANCE / len(features)
    return _best((squares - df) / np.sqrt(2 * df), _MOST_SINGLES) & clear


def slice_merits(features: list[Feature], gradients: Array, hessians: Array) -> Array:
    """Compute the chi-square of the gradients in each feature's slices, less the slice count.

    The result is (n_features, n_columns).
    """
    merits = [_chi_squares(f, slice(None), gradients, hessians) - len(f) for f in features]
    return np.reshape(merits, (len(features), gradients.shape[1]))


def _contrasts(feature: Feature) -> Array:
    """Return a feature's contrasts (n_slices, n_contrasts), whose products show interactions.

    They are polynomials for an ordered feature, and otherwise stand for its commonest levels.
    """
    smooth = feature.polynomials(feature.counts)
    return smooth if smooth.size else feature.level_contrasts(_MOST_LEVELS)


def _pairs(
    features: list[Feature], rows: Array, gradients: Array, variances: Array
) -> tuple[list[Term], Array]:
    """Return the candidate pairs of features, and each fold's merits (n_folds, n_pairs) of them.

    A merit is the standardised chi-square of the gradients along the products of the two features'
    contrasts, or along the first product alone if that is larger. A tiny effect has a merit of
    zero.
    """
    tables: list[Array] = []
    for feature in features:
        if sum(table.shape[1] for table in tables) < _MOST_CONTRASTS:
            tables.append(_contrasts(feature).astype(np.float32)[feature.codes[rows]])
    starts = np.cumsum([0, *(table.shape[1] for table in tables[:-1])])
    contrasts = np.hstack(tables)
    first, second = np.triu_indices(len(tables), 1)

    def summed(x: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(x, starts, 0), starts, 1)

    merits = []
    squares = contrasts**2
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
    """Return the mask of the `count` largest merits in each row."""
    return np.argsort(np.argsort(-merits, 1, kind="stable"), 1) < count


def screen(
    features: list[Feature], paired: list[Feature], rows: Array, gradients: Array, variances: Array
) -> tuple[list[Term], Array]:
    """Return the terms worth boosting, and the mask (n_folds, n_terms) of each fold's choice.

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
