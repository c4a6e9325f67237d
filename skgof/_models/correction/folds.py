"""The folds in which a correction is validated, which need not be those of the model.

Rows in no order are dealt into the folds of a cross-validation (`splits_of`). Rows in time order
are cut into periods, on which the correction is tried one after the other (`Periods`).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..sample import Sample
from ..timeline import group_spans

# The usual number of folds.
_FOLDS = 5
# A sample of up to `_FEW_ROWS` rows gets more folds. Its gain still grows with the rows, and five
# folds would understate it.
_FOLDS_OF_FEW = 10
_FEW_ROWS = 5000
# A user's splitter is followed if it has at least this many folds; two would train on too few rows.
_FEWEST_FOLDS = 3
# Up to this many rows a handful of odd ones can sway a correction, and a second split is cheap.
_ROWS_OF_TWO_SPLITS = 2000

# The first period only trains, so this gives five trials.
_PERIODS = 6
# The model's own folds are the periods if it has at least this many. Fewer give too few trials.
_FEWEST_FORWARD_FOLDS = 5
# It takes two trials to see how a gain varies.
_FEWEST_TRIALS = 2


@dataclass(frozen=True, eq=False)
class Blocks:
    """A split into folds, as blocks of rows: each fold trains on some blocks and tests others."""

    #: Each row's block.
    index: Array
    #: Masks of shape (n_folds, n_blocks).
    train: Array
    test: Array
    #: Each fold's weight in the final correction.
    final: Array

    @classmethod
    def dealt(cls, units: Array, most: int) -> Blocks:
        """Deal the rows into at most `most` folds by the remainders of their units' numbers."""
        k = min(most, int(units.max()) + 1)
        return cls(units % k, ~np.eye(k, dtype=bool), np.eye(k, dtype=bool), np.full(k, 1 / k))

    @property
    def tested(self) -> Array:
        """The mask of the rows that some fold tests."""
        return self.test.max(0)[self.index]

    def held_out(self, by_fold: Array) -> Array:
        """Select from `by_fold` (n_folds, n_rows, ...) each row's value in its test fold."""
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
    # Similar rows in one of the model's folds share that fold's error, and would confirm each other
    # in random folds. The model's folds are fewer, though, and leave fewer rows to train on.
    return [at_random, as_model] if sample.size <= _ROWS_OF_TWO_SPLITS else [at_random]


def _keeps_groups(folds: Array, units: Array) -> bool:
    """Return whether all the rows of each unit (a group, or a single row) lie in one fold."""
    fold_of_unit = np.zeros(units.max() + 1, folds.dtype)
    fold_of_unit[units] = folds
    return bool((fold_of_unit[units] == folds).all())


@dataclass(frozen=True, eq=False)
class Periods:
    """Consecutive periods of a time series, on which a correction is validated forward.

    A later period is a *trial* of the terms that were fitted a horizon before it began.
    """

    #: A fold for each trial, and a last one that trains on all the rows.
    blocks: Blocks
    #: Whether each period was predicted by other models than the periods before it.
    follow_folds: bool

    @classmethod
    def of(cls, sample: Sample) -> Periods | None:
        """Cut a sample that has a timeline into periods; None if too short for its horizon."""
        assert sample.timeline is not None
        steps = sample.timeline.steps
        if sample.groups is not None and sample.timeline.series is None:
            # Groups without dates stay whole, in the period in which they begin.
            steps = pd.Series(steps).groupby(sample.groups).transform("min").to_numpy()
        of_folds = _starts_of_folds(steps, sample.folds)
        starts = np.unique(steps) if of_folds is None else of_folds
        starts = np.unique(starts[np.arange(_PERIODS) * len(starts) // _PERIODS])
        # For each period, the first step that its terms may not be trained on.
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
        """Sum the rows' values within each trial, leaving out the rows that only train."""
        return np.bincount(self.numbers, values)[1:]

    @cached_property
    def numbers(self) -> Array:
        """Each row's trial, counted from 1; it is 0 for the first rows, which only train."""
        return (np.arange(1, len(self.blocks.test) + 1) @ self.blocks.test)[self.blocks.index]


def _starts_of_folds(steps: Array, folds: Array | None) -> Array | None:
    """Return the first time step of each of the model's folds, in increasing order.

    The result is None if the folds are unknown, are too few, or overlap in time.
    """
    if folds is None:
        return None
    first, last = group_spans(steps, folds)
    return first if len(first) >= _FEWEST_FORWARD_FOLDS and (last[:-1] < first[1:]).all() else None
