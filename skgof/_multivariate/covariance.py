"""A running mean and covariance, the checks that it is not singular, and whitening by it.

The message for a singular covariance names the columns to drop, and says why.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import InitVar, dataclass
from functools import partial

import numpy as np

from .._core import Array
from .._core.cautions import Caution, Trouble, listed
from .._core.dependence import Dependence, dependences
from .._core.grid_detection import precision_steps, rounding_steps
from .._core.moments import Moments, spherical, total
from .._input.rows import Rows, label, plain_name
from .._input.summary import CONSTANT, Summary, check_block
from .._results.storage import stored

# At most this many columns get a reason, which keeps a message short. All are still listed.
_MOST_EXPLAINED = 8

_SINGULAR = "The covariance is singular."
_NEARLY_SINGULAR = Trouble(
    "The covariance is singular but for rounding, so a spherized column is mostly rounding error, "
    "which a test of normality takes for misfit.",
    voids_score=True,
)
# This many rows suffice to show their rounding, and to refute a relation that only seems rounded.
_PROBED = 2048


def _reason(dependence: Dependence, names: Sequence[Hashable]) -> str:
    """Return the sentence that says which other columns a redundant column is collinear with."""
    # The columns that stay are not quoted, so that they cannot be taken for those to drop.
    others = [plain_name(names[i]) for i in dependence.others]
    partners = listed(name if isinstance(name, str) else f"column {name}" for name in others)
    hidden = "" if dependence.exact else ", but for rounding"
    return f"The values of {label(names[dependence.column])} are collinear with {partners}{hidden}."


def what_to_drop(
    names: Sequence[Hashable], constants: Mapping[int, float], dependences: Sequence[Dependence]
) -> str:
    """Return the advice that lists the constant and the collinear columns to drop, with reasons.

    `constants` maps the positions of the constant columns to their values.
    """
    which = "the columns"
    if len(set(names)) < len(names):
        which = "the columns at the positions"
        names = range(len(names))
    reasons = {
        i: f"The values of {label(names[i])} are constant (all {value:g})."
        for i, value in constants.items()
    }
    reasons |= {each.column: _reason(each, names) for each in dependences}
    dropped = sorted(reasons)
    sentences = [reasons[i] for i in dropped[:_MOST_EXPLAINED]]
    if len(dropped) > _MOST_EXPLAINED:
        sentences.append(f"{len(dropped) - _MOST_EXPLAINED:,} more are constant or collinear.")
    remedy = f"Drop {which} {[plain_name(names[i]) for i in dropped]}."
    if len(dropped) == len(names):
        remedy = "No column varies, so pass other rows."
    return " ".join([remedy, *sentences])


@stored("running covariance")
@dataclass(frozen=True)
class RunningCovariance:
    """The moments and the extremes of the rows seen so far; `+` merges two sets of rows."""

    moments: Moments
    low: Array
    high: Array
    names: list[Hashable]
    #: Some of the rows, by column. They are no field, so that no pickle holds the user's data.
    probe: InitVar[Array | None] = None

    def __post_init__(self, probe: Array | None) -> None:
        if probe is not None:
            vars(self)["_probe"] = probe[:, :: max(probe.shape[-1] // _PROBED, 1)].copy()

    @property
    def _probed(self) -> Array | None:
        """The subsample (p, n) of the rows, or None if there is none, as after unpickling."""
        return vars(self).get("_probe")

    @classmethod
    def of(cls, summary: Summary, rows: Rows) -> RunningCovariance:
        """Take the moments, the extremes and a subsample from the summary of some rows."""
        return cls(summary.moments, summary.low, summary.high, rows.names, summary.probe)

    def __add__(self, other: RunningCovariance) -> RunningCovariance:
        low = np.minimum(self.low, other.low)
        high = np.maximum(self.high, other.high)
        probes = [each._probed for each in (self, other) if each._probed is not None]
        probe = np.hstack(probes) if probes else None
        return RunningCovariance(self.moments + other.moments, low, high, self.names, probe)

    def _check_size(self, fewest: int) -> None:
        """Raise a ValueError if fewer than `fewest` rows have been seen."""
        if (n := float(self.moments.n)) < fewest:
            raise ValueError(
                f"Too few rows: n_samples={n:g} with n_features={len(self.names)}, and at least "
                f"{fewest} are needed. Add rows or drop columns."
            )

    def _redundant(self, steps_of: Callable[[Array], Array] | None) -> str | None:
        """Return advice on which constant or collinear columns to drop; None if there are none.

        `steps_of` gives the rounding steps of a column's values, up to which a linear relation
        counts as exact. Without it only constant columns are sought.
        """
        varying = np.flatnonzero(self.high - self.low > CONSTANT * np.abs(self.high))
        constants = {int(i): self.low[i] for i in np.setdiff1d(range(len(self.names)), varying)}
        # After a pickle only the extremes are left, which still show single precision.
        are_rows = self._probed is not None
        probe = np.column_stack([self.low, self.high]) if self._probed is None else self._probed
        found = dependences(self.moments, probe, are_rows, varying, steps_of) if steps_of else []
        return what_to_drop(self.names, constants, found) if constants or found else None

    def covariance(self, fewest: int, full: bool = True) -> Array:
        """Return the covariance, or raise if it is singular up to the rounding of the rows.

        Without `full`, it is made a multiple of the identity, and collinear columns are accepted.
        Fewer than `fewest` rows are refused.
        """
        self._check_size(fewest)
        if advice := self._redundant(rounding_steps if full else None):
            raise ValueError(f"{_SINGULAR} {advice}")
        return self.moments.variance if full else spherical(self.moments.variance)

    def invertible(self, fewest: int) -> tuple[Array, list[str]]:
        """Return the covariance and any caution, or raise if it is singular in floating point.

        The caution says that only the rounding of the rows keeps the covariance from being
        singular.
        """
        self._check_size(fewest)
        advice = self._redundant(rounding_steps)
        if singular := self._redundant(precision_steps):
            raise ValueError(f"{_SINGULAR} {advice or singular}")
        cautions: list[str] = [Caution.of(_NEARLY_SINGULAR, remedy=advice)] if advice else []
        return self.moments.variance, cautions


def check_complete_rows(summary: Summary, rows: Rows, fewest: int) -> None:
    """Refuse a table that its missing values leave too short, and name the columns to blame."""
    n = float(summary.moments.n)
    n_all = n + summary.n_omitted[0]
    if not n < fewest <= n_all:
        return
    # Each missing value costs at most one row, so the fullest columns are sure to leave enough.
    order = np.argsort(summary.missing, kind="stable")
    is_kept = np.cumsum(summary.missing[order]) <= n_all - fewest
    sparse = [plain_name(rows.names[i]) for i in np.sort(order[~is_kept])]
    remedy = f"Drop the columns {sparse}, or impute" if is_kept.any() else "Impute"
    raise ValueError(
        f"Too few rows: missing values leave n_samples={n:g} of {n_all:g} complete, and at least "
        f"{fewest} are needed. {remedy} their values."
    )


def whiten(block: Array, mean: Array, matrix: Array) -> Array:
    """Centre a block of rows (n, p), and multiply each row by the whitening matrix."""
    return (block - mean) @ matrix.T


def unwhiten(block: Array, mean: Array, matrix: Array) -> Array:
    """Map whitened rows (n, p) back to their original units; the inverse of `whiten`."""
    # Without the columns' units the matrix is well conditioned.
    units = np.abs(matrix).max(0)
    return block @ np.linalg.inv(matrix / units).T / units + mean


def _summed_distances(
    block: Array, weights: Array | None, rows: Rows, mean: Array, matrix: Array
) -> Array:
    """Return the sum of a block's squared Mahalanobis distances, and its number of complete rows.

    Both are weighted by any frequency weights. Rows with a missing value are left out.
    """
    check_block(rows, block)
    squares = (whiten(block, mean, matrix) ** 2).sum(-1)
    complete = ~np.isnan(block).any(-1)
    return total(np.stack([np.where(complete, squares, 0), complete]), weights)


def log_likelihood(rows: Rows, mean: Array, matrix: Array) -> float:
    """Compute the mean normal log-likelihood of the rows, given a mean and a whitening matrix."""
    outline = Rows(rows.names, rows.omit, policy_of=rows.policy_of)
    squares, n = np.sum(
        rows.map(partial(_summed_distances, rows=outline, mean=mean, matrix=matrix)), 0
    )
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    return float(np.linalg.slogdet(matrix)[1] - (squares / n + len(mean) * np.log(2 * np.pi)) / 2)
