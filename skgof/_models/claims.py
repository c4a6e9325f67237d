"""What a model claims about one output: its mean, a quantile, class chances, or a whole law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import stats

from .._core import Array
from .._core.links import Link
from .._results.text import number, percent
from .laws import CountLaw, GammaLaw, Law, NegativeBinomialLaw, NormalLaw, given_law
from .losses import GammaDeviance, LogLoss, Loss, Pinball, PoissonDeviance, SquaredError
from .residuals import Gap, Residual, fences

# A wild prediction counts as if it were off by about this share of the distance between the fences.
_WILD_ERROR = 0.03
# A gap is slight below these shares of the prediction itself, and of the predictions' spread.
_SLIGHT_SHARE, _SLIGHT_OF_SPREAD = 0.05, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Claim(ABC):
    y: Array
    predicted: Array
    weights: Array
    #: The name of the output, where there are several.
    output: Hashable | None = None

    #: Whether the residual is about how often y is covered, and not about y itself.
    is_coverage: ClassVar[bool] = False

    @property
    @abstractmethod
    def words(self) -> str:
        """What is assumed."""

    @property
    def claims_law(self) -> bool:
        return False

    @property
    def is_exact(self) -> bool:
        """Whether the predictions reproduce y, but for rounding."""
        return False

    @property
    def loss(self) -> Loss:
        return SquaredError()

    @cached_property
    def link(self) -> Link:
        return self.loss.link(self.y, self.predicted)

    def losses(self, predicted: Array) -> Array:
        """Each row's weighted loss under these predictions."""
        return self.weights * self.loss(self.y, predicted)

    def gradient(self, predicted: Array) -> Array:
        """Weighted, with a column for each of the residuals; and so is the Hessian."""
        return self.weights[:, None] * self.loss.gradient(self.y, predicted).reshape(
            len(self.y), -1
        )

    def hessian(self, predicted: Array) -> Array:
        return self.weights[:, None] * self.loss.hessian(self.y, predicted).reshape(len(self.y), -1)

    def names(self) -> list[Hashable | None]:
        """How reports name each of the residuals."""
        return [self.output]

    def labels(self) -> list[object] | None:
        """The classes, if there are any."""
        return None

    @abstractmethod
    def residuals(self, tolerance: float) -> list[Residual]: ...

    def outputs(self) -> list[Array]:
        """For each residual, the prediction that it is sliced by."""
        return [self.predicted]

    def law(self, shift: Array) -> Law | None:
        """The law around the shifted mean, whether or not it is claimed."""
        return None

    @abstractmethod
    def surprises(self) -> tuple[Array, dict[str, Array]]:
        """How surprising each row is, and the columns that show it."""

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        """What is observed in each row, and the mean that these predictions give it."""
        return self.y, predicted

    @abstractmethod
    def gap_words(self, gap: Gap, residual: Residual) -> str: ...

    def is_slight(self, gap: Gap) -> bool:
        """Whether a gap is small in the user's terms. Of a share, the rarer side counts."""
        return abs(gap.size) < _SLIGHT_SHARE * min(gap.predicted, 1 - gap.predicted)


def _misses(gap: Gap, what: str = "") -> str:
    low, high = (gap.lower, gap.upper) if gap.size > 0 else (-gap.upper, -gap.lower)
    size = f"{number(abs(gap.size))} ({number(low)} to {number(high)})"
    return f"{'under' if gap.size > 0 else 'over'}-predicts {what}by {size}"


