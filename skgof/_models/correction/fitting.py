"""From predictions and their target to a `Correction`, with its cross-validated gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.correction import Correction
from ..._results.terms import OutputCorrection, TermTable
from ..claims.base import Claim
from ..monotonicity import Monotonicity
from ..sample import Sample, slice_link
from ..sliced import SlicedSample
from ..slicing import by_influence
from .blocks import Blocks
from .stages import FittedTerm, Stages

# Fewer distinct rows or groups cannot validate a correction.
_FEWEST_ROWS, _FEWEST_GROUPS = 40, 3
# A correction whose gain is below this many standard errors changes nothing.
_LEAST_Z = 1.0
# Nor does one that rests on this many units, of every so many. What the folds' models missed in a
# few odd rows, the model that is fitted to all the rows may well have learnt.
_LUCKY, _UNITS_PER_LUCKY = 3, 30
# A term with less of the gain is dropped: such terms are many, and together change little.
_LEAST_SHARE = 0.002
# The sizes of the terms are measured on this many rows, and at most this many predicted values.
_MEASURED_ROWS, _MEASURED = 10_000, 50_000


@dataclass(frozen=True, eq=False)
class _Gain:
    """A share of the loss, and each independent unit's part in its error."""

    share: float
    errors: Array
    n_units: int

    @classmethod
    def of(cls, claim: Claim, corrected: Array, tested: Array, groups: Array | None) -> _Gain:
        before, after = (claim.losses(p)[tested] for p in (claim.predicted, corrected))
        ratio = after.sum() / before.sum()
        errors = (after - ratio * before) / before.sum()
        if groups is not None:
            errors = np.bincount(np.unique(groups[tested], return_inverse=True)[1], errors)
        elif claim.counts is not None:
            counts = claim.counts[tested]
            return cls(float(1 - ratio), errors / np.sqrt(counts), int(counts.sum()))
        return cls(float(1 - ratio), errors, len(errors))

    @property
    def standard_error(self) -> float:
        n = self.n_units
        return float(np.sqrt(self.errors @ self.errors * n / max(n - 1, 1)))

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond chance, and does not rest on a few units alone."""
        luckiest = -np.sort(self.errors)[: min(_LUCKY, self.n_units // _UNITS_PER_LUCKY)].sum()
        return bool(self.share > max(_LEAST_Z * self.standard_error, luckiest))

    @property
    def interval(self) -> tuple[float, float]:
        """From the logarithm of the ratio of the losses, so that it ends below 1."""
        ratio = max(1 - self.share, 1e-300)
        half = special.stdtrit(max(self.n_units - 1, 1), 0.975) * self.standard_error / ratio
        return float(1 - ratio * np.exp(half)), float(1 - ratio * np.exp(-half))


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


@dataclass(frozen=True, eq=False)
class Fit:
    terms: list[TermTable]
    gain: _Gain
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
    def _blocks(self) -> Blocks | None:
        """None if there are too few rows or groups."""
        sample = self._sample
        n_groups = sample.size if sample.groups is None else sample.groups.max() + 1
        n_rows = n_groups if self._given.groups is None else sample.size
        if n_rows < _FEWEST_ROWS or n_groups < _FEWEST_GROUPS:
            return None
        return Blocks.of(sample, np.random.default_rng([self._seed, 3]))

    @property
    def tested(self) -> Array:
        """The rows that are held out of some fold: in a time series, not the first ones."""
        if self._given.ordered and self._blocks is not None:
            return self._blocks.tested
        return np.ones(len(self._given.index), bool)

    def fit(
        self,
        claim: Claim,
        scaled: Array,
        interactions: bool,
        in_sample: Array | None = None,
        monotonicity: Monotonicity | None = None,
    ) -> Fit | None:
        """None if the claim is best left alone. `scaled` is what counts as the prediction."""
        sample, blocks = self._sample, self._blocks
        if claim.is_exact or blocks is None:
            return None
        predictions, rng = (
            [slice_link(x, sample) for x in scaled.T],
            np.random.default_rng([self._seed, 5]),
        )
        stages = Stages(
            claim, predictions, by_influence(self.features, scaled), blocks, rng, monotonicity
        )
        stages.run(interactions)
        if not stages.terms:
            return None
        corrected = claim.link.moved(claim.predicted, blocks.held_out(stages.changes))
        gain = _Gain.of(claim, corrected, blocks.tested, sample.groups)
        if not gain.is_clear:
            return None
        least = _LEAST_SHARE * sum(term.fall for term in stages.terms.values())
        kept = [term for term in stages.terms.values() if term.fall > least]
        total = sum(term.fall for term in kept)
        if in_sample is not None:
            in_sample = claim.link.moved(in_sample, _change(kept, claim.link.scaled(in_sample)))
        tables = [_table(claim, term, term.fall / total) for term in kept]
        return Fit(tables, gain, corrected, in_sample)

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
        total, errors = sum(g.share for g in gains), np.sum([g.errors for g in gains], 0)
        gain = _Gain(total / len(claims), errors / len(claims), gains[0].n_units)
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
    )
