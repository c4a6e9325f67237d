"""Fit and test one column of values with their event flags."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy import special

from ..._core import Array, hazards
from ..._core.cells import Cells, auto_n_bins, equiprobable
from ..._core.estimation.regularity import irregularity
from ..._core.grid import AnyGrid, Grid
from ..._core.hazards import fit_observed
from ..._inference.null import CellCounts
from ..._inference.testing import run_test
from ..._input.rows import Rows
from ..._input.summary import tie_cautions
from ..._results.formatting import number
from ..._results.result import remarked, with_details
from .. import rounded
from ..columns import Column, check_on_grid, describe, describe_estimate, read_columns
from ..recording import FittedColumn, check_estimate, marginal
from ..rounding_diagnosis import other_rounding
from ..settings import ColumnSettings
from .event_flags import Flagged, FlaggedBatch, FlaggedNull
from .sample import FlaggedSample, on_grid, sketch_flagged
from .type_two import check_censorable

# This many steps of the censoring distribution are kept, which bounds the size of a stored test.
_MOST_STORED = 1000


def _estimated(
    sample: FlaggedSample, recording: Flagged, x: Array, grid: AnyGrid | None
) -> Flagged:
    """Return the recording with the maximum likelihood estimate from `x` and the sample's flags."""
    family = recording.family
    data = recording.encode(x[None], sample.event[None])
    values = family.forward(sample.inside(family, grid))
    theta = fit_observed(recording.hazard, data, recording.grid is None, values)
    return replace(
        recording, theta=tuple(check_estimate(family, theta, sample.seen.label).tolist())
    )


def _signs(counts: CellCounts, right: bool, alpha: float) -> tuple[str, ...]:
    """Describe in words each run of cells with significantly too many or too few failures."""
    seen = counts.observed[0]
    expected = counts.expected[0]
    edges = np.asarray(counts.edges[0])
    signs = []
    for more, run in groupby(range(len(seen)), lambda i: seen[i] > expected[i]):
        cells = list(run)
        count = seen[cells].sum()
        n_expected = expected[cells].sum()
        low = number(edges[cells[0]])
        high = number(edges[cells[-1] + 1])
        if len(cells) == len(seen):
            where = "throughout"
        elif cells[-1] == len(seen) - 1:
            where = f"above {low}"
        elif cells[0] == 0:
            where = f"up to {high}"
        else:
            where = f"from {low} to {high}"
        hazard, what = ("hazard", "failures") if right else ("reversed hazard", "values")
        if abs(count - n_expected) > -special.ndtri(alpha / 2) * np.sqrt(n_expected):
            signs.append(
                f"the null's {hazard} is too {'low' if more else 'high'} {where}: {count:,} {what} "
                f"seen, {n_expected:,.1f} expected"
            )
    return tuple(signs)


def _recorded(sample: FlaggedSample, settings: ColumnSettings, k: int) -> tuple[Flagged, Cells]:
    """Fit the family to a flagged sample, and return its recording and about k cells.

    If rounding matters, the fit and the cells allow for the grid.
    """
    family = settings.family
    grid = sample.seen.grid(settings.resolution)
    sign = 1 if sample.right else -1
    on_boundary = sample.seen.check_fittable(family, grid)
    sample.check_limits(family)
    limits, reached = hazards.censoring_distribution(sign * sample.x, sample.event, _MOST_STORED)
    recording = Flagged(
        family=family,
        theta=(),
        n=float(len(sample.x)),
        right=sample.right,
        limits=tuple((sign * limits).tolist()),
        reached=tuple(reached.tolist()),
    )
    x = sample.inside(family, grid) if on_boundary else sample.x
    cells = equiprobable(k)
    recording = _estimated(sample, recording, x, grid)
    coarse = None if grid is None else on_grid(sample, recording, grid, k, on_boundary)
    if coarse is not None:
        check_on_grid(sample.seen, settings.resolution)
        recording, cells = coarse
        recording = _estimated(sample, recording, sample.x, grid)
    theta = np.array(recording.theta)
    regular = not family.moves_support(theta)
    flaw = irregularity(family, theta) if regular else None
    return replace(recording, regular=regular, irregularity=flaw), cells


def fit_flagged_column(
    rows: Rows, event: Array, right: bool, settings: ColumnSettings
) -> FittedColumn:
    """Fit and test a column whose values are censored, on one side, wherever `event` is False."""
    check_censorable(settings)
    sample = FlaggedSample.of(rows, event, right, settings)
    family = settings.family
    seen = sample.seen
    k = settings.n_bins
    k = auto_n_bins(seen.n, "equiprobable", len(family.free)) if k == "auto" else k
    with np.errstate(all="ignore"):
        recording, cells = _recorded(sample, settings, k)
    theta = np.array(recording.theta)
    sign = recording.sign
    grid = seen.grid(settings.resolution)
    curve = hazards.survival(sign * sample.x, sample.event, _MOST_STORED)
    curve[0] *= sign
    data = recording.encode(sample.x[None], sample.event[None])
    observed = FlaggedBatch(recording, data, theta[None], curve)

    description = describe_estimate(describe(family, seen, theta), family, theta, seen).noting(
        f"{len(sample.x) - seen.n:,.0f} of the {len(sample.x):,} values are censored on the "
        f"{'right' if right else 'left'}; the cells count the others."
    )
    if recording.grid is not None:
        description = rounded.described(description, recording.grid, seen)
    elif settings.resolution is not None:
        description = description.cautioning(tie_cautions(seen.ties, grid, seen.label, seen.n))
    if recording.gaps:
        left_out = int(seen.n - data[0, 2].sum())
        description = description.noting(
            f"A value on a common limit may or may not count as seen, so the rounding step there "
            f"is left out, with {left_out:,} seen value(s)."
        )
    description = replace(
        description,
        log_likelihood=sample.log_likelihood(family, theta, recording.grid),
        signs=_signs(observed.cell_counts(cells), right, settings.alpha),
    )
    ((result, _),) = run_test(FlaggedNull(recording), observed, (cells,), settings, [description])
    if result.reject and isinstance(grid, Grid):

        def refit(_: Column, other: ColumnSettings) -> FittedColumn:
            return fit_flagged_column(rows, event, right, other)

        result = remarked(result, cautions=other_rounding(seen, settings, refit))
    null = marginal(recording, theta, recording.grid)
    result = with_details(result, sketch=sketch_flagged(rows, seen.shift, null, event, right))
    fixed = Cells(tuple(np.unique(observed.table(cells).edges).tolist()), fixed=True)
    fingerprint = read_columns(rows, settings, anchored=False)[0].fingerprint
    return FittedColumn.of(
        result, observed.remembering(cells), theta, fixed, grid, fingerprint, seen.shift
    )
