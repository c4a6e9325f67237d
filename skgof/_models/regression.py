"""Residuals of a regressor, on held-out rows or out of fold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier, is_regressor

from .._core import Array
from .._core.grid import TOLERANCE
from .._core.grid_search import stated_grid
from .._input.conversion import as_floats
from .._input.frames import frame_names
from .._input.rows import Phrase, Phrased
from .._input.summary import Ties
from .._input.types import Data, Splits
from .prediction.folds import Folds, predict_out_of_fold
from .prediction.inspection import is_frozen
from .prediction.recipe import Recipe


@dataclass
class Residuals:
    """Observed minus predicted, divided by the predicted spread if that was asked for."""

    values: Array
    predictions: Array
    target: Array
    names: list[str] | None
    #: What the values were divided by.
    spreads: Array

    @property
    def table(self) -> Array | pd.DataFrame:
        """The values as a test takes them, under the target's column names."""
        if self.names is not None:
            return pd.DataFrame(self.values, columns=self.names)
        table, k = self.values.view(Phrased), self.values.shape[1]
        several = [Phrase(f"the residuals of output {i}", i) for i in range(k)]
        table.phrases = several if k > 1 else [Phrase("the residuals", None)]
        return table

    def steps(self, resolution: object) -> tuple[Array, bool]:
        """Each output's rounding step where it leaves the residuals with ties on no grid, else 0.

        Also whether all the residuals lie on the target's grid, for which a test allows itself.
        """
        steps, on_grid = np.zeros(self.values.shape[1]), True
        for i, (y, values) in enumerate(zip(self.target.T, self.values.T, strict=True)):
            ties = _ties(values)
            grid = None if resolution is None else _ties(y).grid if ties.are_heavy(0) else None
            if isinstance(resolution, Real):
                grid = stated_grid(float(resolution), y)
            if grid is None:
                continue
            own = stated_grid(grid.step, ties.values).error(ties.values).max() <= TOLERANCE
            steps[i], on_grid = grid.step * (not own and ties.are_heavy(0)), on_grid and bool(own)
        return steps, on_grid

    def dithered(self, steps: Array) -> Residuals:
        """Spread each value over its step. The noise is the same on every run."""
        if not steps.any():
            return self
        noise = np.random.default_rng(len(self.values)).uniform(-0.5, 0.5, self.values.shape)
        return replace(self, values=self.values + noise * steps / self.spreads)

    @property
    def are_rounding_noise(self) -> bool:
        size = np.abs(self.target).max(0)
        limit = 1e-11 * self.target.std(0) + 1e-14 * size
        return bool((np.abs(self.target - self.predictions).max(0) <= limit).any())


def _ties(values: Array) -> Ties:
    distinct, counts = np.unique(values[:: -(-len(values) // 8192)], return_counts=True)
    return Ties(distinct, counts)


def can_predict(estimator: BaseEstimator) -> bool:
    """An unfitted stack hides its `predict`, but its class has one."""
    return hasattr(estimator, "predict") or (
        hasattr(estimator, "get_params") and (is_regressor(estimator) or is_classifier(estimator))
    )


def check_regressor(estimator: BaseEstimator) -> None:
    if not can_predict(estimator) or is_classifier(estimator):
        raise ValueError(
            f"Residuals need a regressor, but {type(estimator).__name__} is a classifier or cannot "
            "predict. To check predicted probabilities use ModelCheck, or sklearn.calibration."
        )


def read_target(y: Data | None) -> Array:
    """The target as a table of floats."""
    if y is None:
        raise ValueError("A check of residuals requires y to be passed, but the target y is None.")
    target = as_floats(y, "y")
    if not len(target):
        raise ValueError("y has no rows (n_samples=0); pass some data.")
    if not np.isfinite(target).all():
        raise ValueError("Input y contains NaN or infinity. Drop those rows from X and y.")
    return target.reshape(len(target), -1)


def predict_with_spread(model: BaseEstimator, X: Data, standardize: bool) -> Array:
    """Predictions and their spreads, of shape (n_rows, n_outputs, 2)."""
    try:
        mean, std = model.predict(X, return_std=True) if standardize else (model.predict(X), 1.0)
    except TypeError as error:
        if "return_std" not in str(error):
            raise
        raise ValueError(
            "standardize=True needs a model with predict(X, return_std=True), such as "
            f"BayesianRidge or GaussianProcessRegressor; {type(model).__name__} has none."
        ) from error
    mean = np.asarray(mean, float).reshape(len(mean), -1)
    std = np.reshape(std, (len(mean) if np.ndim(std) else 1, -1))
    if not (np.isfinite(mean).all() and (std > 0).all()):
        raise ValueError(
            "The model predicted NaN or infinity, or a standard deviation of zero. Check the "
            "model; a Gaussian process needs a noise term such as WhiteKernel."
        )
    return np.stack(np.broadcast_arrays(mean, std), -1)


def _residuals(y: Data, target: Array, predicted: Array) -> Residuals:
    mean, std = np.moveaxis(predicted, -1, 0).copy()
    if mean.shape != target.shape:
        raise ValueError(
            f"y has shape {target.shape} but the predictions have shape {mean.shape}. Pass the "
            "rows and the outputs that the model predicts."
        )
    given = frame_names(y) or []
    names = [name for name in given if isinstance(name, str)]
    named = len(names) == len(given) > 1
    return Residuals((target - mean) / std, mean, target, names if named else None, std)


def held_out(model: BaseEstimator, X: Data, y: Data, standardize: bool = False) -> Residuals:
    return _residuals(y, read_target(y), predict_with_spread(model, X, standardize))


def out_of_fold(
    recipe: Recipe,
    X: Data,
    y: Data,
    groups: Data | None,
    cv: Splits,
    n_jobs: int | None,
    standardize: bool,
) -> tuple[Residuals, Array, Array]:
    """The residuals, their rows and their folds."""
    target = read_target(y)
    if is_frozen(recipe.estimator):
        return (
            held_out(recipe.fit(X, y), X, y, standardize),
            np.arange(len(target)),
            np.zeros(len(target)),
        )
    folds = Folds.of(cv, X, y, groups)
    predict = partial(predict_with_spread, standardize=standardize)
    predicted = predict_out_of_fold(recipe, X, y, folds, predict, n_jobs)
    return _residuals(y, target[folds.rows], predicted), folds.rows, folds.ids
