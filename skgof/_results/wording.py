"""The last stage of a model check: its findings, as numbers, are put into words.

A finding's figures are plain means of its rows. Where these hide the flaw, or where the findings
before it explain a part of it, its sentence says what was compared instead.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import ClassVar

import numpy as np

from .._core.cautions import listed
from .findings import DISPERSION, LARGE, SKEWNESS, TAILS, ZEROS, Finding, Gap
from .formatting import number, percent

# A finding of the spread or the dispersion also gives its net gap, if that differs from the plain
# gap by more than this share of it.
_FAR_APART = 0.3
_NET = "net of the findings above"
_COMPARE_UNITS = "Compare the units of y and of the predictions in these rows."
_HARDLY = "This is slight, and hardly matters for intervals."

# The kinds of term that a model may lack, and the advice for each.
ADD = "add"
SPLINE = "spline"
INDICATOR = "indicator"
PRODUCT = "product"
_OF_TERM = {
    ADD: "The model does not respond to {0}: add that column if it lacks it.",
    SPLINE: "The model is linear in {0}: add a spline of it.",
    INDICATOR: "The model is linear in {0}: add an indicator of its missing values.",
    PRODUCT: "The model has no such interaction: add their product.",
}


class Shape(Enum):
    """The shapes of a flaw of the mean, with their names."""

    BIAS = "biased"
    OVERCONFIDENT = "the predictions are overconfident (too extreme)"
    UNDERCONFIDENT = "the predictions are underconfident"
    REVERSED = "the predictions run the wrong way"
    MISCALIBRATED = "miscalibrated, curved in the prediction"
    TREND = "a trend in {0}"
    CURVE = "curved in {0}"
    STEP = "a step or bump in {0}"
    LEVEL = "differs by {0}"
    MISSING = "missing values of {0}"
    PAIR = "an interaction of {0} and {1}"
    DRIFT = "drift over the rows"


class Comparison(Enum):
    """What the observed values of some rows are compared with, and the words for that."""

    PLAIN = ""
    NET = f", {_NET}"
    CONTRAST = ", beyond the gap of the other rows"
    WEIGHTED = ", with the rows weighted as in the test"


@dataclass(frozen=True)
class Figure:
    """The gaps that one finding reports: in the table, in the sentence, and net of others."""

    #: The gap in the table of findings, and the one in the sentence.
    tabled: Gap
    shown: Gap
    #: The gap that the findings before it leave.
    net: Gap
    comparison: Comparison
    #: Whether a contrast or a weighted gap is also net of the earlier findings.
    is_also_net: bool = False

    @property
    def is_clear(self) -> bool:
        """Whether the intervals of both the tabled and the shown gap exclude zero."""
        return self.tabled.is_clear and self.shown.is_clear

    def ending(self, net_figure: str = "") -> str:
        """Return the end of a finding's sentence, which says what the rows were compared with.

        A plain gap needs no such words. It gets `net_figure`, the formatted net gap, if the two are
        far apart.
        """
        if self.comparison is Comparison.PLAIN:
            is_far = abs(self.net.size - self.shown.size) > _FAR_APART * abs(self.shown.size)
            return f"; {net_figure} {_NET}" if net_figure and is_far else ""
        also_net = self.is_also_net and self.comparison is not Comparison.NET
        return self.comparison.value + (f" and {_NET}" if also_net else "")


@dataclass(frozen=True)
class Place:
    """The rows of a finding. By default these are all the rows."""

    #: How `findings` names the term.
    feature: Hashable = None
    #: For each feature: its name, the rows' condition on it in words, and that condition in values.
    labels: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    bounds: list[dict[str, object]] = field(default_factory=list)

    @property
    def where(self) -> str:
        """The rows' conditions in words, such as "age is above 40"; or "all rows"."""
        parts = map(" ".join, zip(self.labels, self.conditions, strict=True))
        return " and ".join(parts) or "all rows"

    def of_band(self, shape: str) -> str:
        """Return the name of a flaw of a prediction interval, with the features it depends on."""
        along = f", depending on {' and '.join(self.labels)}" if self.labels else ""
        return f"the band is {shape}{along}"


