"""Give rounded rows the digits that they would have had under the null.

Each rounded value is drawn anew within its step, from the fitted normal given the rest of its row
(a Gibbs sampler). Rounded normal rows so become normal rows again, whatever their number and the
grid's offset, and every statistic keeps its usual null distribution. A misfit on a scale above the
step is left as it is.

The draws are seeded by the rows' places on the grid. So the same rows get the same digits in any
order and units, and under any `random_state`. Streamed rows are seeded block by block.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from .._core import Array
from .._core.grid import AnyGrid, Grid, intervals, truncated_normal
from .._core.moments import Moments, spherical
from .._input.rows import Rows
from .._results.storage import stored

T = TypeVar("T")
A = TypeVar("A")
#: The grid of each rounded column, by its position.
Grids: TypeAlias = dict[int, AnyGrid]

# While rounding makes up a smaller share of the variance in every direction, its errors are
# uncorrelated to about 1e-4, and Sheppard's correction is as good as maximum likelihood.
_SHEPPARD_SHARE = 0.15
# Where that correction leaves no variance, the search for the estimate starts from this share.
_LEAST_LEFT = 0.02
# A sampler forgets its start in about (step / conditional sd)^2 sweeps. It takes this many more.
_FEWEST_SWEEPS = 2
# This bounds the time for columns that only their rounding tells apart.
_MOST_SWEEPS = 60
# Rounded rows may all fit on one plane, and the likeliest normal then has no width, which any new
# row refutes. So the scatter gets the rounding errors of this many further rows.
_PRIOR_ROWS = 1.0


@stored("unrounded normal")
@dataclass(frozen=True)
class Unrounded:
    """The normal distribution of the rows before they were rounded."""

    mean: Array
    covariance: Array


def _error_variances(grids: Grids, p: int) -> Array:
    """Return the variance that rounding adds to each of p columns: step^2 / 12, or 0."""
    return np.array([grids[j].step ** 2 / 12 if j in grids else 0.0 for j in range(p)])


def _rounding_shares(covariance: Array, grids: Grids) -> tuple[Array, Array]:
    """Return the eigenvalues of the rounding errors' covariance relative to the total, with axes.

    An eigenvalue is the share of the variance along its axis that is rounding error. The axes are
    the columns of the second result, and their outer products add up to the covariance.
    """
    sd = np.sqrt(np.diag(covariance))
    factor = np.linalg.cholesky(covariance / sd / sd[:, None])
    errors = np.linalg.inv(factor) * np.sqrt(_error_variances(grids, len(sd))) / sd
    shares, rotation = np.linalg.eigh(errors @ errors.T)
    return shares, sd[:, None] * factor @ rotation


def sheppard(mean: Array, covariance: Array, grids: Grids, is_spherical: bool) -> Unrounded:
    """Apply Sheppard's correction: take the rounding's variance out of the covariance.

    The result is kept positive definite.
    """
    shares, axes = _rounding_shares(covariance, grids)
    corrected = axes * np.maximum(1 - shares, _LEAST_LEFT) @ axes.T
    return Unrounded(mean, spherical(corrected) if is_spherical else corrected)


def sheppard_suffices(covariance: Array, grids: Grids) -> bool:
    """Return whether the grids are even, and fine enough to trust Sheppard's correction."""
    even = all(isinstance(grid, Grid) for grid in grids.values())
    return even and _rounding_shares(covariance, grids)[0].max() <= _SHEPPARD_SHARE


