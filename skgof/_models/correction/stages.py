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
# A pinball loss is flat near its minimum, where the coverage may still be points off.
_LEAST_PROGRESS, _OF_COVERAGE = 0.02, 0.002
# Hessians and the screening use about this many rows; gradients and losses use them all.
_HESSIAN_ROWS = 12_000
# With more classes than this, the first stage gives each its prediction and the features that are
# the worst over all classes. Each later stage gives all the features to the worst classes.
_MANY_COLUMNS, _SHARED_FEATURES, _WORST_COLUMNS = 20, 2, 8
# A step is halved or doubled at most this often.
_MOST_RESCALINGS = 4


@dataclass(eq=False)
class FittedTerm:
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
    """Move positions between knots into the range of the trained ones. Missing values stay."""
    if not isinstance(axis, Knots):
        return positions
    last = len(axis.knots) - 1
    seen = trained[(trained >= 0) & (trained <= last)]
    if not len(seen):
        return positions
    is_value = (positions >= 0) & (positions <= last)
    return np.where(is_value, positions.clip(seen.min(), seen.max()), positions)


class Stages:
    """`predictions` has the sliced prediction of each column of the change."""

    def __init__(
        self,
        hypothesis: Hypothesis,
        predictions: list[Feature],
        features: list[Feature],
        blocks: Blocks,
        rng: np.random.Generator,
        monotonicity: Monotonicity | None,
    ) -> None:
        self.hypothesis, self.blocks = hypothesis, blocks
        self._predictions, self._monotonicity = predictions, monotonicity
        self._features = monotonicity.allowed(features) if monotonicity else features
        self._chance = rng.random(len(hypothesis.y))
        self._masks = blocks.train[:, blocks.index], blocks.test[:, blocks.index]
        #: Each fold's change of all the rows.
        self._is_wide = len(predictions) > _MANY_COLUMNS
        shape = len(blocks.final), len(hypothesis.y), len(predictions)
        self.changes = np.zeros(shape, np.float32 if self._is_wide else float)
        self.terms: dict[tuple[int, Term], FittedTerm] = {}
        #: The terms' coefficients in each fold, of which theirs are the final ones.
        self._by_fold: dict[tuple[int, Term], Array] = {}
        self._left, self._n_stages = 1.0, 0

    def run(self, interactions: bool) -> None:
        """Pairs wait for the second stage, so that they do not stand in for single features."""
        least = _OF_COVERAGE if self.hypothesis.is_coverage else _LEAST_PROGRESS
        for stage in range(_MOST_STAGES):
            progress = self._stage(pairs=interactions and stage > 0)
            if progress < least and stage >= interactions:
                return

    def tried(self) -> Array:
        """Give each row's held-out change, with the terms flat beyond their fold's training rows.

        So are the final terms beyond their last knots, and a trend in time must not gain more here.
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
        return self.hypothesis.link.moved(self.hypothesis.predicted, change)

    def _stage(self, pairs: bool) -> float:
        """Return the share of the held-out loss that it removed."""
        hypothesis, blocks = self.hypothesis, self.blocks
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
        """The columns of the change that take a step, and the features that each may use."""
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
        """The best multiple of the move, and the share of the held-out loss that it removes."""
        tested = self.blocks.tested

        def loss(factor: float) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                total = self.hypothesis.losses(self._moved(change + factor * move))[tested].sum()
            return float(np.nan_to_num(total, nan=np.inf))

        factor, lowest = 1.0, loss(1)
        # A longer step could leave the monotone terms, and a shorter one cannot.
        for ratio in (0.5,) if self._monotonicity else (0.5, 2):
            for _ in range(_MOST_RESCALINGS):
                if not (tried := loss(factor * ratio)) < lowest:
                    break
                factor, lowest = factor * ratio, tried
        before = loss(0)
        return factor, (1 - lowest / before if before > 0 else 0.0)

    def _step(
        self, index: int, features: list[Feature], gradients: Array, hessian: Array, pairs: bool
    ) -> _Step:
        blocks, (train, test) = self.blocks, self._masks
        # Rows are sampled in proportion to their weight in the Hessian, so rare events are kept.
        chance = np.ones(len(hessian))
        if len(hessian) > _HESSIAN_ROWS:
            chance = np.minimum(hessian * (_HESSIAN_ROWS / hessian.sum()), 1)
        rows = np.flatnonzero(self._chance < chance)
        weights = hessian[rows] / chance[rows]
        held_gradient = blocks.held_out(gradients)
        frequencies = self.hypothesis.frequencies
        dispersion = (
            held_gradient
            @ (held_gradient if frequencies is None else held_gradient / frequencies)
            / hessian.sum()
            or 1.0
        )
        n_rows = len(rows) if frequencies is None else int(min(frequencies.sum(), _HESSIAN_ROWS))
        mean = weights.sum() / n_rows

        prediction, unit = self._predictions[index], np.sqrt(dispersion * mean)
        scaled = gradients[:, rows] * train[:, rows] / (chance[rows] * unit)
        variances = train[:, rows] * (weights / chance[rows] / mean)
        candidates = [prediction] * (len(prediction) > 1) + features
        paired = [f for f in candidates if not self._is_bound((f,))] if pairs else []
        terms, allowed = screen(candidates, paired, rows, scaled, variances)
        if (prediction,) not in terms:  # It holds the intercept.
            terms, allowed = [(prediction,), *terms], np.pad(allowed, ((0, 0), (1, 0)))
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
        """Whether a monotone constraint of the model binds this term."""
        return self._monotonicity is not None and self._monotonicity.binds(term[0].axis)

    def _keep_monotone(self, step: _Step, index: int, hessian: Array) -> None:
        """Change a step in place, so that every fold's bound terms are monotone after it."""
        if (monotonicity := self._monotonicity) is None:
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
                    added[:] = (
                        monotonicity.projected(basis.axes[0], before + added, weights) - before
                    )
