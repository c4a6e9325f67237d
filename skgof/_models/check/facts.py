"""What is known of a model besides its held-out predictions, from which causes are told."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.links import LOG
from ..._results.storage import stored
from ..claims.base import Claim
from ..claims.positive import least_mean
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
    #: Of a claimed mean: the z-scores of the loss' mean gradient and, for a positive y, of the
    #: mean of ``log(y / predicted)``; and the share of y that is at most the prediction.
    bias: float = 0.0
    log_bias: float | None = None
    covered: float = 0.5

    @classmethod
    def of(cls, claim: Claim, predicted: Array) -> TrainingFit:
        """From the predictions of a model that was fitted to the claim's rows, among others."""
        with np.errstate(all="ignore"):
            loss = claim.losses(predicted).sum() / claim.weights.sum()
        seen, expected = (np.average(x, 0, claim.weights) for x in claim.compared(predicted))
        n = len(predicted) if claim.counts is None else int(claim.counts.sum())
        fit = cls(float(loss), np.atleast_1d(seen), np.atleast_1d(expected), n)
        if not claim.predicts_mean:
            return fit

        def z(errors: Array) -> float:
            return z_score(claim.weights * errors, None, claim.counts)

        least = least_mean(claim.predicted) if claim.link is LOG else -np.inf
        positive = min(claim.y.min(), predicted.min()) > 0
        return replace(
            fit,
            bias=z(claim.loss.gradient(claim.y, np.maximum(predicted, least))),
            log_bias=z(np.log(claim.y) - np.log(predicted)) if positive else None,
            covered=float(np.average(claim.y <= predicted, weights=claim.weights)),
        )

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


def z_score(values: Array, groups: Array | None, counts: Array | None) -> float:
    """That of a sum, from the sums of its independent units. A value may be that of many copies."""
    if groups is not None:
        values, counts = np.bincount(np.unique(groups, return_inverse=True)[1], values), None
    counts = np.ones(len(values)) if counts is None else counts
    squares = (values - counts * values.sum() / counts.sum()) ** 2 / counts
    return float(values.sum() / (np.sqrt(squares.sum()) + 1e-300))
