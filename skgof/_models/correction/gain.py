"""How much of a fitted correction the rows support, and what it gains, with an interval."""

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
# So many units, of every so many, are too few to rest a gain on.
_FEW, _UNITS_PER_FEW = 3, 30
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
# The rows' losses are remembered at so many scales, which is all that one step compares.
_SCALES_KEPT = 2
# A gain of z standard errors keeps the share z^2 / (z^2 + this) of its correction. That costs a
# clear gain almost nothing, and halves the harm of a chance one.
_SHRINKAGE = 0.5
# The folds share their training rows, so the rows' errors understate that of their mean.
# This and the next were set on real tables of 150 and 1,000 rows.
_ERROR_INFLATION = 1.3
# Choosing the terms, the rounds and the scale for their gain may add this many rows' mean loss.
_OPTIMISM_ROWS = 10.0
# Of the gap between least squares' losses out of five folds and in sample, a ninth is only because
# the folds' models saw fewer rows. The final model does not have that part to be corrected.
_EXTRA_OVERFITTING = 1 / 9


def _n_few(n_units: int) -> int:
    return min(_FEW, n_units // _UNITS_PER_FEW)


@dataclass(frozen=True, eq=False)
class Gain:
    """The share of the loss that a correction removes."""

    #: What is reported, and what the held-out rows show when all count in full.
    share: float
    plain: float
    #: Each independent unit's part in its error.
    errors: Array
    n_units: int
    n_rows: int
    #: How much of the share new rows may not show, for other reasons than chance.
    doubtful: float

    @classmethod
    def mean(cls, gains: list[Gain], n_outputs: int) -> Gain:
        """Average the gains of several outputs, of which the others gain nothing."""
        return cls(
            share=sum(gain.share for gain in gains) / n_outputs,
            plain=sum(gain.plain for gain in gains) / n_outputs,
            errors=np.sum([gain.errors for gain in gains], 0) / n_outputs,
            n_units=gains[0].n_units,
            n_rows=gains[0].n_rows,
            doubtful=sum(gain.doubtful for gain in gains) / n_outputs,
        )

    def beside_far_rows(self, far_share: float) -> Gain:
        """Allow for far rows that held this share of the loss, and may do so again."""
        return replace(self, doubtful=self.doubtful + far_share * (self.share - self.doubtful))

    @property
    def standard_error(self) -> float:
        n = self.n_units
        return float(np.sqrt(self.errors @ self.errors * n / max(n - 1, 1)))

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond chance, and does not rest on a few units alone."""
        luckiest = -np.sort(self.errors)[: _n_few(self.n_units)].sum()
        return bool(self.share > 0 and self.plain > max(_LEAST_Z * self.standard_error, luckiest))

    @property
    def interval(self) -> tuple[float, float]:
        """Bound it at 95%, from the logarithm of the ratio of the losses so as to end below 1."""
        t = special.stdtrit(max(self.n_units - 1, 1), 0.975)
        half, optimism = t * _ERROR_INFLATION * self.standard_error, _OPTIMISM_ROWS / self.n_rows
        most, least = (max(1 - share, 1e-300) for share in (self.share, self.plain))
        low = 1 - most * np.exp(half / most) - optimism - self.doubtful
        return float(low), float(1 - least * np.exp(-half / least - optimism))


class InSample(NamedTuple):
    """The final model's predictions of its own rows, and the correction's change of them."""

    predicted: Array
    change: Array
    #: The slope of the change in the step from the held-out predictions to these.
    slope: float


class Supported(NamedTuple):
    """The multiples of a correction that suit the folds' models and the final one, and its gain."""

    held_out: float
    final: float
    gain: Gain


class Validation:
    """The losses of the tested rows under any multiple of a correction.

    `change` holds each row's change from the folds that did not see it. The correction was fitted
    to the errors of the folds' models but is added to the final one, so where that model's own
    rows contradict it, they count instead.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        change: Array,
        in_sample: InSample | None,
        tested: Array,
        groups: Array | None,
    ) -> None:
        self._hypothesis, self._change, self._in_sample = hypothesis, change, in_sample
        self._tested, self._groups = tested, groups
        self._counts = (
            np.ones(len(tested))[tested]
            if hypothesis.frequencies is None
            else hypothesis.frequencies[tested]
        )
        self._before = self._losses(hypothesis.predicted)
        self._own_before = self._before
        if in_sample is not None:
            self._own_before = self._losses(in_sample.predicted, self._before)
        self._after = lru_cache(_SCALES_KEPT)(self._losses_at)

    def _losses(self, predicted: Array, otherwise: Array | float = np.inf) -> Array:
        """Compute the tested rows' losses, with `otherwise` for those that have none."""
        with np.errstate(all="ignore"):
            unseen = self._hypothesis.unseen_losses(predicted) * (_UNSEEN_ROWS / self._counts.sum())
            losses = (self._hypothesis.losses(predicted) + unseen)[self._tested]
        return np.where(np.isfinite(losses), losses, otherwise)

    def _held_out(self, scale: float) -> Array:
        """Compute the losses of the folds' models under this multiple of the correction."""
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
        """Compute the losses at this scale: out of fold, and under the final model."""
        hypothesis, in_sample = self._hypothesis, self._in_sample
        held_out = self._held_out(scale)
        if in_sample is None:
            return held_out, held_out
        own = self._losses(
            hypothesis.link.moved(in_sample.predicted, scale * in_sample.change), held_out
        )
        # What the final model has learnt of a far row, the correction must not add again.
        return np.where(self._learnt, np.maximum(held_out, own), held_out), own

    @cached_property
    def _learnt(self) -> Array:
        """Mark the rows that the final model fits far better than usual, for having seen them."""
        ratios = np.divide(
            self._own_before, self._before, np.ones(len(self._before)), where=self._before > 0
        )
        return ratios < np.median(ratios) / _LEARNT

    @cached_property
    def _capping(self) -> Array:
        """Weigh the few rows with the largest losses down to the loss of the next one."""
        each = self._before / self._counts
        order = np.argsort(-each)
        copies = np.cumsum(self._counts[order])
        cap = each[order[np.searchsorted(copies, _n_few(int(copies[-1])), "right")]]
        return np.divide(cap, each, np.ones(len(each)), where=each > cap)

    def _totals(self, scale: float) -> Array:
        """Sum the held-out losses twice: in full, and with the few largest capped."""
        held_out = self._after(scale)[0]
        return np.array([held_out.sum(), held_out @ self._capping])

    def _held_out_scale(self, largest: int) -> float:
        """Lower the multiple from 1 while either total falls, or raise it while both do."""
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
        """Find the multiples to keep, up to the `largest`; None if the gain is not clear."""
        scale = self._held_out_scale(largest)
        final = self._final_scale(scale) if scale else 0.0
        is_overruled = final < scale
        if not final or not (gain := self._gain(final, is_overruled)).is_clear:
            return None
        kept = 1 / (1 + _SHRINKAGE * (gain.standard_error / gain.plain) ** 2)
        if (gain := self._gain(kept * final, is_overruled)).share <= 0:
            return None
        # Where the final model needs less of it, the folds' models still need all.
        return Supported(kept if is_overruled else kept * final, kept * final, gain)

    def _final_scale(self, scale: float) -> float:
        """Lower a scale until the final model does no worse on its own rows than the held-out ones.

        If its own rows hardly flatter it, they are trusted, and its loss on them is minimised.
        """
        held_out = min(self._held_out(1.0).sum(), self._held_out(scale).sum())

        def excess(lower: float) -> float:
            return float(self._after(lower)[1].sum() - held_out)

        if excess(scale) <= 0:
            return scale
        best = optimize.minimize_scalar(excess, bounds=(0, scale), method="bounded")
        if best.fun >= -_FLATTERED * held_out:
            return float(best.x)
        return float(optimize.brentq(excess, best.x, scale))

    def _gain(self, scale: float, is_overruled: bool) -> Gain:
        """Measure the gain of this multiple, which the final model's rows may have lowered."""
        before, (after, own) = self._before, self._after(scale)
        total, n_rows = before.sum(), int(self._counts.sum())
        ratio = after.sum() / total
        in_sample = own.sum() / max(total, self._own_before.sum())
        capped = after @ self._capping / (before @ self._capping or np.inf)
        share = float(1 - max(ratio, in_sample, capped))
        # A model's optimism is how much better it looks on its own rows.
        undone = ((total - self._own_before.sum()) - (after.sum() - own.sum())) / total
        doubtful = max(min(undone, share), 0.0) * (1 if is_overruled else _EXTRA_OVERFITTING)
        errors, n_units = (after - ratio * before) / total, n_rows
        if self._groups is None:
            errors = errors / np.sqrt(self._counts)
        else:
            units = np.unique(self._groups[self._tested], return_inverse=True)[1]
            errors = np.bincount(units, errors)
            n_units = len(errors)
        return Gain(share, float(1 - ratio), errors, n_units, n_rows, doubtful)
