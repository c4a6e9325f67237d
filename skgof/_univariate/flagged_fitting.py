"""Fit and test one column of values with their event flags."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import special

from .._core import Array, kaplan_meier, log_likelihood
from .._core.cells import Cells, auto_n_bins, equiprobable
from .._core.families import Family
from .._core.grid import AnyGrid
from .._core.hazards import Exposure, fit_observed
from .._core.regularity import irregularity
from .._inference.null import CellCounts
from .._inference.testing import run_test
from .._input.rows import Rows
from .._input.summary import summarise, tie_cautions
from .._results.text import number
from . import rounded
from .censored import check_censorable
from .columns import Column, check_on_grid, describe, describe_estimate, fewest_rows, read_columns
from .flagged import MESH, Flagged, FlaggedBatch, FlaggedNull
from .recording import FittedColumn, check_estimate
from .settings import ColumnSettings

_MOST_STORED = 1000


@dataclass(frozen=True)
class FlaggedSample:
    """All the values and their flags; `seen` summarises the uncensored ones."""

    x: Array
    event: Array
    right: bool
    seen: Column

    @classmethod
    def of(cls, rows: Rows, event: Array, right: bool, settings: ColumnSettings) -> FlaggedSample:
        assert rows.array is not None
        n_omitted, present = round(summarise(rows).missing[0]), ~np.isnan(rows.array[:, 0])
        x, event = rows.array[present, 0], event[present]
        if event.sum() < (fewest := fewest_rows(settings.family)):
            raise ValueError(
                f"Too few failures: {event.sum()} of the {len(x)} values are uncensored, and at "
                f"least {fewest} are needed. `event` must be True where the value was seen; if "
                "yours marks the censored ones, negate it."
            )
        (seen,) = read_columns(replace(rows, array=x[event, None]), settings, anchored=False)
        # Such tables are often sorted by time, which says nothing of their independence.
        seen = replace(seen, n_omitted=n_omitted, cautions=[]).centred(settings)
        return cls(x + seen.shift, event, right, seen)

    def log_likelihood(self, family: Family, theta: Array, grid: AnyGrid | None) -> float:
        seen, limits = self.seen.log_likelihood(family, theta, grid), self.x[~self.event]
        assert seen is not None
        return seen + log_likelihood.of_tail(family, theta, limits, self.right)

    def check_limits(self, family: Family) -> None:
        (low, high), limits = family.fixed_support, self.x[~self.event]
        hopeless = limits >= high if self.right else limits <= low
        for value in limits[hopeless | (limits < low) | (limits > high)][:1]:
            raise ValueError(
                f"A value of {self.seen.label} is censored at {value:g}, which the {family.name} "
                f"distribution, from {low:g} to {high:g}, does not allow. Give each censored value "
                "as its limit, and not as 0 or another placeholder; and check `side`."
            )


def _heaps(sample: FlaggedSample, grid: AnyGrid) -> tuple[Array, Array]:
    """The censoring values that far more share than those at the points beside them."""
    limits = sample.x[~sample.event]
    index, first, counts = np.unique(grid.index(limits), return_index=True, return_counts=True)
    beside = np.maximum(
        *(np.where(np.roll(index, s) == index - s, np.roll(counts, s), 0) for s in (1, -1))
    )
    heaped = counts > 3 * beside + 3
    return limits[first[heaped]], counts[heaped]


def _on_grid(
    sample: FlaggedSample, exact: Flagged, grid: AnyGrid, k: int, forced: bool
) -> tuple[Flagged, Cells] | None:
    """The recording and the cells that allow for the grid; None if it makes no difference.

    Whether a value on a common limit counts as seen differs from one table to the next, so the step
    that holds such a limit is left out.
    """
    family, hazard, theta = exact.family, exact.hazard, np.array([exact.theta])
    exposure = Exposure(
        hazard, exact.encode(_inside(sample, family, grid)[None], sample.event[None]), theta
    )

    def step(x: Array) -> Array:
        return family.forward(np.clip(grid.bounds(x), *family.fixed_support))[:: exact.sign]

    def points(shares: Array) -> Array:
        return family.backward(hazard.inverse(exposure.at_shares(shares), theta))[0]

    # The noncentrality that misplaced failures add to X2, as for complete samples.
    edges, (limits, heaped) = points(np.arange(1, k) / k), _heaps(sample, grid)
    per_step = np.diff(exposure.expected(hazard.cumulative(step(edges).T.reshape(1, -1), theta)))[
        0, ::2
    ]
    in_doubt = heaped * np.diff(hazard.cumulative(step(limits), theta[0]), axis=0)[0] / 2
    bearable = 0.04 * np.sqrt(k) * sample.seen.n / k
    gaps = step(limits[np.isfinite(in_doubt) & (in_doubt**2 > bearable)]).T
    if not (forced or len(gaps) or per_step @ per_step / 6 > bearable):
        return None

    def snapped(x: Array) -> Array:
        return family.forward(family.inside(np.unique(grid.halfway(x))))

    # An edge with nobody beyond it, or nobody before it, would make a cell without exposure.
    order, found = exact.sign, snapped(edges)
    last = (order * step(sample.x)[0])[~np.isin(step(sample.x)[0], gaps[:, 0])].max()
    cuts = np.setdiff1d(found[order * found <= last], gaps[:, 1])
    mesh = np.union1d(np.concatenate([snapped(points(MESH)), gaps.ravel()]), cuts)
    if len(cuts) < max(len(family.free), 1):
        raise ValueError(
            f"The values of {sample.seen.label} fall on too few steps of {grid.step:g} to test the "
            f"{family.name} family. Raise n_bins, or fix a parameter with known_params."
        )
    recording = replace(
        exact, grid=grid, mesh=tuple(mesh[::order].tolist()), gaps=tuple(map(tuple, gaps.tolist()))
    )
    return recording, Cells(tuple(cuts[::order].tolist()), fixed=True)


def _inside(sample: FlaggedSample, family: Family, grid: AnyGrid | None) -> Array:
    """The values, with those on an end of the support moved a little way in."""
    low, high = family.fixed_support
    margin = 1e-6 * sample.seen.sd if grid is None else grid.step / 4
    return np.where(
        sample.x <= low, low + margin, np.where(sample.x >= high, high - margin, sample.x)
    )


def _estimated(
    sample: FlaggedSample, recording: Flagged, x: Array, grid: AnyGrid | None
) -> Flagged:
    family, data = recording.family, recording.encode(x[None], sample.event[None])
    values = family.forward(_inside(sample, family, grid))
    theta = fit_observed(recording.hazard, data, recording.grid is None, values)
    return replace(
        recording, theta=tuple(check_estimate(family, theta, sample.seen.label).tolist())
    )


def _signs(counts: CellCounts, right: bool, alpha: float) -> tuple[str, ...]:
    """The stretches of cells in which the failures are clearly too many or too few."""
    seen, expected, edges = counts.observed[0], counts.expected[0], np.asarray(counts.edges[0])
    found = []
    for more, run in groupby(range(len(seen)), lambda i: seen[i] > expected[i]):
        cells = list(run)
        own, due = seen[cells].sum(), expected[cells].sum()
        low, high = number(edges[cells[0]]), number(edges[cells[-1] + 1])
        where = f"up to {high}" if cells[0] == 0 else f"from {low} to {high}"
        where = f"above {low}" if cells[-1] == len(seen) - 1 else where
        where = "throughout" if len(cells) == len(seen) else where
        hazard, what = ("hazard", "failures") if right else ("reversed hazard", "values")
        if abs(own - due) > -special.ndtri(alpha / 2) * np.sqrt(due):
            found.append(
                f"the null's {hazard} is too {'low' if more else 'high'} {where}: {own:,} {what} "
                f"seen, {due:,.1f} expected"
            )
    return tuple(found)


def _recorded(sample: FlaggedSample, settings: ColumnSettings, k: int) -> tuple[Flagged, Cells]:
    """The fitted recording, and its cells."""
    family, sign, grid = (
        settings.family,
        1 if sample.right else -1,
        sample.seen.grid(settings.resolution),
    )
    on_boundary = sample.seen.check_fittable(family, grid)
    sample.check_limits(family)
    limits, reached = kaplan_meier.censoring_law(sign * sample.x, sample.event, _MOST_STORED)
    recording = Flagged(
        family=family,
        theta=(),
        n=float(len(sample.x)),
        right=sample.right,
        limits=tuple((sign * limits).tolist()),
        reached=tuple(reached.tolist()),
    )
    x, cells = _inside(sample, family, grid) if on_boundary else sample.x, equiprobable(k)
    recording = _estimated(sample, recording, x, grid)
    if grid is not None and (coarse := _on_grid(sample, recording, grid, k, on_boundary)):
        check_on_grid(sample.seen, settings.resolution)
        recording, cells = _estimated(sample, coarse[0], sample.x, grid), coarse[1]
    theta = np.array(recording.theta)
    regular = not family.moves_support(theta)
    flaw = irregularity(family, theta) if regular else None
    return replace(recording, regular=regular, irregularity=flaw), cells


def fit_flagged_column(
    rows: Rows, event: Array, right: bool, settings: ColumnSettings
) -> FittedColumn:
    """Test values that are censored, on one side, wherever `event` is False."""
    check_censorable(settings)
    sample, family = FlaggedSample.of(rows, event, right, settings), settings.family
    seen, k = sample.seen, settings.n_bins
    k = auto_n_bins(seen.n, "equiprobable", len(family.free)) if k == "auto" else k
    with np.errstate(all="ignore"):
        recording, cells = _recorded(sample, settings, k)
    theta, sign, grid = np.array(recording.theta), recording.sign, seen.grid(settings.resolution)
    curve = kaplan_meier.survival(sign * sample.x, sample.event, _MOST_STORED)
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
        description = description.cautioning(tie_cautions(seen.ties, grid, seen.label))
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
    fixed = Cells(tuple(np.unique(observed.table(cells).edges).tolist()), fixed=True)
    whole = read_columns(rows, settings, anchored=False)[0].fingerprint
    return FittedColumn.of(
        result, observed.remembering(cells), theta, fixed, grid, whole, seen.shift
    )
