"""What every claim offers: its residuals, its link, its loss, its intervals and its words.

What a claim is made from: the model's assumption, and the rows with their predictions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypedDict, TypeVar, cast

import numpy as np

from ..._core import Array
from ..._core.links import Link
from ..._results.formatting import number
from ..._results.storage import stored
from ..amounts import MeanBound
from ..distributions.base import ConditionalDistribution
from ..losses import (
    Loss,
    SquaredError,
)
from ..residuals import Gap, Residual
from .atoms import fit_with_atoms
from .spreads import HeldOutRows, Spread

#: The way out of any distribution that does not suit y or the predictions.
MEAN_ALONE = "pass distribution=None to check the mean alone"

#: A gap is slight below this share of the prediction.
SLIGHT_SHARE = 0.05

_PER_ROW = ("y", "predicted", "weights", "frequencies", "bounds")

C = TypeVar("C", bound="Hypothesis")


@stored("assumption")
@dataclass(frozen=True)
class Assumption:
    """What a model assumes: a distribution, quantiles, a coverage, or else only its mean."""

    distribution: str | None = None
    quantile: float | tuple[float, ...] | None = None
    #: Where that was learnt.
    source: str = ""
    #: Of a Tweedie distribution: its power, if known, and whether the distribution only weights the
    #: mean.
    power: float | None = None
    mean_only: bool = False
    coverage: float | None = None

    @property
    def levels(self) -> tuple[float, ...] | None:
        """Those of the columns, if several bounds are predicted for one output."""
        if self.coverage is not None:
            return (1 - self.coverage) / 2, (1 + self.coverage) / 2
        return self.quantile if isinstance(self.quantile, tuple) else None


class Shared(TypedDict):
    """The fields that every claim has."""

    y: Array
    predicted: Array
    weights: Array
    output: Hashable | None


class ScipyRows(NamedTuple):
    """One of scipy's distributions, with an entry for each row in every array."""

    name: str
    is_discrete: bool
    #: The shapes, the location and, of a continuous distribution, the scale.
    args: tuple[Array, ...]
    variance: Array
    #: The ends of the support.
    low: Array
    high: Array


