"""Counts and frequency weights, as users have them."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from .._core import Array
from ..exceptions import GofWarning
from . import params
from .conversion import as_floats
from .types import Data

# Counts up to here are exact in a float.
_MOST = 2.0**53


def frequencies(values: Data, what: str) -> Array:
    """Non-negative numbers of observations. Fractions are allowed, but not shares of a whole."""
    found = as_floats(values, what)
    if found.ndim != 1:
        raise ValueError(f"{what} must be one-dimensional; got shape {found.shape}.")
    for i in np.flatnonzero(~np.isfinite(found)):
        raise ValueError(
            f"{what} has {found[i]} at position {i}. Replace NaN and infinity by counts."
        )
    for i in np.flatnonzero(found < 0):
        raise ValueError(
            f"{what} has the negative value {found[i]:g} at position {i}; a count cannot be."
        )
    total = found.sum()
    if not 0 < total < _MOST:
        raise ValueError(
            f"{what} adds up to {total:g}; the total must be above zero and below {_MOST:.0e}."
        )
    if total < 1.05 and (found % 1).any():
        raise ValueError(
            f"{what} adds up to {total:.3g}, so it holds proportions, not counts. The p-value "
            "depends on the sample size: multiply by the number of observations."
        )
    if abs(total - 100) < 0.25 and (2 * found % 1).any():
        warnings.warn(
            f"{what} holds fractions that add up to 100. If they are percentages the p-value is "
            "wrong: pass the numbers of observations.",
            GofWarning,
            stacklevel=4,
        )
    return found


def weights(sample_weight: Data, n_rows: int) -> Array:
    found = frequencies(
        np.full(n_rows, sample_weight) if np.isscalar(sample_weight) else sample_weight,
        "sample_weight",
    )
    if len(found) != n_rows:
        raise ValueError(
            f"The lengths do not match: sample_weight has {len(found)} entries and X has {n_rows} "
            "rows. Give one frequency per row."
        )
    return found


def histogram(
    counts: Data, edges: Data | None, bins: str | tuple[float, ...]
) -> tuple[Array, Array]:
    """k counts in order, with their k - 1 inner edges or all k + 1."""
    intervals = _intervals(counts)
    found = frequencies(counts, "counts")
    if intervals is not None:
        order = np.argsort(intervals.left)
        found = found[order]
        left, right = (
            as_floats(side, "the intervals")[order] for side in (intervals.left, intervals.right)
        )
        for i in np.flatnonzero(np.abs(left[1:] - right[:-1]) > 1e-9 * (right - left).min()):
            raise ValueError(
                f"The intervals {intervals[order[i]]} and {intervals[order[i + 1]]} do not meet. "
                "List every interval once, with a count of zero for the empty ones."
            )
        # pd.cut rounds its labels, so edges that are given as well are the better ones.
        edges = np.append(left, right[-1]) if edges is None else edges
    elif edges is None:
        if isinstance(bins, str):
            raise ValueError(
                "fit_counts needs the cell edges. Pass `edges`, or a Series indexed by intervals; "
                "for class centres use fit(centres, sample_weight=counts)."
            )
        edges = bins

    return found, _matching(found, params.edges("edges", edges, params.MAX_BINS))


def _matching(found: Array, edges: Array) -> Array:
    k = len(found)
    if len(edges) not in (k - 1, k + 1) or k < 2:
        raise ValueError(
            f"The lengths do not match: {k} counts and {len(edges)} edges. Two or more counts need "
            "one edge fewer (the inner ones) or one edge more (as np.histogram returns)."
        )
    if not np.isfinite(edges[1:-1] if len(edges) > k else edges).all():
        raise ValueError(f"The inner edges must be finite; got {edges.tolist()} for {k} counts.")
    if (
        len(edges) > k
        and np.isfinite(edges).all()
        and abs(found @ np.diff(edges) - 1) < 1e-9
        and (found % 1).any()
    ):
        raise ValueError(
            "counts holds densities, that is proportions per unit, not counts. Call np.histogram "
            "without density=True."
        )
    return edges


def _intervals(counts: Data) -> pd.IntervalIndex | None:
    if not isinstance(counts, pd.Series) or not any(
        isinstance(i, pd.Interval) for i in counts.index
    ):
        return None
    intervals = pd.IntervalIndex(counts.index.tolist())
    if intervals.hasnans:
        raise ValueError(
            "counts has an entry for values outside all intervals (NaN). Cut the data with outer "
            "edges of -inf and inf."
        )
    return intervals
