"""Validate a correction of rows in time order: how much of it to keep, and what it will gain.

The folds' models saw only the earlier rows. Much of what they got wrong, such as the next year's
level, the final model has learnt since, and terms for their errors would add it twice. So the terms
are fitted to the final model's own errors. A booster or a forest has few of those, and gets a
cautious share of the terms for the folds' errors instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core import Array
from ..hypotheses.base import Hypothesis
from .folds import Periods

# As for rows in no order, a gain below this many standard errors changes nothing.
_LEAST_Z = 1.0
# The errors of a frozen model also hold a drift that it never saw, and that may turn. With one
# standard error, the loss of a real series doubled.
_LEAST_Z_OF_FROZEN = 2.0
# A gain of z standard errors keeps the share z^2 / (z^2 + this) of its correction. That is twice
# the figure for rows in no order, as the error comes from four or five periods.
_SHRINKAGE = 1.0
# The multiples of a correction that are tried. The loss is flat near the best one.
_SCALES = np.linspace(0, 1, 21)
# Terms for the folds' errors are scaled down until, were they pure noise, they would raise the
# final model's own loss by this share. At 2%, some real series lost nearly a tenth.
_RISKED = 0.005
# They keep at most this multiple, since the final model saw about twice the rows of the others.
_MOST_OF_FOLDS = 0.5


@dataclass(frozen=True, eq=False)
class ForwardGain:
    """The share of the loss that a correction is expected to remove in the next period."""

    share: float
    #: In each trial, the loss with the correction over that without it.
    ratios: Array
    #: A gain that cannot be ruled out, whatever the trials show. The interval reaches down to it.
    possible: float = 1.0

    @classmethod
    def of(cls, ratios: Array) -> ForwardGain:
        """Return the gain 1 - mean(ratios), in which each trial counts alike whatever its loss."""
        return cls(float(1 - ratios.mean()), ratios)

    @classmethod
    def mean(cls, gains: list[ForwardGain], n_outputs: int) -> ForwardGain:
        """Average the gains over `n_outputs` outputs; an output without a gain counts as zero."""
        return cls(
            share=sum(gain.share for gain in gains) / n_outputs,
            ratios=1 - np.sum([1 - gain.ratios for gain in gains], 0) / n_outputs,
            possible=sum(gain.interval[0] for gain in gains) / n_outputs,
        )

    def beside_far_rows(self, far_share: float) -> ForwardGain:
        """Lower the interval's lower end for outlying rows that were weighed down in the fit.

        They held `far_share` of the loss, and may do so again.
        """
        return replace(self, possible=min(self.possible, (1 - far_share) * self.interval[0]))

    @property
    def _logs(self) -> Array:
        """The logarithms of the trials' loss ratios, kept finite."""
        return np.log(np.maximum(self.ratios, np.finfo(float).eps))

    def kept(self, least_z: float) -> float:
        """Return the factor by which to shrink the correction, given how steady its gain is.

        With the mean log ratio z standard errors below zero, it is z^2 / (z^2 + `_SHRINKAGE`). It
        is zero if z is at most `least_z`, or if nothing is gained.
        """
        if not self.share > 0:
            return 0.0
        fall = -self._logs.mean()
        variance = self._logs.var(ddof=1) / len(self.ratios)
        # A gain in one trial alone has exactly one standard error, but for rounding.
        if fall**2 <= (1 + 1e-6) * least_z**2 * variance:
            return 0.0
        return float(fall**2 / (fall**2 + _SHRINKAGE * variance))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% prediction interval for the gain in one more period.

        The upper end comes from the log ratios, so that it stays below 1.
        """
        k = len(self.ratios)
        t = special.stdtrit(k - 1, 0.975) * np.sqrt(1 + 1 / k)
        low = min(self.share - t * self.ratios.std(ddof=1), self.possible)
        high = 1 - self.ratios.mean() * np.exp(-t * self._logs.std(ddof=1))
        return float(low), float(high)


class Changes(NamedTuple):
    """What a correction's terms add to each row's prediction, on the scale of the link."""

    #: From the terms of the trial that tests the row.
    tried: Array
    #: From the final terms, at the row's held-out prediction.
    held_out: Array
    #: From the final terms, at the final model's prediction.
    own: Array


class Kept(NamedTuple):
    """The multiple of a correction's terms that is kept, and its gain."""

    scale: float
    gain: ForwardGain


