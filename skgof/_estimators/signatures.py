"""Numbers by which a model check knows its training rows again, in whatever order they come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from .._input.features import as_numbers
from .._input.summary import same_sample, signature
from .._models.prediction.predicting import Predictor
from .._results.storage import stored
from .options import RowData


def of_rows(predictor: Predictor, target: Array, predicted: Array) -> Array:
    """Summarise the targets, predictions and residuals, to recognise the rows in any order."""
    observed, expected = predictor.compared(target, predicted)
    return signature(np.hstack([observed, expected, observed - expected]))


@stored("check context")
@dataclass(frozen=True, eq=False)
class Context:
    """Signatures of a check's groups, weights and feature columns.

    `groups` is None without groups, and `weights` if all the weights are 1.
    """

    groups: Array | None
    weights: Array | None
    #: A number for each column, in increasing order.
    columns: Array

    def agrees(self, fitted: Context | None, omitted_are_kept: bool) -> bool:
        """Return whether these groups, weights and columns are those that `fit` had.

        With `omitted_are_kept`, absent groups or weights count as unchanged. `fitted` is None for a
        check that was stored without a context.
        """
        if fitted is None:
            return self.groups is None and self.weights is None
        for given, known in ((self.groups, fitted.groups), (self.weights, fitted.weights)):
            if given is None:
                same = known is None or omitted_are_kept
            else:
                same = known is not None and same_sample(known, given)
            if not same:
                return False
        return self.columns.shape == fitted.columns.shape and np.allclose(
            self.columns, fitted.columns, 0, 1e-7
        )


def _cosine(column: pd.Series, probe: Array) -> float:
    """Return the cosine between a column and the unit vector `probe`; labels are hashed first.

    The cosine is the same in any order of the rows, but changes if the column alone is shuffled.
    """
    numbers = as_numbers(column)
    if numbers is not None:
        x = np.nan_to_num(numbers[0], posinf=0, neginf=0)
    else:
        try:
            codes, levels = pd.factorize(column)
        except TypeError:  # Lists or dicts, which are not sliced.
            return 0.0
        hashes = pd.util.hash_array(np.array(levels.astype(str), object)) / 2.0**64
        x = np.append(hashes, 0)[codes]  # A missing value has the code -1.
    x = x / (np.abs(x).max() or 1)
    return float(x @ probe / (np.linalg.norm(x) or 1))


def of_context(predictor: Predictor, target: Array, predicted: Array, data: RowData) -> Context:
    """Compute the signatures of the rows' groups, weights and columns.

    Each involves the residuals, so that it changes if its values move to other rows.
    """
    observed, expected = (table[:, -1] for table in predictor.compared(target, predicted))
    errors = observed - expected
    groups = None
    weights = None
    if data.groups is not None:
        sizes = np.bincount(data.groups)
        sums = np.bincount(data.groups, errors)
        groups = signature(np.column_stack([sizes, sums])[data.groups])
    if (data.weights != 1).any():
        weights = signature(np.column_stack([data.weights, data.weights * errors]))
    probe = errors / (np.abs(errors).max() or 1) + 1
    probe = probe / (np.linalg.norm(probe) or 1)
    columns = data.columns
    cosines = [_cosine(columns.column(i), probe) for i in columns.chosen]
    return Context(groups, weights, np.sort(cosines))
