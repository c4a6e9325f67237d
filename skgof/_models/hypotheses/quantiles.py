"""Hypotheses about coverage: of one quantile, of several, or of an interval."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core import Array
from ..._results.formatting import number
from ..losses import Loss, Pinball, Pinballs
from ..residuals import Gap, Residual
from ..sample import WIDTH
from .base import Assumption, Hypothesis, Reading, Shared

# The spread in a finding's rows is worth a mention from this ratio to that of the other rows.
_UNEVEN = 1.5
# Fewer rows give too rough an interquartile range.
_FEWEST_COMPARED = 30
# An infinite bound is replaced by one that lies this many ranges of the data beyond them.
_FAR_OUT = 10


def quantiles(x: Array, levels: list[float], weights: Array) -> Array:
    """Return weighted quantiles of x at the given levels, without interpolation."""
    order = np.argsort(x)
    below = np.cumsum(weights[order])
    return x[order[np.searchsorted(below, np.multiply(levels, below[-1])).clip(0, len(x) - 1)]]


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverageHypothesis(Hypothesis):
    """The base of the hypotheses about how often y lies below a quantile or in an interval."""

    is_coverage = True
    observes_events = True
    observed_label = "coverage"

    @classmethod
    def gap_label(cls, assumed: Assumption) -> str:
        level = assumed.coverage or assumed.quantile
        return "coverage - level" if isinstance(level, tuple) else f"coverage - {level:g}"

    def _reach(self, tolerance: float) -> float:
        """Return the distance from a bound within which y may count on either side of it.

        That is the tolerance, plus a little for rounding, so that ties count too.
        """
        return float(tolerance + 1e-9 * self.y.std() + 1e-14 * np.abs(self.y).max())

    def _residual(self, covered: list[Array], level: float, output: Hashable | None) -> Residual:
        """Build the residual of the coverage: the indicator of being covered, less `level`.

        `covered` holds three masks of the covered rows: strictly, as they stand, and leniently.
        """
        low, observed, high = (1.0 * each for each in covered)
        levels = np.full(len(self.y), level)
        return Residual(
            observed=observed,
            predicted=levels,
            multiplier=self.weights,
            weights=self.weights,
            variance=self.weights * levels * (1 - levels),
            known_variance=levels * (1 - levels),
            leeway=((low + high) / 2, (high - low) / 2) if (low < high).any() else None,
            output=output,
            limits=(0, 1),
        )

    def _below(self, bound: Array, tolerance: float) -> list[Array]:
        """Return three masks of the rows with y at most `bound`: strict, plain and lenient."""
        reach = self._reach(tolerance)
        return [self.y <= bound + step for step in (-reach, 0, reach)]


def _coverage_words(gap: Gap) -> str:
    """Format the observed coverage, its confidence interval and the nominal coverage."""
    low = gap.predicted + gap.lower
    high = gap.predicted + gap.upper
    return f"{gap.observed:.1%} ({low:.1%} to {high:.1%}) and not {gap.predicted:.1%},"


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileHypothesis(CoverageHypothesis):
    """The hypothesis that the predictions are the quantile of y at one level."""

    level: float

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        assert isinstance(assumed.quantile, float)
        return cls(**shared, level=assumed.quantile)

    @property
    def loss(self) -> Loss:
        return Pinball(self.level)

    @property
    def words(self) -> str:
        return f"the {self.level:g} quantile of y"

    def residuals(self, tolerance: float) -> list[Residual]:
        return [self._residual(self._below(self.predicted, tolerance), self.level, self.output)]

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        loss = self.loss(self.y, self.predicted)
        return loss, {"observed": self.y, "predicted": self.predicted, "loss": loss}

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        return 1.0 * (self.y <= predicted), np.full(len(self.y), self.level)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        side = "high" if gap.size > 0 else "low"
        return f"predicts too {side} a quantile, covering {_coverage_words(gap)}"

    def reading(self, inside: Array, gap: Gap) -> Reading:
        """Report the spread in a finding's rows and elsewhere, if the difference fits the gap."""
        if min(inside.sum(), (~inside).sum()) < _FEWEST_COMPARED:
            return Reading()
        errors = self.y - self.predicted
        here, there = (
            np.ptp(quantiles(errors[rows], [0.25, 0.75], self.weights[rows]))
            for rows in (inside, ~inside)
        )
        if not min(here, there) > 0 or 1 / _UNEVEN < here / there < _UNEVEN:
            return Reading()
        if (here - there) * gap.size * (self.level - 0.5) >= 0:
            return Reading()
        return Reading(
            detail=f"The residuals' interquartile range there is {number(here)}, and elsewhere "
            f"{number(there)}",
            advice="Let the quantile follow the spread, as the correction does.",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantilesHypothesis(CoverageHypothesis):
    """The hypothesis that several predicted columns are the quantiles of y at their levels.

    `bounds` has a column for each level. `predicted` equals it, with finite stand-ins for infinite
    bounds.
    """

    levels: tuple[float, ...]
    bounds: Array
    #: The number of rows whose bounds had to be put in order.
    n_crossed: int

    def in_rows(self, rows: Array) -> QuantilesHypothesis:
        return replace(super().in_rows(rows), bounds=self.bounds[rows])

    @cached_property
    def _finite(self) -> Array:
        """Whether each bound is finite; shape (n_rows, n_levels)."""
        return np.isfinite(self.bounds)

    @property
    def loss(self) -> Loss:
        return Pinballs(self.levels, self._finite)

    @property
    def words(self) -> str:
        return f"the {', '.join(f'{level:g}' for level in self.levels)} quantiles of y"

    @property
    def _nominal(self) -> float:
        """The share of the rows that should lie between the outer bounds."""
        return self.levels[-1] - self.levels[0]

    def names(self) -> list[Hashable | None]:
        return list(self.levels)

    def outputs(self) -> list[Array]:
        """Return each level's bounds, with finite values for the infinite ones.

        An infinite bound becomes the outermost finite one of its row, or else zero.
        """
        known = np.where(self._finite, self.bounds, np.nan)
        low, high = (np.nan_to_num(f.reduce(known, 1, keepdims=True)) for f in (np.fmin, np.fmax))
        return list(self.bounds.clip(low, high).T)

    def scaled_outputs(self) -> list[Array]:
        return self.outputs()

    def features(self) -> dict[str, Array]:
        open_ended = ~self._finite[:, [0, -1]].all(1)
        width = np.where(open_ended, np.inf, self.predicted[:, -1] - self.predicted[:, 0])
        # Widths that are equal on paper differ in their last digits.
        finite = width[~open_ended]
        if len(finite) and np.ptp(finite) < 1e-6 * np.abs(self.predicted[~open_ended]).max():
            width[~open_ended] = finite[0]
        return {WIDTH: width}

    def notes(self) -> list[str]:
        n = len(self.y)
        infinite = np.count_nonzero(~self._finite.all(1))
        notes = []
        if self.n_crossed:
            notes.append(
                f"The bounds cross in {self.n_crossed:,} of {n:,} rows, and were put in order."
            )
        if infinite:
            notes.append(
                f"{infinite:,} of {n:,} rows have an infinite bound. It counts for the coverage, "
                "but not for the loss, and a correction leaves it infinite."
            )
        return notes

    def residuals(self, tolerance: float) -> list[Residual]:
        parts = zip(self.bounds.T, self.levels, strict=True)
        return [self._residual(self._below(q, tolerance), level, level) for q, level in parts]

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        loss = self.loss(self.y, self.predicted)
        lower, *_, upper = self.bounds.T
        return loss, {"observed": self.y, "lower": lower, "upper": upper, "loss": loss}

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        return 1.0 * (self.y[:, None] <= predicted), np.broadcast_to(self.levels, predicted.shape)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        side = "high" if gap.size > 0 else "low"
        return (
            f"predicts too {side} a {residual.output:g} quantile, covering {_coverage_words(gap)}"
        )

    def _shares_outside(self, inside: Array) -> tuple[float, float]:
        """Return the weighted shares of the rows `inside` that lie below and above the band."""
        y = self.y[inside]
        bounds = self.bounds[inside]
        weights = self.weights[inside]
        below, above = (
            np.average(x, weights=weights) for x in (y < bounds[:, 0], y > bounds[:, -1])
        )
        return float(below), float(above)

    def _centred_coverage(self, inside: Array) -> float:
        """Return the coverage that the band would have in the rows `inside`, if centred on them."""
        rows = inside & self._finite[:, [0, -1]].all(1)
        lower = self.predicted[rows, 0]
        width = self.predicted[rows, -1] - self.predicted[rows, 0]
        if not rows.any() or not width.any():
            return 0.0
        place = (self.y[rows] - lower) / np.maximum(width, 1e-9 * width.max())
        weights = self.weights[rows]
        middle = quantiles(place, [self.levels[0], self.levels[-1]], weights).mean()
        return float(np.average(np.abs(place - middle) <= 0.5, weights=weights))

    def _band_fault(self, inside: Array, excess: float, shifted: bool) -> str:
        """Name the fault of the band in the rows `inside`: too narrow, too wide or off centre.

        `excess` is the observed less the nominal coverage, and `shifted` says whether both bounds
        are off in the same direction.
        """
        below, above = self._shares_outside(inside)
        covered = 1 - below - above
        # A band is off centre if moving it wins back half of the coverage that it lacks.
        moving_helps = self._nominal > covered < 2 * self._centred_coverage(inside) - self._nominal
        if shifted or (excess < 0 and moving_helps):
            low = above - (1 - self.levels[-1]) > below - self.levels[0]
            return f"off centre (too {'low' if low else 'high'})"
        return "too narrow" if excess < 0 else "too wide"

    def reading(self, inside: Array, gap: Gap) -> Reading:
        below, above = self._shares_outside(inside)
        lower = below - self.levels[0]
        upper = above - (1 - self.levels[-1])
        # Too many beyond one bound, and too few beyond the other by half as much or more.
        shifted = lower * upper < 0 and abs(lower + upper) < max(abs(lower), abs(upper)) / 2
        outer = abs(lower) + abs(upper) > abs(gap.size) / 2
        name = self._band_fault(inside, -lower - upper, shifted) if outer else ""
        return Reading(name, f"Of these rows {below:.1%} lie below the band and {above:.1%} above")


@dataclass(frozen=True, eq=False, kw_only=True)
class IntervalHypothesis(QuantilesHypothesis):
    """The hypothesis that predicted intervals have their nominal coverage in every row.

    It does not assume how the misses divide between the sides. A correction aims at equal tails.
    """

    coverage: float

    @property
    def loss(self) -> Loss:
        return Pinballs(self.levels, self._finite, self.coverage)

    @property
    def words(self) -> str:
        return f"intervals that cover {100 * self.coverage:g}% of y everywhere"

    @property
    def _nominal(self) -> float:
        return self.coverage

    def names(self) -> list[Hashable | None]:
        return ["lower", "upper"]

    def outputs(self) -> list[Array]:
        return [np.mean(super().outputs(), 0)]

    def residuals(self, tolerance: float) -> list[Residual]:
        reach = self._reach(tolerance)
        lower, upper = self.bounds.T
        covered = [(lower - x <= self.y) & (self.y <= upper + x) for x in (-reach, 0, reach)]
        return [self._residual(covered, self.coverage, None)]

    def balance(self) -> Residual | None:
        if not self._source()._finite.any(0).all():
            return None
        above = self.y > self.bounds[:, 1]
        below = self.y < self.bounds[:, 0]
        side = (1.0 * above - below) * self._finite.all(1)
        weighted = Residual.of_measure(side, 0, (-1, 1), self.weights)
        return replace(weighted, frequencies=self.frequencies)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        return f"covers {_coverage_words(gap)}"

    def reading(self, inside: Array, gap: Gap) -> Reading:
        detail = super().reading(inside, gap).detail
        return Reading(self._band_fault(inside, gap.size, shifted=False), detail)


def bounds_hypothesis(y: Array, bounds: Array, weights: Array, assumed: Assumption) -> Hypothesis:
    """Build the hypothesis of several quantiles or of an interval, with crossed bounds sorted.

    `y` has shape (n, 1), and `bounds` (n, n_levels).
    """
    levels = assumed.levels
    assert levels is not None
    if y.shape[1] > 1 or bounds.shape != (len(y), len(levels)):
        raise ValueError(
            f"y has shape {y.shape} and the predictions have shape {bounds.shape}. Pass one column "
            f"as y, and a column for each of the {len(levels)} bounds or quantiles."
        )
    if list(levels) != sorted(set(levels)):
        raise ValueError(
            f"The quantiles {levels} must increase. Put them and their columns in order."
        )
    n_crossed = int(np.count_nonzero((bounds[:, 1:] < bounds[:, :-1]).any(1)))
    bounds = np.sort(bounds, 1)
    finite = np.isfinite(bounds)
    # The stand-ins are so far out that no correction moves another bound past them.
    values = np.append(y, bounds[finite])
    margin = _FAR_OUT * np.ptp(values) + 1
    predicted = bounds.clip(values.min() - margin, values.max() + margin)
    shared = Shared(y=y[:, 0], predicted=predicted, weights=weights, output=None)
    if assumed.coverage is None:
        return QuantilesHypothesis(**shared, levels=levels, bounds=bounds, n_crossed=n_crossed)
    # Of a one-sided interval, the other side has all the misses.
    if finite.any(0).tolist() in ([False, True], [True, False]):
        levels = (0.0, assumed.coverage) if finite[:, 1].any() else (1 - assumed.coverage, 1.0)
        levels = tuple(np.clip(levels, 1e-9, 1 - 1e-9).tolist())
    return IntervalHypothesis(
        **shared, levels=levels, bounds=bounds, n_crossed=n_crossed, coverage=assumed.coverage
    )
