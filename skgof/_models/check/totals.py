"""A residual's sums along its directions, which add over partitions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..residuals import Residual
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
    def of(cls, directions: Directions, residual: Residual, values: Array) -> Totals:
        """Sum up `values`, which are what the findings so far leave of the residual."""
        units = directions.sums(values)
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

    def __mul__(self, factor: float) -> Totals:
        return Totals(*(factor * part for part in vars(self).values()))
