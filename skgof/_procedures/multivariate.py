"""Test the rows of a table for joint normality."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._core import Array
from .._core.cells import auto_n_bins, equiprobable, search_n_bins
from .._core.families.named import Normal
from .._core.grid import matters
from .._core.lattice import auto_intervals, compact
from .._core.whitening import whitening
from .experiment import Subject
from .judge import judge
from .result import GofResult
from .rounded import tie_cautions
from .rows import Rows, label
from .settings import SpherizedSettings
from .sphering import Cloud
from .spherized import ObservedRows, SpherizedExperiment, locate, spherize
from .survey import Survey, omission_note, same_sample, survey

# Beyond this X2 cannot be held in a float.
_MOST_CELLS = 10**140


@dataclass(frozen=True)
class FittedSphere:
    result: GofResult
    n: int
    mean: Array
    covariance: Array
    whitening: Array
    cells: Any
    signature: Array


def _intervals(n_bins: Any, p: int) -> tuple[int, ...]:
    bins = n_bins if isinstance(n_bins, tuple) else (n_bins,) * p
    if len(bins) != p:
        raise ValueError(
            f"n_bins has {len(bins)} entries but X has {p} columns. Give one per column, or an int."
        )
    if prod(bins) > _MOST_CELLS:
        raise ValueError(
            f"{p} columns make more than 1e140 rectangular cells, too many to compute with. Use "
            "cells='radial'."
        )
    return bins


def _options(settings: SpherizedSettings, n: int, p: int) -> tuple[Any, ...]:
    if settings.search is not None:
        coarse = tuple(d for d in (2, 3, 4, 5, 6, 8) if p > 2 or d > 4 - p)
        filled = tuple(d for i, d in enumerate(coarse) if i < 2 or d**p <= n)
        counts = settings.search or (search_n_bins(n, 1) if settings.radial else filled)
    elif settings.n_bins == "auto":
        counts = (auto_n_bins(n, "equiprobable", 1) if settings.radial else auto_intervals(n, p),)
    else:
        counts = (settings.n_bins,)
    return tuple(equiprobable(k) if settings.radial else _intervals(k, p) for k in counts)


def _cautions(
    found: Survey, rows: Rows, options: Any, settings: SpherizedSettings, matrix: Array
) -> list[str]:
    n, p = float(found.moments.n), len(rows.names)
    cautions = [text for texts in found.serial_cautions(rows.names, 0.45) for text in texts]
    # Each column's spread given the others, which is what rounding has to be small against.
    residual_sd = 1 / np.sqrt((matrix**2).sum(0))
    coarse = []
    for i, ties in enumerate(found.ties()):
        what, grid = label(rows.names[i]), ties.grid if ties else None
        d = 3 if settings.radial else max(max(bins[i] for bins in options), 3)
        if grid and matters(grid, Normal(), np.array([0, residual_sd[i]]), equiprobable(d), n / 4):
            coarse.append(f"{what} (step {grid.step:.6g})")
        else:
            cautions += tie_cautions(ties, grid, what)
    if coarse:
        cautions.append(
            f"The values are rounded to a coarse grid in {', '.join(coarse)}, which the "
            "multivariate test can mistake for misfit. Test the columns with NormalityTest, which "
            "allows for rounding, or add uniform noise of one step's width."
        )
    if not settings.radial and settings.statistic != "omnibus":
        fewest = min(prod(bins) for bins in options)
        if fewest > 2 * n:
            cautions.append(
                f"The {fewest:.3g} cells are sparse for {n:g} rows in {p} columns, so the test has "
                "little power. Use cells='radial', statistic='omnibus', or fewer bins or columns."
            )
    return cautions


def _judge(
    observed: ObservedRows,
    found: Survey,
    covariance: Array,
    options: Any,
    settings: SpherizedSettings,
) -> tuple[GofResult, Any]:
    experiment, n_omitted = observed.experiment, int(found.n_omitted[0])
    shape = "circular" if settings.spherical else "multivariate"
    subject = Subject(
        f"{shape} normal in {experiment.p} dimensions, fitted",
        "normal",
        {"mean": observed.mean, "covariance": covariance},
        n_omitted=n_omitted,
        n_bins=tuple(len(cells) if settings.radial else compact(cells) for cells in options),
        notes=omission_note(n_omitted),
        cautions=_cautions(found, observed.rows, options, settings, observed.matrix),
    )
    return judge(experiment, observed, options, settings, [subject])[0]


def fit_rows(rows: Rows, settings: SpherizedSettings) -> FittedSphere:
    """Estimate the mean and the covariance, and test the rows."""
    found, p = survey(rows, joint=True), len(rows.names)
    # With p + 1 rows every spherized sample is the same simplex.
    fewest = 4 if settings.spherical else max(p + 2, 4)
    covariance = Cloud.of(found, rows).covariance(fewest, full=not settings.spherical)
    n, mean, matrix = int(found.moments.n), found.moments.mean, whitening(covariance)
    options = _options(settings, n, p)
    experiment = SpherizedExperiment(n, p, settings.radial, settings.spherical)
    observed = ObservedRows(experiment, rows, mean, matrix, options)
    result, cells = _judge(observed, found, covariance, options, settings)
    return FittedSphere(result, n, mean, covariance, matrix, cells, _signature(found, matrix))


def _signature(found: Survey, matrix: Array) -> Array:
    """The columns' signatures, and how they vary together."""
    spherized = matrix @ found.moments.variance @ matrix.T
    return np.hstack([found.signature, found.sd[:, None] * spherized])


def evaluate_rows(rows: Rows, null: FittedSphere, settings: SpherizedSettings) -> GofResult:
    """Test new rows against the fitted mean and covariance."""
    found = survey(rows, joint=True)
    n, p = int(found.moments.n), len(rows.names)
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    if same_sample(null.signature, _signature(found, null.whitening)):
        return null.result
    experiment = SpherizedExperiment(n, p, settings.radial, settings.spherical, null.n)
    observed = ObservedRows(experiment, rows, null.mean, null.whitening, (null.cells,))
    return _judge(observed, found, null.covariance, (null.cells,), replace(settings, search=None))[
        0
    ]


def locate_rows(block: Array, mean: Array, matrix: Array, cells: Any) -> Array:
    """The intervals or the shell of each row; -1 for a row with a missing value."""
    found = locate(spherize(block.T, mean, matrix), cells).T.astype(np.int64)
    return np.where(np.isnan(block).any(-1, keepdims=True), -1, found)
