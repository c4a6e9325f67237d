"""What the model check and the corrected models share: a model, and its held-out predictions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, is_classifier
from sklearn.utils import Tags, get_tags

from .._core import Array
from .._input.features import Columns, read_features
from .._input.params import is_integer
from .._input.predictions import check_aligned
from .._input.types import Data, Splits
from .._models.check.facts import TrainingFit, part_of, telling_rows
from .._models.correction.fitting import Corrector
from .._models.fold_noise import large_cells, noisy_cells, rounded
from .._models.hypotheses.base import Hypothesis
from .._models.prediction import inspection
from .._models.prediction.constraints import monotonicity_of
from .._models.prediction.cross_fitting import CrossFit, cross_fit
from .._models.prediction.folds import Folds, make_folds, random_folds, split_copies
from .._models.prediction.objectives import lacks_level, read_assumption
from .._models.prediction.offsets import offset_of
from .._models.prediction.predicting import (
    Predictor,
    ProbabilityPredictor,
    ValuePredictor,
    can_predict,
    read_labels,
    read_target,
)
from .._models.prediction.probing import Probe
from .._models.prediction.time_order import has_gap_in_rows, implied_timeline, matched_to_folds
from .._models.sample import Sample
from .._models.sliced import SlicedSample, check_limits
from .._models.targets import CLASS_DISTRIBUTIONS, Assumption, check_target
from .._models.timeline import Timeline
from .options import RowData, stated_horizon
from .routing import WrapperMixin

_GAP_IN_ROWS = (
    "The gap of TimeSeriesSplit counts rows, and the horizon of several series counts dates, so it "
    "may be taken as too short. Set `horizon`, and pass a number of folds as `cv`."
)
FROZEN = ", taken as new to the frozen model"


def _is_model(estimator: BaseEstimator) -> bool:
    """Return whether an estimator can predict, and follows scikit-learn's conventions."""
    if not (can_predict(estimator) and hasattr(estimator, "get_params")):
        return False
    try:
        get_tags(estimator)
    except AttributeError:  # Such as a library's own Booster, frozen.
        return False
    return True


def validated_is_classifier(estimator: BaseEstimator, stated: Assumption | None) -> bool:
    """Return whether the estimator is a classifier, and raise if it cannot be checked.

    It must be a scikit-learn model, and a classifier must not be given a regressor's assumption.
    """
    if not _is_model(estimator):
        raise ValueError(
            "estimator must be a scikit-learn regressor or classifier, and not a "
            f"{type(inspection.inner_estimator(estimator)).__name__}. Pass any other model's "
            "predictions to check_predictions."
        )
    if not is_classifier(estimator):
        return False
    name = type(inspection.inner_estimator(estimator)).__name__
    if stated and (stated.quantile or stated.distribution not in (None, *CLASS_DISTRIBUTIONS)):
        raise ValueError(
            f"{name} is a classifier, which predicts class probabilities. Leave "
            "distribution='auto', quantile=None and power=None."
        )
    return True


def predictor_of(model: BaseEstimator, stated: Assumption | None, target: Array) -> Predictor:
    """Return the `Predictor` that says what a fitted model predicts and what it assumes.

    A regressor's assumption is the `stated` one, or else is read from the model.
    """
    if is_classifier(model):
        # Checked after the fit, as an unfitted stacking classifier hides its predict_proba.
        if not hasattr(model, "predict_proba"):
            raise ValueError(
                f"{type(inspection.inner_estimator(model)).__name__} has no predict_proba, and a "
                "classifier is checked by its probabilities. Wrap it in "
                "sklearn.calibration.CalibratedClassifierCV."
            )
        classes = model.classes_
        if not isinstance(classes, list):
            classes = [classes] if target.shape[1] == 1 else [np.arange(2)] * target.shape[1]
        binary, multiclass = CLASS_DISTRIBUTIONS
        distribution = multiclass if max(map(len, classes)) > 2 else binary
        return ProbabilityPredictor(
            Assumption(distribution), [np.asarray(labels) for labels in classes]
        )
    read = read_assumption(model)
    assumed = stated or read
    if stated == Assumption() and read.quantile is not None:
        assumed = read  # distribution=None does not turn a quantile model into one of the mean.
    if lacks_level(assumed):
        raise ValueError(
            f"{type(inspection.inner_estimator(model)).__name__} predicts a quantile, but does not "
            "tell which. Set `quantile` to its level."
        )
    if assumed.distribution == "tweedie" and assumed.power is None:
        assumed = replace(assumed, power=read.power)
    return ValuePredictor(assumed, assumed.distribution == "norm" and inspection.offers_std(model))


