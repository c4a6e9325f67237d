"""Componentwise boosting of a quadratic loss, in all the folds at once.

It needs only the sums of the gradients and the cross products of the columns, and no rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, sparse

from ..._core import Array
from ..._results.terms import Axis, Knots
from ..design import Basis, Design

# Steps are shrunk, so that terms which explain the same rows share them.
_LEARNING_RATE, _MOST_ROUNDS = 0.3, 200
# Boosting ends after this many rounds without a lower validation loss.
_PATIENCE = 25
# Ridge penalties, as the number of rows at zero that they are worth. A smooth step's is a share of
# the rows instead, so that it stays smooth in a large sample.
_FREE, _ROUGH, _SMOOTH_SHARE = 0.1, 3.0, 0.03


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The loss falls by ``gradient @ step - step @ hessian @ step / 2``, in each fold."""

    gradient: Array
    hessian: Array

    def step(self, fold: int, columns: slice, step: Array) -> float:
        """Take a step in some columns, and return how much the loss fell."""
        moved = step @ self.hessian[fold, columns]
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
    missing = np.eye(int(axis.missing))
    line = linalg.block_diag(np.outer(x, x), 0 * missing)
    return line, linalg.block_diag(walk / walk.diagonal().mean(), missing)


def _priors(basis: Basis, n_rows: float) -> list[Array]:
    """The inverse penalties of a term's steps, from the simplest to the most flexible."""
    lines, walks = zip(*map(_shapes, basis.axes), strict=True)
    line, walk = (reduce(np.kron, [1 + own for own in kind]) for kind in (lines, walks))
    constant = np.full_like(line, 1 / _FREE)
    priors = [constant + walk / max(_SMOOTH_SHARE * n_rows, _ROUGH), constant + walk / _ROUGH]
    if any(axis.interpolates for axis in basis.axes):
        priors.insert(0, constant + line / _ROUGH)
    of_prediction = len(basis.axes) == 1 and basis.axes[0].column is None
    return [constant, *priors] if of_prediction else priors


class _Learners:
    """The penalised Newton steps of all the terms, for all the folds, as one sparse matrix."""

    def __init__(self, design: Design, hessian: Array, row_weight: float, n_rows: float) -> None:
        smoothers, self.terms = [], []
        for term, (basis, columns) in enumerate(zip(design.bases, design.columns, strict=True)):
            own = hessian[:, columns, columns]
            for prior in _priors(basis, n_rows):
                prior = prior[None] / row_weight
                smoother = np.linalg.solve(np.eye(len(basis)) + prior @ own, prior)
                smoothers.append((smoother, smoother @ own))
                self.terms.append(term)
        #: The mean and the standard deviation of each step's score, if there is only noise.
        self.df = np.array([np.einsum("fii->f", hat) for _, hat in smoothers]).T
        squares = np.array([np.einsum("fij,fji->f", hat, hat) for _, hat in smoothers]).T
        self.sd = np.sqrt(2 * np.maximum(squares, 1e-12))

        every = np.arange(design.size)
        columns = [every[design.columns[term]] for term in self.terms]
        self.columns = np.concatenate(columns)
        self.ends = np.cumsum([0, *map(len, columns)])
        values = np.hstack([smoother.reshape(len(hessian), -1) for smoother, _ in smoothers])
        indices = np.concatenate([np.tile(own, len(own)) for own in columns])
        indices = indices + design.size * np.arange(len(hessian))[:, None]
        lengths = np.tile(np.repeat(np.diff(self.ends), np.diff(self.ends)), len(hessian))
        self._matrix = sparse.csr_array(
            (
                values.ravel(),
                indices.ravel().astype(np.int32),
                np.cumsum([0, *lengths], dtype=np.int32),
            ),
            (len(lengths), design.size * len(hessian)),
        )

    def steps(self, gradient: Array, dispersion: float) -> tuple[Array, Array]:
        """All the steps side by side, and how far each one's score is beyond chance."""
        steps = (self._matrix @ gradient.ravel()).reshape(len(gradient), -1)
        scores = np.add.reduceat(steps * gradient[:, self.columns], self.ends[:-1], 1)
        return steps, (scores / dispersion - self.df) / self.sd


def boost(
    design: Design,
    train: Quadratic,
    test: Quadratic,
    allowed: Array,
    *,
    dispersion: float,
    row_weight: float,
    n_rows: float,
) -> tuple[Array, Array]:
    """The folds' coefficients at the lowest validation loss, and each term's fall in training loss.

    A fold chooses among its `allowed` terms. A gradient's variance is `dispersion` times its
    Hessian, and the Hessian is that of `n_rows` rows of `row_weight` each.
    """
    learners = _Learners(design, train.hessian, row_weight, n_rows)
    allowed = allowed[:, learners.terms]
    coefficients, falls = np.zeros_like(train.gradient), np.zeros((len(allowed), len(design.bases)))
    best, gained, most, since = (coefficients.copy(), falls.copy()), 0.0, 0.0, 0
    for _ in range(_MOST_ROUNDS):
        steps, merits = learners.steps(train.gradient, dispersion)
        for fold, i in enumerate(np.where(allowed, merits, -np.inf).argmax(1).tolist()):
            term = learners.terms[i]
            columns = design.columns[term]
            step = _LEARNING_RATE * steps[fold, learners.ends[i] : learners.ends[i + 1]]
            coefficients[fold, columns] += step
            falls[fold, term] += train.step(fold, columns, step)
            gained += test.step(fold, columns, step)
        since += 1
        if gained > most:
            best, most, since = (coefficients.copy(), falls.copy()), gained, 0
        if since == _PATIENCE:
            break
    return best
