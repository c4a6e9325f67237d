"""The statistics that the omnibus test combines, each aimed at one kind of departure.

Each such statistic is called a *direction*. Large values speak against the null. Their
distributions come from the bootstrap, so only their order matters.
"""

from __future__ import annotations

from enum import Enum

import numpy as np
from scipy import special

from . import Array
from .geometry import Table
from .moments import Moments, total
from .statistics import grouped_anderson_darling, midranks, shape_moments

#: The value of each direction, by its name, for a batch of samples.
Directed = dict[str, Array]

# The directions' shares of the significance level, which the power benchmark chose. By this sample
# size Zhang's share has fallen from its most to one, and that of heavy tails has risen from its
# least to one.
_LARGE_SAMPLE = 200
_MOST_OF_ZHANG = 4
_LEAST_OF_TAILS = 0.3
# The share of lopsided shells, which is small because they overlap with skewed margins.
_OF_LOPSIDED = 0.5
# Fixed-point steps towards the projection of least kurtosis. The bootstrap repeats them, so they
# need not converge.
_PROJECTION_STEPS = 6


class Direction(str, Enum):
    """The directions that the code refers to by name. A member's value is its name in reports."""

    ZHANG = "Zhang's likelihood ratio"
    HEAVY_TAILS = "heavy tails"
    LOPSIDED_SHELLS = "lopsided shells"
    HEAVY_SHELLS = "heavy-tailed shells"
    LIGHT_SHELLS = "light-tailed shells"
    BENT_PAIR = "a curved or fanning pair"
    TWO_MODES = "two modes"


def words(names: list[str]) -> list[str]:
    """Return the directions' names as plain strings."""
    return [name.value if isinstance(name, Direction) else name for name in names]


def shares(names: list[str], n: float) -> Array:
    """Return each direction's share of the significance level, up to a common factor.

    In small samples the kurtosis is erratic and Zhang's statistic does best; in large ones all
    directions pull their weight.
    """
    unequal: dict[str, float] = {
        Direction.ZHANG: np.clip(_LARGE_SAMPLE / n, 1, _MOST_OF_ZHANG),
        Direction.HEAVY_TAILS: np.clip(n / _LARGE_SAMPLE, _LEAST_OF_TAILS, 1),
        Direction.LOPSIDED_SHELLS: _OF_LOPSIDED,
    }
    return np.array([unequal.get(name, 1.0) for name in names])


def shape(scores: Array, weights: Array | None, unfitted: bool) -> Directed:
    """Compute the directions of skewness and tail weight from normal scores (n_batch, n).

    `unfitted` adds the directions of location and spread, which an estimate would absorb.
    """
    skewness, kurtosis = shape_moments(scores, weights)
    directions: Directed = {
        "skewness": np.abs(skewness),
        Direction.HEAVY_TAILS: kurtosis,
        "light tails": -kurtosis,
    }
    if unfitted:
        moments = Moments.of(scores, weights)
        directions["location"] = np.abs(moments.mean)
        directions["spread"] = np.abs(np.log(moments.variance + moments.mean**2 + 1e-300))
    return directions


def zhang(logcdf: Array, logsf: Array, weights: Array | None) -> Array:
    """Compute Zhang's (2002) Z_A from the log tail probabilities of sorted samples."""
    below, above = midranks(logcdf.shape[-1], weights)
    if weights is None:
        return -total(logcdf / above + logsf / below)
    # Each repeated row has its own rank: sum 1 / rank over a run of them in closed form.
    return -total(
        logcdf * _reciprocal_rank_sum(above, weights) + logsf * _reciprocal_rank_sum(below, weights)
    )


def _reciprocal_rank_sum(middle: Array, length: Array) -> Array:
    """Return the sum of ``1 / rank`` over `length` consecutive ranks centred on `middle`."""
    return special.digamma(middle + length / 2 + 0.5) - special.digamma(middle - length / 2 + 0.5)


