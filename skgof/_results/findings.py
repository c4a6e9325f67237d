"""The records of what a model check found, and the tables behind its pictures."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .storage import stored

# The names of the scores by which a distribution is checked.
DISPERSION = "dispersion"
ZEROS = "zeros"
SKEWNESS = "skewness"
TAILS = "tails"
#: This score compares the variance of amounts with that of a distribution fitted to their bulk.
LARGE = "large values"


class Gap(NamedTuple):
    """The observed and predicted means of some rows, with a 95% interval for their difference."""

    n: int
    observed: float
    predicted: float
    lower: float
    upper: float

    @property
    def size(self) -> float:
        """The observed minus the predicted mean."""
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
        """Return the slices' table columns: n, both means, the gap and the ends of its interval."""
        gap = self.observed - self.predicted
        means = {"n": self.n, "observed": self.observed, "predicted": self.predicted, "gap": gap}
        least, most = (limit - self.predicted for limit in self.limits)
        lower = np.maximum(gap - self.margin, least)
        upper = np.minimum(gap + self.margin, most)
        return means | {"lower": lower, "upper": upper}

    def at(self, i: int) -> Gap:
        """Return the gap of slice `i`."""
        columns = self.columns()
        return Gap(*(columns[name][i].item() for name in Gap._fields))

    def part(self, slices: slice) -> Gaps:
        """Return the gaps of a range of the slices."""
        arrays = (self.n, self.observed, self.predicted, self.margin)
        n, observed, predicted, margin = (array[slices] for array in arrays)
        return Gaps(n, observed, predicted, margin, self.limits)


@stored("profile")
@dataclass(frozen=True, eq=False)
class Profile:
    """One check's gaps in the slices of one feature.

    For a pair of features, the slices are those of the first feature, within each of two parts of
    the second.
    """

    check: str
    feature: Hashable
    output: Hashable | None
    #: The name of the axis, and each slice's label and centre; NaN for a slice without a centre.
    axis: str
    labels: list[str]
    centres: Array
    #: The gaps in each part of the rows, under its description.
    parts: dict[str, Gaps]
    #: Larger means more evidence of misfit.
    evidence: float

    def table(self) -> pd.DataFrame:
        """Return a DataFrame with one row for each slice, in each part, that holds any rows."""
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
    """One flaw that a model check found: its rows, its figures and its words.

    The fields up to `output` are the columns that `CheckResult.findings` describes.
    """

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
    #: The flaw's short name, its whole sentence, and what to try.
    name: str
    text: str
    advice: str
    #: The rows' region in the features' own values, with one entry for each feature.
    bounds: list[dict[str, object]]
    #: The gap that the findings before it leave, and whether that is too small to matter.
    net: float | None = None
    slight: bool = False
    #: The kind of term that the advice is to add.
    term: str | None = None


@stored("cause")
@dataclass(frozen=True, eq=False)
class Cause:
    """A likely reason why the mean is off: a short name, the evidence, and what to do."""

    name: str
    text: str
    advice: str
    #: The parameter of the model to change and the value to try, if the advice names them.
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
        """Return a DataFrame of the `n` rows that surprise the model most, the worst first."""
        rows = np.argsort(-self.surprise, kind="stable")[:n]
        index = pd.Index(self.index[rows].tolist())
        if len(rows):
            index = index.set_names(self.index_names)
        return pd.DataFrame({name: column[rows] for name, column in self.columns.items()}, index)


@stored("check details")
@dataclass(frozen=True, eq=False, kw_only=True)
class CheckDetails:
    """What a `CheckResult` keeps for its report and pictures, besides its public attributes."""

    #: The report's words for the model, its assumption, the sample and the loss.
    title: str
    assumption: str
    sample: str
    loss: str
    #: The checks that test what the model assumes.
    assumed_checks: tuple[str, ...]
    #: Whether the mean check has several residuals: outputs or classes.
    several: bool
    findings: list[Finding]
    profiles: list[Profile]
    rows: CheckedRows
    causes: tuple[Cause, ...] = ()
    #: Whether `ModelCheck.corrected` applies this result's correction.
    of_fit: bool = False