def columns_of(model: BaseEstimator, X: Data, features: Iterable[Hashable] | None) -> Columns:
    """Return the columns of X to slice by; by default none if X is a precomputed kernel."""
    # The columns of a precomputed kernel are rows, and no features.
    kernel = features is None and get_tags(model).input_tags.pairwise
    return read_features(None if kernel else X, features)


def corrector_of(
    sliced: SlicedSample, seed: int, probe: Probe, in_sample: list[Array] | None = None
) -> Corrector:
    """Make a corrector that keeps the monotone constraints of the probed model."""
    monotonicity = monotonicity_of(probe, sliced.columns.features, sliced.sample.rows)
    return Corrector(sliced, seed, in_sample, monotonicity)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A model that is fitted to all the rows, and predictions for rows that were held out."""

    fit: CrossFit
    target: Array
    data: RowData
    #: The distinct rows in a test fold, and their predictions.
    tested: Array
    predicted: Array
    #: The tested rows that have positive weight.
    sample: Sample
    hypotheses: list[Hypothesis]
    #: The name under which the user passed an offset, if the model got one.
    offsets: tuple[str, ...]

    def in_sample(self) -> list[Array] | None:
        """Return the final model's predictions of its training rows, for each hypothesis.

        They cover the rows of `sample`. Return None for a frozen model.
        """
        fit = self.fit
        rows = self.sample.rows
        if fit.folds is None:
            return None
        return fit.predictor.split(fit.refitted if rows is None else fit.refitted[rows])

    def training_fits(self) -> list[TrainingFit] | None:
        """Summarise the final model's fit to its own training rows, for each hypothesis.

        Return None if the model is frozen, or predicts an impossible value for an untested row.
        """
        in_sample = self.in_sample()
        if in_sample is None:
            return None
        pairs = list(zip(self.hypotheses, in_sample, strict=True))
        if not self.sample.ordered:
            return [TrainingFit.of(*pair) for pair in pairs]
        # A model is unbiased over all its rows, with the first ones that no fold tests. Its loss
        # is to be compared with that of the last fold.
        last = telling_rows(self.sample)
        losses = [
            TrainingFit.of(part_of(hypothesis, last), own[last]).loss for hypothesis, own in pairs
        ]
        sample, rows = self.data.sample()
        predictor = self.fit.predictor.means_only()
        try:
            hypotheses = self.data.hypotheses(
                predictor, self.target, self.fit.refitted[rows], sample
            )
        except ValueError:  # It predicts something impossible for one of those first rows.
            return None
        fits = (TrainingFit.of(hypothesis, hypothesis.predicted) for hypothesis in hypotheses)
        return [replace(fit, loss=loss) for fit, loss in zip(fits, losses, strict=True)]


def _origin(model: BaseEstimator, n_folds: int) -> str:
    """Return the report's phrase for how the predictions were held out, with any frozen steps."""
    parts = inspection.frozen_parts(model)
    if not parts:
        return f", predicted out of fold ({n_folds} folds)"
    return f", in {n_folds} folds, and taken as new to the frozen {', '.join(map(repr, parts))}"


def _weights_notes(params: dict[str, object]) -> list[str]:
    """Return a note for each ``step__sample_weight``, which weights the fit but no residuals."""
    return [
        f"{name} weights only the model's fit. To weight its residuals too, pass sample_weight."
        for name, value in params.items()
        if name.endswith("__sample_weight") and value is not None
    ]


def _mean_over_copies(
    rows: Array, predicted: Array, frequencies: Array | None
) -> tuple[Array, Array]:
    """Average the predictions over each row's copies; return the distinct rows and the means.

    `rows` must be sorted.
    """
    distinct, starts = np.unique(rows, return_index=True)
    weights = np.ones(len(rows)) if frequencies is None else frequencies
    sums = np.add.reduceat(predicted.T * weights, starts, -1)
    return distinct, (sums / np.add.reduceat(weights, starts)).T


