"""Decide how a column is tested, before anything is counted: its recording and its cells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array, serial
from .._core.cells import (
    FEWEST_IN_TAIL,
    Cells,
    auto_n_bins,
    equiprobable,
    optimal,
    search_n_bins,
    single_values,
)
from .._core.estimation.regularity import irregularity
from .._core.families.discrete import Discrete
from .._core.grid import AnyGrid, matters
from .._inference.null import Description
from .._input.summary import NotTestableError, tie_cautions
from . import counted, rounded
from .columns import (
    Column,
    check_on_grid,
    describe,
    describe_estimate,
    explicit_cells,
    first_estimate,
)
from .raw import Raw
from .recording import ColumnNull, FittedColumn
from .settings import ColumnSettings

# Kempthorne's statistic has a cell for each value, and more would take too much memory.
_MOST_KEMPTHORNE_CELLS = 1_000_000
# In a large sample a merged tail keeps this share, unless the usual cells have less. Held-out folds
# then fill it, and need no bootstrap.
_TAIL_SHARE = 0.015
# Fewer values may well be in order by chance.
_FEWEST_SORTED = 20
# Statistics without cells are no more sensitive to a grid than this many cells are.
_LIKE_CELLS = 10


@dataclass(frozen=True)
class PreparedColumn:
    """A column that is ready for its test: its null, its estimate and the binnings to try."""

    column: Column
    null: ColumnNull
    #: For rounded training data this is provisional until they have been counted.
    theta: Array
    options: tuple[Cells, ...]
    grid: AnyGrid | None
    description: Description


def _options(settings: ColumnSettings, theta: Array, n: float) -> tuple[Cells, ...]:
    """Return the binnings that the settings ask for: one, or several for a search over sizes."""
    family = settings.family
    bins = settings.bins
    if settings.statistic == "kempthorne":
        if n > _MOST_KEMPTHORNE_CELLS:
            raise ValueError(
                f"Kempthorne's statistic has a cell per row and is limited to "
                f"{_MOST_KEMPTHORNE_CELLS:,} rows. Use statistic='rao_robson'."
            )
        return (equiprobable(round(n)),)
    if not isinstance(bins, str):
        return (explicit_cells(np.array(bins), family),)
    if settings.search is not None:
        counts = settings.search or search_n_bins(n, len(family.free))
    else:
        k = settings.n_bins
        counts = (auto_n_bins(n, bins, len(family.free)) if k == "auto" else k,)
    return tuple(
        optimal(family, theta, k) if bins == "optimal" else equiprobable(k) for k in counts
    )


def _process(column: Column, settings: ColumnSettings) -> serial.Autoregression | None:
    """Fit an autoregressive process to the column if dependence='ar'; otherwise return None.

    Raise unless the column is an unbroken, unsorted series in memory.
    """
    if settings.dependence is None:
        return None
    if column.values is None or column.weights is not None or column.n_omitted:
        raise ValueError(
            "dependence='ar' needs an unbroken series in memory, without sample_weight or missing "
            f"values, and {column.label} is none. Pass its longest complete stretch as an array."
        )
    if column.n >= _FEWEST_SORTED and serial.is_sorted(column.values):
        raise ValueError(
            f"The values of {column.label} are sorted or a pure trend, so dependence='ar' cannot "
            "fit a stationary series. Pass them in time order, or use dependence=None."
        )
    return serial.Autoregression.fit(column.values)


def prepare_fit(column: Column, settings: ColumnSettings) -> PreparedColumn:
    """Prepare the test of a column against its own estimate."""
    if isinstance(settings.family, Discrete):
        return _prepare_counts(column, settings.family, settings)
    family = settings.family
    grid = column.grid(settings.resolution)
    on_boundary = column.check_fittable(family, grid)
    theta = first_estimate(column, family, grid, on_boundary)
    regular = not family.moves_support(theta)
    exact_values = None if on_boundary else column.values
    raw = Raw(
        family=family,
        theta=tuple(theta.tolist()),
        n=column.n,
        regular=regular,
        irregularity=irregularity(family, theta, exact_values, column.weights) if regular else None,
        process=_process(column, settings),
    )
    options = _options(settings, theta, column.n)
    description = describe(family, column, theta)
    description = describe_estimate(description, family, theta, column)
    if settings.search is not None:
        description = replace(description, n_bins=tuple(map(len, options)))
    if raw.process is not None:
        order = len(raw.process.correlations)
        description = description.noting(
            f"Resamples come from a fitted Gaussian AR({order}) process."
        )
    exact = PreparedColumn(column, ColumnNull(raw), theta, options, grid, description)
    if grid is not None and (on_boundary or _is_coarse(exact, grid, settings)):
        check_on_grid(column, settings.resolution)
        return _on_grid(exact, grid, settings)
    if settings.resolution is not None:
        censorable = "fit_censored" in column.offers
        cautions = tie_cautions(column.ties, grid, column.label, column.n, censorable)
        if cautions:
            return replace(exact, description=description.cautioning(cautions))
    return exact


def _prepare_counts(column: Column, family: Discrete, settings: ColumnSettings) -> PreparedColumn:
    """Prepare the test of a column of counts against its own fit of a discrete family."""
    recording = counted.recording_of(column, family, settings)
    null = ColumnNull(recording)
    theta = np.array(recording.theta)
    options = recording.cells(settings, column.label)
    description = replace(describe(family, column, theta), n_bins=tuple(map(len, options)))
    description = counted.described(description, null, *column.tallies, settings.alpha)
    return PreparedColumn(column, null, theta, options, None, description)


def prepare_evaluation(
    column: Column, fitted: FittedColumn, settings: ColumnSettings
) -> PreparedColumn:
    """Prepare the test of new data against a fitted null."""
    training = fitted.recording
    family = settings.family
    if not column.n:
        message = f"No values are left in {column.label} (n_samples=0); pass some."
        raise NotTestableError(message, "it has no values")
    column = column.shifted(fitted.shift) if fitted.shift else column.centred(settings)
    grid = fitted.grid or column.grid(settings.resolution)
    description = describe(family, column, fitted.theta)
    null = ColumnNull(training.held_out(column.n), training)
    if isinstance(training, counted.Counted):
        counted.check_counts(column.tallies[0], training.family, column.label, held_out=True)
        grid = None
        description = counted.described(description, null, *column.tallies, settings.alpha)
    elif isinstance(training, rounded.Rounded):
        assert grid is not None
        description = rounded.described(description, grid, column)
    prepared = PreparedColumn(column, null, fitted.theta, (fitted.cells,), grid, description)
    if isinstance(null.sample, Raw) and grid is not None and _is_coarse(prepared, grid, settings):
        prepared = _on_grid(prepared, grid, settings)

    low, high = family.fixed_support
    slack = 0.0 if grid is None else grid.step / 2
    if low - slack <= column.low and column.high <= high + slack:
        return prepared
    description = prepared.description.noting(
        f"The values run from {column.low:g} to {column.high:g}, outside the support of the "
        f"{family.name} distribution ({low:g} to {high:g}). That alone refutes the null, so "
        "the p-value is the smallest positive float or less. They are counted in the end cells."
    )
    return replace(prepared, description=replace(description, impossible=True))


def _is_coarse(exact: PreparedColumn, grid: AnyGrid, settings: ColumnSettings) -> bool:
    """Return whether a rounding grid is coarse enough to distort a test that ignores it."""
    options = exact.options
    if settings.statistic in ("anderson_darling", "dahiya_gurland", "omnibus"):
        # These statistics ignore the cells.
        options = (equiprobable(_LIKE_CELLS),)
    return any(matters(grid, settings.family, exact.theta, c, exact.column.n) for c in options)


def _on_grid(exact: PreparedColumn, grid: AnyGrid, settings: ColumnSettings) -> PreparedColumn:
    """Convert a test that was prepared for exact values to one for values rounded to the grid.

    The cell edges move to the grid's half-way points, and the recording becomes `Rounded`.
    """
    column = exact.column
    raw = exact.null.sample
    family = raw.family
    theta = exact.theta
    points = rounded.halfway_points(grid, family, theta, column.n, (column.low, column.high))
    expected = column.n * points.locate(family, theta)[0].probabilities
    auto = settings.n_bins == "auto" and settings.search is None and exact.null.training is None

    def on_grid(cells: Cells) -> Cells:
        """Snap cells to the grid; where its points are few, give each a cell but in the tails."""
        snapped = rounded.snap(grid, family, theta, cells)
        # The user's edges stay, and Kempthorne's cells are single values already.
        if cells.fixed or settings.statistic == "kempthorne":
            return snapped
        most = None if auto else len(cells)
        # The rarest cell may be a tail here too, and rounding error must not decide if it stays.
        rarest = snapped.locate(family, theta)[0].probabilities.min() * (1 - 1e-6)
        least = max(FEWEST_IN_TAIL, column.n * min(rarest, _TAIL_SHARE))
        cuts = single_values(expected, len(family.free) + 2, most, len(snapped), least)
        return Cells(tuple(points.cuts[i] for i in cuts), fixed=True) if cuts else snapped

    options = tuple(map(on_grid, exact.options))
    recording = rounded.Rounded(
        family=family,
        theta=raw.theta,
        n=column.n,
        process=raw.process,
        irregularity=raw.irregularity,
        mesh=rounded.mesh(points, options),
        estimation=settings.estimation,
    )
    return replace(
        exact,
        null=replace(exact.null, sample=recording),
        options=options,
        description=rounded.described(exact.description, grid, column),
    )
