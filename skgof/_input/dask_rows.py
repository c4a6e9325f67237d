"""Dask arrays and DataFrames as `Rows`. dask is imported only once such data arrive."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from .._core import Array
from .conversion import as_floats, column_names
from .rows import Rows
from .text_numbers import SETTLED_ON, TextReader
from .types import Data

if TYPE_CHECKING:
    import dask.array
    import dask.dataframe
    from dask.delayed import Delayed

# How dask names the steps that give no fixed order to the rows of a partition.
_SHUFFLING = r"diskshuffle|p2pshuffle|hashjoinp2p|shuffle_p2p|hash-join"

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


def source_of(X: Lazy) -> Hashable:
    """A key that the columns of one DataFrame share, and that no array shares with another."""
    from dask.base import tokenize

    if hasattr(type(X), "chunks"):
        return X.name
    return frozenset(map(tokenize, _leaves(X))), X.npartitions


def _leaves(frame: Lazy) -> list[object]:
    """The steps that read a DataFrame's data."""
    return [step for step in frame.expr.walk() if not step.dependencies()]


def is_split_by_optimising(frame: Lazy) -> bool:
    """Whether dask would read or shuffle its source twice, for branches that need other columns."""
    optimised = frame.optimize(fuse=False)
    shuffles_more = len(_shuffles(optimised)) > len(_shuffles(frame))
    return shuffles_more or len(_leaves(optimised)) > len(_leaves(frame))


def _bundle(*blocks: pd.DataFrame | pd.Series) -> pd.Series:
    """Wrap the blocks of several frames as the one value of a partition."""
    return pd.Series([list(blocks)], dtype=object)


def _unbundled(bundle: pd.Series, i: int) -> pd.DataFrame | pd.Series:
    return bundle.iloc[0][i]


def joint_blocks(tables: Mapping[str, Lazy]) -> dict[str, list[Delayed]]:
    """Each table's blocks of rows. The columns of one DataFrame are computed together.

    On its own, each would be optimised into a graph of its own. That reads the source once for
    each, and after a merge leaves their rows in different orders.
    """
    import dask

    by_source: dict[Hashable, list[str]] = {}
    for name, table in tables.items():
        by_source.setdefault(source_of(table), []).append(name)
    blocks: dict[str, list[Delayed]] = {}
    for names in by_source.values():
        first, *others = (tables[name] for name in names)
        if not others or hasattr(type(first), "chunks"):
            blocks |= dict.fromkeys(names, blocks_of(first))
            continue
        joint = map_together(_bundle, first, *others, meta=(None, object))
        bundles = joint.to_delayed(optimize_graph=not is_split_by_optimising(joint))
        for i, name in enumerate(names):
            blocks[name] = [dask.delayed(_unbundled)(bundle, i) for bundle in bundles]
    return blocks


def map_together(function: Callable[..., object], *frames: Lazy, meta: object) -> Lazy:
    """Apply a function to the partitions of frames from one source, matching rows by position."""
    return frames[0].map_partitions(
        function, *frames[1:], meta=meta, enforce_metadata=False, align_dataframes=False
    )


def _shuffles(X: Lazy) -> frozenset[str]:
    """The names of the tasks that move its rows between partitions."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in X.__dask_graph__()}
    return frozenset(name for name in names if re.match(_SHUFFLING, name))


def are_shuffled_apart(tables: Mapping[str, object]) -> bool:
    """Whether the tables do not all come from the same shuffles, which then order their rows."""
    sources = {source_of(table) if is_dask(table) else None: table for table in tables.values()}
    if len(sources) == 1:
        return False
    return len({_shuffles(t) if is_dask(t) else frozenset() for t in sources.values()}) > 1


def _may_hold_text(X: Lazy) -> bool:
    dtypes = X.dtypes if X.ndim > 1 and not hasattr(type(X), "chunks") else [X.dtype]
    return any(dtype.kind in "OU" for dtype in dtypes)


def _some_rows(block: Array | pd.DataFrame | pd.Series, most: int) -> Data:
    step = max(-(-len(block) // most), 1)
    return block[::step] if isinstance(block, np.ndarray) else block.iloc[::step]


def _sample(X: Lazy) -> Data:
    """Evenly spaced rows of every block, in memory."""
    import dask

    blocks = blocks_of(X)
    most = -(-SETTLED_ON // len(blocks))
    parts = dask.compute(*(dask.delayed(_some_rows)(block, most) for block in blocks))
    return np.concatenate(parts) if hasattr(type(X), "chunks") else pd.concat(parts)


def _table(block: Data, text: TextReader) -> Array:
    # Blocks are read side by side, so each has a reader of its own to write notes in.
    array = as_floats(block, text=TextReader.following(text.notations, text.omit))
    return array[:, None] if array.ndim == 1 else array


def _summarise(
    function: Callable[[Array, pd.Index | None], T], text: TextReader, block: Data
) -> tuple[T, int]:
    """Also a checksum of the values, in whatever order they come."""
    table = _table(block, text)
    # Single precision forgives the last digits, which may depend on the order of a sum.
    with np.errstate(all="ignore"):
        bits = table.astype(np.float32).view(np.uint32)
    return function(table, getattr(block, "index", None)), int(bits.sum(dtype=np.uint64)) + len(
        table
    )


def _unweighted(function: Callable[[Array, None], T], block: Array, labels: pd.Index | None) -> T:
    return function(block, None)


def _to_array(function: Callable[[Array], Array], text: TextReader, block: Data) -> Array:
    return function(_table(block, text))


def _to_frame(
    function: Callable[[Array], Array], text: TextReader, names: list[str], block: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(function(_table(block, text)), block.index, names)


@dataclass
class DaskRows(Rows):
    """Blocks stay on the workers; only their small summaries come back."""

    source: Lazy = field(kw_only=True)
    text: TextReader = field(kw_only=True)
    _checksums: set[int] = field(default_factory=set, init=False)

    @classmethod
    def of(cls, X: Lazy, omit: bool, text: TextReader) -> DaskRows:
        """Text whose notation is not settled yet costs a pass, for a sample of the rows."""
        if X.ndim not in (1, 2):
            raise ValueError(f"X has {X.ndim} dimensions; pass a 1-D or 2-D dask array.")
        if hasattr(type(X), "chunks") and X.ndim == 2 and X.numblocks[1] > 1:
            X = X.rechunk({1: -1})
        if not text.settled and _may_hold_text(X):
            as_floats(_sample(X), text=text)
        names = column_names(X, 1 if X.ndim == 1 else X.shape[1])
        return cls(names, omit, source=X, text=text)

    @property
    def n_blocks(self) -> int:
        return int(self.source.npartitions)

    def map(self, function: Callable[[Array, Array | None], T]) -> list[T]:
        return self.map_labelled(partial(_unweighted, function))

    def map_labelled(self, function: Callable[[Array, pd.Index | None], T]) -> list[T]:
        import dask

        task = dask.delayed(partial(_summarise, function, self.text), pure=False)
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
            return source.map_partitions(
                partial(_to_frame, function, self.text, names), meta=outline
            )
        source = source[:, None] if source.ndim == 1 else source
        chunks = source.chunks[0], (len(names),)
        return source.map_blocks(
            partial(_to_array, function, self.text), chunks=chunks, meta=empty, dtype=dtype
        )
