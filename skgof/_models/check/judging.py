"""What each of the checks offers, and the order in which they are run."""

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
        self.table, self.plan = table, table.plan

    @abstractmethod
    def expected(self) -> list[Query[object]]:
        """What it is likely to ask of the table, if no further flaw is taken out before."""

    @abstractmethod
    def judge(self) -> Verdict | None:
        """Run the test and find the flaws; None if the check does not apply."""

    @abstractmethod
    def facts(self) -> list[Facts]:
        """Once it has judged, its findings as numbers."""

    def profiles(self) -> list[Profile]:
        """Once it has judged, the gaps that a result keeps for its tables and its pictures."""
        return []

    def _adjusted(self, pvalue: float) -> float:
        """A p-value of this check, adjusted for its share of the level."""
        return min(pvalue / self.plan.share(self.name), 1.0)


@dataclass(frozen=True, eq=False)
class Judged:
    """The outcome of one check."""

    verdict: Verdict
    facts: list[Facts]
    profiles: list[Profile]


def judge(table: Table, checks: list[Check]) -> tuple[dict[str, Judged], SeenRows]:
    """Run the checks in their order, so that a flaw is found once."""
    judged, waiting = {}, list(checks)
    table.expected = lambda: [RowsQuery(), *(q for check in waiting for q in check.expected())]
    for check in checks:
        if (verdict := check.judge()) is not None:
            judged[check.name] = Judged(verdict, check.facts(), check.profiles())
        waiting.remove(check)
    table.expected = list
    return judged, table.ask(RowsQuery())
