"""Put values into right-closed cells."""

import numpy as np

from . import CHUNK, Array, row_chunks, unbuffered

# Up to this many edges, one comparison pass per edge beats a binary search.
_FEW_EDGES = 64


def cell_index(x: Array, edges: Array) -> Array:
    """The cell of each value, for one set of inner edges."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, x)
    index = np.zeros(x.shape, np.uint8)
    for edge in edges:
        index += (x > edge).view(np.uint8)
    return index


def tally(index: Array, n_cells: int, weights: Array | None = None) -> Array:
    """Counts of shape (n_batch, n_cells) from cell indices of shape (n_batch, n)."""
    rows = len(index)
    flat = (index + n_cells * np.arange(rows)[:, None]).ravel()
    repeated = None if weights is None else np.tile(weights, rows)
    return np.bincount(flat, repeated, rows * n_cells).reshape(rows, n_cells)


def count(x: Array, edges: Array, weights: Array | None = None) -> Array:
    """Counts of samples (n_batch, n) in cells whose inner edges are shared or per sample."""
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
    below = np.empty((len(x), edges.shape[1]), np.int64)
    for rows in row_chunks(x):
        with unbuffered():
            inside = x[rows, None, :] <= edges[rows, :, None]
        # A chunk has fewer than 2**16 values, and the narrow sum is several times faster.
        below[rows] = inside.view(np.uint8).sum(-1, dtype=np.uint16)
    return np.diff(below, prepend=0, append=x.shape[1])


def tally_values(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """The distinct values of one sample, and how often each occurs."""
    if weights is None:
        return np.unique(x, return_counts=True)
    values, which = np.unique(x, return_inverse=True)
    return values, np.bincount(which, weights)
