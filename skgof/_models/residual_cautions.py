"""What a test of the pooled residuals' law does not see, and its user should know."""

from __future__ import annotations

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from .._core import Array
from .._core.cautions import Caution, Trouble
from .prediction.folds import folds_differ
from .prediction.inspection import predictor
from .prediction.objectives import read_assumption
from .regression import Residuals

_CLEAR = 4.0
_BIASED = Trouble("The residuals are biased: {where}.", somewhere="their mean is not zero")
_SCALE = Trouble(
    "The standardised residuals have {where}, so the predicted uncertainty is wrong.",
    somewhere="a spread other than 1",
)


def of_model(model: BaseEstimator, residuals: Residuals, mean_is_tested: bool) -> list[str]:
    name = type(predictor(model)).__name__
    if (law := read_assumption(model).distribution) in ("poisson", "gamma", "tweedie"):
        return [
            f"{name} claims a {law} law, whose pooled residuals follow no single law: they are "
            "rejected even if the model is right. Check it with ModelCheck."
        ]
    values = residuals.values
    bias = np.abs(values.mean(0)) / np.maximum(values.std(0), 1e-300)
    if mean_is_tested or bias.max() < max(_CLEAR / np.sqrt(len(values)), 0.1):
        return []
    mean = values.mean(0)[bias.argmax()]
    figures = f"their mean is {mean:.3g}, or {bias.max():.3g} standard deviations"
    remedy = "This test estimates the mean and so overlooks that; ModelCheck tests it."
    return [Caution.of(_BIASED, figures, remedy=remedy)]


def of_folds(residuals: Residuals, fold_ids: Array) -> list[str]:
    """For folds that are runs of consecutive rows."""
    if not any(folds_differ(column, fold_ids) for column in residuals.target.T):
        return []
    return [
        "The target differs systematically between the folds, as it does in sorted rows, so each "
        "fold's model has to extrapolate. Unless the rows are a time series, use shuffled folds: "
        "cv=KFold(5, shuffle=True, random_state=0)."
    ]


def of_scale(residuals: Residuals) -> list[str]:
    """For standardised residuals whose scale the test has estimated."""
    squares = residuals.values**2
    z = (
        np.log(squares.mean(0))
        * squares.mean(0)
        / (squares.std(0) + 1e-300)
        * np.sqrt(len(squares))
    )
    if special.ndtr(-np.abs(z).max()) > 1e-4:
        return []
    spread = np.sqrt(squares.mean(0))[np.abs(z).argmax()]
    remedy = (
        "With a free shape the test estimates the scale, and overlooks that: give the shape in "
        "known_params, or use ModelCheck."
    )
    return [Caution.of(_SCALE, f"a spread of {spread:.3g} and not 1", remedy=remedy)]
