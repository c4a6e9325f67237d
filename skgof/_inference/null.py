"""What a kind of sample provides in order to be tested: its null, and batches of samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import numpy as np

from .._core import Array
from .._core.geometry import Decomposition, Geometry, Table
from .._core.omnibus import Directed
from .._core.omnibus_table import OmnibusDistribution
from .._core.statistics import Terms
from .._input.types import BinCount
from .._results.layout import Layout
from .._results.result import Edges

if TYPE_CHECKING:
    from .asymptotic_conditions import Conditions

#: A binning. It is hashable, and its length is about the size of one sample's table.
C = TypeVar("C", bound=Sized)


class Counts(Protocol):
    """A batch's counts in some cells."""

    @property
    def pearson(self) -> Array: ...


@dataclass(frozen=True)
class CellCounts:
    """The cells of an observed batch as its results show them, one row per sample."""

    observed: Array
    expected: Array
    edges: Sequence[Edges]
    layouts: Sequence[Layout]
    n_bins: BinCount
    #: The table, its geometry and the shift, where the cells are ordered and have components.
    ordered: tuple[Table, Geometry, float] | None = None


class Batch(ABC, Generic[C]):
    """Samples with their estimates. The data are a batch of one, the resamples a batch of many."""

    size: int

    @abstractmethod
    def table(self, cells: C) -> Counts: ...

    @abstractmethod
    def decompose(self, cells: C) -> Decomposition: ...

    def split(self, cells: C) -> dict[str, Decomposition]:
        """Where the cells make up many small tables: those of each kind, along a second axis."""
        return {}

    @property
    def is_undamped(self) -> bool:
        """Whether `decompose` gives every weight as 1, so that Rao-Robson's statistic is X2."""
        return False

    def cell_counts(self, cells: C) -> CellCounts:
        """Asked of observed batches only."""
        raise NotImplementedError

    @abstractmethod
    def doubt(self, cells: C, conditions: Conditions) -> str | None:
        """Why the asymptotic distribution is not to be trusted at this size; None if it is."""

    # The statistics that ignore the cells. A kind of sample overrides those that it offers.

    def directed(self) -> Directed:
        """The statistics that the omnibus test combines."""
        raise NotImplementedError

    @cached_property
    def directions(self) -> Directed:
        return self.directed()

    def anderson_darling(self) -> Array:
        raise NotImplementedError

    def anderson_darling_terms(self) -> Terms:
        raise NotImplementedError

    def dahiya_gurland(self) -> Array:
        raise NotImplementedError

    def dahiya_gurland_terms(self) -> Terms:
        raise NotImplementedError


class Null(ABC, Generic[C]):
    """How the data would have come about under the null. Equal nulls resample alike."""

    @property
    @abstractmethod
    def sizes(self) -> tuple[float, float | None]:
        """The size of the sample and, if it is held out, that of the training sample."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many numbers one resample holds."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, size: int) -> Batch[C]:
        """Draw and refit; resamples without an estimate are left out of the batch."""

    @property
    def effort(self) -> int:
        """The same, counted again for each pass that a search for its estimate makes."""
        return self.cost

    def shortcut(self, statistic: str, options: tuple[C, ...]) -> Null[C]:
        """A null that gives the statistic nearly the same distribution, and is quicker to draw."""
        return self

    def stand_in(self, statistic: str, options: tuple[C, ...]) -> StandIn[C] | None:
        """The same with cells of its own, for a run that would be costly."""
        return None

    def limit(self, statistic: str, options: tuple[C, ...]) -> Null[C] | None:
        """A null that draws the counts from their Gaussian limit, if that holds at this size."""
        return None

    @property
    def omnibus_distribution(self) -> OmnibusDistribution | None:
        """The omnibus test's null distribution, if it is tabulated."""
        return None

    def barrier(self, statistic: str) -> str | None:
        """Why the statistic has no asymptotic distribution at all."""
        return None

    @property
    def flaw(self) -> str | None:
        """Why the asymptotic distribution is wrong at any size, although it is in common use."""
        return None


@dataclass(frozen=True)
class StandIn(Generic[C]):
    null: Null[C]
    options: tuple[C, ...]
    note: str
    #: Whether other columns are likely to have the same one, and so the same resamples.
    is_shared: bool


@dataclass(frozen=True)
class Description:
    """What a result says about the data, apart from the test's outcome."""

    null: str
    family: str
    params: Mapping[str, float | Array] = field(default_factory=dict)
    column: Hashable | None = None
    resolution: float | None = None
    n_omitted: int = 0
    #: Whether a value lies outside the null's support.
    impossible: bool = False
    #: The bin count behind each binning, which a grid may have reduced.
    n_bins: tuple[BinCount, ...] = ()
    extremes: tuple[float, float] | None = None
    #: Why the test can hardly reject.
    powerless: str | None = None
    log_likelihood: float | None = None
    #: What is wrong with the mean and the spread, if this kind of sample has its own words for it.
    signs: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def noting(self, note: str) -> Description:
        return replace(self, notes=(*self.notes, note))

    def cautioning(self, cautions: Sequence[str]) -> Description:
        return replace(self, cautions=(*self.cautions, *cautions)) if cautions else self
