"""A univariate test's parameters, once they have been checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .._core.families import Family
from .._inference.settings import Settings
from .._results.storage import stored


@stored("column settings")
@dataclass(frozen=True, kw_only=True)
class ColumnSettings(Settings):
    """The validated parameters of a test of single columns."""

    n_bins: int | Literal["auto"]
    search: tuple[int, ...] | None
    family: Family
    bins: str | tuple[float, ...]
    estimation: str
    resolution: str | float | None
    dependence: str | None
    rounding: str = "nearest"

    def refuse_dependence(self, what: str) -> None:
        """Raise if dependence='ar' is set for data, named by `what`, that are no whole series."""
        if self.dependence is not None:
            raise ValueError(
                f"dependence='ar' needs the whole series in order, not {what}. Use fit."
            )
