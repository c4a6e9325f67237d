"""The distributions around a corrected prediction, from which prediction intervals are read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special, stats

from ..._core import Array
from ..._results.applying import NewRows, changes
from ..._results.storage import stored
from ..._results.terms import TermTable
from ..distributions.counts import beta_binomial_concentration, negative_binomial_size
from ..distributions.tabulated import tabulate_if_slow
from .drift import Drift, quantiles

# The scaled residuals are kept as this many quantiles, at even steps of the normal score.
_LEVELS = 401
# This share of the largest error sizes is clipped, so that the terms do not chase a few outliers.
_OUTLYING_SHARE = 0.005
# At most this many rows are clipped, since more could be a group whose errors are really large.
_MOST_OUTLYING = 10
# A beta-binomial needs a correlation of its trials below one.
_MOST_CORRELATION = 0.99


class Fitted(NamedTuple):
    """Fitted terms, and each row's value under the terms of the fold that did not see it."""

    terms: list[TermTable]
    held_out: Array


class TermFitter(Protocol):
    """A fitter of terms in the features and the prediction, which uses the `included` rows."""

    def sizes(self, rows: HeldOutRows, sizes: Array) -> Fitted:
        """Fit terms to the log of the errors' sizes over their mean.

        The held-out values are factors, and not their logarithms.
        """

    def shifts(self, rows: HeldOutRows, errors: Array) -> Fitted:
        """Fit terms to the mean of errors that are centred on zero."""

    def chances(self, rows: HeldOutRows, events: Array, log_odds: Array) -> list[TermTable]:
        """Fit the terms that are to be added to these log odds of the events."""


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOutRows:
    """What a spread is fitted to: one output and its corrected, held-out predictions."""

    y: Array
    centre: Array
    #: The weights without the frequencies, and the frequencies, as in `Hypothesis`.
    precision: Array
    frequencies: Array | None
    #: Whether each row was held out; the first rows of a time series never are.
    tested: Array
    #: None unless the rows are in time order.
    drift: Drift | None = None
    #: False for the rows of an atom that has been set aside.
    included: Array
    fitter: TermFitter

    @property
    def frequencies_or_ones(self) -> Array:
        """Each row's frequency weight, or one without such weights; zero if it is not included."""
        return self.included * (1.0 if self.frequencies is None else self.frequencies)


