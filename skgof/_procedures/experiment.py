"""What a kind of sample must provide in order to be judged."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._core import Array
from .._core.geometry import Decomposition


class Batch:
    """Samples with their estimates. The data are a batch of one, the resamples a batch of many.

    `cells` is whatever describes a binning for that kind of sample.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._tables: dict[int, Any] = {}

    def table(self, cells: Any) -> Any:
        """The counts, as an object with a `pearson` attribute."""
        if id(cells) not in self._tables:
            self._tables[id(cells)] = cells, self.tabulate(cells)
        return self._tables[id(cells)][1]

    def tabulate(self, cells: Any) -> Any:
        raise NotImplementedError

    def decompose(self, cells: Any) -> Decomposition:
        raise NotImplementedError

    def directed(self) -> dict[str, Array]:
        """The statistics that the omnibus test combines."""
        raise NotImplementedError

    def listing(self, cells: Any) -> Listing:
        raise NotImplementedError


@dataclass(frozen=True)
class Listing:
    """The cells of an observed batch as its results show them, one row per sample."""

    observed: Array
    expected: Array
    edges: Any
    n_bins: Any
    #: Columns that identify the cells, where they are no intervals.
    layout: dict[str, Array] | None = None
    #: The expected count of the rarest cell, where the listing pools cells.
    rarest: float | None = None
    #: What `Diagnosis` needs besides the table, where components exist.
    spectrum: Any = None


@dataclass(frozen=True)
class Design:
    """What decides whether a limiting law applies."""

    kind: str
    n: float
    n_train: float | None = None
    n_columns: int = 1
    #: Why there is no limiting law at all.
    barrier: str | None = None
    #: Why the limiting law is wrong at any sample size, although it is in common use.
    flaw: str | None = None


class Experiment(Hashable, Protocol):
    """How the data would have come about under the null. Equal experiments resample alike."""

    @property
    def design(self) -> Design: ...

    @property
    def cost(self) -> int:
        """About how many numbers one resample holds."""

    def simulate(self, rng: np.random.Generator, size: int) -> Batch:
        """Draw and refit; resamples without an estimate are left out of the batch."""


@dataclass
class Subject:
    """What a result says about the data, apart from the test's outcome."""

    null: str
    family: str
    params: dict[str, Any]
    column: Hashable | None = None
    resolution: float | None = None
    n_omitted: int = 0
    impossible: bool = False
    #: The bin count behind each binning, which a grid may have reduced.
    n_bins: tuple[Any, ...] = ()
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
