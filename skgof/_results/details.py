"""What a result keeps for its report and its pictures, besides its public attributes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.omnibus_table import TabulatedDistribution
from .._input.types import BinCount
from .diagnosis import Diagnosis
from .layout import Layout
from .sketch import Sketch
from .storage import stored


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
        strongest = np.arange(len(self.names)) == self.strongest
        return {"statistic": self.statistics, "pvalue": self.pvalues, "strongest": strongest}


@stored("second opinion")
@dataclass(frozen=True)
class SecondOpinion:
    """The omnibus test of a sample that its own test has passed."""

    pvalue: float
    #: The direction in which it found most.
    direction: str
    #: If it is the worst of several columns' and rejects: that column, and its misfit in words.
    column: Hashable | None = None
    misfit: str | None = None


@stored("without far rows")
@dataclass(frozen=True, eq=False)
class WithoutFarRows:
    """The test of a rejected sample once more, without its far rows."""

    #: Their places in the sketch, the furthest first.
    omitted: Array
    pvalue: float
    omnibus_pvalue: float


@stored("details")
@dataclass(frozen=True, eq=False)
class Details:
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
    #: Of the worst of several columns: the others' names and sketches.
    other_columns: tuple[tuple[Hashable, Sketch], ...] = ()
    opinion: SecondOpinion | None = None
    without_far: WithoutFarRows | None = None
    #: Why the column has no test at all.
    untestable: str | None = None

    @property
    def is_search(self) -> bool:
        return self.parts is not None and self.parts.key == "n_bins"
