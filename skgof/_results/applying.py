"""Apply a correction's terms to new predictions, in whatever form they come.

`Arrangement` works out which class, output or bound each column of the predictions stands for.
`NewRows` finds the features in the new X, and `apply_terms` is the entry point that uses both.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._core import Array
from .._core.families import Frozen
from .._core.links import LINKS, LOG, SHARE, SORTED
from .._input.dask_rows import is_dask
from .._input.features import Columns, n_rows, table_of
from .._input.frames import frame_names, single_row
from .._input.lazy_applying import apply_lazily
from .._input.predictions import (
    as_table,
    check_aligned,
    is_distribution,
    named_classes,
    probabilities,
)
from .._input.types import Data
from .storage import stored
from .terms import Axis, Found, Knots, OutputCorrection, Position, TermTable, label
from .unfamiliar import one_warning, report

Predictions: TypeAlias = "Data | Frozen | list[Array]"


def prediction_names(predicted: object) -> list[Hashable]:
    """Return the column names of a frame, or the name of a series; an array has none."""
    name = getattr(predicted, "name", None)
    return frame_names(predicted) or ([name] if isinstance(name, str) and name else [])


@stored("arrangement")
@dataclass(frozen=True, eq=False, kw_only=True)
class Arrangement:
    """Which class, output or bound each column of the checked predictions stood for.

    The default is the layout of a model's own `predict` or `predict_proba`.
    """

    #: The names of their columns, if they had any.
    names: list[Hashable] | None = None
    #: For a single output with classes: the position in `classes` of each column of an array.
    order: list[int] | None = None
    #: For two classes: the position of the class that a single column stands for.
    single: int = 1

    def places(self, outputs: list[OutputCorrection], predicted: object, width: int) -> list[Array]:
        """Return each output's column positions in the predictions, in the order of its classes.

        `width` is the number of predicted columns. If only one of two classes has a column, the
        other gets the position -1.
        """
        widths = [len(output.classes) if output.classes else output.width for output in outputs]
        names = prediction_names(predicted)
        classes = outputs[0].classes
        if classes and width == len(outputs) and max(widths) == 2:
            if width > 1:
                positions = self._checked_positions(names) or range(width)
                return [np.array([-1, i]) for i in positions]
            return [np.array([-1, 0] if self._single_class(names, classes) else [0, -1])]
        if width != sum(widths):
            raise ValueError(
                f"predicted has {width} column(s), but the correction was fitted to {sum(widths)}. "
                "Pass a column for each output, bound or class, as predict or predict_proba gives."
            )
        checked = self._checked_positions(names)
        columns = np.array(checked or range(width))
        if len(outputs) > 1:
            return np.split(columns, np.cumsum(widths)[:-1])
        if not classes:
            return [columns]
        # pandas numbers the columns of an array, which does not name their classes.
        is_range = isinstance(getattr(predicted, "columns", None), pd.RangeIndex)
        numbered = is_range and names == list(range(width))
        by_position = checked or (numbered and self.order is not None)
        if not by_position:
            named = named_classes(names, classes)
            if named:
                return [np.array([named.index(label) for label in classes])]
        return [columns if self.order is None else columns[np.argsort(self.order)]]

    def _checked_positions(self, names: list[Hashable]) -> list[int] | None:
        """Return the position in `names` of each column that the check was given.

        Return None unless `names` are the check's column names, in any order.
        """
        if not names or not self.names or len(names) != len(self.names):
            return None
        # A file turns all names into text.
        places = {str(name): i for i, name in enumerate(names)}
        if len(places) < len(names) or set(places) != set(map(str, self.names)):
            return None
        return [places[str(name)] for name in self.names]

    def _single_class(self, names: list[Hashable], classes: list[object]) -> int:
        """Return the position in `classes` of the class that a lone column stands for.

        The column's name decides if it is a name from the check or a class. Otherwise `single`
        does.
        """
        # A number may be no more than pandas' default name.
        name = names[0] if names and isinstance(names[0], str) else None
        checked = self.names or []
        if name in checked:
            if len(checked) == 1:
                return self.single
            order = self.order or [0, 1]
            return order[checked.index(name)]
        return classes.index(name) if name in classes else self.single


#: The arrangement of a model's own predictions.
AS_PREDICTED = Arrangement()


class NewRows:
    """The X of new rows, in which a correction looks up its features. Columns are read once.

    `known` holds the names of the columns that the correction was fitted to.
    """

    def __init__(self, X: Data | None, known: list[Hashable]) -> None:
        table, names = table_of(X, known_table=len(known) == 1)
        self._columns = Columns(table, names, [])
        self._row = single_row(table)
        self._known = known
        self._unnamed = any(listed == list(range(len(listed))) for listed in (names, known))
        self._read: dict[int, pd.Series] = {}
        self._positions: dict[Axis, Array] = {}

    def positions(self, axis: Axis) -> Position:
        """Return the rows' positions on a feature's axis, and report any unfamiliar rows.

        A single row gets a scalar where possible, which spares it the cost of arrays.
        """
        assert axis.column is not None
        if self._row is not None:
            position = axis.position(self._row[self.place(axis.column)])
            if position is not None:
                return position
        if axis not in self._positions:
            self._positions[axis] = _report_unfamiliar(axis, axis.find(self.column(axis)))
        return self._positions[axis]

    def column(self, axis: Axis) -> pd.Series:
        """Return the column of X that an axis refers to, with its values as they were given."""
        assert axis.column is not None
        if axis.column not in self._read:
            self._read[axis.column] = self._columns.as_given(self.place(axis.column))
        return self._read[axis.column]

    def place(self, column: int) -> int:
        """Return the position in the new X of the column that had this position in the fit.

        The column is matched by name, or by position if either X has no names.
        """
        names = self._columns.names
        name = self._known[column]
        if self._unnamed and len(names) != len(self._known):
            raise ValueError(
                f"The correction was fitted to an X with {len(self._known)} columns, and got "
                f"{len(names)}. Pass the same columns as X."
            )
        if self._unnamed:
            return column
        for spelled in (name, str(name)):  # A file turns all names into text.
            if spelled in names:
                return names.index(spelled)
        raise ValueError(f"The correction needs the column {name!r}. Pass an X that has it.")


def _report_unfamiliar(axis: Axis, found: Found) -> Array:
    """Report the rows that are unfamiliar on an axis, and return the positions of all rows."""
    if found.n_unfamiliar:
        words = f"{label(axis.name)} has {found.oddity}"
        report(words, found.n_unfamiliar, len(found.positions), axis.unfamiliar_share)
    return found.positions


def _prediction_positions(axis: Axis, scaled: Array) -> Position:
    """Return the positions among an axis's knots of predictions on their link's scale."""
    assert isinstance(axis, Knots)
    position = axis.position(scaled.item()) if len(scaled) == 1 else None
    return _report_unfamiliar(axis, axis.find_numbers(scaled)) if position is None else position


def changes(terms: list[TermTable], scaled: Array, rows: NewRows) -> Array:
    """Return the sum of the terms for each row, in the shape of `scaled`.

    `scaled` holds the predictions on their link's scale, with shape (n_rows, n_columns).
    """
    totals: dict[int, Position] = {}
    for term in terms:
        places = [
            _prediction_positions(axis, scaled[:, term.index])
            if axis.column is None
            else rows.positions(axis)
            for axis in term.axes
        ]
        totals[term.index] = totals.get(term.index, 0.0) + term.at(places)
    change = np.zeros_like(scaled)
    for index, total in totals.items():
        change[:, index] = total
    return change


def _corrected(output: OutputCorrection, predicted: Array, rows: NewRows) -> Array:
    """Return one output's corrected predictions; raise if they are outside the link's range."""
    link = LINKS[output.link]
    if link is LOG and (predicted < 0).any():
        raise ValueError(
            f"predicted holds {predicted.min():g}, but the correction is for positive means. Pass "
            "the means themselves, and not their logarithms."
        )
    if link is SHARE and not ((predicted >= 0) & (predicted <= 1)).all():
        raise ValueError(
            "The correction is for shares of trials, between 0 and 1. Divide the predicted counts "
            "by their trials, or pass the binomial distribution itself."
        )
    return link.moved(predicted, changes(output.terms, link.scaled(predicted), rows))


def _correct_columns(output: OutputCorrection, table: Array, columns: Array, rows: NewRows) -> None:
    """Add a correction's fitted terms to one output's predictions, on the link scale, in place.

    `columns` are the positions of that output in `table`. A position of -1 is a class without a
    column, whose probability is one minus that of the other class.
    """
    given = columns >= 0
    values = table[:, columns[0]] if len(columns) == 1 else table[:, columns]
    if not given.all():
        values[:, ~given] = 1 - values[:, given]
    if output.classes:
        values = probabilities(values)
    if output.terms:
        corrected = _corrected(output, values, rows).reshape(len(table), -1)
        table[:, columns[given]] = corrected[:, given]


def _distribution_means(distribution: Frozen, X: Data | None) -> Array:
    """Return the mean of a frozen scipy distribution for each row."""
    mean = np.squeeze(distribution.dist.mean(*distribution.args, **distribution.kwds))
    return mean if mean.ndim else np.full(1 if X is None else n_rows(X), mean)


@one_warning()
def apply_terms(
    outputs: list[OutputCorrection],
    known: list[Hashable],
    arrangement: Arrangement,
    predicted: Predictions,
    X: Data | None,
) -> Array | pd.Series | pd.DataFrame | list[Array]:
    """Correct predictions in any accepted form, and return them in the same form.

    A frozen distribution gives its corrected means. `known` holds the names of the columns of the
    fit's X.
    """
    apply_to = partial(apply_terms, outputs, known, arrangement)
    if is_dask(predicted) or is_dask(X):
        axes = (axis for output in outputs for term in output.terms for axis in term.axes)
        needed = list(dict.fromkeys(known[a.column] for a in axes if a.column is not None))
        return apply_lazily(apply_to, predicted, X, needed)
    if isinstance(predicted, list) and len(outputs) > 1 and np.ndim(predicted[0]) == 2:
        # scikit-learn's classifiers give a table for each output.
        joined = np.asarray(apply_to(np.hstack(predicted), X))
        return np.split(joined, np.cumsum([np.shape(p)[1] for p in predicted])[:-1], 1)
    check_aligned({"X": X, "predicted": predicted})
    if is_distribution(predicted):
        means = _distribution_means(predicted, X)
        if outputs[0].link != SHARE.name:
            return apply_to(means, X)
        trials = np.squeeze(predicted.dist.support(*predicted.args, **predicted.kwds)[1])
        return trials * np.asarray(apply_to(means / np.maximum(trials, 1), X))
    given = as_table(predicted)
    table = given.reshape(len(given), math.prod(given.shape[1:])).copy()
    if X is not None and n_rows(X) != len(table):
        raise ValueError(
            f"predicted has {len(table)} rows and X has {n_rows(X)}. Pass the same rows of both."
        )
    if np.isnan(table).any() or (np.isinf(table).any() and outputs[0].link != SORTED.name):
        raise ValueError("predicted contains NaN or infinity. Drop those rows from it and from X.")
    rows = NewRows(X, known)
    places = arrangement.places(outputs, predicted, table.shape[1])
    if len(table):
        for output, columns in zip(outputs, places, strict=True):
            _correct_columns(output, table, columns, rows)
    if isinstance(predicted, pd.Series):
        return pd.Series(table[:, 0], predicted.index, name=predicted.name)
    if isinstance(predicted, pd.DataFrame):
        return pd.DataFrame(table, predicted.index, predicted.columns)
    return table.reshape(given.shape)
