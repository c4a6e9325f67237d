"""Test grouped samples, of which only the counts between fixed edges are known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import Array, omnibus, statistics
from .._core.cells import Cells, count
from .._core.components import moment_inefficiency
from .._core.estimation.likelihood import (
    fit_grouped,
    grouped_information,
    has_grouped_estimate,
    midpoints,
)
from .._core.geometry import Partition, Table
from .._inference import sketching
from .._inference.asymptotic_conditions import Conditions
from .._inference.testing import run_test
from .._input.frequency_tables import Histogram
from .._input.summary import NotTestableError
from .._results.result import with_details
from .._results.sketch import Sketch
from .._results.storage import stored
from .columns import describe, explicit_cells
from .recording import ColumnBatch, ColumnNull, FittedColumn, Recording, check_estimate, marginal
from .settings import ColumnSettings

# The statistic's asymptotic distribution needs the eigenvalues of a matrix of this size.
_MOST_ANDERSON_DARLING_CELLS = 2000
# Moment estimates are inefficient if they raise the mean of X2 by this much.
_INEFFICIENT = 0.2


class GroupedBatch(ColumnBatch):
    """Samples as counts on the recording's mesh. A test's cells are unions of mesh cells."""

    @property
    def _mesh(self) -> Cells:
        """The finest cells, in which the counts are recorded."""
        assert isinstance(self.null.sample, Grouped)
        return self.null.sample.mesh

    def tabulate(self, cells: Cells) -> Table:
        partition, edges = cells.locate(self.family, self.theta)
        starts = np.searchsorted(self._mesh.cuts, edges) + 1
        return Table(np.add.reduceat(self.data, np.append(0, starts), -1), partition, edges)

    def log_likelihood(self) -> float:
        """Return the log-likelihood of the first sample's counts in the cells of the mesh."""
        partition = self.table(self._mesh).partition
        counts = self.data[0]
        logp = self.family.cell_logprob(partition.z, partition.shapes)[0]
        return float(logp[counts > 0] @ counts[counts > 0])

    def sketch(self) -> Sketch:
        """Build the sketch of the first sample's counts, which a result keeps."""
        edges = self.family.backward(np.array(self._mesh.cuts))
        null = marginal(self.null.sample, self.theta[0], None)
        return sketching.of_counts(null, edges, self.data[0])

    def anderson_darling(self) -> Array:
        """Compute each sample's Anderson-Darling statistic for grouped data, on the mesh."""
        return statistics.grouped_anderson_darling(self.table(self._mesh))

    def anderson_darling_terms(self) -> statistics.Terms:
        """Return the weighted chi-square terms of the grouped statistic's limit."""
        table = self.table(self._mesh)
        p = table.partition.probabilities[0]
        if len(p) > _MOST_ANDERSON_DARLING_CELLS:
            raise ValueError(
                f"The grouped Anderson-Darling statistic is limited to "
                f"{_MOST_ANDERSON_DARLING_CELLS:,} cells. Merge cells, or use statistic='omnibus'."
            )
        return statistics.anderson_darling_terms(p, self.geometry(table), self.null.shift)

    def dahiya_gurland(self) -> Array:
        """Compute Dahiya and Gurland's moment statistic, with each count at its cell's midpoint."""
        z = self.family.standardise(midpoints(np.array(self._mesh.cuts)), self.theta)
        return statistics.dahiya_gurland(z, self.data, self.inflation)

    def directional_statistics(self) -> omnibus.Directed:
        return omnibus.grouped(self.table(self._mesh), self.unfitted)


