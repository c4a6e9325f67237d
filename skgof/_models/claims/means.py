"""Claims of the mean, alone or with a distribution around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from ..._core import Array
from ..._results.text import percent
from ..amounts import AMOUNT_POWER, SkewedAmounts
from ..distributions import tweedie
from ..distributions.base import ConditionalDistribution
from ..distributions.continuous import ConditionalGamma, ConditionalNormal, quantile_residuals
from ..distributions.counts import (
    ConditionalBetaBinomial,
    ConditionalCounts,
    ConditionalNegativeBinomial,
)
from ..distributions.tabulated import Tabulated
from ..losses import (
    BinomialDeviance,
    GammaDeviance,
    Loss,
    PoissonDeviance,
    SquaredError,
    TweedieDeviance,
)
from ..residuals import Gap, Residual, fences
from .base import SLIGHT_SHARE, Claim, leeway, misses

# A wild prediction counts as if it were off by about this share of the distance between the fences.
_WILD_ERROR = 0.03
# A slight gap is also below this share of the predictions' standard deviation.
_SLIGHT_OF_SPREAD = 0.1
# Predicted shares are kept this far from 0 and 1, where they would have no variance.
_SMALLEST_SHARE = 1e-9
# A corrected mean keeps this share of its distance from a bound, so that its distribution exists.
_LEAST_KEPT = 0.05
# A given variance is raised by this share of the median one, lest a few sure rows hold all the
# weight.
_VARIANCE_FLOOR = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanClaim(Claim):
    """The mean alone. For information, the errors are compared with homoscedastic normal ones."""

    @property
    def words(self) -> str:
        return "the mean of y, and no distribution"

    @property
    def variance_power(self) -> float:
        """The variance of y is taken to be proportional to this power of its mean."""
        return 0.0

    @cached_property
    def is_exact(self) -> bool:
        limit = 1e-11 * self.y.std() + 1e-14 * np.abs(self.y).max()
        return bool(np.abs(self.y - self.predicted).max() <= limit)

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        """The residual's gain and variance, and the least variance of y."""
        if (amounts := self._source()._amounts) is None:
            return self.weights, self.weights, None
        mean = amounts.relative(self.predicted)
        gain = self.weights * mean ** (1 - AMOUNT_POWER)
        return gain, gain * mean, amounts.variance(self.predicted) / self.precision

    @cached_property
    def _fences(self) -> tuple[float, float]:
        return fences(self.predicted)

    @cached_property
    def _amounts(self) -> SkewedAmounts | None:
        """None unless y is a skewed amount."""
        predicted, power = self.predicted.clip(*self._fences), self.variance_power or AMOUNT_POWER
        return SkewedAmounts.of(self.y, predicted, self.weights, self.counts, power)

    def residuals(self, tolerance: float) -> list[Residual]:
        gain, variance, known = self._weighting()
        observed = self.predicted if self.is_exact else self.y
        low, high = self._source()._fences
        beyond = self.predicted - self.predicted.clip(low, high)
        damping: Array | float = 1.0
        if damped := (gain is self.weights or type(self) is MeanClaim) and beyond.any():
            # The errors of a few such rows would drown all the others. A weight that depends on
            # the prediction alone keeps the test valid, as one that depends on y would not.
            damping = 1 / (1 + np.abs(beyond) / (_WILD_ERROR * (high - low)))
            gain, variance = gain * damping, variance * damping
        return [
            Residual(
                observed=observed,
                predicted=self.predicted,
                gain=gain,
                weights=self.weights,
                variance=variance,
                known_variance=known,
                leeway=leeway(observed, tolerance),
                wild=np.sign(beyond) if damped else None,
                damping=damping,
                output=self.output,
                limits=(0 if self._is_positive else -np.inf, np.inf),
            )
        ]

    @cached_property
    def _is_positive(self) -> bool:
        return bool(self.y.min() >= 0)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        if not (self._is_positive and gap.predicted > 0):
            return misses(gap)
        return f"{misses(gap)}, or {percent(abs(gap.size) / gap.predicted)} of the prediction,"

    def is_slight(self, gap: Gap) -> bool:
        bounds = [_SLIGHT_OF_SPREAD * self.predicted.std()] * bool(np.ptp(self.predicted))
        bounds += [SLIGHT_SHARE * gap.predicted] * self._is_positive
        return bool(abs(gap.size) < min(bounds, default=0))

    def law(self, shift: Array) -> ConditionalDistribution:
        even = not np.ptp(self._source().precision)
        kind = "residual" if even else "standardised residual"
        errors, sd = self.y - self.predicted - shift, 1 / np.sqrt(self.precision)
        return ConditionalNormal(
            errors, sd, True, kind, even, counts=self.counts, like=self.like_law
        )

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        error = self.y - self.predicted
        z = 0 * error if self.is_exact else self.law(0 * error).standardised
        # Quantile residuals level off far out, where the plain ones break their ties.
        order = np.abs(z) + 1e-9 * np.abs(error) / (np.abs(error).max() or 1)
        return order, {"observed": self.y, "predicted": self.predicted, "residual": z}


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionClaim(MeanClaim):
    @property
    def claims_law(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalClaim(DistributionClaim):
    sd: Array | None = None

    @property
    def words(self) -> str:
        spread = "an even spread, estimated" if self.sd is None else "the predicted spread"
        return f"a normal distribution with {spread}"

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        return self.weights if self.sd is None else self.weights / self.sd, self.weights, None

    def law(self, shift: Array) -> ConditionalDistribution:
        if self.sd is None:
            return super().law(shift)
        errors = self.y - self.predicted
        before, after = (
            np.average((e / self.sd) ** 2, weights=self.counts) for e in (errors, errors - shift)
        )
        # The spread may have made room for a flaw of the mean, which is no second flaw.
        factor = np.sqrt(min(after / min(before, 1), 1)) if after and before else 1
        return ConditionalNormal(
            errors - shift,
            factor * self.sd,
            estimated=False,
            counts=self.counts,
            like=self.like_law,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveClaim(DistributionClaim):
    def _shifted(self, shift: Array) -> Array:
        return np.maximum(self.predicted + shift, _LEAST_KEPT * self.predicted)


class GammaClaim(PositiveClaim):
    @property
    def loss(self) -> Loss:
        return GammaDeviance()

    @property
    def variance_power(self) -> float:
        return 2.0

    @property
    def words(self) -> str:
        return "a gamma distribution, with its shape estimated"

    def _weighting(self) -> tuple[Array, Array, None]:
        return self.weights / self.predicted, self.weights, None

    def law(self, shift: Array) -> ConditionalDistribution:
        return ConditionalGamma(
            self.y / self._shifted(shift), self.precision, counts=self.counts, like=self.like_law
        )


class PoissonClaim(PositiveClaim):
    """y is a rate, and the weight its exposure: their product is the count."""

    certain_at = (0,)

    @property
    def loss(self) -> Loss:
        return PoissonDeviance()

    @property
    def words(self) -> str:
        return "Poisson counts" + self._exposure

    @property
    def _exposure(self) -> str:
        return ", with sample_weight as exposure" if (self.precision != 1).any() else ""

    def _weighting(self) -> tuple[Array, Array, Array]:
        return self.weights, self.weights * self.predicted, self.predicted / self.precision

    def _counts(self, shift: Array) -> tuple[Array, Array]:
        return np.rint(self.y * self.precision), self._shifted(shift) * self.precision

    def law(self, shift: Array) -> ConditionalDistribution:
        counts, mean = self._counts(shift)
        return ConditionalCounts(counts, stats.poisson, (mean,), counts=self.counts)


class NegativeBinomialClaim(PoissonClaim):
    @property
    def words(self) -> str:
        return "negative binomial counts, with their size estimated" + self._exposure

    def law(self, shift: Array) -> ConditionalDistribution:
        return ConditionalNegativeBinomial.fit(*self._counts(shift), self.counts, self.like_law)


@dataclass(frozen=True, eq=False, kw_only=True)
class TweedieClaim(PositiveClaim):
    """Amounts that may be zero. Such a model is fitted for its mean, and seldom claims more."""

    #: None if it is to be estimated.
    power: float | None
    with_law: bool

    certain_at = (0,)

    @property
    def claims_law(self) -> bool:
        return self.with_law

    def _estimate(self, mean: Array, power: float | None) -> tuple[float, float]:
        return tweedie.estimate(self.y, mean, self.precision, self.counts, power)

    @cached_property
    def variance_power(self) -> float:
        return self.power or (
            self._source().variance_power if self.like else self._estimate(self.predicted, None)[1]
        )

    @property
    def tweedie_power(self) -> float:
        return self.variance_power

    @property
    def loss(self) -> Loss:
        return TweedieDeviance(self.variance_power)

    @property
    def words(self) -> str:
        power = f"power {self.variance_power:.3g}{' (estimated)' * (self.power is None)}"
        if self.with_law:
            return f"a Tweedie distribution of {power}, with its dispersion estimated"
        return f"the mean of y, weighted as by a Tweedie distribution of {power}"

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        gain, known = self.weights * self.predicted ** (1 - self.variance_power), None
        if (amounts := self._source()._amounts) is not None:
            known = amounts.variance(self.predicted) / self.precision
        return gain, gain * self.predicted, known

    @cached_property
    def _plain_law(self) -> ConditionalDistribution:
        return self._law(self.predicted)

    def _law(self, mean: Array) -> ConditionalDistribution:
        if isinstance(self.like_law, tweedie.ConditionalTweedie):
            dispersion, power = (
                self.like_law.dispersion[0] * self._source().precision[0],
                self.like_law.power,
            )
        else:
            dispersion, power = self._estimate(mean, self.variance_power)
        row_dispersion = dispersion / self.precision
        return tweedie.ConditionalTweedie(
            self.y, mean, row_dispersion, power, self.power is None, counts=self.counts
        )

    def law(self, shift: Array) -> ConditionalDistribution:
        return self._law(self._shifted(shift)) if shift.any() else self._plain_law


class BinomialClaim(DistributionClaim):
    """y is the share of successes, and the weight the number of trials."""

    predicts_chances = True
    certain_at = (0, 1)

    @property
    def loss(self) -> Loss:
        return BinomialDeviance()

    @property
    def words(self) -> str:
        return "binomial successes, as shares of their trials"

    def _chances(self, shift: Array | float = 0) -> Array:
        p = np.clip(self.predicted, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
        return np.clip(p + shift, _LEAST_KEPT * p, 1 - _LEAST_KEPT * (1 - p))

    def _weighting(self) -> tuple[Array, Array, Array]:
        variance = self._chances() * (1 - self._chances())
        return self.weights, self.weights * variance, variance / self.precision

    def residuals(self, tolerance: float) -> list[Residual]:
        return [replace(residual, limits=(0, 1)) for residual in super().residuals(tolerance)]

    def is_slight(self, gap: Gap) -> bool:
        return Claim.is_slight(self, gap)

    def successes(self) -> tuple[Array, Array]:
        """Their numbers, and those of the trials."""
        return np.rint(self.y * self.precision), np.rint(self.precision).astype(np.int64)

    def law(self, shift: Array) -> ConditionalDistribution:
        successes, trials = self.successes()
        return ConditionalCounts(
            successes, stats.binom, (trials, self._chances(shift)), counts=self.counts
        )


class BetaBinomialClaim(BinomialClaim):
    @property
    def words(self) -> str:
        return "beta-binomial successes, as shares of their trials, with their dispersion estimated"

    def law(self, shift: Array) -> ConditionalDistribution:
        return ConditionalBetaBinomial.fit(
            *self.successes(), self._chances(shift), self.counts, self.like_law
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScipyClaim(DistributionClaim):
    """Any distribution of scipy's, with a finite variance and all its parameters given."""

    family: stats.rv_continuous | stats.rv_discrete | Tabulated
    args: tuple[Array, ...]
    variance: Array
    #: Whether its support starts at zero and has no end.
    is_unbounded: bool

    @property
    def words(self) -> str:
        return f"the given {self.family.name} distribution"

    @cached_property
    def loss(self) -> Loss:
        """A deviance for a positive y, whose log link keeps the mean positive."""
        if not self.is_unbounded or self.predicted.min() <= 0:
            return SquaredError()
        counts = not isinstance(self.family, stats.rv_continuous) or self.y.min() == 0
        return PoissonDeviance() if counts else GammaDeviance()

    def _weighting(self) -> tuple[Array, Array, Array]:
        sd = np.sqrt(self.variance + _VARIANCE_FLOOR * np.median(self.variance) + 1e-300)
        return self.weights / sd, self.weights, self.variance

    def law(self, shift: Array) -> ConditionalDistribution:
        if not isinstance(self.family, stats.rv_continuous):
            return ConditionalCounts(self.y, self.family, self.args, counts=self.counts)
        z = quantile_residuals(self.y, self.family, self.args)
        return ConditionalNormal(z, np.ones(len(z)), False, "quantile residual", counts=self.counts)
