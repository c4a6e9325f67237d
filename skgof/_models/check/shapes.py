"""The shape of a flaw of the mean, from which its name and its advice follow."""

from __future__ import annotations

import numpy as np

from ..._results.wording import Comparison, Shape
from ..features import Ordered
from ..hypotheses.base import Hypothesis
from ..residuals import Residual
from ..sample import ROW_ORDER
from .stepwise import Flaw

# A flaw is a trend, or else a curve, if that has this share of the z-score of its worst region. A
# true trend has more than its worst region, so these leave room for noise.
_OF_TREND, _OF_CURVE = 0.7, 0.9


def _along_prediction(flaw: Flaw, hypothesis: Hypothesis, straight: bool) -> Shape:
    sizes = np.abs(flaw.shape)
    gaps = flaw.cells.gaps[Comparison.PLAIN].gaps(by_group=False)
    falls = gaps.observed[-1] + gaps.margin[-1] < gaps.observed[0] - gaps.margin[0]
    if falls and not hypothesis.is_coverage:
        return Shape.REVERSED
    net, variance = flaw.cells.net, flaw.cells.for_regions[0]
    ends = (net - variance * net.sum() / variance.sum())[[0, -1]]
    # A line with a strong bend is off at one end only, and a U at both on the same side.
    if (
        not straight
        or 2 * sizes[1:2].sum() > sizes[0]
        or (np.sign(ends) * np.sign(flaw.shape[0]) != [-1, 1]).any()
    ):
        return Shape.MISCALIBRATED
    # A quantile that is too high covers too much.
    return (
        Shape.OVERCONFIDENT
        if (flaw.shape[0] < 0) != hypothesis.is_coverage
        else Shape.UNDERCONFIDENT
    )


def shape_of(flaw: Flaw, residual: Residual, hypothesis: Hypothesis) -> Shape:
    region, sizes = flaw.region, np.abs(flaw.shape)
    feature = region.term[0]
    if len(region.term) > 1:
        return Shape.PAIR
    if len(feature) == 1:
        return Shape.BIAS
    least = max(np.linalg.norm(sizes[1:]), _OF_TREND * region.strength)
    straight = bool(len(sizes) and sizes[0] >= least)
    if feature is residual.prediction:
        return _along_prediction(flaw, hypothesis, straight)
    if feature.name == ROW_ORDER:
        return Shape.DRIFT
    if feature.is_missing(region.masks[0]):
        return Shape.MISSING
    if not isinstance(feature, Ordered) or feature.k < 3:
        return Shape.LEVEL
    if straight:
        return Shape.TREND
    return Shape.CURVE if np.linalg.norm(sizes) > _OF_CURVE * region.strength else Shape.STEP
