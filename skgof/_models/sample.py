"""The rows that a model check is about, and their slices."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cautions import listed, merged
from .._input.drawing import Census
from .._input.features import Columns
from .._results.terms import Knots
from . import column_checks
from .cutting import Source, auto_n_slices, slice_column, slice_numbers
from .features import Feature, whole
from .fold_noise import cell_means, large_cells, noisy_cells, rounded
from .slicing import Slicing, Units, by_influence
from .timeline import Timeline

# The names that reports give to features that are not columns of X.
PREDICTION = "prediction"
ROW_ORDER = "row order"
PREVIOUS = "previous residual"
WIDTH = "interval width"


@dataclass(frozen=True, eq=False)
class Population:
    """What is known of a table that is too large for memory, beyond its sample."""

    n_rows: int
    n_partitions: int
    #: The positions of the sample's rows in the table.
    positions: Array
    #: The counts of each column's values in the table, by the column's position in X.
    censuses: dict[int, Census]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """The rows in memory: all that are checked, or a random sample of a larger table."""

    columns: Columns
    #: The positions of the checked rows in X, or None for all.
    rows: Array | None
    #: The labels of the checked rows.
    index: Array
    index_names: list[Hashable]
    #: Each checked row's group, numbered from 0, and its fold.
    groups: Array | None = None
    folds: Array | None = None
    #: Whether the user chose the folds, and not only their number.
    has_splitter: bool = False
    #: None unless the rows are in time order.
    timeline: Timeline | None = None
    #: None if these are all the rows.
    population: Population | None = None
    #: With frequency weights a "row" is a piece: some of the copies of a row of X.
    in_pieces: bool = False
    #: Each piece's number of copies; None if all are one.
    frequencies: Array | None = None
    #: Each piece's slot, as in `frequency_weights`; None if the rows of X stay whole.
    slots: Array | None = None
    #: The factor by which the variance of a sum is widened for the model's own error.
    inflation: float = 1.0
    #: The number of rows that each fold's model was fitted to.
    training_sizes: Array | None = None
    #: The cells of rows whose predictions differ only by their folds, as in `fold_noise`.
    alike: Array | None = None
    #: Whether those cells have to be guessed from X, as the predictions may come from anywhere.
    unknown_folds: bool = False
    #: Where the predictions come from, in words.
    origin: str = ""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def ordered(self) -> bool:
        """Whether the rows are in time order."""
        return self.timeline is not None

    @property
    def size(self) -> int:
        """The number of rows, with all their copies."""
        return len(self.index) if self.frequencies is None else int(self.frequencies.sum())

    @property
    def scale(self) -> float:
        """How many rows of the whole table each of these stands for."""
        table = self.population
        return 1.0 if table is None else table.n_rows / len(table.positions)


def slice_prediction(
    prediction: Array, sample: Sample, n_bins: int | None, chances: bool
) -> Feature | None:
    """Cut the predictions into slices; return None if they are constant, or so in each fold.

    Predictions that differ only by their folds get their mean first. `chances` says that they are
    probabilities.
    """
    prediction = rounded(cell_means(prediction, sample.alike))
    if sample.folds is not None:
        # Constants that differ by fold are bound to be low where the fold's own y is high.
        by_fold = np.zeros(sample.folds.max() + 1)
        by_fold[sample.folds] = prediction
        if (by_fold[sample.folds] == prediction).all() and len(by_fold) < len(prediction) / 2:
            return None
    source = Source(PREDICTION, None, partial(pd.Series, prediction), sample.frequencies)
    return slice_numbers(source, prediction, n_bins or auto_n_slices(sample.size), "f", chances)


def slice_link(scaled: Array, sample: Sample) -> Feature:
    """Slice the predictions on the scale of their link; constant ones get one slice and knot."""
    constant = Knots(name=PREDICTION, column=None, missing=False, knots=scaled[:1].copy())
    sliced = slice_prediction(scaled, sample, None, False)
    return whole(len(scaled), constant) if sliced is None else sliced


def discrete_features(features: list[Feature]) -> list[Feature]:
    """Select the features that have a slice for each of their distinct values."""
    return [feature for feature in features if feature.n_values <= len(feature)]


def with_guessed_folds(
    sample: Sample, features: list[Feature], predicted: Array, errors: Array
) -> Sample:
    """Return the sample with a guess of the rows whose predictions differ only by their folds.

    Such rows agree in all the discrete features, and have nearly equal predictions. The sample is
    unchanged unless its folds are unknown.
    """
    if not sample.unknown_folds:
        return sample
    cells = large_cells([f.codes for f in discrete_features(features)], sample.scale)
    alike = noisy_cells(cells, predicted, errors, sample.scale)
    return replace(sample, alike=alike, unknown_folds=False)


class SlicedColumns(NamedTuple):
    """The sliced columns of X, with the notes and cautions that came of reading them."""

    features: list[Feature]
    notes: list[str]
    cautions: list[str]


def slice_features(
    sample: Sample, targets: list[Array], of_classes: bool, n_bins: int | None
) -> SlicedColumns:
    """Slice X's chosen columns, except those without slices or that hold one of the `targets`.

    `of_classes` says whether the targets are codes of classes, and not numbers.
    """
    k = n_bins or auto_n_slices(sample.size)
    columns = sample.columns
    finder = column_checks.TargetFinder([] if columns.stated else targets, of_classes)
    features = []
    skipped = []
    cautions = []
    readings = {}
    for i in columns.chosen:
        name = columns.names[i]
        if name in (PREDICTION, ROW_ORDER, PREVIOUS, WIDTH):
            name = f"{name} (column)"
        read = partial(columns.column, i, sample.rows)
        reading = columns.reading(i)
        census = sample.population.censuses.get(i) if sample.population else None
        source = Source(name, i, read, sample.frequencies, census=census, zone=columns.zone(i))
        if reading is not None:
            source = source._replace(notation=reading.notation, placeholders=reading.placeholders)
        feature = slice_column(source, k)
        if feature is not None and finder.is_target(feature):
            cautions.append(column_checks.target_caution(name))
            continue
        if reading is not None:
            readings[name] = reading
        if feature is not None:
            features.append(feature)
        elif reading is None:
            skipped.append(name)
    notes = [*columns.notes, *column_checks.text_note(readings)]
    if skipped:
        names = listed(map(repr, skipped))
        notes.append(
            f"Not sliced, being constant, nested or different in nearly every row: {names}."
        )
    return SlicedColumns(features, notes, merged(cautions + column_checks.text_cautions(readings)))


def slice_sample(
    sample: Sample,
    features: list[Feature],
    outputs: Array,
    further: dict[str, Array],
    n_bins: int | None,
    most_units: int,
    rng: np.random.Generator,
) -> Slicing:
    """Build a sample's `Slicing`: its features, their order for pairing, and its rows' units.

    The `further` values, and the row order of a time series, are sliced and added to X's
    `features`. `outputs` are the predictions, which decide the order for pairing.
    """
    n = len(sample.index)
    paired = by_influence(features, outputs)
    if sample.timeline is not None:
        further = further | {ROW_ORDER: sample.timeline.steps}
    for name, x in further.items():
        source = Source(name, None, partial(pd.Series, x), sample.frequencies)
        if feature := slice_column(source, n_bins or auto_n_slices(sample.size)):
            features = [*features, feature]

    units = Units.of(n, sample.groups, most_units, rng)
    slicing = Slicing(features, units, sample.groups, paired, sample.inflation, sample.slots)
    if sample.frequencies is None or sample.groups is not None:
        return slicing
    signs = np.where(sample.frequencies > 1, rng.choice([-1, 1], n), 1)
    return replace(slicing, scatter=signs / np.sqrt(sample.frequencies))
