"""Read an estimator's X as `Rows`, and keep scikit-learn's record of its features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._core import Array
from .conversion import as_floats, column_names
from .dask_rows import DaskRows, is_dask
from .frames import frame_names
from .frequency_tables import row_frequencies
from .rows import DerivedFrame, Origin, Phrased, Rows, offers_of, row_index
from .summary import check_block
from .text_numbers import TextReader
from .types import Data


@dataclass
class Input:
    """An estimator's X once it has been read.

    The features are recorded on the estimator in a separate step, so that a failed fit leaves it as
    it was.
    """

    rows: Rows
    #: Whether X was one-dimensional.
    flat: bool
    #: Stands for X in scikit-learn's checks of feature names and counts.
    outline: pd.DataFrame | Array
    #: How the columns of text are written, by position.
    notations: dict[int, str] = field(default_factory=dict)

    def record(self, estimator: BaseEstimator) -> None:
        """Store X's feature names, their number and the notations of its text on the estimator."""
        validate_data(estimator, self.outline, skip_check_array=True)
        estimator._notations = self.notations

    def check(self, estimator: BaseEstimator) -> None:
        """Check that X has the number and the names of the features that the fit recorded."""
        if self.flat and estimator.n_features_in_ > 1:
            _refuse_flat(estimator)
        validate_data(estimator, self.outline, reset=False, skip_check_array=True)

    def column(self, i: int) -> Input:
        """Return the input of column i alone. The data must be in memory."""
        if len(self.rows.names) == 1:
            return self
        notations = {0: self.notations[i]} if i in self.notations else {}
        return Input(self.rows.column(i), True, np.empty((1, 1)), notations)

    def transformed(self, function: Callable[[Array], Array], names: Array, dtype: type) -> Data:
        """Return ``function(X)``, after checking X's values; lazily if X is dask data."""
        outline = Rows(self.rows.names, self.rows.omit, policy_of=self.rows.policy_of)
        checked = partial(_apply, function, outline)
        if isinstance(self.rows, DaskRows):
            return self.rows.transformed(checked, list(names), dtype)
        assert self.rows.array is not None
        return checked(self.rows.array)


def _apply(function: Callable[[Array], Array], rows: Rows, block: Array) -> Array:
    """Refuse a block's infinite or disallowed missing values, and return ``function(block)``."""
    check_block(rows, block)
    return function(block)


def _refuse_flat(estimator: BaseEstimator) -> None:
    """Raise the error for a one-dimensional X where the estimator needs a table."""
    raise ValueError(
        f"{type(estimator).__name__} expected a 2D array, got a 1D array. Reshape your data with "
        "X.reshape(-1, 1) if it is one column, or X.reshape(1, -1) if it is one row."
    )


def read(
    estimator: BaseEstimator,
    X: Data,
    y: Data | None = None,
    sample_weight: Data | None = None,
    *,
    omit: bool = False,
    allow_flat: bool = False,
    fitted: bool = False,
) -> Input:
    """Validate X and `sample_weight`, and return them as rows of floats.

    Rows of weight zero are dropped. `omit` lets unreadable text count as missing, and `allow_flat`
    admits a one-dimensional X. For a `fitted` estimator, text is read in the notations of the fit.
    """
    text = TextReader(omit)
    if fitted:
        text = TextReader.following(getattr(estimator, "_notations", {}), omit)
    rows: Rows
    if is_dask(X):
        if sample_weight is not None:
            raise ValueError("sample_weight needs X in memory. Repeat the rows, or use fit_counts.")
        rows = DaskRows.of(X, omit, text)
        flat = X.ndim == 1
    else:
        array = as_floats(X, text=text)
        flat = array.ndim == 1
        array = array[:, None] if flat else array
        if not array.shape[1]:
            raise ValueError(
                f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
            )
        if not len(array):
            raise ValueError("X has no rows (n_samples=0); pass some data.")
        rows = Rows(column_names(X, array.shape[1]), omit, array, index=row_index(X))
        if sample_weight is not None:
            weights = row_frequencies(sample_weight, len(array))
            index = pd.RangeIndex(len(array)) if rows.index is None else rows.index
            used = weights > 0
            rows = replace(rows, array=array[used], weights=weights[used], index=index[used])

    if flat and not allow_flat:
        _refuse_flat(estimator)
    if flat and y is not None:
        raise ValueError(
            "X is 1D and y was given too, which looks like fit(y_true, y_pred). To test residuals "
            "pass y_true - y_pred alone, or use ResidualTest. If y flags censored times, call "
            "RaoRobsonTest().fit_censored(X, event=y)."
        )
    named = not flat and frame_names(X) is not None
    outline = pd.DataFrame(columns=rows.names) if named else np.empty((1, len(rows.names)))
    offers = offers_of(None if isinstance(X, Phrased | DerivedFrame) else estimator)
    rows.origin = Origin(offers, text.notes, text.cautions)
    return Input(rows, flat, outline, text.notations)
