"""Several tables of the same rows, some of them dask's, as partitions that workers sum up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core import Array
from .dask_rows import blocks_of, is_dask
from .features import n_rows, read_features
from .frames import as_array, frame_column, frame_names, is_series, read_column, take
from .predictions import check_aligned
from .types import Data

T = TypeVar("T")
Table = pd.DataFrame | pd.Series | Array

# Sums are added this many at a time, so that few of them wait in memory.
_ADDED = 8
# A sample holds each value of a column with at most so many; and of y, which may be classes.
_MOST_LEVELS, _MOST_LABELS = 200, 2000


def _as_table(data: Data) -> Table:
    """As pandas or numpy holds it."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if (names := frame_names(data)) is not None:
        return pd.DataFrame({name: frame_column(data, i) for i, name in enumerate(names)})
    return read_column(data) if is_series(data) else np.asarray(data)


def stacked(tables: Sequence[Table]) -> Table:
    filled: list[Any] = [table for table in tables if len(table)] or [tables[0]]
    return np.concatenate(filled) if isinstance(filled[0], np.ndarray) else pd.concat(filled)


@dataclass(frozen=True, eq=False)
class Part:
    """The same rows of each table, under the tables' names."""

    tables: dict[str, Table]
    #: The number of the partition, and the position of its first row.
    number: int = 0
    start: int = 0

    def __len__(self) -> int:
        return len(self.tables["y"])

    def rows(self, rows: Array) -> Part:
        return replace(self, tables={name: take(t, rows) for name, t in self.tables.items()})

    def index(self) -> pd.Index:
        """X's or y's, or else the positions."""
        indexed = (self.tables.get(name) for name in ("X", "y"))
        labels = (table.index for table in indexed if isinstance(table, pd.DataFrame | pd.Series))
        return next(labels, pd.RangeIndex(self.start, self.start + len(self)))

    def group_hashes(self) -> Array:
        labels = as_array(self.tables["groups"]).ravel()
        if pd.isna(labels).any():
            raise ValueError("groups must have no missing labels. Fill them in.")
        return pd.util.hash_array(labels)


def _joined(parts: Sequence[Part]) -> Part:
    return Part({name: stacked([part.tables[name] for part in parts]) for name in parts[0].tables})


def _part(names: list[str], number: int, start: int, *blocks: Table) -> Part:
    tables = dict(zip(names, blocks, strict=True))
    for name, table in tables.items():
        if len(table) != len(tables["y"]):
            raise ValueError(
                f"In partition {number}, {name} has {len(table)} rows and y {len(tables['y'])}. "
                "Take them all as columns of one dask DataFrame."
            )
    check_aligned(tables)
    return Part(tables, number, start)


def _witnesses(part: Part) -> Array:
    """The first row with each level and with a missing value, which a sample must not lack."""
    rows = [np.arange(min(len(part), 1))]
    for name, most in (("X", _MOST_LEVELS), ("y", _MOST_LABELS)):
        table = part.tables.get(name)
        columns = read_features(
            table if table is None or table.ndim > 1 else pd.DataFrame(table), None
        )
        for i in columns.chosen:
            with suppress(TypeError):  # Lists or dicts.
                column = columns.column(i)
                rows.append(np.flatnonzero(column.isna())[:1])
                if column.iloc[: 2 * most].nunique() <= most:
                    first = np.flatnonzero(~column.duplicated())
                    rows.append(first if len(first) <= most else first[:0])
    return np.unique(np.concatenate(rows))


@dataclass(frozen=True, eq=False)
class Drawn:
    """A random sample of some partitions: the rows with the lowest of a random number each."""

    part: Part
    lots: Array
    #: Each row's partition and its position there, and whether it is a witness.
    places: Array
    witnesses: Array
    sizes: list[int]
    most: int

    def __add__(self, other: Drawn) -> Drawn:
        lots, places = np.append(self.lots, other.lots), np.vstack([self.places, other.places])
        part, witnesses = (
            _joined([self.part, other.part]),
            np.append(self.witnesses, other.witnesses),
        )
        known = np.flatnonzero(witnesses)
        witnesses[np.setdiff1d(known, known[_witnesses(part.rows(known))])] = False
        return Drawn(part, lots, places, witnesses, self.sizes + other.sizes, self.most).thinned()

    def thinned(self) -> Drawn:
        if len(self.lots) <= self.most:
            return self
        rows = np.flatnonzero(
            self.witnesses | (self.lots < np.partition(self.lots, self.most)[self.most])
        )
        kept = self.part.rows(rows), self.lots[rows], self.places[rows], self.witnesses[rows]
        return Drawn(*kept, self.sizes, self.most)

    @property
    def positions(self) -> Array:
        """Those of its rows in the whole table."""
        return np.cumsum([0, *self.sizes])[self.places[:, 0]] + self.places[:, 1]


