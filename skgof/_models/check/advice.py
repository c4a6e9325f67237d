"""What to add to a model, where probing shows that its form cannot follow a finding.

The shape of a flaw of the mean, from which its name and its advice follow.
"""

from __future__ import annotations

import numpy as np

from ..._input.features import as_numbers
from ..._results.wording import ADD, INDICATOR, PRODUCT, SPLINE, Comparison, Shape
from ..features import Feature, Ordered
from ..hypotheses.base import Hypothesis
from ..prediction.probing import Donor, Probe
from ..residuals import Residual
from ..sample import ROW_ORDER, Sample
from .regions import Region
from .stepwise import Flaw

# A term is advised only if it took this share out of the residuals of rows that it was not fitted
# to. Below that, the noise of its own estimate may cost the model more than it gains.
# In a small sample it must also be worth this many rows: twice what the best of many terms takes
# out by chance.
_LEAST_GAIN, _LEAST_ROWS = 0.01, 25

# A flaw is a trend, or else a curve, if that has this share of the z-score of its worst region. A
# true trend has more than its worst region, so these leave room for noise.
_OF_TREND, _OF_CURVE = 0.7, 0.9


def _donors(feature: Feature, slices: list[int], sample: Sample) -> tuple[list[Donor], list[int]]:
    """A row of each of these slices: as a row of X, and by its place among the checked ones."""
    places = [int(np.argmax(feature.codes == code)) for code in slices]
    return [Donor(i if sample.rows is None else int(sample.rows[i])) for i in places], places


def _is_unused(feature: Feature, column: int, probe: Probe, sample: Sample) -> bool:
    return probe.is_constant(column, _donors(feature, list(range(len(feature))), sample)[0])


def _is_linear(feature: Feature, column: int, probe: Probe, sample: Sample) -> bool:
    if not isinstance(feature, Ordered) or feature.k < 3:
        return False
    donors, places = _donors(feature, [0, feature.k // 2, feature.k - 1], sample)
    numbers = as_numbers(feature.read().iloc[places])
    return numbers is not None and probe.is_linear(column, donors, numbers[0])


def _is_additive(region: Region, columns: list[int], probe: Probe, sample: Sample) -> bool:
    """A number is moved from end to end, and a category out of the region's level."""
    steps = []
    for feature, mask in zip(region.term, region.masks, strict=True):
        ends = [0, feature.k - 1] if isinstance(feature, Ordered) and feature.k > 1 else None
        steps.append(_donors(feature, ends or [int(mask.argmax()), int(mask.argmin())], sample)[0])
    return probe.is_additive(columns[0], columns[1], *steps)


def missing_term(flaw: Flaw, shape: Shape, probe: Probe, sample: Sample) -> str | None:
    """The kind of term that the model lacks, if any is established."""
    # On real series, four in ten of the terms that the folds called for raised the future loss.
    if sample.ordered:
        return None
    term = flaw.region.term
    columns = [f.axis.column for f in term if f.axis.column is not None]
    if len(columns) < len(term) or flaw.gain < max(_LEAST_GAIN, _LEAST_ROWS / sample.size):
        return None
    if len(term) == 2:
        return PRODUCT if _is_additive(flaw.region, columns, probe, sample) else None
    if _is_unused(term[0], columns[0], probe, sample):
        return ADD
    if shape in (Shape.CURVE, Shape.STEP, Shape.MISSING) and _is_linear(
        term[0], columns[0], probe, sample
    ):
        return INDICATOR if shape is Shape.MISSING else SPLINE
    return None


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
