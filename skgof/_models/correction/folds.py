"""Cut rows in time order into the periods on which a correction is tried, one after the other.

The folds of a correction's own cross-validation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..sample import Sample

# In a small sample the gain still grows with the rows, and five folds would understate it.
_FOLDS, _FOLDS_OF_FEW, _FEW_ROWS = 5, 10, 5000
# A user's splitter is followed if it has so many folds; two would train on too few rows.
_FEWEST_FOLDS = 3
# Up to so many rows a handful of odd ones can sway a correction, and a second split is cheap.
_ROWS_OF_TWO_SPLITS = 2000

# The first period only trains, so this gives five trials.
_PERIODS = 6
# The model's own folds are the periods if it has so many. Fewer give too few trials.
_FEWEST_FORWARD_FOLDS = 5
# It takes two trials to see how a gain varies.
_FEWEST_TRIALS = 2


@dataclass(frozen=True, eq=False)
class Blocks:
    """The rows in blocks, of which each fold trains on some and is tested on at most one."""

    index: Array
    #: Masks of shape (n_folds, n_blocks).
    train: Array
    test: Array
    #: Each fold's weight in the final correction.
    final: Array

    @classmethod
    def dealt(cls, units: Array, most: int) -> Blocks:
        """Deal units that are numbered from 0 into at most so many folds."""
        k = min(most, int(units.max()) + 1)
        return cls(units % k, ~np.eye(k, dtype=bool), np.eye(k, dtype=bool), np.full(k, 1 / k))

    @property
    def tested(self) -> Array:
        """Whether any fold tests each row."""
        return self.test.max(0)[self.index]

    def held_out(self, by_fold: Array) -> Array:
        """From values (n_folds, n_rows, ...), each row's in the fold that tests it."""
        return by_fold[self.test.argmax(0)[self.index], np.arange(len(self.index))]


def splits_of(sample: Sample, rng: np.random.Generator) -> list[Blocks]:
    """Choose the splits into folds over which a correction of rows in no order is averaged."""
    units = np.arange(len(sample.index)) if sample.groups is None else sample.groups
    most = _FOLDS_OF_FEW if sample.size <= _FEW_ROWS else _FOLDS
    shuffled = rng.permutation(units.max() + 1)[units] if sample.slots is None else sample.slots
    at_random = Blocks.dealt(shuffled, most)
    if sample.folds is None or not _keeps_groups(sample.folds, units):
        return [at_random]
    folds = np.unique(sample.folds, return_inverse=True)[1]
    if folds.max() + 1 < _FEWEST_FOLDS:
        return [at_random]
    as_model = Blocks.dealt(folds, most)
    if sample.has_splitter:  # It may keep rows together for reasons that we do not know.
        return [as_model]
    # Like rows in one of the model's folds share that fold's error, and would confirm each other
    # in random folds. The model's folds are fewer, though, and leave fewer rows to train on.
    return [at_random, as_model] if sample.size <= _ROWS_OF_TWO_SPLITS else [at_random]


def _keeps_groups(folds: Array, units: Array) -> bool:
    some = np.zeros(units.max() + 1, folds.dtype)
    some[units] = folds
    return bool((some[units] == folds).all())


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
