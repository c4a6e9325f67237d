"""Hypotheses about the mean, alone or with a normal or a given distribution around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from ..._core import Array
from ..._results.formatting import percent
from ..amounts import AMOUNT_POWER, MeanBound, SkewedAmounts
from ..distributions.base import ConditionalDistribution
from ..distributions.continuous import ConditionalNormal, quantile_residuals
from ..distributions.counts import ConditionalCounts
from ..distributions.tabulated import Tabulated
from ..losses import GammaDeviance, Loss, PoissonDeviance, SquaredError
from ..residuals import Gap, Residual, fences
from .base import SLIGHT_SHARE, Assumption, Hypothesis, ScipyRows, Shared, leeway, misses

# A wild prediction counts as if it were off by about this share of the distance between the fences.
_WILD_ERROR = 0.03
# A slight gap is also below this share of the predictions' standard deviation.
_SLIGHT_OF_SPREAD = 0.1
# A given variance is raised by this share of the median one, lest a few sure rows hold all the
# weight.
_VARIANCE_FLOOR = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanHypothesis(Hypothesis):
    """The hypothesis that the predictions are the mean of y, with no distribution assumed.

    For information, the errors are compared with homoscedastic normal ones.
    """

    predicts_mean = True

    @property
    def words(self) -> str:
        return "the mean of y, and no distribution"

    @cached_property
    def is_exact(self) -> bool:
        limit = 1e-11 * self.y.std() + 1e-14 * np.abs(self.y).max()
        return bool(np.abs(self.y - self.predicted).max() <= limit)

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        """Return each row's multiplier and variance of the residual, and least variance of y.

        The last is None if the hypothesis sets no least variance.
        """
        if (amounts := self._source()._amounts) is None:
            return self.weights, self.weights, None
        mean = amounts.relative(self.predicted)
        multiplier = self.weights * mean ** (1 - AMOUNT_POWER)
        return multiplier, multiplier * mean, amounts.variance(self.predicted) / self.precision

    @property
    def _damps_wild(self) -> bool:
        """Whether the rows with wild predictions are weighed down.

        They are not where the multiplier divides their errors by their size already.
        """
        return True

    @cached_property
    def _fences(self) -> tuple[float, float]:
        """The lower and the upper limit beyond which a prediction is wild."""
        return fences(self.predicted)

    @cached_property
    def _amounts(self) -> SkewedAmounts | None:
        """The variance function of skewed amounts, fitted to y; None if y is no such amount."""
        predicted = self.predicted.clip(*self._fences)
        power = self.variance_power or AMOUNT_POWER
        return SkewedAmounts.of(self.y, predicted, self.weights, self.frequencies, power)

    def mean_bound(self, residual: Residual) -> MeanBound | None:
        source = self._source()
        if source._amounts is None:
            return None
        return MeanBound.of(self.predicted, source.predicted)

    def residuals(self, tolerance: float) -> list[Residual]:
        multiplier, variance, known = self._weighting()
        observed = self.predicted if self.is_exact else self.y
        low, high = self._source()._fences
        beyond = self.predicted - self.predicted.clip(low, high)
        damping: Array | float = 1.0
        damped = self._damps_wild and beyond.any()
        if damped:
            # The errors of a few such rows would drown all the others. A weight that depends on
            # the prediction alone keeps the test valid, as one that depends on y would not.
            damping = 1 / (1 + np.abs(beyond) / (_WILD_ERROR * (high - low)))
            multiplier = multiplier * damping
            variance = variance * damping
        return [
            Residual(
                observed=observed,
                predicted=self.predicted,
                multiplier=multiplier,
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
        """Whether y is never negative."""
        return bool(self.y.min() >= 0)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        if not (self._is_positive and gap.predicted > 0):
            return misses(gap)
        return f"{misses(gap)}, or {percent(abs(gap.size) / gap.predicted)} of the prediction,"

    def is_slight(self, gap: Gap) -> bool:
        bounds = []
        if np.ptp(self.predicted):
            bounds.append(_SLIGHT_OF_SPREAD * self.predicted.std())
        if self._is_positive:
            bounds.append(SLIGHT_SHARE * gap.predicted)
        return bool(abs(gap.size) < min(bounds, default=0))

    def distribution(self, shift: Array) -> ConditionalDistribution:
        even = not np.ptp(self._source().precision)
        kind = "residual" if even else "standardised residual"
        errors = self.y - self.predicted - shift
        sd = 1 / np.sqrt(self.precision)
        return ConditionalNormal(
            errors, sd, True, kind, even, frequencies=self.frequencies, like=self.like_distribution
        )

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        error = self.y - self.predicted
        z = 0 * error if self.is_exact else self.distribution(0 * error).standardised
        # Quantile residuals level off far out, where the plain ones break their ties.
        order = np.abs(z) + 1e-9 * np.abs(error) / (np.abs(error).max() or 1)
        return order, {"observed": self.y, "predicted": self.predicted, "residual": z}


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionHypothesis(MeanHypothesis):
    """The base of the hypotheses that assume a whole distribution around the predicted mean."""

    @property
    def assumes_distribution(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalHypothesis(DistributionHypothesis):
    """The hypothesis of normal errors, with a predicted or an estimated standard deviation."""

    #: Each row's predicted standard deviation; None if a common one is estimated.
    sd: Array | None = None

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        return cls(**shared, sd=sd)

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        return cls(**shared, sd=np.sqrt(given.variance)) if given.name == "norm" else None

    def in_rows(self, rows: Array) -> NormalHypothesis:
        return replace(super().in_rows(rows), sd=None if self.sd is None else self.sd[rows])

    @property
    def _damps_wild(self) -> bool:
        return self.sd is None

    @property
    def words(self) -> str:
        spread = "an even spread, estimated" if self.sd is None else "the predicted spread"
        return f"a normal distribution with {spread}"

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        multiplier = self.weights if self.sd is None else self.weights / self.sd
        return multiplier, self.weights, None

    def distribution(self, shift: Array) -> ConditionalDistribution:
        if self.sd is None:
            return super().distribution(shift)
        errors = self.y - self.predicted
        before, after = (
            np.average((e / self.sd) ** 2, weights=self.frequencies)
            for e in (errors, errors - shift)
        )
        # The spread may have made room for a flaw of the mean, which is no second flaw.
        factor = np.sqrt(min(after / min(before, 1), 1)) if after and before else 1
        return ConditionalNormal(
            errors - shift,
            factor * self.sd,
            estimated=False,
            frequencies=self.frequencies,
            like=self.like_distribution,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScipyHypothesis(DistributionHypothesis):
    """The hypothesis that y follows a scipy distribution of finite variance, given for each row."""

    family: stats.rv_continuous | stats.rv_discrete | Tabulated
    args: tuple[Array, ...]
    variance: Array
    #: Whether its support starts at zero and has no end.
    is_unbounded: bool

    def in_rows(self, rows: Array) -> ScipyHypothesis:
        args = tuple(arg[rows] for arg in self.args)
        return replace(super().in_rows(rows), args=args, variance=self.variance[rows])

    @property
    def _damps_wild(self) -> bool:
        return False

    @property
    def words(self) -> str:
        return f"the given {self.family.name} distribution"

    @cached_property
    def loss(self) -> Loss:
        """The squared error or, for a positive y, a deviance with a log link."""
        if not self.is_unbounded or self.predicted.min() <= 0:
            return SquaredError()
        like_counts = not isinstance(self.family, stats.rv_continuous) or self.y.min() == 0
        return PoissonDeviance() if like_counts else GammaDeviance()

    def _weighting(self) -> tuple[Array, Array, Array]:
        sd = np.sqrt(self.variance + _VARIANCE_FLOOR * np.median(self.variance) + 1e-300)
        return self.weights / sd, self.weights, self.variance

    def distribution(self, shift: Array) -> ConditionalDistribution:
        if not isinstance(self.family, stats.rv_continuous):
            return ConditionalCounts(self.y, self.family, self.args, frequencies=self.frequencies)
        z = quantile_residuals(self.y, self.family, self.args)
        return ConditionalNormal(
            z, np.ones(len(z)), False, "quantile residual", frequencies=self.frequencies
        )
