"""Componentwise boosting of a quadratic loss, in all the folds at once.

Boosting needs only the sums of the gradients and the cross products of the columns, and no rows.

Before it, `without_far_rows` weighs down the *far* rows: the few with enormous losses. Where a
model extrapolates, one prediction can be a million times the others. Shrinking all the predictions
would then lower the total loss, and ruin every other row.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, reduce

import numpy as np
from scipy import sparse

from ..._core import Array
from ..._results.terms import Axis, Knots
from ..design import Basis, Design
from ..hypotheses.base import Hypothesis

# Steps are shrunk, so that terms which explain the same rows share them.
_LEARNING_RATE = 0.3
# One call of `boost` takes at most this many steps in each fold.
_MOST_ROUNDS = 200
# Boosting ends after this many rounds without a lower validation loss.
_PATIENCE = 25
# The ridge penalty of a step's constant, as the number of rows at zero that it is worth.
_FREE = 0.1
# The ridge penalty of a straight or a rough step, in the same unit.
_ROUGH = 3.0
# A smooth step's penalty is this share of the rows, so that it stays smooth in a large sample.
_SMOOTH_SHARE = 0.03

# Far rows are sought among the largest losses: this many rows, or this share of the rows if that is
# more. A larger set could be a group with a flaw to correct.
_FEW = 3
_FEW_SHARE = 0.02
# A row is far if its loss exceeds this share of the total loss of the rows outside that set.
_FAR = 0.5


class CrossProducts:
    """The weighted cross products of a design's columns, within each of k blocks of rows.

    The terms in single features come first. Most pairs are never chosen, so a pair's products with
    the other terms are computed only on demand.
    """

    def __init__(self, design: Design, rows: Array, weights: Array, blocks: Array, k: int) -> None:
        order = np.argsort(blocks, kind="stable")
        table = design.dense(rows[order])
        table *= np.sqrt(weights[order, None]).astype(np.float32)
        self._tables = np.split(table, np.searchsorted(blocks[order], np.arange(1, k)))
        self.columns = design.columns
        singles = self.columns[: sum(len(basis.axes) == 1 for basis in design.bases)]
        products = self._products(slice(singles[-1].stop))
        self._with_all = {term: products[:, columns] for term, columns in enumerate(singles)}

    def _products(self, columns: slice) -> Array:
        """Compute the cross products (n_blocks, m, design.size) of m columns with all columns."""
        return np.array([table[:, columns].T @ table for table in self._tables])

    def within(self, term: int) -> Array:
        """Return the cross products (n_blocks, m, m) of a term's m columns with each other."""
        columns = self.columns[term]
        if term in self._with_all:
            return self._with_all[term][..., columns].astype(float)
        parts = (np.ascontiguousarray(table[:, columns]) for table in self._tables)
        return np.array([part.T @ part for part in parts], float)

    def with_all(self, term: int) -> Array:
        """Return the cross products (n_blocks, m, design.size) of a term's m columns with all."""
        if term not in self._with_all:
            self._with_all[term] = self._products(self.columns[term])
        return self._with_all[term]


class Quadratic:
    """Each fold's quadratic approximation of the loss, which is updated as steps are taken.

    A step lowers the loss by ``gradient @ step - step @ hessian @ step / 2``, where `gradient`
    (n_folds, design.size) points downhill. A fold's Hessian is the sum of the cross products in the
    blocks that its row of `mask` (n_folds, n_blocks) marks.
    """

    def __init__(self, gradient: Array, products: CrossProducts, mask: Array) -> None:
        self.gradient = gradient
        self._products = products
        self._mask = mask.astype(np.float32)
        self._rows: dict[tuple[int, int], Array] = {}

    def hessian(self, term: int) -> Array:
        """Return each fold's Hessian (n_folds, m, m) in the m coefficients of one term."""
        return np.tensordot(self._mask, self._products.within(term), 1)

    def step(self, fold: int, term: int, step: Array) -> float:
        """Update a fold's gradient for a step in one term, and return how much the loss fell."""
        if (fold, term) not in self._rows:
            blocks = self._products.with_all(term)
            mask = self._mask[fold]
            single = mask.sum() == 1
            self._rows[fold, term] = (
                blocks[mask.argmax()] if single else np.tensordot(mask, blocks, 1)
            )
        columns = self._products.columns[term]
        moved = step.astype(np.float32) @ self._rows[fold, term]
        fall = step @ (self.gradient[fold, columns] - moved[columns] / 2)
        self.gradient[fold] -= moved
        return float(fall)


