"""A running mean and covariance, and the whitening that they define."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core import Array
from .._core.moments import Moments, total
from .._core.whitening import dependent_columns, spherical
from .._input.rows import Rows
from .._input.summary import Summary, check_block, check_spread
from .._results.storage import stored


@stored("running covariance")
@dataclass(frozen=True)
class RunningCovariance:
    """What has been seen of some rows."""

    moments: Moments
    low: Array
    high: Array
    names: list[Hashable]

    @classmethod
    def of(cls, summary: Summary, rows: Rows) -> RunningCovariance:
        return cls(summary.moments, summary.low, summary.high, rows.names)

    def __add__(self, other: RunningCovariance) -> RunningCovariance:
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return RunningCovariance(self.moments + other.moments, low, high, self.names)

    @property
    def _noise(self) -> Array:
        """The variance of each column's rounding error, if it seems to be single precision."""
        ends = np.array([self.low, self.high])
        with np.errstate(all="ignore"):
            single = ends.astype(np.float32)
            noise = np.spacing(np.abs(single).max(0)).astype(float) ** 2 / 12
        return np.where((single == ends).all(0), noise, 0)

    def covariance(self, fewest: int, full: bool = True) -> Array:
        """The covariance, if it can be inverted; otherwise an error that names the columns."""
        n, variance = float(self.moments.n), self.moments.variance
        if n < fewest:
            raise ValueError(
                f"Too few rows: n_samples={n:g} with n_features={len(self.names)}, and at least "
                f"{fewest} are needed. Add rows or drop columns."
            )
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            check_spread(name, n, low, high, fewest)
        if not full:
            return spherical(variance)
        if len(dependent := dependent_columns(variance, self._noise)):
            raise ValueError(
                f"The columns {[self.names[i] for i in dependent]} are collinear: they are "
                "linearly dependent, so the covariance is singular. Drop one of them."
            )
        return variance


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
