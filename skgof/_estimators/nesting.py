"""Reach the test at the end of a Pipeline, or inside a search."""

from __future__ import annotations

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._input.types import Data
from .._results.check import CheckResult
from .._results.result import GofResult
from .model_check import ModelCheck
from .residual import ResidualTest


def last_step(estimator: BaseEstimator) -> BaseEstimator:
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.best_estimator_
    check_is_fitted(estimator)
    return estimator


def evaluate(estimator: BaseEstimator, X: Data, y: Data | None) -> GofResult | CheckResult:
    """The result of the test at the end of a Pipeline or inside a search."""
    if isinstance(estimator, Pipeline):
        return evaluate(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, y)
    if hasattr(estimator, "best_estimator_"):
        return evaluate(estimator.best_estimator_, X, y)
    if not hasattr(estimator, "evaluate"):
        raise ValueError(
            f"Scoring needs a test or a Pipeline that ends in one, not {type(estimator).__name__}. "
            "For a regressor use residual_scorer(), or wrap it in ModelCheck or ResidualTest."
        )
    data = (X, y) if isinstance(estimator, ResidualTest | ModelCheck) else (X,)
    return estimator.evaluate(*data)
