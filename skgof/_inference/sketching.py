"""Make a sample's `Sketch`: the histogram and the extreme rows that its report describes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cells import count
from .._core.marginals import Marginal
from .._results.sketch import Sketch

# The rows that are kept at each end of the sample, which is more than anyone reads.
_KEPT = 100
# Up to this size all the rows are kept, as that is quicker than to choose among them.
_WHOLE = 1000
# Values in memory are sketched in blocks of this size, which bounds the temporaries.
_BLOCK = 1 << 18


@dataclass(frozen=True)
class BlockSketch:
    """The histogram of one block of rows, and the rows with its most extreme values."""

    #: The number of rows, including those whose value is missing.
    size: int
    counts: Array
    values: Array
    weights: Array | None
    positions: Array
    #: The kept rows' index labels, if the block came with its own.
    labels: pd.Index | None


def _outermost(values: Array) -> Array:
    """Return the indices of the `_KEPT` smallest and `_KEPT` largest values, in index order."""
    if len(values) <= 2 * _KEPT:
        return np.arange(len(values))
    order = np.argpartition(values, [_KEPT, -_KEPT - 1])
    return np.sort(np.append(order[:_KEPT], order[-_KEPT:]))


def sketch_block(
    x: Array, weights: Array | None, edges: Array, labels: pd.Index | None = None
) -> BlockSketch:
    """Count a block of values between the edges, and keep its extremes. NaNs are left out."""
    x = np.ascontiguousarray(x)
    present = ~np.isnan(x) if np.isnan(x.min(initial=0)) else slice(None)
    counts = count(x[None, present], edges, None if weights is None else weights[present])[0]
    # The counts tell between which edges no outermost row can lie.
    low = np.inf
    high = -np.inf
    if weights is None:
        lows = edges[np.cumsum(counts[:-1]) >= _KEPT]
        highs = edges[counts.sum() - np.cumsum(counts[:-1]) >= _KEPT]
        low = lows.min(initial=low)
        high = highs.max(initial=high)
    kept = np.flatnonzero((x <= low) | (x > high))
    kept = kept[_outermost(x[kept])]
    weights = None if weights is None else weights[kept]
    return BlockSketch(
        len(x), counts, x[kept], weights, kept, None if labels is None else labels[kept]
    )


def _labelled(sketch: Sketch, index: pd.Index | None, places: Array) -> Sketch:
    """Attach the index labels ``index[places]`` to the sketch's rows, if there is an index."""
    if index is None:
        return sketch
    # Nullable integers would become floats.
    labels = index[places].to_numpy(None if isinstance(index.dtype, np.dtype) else object)
    return replace(sketch, labels=labels, index_names=tuple(index.names))


def from_blocks(
    null: Marginal, edges: Array, blocks: Sequence[BlockSketch], index: pd.Index | None = None
) -> Sketch:
    """Join the sketches of consecutive blocks."""
    starts = np.cumsum([0, *(block.size for block in blocks[:-1])])
    positions = [start + block.positions for start, block in zip(starts, blocks, strict=True)]
    values = np.concatenate([block.values for block in blocks])
    weights = [block.weights for block in blocks if block.weights is not None]
    counts = np.sum([block.counts for block in blocks], 0)
    kept = _outermost(values)
    sketch = Sketch(
        null=null,
        n=float(counts.sum()),
        values=values[kept],
        weights=np.concatenate(weights)[kept] if weights else None,
        positions=np.concatenate(positions)[kept],
        n_reliable=_KEPT,
        edges=edges,
        counts=counts,
    )
    if own := [block.labels for block in blocks if block.labels is not None]:
        return _labelled(sketch, own[0].append(own[1:]), kept)
    return _labelled(sketch, index, sketch.positions)


def of_values(
    null: Marginal,
    x: Array,
    weights: Array | None = None,
    index: pd.Index | None = None,
    edges: Array | None = None,
) -> Sketch:
    """Sketch values in memory, counted at the null's own edges unless others are given.

    A small sample without given edges is kept whole, and not counted.
    """
    if len(x) > _WHOLE or edges is not None:
        if edges is None:
            edges = null.edges(len(x) if weights is None else weights.sum())
        parts = [slice(start, start + _BLOCK) for start in range(0, len(x), _BLOCK)]
        blocks = [sketch_block(x[p], None if weights is None else weights[p], edges) for p in parts]
        return from_blocks(null, edges, blocks, index)
    kept = np.flatnonzero(~np.isnan(x))
    weights = None if weights is None else weights[kept]
    sketch = Sketch(
        null=null,
        n=float(len(kept) if weights is None else weights.sum()),
        values=x[kept],
        weights=weights,
        positions=kept,
        n_reliable=len(kept),
    )
    return _labelled(sketch, index, kept)


def of_counts(null: Marginal, edges: Array, counts: Array) -> Sketch:
    """Sketch a frequency table, which has counts but no rows."""
    return Sketch(
        null=null,
        n=float(counts.sum()),
        values=np.empty(0),
        weights=None,
        positions=np.empty(0, int),
        n_reliable=0,
        edges=edges,
        counts=counts,
    )
