"""Hypotheses about counts, with their exposures, and about successes, with their trials."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from ..._core import Array
from ..distributions.base import ConditionalDistribution
from ..distributions.counts import (
    ConditionalBetaBinomial,
    ConditionalCounts,
    ConditionalNegativeBinomial,
)
from ..losses import BinomialDeviance, Loss, PoissonDeviance
from ..residuals import Gap, Residual
from .base import MEAN_ALONE, Assumption, Hypothesis, ScipyRows, Shared
from .means import DistributionHypothesis
from .positive import LEAST_KEPT, PositiveHypothesis
from .spreads import CountSpread, HeldOutRows, Spread

# Predicted shares are kept this far from 0 and 1, where they would have no variance.
_SMALLEST_SHARE = 1e-9
# Successes and counts may be this far from integers, as shares and rates are often stored rounded.
_OFF_SUCCESSES = 0.01
_OFF_COUNTS = 1e-3


def _are_fractions(values: Array, tolerance: float) -> Array:
    """Mark the values that are further from an integer than rounding explains."""
    return np.abs(values - np.rint(values)) > tolerance + 1e-6 * values


def _is_plain(shared: Shared, given: ScipyRows, name: str) -> bool:
    """Return whether `given` is scipy's family of this name, with no shift and no weights."""
    return given.name == name and not given.args[-1].any() and bool((shared["weights"] == 1).all())


class PoissonHypothesis(PositiveHypothesis):
    """The hypothesis of Poisson counts. y is a rate, and times its weight (exposure) a count."""

    certain_at = (0,)

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        counts = y * weights[:, None]
        wrong = counts[(counts < 0) | _are_fractions(counts, _OFF_COUNTS)]
        if len(wrong):
            what = "y" if (weights == 1).all() else "y times sample_weight"
            raise ValueError(
                f"{what} holds {wrong[0]:g}, which the {name} distribution cannot produce: it "
                "needs counts. If y is a rate, pass its exposure as sample_weight; or "
                f"{MEAN_ALONE}."
            )

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        if not _is_plain(shared, given, "poisson"):
            return None
        return PoissonHypothesis.of(shared, Assumption("poisson"), None)

    @property
    def loss(self) -> Loss:
        return PoissonDeviance()

    @property
    def words(self) -> str:
        return "Poisson counts" + self._exposure

    @property
    def _exposure(self) -> str:
        """The words that say that the weights are exposures; empty if they are all one."""
        return ", with sample_weight as exposure" if (self.precision != 1).any() else ""

    def _weighting(self) -> tuple[Array, Array, Array]:
        return self.weights, self.weights * self.predicted, self.predicted / self.precision

    def _counts(self, shift: Array) -> tuple[Array, Array]:
        """Return the observed counts, and their means if the predicted rates move by `shift`."""
        return np.rint(self.y * self.precision), self._shifted(shift) * self.precision

    def distribution(self, shift: Array) -> ConditionalDistribution:
        counts, mean = self._counts(shift)
        return ConditionalCounts(counts, stats.poisson, (mean,), frequencies=self.frequencies)

    def fit_spread(self, rows: HeldOutRows) -> Spread:
        return CountSpread.fit(rows, of_trials=False)


class NegativeBinomialHypothesis(PoissonHypothesis):
    """The hypothesis of negative binomial counts, with one estimated size for all the rows."""

    @property
    def words(self) -> str:
        return "negative binomial counts, with their size estimated" + self._exposure

    def distribution(self, shift: Array) -> ConditionalDistribution:
        return ConditionalNegativeBinomial.fit(
            *self._counts(shift), self.frequencies, self.like_distribution
        )


class BinomialHypothesis(DistributionHypothesis):
    """The hypothesis of binomial successes. y is their share, and the weight counts the trials."""

    predicts_chances = True
    certain_at = (0, 1)

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        whole = np.hstack([y * weights[:, None], weights[:, None]])
        if y.min() < 0 or y.max() > 1 or _are_fractions(whole, _OFF_SUCCESSES).any():
            raise ValueError(
                f"For distribution={name!r}, y is the share of successes and sample_weight "
                f"the number of trials; but y runs from {y.min():g} to {y.max():g}, or the "
                "successes and trials are no integers. Pass successes / trials as y, "
                "unrounded, and the trials as sample_weight."
            )

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        shares = shared["predicted"]
        wrong = shares[(shares < 0) | (shares > 1)]
        if len(wrong):
            raise ValueError(
                f"The model predicts {wrong[0]:g}, but a share of successes lies between 0 and 1. "
                f"Use a model with a logit link, or {MEAN_ALONE}."
            )
        return cls(**shared)

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        if not (_is_plain(shared, given, "binom") and given.args[0].all()):
            return None
        trials = given.args[0].astype(float)
        chances = given.args[1].astype(float)
        return BinomialHypothesis(y=shared["y"] / trials, predicted=chances, weights=trials)

    @property
    def loss(self) -> Loss:
        return BinomialDeviance()

    @property
    def words(self) -> str:
        return "binomial successes, as shares of their trials"

    def _chances(self, shift: Array | float = 0) -> Array:
        """Return the predicted chances of success plus `shift`, kept away from 0 and 1."""
        p = np.clip(self.predicted, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
        return np.clip(p + shift, LEAST_KEPT * p, 1 - LEAST_KEPT * (1 - p))

    def _weighting(self) -> tuple[Array, Array, Array]:
        variance = self._chances() * (1 - self._chances())
        return self.weights, self.weights * variance, variance / self.precision

    def residuals(self, tolerance: float) -> list[Residual]:
        return [replace(residual, limits=(0, 1)) for residual in super().residuals(tolerance)]

    def is_slight(self, gap: Gap) -> bool:
        return Hypothesis.is_slight(self, gap)

    def successes(self) -> tuple[Array, Array]:
        """Return each row's number of successes, and its number of trials."""
        return np.rint(self.y * self.precision), np.rint(self.precision).astype(np.int64)

    def distribution(self, shift: Array) -> ConditionalDistribution:
        successes, trials = self.successes()
        return ConditionalCounts(
            successes, stats.binom, (trials, self._chances(shift)), frequencies=self.frequencies
        )

    def fit_spread(self, rows: HeldOutRows) -> Spread:
        return CountSpread.fit(rows, of_trials=True)


class BetaBinomialHypothesis(BinomialHypothesis):
    """The hypothesis of beta-binomial successes, with one estimated dispersion for all the rows."""

    @property
    def words(self) -> str:
        return "beta-binomial successes, as shares of their trials, with their dispersion estimated"

    def distribution(self, shift: Array) -> ConditionalDistribution:
        return ConditionalBetaBinomial.fit(
            *self.successes(), self._chances(shift), self.frequencies, self.like_distribution
        )
