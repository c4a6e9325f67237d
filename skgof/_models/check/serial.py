"""Test a forecast's errors for serial correlation, and compute the gaps that show it.

The question is whether the errors that were known when a forecast was made predict its own. Each
lag from the horizon on is a direction. The lags are tested on what the flaws in the slices leave,
so that these are found first and are not taken for serial correlation. A finding shows the
strongest lag by the gaps in slices of the earlier residual.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import add

import numpy as np
import pandas as pd
from scipy import special

from ..._core import Array
from ..._results.findings import Gaps, Profile
from ..._results.formatting import number
from ..lags import LaggedRows, LagSums
from ..residuals import Residual
from ..sample import PREVIOUS
from ..slicing import Units
from .partition import Partition, ResidualKey
from .plan import Plan
from .queries import Query
from .resampling import Verdict, log_evidence, sign_test
from .sums import Totals, ZScores
from .time_units import estimation_share, standardised

#: At most this many outputs or classes are tested, which bounds the cost.
MOST_RESIDUALS = 10
# The lags divide their level: the nearest ones, the calendar's usual seasons, and all alike.
_OF_NEAREST = 0.5
_OF_SEASONS = 0.25
_OF_ALL = 0.25
# The usual lengths of a season, in steps.
_SEASONS = (4, 5, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 364, 365)
# This many lags after the first are also tested together, as by Box and Pierce.
_POOLED = 24
# An earlier error is clipped at this many standard deviations, lest one outlier decide a sum.
_LARGEST = 3.0
# A further lag is named if its correlation has this z-score, and rises as many standard errors
# above that of an earlier lag.
_PEAK = 4.0
# At most this many further lags are named.
_MOST_PEAKS = 2

# The earlier residuals of each sign are cut into this many slices, which show a bend.
_SLICES_A_SIDE = 3


def _units(partition: Partition) -> Units:
    """Return the resampling units in which the lagged products are summed."""
    blocks = partition.plan.time.of_lags
    if blocks is None:
        return partition.slicing.units
    return Units.of_blocks(blocks, partition.steps, partition.plan.most_units)


def _scaled(partition: Partition, tested: ResidualKey, values: Array) -> Array:
    """Standardise a residual's `values`, so that its remainder in the sample has mean square 1."""
    sample = partition.like or partition
    left = standardised(tested.residual(sample), sample.remainder(tested).values[0])
    largest = np.abs(left).max() or 1.0
    deviation = largest * np.sqrt(np.mean((left / largest) ** 2)) or 1.0
    return standardised(tested.residual(partition), values) / deviation


def scaled_errors(partition: Partition, tested: ResidualKey) -> Array:
    """Return a residual net of the flaws found so far, in standard deviations."""
    return _scaled(partition, tested, partition.remainder(tested).values[0])


def lag_sums(partition: Partition, products: list[tuple[Array, Array]], lags: range) -> LagSums:
    """Sum ``later[t] * earlier[t - lag]`` within each series, by unit and by lag.

    `products` lists the (later, earlier) pairs of arrays, each with a value for every row.
    """
    units = _units(partition)
    later, earlier = np.array(products, float).transpose(1, 0, 2)
    rows = LaggedRows.of(partition.groups, partition.steps, units.index, later, earlier)
    return LagSums.of(rows, lags, units.size)


@dataclass(frozen=True, eq=False)
class _LagTotals:
    """The sums behind the test of the lags, which add over partitions."""

    lagged: LagSums
    #: The errors' sum in each unit.
    plain: Array
    #: As in `Totals`: the sum of the errors' squares, zero, and their number.
    scales: Array

    def __add__(self, other: _LagTotals) -> _LagTotals:
        return _LagTotals(
            self.lagged + other.lagged, self.plain + other.plain, self.scales + other.scales
        )

    def totals(self) -> Totals:
        """Convert the sums into `Totals` with one direction for each lag."""
        units, variances, *slack = self.lagged.sums
        allowed = slack[0].sum(0) if slack else np.zeros(units.shape[1])
        # What is left of a sum that cancels over the partitions' borders is rounding.
        variances = np.maximum(variances.sum(0), 1e-9)
        return Totals(units, self.plain, units.sum(0), variances, allowed, self.scales)