def grouped(table: Table, unfitted: bool) -> Directed:
    """Compute the omnibus test's directions from a table of cell counts.

    Each cell stands at the normal score of the middle of its probability.
    """
    p = np.broadcast_to(table.partition.probabilities, table.counts.shape)
    below = np.cumsum(p, -1) - p / 2
    above = np.cumsum(p[:, ::-1], -1)[:, ::-1] - p / 2
    scores = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    return shape(scores, table.counts, unfitted) | {
        "Anderson-Darling": grouped_anderson_darling(table),
        Direction.ZHANG: zhang(np.log(below), np.log(above), table.counts),
    }


def spherized(z: Array, held_out: bool, spherical: bool) -> Directed:
    """Compute the directions of multivariate non-normality for whitened samples.

    `z` has shape (n_batch, p, n), and the cost is O(n p^2).
    """
    p, n = z.shape[-2:]
    square = z * z
    third = square @ z.swapaxes(-1, -2) / n
    radius = (square.sum(-2) ** 2).mean(-1)
    directions: Directed = {
        "skewed margins": (np.einsum("...ii->...i", third) ** 2).sum(-1),
        "tails of margins": (np.log((square * square).mean(-1) / 3 + 1e-300) ** 2).sum(-1),
        Direction.HEAVY_SHELLS: radius,
        Direction.LIGHT_SHELLS: -radius,
    }
    if p > 1:
        directions[Direction.BENT_PAIR] = np.abs(third[:, ~np.eye(p, dtype=bool)]).max(-1)
        directions[Direction.LOPSIDED_SHELLS] = (third.sum(-2) ** 2).sum(-1)
        directions[Direction.TWO_MODES] = -_least_kurtosis(z, square)
    if held_out:
        directions["location"] = (z.mean(-1) ** 2).sum(-1)
    if held_out or (spherical and p > 1):
        directions["covariance"] = ((z @ z.swapaxes(-1, -2) / n - np.eye(p)) ** 2).sum((-1, -2))
    return directions


def _least_kurtosis(z: Array, square: Array) -> Array:
    """Return, for each sample (p, n), about the least kurtosis of a projection on a line.

    `square` is ``z * z``. A few fixed-point steps start from the eigenvector of the fourth-moment
    matrix that has the smallest eigenvalue.
    """
    n = z.shape[-1]
    axis = np.linalg.eigh((z * square.sum(-2, keepdims=True)) @ z.swapaxes(-1, -2))[1][..., :1]
    for _ in range(_PROJECTION_STEPS):
        y = axis.swapaxes(-1, -2) @ z
        axis = 3 * axis - z @ (y * y * y).swapaxes(-1, -2) / n
        axis /= np.linalg.norm(axis, axis=-2, keepdims=True) + 1e-300
    return shape_moments((axis.swapaxes(-1, -2) @ z)[:, 0], None)[1]


def enlarged(of_small: Directed, p: int, size: int, n: int) -> Directed:
    """Rescale the null directions of normal samples of `size` rows to samples of `n` rows.

    `of_small` is the result of `spherized` for the small samples, which have `p` columns.
    """
    shrink = np.sqrt(size / n)

    def kurtosis(values: Array, d: int) -> Array:
        # Mardia's kurtosis in d dimensions has this mean, and its skewness vanishes in this power.
        small, large = (d * (d + 2) * (rows - 1) / (rows + 1) for rows in (size, n))
        power = -(d + 5) / 3
        return large * (1 + shrink * ((values / small) ** power - 1)) ** (1 / power)

    # Most directions are sums of squares. The kurtoses and the largest third moment are not.
    new = {name: values * shrink**2 for name, values in of_small.items()}
    new[Direction.HEAVY_SHELLS] = kurtosis(of_small[Direction.HEAVY_SHELLS], p)
    new[Direction.LIGHT_SHELLS] = -new[Direction.HEAVY_SHELLS]
    if p > 1:
        new[Direction.BENT_PAIR] = of_small[Direction.BENT_PAIR] * shrink
        new[Direction.TWO_MODES] = -kurtosis(-of_small[Direction.TWO_MODES], 1)
    return new
