"""Hypotheses about a positive mean: gamma and Tweedie amounts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core import Array
from ..distributions import tweedie
from ..distributions.base import ConditionalDistribution
from ..distributions.continuous import ConditionalGamma
from ..losses import GammaDeviance, Loss, TweedieDeviance
from .base import MEAN_ALONE, Assumption, Hypothesis, Shared
from .means import DistributionHypothesis

# A corrected mean keeps this share of its distance from a bound, so that its distribution exists.
LEAST_KEPT = 0.05
# A mean of zero has no logarithm, and is raised to this share of the predictions' usual size.
_LEAST_SHARE = 1e-9
# That size is their mean, unless a few wild ones put it this many times above their median.
_WILD = 1000


def least_mean(predicted: Array) -> float:
    """Return a tiny positive floor for predictions, so that those of zero have a logarithm.

    Some of the predictions must be positive.
    """
    usual = min(predicted.mean(), _WILD * np.median(predicted[predicted > 0]))
    return float(_LEAST_SHARE * usual)


def _with_positive_mean(shared: Shared, assumed: Assumption) -> Shared:
    """Return `shared` with predictions of zero lifted to a tiny floor.

    Raise a ValueError if any prediction is negative, or if all are zero.
    """
    predicted = shared["predicted"]
    if predicted.min() < 0 or not predicted.any():
        raise ValueError(
            f"The model predicts {predicted.min():g}, but the mean of the {assumed.distribution} "
            f"distribution is positive. Use a model with a log link, or {MEAN_ALONE}."
        )
    positive = shared.copy()
    positive["predicted"] = np.maximum(predicted, least_mean(predicted))
    return positive


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveHypothesis(DistributionHypothesis):
    """The base of the hypotheses that assume a distribution with a positive mean."""

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        return cls(**_with_positive_mean(shared, assumed))

    def _shifted(self, shift: Array) -> Array:
        """Return the predictions plus `shift`, but at least a small share of the predictions."""
        return np.maximum(self.predicted + shift, LEAST_KEPT * self.predicted)


class GammaHypothesis(PositiveHypothesis):
    """The hypothesis of gamma amounts, whose shape is an estimated factor times the weight."""

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        if y.min() <= 0:
            raise ValueError(
                f"y holds {y.min():g}, which a gamma distribution cannot produce: it needs "
                f"positive values. Model those rows apart, or {MEAN_ALONE}."
            )

    @property
    def _damps_wild(self) -> bool:
        return False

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

    def distribution(self, shift: Array) -> ConditionalDistribution:
        return ConditionalGamma(
            self.y / self._shifted(shift),
            self.precision,
            frequencies=self.frequencies,
            like=self.like_distribution,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class TweedieHypothesis(PositiveHypothesis):
    """The hypothesis of Tweedie amounts, which may be zero.

    Such a model is fitted for its mean, and seldom assumes the whole distribution.
    """

    #: None if it is to be estimated.
    power: float | None
    #: False if the distribution only weights the mean.
    with_distribution: bool

    certain_at = (0,)

    @classmethod
    def check_target(cls, y: Array, weights: Array, name: str | None) -> None:
        if y.min() < 0 or not y.any():
            raise ValueError(
                f"y holds {y.min():g}{'' if y.any() else ' alone'}, but a Tweedie distribution "
                "needs amounts that are not negative, and not all zero. Fix those rows, or "
                f"{MEAN_ALONE}."
            )

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        positive = _with_positive_mean(shared, assumed)
        return cls(**positive, power=assumed.power, with_distribution=not assumed.mean_only)

    @property
    def _damps_wild(self) -> bool:
        return False

    @property
    def assumes_distribution(self) -> bool:
        return self.with_distribution

    def _estimate(self, mean: Array, power: float | None) -> tuple[float, float]:
        """Estimate the dispersion around `mean`, and the power if it is None; return both."""
        return tweedie.estimate(self.y, mean, self.precision, self.frequencies, power)

    @cached_property
    def variance_power(self) -> float:
        if self.power:
            return self.power
        if self.like:
            return self._source().variance_power
        return self._estimate(self.predicted, None)[1]

    @cached_property
    def event_size(self) -> float:
        source = self._source()
        return float(source.y @ source.precision / max(np.count_nonzero(source.y), 1)) or 1.0

    @property
    def tweedie_power(self) -> float:
        return self.variance_power

    @property
    def loss(self) -> Loss:
        return TweedieDeviance(self.variance_power)

    @property
    def words(self) -> str:
        power = f"power {self.variance_power:.3g}"
        if self.power is None:
            power += " (estimated)"
        if self.with_distribution:
            return f"a Tweedie distribution of {power}, with its dispersion estimated"
        return f"the mean of y, weighted as by a Tweedie distribution of {power}"

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        multiplier = self.weights * self.predicted ** (1 - self.variance_power)
        known = None
        if (amounts := self._source()._amounts) is not None:
            known = amounts.variance(self.predicted) / self.precision
        return multiplier, multiplier * self.predicted, known

    @cached_property
    def _plain_distribution(self) -> ConditionalDistribution:
        """The Tweedie distribution around the unshifted predictions."""
        return self._distribution(self.predicted)

    def _distribution(self, mean: Array) -> ConditionalDistribution:
        """Fit the Tweedie distribution around `mean`; a partition takes its sample's estimates."""
        if isinstance(self.like_distribution, tweedie.ConditionalTweedie):
            dispersion = self.like_distribution.dispersion[0] * self._source().precision[0]
            power = self.like_distribution.power
        else:
            dispersion, power = self._estimate(mean, self.variance_power)
        row_dispersion = dispersion / self.precision
        return tweedie.ConditionalTweedie(
            self.y, mean, row_dispersion, power, self.power is None, frequencies=self.frequencies
        )

    def distribution(self, shift: Array) -> ConditionalDistribution:
        return self._distribution(self._shifted(shift)) if shift.any() else self._plain_distribution
