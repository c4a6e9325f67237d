"""`CorrectedRegressor` and `CorrectedClassifier`: a model plus terms fitted to its residuals."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import Array, Seed
from .._input import params as checked
from .._input.predictions import check_aligned
from .._input.types import Data, Splits
from .._models.correction.intervals import Spread, centre_of, fit_spreads
from .._models.prediction.predicting import ProbabilityPredictor
from .._models.prediction.probing import Probe
from .._models.prediction.ranges import ranges_of, report_beyond
from .._models.prediction.thresholds import decision_thresholds
from .._models.sliced import SlicedSample
from .._models.targets import Assumption
from .._results.correction import new_rows
from .._results.storage import Stored
from .._results.terms import Knots
from .._results.unfamiliar import one_warning
from .base import shared_docs
from .options import Levels, WeightType, read_weights, stated_assumption
from .warning import warn
from .wrapping import ModelWrapper, corrector_of

C = TypeVar("C", bound="_Corrected")

_docs = shared_docs(
    cv="""cv : int, splitter or iterable of splits, default=5
        The folds of the held-out predictions, as in `ModelCheck`. The correction's own
        cross-validation keeps to a splitter's folds, and runs forward in time if they do.""",
    options="""ordered : bool, default=False
        The rows are in time order, and a number of folds runs forward in time.
    horizon : int, optional
        How many rows ahead the predictions were made; of several series in `groups`, how many
        dates. It declares the rows to be in time order. By default it is a forward
        splitter's `gap` plus one.
    weight_type : {"precision", "frequency"}, default="precision"
        What `sample_weight` is, as in `ModelCheck`.
    features : list, optional
        The columns of X that may get a term, by name or position; all by default. They need not be
        ones that the model uses.
    interactions : bool, default=True
        Whether pairs of features may get terms.
    n_jobs : int, optional
        Folds to fit in parallel. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, but not the estimator.""",
    attributes="""estimator_ : estimator
        The estimator, fitted on all rows.
    correction_ : Correction
        What is added to its predictions, and the gain; print it to read. It has no terms unless
        its cross-validated gain is above one standard error.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they all were strings.""",
)


class _Corrected(Stored, ModelWrapper):
    """The base of the corrected models, which fits the estimator and its correction."""

    interactions: bool
    random_state: Seed
    # The values for estimators that were stored before they had these.
    power: float | None = None
    _spreads: list[Spread] | None = None
    _ranges: list[Knots] | None = None
    _thresholds: list[float | None] | None = None

    def _stated(self) -> Assumption | None:
        """Return the assumption that the parameters state; None to read it from the model."""
        return None

    def fit(
        self: C,
        X: Data,
        y: Data,
        groups: Data | None = None,
        sample_weight: Data | None = None,
        **params: object,
    ) -> C:
        """Fit the correction to the out-of-fold predictions, and the estimator to all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes. Of raw text only the prediction gets a term.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels of rows that are not independent. A group is never split between folds.
        sample_weight : array-like of shape (n_samples,), optional
            They reach the estimator and weight the loss; see `weight_type`. With exposures y is a
            rate, and with trials a share.
        **params : dict
            Passed to the estimator's `fit`; those with a value per row are split with the rows.
            An offset, `init_score` or `base_margin`, is applied to the predictions too.

        Returns
        -------
        self
            The corrected model.
        """
        classifier = hasattr(self.estimator, "get_params") and is_classifier(self.estimator)
        if classifier != isinstance(self, ClassifierMixin):
            kind = "Classifier" if classifier else "Regressor"
            raise ValueError(
                f"{type(self).__name__} cannot correct a {type(self.estimator).__name__}, which is "
                f"{'a' if classifier else 'no'} classifier. Use Corrected{kind}."
            )
        interactions = checked.flag("interactions", self.interactions)
        checked.jobs(self.n_jobs)
        seed = checked.seed(self.random_state)
        held = self._hold_out(X, y, groups, sample_weight, params, self._stated(), seed)
        sliced = SlicedSample.of(held.hypotheses, held.sample)
        probe = Probe(held.fit.model, held.fit.predictor, X)
        corrector = corrector_of(sliced, seed, probe, held.in_sample())
        corrected = corrector.correct(interactions)
        correction = corrected.correction
        self._spreads = None if classifier else fit_spreads(corrector, corrected)
        self._ranges = None if classifier else ranges_of(sliced)
        warn([*sliced.sample.cautions, *sliced.columns.cautions, *corrected.cautions])
        validate_data(self, X, skip_check_array=True)
        self.estimator_ = held.fit.model
        self.correction_ = correction
        self._predictor = held.fit.predictor
        self._offsets = held.offsets
        self._thresholds = decision_thresholds(held.fit, X)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correction_")


