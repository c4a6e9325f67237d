"""Find rows that are copies of each other, as oversampling or a join leaves them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core import Array
from .features import Feature

# Equal rows are no accident if independent columns would give fewer than this many such rows.
_UNLIKELY = 0.01
# Rows that merely tie in X often differ in y. Of copies, at least this share agrees in it too.
_AGREEING = 0.95


def _refined(cells: Array, codes: Array) -> Array:
    """Rows share a cell if they did before, and have the same code. The codes start at 0."""
    return pd.factorize(cells * (int(codes.max()) + 1) + codes)[0]


def copies(features: list[Feature], targets: list[Array]) -> Array | None:
    """A number for each row, which it shares with its copies alone; None if there are none."""
    n = len(targets[0])
    cells = np.zeros(n, np.int64)
    # Slices are at hand, and in most tables tell all the rows apart.
    for feature in features:
        cells = _refined(cells, feature.codes)
        if cells.max() == n - 1:
            return None
    columns = [pd.factorize(f.read())[0] + 1 for f in features]
    for codes in columns:
        cells = _refined(cells, codes)
    whole, outputs = cells, [pd.factorize(y)[0] for y in targets]
    for codes in outputs:
        whole = _refined(whole, codes)

    def unlikely(cells: Array, columns: list[Array]) -> Array:
        sizes, expected = np.bincount(cells)[cells], np.full(n, np.log(n))
        for codes in columns:  # A value's share, with the rows of its cell counted once.
            expected += np.log((np.bincount(codes)[codes] - sizes + 1) / n)
        return (sizes > 1) & (expected < np.log(_UNLIKELY))

    tied = unlikely(whole, columns + outputs) | unlikely(cells, columns)
    copied = tied & (np.bincount(whole)[whole] == np.bincount(cells)[cells])
    if not copied.any() or copied.sum() < _AGREEING * tied.sum():
        return None
    return pd.factorize(np.where(copied, n + whole, np.arange(n)))[0]
