"""The queries by which a check asks for sums, and the table in memory that answers them.

A query is computed for one partition at a time, and its answers add up over the partitions. So the
same checks serve a table in memory and a dask table.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..._core import Array
from ..._results.findings import CheckedRows
from ..._results.wording import Comparison
from ..features import Term, cells_of_term
from ..gap_sums import GapSums
from .impossible import tally_impossible
from .netting import NormalEquations, flaw_design
from .partition import Partition, ResidualKey
from .plan import Plan
from .regions import region_sums
from .sums import Totals

#: Of a table in partitions, a result keeps this many of the most surprising rows.
KEPT_ROWS = 1000

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")


class Query(ABC, Generic[T_co]):
    """A request for sums that add over partitions. Equal queries have equal answers."""

    @abstractmethod
    def __call__(self, partition: Partition) -> T_co:
        """Compute the answer for one partition."""


@dataclass(frozen=True)
class TotalsQuery(Query[Totals]):
    """Asks for a residual's sums along all its directions, net of the flaws so far."""

    tested: ResidualKey

    def __call__(self, partition: Partition) -> Totals:
        residual = self.tested.residual(partition)
        left = partition.remainder(self.tested)
        return Totals.of(partition.directions(self.tested), residual, left.values[0])


@dataclass(frozen=True, eq=False)
class CellSums:
    """A residual's sums in each cell of a term, from which a finding's region and gaps come."""

    #: As `region_sums` gives them.
    for_regions: Array
    #: The sums of the residual, less what the listed flaws took out.
    net: Array
    gaps: dict[Comparison, GapSums]

    def __add__(self, other: CellSums) -> CellSums:
        # A partition without wild predictions has no weights but the users'.
        unweighted = Comparison.NET if Comparison.NET in self.gaps else Comparison.PLAIN
        gaps = {
            name: self.gaps.get(name, self.gaps[unweighted])
            + other.gaps.get(name, other.gaps[unweighted])
            for name in self.gaps | other.gaps
        }
        return CellSums(self.for_regions + other.for_regions, self.net + other.net, gaps)

    def centred(self) -> CellSums:
        """Centre the sums at the mean of all the rows, which a sample gives only roughly."""
        sums = self.for_regions.copy()
        sums[[2, 4]] -= np.outer(sums[[2, 4]].sum(1), sums[0] / sums[0].sum())
        return CellSums(sums, self.net, {name: x.centred() for name, x in self.gaps.items()})


@dataclass(frozen=True)
class CellsQuery(Query[CellSums]):
    """Asks for a residual's sums in the cells of one term."""

    tested: ResidualKey
    term: Term

    def __call__(self, partition: Partition) -> CellSums:
        residual = self.tested.residual(partition)
        left = partition.remainder(self.tested)
        cells, k = cells_of_term(tuple(map(partition.local, self.term)))
        # A finding's figures come from the undamped residuals, which must show it too.
        plain = (residual.values - left.bias) / residual.damping
        has_listed = any(netting.listed for netting in left.nettings)
        earlier = left.listed / residual.multiplier if has_listed else None
        shown = self.tested.shown(partition, earlier)
        groups = partition.slicing.groups
        return CellSums(
            region_sums(cells, k, residual, plain, left.values[0]),
            np.bincount(cells, residual.values - left.listed, k),
            {name: GapSums.of(each, cells, k, groups) for name, each in shown.items()},
        )


@dataclass(frozen=True)
class NettingQuery(Query[NormalEquations]):
    """Asks for the normal equations that fit a term, with any region in the cells of `cut`."""

    tested: ResidualKey
    term: Term
    cut: Term

    def __call__(self, partition: Partition) -> NormalEquations:
        residual = self.tested.residual(partition)
        return NormalEquations.of(
            flaw_design(self.term, partition.plan.slicing, partition.local),
            tuple(map(partition.local, self.cut)),
            residual.variance,
            residual.values,
            partition.remainder(self.tested).values,
            partition.slicing.folds,
            partition.size,
        )


