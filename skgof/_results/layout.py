"""What a `GofResult` keeps for its report and pictures, besides its public attributes.

A `Layout` says how the cells are arranged and named, and each kind of sample subclasses the one
that suits it. `Details`, at the end, holds the layout together with all the other records.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, TypeAlias

import numpy as np

from .._core import Array
from .._core.families import Family
from .._core.omnibus_table import TabulatedDistribution
from .._input.types import BinCount
from .diagnosis import Diagnosis
from .formatting import distinct_digits
from .sketch import Sketch
from .storage import stored


class Layout(ABC):
    """How a result's cells are arranged and named."""

    #: Whether the components speak of the data's own location, spread, skewness and kurtosis.
    has_moments: ClassVar[bool] = False

    @abstractmethod
    def columns(self) -> dict[str, Array]:
        """Return the table columns that identify each cell, such as its edges or its codes."""

    def aliases(self) -> dict[str, Array]:
        """Return the cells' identifying columns again, under the user's column names, if any."""
        return {}

    @abstractmethod
    def name(self, i: int) -> str:
        """Return a short name for cell `i`, such as its interval or its codes."""

    def describe(self, i: int) -> str:
        """Return words for cell `i` that a reader can follow without knowing the cells' codes."""
        return self.name(i)

    def null_family(self, diagnosis: Diagnosis | None) -> Family | None:
        """Return the null's family if the cells are intervals of the values, or else None."""
        return diagnosis.batch.partition.family if diagnosis and self.has_moments else None

    def count(self, n_bins: BinCount) -> str:
        """Return the number of cells in words, such as "10 cells" or "4 x 4 cells"."""
        return f"{' x '.join(map(str, np.atleast_1d(n_bins)))} cells"


@stored("intervals")
@dataclass(frozen=True, eq=False)
class Intervals(Layout):
    """Cells along one axis."""

    edges: Array
    left_closed: bool = False

    has_moments = True
    axis: ClassVar[str] = "value"

    def columns(self) -> dict[str, Array]:
        return {"lower": self.edges[:-1], "upper": self.edges[1:]}

    def name(self, i: int) -> str:
        low, high = self.edges[i : i + 2]
        digits = distinct_digits(low, high, 4)
        start = "[" if self.left_closed and low > -np.inf else "("
        end = "]" if not self.left_closed and high < np.inf else ")"
        return f"{start}{low:.{digits}g}, {high:.{digits}g}{end}"


@stored("hazards")
@dataclass(frozen=True, eq=False, kw_only=True)
class Hazards(Intervals):
    """Cells that count the failures of a randomly censored sample."""

    family: Family
    #: Whether the sample is censored on the right.
    right: bool
    #: Rows of times, the Kaplan-Meier estimate, and its lower and upper band.
    curve: Array

    def null_family(self, diagnosis: Diagnosis | None) -> Family:
        return self.family


#: The labels of a heat map's two axes, and its standardised residuals.
Panel: TypeAlias = tuple[tuple[str, str], Array]


class Panels(Layout):
    """Cells that are drawn as heat maps."""

    @abstractmethod
    def pair_panel(self, i: int, j: int, observed: Array, expected: Array) -> Panel:
        """Return the heat map of axes `i` and `j`: their labels and the residuals."""

    @abstractmethod
    def worst_panels(self, observed: Array, expected: Array, most: int) -> list[Panel]:
        """Return the heat maps that fit worst, at most `most` of them."""


class Tables(Panels):
    """The cells of many small tables, of a few kinds."""

    @abstractmethod
    def table_name(self, kind: str, i: int) -> str:
        """Return the name of table `i` among the tables of one kind."""

    @abstractmethod
    def failure(self, kind: str, i: int) -> str:
        """Return a sentence on what a misfit in table `i` of one kind means."""


@dataclass(frozen=True, eq=False)
class CrossTable(Panels):
    """Cells that cross several axes. `codes` holds each cell's place along each axis."""

    codes: dict[str, Array]

    def columns(self) -> dict[str, Array]:
        return self.codes

    @abstractmethod
    def label(self, axis: int) -> str:
        """Return the name of an axis, as a heat map shows it."""

    @abstractmethod
    def residuals(self, i: int, j: int, observed: Array, expected: Array) -> Array:
        """Return the standardised residuals of the two-way table of axes `i` and `j`."""

    def pair_panel(self, i: int, j: int, observed: Array, expected: Array) -> Panel:
        return (self.label(i), self.label(j)), self.residuals(i, j, observed, expected)

    def worst_panels(self, observed: Array, expected: Array, most: int) -> list[Panel]:
        pairs = combinations(range(len(self.codes)), 2)
        panels = [self.pair_panel(i, j, observed, expected) for i, j in pairs]
        worst = np.argsort([-(residuals**2).mean() for _, residuals in panels], kind="stable")
        return [panels[i] for i in sorted(worst[:most])]


@stored("parts")
@dataclass(frozen=True, eq=False)
class Parts:
    """The statistics that one p-value combines."""

    #: What the names are: "direction" or "n_bins".
    key: str
    names: list[str] | list[BinCount]
    statistics: Array
    pvalues: Array
    strongest: int

    def columns(self) -> dict[str, Array]:
        """Return the table columns: each part's statistic, p-value, and whether it is strongest."""
        strongest = np.arange(len(self.names)) == self.strongest
        return {"statistic": self.statistics, "pvalue": self.pvalues, "strongest": strongest}


@stored("second opinion")
@dataclass(frozen=True)
class SecondOpinion:
    """The outcome of the omnibus test on a sample that passed the test that was asked for."""

    pvalue: float
    #: The direction with the strongest evidence.
    direction: str
    #: If this is the worst of several columns and rejects: the column, and its misfit in words.
    column: Hashable | None = None
    misfit: str | None = None


@stored("without far rows")
@dataclass(frozen=True, eq=False)
class WithoutFarRows:
    """The outcome of testing a rejected sample again, without its far rows."""

    #: The far rows' places in the sketch, the furthest first.
    omitted: Array
    pvalue: float
    omnibus_pvalue: float


@stored("details")
@dataclass(frozen=True, eq=False)
class Details:
    """The private part of a `GofResult`, from which its report and pictures are made."""

    #: The statistic and the family, in words.
    title: str
    family: str
    #: The mean and the variance of X2 under the null.
    null_moments: tuple[float, float]
    layout: Layout
    parts: Parts | None
    diagnosis: Diagnosis | None
    #: How many results this one is the worst of.
    n_compared: int = 1
    #: The smallest and the largest value, where they are known.
    extremes: tuple[float, float] | None = None
    #: Why the test could hardly have rejected.
    powerless: str | None = None
    #: Findings in words, which take the place of the components of orders 1 and 2.
    signs: tuple[str, ...] | None = None
    #: The null distribution, if it was simulated in advance.
    tabulated: TabulatedDistribution | None = None
    #: The resamples that a bootstrap left out by stopping early.
    n_spared: int = 0
    #: The outermost rows and the counts in the tails; None before format 11.
    sketch: Sketch | None = None
    #: For the worst of several columns: the other columns' names and sketches.
    other_columns: tuple[tuple[Hashable, Sketch], ...] = ()
    opinion: SecondOpinion | None = None
    without_far: WithoutFarRows | None = None
    #: Why the column has no test at all.
    untestable: str | None = None

    @property
    def is_search(self) -> bool:
        """Whether the result comes from a search over bin counts."""
        return self.parts is not None and self.parts.key == "n_bins"
