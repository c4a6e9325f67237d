"""From predictions and their target to a `Correction`, with its cross-validated gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core import Array
from ..._core.warning_control import usual_errors
from ..._inference.progress import progress
from ..._results.correction import Correction
from ..._results.terms import OutputCorrection, TermTable
from ..features import Term
from ..hypotheses.base import Hypothesis
from ..monotonicity import Monotonicity
from ..sample import Sample, slice_link
from ..sliced import SlicedSample
from ..slicing import by_influence
from .boosting import without_far_rows
from .folds import Blocks, Periods, splits_of
from .forward import Changes, ForwardGain, Trials
from .gain import Gain, InSample, Validation
from .stages import FittedTerm, Stages

# Fewer distinct rows or groups cannot validate a correction.
_FEWEST_ROWS, _FEWEST_GROUPS = 40, 3
# A term with less of the gain is dropped: such terms are many, and together change little.
_LEAST_SHARE = 0.002
# But it is kept if it is worth this share of the loss that is left, as when that is nearly none.
_LEAST_SHARE_OF_REST = 0.02
# The sizes of the terms are measured on this many rows, and at most this many predicted values.
_MEASURED_ROWS, _MEASURED = 10_000, 50_000


def _table(hypothesis: Hypothesis, term: FittedTerm, share: float) -> TermTable:
    rows = slice(
        None,
        None,
        -(-len(hypothesis.y) // min(_MEASURED_ROWS, _MEASURED // hypothesis.predicted[0].size)),
    )
    predicted = hypothesis.predicted[rows]
    change = np.zeros_like(hypothesis.link.scaled(predicted))
    before = hypothesis.link.moved(predicted, change)
    some = replace(term.basis, positions=tuple(p[rows] for p in term.basis.positions))
    change[:, term.index] = some.matrix() @ term.coefficients
    moved = (
        np.abs(hypothesis.link.moved(predicted, change) - before).reshape(len(change), -1).max(1)
    )
    return TermTable(
        axes=term.basis.axes,
        values=term.coefficients.reshape(term.basis.shape),
        index=term.index,
        output=hypothesis.names()[term.index],
        share=share,
        size=float(np.average(moved, weights=hypothesis.weights[rows])),
    )


def _tables(hypothesis: Hypothesis, terms: list[FittedTerm], scale: float) -> list[TermTable]:
    """Store this multiple of the terms, each with its share of the fall in loss."""
    total = sum(term.fall for term in terms)
    kept = [replace(term, coefficients=scale * term.coefficients) for term in terms]
    return [_table(hypothesis, term, term.fall / total) for term in kept]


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


def _in_sample(hypothesis: Hypothesis, terms: list[FittedTerm], predicted: Array) -> InSample:
    """Apply the terms to the final model's predictions of the claim's rows."""
    own, held_out = hypothesis.link.scaled(predicted), hypothesis.link.scaled(hypothesis.predicted)
    change = _change(terms, own)
    with np.errstate(invalid="ignore"):
        step = np.nan_to_num(own - held_out, posinf=0, neginf=0)
    weighted = step * hypothesis.hessian(hypothesis.predicted)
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
        self.hypotheses, self.features = sliced.hypotheses, sliced.columns.features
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
        self,
        hypothesis: Hypothesis,
        scaled: Array,
        interactions: bool,
        monotonicity: Monotonicity | None,
    ) -> tuple[list[FittedTerm], Array]:
        """Average over the splits: the terms, and each row's change as it was held out."""
        predictions = [slice_link(x, self._sample) for x in scaled.T]
        features, rng = by_influence(self.features, scaled), np.random.default_rng([self._seed, 5])
        terms: dict[tuple[int, Term], FittedTerm] = {}
        changes, share = [], 1 / len(self._splits)
        for blocks in self._splits:
            stages = Stages(hypothesis, predictions, features, blocks, rng, monotonicity)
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
        hypothesis: Hypothesis,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None = None,
        monotonicity: Monotonicity | None = None,
    ) -> Fit | None:
        """None if the claim is best left alone. `scaled` is what counts as the prediction."""
        if hypothesis.is_exact or not self._splits:
            return None
        hypothesis, far_share = without_far_rows(hypothesis)
        if self.periods is None:
            fit = self._cross_validated(hypothesis, scaled, interactions, in_sample, monotonicity)
        else:
            trials = Trials.of(hypothesis, self.periods, in_sample)
            fit = self._tried_forward(trials, scaled, interactions, monotonicity)
        return fit and replace(fit, gain=fit.gain.beside_far_rows(far_share))

    def _cross_validated(
        self,
        hypothesis: Hypothesis,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None,
        monotonicity: Monotonicity | None,
    ) -> Fit | None:
        """Fit terms to the held-out errors of rows in no order."""
        terms, change = self._boosted(hypothesis, scaled, interactions, monotonicity)
        if not terms:
            return None
        link, own = (
            hypothesis.link,
            None if in_sample is None else _in_sample(hypothesis, terms, in_sample),
        )
        validation = Validation(hypothesis, change, own, self.tested, self._sample.groups)
        # A longer step could break a monotone constraint.
        largest = 1 if monotonicity else len(self._splits)
        if (supported := validation.supported(largest)) is None:
            return None
        scale = supported.final
        return Fit(
            terms=_tables(hypothesis, terms, scale),
            gain=supported.gain,
            held_out=link.moved(hypothesis.predicted, supported.held_out * change),
            in_sample=None if own is None else link.moved(own.predicted, scale * own.change),
        )

    def _tried_forward(
        self, trials: Trials, scaled: Array, interactions: bool, monotonicity: Monotonicity | None
    ) -> Fit | None:
        """Fit terms to the final model's errors or, if those gain nothing, to the folds' errors."""
        hypothesis, link = trials.hypothesis, trials.hypothesis.link
        options = [(hypothesis, trials.of_own_errors)]
        if trials.is_refitted:
            of_final = replace(hypothesis, predicted=trials.own, like=hypothesis.like or hypothesis)
            options = [(of_final, trials.of_own_errors), (hypothesis, trials.of_folds_errors)]
        for fitted, judge in options:
            # The prediction's term stays in the held-out one, which has not seen the row's own y.
            terms, tried = self._boosted(fitted, scaled, interactions, monotonicity)
            if not terms:
                continue
            own = _change(terms, link.scaled(trials.own))
            kept = judge(Changes(tried, _change(terms, scaled), own))
            if kept is not None:
                return Fit(
                    terms=_tables(hypothesis, terms, kept.scale),
                    gain=kept.gain,
                    held_out=link.moved(hypothesis.predicted, kept.scale * tried),
                    in_sample=link.moved(trials.own, kept.scale * own),
                )
        return None

    def unchanged(self) -> Corrected:
        """Leave the predictions as they are."""
        predictions = [hypothesis.predicted for hypothesis in self.hypotheses]
        return Corrected(_no_correction(self.hypotheses, self._given), predictions, self._in_sample)

    def correct(self, interactions: bool = True) -> Corrected:
        """Fit a correction to each claim."""
        hypotheses = self.hypotheses
        own: Sequence[Array | None] = self._in_sample or [None] * len(hypotheses)
        with usual_errors(), progress("correcting"):
            fits = [
                self.fit(
                    hypothesis,
                    hypothesis.link.scaled(hypothesis.predicted),
                    interactions,
                    predicted,
                    self._monotonicity,
                )
                for hypothesis, predicted in zip(hypotheses, own, strict=True)
            ]
        in_sample = self._in_sample and [
            predicted if fit is None or fit.in_sample is None else fit.in_sample
            for predicted, fit in zip(self._in_sample, fits, strict=True)
        ]
        held_out = [f.held_out if f else c.predicted for c, f in zip(hypotheses, fits, strict=True)]
        correction, gains = (
            _no_correction(hypotheses, self._given),
            [fit.gain for fit in fits if fit],
        )
        if not gains:
            return Corrected(correction, held_out, in_sample)
        # The outputs may have different units, so each one's share counts alike.
        total, gain = sum(g.share for g in gains), _mean_gain(gains, len(hypotheses))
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


def _no_correction(hypotheses: list[Hypothesis], sample: Sample) -> Correction:
    """One that leaves the predictions as they are."""
    return Correction(
        gain=0.0,
        gain_interval=(0.0, 0.0),
        loss=hypotheses[0].loss.name,
        n_samples=sample.size,
        _outputs=[
            OutputCorrection(
                link=hypothesis.link.name,
                classes=hypothesis.labels(),
                terms=[],
                width=hypothesis.predicted[0].size,
            )
            for hypothesis in hypotheses
        ],
        _columns=list(sample.columns.names),
        _in_time=sample.ordered,
    )
