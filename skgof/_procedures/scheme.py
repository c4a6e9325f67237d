"""How one column is observed: the base of the raw, grouped and censored procedures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._core import Array
from .._core.cells import Cells
from .._core.families import Family
from .._core.geometry import Decomposition, Geometry, Table
from .._core.serial import Autoregression
from .experiment import Batch, Design, Listing

# A larger training sample is simulated at this size, and its estimate's error scaled down.
_LARGEST_TRAINING = 5000


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    """`n` values from the member `theta` of a family, and what is recorded of them."""

    family: Family
    theta: tuple[float, ...]
    n: float
    #: False if an estimate moves the support.
    regular: bool = True
    process: Autoregression | None = None

    kind: ClassVar[str]
    #: The class that computes statistics from this scheme's data.
    batch: ClassVar[type[ColumnBatch]]

    @property
    def cost(self) -> int:
        return round(self.n)

    @property
    def scale_free(self) -> bool:
        """Whether the record of ``a + b * x`` is ``a + b`` times the record of ``x``."""
        return True

    @property
    def barrier(self) -> str | None:
        if self.process is not None:
            return "the limiting laws assume independent rows"
        if not self.regular:
            return "an estimated parameter moves the support, so no limiting law holds"
        return None

    @property
    def flaw(self) -> str | None:
        return None

    def draw_values(self, rng: np.random.Generator, size: int) -> Array:
        shape = (size, max(round(self.n), 1))
        if self.process is None:
            z = self.family.draw(rng, shape, self.theta[:-2])
        else:
            z = self.process.draw(rng, shape)
        return z if self.theta[-2:] == (0, 1) else self.family.rescale(z, np.array(self.theta))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.draw_values(rng, size)

    @abstractmethod
    def estimate(self, data: Array) -> Array:
        """The estimates from resampled data; NaN where there is none."""

    def draw_estimates(self, rng: np.random.Generator, size: int) -> Array:
        """Estimates from resamples, at a cost that does not grow with a regular sample."""
        theta = np.array(self.theta)
        if not self.family.free:
            return np.tile(theta, (size, 1))
        small = self.thinned()
        drawn = small.estimate(small.draw(rng, size))
        return theta + np.sqrt(small.n / self.n) * (drawn - theta)

    def thinned(self) -> Scheme:
        return (
            replace(self, n=_LARGEST_TRAINING)
            if self.cost > _LARGEST_TRAINING and self.regular
            else self
        )

    @abstractmethod
    def information(self, theta: Array, data: Array | None) -> Array:
        """J: the information per observation in what is recorded."""

    def geometry(self, table: Table, theta: Array, data: Array | None) -> Geometry:
        usable = self.regular and self.family.free
        return Geometry.of(
            table.partition.slopes, self.information(theta, data) if usable else None
        )


@dataclass(frozen=True)
class ColumnExperiment:
    """A sample tested against its own estimate or, given `training`, against another's."""

    sample: Scheme
    training: Scheme | None = None

    @property
    def source(self) -> Scheme:
        return self.training or self.sample

    @property
    def shift(self) -> float:
        return -1.0 if self.training is None else self.sample.n / self.training.n

    @property
    def design(self) -> Design:
        n_train = None if self.training is None else self.training.n
        barrier = self.source.barrier or self.sample.barrier
        return Design(self.sample.kind, self.sample.n, n_train, 1, barrier, self.source.flaw)

    @property
    def cost(self) -> int:
        training = self.training.thinned().cost if self.training and self.source.family.free else 0
        # Free shapes bring a numerical information matrix for every resample.
        return self.sample.cost + training + 200 * len(self.sample.family.free_shapes)

    def is_free_of_units(self, options: tuple[Cells, ...]) -> bool:
        """Whether the null law is the same at any location and scale."""
        fixed = any(cells.fixed for cells in options)
        return self.sample.scale_free and self.source.scale_free and not fixed

    def pivot(self, options: tuple[Cells, ...]) -> ColumnExperiment:
        """The standard experiment with the same null law, so that resamples can be shared."""
        family = self.sample.family
        if not self.is_free_of_units(options):
            return self
        theta = (*self.sample.theta[:-2], 0.0, 1.0)
        training = self.training and replace(self.training, family=family.standard, theta=theta)
        return ColumnExperiment(replace(self.sample, family=family.standard, theta=theta), training)

    def simulate(self, rng: np.random.Generator, size: int) -> ColumnBatch:
        data = self.sample.draw(rng, size)
        if self.training is None:
            theta = self.sample.estimate(data)
        else:
            theta = self.training.draw_estimates(rng, size)
        valid = np.isfinite(theta).all(-1) & (theta[:, -1] > 0)
        if not valid.all():
            data, theta = data[valid], theta[valid]
        return self.sample.batch(self, data, theta)


class ColumnBatch(Batch):
    """Recorded samples on the working scale, each with the estimate it is tested against."""

    def __init__(
        self, experiment: ColumnExperiment, data: Array, theta: Array, weights: Array | None = None
    ) -> None:
        super().__init__(len(data))
        self.experiment, self.family = experiment, experiment.sample.family
        self.data, self.theta, self.weights = data, theta, weights
        self._geometries: dict[int, tuple[Table, Geometry]] = {}

    @property
    def unfitted(self) -> bool:
        """Whether the samples' location or spread is free to disagree with the null's."""
        return self.experiment.training is not None or len(self.family.free) < 2

    @property
    def inflation(self) -> Array | None:
        """The variances of a held-out mean and spread, relative to those under a known null."""
        if self.experiment.training is None:
            return None
        return 1 + self.experiment.shift * np.array([v is None for v in self.family.known[-2:]])

    def geometry(self, table: Table) -> Geometry:
        if id(table) not in self._geometries:
            own = self.data if self.experiment.training is None else None
            self._geometries[id(table)] = (
                table,
                self.experiment.source.geometry(table, self.theta, own),
            )
        return self._geometries[id(table)][1]

    def decompose(self, cells: Cells) -> Decomposition:
        table = self.table(cells)
        return table.decompose(self.geometry(table), self.experiment.shift)

    def listing(self, cells: Cells) -> Listing:
        table, family = self.table(cells), self.family
        inner = np.broadcast_to(family.backward(table.edges), (self.size, len(cells) - 1))
        ends = family.support(self.theta)
        edges = np.hstack(
            [np.minimum(ends[:, :1], inner[:, :1]), inner, np.maximum(ends[:, 1:], inner[:, -1:])]
        )
        spectrum = self.geometry(table), self.experiment.shift
        return Listing(table.counts, table.expected, edges, len(cells), spectrum=spectrum)


def check_estimate(theta: Array, what: str) -> Array:
    if not (np.isfinite(theta).all() and theta[-1] > 0):
        raise ValueError(
            f"No maximum likelihood estimate was found for {what}. Check that the data can come "
            "from this family with its known parameters, or fix more of them with known_params."
        )
    return theta
