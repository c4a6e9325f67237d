"""The parameters that every test has, once they have been checked."""

from __future__ import annotations

from dataclasses import dataclass

from .bootstrap import Bootstrap


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The validated parameters that decide how a test gets its p-value and its verdict."""

    statistic: str
    pvalue_method: str
    alpha: float
    bootstrap: Bootstrap
    #: Bin counts to search over; empty for the default ones, and None for no search.
    search: tuple[object, ...] | None = None
    #: How many columns are tested, the worst of which is to be reported.
    n_compared: int = 1
