"""`ModelCheck`: find what a model is missing, and where, from its held-out predictions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import Array, Seed
from .._input.summary import same_sample
from .._input.types import Data, Splits
from .._models.check.checking import run_check
from .._models.check.facts import ModelFacts, TrainingFit
from .._models.check.plan import CheckSettings, settle
from .._models.check.queries import Table
from .._models.correction.intervals import Spread, fit_spreads
from .._models.prediction import inspection
from .._models.prediction.offsets import offset_of
from .._models.prediction.probing import Probe
from .._models.prediction.ranges import ranges_of
from .._models.prediction.recipe import splits_by_groups
from .._models.prediction.thresholds import decision_thresholds
from .._models.sample import Sample
from .._models.targets import check_target
from .._results.check import CheckResult
from .._results.storage import Stored
from .._results.terms import Knots
from . import signatures
from .corrected import CorrectedClassifier, CorrectedRegressor
from .options import Levels, RowData, WeightType, check_docs, check_settings, stated_assumption
from .warning import warn, warn_of
from .wrapping import FROZEN, ModelWrapper, columns_of, corrector_of

# Terms for the spread are sought if its p-value is at most this; cross-validation then judges them.
_UNEVEN = 0.2
_REFITTED = (
    "These are the training rows, with other groups, weights or columns than in fit, so copies of "
    "the model were fitted and cross-validated again. To do that on purpose, call fit."
)


def _has_predict_proba(check: ModelCheck) -> bool:
    """Return whether the check's estimator, fitted if possible, has `predict_proba`."""
    return hasattr(getattr(check, "estimator_", check.estimator), "predict_proba")


