"""Claims from predictions that users pass as arrays, or as a distribution of scipy's."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core import Array
from ..._core.families import Frozen
from ..._input.conversion import NotNumericError, as_floats
from ..._input.notation import read_text
from ..._input.predictions import ROUNDED_SUM, as_table
from ..._input.types import Data
from ..._results.applying import AS_PREDICTED, Arrangement
from ..hypotheses.base import Hypothesis
from ..hypotheses.classes import ClassHypothesis
from ..targets import CLASS_DISTRIBUTIONS, Assumption, class_hypothesis, frozen_hypothesis
from .labelling import arrangement_of, label_columns, one_hot_classes
from .predicting import ValuePredictor, output_names, read_labels, read_target


@dataclass(frozen=True, eq=False)
class GivenHypotheses:
    hypotheses: list[Hypothesis]
    assumed: Assumption
    notes: tuple[str, ...] = ()
    #: For classes whose order was not stated: whether they came as a single column.
    guessed_single: bool | None = None
    #: The order of the classes' columns, but not their names.
    arrangement: Arrangement = AS_PREDICTED


def _are_classes(labels: Array, table: Array) -> bool:
    """Whether y holds labels and the predictions are their probabilities."""
    if labels.shape[1] > 1:
        return False
    try:
        values = np.unique(as_floats(labels, "y"))
    except NotNumericError:
        # Amounts that were left as text get the error for a value that is no number.
        return bool(np.abs(table).max() <= 1) or read_text(pd.Series(labels[:, 0])) is None
    if table.shape[1] > 1:
        return len(values) <= table.shape[1] or bool(np.allclose(table.sum(1), 1, atol=ROUNDED_SUM))
    two = set(values) <= {0, 1} or (len(values) == 2 and not (values % 1).any())
    return two and bool(((table >= 0) & (table <= 1)).all())


def _indicator_distribution(values: Array, table: Array, stated: Assumption | None) -> str | None:
    """ "categorical" for a one-hot y, "bernoulli" for a multilabel one, and None for any other."""
    if values.shape[1] == 1 or values.shape != table.shape:
        return None
    if stated is not None and stated.distribution != "categorical":
        return None
    if not ((values == 0) | (values == 1)).all():
        return None
    one_hot = bool(((values == 1).sum(1) == 1).all())
    add_up = bool((np.abs(table.sum(1) - 1) <= ROUNDED_SUM).all())
    if stated is None:
        if table.min() < 0 or table.max() > 1 + ROUNDED_SUM:
            return None
        return "categorical" if one_hot and add_up else "bernoulli"
    if add_up and not one_hot:
        raise ValueError(
            "The probabilities are those of one class for each row, but a row of y has no 1, or "
            "several. Drop such rows, or pass distribution='bernoulli' to check each column apart."
        )
    return "categorical" if one_hot else "bernoulli"


def _join_labels(predicted: Data, shape: tuple[int, ...]) -> Data:
    """A column for each label, if these are scikit-learn's list of (n, 2) tables for such a y."""
    if not isinstance(predicted, list) or not 1 < shape[1] == len(predicted):
        return predicted
    if any(getattr(table, "shape", None) != (shape[0], 2) for table in predicted):
        return predicted
    return np.column_stack([np.asarray(table)[:, 1] for table in predicted])


def _table(predicted: Data, shape: tuple[int, ...], stated: Assumption | None) -> Array:
    """The predictions as a table of floats, for a y of this shape."""
    n = shape[0]
    table = as_table(_join_labels(predicted, shape))
    of_bounds = stated is not None and stated.levels is not None
    table = table.reshape(len(table), -1)
    if len(table) != n:
        raise ValueError(
            f"predicted has {len(table)} rows and y has {n}. Pass the same rows of both."
            + " Bounds are columns: join them with numpy.column_stack." * of_bounds
        )
    if np.isnan(table).any() or (np.isinf(table).any() and not of_bounds):
        raise ValueError(
            "predicted contains NaN or infinity. Drop those rows from y, predicted and X."
        )
    return table


def array_hypotheses(
    y: Data,
    predicted: Data,
    rows: Array,
    weights: Array,
    stated: Assumption | None,
    labels: Sequence[Hashable] | None,
    pos_label: Hashable | None,
) -> GivenHypotheses:
    """The claims of some rows, which have these weights.

    Stating the `assumed` that it returns gives the same kind of claims for any other rows.
    """
    values = read_labels(y)
    table = _table(predicted, values.shape, stated)
    named = labels is not None or pos_label is not None
    of_indicators = _indicator_distribution(values, table, stated)
    if of_indicators == "categorical":
        refuse_labels(None, pos_label)
        own, theirs = one_hot_classes(y, predicted, table.shape[1], labels)
        observed = own[(values[rows] == 1).argmax(1)]
        hypothesis = class_hypothesis(observed, table[rows], theirs, weights, None)
        # Also of two classes: "bernoulli" would make two labels of them when it is stated again.
        as_given = Arrangement(order=list(range(len(theirs))))
        guessed_single = None if named else False
        return GivenHypotheses(
            [hypothesis], Assumption("categorical"), (), guessed_single, as_given
        )
    if of_indicators == "bernoulli":
        stated = Assumption("bernoulli")
    classes = (
        stated.distribution in CLASS_DISTRIBUTIONS
        if stated
        else named or _are_classes(values, table)
    )
    if classes and values.shape[1] == 1:
        labelling = label_columns(y, values[:, 0], predicted, table.shape[1], labels, pos_label)
        single = table.shape[1] == 1
        chances = table[rows, 0] if single else table[rows][:, labelling.columns]
        hypothesis = class_hypothesis(values[rows, 0], chances, labelling.classes, weights, None)
        assumed = Assumption(CLASS_DISTRIBUTIONS[len(labelling.classes) > 2])
        arrangement = arrangement_of(labelling, table.shape[1], labels)
        guessed_single = None if named else single
        return GivenHypotheses([hypothesis], assumed, labelling.notes, guessed_single, arrangement)
    refuse_labels(labels, pos_label)
    assumed, target = stated or Assumption(), read_target(y)
    spread = np.stack(np.broadcast_arrays(table[rows], 1.0), -1)
    names = output_names(y, target.shape[1])
    return GivenHypotheses(
        ValuePredictor(assumed).hypotheses(target[rows], spread, weights, names), assumed
    )


def refuse_labels(labels: Sequence[Hashable] | None, pos_label: Hashable | None) -> None:
    if labels is not None or pos_label is not None:
        raise ValueError(
            "labels and pos_label name the classes of an array of probabilities for one output, "
            "which these predictions are not. Drop them."
        )


def distribution_hypotheses(
    y: Data, distribution: Frozen, rows: Array, weights: Array, stated: Assumption | None
) -> GivenHypotheses:
    target, name = read_target(y), distribution.dist.name
    named_assumption = Assumption("binomial" if name == "binom" else name)
    if target.shape[1] > 1 or stated not in (None, Assumption(), named_assumption):
        raise ValueError(
            f"predicted is a whole {name} distribution, for one output. Pass one column as y, and "
            "leave distribution='auto', without quantile, coverage or power; or pass the "
            "distribution's mean or quantile as an array."
        )
    hypothesis = frozen_hypothesis(
        target[:, 0], distribution, rows, weights, stated == Assumption()
    )
    read = replace(
        named_assumption,
        distribution="bernoulli" if isinstance(hypothesis, ClassHypothesis) else name,
    )
    return GivenHypotheses([hypothesis], stated or read)