@dataclass(frozen=True, kw_only=True)
class Facts(ABC):
    """A finding as numbers, before it is put into words. Each kind of flaw has a subclass."""

    check: ClassVar[str]

    is_assumed: bool
    pvalue: float
    #: The name of the output, where there are several.
    output: Hashable | None
    place: Place
    figure: Figure
    slight: bool

    @abstractmethod
    def finding(self, has_model: bool) -> Finding:
        """Put the facts into words, and return them as a `Finding`.

        `has_model` tells a `ModelCheck` from a check of bare predictions, whose remedies differ.
        """

    def _finding(self, name: str, size: str, ending: str, advice: str) -> Finding:
        """Build a `Finding` whose sentence joins the flaw's name, size and rows, and an ending."""
        gap = self.figure.tabled
        place = self.place
        rows = f"where {place.where}, in {gap.n:,}" if place.labels else f"in all {gap.n:,}"
        lead = "" if self.output is None else f"output {self.output!r}, "
        return Finding(
            check=self.check,
            feature=place.feature,
            where=place.where,
            **gap._asdict(),
            pvalue=self.pvalue,
            output=self.output,
            claimed=self.is_assumed,
            name=name,
            text=f"{lead}{name}: {size} {rows} rows{ending}",
            advice=advice,
            bounds=place.bounds,
            net=self.figure.net.size,
            slight=self.slight,
        )


def _interval_advice(has_model: bool) -> str:
    """Return the advice to take intervals from a corrected model's `predict_interval`."""
    model = "corrected()" if has_model else "a CorrectedRegressor of the model"
    return f"For intervals, use predict_interval of {model}."


@dataclass(frozen=True, kw_only=True)
class MeanFacts(Facts):
    """A finding that the mean, or a quantile's coverage, is off in some rows."""

    check = "mean"

    #: The output, the class or the quantile that is off.
    column: Hashable | None
    shape: Shape
    #: The hypothesis's own words: for the gap, a band's flaw, a detail of the rows, and advice.
    gap_words: str
    band: str = ""
    detail: str = ""
    advice: str = ""
    #: The columns that are so correlated with the feature that they may be to blame.
    twins: tuple[str, ...] = ()
    #: The kind of term that the model is known to lack.
    lacks: str | None = None

    def finding(self, has_model: bool) -> Finding:
        labels = self.place.labels
        ending = self.figure.ending()
        if self.detail:
            ending += f". {self.detail}"
        if self.twins:
            ending += f". It may stand for the correlated {listed(self.twins, 3)}"
        name = self.place.of_band(self.band) if self.band else self.shape.value.format(*labels)
        advice = self.advice if self.lacks is None else _OF_TERM[self.lacks].format(*labels)
        finding = self._finding(name, self.gap_words, ending, advice)
        return replace(finding, output=self.column, term=self.lacks)


@dataclass(frozen=True, kw_only=True)
class SerialFacts(Facts):
    """A finding that the errors are correlated with the errors `lag` steps before."""

    check = "mean"

    column: Hashable | None
    gap_words: str
    lag: int
    other_lags: tuple[int, ...]
    horizon: int
    #: Whether a step is a date, and not a row.
    in_dates: bool
    #: Whether the gap is that after a positive residual, or after the others.
    is_above: bool
    correlation: float

    def finding(self, has_model: bool) -> Finding:
        unit = "date" if self.in_dates else "row"
        before = f"{self.lag} {unit}s before" if self.lag > 1 else f"{self.lag} {unit} before"
        bounds: dict[str, object] = {"above": None, "at most": None, "lag": self.lag}
        bounds["above" if self.is_above else "at most"] = 0.0
        condition = "is above 0" if self.is_above else "is at most 0"
        place = Place(self.place.feature, (f"the residual {before}",), (condition,), [bounds])
        left = "" if self.figure.comparison is Comparison.PLAIN else " that is left"
        ending = (
            f"{self.figure.ending()}. The correlation is {self.correlation:.2f}, so that residual "
            f"would remove about {percent(self.correlation**2)} of the squared error{left}"
        )
        if self.other_lags:
            lags = " and ".join(map(str, self.other_lags))
            noun = "lags" if len(self.other_lags) > 1 else "lag"
            ending += f". It also peaks at {noun} {lags}"
        # Adding the lag is not advised: it lowered real series' future loss in only 23 runs of 30.
        advice = ""
        if self.lag == self.horizon:
            advice = "If that error was not yet known when the forecast was made, raise `horizon`."
        name = f"serial correlation at lag {self.lag}"
        finding = replace(self, place=place)._finding(name, self.gap_words, ending, advice)
        return replace(finding, output=self.column)


