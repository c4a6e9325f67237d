"""Weighted sample moments and quantiles, and the whitening matrices of a covariance.

`Moments` merge stably, so that data can be read in blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from . import CHUNK, Array, row_chunks, unbuffered


def total(x: Array, weights: Array | None = None) -> Array:
    """Return the sum along the last axis, with optional frequency weights."""
    return x.sum(-1) if weights is None else (x * weights).sum(-1)


def average(x: Array, weights: Array | None = None) -> Array:
    """Return the mean along the last axis, with optional frequency weights."""
    return total(x, weights) / (x.shape[-1] if weights is None else weights.sum(-1))


def average_product(x: Array, y: Array, weights: Array | None = None) -> Array:
    """Return ``average(x * y)``, without a temporary array where there are no weights."""
    if weights is None:
        return np.einsum("...i,...i->...", x, y) / x.shape[-1]
    return average(x * y, weights)


def quantiles(x: Array, levels: Array, weights: Array) -> Array:
    """Return quantiles of one sample with frequency weights, as if its rows were repeated."""
    order = np.argsort(x)
    reached = np.cumsum(weights[order])
    ranks = levels * reached[-1]
    low, high = (np.searchsorted(reached[:-1], ranks, side) for side in ("left", "right"))
    return (x[order[low]] + x[order[high]]) / 2


def thin(x: Array, weights: Array | None, most: int) -> Array:
    """Summarise one sample by at most `most` evenly spaced quantiles, keeping both extremes."""
    weights = np.ones(len(x)) if weights is None else weights
    size = int(np.clip(weights.sum(), 5, most))
    sample = quantiles(x, (np.arange(size) + 0.5) / size, weights)
    sample[[0, -1]] = x.min(), x.max()
    return sample


@dataclass(frozen=True)
class Moments:
    """Size, mean and sum of squared deviations; `scatter` has one more axis when joint."""

    n: Array
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, x: Array, weights: Array | None = None) -> Moments:
        """Compute the moments of each sample along the last axis."""
        size = x.shape[-1]
        if weights is None and size > CHUNK:
            return reduce(add, (cls.of(x[..., i : i + CHUNK]) for i in range(0, size, CHUNK)))
        n = np.asarray(float(size) if weights is None else weights.sum(-1))
        mean = total(x, weights) / np.where(n > 0, n, 1)
        if weights is None and x.ndim == 2:
            with unbuffered():
                parts = (x[rows] - mean[rows, None] for rows in row_chunks(x))
                return cls(n, mean, np.concatenate([np.einsum("ij,ij->i", d, d) for d in parts]))
        return cls(n, mean, total((x - mean[..., None]) ** 2, weights))

    @classmethod
    def joint(cls, x: Array) -> Moments:
        """Compute the moments of samples (..., n_columns, n_rows), with their cross-products."""
        mean = x.sum(-1) / max(x.shape[-1], 1)
        centred = x - mean[..., None]
        return cls(np.asarray(float(x.shape[-1])), mean, centred @ centred.swapaxes(-1, -2))

    def __add__(self, other: Moments) -> Moments:
        """Return the moments of the two samples pooled."""
        n = self.n + other.n
        share = other.n / np.where(n > 0, n, 1)
        shift = other.mean - self.mean
        joint = self.scatter.ndim > shift.ndim
        between = shift[..., None] * shift[..., None, :] if joint else shift**2
        scatter = self.scatter + other.scatter + between * self.n * share
        return Moments(n, self.mean + shift * share, scatter)

    @property
    def variance(self) -> Array:
        """The maximum likelihood variance or covariance (divisor n)."""
        return self.scatter / np.where(self.n > 0, self.n, 1)


def whitening(covariance: Array, method: str = "cholesky") -> Array:
    """Return W such that ``W @ covariance @ W.T`` is the identity; batched for "cholesky"."""
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))[..., None]
    # Factorising the correlations keeps columns of very different sizes accurate.
    factor = np.linalg.cholesky(covariance / sd / sd.swapaxes(-1, -2))
    inverse = np.tril(np.linalg.inv(factor)) / sd.swapaxes(-1, -2)
    if method == "cholesky":
        return inverse
    # The other methods are rotations of this one, so they whiten exactly even if the axes blur.
    axes, _, rotation = np.linalg.svd(sd * factor)
    if method == "zca":
        return axes @ rotation @ inverse
    signs = np.sign(axes[np.abs(axes).argmax(0), np.arange(len(axes))])
    return signs[:, None] * rotation @ inverse


def spherical(covariance: Array) -> Array:
    """Return the maximum likelihood covariance ``sigma^2 I``, given the unrestricted one."""
    p = covariance.shape[-1]
    return np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / p * np.eye(p)


def draw_moments(rng: np.random.Generator, size: int, n: int, p: int) -> tuple[Array, Array]:
    """Draw the means and covariances of `size` standard normal samples of n rows and p columns.

    Bartlett's decomposition does so without drawing the rows.
    """
    if n <= p:
        factor = rng.standard_normal((size, p, n - 1))
    else:
        factor = np.tril(rng.standard_normal((size, p, p)), -1)
        factor[:, range(p), range(p)] = np.sqrt(rng.chisquare(n - 1 - np.arange(p), (size, p)))
    return rng.standard_normal((size, p)) / np.sqrt(n), factor @ factor.swapaxes(-1, -2) / n
