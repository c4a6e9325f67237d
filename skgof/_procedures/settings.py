"""An estimator's parameters, once they have been checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._core.families import Family
from .bootstrap import Bootstrap

MAX_BINS = 10_000
MAX_OPTIMAL_BINS = 1_000
MAX_RESAMPLES = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    statistic: str
    pvalue_method: str
    alpha: float
    bootstrap: Bootstrap
    n_bins: Any = "auto"
    #: Bin counts to search over; empty for the default ones, and None for no search.
    search: tuple[Any, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class ColumnSettings(Settings):
    family: Family
    bins: str | tuple[float, ...]
    estimation: str
    resolution: str | float | None
    dependence: str | None


@dataclass(frozen=True, kw_only=True)
class SpherizedSettings(Settings):
    radial: bool
    spherical: bool