@stored("grouped")
@dataclass(frozen=True, kw_only=True)
class Grouped(Recording):
    """The recording of a sample as counts in the fixed cells of `mesh`."""

    mesh: Cells
    estimation: str = "ml"

    batch = GroupedBatch

    @property
    def cost(self) -> int:
        return 8 * len(self.mesh) + (0 if self.process is None else round(self.n))

    @property
    def scale_free(self) -> bool:
        return False

    def why_no_asymptotics(self, statistic: str) -> str | None:
        if statistic == "dahiya_gurland":
            return "grouping biases the skewness and the kurtosis"
        return super().why_no_asymptotics(statistic)

    def doubt(self, conditions: Conditions) -> str | None:
        return (
            conditions.few_rows(0)
            or conditions.small_training()
            or conditions.rare_cell(0.5, damped=conditions.n_train is None)
        )

    @cached_property
    def why_asymptotics_fail(self) -> str | None:
        if self.estimation == "midpoint":
            return "midpoint estimates are biased, so X2 is not chi-square"
        if self.estimation == "moments" and moment_inefficiency(self._partition) > _INEFFICIENT:
            return "moment estimates are inefficient with these cells, so X2 is not chi-square"
        return self.irregularity

    @cached_property
    def _partition(self) -> Partition:
        """The partition of the fitted distribution by the mesh, with each cell's probability."""
        return self.mesh.locate(self.family, np.array(self.theta))[0]

    def held_out(self, n: float) -> Grouped:
        return replace(self, n=n)

    def needed(self, options: tuple[Cells, ...]) -> tuple[Cells, ...]:
        return (self.mesh,)

    def record(self, values: Array, weights: Array | None = None) -> tuple[Array, None]:
        return count(values, np.array(self.mesh.cuts), weights), None

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self.process is not None:
            return self.record(self.draw_values(rng, size))[0]
        p = self._partition.probabilities
        # numpy gives the last cell whatever rounding leaves over, so that is to be a large one.
        order = np.argsort(p)
        counts = rng.multinomial(max(round(self.n), 1), p[order] / p.sum(), size)
        return counts[:, np.argsort(order)]

    def thinned(self) -> Recording:
        return self if self.process is None else super().thinned()

    def estimate(self, data: Array) -> Array:
        edges = np.array(self.mesh.cuts)
        return fit_grouped(self.family, data, edges, self.estimation, np.array(self.theta))

    def information(self, theta: Array, data: Array | None) -> Array:
        z = self.family.standardise(np.array(self.mesh.cuts), theta)
        return grouped_information(self.family, z, self.family.shapes(theta))

    def fitted(self, data: Array, what: str) -> tuple[Grouped, Array]:
        """Estimate the parameters from one sample's counts; raise if no estimate exists.

        Return the recording at the maximum likelihood estimate, and the estimate that is to be
        tested.
        """
        family = self.family
        edges = np.array(self.mesh.cuts)
        if family.free and not has_grouped_estimate(data, len(family.free)).all():
            raise NotTestableError(
                f"No estimate exists for {what}: the counts all lie in {len(family.free)} or fewer "
                "adjacent cells, or in the two open end cells, so the likelihood keeps growing as "
                "the scale goes to zero or to infinity. Use finer cells, or fix a parameter.",
                "it has too few distinct values for an estimate",
            )
        # Resamples come from the consistent estimate, whichever one is tested.
        best = check_estimate(family, fit_grouped(family, data, edges)[0], what)
        recording = replace(
            self, theta=tuple(best.tolist()), regular=not family.moves_support(best)
        )
        if self.estimation == "ml":
            return recording, best
        return recording, check_estimate(family, recording.estimate(data)[0], what)


def fit_counts(table: Histogram, settings: ColumnSettings) -> FittedColumn:
    """Fit a continuous family to a frequency table, and test the table against that fit."""
    settings.refuse_dependence("counts")
    if settings.statistic == "kempthorne":
        raise ValueError("Kempthorne's statistic needs raw values. Use statistic='pearson'.")
    family = settings.family
    counts = table.counts
    edges = table.edges
    low, high = family.fixed_support
    description = replace(describe(family, None), notes=table.notes, cautions=table.cautions)
    if len(edges) > len(counts):
        if edges[0] > low or edges[-1] < high:
            description = description.noting(
                f"The outer edges {edges[0]:g} and {edges[-1]:g} were opened to the support of the "
                "family, so that the expected counts add up to n."
            )
        edges = edges[1:-1]

    possible = (np.append(edges, np.inf) > low) & (np.append(-np.inf, edges) < high)
    refused = ~possible & (counts > 0)
    if refused.any():
        i = refused.argmax()
        raise ValueError(
            f"Cell {i} holds {counts[i]:g} values but lies outside the support of the "
            f"{family.name} distribution, from {low:g} to {high:g}. Choose another family, or set "
            "its 'loc'."
        )
    cells = explicit_cells(edges, family)
    data = counts[None, possible]
    unfitted = Grouped(
        family=family, theta=(), n=float(counts.sum()), mesh=cells, estimation=settings.estimation
    )
    recording, theta = unfitted.fitted(data, "these counts")
    null = ColumnNull(recording)
    observed = GroupedBatch(null, data, theta[None])
    description = replace(
        description, params=family.to_params(theta), log_likelihood=observed.log_likelihood()
    )
    ((result, _),) = run_test(null, observed, (cells,), settings, [description])
    result = with_details(result, sketch=observed.sketch())
    # For left-closed cells, a tiny shift moves a value that lies on an edge into the cell above.
    nudge = 1e-9 * np.diff(edges, append=np.inf).min() if len(edges) > 1 else 1e-300
    nudge = max(nudge, 8 * np.spacing(np.abs(edges).max()))
    shift = float(nudge) if table.left_closed else 0.0
    return FittedColumn.of(result, recording, theta, cells, shift=shift)
