"""The base classes of every way of recording a column: raw, rounded, grouped or censored.

A `Recording` says how a sample is drawn, recorded and fitted. `ColumnNull` resamples it,
`ColumnBatch` computes statistics from the samples, and `FittedColumn` is what a fit keeps.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._core import Array
from .._core.cells import Cells
from .._core.families import Family
from .._core.geometry import Decomposition, Geometry, Table
from .._core.grid import AnyGrid
from .._core.marginals import ValueMarginal
from .._core.omnibus_table import OmnibusDistribution
from .._core.serial import Autoregression
from .._core.statistics import Terms
from .._inference.asymptotic_conditions import Conditions
from .._inference.named_statistics import QUADRATIC
from .._inference.null import Batch, CellCounts, Null, StandIn
from .._input.summary import Fingerprint, NotTestableError
from .._results.layout import Intervals
from .._results.result import GofResult, details_of
from .._results.storage import stored

# A larger training sample is simulated at this size, and its estimate's error scaled down.
_LARGEST_TRAINING = 5000
# A search for an estimate costs about as much as this many passes over a sample.
_SEARCH = 20
# A free shape costs a resample about as much as this many values.
_COST_OF_SHAPE = 200


@dataclass(frozen=True, kw_only=True)
class Recording(ABC):
    """A model of one sample: `n` values from `family` at `theta`, and what is recorded of them."""

    family: Family
    theta: tuple[float, ...]
    n: float
    #: False if an estimate moves the support.
    regular: bool = True
    process: Autoregression | None = None
    #: What else makes the estimate irregular.
    irregularity: str | None = None

    #: The class that computes statistics from this recording's data.
    batch: ClassVar[type[ColumnBatch]]
    #: Whether the cells are made to hold certain counts, whatever the sample.
    fixes_counts: ClassVar[bool] = False

    @property
    def cost(self) -> int:
        """About how many numbers one resample holds."""
        return round(self.n)

    @property
    def scale_free(self) -> bool:
        """Whether the record of ``a + b * x`` is ``a + b`` times the record of ``x``."""
        return True

    def why_no_asymptotics(self, statistic: str) -> str | None:
        """Return a reason why the statistic has no asymptotic distribution; None if it has one."""
        if self.process is not None:
            return "the asymptotic distributions assume independent rows"
        if not self.regular:
            return "an estimated parameter moves the support, so no asymptotic distribution holds"
        return None

    @property
    def why_asymptotics_fail(self) -> str | None:
        """The reason why the asymptotic distribution is wrong at any sample size, or None."""
        return self.irregularity

    @property
    def omnibus_distribution(self) -> OmnibusDistribution | None:
        """The tabulated distribution of the omnibus test against the sample's own estimate."""
        return None

    @abstractmethod
    def doubt(self, conditions: Conditions) -> str | None:
        """Return a reason not to trust the asymptotic distribution at this sample size, or None."""

    @abstractmethod
    def held_out(self, n: float) -> Recording:
        """Return the recording of n new values that are tested against a fit to this sample."""

    def grid_of_values(self, found: AnyGrid | None) -> AnyGrid | None:
        """Return the grid that the test takes single values to lie on, given the detected one."""
        return found

    def needed(self, options: tuple[Cells, ...]) -> tuple[Cells, ...]:
        """Return the cells whose counts suffice for a chi-square test in the binnings `options`."""
        return options

    def record(self, values: Array, weights: Array | None = None) -> tuple[Array, Array | None]:
        """Reduce values on the working scale to the recorded data, such as counts.

        Also return the frequencies, or None if the recorded data already include them.
        """
        return values, weights

    def fitted(self, data: Array, what: str) -> tuple[Recording, Array]:
        """Return the recording to resample and the estimate to test, given one sample's data.

        By default both are already known. A grouped recording estimates them from the counts.
        """
        return self, np.array(self.theta)

    def draw_values(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` samples of exact values on the working scale, of shape (size, n)."""
        shape = (size, max(round(self.n), 1))
        if self.process is None:
            z = self.family.draw(rng, shape, self.theta[:-2])
        else:
            z = self.process.draw(rng, shape)
        return z if self.theta[-2:] == (0, 1) else self.family.rescale(z, np.array(self.theta))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Draw `size` samples from the null, in the form in which they are recorded."""
        return self.draw_values(rng, size)

    @abstractmethod
    def estimate(self, data: Array) -> Array:
        """Estimate the parameters from each recorded sample; NaN where there is no estimate."""

    def rough_estimate(self, data: Array) -> Array:
        """Estimate each sample's parameters to a small share of a standard error, to save time."""
        return self.estimate(data)

    @property
    def is_searched(self) -> bool:
        """Whether an estimate takes a long search."""
        return bool(self.family.free)

    def coarsened(self, options: tuple[Cells, ...]) -> Recording:
        """Return a recording with fewer cells that is quicker to fit and almost as informative.

        It keeps the edges of the binnings `options`. By default the recording is unchanged.
        """
        return self

    def stand_in(
        self, null: ColumnNull, statistic: str, options: tuple[Cells, ...]
    ) -> StandIn[Cells] | None:
        """Return a cheaper null to resample in place of `null`; None if there is none.

        `null` is the one that tests this recording.
        """
        return None

    def settled_size(self, options: tuple[Cells, ...]) -> float:
        """Return the sample size beyond which the statistics' null distribution stops changing."""
        return np.inf

    def draw_estimates(self, rng: np.random.Generator, size: int, rough: bool = False) -> Array:
        """Draw `size` parameter estimates from their sampling distribution, by refitting resamples.

        A large regular sample is simulated at a smaller size, and the estimates' errors are scaled
        down.
        """
        theta = np.array(self.theta)
        if not self.family.free:
            return np.tile(theta, (size, 1))
        small = self.thinned()
        drawn = (small.rough_estimate if rough else small.estimate)(small.draw(rng, size))
        free = self.family.free
        drawn[:, free] = theta[free] + np.sqrt(small.n / self.n) * (drawn[:, free] - theta[free])
        return drawn

    def thinned(self) -> Recording:
        """Return the recording with at most `_LARGEST_TRAINING` values, if its fit is regular."""
        if self.cost > _LARGEST_TRAINING and self.regular:
            return replace(self, n=_LARGEST_TRAINING)
        return self

    @abstractmethod
    def information(self, theta: Array, data: Array | None) -> Array:
        """Return J, the Fisher information per observation in the recorded data."""

    def geometry(self, table: Table, theta: Array, data: Array | None) -> Geometry:
        """Return the geometry that says how estimating the parameters affects a table's counts."""
        usable = self.regular and self.family.free
        return Geometry.of(
            table.partition.slopes, self.information(theta, data) if usable else None
        )


@dataclass(frozen=True)
class ColumnNull(Null[Cells]):
    """The null of a sample that is tested against its own estimate, or that from `training`."""

    sample: Recording
    training: Recording | None = None
    #: Whether the resamples get rough estimates.
    rough: bool = False

    @property
    def source(self) -> Recording:
        """The recording that the estimate comes from: the training sample, or else the sample."""
        return self.training or self.sample

    @property
    def shift(self) -> float:
        """The factor of the estimate's term in the covariance of the counts.

        It is -1 for the sample's own estimate, and n / n_train for a held-out sample.
        """
        return -1.0 if self.training is None else self.sample.n / self.training.n

    @property
    def sizes(self) -> tuple[float, float | None]:
        return self.sample.n, None if self.training is None else self.training.n

    def why_no_asymptotics(self, statistic: str) -> str | None:
        return self.sample.why_no_asymptotics(statistic) or self.source.why_no_asymptotics(
            statistic
        )

    @property
    def why_asymptotics_fail(self) -> str | None:
        return self.source.why_asymptotics_fail

    @property
    def cost(self) -> int:
        training = self.training.thinned().cost if self.training and self.source.family.free else 0
        # Free shapes bring a numerical information matrix for every resample.
        return self.sample.cost + training + _COST_OF_SHAPE * len(self.sample.family.free_shapes)

    @property
    def effort(self) -> int:
        return self.cost * (_SEARCH if self.source.is_searched else 1)

    @property
    def omnibus_distribution(self) -> OmnibusDistribution | None:
        return self.sample.omnibus_distribution if self.training is None else None

    def shortcut(self, statistic: str, options: tuple[Cells, ...]) -> ColumnNull:
        sample = self.sample
        training = None if self.training is None else self.training.coarsened(options)
        if statistic in QUADRATIC:
            sample = sample.coarsened(options)
        # Zhang's statistic, in the omnibus test, keeps growing with the log of n.
        if statistic != "omnibus":
            wanted = max(each.settled_size(options) for each in (sample, self.source))
            share = wanted / min(sample.n, self.source.n)
            if share < 1:
                sample = replace(sample, n=round(share * sample.n))
                if training is not None:
                    training = replace(training, n=round(share * training.n))
        return ColumnNull(sample, training, rough=True)

    def stand_in(self, statistic: str, options: tuple[Cells, ...]) -> StandIn[Cells] | None:
        return self.sample.stand_in(self, statistic, options) if statistic in QUADRATIC else None

    def is_free_of_units(self, options: tuple[Cells, ...]) -> bool:
        """Return whether the null distribution is the same at any location and scale."""
        fixed = any(cells.fixed for cells in options)
        return self.sample.scale_free and self.source.scale_free and not fixed

    def pivot(self, options: tuple[Cells, ...]) -> ColumnNull:
        """Return the equivalent null at location 0 and scale 1, so that columns share resamples.

        A null whose distribution depends on the location or the scale is returned as it is.
        """
        family = self.sample.family
        if not self.is_free_of_units(options):
            return self
        theta = (*self.sample.theta[:-2], 0.0, 1.0)
        training = self.training
        if training is not None:
            training = replace(training, family=family.standard, theta=theta)
        return ColumnNull(replace(self.sample, family=family.standard, theta=theta), training)

    def simulate(self, rng: np.random.Generator, size: int) -> ColumnBatch:
        data = self.sample.draw(rng, size)
        if self.training is None:
            theta = (self.sample.rough_estimate if self.rough else self.sample.estimate)(data)
        else:
            theta = self.training.draw_estimates(rng, size, self.rough)
        valid = self.sample.family.is_estimate(theta)
        if not valid.all():
            data = data[valid]
            theta = theta[valid]
        return self.sample.batch(self, data, theta)


class ColumnBatch(Batch[Cells]):
    """Recorded samples on the working scale, each with the estimate it is tested against."""

    def __init__(
        self, null: ColumnNull, data: Array, theta: Array, weights: Array | None = None
    ) -> None:
        self.size = len(data)
        self.null = null
        self.family = null.sample.family
        self.data = data
        self.theta = theta
        self.weights = weights
        # By identity, as hashing a million edges is slow. Each entry keeps its key alive.
        self._tables: dict[int, tuple[Cells, Table]] = {}
        self._geometries: dict[int, tuple[Table, Geometry]] = {}

    @abstractmethod
    def tabulate(self, cells: Cells) -> Table:
        """Count each sample in the cells, which are located under the sample's estimate."""

    def table(self, cells: Cells) -> Table:
        """Return the samples' counts in the cells, computed once per binning."""
        if id(cells) not in self._tables:
            self._tables[id(cells)] = cells, self.tabulate(cells)
        return self._tables[id(cells)][1]

    def doubt(self, cells: Cells, conditions: Conditions) -> str | None:
        return self.null.sample.doubt(conditions)

    def dahiya_gurland_terms(self) -> Terms:
        """Return the statistic's limit: chi-square on 2 degrees of freedom, or 4 if held out."""
        return {1.0: 2.0 if self.inflation is None else 4.0}

    @property
    def unfitted(self) -> bool:
        """Whether the samples' location or spread is free to disagree with the null's."""
        return self.null.training is not None or len(self.family.free) < 2

    @property
    def inflation(self) -> Array | None:
        """The variances of a held-out mean and spread, relative to those under a known null."""
        if self.null.training is None:
            return None
        return 1 + self.null.shift * np.array([v is None for v in self.family.known[-2:]])

    def geometry(self, table: Table) -> Geometry:
        """Return how estimating the parameters affects a table's counts; cached per table."""
        if id(table) not in self._geometries:
            counts = self.data if self.null.training is None else None
            self._geometries[id(table)] = (
                table,
                self.null.source.geometry(table, self.theta, counts),
            )
        return self._geometries[id(table)][1]

    @property
    def is_undamped(self) -> bool:
        return not self.null.source.regular

    def decompose(self, cells: Cells) -> Decomposition:
        table = self.table(cells)
        return table.decompose(self.geometry(table), self.null.shift)

    def cell_counts(self, cells: Cells) -> CellCounts:
        table = self.table(cells)
        family = self.family
        inner = np.broadcast_to(family.backward(table.edges), (self.size, len(cells) - 1))
        ends = family.support(self.theta)
        edges = np.hstack(
            [np.minimum(ends[:, :1], inner[:, :1]), inner, np.maximum(ends[:, 1:], inner[:, -1:])]
        )
        rows = list(edges)
        ordered = (table, self.geometry(table), self.null.shift)
        layouts = [Intervals(row) for row in rows]
        return CellCounts(table.counts, table.expected, rows, layouts, len(cells), ordered)


@stored("fitted column")
@dataclass(frozen=True)
class FittedColumn:
    """A column's fitted null: all that held-out data are tested against."""

    result: GofResult
    recording: Recording
    theta: Array
    cells: Cells
    grid: AnyGrid | None = None
    signature: Array | None = None
    #: The first values of the training sample.
    first: Array | None = None
    #: What is added to a recorded value before it is put in a right-closed cell.
    shift: float = 0.0

    @classmethod
    def of(
        cls,
        result: GofResult,
        recording: Recording,
        theta: Array,
        cells: Cells,
        grid: AnyGrid | None = None,
        fingerprint: Fingerprint | tuple[None, None] = (None, None),
        shift: float = 0.0,
    ) -> FittedColumn:
        """Build the fitted column, and mark its result's cells as left-closed if `shift` > 0."""
        if shift > 0:  # To the recorded values, the cells are then closed on the left.
            layout = details_of(result).layout
            assert isinstance(layout, Intervals)
            layout = replace(layout, left_closed=True)
            result = replace(result, _details=replace(details_of(result), layout=layout))
        return cls(result, recording, theta, cells, grid, fingerprint[0], fingerprint[1], shift)


def marginal(
    sample: Recording, theta: Array, grid: AnyGrid | None, training: Recording | None = None
) -> ValueMarginal:
    """Return the null distribution of a single value, under its sample's estimate or another's."""
    source = training or sample
    grid = sample.grid_of_values(grid)
    parameters = tuple(theta.tolist())
    is_held_out = training is not None
    return ValueMarginal(sample.family, parameters, source.n, is_held_out, grid, source.regular)


def check_estimate(family: Family, theta: Array, what: str) -> Array:
    """Return `theta` if it is a valid estimate; otherwise raise `NotTestableError`."""
    if not family.is_estimate(theta):
        raise NotTestableError(
            f"No maximum likelihood estimate was found for {what}. Check that the data can come "
            "from this family with its known parameters, or fix more of them with known_params.",
            "it has no maximum likelihood estimate",
        )
    return theta