class ModelWrapper(WrapperMixin, MetaEstimatorMixin, BaseEstimator):
    """An estimator that learns from another's held-out predictions."""

    cv: Splits
    features: Iterable[Hashable] | None
    n_jobs: int | None
    # The values for estimators that were stored before they had these parameters.
    ordered: bool = False
    horizon: int | None = None
    weight_type: str = "precision"

    def _hold_out(
        self,
        X: Data,
        y: Data,
        groups: Data | None,
        sample_weight: Data | None,
        params: dict[str, object],
        stated: Assumption | None,
        seed: int,
    ) -> HeldOut:
        """Validate the data, cross-fit the estimator, and return its held-out predictions.

        The result also has the model fitted to all the rows, and the null hypotheses to check. A
        frozen model only predicts.
        """
        classifier = validated_is_classifier(self.estimator, stated)
        target = read_labels(y) if classifier else read_target(y)
        model = self.estimator
        labels = target if classifier else None
        frozen = inspection.is_frozen(model)
        columns = columns_of(model, X, self.features)
        widths = [len(pd.unique(column)) if classifier else 1 for column in target.T]
        check_limits(len(columns.chosen), sum(widths))
        horizon = stated_horizon(self.horizon, self.ordered)
        n_folds = None if frozen or groups is not None or horizon else random_folds(self.cv)
        data = RowData.of(columns, X, y, groups, sample_weight, self.weight_type, seed, n_folds)
        check_aligned({"y": y, "X": X} | params)
        if not (frozen or classifier):
            distribution = (stated or read_assumption(model)).distribution
            check_target(target, data.precisions, distribution)
        recipe = self._recipe(params, groups, None if sample_weight is None else data.weights)

        @cache
        def declared_timeline() -> Timeline | None:
            return data.timeline(horizon, needs_dates=True)

        def folds() -> Folds:
            if data.pieces is not None and n_folds is not None:
                return split_copies(data.pieces, n_folds, labels)
            return make_folds(self.cv, X, y, labels, groups, seed, declared_timeline())

        predictor = partial(predictor_of, stated=stated, target=target)
        fit = cross_fit(recipe, X, y, folds, predictor, self.n_jobs)
        timeline = self._timeline(data, declared_timeline(), fit.folds)
        sample, kept = self._sample(fit, data, timeline)
        hypotheses = data.hypotheses(fit.predictor, y, fit.predicted[kept], sample)
        tested = fit.tested
        predicted = fit.predicted
        if fit.folds is not None:
            refitted = fit.refitted if sample.rows is None else fit.refitted[sample.rows]
            cells = large_cells(list(map(rounded, refitted.reshape(len(refitted), -1).T)))
            sample = replace(sample, alike=noisy_cells(cells, *hypotheses[0].first_errors()))
            if fit.folds.frequencies is not None:
                tested, predicted = _mean_over_copies(tested, predicted, sample.frequencies)
        if sample_weight is None:
            sample = replace(sample, notes=(*sample.notes, *_weights_notes(params)))
        offsets = tuple(offset_of(model, params)) if fit.offsets else ()
        return HeldOut(fit, target, data, tested, predicted, sample, hypotheses, offsets)

    @property
    def _declares_order(self) -> bool:
        """Whether the options say that the rows are in time order."""
        return stated_horizon(self.horizon, self.ordered) is not None

    def _timeline(
        self, data: RowData, declared: Timeline | None, folds: Folds | None
    ) -> Timeline | None:
        """Return the timeline that the options declare or the folds imply; else return None."""
        timeline = declared or implied_timeline(
            self.cv, folds, data.index, data.columns, data.groups
        )
        if timeline is None:
            return None
        if self.horizon is None and has_gap_in_rows(self.cv, timeline):
            timeline = replace(timeline, cautions=(*timeline.cautions, _GAP_IN_ROWS))
        return matched_to_folds(timeline, self.cv, folds, self.horizon)

    def _sample(
        self, fit: CrossFit, data: RowData, timeline: Timeline | None
    ) -> tuple[Sample, Array]:
        """Return the `Sample` of tested rows with positive weight, and their places in the fit.

        The places index `fit.tested`. The sample also records each row's fold.
        """
        folds = fit.folds
        if folds is None:
            sample, kept = data.sample(timeline=timeline)
            return replace(sample, origin=FROZEN), kept
        split = folds.frequencies is not None
        sample, kept = data.sample(None if split else fit.tested, timeline)
        if split:
            kept = np.arange(len(fit.tested))
        sample = replace(
            sample,
            folds=folds.ids[kept],
            has_splitter=not (split or self.cv is None or is_integer(self.cv)),
            inflation=folds.inflation(len(data.index)),
            training_sizes=np.array([len(train) for train, _ in folds.splits]),
            origin=_origin(self.estimator, len(folds.splits)),
        )
        return sample, kept

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = deepcopy(get_tags(self.estimator))
        tags.estimator_type = inner.estimator_type
        tags.input_tags = inner.input_tags
        tags.target_tags = replace(inner.target_tags, required=True)
        tags.classifier_tags = inner.classifier_tags
        tags.regressor_tags = inner.regressor_tags
        return tags
