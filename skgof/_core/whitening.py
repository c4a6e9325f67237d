"""Matrices that spherize data."""

from __future__ import annotations

import numpy as np

from . import Array


def whitening(covariance: Array, method: str = "cholesky") -> Array:
    """W such that ``W @ covariance @ W.T`` is the identity; batched for "cholesky"."""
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
    """The maximum likelihood ``sigma^2 I``."""
    p = covariance.shape[-1]
    return np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / p * np.eye(p)


def draw_moments(rng: np.random.Generator, size: int, n: int, p: int) -> tuple[Array, Array]:
    """Mean and covariance of standard normal samples, by Bartlett's decomposition."""
    if n <= p:
        factor = rng.standard_normal((size, p, n - 1))
    else:
        factor = np.tril(rng.standard_normal((size, p, p)), -1)
        factor[:, range(p), range(p)] = np.sqrt(rng.chisquare(n - 1 - np.arange(p), (size, p)))
    return rng.standard_normal((size, p)) / np.sqrt(n), factor @ factor.swapaxes(-1, -2) / n
