"""Find predictions far beyond every value of y, such as wrong units in some rows leave.

The z-scores count the rows or the groups that are off, and not how far off they are. So they let a
single group pass, and a quantile that merely covers all of a few rows. Such predictions could be
right only if y had a tail that no row shows, and a test of a mean has to set a bound to that tail.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core import Array
from ..._results.findings import Gap
from ..._results.wording import Comparison, Figure, OutOfRangeFacts, Place
from ..hypotheses.base import Hypothesis
from ..residuals import Residual
from ..sample import PREDICTION
from .partition import Partition
from .plan import Plan
from .queries import Query

# A prediction is far out if it lies beyond the range of y by this many times that range's width.
_RANGES = 3
# The heaviest tail allowed is a lognormal's with this sigma, as skewed as insurance claims get.
_SIGMA = 2.0
# Far rows refute the model if such a tail would leave them all in range with at most this chance.
_LEAST_CHANCE = 1e-3
# There must be this many far rows. Fewer may be a model's slips at a few extreme feature values.
_FEWEST_ROWS = 5
# The range comes from a sample. It holds unless the whole table's is this many times as wide.
_WIDER = 2


def _limits(hypothesis: Hypothesis, tolerance: float) -> tuple[float, float]:
    """Return the bounds beyond which a prediction counts as far outside the range of y.

    They are infinite for a constant y, which has no range to compare with.
    """
    low, high = hypothesis.y.min(), hypothesis.y.max()
    reach = _RANGES * (high - low) + tolerance if high > low else np.inf
    return low - reach, high + reach


@dataclass(frozen=True, eq=False)
class FarRows:
    """For each residual, the sums over rows whose predictions are far below y or far above it."""

    #: Shape (n_residuals, 2, 5): their number, their weight, and the sums of y, of the predictions
    #: and of the log chances.
    sums: Array
    #: The smallest and the largest y of each residual's hypothesis, in all the rows.
    lowest: Array
    highest: Array

    def __add__(self, other: FarRows) -> FarRows:
        lowest = np.minimum(self.lowest, other.lowest)
        highest = np.maximum(self.highest, other.highest)
        return FarRows(self.sums + other.sums, lowest, highest)


@dataclass(frozen=True)
class FarRowsQuery(Query[FarRows]):
    """Asks for the sums over the rows whose predictions are far outside the range of y."""

    def __call__(self, partition: Partition) -> FarRows:
        plan = partition.plan
        sums = []
        ends = []
        outputs = (output for hypothesis in partition.hypotheses for output in hypothesis.outputs())
        for i, residual, predicted in zip(plan.owners, partition.residuals, outputs, strict=True):
            hypothesis = partition.hypotheses[i]
            like = plan.hypotheses[i]
            limits = _limits(like, plan.settings.tolerance)
            sides = predicted < limits[0], predicted > limits[1]
            sums.append(
                [_far_row_sums(hypothesis, like, residual, predicted, far) for far in sides]
            )
            ends.append([hypothesis.y.min(), hypothesis.y.max()])
        return FarRows(np.array(sums), *np.transpose(ends))


def _far_row_sums(
    hypothesis: Hypothesis, like: Hypothesis, residual: Residual, predicted: Array, far: Array
) -> Array:
    """Return the five sums of `FarRows` over the rows that are far out on one side.

    A row's chance is that of y staying in range under a lognormal tail. `like` is the sample's
    hypothesis, which gives the range of y.
    """
    if not far.any():
        return np.zeros(5)
    low, high = like.y.min(), like.y.max()
    distances = np.maximum(predicted - low, high - predicted)
    if low == 0:  # Among amounts, a zero says nothing of how large that of its row would be.
        far = far & (hypothesis.y != 0)
    # An assumed distribution may itself have a tail that reaches so far.
    if hypothesis.assumes_distribution and residual.known_variance is not None:
        far = far & (distances > np.sqrt(residual.known_variance))
    # The normal score of the prediction, in a lognormal distribution that reaches out towards it.
    score = np.full(np.count_nonzero(far), _SIGMA / 2)
    if hypothesis.is_coverage:
        score = special.ndtri(residual.predicted[far]) * np.sign(predicted[far] - low)
    log_chances = special.log_ndtr(score - np.log(distances[far] / (high - low)) / _SIGMA)
    weights = hypothesis.weights[far]
    frequencies = weights / hypothesis.precision[far]
    totals = weights @ hypothesis.y[far], weights @ predicted[far], frequencies @ log_chances
    return np.array([frequencies.sum(), weights.sum(), *totals])


def applies(plan: Plan) -> bool:
    """Tell whether the predictions can be compared with the range of y.

    Probabilities cannot, nor can intervals: an open interval may have a bound at any value.
    """
    return not plan.hypotheses[0].predicts_chances and plan.assumed.coverage is None


def find_far_rows(plan: Plan, far: FarRows, pvalue: float) -> OutOfRangeFacts | None:
    """Return the finding of predictions far outside the range of y, if they refute the model.

    Of several residuals and sides, the one with the most such rows is reported, with `pvalue`.
    """
    ranges = np.array([np.ptp(hypothesis.y) for hypothesis, _ in plan.owned])
    counts = far.sums[..., 0] * (far.highest - far.lowest <= _WIDER * ranges)[:, None]
    # Rows whose errors overlap in time have one chance between them.
    reach = 1 if plan.slicing.blocks is None else plan.slicing.blocks.reach
    counts *= far.sums[..., -1] / reach <= np.log(_LEAST_CHANCE)
    index, side = map(int, np.unravel_index(counts.argmax(), counts.shape))
    if counts[index, side] < _FEWEST_ROWS:
        return None
    hypothesis, residual = plan.owned[index]
    n, weight, *totals, _ = far.sums[index, side].tolist()
    observed, predicted = (total / weight for total in totals)
    # Whatever the rows' dependence, their mean is taken to lie within the range of y.
    ends = (float(end[index]) - predicted for end in (far.lowest, far.highest))
    gap = Gap(round(n), observed, predicted, *ends)
    return OutOfRangeFacts(
        is_assumed=True,
        pvalue=pvalue,
        output=hypothesis.output,
        place=Place(PREDICTION),
        figure=Figure(gap, gap, gap, Comparison.PLAIN),
        slight=False,
        column=residual.output,
        limit=float(_limits(hypothesis, plan.settings.tolerance)[side]),
        without_zeros=bool(hypothesis.y.min() == 0),
    )
