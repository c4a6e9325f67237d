"""Cut several tables of the same rows, some of them dask's, into matching partitions.

A function is then mapped over the partitions, and the workers add up its results.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Array
from .conversion import is_sparse
from .dask_rows import is_dask, joint_blocks
from .features import n_rows
from .frames import as_array, frame_column, frame_names, is_series, read_column, take
from .predictions import check_aligned
from .types import Data

if TYPE_CHECKING:
    from dask.delayed import Delayed

T = TypeVar("T")
Block: TypeAlias = pd.DataFrame | pd.Series | Array | sparse.csr_array

# Sums are added this many at a time, so that few of them wait in memory.
_ADDED = 8


class _UnevenError(ValueError):
    """The blocks of one partition differ in their length."""


def _as_block(data: Any) -> Block:
    """Convert a table of any library to a pandas object, a numpy array or a sparse CSR array."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if is_sparse(data):
        return sparse.csr_array(data)
    if (names := frame_names(data)) is not None:
        return pd.DataFrame({name: frame_column(data, i) for i, name in enumerate(names)})
    return read_column(data) if is_series(data) else np.asarray(data)


def _stacked_columns(columns: Sequence[pd.Series]) -> pd.Series:
    """Concatenate pieces of a column. Categorical pieces get the union of their categories."""
    dtypes = [column.dtype for column in columns]
    known = [dtype.categories for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
    if len(known) == len(columns) and not all(each.equals(known[0]) for each in known):
        union = known[0].append(known[1:]).unique()
        # Categories that each partition has inferred are sorted, and so would be those of all.
        if all(each.is_monotonic_increasing for each in known):
            union = union.sort_values()
        columns = [column.cat.set_categories(union) for column in columns]
    return pd.concat(columns)


def stacked(blocks: Sequence[Block]) -> Block:
    """Concatenate the rows of some blocks of one table."""
    filled: list[Any] = [block for block in blocks if n_rows(block)] or [blocks[0]]
    if isinstance(filled[0], pd.Series):
        return _stacked_columns(filled)
    if not isinstance(filled[0], pd.DataFrame):
        return sparse.vstack(filled, "csr") if is_sparse(filled[0]) else np.concatenate(filled)
    frame = pd.concat(filled)
    for i, dtype in enumerate(filled[0].dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(i, _stacked_columns([block.iloc[:, i] for block in filled]).array)
    return frame


def _is_whole(label: object) -> bool:
    """Return whether a label is a float with an integer value."""
    return isinstance(label, float) and label.is_integer()


@dataclass(frozen=True, eq=False)
class Part:
    """One partition: the same rows of each table, under the tables' names."""

    tables: dict[str, Block]
    #: The number of the partition, and the position of its first row.
    number: int = 0
    start: int = 0

    def __len__(self) -> int:
        return n_rows(next(iter(self.tables.values())))

    def rows(self, rows: Array) -> Part:
        """Select the rows at the given positions from every table."""
        return replace(self, tables={name: take(t, rows) for name, t in self.tables.items()})

    def followed_by(self, other: Part) -> Part:
        """Append another part's rows to this part's tables."""
        return Part({name: stacked([t, other.tables[name]]) for name, t in self.tables.items()})

    def index(self) -> pd.Index:
        """Return the row labels of X or else of y, or else the positions in the whole table."""
        indexed = (self.tables.get(name) for name in ("X", "y"))
        labels = (table.index for table in indexed if isinstance(table, pd.DataFrame | pd.Series))
        return next(labels, pd.RangeIndex(self.start, self.start + len(self)))

    def group_hashes(self) -> Array:
        """Hash each row's group label to an integer that is the same in every partition."""
        labels = as_array(self.tables["groups"]).ravel()
        if pd.isna(labels).any():
            raise ValueError("groups must have no missing labels. Fill them in.")
        # A merge leaves integers in some partitions and floats in others, whose bits differ.
        codes, distinct = pd.factorize(labels)
        names = [str(int(x) if _is_whole(x) else x) for x in pd.Index(distinct).tolist()]
        return pd.util.hash_array(np.array(names, object))[codes]


def _part(names: list[str], number: int, start: int, *blocks: Block) -> Part:
    """Build a `Part` from one partition's blocks; raise if their lengths or row orders differ."""
    part = Part(dict(zip(names, map(_as_block, blocks), strict=True)), number, start)
    for name, table in part.tables.items():
        if n_rows(table) != len(part):
            raise _UnevenError(
                f"In partition {number}, {name} has {n_rows(table)} rows and {names[0]} "
                f"{len(part)}, as when the data change between two passes. Take them all as "
                "columns of one dask DataFrame, and call its persist()."
            )
    check_aligned(part.tables)
    return part


def _cut(starts: list[int], low: int, high: int, *blocks: Block) -> Block:
    """Return rows `low` to `high` of a table, out of its blocks that begin at the rows `starts`."""
    spans = (slice(max(low - start, 0), max(high - start, 0)) for start in starts)
    return stacked([getattr(b, "iloc", b)[span] for b, span in zip(blocks, spans, strict=True)])


def _recut(blocks: list[Delayed], sizes: list[int], edges: list[int]) -> list[Delayed]:
    """Repartition delayed blocks of the given sizes into blocks between the row numbers `edges`."""
    import dask

    starts = np.cumsum([0, *sizes])
    cuts = []
    for low, high in pairwise(edges):
        overlapping = np.flatnonzero((starts[:-1] < high) & (starts[1:] > low)).tolist() or [0]
        inputs = (blocks[i] for i in overlapping)
        cuts.append(dask.delayed(_cut)(starts[overlapping].tolist(), low, high, *inputs))
    return cuts


def _added(*terms: T | None) -> T | None:
    """Return the sum of the terms that are not None; None if all of them are."""
    present = [term for term in terms if term is not None]
    return reduce(add, present) if present else None


class Partitions:
    """Named tables of the same rows, split into matching partitions.

    Tables that are partitioned differently, or lie in memory, are cut like the one with the most
    partitions.
    """

    def __init__(self, given: Mapping[str, Data]) -> None:
        self._given = given
        self._blocks = joint_blocks({name: data for name, data in given.items() if is_dask(data)})
        #: The number of rows in each partition, once they have been counted.
        self.sizes: list[int] | None = None
        if len(self._blocks) < len(given) or len(set(map(len, self._blocks.values()))) > 1:
            self.align()

    def __len__(self) -> int:
        return len(next(iter(self._blocks.values())))

    def align(self) -> list[int]:
        """Cut all the tables at the same rows, and return the number of rows in each partition.

        The first call takes a pass over the data, to count the rows.
        """
        import dask

        if self.sizes is not None:
            return self.sizes
        count = dask.delayed(n_rows)
        (sizes,) = dask.compute({k: list(map(count, each)) for k, each in self._blocks.items()})
        finest: list[int] = max(sizes.values(), key=len)
        edges = [0, *accumulate(finest)]
        for name, data in self._given.items():
            n = sum(sizes[name]) if name in sizes else n_rows(data)
            if n != edges[-1]:
                raise ValueError(
                    f"{name} has {n} rows and the dask data {edges[-1]}. Pass the same rows."
                )
            if name in sizes:
                self._blocks[name] = _recut(self._blocks[name], sizes[name], edges)
            else:
                block = _as_block(data)
                pieces = (take(block, np.arange(a, b)) for a, b in pairwise(edges))
                self._blocks[name] = [dask.delayed(piece, traverse=False) for piece in pieces]
        self.sizes = finest
        return finest

    def share(self, value: object) -> object:
        """Wrap an argument of `total` so that it is sent to a cluster's workers only once."""
        import dask

        with suppress(ImportError, ValueError):  # There is no cluster.
            from distributed import default_client

            client = default_client()
            if dask.base.get_scheduler() == client.get:
                return client.scatter([value], broadcast=True, hash=False)[0]
        return dask.delayed(value, traverse=False)

    def map(self, function: Callable[..., object], *arguments: object) -> list[Delayed]:
        """Return a delayed ``function(part, *arguments)`` for each partition."""
        import dask

        task = partial(dask.delayed, pure=False)
        names = list(self._given)
        starts = [0, *accumulate(self.sizes or [0] * len(self))]
        parts = (
            task(_part)(names, i, starts[i], *(self._blocks[name][i] for name in names))
            for i in range(len(self))
        )
        return [task(function)(part, *arguments) for part in parts]

    def total(self, function: Callable[..., T | None], *arguments: object) -> T:
        """Compute the sum of ``function(part, *arguments)`` over the partitions.

        The terms are added in the same order on every run.
        """
        import dask

        terms = self.map(function, *arguments)
        added = dask.delayed(_added, pure=False)
        while len(terms) > 1:
            terms = [added(*terms[i : i + _ADDED]) for i in range(0, len(terms), _ADDED)]
        try:
            total: T = terms[0].compute()
        except _UnevenError:
            if self.sizes is not None:
                raise
            self.align()  # Equally many partitions need not be equally long.
            return self.total(function, *arguments)
        return total
