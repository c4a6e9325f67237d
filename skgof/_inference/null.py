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
    def pearson(self) -> Array:
        """Pearson's X2 of each sample."""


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
    """Samples of one size, each with its parameter estimates.

    The observed data are usually a batch of one, and the resamples a batch of many.
    """

    size: int

    @abstractmethod
    def table(self, cells: C) -> Counts:
        """Return each sample's counts in the cells."""

    @abstractmethod
    def decompose(self, cells: C) -> Decomposition:
        """Decompose each sample's X2 into the parts that estimation does and does not affect."""

    def split(self, cells: C) -> dict[str, Decomposition]:
        """Return the decompositions by kind of table, if the cells make up many small tables.

        The tables of one kind lie along a second axis. The result is empty for a single table.
        """
        return {}

    @property
    def is_undamped(self) -> bool:
        """Whether `decompose` gives every weight as 1, so that Rao-Robson's statistic is X2."""
        return False

    def cell_counts(self, cells: C) -> CellCounts:
        """Return the counts and edges that results show. Only observed batches need this."""
        raise NotImplementedError

    @abstractmethod
    def doubt(self, cells: C, conditions: Conditions) -> str | None:
        """Return a reason to distrust the asymptotic distribution at this sample size, or None."""

    # The statistics that ignore the cells. A kind of sample overrides those that it offers.

    def directional_statistics(self) -> Directed:
        """Compute the statistics that the omnibus test combines, by name."""
        raise NotImplementedError

    @cached_property
    def directions(self) -> Directed:
        """The cached result of `directional_statistics`."""
        return self.directional_statistics()

    def anderson_darling(self) -> Array:
        """Compute the Anderson-Darling statistic of each sample."""
        raise NotImplementedError

    def anderson_darling_terms(self) -> Terms:
        """Return the Anderson-Darling statistic's asymptotic distribution, as ``{weight: df}``."""
        raise NotImplementedError

    def dahiya_gurland(self) -> Array:
        """Compute the Dahiya-Gurland statistic of each sample."""
        raise NotImplementedError

    def dahiya_gurland_terms(self) -> Terms:
        """Return the Dahiya-Gurland statistic's asymptotic distribution, as ``{weight: df}``."""
        raise NotImplementedError


class Null(ABC, Generic[C]):
    """The process that generates the data under the null hypothesis.

    Nulls that compare equal must draw the same resamples, as they share cached runs.
    """

    @property
    @abstractmethod
    def sizes(self) -> tuple[float, float | None]:
        """The size of the sample and, if it is held out, that of the training sample."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """The approximate memory of one resample, counted in numbers."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, size: int) -> Batch[C]:
        """Draw `size` resamples and refit each; those without an estimate are left out."""

    @property
    def effort(self) -> int:
        """The approximate work of one resample: `cost` times the passes that its fit makes."""
        return self.cost

    def shortcut(self, statistic: str, options: tuple[C, ...]) -> Null[C]:
        """Return a quicker null under which the statistic has nearly the same distribution.

        Return this null itself if there is none.
        """
        return self

    def stand_in(self, statistic: str, options: tuple[C, ...]) -> StandIn[C] | None:
        """Return a quicker null with its own binnings, to replace a costly run; or None."""
        return None

    def limit(self, statistic: str, options: tuple[C, ...]) -> Null[C] | None:
        """Return a null that draws the counts from their Gaussian limit.

        Return None unless the limit holds at this sample size.
        """
        return None

    @property
    def omnibus_distribution(self) -> OmnibusDistribution | None:
        """The omnibus test's null distribution, if it is tabulated."""
        return None

    def why_no_asymptotics(self, statistic: str) -> str | None:
        """Return the reason why the statistic has no asymptotic distribution; None if it has."""
        return None

    @property
    def why_asymptotics_fail(self) -> str | None:
        """The reason why the customary asymptotic distribution is wrong at any size, or None."""
        return None


@dataclass(frozen=True)
class StandIn(Generic[C]):
    """A quicker null and its binnings, resampled in place of a costly null, with a note."""

    null: Null[C]
    options: tuple[C, ...]
    note: str
    #: Whether other columns are likely to have an equal stand-in, and so to share its resamples.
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
        """Return a copy with one more note."""
        return replace(self, notes=(*self.notes, note))

    def cautioning(self, cautions: Sequence[str]) -> Description:
        """Return the description with these cautions added."""
        return replace(self, cautions=(*self.cautions, *cautions)) if cautions else self