@dataclass(frozen=True)
class LagsQuery(Query[_LagTotals]):
    """Asks for the sums of a residual times its own earlier values, at each lag."""

    tested: ResidualKey

    def __call__(self, partition: Partition) -> _LagTotals:
        errors = scaled_errors(partition, self.tested)
        residual = self.tested.residual(partition)
        earlier = errors.clip(-_LARGEST, _LARGEST)
        products = [(errors, earlier), (np.ones(len(errors)), earlier**2)]
        if residual.leeway is not None:
            slack = _scaled(partition, self.tested, residual.multiplier * residual.leeway[1])
            products.append((slack, np.abs(earlier)))
        return _LagTotals(
            lag_sums(partition, products, partition.plan.time.lags),
            _units(partition).sums(errors)[:, 0],
            np.array([errors @ errors, 0, len(errors)]),
        )


def _shares(lags: range) -> Array:
    """Return each lag's share of the level, which is largest for near and for seasonal lags."""
    nearest = 1 / np.arange(1, len(lags) + 1) ** 2
    # Of a season that is shorter than the horizon, the first multiple that was known counts.
    seasons = np.isin(lags, [math.ceil(lags.start / season) * season for season in _SEASONS])
    shares = _OF_NEAREST * nearest / nearest.sum() + _OF_ALL / len(lags)
    return shares + _OF_SEASONS * seasons / max(seasons.sum(), 1)


def _scored(plan: Plan, totals: Totals) -> ZScores:
    """Turn the totals of the lags into z-scores.

    A small positive correlation is tolerated, as the error of the model's estimates causes one.
    """
    lags = plan.time.lags
    blocks = plan.time.of_lags
    slicing = plan.slicing
    pools = np.full(len(lags), -1)
    pools[1 : 1 + _POOLED] = 1
    inflation = slicing.inflation
    if blocks is not None:
        inflation = max(inflation, slicing.model_error * blocks.inflation)
    excused = estimation_share(plan.sample, plan.sliced.columns.features) * totals.variances
    totals = replace(totals, allowed=totals.allowed + excused * (totals.sums > 0))
    return ZScores.of(totals, _shares(lags), pools, inflation)


@dataclass(frozen=True, eq=False)
class Lags:
    """The outcome of the test of serial correlation, with the lags that show it most."""

    verdict: Verdict
    tested: ResidualKey
    strongest: int
    others: tuple[int, ...]
    #: The log evidence of serial correlation, on the same scale as the evidence against a term.
    evidence: float


def _peaks(lags: range, totals: Totals, sums: ZScores, strongest: int) -> tuple[int, ...]:
    """Find the lags, besides the strongest, at which the autocorrelation has a clear peak.

    A multiple of a lag above 1 that is already named is left out, as its echo.
    """
    slopes = totals.sums / totals.variances
    rise = slopes - np.minimum.accumulate(slopes.clip(0))
    rise[0] = slopes[0]
    is_peak = slopes >= np.maximum(np.append(slopes[1:], -1), np.append(-1, slopes[:-1]))
    is_peak &= (slopes > 0) & (sums.strengths * rise > _PEAK * slopes)
    named = [strongest]
    for i in sorted(np.flatnonzero(is_peak), key=lambda i: -slopes[i]):
        if lags[i] not in named and all(lag == 1 or lags[i] % lag for lag in named):
            named.append(lags[i])
    return tuple(named[1 : 1 + _MOST_PEAKS])


def judge_lags(plan: Plan, answers: dict[ResidualKey, _LagTotals]) -> Lags:
    """Test some residuals for serial correlation at all the lags, and find the strongest lag."""
    totals = [answer.totals() for answer in answers.values()]
    sums = [_scored(plan, each) for each in totals]
    evidence = np.array([log_evidence(each.strengths) + np.log(each.shares) for each in sums])
    worst = int(evidence.max(1).argmax())
    # Of the lags that are about as clear, the one with the largest correlation gains the most.
    is_clear = evidence[worst] >= min(evidence[worst].max(), log_evidence(np.array(_PEAK)))
    sizes = np.abs(totals[worst].sums) / np.sqrt(totals[worst].variances)
    strongest = plan.time.lags[int(np.argmax(sizes * is_clear))]
    others = _peaks(plan.time.lags, totals[worst], sums[worst], strongest)
    verdict = sign_test(sums, plan.settings.bootstrap)
    overall = float(np.logaddexp.reduce(evidence[worst]))
    return Lags(verdict, list(answers)[worst], strongest, others, overall)


def _net(partition: Partition, tested: ResidualKey) -> Residual:
    """Return the residual around the predictions as corrected for the flaws found so far."""
    return tested.residual(partition).moved(partition.shifts(tested)[0])


