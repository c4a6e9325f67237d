"""Find an overall bias among groups of very uneven size, by a sign test of the groups.

A few large groups decide every sum, and random signs of so few cannot reject, however large the
bias. The small groups can bear it out: under a gross error nearly all are off on the same side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..._core import Array
from ..._results.findings import Gap
from ..residuals import Z95
from .partition import Partition
from .plan import Plan
from .queries import Query

#: Random signs of fewer groups can hardly reject, after the many directions are allowed for.
FEWEST_GROUPS = 12
# Skewed group effects lie on one side of their mean with this chance, as a lognormal's with a sigma
# of 1 do. The sign test of the groups allows for that.
_ONE_SIDE = 0.7


def effective_groups(weights: Array) -> float:
    """Return Kish's effective number of groups, from each group's total weight."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))


def applies(plan: Plan) -> bool:
    """Tell whether the rows are in groups whose effective number is too low for random signs."""
    groups = plan.slicing.groups
    weights = plan.hypotheses[0].weights
    return groups is not None and effective_groups(np.bincount(groups, weights)) < FEWEST_GROUPS


@dataclass(frozen=True)
class GroupSumsQuery(Query[Array]):
    """Asks for each residual's weighted sums in each unit; shape (n_residuals, 7, n_units).

    The sums are of 1, the error, its square, the tolerance, the model's variance, the observed
    value and the predicted one.
    """

    def __call__(self, partition: Partition) -> Array:
        units = partition.slicing.units
        tables = []
        for residual in partition.residuals:
            middle, slack = residual.leeway or (residual.observed, 0.0)
            errors = middle - residual.predicted
            known = 0.0 if residual.known_variance is None else residual.known_variance
            rows = 1.0, errors, errors**2, slack, known, residual.observed, residual.predicted
            tables.append([units.sums(residual.weights * row)[:, 0] for row in rows])
        return np.array(tables)


@dataclass(frozen=True)
class Bias:
    """An overall bias of one residual, with the p-value of the groups' sign test."""

    #: The position of its residual.
    index: int
    pvalue: float
    gap: Gap


def _bias(index: int, sums: Array, plan: Plan, n_rows: int) -> Bias | None:
    """Return one residual's overall bias, with the p-value of a sign test of the groups.

    Returns None if the mean error is within what a few large groups can make by chance.
    """
    weights, errors, _, slack, *_ = sums
    _, mean, mean_square, tolerated, known, observed, predicted = sums.sum(1) / weights.sum()
    # The standard error is that of the worst case, in which a group's rows all have one error.
    variance = max(mean_square - mean**2, known, 0) * plan.slicing.model_error
    margin = Z95 * np.sqrt(variance / effective_groups(weights))
    if abs(mean) <= tolerated + margin:
        return None
    alike = np.count_nonzero(np.sign(mean) * errors > slack)
    pvalue = len(plan.residuals) * stats.binom.sf(alike - 1, np.count_nonzero(weights), _ONE_SIDE)
    size = observed - predicted
    gap = Gap(n_rows, *map(float, (observed, predicted, size - margin, size + margin)))
    return Bias(index, float(pvalue), gap)


def find_bias(plan: Plan, sums: Array, n_rows: int) -> Bias | None:
    """Return the residuals' most significant bias, or None if it misses the mean check's level."""
    biases = filter(None, (_bias(i, each, plan, n_rows) for i, each in enumerate(sums)))
    clearest = min(biases, key=lambda bias: bias.pvalue, default=None)
    return clearest if clearest and clearest.pvalue <= plan.level("mean") else None
