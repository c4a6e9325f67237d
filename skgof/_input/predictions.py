"""Check and convert the predictions that users pass: values, probabilities or distributions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy import stats

from .._core import Array
from .._core.families import Frozen
from .conversion import as_floats

# Probabilities that were rounded to two decimals may add up to this much more or less than 1.
ROUNDED_SUM = 0.02


def is_distribution(predicted: object) -> TypeGuard[Frozen]:
    """Return whether the predictions are a frozen scipy distribution."""
    return isinstance(getattr(predicted, "dist", None), stats.rv_continuous | stats.rv_discrete)


def check_aligned(given: Mapping[str, object]) -> None:
    """Raise if two pandas inputs have the same index labels in different orders.

    Rows are matched by position, so such inputs would be paired wrongly. The parameters of a frozen
    distribution are checked too.
    """
    indices = [
        (name, part.index)
        for name, data in given.items()
        for part in ([*data.args, *data.kwds.values()] if is_distribution(data) else [data])
        if isinstance(part, pd.Series | pd.DataFrame)
    ]
    for (name, index), (other, other_index) in combinations(indices, 2):
        if not _is_reordering(index, other_index):
            continue
        remedy = f"Align them with .loc[{name}.index], or pass arrays."
        if not index.is_unique:
            remedy = "Its labels repeat, so put the rows in one order yourself, and pass arrays."
        raise ValueError(
            f"{name} and {other} have the same index in different orders, and rows are matched "
            f"by position. {remedy}"
        )


def _is_reordering(index: pd.Index, other: pd.Index) -> bool:
    """Return whether two indices have the same labels, each equally often, in different orders."""
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    if not index.isin(other).all():
        return False
    codes = index.append(other).factorize()[0].reshape(2, -1)
    return np.array_equal(*np.sort(codes))


def named_classes(names: Sequence[Hashable], seen: Sequence[object]) -> list[object] | None:
    """Return the class that each column name stands for; None unless they cover the `seen` ones.

    polars and Arrow have only text for names, so "1" stands for 1 and "true" for True.
    """
    if set(seen) <= set(names):
        return list(names)
    if any(isinstance(label, str) for label in seen) or not all(isinstance(n, str) for n in names):
        return None
    truth = {"false": "0", "true": "1"}
    numbers = pd.to_numeric([truth.get(str(n).lower(), str(n)) for n in names], errors="coerce")
    known = {label: label for label in seen}
    classes = [known.get(number, number) for number in np.asarray(numbers).tolist()]
    return classes if set(seen) <= set(classes) and not pd.isna(numbers).any() else None


def as_table(predicted: object) -> Array:
    """Convert predictions to a float array. MAPIE's bounds of shape (n, 2, 1) keep that shape."""
    shape: tuple[int, ...] = getattr(predicted, "shape", ())
    if len(shape) != 3:
        return as_floats(predicted, "predicted")
    if shape[2] != 1:
        raise ValueError(
            f"predicted has shape {shape}: bounds for {shape[2]} coverages or outputs. "
            "Pass one at a time, as predicted[:, :, 0]."
        )
    return as_floats(np.asarray(predicted)[..., 0], "predicted")[..., None]


def probabilities(given: Array) -> Array:
    """Validate predicted probabilities, and return them as (n, n_classes) with rows that sum to 1.

    One-dimensional input is the probability of the second of two classes.
    """
    if given.ndim == 1:
        given = np.column_stack([1 - given, given])
    if given.min() < -1e-6 or given.max() > 1 + ROUNDED_SUM:
        raise ValueError(
            "The predictions are no probabilities: they must lie between 0 and 1, and add up to 1 "
            "over the classes. Pass those of predict_proba, and not scores or logits."
        )
    totals = given.sum(1)
    if np.abs(totals - 1).max() > ROUNDED_SUM:
        raise ValueError(
            "The predictions are no probabilities: in one row they add up to "
            f"{totals[np.abs(totals - 1).argmax()]:.3g}, as one-versus-all scores may. Divide each "
            "row by its sum, or wrap the model in sklearn.calibration.CalibratedClassifierCV."
        )
    given = np.maximum(given, 0)
    return given / given.sum(1, keepdims=True)
