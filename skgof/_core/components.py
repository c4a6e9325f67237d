"""Orthonormal bases that split the residuals into components of increasing order.

A basis is ``(orders, vectors)``; the components are ``residuals @ vectors``.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from . import Array
from .estimation.likelihood import midpoints
from .geometry import Geometry, Partition

# The lowest orders are taken as absorbed unless their overlap with the scores is below this share
# of the best.
_LEAST_OVERLAP = 0.2


def polynomials(points: Array, p: Array, degree: int) -> Array:
    """Return ``sqrt(p)`` times the polynomials in `points` that are orthonormal under p.

    The shape is (..., k, degree + 1). This is the three-term recurrence with full
    re-orthogonalisation, which is stable at any degree, unlike formulas in the moments.
    """
    rows = np.zeros((*p.shape[:-1], degree + 1, p.shape[-1]))
    rows[..., 0, :] = np.sqrt(p / p.sum(-1, keepdims=True))
    points = points - (points * p).sum(-1, keepdims=True)
    for order in range(1, degree + 1):
        new = points * rows[..., order - 1, :]
        done = rows[..., :order, :]
        for _ in range(3):
            new = new - ((done @ new[..., None]) * done).sum(-2)
            new /= np.linalg.norm(new, axis=-1, keepdims=True)
        rows[..., order, :] = new
    return rows.swapaxes(-1, -2)


def lancaster(partition: Partition, degree: int) -> Array:
    """Return Lancaster's basis: orthonormal polynomials in the cell midpoints, up to `degree`."""
    return polynomials(midpoints(partition.z), partition.probabilities, degree)


def _span(partition: Partition, rank: int) -> Array:
    """Return an orthonormal basis (..., k, rank) of the cell scores, the columns of B."""
    directions = Geometry.of(partition.slopes, None).directions
    return directions[..., directions.shape[-1] - rank :]


def absorbed_orders(partition: Partition) -> tuple[int, ...]:
    """Return the polynomial orders that estimation uses up, for one partition.

    They are the lowest ones unless those miss a parameter: a scale alone, for instance, absorbs
    order 2 of a symmetric distribution and leaves order 1.
    """
    k = partition.probabilities.shape[-1]
    rank = int(Geometry.of(partition.slopes, None).seen.sum())
    degree = min(rank + 2, k - 1)
    basis = lancaster(partition, degree).reshape(k, -1)
    overlap = basis.T @ _span(partition, rank).reshape(k, rank)
    options = list(combinations(range(1, degree + 1), rank))
    volumes = np.array([abs(np.linalg.det(overlap[list(option)])) for option in options])
    return options[int(np.argmax(volumes > _LEAST_OVERLAP * volumes.max()))]


def projected(partition: Partition, orders: list[int], rank: int) -> Array:
    """Return the polynomials of `orders`, made orthonormal to what estimation absorbs.

    This is Gram-Schmidt on ``sqrt(p)``, the columns of B, and then the polynomials.
    """
    plain = lancaster(partition, max(orders))
    columns = np.concatenate([plain[..., :1], _span(partition, rank), plain[..., orders]], -1)
    vectors, triangle = np.linalg.qr(columns)
    signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1)
    return (vectors * signs[..., None, :])[..., rank + 1 :]


def rayner(partition: Partition, orders: list[int], rank: int) -> tuple[Array, Array]:
    """Return Rayner's (2002) basis, and whether it is defined: no eigenvalue may repeat.

    `orders` must hold *all* the orders that estimation does not absorb.
    """
    p = partition.probabilities
    free = projected(partition, orders, rank)
    plain = polynomials(np.arange(p.shape[-1], dtype=float), p, max(orders))[..., orders]
    left, defined = _eigenbasis(free, p)
    right, also = _eigenbasis(plain, p)
    return free @ left @ right.swapaxes(-1, -2), defined & also


def _eigenbasis(vectors: Array, p: Array) -> tuple[Array, Array]:
    """Return the rotation of `vectors` onto the eigenvectors of Rayner's matrix F.

    The eigenvectors' leading elements are made positive. The second result says whether the
    eigenvalues are distinct.
    """
    eigenvectors, roots, rotation = np.linalg.svd(vectors / np.sqrt(p)[..., None], False)
    leading = eigenvectors[..., :1, :]
    distinct = (roots[..., 1:] < roots[..., :-1] * (1 - 1e-7)).all(-1)
    return rotation.swapaxes(-1, -2) * np.where(leading < 0, -1, 1), distinct


def moment_inefficiency(partition: Partition) -> float:
    """Return how far the mean of X2 exceeds its df under the method of moments.

    Under maximum likelihood from the counts, the excess would be zero.
    """
    rank = len(partition.family.free)
    overlap = lancaster(partition, rank)[..., 1:].swapaxes(-1, -2) @ _span(partition, rank)
    return float((1 / np.linalg.svd(overlap, compute_uv=False) ** 2 - 1).sum())


def corrected_probabilities(p: Array, vectors: Array, values: Array, n: float) -> Array:
    """Correct the cell probabilities `p` by the components `values` of the basis `vectors`.

    The result is ``p (1 + sum(V_r g_r) / sqrt(n))``, cut off at zero and rescaled to sum to one.
    """
    corrected = np.maximum(p + np.sqrt(p / n) * (vectors @ values), 0)
    return corrected / corrected.sum()