@check_docs
class ModelCheck(Stored, ModelWrapper):
    """Find what a model is missing, from its out-of-fold predictions, and refit it on all rows.

    The mean is checked overall, against the prediction, in slices of each feature and in pairs of
    features. A regressor's spread and the distribution of its residuals are checked too.

    Parameters
    ----------
    estimator : regressor or classifier
        Any model or Pipeline; a classifier needs `predict_proba`. A `FrozenEstimator` is neither
        refitted nor cross-validated, so give `fit` rows that it has not seen.
    distribution : str or None, default="auto"
        What the model assumes of y given x: "norm", "bernoulli", "categorical", "poisson",
        "nbinom", "gamma", "tweedie", "binomial", "betabinom", or None for the mean alone. A
        dispersion that the model does not give is estimated. "auto" reads the assumption from
        `predict_proba`, a GLM's class or power, a booster's loss or objective, or `return_std`,
        also inside wrappers, and is None otherwise.
    cv : int, splitter or iterable of splits, default=5
        A number gives shuffled folds, which keep groups whole and a classifier's classes even. A
        splitter is used as given; if it runs forward in time, the order of the rows is checked too.
    quantile : float or sequence of float, optional
        The model predicts this quantile, or a column for each of these, and their coverage is
        checked. By default it is read from the model, where absolute error means 0.5.
    ordered : bool, default=False
        The rows are in time order, and a number of folds runs forward in time.
    horizon : int, optional
        How many rows ahead the predictions were made; of several series in `groups`, how many
        dates. It declares the rows to be in time order. By default it is a forward
        splitter's `gap` plus one.
    {weighting}
    {slicing}
    n_jobs : int, optional
        Folds to fit in parallel, and threads for resampling. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the folds and the resamples, but not the estimator.
    {reporting}

    Attributes
    ----------
    pvalue_ : float
        One p-value for all the model's assumptions.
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
    ResidualTest : Tests of any distribution for the pooled residuals.

    Notes
    -----
    The check of the mean is a conditional moment test of misspecification. It sums the held-out
    residuals along many functions of X, which cover calibration (as in the Hosmer-Lemeshow test),
    nonlinearity (as in Ramsey's RESET) and interactions. Their harmonic mean p-value is calibrated
    by a wild bootstrap, so the type I error holds under heteroscedasticity. The check of the spread
    is a test of heteroscedasticity, and that of the distribution uses randomised quantile
    residuals.

    References
    ----------
    - Davidson and Flachaire (2001). The wild bootstrap, tamed at last. Working paper, Queen's
      University.
    - Dunn and Smyth (1996). Randomized quantile residuals. Journal of Computational and Graphical
      Statistics 5, 236-244.
    - Newey (1985), doi:10.2307/1911011, and Tauchen (1985), doi:10.1016/0304-4076(85)90149-6, on
      conditional moment tests.
    - Wilson (2019). The harmonic mean p-value for combining dependent tests. PNAS 116, 1195-1200.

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

    # The values for checks that were stored before they had these.
    power: float | None = None
    _training: list[TrainingFit] | None = None
    _spreads: list[Spread] | None = None
    _ranges: list[Knots] | None = None
    _context: signatures.Context | None = None
    _had_params: bool = False
    _horizon: int = 1
    _thresholds: list[float | None] | None = None
    _correction_cautions: tuple[str, ...] = ()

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
        self.power = power
        self.ordered = ordered
        self.horizon = horizon
        self.weight_type = weight_type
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
            They reach the estimator and weight the residuals; see `weight_type`. With exposures y
            is a rate, and with trials a share.
        **params : dict
            Passed to the estimator's `fit`; those with a value per row are split with the rows.
            An offset, `init_score` or `base_margin`, is applied to the predictions too.

        Returns
        -------
        self
            The fitted check.
        """
        settings = check_settings(
            self.tolerance,
            self.n_bins,
            self.n_resamples,
            self.n_jobs,
            self.random_state,
            self.verbose,
            self.alpha,
        )
        stated = stated_assumption(self.distribution, self.quantile, self.power)
        held = self._hold_out(X, y, groups, sample_weight, params, stated, settings.bootstrap.seed)
        fit = held.fit
        target = held.target
        sample = held.sample
        model = fit.model
        predictor = fit.predictor
        training = held.training_fits()
        if training is not None:
            sample = replace(sample, notes=(*sample.notes, *_refitting_notes(self.estimator)))
        facts = ModelFacts(Probe(model, predictor, X), training, fit.folds, of_fit=True)
        plan = settle(held.hypotheses, predictor.assumed, sample, settings)
        corrector = corrector_of(
            plan.sliced, settings.bootstrap.seed, facts.probe, held.in_sample()
        )
        result, corrected = run_check(Table(plan), _title(model), facts, corrector)
        # Where the spread was tested and holds, the intervals have one width.
        varying = result.pvalues.get("spread", 0) <= _UNEVEN
        spreads = None if is_classifier(model) else fit_spreads(corrector, corrected, varying)
        warn_of([result])

        validate_data(self, X, skip_check_array=True)
        self.estimator_ = model
        self.indices_ = held.tested
        observed, expected = predictor.compared(target[held.tested], held.predicted)
        outputs = 0 if expected.shape[1] == 1 == np.ndim(np.asarray(y)) else slice(None)
        self.predictions_ = expected[:, outputs]
        self.residuals_ = (observed - expected)[:, outputs]
        self.result_ = result
        self.pvalue_ = result.pvalue
        self.reject_ = result.reject
        self._predictor = predictor
        self._ordered = sample.ordered
        self._horizon = sample.timeline.horizon if sample.timeline else 1
        self._settings: CheckSettings = settings
        self._training = training
        self._spreads = spreads
        self._offsets = held.offsets
        self._ranges = None if spreads is None else ranges_of(plan.sliced)
        self._n_train = None if fit.folds is None else held.data.size
        self._signature = signatures.of_rows(predictor, target, fit.refitted)
        self._context = signatures.of_context(predictor, target, fit.refitted, held.data)
        self._had_params = fit.folds is not None and bool(params.keys() - set(held.offsets))
        self._thresholds = decision_thresholds(fit, X)
        self._correction_cautions = corrected.cautions
        return self

    def corrected(self) -> CorrectedRegressor | CorrectedClassifier:
        """Return the model with `result_.correction` applied. Nothing is fitted again.

        Returns
        -------
        CorrectedRegressor or CorrectedClassifier
            A fitted estimator around `estimator_`. If the check did not reject the mean, it
            predicts what the model does.
        """
        check_is_fitted(self)
        if self.result_.correction is None:
            raise ValueError(
                "This check was stored by a version of skgof that had no corrections. Fit it "
                "again, and then call corrected()."
            )
        kind = CorrectedClassifier if is_classifier(self.estimator_) else CorrectedRegressor
        better: CorrectedRegressor | CorrectedClassifier = kind(self.estimator)
        shared = better.get_params(deep=False).keys() & self.get_params(deep=False).keys()
        better.set_params(**{name: getattr(self, name) for name in shared})
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(self, name):
                setattr(better, name, getattr(self, name))
        better.estimator_ = self.estimator_
        better.correction_ = self.result_.correction
        better._predictor = self._predictor
        better._spreads = self._spreads
        better._ranges = self._ranges
        better._offsets = self._offsets
        better._thresholds = self._thresholds
        warn(self._correction_cautions)
        return better

    def evaluate(
        self,
        X: Data,
        y: Data,
        groups: Data | None = None,
        sample_weight: Data | None = None,
        **offset: object,
    ) -> CheckResult:
        """Check `estimator_` on new rows, allowing for the error of its own estimate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. The training rows, in any order, are recognised and get `result_`. If they
            come with other groups, weights or columns than in `fit`, they are cross-validated anew,
            with a warning, as that fits copies of the model.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        groups, sample_weight : array-like of shape (n_samples,), optional
            As in `fit`.
        **offset : dict
            These rows' `init_score` or `base_margin`, if `fit` had one.

        Returns
        -------
        CheckResult
            The outcome. Its `correction` is fitted to these rows.
        """
        return self._evaluate(X, y, groups, sample_weight, offset, explain=True, keep=False)

    def _evaluate(
        self,
        X: Data,
        y: Data,
        groups: Data | None,
        sample_weight: Data | None,
        offset: dict[str, object],
        explain: bool,
        keep: bool = True,
    ) -> CheckResult:
        """Check the fitted model on the given rows, for `evaluate`, `score` and the scorers.

        With `explain`, causes and a correction are sought too. With `keep`, the training rows get
        `result_` even if they come without the groups or weights that `fit` had.
        """
        check_is_fitted(self)
        predictor = self._predictor
        model = self.estimator_
        self._require_offset(X, y, offset)
        offset_model, known = self._for_rows(X, offset)
        target = predictor.target(y)
        predicted = predictor.means_only()(offset_model, known)
        seed = self._settings.bootstrap.seed
        columns = columns_of(self.estimator, X, self.features)
        data = RowData.of(columns, X, y, groups, sample_weight, self.weight_type, seed)
        timeline = data.timeline(self._horizon if self._ordered else None, self._declares_order)
        sample, rows = data.sample(timeline=timeline)
        if same_sample(self._signature, signatures.of_rows(predictor, target, predicted)):
            context = signatures.of_context(predictor, target, predicted, data)
            only_omits = context.agrees(self._context, omitted_are_kept=True)
            if context.agrees(self._context, omitted_are_kept=False):
                return self.result_
            # Scores and plots can be given no groups, and so keep those of the fit.
            if only_omits and (keep or self._needs_omitted(target, data)):
                return self.result_
            if self._n_train is not None:  # To a frozen model these rows are as new as any.
                return self._fitted_anew(X, y, groups, sample_weight, offset)
        if predictor.means_only() != predictor:
            predicted = predictor(offset_model, known)
        hypotheses = data.hypotheses(predictor, y, predicted[rows], sample)
        sample = _as_held_out(sample, self._n_train)
        plan = settle(hypotheses, predictor.assumed, sample, self._settings)
        facts = ModelFacts(Probe(model, predictor, X), self._training) if explain else None
        corrector = corrector_of(plan.sliced, seed, facts.probe) if facts else None
        result = run_check(Table(plan), _title(model), facts, corrector).result
        warn_of([result])
        return result

    def _needs_omitted(self, target: Array, data: RowData) -> bool:
        """Return whether checking the training rows again needs an argument that was omitted.

        That is the groups, the weights or the estimator's own arguments, which `fit` had and `data`
        lacks.
        """
        if self._had_params:
            return True
        if data.groups is None and self._n_train is not None and splits_by_groups(self):
            return True
        if self.weight_type == "frequency" and data.pieces is None:
            return self._context is not None and self._context.weights is not None
        try:
            check_target(target, data.precisions, self._predictor.assumed.distribution)
        except ValueError:  # Shares without their trials, or rates without their exposures.
            return True
        return False

    def _fitted_anew(
        self, X: Data, y: Data, groups: Data | None, weights: Data | None, offset: dict[str, object]
    ) -> CheckResult:
        """Check the training rows by fitting a clone with new groups or weights, and warn.

        Training rows can be checked only out of fold, and the folds follow the groups.
        """
        if self._had_params:
            raise ValueError(
                "These are the training rows, with other groups, weights or columns than in fit. "
                "Call fit with these, and with the estimator's own arguments."
            )
        warn([_REFITTED])
        given = offset_of(self.estimator_, offset)
        # The model may get its offset only under the name that it had in fit.
        named = dict(zip(self._offsets or given, given.values(), strict=False))
        result: CheckResult = clone(self).fit(X, y, groups, weights, **named).result_
        details = replace(result._details, of_fit=False)
        return replace(result, notes=(*result.notes, _REFITTED), _details=details)

    def score(self, X: Data, y: Data, sample_weight: Data | None = None, **offset: object) -> float:
        """Return the p-value of `evaluate`. It says nothing of how accurate the model is.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their target.
        sample_weight : array-like of shape (n_samples,), optional
            As in `fit`.
        **offset : dict
            As in `evaluate`.

        Returns
        -------
        float
            Higher means less evidence that the model is missing something.
        """
        return self._evaluate(X, y, None, sample_weight, offset, explain=False).pvalue

    def predict(self, X: Data, **params: object) -> Array:
        """Predict with the estimator that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        **params : dict
            Passed on, such as ``return_std``; or an offset, `init_score` or `base_margin`.

        Returns
        -------
        ndarray
            The predictions.
        """
        check_is_fitted(self)
        return self._predict(X, params)

    @available_if(_has_predict_proba)
    def predict_proba(self, X: Data, **offset: object) -> Array:
        """Predict probabilities with the classifier that was fitted on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Whatever the estimator takes.
        **offset : dict
            These rows' `init_score` or `base_margin`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities.
        """
        check_is_fitted(self)
        model, known = self._for_rows(X, offset)
        return model.predict_proba(known)

    @property
    def classes_(self) -> Array:
        """A classifier's classes."""
        return self.estimator_.classes_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        for name in ("classifier_tags", "regressor_tags"):
            kind_tags = getattr(tags, name)
            if kind_tags is not None:
                setattr(tags, name, replace(kind_tags, poor_score=True))
        return tags


def _title(model: BaseEstimator) -> str:
    """Return the report's title, which names the class of the model's final predictor."""
    return f"Model check of {type(inspection.inner_estimator(model)).__name__}"


def _refitting_notes(estimator: BaseEstimator) -> list[str]:
    """Return a note that copies were refitted, if the estimator was passed in already fitted."""
    if not inspection.is_fitted(estimator):
        return []
    return [
        "The model was fitted already, but copies of it were refitted to these rows. To check it "
        "as it is, wrap it in sklearn.frozen.FrozenEstimator."
    ]


def _as_held_out(sample: Sample, n_train: int | None) -> Sample:
    """Mark the sample as held out from a fit to `n_train` rows, or None for a frozen model.

    Unless the model is frozen, the variance is inflated by ``1 + n / n_train`` for the error of its
    estimate.
    """
    if n_train is None:
        return replace(sample, origin=FROZEN)
    inflation = 1 + sample.size / n_train
    return replace(sample, inflation=inflation, origin=f", held out from a fit to {n_train:,}")
