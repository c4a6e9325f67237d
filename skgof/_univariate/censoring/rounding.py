"""Rounded values with event flags: whether the grid matters, and the cells if it does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..._core.cells import Cells
from ..._core.grid import BEARABLE, AnyGrid
from ..._core.hazards import Exposure
from .event_flags import MESH, Flagged
from .sample import FlaggedSample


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
