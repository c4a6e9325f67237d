"""The rows that a model check is about, and their slices."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._core import Array
from .._input.features import Columns
from .._results.terms import Knots
from .features import Feature, whole
from .slices import Source, auto_n_slices, slice_column, slice_numbers
from .slicing import Slicing, Units, by_influence

PREDICTION, ROW_ORDER, PREVIOUS = "prediction", "row order", "previous residual"


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    columns: Columns
    #: The positions of the checked rows in X, or None for all; and their labels.
    rows: Array | None
    index: Array
    index_names: list[Hashable]
    #: Each checked row's group, numbered from 0, and its fold.
    groups: Array | None = None
    folds: Array | None = None
    #: Whether the user chose the folds, and not only their number.
    has_splitter: bool = False
    #: Whether the rows are in time order.
    ordered: bool = False
    inflation: float = 1.0
    #: Where the predictions come from, in words.
    origin: str = ""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def slice_prediction(
    prediction: Array, sample: Sample, n_bins: int | None, chances: bool
) -> Feature | None:
    # Averages that are equal on paper differ in their last digits.
    size = np.abs(prediction).max()
    if 1e-290 < size < 1e290:
        prediction = np.round(prediction, 12 - int(np.log10(size)))
    if sample.folds is not None:
        # Constants that differ by fold are bound to be low where the fold's own y is high.
        some = np.zeros(sample.folds.max() + 1)
        some[sample.folds] = prediction
        if (some[sample.folds] == prediction).all() and len(some) < len(prediction) / 2:
            return None
    source = Source(PREDICTION, None, partial(pd.Series, prediction))
    return slice_numbers(source, prediction, n_bins or auto_n_slices(len(prediction)), "f", chances)


def slice_link(scaled: Array, sample: Sample) -> Feature:
    """The prediction on the scale of its link; a constant one has a single knot."""
    constant = Knots(name=PREDICTION, column=None, missing=False, knots=scaled[:1].copy())
    sliced = slice_prediction(scaled, sample, None, False)
    return whole(len(scaled), constant) if sliced is None else sliced


def slice_features(sample: Sample, n_bins: int | None) -> tuple[list[Feature], list[Hashable]]:
    """X's columns in slices, and the names of those that have none."""
    k, features, skipped = n_bins or auto_n_slices(len(sample.index)), [], []
    for i in sample.columns.chosen:
        name = sample.columns.names[i]
        if name in (PREDICTION, ROW_ORDER, PREVIOUS):
            name = f"{name} (column)"
        feature = slice_column(Source(name, i, partial(sample.columns.column, i, sample.rows)), k)
        if feature is None:
            skipped.append(name)
        else:
            features.append(feature)
    return features, skipped


def slice_sample(
    sample: Sample,
    outputs: Array,
    residuals: Array,
    n_bins: int | None,
    most_units: int,
    rng: np.random.Generator,
) -> tuple[Slicing, list[str]]:
    """The slicing, and notes on the columns that have no slices."""
    n = len(sample.index)
    features, skipped = slice_features(sample, n_bins)
    paired = by_influence(features, outputs)
    if sample.ordered:
        order = np.arange(n) if sample.rows is None else sample.rows
        timed = {ROW_ORDER: order, PREVIOUS: np.append(0, residuals[:-1])}
        sources = (Source(name, None, partial(pd.Series, x)) for name, x in timed.items())
        found = (slice_column(source, n_bins or auto_n_slices(n)) for source in sources)
        features = [*features, *(feature for feature in found if feature is not None)]

    notes = list(sample.columns.notes)
    if skipped:
        more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        notes.append(
            "Not sliced, being constant or different in nearly every row: "
            f"{', '.join(map(repr, skipped[:5]))}{more}."
        )
    units = Units.of(n, sample.groups, most_units, rng)
    # A few groups seldom show how skewed their effects are, and get a margin for it.
    margin = 1.0 if sample.groups is None else 1 + 1.5 / units.size
    return Slicing(features, units, sample.groups, paired, sample.inflation * margin), notes
