"""The p-value of a fitted model on a test fold, with nothing that only a report needs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Literal

from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from .._core import Seed
from .._input import params
from .._input.types import Data
from .._models.check.checking import run_check
from .._models.check.plan import CheckSettings, settle
from .._models.check.queries import Table
from .._models.prediction.offsets import (
    check_offset_rows,
    requested_offsets,
    with_offset,
    without_declined,
)
from .._models.prediction.predicting import known_columns, read_labels, read_target
from .options import Levels, RowData, WeightType, check_settings, stated_assumption, stated_horizon
from .reviewing import scoring
from .warning import warn, warn_of
from .wrapping import columns_of, predictor_of, validated_is_classifier


def as_fitted(
    model: BaseEstimator, X: Data, y: Data, offset: Mapping[str, object]
) -> tuple[BaseEstimator, Data]:
    """Prepare a fitted model for scoring: return it with these rows' offset, and X's columns.

    The columns are those that the model was fitted on, in the same order.
    """
    check_offset_rows(offset, X, y)
    offset_model = with_offset(model, without_declined(model, offset))
    missing_offsets = requested_offsets(model) if offset_model is model else {}
    for alias, name in missing_offsets.items():
        if alias != name:
            warn(
                [
                    f"The model requests an offset as {alias!r}, and is scored without it. Pass it "
                    f"as {name}, and let the model request it with set_fit_request({name}=True)."
                ]
            )
    return offset_model, known_columns(FrozenEstimator(model), X)


@dataclass(frozen=True, kw_only=True)
class FoldCheck:
    """The model check behind `check_scorer`, which computes only a p-value.

    The options are those that `check_predictions` shares with `ModelCheck`.
    """

    distribution: str | None = "auto"
    quantile: Levels | None = None
    power: float | None = None
    weight_type: WeightType = "precision"
    ordered: bool = False
    horizon: int | None = None
    features: Iterable[Hashable] | None = None
    tolerance: float = 0.0
    n_bins: int | Literal["auto"] = "auto"
    n_resamples: int = 9999
    n_jobs: int | None = None
    random_state: Seed = None
    verbose: bool = False
    alpha: float = 0.05

    def __post_init__(self) -> None:
        # Validate early: a search would turn an error in each fold into a warning and a NaN.
        stated_assumption(self.distribution, self.quantile, self.power)
        params.choice("weight_type", self.weight_type, ("precision", "frequency"))
        stated_horizon(self.horizon, self.ordered)
        self._settings(deepcopy(self.random_state))

    def _settings(self, random_state: Seed) -> CheckSettings:
        """Validate the options, and return them as settings seeded from `random_state`."""
        return check_settings(
            self.tolerance,
            self.n_bins,
            self.n_resamples,
            self.n_jobs,
            random_state,
            self.verbose,
            self.alpha,
        )

    def pvalue(
        self,
        model: BaseEstimator,
        X: Data,
        y: Data,
        groups: Data | None,
        weights: Data | None,
        offset: Mapping[str, object],
    ) -> float:
        """Check a fitted model's predictions on held-out rows, and return the p-value."""
        stated = stated_assumption(self.distribution, self.quantile, self.power)
        target = read_labels(y) if validated_is_classifier(model, stated) else read_target(y)
        predictor = predictor_of(model, stated, target)
        settings = self._settings(self.random_state)
        columns = columns_of(model, X, self.features)
        data = RowData.of(columns, X, y, groups, weights, self.weight_type, settings.bootstrap.seed)
        horizon = stated_horizon(self.horizon, self.ordered)
        sample, rows = data.sample(timeline=data.timeline(horizon, self.horizon is not None))
        predicted = predictor(*as_fitted(model, X, y, offset))
        hypotheses = data.hypotheses(predictor, y, predicted[rows], sample)
        plan = settle(hypotheses, predictor.assumed, sample, settings)
        result = run_check(Table(plan), "").result
        with scoring():
            warn_of([result])
        return result.pvalue
