"""Test raw samples, in which every value is known exactly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from .._core import Array, omnibus, statistics
from .._core.cells import Cells, count
from .._core.estimation.likelihood import fit_raw
from .._core.estimation.optimize import CLOSE, FULL, ROUGH
from .._core.families.named import Normal
from .._core.geometry import Geometry, Partition, Table
from .._core.grid import AnyGrid
from .._core.omnibus_table import OmnibusDistribution
from .._inference.asymptotic_conditions import SETTLED_CELL, SETTLED_ROWS, Conditions
from .._results.storage import stored
from .recording import ColumnBatch, Recording

# Cells so fine that their grouped Anderson-Darling statistic has the raw one's asymptotic
# distribution.
_FINE = Cells(tuple((np.sin(np.linspace(0, np.pi / 2, 201)[1:-1]) ** 2).tolist()))
# From this size on, a resample's neighbouring values are pooled before their tails are computed.
_FEWEST_POOLED = 3000
# A pool holds at most `_OF_TAIL` times the values beyond it, and `_OF_ROOT` times the root of n.
# That moves Zhang's and the Anderson-Darling statistic by under a tenth of a standard deviation.
_OF_TAIL = 0.02
_OF_ROOT = 0.07


@lru_cache(maxsize=8)
def _pooled_ranks(n: int) -> Array:
    """Split n ranks into runs, and return their sizes: 1 at both ends, and longer in between."""
    sizes = []
    done = 0
    while True:
        size = max(int(min(_OF_TAIL * done, _OF_ROOT * n**0.5)), 1)
        if 2 * (done + size) >= n:
            break
        sizes.append(size)
        done += size
    return np.array([*sizes, n - 2 * done, *sizes[::-1]])


class RawBatch(ColumnBatch):
    """Samples of exact values, of shape (n_batch, n)."""

    def tabulate(self, cells: Cells) -> Table:
        partition, edges = cells.locate(self.family, self.theta)
        return Table(count(self.data, edges, self.weights), partition, edges)

    @cached_property
    def _sorted(self) -> tuple[Array, Array | None]:
        """The standardised samples in rising order, and their frequencies, if any.

        In large rough resamples, neighbouring values are pooled into their mean.
        """
        z = self.family.standardise(self.data, self.theta)
        if self.weights is None:
            z.sort()
            if not self.null.rough or z.shape[-1] < _FEWEST_POOLED:
                return z, None
            sizes = _pooled_ranks(z.shape[-1])
            return np.add.reduceat(z, np.cumsum(sizes) - sizes, -1) / sizes, 1.0 * sizes
        order = np.argsort(z[0])
        return z[:, order], self.weights[order]

    @cached_property
    def _log_tails(self) -> tuple[Array, Array]:
        """The log probabilities below and above each sorted value, kept finite."""
        with np.errstate(all="ignore"):
            below, above = self.family.log_tails(self._sorted[0], self.family.shapes(self.theta))
        floor = -np.log(2 * self.null.sample.n)
        # An estimated end of the support sits on a value, whose tail probability is then zero.
        if not self.null.source.regular:
            return np.fmax(below, floor), np.fmax(above, floor)
        if np.isinf(below).any() or np.isinf(above).any():
            # A value on a known end was rounded to it, and is no more than the outermost one.
            low, high = self.family.standard_support(self.family.shapes(self.theta))
            below = np.where(self._sorted[0] == low, floor, below)
            above = np.where(self._sorted[0] == high, floor, above)
        return np.nan_to_num(below, False, neginf=-745), np.nan_to_num(above, False, neginf=-745)

    def anderson_darling(self) -> Array:
        """Compute each sample's Anderson-Darling statistic."""
        return statistics.anderson_darling(*self._log_tails, self._sorted[1])

    def anderson_darling_terms(self) -> statistics.Terms:
        """Return the weighted chi-square terms of the Anderson-Darling statistic's limit."""
        partition, edges = _FINE.locate(self.family, self.theta[:1])
        table = Table(np.zeros((1, len(_FINE))), partition, edges)
        geometry = self.null.source.geometry(table, self.theta[:1], None)
        return _anderson_darling_limit(partition, geometry, self.null.shift)

    def dahiya_gurland(self) -> Array:
        """Compute Dahiya and Gurland's moment statistic of each standardised sample."""
        z = self.family.standardise(self.data, self.theta)
        return statistics.dahiya_gurland(z, self.weights, self.inflation)

    def directional_statistics(self) -> omnibus.Directed:
        scores, weights = self._sorted
        below, above = self._log_tails
        if not isinstance(self.family, Normal):
            scores = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
        return omnibus.shape(scores, weights, self.unfitted) | {
            "Anderson-Darling": self.anderson_darling(),
            omnibus.Direction.ZHANG: omnibus.zhang(below, above, weights),
        }


@lru_cache(maxsize=16)
def _anderson_darling_limit(
    partition: Partition, geometry: Geometry, shift: float
) -> statistics.Terms:
    """Return the weighted chi-square terms of the asymptotic Anderson-Darling distribution."""
    return statistics.anderson_darling_terms(partition.probabilities.ravel(), geometry, shift)


@stored("raw")
@dataclass(frozen=True, kw_only=True)
class Raw(Recording):
    """The recording of a sample in which every value is known exactly."""

    batch = RawBatch

    def doubt(self, conditions: Conditions) -> str | None:
        reason = conditions.few_rows() or conditions.small_training()
        if reason or conditions.ignores_cells:
            return reason
        if conditions.statistic == "kempthorne":
            return None if conditions.many_pairs else "too few pairs of rows share a cell"
        return conditions.rare_cell()

    def held_out(self, n: float) -> Raw:
        return Raw(family=self.family, theta=self.theta, n=n, process=self.process)

    def grid_of_values(self, found: AnyGrid | None) -> None:
        return None

    def estimate(self, data: Array) -> Array:
        return fit_raw(self.family, data, near=np.array(self.theta))

    def rough_estimate(self, data: Array) -> Array:
        if not self.is_searched:
            precision = FULL
        elif self.regular:
            precision = CLOSE
        else:
            precision = ROUGH
        return fit_raw(self.family, data, None, np.array(self.theta), precision)

    @property
    def is_searched(self) -> bool:
        return super().is_searched and not self.family.is_understood

    def settled_size(self, options: tuple[Cells, ...]) -> float:
        # The estimate of a moving end may take very long to reach its limit.
        if self.process or (self.is_searched and (self.irregularity or not self.regular)):
            return np.inf
        partitions = (cells.locate(self.family, np.array(self.theta))[0] for cells in options)
        rarest = min(partition.probabilities.min() for partition in partitions)
        return max(SETTLED_ROWS, SETTLED_CELL / rarest)

    @property
    def omnibus_distribution(self) -> OmnibusDistribution | None:
        fitted = isinstance(self.family, Normal) and len(self.family.free) == 2
        return OmnibusDistribution.at(self.n) if fitted and self.process is None else None

    def information(self, theta: Array, data: Array | None) -> Array:
        return self.family.information(self.family.shapes(theta))

    def geometry(self, table: Table, theta: Array, data: Array | None) -> Geometry:
        # Location-scale families share one partition, which remembers its geometry.
        if self.regular:
            return table.partition.raw_geometry
        return super().geometry(table, theta, data)
