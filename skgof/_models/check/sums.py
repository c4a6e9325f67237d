"""Sum a residual along its directions (`Totals`), and turn the sums into z-scores (`ZScores`).

The totals add over partitions. A z-score divides by the largest of several estimates of the
variance, as each of them alone fails for some kind of noise.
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
    """A residual's sums along its directions, and those for their variances. They add over rows."""

    #: Each unit's sums along the directions, as they are resampled; (n_units, n_directions).
    units: Array
    #: Each unit's sum of the residual itself; (n_units,).
    plain: Array
    #: For each direction: the sum, ``sum(g^2 variance)`` and the tolerated sum.
    sums: Array
    variances: Array
    allowed: Array
    #: The sums of the residual's squares, of its least variance, and of its assumed variance.
    scales: Array

    @classmethod
    def of(cls, directions: Directions, residual: Residual, values: Array) -> Totals:
        """Sum `values` along the directions. They are the residual, net of the flaws so far."""
        units = directions.sums(values)
        sums = units.sum(0)
        scatter = directions.slicing.scatter
        assumed = residual.variance.sum()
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
    """Estimate the skewness of each direction's total, from the units' sums along it.

    `squares` is each direction's sum of the squared `sums`. The estimate is scaled by how far the
    units' plain `residuals` lean to one side.
    """
    cubes = ((residuals - residuals.mean()) / (np.ptp(residuals) or 1)) ** 3
    lean = cubes.sum() / (np.abs(cubes).sum() or 1)
    shares = sums / np.sqrt(squares)
    return lean * np.einsum("i,ij,ij->j", np.sign(residuals), shares * shares, shares)


def _widened(sums: Array, own: Array, totals: Totals) -> Array:
    """Widen the empirical variance `own` of each total that lies on the short side of its skew.

    The factor is an Edgeworth correction, with 1/2 in place of the usual 1/3, because such a sample
    also understates its skewness.
    """
    skewness = _skewness(totals.units, own, totals.plain)
    return own * (1 + np.maximum(-skewness * sums / np.sqrt(own), 0) / 2) ** 2


def _own_variance(units: Array) -> Array:
    """Estimate each total's variance by the sum of its units' squared sums.

    This sandwich estimate holds under heteroscedasticity.
    """
    return np.einsum("ij,ij->j", units, units) + 1e-300


def _pooled_variance(totals: Totals) -> Array:
    """Estimate each total's variance from one dispersion, pooled over all the rows.

    This estimate holds under skewed noise.
    """
    squares, _, assumed = totals.scales
    return squares / assumed * totals.variances


def _least_variance(totals: Totals) -> Array:
    """Return each total's variance under the model, or zero if the model states none.

    It serves as a lower bound, as a sample that is short of rare outcomes understates the variance.
    """
    _, known, assumed = totals.scales
    return known / assumed * totals.variances


@dataclass(frozen=True, eq=False)
class ZScores:
    """A residual's z-score along each direction, and each unit's contribution to it."""

    z: Array
    #: What random signs multiply; shape (n_units, n_directions).
    units: Array
    #: z-scores for choosing among findings: unlike the test's, they do not level off.
    strengths: Array
    #: z-scores as if the rows were independent, which tell how much loss lies along a direction.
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
    ) -> ZScores:
        """Turn totals into z-scores, after taking the tolerance off them.

        `inflation` widens the variances. `of_many_classes` says that the residual is that of one
        class among many, in independent rows.
        """
        units = totals.units
        sums = np.sign(totals.sums) * np.maximum(np.abs(totals.sums) - totals.allowed, 0)
        sums = sums / np.sqrt(inflation)
        own = _own_variance(units)
        pooled = _pooled_variance(totals)
        least = _least_variance(totals)
        if of_many_classes:
            # Any margin that the data have and the resamples lack would add up over the classes.
            resample_variance = np.maximum(own, least)
            data_variance = resample_variance
        else:
            resample_variance = np.maximum(own, pooled)
            data_variance = np.max([resample_variance, _widened(sums, own, totals), least], 0)
        z = sums / np.sqrt(data_variance)
        strengths = sums / np.sqrt(np.max([len(units) * units.var(0), pooled, least], 0) + 1e-300)
        parts = (units / np.sqrt(resample_variance)).astype(np.float32)
        least_z = _LEAST_Z_OF_MANY if of_many_classes else 0.0
        sizes = sums / np.sqrt(np.maximum(pooled, least) + 1e-300)
        return cls(z, parts, strengths, sizes, shares, pools, least_z)
