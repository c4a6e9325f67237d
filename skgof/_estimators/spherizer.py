"""The whitening transformer."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.moments import whitening
from .._input import params
from .._input.reading import Input, read
from .._input.summary import summarise
from .._input.types import Data
from .._multivariate.covariance import (
    RunningCovariance,
    check_complete_rows,
    log_likelihood,
    unwhiten,
    whiten,
)
from .._multivariate.rounding import grids_of_new, grids_of_ties, of_hidden_grids
from .._multivariate.unrounding import Grids
from .._results.storage import Stored
from .warning import warn

_METHODS = ("cholesky", "zca", "pca")


class Spherizer(Stored, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Centre and whiten data, to a mean of zero and the identity as covariance.

    Parameters
    ----------
    method : {"cholesky", "zca", "pca"}, default="cholesky"
        "cholesky" regresses each column on those before it. "zca" stays closest to the original
        columns. "pca" gives the principal components, largest first.
    nan_policy : {"raise", "omit"}, default="raise"
        What to do with missing values. With "omit", incomplete rows are left out of the fit and of
        `score`, and come out of `transform` as rows of NaN.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
        The columns' means.
    covariance_ : ndarray of shape (n_features, n_features)
        The maximum likelihood covariance (divisor n).
    whitening_ : ndarray of shape (n_features, n_features)
        `transform` returns ``(X - mean_) @ whitening_.T``.
    n_samples_seen_, n_features_in_ : int
        The numbers of complete rows and of columns seen.
    feature_names_in_ : ndarray of str
        The columns' names, if they all were strings.

    Notes
    -----
    This is whitening, with the maximum likelihood covariance, whose divisor is the number of rows.

    Whitening mixes the columns, so a later step can no longer see that they were rounded.
    `transform` warns where that could make a test of normality reject.
    `MultivariateSphericalChi2Test` needs no Spherizer, and without one it allows for rounding.

    References
    ----------
    - Park (2001). A simple chi-squared test of multivariate normality based on the spherical data.

    Examples
    --------
    >>> import numpy as np
    >>> from skgof import Spherizer
    >>> Z = Spherizer().fit_transform([[0, 1], [1, 3], [2, 2], [4, 7]])
    >>> np.allclose(Z.T @ Z / 4, np.eye(2))
    True
    """

    # The values for a Spherizer that was stored before it had these.
    nan_policy = "raise"
    _grids: Grids | None = None

    def __init__(self, method: str = "cholesky", *, nan_policy: str = "raise") -> None:
        self.method = method
        self.nan_policy = nan_policy

    def _read(self, X: Data, sample_weight: Data | None = None, fitted: bool = False) -> Input:
        """Validate X under this transformer's `nan_policy`, and return an `Input`.

        An error about missing values names the Spherizer, as a later test's policy cannot help.
        """
        omit = params.choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"
        data = read(self, X, None, sample_weight, omit=omit, fitted=fitted)
        data.rows.policy_of = "the Spherizer, and any test after it,"
        return data

    def fit(self, X: Data, y: Data | None = None) -> Spherizer:
        """Estimate the mean and the covariance.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data; also a dask array or DataFrame.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        data = self._read(X)
        seen, grids = self._summarise(data, fewest=len(data.rows.names) + 1)
        matrix = self._whitening(seen)
        data.record(self)
        self.whitening_ = matrix
        return self._store(seen, grids)

    def partial_fit(self, X: Data, y: Data | None = None) -> Spherizer:
        """Update the estimates with more rows.

        A batch may be as small as one row; `whitening_` appears once the covariance is invertible.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next rows.
        y : None
            Ignored.

        Returns
        -------
        self
            The updated transformer.
        """
        data = self._read(X, fitted=hasattr(self, "_seen"))
        if hasattr(self, "_seen"):
            data.check(self)
            batch, grids = self._summarise(data, self._grids)
            seen = self._seen + batch
        else:
            seen, grids = self._summarise(data)
            data.record(self)
        if hasattr(self, "whitening_"):
            del self.whitening_
        with suppress(ValueError):  # Later rows may fix it; until then transform gives the cause.
            self.whitening_ = self._whitening(seen)
        return self._store(seen, grids)

    def _summarise(
        self, data: Input, known: Grids | None = None, fewest: int = 0
    ) -> tuple[RunningCovariance, Grids]:
        """Return the data's moments, and the grids that its columns are rounded to.

        Raise a ValueError if fewer than `fewest` rows are complete. `known` holds the grids of
        earlier batches.
        """
        params.choice("method", self.method, _METHODS)
        warn(data.rows.origin.all_cautions)
        summary = summarise(data.rows, joint=True)
        check_complete_rows(summary, data.rows, fewest)
        grids = grids_of_new(known or {}, grids_of_ties(summary.ties()), summary.probe)
        return RunningCovariance.of(summary, data.rows), grids

    def _whitening(self, seen: RunningCovariance) -> Array:
        """Compute the whitening matrix, or raise a ValueError if the covariance is singular."""
        covariance, cautions = seen.invertible(len(seen.names) + 1)
        warn(cautions)
        return whitening(covariance, self.method)

    def _store(self, seen: RunningCovariance, grids: Grids) -> Spherizer:
        """Keep the moments and grids, and set the fitted attributes other than `whitening_`."""
        self._seen: RunningCovariance = seen
        self._grids = grids
        self.mean_ = seen.moments.mean
        self.covariance_ = seen.moments.variance
        self.n_samples_seen_ = int(seen.moments.n)
        return self

    def _fitted(self) -> dict[str, Array]:
        """Return the fitted `mean` and whitening `matrix`, as keyword arguments.

        If `partial_fit` has not reached an invertible covariance, raise a ValueError that says why.
        """
        check_is_fitted(self)
        matrix = self.whitening_ if hasattr(self, "whitening_") else self._whitening(self._seen)
        return {"mean": self.mean_, "matrix": matrix}

    def transform(self, X: Data) -> Data:
        """Spherize X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data. Dask data are transformed lazily.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The spherized rows.

        Warns
        -----
        GofWarning
            If X is rounded so coarsely that a test of these spherized rows could reject for that
            alone.
        """
        fitted = self._fitted()
        data = self._read(X, fitted=True)
        data.check(self)
        spherized = data.transformed(partial(whiten, **fitted), self.get_feature_names_out(), float)
        warn(of_hidden_grids(data.rows, fitted["matrix"], self._grids or {}, self.n_samples_seen_))
        return spherized

    def inverse_transform(self, X: Data) -> Data:
        """Undo `transform`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Spherized rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rows in the original units.
        """
        function = partial(unwhiten, **self._fitted())
        data = self._read(X)
        width = len(data.rows.names)
        if width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but Spherizer is expecting {self.n_features_in_}."
            )
        return data.transformed(function, super().get_feature_names_out(), float)

    def score(self, X: Data, y: Data | None = None, sample_weight: Data | None = None) -> float:
        """Return the mean log-likelihood of X under the fitted normal distribution.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies of the rows.

        Returns
        -------
        float
            Higher means a better fit.
        """
        fitted = self._fitted()
        data = self._read(X, sample_weight, fitted=True)
        data.check(self)
        return log_likelihood(data.rows, **fitted)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns.

        Returns
        -------
        ndarray of str
            The input names or, for principal components, "spherizer0", "spherizer1", ...
        """
        names = super().get_feature_names_out(input_features)
        if self.method != "pca":
            return names
        return np.array([f"spherizer{i}" for i in range(len(names))], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags
