"""Compare families on one sample: choose the candidates, and make their likelihoods comparable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._core import Array
from .._core.cells import count
from .._core.estimation.likelihood import midpoints
from .._core.families import Distribution, Family
from .._core.families.discrete import Discrete
from .._core.grid import AnyGrid, Grid
from .._core.hazards import kaplan_meier_masses
from .._core.moments import quantiles
from .._input.frequency_tables import Histogram
from .._input.value_tables import ClassCounts
from .._results.ranking import Shares
from .censoring.sample import FlaggedSample
from .censoring.type_two import censored_log_likelihood
from .columns import Column
from .recording import FittedColumn

#: A distribution, and its known parameters.
Choice: TypeAlias = tuple[Distribution, dict[str, float | None] | None]

_ANYWHERE = ("norm", "logistic", "laplace", "t", "gumbel_r", "genextreme", "uniform")
_SIGNED = ("cauchy", "gumbel_l", "skewnorm")
_POSITIVE = ("expon", "gamma", "lognorm", "weibull_min", "fisk", "invgauss", "pareto")
# Larger integers are as likely to be rounded measurements as counts.
_SMALL_COUNT = 10
# The number of a histogram's bars is this multiple of the root of n.
_BARS = 1.5
# Bounds on that number, which keep the histogram readable.
_FEWEST_BARS = 8
_MOST_BARS = 50


@dataclass(frozen=True)
class Outline:
    """The range and the median of a sample, which decide the automatic candidate families."""

    low: float
    middle: float
    high: float
    #: Whether the values are integers that may be counts.
    whole: bool
    #: False for a table that only a discrete family can read.
    measured: bool = True

    @classmethod
    def of(cls, column: Column, countable: bool) -> Outline:
        """Outline a column of values. They may be taken for counts only if `countable`."""
        values, counts = column.tallies
        middle = quantiles(values, np.array([0.5]), counts)[0]
        return cls(column.low, middle, column.high, countable and not (values % 1).any())

    @classmethod
    def of_histogram(cls, table: Histogram) -> Outline:
        """Outline a histogram by its edges.

        An open first class that ends above zero is taken to hold no negative values.
        """
        edges = table.edges[np.isfinite(table.edges)]
        is_open = len(table.edges) < len(table.counts) or np.isinf(table.edges[0])
        low = -np.inf if is_open and edges[0] <= 0 else edges[0]
        return cls(low, np.nan, table.edges[-1], whole=False)

    @classmethod
    def of_classes(cls, table: ClassCounts) -> Outline:
        """Outline a frequency table of classes of integers, which only discrete families fit."""
        firsts = np.append(0, table.edges + 0.5)
        return cls(firsts[table.counts > 0][0], np.nan, np.inf, whole=True, measured=False)

    def choices(self) -> list[Choice]:
        """Return the candidate distributions that suit the sample, with any known parameters."""
        counts = self._counts() if self.whole and self.low >= 0 else []
        if not self.measured:
            return counts
        if counts and self.middle < _SMALL_COUNT:
            return [*counts, ("norm", None)]
        names = (*_ANYWHERE, *(_POSITIVE if self.low >= 0 else _SIGNED))
        shares = self.low >= 0 and self.high <= 1
        beta: list[Choice] = [("beta", {"loc": 0, "scale": 1})] if shares else []
        return [*counts, *((name, None) for name in names), *beta]

    def _counts(self) -> list[Choice]:
        """Return the candidate discrete distributions, given the sample's smallest value."""
        names = ["poisson", "nbinom"]
        if self.low == 0:
            names += ["zero_inflated_poisson", "zero_inflated_nbinom"]
        elif self.low == 1:
            names += ["zero_truncated_poisson", "zero_truncated_nbinom", "logser", "zipf"]
        return [*((name, None) for name in names), ("geom", {"loc": -1} if self.low == 0 else None)]


def _is_counted(fitted: FittedColumn) -> bool:
    """Return whether a column was fitted with a discrete family."""
    return isinstance(fitted.recording.family, Discrete)


