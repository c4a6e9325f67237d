"""From predictions and their target to a `Correction`, with its cross-validated gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.correction import Correction
from ..._results.terms import OutputCorrection, TermTable
from ..claims.base import Claim
from ..features import Term
from ..monotonicity import Monotonicity
from ..sample import Sample, slice_link
from ..sliced import SlicedSample
from ..slicing import by_influence
from .blocks import Blocks, splits_of
from .far_rows import without_far_rows
from .forward import Changes, ForwardGain, Trials
from .gain import Gain, InSample, Validation
from .periods import Periods
from .stages import FittedTerm, Stages

# Fewer distinct rows or groups cannot validate a correction.
_FEWEST_ROWS, _FEWEST_GROUPS = 40, 3
# A term with less of the gain is dropped: such terms are many, and together change little.
_LEAST_SHARE = 0.002
# But it is kept if it is worth this share of the loss that is left, as when that is nearly none.
_LEAST_SHARE_OF_REST = 0.02
# The sizes of the terms are measured on this many rows, and at most this many predicted values.
_MEASURED_ROWS, _MEASURED = 10_000, 50_000


def _table(claim: Claim, term: FittedTerm, share: float) -> TermTable:
    rows = slice(
        None, None, -(-len(claim.y) // min(_MEASURED_ROWS, _MEASURED // claim.predicted[0].size))
    )
    predicted = claim.predicted[rows]
    change = np.zeros_like(claim.link.scaled(predicted))
    before = claim.link.moved(predicted, change)
    some = replace(term.basis, positions=tuple(p[rows] for p in term.basis.positions))
    change[:, term.index] = some.matrix() @ term.coefficients
    moved = np.abs(claim.link.moved(predicted, change) - before).reshape(len(change), -1).max(1)
    return TermTable(
        axes=term.basis.axes,
        values=term.coefficients.reshape(term.basis.shape),
        index=term.index,
        output=claim.names()[term.index],
        share=share,
        size=float(np.average(moved, weights=claim.weights[rows])),
    )


def _tables(claim: Claim, terms: list[FittedTerm], scale: float) -> list[TermTable]:
    """Store this multiple of the terms, each with its share of the fall in loss."""
    total = sum(term.fall for term in terms)
    kept = [replace(term, coefficients=scale * term.coefficients) for term in terms]
    return [_table(claim, term, term.fall / total) for term in kept]


def _mean_gain(gains: list[Gain | ForwardGain], n_outputs: int) -> Gain | ForwardGain:
    """Average the gains of several outputs, which are all of one kind."""
    if forward := [gain for gain in gains if isinstance(gain, ForwardGain)]:
        return ForwardGain.mean(forward, n_outputs)
    return Gain.mean([gain for gain in gains if isinstance(gain, Gain)], n_outputs)


def _change(terms: list[FittedTerm], scaled: Array) -> Array:
    """The sum of the terms for other predictions of the same rows, on the scale of the link."""
    change = np.zeros_like(scaled)
    for term in terms:
        prediction = pd.Series(scaled[:, term.index])
        positions = tuple(
            axis.positions(prediction) if axis.column is None else known
            for axis, known in zip(term.basis.axes, term.basis.positions, strict=True)
        )
        basis = replace(term.basis, positions=positions)
        change[:, term.index] += basis.matrix() @ term.coefficients
    return change


def _in_sample(claim: Claim, terms: list[FittedTerm], predicted: Array) -> InSample:
    """Apply the terms to the final model's predictions of the claim's rows."""
    own, held_out = claim.link.scaled(predicted), claim.link.scaled(claim.predicted)
    change = _change(terms, own)
    with np.errstate(invalid="ignore"):
        step = np.nan_to_num(own - held_out, posinf=0, neginf=0)
    weighted = step * claim.hessian(claim.predicted)
    spread = (weighted * step).sum()
    slope = (weighted * (change - _change(terms, held_out))).sum() / spread if spread > 0 else 0.0
    return InSample(predicted, change, float(slope))


@dataclass(frozen=True, eq=False)
class Fit:
    terms: list[TermTable]
    gain: Gain | ForwardGain
    #: Each row's corrected prediction, from the fold that did not see it.
    held_out: Array
    #: The final model's predictions of its own rows, corrected by the terms; None without any.
    in_sample: Array | None


@dataclass(frozen=True, eq=False)
class Corrected:
    correction: Correction
    #: Each claim's predictions, corrected by the fold that did not see the row.
    held_out: list[Array]
    #: The final model's corrected predictions of its own rows; None if it was not fitted to them.
    in_sample: list[Array] | None
    #: What the correction may break of the model's promises.
    cautions: tuple[str, ...] = ()


class Corrector:
    """Fits terms to the claims of one sample, always in the same folds.

    `in_sample` has the final model's predictions of these rows, if it was fitted to them.
    """

    def __init__(
        self,
        sliced: SlicedSample,
        seed: int,
        in_sample: list[Array] | None = None,
        monotonicity: Monotonicity | None = None,
    ) -> None:
        self._in_sample, self._monotonicity = in_sample, monotonicity
        self.claims, self.features = sliced.claims, sliced.columns.features
        self._given, self._sample, self._seed = sliced.sample, sliced.sample, seed
        independent = not sliced.sample.ordered and sliced.sample.groups is None
        if independent and sliced.copies is not None:  # No row is validated by its own copy.
            self._sample = replace(sliced.sample, groups=sliced.copies.sets)

    @cached_property
    def periods(self) -> Periods | None:
        """The periods of rows in time order; None for other rows, or if there are too few."""
        sample = self._sample
        return Periods.of(sample) if sample.ordered and sample.size >= _FEWEST_ROWS else None

    @cached_property
    def _splits(self) -> list[Blocks]:
        """The ways in which the rows are cross-validated; none if there are too few."""
        sample = self._sample
        if sample.ordered:
            return [] if self.periods is None else [self.periods.blocks]
        n_groups = sample.size if sample.groups is None else sample.groups.max() + 1
        n_rows = n_groups if self._given.groups is None else sample.size
        if n_rows < _FEWEST_ROWS or n_groups < _FEWEST_GROUPS:
            return []
        return splits_of(sample, np.random.default_rng([self._seed, 3]))

    @property
    def tested(self) -> Array:
        """The rows that are held out of some fold: in a time series, not the first ones."""
        if self.periods is not None:
            return self.periods.blocks.tested
        return np.ones(len(self._given.index), bool)

    def _boosted(
        self, claim: Claim, scaled: Array, interactions: bool, monotonicity: Monotonicity | None
    ) -> tuple[list[FittedTerm], Array]:
        """Average over the splits: the terms, and each row's change as it was held out."""
        predictions = [slice_link(x, self._sample) for x in scaled.T]
        features, rng = by_influence(self.features, scaled), np.random.default_rng([self._seed, 5])
        terms: dict[tuple[int, Term], FittedTerm] = {}
        changes, share = [], 1 / len(self._splits)
        for blocks in self._splits:
            stages = Stages(claim, predictions, features, blocks, rng, monotonicity)
            stages.run(interactions)
            changes.append(stages.tried() if self.periods else blocks.held_out(stages.changes))
            for key, term in stages.terms.items():
                mean = terms.setdefault(key, replace(term, coefficients=np.zeros(1), fall=0.0))
                mean.coefficients = mean.coefficients + share * term.coefficients
                mean.fall += share * term.fall
        total = sum(term.fall for term in terms.values())
        least = min(_LEAST_SHARE * total, _LEAST_SHARE_OF_REST * max(1 - total, 0))
        return [term for term in terms.values() if term.fall > least], np.mean(changes, 0)

    def fit(
        self,
        claim: Claim,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None = None,
        monotonicity: Monotonicity | None = None,
    ) -> Fit | None:
        """None if the claim is best left alone. `scaled` is what counts as the prediction."""
        if claim.is_exact or not self._splits:
            return None
        claim, far_share = without_far_rows(claim)
        if self.periods is None:
            fit = self._cross_validated(claim, scaled, interactions, in_sample, monotonicity)
        else:
            trials = Trials.of(claim, self.periods, in_sample)
            fit = self._tried_forward(trials, scaled, interactions, monotonicity)
        return fit and replace(fit, gain=fit.gain.beside_far_rows(far_share))

    def _cross_validated(
        self,
        claim: Claim,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None,
        monotonicity: Monotonicity | None,
    ) -> Fit | None:
        """Fit terms to the held-out errors of rows in no order."""
        terms, change = self._boosted(claim, scaled, interactions, monotonicity)
        if not terms:
            return None
        link, own = claim.link, None if in_sample is None else _in_sample(claim, terms, in_sample)
        validation = Validation(claim, change, own, self.tested, self._sample.groups)
        # A longer step could break a monotone constraint.
        largest = 1 if monotonicity else len(self._splits)
        if (supported := validation.supported(largest)) is None:
            return None
        scale = supported.final
        return Fit(
            terms=_tables(claim, terms, scale),
            gain=supported.gain,
            held_out=link.moved(claim.predicted, supported.held_out * change),
            in_sample=None if own is None else link.moved(own.predicted, scale * own.change),
        )

    def _tried_forward(
        self, trials: Trials, scaled: Array, interactions: bool, monotonicity: Monotonicity | None
    ) -> Fit | None:
        """Fit terms to the final model's errors or, if those gain nothing, to the folds' errors."""
        claim, link = trials.claim, trials.claim.link
        options = [(claim, trials.of_own_errors)]
        if trials.is_refitted:
            of_final = replace(claim, predicted=trials.own, like=claim.like or claim)
            options = [(of_final, trials.of_own_errors), (claim, trials.of_folds_errors)]
        for fitted, judge in options:
            # The prediction's term stays in the held-out one, which has not seen the row's own y.
            terms, tried = self._boosted(fitted, scaled, interactions, monotonicity)
            if not terms:
                continue
            own = _change(terms, link.scaled(trials.own))
            kept = judge(Changes(tried, _change(terms, scaled), own))
            if kept is not None:
                return Fit(
                    terms=_tables(claim, terms, kept.scale),
                    gain=kept.gain,
                    held_out=link.moved(claim.predicted, kept.scale * tried),
                    in_sample=link.moved(trials.own, kept.scale * own),
                )
        return None

    def unchanged(self) -> Corrected:
        """Leave the predictions as they are."""
        predictions = [claim.predicted for claim in self.claims]
        return Corrected(_no_correction(self.claims, self._given), predictions, self._in_sample)

    def correct(self, interactions: bool = True) -> Corrected:
        """Fit a correction to each claim."""
        claims = self.claims
        own: Sequence[Array | None] = self._in_sample or [None] * len(claims)
        with usual_errors(), progress("correcting"):
            fits = [
                self.fit(
                    claim,
                    claim.link.scaled(claim.predicted),
                    interactions,
                    predicted,
                    self._monotonicity,
                )
                for claim, predicted in zip(claims, own, strict=True)
            ]
        in_sample = self._in_sample and [
            predicted if fit is None or fit.in_sample is None else fit.in_sample
            for predicted, fit in zip(self._in_sample, fits, strict=True)
        ]
        held_out = [f.held_out if f else c.predicted for c, f in zip(claims, fits, strict=True)]
        correction, gains = _no_correction(claims, self._given), [fit.gain for fit in fits if fit]
        if not gains:
            return Corrected(correction, held_out, in_sample)
        # The outputs may have different units, so each one's share counts alike.
        total, gain = sum(g.share for g in gains), _mean_gain(gains, len(claims))
        outputs = [
            replace(
                output,
                terms=[replace(t, share=t.share * fit.gain.share / total) for t in fit.terms],
            )
            if fit
            else output
            for output, fit in zip(correction._outputs, fits, strict=True)
        ]
        correction = replace(
            correction, gain=gain.share, gain_interval=gain.interval, _outputs=outputs
        )
        terms = [term for output in outputs for term in output.terms]
        cautions = self._monotonicity.cautions(terms) if self._monotonicity else []
        return Corrected(correction, held_out, in_sample, tuple(cautions))


def _no_correction(claims: list[Claim], sample: Sample) -> Correction:
    """One that leaves the predictions as they are."""
    return Correction(
        gain=0.0,
        gain_interval=(0.0, 0.0),
        loss=claims[0].loss.name,
        n_samples=sample.size,
        _outputs=[
            OutputCorrection(
                link=claim.link.name,
                classes=claim.labels(),
                terms=[],
                width=claim.predicted[0].size,
            )
            for claim in claims
        ],
        _columns=list(sample.columns.names),
        _in_time=sample.ordered,
    )
