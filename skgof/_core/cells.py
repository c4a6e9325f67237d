"""Choose the number of cells and their edges, and count the values that fall in each cell.

Cells are closed on the right.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from . import CHUNK, Array, row_chunks, unbuffered
from .families import Family
from .geometry import Partition

# Up to this many distinct values each get a cell: about as many cells as a test of a few hundred
# rows has anyway.
_FEW_VALUES = 10
# A tail is merged until it expects this many rows, so that it is seldom empty.
FEWEST_IN_TAIL = 2.0
# The number of equiprobable cells is a factor times a power of n, up to a maximum;
# benchmarks/bins.py chose them.
_FACTOR = 2.7
_POWER = 0.23
_MOST_CELLS = 40
# Half the number of optimal cells is this factor times the cube root of n. The number is kept
# between the two bounds.
_OPTIMAL_FACTOR = 0.575
_FEWEST_OPTIMAL = 5
_MOST_OPTIMAL = 15
# An edge beyond this normal score cuts off a probability that is lost in rounding.
_FARTHEST_EDGE = 7.5
# Optimal edges lie further out than equiprobable ones, so the search starts this much wider.
_WIDER = 1.5
# The numbers of cells that a search tries, each about half as large again as the last.
_SEARCHED = (4, 6, 8, 12, 16, 24, 32)
# A search stops before its cells have fewer rows than this.
_ROWS_PER_CELL = 5

# Up to this many edges, one comparison pass per edge beats a binary search.
_FEW_EDGES = 64


@dataclass(frozen=True)
class Cells:
    """The cells of a test, given by their inner edges `cuts`.

    The cuts are levels of the fitted distribution function or, if `fixed`, values on the family's
    working scale.
    """

    cuts: tuple[float, ...]
    fixed: bool = False

    def __len__(self) -> int:
        return len(self.cuts) + 1

    def locate(self, family: Family, theta: Array) -> tuple[Partition, Array]:
        """Return the partition under each estimate, and its inner edges on the working scale."""
        shapes = family.shapes(theta)
        if self.fixed:
            edges = np.array(self.cuts)
            return Partition(family, family.standardise(edges, theta), shapes), edges
        if family.free_shapes:
            partition = Partition(family, family.ppf(np.array(self.cuts), shapes), shapes)
        else:
            partition = _shared_partition(family.standard, self)
        # A value on an edge, such as the mean of a symmetric sample, stays in the lower cell
        # whatever a change of units does to the last digits.
        slack = 1e-12 * (np.abs(partition.z) + (partition.z == 0))
        edges = family.rescale(partition.z + slack, theta)
        return partition, edges + 4e-16 * np.abs(theta[..., -2, None])


@lru_cache(maxsize=128)
def _shared_partition(family: Family, cells: Cells) -> Partition:
    """Return the cached partition of a family whose shape parameters are all known."""
    shapes = family.known_shapes
    return Partition(family, family.ppf(np.array(cells.cuts), shapes), shapes)


@lru_cache(maxsize=32)
def auto_n_bins(n: float, rule: str, n_params: int) -> int:
    """Return the default number of cells for a sample of size n.

    It has the best mean power in `benchmarks/bins.py`.
    """
    best = min(round(_FACTOR * n**_POWER), _MOST_CELLS)
    if rule == "optimal":
        # An odd number of optimal cells has one on the mode, which sees the kurtosis better.
        best = min(max(2 * int(_OPTIMAL_FACTOR * n ** (1 / 3)) + 1, _FEWEST_OPTIMAL), _MOST_OPTIMAL)
    return max(best, n_params + 2)


@lru_cache(maxsize=32)
def equiprobable(k: int) -> Cells:
    """Return k cells that have equal probability under the fitted distribution."""
    return Cells(tuple((np.arange(1, k) / k).tolist()))


def optimal(family: Family, theta: Array, k: int) -> Cells:
    """Return Lemeshko's k optimal cells, which keep the most information on the parameters.

    They maximise ``det(B'B)``, the determinant of the information in the counts.
    """
    if family.moves_support(theta):
        return equiprobable(k)  # The information is infinite: there is nothing to maximise.
    shapes = theta[:-2].tolist()
    # The optimum is flat, so two digits of a shape are plenty, and they make the cache useful.
    for i in family.free_shapes:
        shapes[i] = float(f"{shapes[i]:.2g}")
    return _optimal(family.standard, tuple(shapes), k)


@lru_cache(maxsize=128)
def _optimal(family: Family, shapes: tuple[float, ...], k: int) -> Cells:
    """Search numerically for the k cells that maximise ``det(B'B)`` at the given shapes.

    The edges are sought as normal scores. Where there is no optimum, the cells are equiprobable.
    """
    if not family.free:
        # With nothing estimated, keep the information on whatever could have been.
        options = [replace(family, known=(*shapes, loc, None)) for loc in (None, 0.0)]
        regular = [f for f in options if not f.moves_support(np.array([*shapes, 0, 1]))]
        return _optimal(regular[0], shapes, k) if regular else equiprobable(k)
    if k <= len(family.free):
        return equiprobable(k)

    def scores_of(x: Array) -> Array:
        """Return the edges' normal scores, from the first score and the logs of the gaps."""
        return x[0] + np.concatenate([[0], np.cumsum(np.exp(x[1:]))])

    def loss(x: Array) -> tuple[float, Array]:
        """Return minus the log-determinant of the information, times k^2, and its gradient."""
        t = scores_of(x)
        z = family.from_normal_scores(t, shapes)
        logp, means = family.cell_scores(z, shapes)
        information = (means * np.exp(logp)[:, None]).T @ means
        sign, logdet = np.linalg.slogdet(information)
        if not (sign > 0 and np.isfinite(logdet) and np.abs(t).max() < _FARTHEST_EDGE):
            return 1e10, np.zeros_like(x)
        # Moving an edge hands probability from one cell to the next.
        at_edges = np.stack(family.scores(z, shapes)[1], -1)
        metric = np.linalg.pinv(information)
        left, right = (
            ((d @ metric) * d).sum(-1) for d in (at_edges - means[:-1], at_edges - means[1:])
        )
        pull = np.cumsum(((left - right) * np.exp(-(t**2) / 2))[::-1])[::-1] / np.sqrt(2 * np.pi)
        return -logdet * k**2, pull * np.concatenate([[1], np.exp(x[1:])]) * k**2

    # The best cells of a symmetric distribution need not be symmetric, so start from both kinds.
    fits = []
    for shift in (0, _WIDER / k):
        t = _WIDER * special.ndtri(np.arange(1, k) / k) + shift
        start = np.concatenate([t[:1], np.log(np.diff(t))])
        with np.errstate(all="ignore"):
            fits.append(
                optimize.minimize(
                    loss,
                    start,
                    jac=True,
                    method="L-BFGS-B",
                    options={"ftol": 1e-15, "gtol": 1e-8, "maxiter": 2000},
                )
            )
    symmetric, shifted = fits
    best = shifted if shifted.fun < symmetric.fun - 1e-6 * k**2 else symmetric
    t = scores_of(best.x)
    if np.allclose(t, -t[::-1], atol=1e-4):
        t = (t - t[::-1]) / 2
    return Cells(tuple(special.ndtr(t).tolist()))


def single_values(
    expected: Array, fewest: int, most: int | None, usual: int, least: float
) -> list[int]:
    """Return the cuts that give each discrete value its own cell, merging only the tails.

    `expected` holds each value's expected count, and a cut is the index of the value before it.
    There are from `fewest` to `most` cells, and each tail expects `least` rows or more. The list is
    empty if the values are too rare, or outnumber both `_FEW_VALUES` and the `usual` cells.
    """
    common = np.flatnonzero(expected >= least)
    if len(common) < 2 or expected[common[0] : common[-1]].min() < least / 2:
        return []
    below = np.cumsum(expected)
    above = np.cumsum(expected[::-1])[::-1]
    cuts = range(max(common[0] - 1, 0), min(common[-1] + 1, len(expected) - 1))
    kept = [i for i in cuts if min(below[i], above[i + 1]) >= least]
    # Beyond the common values of a fine grid lies more than a tail.
    rare = max(expected[: common[0]].sum(), expected[common[-1] + 1 :].sum())
    if not fewest <= len(kept) + 1 <= max(_FEW_VALUES, usual) or rare > expected.max():
        return []
    while most and len(kept) >= most:
        kept.pop(0 if below[kept[1]] < above[kept[-2] + 1] else -1)
    return kept


def search_n_bins(n: float, n_params: int) -> tuple[int, ...]:
    """Return the numbers of cells that a search tries, from few up to about five rows a cell."""
    possible = [k for k in _SEARCHED if k >= n_params + 2]
    return tuple(k for i, k in enumerate(possible) if i < 2 or k <= n / _ROWS_PER_CELL)


def cell_index(x: Array, edges: Array) -> Array:
    """Return the index of each value's cell, for one set of inner edges."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, x)
    index = np.zeros(x.shape, np.uint8)
    for edge in edges:
        index += (x > edge).view(np.uint8)
    return index


def tally(index: Array, n_cells: int, weights: Array | None = None) -> Array:
    """Return cell counts (n_batch, n_cells) from cell indices (n_batch, n)."""
    rows = len(index)
    flat = (index + n_cells * np.arange(rows)[:, None]).ravel()
    repeated = None if weights is None else np.tile(weights, rows)
    return np.bincount(flat, repeated, rows * n_cells).reshape(rows, n_cells)


def count(x: Array, edges: Array, weights: Array | None = None) -> Array:
    """Count samples (n_batch, n) in cells whose inner edges are shared or per sample."""
    rows, n = x.shape
    n_edges = edges.shape[-1]
    if x.dtype == np.float32:  # Or each comparison would convert the values.
        edges = edges.astype(x.dtype)
    edges = np.broadcast_to(edges, (rows, n_edges))
    counts = np.zeros((rows, n_edges + 1), np.int64 if weights is None else float)
    for start in range(0, n, CHUNK):
        part = x[:, start : start + CHUNK]
        if weights is None and n_edges <= _FEW_EDGES:
            counts += _count_by_comparison(part, edges)
        else:
            index = np.stack([e.searchsorted(row) for e, row in zip(edges, part, strict=True)])
            share = None if weights is None else weights[start : start + CHUNK]
            counts += tally(index, n_edges + 1, share)
    return counts


def _count_by_comparison(x: Array, edges: Array) -> Array:
    """Count a chunk (n_batch, n) in cells by comparing each value with each inner edge."""
    below = np.empty((len(x), edges.shape[1]), np.int64)
    for rows in row_chunks(x):
        with unbuffered():
            inside = x[rows, None, :] <= edges[rows, :, None]
        # A chunk has fewer than 2**16 values, and the narrow sum is several times faster.
        below[rows] = inside.view(np.uint8).sum(-1, dtype=np.uint16)
    return np.diff(below, prepend=0, append=x.shape[1])


def tally_values(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return the distinct values of one sample, and how often each occurs."""
    if weights is None:
        return np.unique(x, return_counts=True)
    values, which = np.unique(x, return_inverse=True)
    return values, np.bincount(which, weights)
