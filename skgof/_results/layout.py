"""How a result's cells are arranged and named. A kind of sample subclasses what it needs to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, TypeAlias

import numpy as np

from .._core import Array
from .._core.families import Family
from .._input.types import BinCount
from .diagnosis import Diagnosis
from .storage import stored
from .text import distinct_digits


class Layout(ABC):
    #: Whether the components speak of the data's own location, spread, skewness and kurtosis.
    has_moments: ClassVar[bool] = False

    @abstractmethod
    def columns(self) -> dict[str, Array]:
        """What identifies each cell."""

    def aliases(self) -> dict[str, Array]:
        """The same under the user's own names."""
        return {}

    @abstractmethod
    def name(self, i: int) -> str:
        """One cell, in words."""

    def describe(self, i: int) -> str:
        """The same for a reader who does not know the cells' codes."""
        return self.name(i)

    def null_family(self, diagnosis: Diagnosis | None) -> Family | None:
        """The family of the values, if the cells are intervals of them."""
        return diagnosis.batch.partition.family if diagnosis and self.has_moments else None

    def count(self, n_bins: BinCount) -> str:
        """How many the cells are, in words."""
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
    #: Whether it is censored on the right.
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
        """That of axes i and j."""

    @abstractmethod
    def worst_panels(self, observed: Array, expected: Array, most: int) -> list[Panel]:
        """Those that fit worst."""


class Tables(Panels):
    """The cells of many small tables, of a few kinds."""

    @abstractmethod
    def table_name(self, kind: str, i: int) -> str:
        """The i-th table of a kind, in words."""

    @abstractmethod
    def failure(self, kind: str, i: int) -> str:
        """What it means that this table fails, as a sentence."""


@dataclass(frozen=True, eq=False)
class CrossTable(Panels):
    """Cells that cross several axes. `codes` holds each cell's place along each axis."""

    codes: dict[str, Array]

    def columns(self) -> dict[str, Array]:
        return self.codes

    @abstractmethod
    def label(self, axis: int) -> str:
        """An axis, in words."""

    @abstractmethod
    def residuals(self, i: int, j: int, observed: Array, expected: Array) -> Array:
        """The standardised residuals of the two-way table of axes i and j."""

    def pair_panel(self, i: int, j: int, observed: Array, expected: Array) -> Panel:
        return (self.label(i), self.label(j)), self.residuals(i, j, observed, expected)

    def worst_panels(self, observed: Array, expected: Array, most: int) -> list[Panel]:
        pairs = combinations(range(len(self.codes)), 2)
        panels = [self.pair_panel(i, j, observed, expected) for i, j in pairs]
        worst = np.argsort([-(residuals**2).mean() for _, residuals in panels], kind="stable")
        return [panels[i] for i in sorted(worst[:most])]
