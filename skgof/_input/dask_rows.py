"""Read dask arrays and DataFrames block by block, as `Rows`.

dask is optional, so it is imported only once such data arrive.
"""

from __future__ import annotations

import math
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
    """Return whether X is a dask collection, without importing dask."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "to_delayed")


def _is_array(X: Lazy) -> bool:
    """Return whether a dask collection is an array, and not a DataFrame or Series."""
    return hasattr(type(X), "chunks")


def blocks_of(X: Lazy) -> list[Delayed]:
    """Return a dask table's blocks of rows as delayed objects, each with all the columns."""
    is_array = _is_array(X)
    if is_array and X.ndim > 1:
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    # An optimised array keeps its keys for other tasks, and a cluster that still knows them then
    # mixes up the two. A DataFrame's tasks get new keys.
    blocks = X.to_delayed(optimize_graph=not is_array)
    return blocks if isinstance(blocks, list) else list(blocks.ravel())


def source_of(X: Lazy) -> Hashable:
    """Return a key that identifies where a dask table's data come from.

    The columns of one DataFrame share their key. Different arrays never do.
    """
    from dask.base import tokenize

    if _is_array(X):
        return X.name
    return frozenset(map(tokenize, _leaves(X))), X.npartitions


def _leaves(frame: Lazy) -> list[object]:
    """Return the steps of a dask DataFrame's expression that read its data."""
    return [step for step in frame.expr.walk() if not step.dependencies()]


def is_split_by_optimising(frame: Lazy) -> bool:
    """Return whether dask's optimiser would make a frame read or shuffle its source again.

    It does so for branches of the computation that need different columns.
    """
    optimised = frame.optimize(fuse=False)
    shuffles_more = len(_shuffles(optimised)) > len(_shuffles(frame))
    return shuffles_more or len(_leaves(optimised)) > len(_leaves(frame))


def _bundle(*blocks: pd.DataFrame | pd.Series) -> pd.Series:
    """Wrap the blocks of several frames as the one value of a partition."""
    return pd.Series([list(blocks)], dtype=object)


def _unbundled(bundle: pd.Series, i: int) -> pd.DataFrame | pd.Series:
    """Return the i-th frame's block out of a partition that `_bundle` made."""
    return bundle.iloc[0][i]


def joint_blocks(tables: Mapping[str, Lazy]) -> dict[str, list[Delayed]]:
    """Return each table's delayed blocks of rows, computing columns of one DataFrame together.

    On its own, each column would be optimised into a separate graph. That reads the source once per
    column, and after a merge leaves the columns' rows in different orders.
    """
    import dask

    by_source: dict[Hashable, list[str]] = {}
    for name, table in tables.items():
        by_source.setdefault(source_of(table), []).append(name)
    blocks: dict[str, list[Delayed]] = {}
    for names in by_source.values():
        first, *others = (tables[name] for name in names)
        if not others or _is_array(first):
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
    """Return the names of the shuffle tasks, which move a dask table's rows between partitions."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in X.__dask_graph__()}
    return frozenset(name for name in names if re.match(_SHUFFLING, name))


def are_shuffled_apart(tables: Mapping[str, object]) -> bool:
    """Return whether the tables went through different shuffles, so their rows may not line up."""
    sources = {source_of(table) if is_dask(table) else None: table for table in tables.values()}
    if len(sources) == 1:
        return False
    shuffles = {_shuffles(t) if is_dask(t) else frozenset() for t in sources.values()}
    return len(shuffles) > 1


def _may_hold_text(X: Lazy) -> bool:
    """Return whether any column of a dask table has an object or string dtype."""
    dtypes = X.dtypes if X.ndim > 1 and not _is_array(X) else [X.dtype]
    return any(dtype.kind in "OU" for dtype in dtypes)


def _some_rows(block: Array | pd.DataFrame | pd.Series, most: int) -> Data:
    """Return at most `most` evenly spaced rows of a block."""
    step = max(math.ceil(len(block) / most), 1)
    return block[::step] if isinstance(block, np.ndarray) else block.iloc[::step]


def _sample(X: Lazy) -> Data:
    """Compute an in-memory sample of about `SETTLED_ON` rows, evenly spaced in every block."""
    import dask

    blocks = blocks_of(X)
    most = math.ceil(SETTLED_ON / len(blocks))
    parts = dask.compute(*(dask.delayed(_some_rows)(block, most) for block in blocks))
    return np.concatenate(parts) if _is_array(X) else pd.concat(parts)


def _block_as_floats(block: Data, text: TextReader) -> Array:
    """Convert a block to floats (n_rows, n_columns), reading text in the notations of `text`."""
    # Blocks are read side by side, so each has a reader of its own to write notes in.
    array = as_floats(block, text=TextReader.following(text.notations, text.omit))
    return array[:, None] if array.ndim == 1 else array


def _apply_with_checksum(
    function: Callable[[Array, pd.Index | None], T], text: TextReader, block: Data
) -> tuple[T, int]:
    """Apply a function to a block's floats and row labels; return its output and a checksum.

    The checksum does not depend on the order of the values.
    """
    table = _block_as_floats(block, text)
    # Single precision forgives the last digits, which may depend on the order of a sum.
    with np.errstate(all="ignore"):
        bits = table.astype(np.float32).view(np.uint32)
    output = function(table, getattr(block, "index", None))
    checksum = int(bits.sum(dtype=np.uint64)) + len(table)
    return output, checksum


def _unweighted(function: Callable[[Array, None], T], block: Array, labels: pd.Index | None) -> T:
    """Call ``function(block, None)``, which drops the row labels and passes no weights."""
    return function(block, None)


def _to_array(function: Callable[[Array], Array], text: TextReader, block: Data) -> Array:
    """Convert a block of a dask array to floats, and apply a function to them."""
    return function(_block_as_floats(block, text))


def _to_frame(
    function: Callable[[Array], Array], text: TextReader, names: list[str], block: pd.DataFrame
) -> pd.DataFrame:
    """Apply a function to a partition's floats, and return a DataFrame with the same index."""
    return pd.DataFrame(function(_block_as_floats(block, text)), block.index, names)


@dataclass
class DaskRows(Rows):
    """The rows of a dask table. Blocks stay on the workers, and only small summaries come back."""

    source: Lazy = field(kw_only=True)
    text: TextReader = field(kw_only=True)
    _checksums: set[int] = field(default_factory=set, init=False)

    @classmethod
    def of(cls, X: Lazy, omit: bool, text: TextReader) -> DaskRows:
        """Wrap a dask array, DataFrame or Series as rows.

        If it may hold text whose notation is not settled yet, a sample of the rows is read to
        settle it, which costs a pass.
        """
        if X.ndim not in (1, 2):
            raise ValueError(f"X has {X.ndim} dimensions; pass a 1-D or 2-D dask array.")
        if _is_array(X) and X.ndim == 2 and X.numblocks[1] > 1:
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
        """Return ``function(block, labels)`` for each block; raise if the data changed.

        A checksum of the values is compared with that of the earlier passes.
        """
        import dask

        task = dask.delayed(partial(_apply_with_checksum, function, self.text), pure=False)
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
        """Apply a function lazily to each block, giving a dask table with the columns `names`."""
        source = self.source
        empty: Array = np.empty((0, len(names)), dtype)
        if not _is_array(source):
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
