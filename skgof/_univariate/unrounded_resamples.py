"""Unrounded resamples for a rounded sample, where the null distribution is all but the same.

On a grid that is fine against the cells, rounding does two things to a chi-square statistic: it
makes the cells a little unequal, and it costs the estimate a little information. Unrounded samples
in cells of the same probabilities keep the first. They are used where the second is too small to
matter, and then need no search for a grouped estimate.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._core import Array
from .._core.cells import Cells, equiprobable
from .._core.families.named import Normal
from .._core.geometry import Geometry, Partition
from .._core.moments import draw_moments
from .._inference.null import StandIn
from .raw import Raw
from .recording import ColumnNull, Recording

# How far a stand-in may move the statistic's mean, in standard deviations. That changes a rejection
# rate of 5% by about 0.3 points.
_MOST_BIAS = 0.05
# The share by which it may change the statistic's variance, with about the same effect.
_MOST_VARIANCE = 0.04
# Rao and Robson's statistic divides by what the cells lose, so rounding may take half at most.
_LEAST_LOSS = 0.5
# Exactly equal cells would confine X2 to a lattice, which cells on a grid do not. So the edges are
# scattered over this share of a cell.
_UNEVENNESS = 0.2
# From this many rows on, the lattice's steps are too small to matter.
_SMOOTH_ROWS = 100


@lru_cache(maxsize=64)
def _nearly_equal(k: int, n: float) -> Cells:
    """Return k cells of nearly equal probability, the same for all columns of n rows.

    Columns that use them can share their resamples. In small samples the cells are slightly uneven.
    """
    if n >= _SMOOTH_ROWS:
        return equiprobable(k)
    i = np.arange(1, k)
    scatter = i * i * (np.sqrt(5) - 1) / 2 % 1 - 0.5
    return Cells(tuple(((i + _UNEVENNESS * scatter) / k).tolist()))


def _moving(partition: Partition, n: float) -> list[Cells]:
    """List cells, cut at quantiles of the estimate, that could replace a partition's fixed cells.

    The shared, nearly equal cells come first, if they give X2 about the same variance. Then come
    cells with the partition's own probabilities.
    """
    p = partition.probabilities
    levels = np.cumsum(p[:-1])
    k = len(p)
    if p.min() < 1e-12:  # Such levels no longer differ.
        return []
    excess = ((1 / p).sum() - k * k) / n
    own = Cells(tuple(levels.tolist()))
    if excess < _MOST_VARIANCE * 2 * (k - 1):
        return [_nearly_equal(k, n), own]
    return [own]


def _is_alike(statistic: str, sample: Array, other: Array, k: int) -> bool:
    """Return whether two sets of chi-square weights give a statistic nearly the same distribution.

    The weights express the estimate's effect on k cells, for the rounded sample and its stand-in.
    """
    if statistic == "pearson":
        variance = 2 * (max(k - 1 - len(sample), 0) + sample @ sample)
        return bool(np.abs(sample - other).sum() <= _MOST_BIAS * np.sqrt(variance))
    return bool((sample >= _LEAST_LOSS * other).all() and (other >= _LEAST_LOSS * sample).all())


class _NormalSample(Raw):
    """A standard normal sample in single precision, which is quicker to draw and to count."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((size, round(self.n)), np.float32)


class _NormalTraining(Raw):
    """A normal training sample, whose mean and variance are drawn from their exact distribution."""

    @property
    def cost(self) -> int:
        return 2

    def draw_estimates(self, rng: np.random.Generator, size: int, rough: bool = False) -> Array:
        mean, variance = draw_moments(rng, size, round(self.n), 1)
        return np.column_stack([mean, np.sqrt(variance[:, 0])])


def _unrounded(recording: Recording, normal: type[Raw]) -> Raw:
    """Return an unrounded recording of the same size and shape, at location 0 and scale 1.

    A test in cells that follow the estimate depends on neither. `normal` is the class to use for
    the normal family.
    """
    kind = normal if recording.family == Normal() else Raw
    theta = (*recording.theta[:-2], 0.0, 1.0)
    return kind(family=recording.family.standard, theta=theta, n=recording.n)


def unrounded(
    null: ColumnNull, statistic: str, options: tuple[Cells, ...]
) -> StandIn[Cells] | None:
    """Return an unrounded null, with its cells, to resample in place of a rounded null.

    Return None if rounding would change the statistic's distribution under any of the binnings.
    """
    source = null.source
    family = source.family
    theta = np.array(source.theta)
    information = source.information(theta, None) if family.free else None
    chosen = []
    for cells in options:
        partition = cells.locate(family, theta)[0]
        of_cells = Geometry.of(partition.slopes, information)
        for moving in _moving(partition, null.sample.n):
            other = moving.locate(family, theta)[0].raw_geometry
            rounded_weights, unrounded_weights = (
                geometry.weights(null.shift) for geometry in (of_cells, other)
            )
            if (of_cells.seen == other.seen).all() and _is_alike(
                statistic, rounded_weights, unrounded_weights, len(cells)
            ):
                chosen.append(moving)
                break
        else:
            return None
    shared = all(cells == _nearly_equal(len(cells), null.sample.n) for cells in chosen)
    # The plain kind shares its resamples with the unrounded columns too.
    sample = _unrounded(null.sample, Raw if shared else _NormalSample)
    training = None if null.training is None else _unrounded(null.training, _NormalTraining)
    raw = ColumnNull(sample, training)
    note = "Unrounded resamples stand in for rounded ones, as the grid is fine against the cells."
    return StandIn(raw, tuple(chosen), note, shared)
