"""The sums behind the gaps that a report shows. They add over partitions and over cells.

A *gap* is the weighted mean of observed minus predicted in some rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core import Array
from .._results.findings import Gap, Gaps
from .residuals import Z95, Residual

# The rows of `GapSums.sums`. Squares and products are those of the errors about their cell's gap.
_N, _WEIGHT, _PREDICTED, _ERROR, _KNOWN, _SQUARED_WEIGHT, _PRODUCT, _SQUARE = range(8)


@dataclass(frozen=True, eq=False)
class _GroupSums:
    """The weighted error and the weight of each group, in each cell that it has rows in."""

    groups: Array
    cells: Array
    errors: Array
    weights: Array

    @classmethod
    def of(cls, groups: Array, cells: Array, errors: Array, weights: Array) -> _GroupSums:
        """Add up the entries that share their group and their cell."""
        k = int(cells.max()) + 1
        keys, which = np.unique(groups * k + cells, return_inverse=True)
        return cls(keys // k, keys % k, np.bincount(which, errors), np.bincount(which, weights))

    def __add__(self, other: _GroupSums) -> _GroupSums:
        return _GroupSums.of(*map(np.append, vars(self).values(), vars(other).values()))


def _cell_gaps(sums: Array) -> Array:
    """Return each cell's weighted mean error, or zero for an empty cell."""
    return sums[_ERROR] / np.where(sums[_WEIGHT] > 0, sums[_WEIGHT], 1)


def _merged(sums: Array, cells: Array, k: int) -> Array:
    """Merge the columns of `sums` into k cells; `cells` gives the new cell of each column.

    The sums of squares move to the new cells' means, as in Chan's update of a variance.
    """
    merged = np.array([np.bincount(cells, row, k) for row in sums])
    step = _cell_gaps(merged)[cells] - _cell_gaps(sums)
    product = sums[_PRODUCT] - step * sums[_SQUARED_WEIGHT]
    merged[_PRODUCT] = np.bincount(cells, product, k)
    merged[_SQUARE] = np.bincount(cells, sums[_SQUARE] - step * (sums[_PRODUCT] + product), k)
    return merged


