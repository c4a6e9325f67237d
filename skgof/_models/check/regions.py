"""Where a term's misfit lies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..features import Ordered, Term
from ..residuals import Residual

# A region is clearly off from this z-score.
_CLEAR = 3.0
# Between two edges there are many regions to choose from, and "above" or "at most" is plainer.
_INNER_HANDICAP = 0.8
# Where none is clearly off, the regions with this share of the highest z-score are candidates.
_NEARLY_AS_CLEAR = 0.9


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


def worst_region(term: Term, residual: Residual, plain: Array, left: Array) -> Region:
    """The region that is most clearly off, in the `plain` values and in what is `left` alike."""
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
    for x in (plain, left):
        total, pooled = summed(x), mass * residual.squares(x).sum() + 1e-300
        excess, signs = np.maximum(np.abs(total) - allowed, 0), signs * np.sign(total)
        strength = np.minimum(
            strength, excess / np.sqrt(np.maximum(summed(residual.squares(x)), pooled))
        )
        size = np.minimum(size, excess / np.sqrt(pooled))
    strength = np.where(signs > 0, strength, 0)
    # Of the regions that are clearly off, the one that holds the most of the misfit.
    merit = size * (strength >= min(_CLEAR, _NEARLY_AS_CLEAR * strength.max()))
    if isinstance(first, Ordered) and not other:
        merit *= np.where(options[0][:, [0, first.k - 1, -1]].any(1), 1, _INNER_HANDICAP)
    best = np.unravel_index(np.argmax(merit), merit.shape)
    masks = tuple(regions[i] for regions, i in zip(options, best, strict=True))
    return Region(term, masks, float(strength[best]))
