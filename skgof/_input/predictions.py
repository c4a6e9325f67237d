"""Predictions as users pass them."""

from __future__ import annotations

from itertools import pairwise
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy import stats

from .._core import Array
from .._core.families import Frozen
from .conversion import as_floats


def is_law(predicted: object) -> TypeGuard[Frozen]:
    return isinstance(getattr(predicted, "dist", None), stats.rv_continuous | stats.rv_discrete)


def check_aligned(*given: object) -> None:
    """Rows are matched by position, which is a trap where their labels say otherwise."""
    indices = [d.index for d in given if isinstance(d, pd.Series | pd.DataFrame)]
    for first, other in pairwise(indices):
        if not first.equals(other) and len(first) == len(other) and first.isin(other).all():
            raise ValueError(
                "y, predicted and X have the same index in different orders, and rows are matched "
                "by position. Align them with .loc[y.index], or pass arrays."
            )


def as_table(predicted: object) -> Array:
    """Predictions as floats. MAPIE gives bounds of shape (n, 2, 1), which keep their shape."""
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
    """A column for each class, from these or from the probability of the second of two."""
    if given.ndim == 1:
        given = np.column_stack([1 - given, given])
    if given.min() < -1e-6 or given.max() > 1.02:
        raise ValueError(
            "The predictions are no probabilities: they must lie between 0 and 1, and add up to 1 "
            "over the classes. Pass those of predict_proba, and not scores or logits."
        )
    if np.abs((totals := given.sum(1)) - 1).max() > 0.02:
        raise ValueError(
            "The predictions are no probabilities: in one row they add up to "
            f"{totals[np.abs(totals - 1).argmax()]:.3g}, as one-versus-all scores may. Divide each "
            "row by its sum, or wrap the model in sklearn.calibration.CalibratedClassifierCV."
        )
    given = np.maximum(given, 0)
    return given / given.sum(1, keepdims=True)