def _draw(part: Part, most: int, seed: int) -> Drawn:
    n, witnesses = len(part), np.zeros(len(part), bool)
    witnesses[_witnesses(part)] = True
    lots = np.random.default_rng([seed, 6, part.number]).random(n)
    places = np.column_stack([np.full(n, part.number), np.arange(n)])
    return Drawn(part, lots, places, witnesses, [n], most).thinned()


def _cut(starts: list[int], low: int, high: int, *blocks: Table) -> Table:
    """The rows from `low` to `high` of blocks that begin at `starts`."""
    spans = (slice(max(low - start, 0), max(high - start, 0)) for start in starts)
    return stacked([getattr(b, "iloc", b)[span] for b, span in zip(blocks, spans, strict=True)])


def _added(*terms: T | None) -> T | None:
    present = [term for term in terms if term is not None]
    return reduce(add, present) if present else None


class Partitions:
    """Tables that are partitioned differently, or lie in memory, are cut like the finest one."""

    def __init__(self, given: Mapping[str, Data]) -> None:
        import dask

        lazy = {name: blocks_of(data) for name, data in given.items() if is_dask(data)}
        chunks = {
            data.chunks[0]
            for data in given.values()
            if is_dask(data) and hasattr(type(data), "chunks")
        }
        if (
            len(lazy) < len(given)
            or len({len(name_blocks) for name_blocks in lazy.values()}) > 1
            or len(chunks) > 1
        ):
            (sizes,) = dask.compute(
                {k: [dask.delayed(len)(b) for b in name_blocks] for k, name_blocks in lazy.items()}
            )
            edges = np.cumsum([0, *max(sizes.values(), key=len)]).tolist()
            for name, data in given.items():
                if (n := sum(sizes[name]) if name in lazy else n_rows(data)) != edges[-1]:
                    raise ValueError(
                        f"{name} has {n} rows and the dask data {edges[-1]}. Pass the same rows."
                    )
            lazy = {
                name: self._recut(lazy[name], sizes[name], edges)
                if name in lazy
                else [
                    dask.delayed(take(_as_table(data), np.arange(a, b)), traverse=False)
                    for a, b in pairwise(edges)
                ]
                for name, data in given.items()
            }
        self._blocks, self._starts = lazy, [0] * len(lazy["y"])

    @staticmethod
    def _recut(blocks: list[Any], sizes: list[int], edges: list[int]) -> list[Any]:
        import dask

        starts, cuts = np.cumsum([0, *sizes]), []
        for low, high in pairwise(edges):
            overlapping = np.flatnonzero((starts[:-1] < high) & (starts[1:] > low)).tolist() or [0]
            cuts.append(
                dask.delayed(_cut)(
                    starts[overlapping].tolist(), low, high, *(blocks[i] for i in overlapping)
                )
            )
        return cuts

    def __len__(self) -> int:
        return len(self._starts)

    def share(self, value: object) -> object:
        """A stand-in for an argument of `total`, which a cluster's workers get only once."""
        import dask

        with suppress(ImportError, ValueError):  # There is no cluster.
            from distributed import default_client

            client = default_client()
            if dask.base.get_scheduler() == client.get:
                return client.scatter([value], broadcast=True, hash=False)[0]
        return dask.delayed(value, traverse=False)

    def total(self, function: Callable[..., T | None], *arguments: object) -> T:
        """The sum of ``function(part, *arguments)``, in the same order on every run."""
        import dask

        task, names = partial(dask.delayed, pure=False), list(self._blocks)
        parts = zip(self._starts, *self._blocks.values(), strict=True)
        terms = [
            task(function)(task(_part)(names, i, *inputs), *arguments)
            for i, inputs in enumerate(parts)
        ]
        while len(terms) > 1:
            terms = [task(_added)(*terms[i : i + _ADDED]) for i in range(0, len(terms), _ADDED)]
        total: T = terms[0].compute()
        return total

    def sample(self, most: int, seed: int) -> Drawn:
        """About `most` rows in their own order, or all if there are no more."""
        drawn = self.total(_draw, most, seed)
        self._starts = np.cumsum([0, *drawn.sizes[:-1]]).tolist()
        return drawn