def sum_of(terms: list[TermTable], centre: Array, rows: NewRows) -> Array:
    """Return the sum of the terms in each new row, whose corrected prediction is `centre`."""
    return changes(terms, centre[:, None], rows)[:, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(ABC):
    """The distribution of one output around its corrected prediction."""

    def bounds(self, centre: Array, rows: NewRows, coverage: float, weights: Array | None) -> Array:
        """Return the new rows' equal-tailed prediction intervals; shape (n_rows, 2).

        Raise a ValueError if the spread was fitted to too few rows for this coverage.
        """
        tail = (1 - coverage) / 2
        if tail < self.least_tail * (1 - 1e-9):
            raise ValueError(
                f"Too few rows were seen for a coverage of {1 - 2 * tail:g}. Ask for at most "
                f"{np.floor(1e4 * (1 - 2 * self.least_tail)) / 1e4:g}, or fit to more rows."
            )
        return self.at_levels(np.array([[tail, 1 - tail]]), centre, rows, weights)

    @property
    def least_tail(self) -> float:
        """The smallest level whose quantile is known."""
        return 0.0

    @abstractmethod
    def at_levels(
        self, levels: Array, centre: Array, rows: NewRows, weights: Array | None
    ) -> Array:
        """Return the quantiles of y in new rows, at levels of shape (1, 2) or (n_rows, 2)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SizedSpread(Spread):
    """A spread that each row widens or narrows by a factor."""

    #: The terms add up to the log of each row's factor of spread.
    terms: list[TermTable]
    #: The terms multiply, and could otherwise make a row's usual error larger than any seen.
    largest_factor: float = np.inf

    def _factors(self, centre: Array, rows: NewRows) -> Array:
        """Return the factor by which each new row's spread is widened or narrowed."""
        return np.minimum(np.exp(sum_of(self.terms, centre, rows)), self.largest_factor)


def _largest_factor(rows: HeldOutRows, sizes: Array) -> float:
    """Return the ratio of the largest to the mean of the included rows' error sizes."""
    mean = np.average(sizes, weights=rows.frequencies_or_ones)
    return float(sizes[rows.included].max() / mean) if mean > 0 else 1.0


def _without_outliers(rows: HeldOutRows, sizes: Array) -> Array:
    """Cap the error sizes, so that the few largest of the included rows count as the next one."""
    order = np.flatnonzero(rows.included)[np.argsort(sizes[rows.included])]
    ranks = np.cumsum(rows.frequencies_or_ones[order])
    outlying = min(_OUTLYING_SHARE * ranks[-1], _MOST_OUTLYING)
    return np.minimum(sizes, np.interp(ranks[-1] - outlying, ranks, sizes[order]))


@stored("residual shift")
@dataclass(frozen=True, eq=False, kw_only=True)
class Shift:
    """The mean residual of the rows off an atom, which a prediction misses as it includes the atom.

    It is the sum of terms and of a straight line in the inverse of the weight. A claim on a policy
    that ran for a month is twelve times the rate of the same claim on one that ran for a year.
    """

    terms: list[TermTable]
    #: The ends of the line, beyond which it is flat.
    inverse_weights: Array
    values: Array
    #: The line's mean, for rows whose weight is not known.
    usual: float

    @classmethod
    def fit(cls, rows: HeldOutRows, residuals: Array) -> tuple[Shift, Array]:
        """Fit the shift; return it, and the residuals less its held-out terms but not its line."""
        inverse = 1 / rows.precision
        weights = rows.frequencies_or_ones * rows.precision
        ends = np.array([inverse[rows.included].min(), inverse[rows.included].max()])
        values = np.full(2, np.average(residuals, weights=weights))
        if ends[0] < ends[1]:
            place = (inverse - ends[0]) / (ends[1] - ends[0])
            values = np.polyval(np.polyfit(place, residuals, 1, w=np.sqrt(weights)), [0, 1])
        line = np.interp(inverse, ends, values)
        terms, held_out = rows.fitter.shifts(rows, residuals - line)
        usual = float(np.average(line, weights=weights))
        shift = cls(terms=terms, inverse_weights=ends, values=values, usual=usual)
        return shift, residuals - held_out

    def line(self, weights: Array | None) -> Array | float:
        """Evaluate the line in the inverse weight at these weights, or give its mean for None."""
        if weights is None:
            return self.usual
        return np.interp(1 / weights, self.inverse_weights, self.values)


@stored("scaled residuals")
@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledResiduals(SizedSpread):
    """Quantiles of the held-out residuals over their fitted size, as in conformal prediction."""

    power: float
    levels: Array
    #: The scaled residuals' quantiles at the `levels`, for rows whose weight is not known.
    quantiles: Array
    #: Their quantiles for rows of weight one.
    of_unit_weight: Array
    #: The least that y can be.
    least: float
    #: The share of the rows at that bound, in models stored before `SpreadWithAtom` existed.
    at_least: float = 0.0
    #: The mean residual of the rows off an atom; None if no atom was set aside.
    shift: Shift | None = None

    @classmethod
    def fit(cls, rows: HeldOutRows, power: float) -> ScaledResiduals:
        """Fit the residuals' sizes, and tabulate the quantiles of the residuals over these sizes.

        The variance is taken to be about proportional to this `power` of the mean.
        """
        if not power and rows.drift and rows.drift.grows_with_level(rows.y, rows.centre):
            power = 2.0  # Terms are flat beyond their knots, and would not follow a growing series.
        residuals = (rows.y - rows.centre) / np.abs(rows.centre) ** (power / 2)
        shift = None
        if not rows.included.all():
            shift, residuals = Shift.fit(rows, residuals)
        line = 0.0 if shift is None else shift.line(rows.precision)
        usual = 0.0 if shift is None else shift.usual
        roots = np.sqrt(rows.precision)
        sizes = np.abs(residuals - line) * roots
        terms, factors = rows.fitter.sizes(rows, _without_outliers(rows, sizes))
        largest_factor = _largest_factor(rows, sizes)
        factors = np.minimum(factors, largest_factor)
        tested = rows.tested & rows.included
        n = rows.frequencies_or_ones[tested].sum()
        levels = special.ndtr(np.linspace(1, -1, _LEVELS) * special.ndtri(1 / (n + 1)))

        def table_of(x: Array) -> Array:
            """Give the tested rows' quantiles at the levels."""
            if rows.drift is None:
                return quantiles(x[tested], rows.frequencies_or_ones[tested], levels)
            return rows.drift.quantiles(x, rows.frequencies_or_ones * rows.tested, levels)

        return cls(
            terms=terms,
            largest_factor=largest_factor,
            power=power,
            levels=levels,
            quantiles=table_of((residuals - usual) / factors),
            of_unit_weight=table_of((residuals - line) * roots / factors),
            least=0.0 if rows.y.min() >= 0 else -np.inf,
            shift=shift,
        )

    @property
    def least_tail(self) -> float:
        return float(self.levels[0])

    def at_levels(
        self, levels: Array, centre: Array, rows: NewRows, weights: Array | None
    ) -> Array:
        table = self.quantiles if weights is None else self.of_unit_weight
        unit = np.abs(centre) ** (self.power / 2)
        middle = centre
        if self.shift is not None:
            shifts = self.shift.line(weights) + sum_of(self.shift.terms, centre, rows)
            middle = centre + unit * shifts
        scale = self._factors(centre, rows) * unit / np.sqrt(1 if weights is None else weights)
        bounds = middle[:, None] + scale[:, None] * np.interp(levels, self.levels, table)
        bounds[:, 0] = np.where(levels[:, 0] < self.at_least, self.least, bounds[:, 0])
        return np.maximum(bounds, self.least)


@stored("count spread")
@dataclass(frozen=True, eq=False, kw_only=True)
class CountSpread(SizedSpread):
    """Negative binomial or beta-binomial quantiles, at the fitted variance."""

    #: Whether y is a share of trials (beta-binomial), and not a rate (negative binomial).
    of_trials: bool
    #: The negative binomial's size, or the sum of the beta's shapes.
    size: float
    #: In time order, the smaller of `size` and the last period's. Of the bounds that the two sizes
    #: give, the outermost are taken.
    latest_size: float | None = None

    @classmethod
    def fit(cls, rows: HeldOutRows, of_trials: bool) -> CountSpread:
        """Fit the dispersion of rates with their exposures, or of shares with their trials."""
        weights = rows.precision
        y = np.rint(rows.y * weights)
        centre = rows.centre.clip(1e-9, 1 - 1e-9 if of_trials else np.inf)

        def size_in(some: Array | slice) -> float:
            """Estimate the size from these rows."""
            frequencies = None if rows.frequencies is None else rows.frequencies[some]
            if of_trials:
                return beta_binomial_concentration(
                    y[some], weights[some], centre[some], frequencies
                )
            return negative_binomial_size(y[some], (centre * weights)[some], frequencies)

        size = size_in(slice(None))
        latest_size = None
        latest = rows.drift.latest(rows.frequencies_or_ones) if rows.drift else None
        if latest is not None:
            latest_size = min(size, size_in(latest))
        variance = cls(terms=[], of_trials=of_trials, size=size).variance(centre, weights)
        sizes = (y - centre * weights) ** 2 / variance
        return cls(
            terms=rows.fitter.sizes(replace(rows, centre=centre), sizes).terms,
            largest_factor=_largest_factor(rows, sizes),
            of_trials=of_trials,
            size=size,
            latest_size=latest_size,
        )

    def variance(self, centre: Array, weights: Array) -> Array:
        """Return the variance of each row's count, before the row's own factor is applied."""
        mean = centre * weights
        if self.of_trials:
            return mean * (1 - centre) * (1 + (weights - 1) / (self.size + 1))
        return mean + mean**2 / self.size

    def at_levels(
        self, levels: Array, centre: Array, rows: NewRows, weights: Array | None
    ) -> Array:
        if self.of_trials and (weights is None or (weights % 1 != 0).any()):
            raise ValueError(
                "An interval for a share needs its trials: pass them as sample_weight."
            )
        factors = self._factors(centre, rows)
        weights = np.ones(len(centre)) if weights is None else weights
        centre = centre.clip(1e-9, 1 - 1e-9 if self.of_trials else np.inf)
        mean = centre * weights
        variance = factors * self.variance(centre, weights)
        # Counts that vary less than the plain distribution allows get its intervals, or as good as.
        if self.of_trials:
            excess = (variance / (mean * (1 - centre)) - 1) / np.maximum(weights - 1, 1)
            total = 1 / excess.clip(1e-7, _MOST_CORRELATION) - 1
            shapes = weights.astype(np.int64), total * centre, total * (1 - centre)
            family, args = tabulate_if_slow(stats.betabinom, shapes)
        else:
            excess = np.maximum(variance / mean - 1, 1e-7)
            family = stats.nbinom
            args = (mean / excess, 1 / (1 + excess))
        bounds = np.column_stack([family.ppf(level, *args) / weights for level in levels.T])
        if self.latest_size is None:
            return bounds
        latest = replace(self, size=self.latest_size, latest_size=None)
        others = latest.at_levels(levels, centre, rows, weights)
        return np.where(levels < 0.5, np.minimum(bounds, others), np.maximum(bounds, others))
