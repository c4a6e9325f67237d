"""Validate a correction of rows in no order: how much of it to keep, and what it gains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._core import Array
from ..hypotheses.base import Hypothesis

# A correction whose gain is below this many standard errors changes nothing.
_LEAST_Z = 1.0
# A gain must not rest on a few units alone: one in every `_UNITS_PER_FEW`, and at most `_FEW`.
_FEW = 3
_UNITS_PER_FEW = 30
# The final model has learnt a row if it cuts its loss this many times as much as the median row's.
_LEARNT = 4.0
# A model's own rows flatter it if they put its loss this much lower, as those of trees do.
_FLATTERED = 0.2
# With a loss in sample below this share of the held-out one, a model's own folds often hide its
# flaws. The mean of the two splits' corrections is then too small, and may be raised.
_OVERFITTED = 0.5
# Rows without a wrong class do not show that there is none. So half a row counts as wrong, as
# under Jeffreys's prior, which keeps a correction from making a sure classifier ever surer.
_UNSEEN_ROWS = 0.5
# A correction is scaled down in this many steps. The loss is flat near its best scale.
_SCALES = 20
# The rows' losses are remembered at this many scales, which is all that one step compares.
_SCALES_KEPT = 2
# A gain of z standard errors keeps the share z^2 / (z^2 + this) of its correction. That costs a
# clear gain almost nothing, and halves the harm of a chance one.
_SHRINKAGE = 0.5
# The folds share their training rows, so the usual standard error of the mean loss is too small.
# This and the next were set on real tables of 150 and 1,000 rows.
_ERROR_INFLATION = 1.3
# Choosing the terms, the rounds and the scale for their gain may add this many rows' mean loss.
_OPTIMISM_ROWS = 10.0
# Of the gap between least squares' losses out of five folds and in sample, a ninth is only because
# the folds' models saw fewer rows. The final model does not have that part to be corrected.
_EXTRA_OVERFITTING = 1 / 9


def _n_few(n_units: int) -> int:
    """Return how many of `n_units` rows or groups are too few for a gain to rest on them alone."""
    return min(_FEW, n_units // _UNITS_PER_FEW)


@dataclass(frozen=True, eq=False)
class Gain:
    """The share of the loss that a correction removes."""

    #: The gain that is reported: the least of the plain, the capped and the in-sample one.
    share: float
    #: The gain on the held-out rows when all count in full.
    plain: float
    #: Each independent unit's (row's or group's) contribution to the sampling error of the gain.
    errors: Array
    n_units: int
    n_rows: int
    #: How much of the share new rows may not show, for other reasons than chance.
    doubtful: float

    @classmethod
    def mean(cls, gains: list[Gain], n_outputs: int) -> Gain:
        """Average the gains over `n_outputs` outputs; an output without a gain counts as zero."""
        return cls(
            share=sum(gain.share for gain in gains) / n_outputs,
            plain=sum(gain.plain for gain in gains) / n_outputs,
            errors=np.sum([gain.errors for gain in gains], 0) / n_outputs,
            n_units=gains[0].n_units,
            n_rows=gains[0].n_rows,
            doubtful=sum(gain.doubtful for gain in gains) / n_outputs,
        )

    def beside_far_rows(self, far_share: float) -> Gain:
        """Lower the interval's lower end for outlying rows that were weighed down in the fit.

        They held `far_share` of the loss, and may do so again.
        """
        return replace(self, doubtful=self.doubtful + far_share * (self.share - self.doubtful))

    @property
    def standard_error(self) -> float:
        """The standard error of the held-out gain, with the units taken as independent."""
        n = self.n_units
        return float(np.sqrt(self.errors @ self.errors * n / max(n - 1, 1)))

    @property
    def is_clear(self) -> bool:
        """Whether the gain is beyond chance, and does not rest on a few units alone."""
        luckiest = -np.sort(self.errors)[: _n_few(self.n_units)].sum()
        return bool(self.share > 0 and self.plain > max(_LEAST_Z * self.standard_error, luckiest))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the gain.

        It comes from the logarithm of the ratio of the losses, so that it ends below 1.
        """
        t = special.stdtrit(max(self.n_units - 1, 1), 0.975)
        half = t * _ERROR_INFLATION * self.standard_error
        optimism = _OPTIMISM_ROWS / self.n_rows
        most, least = (max(1 - share, 1e-300) for share in (self.share, self.plain))
        low = 1 - most * np.exp(half / most) - optimism - self.doubtful
        return float(low), float(1 - least * np.exp(-half / least - optimism))


