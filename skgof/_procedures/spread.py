"""Does the size of the residuals depend on the prediction?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from .._core import Array
from .._core.counting import tally
from .._core.geometry import Decomposition
from .experiment import Batch, Design, Listing, Subject
from .judge import judge
from .result import GofResult
from .settings import Settings

SLICES, LEVELS = 4, 3


@dataclass(frozen=True, eq=False)
class _Shuffle:
    """Under the null, a fold's levels are exchangeable among its rows."""

    slices: Array
    levels: Array
    folds: list[Array]
    expected: Array

    @property
    def design(self) -> Design:
        return Design("spread", len(self.slices))

    @property
    def cost(self) -> int:
        return len(self.slices)

    def simulate(self, rng: np.random.Generator, size: int) -> _Tables:
        levels = np.tile(self.levels, (size, 1))
        for fold in self.folds:
            levels[:, fold] = rng.permuted(levels[:, fold], axis=1)
        return _Tables(self, levels)


class _Tables(Batch):
    def __init__(self, experiment: _Shuffle, levels: Array) -> None:
        super().__init__(len(levels))
        used = experiment.expected > 0
        self.shape = int(used.any(1).sum()), int(used.any(0).sum())
        self.layout = dict(zip(("slice", "level"), np.nonzero(used), strict=True))
        self.counts = tally(experiment.slices * LEVELS + levels, used.size)[:, used.ravel()]
        self.expected = experiment.expected[used]
        self.pearson = ((self.counts - self.expected) ** 2 / self.expected).sum(-1)

    def tabulate(self, cells: tuple[int, int]) -> _Tables:
        return self

    def decompose(self, cells: tuple[int, int]) -> Decomposition:
        df, none = (self.shape[0] - 1) * (self.shape[1] - 1), np.zeros((self.size, 0))
        return Decomposition(self.pearson, none, none, none, df + 1)

    def listing(self, cells: tuple[int, int]) -> Listing:
        return Listing(self.counts, self.expected[None], [None], self.shape, self.layout)


def _groups(values: Array, k: int) -> Array:
    """k groups of equal size by rank; tied values stay together."""
    return ((rankdata(values) - 0.5) * k / len(values)).astype(int)


def _check(
    residuals: Array, predictions: Array, fold_ids: Array, subject: Subject, settings: Settings
) -> GofResult | None:
    """Test absolute centred residuals against slices of the prediction; None if either is flat.

    Each fold has its own model, so centring and ranking happen within folds.
    """
    folds = [np.flatnonzero(fold_ids == fold) for fold in np.unique(fold_ids)]
    if np.median([len(fold) for fold in folds]) < 2 * SLICES:
        folds = [np.arange(len(residuals))]  # Too small to rank within, as in leave-one-out.
    slices, levels = np.zeros((2, len(residuals)), int)
    expected, varies = np.zeros((SLICES, LEVELS)), False
    for fold in folds:
        slices[fold] = _groups(predictions[fold], SLICES)
        levels[fold] = _groups(np.abs(residuals[fold] - np.median(residuals[fold])), LEVELS)
        margins = np.bincount(slices[fold], None, SLICES), np.bincount(levels[fold], None, LEVELS)
        expected += np.outer(*margins) / len(fold)
        varies |= bool(np.ptp(slices[fold]) and np.ptp(levels[fold]))
    if not varies:
        return None
    experiment = _Shuffle(slices, levels, folds, expected)
    observed = _Tables(experiment, levels[None])
    return judge(experiment, observed, (observed.shape,), settings, [subject])[0][0]


def check_spreads(
    residuals: Array, predictions: Array, fold_ids: Array, names: list[str] | None, like: Settings
) -> list[GofResult]:
    """The spread check of each output that has one, at the level and with the seed of `like`."""
    settings = Settings(
        statistic="pearson", pvalue_method="auto", alpha=like.alpha, bootstrap=like.bootstrap
    )
    n_outputs, found = residuals.shape[1], []
    for i, name in enumerate(names or (range(n_outputs) if n_outputs > 1 else [None])):
        subject = Subject("the residuals' spread does not depend on the prediction", "", {}, name)
        found.append(_check(residuals[:, i], predictions[:, i], fold_ids, subject, settings))
    return [result for result in found if result is not None]
