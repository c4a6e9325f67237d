"""Scorers for `cross_validate`, `GridSearchCV` and their kin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._estimators.folds import check_regressor, held_out
from ._estimators.residual import ResidualTest, fit_to_residuals
from ._procedures.result import GofResult

__all__ = ["evidence", "log_pvalue", "residual_scorer"]


def _evaluate(estimator: Any, X: Any, y: Any) -> GofResult:
    """The result of the test at the end of a Pipeline or inside a search."""
    if isinstance(estimator, Pipeline):
        return _evaluate(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, y)
    if hasattr(estimator, "best_estimator_"):
        return _evaluate(estimator.best_estimator_, X, y)
    if not hasattr(estimator, "evaluate"):
        raise ValueError(
            f"Scoring needs a test or a Pipeline that ends in one, not {type(estimator).__name__}. "
            "For a regressor use residual_scorer(), or wrap it in ResidualTest."
        )
    data = (X, y) if isinstance(estimator, ResidualTest) else (X,)
    return estimator.evaluate(*data)


def log_pvalue(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by the log of the held-out p-value, which still ranks where p-values underflow.

    Use it to choose among models or transformations. A bootstrap p-value cannot fall below
    ``1 / (1 + n_resamples)``; there the effect size breaks ties, by less than 1e-9.

    Parameters
    ----------
    estimator : fitted test, or Pipeline that ends in one
        What to score.
    X : array-like of shape (n_samples, n_features)
        Held-out data.
    y : array-like, optional
        The target; only a `ResidualTest` needs it.

    Returns
    -------
    float
        Higher means a better fit.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skgof import RaoRobsonTest
    >>> from skgof.datasets import load_geyser
    >>> from skgof.scorers import log_pvalue
    >>> waiting = load_geyser().data[["waiting"]]
    >>> bool(cross_val_score(RaoRobsonTest(), waiting, cv=2, scoring=log_pvalue).max() < -5)
    True
    """
    result = _evaluate(estimator, X, y)
    null = result.null_distribution
    if isinstance(null, np.ndarray) and result.statistic > null.max():
        return result.log_pvalue - 1e-9 * result.effect_size / (1 + result.effect_size)
    return result.log_pvalue


def evidence(estimator: Any, X: Any, y: Any = None) -> float:
    """Score by minus the log of the held-out p-value.

    Use it to choose the bin count that sees a misfit best. The best score of a search is no
    p-value: `evaluate` untouched data afterwards, or use `BinSearchTest`.

    Parameters
    ----------
    estimator : fitted test, or Pipeline that ends in one
        What to score.
    X : array-like of shape (n_samples, n_features)
        Held-out data.
    y : array-like, optional
        The target; only a `ResidualTest` needs it.

    Returns
    -------
    float
        Higher means more evidence against the null.
    """
    return -log_pvalue(estimator, X, y)


@dataclass(frozen=True)
class _ResidualScorer:
    test: Any

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        check_regressor(estimator)
        return fit_to_residuals(self.test, held_out(estimator, X, y)).pvalue_


def residual_scorer(test: Any = None) -> Callable[[Any, Any, Any], float]:
    """Make a scorer that tests the shape of a regressor's residuals in each test fold.

    Parameters
    ----------
    test : estimator, optional
        The test, which is fitted anew to each fold's residuals. By default ``RaoRobsonTest()`` or,
        for several outputs, ``MultivariateSphericalChi2Test()``.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, which returns the p-value.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import cross_validate
    >>> from skgof.scorers import residual_scorer
    >>> scoring = {"r2": "r2", "normal": residual_scorer()}
    >>> X, y = load_diabetes(return_X_y=True)
    >>> cross_validate(Ridge(), X, y, scoring=scoring)["test_normal"].shape
    (5,)
    """
    return _ResidualScorer(test)
