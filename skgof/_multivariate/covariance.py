"""A running mean and covariance, and the whitening that they define.

What a message says of a table whose covariance is singular.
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

# So many columns get a reason, which keeps the message to a few lines. The list is always whole.
_MOST_EXPLAINED = 8

_SINGULAR = "The covariance is singular."
_NEARLY_SINGULAR = Trouble(
    "The covariance is singular but for rounding, so a spherized column is mostly rounding error, "
    "which a test of normality takes for misfit.",
    voids_score=True,
)
# So many rows are enough to show their rounding, and to refute a relation that only seems rounded.
_PROBED = 2048


def _reason(dependence: Dependence, names: Sequence[Hashable]) -> str:
    # The columns that stay are not quoted, so that they cannot be taken for those to drop.
    others = [plain_name(names[i]) for i in dependence.others]
    partners = listed(name if isinstance(name, str) else f"column {name}" for name in others)
    hidden = "" if dependence.exact else ", but for rounding"
    return f"The values of {label(names[dependence.column])} are collinear with {partners}{hidden}."


def what_to_drop(
    names: Sequence[Hashable], constants: Mapping[int, float], dependences: Sequence[Dependence]
) -> str:
    """All the columns to drop, and why. `constants` maps positions to values."""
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
    """What has been seen of some rows."""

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
        return vars(self).get("_probe")

    @classmethod
    def of(cls, summary: Summary, rows: Rows) -> RunningCovariance:
        return cls(summary.moments, summary.low, summary.high, rows.names, summary.probe)

    def __add__(self, other: RunningCovariance) -> RunningCovariance:
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        probes = [each._probed for each in (self, other) if each._probed is not None]
        probe = np.hstack(probes) if probes else None
        return RunningCovariance(self.moments + other.moments, low, high, self.names, probe)

    def _check_size(self, fewest: int) -> None:
        if (n := float(self.moments.n)) < fewest:
            raise ValueError(
                f"Too few rows: n_samples={n:g} with n_features={len(self.names)}, and at least "
                f"{fewest} are needed. Add rows or drop columns."
            )

    def _redundant(self, steps_of: Callable[[Array], Array] | None) -> str | None:
        """What to drop and why: constants, and dependences up to these steps, if any are given."""
        varying = np.flatnonzero(self.high - self.low > CONSTANT * np.abs(self.high))
        constants = {int(i): self.low[i] for i in np.setdiff1d(range(len(self.names)), varying)}
        # After a pickle only the extremes are left, which still show single precision.
        are_rows = self._probed is not None
        probe = np.column_stack([self.low, self.high]) if self._probed is None else self._probed
        found = dependences(self.moments, probe, are_rows, varying, steps_of) if steps_of else []
        return what_to_drop(self.names, constants, found) if constants or found else None

    def covariance(self, fewest: int, full: bool = True) -> Array:
        """The covariance, if the rows vary in every direction by more than their rounding."""
        self._check_size(fewest)
        if advice := self._redundant(rounding_steps if full else None):
            raise ValueError(f"{_SINGULAR} {advice}")
        return self.moments.variance if full else spherical(self.moments.variance)

    def invertible(self, fewest: int) -> tuple[Array, list[str]]:
        """The covariance, if floats can invert it; and a caution if only rounding lets them."""
        self._check_size(fewest)
        advice = self._redundant(rounding_steps)
        if singular := self._redundant(precision_steps):
            raise ValueError(f"{_SINGULAR} {advice or singular}")
        return self.moments.variance, [
            Caution.of(_NEARLY_SINGULAR, remedy=advice)
        ] if advice else []


def check_complete_rows(summary: Summary, rows: Rows, fewest: int) -> None:
    """Refuse a table that its missing values leave too short, and name the columns to blame."""
    n = float(summary.moments.n)
    total = n + summary.n_omitted[0]
    if not n < fewest <= total:
        return
    # Each missing value costs at most one row, so the fullest columns are sure to leave enough.
    order = np.argsort(summary.missing, kind="stable")
    is_kept = np.cumsum(summary.missing[order]) <= total - fewest
    sparse = [plain_name(rows.names[i]) for i in np.sort(order[~is_kept])]
    remedy = f"Drop the columns {sparse}, or impute" if is_kept.any() else "Impute"
    raise ValueError(
        f"Too few rows: missing values leave n_samples={n:g} of {total:g} complete, and at least "
        f"{fewest} are needed. {remedy} their values."
    )


def whiten(block: Array, mean: Array, matrix: Array) -> Array:
    return (block - mean) @ matrix.T


def unwhiten(block: Array, mean: Array, matrix: Array) -> Array:
    # Without the columns' units the matrix is well conditioned.
    units = np.abs(matrix).max(0)
    return block @ np.linalg.inv(matrix / units).T / units + mean


def _distances(
    block: Array, weights: Array | None, rows: Rows, mean: Array, matrix: Array
) -> Array:
    check_block(rows, block)
    squares = (whiten(block, mean, matrix) ** 2).sum(-1)
    complete = ~np.isnan(block).any(-1)
    return total(np.stack([np.where(complete, squares, 0), complete]), weights)


def log_likelihood(rows: Rows, mean: Array, matrix: Array) -> float:
    """The mean Gaussian log-likelihood of the rows."""
    outline = Rows(rows.names, rows.omit, policy_of=rows.policy_of)
    squares, n = np.sum(rows.map(partial(_distances, rows=outline, mean=mean, matrix=matrix)), 0)
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    return float(np.linalg.slogdet(matrix)[1] - (squares / n + len(mean) * np.log(2 * np.pi)) / 2)
