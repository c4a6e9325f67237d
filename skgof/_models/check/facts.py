"""What is known of a model besides its held-out predictions, from which causes are told."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._results.storage import stored
from ..claims import Claim
from ..prediction.folds import Folds
from ..prediction.probing import Probe

#: A sign of a cause counts from this many standard errors.
CLEAR = 3.0


@stored("training fit")
@dataclass(frozen=True, eq=False)
class TrainingFit:
    """How a model does on its own training rows, in one output."""

    loss: float
    #: The mean of what is observed and of what is predicted: for each class, or of the coverage.
    observed: Array
    predicted: Array
    n: int

    @classmethod
    def of(cls, claim: Claim, predicted: Array) -> TrainingFit:
        """From the predictions of a model that was fitted to the claim's rows, among others."""
        with np.errstate(all="ignore"):
            loss = claim.losses(predicted).sum() / claim.weights.sum()
        seen, expected = (np.average(x, 0, claim.weights) for x in claim.compared(predicted))
        return cls(float(loss), np.atleast_1d(seen), np.atleast_1d(expected), len(predicted))

    def z(self, i: int) -> float:
        """The z-score of a share's excess over its prediction."""
        p = self.predicted[i]
        return float((self.observed[i] - p) / np.sqrt(p * (1 - p) / self.n + 1e-300))


@dataclass(frozen=True, eq=False)
class ModelFacts:
    probe: Probe
    #: For each output; None for a frozen model.
    training: list[TrainingFit] | None
    folds: Folds | None = None
    #: Whether the check is that of `ModelCheck.fit`.
    of_fit: bool = False


def z_score(values: Array, groups: Array | None) -> float:
    """That of a sum, from the sums of its independent units."""
    units = values if groups is None else np.bincount(np.unique(groups, True, True)[2], values)
    return float(units.sum() / (np.sqrt(len(units)) * units.std() + 1e-300))
