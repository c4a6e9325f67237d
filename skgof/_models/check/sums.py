"""A residual's sums along its directions, and their z-scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from .directions import Directions


@dataclass(frozen=True, eq=False)
class Totals:
    """All that a test needs of some rows. The totals of further rows add to these."""

    #: The sums (n_units, d), as they are resampled; and of the plain residual (n_units,).
    units: Array
    plain: Array
    #: For each direction: the sum, ``sum(g^2 variance)`` and the tolerated sum.
    sums: Array
    variances: Array
    allowed: Array
    #: The sums of the residual's squares, of its least variance, and of its assumed variance.
    scales: Array

    @classmethod
    def of(cls, directions: Directions, values: Array) -> Totals:
        units, residual = directions.sums(values), directions.residual
        sums, scatter, assumed = units.sum(0), directions.slicing.scatter, residual.variance.sum()
        scales = np.array([residual.squares(values).sum(), residual.least_scale * assumed, assumed])
        if scatter is not None:
            values = values * scatter
            units = directions.sums(values)
        plain = directions.slicing.units.sums(values)[:, 0]
        return cls(units, plain, sums, directions.variances, directions.allowed, scales)

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _skewness(sums: Array, squares: Array, residuals: Array) -> Array:
    """The skewness of each direction's total, from the units' sums and their own residuals."""
    cubes = ((residuals - residuals.mean()) / (np.ptp(residuals) or 1)) ** 3
    lean = cubes.sum() / (np.abs(cubes).sum() or 1)
    shares = sums / np.sqrt(squares)
    return lean * np.einsum("i,ij,ij->j", np.sign(residuals), shares * shares, shares)


@dataclass(frozen=True, eq=False)
class Sums:
    """A residual's z-score along each direction, and each unit's part in it (n_units, d)."""

    z: Array
    units: Array
    #: z-scores for choosing among findings: unlike the test's, they do not level off.
    strengths: Array
    #: As in `Directions`.
    shares: Array
    pools: Array

    @classmethod
    def of(cls, totals: Totals, shares: Array, pools: Array, inflation: float) -> Sums:
        units, (squares, known, assumed) = totals.units, totals.scales
        sums = np.sign(totals.sums) * np.maximum(np.abs(totals.sums) - totals.allowed, 0)
        sums = sums / np.sqrt(inflation)
        squares_sum = np.einsum("ij,ij->j", units, units) + 1e-300
        pooled, least = (scale / assumed * totals.variances for scale in (squares, known))
        # Under uneven noise the pooled variance is wrong. Under skewed noise a total's own is small
        # just when the total lies on the short side, where it is widened by the Edgeworth term.
        # That has 1/3 for 1/2, but such a sample also understates its skewness.
        variances, skewness = (
            np.maximum(squares_sum, pooled),
            _skewness(units, squares_sum, totals.plain),
        )
        widened = (
            squares_sum * (1 + np.maximum(-skewness * sums / np.sqrt(squares_sum), 0) / 2) ** 2
        )
        z = sums / np.sqrt(np.max([variances, widened, least], 0))
        strengths = sums / np.sqrt(np.max([len(units) * units.var(0), pooled, least], 0) + 1e-300)
        return cls(z, (units / np.sqrt(variances)).astype(np.float32), strengths, shares, pools)
