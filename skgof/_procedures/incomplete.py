"""Fit one sample that comes as counts or with censored values."""

from __future__ import annotations

import numpy as np

from .._core import Array
from .._core.cells import Cells, auto_n_bins, equiprobable
from .._core.grid import matters
from .._core.likelihood import fit_censored
from . import rounded
from .censored import Censored, rank_cells, unround
from .columns import read_columns
from .grouped import Grouped
from .judge import judge
from .measures import QUADRATIC
from .planning import Fitted, describe, explicit_cells, first_estimate
from .rows import Rows
from .scheme import ColumnExperiment, check_estimate
from .settings import ColumnSettings


def _refuse_dependence(settings: ColumnSettings, what: str) -> None:
    if settings.dependence is not None:
        raise ValueError(f"dependence='ar' needs the whole series in order, not {what}. Use fit.")


def fit_counts(counts: Array, edges: Array, settings: ColumnSettings) -> Fitted:
    """Test k counts between k - 1 inner edges, or between k + 1 edges."""
    _refuse_dependence(settings, "counts")
    if settings.statistic == "kempthorne":
        raise ValueError("Kempthorne's statistic needs raw values. Use statistic='pearson'.")
    family = settings.family
    low, high = family.fixed_support
    subject = describe(family, None)
    if len(edges) > len(counts):
        if edges[0] > low or edges[-1] < high:
            subject.notes.append(
                f"The outer edges {edges[0]:g} and {edges[-1]:g} were opened to the support of the "
                "family, so that the expected counts add up to n."
            )
        edges = edges[1:-1]

    possible = (np.append(edges, np.inf) > low) & (np.append(-np.inf, edges) < high)
    for i in np.flatnonzero(~possible & (counts > 0)):
        raise ValueError(
            f"Cell {i} holds {counts[i]:g} values but lies outside the support of the "
            f"{family.name} distribution, from {low:g} to {high:g}. Choose another family, or set "
            "its 'loc'."
        )
    cells, data = explicit_cells(edges, family), counts[None, possible]
    unfitted = Grouped(
        family=family, theta=(), n=float(counts.sum()), mesh=cells, estimation=settings.estimation
    )
    scheme, theta = unfitted.fitted(data, "these counts")
    subject.params = family.to_params(theta)
    experiment = ColumnExperiment(scheme)
    observed = scheme.batch(experiment, data, theta[None])
    ((result, _),) = judge(experiment, observed, (cells,), settings, [subject])
    return Fitted(result, scheme, theta, cells)


def fit_censored_column(rows: Rows, n_left: int, n_right: int, settings: ColumnSettings) -> Fitted:
    """Test the observed values of a sample whose smallest and largest ones are only counted."""
    _refuse_dependence(settings, "a censored sample")
    if settings.statistic not in QUADRATIC or not isinstance(settings.bins, str):
        raise ValueError(
            f"A censored sample takes a statistic from {list(QUADRATIC)}, and its edges are order "
            "statistics. Change `statistic`, or give n_bins instead of explicit `bins`."
        )
    family = settings.family
    (column,) = read_columns(rows, settings, anchored=False)
    assert column.values is not None
    grid = column.grid(settings.resolution)
    on_boundary = column.check_fittable(family, grid)
    subject = describe(family, column)
    subject.cautions = []  # Censored samples come in order of size, not of time.
    subject.notes.append(f"{n_left} values are censored on the left and {n_right} on the right.")

    k = settings.n_bins
    if k == "auto":
        k = auto_n_bins(column.n, "equiprobable", len(family.free))
    cells = rank_cells(k, int(column.n), n_left, n_right)

    x, coarse = np.sort(column.values)[None], None
    if grid is not None:
        rough = first_estimate(column, family, grid, on_boundary)
        if on_boundary or matters(grid, family, rough, equiprobable(k), column.n):
            rounded.check_on_grid(grid, column.probed, column.label)
            coarse, subject.resolution = grid, grid.step
            subject.notes.append(f"Ties were spread over their rounding step of {grid.step:.6g}.")
    if coarse is None and settings.resolution is not None:
        subject.cautions += rounded.tie_cautions(column.ties, grid, column.label)
    data = family.forward(x) if coarse is None else unround(x, coarse, family)
    edges = data[0, np.array(cells.cuts, int) - 1]
    if (np.diff(edges) <= 0).any():
        raise ValueError(
            f"Ties in {column.label} make two cell edges coincide. Use a smaller n_bins, or set "
            "`resolution` to the step that the data were rounded to."
        )

    with np.errstate(all="ignore"):
        theta = check_estimate(fit_censored(family, data, n_left, n_right)[0], column.label)
    subject.params = family.to_params(theta)
    scheme = Censored(
        family=family,
        theta=tuple(theta.tolist()),
        n=column.n + n_left + n_right,
        regular=not family.moves_support(theta),
        n_left=n_left,
        n_right=n_right,
        grid=coarse,
    )
    experiment = ColumnExperiment(scheme)
    observed = scheme.batch(experiment, data, theta[None])
    ((result, _),) = judge(experiment.pivot((cells,)), observed, (cells,), settings, [subject])
    return Fitted(result, scheme, theta, Cells(tuple(edges.tolist()), True), grid, column.signature)
