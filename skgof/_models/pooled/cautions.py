"""Cautions about flaws of a model that a test of its pooled residuals does not see."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags

from ..._core import Array
from ..._core.cautions import Caution, Trouble
from ..._inference.settings import Settings
from ..._input.features import read_features
from ..._input.frames import as_array
from ..._input.types import Data
from ..check.checking import check_spread_alone
from ..check.plan import CheckSettings
from ..hypotheses.base import Hypothesis
from ..hypotheses.means import MeanHypothesis
from ..prediction.folds import folds_differ
from ..prediction.inspection import inner_estimator
from ..prediction.objectives import read_assumption
from ..sample import Sample
from .residuals import Residuals

# A bias is mentioned from this many standard errors.
_CLEAR = 4.0
# The model check's test of the spread runs beside the test from this many rows on.
_FEWEST_ROWS = 50
# These limits on its columns and its resamples keep it cheap.
_MOST_COLUMNS = 200
_RESAMPLES = 1999
# Its significance level is low, which keeps it from warning of right models.
_LEVEL = 0.004
_UNEVEN = Trouble(
    "The residuals are heteroscedastic{figures}: {where}.", somewhere="their spread is uneven"
)
_BIASED = Trouble("The residuals are biased: {where}.", somewhere="their mean is not zero")
_SCALE = Trouble(
    "The standardised residuals have {where}, so the predicted uncertainty is wrong.",
    somewhere="a spread other than 1",
)
# A bias below this many standard deviations is too slight to mention.
_SLIGHT_BIAS = 0.1
# A wrong scale is mentioned from this one-sided p-value.
_SCALE_LEVEL = 1e-4


def of_model(model: BaseEstimator, residuals: Residuals, mean_is_tested: bool) -> list[str]:
    """Return a caution if the model's residuals cannot be pooled, or are clearly biased.

    Those of Poisson, gamma and Tweedie models follow no single distribution. A bias is not
    mentioned if `mean_is_tested`.
    """
    name = type(inner_estimator(model)).__name__
    distribution = read_assumption(model).distribution
    if distribution in ("poisson", "gamma", "tweedie"):
        return [
            f"{name} assumes a {distribution} distribution, whose pooled residuals follow no "
            "single distribution: they are rejected even if the model is right. Check it with "
            "ModelCheck."
        ]
    values = residuals.values
    bias = np.abs(values.mean(0)) / np.maximum(values.std(0), 1e-300)
    if mean_is_tested or bias.max() < max(_CLEAR / np.sqrt(len(values)), _SLIGHT_BIAS):
        return []
    mean = values.mean(0)[bias.argmax()]
    figures = f"their mean is {mean:.3g}, or {bias.max():.3g} standard deviations"
    remedy = "This test estimates the mean and so overlooks that; ModelCheck tests it."
    return [Caution.of(_BIASED, figures, remedy=remedy)]


def of_folds(residuals: Residuals, fold_ids: Array) -> list[str]:
    """Return a caution if the target differs between folds that are runs of consecutive rows."""
    if not any(folds_differ(column, fold_ids) for column in residuals.target.T):
        return []
    return [
        "The target differs systematically between the folds, as it does in sorted rows, so each "
        "fold's model has to extrapolate. Unless the rows are a time series, use shuffled folds: "
        "cv=KFold(5, shuffle=True, random_state=0)."
    ]


def of_spread(
    residuals: Residuals,
    model: BaseEstimator,
    X: Data,
    rows: Array,
    groups: Data | None,
    like: Settings,
) -> str | None:
    """Return a caution if the residuals' spread varies with the prediction or with a feature.

    The test is the model check's own, with the seed of `like`. Return None if it finds nothing that
    matters, or is skipped.
    """
    try:
        columns = read_features(None if get_tags(model).input_tags.pairwise else X, None)
    except ValueError:  # The residuals can be tested whatever X is.
        return None
    if (
        len(rows) < _FEWEST_ROWS
        or residuals.are_rounding_noise
        or len(columns.chosen) > _MOST_COLUMNS
    ):
        return None
    labels = None if groups is None else pd.factorize(as_array(groups).ravel()[rows])[0]
    sample = Sample(columns=columns, rows=rows, index=rows, index_names=[None], groups=labels)
    pairs = zip(residuals.values.T, residuals.predictions.T, strict=True)
    hypotheses: list[Hypothesis] = [
        MeanHypothesis(y=predicted + values, predicted=predicted, weights=np.ones(len(rows)))
        for values, predicted in pairs
    ]
    bootstrap = replace(like.bootstrap, n_resamples=_RESAMPLES, verbose=False)
    settings = CheckSettings(tolerance=0.0, n_bins=None, alpha=_LEVEL, bootstrap=bootstrap)
    for finding in check_spread_alone(hypotheses, sample, settings):
        if not finding.slight:
            remedy = "Pooled residuals then mix several distributions. ModelCheck has the details."
            return Caution.of(_UNEVEN, finding.name, f"p = {finding.pvalue:.2g}", remedy)
    return None


def of_scale(residuals: Residuals) -> list[str]:
    """Return a caution if the spread of standardised residuals clearly differs from 1.

    A test that estimates their scale overlooks this.
    """
    squares = residuals.values**2
    mean_square = squares.mean(0)
    # The z-score of the log of the mean square, by the delta method.
    z = np.log(mean_square) * mean_square / (squares.std(0) + 1e-300) * np.sqrt(len(squares))
    if special.ndtr(-np.abs(z).max()) > _SCALE_LEVEL:
        return []
    spread = np.sqrt(mean_square)[np.abs(z).argmax()]
    remedy = (
        "With a free shape the test estimates the scale, and overlooks that: give the shape in "
        "known_params, or use ModelCheck."
    )
    return [Caution.of(_SCALE, f"a spread of {spread:.3g} and not 1", remedy=remedy)]
