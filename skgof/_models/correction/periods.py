"""Cut rows in time order into the periods on which a correction is tried, one after the other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..sample import Sample
from .blocks import Blocks

# The first period only trains, so this gives five trials.
_PERIODS = 6
# The model's own folds are the periods if it has so many. Fewer give too few trials.
_FEWEST_FORWARD_FOLDS = 5
# It takes two trials to see how a gain varies.
_FEWEST_TRIALS = 2


@dataclass(frozen=True, eq=False)
class Periods:
    """Each period is a *trial* of the terms that were fitted a horizon before it began."""

    #: A fold for each trial, and a last one that trains on all the rows.
    blocks: Blocks
    #: Whether each period was predicted by other models than the periods before it.
    follow_folds: bool

    @classmethod
    def of(cls, sample: Sample) -> Periods | None:
        """Cut a sample that has a timeline; None if it is too short for its horizon."""
        assert sample.timeline is not None
        steps = sample.timeline.steps
        if sample.groups is not None and sample.timeline.series is None:
            # Groups without dates stay whole, in the period in which they begin.
            steps = pd.Series(steps).groupby(sample.groups).transform("min").to_numpy()
        of_folds = _starts_of_folds(steps, sample.folds)
        starts = np.unique(steps) if of_folds is None else of_folds
        starts = np.unique(starts[np.arange(_PERIODS) * len(starts) // _PERIODS])
        # A trial's terms know the steps before this one.
        unknown = starts - (sample.timeline.horizon - 1)
        is_trial = unknown > starts[0]
        if is_trial.sum() < _FEWEST_TRIALS:
            return None

        edges = np.union1d(starts, unknown[is_trial])
        period = np.searchsorted(starts, edges, "right") - 1
        train = np.vstack([edges < unknown[is_trial, None], np.ones(len(edges), bool)])
        test = np.vstack([period == np.flatnonzero(is_trial)[:, None], np.zeros(len(edges), bool)])
        index = np.searchsorted(edges, steps, "right") - 1
        return cls(Blocks(index, train, test, np.eye(len(train))[-1]), of_folds is not None)

    def sums(self, values: Array) -> Array:
        """Add up the rows' values in each trial."""
        return np.bincount(self.numbers, values)[1:]

    @cached_property
    def numbers(self) -> Array:
        """Each row's trial, counted from 1; it is 0 for the first rows, which only train."""
        return (np.arange(1, len(self.blocks.test) + 1) @ self.blocks.test)[self.blocks.index]


def _starts_of_folds(steps: Array, folds: Array | None) -> Array | None:
    """Give the first step of each of the model's folds, if they are enough and do not overlap."""
    if folds is None:
        return None
    spans = pd.Series(steps).groupby(folds).agg(["min", "max"]).sort_values("min")
    first, last = spans.to_numpy().T
    return first if len(first) >= _FEWEST_FORWARD_FOLDS and (last[:-1] < first[1:]).all() else None
