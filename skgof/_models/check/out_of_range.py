"""Predictions that lie far beyond every value of y, as wrong units in some rows leave them.

The z-scores count the rows or the groups that are off, and not how far off they are. So they let
a single group pass, and a quantile that merely covers all of a few rows. Such predictions could be
right only if y had a tail that no row shows, and a test of a mean has to set a bound to that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..._results.findings import Gap
from ..._results.wording import Comparison, Figure, OutOfRangeFacts, Place
from ..claims.base import Claim
from ..sample import PREDICTION
from .partition import Partition
from .plan import Plan
from .queries import Query

# A prediction is far out from so many times y's range beyond its ends. Right means of lognormal
# amounts with a sigma of 2 lie that far out in five rows in under one sample of a thousand.
_RANGES = 3
# The range of y tells of a quantile only if so many rows are expected beyond that quantile.
_FEWEST_BEYOND = 5
# So many such rows refute the model. Fewer may be a model's slips at a few far features.
_FEWEST_ROWS = 5
# The range comes from a sample. It holds unless the whole table's is this many times as wide.
_WIDER = 2


def _limits(claim: Claim, tolerance: float) -> tuple[float, float]:
    """The predictions that are not far out. A constant y has no range to compare them with."""
    low, high = claim.y.min(), claim.y.max()
    reach = _RANGES * (high - low) + tolerance if high > low else np.inf
    return low - reach, high + reach


@dataclass(frozen=True, eq=False)
class FarRows:
    """For each residual, the rows whose predictions are far below y and far above it."""

    #: Shape (n_residuals, 2, 4): their number and weight, and the sums of y and the predictions.
    sums: Array
    #: The smallest and the largest y of each residual's claim, in all the rows.
    lowest: Array
    highest: Array

    def __add__(self, other: FarRows) -> FarRows:
        lowest, highest = (
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )
        return FarRows(self.sums + other.sums, lowest, highest)


@dataclass(frozen=True)
class FarRowsQuery(Query[FarRows]):
    def __call__(self, partition: Partition) -> FarRows:
        plan, sums, ends = partition.plan, [], []
        for claim, like in zip(partition.claims, plan.claims, strict=True):
            low, high = _limits(like, plan.settings.tolerance)
            for predicted in claim.outputs():
                sides = (predicted < low, predicted > high)
                # A zero says nothing of how large the amounts of such a row would be.
                sums.append([_sums(claim, predicted, far & (claim.y != 0)) for far in sides])
                ends.append([claim.y.min(), claim.y.max()])
        return FarRows(np.array(sums), *np.transpose(ends))


def _sums(claim: Claim, predicted: Array, far: Array) -> Array:
    weights = claim.weights[far]
    n = len(weights) if claim.counts is None else claim.counts[far].sum()
    return np.array([n, weights.sum(), weights @ claim.y[far], weights @ predicted[far]])


def applies(plan: Plan) -> bool:
    """Whether the predictions are values of y. An open interval may have a bound at any value."""
    return not plan.claims[0].predicts_chances and plan.assumed.coverage is None


def find_far_rows(plan: Plan, far: FarRows, pvalue: float) -> OutOfRangeFacts | None:
    """The largest set of such rows, if it refutes the model."""
    ranges = np.array([np.ptp(claim.y) for claim, _ in plan.owned])
    counts = far.sums[..., 0] * (far.highest - far.lowest <= _WIDER * ranges)[:, None]
    if plan.claims[0].is_coverage:
        levels = np.array([residual.predicted[0] for residual in plan.residuals])
        counts *= plan.sample.size * np.column_stack([levels, 1 - levels]) >= _FEWEST_BEYOND
    index, side = map(int, np.unravel_index(counts.argmax(), counts.shape))
    if counts[index, side] < _FEWEST_ROWS:
        return None
    claim, residual = plan.owned[index]
    n, weight, *totals = far.sums[index, side].tolist()
    observed, predicted = (total / weight for total in totals)
    # Whatever the rows' dependence, their mean is taken to lie within the range of y.
    ends = (float(end[index]) - predicted for end in (far.lowest, far.highest))
    gap = Gap(int(n), observed, predicted, *ends)
    return OutOfRangeFacts(
        claimed=True,
        pvalue=pvalue,
        output=claim.output,
        place=Place(PREDICTION),
        figure=Figure(gap, gap, gap, Comparison.PLAIN),
        slight=False,
        column=residual.output,
        limit=float(_limits(claim, plan.settings.tolerance)[side]),
    )