def _shapes(axis: Axis) -> tuple[Array, Array]:
    """Return two prior covariances of a term's values along an axis: a line's and a random walk's.

    Levels have no order, so for them both matrices are the identity.
    """
    if not isinstance(axis, Knots) or len(axis.knots) == 1:
        return np.eye(len(axis)), np.eye(len(axis))
    x = (axis.knots - axis.knots[0]) / np.ptp(axis.knots)
    x = (x - np.median(x)) / x.std()
    steps = np.tri(len(x), len(x) - 1, -1)
    steps -= steps.mean(0)
    walk = steps @ steps.T
    line = np.zeros((len(axis), len(axis)))
    rough = np.eye(len(axis))
    line[: len(x), : len(x)] = np.outer(x, x)
    rough[: len(x), : len(x)] = walk / walk.diagonal().mean()
    return line, rough


def _priors(basis: Basis, shapes: list[tuple[Array, Array]], n_rows: float) -> list[Array]:
    """Return the prior covariance (inverse penalty) of each kind of step that a term may take.

    The kinds run from the simplest to the most flexible: constant (for the prediction only),
    straight, smooth and rough. `shapes` holds the result of `_shapes` for each axis.
    """
    lines, walks = zip(*shapes, strict=True)
    line, walk = (reduce(np.kron, [1 + prior for prior in kind]) for kind in (lines, walks))
    constant = np.full_like(line, 1 / _FREE)
    priors = [constant + walk / max(_SMOOTH_SHARE * n_rows, _ROUGH), constant + walk / _ROUGH]
    if any(axis.interpolates for axis in basis.axes):
        priors.insert(0, constant + line / _ROUGH)
    of_prediction = len(basis.axes) == 1 and basis.axes[0].column is None
    return [constant, *priors] if of_prediction else priors


class _Learners:
    """The base learners of boosting: the penalised Newton steps that each fold may take.

    There is one for each fold, allowed term and prior. One sparse matrix maps the gradient to all
    their steps.
    """

    def __init__(self, design: Design, train: Quadratic, allowed: Array, n_rows: float) -> None:
        shapes = cache(_shapes)
        smoothers = []
        learners = []
        for term, basis in enumerate(design.bases):
            folds = np.flatnonzero(allowed[:, term])
            hessian = train.hessian(term)[folds]
            for prior in _priors(basis, [shapes(axis) for axis in basis.axes], n_rows):
                smoother = np.linalg.solve(np.eye(len(basis)) + prior @ hessian, prior[None])
                hat = smoother @ hessian
                traces = np.einsum("fii->f", hat), np.einsum("fij,fji->f", hat, hat)
                smoothers.append(smoother.ravel())
                learners.append((folds, np.full(len(folds), term), *traces))
        #: One entry a learner. Under pure noise its score has mean `df` and variance `2 * squares`.
        self.folds, self.terms, self._df, squares = map(np.concatenate, zip(*learners, strict=True))
        self._sd = np.sqrt(2 * np.maximum(squares, 1e-12))
        self._of_fold = self.folds == np.arange(len(allowed))[:, None]

        places = np.arange(allowed.shape[0] * design.size, dtype=np.int32).reshape(len(allowed), -1)
        spans = [places[f, design.columns[t]] for f, t in zip(self.folds, self.terms, strict=True)]
        sizes = np.array([len(each) for each in spans])
        self._places = np.concatenate(spans)
        self._ends = np.cumsum([0, *sizes])
        indices = np.concatenate([np.tile(each, len(each)) for each in spans])
        starts = np.append(0, np.repeat(sizes, sizes).cumsum()).astype(np.int32)
        shape = len(self._places), places.size
        self._matrix = sparse.csr_array((np.concatenate(smoothers), indices, starts), shape)

    def best_steps(self, gradient: Array) -> list[tuple[int, Array]]:
        """Return each fold's best term and its Newton step.

        The best learner's score lies the most standard deviations above its mean under pure noise.
        """
        steps = self._matrix @ gradient.ravel()
        scores = np.add.reduceat(steps * gradient.ravel()[self._places], self._ends[:-1])
        merits = (scores - self._df) / self._sd
        best = np.where(self._of_fold, merits, -np.inf).argmax(1)
        return [(int(self.terms[i]), steps[self._ends[i] : self._ends[i + 1]]) for i in best]


