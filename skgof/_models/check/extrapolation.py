"""Diagnose extrapolation: rows beyond the training range, where a forest or the like is flat."""

from __future__ import annotations

import math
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
# A model with unknown training rows is probed for being flat beyond these quantiles of a feature.
_EDGES = (0.9, 0.75, 0.5, 0.25, 0.0)
# Those quantiles come from at most this many rows.
_INSPECTED = 10_000
# "Far" is this many times the column's range. It has to reach training rows that are not known.
_FAR = 100
# Differences of y are advised if this share of the last fold's y lies beyond the earlier range.
# Below that they raised the future loss of one real series in four.
_TRENDING = 0.1


def _beyond_folds(x: Array, folds: Folds, sample: Sample) -> Array:
    """Mark the checked rows whose `x` exceeds that of all the training rows of their fold.

    `x` has a value for every row of X, checked or not.
    """
    assert sample.folds is not None
    highest = np.array([np.fmax.reduce(x[train]) for train, _ in folds.splits])
    return (x if sample.rows is None else x[sample.rows]) > highest[sample.folds]


def _beyond_response(x: Array, column: int, side: int, probe: Probe, values: Array) -> Array:
    """Mark the rows in the upper range of `x` over which the model's predictions are flat.

    None is marked unless the residuals, `values`, grow in size with `x` there. `x` is the column's
    values times `side`.
    """
    outside = np.zeros(len(x), bool)
    known = x[~np.isnan(x)]
    for edge in np.quantile(known[:: math.ceil(len(known) / _INSPECTED)], _EDGES):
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
    """Yield a mask and a description of the rows beyond the model's range in a feature.

    There is one for each side, above and below, on which enough rows lie and the model is flat.
    """
    column = feature.axis.column
    probe = facts.probe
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
    """Tell whether the last fold's y often lies beyond the range of the folds before it."""
    last = telling_rows(sample)
    earlier = np.delete(hypothesis.y, last)
    if hypothesis.labels() or not len(earlier):
        return False
    beyond = (hypothesis.y[last] > earlier.max()) | (hypothesis.y[last] < earlier.min())
    return bool(beyond.mean() >= _TRENDING)


def _advice(hypothesis: Hypothesis, sample: Sample) -> str:
    """Return the advice on extrapolation. A forecast gets only what has helped on future rows."""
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
    """Return extrapolation as a cause, if rows beyond the training range are clearly off.

    The list is empty, or names the feature and the side whose rows have the largest z-score.
    """
    options = []
    for feature in features:
        for outside, where in _outside(feature, residual, facts, sample):
            groups = None if sample.groups is None else sample.groups[outside]
            frequencies = None if sample.frequencies is None else sample.frequencies[outside]
            z = z_score(residual.values[outside], groups, frequencies)
            options.append((abs(z), where, outside))
    if not options:
        return []
    strength, where, outside = max(options, key=lambda each: each[0])
    if strength < CLEAR:
        return []
    gap = hypothesis.gap_words(
        GapSums.of(residual, outside, 2, sample.groups).gaps().at(1), residual
    )
    text = f"in {outside.sum():,} rows {where}. The model stays flat there, and {gap}"
    advice = _advice(hypothesis, sample)
    return [Cause("extrapolation", f"extrapolation: {text.rstrip(',')}", advice)]
