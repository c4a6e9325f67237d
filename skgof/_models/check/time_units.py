"""Choose the blocks of time that are a check's resampling units, and the lags that it tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..features import Feature
from ..hypotheses.base import Hypothesis
from ..lags import Correlogram
from ..residuals import Residual
from ..sample import Sample
from ..timeline import TimeBlocks, group_spans

# At most this many lags are tested, enough for a year of days or a week of half hours.
_MOST_LAGS = 370
# The lags reach over at most this share of a series.
_OF_SERIES = 1 / 3
# Errors count as correlated beyond the horizon from this many standard errors.
_CLEAR = 3.0
# They then get blocks of this many times their memory.
_MEMORIES_IN_BLOCK = 4
# But this many blocks must be left, lest a feature's flaw hide in them.
_FEWEST_LONGER_BLOCKS = 128
# From this z-score, a correlation at any lag widens the variance of a bias or a drift.
_CLEAR_OF_MANY = 4.0
# All such correlations together widen it by at most this factor.
_MOST_LONG_RUN = 4.0
# Correlations are measured within this many periods, so that a drift does not count as one.
_PERIODS = 10
# This share of each tail is clipped, so that a short gross error does not count as one either.
_TAIL = 0.1
# In a new period slow features lie elsewhere than in training, which multiplies the variance of a
# model's error in the level by about this.
_OF_NEW_PERIOD = 1.5
# A feature with up to this many values, such as the weeks of a year, may have a parameter for each.
_MOST_LEVELS = 53
# The estimates' errors excuse at most this correlation, which is a gain of 1%.
_MOST_OF_ESTIMATES = 0.1


@dataclass(frozen=True)
class TimeUnits:
    """The blocks of time that serve as resampling units, and the lags to test."""

    #: The blocks for the slices and for the lags; None where the user's groups are the units.
    of_slices: TimeBlocks | None
    of_lags: TimeBlocks | None
    #: Empty if serial correlation is not sought.
    lags: range
    #: The factor by which serial correlation across blocks widens the variance of a mean error.
    long_run: float = 1.0


def standardised(residual: Residual, values: Array) -> Array:
    """Divide a residual's values by their assumed standard deviations."""
    return values / np.sqrt(np.where(residual.variance > 0, residual.variance, np.inf))


def _fold_ratios(sample: Sample) -> Array:
    """Return the ratio of checked rows to training rows, for each model behind the predictions."""
    if sample.folds is None or sample.training_sizes is None:
        return np.array([sample.inflation - 1])
    return np.bincount(sample.folds, None, len(sample.training_sizes)) / sample.training_sizes


def model_error_in_time(sample: Sample) -> float:
    """Return the factor by which estimation error widens the variance of a bias or a drift.

    It is that of the fold with the fewest training rows per checked row, and 1 without a time
    order. A period lies within one fold, so this error does not average out over the folds.
    """
    return 1 + _OF_NEW_PERIOD * float(_fold_ratios(sample).max()) if sample.ordered else 1.0


def estimation_share(sample: Sample, features: list[Feature]) -> float:
    """Approximate the share of the squared error that is due to estimating the parameters.

    The parameters are counted as for a linear model of X. That part of the error repeats whenever
    the features do, and so shows as a correlation at some lags.
    """
    n_parameters = 1 + sum(f.n_values - 1 if f.n_values <= _MOST_LEVELS else 1 for f in features)
    return min(n_parameters * float(_fold_ratios(sample).sum()) / sample.size, _MOST_OF_ESTIMATES)


def step_range(sample: Sample) -> tuple[int, int]:
    """Return the first time step of the checked rows, and the number of steps that they span."""
    timeline = sample.timeline
    population = sample.population
    assert timeline is not None
    if population is None:
        return int(timeline.steps.min()), int(np.ptp(timeline.steps)) + 1
    return 0, population.n_rows if timeline.calendar is None else len(timeline.calendar)


def correlogram(blocks: TimeBlocks, sample: Sample, errors: Array) -> Correlogram:
    """Return the errors' autocorrelations from the blocks' reach on, net of their drift."""
    assert sample.timeline is not None
    steps = sample.timeline.steps
    periods = (steps - blocks.first) * _PERIODS // blocks.n_steps
    means = np.bincount(periods, errors) / np.maximum(np.bincount(periods), 1)
    return Correlogram.of(errors - means[periods], steps, sample.groups, blocks.reach)


def lengthened(blocks: TimeBlocks, correlations: Correlogram) -> TimeBlocks:
    """Return longer blocks if the errors are correlated beyond the blocks' reach.

    Such a correlation is a flaw of its own, and would otherwise give false findings in slowly
    changing features.
    """
    memory = correlations.memory(_CLEAR)
    if memory == blocks.reach:
        return blocks
    length = min(_MEMORIES_IN_BLOCK * memory, blocks.n_steps / _FEWEST_LONGER_BLOCKS)
    return TimeBlocks.of(blocks.first, blocks.n_steps, blocks.reach, length)


def _lags(sample: Sample, horizon: int, n_steps: int) -> range:
    """Choose the lags to test: from the horizon on, as only those errors were known in time."""
    if sample.in_pieces:  # The copies of a row have no order.
        return range(0)
    if sample.groups is not None:
        sizes = np.bincount(sample.groups) * sample.scale
        n_steps = min(n_steps, int(sizes @ sizes / sizes.sum()))
    if n_steps <= horizon:
        return range(0)
    return range(horizon, horizon + int(np.clip(_OF_SERIES * n_steps - horizon, 1, _MOST_LAGS)))


def time_units(sample: Sample, hypothesis: Hypothesis, residual: Residual) -> TimeUnits:
    """Choose the blocks and the lags, from the horizon and the first residual's autocorrelation."""
    timeline = sample.timeline
    if timeline is None:
        return TimeUnits(None, None, range(0))
    first, n_steps = step_range(sample)
    reach = timeline.horizon
    lags = _lags(sample, reach, n_steps)
    if sample.groups is not None and timeline.series is None:
        if timeline.calendar is None or reach == 1:
            return TimeUnits(None, None, lags)
        starts, ends = group_spans(timeline.steps, sample.groups)
        reach = max(reach, int(np.median(ends - starts)) + 1)
    blocks = TimeBlocks.of(first, n_steps, reach)
    if not lags:
        return TimeUnits(blocks, blocks, lags)
    errors = standardised(residual, residual.values)
    if not hypothesis.observes_events:  # Rare events would be clipped away.
        errors = errors.clip(*np.quantile(errors, [_TAIL, 1 - _TAIL]))
    correlations = correlogram(blocks, sample, errors)
    longer = lengthened(blocks, correlations)
    # At each lag, the share of the pairs of rows that lie in different blocks.
    crossing = np.minimum(np.array(lags) / longer.length, 1)
    across = correlations.clear(lags, _CLEAR_OF_MANY) @ crossing
    long_run = float(np.clip(1 + 2 * across / reach, 1, _MOST_LONG_RUN))
    return TimeUnits(longer, blocks, lags, long_run)