def boost(
    design: Design,
    train: Quadratic,
    test: Quadratic,
    allowed: Array,
    n_rows: int,
) -> tuple[Array, Array]:
    """Boost in every fold, and keep the round with the lowest validation loss over all the folds.

    Returns the coefficients (n_folds, design.size), and the fall in training loss that each term
    brought (n_folds, n_terms). A fold chooses among its `allowed` terms. The loss is scaled so that
    its Hessian is the variance of its gradient, and is that of `n_rows` rows with a mean weight of
    one.
    """
    learners = _Learners(design, train, allowed, n_rows)
    coefficients = np.zeros_like(train.gradient)
    falls = np.zeros(allowed.shape)
    best = (coefficients.copy(), falls.copy())
    test_fall = 0.0
    best_test_fall = 0.0
    rounds_since_best = 0
    for _ in range(_MOST_ROUNDS):
        for fold, (term, full_step) in enumerate(learners.best_steps(train.gradient)):
            step = _LEARNING_RATE * full_step
            coefficients[fold, design.columns[term]] += step
            falls[fold, term] += train.step(fold, term, step)
            test_fall += test.step(fold, term, step)
        rounds_since_best += 1
        if test_fall > best_test_fall:
            best = (coefficients.copy(), falls.copy())
            best_test_fall = test_fall
            rounds_since_best = 0
        if rounds_since_best == _PATIENCE:
            break
    return best


def _far_row_weights(losses: Array, frequencies: Array) -> Array:
    """Return weights that cap the few enormous losses at the largest loss of the other rows.

    The other rows get a weight of 1. Losses are compared per copy of a row, that is, divided by its
    frequency.
    """
    each = losses / frequencies
    order = np.argsort(-each)
    few = max(_FEW, _FEW_SHARE * frequencies.sum())
    rest = losses[order[np.cumsum(frequencies[order]) > few]].sum()
    is_far = each > _FAR * rest
    if not rest > 0 or is_far.all():
        return np.ones(len(each))
    return np.divide(each[~is_far].max(), each, np.ones(len(each)), where=is_far)


def without_far_rows(hypothesis: Hypothesis) -> tuple[Hypothesis, float]:
    """Weigh down the few rows of a hypothesis whose losses are enormous.

    Returns the reweighted hypothesis, and the share of the total loss that the new weights remove.
    """
    losses = hypothesis.losses(hypothesis.predicted)
    frequencies = np.ones(len(losses)) if hypothesis.frequencies is None else hypothesis.frequencies
    weights = _far_row_weights(losses, frequencies)
    if (weights == 1).all():
        return hypothesis, 0.0
    # `like` keeps the hypothesis's estimates, such as a Tweedie power, from changing.
    bounded = replace(
        hypothesis, weights=hypothesis.weights * weights, like=hypothesis.like or hypothesis
    )
    return bounded, float(1 - losses @ weights / losses.sum())
