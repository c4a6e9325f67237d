"""Fit the spread of a corrected model's residuals, which its prediction intervals follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._core import Array
from ..._core.links import IDENTITY, Link
from ..._core.warning_control import usual_errors
from ..._inference.progress import progress
from ..._results.terms import TermTable
from ..hypotheses.base import Hypothesis
from ..hypotheses.classes import ClassHypothesis
from ..hypotheses.drift import Drift
from ..hypotheses.means import MeanHypothesis
from ..hypotheses.positive import GammaHypothesis
from ..hypotheses.spreads import Fitted, HeldOutRows, Spread
from .fitting import Corrected, Corrector, Fit

__all__ = ["Spread", "centre_of", "fit_spreads"]

# The gamma deviance needs positive sizes, so each gets this share of their mean added.
_FLOOR = 0.02
# The weight of a row that is left out. It is not zero, so that every fold has some weight.
_LEFT_OUT = 1e-9
# The large errors of two models are compared at this quantile, the default coverage.
_LARGE = 0.9
# Errors must be this much larger to count as worse. Less costs under a point of coverage, and two
# fits of one model often differ by that.
_WORSE = 1.02


def _is_worse(errors: Array, others: Array) -> bool:
    """Return whether absolute `errors` exceed the `others` of the same rows by more than a margin.

    They do if they are larger in the typical row, or at a high quantile.
    """
    others = _WORSE * others
    excess = (errors - others) / np.maximum(errors + others, np.finfo(float).tiny)
    return bool(excess.mean() > 0 or np.quantile(errors, _LARGE) > np.quantile(others, _LARGE))


def _cautious_centre(y: Array, held_out: Array, in_sample: Array, tested: Array) -> Array:
    """Return the predictions to measure residuals from: usually the held-out ones.

    If the final model's in-sample errors are worse, each row gets the prediction that is further
    from its y. A correction that removes nearly all the loss may suit the folds' models and not the
    final one. That model's errors on its own rows flatter it, so they never stand in for larger
    ones.
    """
    own_errors = np.abs(y - in_sample)
    held_out_errors = np.abs(y - held_out)
    if not _is_worse(own_errors[tested], held_out_errors[tested]):
        return held_out
    return np.where(own_errors > held_out_errors, in_sample, held_out)


def _weights(rows: HeldOutRows) -> Array:
    """Return a weight of 1 for each included row, and of nearly 0 for the others."""
    return np.where(rows.included, 1, _LEFT_OUT)


class _UnboundedMean(MeanHypothesis):
    """A hypothesis of a mean with the identity link, so that terms may move it below zero."""

    @cached_property
    def link(self) -> Link:
        """The identity link, even if no value of y is negative."""
        return IDENTITY


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits the terms of a spread as those of a correction are fitted, and in the same folds."""

    corrector: Corrector
    #: Whether the size of the residuals may differ between rows.
    varying: bool

    def _fit(
        self, rows: HeldOutRows, hypothesis: Hypothesis, in_sample: Array | None = None
    ) -> Fit | None:
        """Fit terms in single features and in the prediction; None without a clear gain."""
        counted = hypothesis.with_frequencies(rows.frequencies)
        centre = rows.centre[:, None]
        return self.corrector.fit(counted, centre, interactions=False, in_sample=in_sample)

    def sizes(self, rows: HeldOutRows, sizes: Array) -> Fitted:
        """Fit terms to the logarithm of the residuals' relative sizes, for the gamma deviance."""
        mean = np.average(sizes, weights=rows.frequencies_or_ones)
        ones = np.ones(len(sizes))
        if not (self.varying and mean > 0):
            return Fitted([], ones)
        relative = np.where(rows.included, (sizes / mean + _FLOOR) / (1 + _FLOOR), 1)
        fit = self._fit(rows, GammaHypothesis(y=relative, predicted=ones, weights=_weights(rows)))
        return Fitted([], ones) if fit is None else Fitted(fit.terms, fit.held_out)

    def shifts(self, rows: HeldOutRows, errors: Array) -> Fitted:
        """Fit terms to the mean of the errors, and return them with each row's held-out shift."""
        y = rows.centre + np.where(rows.included, errors, 0)
        hypothesis = _UnboundedMean(
            y=y, predicted=rows.centre, weights=rows.precision * _weights(rows)
        )
        fit = self._fit(rows, hypothesis, in_sample=rows.centre)
        if fit is None or fit.in_sample is None:
            return Fitted([], np.zeros(len(y)))
        # Where an amount hardly varies unless it is zero, these terms remove nearly all the loss.
        moved = _cautious_centre(y, fit.held_out, fit.in_sample, rows.tested & rows.included)
        return Fitted(fit.terms, moved - rows.centre)

    def chances(self, rows: HeldOutRows, events: Array, log_odds: Array) -> list[TermTable]:
        """Fit the terms to add to the given log odds of binary events, for the log loss."""
        hypothesis = ClassHypothesis(
            y=events.astype(int),
            predicted=special.expit(np.column_stack([-log_odds, log_odds])),
            weights=_weights(rows),
            classes=np.arange(2),
        )
        fit = self._fit(rows, hypothesis)
        return [] if fit is None else fit.terms


def centre_of(predicted: Array) -> Array:
    """Return one value for each row: its prediction, or the mean of its predicted quantiles."""
    return predicted.reshape(len(predicted), -1).mean(1)


def fit_spreads(corrector: Corrector, corrected: Corrected, varying: bool = True) -> list[Spread]:
    """Fit each output's spread to the residuals of its corrected, held-out predictions.

    With `varying`, the size of the residuals may depend on the features and on the prediction.
    """
    spreads = []
    tested = corrector.tested
    periods = corrector.periods
    in_sample = corrected.in_sample or corrected.held_out
    with usual_errors(), progress("fitting intervals"):
        for hypothesis, held, own in zip(
            corrector.hypotheses, corrected.held_out, in_sample, strict=True
        ):
            rows = HeldOutRows(
                y=hypothesis.y,
                centre=_cautious_centre(hypothesis.y, centre_of(held), centre_of(own), tested),
                precision=hypothesis.precision,
                frequencies=hypothesis.frequencies,
                tested=tested,
                drift=None if periods is None else Drift(periods.numbers, hypothesis.predicts_mean),
                included=np.ones(len(hypothesis.y), bool),
                fitter=_Fitter(corrector, varying),
            )
            spreads.append(hypothesis.fit_spread(rows))
    return spreads
