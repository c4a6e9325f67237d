"""Warn of a rejection that may be due to time, and not to a flaw of the model.

Either the rows have a time order that the user did not declare, or a series wanders so far that the
errors of the folds' own estimates could explain the rejection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ..._core import Array
from ..._core.cautions import Caution, Trouble
from ..._core.serial import is_sorted
from ..features import Feature, Ordered
from ..lags import Correlogram
from ..timeline import TimeBlocks, is_of_dates
from .plan import Plan
from .slice_checks import MeanCheck
from .time_units import standardised
from .uneven_groups import FEWEST_GROUPS

# Errors count as correlated from this many standard errors.
_PLAIN = 4.0
# Fewer are enough under a sorted index of dates.
_UNDER_DATES = 2.0
# A large table is not read again. Its rejection stands if the statistic, divided by the errors'
# memory, is above this: a p-value of about 1e-7.
_BEYOND_DOUBT = 15.0
_CORRELATED = Trouble(
    "Neighbouring rows have alike residuals{figures}. They count as independent, which makes the "
    "p-values too small, and could explain this rejection.",
    voids_score=True,
)
_REMEDY = (
    "For forecasts in time order, set `horizon` to how many rows ahead they were made. For rows "
    "that belong together, pass `groups`."
)

# The check allows for the error of a fold's estimate on rows like its training rows, which have a
# leverage of one. A random walk's next rows have several times that.
_HIGH_LEVERAGE = 2.0
# A statistic that is this large even when divided by the leverage is no such accident.
_BEYOND_LEVERAGE = 6.0


def _sorts_rows(feature: Feature) -> bool:
    """Tell whether the rows are sorted by a feature, other than a date or a counter."""
    if not 0 < np.count_nonzero(np.diff(feature.codes)) < len(feature):
        return False
    if not isinstance(feature, Ordered):
        return True
    with np.errstate(invalid="ignore"):  # Two infinite values have no difference.
        ticks = np.diff(feature.axis.numbers(feature.read()))
    return feature.axis.kind == "f" and not (np.abs(ticks) == 1).all()


def time_order_cautions(
    of_mean: MeanCheck, statistic: float, rejects: Callable[[Plan], bool]
) -> list[str]:
    """Return a caution if an undeclared serial correlation could explain a rejection.

    That is so if neighbouring rows' errors are correlated, and the rejection does not stand with
    blocks of rows as the units. `rejects` runs the checks of another plan.
    """
    plan = of_mean.plan
    tested = of_mean.tested[0]
    sample = plan.sample
    residual = plan.residuals[0]
    if sample.ordered or sample.groups is not None or sample.in_pieces:
        return []
    # Copied rows are often neighbours, and have a caution of their own.
    if plan.sliced.copies is not None:
        return []
    steps = np.arange(len(sample.index)) if sample.rows is None else sample.rows
    if sample.population is not None:
        steps = sample.population.positions[steps]
    errors = standardised(residual, of_mean.table.sample.remainder(tested).values[0])
    correlations = Correlogram.of(errors, steps, None, 1)
    reach = correlations.memory(_UNDER_DATES)
    if reach == 1:
        return []
    index = pd.Index(sample.index.tolist() if sample.index.dtype == object else sample.index)
    if not (is_of_dates(index) and index.is_monotonic_increasing):
        blamed = [feature for flaw in of_mean.flaws for feature in flaw.region.term]
        targets = [plan.hypotheses[0].y, *(each.observed for each in plan.residuals)]
        is_ordering = any(map(is_sorted, targets)) or any(map(_sorts_rows, blamed))
        # Two large errors that happen to be neighbours correlate the errors, but not their ranks.
        of_ranks = Correlogram.of(stats.rankdata(errors), steps, None, 1)
        if is_ordering or min(correlations.memory(_PLAIN), of_ranks.memory(_PLAIN)) == 1:
            return []
    if sample.population is None:
        # The findings take up some of the correlation, and its last lags are too faint to see.
        n_steps = int(np.ptp(steps)) + 1
        longest = max(n_steps // FEWEST_GROUPS, 2)
        blocks = TimeBlocks.of(int(steps[0]), n_steps, min(2 * reach, longest))
        slicing = plan.slicing.in_blocks(blocks, steps, plan.most_units)
        stands = rejects(replace(plan, slicing=slicing, draws=False))
    else:
        stands = statistic / reach > _BEYOND_DOUBT
    figures = f"up to lag {reach - 1}"
    return [] if stands else [Caution.of(_CORRELATED, figures=figures, remedy=_REMEDY)]


def _leverage(predicted: Array, folds: Array) -> float:
    """Return the mean leverage of a fold's mean prediction, relative to the earlier folds.

    A fold's leverage is 1 plus the squared shift of its mean, over the earlier predictions'
    variance.
    """
    leverages = []
    for fold in np.unique(folds)[1:]:
        earlier = predicted[folds < fold]
        if earlier.var() > 0:
            shift = predicted[folds == fold].mean() - earlier.mean()
            leverages.append(1 + shift**2 / earlier.var())
    return float(np.mean(leverages)) if leverages else 1.0


def wandering_cautions(plan: Plan, statistic: float) -> list[str]:
    """Return a caution if a series wanders far enough to explain a forecast's rejection."""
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
