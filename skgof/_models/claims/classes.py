"""The claim of a classifier: a probability for each class."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..losses import (
    LogLoss,
    Loss,
)
from ..residuals import Gap, Residual
from .base import Claim, leeway, misses

# A row's variance is raised by this share of that of the mean probability.
_VARIANCE_FLOOR = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassClaim(Claim):
    """`y` holds positions in `classes`, and `predicted` a column of chances for each."""

    classes: Array

    predicts_chances = True
    certain_at = (0, 1)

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

    def first_errors(self) -> tuple[Array, Array]:
        """Those of the commonest class."""
        common = np.bincount(self.y).argmax()
        return self.predicted[:, common], (self.y == common) - self.predicted[:, common]

    def residuals(self, tolerance: float) -> list[Residual]:
        residuals = []
        for i, name in zip(self._checked, self.names(), strict=True):
            observed, p = (self.y == i).astype(np.int8), self.predicted[:, i]
            variance = p * (1 - p)
            residuals.append(
                Residual(
                    observed=observed,
                    predicted=p,
                    gain=self.weights,
                    weights=self.weights,
                    # Without a floor, one event among near-certain rows would drown all else.
                    variance=self.weights
                    * (variance + _VARIANCE_FLOOR * p.mean() * (1 - p.mean()) + 1e-12),
                    known_variance=variance,
                    leeway=leeway(observed, tolerance),
                    output=name,
                    limits=(0, 1),
                )
            )
        return residuals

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