@dataclass(frozen=True, eq=False)
class GapSums:
    """A residual's sums in k cells, from which the gap in any set of these cells follows."""

    #: Shape (8, k).
    sums: Array
    #: Over all the cells: the number of rows, and the sums of their errors and of their squares.
    overall: Array
    #: None if the rows have no groups.
    by_group: _GroupSums | None
    #: The range that an observed mean can have.
    limits: tuple[float, float]

    @classmethod
    def of(cls, residual: Residual, cells: Array, k: int, groups: Array | None) -> GapSums:
        """Compute a residual's sums in k cells; `cells` gives the cell of each row."""
        cells = cells.astype(np.intp)
        weights = residual.weights
        errors = residual.errors
        frequencies = residual.frequencies
        sums = np.zeros((8, k))
        sums[_N] = np.bincount(cells, frequencies, k)
        sums[_PREDICTED] = np.bincount(cells, weights * residual.predicted, k)
        sums[_ERROR] = np.bincount(cells, errors, k)
        if residual.is_unweighted:
            sums[_WEIGHT] = sums[_SQUARED_WEIGHT] = sums[_N]
            centred = errors - _cell_gaps(sums).take(cells)
        else:
            sums[_WEIGHT] = np.bincount(cells, weights, k)
            sums[_SQUARED_WEIGHT] = np.bincount(cells, residual.squares(weights), k)
            centred = errors - weights * _cell_gaps(sums).take(cells)
            sums[_PRODUCT] = np.bincount(cells, centred * residual.per_copy(weights), k)
        sums[_SQUARE] = np.bincount(cells, residual.squares(centred), k)
        if residual.known_variance is not None:
            known = residual.squares(weights) * residual.known_variance
            sums[_KNOWN] = np.bincount(cells, known, k)
        single = residual.per_copy(errors)
        overall = np.array([len(single), single.sum(), single @ single])
        by_group = None if groups is None else _GroupSums.of(groups, cells, errors, weights)
        return cls(sums, overall, by_group, residual.limits)

    @classmethod
    def of_all_rows(cls, residual: Residual, groups: Array | None) -> GapSums:
        """Compute a residual's sums with all its rows in one cell."""
        return cls.of(residual, np.zeros(len(residual.weights), np.intp), 1, groups)

    def __add__(self, other: GapSums) -> GapSums:
        k = self.sums.shape[1]
        sums = _merged(np.hstack([self.sums, other.sums]), np.tile(np.arange(k), 2), k)
        by_group = self.by_group + other.by_group if self.by_group and other.by_group else None
        # A lower limit of zero holds only if no partition has a negative value.
        limits = min(self.limits[0], other.limits[0]), max(self.limits[1], other.limits[1])
        return GapSums(sums, self.overall + other.overall, by_group, limits)

    def merged(self, cells: Array, k: int) -> GapSums:
        """Return the sums in k larger cells; `cells` gives the new cell of each present one."""
        cells = cells.astype(np.intp)
        by_group = None
        if (old := self.by_group) is not None:
            by_group = _GroupSums.of(old.groups, cells[old.cells], old.errors, old.weights)
        return replace(self, sums=_merged(self.sums, cells, k), by_group=by_group)

    def centred(self) -> GapSums:
        """Return the sums as if every prediction were moved by the gap of all the rows."""
        sums = self.sums.copy()
        by_group = self.by_group
        gap = sums[_ERROR].sum() / sums[_WEIGHT].sum()
        sums[_ERROR] -= gap * sums[_WEIGHT]
        sums[_PREDICTED] += gap * sums[_WEIGHT]
        if by_group is not None:
            by_group = replace(by_group, errors=by_group.errors - gap * by_group.weights)
        return replace(self, sums=sums, by_group=by_group)

    def gaps(self, by_group: bool = True) -> Gaps:
        """Return each cell's weighted means, with a 95% interval for observed minus predicted.

        The intervals allow for unequal variances and, if `by_group`, for dependence within groups.
        """
        sums = self.sums
        gap = _cell_gaps(self.sums)
        n = sums[_N].astype(np.int64)
        n_independent = n
        squares = np.maximum(sums[_SQUARE], 0)
        if by_group and self.by_group is not None:
            parts = self.by_group
            n_independent = np.bincount(parts.cells, None, len(n))
            centred = parts.errors - parts.weights * gap[parts.cells]
            squares = np.bincount(parts.cells, centred**2, len(n))
        df = np.maximum(n_independent - 1, 1)
        # One row shows no spread of its own, and takes that of all the rows.
        mean, mean_square = self.overall[1:] / self.overall[0]
        of_one = max(mean_square - mean**2, 0) * sums[_N] ** 2
        variance = np.where(n_independent > 1, squares * (df + 1) / df, of_one)
        margin = special.stdtrit(df, 0.975) * np.sqrt(variance)
        margin = np.maximum(margin, Z95 * np.sqrt(sums[_KNOWN]))
        weight = np.where(n > 0, sums[_WEIGHT], np.nan)
        predicted = sums[_PREDICTED] / weight
        return Gaps(n, predicted + gap, predicted, margin / weight, self.limits)

    def gap(self, inside: Array) -> Gap:
        """Return the gap, with its interval, of the cells in the mask `inside` taken together."""
        return self.merged(inside, 2).gaps().at(1)

    def contrast(self, inside: Array) -> Gap:
        """Return the gap of the cells in the mask `inside`, less the gap of the other cells.

        The predictions are moved to fit the other rows, and the interval allows for the error of
        both gaps.
        """
        both = self.merged(inside, 2)
        gaps = both.gaps(by_group=False)
        outer, inner = _cell_gaps(both.sums)
        margin = np.hypot(*gaps.margin)
        if parts := both.by_group:  # What a group adds to both sides cancels.
            centred = parts.errors - parts.weights * np.array([outer, inner])[parts.cells]
            signed = centred * (2 * parts.cells - 1) / both.sums[_WEIGHT, parts.cells]
            df = max(np.bincount(parts.cells).min() - 1, 1)
            squares = np.square(np.bincount(parts.groups, signed)).sum() * (df + 1) / df
            margin = max(margin, special.stdtrit(df, 0.975) * np.sqrt(squares))
        return replace(gaps, predicted=gaps.predicted + outer, margin=np.full(2, margin)).at(1)
