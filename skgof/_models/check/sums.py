"""The z-scores of a residual along its directions, from their totals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from .totals import Totals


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
