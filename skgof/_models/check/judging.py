"""The interface of a single check, and the loop that runs several checks in order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..._results.findings import Profile
from ..._results.wording import Facts
from .queries import Query, RowsQuery, SeenRows, Table
from .resampling import Verdict


class Check(ABC):
    """One check, such as that of the mean. It works on what the checks before it leave."""

    name: ClassVar[str]

    def __init__(self, table: Table) -> None:
        self.table = table
        self.plan = table.plan

    @abstractmethod
    def expected(self) -> list[Query[object]]:
        """List the sums over the rows that this check is likely to need in its next step.

        A dask table computes all of them in one pass. The list assumes that the residuals stay as
        they are, with no further flaw subtracted.
        """

    @abstractmethod
    def judge(self) -> Verdict | None:
        """Run the test and find the flaws; None if the check does not apply."""

    @abstractmethod
    def facts(self) -> list[Facts]:
        """Return the findings as numbers, ready to be worded. `judge` must have run."""

    def profiles(self) -> list[Profile]:
        """Return the gaps by slice that a result keeps for tables and plots, after `judge`."""
        return []

    def _adjusted(self, pvalue: float) -> float:
        """Divide a p-value by this check's share of the level, and cap it at 1 (Bonferroni)."""
        return min(pvalue / self.plan.share(self.name), 1.0)


@dataclass(frozen=True, eq=False)
class Judged:
    """The outcome of one check."""

    verdict: Verdict
    facts: list[Facts]
    profiles: list[Profile]


def judge(table: Table, checks: list[Check]) -> tuple[dict[str, Judged], SeenRows]:
    """Run the checks in order, and return each one's outcome by name and the rows seen.

    Each check works on what the earlier ones leave, so that a flaw is found once.
    """
    judged = {}
    waiting = list(checks)
    table.expected = lambda: [RowsQuery(), *(q for check in waiting for q in check.expected())]
    for check in checks:
        if (verdict := check.judge()) is not None:
            judged[check.name] = Judged(verdict, check.facts(), check.profiles())
        waiting.remove(check)
    table.expected = list
    return judged, table.ask(RowsQuery())
