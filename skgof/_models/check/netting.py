"""Take a finding out of the residuals, so that the next one is sought in what it leaves."""

from __future__ import annotations

import numpy as np

from ..._core import Array
from ..._results.terms import Levels
from ..design import Basis, Design
from ..features import Ordered, Term, term_basis
from ..slicing import Slicing

# A flaw is also fitted out of sample, in the usual number of folds.
_FOLDS = 5
# The slopes of so many correlated features are fitted with it, which bounds the cost.
_MOST_RELATIVES = 8
#: Features with this rank correlation make up for each other's flaws.
RELATED = 0.3
# A tenth of a row at zero steadies each coefficient but the intercept.
_RIDGE = 0.1


def _indicator(inside: Array) -> Basis:
    axis = Levels(name=None, column=None, missing=False, levels=[True], other=False)
    return Basis((axis,), (inside.astype(np.int8) - 1,))


def explained(term: Term, inside: Array, v: Array, left: Array, slicing: Slicing) -> Array:
    """The part of two residuals (2, n) that a term and its region explain, by least squares.

    The first is fitted on all the rows, and the second on other units than each row's own. A
    model makes up for a flaw with the slopes of correlated features, so these are fitted too.
    """
    close = dict.fromkeys(f for feature in term for f in slicing.relatives(feature, RELATED))
    lines = [f.basis(2) for f in close if isinstance(f, Ordered)][:_MOST_RELATIVES]
    design = Design([_indicator(inside | True), _indicator(inside), term_basis(term), *lines])
    fold = (slicing.units.index if slicing.slots is None else slicing.slots) % _FOLDS
    in_fold = fold[:, None] == np.arange(_FOLDS)
    grams = np.array([design.gram(rows, v[rows]) for rows in map(np.flatnonzero, in_fold.T)])
    gram = grams.sum(0) + v.sum() / term[0].counts.sum() * np.diag(
        [1e-9] + [_RIDGE] * (design.size - 1)
    )
    overall, *by_fold = design.sums(np.column_stack([left[0], in_fold * left[1][:, None]])).T
    rest = np.sum(by_fold, 0) - by_fold
    held_out = np.linalg.solve(gram - grams, rest[..., None])[..., 0]
    fitted = design.fitted(np.vstack([np.linalg.solve(gram, overall), held_out]).T)
    return np.array([fitted[:, 0], fitted[np.arange(len(v)), 1 + fold]]) * v
