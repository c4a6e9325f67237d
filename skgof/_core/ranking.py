"""P-values from resampled statistics, alone and combined."""

from __future__ import annotations

import numpy as np

from . import Array


def _at_least(values: Array, pool: Array) -> Array:
    """How many of `pool` reach each value; the statistics are discrete, so near-ties count."""
    threshold = values - 1e-9 * np.abs(values) - 1e-12
    return len(pool) - np.searchsorted(np.sort(pool), threshold)


def resampled_pvalues(observed: Array, resampled: Array) -> Array:
    """``(1 + #{T* >= T}) / (1 + resamples)``, which is never zero."""
    return (1 + _at_least(observed, resampled)) / (1 + len(resampled))


def critical_value(resampled: Array, alpha: float) -> float:
    """The value that a statistic must exceed for its p-value to be at most `alpha`."""
    allowed = int(alpha * (len(resampled) + 1) + 1e-9)
    return float(np.sort(resampled)[-allowed]) if allowed else np.inf


def pooled_pvalues(observed: Array, resampled: Array) -> Array:
    """P-values (1 + resamples, m) of m statistics, the observed sample's in the first row.

    Every sample is ranked in the same pool. The rows are then exchangeable under the null, and
    any function of a row is calibrated by the other rows, with no nested bootstrap.
    """
    pool = np.vstack([observed, resampled])
    return np.column_stack([_at_least(column, column) for column in pool.T]) / len(pool)


def smallest(pvalues: Array) -> Array:
    """Minus the log of each row's smallest p-value, with ties broken by the other p-values."""
    evidence = -np.log(pvalues)
    return evidence.max(-1) + 1e-3 / len(pvalues) * (evidence.mean(-1) - evidence.max(-1))


def harmonic(pvalues: Array, shares: Array) -> Array:
    """Minus the log of each row's weighted harmonic mean: a minimum that heeds runners-up."""
    return np.log((shares / pvalues).sum(-1) / shares.sum())
