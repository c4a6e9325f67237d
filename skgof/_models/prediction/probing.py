"""Learn what a fitted model does with a column, by predicting rows in which it is changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import indexable

from ..._core import Array
from ..._core.warning_control import quiet
from ..._input.conversion import is_sparse
from ..._input.features import n_rows
from ..._input.frames import frame_names, take, with_column
from ..._input.types import Data
from .predicting import Predictor, ProbabilityPredictor, known_columns

# At most this many rows are changed and predicted.
_PROBED = 48
# An effect below this share of the others is rounding, also in single precision.
_ROUNDING = 1e-4


class Donor(NamedTuple):
    """A row of X, which stands for the value that a column has in that row."""

    row: int


def _with_column(X: Any, i: int, donors: Any, values: Array | None) -> Any:
    """Return a copy of X whose column i holds `values` or, without them, column i of `donors`."""
    if frame_names(X) is not None:
        return with_column(X, i, donors, values)
    if is_sparse(X):
        changed = X.astype(float).tolil()
        changed[:, [i]] = donors[:, [i]].toarray() if values is None else values[:, None]
        return changed.tocsr()
    X = np.array(X, None if values is None or np.asarray(X).dtype == object else float)
    X[:, i] = np.asarray(donors)[:, i] if values is None else values
    return X


@dataclass(frozen=True, eq=False)
class Probe:
    """Tests how a fitted model responds to columns of X, by predicting altered rows.

    Columns are given by their position in X. A question that the model refuses is answered False.
    """

    model: BaseEstimator
    predictor: Predictor
    X: Data

    def rows_with(self, settings: Sequence[Mapping[int, Donor | float]]) -> Data:
        """Stack a copy of some rows of X for each setting, with its values in its columns.

        A setting maps the positions of columns to values. All the settings name the same columns.
        """
        n = n_rows(self.X)
        rows = np.linspace(0, n - 1, min(n, _PROBED)).astype(int)
        table = indexable(self.X)[0]
        X = take(table, np.tile(rows, len(settings)))
        for i in settings[0]:
            given = np.repeat(np.ravel([each[i] for each in settings]), len(rows))
            if isinstance(settings[0][i], Donor):
                X = _with_column(X, i, take(table, given), None)
            else:
                X = _with_column(X, i, None, given)
        return X

    def _predict(self, settings: Sequence[Mapping[int, Donor | float]]) -> Array:
        """Predict the probed rows under each setting of the columns.

        The result is (n_settings, n_rows, n_columns), and is NaN if the model refuses the rows.
        """
        try:
            with quiet(Warning):
                X = self.rows_with(settings)
                predicted = self.predictor.means_only()(self.model, known_columns(self.model, X))
        except Exception:  # Any model may refuse made-up rows, and the check must go on.
            return np.full((len(settings), 1, 1), np.nan)
        if not isinstance(self.predictor, ProbabilityPredictor):
            predicted = predicted[..., 0]
        return predicted.reshape(len(settings), len(predicted) // len(settings), -1)

    def _vanishes(self, predicted: Array, contrast: Sequence[float]) -> bool:
        """Return whether a contrast of the settings' predictions is zero in all rows on some scale.

        Values are tried as they are and as logarithms, and probabilities as centred logarithms.
        """
        with np.errstate(all="ignore"):
            logs = np.log(predicted)
            scales = [predicted, logs]
            if isinstance(self.predictor, ProbabilityPredictor):
                # Near-certain rows have lost their digits.
                logs = logs[:, (predicted > 1e-5).all((0, 2))]
                scales = [logs - logs.mean(2, keepdims=True)] if logs.size else []
            return any(
                np.abs(np.tensordot(contrast, x, 1)).max() < _ROUNDING * np.ptp(x, 0).max()
                for x in scales
            )

    def is_constant(self, i: int, values: Sequence[Donor] | Array) -> bool:
        """Return whether the predictions are the same for all these values of column i."""
        predicted = self._predict([{i: value} for value in values])
        return bool(np.ptp(predicted, 0).max() <= 1e-12 * np.abs(predicted).max())

    def responds(self, i: int, values: Sequence[Donor] | Array) -> bool:
        """Return whether the predictions differ between these values of column i.

        This is not the negation of `is_constant`: both are False if the model refuses the rows.
        """
        predicted = self._predict([{i: value} for value in values])
        return bool(np.ptp(predicted, 0).max() > 1e-12 * np.abs(predicted).max())

    def is_linear(self, i: int, donors: Sequence[Donor], x: Array) -> bool:
        """Return whether the predictions are linear in column i, on the scale of some link.

        The column is set to three increasing values `x`, which the `donors` have.
        """
        share = (x[1] - x[0]) / (x[2] - x[0])
        predicted = self._predict([{i: donor} for donor in donors])
        return self._vanishes(predicted, [1 - share, -1, share])

    def is_additive(self, i: int, j: int, first: Sequence[Donor], second: Sequence[Donor]) -> bool:
        """Return whether columns i and j do not interact, on the scale of some link.

        Column i is set to the two values `first`, and column j to the two values `second`.
        """
        predicted = self._predict([{i: a, j: b} for a in first for b in second])
        return self._vanishes(predicted, [1, -1, -1, 1])