@_docs
class CorrectedRegressor(RegressorMixin, _Corrected):
    """A regressor, with the terms that its out-of-fold residuals show added to its predictions.

    The terms are curves in single features and in the prediction, values for levels, and tables
    over pairs. They minimise the model's own loss, on the scale of its link, and keep its monotone
    constraints. No test is run.

    Parameters
    ----------
    estimator : regressor
        Any model or Pipeline. A `FrozenEstimator` is neither refitted nor cross-validated, so give
        `fit` rows that it has not seen.
    distribution : str or None, default="auto"
        As in `ModelCheck`. Counts, "gamma" and "tweedie" are corrected on the log scale and shares
        on the logit scale, each for its deviance; other means for the squared error.
    {cv}
    quantile : float or sequence of float, optional
        The model predicts this quantile, or a column for each of these, and is corrected for the
        pinball loss. By default it is read from the model.
    power : float, optional
        The power of a Tweedie distribution, as in `ModelCheck`.
    {options}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    ModelCheck : Tests the model first; its `corrected` method gives this class.
    CorrectedClassifier : The same for probabilities.

    Notes
    -----
    This is a form of multicalibration: the residuals are boosted until no feature explains them.
    Each round takes a penalised Newton step in one term, and cross-validation chooses the number of
    rounds. The prediction intervals are quantiles of scaled held-out residuals, and so allow for
    heteroscedasticity.

    References
    ----------
    - Hebert-Johnson and others (2018). Multicalibration: calibration for the (computationally-
      identifiable) masses. PMLR 80, 1939-1948.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.model_selection import train_test_split
    >>> from skgof import CorrectedRegressor
    >>> from skgof.datasets import load_cars
    >>> X = load_cars().data
    >>> X, X_new, y, y_new = train_test_split(X, X.pop("mpg"), random_state=0)
    >>> better = CorrectedRegressor(LinearRegression(), random_state=0).fit(X, y)
    >>> bool(better.score(X_new, y_new) > better.estimator_.score(X_new, y_new))
    True
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        distribution: str | None = "auto",
        cv: Splits = 5,
        *,
        quantile: Levels | None = None,
        power: float | None = None,
        ordered: bool = False,
        horizon: int | None = None,
        weight_type: WeightType = "precision",
        features: Iterable[Hashable] | None = None,
        interactions: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.distribution = distribution
        self.cv = cv
        self.quantile = quantile
        self.power = power
        self.ordered = ordered
        self.horizon = horizon
        self.weight_type = weight_type
        self.features = features
        self.interactions = interactions
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _stated(self) -> Assumption | None:
        return stated_assumption(self.distribution, self.quantile, self.power)

    def predict(self, X: Data, **offset: object) -> Array:
        """Predict with the estimator, and correct its predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        **offset : dict
            These rows' `init_score` or `base_margin`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The corrected predictions.
        """
        check_is_fitted(self)
        model, known = self._for_rows(X, offset)
        return np.asarray(self.correction_.apply(np.asarray(model.predict(known)), X))

    def score(self, X: Data, y: Data, sample_weight: Data | None = None, **offset: object) -> float:
        """Return the coefficient of determination, R², of the corrected predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the rows in the score.
        **offset : dict
            These rows' `init_score` or `base_margin`, if `fit` had one.

        Returns
        -------
        float
            Higher is better, and 1 is the best.
        """
        check_is_fitted(self)
        self._require_offset(X, y, offset)
        return float(r2_score(y, self.predict(X, **offset), sample_weight=sample_weight))

    @one_warning()
    def predict_interval(
        self, X: Data, coverage: float = 0.9, sample_weight: Data | None = None, **offset: object
    ) -> Array:
        """Predict intervals for y, whose width follows the spread of the held-out residuals.

        Each bound is missed equally often, with two exceptions that cover more than asked. Where y
        piles up at zero, or at another floor or ceiling, each row has its own chance of that value,
        and a bound at it is never missed. Under a distribution of counts or of trials the bounds
        are values that y can take. In time order the residuals are those of forecasts at the stated
        horizon, and each bound also holds for the last period alone.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        coverage : float, default=0.9
            The share of y that the intervals are to cover.
        sample_weight : array-like of shape (n_samples,), optional
            These rows' precisions, exposures or trials. Shares need theirs. By default an exposure
            is one, and a precision is like those in `fit`.
        **offset : dict
            These rows' `init_score` or `base_margin`.

        Returns
        -------
        ndarray of shape (n_samples, 2) or (n_samples, 2, n_outputs)
            The lower and the upper bounds.

        Warns
        -----
        GofWarning
            Once, if many rows lie beyond the training range where the model cannot extrapolate, as
            trees cannot; or if they are unfamiliar to the correction.
        """
        coverage = checked.between("coverage", coverage, 0, 1)
        predicted = self.predict(X, **offset)
        spreads = self._spreads
        if spreads is None:
            raise ValueError(
                "This model was stored by a version of skgof that had no intervals. Fit it again."
            )
        check_aligned({"X": X, "sample_weight": sample_weight})
        weights = None if sample_weight is None else read_weights(sample_weight, len(predicted))
        if weights is not None and not weights.all():
            raise ValueError(
                "A row without weight has no interval. Drop it from X and sample_weight."
            )
        if self.weight_type == "frequency":
            weights = None
        centres = [centre_of(predicted)] if len(spreads) == 1 else list(predicted.T)
        rows = new_rows(self.correction_, X)
        probe = Probe(self.estimator_, self._predictor, X)
        report_beyond(self._ranges or [], rows, probe, self.correction_.n_samples)
        bounds = [
            spread.bounds(centre, rows, coverage, weights)
            for spread, centre in zip(spreads, centres, strict=True)
        ]
        return bounds[0] if len(bounds) == 1 else np.stack(bounds, -1)


@_docs
class CorrectedClassifier(ClassifierMixin, _Corrected):
    """A classifier, with the terms that its out-of-fold residuals show added to its log odds.

    The terms minimise the log loss. Unlike `CalibratedClassifierCV` they depend on the features as
    well as on the prediction, so they can change the ranking of the rows. The model's decision
    threshold and its monotone constraints are kept. No test is run.

    Parameters
    ----------
    estimator : classifier
        Any model or Pipeline with `predict_proba`. A `FrozenEstimator` is neither refitted nor
        cross-validated, so give `fit` rows that it has not seen.
    {cv}
    {options}

    Attributes
    ----------
    {attributes}
    classes_ : ndarray
        The classes.

    See Also
    --------
    ModelCheck : Tests the model first; its `corrected` method gives this class.
    CorrectedRegressor : The same for means and quantiles.

    Notes
    -----
    This is a form of multicalibration: the residuals are boosted until no feature explains them.
    Each round takes a penalised Newton step in one term, and cross-validation chooses the number of
    rounds.

    References
    ----------
    - Hebert-Johnson and others (2018). Multicalibration: calibration for the (computationally-
      identifiable) masses. PMLR 80, 1939-1948.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skgof import CorrectedClassifier
    >>> from skgof.datasets import load_cars
    >>> cars = load_cars().data
    >>> X, thrifty = cars[["horsepower", "year"]], cars["mpg"] > 32
    >>> model = LogisticRegression(class_weight="balanced")
    >>> better = CorrectedClassifier(model, random_state=0).fit(X, thrifty)
    >>> bool(abs(better.predict_proba(X)[:, 1].mean() - thrifty.mean()) < 0.03)
    True
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        cv: Splits = 5,
        *,
        ordered: bool = False,
        horizon: int | None = None,
        weight_type: WeightType = "precision",
        features: Iterable[Hashable] | None = None,
        interactions: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.ordered = ordered
        self.horizon = horizon
        self.weight_type = weight_type
        self.features = features
        self.interactions = interactions
        self.n_jobs = n_jobs
        self.random_state = random_state

    def predict_proba(self, X: Data, **offset: object) -> Array | list[Array]:
        """Predict probabilities with the estimator, and correct them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        **offset : dict
            These rows' `init_score` or `base_margin`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The corrected probabilities; of several outputs, in the estimator's own form.
        """
        check_is_fitted(self)
        model, known = self._for_rows(X, offset)
        corrected = self.correction_.apply(model.predict_proba(known), X)
        return corrected if isinstance(corrected, list) else np.asarray(corrected)

    def predict(self, X: Data, **offset: object) -> Array:
        """Predict classes from the corrected probabilities, at the estimator's own threshold.

        Of more than two classes the most probable is predicted. A correction without terms gives
        the estimator's own predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        **offset : dict
            These rows' `init_score` or `base_margin`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The classes.
        """
        check_is_fitted(self)
        predictor = self._predictor
        assert isinstance(predictor, ProbabilityPredictor)
        model, known = self._for_rows(X, offset)
        if not self.correction_.gain:
            return np.asarray(model.predict(known))
        predicted = predictor(model, known)
        tables = predictor.split(np.asarray(self.correction_.apply(predicted, X)))
        thresholds = self._thresholds or [None] * len(tables)
        labels = [
            classes[p.argmax(1) if threshold is None else (p[:, 1] > threshold).astype(int)]
            for classes, p, threshold in zip(predictor.classes, tables, thresholds, strict=True)
        ]
        return labels[0] if len(labels) == 1 else np.column_stack(labels)

    def score(self, X: Data, y: Data, sample_weight: Data | None = None, **offset: object) -> float:
        """Return the accuracy of the corrected predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes, with the columns that `fit` had.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the rows in the score.
        **offset : dict
            These rows' `init_score` or `base_margin`, if `fit` had one.

        Returns
        -------
        float
            Higher is better, and 1 is the best.
        """
        check_is_fitted(self)
        self._require_offset(X, y, offset)
        return float(accuracy_score(y, self.predict(X, **offset), sample_weight=sample_weight))

    @property
    def classes_(self) -> Array:
        """The classes."""
        return self.estimator_.classes_
