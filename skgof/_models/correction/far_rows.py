"""Keep a few rows with enormous losses from steering a whole correction.

Where a model extrapolates, one prediction can be a million times the others. Shrinking all the
predictions would then lower the total loss, and ruin every other row.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import Array
from ..hypotheses.base import Hypothesis

# So many rows, or this share of them, are few. More could be a group with a flaw to correct.
_FEW, _FEW_SHARE = 3, 0.02
# One of these is far if its loss is above this share of that of all the other rows together.
_FAR = 0.5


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
