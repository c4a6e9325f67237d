"""Fit one output's correction in stages.

A stage expands the loss to second order at the current predictions, screens the terms, and boosts
the expansion. Its step is kept as far as the true loss of the held-out rows falls.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..._results.terms import Axis, Knots
from ..design import Basis, Design
from ..features import Feature, Term, term_basis
from ..hypotheses.base import Hypothesis
from ..monotonicity import Monotonicity
from .boosting import CrossProducts, Quadratic, boost
from .folds import Blocks
from .screening import screen, slice_merits

# A bound on the time. Stages nearly always end sooner, for lack of progress.
_MOST_STAGES = 10
# A stage that removes less than this share of the remaining loss is the last.
_LEAST_PROGRESS = 0.02
# The share for a pinball loss, which is flat near its minimum while the coverage is points off.
_OF_COVERAGE = 0.002
# Hessians and the screening use about this many rows; gradients and losses use them all.
_HESSIAN_ROWS = 12_000
# With more classes than this, a stage does not try every feature for every class.
_MANY_COLUMNS = 20
# The first stage then gives each class its prediction and this many features, the worst overall.
_SHARED_FEATURES = 2
# Each later stage gives all the features to this many classes, those with the worst misfit.
_WORST_COLUMNS = 8
# A step is halved or doubled at most this often.
_MOST_RESCALINGS = 4


@dataclass(eq=False)
class FittedTerm:
    """One term of a correction, with the coefficients that the stages have given it."""

    basis: Basis
    #: The column of the change that it adds to.
    index: int
    coefficients: Array
    #: The fall in training loss that its steps brought.
    fall: float


@dataclass(frozen=True, eq=False)
class _Step:
    """One stage's step in one column of the change."""

    terms: list[Term]
    design: Design
    #: Of shapes (n_folds, size) and (n_folds, n_terms).
    coefficients: Array
    falls: Array


def _within(axis: Axis, positions: Array, trained: Array) -> Array:
    """Clip positions along a numeric axis to the range of the `trained` positions.

    Missing values, and the levels of a category, stay as they are.
    """
    if not isinstance(axis, Knots):
        return positions
    last = len(axis.knots) - 1
    seen = trained[(trained >= 0) & (trained <= last)]
    if not len(seen):
        return positions
    is_value = (positions >= 0) & (positions <= last)
    return np.where(is_value, positions.clip(seen.min(), seen.max()), positions)


