"""The table that a check asks for its sums."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from .partition import Partition
from .plan import Plan
from .queries import Query, TotalsQuery
from .totals import Totals

T = TypeVar("T")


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