@dataclass(frozen=True)
class ProfileQuery(Query[GapSums]):
    """Asks for the sums behind the plain gaps of a residual of the mean, by a feature's slices."""

    index: int
    term: Term

    def __call__(self, partition: Partition) -> GapSums:
        cells, k = cells_of_term(tuple(map(partition.local, self.term)))
        return GapSums.of(partition.residuals[self.index], cells, k, partition.slicing.groups)


@dataclass(frozen=True)
class ImpossibleQuery(Query[Array]):
    """Asks for each residual's tally of impossible events and of excessive amounts."""

    def __call__(self, partition: Partition) -> Array:
        owned = zip(partition.plan.owners, partition.residuals, strict=True)
        return np.array([tally_impossible(partition.hypotheses[i], r) for i, r in owned])


@dataclass(frozen=True, eq=False)
class SeenRows:
    """The number of checked rows, and how surprising each is (or each of the worst)."""

    size: int
    rows: CheckedRows

    def worst(self) -> SeenRows:
        """Return a copy with only the `KEPT_ROWS` most surprising rows."""
        rows = self.rows
        kept = np.argsort(-rows.surprise, kind="stable")[:KEPT_ROWS]
        columns = {name: column[kept] for name, column in rows.columns.items()}
        worst = CheckedRows(rows.index[kept], rows.index_names, rows.surprise[kept], columns)
        return SeenRows(self.size, worst)

    def __add__(self, other: SeenRows) -> SeenRows:
        a = self.rows
        b = other.rows
        columns = {name: np.append(x, b.columns[name]) for name, x in a.columns.items()}
        surprise = np.append(a.surprise, b.surprise)
        both = CheckedRows(np.append(a.index, b.index), a.index_names, surprise, columns)
        return SeenRows(self.size + other.size, both).worst()


@dataclass(frozen=True)
class RowsQuery(Query[SeenRows]):
    """Asks how surprising each row is. Of several outputs, a row's most surprising one counts."""

    def __call__(self, partition: Partition) -> SeenRows:
        hypotheses = partition.hypotheses
        sample = partition.plan.sample
        rows, labels = partition.distinct_rows()
        surprises, tables = zip(*(each.surprises() for each in hypotheses), strict=True)
        if len(hypotheses) == 1:
            columns = {name: column[rows] for name, column in tables[0].items()}
        else:
            worst = np.argmax(surprises, 0)[rows]
            columns = {
                name: np.array([table[name] for table in tables])[worst, rows] for name in tables[0]
            }
            outputs = np.fromiter((hypothesis.output for hypothesis in hypotheses), object)
            columns["output"] = outputs[worst]
        checked = CheckedRows(labels[rows], sample.index_names, np.max(surprises, 0)[rows], columns)
        seen = SeenRows(partition.size, checked)
        return seen if sample.population is None else seen.worst()


class Table:
    """A table in memory, which is one partition and answers any query at no further cost.

    A table in several partitions (`DaskTable`) has to be read for its answers. It reads for many
    queries at once, and so wants to know those that are likely to come.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sample = Partition(plan)
        #: Gives the queries that the checks expect to ask before they take out another flaw.
        self.expected: Callable[[], list[Query[object]]] = list
        #: How often the table may still be read. Each finding earns another pass.
        self.passes_left = float("inf")

    def ask(self, query: Query[T]) -> T:
        """Return a query's answer for all the rows."""
        return query(self.sample)

    def has(self, query: Query[object]) -> bool:
        """Tell whether a query can be answered without another pass over the table."""
        return True

    def read(self, queries: list[Query[object]]) -> None:
        """Prepare the answers to these queries and to the expected ones, in one pass.

        A table in memory has nothing to prepare.
        """

    def guesses(self, query: TotalsQuery) -> list[Totals]:
        """Guess a query's totals without a pass, so that the next queries can be foreseen.

        In memory the only guess is the exact answer.
        """
        return [self.ask(query)]
