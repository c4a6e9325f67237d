"""Grouped samples: only the counts between fixed edges are known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import Array, directed, statistics
from .._core.cells import Cells
from .._core.components import moment_inefficiency
from .._core.counting import count
from .._core.geometry import Partition, Table
from .._core.likelihood import fit_grouped, grouped_information, has_grouped_estimate, midpoints
from .scheme import ColumnBatch, Scheme, check_estimate

# Its limiting law needs the eigenvalues of a matrix of this size.
_MOST_ANDERSON_DARLING_CELLS = 2000


class GroupedBatch(ColumnBatch):
    """Counts on the scheme's mesh. A test's cells are unions of mesh cells."""

    @property
    def _mesh(self) -> Cells:
        assert isinstance(self.experiment.sample, Grouped)
        return self.experiment.sample.mesh

    def tabulate(self, cells: Cells) -> Table:
        partition, edges = cells.locate(self.family, self.theta)
        starts = np.searchsorted(self._mesh.cuts, edges) + 1
        return Table(np.add.reduceat(self.data, np.append(0, starts), -1), partition, edges)

    def anderson_darling(self) -> Array:
        return statistics.grouped_anderson_darling(self.table(self._mesh))

    def anderson_darling_terms(self) -> statistics.Terms:
        table = self.table(self._mesh)
        p = table.partition.probabilities[0]
        if len(p) > _MOST_ANDERSON_DARLING_CELLS:
            raise ValueError(
                f"The grouped Anderson-Darling statistic is limited to "
                f"{_MOST_ANDERSON_DARLING_CELLS:,} cells. Merge cells, or use statistic='omnibus'."
            )
        return statistics.anderson_darling_terms(p, self.geometry(table), self.experiment.shift)

    def dahiya_gurland(self) -> Array:
        z = self.family.standardise(midpoints(np.array(self._mesh.cuts)), self.theta)
        return statistics.dahiya_gurland(z, self.data, self.inflation)

    def directed(self) -> directed.Directed:
        return directed.grouped(self.table(self._mesh), self.unfitted)


@dataclass(frozen=True, kw_only=True)
class Grouped(Scheme):
    mesh: Cells
    estimation: str = "ml"

    kind = "grouped"
    batch = GroupedBatch

    @property
    def cost(self) -> int:
        return 8 * len(self.mesh) + (0 if self.process is None else round(self.n))

    @property
    def scale_free(self) -> bool:
        return False

    @cached_property
    def flaw(self) -> str | None:
        if self.estimation == "midpoint":
            return "midpoint estimates are biased, so X2 is not chi-square"
        if self.estimation == "moments" and moment_inefficiency(self._partition) > 0.2:
            return "moment estimates are inefficient with these cells, so X2 is not chi-square"
        return None

    @cached_property
    def _partition(self) -> Partition:
        return self.mesh.locate(self.family, np.array(self.theta))[0]

    def record(self, values: Array, weights: Array | None = None) -> Array:
        return count(values, np.array(self.mesh.cuts), weights)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.process is not None:
            return self.record(self.draw_values(rng, size))
        p = self._partition.probabilities
        # numpy gives the last cell whatever rounding leaves over, so that is to be a large one.
        order = np.argsort(p)
        return rng.multinomial(max(round(self.n), 1), p[order] / p.sum(), size)[
            :, np.argsort(order)
        ]

    def thinned(self) -> Scheme:
        return self if self.process is None else super().thinned()

    def estimate(self, data: Array) -> Array:
        edges = np.array(self.mesh.cuts)
        return fit_grouped(self.family, data, edges, self.estimation, np.array(self.theta))

    def information(self, theta: Array, data: Array | None) -> Array:
        z = self.family.standardise(np.array(self.mesh.cuts), theta)
        return grouped_information(self.family, z, self.family.shapes(theta))

    def fitted(self, counts: Array, what: str) -> tuple[Grouped, Array]:
        """The scheme that resamples these counts, and the estimate to test them against."""
        family, edges = self.family, np.array(self.mesh.cuts)
        if family.free and not has_grouped_estimate(counts, len(family.free)).all():
            raise ValueError(
                f"No estimate exists for {what}: the counts all lie in {len(family.free)} or fewer "
                "adjacent cells, or in the two open end cells, so the likelihood keeps growing as "
                "the scale goes to zero or to infinity. Use finer cells, or fix a parameter."
            )
        # Resamples come from the consistent estimate, whichever one is tested.
        best = check_estimate(fit_grouped(family, counts, edges)[0], what)
        scheme = replace(self, theta=tuple(best.tolist()), regular=not family.moves_support(best))
        return scheme, best if self.estimation == "ml" else check_estimate(
            scheme.estimate(counts)[0], what
        )
