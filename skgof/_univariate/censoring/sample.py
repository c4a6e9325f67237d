"""The observed values of a censored sample.

`FlaggedSample` holds one column with its event flags, and `on_grid` allows for its rounding. The
last two functions build the sketch that a result keeps of the rows, for either kind of censoring.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.cells import Cells
from ..._core.estimation.likelihood import tail_log_likelihood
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
    """A column's values and their event flags. `seen` summarises the uncensored values."""

    x: Array
    event: Array
    right: bool
    seen: Column

    @classmethod
    def of(cls, rows: Rows, event: Array, right: bool, settings: ColumnSettings) -> FlaggedSample:
        """Read a column and its flags without the missing values; raise if too few are events."""
        assert rows.array is not None
        n_omitted = round(summarise(rows).missing[0])
        present = ~np.isnan(rows.array[:, 0])
        x = rows.array[present, 0]
        event = event[present]
        fewest = fewest_rows(settings.family)
        if event.sum() < fewest:
            raise ValueError(
                f"Too few failures: {event.sum()} of the {len(x)} values are uncensored, and at "
                f"least {fewest} are needed. `event` must be True where the value was seen; if "
                "yours marks the censored ones, negate it."
            )
        (seen,) = read_columns(replace(rows, array=x[event, None]), settings, anchored=False)
        # Such tables are often sorted by time, which says nothing of their independence.
        text_cautions = list(rows.origin.all_cautions)
        seen = replace(seen, n_omitted=n_omitted, cautions=text_cautions).centred(settings)
        return cls(x + seen.shift, event, right, seen)

    def log_likelihood(self, family: Family, theta: Array, grid: AnyGrid | None) -> float:
        """Return the log-likelihood of the uncensored and the censored values together.

        Given a grid, the uncensored values count as rounded to it.
        """
        seen = self.seen.log_likelihood(family, theta, grid)
        limits = self.x[~self.event]
        assert seen is not None
        return seen + tail_log_likelihood(family, theta, limits, self.right)

    def check_limits(self, family: Family) -> None:
        """Raise if a value is censored at a limit that the family's support does not allow."""
        low, high = family.fixed_support
        limits = self.x[~self.event]
        no_mass_beyond = limits >= high if self.right else limits <= low
        impossible = no_mass_beyond | (limits < low) | (limits > high)
        if impossible.any():
            value = limits[impossible][0]
            raise ValueError(
                f"A value of {self.seen.label} is censored at {value:g}, which the {family.name} "
                f"distribution, from {low:g} to {high:g}, does not allow. Give each censored value "
                "as its limit, and not as 0 or another placeholder; and check `side`."
            )

    def inside(self, family: Family, grid: AnyGrid | None) -> Array:
        """Return the values, with those on or beyond an end of the support moved just inside."""
        low, high = family.fixed_support
        x = self.x
        margin = 1e-6 * self.seen.sd if grid is None else grid.step / 4
        return np.where(x <= low, low + margin, np.where(x >= high, high - margin, x))


def _heaps(sample: FlaggedSample, grid: AnyGrid) -> tuple[Array, Array]:
    """Return the censoring limits that are far commoner than their neighbours on the grid.

    The second array has the number of values that are censored at each such limit.
    """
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
    """Return a recording and cells that allow for rounding; None if the grid does not matter.

    `exact` is the fit that ignores the grid. With `forced`, the grid is allowed for in any case.

    Whether a value on a common censoring limit counts as seen differs from one table to the next,
    so the rounding step that holds such a limit is left out.
    """
    family = exact.family
    hazard = exact.hazard
    theta = np.array([exact.theta])
    exposure = Exposure(
        hazard, exact.encode(sample.inside(family, grid)[None], sample.event[None]), theta
    )

    def step_ends(x: Array) -> Array:
        """Return the near and the far end of each value's rounding step, on the working scale."""
        return family.forward(np.clip(grid.bounds(x), *family.fixed_support))[:: exact.sign]

    def at_exposure_shares(shares: Array) -> Array:
        """Return the values up to which these shares of all the failures are expected."""
        return family.backward(hazard.inverse(exposure.at_shares(shares), theta))[0]

    # The noncentrality that misplaced failures add to X2, as for complete samples.
    edges = at_exposure_shares(np.arange(1, k) / k)
    limits, heaped = _heaps(sample, grid)
    around = hazard.cumulative(step_ends(edges).T.reshape(1, -1), theta)
    per_step = np.diff(exposure.expected(around))[0, ::2]
    in_doubt = heaped * np.diff(hazard.cumulative(step_ends(limits), theta[0]), axis=0)[0] / 2
    bearable = BEARABLE * np.sqrt(k) * sample.seen.n / k
    gaps = step_ends(limits[np.isfinite(in_doubt) & (in_doubt**2 > bearable)]).T
    if not (forced or len(gaps) or per_step @ per_step / 6 > bearable):
        return None

    def snapped(x: Array) -> Array:
        return family.forward(family.inside(np.unique(grid.halfway(x))))

    # An edge with nobody beyond it, or nobody before it, would make a cell without exposure.
    order = exact.sign
    moved = snapped(edges)
    last = (order * step_ends(sample.x)[0])[~np.isin(step_ends(sample.x)[0], gaps[:, 0])].max()
    cuts = np.setdiff1d(moved[order * moved <= last], gaps[:, 1])
    mesh = np.union1d(np.concatenate([snapped(at_exposure_shares(MESH)), gaps.ravel()]), cuts)
    if len(cuts) < max(len(family.free), 1):
        raise ValueError(
            f"The values of {sample.seen.label} fall on too few steps of {grid.step:g} to test the "
            f"{family.name} family. Raise n_bins, or fix a parameter with known_params."
        )
    recording = replace(
        exact, grid=grid, mesh=tuple(mesh[::order].tolist()), gaps=tuple(map(tuple, gaps.tolist()))
    )
    return recording, Cells(tuple(cuts[::order].tolist()), fixed=True)


def sketch_type_two(
    rows: Rows, column: Column, null: ValueMarginal, hidden: tuple[int, int]
) -> Sketch:
    """Build the sketch of a type II censored sample: its outermost rows and its cell counts.

    The `hidden` values below and above the observed ones are counted in the end cells.
    """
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


def sketch_flagged(
    rows: Rows, shift: float, null: ValueMarginal, event: Array, right: bool
) -> Sketch:
    """Build the sketch of a sample with event flags: its outermost rows, but no cell counts.

    Censoring hides the counts in the tails.
    """
    assert rows.array is not None
    x = rows.array[:, 0] + shift
    # An early limit says nothing of its value, but one far out is a surprise like any other.
    median = null.cuts(np.array([0.5]))[0]
    is_telling = event | (x > median if right else x < median)
    sketch = of_values(null, np.where(is_telling, x, np.nan), None, rows.index)
    return replace(sketch, n=null.n, edges=np.empty(0), counts=np.array([null.n]), shift=shift)
