"""The product-limit estimate from right-censored times. For left censoring, negate them."""

from __future__ import annotations

import numpy as np
from scipy import special

from . import Array


def _risk_table(times: Array, event: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct times, with the numbers at risk, failed and censored at each."""
    distinct, which, leaving = np.unique(times, return_inverse=True, return_counts=True)
    failed = np.bincount(which, event)
    return distinct, np.cumsum(leaving[::-1])[::-1], failed, leaving - failed


def survival(times: Array, event: Array, most: int) -> Array:
    """Rows of times, the estimate after each, and its pointwise 95% band (Greenwood, log-log).

    They are at most `most` failure times, and the last time of all.
    """
    distinct, at_risk, failed, _ = _risk_table(times, event)
    estimate = np.cumprod(1 - failed / at_risk)
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.cumsum(failed / (at_risk * (at_risk - failed)))) / -np.log(estimate)
        band = estimate ** np.exp(special.ndtri(0.975) * np.outer([1, -1], np.nan_to_num(spread)))
    steps = np.flatnonzero(failed)
    shown = np.union1d(steps[np.linspace(0, len(steps) - 1, most).astype(int)], len(distinct) - 1)
    return np.vstack([distinct, estimate, band])[:, shown]


def masses(times: Array, event: Array) -> Array:
    """The probability that the estimate gives each failure."""
    distinct, at_risk, failed, _ = _risk_table(times, event)
    before = np.append(1, np.cumprod(1 - failed / at_risk)[:-1])
    return (before / at_risk)[distinct.searchsorted(times[event])]


def censoring_distribution(times: Array, event: Array, most: int) -> tuple[Array, Array]:
    """The reverse estimate: at most `most` censoring times, and the probability up to each.

    What it leaves is the chance of no censoring. At a tie, the failure comes first.
    """
    distinct, at_risk, failed, censored = _risk_table(times, event)
    used = censored > 0
    reached = 1 - np.cumprod(1 - censored[used] / (at_risk - failed)[used])
    if len(reached) <= most:
        return distinct[used], reached
    kept = np.unique(reached[:-1].searchsorted(reached[-1] * np.arange(1, most + 1) / most))
    return distinct[used][kept], reached[kept]
