"""Build hypotheses from predictions that users pass as arrays, or as a scipy distribution."""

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
    """The hypotheses of predictions that a user passed, and how the predictions were read."""

    hypotheses: list[Hypothesis]
    assumed: Assumption
    notes: tuple[str, ...] = ()
    #: Whether the probabilities came as a single column; None unless their classes were guessed.
    guessed_single: bool | None = None
    #: The order of the classes' columns, but not their names.
    arrangement: Arrangement = AS_PREDICTED


def _are_classes(labels: Array, table: Array) -> bool:
    """Guess whether y (`labels`) holds class labels and `table` their predicted probabilities."""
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
    """Return "categorical" if y (`values`) is one-hot, "bernoulli" if multilabel, else None."""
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
    """Join scikit-learn's list of (n, 2) probability tables into a column for each label.

    `shape` is that of the multilabel y. Any other predictions are returned as they are.
    """
    if not isinstance(predicted, list) or not 1 < shape[1] == len(predicted):
        return predicted
    if any(getattr(table, "shape", None) != (shape[0], 2) for table in predicted):
        return predicted
    return np.column_stack([np.asarray(table)[:, 1] for table in predicted])


def _prediction_table(predicted: Data, shape: tuple[int, ...], stated: Assumption | None) -> Array:
    """Convert predictions to a 2-D table of floats, and check it against the `shape` of y.

    NaN is refused, and so is infinity unless the predictions are bounds.
    """
    n = shape[0]
    table = as_table(_join_labels(predicted, shape))
    of_bounds = stated is not None and stated.levels is not None
    table = table.reshape(len(table), -1)
    if len(table) != n:
        message = f"predicted has {len(table)} rows and y has {n}. Pass the same rows of both."
        if of_bounds:
            message += " Bounds are columns: join them with numpy.column_stack."
        raise ValueError(message)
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
    """Build each output's hypothesis from y and an array of predicted values or probabilities.

    Only `rows` are used, and `weights` has an entry for each of them. Passing the result's
    `assumed` as `stated` gives the same kind of hypotheses for any other rows.
    """
    values = read_labels(y)
    table = _prediction_table(predicted, values.shape, stated)
    named = labels is not None or pos_label is not None
    of_indicators = _indicator_distribution(values, table, stated)
    if of_indicators == "categorical":
        refuse_labels(None, pos_label)
        y_classes, predicted_classes = one_hot_classes(y, predicted, table.shape[1], labels)
        observed = y_classes[(values[rows] == 1).argmax(1)]
        hypothesis = class_hypothesis(observed, table[rows], predicted_classes, weights, None)
        as_given = Arrangement(order=list(range(len(predicted_classes))))
        guessed_single = None if named else False
        # Two classes are categorical too: "bernoulli", stated again, would read them as two labels.
        return GivenHypotheses(
            [hypothesis], Assumption("categorical"), (), guessed_single, as_given
        )
    if of_indicators == "bernoulli":
        stated = Assumption("bernoulli")
    if stated:
        has_classes = stated.distribution in CLASS_DISTRIBUTIONS
    else:
        has_classes = named or _are_classes(values, table)
    if has_classes and values.shape[1] == 1:
        labelling = label_columns(y, values[:, 0], predicted, table.shape[1], labels, pos_label)
        single = table.shape[1] == 1
        chances = table[rows, 0] if single else table[rows][:, labelling.columns]
        hypothesis = class_hypothesis(values[rows, 0], chances, labelling.classes, weights, None)
        assumed = Assumption(CLASS_DISTRIBUTIONS[len(labelling.classes) > 2])
        arrangement = arrangement_of(labelling, table.shape[1], labels)
        guessed_single = None if named else single
        return GivenHypotheses([hypothesis], assumed, labelling.notes, guessed_single, arrangement)
    refuse_labels(labels, pos_label)
    assumed = stated or Assumption()
    target = read_target(y)
    with_unit_sd = np.stack(np.broadcast_arrays(table[rows], 1.0), -1)
    names = output_names(y, target.shape[1])
    hypotheses = ValuePredictor(assumed).hypotheses(target[rows], with_unit_sd, weights, names)
    return GivenHypotheses(hypotheses, assumed)


def refuse_labels(labels: Sequence[Hashable] | None, pos_label: Hashable | None) -> None:
    """Raise a ValueError if `labels` or `pos_label` is set for predictions that take neither."""
    if labels is not None or pos_label is not None:
        raise ValueError(
            "labels and pos_label name the classes of an array of probabilities for one output, "
            "which these predictions are not. Drop them."
        )


def distribution_hypotheses(
    y: Data, distribution: Frozen, rows: Array, weights: Array, stated: Assumption | None
) -> GivenHypotheses:
    """Build the hypothesis that y follows a frozen scipy distribution, in the given `rows`."""
    target = read_target(y)
    name = distribution.dist.name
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
