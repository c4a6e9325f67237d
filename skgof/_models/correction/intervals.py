"""Prediction intervals around a corrected model, whose width follows the residuals' spread."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.applying import NewRows, changes
from ..._results.storage import stored
from ..._results.terms import TermTable
from ..claims.base import Claim
from ..claims.means import BinomialClaim, GammaClaim, MeanClaim, PoissonClaim
from ..distributions.counts import beta_binomial_concentration, negative_binomial_size
from ..distributions.tabulated import quickened
from .fitting import Corrector

# The gamma deviance needs positive sizes, so each gets this share of their mean added.
_FLOOR = 0.02
# The scaled residuals are kept as this many quantiles, at even steps of the normal score.
_LEVELS = 401
# A beta-binomial needs a correlation of its trials below one.
_MOST_CORRELATION = 0.99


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


def _factors(
    sizes: Array, centre: Array, claim: Claim, corrector: Corrector, varying: bool
) -> tuple[list[TermTable], Array]:
    """The terms of the sizes' logarithm, and each row's factor as it was held out."""
    mean, ones = np.average(sizes, weights=claim.counts), np.ones(len(sizes))
    if not (varying and mean > 0):
        return [], ones
    sizes_claim = GammaClaim(y=(sizes / mean + _FLOOR) / (1 + _FLOOR), predicted=ones, weights=ones)
    fit = corrector.fit(sizes_claim.counted(claim.counts), centre[:, None], interactions=False)
    return ([], ones) if fit is None else (fit.terms, fit.held_out)


def _of_counts(
    claim: PoissonClaim | BinomialClaim, centre: Array, corrector: Corrector, varying: bool
) -> Spread:
    weights, of_trials = claim.precision, isinstance(claim, BinomialClaim)
    y, centre = np.rint(claim.y * weights), centre.clip(1e-9, 1 - 1e-9 if of_trials else np.inf)
    if of_trials:
        size = beta_binomial_concentration(y, weights, centre, claim.counts)
    else:
        size = negative_binomial_size(y, centre * weights, claim.counts)
    variance = CountSpread(terms=[], of_trials=of_trials, size=size).variance(centre, weights)
    terms, _ = _factors((y - centre * weights) ** 2 / variance, centre, claim, corrector, varying)
    return CountSpread(terms=terms, of_trials=of_trials, size=size)


def _of_amounts(claim: Claim, centre: Array, corrector: Corrector, varying: bool) -> Spread:
    power = claim.variance_power if isinstance(claim, MeanClaim) else 0.0
    residuals, roots = (claim.y - centre) / np.abs(centre) ** (power / 2), np.sqrt(claim.precision)
    terms, factors = _factors(np.abs(residuals) * roots, centre, claim, corrector, varying)
    rows = corrector.tested
    counts = np.ones(np.count_nonzero(rows)) if claim.counts is None else claim.counts[rows]
    n = counts.sum()
    levels = special.ndtr(np.linspace(1, -1, _LEVELS) * special.ndtri(1 / (n + 1)))

    def quantiles(x: Array) -> Array:
        """The k-th smallest of n values is above a new one with probability k / (n + 1)."""
        order = np.argsort(x)
        last = np.cumsum(counts[order])
        ranks = np.column_stack([last - counts[order] + 1, last]).ravel()
        return np.interp(levels * (n + 1), ranks, np.repeat(x[order], 2))

    least = 0.0 if claim.y.min() >= 0 else -np.inf
    return ScaledResiduals(
        terms=terms,
        power=power,
        levels=levels,
        quantiles=quantiles((residuals / factors)[rows]),
        of_unit_weight=quantiles((residuals * roots / factors)[rows]),
        least=least,
        at_least=float(np.average(claim.y == least, weights=claim.counts)),
    )


def centre_of(predicted: Array) -> Array:
    """Of several quantiles, their mean."""
    return predicted.reshape(len(predicted), -1).mean(1)


def fit_spreads(corrector: Corrector, held_out: list[Array], varying: bool = True) -> list[Spread]:
    """One for each output, around its held-out predictions as far as these have been corrected."""
    spreads = []
    with usual_errors(), progress("fitting intervals"):
        for claim, predicted in zip(corrector.claims, held_out, strict=True):
            if isinstance(claim, PoissonClaim | BinomialClaim):
                spreads.append(_of_counts(claim, predicted, corrector, varying))
            else:
                spreads.append(_of_amounts(claim, centre_of(predicted), corrector, varying))
    return spreads
