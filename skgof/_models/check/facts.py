"""What is known of a model besides its held-out predictions, for diagnosing causes.

In a time series only the latest folds count. The first folds' models have seen few rows, and long
ago, so their errors say little about the final model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._core.links import LOG
from ..._results.storage import stored
from ..hypotheses.base import Hypothesis
from ..hypotheses.positive import least_mean
from ..prediction.folds import Folds
from ..prediction.probing import Probe
from ..sample import Sample

#: A symptom of a cause counts from this many standard errors.
CLEAR = 3.0

# A symptom has to show in each of this many periods before the future is expected to have it.
_PERIODS = 3


@stored("training fit")
@dataclass(frozen=True, eq=False)
class TrainingFit:
    """The loss and the bias of one output's predictions, usually on the training rows."""

    loss: float
    #: The mean of what is observed and of what is predicted: for each class, or of the coverage.
    observed: Array
    predicted: Array
    n: int
    #: For a predicted mean: the z-scores of the loss's mean gradient and, for a positive y, of the
    #: mean of ``log(y / predicted)``; and the share of y that is at most the prediction.
    bias: float = 0.0
    log_bias: float | None = None
    covered: float = 0.5

    @classmethod
    def of(cls, hypothesis: Hypothesis, predicted: Array) -> TrainingFit:
        """Measure the loss and the bias of `predicted` on the rows of a hypothesis."""
        with np.errstate(all="ignore"):
            loss = hypothesis.losses(predicted).sum() / hypothesis.weights.sum()
        seen, expected = (
            np.average(x, 0, hypothesis.weights) for x in hypothesis.compared(predicted)
        )
        n = len(predicted) if hypothesis.frequencies is None else int(hypothesis.frequencies.sum())
        fit = cls(float(loss), np.atleast_1d(seen), np.atleast_1d(expected), n)
        if not hypothesis.predicts_mean:
            return fit

        def z(errors: Array) -> float:
            return z_score(hypothesis.weights * errors, None, hypothesis.frequencies)

        least = least_mean(hypothesis.predicted) if hypothesis.link is LOG else -np.inf
        positive = min(hypothesis.y.min(), predicted.min()) > 0
        return replace(
            fit,
            bias=z(hypothesis.loss.gradient(hypothesis.y, np.maximum(predicted, least))),
            log_bias=z(np.log(hypothesis.y) - np.log(predicted)) if positive else None,
            covered=float(np.average(hypothesis.y <= predicted, weights=hypothesis.weights)),
        )

    def z(self, i: int) -> float:
        """Return the binomial z-score of the i-th observed share against its prediction."""
        p = self.predicted[i]
        return float((self.observed[i] - p) / np.sqrt(p * (1 - p) / self.n + 1e-300))


@dataclass(frozen=True, eq=False)
class ModelFacts:
    """What diagnosing a cause needs: a probe of the model, its training fit and its folds."""

    probe: Probe
    #: For each output; None for a frozen model.
    training: list[TrainingFit] | None
    folds: Folds | None = None
    #: Whether the check is that of `ModelCheck.fit`.
    of_fit: bool = False


def z_score(values: Array, groups: Array | None, frequencies: Array | None) -> float:
    """Return the z-score of the sum of `values` against zero, with its empirical variance.

    With `groups` the variance is cluster-robust. With `frequencies` each value is the sum over that
    many copies of a row.
    """
    if groups is not None:
        values = np.bincount(np.unique(groups, return_inverse=True)[1], values)
        frequencies = None
    frequencies = np.ones(len(values)) if frequencies is None else frequencies
    squares = (values - frequencies * values.sum() / frequencies.sum()) ** 2 / frequencies
    return float(values.sum() / (np.sqrt(squares.sum()) + 1e-300))


def recent_periods(sample: Sample) -> list[Array]:
    """Return the row positions of each of the last three periods, the latest last.

    The periods are the folds or, without several folds, the thirds of the time span.
    """
    assert sample.timeline is not None
    steps = sample.timeline.steps
    if sample.folds is None or not np.ptp(sample.folds):
        periods = (steps - steps.min()) * _PERIODS // (np.ptp(steps) + 1)
    else:
        periods = sample.folds
    rows = [np.flatnonzero(periods == period) for period in np.unique(periods)]
    return sorted(rows, key=lambda each: steps[each].max())[-_PERIODS:]


def telling_rows(sample: Sample) -> Array:
    """Return the positions of the rows whose predictions best represent the final model.

    These are the last fold's rows in a cross-validated time series, and otherwise all the rows.
    """
    if sample.timeline is None or sample.folds is None:
        return np.arange(len(sample.index))
    return np.flatnonzero(sample.folds == sample.folds[sample.timeline.steps.argmax()])


def part_of(hypothesis: Hypothesis, rows: Array) -> Hypothesis:
    """Restrict a hypothesis to some rows, and keep what was estimated from all of them."""
    return replace(hypothesis.in_rows(rows), like=hypothesis)