def common_grid(fits: list[FittedColumn]) -> AnyGrid | None:
    """Return the grid on which to compare the candidates' likelihoods; None if all are densities.

    A grid is needed once any likelihood is a probability, as those of counts and of rounded values
    are.
    """
    if not any(_is_counted(fit) or fit.result.resolution is not None for fit in fits):
        return None
    return next((fit.grid for fit in fits if fit.grid is not None), Grid(1.0, 0.0))


@dataclass(frozen=True)
class Compared:
    """A sample of values, censored or not, on which candidate families are compared."""

    #: The uncensored values.
    seen: Column
    #: The number of values, censored ones included.
    n: float
    #: Computes the sample's log-likelihood from a family, its parameters and any rounding grid.
    log_likelihood: Callable[[Family, Array, AnyGrid | None], float]
    countable: bool = False
    #: The histogram's weight of each seen value, if censoring hides more of some than of others.
    weights: Array | None = None

    @classmethod
    def of(cls, column: Column, hidden: tuple[int, int] = (0, 0)) -> Compared:
        """Wrap a column. `hidden` has the numbers of values censored below and above it."""
        log_likelihood = partial(censored_log_likelihood, column, hidden=hidden)
        return cls(
            column, column.n + sum(hidden), log_likelihood, not (sum(hidden) or column.shift)
        )

    @classmethod
    def of_flagged(cls, sample: FlaggedSample) -> Compared:
        """Wrap a sample with event flags, with Kaplan-Meier weights for its histogram."""
        times = sample.x if sample.right else -sample.x
        weights = kaplan_meier_masses(times, sample.event) * len(sample.x)
        return cls(sample.seen, len(sample.x), sample.log_likelihood, weights=weights)

    def log_likelihood_of(self, fitted: FittedColumn, grid: AnyGrid | None) -> float:
        """Return a candidate's log-likelihood, on the common grid if there is one.

        A candidate that was fitted as if the values were exact is evaluated anew on the grid.
        """
        log_likelihood = fitted.result.log_likelihood
        assert log_likelihood is not None
        if grid is None or _is_counted(fitted) or fitted.result.resolution is not None:
            return log_likelihood
        return self.log_likelihood(fitted.recording.family, fitted.theta, grid)


def shares_of_values(sample: Compared, grid: AnyGrid | None) -> Shares:
    """Return a histogram of the sample, as shares, without far outliers.

    The bars are whole steps of any grid.
    """
    column = sample.seen if sample.weights is None else replace(sample.seen, weights=sample.weights)
    values, counts = column.tallies
    low, first, third, high = quantiles(values, np.array([0.02, 0.25, 0.75, 0.98]), counts)
    reach = 2 * (third - first or high - low or np.ptp(values))
    low = max(column.low, low - reach)
    high = min(column.high, high + reach)
    k = int(np.clip(_BARS * np.sqrt(column.n), _FEWEST_BARS, _MOST_BARS))
    if isinstance(grid, Grid):
        steps = grid.index(np.array([low, high]))
        width = np.ceil((steps[1] - steps[0] + 1) / max(k, 25))
        edges = grid.offset + grid.step * (np.arange(steps[0], steps[1] + width + 0.5, width) - 0.5)
    else:
        edges = np.linspace(low - 1e-9 * (high - low), high, k + 1)
        edges = edges if grid is None else np.unique(grid.halfway(edges))
    return Shares(edges, count(values[None], edges, counts)[0, 1:-1] / sample.n)


def shares_of_cells(fits: list[FittedColumn]) -> Shares:
    """Return a frequency table's shares, in the cells of the candidate that has the most cells."""
    result = max((fit.result for fit in fits), key=lambda result: len(result.observed))
    inner: Array = np.asarray(result.edges)[1:-1]
    outer = 2 * midpoints(inner)[[0, -1]] - inner[[0, -1]]
    edges = np.concatenate([outer[:1], inner, outer[1:]])
    return Shares(edges, result.observed / result.observed.sum(), open_ends=True)
