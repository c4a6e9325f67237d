"""Apply a function of predictions and their features to dask data, partition by partition."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .dask_rows import is_dask, is_split_by_optimising, map_together, source_of
from .partitions import Part, Partitions, stacked
from .predictions import is_distribution

Function = Callable[[Any, Any], Any]


def _of_part(part: Part, function: Function) -> object:
    """Call ``function(predicted, X)`` on one partition; X is None if there are no features."""
    return function(part.tables["predicted"], part.tables.get("X"))


def _of_columns(function: Function, predicted: Any, *columns: pd.Series) -> object:
    """Call ``function(predicted, X)`` on one partition, with X put together from its columns."""
    return function(predicted, pd.concat(columns, axis=1) if columns else None)


def apply_lazily(function: Function, predicted: Any, X: Any, needed: list[Hashable]) -> Any:
    """Apply ``function(predicted, X)`` to each partition, where `predicted` or X is dask data.

    The result holds floats in the shape of `predicted`, and is lazy if `predicted` is. `needed`
    names the columns that the function reads, where X has them by name.
    """
    import dask
    import dask.array as da
    import dask.dataframe as dd

    if is_distribution(predicted):
        raise ValueError("With dask rows, pass the distribution's means as the predictions.")
    tables = {"predicted": predicted} if X is None else {"predicted": predicted, "X": X}
    meta = None
    if isinstance(predicted, dd.Series | dd.DataFrame):
        meta = dd.utils.make_meta(predicted).astype(float)
        # The result then stays a column of the same frame, to which it can be assigned.
        if X is None or (is_dask(X) and source_of(X) == source_of(predicted)):
            names = [] if X is None else X.columns
            by_name = all(isinstance(name, str) and name in names for name in needed)
            # Given a whole frame, dask would repeat a merge for it, with the rows in another order.
            columns = [tables["X"][name] for name in (needed if by_name else names)]
            result = map_together(partial(_of_columns, function), predicted, *columns, meta=meta)
            if not is_split_by_optimising(result):
                return result
    partitions = Partitions(tables)
    sizes = partitions.align()
    blocks = partitions.map(_of_part, function)
    if meta is not None:
        return dd.from_delayed(blocks, meta)
    if not is_dask(predicted):
        joined = stacked(dask.compute(*blocks))
        return joined if isinstance(predicted, pd.Series | pd.DataFrame) else np.asarray(joined)
    shapes = ((size, *predicted.shape[1:]) for size in sizes)
    return da.concatenate(
        [da.from_delayed(*each, float) for each in zip(blocks, shapes, strict=True)]
    )
