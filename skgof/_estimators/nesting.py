"""Reach the test at the end of a Pipeline, or inside a search."""

from __future__ import annotations

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._input.types import Data
from .._models.prediction.inspection import inner_estimator, transformed_input
from .._models.prediction.offsets import check_offset_rows, without_declined
from .._results.check import CheckResult
from .._results.result import GofResult
from .model_check import ModelCheck
from .residual import ResidualTest
from .search import BinSearchTest, plain_test


def last_step(estimator: BaseEstimator) -> BaseEstimator:
    """Return the innermost estimator of a Pipeline or a search, and raise if it is not fitted."""
    last = inner_estimator(estimator)
    check_is_fitted(last)
    return last


def reach(estimator: BaseEstimator, X: Data) -> tuple[BaseEstimator, Data]:
    """Return a Pipeline's or search's last step, and X as the earlier steps transform it."""
    return last_step(estimator), transformed_input(estimator, X)


def evaluate(
    estimator: BaseEstimator,
    X: Data,
    y: Data | None,
    sample_weight: Data | None = None,
    offset: dict[str, object] | None = None,
    *,
    explain: bool = True,
) -> GofResult | CheckResult:
    """Evaluate on new data the fitted test at the end of a Pipeline or inside a search.

    Without `explain`, a model check seeks neither causes nor a correction.
    """
    offset = offset or {}
    check_offset_rows(offset, X)  # The steps before the test may drop the index.
    test, X = reach(estimator, X)
    offset = without_declined(test, offset)
    if not hasattr(test, "evaluate"):
        raise ValueError(
            f"Scoring needs a test or a Pipeline that ends in one, not {type(test).__name__}. "
            "For a plain model use check_scorer(), or wrap it in ModelCheck. For the distribution "
            "of a regressor's residuals use residual_scorer(), or wrap it in ResidualTest."
        )
    if isinstance(test, ResidualTest):
        # Its weights are its estimator's alone.
        return test.evaluate(X, _require_target(y), **offset)
    if isinstance(test, ModelCheck):
        return test._evaluate(X, _require_target(y), None, sample_weight, offset, explain=explain)
    if offset:
        raise TypeError(f"{type(test).__name__} takes no {', '.join(offset)}. Drop it.")
    if sample_weight is None:
        return test.evaluate(X)
    return plain_test(test).evaluate(X, sample_weight)


def _require_target(y: Data | None) -> Data:
    """Return y, or raise a ValueError if it is None."""
    if y is None:
        raise ValueError("The check of a model needs the target of the new rows: pass y.")
    return y


def level_of(test: object) -> float:
    """Return the `alpha` of a test, however it is wrapped; 0.05 if it has none."""
    test = inner_estimator(test)
    if isinstance(test, ResidualTest | BinSearchTest):
        return level_of(test.test)
    return getattr(test, "alpha", 0.05)
