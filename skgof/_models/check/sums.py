"""The z-scores of a residual along its directions, from their totals.

A residual's sums along its directions, which add over partitions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core import Array
from ..residuals import Residual
from .directions import Directions

# Signs mimic the small z-scores of rare classes only roughly, and the error would add up over many
# classes. So only those beyond this size count.
_LEAST_Z_OF_MANY = 2.5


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


def _skewness(sums: Array, squares: Array, residuals: Array) -> Array:
    """The skewness of each direction's total, from the units' sums and their own residuals."""
    cubes = ((residuals - residuals.mean()) / (np.ptp(residuals) or 1)) ** 3
    lean = cubes.sum() / (np.abs(cubes).sum() or 1)
    shares = sums / np.sqrt(squares)
    return lean * np.einsum("i,ij,ij->j", np.sign(residuals), shares * shares, shares)


def _widened(sums: Array, own: Array, totals: Totals) -> Array:
    """The own variance, widened by the Edgeworth term where a total lies on its short side.

    The term has 1/3 where this has 1/2, because such a sample also understates its skewness.
    """
    skewness = _skewness(totals.units, own, totals.plain)
    return own * (1 + np.maximum(-skewness * sums / np.sqrt(own), 0) / 2) ** 2


def _own_variance(units: Array) -> Array:
    """Each total's variance from its units' sums, which holds under heteroscedasticity."""
    return np.einsum("ij,ij->j", units, units) + 1e-300


def _pooled_variance(totals: Totals) -> Array:
    """Each total's variance from the residuals of all the rows, which holds under skewed noise."""
    squares, _, assumed = totals.scales
    return squares / assumed * totals.variances


def _least_variance(totals: Totals) -> Array:
    """Each total's variance under the model, which a sample short of rare outcomes understates."""
    _, known, assumed = totals.scales
    return known / assumed * totals.variances


@dataclass(frozen=True, eq=False)
class Sums:
    """A residual's z-score along each direction, and each unit's part in it (n_units, d)."""

    z: Array
    units: Array
    #: z-scores for choosing among findings: unlike the test's, they do not level off.
    strengths: Array
    #: The same if the rows were independent, which tells how much of the loss lies along each.
    sizes: Array
    #: As in `Directions`.
    shares: Array
    pools: Array
    #: In the test, any smaller z-score counts as one of this size.
    least_z: float = 0.0

    @classmethod
    def of(
        cls,
        totals: Totals,
        shares: Array,
        pools: Array,
        inflation: float | Array,
        of_many_classes: bool = False,
    ) -> Sums:
        """Standardise the totals. `of_many_classes` is for one of many, in independent rows."""
        units = totals.units
        sums = np.sign(totals.sums) * np.maximum(np.abs(totals.sums) - totals.allowed, 0)
        sums = sums / np.sqrt(inflation)
        own = _own_variance(units)
        pooled = _pooled_variance(totals)
        least = _least_variance(totals)
        if of_many_classes:
            # Any margin that the data have and the resamples lack would add up over the classes.
            of_resamples = of_data = np.maximum(own, least)
        else:
            of_resamples = np.maximum(own, pooled)
            of_data = np.max([of_resamples, _widened(sums, own, totals), least], 0)
        z = sums / np.sqrt(of_data)
        strengths = sums / np.sqrt(np.max([len(units) * units.var(0), pooled, least], 0) + 1e-300)
        parts = (units / np.sqrt(of_resamples)).astype(np.float32)
        least_z = _LEAST_Z_OF_MANY if of_many_classes else 0.0
        sizes = sums / np.sqrt(np.maximum(pooled, least) + 1e-300)
        return cls(z, parts, strengths, sizes, shares, pools, least_z)