@dataclass(frozen=True, eq=False)
class Trials:
    """Judges a correction of rows in time order by the losses of a hypothesis in each period."""

    hypothesis: Hypothesis
    periods: Periods
    #: The final model's predictions. For a frozen model these are the hypothesis's.
    own: Array

    @classmethod
    def of(cls, hypothesis: Hypothesis, periods: Periods, in_sample: Array | None) -> Trials:
        """Build the trials, with `in_sample` as the final model's predictions.

        A held-out prediction stands in where `in_sample` is None, or gives a row no finite loss.
        """
        if in_sample is None:
            return cls(hypothesis, periods, hypothesis.predicted)
        with np.errstate(all="ignore"):
            has_loss = np.isfinite(hypothesis.losses(in_sample))
        return cls(hypothesis, periods, np.where(has_loss, in_sample.T, hypothesis.predicted.T).T)

    @property
    def is_refitted(self) -> bool:
        """Whether the held-out predictions come from other models than the final one."""
        return not np.array_equal(self.own, self.hypothesis.predicted)

    def _losses(self, predicted: Array, change: Array) -> Array:
        """Compute each row's loss with `change` added on the link's scale; inf if undefined."""
        with np.errstate(all="ignore"):
            losses = self.hypothesis.losses(self.hypothesis.link.moved(predicted, change))
        return np.where(np.isnan(losses), np.inf, losses)

    def _gain(self, predicted: Array, change: Array) -> ForwardGain:
        """Measure the gain of adding `change` to the predictions, from each trial's loss ratio."""
        before = self.periods.sums(self.hypothesis.losses(predicted))
        after = self.periods.sums(self._losses(predicted, change))
        # A period without any loss has nothing to gain, and all to lose.
        floor = np.finfo(float).eps * before.sum() or 1.0
        return ForwardGain.of((after + floor) / (before + floor))

    def _shrunk(self, predicted: Array, change: Array, scale: float) -> Kept | None:
        """Shrink the multiple `scale` of a change by how much its gain varies between the trials.

        Returns the new multiple with its gain, or None if the gain is not clear.
        """
        least_z = _LEAST_Z if self.is_refitted else _LEAST_Z_OF_FROZEN
        scale *= self._gain(predicted, scale * change).kept(least_z)
        gain = self._gain(predicted, scale * change)
        return Kept(scale, gain) if scale and gain.share > 0 else None

    def of_own_errors(self, changes: Changes) -> Kept | None:
        """Choose the multiple to keep of terms fitted to the final model's errors; None for none.

        The terms must suit the held-out predictions too: on its own rows a forest's probabilities
        always look too timid, and on new rows they don't.
        """
        if not self.is_refitted:
            return self._shrunk(self.own, changes.tried, 1.0)
        held_out = [
            self._gain(self.hypothesis.predicted, s * changes.held_out).share for s in _SCALES
        ]
        kept = self._shrunk(self.own, changes.tried, float(_SCALES[np.argmax(held_out)]))
        if kept is None:
            return None
        held_out_gain = self._gain(self.hypothesis.predicted, kept.scale * changes.held_out)
        share = min(kept.gain.share, held_out_gain.share)
        return Kept(kept.scale, replace(kept.gain, share=share)) if share > 0 else None

    def of_folds_errors(self, changes: Changes) -> Kept | None:
        """Choose the multiple to keep of terms fitted to the folds' errors; None for none.

        The final model may or may not repeat those errors. Unless each fold's model clearly did,
        the multiple is so small that pure noise would raise the final model's loss by only
        `_RISKED`.
        """
        predicted = self.hypothesis.predicted
        whole = self._shrunk(predicted, changes.tried, 1.0)
        # A flaw that each new model had again, and by as much, is one of the method.
        if whole is not None and self.periods.follow_folds and whole.gain.interval[0] > 0:
            return whole
        both_ways = sum(self._losses(self.own, sign * changes.own).sum() for sign in (1, -1)) / 2
        before = self.hypothesis.losses(self.own).sum()
        rise = both_ways - before
        scale = min(np.sqrt(_RISKED * before / rise) if rise > 0 else 0.0, _MOST_OF_FOLDS)
        gain = self._gain(predicted, scale * changes.tried)
        if not (scale and gain.kept(_LEAST_Z)):
            return None
        # The final model may have learnt all that the terms hold; its own rows then show the gain.
        if_learnt = 1 - self._losses(self.own, scale * changes.own).sum() / before
        return Kept(float(scale), replace(gain, possible=float(if_learnt)))
