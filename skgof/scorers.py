"""Scorers for `cross_validate`, `GridSearchCV` and their kin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from ._estimators.fold_check import FoldCheck, as_fitted
from ._estimators.nesting import evaluate
from ._estimators.residual_null import Test, fit_to_residuals
from ._estimators.reviewing import scoring
from ._input.types import Data
from ._models.pooled.residuals import check_regressor, residuals_of
from ._models.prediction.offsets import OFFSET_NAMES
from ._models.prediction.predicting import predict_with_spread
from ._results.check import CheckResult
from ._results.result import details_of

__all__ = ["check_scorer", "evidence", "log_pvalue", "residual_scorer"]

_F = TypeVar("_F")


def _request(*names: str) -> MetadataRequest:
    """Build a scorer's metadata routing request for `names` and for the boosters' offsets."""
    request = MetadataRequest(owner="skgof.scorers")
    for name in (*names, *OFFSET_NAMES):
        request.score.add_request(param=name, alias=True)
    return request


def _requests_weights(scorer: _F) -> _F:
    """Decorate a scorer function so that scikit-learn passes it `sample_weight` and offsets.

    Without the request, a search would drop the rows' frequencies.
    """
    vars(scorer)["get_metadata_routing"] = partial(_request, "sample_weight")
    # With routing off, a search with several scorers asks each of them this, and fails without it.
    vars(scorer)["_accept_sample_weight"] = lambda: True
    return scorer


@_requests_weights
def log_pvalue(
    estimator: BaseEstimator,
    X: Data,
    y: Data | None = None,
    sample_weight: Data | None = None,
    **offset: object,
) -> float:
    """Score by the log of the held-out p-value, which still ranks where p-values underflow.

    Use it to choose among distributions or transformations. Rank predictive models by their loss
    instead: noise hides flaws, so a noisier model may score higher. A bootstrap p-value cannot fall
    below ``1 / (1 + n_resamples)``; there the size of the misfit breaks ties, by less than 1e-9. A
    run that stopped early beyond all its resamples scores that floor too, to tie with whole runs.

    Parameters
    ----------
    estimator : fitted test, or Pipeline that ends in one
        What to score.
    X : array-like of shape (n_samples, n_features)
        Held-out data.
    y : array-like, optional
        The target; only a `ModelCheck` or a `ResidualTest` needs it.
    sample_weight : array-like of shape (n_samples,), optional
        As in the test's own `evaluate`. With metadata routing on, the scorer requests it.
    **offset : dict
        These rows' `init_score` or `base_margin`, if the model was fitted with one. With metadata
        routing on, the scorer requests them too.

    Returns
    -------
    float
        Higher means a better fit.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from skgof import RaoRobsonTest
    >>> from skgof.scorers import log_pvalue
    >>> skewed = load_diabetes().target[:, None]
    >>> bool(cross_val_score(RaoRobsonTest(), skewed, cv=2, scoring=log_pvalue).max() < -5)
    True
    """
    with scoring():
        result = evaluate(estimator, X, y, sample_weight, offset, explain=False)
    if isinstance(result, CheckResult):
        return result.log_pvalue - 1e-9 * result.statistic / (1 + result.statistic)
    null = result.null_distribution
    if isinstance(null, np.ndarray) and result.statistic > null.max():
        floor = result.log_pvalue - float(np.log1p(details_of(result).n_spared / (1 + len(null))))
        return floor - 1e-9 * result.effect_size / (1 + result.effect_size)
    return result.log_pvalue


@_requests_weights
def evidence(
    estimator: BaseEstimator,
    X: Data,
    y: Data | None = None,
    sample_weight: Data | None = None,
    **offset: object,
) -> float:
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
        The target; only a `ModelCheck` or a `ResidualTest` needs it.
    sample_weight : array-like of shape (n_samples,), optional
        As in the test's own `evaluate`. With metadata routing on, the scorer requests it.
    **offset : dict
        These rows' `init_score` or `base_margin`, if the model was fitted with one. With metadata
        routing on, the scorer requests them too.

    Returns
    -------
    float
        Higher means more evidence against the null.
    """
    return -log_pvalue(estimator, X, y, sample_weight, **offset)


@dataclass(frozen=True)
class _ResidualScorer:
    """A scorer that returns the p-value of a distribution test on a regressor's residuals."""

    test: Test | None

    def __call__(self, estimator: BaseEstimator, X: Data, y: Data, **offset: object) -> float:
        check_regressor(estimator)
        predicted = predict_with_spread(*as_fitted(estimator, X, y, offset), standardize=False)
        with scoring():
            return fit_to_residuals(self.test, residuals_of(y, predicted))[0].pvalue_

    def get_metadata_routing(self) -> MetadataRequest:
        """Request the offsets from scikit-learn's metadata routing."""
        return _request()

    def _accept_sample_weight(self) -> bool:
        """Tell a search that pooled residuals have no weights, of which it then warns."""
        return False

    def __reduce__(self) -> tuple[object, ...]:
        return residual_scorer, (self.test,)  # A pickle names nothing private.


def residual_scorer(test: Test | None = None) -> Callable[[BaseEstimator, Data, Data], float]:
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


class _CheckScorer:
    """A scorer that returns the p-value of the model check on a test fold."""

    def __init__(self, options: dict[str, object]) -> None:
        known = [field.name for field in fields(FoldCheck)]
        unknown = options.keys() - set(known)
        if unknown:
            name = min(unknown)
            raise ValueError(
                f"check_scorer has no option {name!r}; its options are {known}. Groups and weights "
                "reach it through scikit-learn's metadata routing."
            )
        self._options = options
        self._check = FoldCheck(**options)  # type: ignore[arg-type]

    def __call__(
        self,
        estimator: BaseEstimator,
        X: Data,
        y: Data,
        sample_weight: Data | None = None,
        groups: Data | None = None,
        **offset: object,
    ) -> float:
        return self._check.pvalue(estimator, X, y, groups, sample_weight, offset)

    def get_metadata_routing(self) -> MetadataRequest:
        """Request the weights, groups and offsets from scikit-learn's metadata routing."""
        return _request("sample_weight", "groups")

    def _accept_sample_weight(self) -> bool:
        """Tell a search to hand its weights on, with routing off."""
        return True

    def __reduce__(self) -> tuple[object, ...]:
        return partial(check_scorer, **self._options), ()  # A pickle names nothing private.

    def __repr__(self) -> str:
        return f"check_scorer({', '.join(f'{k}={v!r}' for k, v in self._options.items())})"


def check_scorer(**options: object) -> Callable[[BaseEstimator, Data, Data], float]:
    """Make a scorer that gives a plain model the p-value of `check_predictions` on each test fold.

    It costs one check for each test fold, and fits nothing. Use it beside a loss, and choose by the
    loss. The model is tested as it was fitted, so the error of its own estimate counts as a flaw.

    Parameters
    ----------
    **options : dict
        The options that `check_predictions` shares with `ModelCheck`. As in
        `ModelCheck`, ``distribution="auto"`` reads the assumption from the model. With metadata
        routing on, the scorer requests `sample_weight`, `groups`, `init_score` and `base_margin`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, which returns the p-value.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skgof.scorers import check_scorer
    >>> scoring = {"loss": "neg_mean_squared_error", "check": check_scorer(random_state=0)}
    >>> search = GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, scoring=scoring, refit="loss")
    >>> search.fit(*load_diabetes(return_X_y=True)).cv_results_["split0_test_check"] < 0.01
    array([False,  True])
    """
    return _CheckScorer(options)
