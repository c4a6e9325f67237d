"""Held-out predictions that differ only because each comes from another fold's model.

Among rows that a model cannot tell apart, a row's held-out prediction is low just where its own y
is high. Slices of such predictions would be slices of y, so these rows get their mean prediction.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core import Array

# Splitting a cell of m rows moves a slice's z-score by about 1.3 m / sqrt(n), so cells of fewer
# than this share of sqrt(n) rows are left alone. Their noise is overfitting, which is to be found.
_LEAST_SIZE = 1 / 3
# However small the sample, a cell needs this many rows.
_FEWEST_ROWS = 3
# Over k folds a cell's predictions have 1 / (k - 1) of the variance of its mean of y. More than
# this multiple of that variance is a real difference between its rows.
_MOST_VARIANCE = 2.0


def rounded(predictions: Array) -> Array:
    """Round predictions to about 13 digits of the largest one.

    Averages that are equal on paper differ in their last digits, and should tie.
    """
    size = np.abs(predictions).max()
    return np.round(predictions, 12 - int(np.log10(size))) if 1e-290 < size < 1e290 else predictions


def cells_of(columns: list[Array], least: float = 0) -> Array:
    """Number the rows so that those that agree in all the columns share a number, their cell.

    The remaining columns are skipped as soon as no cell has `least` rows.
    """
    cells = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(column)[0]
        cells = pd.factorize(cells * (int(codes.max()) + 1) + codes)[0]
        if np.bincount(cells).max() < least:
            break
    return cells


def large_cells(columns: list[Array], scale: float = 1.0) -> Array | None:
    """Number each large set of rows that agree in all the columns, and give other rows -1.

    Return None if there is no such set. The rows are a sample of a table that is `scale` times as
    long.
    """
    if not columns:
        return None
    least = max(_LEAST_SIZE * np.sqrt(len(columns[0]) / scale), _FEWEST_ROWS)
    cells = cells_of(columns, least)
    large = np.bincount(cells)[cells] >= least
    return np.where(large, cells, -1) if large.any() else None


def cell_means(values: Array, cells: Array | None) -> Array:
    """Replace each value by the mean of its cell. Rows whose cell is -1 keep their values."""
    if cells is None:
        return values
    # Summed about one of its own values, a cell of equal values keeps just that value. Otherwise
    # the rounding of long sums would tell equal predictions apart.
    anchors = np.zeros(cells.max() + 2)
    anchors[cells + 1] = values
    deviations = np.bincount(cells + 1, values - anchors[cells + 1])
    means = anchors + deviations / np.maximum(np.bincount(cells + 1), 1)
    return np.where(cells < 0, values, means[cells + 1])


def noisy_cells(
    cells: Array | None, predicted: Array, errors: Array, scale: float = 1.0
) -> Array | None:
    """Keep the cells whose predictions vary no more than the folds' models would explain.

    Return each row's cell, with -1 outside the kept cells, or None if none is kept.
    """
    if cells is None or not errors.any():
        return None
    unit = np.abs(errors).max()
    spread = np.bincount(cells + 1, ((predicted - cell_means(predicted, cells)) / unit) ** 2)
    # About their own mean: a model that has learnt its rows by heart sorts them into cells by y.
    noise = np.bincount(cells + 1, ((errors - cell_means(errors, cells)) / unit) ** 2)
    sizes = scale * np.bincount(cells + 1)
    kept = (sizes * spread <= _MOST_VARIANCE * noise)[cells + 1] & (cells >= 0)
    return np.where(kept, cells, -1) if kept.any() else None