def _leeway(observed: Array, tolerance: float) -> tuple[Array, Array] | None:
    return (observed, np.full(len(observed), tolerance)) if tolerance else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Mean(Claim):
    """The mean alone. The errors are compared with a normal law of even spread, for information."""

    @property
    def words(self) -> str:
        return "the mean of y, and no law"

    @cached_property
    def is_exact(self) -> bool:
        limit = 1e-11 * self.y.std() + 1e-14 * np.abs(self.y).max()
        return bool(np.abs(self.y - self.predicted).max() <= limit)

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        """The residual's gain and variance, and the least variance of y."""
        return self.weights, self.weights, None

    def residuals(self, tolerance: float) -> list[Residual]:
        gain, variance, known = self._weighting()
        observed = self.predicted if self.is_exact else self.y
        low, high = fences(self.predicted)
        beyond = self.predicted - self.predicted.clip(low, high)
        damping: Array | float = 1.0
        if damped := gain is self.weights and beyond.any():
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
                leeway=_leeway(observed, tolerance),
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
            return _misses(gap)
        return f"{_misses(gap)}, or {percent(abs(gap.size) / gap.predicted)} of the prediction,"

    def is_slight(self, gap: Gap) -> bool:
        bounds = [_SLIGHT_OF_SPREAD * self.predicted.std()] * bool(np.ptp(self.predicted))
        bounds += [_SLIGHT_SHARE * gap.predicted] * self._is_positive
        return bool(abs(gap.size) < min(bounds, default=0))

    def law(self, shift: Array) -> Law:
        kind = "standardised residual" if np.ptp(self.weights) else "residual"
        return NormalLaw(self.y - self.predicted - shift, 1 / np.sqrt(self.weights), True, kind)

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        error = self.y - self.predicted
        z = 0 * error if self.is_exact else self.law(0 * error).standardised
        # Quantile residuals level off far out, where the plain ones break their ties.
        order = np.abs(z) + 1e-9 * np.abs(error) / (np.abs(error).max() or 1)
        return order, {"observed": self.y, "predicted": self.predicted, "residual": z}


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeLaw(Mean):
    @property
    def claims_law(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class Normal(WholeLaw):
    sd: Array | None = None

    @property
    def words(self) -> str:
        spread = "an even spread, estimated" if self.sd is None else "the predicted spread"
        return f"a normal law with {spread}"

    def _weighting(self) -> tuple[Array, Array, Array | None]:
        return self.weights if self.sd is None else self.weights / self.sd, self.weights, None

    def law(self, shift: Array) -> Law:
        if self.sd is None:
            return super().law(shift)
        errors = self.y - self.predicted
        before, after = (np.mean((e / self.sd) ** 2) for e in (errors, errors - shift))
        # The spread may have made room for a flaw of the mean, which is no second flaw.
        factor = np.sqrt(min(after / min(before, 1), 1)) if after and before else 1
        return NormalLaw(errors - shift, factor * self.sd, estimated=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Positive(WholeLaw):
    def _shifted(self, shift: Array) -> Array:
        return np.maximum(self.predicted + shift, 0.05 * self.predicted)


class Gamma(Positive):
    @property
    def loss(self) -> Loss:
        return GammaDeviance()

    @property
    def words(self) -> str:
        return "a gamma law, with its shape estimated"

    def _weighting(self) -> tuple[Array, Array, None]:
        return self.weights / self.predicted, self.weights, None

    def law(self, shift: Array) -> Law:
        return GammaLaw(self.y / self._shifted(shift), self.weights)


class Poisson(Positive):
    """y is a rate, and the weight its exposure: their product is the count."""

    @property
    def loss(self) -> Loss:
        return PoissonDeviance()

    @property
    def words(self) -> str:
        return "Poisson counts" + self._exposure

    @property
    def _exposure(self) -> str:
        return ", with sample_weight as exposure" if (self.weights != 1).any() else ""

    def _weighting(self) -> tuple[Array, Array, Array]:
        return self.weights, self.weights * self.predicted, self.predicted / self.weights

    def _counts(self, shift: Array) -> tuple[Array, Array]:
        return np.rint(self.y * self.weights), self._shifted(shift) * self.weights

    def law(self, shift: Array) -> Law:
        counts, mean = self._counts(shift)
        return CountLaw(counts, stats.poisson, (mean,))


class NegativeBinomial(Poisson):
    @property
    def words(self) -> str:
        return "negative binomial counts, with their size estimated" + self._exposure

    def law(self, shift: Array) -> Law:
        return NegativeBinomialLaw.fit(*self._counts(shift))


@dataclass(frozen=True, eq=False, kw_only=True)
class Given(WholeLaw):
    """Any law of scipy's, with a finite variance and all its parameters given."""

    family: stats.rv_continuous | stats.rv_discrete
    args: tuple[Array, ...]
    variance: Array

    @property
    def words(self) -> str:
        return f"the given {self.family.name} law"

    @cached_property
    def loss(self) -> Loss:
        """A deviance for a law on the positive numbers, whose log link keeps the mean there."""
        low, high = self.family.support(*self.args)
        if np.any(low != 0) or np.any(high < np.inf) or self.predicted.min() <= 0:
            return SquaredError()
        counts = isinstance(self.family, stats.rv_discrete) or self.y.min() == 0
        return PoissonDeviance() if counts else GammaDeviance()

    def _weighting(self) -> tuple[Array, Array, Array]:
        sd = np.sqrt(self.variance + 0.05 * np.median(self.variance) + 1e-300)
        return self.weights / sd, self.weights, self.variance

    def law(self, shift: Array) -> Law:
        return given_law(self.y, self.family, self.args)


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantile(Claim):
    level: float

    is_coverage = True

    @property
    def loss(self) -> Loss:
        return Pinball(self.level)

    @property
    def words(self) -> str:
        return f"the {self.level:g} quantile of y"

    def residuals(self, tolerance: float) -> list[Residual]:
        # A value on the quantile may count on either side, as must one within the tolerance.
        reach = tolerance + 1e-9 * self.y.std() + 1e-14 * np.abs(self.y).max()
        low, high = (1.0 * (self.y <= self.predicted + step) for step in (-reach, reach))
        level = np.full(len(self.y), self.level)
        return [
            Residual(
                observed=1.0 * (self.y <= self.predicted),
                predicted=level,
                gain=self.weights,
                weights=self.weights,
                variance=self.weights * level * (1 - level),
                known_variance=level * (1 - level),
                leeway=((low + high) / 2, (high - low) / 2) if (low < high).any() else None,
                output=self.output,
                limits=(0, 1),
            )
        ]

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        loss = self.loss(self.y, self.predicted)
        return loss, {"observed": self.y, "predicted": self.predicted, "loss": loss}

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        return 1.0 * (self.y <= predicted), np.full(len(self.y), self.level)

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        low, high = gap.predicted + gap.lower, gap.predicted + gap.upper
        return (
            f"predicts too {'high' if gap.size > 0 else 'low'} a quantile, covering "
            f"{gap.observed:.1%} ({low:.1%} to {high:.1%}) and not {gap.predicted:.1%},"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Classes(Claim):
    """`y` holds positions in `classes`, and `predicted` a column of chances for each."""

    classes: Array

    @property
    def loss(self) -> Loss:
        return LogLoss()

    def labels(self) -> list[object]:
        return self.classes.tolist()

    def names(self) -> list[Hashable | None]:
        labels = self.classes.tolist()
        return [
            labels[i] if self.output is None else (self.output, labels[i]) for i in self._checked
        ]

    @property
    def words(self) -> str:
        return f"the probabilities of {len(self.classes)} classes"

    @property
    def _checked(self) -> range:
        """Of two classes, the first only mirrors the second."""
        return range(len(self.classes) == 2, len(self.classes))

    def outputs(self) -> list[Array]:
        return [self.predicted[:, i] for i in self._checked]

    def residuals(self, tolerance: float) -> list[Residual]:
        found = []
        for i, name in zip(self._checked, self.names(), strict=True):
            observed, p = 1.0 * (self.y == i), np.ascontiguousarray(self.predicted[:, i])
            variance = p * (1 - p)
            found.append(
                Residual(
                    observed=observed,
                    predicted=p,
                    gain=self.weights,
                    weights=self.weights,
                    # Without a floor, one event among near-certain rows would drown all else.
                    variance=self.weights * (variance + 0.1 * p.mean() * (1 - p.mean()) + 1e-12),
                    known_variance=variance,
                    leeway=_leeway(observed, tolerance),
                    output=name,
                    limits=(0, 1),
                )
            )
        return found

    def surprises(self) -> tuple[Array, dict[str, Array]]:
        chance = self.predicted[np.arange(len(self.y)), self.y]
        labels = {
            "observed": self.classes[self.y],
            "predicted": self.classes[self.predicted.argmax(1)],
        }
        return 1 - chance, labels | {"probability": chance}

    def compared(self, predicted: Array) -> tuple[Array, Array]:
        return self.y[:, None] == np.arange(len(self.classes)), predicted

    def gap_words(self, gap: Gap, residual: Residual) -> str:
        return _misses(gap, f"the probability of {residual.output!r} ")
