"""Warn where a series wanders so far that the folds' own estimates could explain a rejection."""

from __future__ import annotations

import numpy as np

from ..._core import Array
from .plan import Plan

# The check allows for the error of a fold's estimate on rows like its training rows, which have a
# leverage of one. A random walk's next rows have several times that.
_HIGH_LEVERAGE = 2.0
# A statistic that is this large even when divided by the leverage is no such accident.
_BEYOND_LEVERAGE = 6.0


def _leverage(predicted: Array, folds: Array) -> float:
    """Average the folds' leverages, from how far each one's level is from the earlier ones'."""
    leverages = []
    for fold in np.unique(folds)[1:]:
        earlier = predicted[folds < fold]
        if earlier.var() > 0:
            shift = predicted[folds == fold].mean() - earlier.mean()
            leverages.append(1 + shift**2 / earlier.var())
    return float(np.mean(leverages)) if leverages else 1.0


def wandering_cautions(plan: Plan, statistic: float) -> list[str]:
    """Give a caution for a rejected forecast whose level leaves the range of the earlier folds."""
    sample = plan.sample
    if not sample.ordered or sample.folds is None:
        return []
    leverage = _leverage(plan.hypotheses[0].first_errors()[0], sample.folds)
    if leverage < _HIGH_LEVERAGE or statistic / leverage > _BEYOND_LEVERAGE:
        return []
    return [
        "The series wanders far from its earlier level, as a random walk does. The errors of the "
        "folds' own estimates then grow beyond what the check allows for, and could explain this "
        "rejection. Check a model of the differences of y, from differences of its lags."
    ]
