"""Checks of a regressor's residuals."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import Array, Seed
from .._input import params
from .._input.summary import same_sample, signature
from .._input.types import Data, Splits
from .._models.regression import Residuals, check_regressor, held_out, out_of_fold
from .._models.spread import check_spreads
from .._results import result as results
from .._results.result import GofResult
from .._results.storage import public
from ..exceptions import GofWarning
from .base import BaseTest, OutcomeMixin, settings_of, shared_docs
from .multivariate import MultivariateSphericalChi2Test
from .search import BinSearchTest, PlainTest, plain_test
from .univariate import NormalityTest, RaoRobsonTest

Test: TypeAlias = PlainTest | BinSearchTest


def _standard_normal(test: Test) -> Test:
    """The same test with N(0, 1) as its null."""
    if isinstance(test, BinSearchTest):
        return test.set_params(test=_standard_normal(test.test or RaoRobsonTest()))
    if isinstance(test, NormalityTest):
        test = RaoRobsonTest(**{k: v for k, v in test.get_params().items() if k != "estimation"})
    if not isinstance(test, RaoRobsonTest):
        raise ValueError("standardize=True tests each output against N(0, 1): use a RaoRobsonTest.")
    if getattr(test.distribution, "name", test.distribution) == "norm":
        test.set_params(known_params={"loc": 0, "scale": 1} | dict(test.known_params or {}))
    return test


def fit_to_residuals(
    test: Test | None, residuals: Residuals, standardize: bool = False, seed: Seed = None
) -> Test:
    """A copy of `test`, or the default test, fitted to the residuals."""
    if residuals.are_rounding_noise:
        message = (
            "The residuals are all zero, but for rounding: the model reproduces y, so there is no "
            "noise to test. Check whether the target has leaked into X."
        )
        # scikit-learn requires every regressor to accept a noiseless target of ten rows.
        if len(residuals.values) > 10 or not residuals.values.any():
            raise ValueError(message)
        warnings.warn(message, GofWarning, stacklevel=3)
    if test is None:
        joint = residuals.values.shape[1] > 1 and not standardize
        test = MultivariateSphericalChi2Test() if joint else RaoRobsonTest()
    if not isinstance(test, BaseTest | BinSearchTest):
        raise ValueError(f"test must be a test from skgof, such as RaoRobsonTest(); got {test!r}.")
    test = _standard_normal(clone(test)) if standardize else clone(test)
    if seed is not None:
        test.set_params(random_state=params.seed(seed))
    return test.fit(residuals.table)


def _signature(residuals: Residuals) -> Array:
    return signature(np.hstack([residuals.target, residuals.predictions, residuals.values]))


@public("skgof")
@shared_docs()
class ResidualTest(OutcomeMixin, MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Test the out-of-fold residuals of a regressor, and refit it on all rows.

    Parameters
    ----------
    estimator : regressor
        Any regressor or Pipeline. A `FrozenEstimator` is neither refitted nor cross-validated, so
        give `fit` rows that it has not seen.
    test : estimator, optional
        A test from this package. By default ``RaoRobsonTest()`` or, for several outputs,
        ``MultivariateSphericalChi2Test()``.
    cv : int, splitter or iterable of splits, default=5
        As in scikit-learn. A row that several folds test counts once, and the report mentions
        rows that none tests.
    standardize : bool, default=False
        Divide the residuals by the model's ``predict(X, return_std=True)`` and test them against
        N(0, 1): is the predicted uncertainty right?
    n_jobs : int, optional
        Folds to fit in parallel.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the test's own.

    Attributes
    ----------
    estimator_ : regressor
        The estimator, fitted on all rows.
    test_ : estimator
        The test, fitted to the residuals.
    residuals_, predictions_ : ndarray of shape (n_tested,) or (n_tested, n_outputs)
        Observed minus predicted (standardised if asked for), and predicted, out of fold.
    indices_ : ndarray of shape (n_tested,)
        The rows that they belong to, in increasing order.
    spread_result_ : GofResult or None
        Whether the size of the residuals depends on the prediction. It is a separate test, not
        part of `pvalue_`, and None if the predictions do not vary within folds.
    n_bins_ : int or tuple of int
        The test's number of cells.
    {shared_attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skgof import ResidualTest
    >>> check = ResidualTest(LinearRegression()).fit(*load_diabetes(return_X_y=True))
    >>> check.reject_, check.spread_result_.reject
    (False, True)
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        test: Test | None = None,
        cv: Splits = 5,
        *,
        standardize: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.test = test
        self.cv = cv
        self.standardize = standardize
        self.n_jobs = n_jobs
        self.random_state = random_state

    def set_params(self, **parameters: object) -> ResidualTest:
        """Set parameters; ``test__*`` on the default test makes it an explicit `RaoRobsonTest`.

        Parameters
        ----------
        **parameters : dict
            As in scikit-learn.

        Returns
        -------
        self
            This estimator.
        """
        nested = any(name.startswith("test__") for name in parameters)
        if nested and parameters.get("test", self.test) is None:
            parameters["test"] = RaoRobsonTest()
        return super().set_params(**parameters)

    def fit(self, X: Data, y: Data, groups: Data | None = None) -> ResidualTest:
        """Test the out-of-fold residuals, then fit the estimator on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The target.
        groups : array-like of shape (n_samples,), optional
            For splitters such as `GroupKFold`.

        Returns
        -------
        self
            The fitted check.
        """
        check_regressor(self.estimator)
        standardize, n_jobs = params.flag("standardize", self.standardize), params.jobs(self.n_jobs)
        found, rows, folds = out_of_fold(self.estimator, X, y, groups, self.cv, n_jobs, standardize)
        test = fit_to_residuals(self.test, found, standardize, self.random_state)
        model = clone(self.estimator).fit(X, y)
        refitted = held_out(model, X, y, standardize)

        result, n = test.result_, len(refitted.values)
        if len(rows) < n:
            note = f"{n - len(rows)} of {n} rows are in no test fold, and so have no residual."
            result = replace(result, notes=(*result.notes, note))
        settings = settings_of(plain_test(test))
        self._spreads = check_spreads(found.values, found.predictions, folds, found.names, settings)
        self.spread_result_ = results.worst(self._spreads) if self._spreads else None
        validate_data(self, X, skip_check_array=True)
        self.estimator_, self.test_, self.indices_ = model, test, rows
        outputs = 0 if np.ndim(np.asarray(y)) == 1 else slice(None)
        self.residuals_, self.predictions_ = found.values[:, outputs], found.predictions[:, outputs]
        self._signature, self._names, self._standardize = (
            _signature(refitted),
            found.names,
            standardize,
        )
        self._record(result)
        return self

    def predict(self, X: Data, **parameters: object) -> Array:
        """Predict with the estimator that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        **parameters : dict
            Passed on, such as ``return_std``.

        Returns
        -------
        ndarray
            The predictions.
        """
        check_is_fitted(self)
        return self.estimator_.predict(X, **parameters)

    def evaluate(self, X: Data, y: Data) -> GofResult:
        """Test the residuals of new rows against the null fitted to the out-of-fold residuals.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. The training rows, in any order, are recognised and get `result_`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.

        Returns
        -------
        GofResult
            The outcome.
        """
        check_is_fitted(self)
        found = held_out(self.estimator_, X, y, self._standardize)
        if same_sample(self._signature, _signature(found)):
            return self.result_
        return self.test_.evaluate(replace(found, names=self._names).table)

    def score(self, X: Data, y: Data, sample_weight: Data | None = None) -> float:
        """Return the p-value of `evaluate`. It says nothing of how accurate the model is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : None
            Not supported; it is here for scikit-learn's metadata routing.

        Returns
        -------
        float
            Higher means that the residuals fit the null better.
        """
        if sample_weight is not None:
            raise ValueError("ResidualTest.score takes no sample_weight; repeat the rows instead.")
        return self.evaluate(X, y).pvalue

    def summary(self) -> pd.DataFrame:
        """Return one row per result; the column `check` is "distribution" or "spread"."""
        check_is_fitted(self)
        table = results.summary([*self.test_.results_, *self._spreads])
        checks = ["distribution"] * len(self.test_.results_) + ["spread"] * len(self._spreads)
        table.insert(0, "check", checks)
        return table

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags = replace(inner.input_tags)
        tags.target_tags = replace(inner.target_tags, required=True)
        tags.regressor_tags.poor_score = True
        return tags
