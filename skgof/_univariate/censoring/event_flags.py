"""Randomly censored samples: each value with a flag that says whether it was seen.

The statistic compares each cell's failures with its exposure (Hjort, 1990; Bagdonavicius and
Nikulin, 2011).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.cells import Cells
from ..._core.geometry import Decomposition
from ..._core.grid import AnyGrid
from ..._core.hazards import Exposure, Hazard, HazardTable, fit_flagged
from ..._inference.asymptotic_conditions import Conditions
from ..._inference.null import Batch, CellCounts, Null
from ..._results.layout import Hazards
from ..._results.storage import stored
from ..raw import Raw
from ..recording import ColumnNull, Recording

# As for raw samples, but only the uncensored values count.
_FEWEST_FAILURES = 50
# Shares of the exposure at which the information is summed; it is densest at the two ends.
MESH = np.sin(np.linspace(0, np.pi / 2, 161)[1:-1]) ** 2
# On a coarse grid the estimate solves the cells' equations only to about this share of a variance.
_COARSE_WEIGHT = 0.05


@stored("flagged")
@dataclass(frozen=True, kw_only=True)
class Flagged(Recording):
    right: bool
    #: Censoring values in the data's units, from the near end on, and the probability up to each.
    limits: tuple[float, ...] = ()
    reached: tuple[float, ...] = ()
    #: Where rounding matters: the grid, the mesh of its half-way points, and `Hazard.gaps`.
    grid: AnyGrid | None = None
    mesh: tuple[float, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()
    #: The information per value that the sample held.
    held: tuple[float, ...] = ()

    fixes_counts = True

    @property
    def hazard(self) -> Hazard:
        return Hazard(self.family, self.right, self.gaps)

    @property
    def sign(self) -> int:
        return 1 if self.right else -1

    @property
    def cost(self) -> int:
        return 6 * round(self.n) + 4 * len(MESH)

    @property
    def scale_free(self) -> bool:
        return False

    def doubt(self, conditions: Conditions) -> str | None:
        if conditions.cells.observed.sum() < _FEWEST_FAILURES:
            return f"the asymptotic distribution needs {_FEWEST_FAILURES} uncensored values or more"
        return conditions.rare_cell(2)

    def held_out(self, n: float) -> Raw:
        return Raw(family=self.family, theta=self.theta, n=n)

    def encode(self, x: Array, event: Array) -> Array:
        """Values (n_batch, n) in the data's units, as `_core.hazards` takes them."""
        near = far = self.family.forward(x)
        if self.grid is not None:
            steps = np.clip(self.grid.bounds(x), *self.family.fixed_support)
            start, stop = self.family.forward(steps)[:: self.sign]
            unseen = np.isin(start, [gap[0] for gap in self.gaps])
            event = event & ~unseen
            near = np.where(event | unseen, start, near)
            far = np.where(event, stop, near)
        return np.stack([near, far, event], 1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        x = self.family.backward(self.draw_values(rng, size))
        chosen = np.searchsorted(self.reached, rng.random(x.shape))
        limit = np.append(self.limits, self.sign * np.inf)[chosen]
        event = self.sign * x <= self.sign * limit
        return self.encode(np.where(event, x, limit), event)

    def estimate(self, data: Array) -> Array:
        start = np.tile(self.theta, (len(data), 1))
        return fit_flagged(self.hazard, data, self.grid is None, start)

    def information(self, theta: Array, data: Array | None) -> Array:
        return np.reshape(self.held, (len(self.family.free),) * 2)


@dataclass(frozen=True)
class FlaggedNull(Null[Cells]):
    sample: Flagged

    @property
    def sizes(self) -> tuple[float, None]:
        return self.sample.n, None

    @property
    def cost(self) -> int:
        return self.sample.cost

    @property
    def effort(self) -> int:
        return ColumnNull(self.sample).effort

    def barrier(self, statistic: str) -> str | None:
        return self.sample.barrier(statistic)

    @property
    def flaw(self) -> str | None:
        return self.sample.flaw

    def simulate(self, rng: np.random.Generator, size: int) -> FlaggedBatch:
        data = self.sample.draw(rng, size)
        theta = self.sample.estimate(data)
        valid = self.sample.family.is_estimate(theta)
        return FlaggedBatch(self.sample, data[valid], theta[valid])


class FlaggedBatch(Batch[Cells]):
    """The `cuts` of the cells are shares of the exposure or, if fixed, points of the mesh."""

    def __init__(
        self, recording: Flagged, data: Array, theta: Array, curve: Array | None = None
    ) -> None:
        self.size, self.recording, self.curve = len(data), recording, curve
        self.exposure = Exposure(recording.hazard, data, theta)
        self._tables: dict[Cells, HazardTable] = {}

    def table(self, cells: Cells) -> HazardTable:
        if cells not in self._tables:
            with np.errstate(all="ignore"):
                self._tables[cells] = self._tabulate(cells)
        return self._tables[cells]

    def _tabulate(self, cells: Cells) -> HazardTable:
        exposure, hazard, theta = self.exposure, self.recording.hazard, self.exposure.theta
        if cells.fixed:
            mesh = np.array(self.recording.mesh)
            y = np.tile(mesh, (self.size, 1))
            cumulative = hazard.cumulative(y, theta)
        else:
            mesh = np.union1d(MESH[np.abs(MESH[:, None] - cells.cuts).min(1) > 1e-6], cells.cuts)
            cumulative = exposure.at_shares(mesh)
            y = hazard.inverse(cumulative, theta)
        return exposure.table(cumulative, y, np.flatnonzero(np.isin(mesh, cells.cuts)))

    def decompose(self, cells: Cells) -> Decomposition:
        least = 0 if self.recording.grid is None else _COARSE_WEIGHT
        return self.table(cells).decompose(self.recording.regular, least)

    def doubt(self, cells: Cells, conditions: Conditions) -> str | None:
        return self.recording.doubt(conditions)

    def cell_counts(self, cells: Cells) -> CellCounts:
        assert self.curve is not None
        table, family, order = self.table(cells), self.recording.family, self.recording.sign
        inner, (low, high) = (
            family.backward(table.edges[0, ::order]),
            family.support(self.exposure.theta[0]),
        )
        edges = np.concatenate([[min(low, inner[0])], inner, [max(high, inner[-1])]])
        layout = Hazards(edges=edges, family=family, right=self.recording.right, curve=self.curve)
        counts = table.counts[:, ::order], table.expected[:, ::order]
        return CellCounts(*counts, [edges], [layout], len(cells))

    def remembering(self, cells: Cells) -> Flagged:
        """The recording, with the information that later tests of new data need."""
        held = self.table(cells).information[0] / self.recording.n
        return replace(self.recording, held=tuple(held.ravel().tolist()))
