"""Where a term's misfit lies, and the correction that takes it out of the residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..features import TOP, Ordered
from ..residuals import Residual
from ..slicing import Slicing
from .directions import Term

_FOLDS = 5
_MOST_RELATIVES = 8
_CLEAR = 3.0
# Between two edges there are many regions to choose from, and "above" or "at most" is plainer.
_INNER_HANDICAP = 0.8


@dataclass(frozen=True, eq=False)
class Region:
    term: Term
    #: For each of the term's features, a mask over its slices.
    masks: tuple[Array, ...]
    #: The z-score of the residual's sum there.
    strength: float

    def rows(self) -> Array:
        inside = [mask[f.codes] for f, mask in zip(self.term, self.masks, strict=True)]
        return np.logical_and.reduce(inside)


def worst_region(term: Term, residual: Residual, left: Array) -> Region:
    """The region that is most clearly off, in the residual and in what is `left` of it alike."""
    first, *other = term
    cells, shape = first.codes.astype(np.intp), tuple(map(len, term))
    if other:
        cells = cells * shape[1] + other[0].codes
    options = [feature.regions(inner=not other) for feature in term]

    def summed(x: Array) -> Array:
        table = options[0] @ np.bincount(cells, x, int(np.prod(shape))).reshape(shape)
        return table @ options[1].T if other else table

    mass = summed(residual.variance) / residual.variance.sum()
    allowed = summed(residual.gain * residual.leeway[1]) if residual.leeway else 0
    signs, strength, size = np.ones_like(mass), *np.full((2, *mass.shape), np.inf)
    for x in (residual.values, left):
        total, pooled = summed(x), mass * (x @ x) + 1e-300
        excess, signs = np.maximum(np.abs(total) - allowed, 0), signs * np.sign(total)
        strength = np.minimum(strength, excess / np.sqrt(np.maximum(summed(x * x), pooled)))
        size = np.minimum(size, excess / np.sqrt(pooled))
    strength = np.where(signs > 0, strength, 0)
    # Of the regions that are clearly off, the one that holds the most of the misfit.
    merit = size * (strength >= min(_CLEAR, 0.9 * strength.max()))
    if isinstance(first, Ordered) and not other:
        merit *= np.where(options[0][:, [0, first.k - 1, -1]].any(1), 1, _INNER_HANDICAP)
    best = np.unravel_index(np.argmax(merit), merit.shape)
    masks = tuple(regions[i] for regions, i in zip(options, best, strict=True))
    return Region(term, masks, float(strength[best]))


def _basis(term: Term, inside: Array, relatives: list[Ordered], rows: Array) -> Array:
    own = [feature.basis(rows, coarse=len(term) > 1) for feature in term]
    if len(term) > 1:
        own.append((own[0][:, :, None] * own[1][:, None]).reshape(len(rows), -1))
    lines = [
        np.ones(len(rows), np.float32),
        inside[rows],
        *(f.scaled[rows] / np.float32(TOP) for f in relatives),
    ]
    return np.column_stack([*lines, *own])


def correction(term: Term, inside: Array, v: Array, left: Array, slicing: Slicing) -> Array:
    """The part of two residuals (2, n) that a term explains, by least squares.

    The first is fitted on all the rows, and the second on other units than each row's own. A
    model makes up for a flaw with the slopes of correlated features, so these are fitted too.
    """
    close = dict.fromkeys(f for feature in term for f in slicing.relatives(feature, 0.3))
    relatives = [f for f in close if isinstance(f, Ordered)][:_MOST_RELATIVES]
    fold = slicing.units.index % _FOLDS
    folds = [rows for i in range(_FOLDS) if len(rows := np.flatnonzero(fold == i))]
    bases = [_basis(term, inside, relatives, rows) for rows in folds]
    grams, targets = [], []
    for basis, rows in zip(bases, folds, strict=True):
        basis = basis.astype(float)
        grams.append((basis.T * v[rows]) @ basis)
        targets.append(left[:, rows] @ basis)
    # A tenth of a row at zero steadies each coefficient but the intercept.
    ridge = v.mean() * np.diag([1e-9] + [0.1] * (len(grams[0]) - 1))
    gram, target = np.sum(grams, 0) + ridge, np.sum(targets, 0)
    overall, fitted = np.linalg.solve(gram, target[0]), np.empty_like(left)
    for basis, rows, own_gram, own in zip(bases, folds, grams, targets, strict=True):
        held_out = np.linalg.solve(gram - own_gram, target[1] - own[1])
        fitted[:, rows] = np.stack([overall, held_out]) @ basis.T * v[rows]
    return fitted
