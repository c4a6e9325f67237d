"""Compare families on one sample: which to try, and their likelihoods on one footing."""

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
from .._core.hazards import masses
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
# A histogram has this multiple of the root of n bars, within bounds that keep it readable.
_BARS, _FEWEST_BARS, _MOST_BARS = 1.5, 8, 50


@dataclass(frozen=True)
class Outline:
    """What decides the automatic candidates."""

    low: float
    middle: float
    high: float
    whole: bool
    #: False for a table that only a discrete family can read.
    measured: bool = True

    @classmethod
    def of(cls, column: Column, countable: bool) -> Outline:
        values, counts = column.tallies
        middle = quantiles(values, np.array([0.5]), counts)[0]
        return cls(column.low, middle, column.high, countable and not (values % 1).any())

    @classmethod
    def of_histogram(cls, table: Histogram) -> Outline:
        """An open first class that ends above zero may well begin there."""
        edges = table.edges[np.isfinite(table.edges)]
        is_open = len(table.edges) < len(table.counts) or np.isinf(table.edges[0])
        low = -np.inf if is_open and edges[0] <= 0 else edges[0]
        return cls(low, np.nan, table.edges[-1], whole=False)

    @classmethod
    def of_classes(cls, table: ClassCounts) -> Outline:
        firsts = np.append(0, table.edges + 0.5)
        return cls(firsts[table.counts > 0][0], np.nan, np.inf, whole=True, measured=False)

    def choices(self) -> list[Choice]:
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
        names = ["poisson", "nbinom"]
        if self.low == 0:
            names += ["zero_inflated_poisson", "zero_inflated_nbinom"]
        elif self.low == 1:
            names += ["zero_truncated_poisson", "zero_truncated_nbinom", "logser", "zipf"]
        return [*((name, None) for name in names), ("geom", {"loc": -1} if self.low == 0 else None)]


def _is_counted(fitted: FittedColumn) -> bool:
    return isinstance(fitted.recording.family, Discrete)


def common_grid(fits: list[FittedColumn]) -> AnyGrid | None:
    """The grid of the record, if any candidate's likelihood is a probability and no density."""
    if not any(_is_counted(fit) or fit.result.resolution is not None for fit in fits):
        return None
    return next((fit.grid for fit in fits if fit.grid is not None), Grid(1.0, 0.0))


@dataclass(frozen=True)
class Compared:
    """A sample of values as the comparison needs it."""

    #: The uncensored values, and how many there are with the others.
    seen: Column
    n: float
    #: That of a family's member, on a grid.
    log_likelihood: Callable[[Family, Array, AnyGrid | None], float]
    countable: bool = False
    #: The histogram's weight of each seen value, if censoring hides more of some than of others.
    weights: Array | None = None

    @classmethod
    def of(cls, column: Column, hidden: tuple[int, int] = (0, 0)) -> Compared:
        height = partial(censored_log_likelihood, column, hidden=hidden)
        return cls(column, column.n + sum(hidden), height, not (sum(hidden) or column.shift))

    @classmethod
    def of_flagged(cls, sample: FlaggedSample) -> Compared:
        weights = masses(sample.x if sample.right else -sample.x, sample.event) * len(sample.x)
        return cls(sample.seen, len(sample.x), sample.log_likelihood, weights=weights)

    def height(self, fitted: FittedColumn, grid: AnyGrid | None) -> float:
        """A candidate to which the rounding made no difference is put on the grid as well."""
        height = fitted.result.log_likelihood
        assert height is not None
        if grid is None or _is_counted(fitted) or fitted.result.resolution is not None:
            return height
        return self.log_likelihood(fitted.recording.family, fitted.theta, grid)


def shares_of_values(sample: Compared, grid: AnyGrid | None) -> Shares:
    """A histogram without the far outliers, in whole steps of any grid."""
    column = sample.seen if sample.weights is None else replace(sample.seen, weights=sample.weights)
    values, counts = column.tallies
    low, first, third, high = quantiles(values, np.array([0.02, 0.25, 0.75, 0.98]), counts)
    reach = 2 * (third - first or high - low or np.ptp(values))
    low, high = max(column.low, low - reach), min(column.high, high + reach)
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
    """A table as the candidate with the most cells saw it."""
    result = max((fit.result for fit in fits), key=lambda result: len(result.observed))
    inner: Array = np.asarray(result.edges)[1:-1]
    outer = 2 * midpoints(inner)[[0, -1]] - inner[[0, -1]]
    edges = np.concatenate([outer[:1], inner, outer[1:]])
    return Shares(edges, result.observed / result.observed.sum(), open_ends=True)
