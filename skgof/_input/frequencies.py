"""Counts and frequency weights, as users have them."""

from __future__ import annotations

import warnings

import numpy as np

from .._core import Array
from ..exceptions import GofWarning
from .conversion import as_floats
from .types import Data

# Counts up to here are exact in a float.
_MOST = 2.0**53
# Shares or percentages that were rounded add up to within this of 1, or of 100.
_OF_SHARES, _OF_PERCENTAGES = 0.05, 0.25


def frequencies(values: Data, what: str) -> Array:
    """Non-negative numbers of observations. Fractions are allowed, but not shares of a whole."""
    counts = as_floats(values, what)
    if counts.ndim != 1:
        raise ValueError(f"{what} must be one-dimensional; got shape {counts.shape}.")
    for i in np.flatnonzero(~np.isfinite(counts)):
        raise ValueError(
            f"{what} has {counts[i]} at position {i}. Replace NaN and infinity by counts."
        )
    for i in np.flatnonzero(counts < 0):
        raise ValueError(
            f"{what} has the negative value {counts[i]:g} at position {i}; a count cannot be."
        )
    total = counts.sum()
    if not 0 < total < _MOST:
        raise ValueError(
            f"{what} adds up to {total:g}; the total must be above zero and below {_MOST:.0e}."
        )
    if total < 1 + _OF_SHARES and (counts % 1).any():
        raise ValueError(
            f"{what} adds up to {total:.3g}, so it holds proportions, not counts. The p-value "
            "depends on the sample size: multiply by the number of observations."
        )
    if abs(total - 100) < _OF_PERCENTAGES and (2 * counts % 1).any():
        warnings.warn(
            f"{what} holds fractions that add up to 100. If they are percentages the p-value is "
            "wrong: pass the numbers of observations.",
            GofWarning,
            stacklevel=4,
        )
    return counts


def weights(sample_weight: Data, n_rows: int) -> Array:
    row_weights = frequencies(
        np.full(n_rows, sample_weight) if np.isscalar(sample_weight) else sample_weight,
        "sample_weight",
    )
    if len(row_weights) != n_rows:
        raise ValueError(
            f"The lengths do not match: sample_weight has {len(row_weights)} entries and X has "
            f"{n_rows} rows. Give one frequency per row."
        )
    return row_weights