@dataclass(frozen=True, kw_only=True)
class ImpossibleFacts(Facts):
    """A finding of outcomes that were predicted to be all but impossible.

    They occurred in rows whose predicted probability is within `limit` of `bound`, which is 0 or 1.
    """

    check = "mean"

    column: Hashable | None
    bound: int
    limit: float
    n_events: int

    def finding(self, has_model: bool) -> Finding:
        near = f"within {self.limit:.3g} of " if self.limit else ""
        where = f"{self.place.feature} is {near}{self.bound}"
        what = "the outcome" if self.column is None else repr(self.column)
        outcome = f"{what} {'failed to occur' if self.bound else 'occurred'}"
        name = "events that were given no chance"
        rows = f"{self.n_events:,} of the {self.figure.tabled.n:,} rows"
        advice = "Keep the predictions away from certainty, and do not round them."
        above = float(np.nextafter(1 - self.limit, 0)) if self.bound else None
        return replace(
            self._finding(name, "", "", advice),
            where=where,
            text=f"{name}: {outcome} in {rows} where {where}",
            output=self.column,
            bounds=[{"above": above, "at most": None if self.bound else self.limit}],
        )


class ExcessFacts(ImpossibleFacts):
    """A finding of amounts far too large for their predicted means, which are at most `limit`."""

    def finding(self, has_model: bool) -> Finding:
        gap = self.figure.shown
        name = "outcomes far above their predictions"
        low, high = (number(gap.predicted + end) for end in (gap.lower, gap.upper))
        of = "" if self.column is None else f" of {self.column!r}"
        size = (
            f"the mean{of} is {number(gap.observed)} ({low} to {high}), not "
            f"{number(gap.predicted)},"
        )
        bounds: list[dict[str, object]] = [{"above": None, "at most": self.limit}]
        condition = f"is at most {number(self.limit)}"
        place = Place(self.place.feature, (str(self.place.feature),), (condition,), bounds)
        finding = replace(self, place=place)._finding(name, size, "", _COMPARE_UNITS)
        return replace(finding, output=self.column)


@dataclass(frozen=True, kw_only=True)
class OutOfRangeFacts(Facts):
    """A finding of predictions that lie beyond `limit`, far from every value of y."""

    check = "mean"

    column: Hashable | None
    limit: float
    #: Whether the rows whose y is zero were left out.
    without_zeros: bool

    def finding(self, has_model: bool) -> Finding:
        gap = self.figure.shown
        feature = self.place.feature
        is_above = gap.size < 0
        low, high = (number(gap.predicted + end) for end in (gap.lower, gap.upper))
        size = (
            f"y lies between {low} and {high}, but the mean prediction is {number(gap.predicted)}"
        )
        condition = f"is {'above' if is_above else 'at most'} {number(self.limit)}"
        bounds: dict[str, object] = {"above": None, "at most": None}
        bounds["above" if is_above else "at most"] = self.limit
        if self.without_zeros:
            condition += " and y is not 0"
        place = Place(feature, (str(feature),), (condition,), [bounds])
        name = "predictions far outside the range of y"
        finding = replace(self, place=place)._finding(name, size, "", _COMPARE_UNITS)
        return replace(finding, output=self.column)


class BalanceFacts(Facts):
    """A finding that a prediction interval is missed more often on one side than on the other."""

    check = "balance"

    def finding(self, has_model: bool) -> Finding:
        excess = self.figure.shown.size
        name = self.place.of_band(f"off centre (too {'low' if excess > 0 else 'high'})")
        side = "above it than below" if excess > 0 else "below it than above"
        size = f"{abs(excess):.1%} more of y lies {side}"
        return self._finding(name, size, self.figure.ending(), "")


