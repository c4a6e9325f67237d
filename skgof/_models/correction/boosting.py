"""Componentwise boosting of a quadratic loss, in all the folds at once.

It needs only the sums of the gradients and the cross products of the columns, and no rows.

Keep a few rows with enormous losses from steering a whole correction.

Where a model extrapolates, one prediction can be a million times the others. Shrinking all the
predictions would then lower the total loss, and ruin every other row.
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
_LEARNING_RATE, _MOST_ROUNDS = 0.3, 200
# Boosting ends after this many rounds without a lower validation loss.
_PATIENCE = 25
# Ridge penalties, as the number of rows at zero that they are worth. A smooth step's is a share of
# the rows instead, so that it stays smooth in a large sample.
_FREE, _ROUGH, _SMOOTH_SHARE = 0.1, 3.0, 0.03

# So many rows, or this share of them, are few. More could be a group with a flaw to correct.
_FEW, _FEW_SHARE = 3, 0.02
# One of these is far if its loss is above this share of that of all the other rows together.
_FAR = 0.5


class CrossProducts:
    """The weighted cross products of a design's columns, in each block of some rows.

    The single features come first. Most pairs are never chosen, so a pair's products with the
    other terms wait until it is.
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
        return np.array([table[:, columns].T @ table for table in self._tables])

    def within(self, term: int) -> Array:
        columns = self.columns[term]
        if term in self._with_all:
            return self._with_all[term][..., columns].astype(float)
        parts = (np.ascontiguousarray(table[:, columns]) for table in self._tables)
        return np.array([part.T @ part for part in parts], float)

    def with_all(self, term: int) -> Array:
        if term not in self._with_all:
            self._with_all[term] = self._products(self.columns[term])
        return self._with_all[term]


class Quadratic:
    """The loss falls by ``gradient @ step - step @ hessian @ step / 2``, in each fold.

    A fold's Hessian is the sum of the cross products in the blocks that its row of `mask` marks.
    """

    def __init__(self, gradient: Array, products: CrossProducts, mask: Array) -> None:
        self.gradient, self._products, self._mask = gradient, products, mask.astype(np.float32)
        self._rows: dict[tuple[int, int], Array] = {}

    def hessian(self, term: int) -> Array:
        """The folds' Hessians within one term."""
        return np.tensordot(self._mask, self._products.within(term), 1)

    def step(self, fold: int, term: int, step: Array) -> float:
        """Take a step in one term, and return how much the loss fell."""
        if (fold, term) not in self._rows:
            blocks, mask = self._products.with_all(term), self._mask[fold]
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
    """The prior covariances of an axis' values: of a straight line, and of a random walk.

    Levels have no order, and are independent in both.
    """
    if not isinstance(axis, Knots) or len(axis.knots) == 1:
        return np.eye(len(axis)), np.eye(len(axis))
    x = (axis.knots - axis.knots[0]) / np.ptp(axis.knots)
    x = (x - np.median(x)) / x.std()
    steps = np.tri(len(x), len(x) - 1, -1)
    steps -= steps.mean(0)
    walk = steps @ steps.T
    line, rough = np.zeros((len(axis), len(axis))), np.eye(len(axis))
    line[: len(x), : len(x)], rough[: len(x), : len(x)] = (
        np.outer(x, x),
        walk / walk.diagonal().mean(),
    )
    return line, rough


def _priors(basis: Basis, shapes: list[tuple[Array, Array]], n_rows: float) -> list[Array]:
    """The inverse penalties of a term's steps, from the simplest to the most flexible."""
    lines, walks = zip(*shapes, strict=True)
    line, walk = (reduce(np.kron, [1 + prior for prior in kind]) for kind in (lines, walks))
    constant = np.full_like(line, 1 / _FREE)
    priors = [constant + walk / max(_SMOOTH_SHARE * n_rows, _ROUGH), constant + walk / _ROUGH]
    if any(axis.interpolates for axis in basis.axes):
        priors.insert(0, constant + line / _ROUGH)
    of_prediction = len(basis.axes) == 1 and basis.axes[0].column is None
    return [constant, *priors] if of_prediction else priors


