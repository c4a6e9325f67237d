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
    """The recording of a randomly censored sample, with its estimated censoring distribution."""

    #: Whether the censoring is on the right, and not on the left.
    right: bool
    #: The censoring distribution: its values in the data's units, rising for right censoring and
    #: falling for left censoring, and the cumulative probability at each.
    limits: tuple[float, ...] = ()
    reached: tuple[float, ...] = ()
    #: Where rounding matters: the grid, the mesh of its half-way points, and `Hazard.gaps`.
    grid: AnyGrid | None = None
    mesh: tuple[float, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()
    #: The sample's information matrix per value, flattened.
    held: tuple[float, ...] = ()

    fixes_counts = True

    @property
    def hazard(self) -> Hazard:
        """The family's hazard function or, for left censoring, its reversed hazard."""
        return Hazard(self.family, self.right, self.gaps)

    @property
    def sign(self) -> int:
        """1 for right censoring and -1 for left censoring."""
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
        """Encode values and flags (n_batch, n) as the array (n_batch, 3, n) of `_core.hazards`.

        `x` is in the data's units. The result holds, on the working scale, the near and the far end
        of each value's interval, and whether it failed there.
        """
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
        """Draw samples, censor them at limits from the censoring distribution, and encode them."""
        x = self.family.backward(self.draw_values(rng, size))
        chosen = np.searchsorted(self.reached, rng.random(x.shape))
        limit = np.append(self.limits, self.sign * np.inf)[chosen]
        event = self.sign * x <= self.sign * limit
        return self.encode(np.where(event, x, limit), event)

    def estimate(self, data: Array) -> Array:
        start = np.tile(self.theta, (len(data), 1))
        return fit_flagged(self.hazard, data, self.grid is None, start)

    def information(self, theta: Array, data: Array | None) -> Array:
        n_free = len(self.family.free)
        return np.reshape(self.held, (n_free, n_free))


@dataclass(frozen=True)
class FlaggedNull(Null[Cells]):
    """The null hypothesis of a randomly censored sample, tested against its own estimate."""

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

    def why_no_asymptotics(self, statistic: str) -> str | None:
        return self.sample.why_no_asymptotics(statistic)

    @property
    def why_asymptotics_fail(self) -> str | None:
        return self.sample.why_asymptotics_fail

    def simulate(self, rng: np.random.Generator, size: int) -> FlaggedBatch:
        data = self.sample.draw(rng, size)
        theta = self.sample.estimate(data)
        valid = self.sample.family.is_estimate(theta)
        return FlaggedBatch(self.sample, data[valid], theta[valid])


class FlaggedBatch(Batch[Cells]):
    """Randomly censored samples with their estimates, to compare failures with exposure.

    The `cuts` of the cells are shares of the exposure or, if the cells are fixed, points of the
    mesh.
    """

    def __init__(
        self, recording: Flagged, data: Array, theta: Array, curve: Array | None = None
    ) -> None:
        self.size = len(data)
        self.recording = recording
        self.curve = curve
        self.exposure = Exposure(recording.hazard, data, theta)
        self._tables: dict[Cells, HazardTable] = {}

    def table(self, cells: Cells) -> HazardTable:
        """Return the observed and expected failures in each cell, computed once per binning."""
        if cells not in self._tables:
            with np.errstate(all="ignore"):
                self._tables[cells] = self._tabulate(cells)
        return self._tables[cells]

    def _tabulate(self, cells: Cells) -> HazardTable:
        """Count the failures in each cell, and sum the exposure and the information over a mesh."""
        exposure = self.exposure
        hazard = self.recording.hazard
        theta = self.exposure.theta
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
        table = self.table(cells)
        family = self.recording.family
        order = self.recording.sign
        inner = family.backward(table.edges[0, ::order])
        low, high = family.support(self.exposure.theta[0])
        edges = np.concatenate([[min(low, inner[0])], inner, [max(high, inner[-1])]])
        layout = Hazards(edges=edges, family=family, right=self.recording.right, curve=self.curve)
        counts = table.counts[:, ::order], table.expected[:, ::order]
        return CellCounts(*counts, [edges], [layout], len(cells))

    def remembering(self, cells: Cells) -> Flagged:
        """Return the recording with the sample's information matrix, for tests of new data."""
        held = self.table(cells).information[0] / self.recording.n
        return replace(self.recording, held=tuple(held.ravel().tolist()))
