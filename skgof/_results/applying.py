"""Apply a correction's terms to new predictions, in whatever form they come."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._core import Array
from .._core.families import Frozen
from .._core.links import LINKS, LOG, SHARE, SORTED
from .._input.dask_rows import is_dask
from .._input.features import n_rows, read_features
from .._input.frames import frame_names
from .._input.lazy_applying import apply_lazily
from .._input.predictions import as_table, check_aligned, is_law, named_classes, probabilities
from .._input.types import Data
from .terms import Axis, OutputCorrection, TermTable, design_matrix

Predictions: TypeAlias = "Data | Frozen | list[Array]"


class NewRows:
    """The columns of new rows, found as the correction knows them."""

    def __init__(self, X: Data | None, known: list[Hashable]) -> None:
        self._columns, self._known = read_features(X, []), known
        self._read = cache(self._columns.as_given)
        self.positions = cache(self._positions)

    def _positions(self, axis: Axis) -> Array:
        return axis.positions(self.column(axis))

    def column(self, axis: Axis) -> pd.Series:
        assert axis.column is not None
        names, name = self._columns.names, self._known[axis.column]
        unnamed = any(listed == list(range(len(listed))) for listed in (names, self._known))
        if unnamed and len(names) != len(self._known):
            raise ValueError(
                f"The correction was fitted to an X with {len(self._known)} columns, and got "
                f"{len(names)}. Pass the same columns as X."
            )
        if not unnamed and name not in names:
            raise ValueError(f"The correction needs the column {name!r}. Pass an X that has it.")
        return self._read(axis.column if unnamed else names.index(name))


def changes(terms: list[TermTable], scaled: Array, rows: NewRows) -> Array:
    """The sum of the terms, in the shape of the predictions on their link's scale."""
    change = np.zeros_like(scaled)
    for term in terms:
        prediction = pd.Series(scaled[:, term.index])
        places = [
            a.positions(prediction) if a.column is None else rows.positions(a) for a in term.axes
        ]
        change[:, term.index] += design_matrix(term.axes, places) @ term.values.ravel()
    return change


def _corrected(output: OutputCorrection, predicted: Array, rows: NewRows) -> Array:
    if not output.terms:
        return predicted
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


def _places(outputs: list[OutputCorrection], width: int, names: list[Hashable]) -> list[Array]:
    """Each output's columns among the predictions. Two classes may have the second's alone."""
    first = outputs[0].classes
    if len(outputs) == 1 and first and len(names) == len(first):
        named = named_classes(names, first)
        if named is not None:
            return [np.array([named.index(label) for label in first])]
    widths = [len(output.classes) if output.classes else output.width for output in outputs]
    if width == len(outputs) and max(widths) == 2 and first:
        widths = [1] * width
    if width != sum(widths):
        raise ValueError(
            f"predicted has {width} column(s), but the correction was fitted to {sum(widths)}. "
            "Pass a column for each output, bound or class, as predict or predict_proba gives."
        )
    return np.split(np.arange(width), np.cumsum(widths)[:-1])


def apply_terms(
    outputs: list[OutputCorrection], known: list[Hashable], predicted: Predictions, X: Data | None
) -> Array | pd.Series | pd.DataFrame | list[Array]:
    if is_dask(predicted) or is_dask(X):
        axes = (axis for output in outputs for term in output.terms for axis in term.axes)
        needed = list(dict.fromkeys(known[a.column] for a in axes if a.column is not None))
        return apply_lazily(partial(apply_terms, outputs, known), predicted, X, needed)
    if isinstance(predicted, list) and len(outputs) > 1 and np.ndim(predicted[0]) == 2:
        # scikit-learn's classifiers give a table for each output.
        joined = np.asarray(apply_terms(outputs, known, np.hstack(predicted), X))
        return np.split(joined, np.cumsum([np.shape(p)[1] for p in predicted])[:-1], 1)
    check_aligned({"X": X, "predicted": predicted})
    if is_law(predicted):
        of_trials = outputs[0].link == SHARE.name
        trials = (
            np.squeeze(predicted.dist.support(*predicted.args, **predicted.kwds)[1])
            if of_trials
            else None
        )
        mean = np.squeeze(predicted.dist.mean(*predicted.args, **predicted.kwds))
        predicted = mean if mean.ndim else np.full(1 if X is None else n_rows(X), mean)
        if trials is not None:
            return trials * np.asarray(
                apply_terms(outputs, known, predicted / np.maximum(trials, 1), X)
            )
    given = as_table(predicted)
    table = given.reshape(len(given), int(np.prod(given.shape[1:]))).copy()
    if X is not None and n_rows(X) != len(table):
        raise ValueError(
            f"predicted has {len(table)} rows and X has {n_rows(X)}. Pass the same rows of both."
        )
    if np.isnan(table).any() or (np.isinf(table).any() and outputs[0].link != SORTED.name):
        raise ValueError("predicted contains NaN or infinity. Drop those rows from it and from X.")
    rows = NewRows(X, known)
    places = _places(outputs, table.shape[1], frame_names(predicted) or [])
    for output, columns in zip(outputs, places, strict=True):
        values = table[:, columns[0]] if len(columns) == 1 else table[:, columns]
        if output.classes and len(table):
            values = probabilities(values)
        if output.terms and len(table):
            table[:, columns] = _corrected(output, values, rows).reshape(len(values), -1)[
                :, -len(columns) :
            ]
    if isinstance(predicted, pd.Series):
        return pd.Series(table[:, 0], predicted.index, name=predicted.name)
    if isinstance(predicted, pd.DataFrame):
        return pd.DataFrame(table, predicted.index, predicted.columns)
    return table.reshape(given.shape)
