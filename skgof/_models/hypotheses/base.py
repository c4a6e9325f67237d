"""The base class of the null hypotheses about a model, and the inputs that they are built from.

An `Assumption` says what a model assumes, such as a Poisson distribution or a quantile. A
`Hypothesis` joins it to one output's rows and predictions, and gives the checks and the correction
what they need: residuals, a link, a loss, prediction intervals and the words for a report.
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
from ..losses import Loss, SquaredError
from ..residuals import Gap, Residual
from .atoms import fit_with_atoms
from .spreads import HeldOutRows, Spread

#: The advice in errors about a distribution that does not suit y or the predictions.
MEAN_ALONE = "pass distribution=None to check the mean alone"

#: A gap is slight below this share of the prediction.
SLIGHT_SHARE = 0.05

# The fields of every hypothesis that have an entry for each row.
_PER_ROW = ("y", "predicted", "weights", "frequencies")

C = TypeVar("C", bound="Hypothesis")


@stored("assumption")
@dataclass(frozen=True)
class Assumption:
    """What a model assumes: a distribution, quantiles, a coverage, or else only its mean."""

    distribution: str | None = None
    quantile: float | tuple[float, ...] | None = None
    #: Where the assumption was read from, in words.
    source: str = ""
    #: The power of a Tweedie distribution, if it is known.
    power: float | None = None
    #: Whether a Tweedie distribution only weights the mean, and is not assumed itself.
    mean_only: bool = False
    coverage: float | None = None

    @property
    def levels(self) -> tuple[float, ...] | None:
        """The quantile level of each column, if one output has several bounds; else None."""
        if self.coverage is not None:
            return (1 - self.coverage) / 2, (1 + self.coverage) / 2
        return self.quantile if isinstance(self.quantile, tuple) else None


class Shared(TypedDict):
    """The fields that every hypothesis has, as keyword arguments for its constructor."""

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
    """What a hypothesis adds to a finding: words before its name and after its figures; advice."""

    name: str = ""
    detail: str = ""
    advice: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis(ABC):
    """The null hypothesis that a model's predictions of one output are right in every row.

    A subclass says what "right" means: for a mean, a distribution, class probabilities or
    quantiles.
    """

    y: Array
    predicted: Array
    weights: Array
    #: The name of the output, where there are several.
    output: Hashable | None = None
    #: How many rows each one stands for, if any stands for several. The weights include this.
    frequencies: Array | None = None

    #: For a partition of a large table: the hypothesis and the distribution of the table's sample.
    #: What would be estimated from the rows is taken from these.
    like: Hypothesis | None = None
    like_distribution: ConditionalDistribution | None = None

    #: Whether the residual is about how often y is covered, and not about y itself.
    is_coverage: ClassVar[bool] = False
    #: Whether the predictions are of the mean of a numeric y.
    predicts_mean: ClassVar[bool] = False
    #: Whether what is observed in a row is an event, 0 or 1.
    observes_events: ClassVar[bool] = False
    #: What a plot calls the mean of the observed values.
    observed_label: ClassVar[str] = "observed"
    #: Whether the predictions are probabilities, which are sliced by their size as well as by rank.
    predicts_chances: ClassVar[bool] = False
    #: The predictions that leave y no other value than their own.
    certain_at: ClassVar[tuple[int, ...]] = ()

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        """Raise a ValueError if the named distribution cannot produce y (n, n_outputs)."""
        return

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        """Build the hypothesis for one column of predictions, or refuse impossible predictions.

        `sd` is each row's standard deviation, if the model predicts one.
        """
        return cls(**shared)

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        """Build the hypothesis for a scipy distribution; None if this class is not for it."""
        return None

    @classmethod
    def gap_label(cls, assumed: Assumption) -> str:
        """Return the label that a plot gives to the gap in a slice."""
        return "observed - predicted"

    def with_frequencies(self: C, frequencies: Array | None) -> C:
        """Return the hypothesis with frequency weights, which also multiply its weights."""
        if frequencies is None:
            return self
        return replace(self, weights=self.weights * frequencies, frequencies=frequencies)

    def in_rows(self: C, rows: Array) -> C:
        """Return the hypothesis restricted to the given rows.

        A subclass that adds a field with an entry for each row must extend this method.
        """
        per_row = {k: v for k, v in vars(self).items() if k in _PER_ROW and v is not None}
        return replace(self, **{k: v[rows] for k, v in per_row.items()})

    def _source(self: C) -> C:
        """Return the hypothesis to take estimates from: the sample's for a partition, else self."""
        return cast(C, self.like or self)

    @cached_property
    def precision(self) -> Array:
        """Each row's weight without its frequency, such as an exposure or a number of trials."""
        return self.weights if self.frequencies is None else self.weights / self.frequencies

    @property
    @abstractmethod
    def words(self) -> str:
        """What is assumed, as a phrase for reports."""

    @property
    def assumes_distribution(self) -> bool:
        """Whether a whole distribution is assumed, so that its spread and shape count too."""
        return False

    @property
    def variance_power(self) -> float:
        """The power of the prediction to which the variance of y is taken to be proportional."""
        return 0.0

    @property
    def tweedie_power(self) -> float | None:
        """The power that a result reports, if a Tweedie distribution is assumed."""
        return None

    @property
    def event_size(self) -> float:
        """The usual size of one event in the units of y; 1 for counts and classes."""
        return 1.0

    @property
    def has_many_classes(self) -> bool:
        """Whether there are so many classes that most are rare in any slice."""
        return False

    @property
    def is_exact(self) -> bool:
        """Whether the predictions reproduce y, but for rounding."""
        return False

    @property
    def loss(self) -> Loss:
        """The loss that a correction of the predictions minimises."""
        return SquaredError()

    @cached_property
    def link(self) -> Link:
        """The link on whose scale a correction adds its terms."""
        return self.loss.link(self.y, self.predicted)

    def losses(self, predicted: Array) -> Array:
        """Return each row's weighted loss under these predictions."""
        return self.weights * self.loss(self.y, predicted)

    def unseen_losses(self, predicted: Array) -> Array | float:
        """Return each row's weighted loss if it had a costly outcome that the sample may lack.

        For a classifier that is a class other than the row's own. Otherwise the loss is zero.
        """
        return 0.0

    def gradient(self, predicted: Array) -> Array:
        """Return the weighted negative gradient of the loss; shape (n_rows, len(names()))."""
        gradient = self.loss.gradient(self.y, predicted)
        return self.weights[:, None] * gradient.reshape(len(self.y), -1)

    def hessian(self, predicted: Array) -> Array:
        """Return the weighted curvature of the loss; shape (n_rows, len(names()))."""
        return self.weights[:, None] * self.loss.hessian(self.y, predicted).reshape(len(self.y), -1)

    def names(self) -> list[Hashable | None]:
        """Return the name that reports give to each column that a correction can change."""
        return [self.output]

    def labels(self) -> list[object] | None:
        """Return the labels of the classes, or None if y has no classes."""
        return None

    @abstractmethod
    def residuals(self, tolerance: float) -> list[Residual]:
        """Return the residuals that the mean check tests: one, or one per class or quantile.

        `tolerance` is the size of an error of the predictions that does not count as a flaw.
        """

    def outputs(self) -> list[Array]:
        """Return, for each residual, the prediction that it is sliced by."""
        return [self.predicted]

    def first_errors(self) -> tuple[Array, Array]:
        """Return one column of predictions, and the errors (observed minus predicted) in it."""
        predicted = self.outputs()[0]
        return predicted, self.y - predicted

    def scaled_outputs(self) -> list[Array]:
        """Return, for each residual, its prediction on the scale of the link."""
        return list(self.link.scaled(self.predicted).T)

    def features(self) -> dict[str, Array]:
        """Return further predicted values to slice by, by name, such as an interval's width."""
        return {}

    def mean_bound(self, residual: Residual) -> MeanBound | None:
        """Return each row's upper bound on the mean of y: its prediction, with a safety margin.

        By Markov's inequality, many outcomes far above their bounds refute the model.
        It is None unless the outcome is skewed and never negative.
        """
        return None

    def balance(self) -> Residual | None:
        """Return the residual of the side on which y misses an interval; None for no interval.

        An interval does not assume that its misses divide evenly, so this is for information.
        """
        return None

    def notes(self) -> list[str]:
        """Return the report's notes on what was done to the predictions."""
        return []

    def reading(self, inside: Array, gap: Gap) -> Reading:
        """Describe what else a finding's rows, the mask `inside`, show besides their gap."""
        return Reading()

    def distribution(self, shift: Array) -> ConditionalDistribution | None:
        """Return the distribution of y around the predicted mean plus `shift`; None if none fits.

        It need not be assumed: the errors of a plain mean are compared with normal ones.
        """
        return None

    def fit_spread(self, rows: HeldOutRows) -> Spread:
        """Fit the distribution that gives the prediction intervals."""
        return fit_with_atoms(rows, self.variance_power)

    @abstractmethod
    def surprises(self) -> tuple[Array, dict[str, Array]]:
        """Return a score of how surprising each row's outcome is, and the columns that show it."""

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        """Return what is observed in each row, and the mean that these predictions give it."""
        return self.y, predicted

    @abstractmethod
    def gap_words(self, gap: Gap, residual: Residual) -> str:
        """Describe a gap as the predicate of a finding, such as "under-predicts by 2 (1 to 3)"."""

    def is_slight(self, gap: Gap) -> bool:
        """Return whether a gap is too small to matter in practice.

        By default the gap is one of a share, and is compared with the share's rarer side.
        """
        return abs(gap.size) < SLIGHT_SHARE * min(gap.predicted, 1 - gap.predicted)


def targets_of(hypotheses: list[Hypothesis]) -> list[Array]:
    """Return the forms in which y could have leaked into X: y, and y times unequal weights.

    With exposures or trials as the weights, the latter are the counts themselves.
    """
    counts = [
        hypothesis.y * hypothesis.precision
        for hypothesis in hypotheses
        if np.ptp(hypothesis.precision)
    ]
    return [hypothesis.y for hypothesis in hypotheses] + counts


def misses(gap: Gap, what: str = "") -> str:
    """Describe a gap as "under-predicts by ..." or "over-predicts by ...", with its interval."""
    low, high = (gap.lower, gap.upper) if gap.size > 0 else (-gap.upper, -gap.lower)
    size = f"{number(abs(gap.size))} ({number(low)} to {number(high)})"
    return f"{'under' if gap.size > 0 else 'over'}-predicts {what}by {size}"


def leeway(observed: Array, tolerance: float) -> tuple[Array, Array] | None:
    """Return the middle and half-width of a tolerance around the observed values; None if zero."""
    return (observed, np.full(len(observed), tolerance)) if tolerance else None
