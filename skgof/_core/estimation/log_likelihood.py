"""The log-likelihood of what was recorded of one sample, in the data's units."""

from __future__ import annotations

import numpy as np

from .. import CHUNK, Array
from ..families import Family
from ..moments import total


def of_values(family: Family, theta: Array, x: Array, weights: Array | None = None) -> float:
    """Of exact values."""
    shapes, total_logf = theta[:-2].tolist(), 0.0
    low, high = family.standard_support(shapes)
    with np.errstate(all="ignore"):
        for start in range(0, len(x), CHUNK):
            part = slice(start, start + CHUNK)
            y = family.forward(x[part])
            z = family.standardise(y, theta)
            # An estimated end lies on a value, which rounding must not push outside.
            inside = np.clip(z, low, high)
            z = np.where(np.abs(inside - z) < 1e-9, inside, z)
            logf = family.logpdf(z, shapes) + family.log_stretch(y) - np.log(theta[-1])
            total_logf += float(total(logf, None if weights is None else weights[part]))
    return -np.inf if np.isnan(total_logf) else float(total_logf)


def of_normal(theta: Array, n: float, mean: float, sd: float) -> float:
    """The same for the normal distribution, from the sample's moments."""
    loc, scale = theta.tolist()
    square = (sd / scale) ** 2 + ((mean - loc) / scale) ** 2
    return float(-n * (np.log(2 * np.pi) / 2 + np.log(scale) + square / 2))


def of_intervals(family: Family, theta: Array, low: Array, high: Array, counts: Array) -> float:
    """Of values that are only known to lie between `low` and `high`."""
    with np.errstate(all="ignore"):
        z = family.standardise(family.forward(np.column_stack([low, high])), theta)
        logp = family.cell_logprob(z, theta[:-2].tolist())[:, 1]
        return float(np.where(np.isnan(logp), -np.inf, logp)[counts > 0] @ counts[counts > 0])


def of_tail(family: Family, theta: Array, limits: Array, above: bool) -> float:
    """Of values that are only known to lie above their limits, or below them."""
    with np.errstate(all="ignore"):
        z = family.standardise(family.forward(limits), theta)
        return float(family.log_tails(z, theta[:-2].tolist())[int(above)].sum())


def of_normal_rows(n: float, mean: Array, scatter: Array, centre: Array, whitening: Array) -> float:
    """Of n rows with this mean and covariance, under a joint normal distribution."""
    square = (
        np.trace(whitening @ scatter @ whitening.T) + ((whitening @ (mean - centre)) ** 2).sum()
    )
    return float(
        n * (np.linalg.slogdet(whitening)[1] - (len(mean) * np.log(2 * np.pi) + square) / 2)
    )
