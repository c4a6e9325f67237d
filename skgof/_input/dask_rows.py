"""Dask arrays and DataFrames as `Rows`. dask is imported only once such data arrive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from .._core import Array
from .conversion import as_floats, column_names
from .rows import Rows
from .types import Data

if TYPE_CHECKING:
    import dask.array
    import dask.dataframe
    from dask.delayed import Delayed

T = TypeVar("T")
Lazy: TypeAlias = "dask.array.Array | dask.dataframe.DataFrame | dask.dataframe.Series"


def is_dask(X: object) -> TypeGuard[Lazy]:
    return hasattr(X, "__dask_graph__") and hasattr(X, "to_delayed")


def blocks_of(X: Lazy) -> list[Delayed]:
    """Its blocks of rows."""
    is_array = hasattr(type(X), "chunks")
    if is_array and X.ndim > 1:
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    # An optimised array keeps its keys for other tasks, and a cluster that still knows them then
    # mixes up the two. A DataFrame's tasks get new keys.
    blocks = X.to_delayed(optimize_graph=not is_array)
    return blocks if isinstance(blocks, list) else list(blocks.ravel())


def _table(block: Data) -> Array:
    array = as_floats(block)
    return array[:, None] if array.ndim == 1 else array


def _summarise(function: Callable[[Array, None], T], block: Data) -> tuple[T, int]:
    """Also a checksum of the values, in whatever order they come."""
    table = _table(block)
    # Single precision forgives the last digits, which may depend on the order of a sum.
    with np.errstate(all="ignore"):
        bits = table.astype(np.float32).view(np.uint32)
    return function(table, None), int(bits.sum(dtype=np.uint64)) + len(table)


def _to_array(function: Callable[[Array], Array], block: Data) -> Array:
    return function(_table(block))


def _to_frame(
    function: Callable[[Array], Array], names: list[str], block: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(function(_table(block)), block.index, names)


@dataclass
class DaskRows(Rows):
    """Blocks stay on the workers; only their small summaries come back."""

    source: Lazy = field(kw_only=True)
    _checksums: set[int] = field(default_factory=set, init=False)

    @classmethod
    def of(cls, X: Lazy, omit: bool) -> DaskRows:
        if X.ndim not in (1, 2):
            raise ValueError(f"X has {X.ndim} dimensions; pass a 1-D or 2-D dask array.")
        if hasattr(type(X), "chunks") and X.ndim == 2 and X.numblocks[1] > 1:
            X = X.rechunk({1: -1})
        return cls(column_names(X, 1 if X.ndim == 1 else X.shape[1]), omit, source=X)

    @property
    def n_blocks(self) -> int:
        return int(self.source.npartitions)

    def map(self, function: Callable[[Array, Array | None], T]) -> list[T]:
        import dask

        task = dask.delayed(partial(_summarise, function), pure=False)
        outputs = dask.compute(*map(task, blocks_of(self.source)))
        self._checksums.add(sum(checksum for _, checksum in outputs))
        if len(self._checksums) > 1:
            raise ValueError(
                "The dask data differed between two passes over them, as they do when a step draws "
                "random numbers without a seed or the source changes. Pass X.persist()."
            )
        return [output for output, _ in outputs]

    def transformed(
        self, function: Callable[[Array], Array], names: list[str], dtype: type
    ) -> Lazy:
        source = self.source
        empty: Array = np.empty((0, len(names)), dtype)
        if not hasattr(type(source), "chunks"):
            from dask.dataframe.utils import make_meta

            outline = pd.DataFrame(empty, make_meta(source).index, names)
            return source.map_partitions(partial(_to_frame, function, names), meta=outline)
        source = source[:, None] if source.ndim == 1 else source
        chunks = source.chunks[0], (len(names),)
        return source.map_blocks(
            partial(_to_array, function), chunks=chunks, meta=empty, dtype=dtype
        )
