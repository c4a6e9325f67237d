"""Fit a `Correction` to a model's predictions and their target, with its cross-validated gain."""

from __future__ import annotations

import math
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
_FEWEST_ROWS = 40
_FEWEST_GROUPS = 3
# A term with a smaller share of the gain is dropped: such terms are many, and change little.
_LEAST_SHARE = 0.002
# It is kept, though, if it removes this share of the remaining loss, which may be nearly none.
_LEAST_SHARE_OF_REST = 0.02
# The sizes of the terms are measured on at most this many rows, and this many predicted values.
_MEASURED_ROWS = 10_000
_MEASURED = 50_000


def _term_table(hypothesis: Hypothesis, term: FittedTerm, share: float) -> TermTable:
    """Convert a fitted term to the `TermTable` that a correction stores.

    Its `size` is the mean absolute change that the term makes to a prediction, over a subsample of
    the rows. With several classes, a row's largest change counts.
    """
    most_rows = min(_MEASURED_ROWS, _MEASURED // hypothesis.predicted[0].size)
    rows = slice(None, None, math.ceil(len(hypothesis.y) / most_rows))
    predicted = hypothesis.predicted[rows]
    change = np.zeros_like(hypothesis.link.scaled(predicted))
    before = hypothesis.link.moved(predicted, change)
    basis = replace(term.basis, positions=tuple(p[rows] for p in term.basis.positions))
    change[:, term.index] = basis.matrix() @ term.coefficients
    after = hypothesis.link.moved(predicted, change)
    moved = np.abs(after - before).reshape(len(change), -1).max(1)
    return TermTable(
        axes=term.basis.axes,
        values=term.coefficients.reshape(term.basis.shape),
        index=term.index,
        output=hypothesis.names()[term.index],
        share=share,
        size=float(np.average(moved, weights=hypothesis.weights[rows])),
    )


def _term_tables(hypothesis: Hypothesis, terms: list[FittedTerm], scale: float) -> list[TermTable]:
    """Multiply the terms by `scale`, and convert them to tables with their shares of the gain."""
    total = sum(term.fall for term in terms)
    kept = [replace(term, coefficients=scale * term.coefficients) for term in terms]
    return [_term_table(hypothesis, term, term.fall / total) for term in kept]


def _mean_gain(gains: list[Gain | ForwardGain], n_outputs: int) -> Gain | ForwardGain:
    """Average the gains of several outputs, which are all of one kind."""
    if forward := [gain for gain in gains if isinstance(gain, ForwardGain)]:
        return ForwardGain.mean(forward, n_outputs)
    return Gain.mean([gain for gain in gains if isinstance(gain, Gain)], n_outputs)


def _sum_of_terms(terms: list[FittedTerm], scaled: Array) -> Array:
    """Evaluate the sum of the terms on the fitted rows, with `scaled` as the rows' predictions.

    `scaled` and the result (n_rows, n_columns) are on the scale of the link.
    """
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
    """Evaluate the terms at the final model's predictions of its own training rows.

    The result also holds the weighted least-squares slope of the terms' sum in the prediction, as
    that moves from its held-out value to its in-sample one.
    """
    own = hypothesis.link.scaled(predicted)
    held_out = hypothesis.link.scaled(hypothesis.predicted)
    change = _sum_of_terms(terms, own)
    with np.errstate(invalid="ignore"):
        step = np.nan_to_num(own - held_out, posinf=0, neginf=0)
    weighted = step * hypothesis.hessian(hypothesis.predicted)
    spread = (weighted * step).sum()
    slope = (
        (weighted * (change - _sum_of_terms(terms, held_out))).sum() / spread if spread > 0 else 0.0
    )
    return InSample(predicted, change, float(slope))


@dataclass(frozen=True, eq=False)
class Fit:
    """The correction of one output: its terms, its gain and the corrected predictions."""

    terms: list[TermTable]
    gain: Gain | ForwardGain
    #: Each row's corrected prediction, from the fold that did not see it.
    held_out: Array
    #: The final model's corrected predictions of its own rows; None if there are none to correct.
    in_sample: Array | None


@dataclass(frozen=True, eq=False)
class Corrected:
    """The correction of all the outputs, with the predictions that it gives the sample's rows."""

    correction: Correction
    #: Each output's predictions, corrected by the fold that did not see the row.
    held_out: list[Array]
    #: The final model's corrected predictions of its own rows; None if it was not fitted to them.
    in_sample: list[Array] | None
    #: Cautions that the correction may break a monotone constraint of the model.
    cautions: tuple[str, ...] = ()


class Corrector:
    """Fits corrections to the hypotheses of one sample, always in the same folds.

    `in_sample` holds the final model's predictions of the sample's rows, if it was fitted to them.
    """

    def __init__(
        self,
        sliced: SlicedSample,
        seed: int,
        in_sample: list[Array] | None = None,
        monotonicity: Monotonicity | None = None,
    ) -> None:
        self._in_sample = in_sample
        self._monotonicity = monotonicity
        self.hypotheses = sliced.hypotheses
        self.features = sliced.columns.features
        self._given = sliced.sample
        self._sample = sliced.sample
        self._seed = seed
        independent = not sliced.sample.ordered and sliced.sample.groups is None
        if independent and sliced.copies is not None:  # No row is validated by its own copy.
            self._sample = replace(sliced.sample, groups=sliced.copies.sets)

    @cached_property
    def periods(self) -> Periods | None:
        """The periods of a sample in time order; None if it is in no order, or is too short."""
        sample = self._sample
        return Periods.of(sample) if sample.ordered and sample.size >= _FEWEST_ROWS else None

    @cached_property
    def _splits(self) -> list[Blocks]:
        """The splits into folds that validate a correction; none with too few rows or groups."""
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
        """The mask of the rows that some fold holds out: in a time series, not the first ones."""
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
        """Boost terms in each split into folds, and average the results over the splits.

        Returns the terms that are not negligible, and each row's held-out change (n_rows,
        n_columns) on the scale of the link.
        """
        predictions = [slice_link(x, self._sample) for x in scaled.T]
        features = by_influence(self.features, scaled)
        rng = np.random.default_rng([self._seed, 5])
        terms: dict[tuple[int, Term], FittedTerm] = {}
        changes = []
        share = 1 / len(self._splits)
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
        """Fit a correction to one hypothesis; return None if none has a clear gain.

        `scaled` (n_rows, n_columns) holds the values that the terms in the prediction are functions
        of. Usually these are the held-out predictions on the scale of the link.
        """
        if hypothesis.is_exact or not self._splits:
            return None
        hypothesis, far_share = without_far_rows(hypothesis)
        if self.periods is None:
            fit = self._cross_validated(hypothesis, scaled, interactions, in_sample, monotonicity)
        else:
            trials = Trials.of(hypothesis, self.periods, in_sample)
            fit = self._tried_forward(trials, scaled, interactions, monotonicity)
        if fit is None:
            return None
        return replace(fit, gain=fit.gain.beside_far_rows(far_share))

    def _cross_validated(
        self,
        hypothesis: Hypothesis,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None,
        monotonicity: Monotonicity | None,
    ) -> Fit | None:
        """Fit and cross-validate a correction of rows in no order; None without a clear gain."""
        terms, change = self._boosted(hypothesis, scaled, interactions, monotonicity)
        if not terms:
            return None
        link = hypothesis.link
        own = None if in_sample is None else _in_sample(hypothesis, terms, in_sample)
        validation = Validation(hypothesis, change, own, self.tested, self._sample.groups)
        # A longer step could break a monotone constraint.
        largest = 1 if monotonicity else len(self._splits)
        if (supported := validation.supported(largest)) is None:
            return None
        scale = supported.final
        return Fit(
            terms=_term_tables(hypothesis, terms, scale),
            gain=supported.gain,
            held_out=link.moved(hypothesis.predicted, supported.held_out * change),
            in_sample=None if own is None else link.moved(own.predicted, scale * own.change),
        )

    def _tried_forward(
        self, trials: Trials, scaled: Array, interactions: bool, monotonicity: Monotonicity | None
    ) -> Fit | None:
        """Fit a correction of rows in time order, and validate it on later periods.

        The terms are fitted to the final model's own errors or, if that gains nothing, to the
        errors of the folds' models. The result is None if neither has a clear gain.
        """
        hypothesis = trials.hypothesis
        link = trials.hypothesis.link
        options = [(hypothesis, trials.of_own_errors)]
        if trials.is_refitted:
            of_final = replace(hypothesis, predicted=trials.own, like=hypothesis.like or hypothesis)
            options = [(of_final, trials.of_own_errors), (hypothesis, trials.of_folds_errors)]
        for fitted, judge in options:
            # The prediction's term is fitted at the held-out prediction, which has not seen y.
            terms, tried = self._boosted(fitted, scaled, interactions, monotonicity)
            if not terms:
                continue
            own = _sum_of_terms(terms, link.scaled(trials.own))
            kept = judge(Changes(tried, _sum_of_terms(terms, scaled), own))
            if kept is not None:
                return Fit(
                    terms=_term_tables(hypothesis, terms, kept.scale),
                    gain=kept.gain,
                    held_out=link.moved(hypothesis.predicted, kept.scale * tried),
                    in_sample=link.moved(trials.own, kept.scale * own),
                )
        return None

    def unchanged(self) -> Corrected:
        """Return the empty correction, with the predictions as they are."""
        predictions = [hypothesis.predicted for hypothesis in self.hypotheses]
        return Corrected(_no_correction(self.hypotheses, self._given), predictions, self._in_sample)

    def correct(self, interactions: bool = True) -> Corrected:
        """Fit a correction to each output's hypothesis, and combine them into one `Correction`."""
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
        in_sample = self._in_sample
        if in_sample:
            in_sample = [
                predicted if fit is None or fit.in_sample is None else fit.in_sample
                for predicted, fit in zip(in_sample, fits, strict=True)
            ]
        held_out = [
            fit.held_out if fit else hypothesis.predicted
            for hypothesis, fit in zip(hypotheses, fits, strict=True)
        ]
        correction = _no_correction(hypotheses, self._given)
        gains = [fit.gain for fit in fits if fit]
        if not gains:
            return Corrected(correction, held_out, in_sample)
        # The outputs may have different units, so each one's share counts alike.
        total = sum(g.share for g in gains)
        gain = _mean_gain(gains, len(hypotheses))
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
    """Return a `Correction` without terms, which leaves the predictions as they are."""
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
