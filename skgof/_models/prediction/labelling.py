"""Find out which class each column of a user's predicted probabilities belongs to."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from ..._core import Array
from ..._core.links import SMALLEST_PROBABILITY
from ..._input.frames import frame_column, frame_names, is_series, read_column
from ..._input.predictions import named_classes
from ..._input.types import Data
from ..._results.applying import Arrangement
from ..._results.formatting import number
from ..hypotheses.classes import ClassHypothesis

# Another order of the classes fits "far better" if it lowers the loss by this many standard errors.
_FAR = 4.0
# A message lists at most this many classes.
_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Labelling:
    """The classes, and the column of the probabilities that belongs to each.

    A single column holds the probability of the second of two classes.
    """

    classes: Array
    columns: Array
    #: Notes on how the columns were read, where the user could have meant something else.
    notes: tuple[str, ...] = ()


def _listed(classes: Array) -> str:
    """Format the classes as a list for a message, cut short if they are many."""
    shown = ", ".join(map(repr, classes.tolist()[:_SHOWN]))
    return f"[{shown}, ...]" if len(classes) > _SHOWN else f"[{shown}]"


def _as_labels(classes: Sequence[object], like: Array) -> Array:
    """Convert classes to an array with the same kind of dtype as `like`, or else of objects."""
    typed = np.asarray(classes)
    return typed if typed.dtype.kind == like.dtype.kind != "O" else np.array(classes, object)


def _stated_classes(
    seen: list[object], width: int, labels: Sequence[Hashable] | None, pos_label: Hashable | None
) -> list[object]:
    """Return the classes in the order that `labels` or `pos_label` states, the positive one last.

    Raises a ValueError if they do not suit the `width` columns of probabilities. Without `labels`,
    the classes are those `seen` in y.
    """
    classes: list[object] = seen if labels is None else pd.Index(list(labels)).tolist()
    if pos_label is not None:
        others = [label for label in classes if label != pos_label]
        if width > 1 or len(others) > 1:
            raise ValueError(
                f"pos_label={pos_label!r} names the class of a single column of probabilities, one "
                f"of two. There are {width} column(s) and the classes {classes[:_SHOWN]}; correct "
                "it, or name the columns' classes with `labels`."
            )
        return [others[0] if others else f"not {pos_label}", pos_label]
    if len(set(classes)) != len(classes) or len(classes) != max(width, 2):
        raise ValueError(
            f"labels has {classes[:_SHOWN]}, but the probabilities are for {max(width, 2)} "
            "classes. Name each class once, in the order of the columns."
        )
    return classes


def label_columns(
    y: Data,
    values: Array,
    predicted: Data,
    width: int,
    labels: Sequence[Hashable] | None,
    pos_label: Hashable | None,
) -> Labelling:
    """Work out which class each column of the predicted probabilities belongs to.

    `labels` and `pos_label` decide first, then the columns' names, and then the order of y's
    categories or of its sorted labels. `values` are y's labels as an array, and `width` is the
    number of predicted columns.
    """
    seen = pd.unique(values).tolist()
    k = max(width, 2)
    columns = np.arange(width)
    if labels is not None or pos_label is not None:
        return Labelling(
            _as_labels(_stated_classes(seen, width, labels, pos_label), values), columns
        )
    if width > 1 and (named := named_classes(frame_names(predicted) or [], seen)):
        order = pd.Index(named).argsort()
        return Labelling(np.array(named, object)[order], order)
    if frame_names(y):
        dtype = frame_column(y, 0).dtype
    elif is_series(y):
        dtype = read_column(y).dtype
    else:
        dtype = values.dtype
    classes = sorted(seen)
    if isinstance(dtype, pd.CategoricalDtype):
        every = dtype.categories.tolist()
        classes = every if len(every) == k else [label for label in every if label in seen]
    if len(classes) < k and set(seen) <= set(range(k)):
        return Labelling(np.arange(k).astype(values.dtype), columns)
    ordered = _as_labels(classes, values)
    note = ""
    if width == 1 and len(classes) == 2 and classes not in ([0, 1], [-1, 1]):
        note = f"The probabilities were taken as those of {classes[1]!r}; else set pos_label."
    elif classes != sorted(classes):
        note = f"The columns were taken as y's categories, {_listed(ordered)}; else set labels."
    return Labelling(ordered, columns, (note,) if note else ())


def arrangement_of(
    labelling: Labelling, width: int, labels: Sequence[Hashable] | None
) -> Arrangement:
    """Record which class each column stands for, so that a correction reads new arrays alike."""
    if width > 1:
        order = np.argsort(labelling.columns).tolist()
        return Arrangement(order=order, single=order[1])
    # One column was given. Two later ones are in the order of `labels`, or else of predict_proba.
    first, second = labelling.classes.tolist()
    if labels is not None:
        swapped = next(iter(labels)) != first
    else:
        swapped = isinstance(first, str) == isinstance(second, str) and second < first
    return Arrangement(order=[1, 0] if swapped else [0, 1])


def one_hot_classes(
    y: Data, predicted: Data, width: int, labels: Sequence[Hashable] | None
) -> tuple[Array, Array]:
    """Return the class of each column of a one-hot y, and of each column of the probabilities.

    Columns are matched by name where both have the same names, and otherwise by position.
    """
    of_y = _distinct_names(y)
    of_predicted = _distinct_names(predicted)
    y_classes: list[object] = [*(of_y or of_predicted or range(width))]
    if labels is None:
        predicted_classes = named_classes(of_predicted, y_classes) or y_classes
    else:
        predicted_classes = _stated_classes(y_classes, width, labels, None)
    if set(y_classes) != set(predicted_classes):
        y_classes = predicted_classes
    return pd.Series(y_classes).to_numpy(), pd.Series(predicted_classes).to_numpy()


def _distinct_names(table: Data) -> list[Hashable]:
    """Return a frame's column names; an empty list for an array, or if a name repeats."""
    names = frame_names(table) or []
    return names if len(set(names)) == len(names) else []


def misordered(hypothesis: ClassHypothesis, single: bool) -> list[str]:
    """Return a caution if the probabilities fit far better with their classes in another order.

    The best order must clearly lower the log loss, and remove most of its excess over the loss of
    predicting the classes' shares. `single` says that the user passed one column.
    """
    k = len(hypothesis.classes)
    weights = hypothesis.weights
    losses = -np.log(np.maximum(hypothesis.predicted, SMALLEST_PROBABILITY))
    costs = np.column_stack([np.bincount(hypothesis.y, weights * column, k) for column in losses.T])
    columns = optimize.linear_sum_assignment(costs)[1]
    rows = np.arange(len(losses))
    shares = np.bincount(hypothesis.y, weights, k) / weights.sum()
    taken = losses[rows, hypothesis.y]
    best = losses[rows, columns[hypothesis.y]]
    before, after, constant = (
        np.average(x, weights=weights) for x in (taken, best, -np.log(shares[hypothesis.y]))
    )
    error = (
        np.sqrt(hypothesis.precision * weights @ (taken - best - before + after) ** 2)
        / weights.sum()
    )
    if not (before - after > _FAR * error and after - constant < (before - constant) / 4):
        return []
    classes = hypothesis.classes[np.argsort(columns)]
    if single:
        other = classes.tolist()[1]
        how = f"as those of {other!r}"
        remedy = f"pos_label={other!r}"
    else:
        how = f"in the order {_listed(classes)}"
        remedy = "it as `labels`"
    return [
        f"The probabilities fit far better {how}: the log loss is then {number(after)} and not "
        f"{number(before)}. If that is what they are, pass {remedy}."
    ]
