"""From predictions and their target to a `Correction`, with its cross-validated gain."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._core import Array
from ..._core.quiet import usual_errors
from ..._inference.progress import progress
from ..._results.correction import Correction
from ..._results.terms import OutputCorrection, TermTable
from ..claims import Claim
from ..copies import copies
from ..features import Feature
from ..sample import Sample, slice_features, slice_link
from ..slicing import by_influence
from .blocks import Blocks
from .stages import FittedTerm, Stages

# Fewer distinct rows or groups cannot validate a correction.
_FEWEST_ROWS, _FEWEST_GROUPS = 40, 3
# A correction whose gain is below this many standard errors changes nothing.
_LEAST_Z = 1.0
# A term with less of the gain is dropped: such terms are many, and together change little.
_LEAST_SHARE = 0.002
# The sizes of the terms are measured on this many rows.
_MEASURED_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class _Gain:
    """A share of the loss, and each independent unit's part in its error."""

    share: float
    errors: Array

    @classmethod
    def of(cls, claim: Claim, corrected: Array, tested: Array, groups: Array | None) -> _Gain:
        before, after = (claim.losses(p)[tested] for p in (claim.predicted, corrected))
        ratio = after.sum() / before.sum()
        errors = (after - ratio * before) / before.sum()
        if groups is not None:
            errors = np.bincount(np.unique(groups[tested], return_inverse=True)[1], errors)
        return cls(float(1 - ratio), errors)

    @property
    def standard_error(self) -> float:
        n = len(self.errors)
        return float(np.sqrt(self.errors @ self.errors * n / max(n - 1, 1)))

    @property
    def interval(self) -> tuple[float, float]:
        """From the logarithm of the ratio of the losses, so that it ends below 1."""
        ratio = max(1 - self.share, 1e-300)
        half = special.stdtrit(max(len(self.errors) - 1, 1), 0.975) * self.standard_error / ratio
        return float(1 - ratio * np.exp(half)), float(1 - ratio * np.exp(-half))


def _table(claim: Claim, term: FittedTerm, share: float) -> TermTable:
    rows = slice(None, None, -(-len(claim.y) // _MEASURED_ROWS))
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


def _fit_output(
    claim: Claim, sample: Sample, features: list[Feature], interactions: bool, seed: int
) -> tuple[list[TermTable], _Gain] | None:
    """None if the output is best left alone."""
    if claim.is_exact:
        return None
    rng, scaled = np.random.default_rng([seed, 3]), claim.link.scaled(claim.predicted)
    blocks, predictions = Blocks.of(sample, rng), [slice_link(x, sample) for x in scaled.T]
    stages = Stages(claim, predictions, by_influence(features, scaled), blocks, rng)
    stages.run(interactions)
    if not stages.terms:
        return None
    corrected = claim.link.moved(claim.predicted, blocks.held_out(stages.changes))
    gain = _Gain.of(claim, corrected, blocks.tested, sample.groups)
    if not gain.share > _LEAST_Z * gain.standard_error:
        return None
    least = _LEAST_SHARE * sum(term.fall for term in stages.terms.values())
    kept = [term for term in stages.terms.values() if term.fall > least]
    total = sum(term.fall for term in kept)
    return [_table(claim, term, term.fall / total) for term in kept], gain


def fit_correction(
    claims: list[Claim],
    sample: Sample,
    seed: int,
    *,
    interactions: bool = True,
    features: list[Feature] | None = None,
) -> Correction:
    """`features` are X's columns in slices, if these are at hand."""
    with usual_errors(), progress("correcting"):
        features = slice_features(sample, None)[0] if features is None else features
        n_rows = len(sample.index)
        if sample.groups is None and not sample.ordered:
            # A row must not be validated by its own copy.
            sample = replace(sample, groups=copies(features, [claim.y for claim in claims]))
            n_rows = n_rows if sample.groups is None else sample.groups.max() + 1
        n_groups = n_rows if sample.groups is None else sample.groups.max() + 1
        if n_rows < _FEWEST_ROWS or n_groups < _FEWEST_GROUPS:
            return no_correction(claims, sample)
        fits = [_fit_output(claim, sample, features, interactions, seed) for claim in claims]
    correction, gains = no_correction(claims, sample), [fit[1] for fit in fits if fit]
    if not gains:
        return correction
    # The outputs may have different units, so each one's share counts alike.
    total = sum(gain.share for gain in gains)
    gain = _Gain(total / len(claims), np.sum([g.errors for g in gains], 0) / len(claims))
    outputs = [
        replace(output, terms=[replace(t, share=t.share * fit[1].share / total) for t in fit[0]])
        if fit
        else output
        for output, fit in zip(correction._outputs, fits, strict=True)
    ]
    return replace(correction, gain=gain.share, gain_interval=gain.interval, _outputs=outputs)


def no_correction(claims: list[Claim], sample: Sample) -> Correction:
    """One that leaves the predictions as they are."""
    return Correction(
        gain=0.0,
        gain_interval=(0.0, 0.0),
        loss=claims[0].loss.name,
        n_samples=len(sample.index),
        _outputs=[
            OutputCorrection(link=claim.link.name, classes=claim.labels(), terms=[])
            for claim in claims
        ],
        _columns=list(sample.columns.names),
    )
