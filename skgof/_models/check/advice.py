"""What to add to a model, where probing shows that its form cannot follow a finding."""

from __future__ import annotations

import numpy as np

from ..._input.features import as_numbers
from ..._results.wording import ADD, INDICATOR, PRODUCT, SPLINE, Shape
from ..features import Feature, Ordered
from ..prediction.probing import Donor, Probe
from ..sample import Sample
from .regions import Region
from .stepwise import Flaw

# A term is advised only if it took this share out of the residuals of rows that it was not fitted
# to. Below that, the noise of its own estimate may cost the model more than it gains.
# In a small sample it must also be worth this many rows: twice what the best of many terms takes
# out by chance.
_LEAST_GAIN, _LEAST_ROWS = 0.01, 25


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