class _Learners:
    """The penalised Newton steps that each fold may take, as one sparse matrix."""

    def __init__(self, design: Design, train: Quadratic, allowed: Array, n_rows: float) -> None:
        shapes, smoothers, learners = cache(_shapes), [], []
        for term, basis in enumerate(design.bases):
            folds = np.flatnonzero(allowed[:, term])
            hessian = train.hessian(term)[folds]
            for prior in _priors(basis, [shapes(axis) for axis in basis.axes], n_rows):
                smoother = np.linalg.solve(np.eye(len(basis)) + prior @ hessian, prior[None])
                hat = smoother @ hessian
                traces = np.einsum("fii->f", hat), np.einsum("fij,fji->f", hat, hat)
                smoothers.append(smoother.ravel())
                learners.append((folds, np.full(len(folds), term), *traces))
        #: Of each learner. If there is only noise, its score has mean df and variance 2 squares.
        self.folds, self.terms, self._df, squares = map(np.concatenate, zip(*learners, strict=True))
        self._sd = np.sqrt(2 * np.maximum(squares, 1e-12))
        self._of_fold = self.folds == np.arange(len(allowed))[:, None]

        places = np.arange(allowed.shape[0] * design.size, dtype=np.int32).reshape(len(allowed), -1)
        spans = [places[f, design.columns[t]] for f, t in zip(self.folds, self.terms, strict=True)]
        sizes = np.array([len(each) for each in spans])
        self._places, self._ends = np.concatenate(spans), np.cumsum([0, *sizes])
        indices = np.concatenate([np.tile(each, len(each)) for each in spans])
        starts = np.append(0, np.repeat(sizes, sizes).cumsum()).astype(np.int32)
        shape = len(self._places), places.size
        self._matrix = sparse.csr_array((np.concatenate(smoothers), indices, starts), shape)

    def best_steps(self, gradient: Array) -> list[tuple[int, Array]]:
        """For each fold, the term and the step whose score is furthest beyond chance."""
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
    """The folds' coefficients at the lowest validation loss, and each term's fall in training loss.

    A fold chooses among its `allowed` terms. The loss is scaled so that its Hessian is the variance
    of its gradient, and is that of `n_rows` rows with a mean weight of one.
    """
    learners = _Learners(design, train, allowed, n_rows)
    coefficients, falls = np.zeros_like(train.gradient), np.zeros(allowed.shape)
    best, gained, most, since = (coefficients.copy(), falls.copy()), 0.0, 0.0, 0
    for _ in range(_MOST_ROUNDS):
        for fold, (term, whole) in enumerate(learners.best_steps(train.gradient)):
            step = _LEARNING_RATE * whole
            coefficients[fold, design.columns[term]] += step
            falls[fold, term] += train.step(fold, term, step)
            gained += test.step(fold, term, step)
        since += 1
        if gained > most:
            best, most, since = (coefficients.copy(), falls.copy()), gained, 0
        if since == _PATIENCE:
            break
    return best


def _weights(losses: Array, frequencies: Array) -> Array:
    """Give each far row the weight at which its loss is the largest of the other rows'."""
    each = losses / frequencies
    order = np.argsort(-each)
    few = max(_FEW, _FEW_SHARE * frequencies.sum())
    rest = losses[order[np.cumsum(frequencies[order]) > few]].sum()
    is_far = each > _FAR * rest
    if not rest > 0 or is_far.all():
        return np.ones(len(each))
    return np.divide(each[~is_far].max(), each, np.ones(len(each)), where=is_far)


def without_far_rows(hypothesis: Hypothesis) -> tuple[Hypothesis, float]:
    """Weigh a claim's far rows down, and give the share of its loss that this takes away."""
    losses = hypothesis.losses(hypothesis.predicted)
    weights = _weights(
        losses, np.ones(len(losses)) if hypothesis.frequencies is None else hypothesis.frequencies
    )
    if (weights == 1).all():
        return hypothesis, 0.0
    # What the claim estimates, such as a Tweedie power, is not to change.
    bounded = replace(
        hypothesis, weights=hypothesis.weights * weights, like=hypothesis.like or hypothesis
    )
    return bounded, float(1 - losses @ weights / losses.sum())
