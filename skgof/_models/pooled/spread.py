"""A chi-square test of whether the size of the residuals depends on the prediction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from ..._core import Array
from ..._core.cells import tally
from ..._core.geometry import Decomposition
from ..._inference.asymptotic_conditions import Conditions
from ..._inference.null import Batch, CellCounts, Description, Null
from ..._inference.settings import Settings
from ..._inference.testing import run_test
from ..._results.layout import CrossTable
from ..._results.result import GofResult
from ..._results.storage import stored
from ..prediction.folds import folds_differ

# The table's slices of the prediction, and its levels of the absolute residual. They are few
# enough for a fold of a few dozen rows to fill the table.
SLICES = 4
LEVELS = 3

Shape = tuple[int, int]


@stored("spread layout")
class SpreadLayout(CrossTable):
    """The labels of the table of the prediction's slices by the absolute residual's levels."""

    def name(self, i: int) -> str:
        return ", ".join(f"{axis} {codes[i]}" for axis, codes in self.codes.items())

    def label(self, axis: int) -> str:
        return ("slice of the prediction", "level of the absolute residual")[axis]

    def residuals(self, i: int, j: int, observed: Array, expected: Array) -> Array:
        rows, columns = (list(self.codes.values())[axis] for axis in (i, j))
        table = np.zeros((rows.max() + 1, columns.max() + 1))
        table[rows, columns] = (observed - expected) / np.sqrt(expected)
        return table


@dataclass(frozen=True, eq=False)
class _Exchangeable(Null[Shape]):
    """The null hypothesis that the residuals' levels of size are exchangeable within each fold."""

    slices: Array
    levels: Array
    folds: list[Array]
    expected: Array

    @property
    def sizes(self) -> tuple[float, None]:
        return len(self.slices), None

    @property
    def cost(self) -> int:
        return len(self.slices)

    def simulate(self, rng: np.random.Generator, size: int) -> _Tables:
        levels = np.tile(self.levels, (size, 1))
        for fold in self.folds:
            levels[:, fold] = rng.permuted(levels[:, fold], axis=1)
        return _Tables(self, levels)


class _Tables(Batch[Shape]):
    """A batch of tables of slices by levels, one for each row of `levels` (size, n_rows)."""

    def __init__(self, null: _Exchangeable, levels: Array) -> None:
        self.size = len(levels)
        used = null.expected > 0
        self.shape = int(used.any(1).sum()), int(used.any(0).sum())
        self.layout = SpreadLayout(dict(zip(("slice", "level"), np.nonzero(used), strict=True)))
        self.counts = tally(null.slices * LEVELS + levels, used.size)[:, used.ravel()]
        self.expected = null.expected[used]
        self.pearson = ((self.counts - self.expected) ** 2 / self.expected).sum(-1)

    def table(self, cells: Shape) -> _Tables:
        return self

    def decompose(self, cells: Shape) -> Decomposition:
        df = (self.shape[0] - 1) * (self.shape[1] - 1)
        none = np.zeros((self.size, 0))
        return Decomposition(self.pearson, none, none, none, df + 1)

    def cell_counts(self, cells: Shape) -> CellCounts:
        return CellCounts(self.counts, self.expected[None], [None], [self.layout], self.shape)

    def doubt(self, cells: Shape, conditions: Conditions) -> str | None:
        return conditions.few_rows() or conditions.rare_cell()


def _rank_groups(values: Array, k: int) -> Array:
    """Assign the values to k groups of about equal size by rank; tied values stay together."""
    return ((rankdata(values) - 0.5) * k / len(values)).astype(int)


def _check_output(
    residuals: Array,
    predictions: Array,
    fold_ids: Array,
    description: Description,
    settings: Settings,
) -> GofResult | None:
    """Test absolute centred residuals against slices of the prediction; None if either is flat.

    Each fold has its own model, so centring and ranking happen within folds. But in sorted rows a
    fold spans little of the predictions, and then all the rows are ranked together.
    """
    folds = [np.flatnonzero(fold_ids == fold) for fold in np.unique(fold_ids)]
    if np.median([len(fold) for fold in folds]) < 2 * SLICES:
        folds = [np.arange(len(residuals))]  # Too small to rank within, as in leave-one-out.
    sizes = np.empty(len(residuals))
    for fold in folds:
        sizes[fold] = np.abs(residuals[fold] - np.median(residuals[fold]))
    if any(np.ptp(predictions[fold]) for fold in folds) and folds_differ(predictions, fold_ids):
        folds = [np.arange(len(residuals))]
    slices, levels = np.zeros((2, len(residuals)), int)
    expected = np.zeros((SLICES, LEVELS))
    varies = False
    for fold in folds:
        slices[fold] = _rank_groups(predictions[fold], SLICES)
        levels[fold] = _rank_groups(sizes[fold], LEVELS)
        margins = np.bincount(slices[fold], None, SLICES), np.bincount(levels[fold], None, LEVELS)
        expected += np.outer(*margins) / len(fold)
        varies |= bool(np.ptp(slices[fold]) and np.ptp(levels[fold]))
    if not varies:
        return None
    null = _Exchangeable(slices, levels, folds, expected)
    observed = _Tables(null, levels[None])
    return run_test(null, observed, (observed.shape,), settings, [description])[0][0]


def check_spreads(
    residuals: Array, predictions: Array, fold_ids: Array, names: list[str] | None, like: Settings
) -> list[GofResult]:
    """Test for each output whether the residuals' spread depends on the prediction.

    The level and the resampling are those of `like`. An output whose predictions or absolute
    residuals do not vary has no result.
    """
    settings = Settings(
        statistic="pearson", pvalue_method="auto", alpha=like.alpha, bootstrap=like.bootstrap
    )
    n_outputs = residuals.shape[1]
    results = []
    unnamed = range(n_outputs) if n_outputs > 1 else [None]
    for i, name in enumerate(names or unnamed):
        description = Description(
            "the residuals' spread does not depend on the prediction", "", {}, name
        )
        results.append(
            _check_output(residuals[:, i], predictions[:, i], fold_ids, description, settings)
        )
    return [result for result in results if result is not None]