@dataclass(frozen=True, kw_only=True)
class SpreadFacts(Facts):
    """A finding that the size of the errors varies with a feature or with the prediction."""

    check = "spread"

    #: What the mean size of the errors is called.
    size_name: str
    #: The sign of the spread's trend along the feature; zero for another shape.
    trend: int
    of_prediction: bool

    def finding(self, has_model: bool) -> Finding:
        gap = self.figure.shown
        net = self.figure.net
        verb = {-1: "falls", 0: "changes", 1: "grows"}[self.trend]
        feature = f"the {self.place.labels[0]}" if self.of_prediction else self.place.labels[0]
        ratio, low, high = (1 + x / gap.predicted for x in (gap.size, gap.lower, gap.upper))
        is_contrast = self.figure.comparison is Comparison.CONTRAST
        others = "the other rows" if is_contrast else "all rows"
        size = (
            f"the {self.size_name} is {ratio:.2f} ({low:.2f} to {high:.2f}) times that of {others}"
        )
        ending = self.figure.ending(f"{net.observed / net.predicted:.2f} times")
        advice = _interval_advice(has_model)
        if self.is_assumed:
            advice = f"Let the predicted spread vary with it. {advice}"
        return self._finding(
            f"the spread {verb} with {feature}",
            size,
            f", {_NET}" if is_contrast else ending,
            _HARDLY if self.slight else advice,
        )


# Each score of a distribution: its measure, then its name and advice when it is too large and when
# it is too small. Without advice of its own, a finding points to the corrected model's intervals.
_OF_SCORE = {
    DISPERSION: (
        "variance over the predicted one",
        ("overdispersed", "Predicted intervals are too narrow; widen the distribution."),
        (
            "underdispersed",
            "Predicted intervals are wider than they need be; narrow the distribution.",
        ),
    ),
    ZEROS: (
        "share of zeros",
        ("too many zeros", "Try a zero-inflated or hurdle model."),
        ("too few zeros", "Try a truncated or hurdle model."),
    ),
    SKEWNESS: (
        "skewness of the residuals",
        ("skewed to the right", ""),
        ("skewed to the left", ""),
    ),
    LARGE: (
        "variance over the fitted one",
        ("heavy tails", "Large amounts are likelier than the distribution allows."),
        ("light tails", "Large amounts are rarer than the distribution predicts."),
    ),
    TAILS: ("kurtosis of the residuals", ("heavy tails", ""), ("light tails", "")),
}
# The advice for overdispersed counts, by the family that has more variance.
_WIDER = {
    "nbinom": "Try a negative binomial model: distribution='nbinom'",
    "betabinom": "Try a beta-binomial model: distribution='betabinom', for shares with their "
    "trials as sample_weight",
}


def _small_percent(x: float) -> str:
    """Format a share as a percentage with three significant digits."""
    return f"{100 * x:.3g}%"


@dataclass(frozen=True)
class Tail:
    """A tail region of each row's predicted distribution, as its probabilities below and above."""

    below: float
    above: float

    @property
    def words(self) -> str:
        """The region in words, such as "in the highest 1% of its distribution"."""
        if self.below and self.above:
            return (
                f"outside the central {100 * (1 - self.below - self.above):g}% of its distribution"
            )
        side = "lowest" if self.below else "highest"
        return f"in the {side} {100 * (self.below + self.above):g}% of its distribution"


@dataclass(frozen=True, kw_only=True)
class DistributionFacts(Facts):
    """A finding that the distribution's dispersion, zeros, skewness or tails are off."""

    check = "distribution"

    score: str
    is_excess: bool
    #: What the score's measure is called for this distribution.
    measure_name: str
    #: The tail whose share of y is reported instead, if the measure itself is too uncertain.
    tail: Tail | None
    #: The family with more variance, as `distribution` names it.
    wider: str | None

    def finding(self, has_model: bool) -> Finding:
        gap = self.figure.shown
        net = self.figure.net
        measure, excess, shortage = _OF_SCORE[self.score]
        name, advice = excess if self.is_excess else shortage
        if self.score == DISPERSION and self.is_excess and self.wider in _WIDER:
            # The argument does not go with a whole distribution as the prediction.
            advice = _WIDER[self.wider] + ("." if has_model else "; pass the predicted means.")
        what = self.measure_name
        format_value = number
        if self.tail is not None:
            what = measure = f"share of y {self.tail.words}"
            format_value = _small_percent
        low, high = (format_value(gap.predicted + end) for end in (gap.lower, gap.upper))
        size = (
            f"the {what} is {format_value(gap.observed)} ({low} to {high}), not "
            f"{format_value(gap.predicted)},"
        )
        has_net_figure = self.score == DISPERSION and self.tail is None
        ending = self.figure.ending(number(net.observed) if has_net_figure else "")
        if self.slight:
            advice = _HARDLY
        elif not advice:
            advice = _interval_advice(has_model)
        return replace(self._finding(name, size, ending, advice), where=f"all rows: {measure}")
