"""Is a model missing something, and where?"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import Array, Seed
from .._inference.progress import progress
from .._input.features import Columns, read_features
from .._input.summary import same_sample, signature
from .._input.types import Data, Splits
from .._models.check.checking import CheckSettings, check_claims
from .._models.prediction import inspection
from .._models.prediction.folds import predict_out_of_fold
from .._models.prediction.predicting import (
    Chances,
    Predictor,
    Values,
    known_columns,
    output_names,
    read_labels,
)
from .._models.prediction.splitting import make_folds
from .._models.regression import can_predict, read_target
from .._models.sample import Sample
from .._models.targets import CLASS_LAWS, Assumption, check_target
from .._results.check import CheckResult
from .._results.storage import Stored, public
from .options import RowData, check_docs, check_settings, stated_assumption
from .routing import WrapperMixin
from .warning import warn_of


def _has_chances(check: ModelCheck) -> bool:
    return hasattr(getattr(check, "estimator_", check.estimator), "predict_proba")


def _check_kind(estimator: BaseEstimator, stated: Assumption | None) -> bool:
    """Whether the estimator is a classifier, if it can be checked at all."""
    if not (can_predict(estimator) and hasattr(estimator, "get_params")):
        raise ValueError(
            "estimator must be a scikit-learn regressor or classifier, and not a "
            f"{type(estimator).__name__}. Pass any other model's predictions to check_predictions."
        )
    if not is_classifier(estimator):
        return False
    name = type(inspection.predictor(estimator)).__name__
    if stated and (stated.quantile or stated.distribution not in (None, *CLASS_LAWS)):
        raise ValueError(
            f"{name} is a classifier, which claims class probabilities. Leave distribution='auto' "
            "and quantile=None."
        )
    return True


def _predictor(model: BaseEstimator, stated: Assumption | None, target: Array) -> Predictor:
    if is_classifier(model):
        # Only now: an unfitted stack hides its probabilities.
        if not hasattr(model, "predict_proba"):
            raise ValueError(
                f"{type(inspection.predictor(model)).__name__} has no predict_proba, and a "
                "classifier is checked by its probabilities. Wrap it in "
                "sklearn.calibration.CalibratedClassifierCV."
            )
        classes = model.classes_
        if not isinstance(classes, list):
            classes = [classes] if target.shape[1] == 1 else [np.arange(2)] * target.shape[1]
        law = CLASS_LAWS[max(map(len, classes)) > 2]
        return Chances(Assumption(law), [np.asarray(own) for own in classes])
    assumed = stated or inspection.read_assumption(model)
    if stated == Assumption() and inspection.read_assumption(model).quantile is not None:
        assumed = inspection.read_assumption(model)  # Without a law, it is still no mean.
    return Values(assumed, assumed.distribution == "norm" and inspection.offers_std(model))


@public("skgof")
@check_docs
class ModelCheck(Stored, WrapperMixin, MetaEstimatorMixin, BaseEstimator):
    """Find what a model is missing, from its out-of-fold predictions, and refit it on all rows.

    The mean is checked overall, against the prediction, in slices of each feature and in pairs of
    features. A regressor's spread and the law of its residuals are checked too.

    Parameters
    ----------
    estimator : regressor or classifier
        Any model or Pipeline; a classifier needs `predict_proba`. A `FrozenEstimator` is neither
        refitted nor cross-validated, so give `fit` rows that it has not seen.
    distribution : str or None, default="auto"
        What the model claims about y given x: "norm", "bernoulli", "categorical", "poisson",
        "nbinom", "gamma", or None for the mean alone. A dispersion that the model does not give
        is estimated. "auto" reads the claim from `predict_proba`, a GLM's class or power, a
        booster's loss or objective, or `return_std`, and is None otherwise.
    cv : int, splitter or iterable of splits, default=5
        A number gives shuffled folds, which keep groups whole and a classifier's classes even. A
        splitter is used as given; if it runs forward in time, the order of the rows is checked too.
    quantile : float, optional
        The model predicts this quantile, whose coverage is checked. By default it is read from
        the model, where absolute error means 0.5.
    {slicing}
    n_jobs : int, optional
        Folds to fit in parallel, and threads for resampling. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the folds and the resamples, but not the estimator.
    {reporting}

    Attributes
    ----------
    pvalue_ : float
        One p-value for everything that the model claims.
    reject_ : bool
        Whether `pvalue_` is at most `alpha`.
    result_ : CheckResult
        The whole outcome; print it for a report.
    estimator_ : estimator
        The estimator, fitted on all rows.
    predictions_, residuals_ : ndarray of shape (n_tested,) or (n_tested, n_columns)
        Predicted, and observed minus predicted, out of fold. A classifier has a column of
        probabilities for each class, as from `predict_proba`.
    indices_ : ndarray of shape (n_tested,)
        The rows that they belong to, in increasing order.
    classes_ : ndarray
        A classifier's classes.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they all were strings.

    See Also
    --------
    check_predictions : The same check for predictions from anywhere.
    ResidualTest : Tests of any law for the pooled residuals.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LinearRegression
    >>> from skgof import ModelCheck
    >>> from skgof.datasets import load_cars
    >>> cars = load_cars().data
    >>> check = ModelCheck(LinearRegression(), random_state=0)
    >>> check.fit(cars[["horsepower"]], np.log(cars["mpg"])).reject_
    True
    >>> check.result_.findings().loc[0, "feature"]
    'horsepower'
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        distribution: str | None = "auto",
        cv: Splits = 5,
        *,
        quantile: float | None = None,
        features: Iterable[Hashable] | None = None,
        tolerance: float = 0.0,
        n_bins: int | Literal["auto"] = "auto",
        n_resamples: int = 9999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        alpha: float = 0.05,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.cv = cv
        self.quantile = quantile
        self.features = features
        self.tolerance = tolerance
        self.n_bins = n_bins
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.alpha = alpha

    def fit(
        self,
        X: Data,
        y: Data,
        groups: Data | None = None,
        sample_weight: Data | None = None,
        **params: object,
    ) -> ModelCheck:
        """Check the out-of-fold predictions, and fit the estimator on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes. Of raw text only the prediction is sliced.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels of rows that are not independent, such as one patient's. A group's rows are
            resampled together.
        sample_weight : array-like of shape (n_samples,), optional
            They reach the estimator and weight the residuals. As in a GLM they are precisions, and
            for counts exposures: y is then a rate.
        **params : dict
            Passed to the estimator's `fit`; those with a value per row are split with the rows.

        Returns
        -------
        self
            The fitted check.
        """
        settings = check_settings(
            *(self.tolerance, self.n_bins, self.n_resamples, self.n_jobs),
            *(self.random_state, self.verbose, self.alpha),
        )
        stated = stated_assumption(self.distribution, self.quantile)
        classifier = _check_kind(self.estimator, stated)
        target = read_labels(y) if classifier else read_target(y)
        data = RowData.of(self._columns(X), X, y, groups, sample_weight)

        frozen, folds = isinstance(self.estimator, FrozenEstimator), None
        model = self.estimator
        if not frozen:
            if not classifier:
                law = (stated or inspection.read_assumption(self.estimator)).distribution
                check_target(target, data.weights, law)
            params = self._routed(params, None if groups is None else data.groups)
            if sample_weight is not None:
                params[inspection.weight_argument(self.estimator)] = data.weights
            with progress("fitting"):
                model = clone(self.estimator).fit(X, y, **params)
            labels = target if classifier else None
            folds = make_folds(self.cv, X, y, labels, groups, settings.bootstrap.seed)
        predictor = _predictor(model, stated, target)
        own = predictor if frozen else predictor.means_only()
        predicted = refitted = own(model, known_columns(model, X))

        tested = np.arange(len(target)) if folds is None else folds.rows
        sample, kept = data.sample(tested)
        if folds is None:
            ordered = isinstance(self.cv, TimeSeriesSplit)
            sample = replace(sample, ordered=ordered, origin=", taken as new to the frozen model")
        else:
            predicted = predict_out_of_fold(
                self.estimator, X, y, folds, predictor, self.n_jobs, params
            )
            sample = replace(
                sample,
                folds=folds.ids[kept],
                ordered=folds.run_forward,
                inflation=folds.inflation(len(target)),
                origin=f", predicted out of fold ({len(folds.splits)} folds)",
            )
        names, rows = output_names(y, target.shape[1]), tested[kept]
        claims = predictor.claims(target[rows], predicted[kept], data.weights[rows], names)
        result = check_claims(claims, predictor.assumed, sample, settings, _title(model))
        warn_of([result])

        validate_data(self, X, skip_check_array=True)
        self.estimator_, self.indices_ = model, tested
        observed, expected = predictor.compared(target[tested], predicted)
        outputs = 0 if expected.shape[1] == 1 == np.ndim(np.asarray(y)) else slice(None)
        self.predictions_, self.residuals_ = expected[:, outputs], (observed - expected)[:, outputs]
        self.result_, self.pvalue_, self.reject_ = result, result.pvalue, result.reject
        self._predictor, self._ordered = predictor, sample.ordered
        self._settings: CheckSettings = settings
        self._n_train = None if frozen else int(np.count_nonzero(data.weights))
        self._signature = _signature(predictor, target, refitted)
        return self

    def _columns(self, X: Data) -> Columns:
        # The columns of a precomputed kernel are rows, and no features.
        kernel = self.features is None and get_tags(self.estimator).input_tags.pairwise
        return read_features(None if kernel else X, self.features)

    def evaluate(
        self, X: Data, y: Data, groups: Data | None = None, sample_weight: Data | None = None
    ) -> CheckResult:
        """Check `estimator_` on new rows, allowing for the error of its own estimate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. The training rows, in any order, are recognised and get `result_`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        groups, sample_weight : array-like of shape (n_samples,), optional
            As in `fit`.

        Returns
        -------
        CheckResult
            The outcome.
        """
        check_is_fitted(self)
        predictor, model = self._predictor, self.estimator_
        known, target = known_columns(model, X), predictor.target(y)
        predicted = predictor.means_only()(model, known)
        data = RowData.of(self._columns(X), X, y, groups, sample_weight)
        sample, rows = data.sample()
        names = output_names(y, target.shape[1])
        if same_sample(self._signature, _signature(predictor, target, predicted)):
            return self.result_
        if predictor.means_only() != predictor:
            predicted = predictor(model, known)
        claims = predictor.claims(target[rows], predicted[rows], data.weights[rows], names)
        sample = _held_out(replace(sample, ordered=self._ordered), self._n_train)
        result = check_claims(claims, predictor.assumed, sample, self._settings, _title(model))
        warn_of([result])
        return result

    def score(self, X: Data, y: Data, sample_weight: Data | None = None) -> float:
        """Return the p-value of `evaluate`. It says nothing of how accurate the model is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            As in `fit`.

        Returns
        -------
        float
            Higher means less evidence that the model is missing something.
        """
        return self.evaluate(X, y, sample_weight=sample_weight).pvalue

    def predict(self, X: Data, **params: object) -> Array:
        """Predict with the estimator that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        **params : dict
            Passed on, such as ``return_std``.

        Returns
        -------
        ndarray
            The predictions.
        """
        check_is_fitted(self)
        return self.estimator_.predict(known_columns(self.estimator_, X), **params)

    @available_if(_has_chances)
    def predict_proba(self, X: Data) -> Array:
        """Predict probabilities with the classifier that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities.
        """
        check_is_fitted(self)
        return self.estimator_.predict_proba(known_columns(self.estimator_, X))

    @property
    def classes_(self) -> Array:
        """A classifier's classes."""
        return self.estimator_.classes_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        tags.estimator_type, tags.input_tags = inner.estimator_type, inner.input_tags
        tags.target_tags = replace(inner.target_tags, required=True)
        for name in ("classifier_tags", "regressor_tags"):
            own = getattr(inner, name)
            setattr(tags, name, own and replace(own, poor_score=True))
        return tags


def _title(model: BaseEstimator) -> str:
    return f"Model check of {type(inspection.predictor(model)).__name__}"


def _signature(predictor: Predictor, target: Array, predicted: Array) -> Array:
    observed, expected = predictor.compared(target, predicted)
    return signature(np.hstack([observed, expected, observed - expected]))


def _held_out(sample: Sample, n_train: int | None) -> Sample:
    if n_train is None:
        return replace(sample, origin=", taken as new to the frozen model")
    inflation = 1 + len(sample.index) / n_train
    return replace(sample, inflation=inflation, origin=f", held out from a fit to {n_train:,}")
