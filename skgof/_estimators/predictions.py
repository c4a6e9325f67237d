"""The model check, for predictions from anywhere."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import pandas as pd

from .._core import Array, Seed
from .._core.families import Frozen
from .._input import params
from .._input.conversion import NotNumericError, as_floats
from .._input.features import read_features
from .._input.predictions import check_aligned, is_law
from .._input.types import Data
from .._models.check.checking import check_claims
from .._models.claims import Claim, Classes
from .._models.prediction.predicting import Values, output_names, read_labels
from .._models.regression import read_target
from .._models.targets import CLASS_LAWS, Assumption, class_claim, frozen_claim
from .._results.check import CheckResult
from .options import RowData, check_docs, check_settings, stated_assumption
from .warning import warn_of


def _classes(y: Data, labels: Array, predicted: Data, table: Array) -> Array:
    """The class of each column of probabilities; of a single column, the two classes."""
    seen, named = pd.unique(labels).tolist(), list(getattr(predicted, "columns", ()))
    if table.shape[1] > 1 and set(seen) <= set(named):
        return np.array(named, object)
    k = max(table.shape[1], 2)
    if len(seen) < k and set(seen) <= set(range(k)):
        return np.arange(k).astype(labels.dtype)
    if isinstance(y, pd.Series) and isinstance(y.dtype, pd.CategoricalDtype) and len(seen) < k:
        seen = y.cat.categories.tolist()
    return np.array(sorted(seen), labels.dtype)


def _are_classes(labels: Array, table: Array) -> bool:
    """Whether y holds labels and the predictions are their probabilities."""
    if labels.shape[1] > 1:
        return False
    if table.shape[1] > 1:
        return True
    try:
        values = set(np.unique(as_floats(labels, "y")))
    except NotNumericError:
        return True
    two = values <= {0, 1} or (len(values) == 2 and all(v % 1 == 0 for v in values))
    return two and bool(((table >= 0) & (table <= 1)).all())


def _array_claims(
    y: Data, predicted: Data, rows: Array, weights: Array, stated: Assumption | None
) -> tuple[list[Claim], Assumption]:
    table, labels = as_floats(predicted, "predicted"), read_labels(y)
    table = table.reshape(len(table), -1)
    if len(table) != len(labels):
        raise ValueError(
            f"predicted has {len(table)} rows and y has {len(labels)}. Pass the same rows of both."
        )
    if not np.isfinite(table).all():
        raise ValueError(
            "predicted contains NaN or infinity. Drop those rows from y, predicted and X."
        )
    if labels.shape[1] == 1 and (
        stated.distribution in CLASS_LAWS if stated else _are_classes(labels, table)
    ):
        classes = _classes(y, labels[:, 0], predicted, table)
        order = pd.Index(classes).argsort()
        chances = table[rows][:, order] if table.shape[1] > 1 else table[rows, 0]
        claim = class_claim(labels[rows, 0], chances, classes[order], weights, None)
        return [claim], Assumption(CLASS_LAWS[len(classes) > 2])
    assumed, target = stated or Assumption(), read_target(y)
    values = np.stack(np.broadcast_arrays(table[rows], 1.0), -1)
    return Values(assumed).claims(
        target[rows], values, weights, output_names(y, target.shape[1])
    ), assumed


def _law_claims(
    y: Data, law: Frozen, rows: Array, weights: Array, stated: Assumption | None
) -> tuple[list[Claim], Assumption]:
    target, name = read_target(y), law.dist.name
    if target.shape[1] > 1 or stated not in (None, Assumption(), Assumption(name)):
        raise ValueError(
            f"predicted is a whole {name} law, for one output. Pass one column as y, and leave "
            "distribution='auto' and quantile=None; or pass the law's mean or quantile as an array."
        )
    claim = frozen_claim(target[:, 0], law, rows, weights, stated == Assumption())
    return [claim], stated or Assumption("bernoulli" if isinstance(claim, Classes) else name)


@check_docs
def check_predictions(
    y: Data,
    predicted: Data | Frozen,
    X: Data | None = None,
    *,
    distribution: str | None = "auto",
    quantile: float | None = None,
    groups: Data | None = None,
    sample_weight: Data | None = None,
    ordered: bool = False,
    features: Iterable[Hashable] | None = None,
    tolerance: float = 0.0,
    n_bins: int | Literal["auto"] = "auto",
    n_resamples: int = 9999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool = False,
    alpha: float = 0.05,
) -> CheckResult:
    """Find what predictions are missing, as `ModelCheck` does for a scikit-learn model.

    The predictions should be held out. A GLM's own fitted values do no harm if it has many rows
    for each parameter, but those of a forest or a booster hide its flaws.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        The observed values or labels.
    predicted : array-like or frozen scipy.stats distribution
        Means, quantiles, or a law with one set of parameters per row. Or probabilities: a column
        per class, in sorted order or named by the classes, or one for the later of two classes.
    X : array-like of shape (n_samples, n_features), optional
        The columns to slice by; without them, only the prediction is sliced.
    distribution : str or None, default="auto"
        As in `ModelCheck`. "auto" is the given law, or "bernoulli" or "categorical" if y holds
        labels and `predicted` probabilities, and None otherwise.
    quantile : float, optional
        The predictions are this quantile, whose coverage is checked.
    groups, sample_weight : array-like of shape (n_samples,), optional
        As in `ModelCheck.fit`.
    ordered : bool, default=False
        The rows are in time order: look for drift and serial correlation too.
    {slicing}
    n_jobs : int, optional
        Threads for resampling. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the resamples.
    {reporting}

    Returns
    -------
    CheckResult
        The outcome; print it for a report.

    Examples
    --------
    >>> from scipy import stats
    >>> from skgof import check_predictions
    >>> from skgof.datasets import load_absences
    >>> days = load_absences().data["Days"]
    >>> result = check_predictions(days, stats.poisson(days.mean()), random_state=0)
    >>> result.reject, result.findings().loc[0, "where"]
    (True, 'all rows: variance over the predicted one')
    """
    settings = check_settings(tolerance, n_bins, n_resamples, n_jobs, random_state, verbose, alpha)
    stated = stated_assumption(distribution, quantile)
    read_labels(y)
    check_aligned(y, predicted, X)
    data = RowData.of(read_features(X, features), X, y, groups, sample_weight)
    sample, rows = data.sample()
    if is_law(predicted):
        claims, assumed = _law_claims(y, predicted, rows, data.weights[rows], stated)
    else:
        claims, assumed = _array_claims(y, cast(Data, predicted), rows, data.weights[rows], stated)
    sample = replace(sample, ordered=params.flag("ordered", ordered))
    result = check_claims(claims, assumed, sample, settings, "Check of predictions")
    warn_of([result])
    return result
