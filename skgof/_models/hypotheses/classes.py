"""The hypothesis of a classifier: a probability for each class."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..._input.predictions import probabilities
from ..amounts import MeanBound
from ..losses import LogLoss, Loss
from ..residuals import Gap, Residual
from .base import Assumption, Hypothesis, ScipyRows, Shared, leeway, misses

_FOR_SHARES = (
    "For shares of successes pass distribution='binomial', with the trials as sample_weight; or "
    "distribution=None to check the mean alone."
)
# A row's variance is raised by this share of that of the mean probability.
_VARIANCE_FLOOR = 0.1
# Up to this many classes the usual z-scores lose no power, as the benchmark of safeguards shows.
_FEW_CLASSES = 10
# Below this mean probability a class has so few events that they are as skewed as amounts are.
_RARE = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassHypothesis(Hypothesis):
    """The hypothesis that each row's class is drawn with the predicted probabilities.

    `y` holds indices into `classes`, and `predicted` has a column for each class.
    """

    classes: Array

    predicts_chances = True
    observes_events = True
    certain_at = (0, 1)

    @classmethod
    def of(cls, shared: Shared, assumed: Assumption, sd: Array | None) -> Hypothesis:
        y = shared["y"]
        if not np.isin(y, (0, 1)).all():
            raise ValueError(
                f"y holds {y[~np.isin(y, (0, 1))][0]:g}, which a Bernoulli distribution cannot "
                f"produce: it needs 0 and 1. {_FOR_SHARES}"
            )
        classes = np.array([0, 1])
        return class_hypothesis(
            y, shared["predicted"], classes, shared["weights"], shared["output"]
        )

    @classmethod
    def of_scipy(cls, shared: Shared, given: ScipyRows) -> Hypothesis | None:
        if not (given.is_discrete and np.all(given.low == 0) and np.all(given.high == 1)):
            return None
        return cls.of(shared, Assumption("bernoulli"), None)

    @property
    def loss(self) -> Loss:
        return LogLoss()

    @property
    def has_many_classes(self) -> bool:
        return len(self.classes) > _FEW_CLASSES

    def unseen_losses(self, predicted: Array) -> Array:
        """Average the log loss over the classes that each row does not have."""
        losses = -np.log(np.maximum(predicted, np.finfo(float).eps))
        others = losses.sum(1) - losses[np.arange(len(self.y)), self.y]
        return self.weights * others / max(losses.shape[1] - 1, 1)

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
        """The indices of the classes that are tested: all, or of two classes only the second."""
        first = 1 if len(self.classes) == 2 else 0
        return range(first, len(self.classes))

    @cached_property
    def _columns(self) -> dict[Hashable | None, int]:
        """The column of `predicted` behind each residual's name."""
        return dict(zip(self.names(), self._checked, strict=True))

    def outputs(self) -> list[Array]:
        return [self.predicted[:, i] for i in self._checked]

    def first_errors(self) -> tuple[Array, Array]:
        """Return the probabilities of the commonest class, and its indicator less these."""
        common = np.bincount(self.y).argmax()
        return self.predicted[:, common], (self.y == common) - self.predicted[:, common]

    def residuals(self, tolerance: float) -> list[Residual]:
        residuals = []
        for i, name in zip(self._checked, self.names(), strict=True):
            observed = (self.y == i).astype(np.int8)
            p = self.predicted[:, i]
            variance = p * (1 - p)
            # Without a floor, one event among near-certain rows would drown all else.
            floor = _VARIANCE_FLOOR * p.mean() * (1 - p.mean())
            residuals.append(
                Residual(
                    observed=observed,
                    predicted=p,
                    multiplier=self.weights,
                    weights=self.weights,
                    variance=self.weights * (variance + floor + 1e-12),
                    known_variance=variance,
                    leeway=leeway(observed, tolerance),
                    output=name,
                    limits=(0, 1),
                )
            )
        return residuals

    def mean_bound(self, residual: Residual) -> MeanBound | None:
        sampled = self._source().predicted[:, self._columns[residual.output]]
        return MeanBound.of(residual.predicted, sampled) if sampled.mean() < _RARE else None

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
        return misses(gap, f"the probability of {residual.output!r} ")


def class_hypothesis(
    labels: Array, chances: Array, classes: Array, weights: Array, output: Hashable | None
) -> Hypothesis:
    """Build a classifier's hypothesis from the observed labels and predicted probabilities.

    `chances` has a column for each of the `classes`, or is the chance of the second of two.
    """
    chances = probabilities(chances)
    if chances.shape[1] != len(classes):
        shares = labels.dtype.kind == "f" and 0 <= labels.min() <= labels.max() <= 1
        raise ValueError(
            f"There are probabilities for {chances.shape[1]} classes, but y has {len(classes)}: "
            f"{classes.tolist()[:10]}. "
            + (_FOR_SHARES if shares else "Name the columns' classes with `labels`.")
        )
    codes = pd.Index(classes.astype(object)).get_indexer(pd.Index(labels.astype(object)))
    if (codes < 0).any():
        label = labels[codes < 0].tolist()[0]
        raise ValueError(
            f"y holds the label {label!r}, but the predicted classes are {classes.tolist()[:10]}. "
            "Drop those rows, or use the model's own labels."
        )
    return ClassHypothesis(
        y=codes, predicted=chances, weights=weights, output=output, classes=classes
    )