class InSample(NamedTuple):
    """The final model's predictions of its own rows, and what the correction adds to them."""

    predicted: Array
    change: Array
    #: The slope of the change in the prediction, as that moves from held out to in sample.
    slope: float


class Supported(NamedTuple):
    """The multiples of a correction that suit the folds' models and the final one, and its gain."""

    held_out: float
    final: float
    gain: Gain


class Validation:
    """Chooses the multiple of a correction to keep, from the tested rows' losses.

    `change` holds each row's change from the folds that did not see it. The correction was fitted
    to the errors of the folds' models but is added to the final one, so where that model's own rows
    contradict it, they count instead.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        change: Array,
        in_sample: InSample | None,
        tested: Array,
        groups: Array | None,
    ) -> None:
        self._hypothesis = hypothesis
        self._change = change
        self._in_sample = in_sample
        self._tested = tested
        self._groups = groups
        frequencies = hypothesis.frequencies
        self._frequencies = (np.ones(len(tested)) if frequencies is None else frequencies)[tested]
        self._before = self._losses(hypothesis.predicted)
        self._own_before = self._before
        if in_sample is not None:
            self._own_before = self._losses(in_sample.predicted, self._before)
        self._after = lru_cache(_SCALES_KEPT)(self._losses_at)

    def _losses(self, predicted: Array, otherwise: Array | float = np.inf) -> Array:
        """Compute the tested rows' losses, with `otherwise` in place of any that is not finite.

        They include a small allowance for outcomes that the sample may lack.
        """
        with np.errstate(all="ignore"):
            unseen = self._hypothesis.unseen_losses(predicted) * (
                _UNSEEN_ROWS / self._frequencies.sum()
            )
            losses = (self._hypothesis.losses(predicted) + unseen)[self._tested]
        return np.where(np.isfinite(losses), losses, otherwise)

    def _held_out_losses(self, scale: float) -> Array:
        """Compute the tested rows' out-of-fold losses under `scale` times the correction."""
        losses = self._losses(
            self._hypothesis.link.moved(self._hypothesis.predicted, scale * self._change)
        )
        if self._in_sample is None:
            return losses
        # A row's y has moved the other folds' predictions, and so reaches its own correction. That
        # flatters the correction as far as it reverses the model's response to the row.
        reversal = max(-1 - scale * self._in_sample.slope, 0)
        optimism = max(1 - self._own_before.sum() / self._before.sum(), 0)
        return losses + reversal * optimism * self._before

    def _losses_at(self, scale: float) -> tuple[Array, Array]:
        """Compute the out-of-fold and the in-sample losses under `scale` times the correction.

        Out of fold, a row that the final model has learnt counts with the larger of its two losses.
        """
        hypothesis = self._hypothesis
        in_sample = self._in_sample
        held_out = self._held_out_losses(scale)
        if in_sample is None:
            return held_out, held_out
        own = self._losses(
            hypothesis.link.moved(in_sample.predicted, scale * in_sample.change), held_out
        )
        # What the final model has learnt of a far row, the correction must not add again.
        return np.where(self._learnt, np.maximum(held_out, own), held_out), own

    @cached_property
    def _learnt(self) -> Array:
        """The mask of the rows whose loss falls far more than usual from held out to in sample."""
        ratios = np.divide(
            self._own_before, self._before, np.ones(len(self._before)), where=self._before > 0
        )
        return ratios < np.median(ratios) / _LEARNT

    @cached_property
    def _capping(self) -> Array:
        """Row weights that cap the few largest uncorrected losses at the next largest one."""
        each = self._before / self._frequencies
        order = np.argsort(-each)
        copies = np.cumsum(self._frequencies[order])
        cap = each[order[np.searchsorted(copies, _n_few(int(copies[-1])), "right")]]
        return np.divide(cap, each, np.ones(len(each)), where=each > cap)

    def _totals(self, scale: float) -> Array:
        """Return the total held-out loss at a scale: in full, and with the few largest capped."""
        held_out = self._after(scale)[0]
        return np.array([held_out.sum(), held_out @ self._capping])

    def _held_out_scale(self, largest: int) -> float:
        """Find the multiple of the correction that suits the held-out losses, up to `largest`.

        From 1 it is lowered while the full or the capped total falls. If it stays at 1 and the
        model is overfitted, it is raised while both totals fall.
        """
        steps = _SCALES
        while steps and (self._totals((steps - 1) / _SCALES) < self._totals(steps / _SCALES)).any():
            steps -= 1
        if steps < _SCALES or self._own_before.sum() > _OVERFITTED * self._before.sum():
            return steps / _SCALES
        while steps < largest * _SCALES:
            if not (self._totals((steps + 1) / _SCALES) < self._totals(steps / _SCALES)).all():
                break
            steps += 1
        return steps / _SCALES

    def supported(self, largest: int) -> Supported | None:
        """Find the correction's multiples to keep, up to `largest`; None without a clear gain."""
        scale = self._held_out_scale(largest)
        final = self._final_scale(scale) if scale else 0.0
        is_overruled = final < scale
        if not final:
            return None
        gain = self._gain(final, is_overruled)
        if not gain.is_clear:
            return None
        kept = 1 / (1 + _SHRINKAGE * (gain.standard_error / gain.plain) ** 2)
        gain = self._gain(kept * final, is_overruled)
        if gain.share <= 0:
            return None
        # Where the final model needs less of the correction, the folds' models still need all.
        return Supported(kept if is_overruled else kept * final, kept * final, gain)

    def _final_scale(self, scale: float) -> float:
        """Lower the correction's multiple if the in-sample loss exceeds the held-out loss.

        The final model's loss on its own rows is then minimised. If the minimum is far below the
        held-out loss, those rows flatter the model, and the multiple is lowered only until the two
        losses are equal.
        """
        held_out = min(self._held_out_losses(1.0).sum(), self._held_out_losses(scale).sum())

        def excess(lower: float) -> float:
            return float(self._after(lower)[1].sum() - held_out)

        if excess(scale) <= 0:
            return scale
        best = optimize.minimize_scalar(excess, bounds=(0, scale), method="bounded")
        if best.fun >= -_FLATTERED * held_out:
            return float(best.x)
        return float(optimize.brentq(excess, best.x, scale))

    def _gain(self, scale: float, is_overruled: bool) -> Gain:
        """Measure the gain of `scale` times the correction, with its sampling errors.

        `is_overruled` says that the final model's own rows lowered the multiple, which makes more
        of the gain doubtful.
        """
        before = self._before
        after, own = self._after(scale)
        total = before.sum()
        n_rows = int(self._frequencies.sum())
        ratio = after.sum() / total
        in_sample = own.sum() / max(total, self._own_before.sum())
        capped = after @ self._capping / (before @ self._capping or np.inf)
        share = float(1 - max(ratio, in_sample, capped))
        # A model's optimism is how much better it looks on its own rows.
        undone = ((total - self._own_before.sum()) - (after.sum() - own.sum())) / total
        doubtful = max(min(undone, share), 0.0) * (1 if is_overruled else _EXTRA_OVERFITTING)
        errors = (after - ratio * before) / total
        n_units = n_rows
        if self._groups is None:
            errors = errors / np.sqrt(self._frequencies)
        else:
            units = np.unique(self._groups[self._tested], return_inverse=True)[1]
            errors = np.bincount(units, errors)
            n_units = len(errors)
        return Gain(share, float(1 - ratio), errors, n_units, n_rows, doubtful)
