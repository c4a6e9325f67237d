"""Decide how a column is tested: its scheme and its cells, before anything is counted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core import Array, serial
from .._core.cells import Cells, auto_n_bins, equiprobable, optimal, search_n_bins
from .._core.families import Family
from .._core.families.named import Normal
from .._core.grid import Grid, matters
from .._core.likelihood import fit_raw
from . import rounded
from .columns import Column
from .experiment import Subject
from .grouped import Grouped
from .raw import Raw
from .result import GofResult
from .scheme import ColumnExperiment, Scheme, check_estimate
from .settings import ColumnSettings
from .survey import omission_note

_MOST_KEMPTHORNE_CELLS = 1_000_000


@dataclass(frozen=True)
class Fitted:
    """A column's fitted null: all that held-out data are tested against."""

    result: GofResult
    scheme: Scheme
    theta: Array
    cells: Cells
    grid: Grid | None = None
    signature: Array | None = None


@dataclass
class Plan:
    column: Column
    experiment: ColumnExperiment
    #: For rounded training data this is provisional until they have been counted.
    theta: Array
    options: tuple[Cells, ...]
    grid: Grid | None
    subject: Subject


def describe(family: Family, column: Column | None) -> Subject:
    """The null in words; its parameters are filled in once they are final."""
    how = "fitted" if family.free else "fully specified"
    subject = Subject(f"{family.name}, {how}", family.name, {})
    if column is not None:
        subject.column, subject.n_omitted = column.name, column.n_omitted
        subject.notes, subject.cautions = omission_note(column.n_omitted), list(column.cautions)
    return subject


def explicit_cells(edges: Array, family: Family) -> Cells:
    """Cells from edges in the data's units; edges at the ends of the support are implied."""
    inner = family.inside(edges)
    if not len(inner):
        low, high = family.fixed_support
        raise ValueError(
            f"None of the edges lies inside the support of the {family.name} distribution, from "
            f"{low:g} to {high:g}. Give edges in the data's units."
        )
    return Cells(tuple(family.forward(inner).tolist()), fixed=True)


def _options(settings: ColumnSettings, theta: Array, n: float) -> tuple[Cells, ...]:
    family, bins = settings.family, settings.bins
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
        auto = settings.n_bins == "auto"
        counts = (auto_n_bins(n, bins, len(family.free)) if auto else settings.n_bins,)
    return tuple(
        optimal(family, theta, k) if bins == "optimal" else equiprobable(k) for k in counts
    )


def first_estimate(column: Column, family: Family, grid: Grid | None, on_boundary: bool) -> Array:
    """The estimate that treats the values as exact."""
    if type(family) is Normal:
        return family.match_moments(column.mean, column.sd**2)
    assert column.values is not None
    values = column.values
    if on_boundary and grid is not None:
        low, high = family.fixed_support
        values = np.clip(values, low + grid.step / 4, high - grid.step / 4)
    with np.errstate(all="ignore"):
        theta = fit_raw(family, family.forward(values)[None], column.weights)[0]
    return check_estimate(theta, column.label)


def _process(column: Column, settings: ColumnSettings) -> serial.Autoregression | None:
    if settings.dependence is None:
        return None
    if column.values is None or column.weights is not None or column.n_omitted:
        raise ValueError(
            "dependence='ar' needs an unbroken series in memory, without sample_weight or missing "
            f"values, and {column.label} is none. Pass its longest complete stretch as an array."
        )
    if column.n >= 20 and serial.is_sorted(column.values):
        raise ValueError(
            f"The values of {column.label} are sorted or a pure trend, so dependence='ar' cannot "
            "fit a stationary series. Pass them in time order, or use dependence=None."
        )
    return serial.Autoregression.fit(column.values)


def plan_fit(column: Column, settings: ColumnSettings) -> Plan:
    """Plan the test of a column against its own estimate."""
    family, grid = settings.family, column.grid(settings.resolution)
    on_boundary = column.check_fittable(family, grid)
    theta = first_estimate(column, family, grid, on_boundary)
    scheme = Raw(
        family=family,
        theta=tuple(theta.tolist()),
        n=column.n,
        regular=not family.moves_support(theta),
        process=_process(column, settings),
    )
    options = _options(settings, theta, column.n)
    plan = Plan(column, ColumnExperiment(scheme), theta, options, grid, describe(family, column))
    plan.subject.n_bins = tuple(map(len, options))
    if scheme.process is not None:
        order = len(scheme.process.correlations)
        plan.subject.notes.append(f"Resamples come from a fitted Gaussian AR({order}) process.")
    if grid is not None and (on_boundary or _coarse(plan, grid, settings)):
        if not isinstance(settings.resolution, str):
            rounded.check_on_grid(grid, column.probed, column.label)
        return _on_grid(plan, grid, settings.estimation)
    if settings.resolution is not None:
        plan.subject.cautions += rounded.tie_cautions(column.ties, grid, column.label)
    return plan


def plan_evaluation(column: Column, fitted: Fitted, settings: ColumnSettings) -> Plan:
    """Plan the test of new data against a fitted null."""
    training, family = fitted.scheme, settings.family
    if not column.n:
        raise ValueError(f"No values are left in {column.label} (n_samples=0); pass some.")
    subject = describe(family, column)
    grid = fitted.grid or column.grid(settings.resolution)
    sample: Scheme = Raw(family=family, theta=training.theta, n=column.n, process=training.process)
    if isinstance(training, Grouped):
        sample = replace(training, n=column.n)
    plan = Plan(
        column, ColumnExperiment(sample, training), fitted.theta, (fitted.cells,), grid, subject
    )
    if isinstance(training, rounded.Rounded):
        assert grid is not None
        subject.resolution = grid.step
        subject.notes.append(rounded.note(grid))
    elif isinstance(sample, Raw) and grid is not None and _coarse(plan, grid, settings):
        plan = _on_grid(plan, grid, settings.estimation)

    low, high = family.fixed_support
    slack = 0.0 if grid is None else grid.step / 2
    if column.low < low - slack or column.high > high + slack:
        subject.impossible = True
        subject.notes.append(
            f"The values run from {column.low:g} to {column.high:g}, outside the support of the "
            f"{family.name} distribution ({low:g} to {high:g}). That alone refutes the null, so "
            "the p-value is the smallest positive float or less. They are counted in the end cells."
        )
    return plan


def _coarse(plan: Plan, grid: Grid, settings: ColumnSettings) -> bool:
    options = plan.options
    if settings.statistic in ("anderson_darling", "dahiya_gurland", "omnibus"):
        options = (equiprobable(10),)  # These ignore the cells, and are no more sensitive than ten.
    return any(matters(grid, settings.family, plan.theta, c, plan.column.n) for c in options)


def _on_grid(plan: Plan, grid: Grid, estimation: str) -> Plan:
    column, exact = plan.column, plan.experiment.sample
    family, ends = exact.family, (column.low, column.high)
    options = tuple(rounded.snap(grid, family, plan.theta, cells) for cells in plan.options)
    scheme = rounded.Rounded(
        family=family,
        theta=exact.theta,
        n=column.n,
        process=exact.process,
        mesh=rounded.mesh(grid, family, plan.theta, options, column.n, ends),
        estimation=estimation,
    )
    plan.subject.resolution = grid.step
    plan.subject.notes.append(rounded.note(grid))
    return replace(plan, experiment=replace(plan.experiment, sample=scheme), options=options)
