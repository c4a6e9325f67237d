"""The distributions around a corrected prediction, from which prediction intervals are read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..._core import Array
from ..._results.applying import NewRows, changes
from ..._results.storage import stored
from ..._results.terms import TermTable
from ..distributions.counts import beta_binomial_concentration, negative_binomial_size
from ..distributions.tabulated import quickened

# The scaled residuals are kept as this many quantiles, at even steps of the normal score.
_LEVELS = 401
# A beta-binomial needs a correlation of its trials below one.
_MOST_CORRELATION = 0.99


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOutRows:
    """What a spread is fitted to: one output and its corrected, held-out predictions."""

    y: Array
    centre: Array
    #: As in `Claim`.
    precision: Array
    counts: Array | None
    #: Whether each row was held out; the first rows of a time series never are.
    tested: Array
    #: From the errors' sizes and the centres, the terms of the sizes' logarithm and each row's
    #: held-out factor.
    fit_sizes: Callable[[Array, Array], tuple[list[TermTable], Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(ABC):
    """The distribution of one output around its corrected prediction."""

    #: They add up to the log of each row's factor of spread.
    terms: list[TermTable]

    def bounds(self, centre: Array, rows: NewRows, coverage: float, weights: Array | None) -> Array:
        """Shape (n_rows, 2)."""
        factors = np.exp(changes(self.terms, centre[:, None], rows)[:, 0])
        return self._bounds(centre, factors, (1 - coverage) / 2, weights)

    @abstractmethod
    def _bounds(
        self, centre: Array, factors: Array, tail: float, weights: Array | None
    ) -> Array: ...


@stored("scaled residuals")
@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledResiduals(Spread):
    """Quantiles of the held-out residuals over their fitted size, as in conformal prediction."""

    power: float
    levels: Array
    #: For rows whose weight is not known, and for those of weight one.
    quantiles: Array
    of_unit_weight: Array
    #: The least that y can be, and the share of the rows that were at that bound.
    least: float
    at_least: float

    @classmethod
    def fit(cls, rows: HeldOutRows, power: float) -> ScaledResiduals:
        """Fit it to rows whose variance is about proportional to this power of their mean."""
        residuals = (rows.y - rows.centre) / np.abs(rows.centre) ** (power / 2)
        roots = np.sqrt(rows.precision)
        terms, factors = rows.fit_sizes(np.abs(residuals) * roots, rows.centre)
        tested = rows.tested
        counts = np.ones(np.count_nonzero(tested)) if rows.counts is None else rows.counts[tested]
        n = counts.sum()
        levels = special.ndtr(np.linspace(1, -1, _LEVELS) * special.ndtri(1 / (n + 1)))

        def quantiles(x: Array) -> Array:
            """The k-th smallest of n values is above a new one with probability k / (n + 1)."""
            order = np.argsort(x)
            last = np.cumsum(counts[order])
            ranks = np.column_stack([last - counts[order] + 1, last]).ravel()
            return np.interp(levels * (n + 1), ranks, np.repeat(x[order], 2))

        least = 0.0 if rows.y.min() >= 0 else -np.inf
        return cls(
            terms=terms,
            power=power,
            levels=levels,
            quantiles=quantiles((residuals / factors)[tested]),
            of_unit_weight=quantiles((residuals * roots / factors)[tested]),
            least=least,
            at_least=float(np.average(rows.y == least, weights=rows.counts)),
        )

    def _bounds(self, centre: Array, factors: Array, tail: float, weights: Array | None) -> Array:
        if tail < self.levels[0] * (1 - 1e-9):
            raise ValueError(
                f"Too few rows were seen for a coverage of {1 - 2 * tail:g}. Ask for at most "
                f"{np.floor(1e4 * (1 - 2 * self.levels[0])) / 1e4:g}, or fit to more rows."
            )
        table = self.quantiles if weights is None else self.of_unit_weight
        scale = (
            factors
            * np.abs(centre) ** (self.power / 2)
            / np.sqrt(1 if weights is None else weights)
        )
        bounds = centre[:, None] + scale[:, None] * np.interp([tail, 1 - tail], self.levels, table)
        if self.at_least > tail:  # A bound just above a common zero would miss far too often.
            bounds[:, 0] = self.least
        return np.maximum(bounds, self.least)


@stored("count spread")
@dataclass(frozen=True, eq=False, kw_only=True)
class CountSpread(Spread):
    """Negative binomial or beta-binomial quantiles, at the fitted variance."""

    of_trials: bool
    #: The negative binomial's size, or the sum of the beta's shapes.
    size: float

    @classmethod
    def fit(cls, rows: HeldOutRows, of_trials: bool) -> CountSpread:
        """Fit it to rates with their exposures, or to shares with their trials."""
        weights = rows.precision
        y = np.rint(rows.y * weights)
        centre = rows.centre.clip(1e-9, 1 - 1e-9 if of_trials else np.inf)
        if of_trials:
            size = beta_binomial_concentration(y, weights, centre, rows.counts)
        else:
            size = negative_binomial_size(y, centre * weights, rows.counts)
        variance = cls(terms=[], of_trials=of_trials, size=size).variance(centre, weights)
        terms, _ = rows.fit_sizes((y - centre * weights) ** 2 / variance, centre)
        return cls(terms=terms, of_trials=of_trials, size=size)

    def variance(self, centre: Array, weights: Array) -> Array:
        """That of the counts, but for each row's factor."""
        mean = centre * weights
        if self.of_trials:
            return mean * (1 - centre) * (1 + (weights - 1) / (self.size + 1))
        return mean + mean**2 / self.size

    def _bounds(self, centre: Array, factors: Array, tail: float, weights: Array | None) -> Array:
        if self.of_trials and (weights is None or (weights % 1 != 0).any()):
            raise ValueError(
                "An interval for a share needs its trials: pass them as sample_weight."
            )
        weights = np.ones(len(centre)) if weights is None else weights
        centre = centre.clip(1e-9, 1 - 1e-9 if self.of_trials else np.inf)
        mean, variance = centre * weights, factors * self.variance(centre, weights)
        # Counts that vary less than the plain distribution allows get its intervals, or as good as.
        if self.of_trials:
            excess = (variance / (mean * (1 - centre)) - 1) / np.maximum(weights - 1, 1)
            total = 1 / excess.clip(1e-7, _MOST_CORRELATION) - 1
            shapes = weights.astype(np.int64), total * centre, total * (1 - centre)
            family, args = quickened(stats.betabinom, shapes)
        else:
            excess = np.maximum(variance / mean - 1, 1e-7)
            family, args = stats.nbinom, (mean / excess, 1 / (1 + excess))
        return np.column_stack([family.ppf(level, *args) / weights for level in (tail, 1 - tail)])
