"""P-values from resampled statistics, alone and combined."""

from __future__ import annotations

import numpy as np

from . import Array

# This weight is too small to reorder distinct p-values, and so only breaks ties.
_TIE_BREAK = 1e-3


def _lowered(values: Array) -> Array:
    """Return the values less a tiny tolerance, so that a near-tie counts as reaching them.

    The statistics are discrete, so ties are common.
    """
    return values - 1e-9 * np.abs(values) - 1e-12


def _at_least(values: Array, pool: Array) -> Array:
    """Count, for each of `values`, the members of `pool` that are at least as large."""
    return len(pool) - np.searchsorted(np.sort(pool), _lowered(values))


def _ranks(pool: Array) -> Array:
    """Rank the members of `pool` from the largest down, giving ties their highest rank number.

    This is ``_at_least(pool, pool)``, without a search for values that tie with no smaller one.
    """
    order = np.argsort(pool)
    ordered = pool[order]
    lowered = _lowered(ordered)
    below = np.arange(len(pool))
    tied = 1 + np.flatnonzero(~(ordered[:-1] < lowered[1:]))
    below[tied] = np.searchsorted(ordered, lowered[tied])
    ranks = np.empty_like(below)
    ranks[order] = len(pool) - below
    return ranks


def resampled_pvalues(observed: Array, resampled: Array) -> Array:
    """Return the Monte Carlo p-values ``(1 + #{T* >= T}) / (1 + resamples)``, never zero."""
    if observed.size == 1:  # No need to sort.
        return (1 + (resampled >= _lowered(observed)[..., None]).sum(-1)) / (1 + len(resampled))
    return (1 + _at_least(observed, resampled)) / (1 + len(resampled))


def critical_value(resampled: Array, alpha: float) -> float:
    """Return the value that a statistic must exceed for a p-value of at most `alpha`."""
    allowed = int(alpha * (len(resampled) + 1) + 1e-9)
    return float(np.sort(resampled)[-allowed]) if allowed else np.inf


class Pool:
    """Resamples (n_resamples, m) of m statistics, among which an observed sample is ranked.

    Ranked in one pool, the samples are exchangeable under the null, so any function of one
    sample's p-values is calibrated by the others', with no nested bootstrap.
    """

    def __init__(self, resampled: Array) -> None:
        self.values = np.ascontiguousarray(resampled.T)
        self.mean = resampled.mean(0)
        self.sd = resampled.std(0)
        self._lowered = _lowered(self.values)
        self._ranks = np.array([_ranks(row) for row in self.values])

    def pvalues(self, observed: Array) -> Array:
        """Return the p-values (m, 1 + n_resamples) of the observed sample and of each resample.

        The observed sample's are in the first column.
        """
        reached = 1 + (self.values >= _lowered(observed)[:, None]).sum(-1)
        ranks = np.column_stack([reached, self._ranks + (observed[:, None] >= self._lowered)])
        return ranks / ranks.shape[1]


def smallest(pvalues: Array) -> Array:
    """Combine each column of p-values into minus the log of its smallest.

    The column's other p-values break ties.
    """
    least = pvalues.min(0)
    return -np.log(least) - _TIE_BREAK / pvalues.shape[1] * (pvalues.mean(0) - least)


def harmonic(pvalues: Array, shares: Array) -> Array:
    """Combine each column of p-values into minus the log of its weighted harmonic mean.

    This acts like the minimum, but also heeds the runners-up.
    """
    return np.log((shares[:, None] / pvalues).sum(0) / shares.sum())