class Reading(NamedTuple):
    """What a claim adds to a finding: words before its name and after its figures, and advice."""

    name: str = ""
    detail: str = ""
    advice: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis(ABC):
    y: Array
    predicted: Array
    weights: Array
    #: The name of the output, where there are several.
    output: Hashable | None = None
    #: How many rows each one stands for, if any stands for several. The weights include this.
    frequencies: Array | None = None

    #: For a partition of a large table: the claim of a sample of it, and that one's distribution.
    #: What would be estimated from the rows is taken from these.
    like: Hypothesis | None = None
    like_distribution: ConditionalDistribution | None = None

    #: Whether the residual is about how often y is covered, and not about y itself.
    is_coverage: ClassVar[bool] = False
    #: Whether the predictions are of the mean of a numeric y.
    predicts_mean: ClassVar[bool] = False
    #: Whether what is observed in a row is an event, 0 or 1.
    observes_events: ClassVar[bool] = False
    #: What a picture calls the mean of that.
    observed_label: ClassVar[str] = "observed"
    #: Whether the predictions are probabilities, which are sliced by their size as well as by rank.
    predicts_chances: ClassVar[bool] = False
    #: The predictions that leave y no other value than their own.
    certain_at: ClassVar[tuple[int, ...]] = ()

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        """Refuse a target (n, n_outputs) that the distribution of this name cannot produce."""
        return

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        """Make the claim of one column of predictions, or refuse impossible ones.

        `sd` is each row's standard deviation, if the model predicts one.
        """
        return cls(**shared)

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        """Make the claim of a distribution of scipy's, if it is of this kind."""
        return None

    @classmethod
    def gap_label(cls, assumed: Assumption) -> str:
        """What a picture calls the gap in a slice."""
        return "observed - predicted"

    def counted(self: C, frequencies: Array | None) -> C:
        """The claim of rows that stand for so many each."""
        return (
            self
            if frequencies is None
            else replace(self, weights=self.weights * frequencies, frequencies=frequencies)
        )

    def in_rows(self: C, rows: Array) -> C:
        per_row = {k: v for k, v in vars(self).items() if k in _PER_ROW and v is not None}
        return replace(self, **{k: v[rows] for k, v in per_row.items()})

    def _source(self: C) -> C:
        """The claim whose rows give the estimates."""
        return cast(C, self.like or self)

    @cached_property
    def precision(self) -> Array:
        """The weights that say how precise a row is, as an exposure or a number of trials does."""
        return self.weights if self.frequencies is None else self.weights / self.frequencies

    @property
    @abstractmethod
    def words(self) -> str:
        """What is assumed."""

    @property
    def assumes_distribution(self) -> bool:
        return False

    @property
    def variance_power(self) -> float:
        """The variance of y is taken to be proportional to this power of its prediction."""
        return 0.0

    @property
    def tweedie_power(self) -> float | None:
        """The power that a result reports, if a Tweedie distribution is assumed."""
        return None

    @property
    def event_size(self) -> float:
        """The usual size of one event, in the units of y. Counts and classes have no others."""
        return 1.0

    @property
    def has_many_classes(self) -> bool:
        """Whether it has so many classes that most are rare in any slice."""
        return False

    @property
    def is_exact(self) -> bool:
        """Whether the predictions reproduce y, but for rounding."""
        return False

    @property
    def loss(self) -> Loss:
        return SquaredError()

    @cached_property
    def link(self) -> Link:
        return self.loss.link(self.y, self.predicted)

    def losses(self, predicted: Array) -> Array:
        """Each row's weighted loss under these predictions."""
        return self.weights * self.loss(self.y, predicted)

    def unseen_losses(self, predicted: Array) -> Array | float:
        """Each row's weighted loss under an outcome that a sample may lack, and that costs much."""
        return 0.0

    def gradient(self, predicted: Array) -> Array:
        """Weighted, with a column for each of the residuals; and so is the Hessian."""
        return self.weights[:, None] * self.loss.gradient(self.y, predicted).reshape(
            len(self.y), -1
        )

    def hessian(self, predicted: Array) -> Array:
        return self.weights[:, None] * self.loss.hessian(self.y, predicted).reshape(len(self.y), -1)

    def names(self) -> list[Hashable | None]:
        """How reports name each column that a correction can change."""
        return [self.output]

    def labels(self) -> list[object] | None:
        """The classes, if there are any."""
        return None

    @abstractmethod
    def residuals(self, tolerance: float) -> list[Residual]: ...

    def outputs(self) -> list[Array]:
        """For each residual, the prediction that it is sliced by."""
        return [self.predicted]

    def first_errors(self) -> tuple[Array, Array]:
        """One predicted column, and what is observed less that, in the same unit."""
        predicted = self.outputs()[0]
        return predicted, self.y - predicted

    def scaled_outputs(self) -> list[Array]:
        """The same on the scale of the link."""
        return list(self.link.scaled(self.predicted).T)

    def features(self) -> dict[str, Array]:
        """What else is predicted for each row, and worth slicing by."""
        return {}

    def mean_bound(self, residual: Residual) -> MeanBound | None:
        """For a skewed outcome that is never negative, the bound that Markov's inequality tests."""
        return None

    def balance(self) -> Residual | None:
        """The residual of the side on which y misses, where that is not claimed."""
        return None

    def notes(self) -> list[str]:
        """What was done to the predictions."""
        return []

    def reading(self, inside: Array, gap: Gap) -> Reading:
        """What else the rows of a finding show."""
        return Reading()

    def distribution(self, shift: Array) -> ConditionalDistribution | None:
        """The distribution around the shifted mean, whether or not it is claimed."""
        return None

    def fit_spread(self, rows: HeldOutRows) -> Spread:
        """Fit the distribution that gives the prediction intervals."""
        return fit_with_atoms(rows, self.variance_power)

    @abstractmethod
    def surprises(self) -> tuple[Array, dict[str, Array]]:
        """How surprising each row is, and the columns that show it."""

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        """What is observed in each row, and the mean that these predictions give it."""
        return self.y, predicted

    @abstractmethod
    def gap_words(self, gap: Gap, residual: Residual) -> str: ...

    def is_slight(self, gap: Gap) -> bool:
        """Whether a gap is small in the user's terms. Of a share, the rarer side counts."""
        return abs(gap.size) < SLIGHT_SHARE * min(gap.predicted, 1 - gap.predicted)


def targets_of(hypotheses: list[Hypothesis]) -> list[Array]:
    """What y could be called in a table: with exposures or trials, also the counts themselves."""
    frequencies = [
        hypothesis.y * hypothesis.precision
        for hypothesis in hypotheses
        if np.ptp(hypothesis.precision)
    ]
    return [hypothesis.y for hypothesis in hypotheses] + frequencies


def misses(gap: Gap, what: str = "") -> str:
    low, high = (gap.lower, gap.upper) if gap.size > 0 else (-gap.upper, -gap.lower)
    size = f"{number(abs(gap.size))} ({number(low)} to {number(high)})"
    return f"{'under' if gap.size > 0 else 'over'}-predicts {what}by {size}"


def leeway(observed: Array, tolerance: float) -> tuple[Array, Array] | None:
    return (observed, np.full(len(observed), tolerance)) if tolerance else None
