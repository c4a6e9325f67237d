"""What a model check found, and the tables behind its pictures."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .storage import stored

#: The scores by which a distribution is checked.
DISPERSION, ZEROS, SKEWNESS, TAILS = "dispersion", "zeros", "skewness", "tails"
#: The variance of amounts, against that of a distribution which was fitted to their bulk.
LARGE = "large values"


class Gap(NamedTuple):
    """The means in some rows, and a 95% interval for observed minus predicted."""

    n: int
    observed: float
    predicted: float
    lower: float
    upper: float

    @property
    def size(self) -> float:
        return self.observed - self.predicted

    @property
    def is_clear(self) -> bool:
        """Whether the interval excludes zero."""
        return self.lower > 0 or self.upper < 0


@stored("gaps")
@dataclass(frozen=True, eq=False)
class Gaps:
    """Observed and predicted means in some slices, and the half-widths of the gaps' intervals."""

    n: Array
    observed: Array
    predicted: Array
    margin: Array
    #: The range that an observed mean can have, which no interval leaves.
    limits: tuple[float, float] = (-np.inf, np.inf)

    def columns(self) -> dict[str, Array]:
        gap = self.observed - self.predicted
        means = {"n": self.n, "observed": self.observed, "predicted": self.predicted, "gap": gap}
        least, most = (limit - self.predicted for limit in self.limits)
        lower, upper = np.maximum(gap - self.margin, least), np.minimum(gap + self.margin, most)
        return means | {"lower": lower, "upper": upper}

    def at(self, i: int) -> Gap:
        """The gap of one slice."""
        columns = self.columns()
        return Gap(*(columns[name][i].item() for name in Gap._fields))

    def part(self, slices: slice) -> Gaps:
        arrays = (self.n, self.observed, self.predicted, self.margin)
        n, observed, predicted, margin = (array[slices] for array in arrays)
        return Gaps(n, observed, predicted, margin, self.limits)


@stored("profile")
@dataclass(frozen=True, eq=False)
class Profile:
    """One check's gaps along a feature; for a pair, along the first in two parts of the second."""

    check: str
    feature: Hashable
    output: Hashable | None
    #: The axis and its slices in words, and where these lie on it; NaN if nowhere.
    axis: str
    labels: list[str]
    centres: Array
    #: The gaps in each part of the rows, under its description.
    parts: dict[str, Gaps]
    #: Larger means more evidence of misfit.
    evidence: float

    def table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                ({"part": part} if part else {})
                | {"where": self.labels, "centre": self.centres}
                | gaps.columns()
            )
            for part, gaps in self.parts.items()
        ]
        return pd.concat(tables, ignore_index=True).query("n > 0")


@stored("finding")
@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    check: str
    feature: Hashable
    where: str
    n: int
    observed: float
    predicted: float
    lower: float
    upper: float
    pvalue: float
    output: Hashable | None
    #: Whether the model assumes what the check tests. `to_dict` publishes the fields' names.
    claimed: bool
    #: A few words, the whole sentence, and what to try.
    name: str
    text: str
    advice: str
    #: The region in values, one entry for each of its features.
    bounds: list[dict[str, object]]
    #: The gap that the findings before it leave, and whether that is too small to matter.
    net: float | None = None
    slight: bool = False
    #: The kind of term that the advice is to add.
    term: str | None = None


@stored("cause")
@dataclass(frozen=True, eq=False)
class Cause:
    """Why the mean is off: a word or two, the evidence, and what to do."""

    name: str
    text: str
    advice: str
    #: The advice as an argument of the model's `set_params`, if it is one.
    parameter: str | None = None
    value: object = None


@stored("rows")
@dataclass(frozen=True, eq=False)
class CheckedRows:
    """The rows that were checked, under X's index."""

    index: Array
    index_names: list[Hashable]
    surprise: Array
    columns: dict[str, Array]

    def worst(self, n: int) -> pd.DataFrame:
        rows = np.argsort(-self.surprise, kind="stable")[:n]
        index = pd.Index(self.index[rows].tolist())
        if len(rows):
            index = index.set_names(self.index_names)
        return pd.DataFrame({name: column[rows] for name, column in self.columns.items()}, index)


@stored("check details")
@dataclass(frozen=True, eq=False, kw_only=True)
class CheckDetails:
    #: The report's words for the model, its claim, the sample and the loss.
    title: str
    assumption: str
    sample: str
    loss: str
    #: The checks that test what is claimed.
    assumed_checks: tuple[str, ...]
    #: Whether the mean check has several residuals: outputs or classes.
    several: bool
    findings: list[Finding]
    profiles: list[Profile]
    rows: CheckedRows
    causes: tuple[Cause, ...] = ()
    #: Whether `ModelCheck.corrected` applies this result's correction.
    of_fit: bool = False
