"""Rows beyond the training range, where a model such as a forest stays flat."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core import Array
from ..._input.features import as_numbers
from ..._results.findings import Cause
from ..._results.formatting import number
from ..features import Feature, Ordered
from ..gap_sums import GapSums
from ..hypotheses.base import Hypothesis
from ..prediction.folds import Folds
from ..prediction.probing import Probe
from ..residuals import Residual
from ..sample import Sample
from .facts import CLEAR, ModelFacts, telling_rows, z_score

# Shuffled folds always leave a few rows outside; it is a cause from this share of the rows.
_LEAST_SHARE = 0.05
# Of a model with unknown training rows, it is asked whether it is flat beyond these quantiles.
_EDGES, _INSPECTED = (0.9, 0.75, 0.5, 0.25, 0.0), 10_000
# "Far" is this many times the column's range. It has to reach training rows that are not known.
_FAR = 100
# Differences of y are advised if so much of its last fold is new ground. Below that they raised the
# future loss of one real series in four.
_TRENDING = 0.1


def _beyond_folds(x: Array, folds: Folds, sample: Sample) -> Array:
    """Whether each checked row is above all of its fold's training rows; `x` has all the rows."""
    assert sample.folds is not None
    highest = np.array([np.fmax.reduce(x[train]) for train, _ in folds.splits])
    return (x if sample.rows is None else x[sample.rows]) > highest[sample.folds]


def _beyond_response(x: Array, column: int, side: int, probe: Probe, values: Array) -> Array:
    """Whether each row is above the last value that the model responds to, and drifts from it."""
    outside, known = np.zeros(len(x), bool), x[~np.isnan(x)]
    for edge in np.quantile(known[:: -(-len(known) // _INSPECTED)], _EDGES):
        if not probe.is_constant(column, side * np.linspace(edge, known.max(), 4)):
            break
        outside = x >= edge
    if not outside.any():
        return outside
    drift = (x[outside] - x[outside].mean()) * (values[outside] - values[outside].mean())
    return outside & (z_score(drift, None, None) * np.sign(values[outside].sum()) > CLEAR)


def _outside(
    feature: Feature, residual: Residual, facts: ModelFacts, sample: Sample
) -> Iterator[tuple[Array, str]]:
    """On each side, the rows that the model cannot follow, and words for them."""
    column, probe = feature.axis.column, facts.probe
    if not isinstance(feature, Ordered) or column is None or feature.axis.kind != "f":
        return
    numbers = as_numbers(sample.columns.column(column) if facts.folds else feature.read())
    assert numbers is not None
    for side, word in ((1, "above"), (-1, "below")):
        x = np.where(np.isfinite(numbers[0]), side * numbers[0], np.nan)
        if np.isnan(x).all():
            return
        if facts.folds:
            outside = _beyond_folds(x, facts.folds, sample)
            where = f"{feature.label} is {word} its range in their training rows"
        else:
            outside = _beyond_response(x, column, side, probe, residual.values)
            edge = number(side * x[outside].min()) if outside.any() else ""
            where = f"{feature.label} is {edge} or {word}"
        if outside[telling_rows(sample)].mean() >= _LEAST_SHARE:
            low, high = np.nanmin(x), np.nanmax(x)
            far = _FAR * (high - low)
            flat = probe.is_constant(column, side * (high + np.array([far / _FAR, far])))
            if flat and probe.responds(column, side * np.array([low - far, high])):
                yield outside, where


def _is_trending(hypothesis: Hypothesis, sample: Sample) -> bool:
    """Whether the last fold's y often lies beyond the range of the folds before it."""
    last = telling_rows(sample)
    earlier = np.delete(hypothesis.y, last)
    if hypothesis.labels() or not len(earlier):
        return False
    beyond = (hypothesis.y[last] > earlier.max()) | (hypothesis.y[last] < earlier.min())
    return bool(beyond.mean() >= _TRENDING)


def _advice(hypothesis: Hypothesis, sample: Sample) -> str:
    """Say what to do about extrapolation. A forecast gets only what has helped on the future."""
    refit = "Trees cannot extrapolate. Refit on rows that cover this range"
    if not sample.ordered:
        return f"{refit}, or take the trend out with a linear model first."
    if sample.folds is None:
        return f"{refit}."
    if _is_trending(hypothesis, sample):
        return "Trees cannot extrapolate. Take the trend out by predicting differences of y."
    return ""


def extrapolation(
    features: list[Feature],
    hypothesis: Hypothesis,
    residual: Residual,
    facts: ModelFacts,
    sample: Sample,
) -> list[Cause]:
    """The feature and side on which such rows are most clearly off, if any are."""
    options = []
    for feature in features:
        for outside, where in _outside(feature, residual, facts, sample):
            groups = None if sample.groups is None else sample.groups[outside]
            frequencies = None if sample.frequencies is None else sample.frequencies[outside]
            options.append(
                (abs(z_score(residual.values[outside], groups, frequencies)), where, outside)
            )
    strength, where, outside = max(
        options, key=lambda each: each[0], default=(0.0, "", np.zeros(0))
    )
    if strength < CLEAR:
        return []
    gap = hypothesis.gap_words(
        GapSums.of(residual, outside, 2, sample.groups).gaps().at(1), residual
    )
    text = f"in {outside.sum():,} rows {where}. The model stays flat there, and {gap}"
    advice = _advice(hypothesis, sample)
    return [Cause("extrapolation", f"extrapolation: {text.rstrip(',')}", advice)]