def _gaps(sums: Array) -> Gaps:
    """Compute the mean observed and predicted values in k slices, with cluster-robust margins.

    `sums`, of shape (4, n_units, k), has the numbers of rows, the weights, and the weighted sums of
    y and of the predictions.
    """
    counts, weights, observed, predicted = sums
    n = counts.sum(0).round().astype(np.int64)
    weight = np.where(n > 0, weights.sum(0), np.nan)
    errors = observed - predicted
    centred = (errors - weights * errors.sum(0) / weight) / weight
    df = np.maximum(np.count_nonzero(counts.round(), axis=0) - 1, 1)
    margin = special.stdtrit(df, 0.975) * np.sqrt((centred**2).sum(0) * (df + 1) / df)
    return Gaps(n, observed.sum(0) / weight, predicted.sum(0) / weight, margin)


@dataclass(frozen=True, eq=False)
class LagGaps:
    """The sums behind one lag's correlation, and its gaps by slice of the earlier residual."""

    #: The upper end of each slice of the earlier residual; zero is one of them.
    ends: tuple[float, ...]
    #: The median of each slice in the sample.
    centres: tuple[float, ...]
    #: The sums behind the correlation, and then those of each slice.
    parts: list[LagSums]

    def __add__(self, other: LagGaps) -> LagGaps:
        return LagGaps(self.ends, self.centres, list(map(add, self.parts, other.parts)))

    @property
    def correlation(self) -> float:
        """The correlation, about zero, of the standardised errors with those one lag earlier."""
        product, later, earlier = self.parts[0].sums.sum((1, 2))
        return float(product / (np.sqrt(later * earlier) or 1))

    @property
    def _by_slice(self) -> Array:
        """The sums that `_gaps` takes, by slice of the earlier residual; (4, n_units, n_slices)."""
        return np.concatenate([part.sums for part in self.parts[1:]], -1)

    def by_sign(self) -> Gaps:
        """Return the gaps in the rows after a residual of at most 0, and after a positive one."""
        is_positive = np.array(self.ends) > 0
        return _gaps(self._by_slice @ np.column_stack([~is_positive, is_positive]))

    def profile(self, residual: Residual, axis: str, evidence: float) -> Profile:
        """Return the gaps in all the slices of the earlier residual, for a table and a plot."""
        edges = list(map(number, self.ends[:-1]))
        inner = (f"is above {low} and at most {high}" for low, high in pairwise(edges))
        labels = [f"is at most {edges[0]}", *inner, f"is above {edges[-1]}"]
        centres = np.array(self.centres)
        gaps = {"": _gaps(self._by_slice)}
        return Profile("mean", PREVIOUS, residual.output, axis, labels, centres, gaps, evidence)


@dataclass(frozen=True)
class LagGapsQuery(Query[LagGaps]):
    """Asks for the sums behind a residual's correlation and gaps at one lag."""

    tested: ResidualKey
    lag: int

    def _slices(self, sample: Partition) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Cut the sample's residuals of each sign at quantiles; return the ends and the medians."""
        residual = _net(sample, self.tested)
        errors = residual.observed - residual.predicted
        levels = np.arange(1, _SLICES_A_SIDE) / _SLICES_A_SIDE
        sides = (side for side in (errors[errors < 0], errors[errors > 0]) if len(side))
        cuts = [np.quantile(side, levels, method="lower") for side in sides]
        ends = np.unique(np.concatenate([[0, np.inf], *cuts]))
        medians = pd.Series(errors).groupby(np.searchsorted(ends, errors)).median()
        return tuple(ends.tolist()), tuple(medians.reindex(range(len(ends))))

    def __call__(self, partition: Partition) -> LagGaps:
        ends, centres = self._slices(partition.like or partition)
        lags = range(self.lag, self.lag + 1)
        errors = scaled_errors(partition, self.tested)
        residual = _net(partition, self.tested)
        ones = np.ones(len(errors))
        weights = residual.weights
        parts = [
            lag_sums(partition, [(errors, errors), (errors**2, ones), (ones, errors**2)], lags)
        ]
        codes = np.searchsorted(ends, residual.observed - residual.predicted)
        summed = ones, weights, weights * residual.observed, weights * residual.predicted
        for code in range(len(ends)):
            parts.append(lag_sums(partition, [(x, codes == code) for x in summed], lags))
        return LagGaps(ends, centres, parts)
