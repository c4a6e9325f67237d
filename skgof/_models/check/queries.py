"""The sums that a check asks of a table. Each is worked out for one partition, and they add up.

The table that a check asks for its sums.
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
from .partition import Partition, Tested
from .plan import Plan
from .regions import region_sums
from .sums import Totals

#: Of a table in partitions, a result keeps this many of the most surprising rows.
KEPT_ROWS = 1000

T_co = TypeVar("T_co", covariant=True)

T = TypeVar("T")


class Query(ABC, Generic[T_co]):
    """Calling it sums up one partition. Queries that are equal have equal answers."""

    @abstractmethod
    def __call__(self, partition: Partition) -> T_co: ...


@dataclass(frozen=True)
class TotalsQuery(Query[Totals]):
    """A residual's sums along all its directions."""

    tested: Tested

    def __call__(self, partition: Partition) -> Totals:
        residual, left = self.tested.residual(partition), partition.remainder(self.tested)
        return Totals.of(partition.directions(self.tested), residual, left.values[0])


@dataclass(frozen=True, eq=False)
class CellSums:
    """All that a finding needs of the cells of its term."""

    #: As `region_sums` gives them.
    for_regions: Array
    #: Those of the residual, less what the listed flaws took out.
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
        """The sums about the mean of all the rows, which a sample gives only roughly."""
        sums = self.for_regions.copy()
        sums[[2, 4]] -= np.outer(sums[[2, 4]].sum(1), sums[0] / sums[0].sum())
        return CellSums(sums, self.net, {name: x.centred() for name, x in self.gaps.items()})


@dataclass(frozen=True)
class CellsQuery(Query[CellSums]):
    """A residual's sums in the cells of one term."""

    tested: Tested
    term: Term

    def __call__(self, partition: Partition) -> CellSums:
        residual, left = self.tested.residual(partition), partition.remainder(self.tested)
        cells, k = cells_of_term(tuple(map(partition.local, self.term)))
        # A finding's figures come from the undamped residuals, which must show it too.
        plain = (residual.values - left.bias) / residual.damping
        has_listed = any(netting.listed for netting in left.nettings)
        shown = self.tested.shown(
            partition, left.listed / residual.multiplier if has_listed else None
        )
        groups = partition.slicing.groups
        return CellSums(
            region_sums(cells, k, residual, plain, left.values[0]),
            np.bincount(cells, residual.values - left.listed, k),
            {name: GapSums.of(each, cells, k, groups) for name, each in shown.items()},
        )


@dataclass(frozen=True)
class NettingQuery(Query[NormalEquations]):
    """The normal equations of a term, and of any region in the cells of `cut`."""

    tested: Tested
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
    """The plain gaps of a residual of the mean, in the slices of one feature."""

    index: int
    term: Term

    def __call__(self, partition: Partition) -> GapSums:
        cells, k = cells_of_term(tuple(map(partition.local, self.term)))
        return GapSums.of(partition.residuals[self.index], cells, k, partition.slicing.groups)


@dataclass(frozen=True)
class ImpossibleQuery(Query[Array]):
    """Each residual's tally of the events that were given no chance."""

    def __call__(self, partition: Partition) -> Array:
        owned = zip(partition.plan.owners, partition.residuals, strict=True)
        return np.array([tally_impossible(partition.hypotheses[i], r) for i, r in owned])


@dataclass(frozen=True, eq=False)
class SeenRows:
    """How many rows were checked, and how surprising each of them, or of the worst, is."""

    size: int
    rows: CheckedRows

    def worst(self) -> SeenRows:
        """Keep the most surprising rows alone."""
        rows = self.rows
        kept = np.argsort(-rows.surprise, kind="stable")[:KEPT_ROWS]
        columns = {name: column[kept] for name, column in rows.columns.items()}
        worst = CheckedRows(rows.index[kept], rows.index_names, rows.surprise[kept], columns)
        return SeenRows(self.size, worst)

    def __add__(self, other: SeenRows) -> SeenRows:
        a, b = self.rows, other.rows
        columns = {name: np.append(x, b.columns[name]) for name, x in a.columns.items()}
        surprise = np.append(a.surprise, b.surprise)
        both = CheckedRows(np.append(a.index, b.index), a.index_names, surprise, columns)
        return SeenRows(self.size + other.size, both).worst()


@dataclass(frozen=True)
class RowsQuery(Query[SeenRows]):
    """The rows, each with the output that it surprises most."""

    def __call__(self, partition: Partition) -> SeenRows:
        hypotheses, sample = partition.hypotheses, partition.plan.sample
        rows, labels = partition.distinct_rows()
        orders, tables = zip(*(hypothesis.surprises() for hypothesis in hypotheses), strict=True)
        if len(hypotheses) == 1:
            columns = {name: column[rows] for name, column in tables[0].items()}
        else:
            worst = np.argmax(orders, 0)[rows]
            columns = {
                name: np.array([table[name] for table in tables])[worst, rows] for name in tables[0]
            }
            columns["output"] = np.fromiter(
                (hypothesis.output for hypothesis in hypotheses), object
            )[worst]
        checked = CheckedRows(labels[rows], sample.index_names, np.max(orders, 0)[rows], columns)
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
        """The answer for all the rows."""
        return query(self.sample)

    def has(self, query: Query[object]) -> bool:
        """Whether the answer takes no pass over the table."""
        return True

    def read(self, queries: list[Query[object]]) -> None:
        """Get the answers to these queries and to the expected ones ready, in one pass."""

    def forecasts(self, query: TotalsQuery) -> list[Totals]:
        """Guesses of the answer that take no pass, from which the next query can be foreseen."""
        return [self.ask(query)]
