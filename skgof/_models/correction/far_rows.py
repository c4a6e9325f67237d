"""Keep a few rows with enormous losses from steering a whole correction.

Where a model extrapolates, one prediction can be a million times the others. Shrinking all the
predictions would then lower the total loss, and ruin every other row.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..claims.base import Claim

# So many rows, or this share of them, are few. More could be a group with a flaw to correct.
_FEW, _FEW_SHARE = 3, 0.02
# One of these is far if its loss is above this share of that of all the other rows together.
_FAR = 0.5


def _weights(losses: Array, counts: Array) -> Array:
    """Give each far row the weight at which its loss is the largest of the other rows'."""
    each = losses / counts
    order = np.argsort(-each)
    few = max(_FEW, _FEW_SHARE * counts.sum())
    rest = losses[order[np.cumsum(counts[order]) > few]].sum()
    is_far = each > _FAR * rest
    if not rest > 0 or is_far.all():
        return np.ones(len(each))
    return np.divide(each[~is_far].max(), each, np.ones(len(each)), where=is_far)


def without_far_rows(claim: Claim) -> tuple[Claim, float]:
    """Weigh a claim's far rows down, and give the share of its loss that this takes away."""
    losses = claim.losses(claim.predicted)
    weights = _weights(losses, np.ones(len(losses)) if claim.counts is None else claim.counts)
    if (weights == 1).all():
        return claim, 0.0
    # What the claim estimates, such as a Tweedie power, is not to change.
    bounded = replace(claim, weights=claim.weights * weights, like=claim.like or claim)
    return bounded, float(1 - losses @ weights / losses.sum())
