"""What the result of a censored sample keeps of its rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._core.marginals import ValueMarginal
from ..._inference.sketching import of_values
from ..._input.rows import Rows
from ..._results.sketch import Sketch
from ..columns import Column


def of_type_two(rows: Rows, column: Column, null: ValueMarginal, hidden: tuple[int, int]) -> Sketch:
    """The `hidden` values below and above the seen ones are counted in the end cells."""
    assert rows.array is not None
    starts, stops = null.bounds(np.array([column.low, column.high]))
    first = np.nextafter(starts[0], -np.inf) if hidden[0] else -np.inf
    last = stops[1] if hidden[1] else np.inf
    edges = np.unique(np.clip(null.edges(null.n), first, last))
    sketch = of_values(null, rows.array[:, 0] + column.shift, None, rows.index, edges)
    assert sketch.counts is not None
    counts = sketch.counts.copy()
    counts[[0, -1]] += hidden
    return replace(sketch, n=null.n, counts=counts, shift=column.shift)


def of_flagged(rows: Rows, shift: float, null: ValueMarginal, event: Array, right: bool) -> Sketch:
    """The rows alone, as censoring hides the counts in the tails."""
    assert rows.array is not None
    x = rows.array[:, 0] + shift
    # An early limit says nothing of its value, but one far out is a surprise like any other.
    median = null.cuts(np.array([0.5]))[0]
    is_telling = event | (x > median if right else x < median)
    sketch = of_values(null, np.where(is_telling, x, np.nan), None, rows.index)
    return replace(sketch, n=null.n, edges=np.empty(0), counts=np.array([null.n]), shift=shift)
