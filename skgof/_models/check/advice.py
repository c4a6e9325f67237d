"""Classify the shape of a flaw of the mean, and advise which term to add to the model.

The shape, such as a trend or a step, gives a finding its name. A term is advised only if probing
the model's predictions shows that its form cannot follow the flaw.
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
_LEAST_GAIN = 0.01
# In a small sample its gain must also be worth this many rows: twice what the best of many terms
# takes out by chance.
_LEAST_ROWS = 25

# A flaw is a trend, or else a curve, if that polynomial has this share of the z-score of the worst
# region. A true trend has more than its worst region, so these leave room for noise.
_OF_TREND = 0.7
_OF_CURVE = 0.9


def _shape_along_prediction(flaw: Flaw, hypothesis: Hypothesis, straight: bool) -> Shape:
    """Classify a flaw in the prediction: reversed, over- or underconfident, or curved.

    `straight` says whether the linear trend dominates the flaw.
    """
    sizes = np.abs(flaw.shape)
    gaps = flaw.cells.gaps[Comparison.PLAIN].gaps(by_group=False)
    falls = gaps.observed[-1] + gaps.margin[-1] < gaps.observed[0] - gaps.margin[0]
    if falls and not hypothesis.is_coverage:
        return Shape.REVERSED
    net = flaw.cells.net
    variance = flaw.cells.for_regions[0]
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
    """Classify a flaw of the mean as a bias, a trend, a curve, a step, an interaction and so on."""
    region = flaw.region
    sizes = np.abs(flaw.shape)
    feature = region.term[0]
    if len(region.term) > 1:
        return Shape.PAIR
    if len(feature) == 1:
        return Shape.BIAS
    least = max(np.linalg.norm(sizes[1:]), _OF_TREND * region.strength)
    straight = bool(len(sizes) and sizes[0] >= least)
    if feature is residual.prediction:
        return _shape_along_prediction(flaw, hypothesis, straight)
    if feature.name == ROW_ORDER:
        return Shape.DRIFT
    if feature.is_missing(region.masks[0]):
        return Shape.MISSING
    if not isinstance(feature, Ordered) or feature.k < 3:
        return Shape.LEVEL
    if straight:
        return Shape.TREND
    return Shape.CURVE if np.linalg.norm(sizes) > _OF_CURVE * region.strength else Shape.STEP


def _donors(feature: Feature, slices: list[int], sample: Sample) -> tuple[list[Donor], list[int]]:
    """Pick the first row in each given slice of a feature, to lend its value to a probe.

    Returns the rows as donors, which index X, and as positions among the checked rows.
    """
    places = [int(np.argmax(feature.codes == code)) for code in slices]
    return [Donor(i if sample.rows is None else int(sample.rows[i])) for i in places], places


def _is_unused(feature: Feature, column: int, probe: Probe, sample: Sample) -> bool:
    """Tell whether the model's predictions stay the same across all the slices of a feature."""
    return probe.is_constant(column, _donors(feature, list(range(len(feature))), sample)[0])


def _is_linear(feature: Feature, column: int, probe: Probe, sample: Sample) -> bool:
    """Tell whether the predictions are linear in a numeric feature, on the scale of some link.

    The model is probed at a value from each of the first, the middle and the last slice.
    """
    if not isinstance(feature, Ordered) or feature.k < 3:
        return False
    donors, places = _donors(feature, [0, feature.k // 2, feature.k - 1], sample)
    numbers = as_numbers(feature.read().iloc[places])
    return numbers is not None and probe.is_linear(column, donors, numbers[0])


def _is_additive(region: Region, columns: list[int], probe: Probe, sample: Sample) -> bool:
    """Tell whether the model's predictions show no interaction of a region's two features.

    The probe moves a numeric feature from its first slice to its last, and a category from the
    region's level to another.
    """
    steps = []
    for feature, mask in zip(region.term, region.masks, strict=True):
        if isinstance(feature, Ordered) and feature.k > 1:
            slices = [0, feature.k - 1]
        else:
            slices = [int(mask.argmax()), int(mask.argmin())]
        steps.append(_donors(feature, slices, sample)[0])
    return probe.is_additive(columns[0], columns[1], *steps)


def missing_term(flaw: Flaw, shape: Shape, probe: Probe, sample: Sample) -> str | None:
    """Return the kind of term that the model lacks at a flaw, or None if none is established.

    The kinds are a product of two features, an unused feature, a spline, and an indicator of
    missing values.
    """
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
    is_nonlinear = shape in (Shape.CURVE, Shape.STEP, Shape.MISSING)
    if is_nonlinear and _is_linear(term[0], columns[0], probe, sample):
        return INDICATOR if shape is Shape.MISSING else SPLINE
    return None
