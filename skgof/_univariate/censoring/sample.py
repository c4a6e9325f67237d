"""One column of values with their event flags, as it was given.

Rounded values with event flags: whether the grid matters, and the cells if it does.

What the result of a censored sample keeps of its rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.cells import Cells
from ..._core.estimation import likelihood
from ..._core.families import Family
from ..._core.grid import BEARABLE, AnyGrid
from ..._core.hazards import Exposure
from ..._core.marginals import ValueMarginal
from ..._inference.sketching import of_values
from ..._input.rows import Rows
from ..._input.summary import summarise
from ..._results.sketch import Sketch
from ..columns import Column, fewest_rows, read_columns
from ..settings import ColumnSettings
from .event_flags import MESH, Flagged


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
        of_text = list(rows.origin.all_cautions)
        seen = replace(seen, n_omitted=n_omitted, cautions=of_text).centred(settings)
        return cls(x + seen.shift, event, right, seen)

    def log_likelihood(self, family: Family, theta: Array, grid: AnyGrid | None) -> float:
        seen, limits = self.seen.log_likelihood(family, theta, grid), self.x[~self.event]
        assert seen is not None
        return seen + likelihood.of_tail(family, theta, limits, self.right)

    def check_limits(self, family: Family) -> None:
        (low, high), limits = family.fixed_support, self.x[~self.event]
        hopeless = limits >= high if self.right else limits <= low
        for value in limits[hopeless | (limits < low) | (limits > high)][:1]:
            raise ValueError(
                f"A value of {self.seen.label} is censored at {value:g}, which the {family.name} "
                f"distribution, from {low:g} to {high:g}, does not allow. Give each censored value "
                "as its limit, and not as 0 or another placeholder; and check `side`."
            )

    def inside(self, family: Family, grid: AnyGrid | None) -> Array:
        """The values, with those on an end of the support moved a little way in."""
        (low, high), x = family.fixed_support, self.x
        margin = 1e-6 * self.seen.sd if grid is None else grid.step / 4
        return np.where(x <= low, low + margin, np.where(x >= high, high - margin, x))


def _heaps(sample: FlaggedSample, grid: AnyGrid) -> tuple[Array, Array]:
    """The censoring values that far more share than those at the points beside them."""
    limits = sample.x[~sample.event]
    index, first, counts = np.unique(grid.index(limits), return_index=True, return_counts=True)
    beside = np.maximum(
        *(np.where(np.roll(index, s) == index - s, np.roll(counts, s), 0) for s in (1, -1))
    )
    heaped = counts > 3 * beside + 3
    return limits[first[heaped]], counts[heaped]


def on_grid(
    sample: FlaggedSample, exact: Flagged, grid: AnyGrid, k: int, forced: bool
) -> tuple[Flagged, Cells] | None:
    """The recording and the cells that allow for the grid; None if it makes no difference.

    Whether a value on a common limit counts as seen differs from one table to the next, so the step
    that holds such a limit is left out.
    """
    family, hazard, theta = exact.family, exact.hazard, np.array([exact.theta])
    exposure = Exposure(
        hazard, exact.encode(sample.inside(family, grid)[None], sample.event[None]), theta
    )

    def step(x: Array) -> Array:
        return family.forward(np.clip(grid.bounds(x), *family.fixed_support))[:: exact.sign]

    def points(shares: Array) -> Array:
        return family.backward(hazard.inverse(exposure.at_shares(shares), theta))[0]

    # The noncentrality that misplaced failures add to X2, as for complete samples.
    edges, (limits, heaped) = points(np.arange(1, k) / k), _heaps(sample, grid)
    around = hazard.cumulative(step(edges).T.reshape(1, -1), theta)
    per_step = np.diff(exposure.expected(around))[0, ::2]
    in_doubt = heaped * np.diff(hazard.cumulative(step(limits), theta[0]), axis=0)[0] / 2
    bearable = BEARABLE * np.sqrt(k) * sample.seen.n / k
    gaps = step(limits[np.isfinite(in_doubt) & (in_doubt**2 > bearable)]).T
    if not (forced or len(gaps) or per_step @ per_step / 6 > bearable):
        return None

    def snapped(x: Array) -> Array:
        return family.forward(family.inside(np.unique(grid.halfway(x))))

    # An edge with nobody beyond it, or nobody before it, would make a cell without exposure.
    order, moved = exact.sign, snapped(edges)
    last = (order * step(sample.x)[0])[~np.isin(step(sample.x)[0], gaps[:, 0])].max()
    cuts = np.setdiff1d(moved[order * moved <= last], gaps[:, 1])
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


def of_type_two(rows: Rows, column: Column, null: ValueMarginal, hidden: tuple[int, int]) -> Sketch:
    """The `hidden` values below and above the seen ones are counted in the end cells."""
    assert rows.array is not None
    starts, stops = null.bounds(np.array([column.low, column.high]))
    first = np.nextafter(starts[0], -np.inf) if hidden[0] else -np.inf
    last = stops[1] if hidden[1] else np.inf
    edges = np.unique(np.clip(null.edges(null.n), first, last))
    sketch = of_values(null, rows.array[:, 0] + column.shift, None, rows.index, edges)
    assert sketch.counts is not None
    counts = sketch.counts.copy()
    counts[[0, -1]] += hidden
    return replace(sketch, n=null.n, counts=counts, shift=column.shift)


def of_flagged(rows: Rows, shift: float, null: ValueMarginal, event: Array, right: bool) -> Sketch:
    """The rows alone, as censoring hides the counts in the tails."""
    assert rows.array is not None
    x = rows.array[:, 0] + shift
    # An early limit says nothing of its value, but one far out is a surprise like any other.
    median = null.cuts(np.array([0.5]))[0]
    is_telling = event | (x > median if right else x < median)
    sketch = of_values(null, np.where(is_telling, x, np.nan), None, rows.index)
    return replace(sketch, n=null.n, edges=np.empty(0), counts=np.array([null.n]), shift=shift)
