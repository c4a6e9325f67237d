"""`ResidualTest`: test the distribution of a regressor's out-of-fold residuals."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin
from sklearn.model_selection import KFold
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import Array, Seed
from .._input import params
from .._input.conversion import column_names
from .._input.predictions import check_aligned
from .._input.rows import labelled, row_index
from .._input.summary import same_sample, signature
from .._input.types import Data, Splits
from .._models.pooled import cautions as pooled_cautions
from .._models.pooled.residuals import Residuals, Steps, check_regressor, held_out, residuals_of
from .._models.pooled.spread import check_spreads
from .._models.prediction.cross_fitting import cross_fit
from .._models.prediction.folds import Folds
from .._models.prediction.inspection import is_frozen
from .._models.prediction.offsets import offset_of
from .._models.prediction.predicting import ValuePredictor, read_target
from .._models.targets import Assumption
from .._results import columns
from .._results.result import GofResult, remarked
from .._univariate.settings import ColumnSettings
from .base import OutcomeMixin, settings_of, shared_docs
from .residual_null import Test, fit_to_residuals
from .reviewing import scoring
from .routing import WrapperMixin
from .search import plain_test
from .univariate import RaoRobsonTest
from .warning import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot import ResidualDisplay


def _signature(residuals: Residuals) -> Array:
    """Summarise the target, predictions and residuals, to recognise the rows in any order."""
    return signature(np.hstack([residuals.target, residuals.predictions, residuals.values]))


def _labels(X: Data, y: Data, rows: Array | slice) -> pd.Index:
    """Return the index labels of `rows`: from X, or else from y, or else their positions."""
    indexes = (index for index in map(row_index, (X, y)) if index is not None)
    return next(indexes, pd.RangeIndex(len(read_target(y))))[rows]


@shared_docs()
class ResidualTest(OutcomeMixin, WrapperMixin, MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Test the distribution of a regressor's out-of-fold residuals, and refit it on all rows.

    To ask whether the model's mean is right, use `ModelCheck`.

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
        N(0, 1): is the predicted uncertainty right? Another family is given mean 0 and variance 1
        too, unless it has a shape to estimate.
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

    Notes
    -----
    The out-of-fold residuals are taken as one independent sample. Heteroscedasticity makes them a
    mixture, which may be rejected although each row's noise has the tested shape. `spread_result_`
    sees it only along the prediction. A note or a caution says so if the test of `ModelCheck` finds
    it along the prediction or any feature.

    References
    ----------
    - Hutchinson (1983). Modern developments in chi-square goodness-of-fit testing. M.Sc. thesis,
      Simon Fraser University.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skgof import ResidualTest
    >>> check = ResidualTest(LinearRegression()).fit(*load_diabetes(return_X_y=True))
    >>> check.reject_, check.spread_result_.reject
    (False, True)
    """

    #: Each output's rounding step, over which its residuals are dithered; empty in an old pickle.
    _steps: Steps = ()
    #: The name of a single output, if y had one.
    _target_name: Hashable = None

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

    def fit(
        self, X: Data, y: Data, groups: Data | None = None, **parameters: object
    ) -> ResidualTest:
        """Test the out-of-fold residuals, then fit the estimator on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The target.
        groups : array-like of shape (n_samples,), optional
            For splitters such as `GroupKFold`, also inside the estimator.
        **parameters : dict
            Passed to the estimator's `fit`; those with a value per row are split with the rows.
            An offset, `init_score` or `base_margin`, is applied to the predictions too.

        Returns
        -------
        self
            The fitted check.
        """
        check_regressor(self.estimator)
        standardize = params.flag("standardize", self.standardize)
        n_jobs = params.jobs(self.n_jobs)
        check_aligned({"y": y, "X": X, "groups": groups} | parameters)
        recipe = self._recipe(parameters, groups)
        read_target(y)
        predictor = ValuePredictor(Assumption(), standardize)
        make_folds = partial(Folds.of, self.cv, X, y, groups)
        fit = cross_fit(recipe, X, y, make_folds, lambda _: predictor, n_jobs)
        model = fit.model
        rows = fit.tested
        folds = fit.fold_ids
        residuals = residuals_of(y, fit.predicted, rows)
        test, steps = fit_to_residuals(
            self.test, residuals, standardize, self.random_state, _labels(X, y, rows)
        )
        # As `evaluate` will predict these rows: without a spread, and without an offset.
        refitted = held_out(model, X, y)

        n = len(refitted.values)
        notes = []
        if len(rows) < n:
            notes.append(
                f"{n - len(rows)} of {n} rows are in no test fold, and so have no residual."
            )
        notes += residuals.rounding_notes(steps)
        cautions = self._cautions(model, test, residuals, folds)
        settings = settings_of(plain_test(test))
        values = residuals.dithered(steps).values
        spreads = check_spreads(values, residuals.predictions, folds, residuals.names, settings)

        # Rounding and the other troubles change the size of the residuals too.
        if not (cautions or any(steps)):
            uneven = pooled_cautions.of_spread(residuals, model, X, rows, groups, settings)
            if uneven and any(spread.reject for spread in spreads):
                notes.append(uneven)
            elif uneven:
                cautions.append(uneven)
        warn(cautions)

        validate_data(self, X, skip_check_array=True)
        self._spreads = spreads
        self.spread_result_ = columns.worst(spreads) if spreads else None
        self.estimator_ = model
        self.test_ = test
        self.indices_ = rows
        outputs = 0 if np.ndim(np.asarray(y)) == 1 else slice(None)
        self.residuals_ = residuals.values[:, outputs]
        self.predictions_ = residuals.predictions[:, outputs]
        self._signature = _signature(refitted)
        self._names = residuals.names
        self._target_name = column_names(y, 1)[0] if len(steps) == 1 else None
        self._standardize = standardize
        self._steps = steps
        self._offsets = tuple(offset_of(model, parameters)) if fit.offsets else ()
        self._record(remarked(test.result_, notes, cautions))
        return self

    def _cautions(
        self, model: BaseEstimator, test: Test, residuals: Residuals, folds: Array
    ) -> list[str]:
        """Collect cautions about the model, the residuals' scale and the folds.

        Each names something that could make the test of the pooled residuals mislead.
        """
        settings = settings_of(plain_test(test))
        loc, scale = (
            settings.family.known[-2:] if isinstance(settings, ColumnSettings) else (None, None)
        )
        cautions = pooled_cautions.of_model(model, residuals, mean_is_tested=loc is not None)
        if self.standardize and scale is None:
            cautions += pooled_cautions.of_scale(residuals)
        is_unshuffled = (
            self.cv is None
            or params.is_integer(self.cv)
            or (type(self.cv) is KFold and not vars(self.cv)["shuffle"])
        )
        if is_unshuffled and not is_frozen(self.estimator):
            cautions += pooled_cautions.of_folds(residuals, folds)
        return cautions

    def predict(self, X: Data, **parameters: object) -> Array:
        """Predict with the estimator that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        **parameters : dict
            Passed on, such as ``return_std``; or an offset, `init_score` or `base_margin`.

        Returns
        -------
        ndarray
            The predictions.
        """
        check_is_fitted(self)
        return self._predict(X, parameters)

    def evaluate(self, X: Data, y: Data, **offset: object) -> GofResult:
        """Test the residuals of new rows against the null fitted to the out-of-fold residuals.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. The training rows, in any order, are recognised and get `result_`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        **offset : dict
            These rows' `init_score` or `base_margin`, if `fit` had one.

        Returns
        -------
        GofResult
            The outcome.
        """
        check_is_fitted(self)
        residuals = held_out(self.estimator_, X, y)
        if same_sample(self._signature, _signature(residuals)):
            return self.result_
        self._require_offset(X, y, offset)
        if offset or self._standardize:
            predictor = ValuePredictor(Assumption(), self._standardize)
            residuals = residuals_of(y, predictor(*self._for_rows(X, offset)))
            # Stored formats 1 and 2 hold the signature of these residuals.
            if same_sample(self._signature, _signature(residuals)):
                return self.result_
        table = replace(residuals, names=self._names).dithered(self._steps).table
        return self.test_.evaluate(labelled(table, _labels(X, y, slice(None))))

    def score(self, X: Data, y: Data, sample_weight: Data | None = None, **offset: object) -> float:
        """Return the p-value of `evaluate`. It says nothing of how accurate the model is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : None
            Not supported; it is here for scikit-learn's metadata routing.
        **offset : dict
            As in `evaluate`.

        Returns
        -------
        float
            Higher means that the residuals fit the null better.
        """
        if sample_weight is not None:
            raise ValueError("ResidualTest.score takes no sample_weight; repeat the rows instead.")
        with scoring():
            return self.evaluate(X, y, **offset).pvalue

    def summary(self) -> pd.DataFrame:
        """Return one row per result; the column `check` is "distribution" or "spread"."""
        check_is_fitted(self)
        table = columns.summary([*self.test_.results_, *self._spreads])
        checks = ["distribution"] * len(self.test_.results_) + ["spread"] * len(self._spreads)
        table.insert(0, "check", checks)
        return table

    def plot(self, ax: Axes | None = None, *, output: int = 0) -> ResidualDisplay:
        """Draw the residuals in four panels; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.
        output : int, default=0
            Which of several outputs to draw.

        Returns
        -------
        ResidualDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        from ..plot import ResidualDisplay  # Imported late: it imports this module.

        return ResidualDisplay.from_estimator(self, output=output, ax=ax)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags = replace(inner.input_tags)
        tags.target_tags = replace(inner.target_tags, required=True)
        tags.regressor_tags.poor_score = True
        return tags