class _Sampler:
    """A Gibbs sampler that draws a block's rounded values anew, each within its step.

    It holds the complete rows as standardised columns (p, n), sorted so that the draws do not
    depend on the order of the rows.
    """

    def __init__(self, block: Array, grids: Grids, normal: Unrounded) -> None:
        self._block = block
        self._centre = normal.mean
        self._unit = np.sqrt(np.diag(normal.covariance))
        self._steps = np.sqrt(12 * _error_variances(grids, len(self._unit))) / self._unit
        complete = np.flatnonzero(~np.isnan(block).any(-1))
        x = (block[complete] - self._centre) / self._unit
        # Distinct rows do not tie along an irrational direction, and equal ones may swap freely.
        order = np.argsort(x @ np.exp(1 / np.arange(1, x.shape[1] + 1)))
        self._places = complete[order]
        self._x = np.ascontiguousarray(x[order].T)
        self._bounds: dict[int, Array] = {}
        checksum = 0
        for j, grid in grids.items():
            values = block[self._places, j]
            self._bounds[j] = (np.array(intervals(grid, values)) - self._centre[j]) / self._unit[j]
            rises = np.sign(np.diff(grid.index(values))).astype(np.int8)
            checksum = zlib.crc32(rises.tobytes(), checksum)
        self._rng = np.random.default_rng(checksum)

    def _precision(self, normal: Unrounded) -> Array:
        """Return the normal's inverse covariance, in the units of the standardised columns."""
        return np.linalg.inv(normal.covariance / self._unit / self._unit[:, None])

    def sweeps_needed(self, normal: Unrounded) -> int:
        """Return how many sweeps the sampler needs to forget that the rows began on the grid."""
        slowest = (self._steps**2 * np.diag(self._precision(normal))).max()
        return int(min(_FEWEST_SWEEPS + slowest, _MOST_SWEEPS))

    def sweep(self, normal: Unrounded) -> None:
        """Draw each rounded column once, given the others."""
        x = self._x
        precision = self._precision(normal)
        mean = (normal.mean - self._centre) / self._unit
        for j, bounds in self._bounds.items():
            sd = precision[j, j] ** -0.5
            expected = x[j] - sd**2 * (precision[j] @ x - precision[j] @ mean)
            low, high = (bounds - expected) / sd
            z = truncated_normal(low, high, self._rng.random(len(low)))
            x[j] = expected + sd * np.clip(z, low, high)

    def estimate(self, is_spherical: bool) -> Unrounded:
        """Estimate the normal's mean and covariance from the values that were last drawn."""
        moments = Moments.joint(self._x)
        kept = (moments.scatter + np.diag(_PRIOR_ROWS * self._steps**2 / 12)) / moments.n
        covariance = kept * self._unit * self._unit[:, None]
        mean = self._centre + self._unit * moments.mean
        return Unrounded(mean, spherical(covariance) if is_spherical else covariance)

    def block(self) -> Array:
        """Return a copy of the block with the drawn values, in its original order and units."""
        block = np.array(self._block)
        for j in self._bounds:
            block[self._places, j] = self._centre[j] + self._unit[j] * self._x[j]
        return block


def _unround(block: Array, grids: Grids, normal: Unrounded) -> Array:
    """Return a block of rows with each rounded value drawn within its step from a given normal."""
    sampler = _Sampler(block, grids, normal)
    for _ in range(sampler.sweeps_needed(normal)):
        sampler.sweep(normal)
    return sampler.block()


def _on_unrounded(
    function: Callable[[Array, A], T],
    grids: Grids,
    normal: Unrounded,
    block: Array,
    beside: A,
) -> T:
    """Draw a block's rounded values anew, and call `function` on the new block and `beside`.

    `beside` is the block's weights or labels. This is one block's task in a pass over the rows.
    """
    return function(_unround(block, grids, normal), beside)


@dataclass
class _StreamedRows(Rows):
    """Rows that are not in memory, unrounded block by block with the same draws in every pass."""

    rounded: Rows = field(kw_only=True)
    grids: Grids = field(kw_only=True)
    normal: Unrounded = field(kw_only=True)

    @property
    def n_blocks(self) -> int:
        """The number of blocks of the rounded rows."""
        return self.rounded.n_blocks

    def map(self, function: Callable[[Array, Array | None], T]) -> list[T]:
        return self.rounded.map(partial(_on_unrounded, function, self.grids, self.normal))

    def map_labelled(self, function: Callable[[Array, pd.Index | None], T]) -> list[T]:
        return self.rounded.map_labelled(partial(_on_unrounded, function, self.grids, self.normal))


def unround(rows: Rows, grids: Grids, normal: Unrounded) -> Rows:
    """Return the rows with each rounded value drawn within its step from a given normal.

    Rows that are not in memory are drawn lazily.
    """
    if not grids:
        return rows
    if rows.array is None:
        return _StreamedRows(
            rows.names, rows.omit, origin=rows.origin, rounded=rows, grids=grids, normal=normal
        )
    return replace(rows, array=_unround(rows.array, grids, normal))


def fit_and_unround(
    rows: Rows, grids: Grids, mean: Array, covariance: Array, is_spherical: bool
) -> tuple[Rows, Unrounded]:
    """Estimate the normal behind rounded rows, and draw their rounded values anew from it.

    `mean` and `covariance` are those of the rounded rows. Unless Sheppard's correction suffices,
    the rows must be in memory. Draws and estimates then take turns (stochastic EM), which tends to
    the maximum likelihood estimate of the rounded rows.
    """
    normal = sheppard(mean, covariance, grids, is_spherical)
    if sheppard_suffices(covariance, grids):
        return unround(rows, grids, normal), normal
    assert rows.array is not None
    sampler = _Sampler(rows.array, grids, normal)
    sweeps = sampler.sweeps_needed(normal)
    estimates = []
    for _ in range(2 * sweeps):
        sampler.sweep(normal)
        normal = sampler.estimate(is_spherical)
        estimates.append(normal)
    # The later estimates scatter around the maximum, and their mean has little of that noise.
    settled = Unrounded(
        np.mean([each.mean for each in estimates[sweeps:]], 0),
        np.mean([each.covariance for each in estimates[sweeps:]], 0),
    )
    return replace(rows, array=sampler.block()), settled