class Stages:
    """The stagewise fit of one output's correction, in all the folds of one split.

    `predictions` holds a feature for each column of the change: that column's sliced prediction.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        predictions: list[Feature],
        features: list[Feature],
        blocks: Blocks,
        rng: np.random.Generator,
        monotonicity: Monotonicity | None,
    ) -> None:
        self.hypothesis = hypothesis
        self.blocks = blocks
        self._predictions = predictions
        self._monotonicity = monotonicity
        self._features = monotonicity.allowed(features) if monotonicity else features
        #: One uniform draw for each row, which decides whether a stage samples the row.
        self._uniforms = rng.random(len(hypothesis.y))
        self._masks = blocks.train[:, blocks.index], blocks.test[:, blocks.index]
        self._is_wide = len(predictions) > _MANY_COLUMNS
        shape = len(blocks.final), len(hypothesis.y), len(predictions)
        #: What each fold adds to the predictions of all the rows, on the scale of the link.
        self.changes = np.zeros(shape, np.float32 if self._is_wide else float)
        self.terms: dict[tuple[int, Term], FittedTerm] = {}
        #: Each term's coefficients in each fold. Those in `terms` are their weighted mean.
        self._by_fold: dict[tuple[int, Term], Array] = {}
        #: The share of the held-out loss that the stages so far have left.
        self._left = 1.0
        self._n_stages = 0

    def run(self, interactions: bool) -> None:
        """Run stages until one removes too little of the loss.

        Pairs wait for the second stage, so that they do not stand in for single features.
        """
        least = _OF_COVERAGE if self.hypothesis.is_coverage else _LEAST_PROGRESS
        earliest_last_stage = 1 if interactions else 0
        for stage in range(_MOST_STAGES):
            progress = self._stage(pairs=interactions and stage > 0)
            if progress < least and stage >= earliest_last_stage:
                return

    def tried(self) -> Array:
        """Compute each row's held-out change, with terms flat beyond their fold's training rows.

        The final terms are flat beyond their last knots too, so a trend in time must not gain more
        in the trials than it will in use.
        """
        change = np.zeros(self.changes.shape[1:])
        for fold, (train, test) in enumerate(zip(*self._masks, strict=True)):
            if not test.any():
                continue
            for key, term in self.terms.items():
                axes = zip(term.basis.axes, term.basis.positions, strict=True)
                positions = tuple(_within(axis, p[test], p[train]) for axis, p in axes)
                matrix = replace(term.basis, positions=positions).matrix()
                change[test, term.index] += matrix @ self._by_fold[key][fold]
        return change

    def _moved(self, change: Array) -> Array:
        """Return the predictions with `change` added on the scale of the link."""
        return self.hypothesis.link.moved(self.hypothesis.predicted, change)

    def _stage(self, pairs: bool) -> float:
        """Run one stage of boosting, and return the share of the held-out loss that it removed.

        A stage that removes nothing leaves the terms as they are.
        """
        hypothesis = self.hypothesis
        blocks = self.blocks
        self._n_stages += 1
        held_out = blocks.held_out(self.changes)
        hessians = hypothesis.hessian(self._moved(held_out)).astype(held_out.dtype, copy=False)
        gradients = np.empty_like(self.changes)
        for gradient, change in zip(gradients, self.changes, strict=True):
            gradient[:] = hypothesis.gradient(self._moved(change))
        steps = {
            i: self._step(
                i, features, gradients[..., i].astype(float), hessians[:, i].astype(float), pairs
            )
            for i, features in self._candidates(blocks.held_out(gradients), hessians).items()
        }
        del hessians
        moves = gradients  # Their memory is used again.
        moves[:] = 0
        for i, step in steps.items():
            moves[..., i] = step.design.fitted(step.coefficients.T).T
        factor, progress = self._line_search(held_out, blocks.held_out(moves))
        if progress <= 0:
            return 0.0
        moves *= factor
        self.changes += moves
        for i, step in steps.items():
            falls = blocks.final @ step.falls
            parts = zip(step.terms, step.design.bases, step.design.columns, falls, strict=True)
            for term, basis, columns, fall in parts:
                added = factor * step.coefficients[:, columns]
                if added.any():
                    self._by_fold[i, term] = self._by_fold.get((i, term), 0) + added
                    fitted = self.terms.setdefault(
                        (i, term), FittedTerm(basis, i, np.zeros(1), 0.0)
                    )
                    fitted.coefficients = blocks.final @ self._by_fold[i, term]
                    fitted.fall += fall / (falls.sum() or 1) * progress * self._left
        self._left *= 1 - progress
        return progress

    def _candidates(self, gradients: Array, hessians: Array) -> dict[int, list[Feature]]:
        """Map each column of the change that takes a step to the features that it may use."""
        columns = range(len(self._predictions))
        if not self._is_wide:
            return dict.fromkeys(columns, self._features)
        merits = slice_merits(self._features, gradients, hessians)
        if self._n_stages == 1:
            best = np.argsort(-merits.sum(1), kind="stable")[:_SHARED_FEATURES]
            return {i: [self._features[j] for j in best] for i in columns}
        worst = np.argsort(-merits.max(0, initial=0), kind="stable")[:_WORST_COLUMNS]
        return dict.fromkeys(worst.tolist(), self._features)

    def _line_search(self, change: Array, move: Array) -> tuple[float, float]:
        """Halve or double `move` for as long as the held-out loss of `change` plus the move falls.

        Returns the best multiple, and the share of the loss that it removes.
        """
        tested = self.blocks.tested

        def loss(factor: float) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                total = self.hypothesis.losses(self._moved(change + factor * move))[tested].sum()
            return float(np.nan_to_num(total, nan=np.inf))

        factor = 1.0
        lowest = loss(1)
        # A longer step could break a monotone constraint, and a shorter one cannot.
        for ratio in (0.5,) if self._monotonicity else (0.5, 2):
            for _ in range(_MOST_RESCALINGS):
                tried = loss(factor * ratio)
                if not tried < lowest:
                    break
                factor *= ratio
                lowest = tried
        before = loss(0)
        return factor, (1 - lowest / before if before > 0 else 0.0)

    def _step(
        self, index: int, features: list[Feature], gradients: Array, hessian: Array, pairs: bool
    ) -> _Step:
        """Screen and boost the terms of one column of the change, and return every fold's step.

        `gradients` (n_folds, n_rows) and `hessian` (n_rows,) belong to the column at `index`.
        """
        blocks = self.blocks
        train, test = self._masks
        # Rows are sampled in proportion to their weight in the Hessian, so rare events are kept.
        chance = np.ones(len(hessian))
        if len(hessian) > _HESSIAN_ROWS:
            chance = np.minimum(hessian * (_HESSIAN_ROWS / hessian.sum()), 1)
        rows = np.flatnonzero(self._uniforms < chance)
        weights = hessian[rows] / chance[rows]
        held_gradient = blocks.held_out(gradients)
        frequencies = self.hypothesis.frequencies
        per_copy = held_gradient if frequencies is None else held_gradient / frequencies
        dispersion = held_gradient @ per_copy / hessian.sum() or 1.0
        n_rows = len(rows) if frequencies is None else int(min(frequencies.sum(), _HESSIAN_ROWS))
        mean = weights.sum() / n_rows

        prediction = self._predictions[index]
        unit = np.sqrt(dispersion * mean)
        scaled = gradients[:, rows] * train[:, rows] / (chance[rows] * unit)
        variances = train[:, rows] * (weights / chance[rows] / mean)
        candidates = [prediction, *features] if len(prediction) > 1 else list(features)
        paired = [f for f in candidates if not self._is_bound((f,))] if pairs else []
        terms, allowed = screen(candidates, paired, rows, scaled, variances)
        if (prediction,) not in terms:  # It holds the intercept.
            terms = [(prediction,), *terms]
            allowed = np.pad(allowed, ((0, 0), (1, 0)))
        allowed[:, terms.index((prediction,))] = True

        design = Design([term_basis(term) for term in terms])
        sums = design.sums(np.ascontiguousarray(np.vstack([gradients * train, gradients * test]).T))
        k = blocks.train.shape[1]
        products = CrossProducts(design, rows, weights / mean, blocks.index[rows], k)
        trained, tested = (
            Quadratic(np.ascontiguousarray(gradient) / unit, products, mask)
            for gradient, mask in zip(np.split(sums.T, 2), (blocks.train, blocks.test), strict=True)
        )
        coefficients, falls = boost(design, trained, tested, allowed, n_rows)
        step = _Step(terms, design, coefficients * (unit / mean), falls)
        self._keep_monotone(step, index, hessian)
        return step

    def _is_bound(self, term: Term) -> bool:
        """Return whether a monotone constraint of the model applies to a term's first feature."""
        return self._monotonicity is not None and self._monotonicity.binds(term[0].axis)

    def _keep_monotone(self, step: _Step, index: int, hessian: Array) -> None:
        """Change a step in place, so that every fold's constrained terms are monotone after it."""
        monotonicity = self._monotonicity
        if monotonicity is None:
            return
        for term, basis, columns in zip(
            step.terms, step.design.bases, step.design.columns, strict=True
        ):
            if not self._is_bound(term):
                continue
            by_fold = self._by_fold.get((index, term))
            weights = basis.matrix().T @ hessian
            for fold, added in enumerate(step.coefficients[:, columns]):
                before = 0.0 if by_fold is None else by_fold[fold]
                if added.any():
                    after = monotonicity.projected(basis.axes[0], before + added, weights)
                    added[:] = after - before
