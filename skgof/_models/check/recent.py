"""The rows of a time series that tell of the final model.

The first folds' models have seen few rows, and long ago. Their errors are no evidence of a cause.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..hypotheses.base import Hypothesis
from ..sample import Sample

# A sign of a cause has to show in each of so many periods before the future is expected to have it.
_PERIODS = 3


def recent_periods(sample: Sample) -> list[Array]:
    """Give the rows of the last few folds, or of the thirds of new rows; the latest come last."""
    assert sample.timeline is not None
    steps = sample.timeline.steps
    if sample.folds is None or not np.ptp(sample.folds):
        periods = (steps - steps.min()) * _PERIODS // (np.ptp(steps) + 1)
    else:
        periods = sample.folds
    rows = [np.flatnonzero(periods == period) for period in np.unique(periods)]
    return sorted(rows, key=lambda each: steps[each].max())[-_PERIODS:]


def telling_rows(sample: Sample) -> Array:
    """Give the rows whose model is most like the final one: of a time series, the last fold's."""
    if sample.timeline is None or sample.folds is None:
        return np.arange(len(sample.index))
    return np.flatnonzero(sample.folds == sample.folds[sample.timeline.steps.argmax()])


def part_of(hypothesis: Hypothesis, rows: Array) -> Hypothesis:
    """Give the claim of some rows, with what was estimated from all of them."""
    return replace(hypothesis.in_rows(rows), like=hypothesis)
