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

# How far a stand-in may move the statistic's mean, in standard deviations, and its variance, as a
# share. Each changes a rejection rate of 5% by about 0.3 points.
_MOST_BIAS, _MOST_VARIANCE = 0.05, 0.04
# Rao and Robson's statistic divides by what the cells lose, so rounding may take half at most.
_LEAST_LOSS = 0.5
# Exactly equal cells would confine X2 to a lattice, which cells on a grid do not. From this many
# rows on, its steps are too small to matter.
_UNEVENNESS, _SMOOTH_ROWS = 0.2, 100


@lru_cache(maxsize=64)
def _nearly_equal(k: int, n: float) -> Cells:
    """Cells that stand for any others of nearly equal probability, so that columns share them."""
    if n >= _SMOOTH_ROWS:
        return equiprobable(k)
    i = np.arange(1, k)
    scatter = i * i * (np.sqrt(5) - 1) / 2 % 1 - 0.5
    return Cells(tuple(((i + _UNEVENNESS * scatter) / k).tolist()))


def _moving(partition: Partition, n: float) -> list[Cells]:
    """Cells that follow the estimate and give X2 the same variance, the shared ones first."""
    p = partition.probabilities
    levels, k = np.cumsum(p[:-1]), len(p)
    if p.min() < 1e-12:  # Such levels no longer differ.
        return []
    excess = ((1 / p).sum() - k * k) / n
    return [_nearly_equal(k, n)] * bool(excess < _MOST_VARIANCE * 2 * (k - 1)) + [
        Cells(tuple(levels.tolist()))
    ]


def _is_alike(statistic: str, sample: Array, other: Array, k: int) -> bool:
    """Whether two sets of weights, from the estimate's effect on k cells, are all but alike."""
    if statistic == "pearson":
        variance = 2 * (max(k - 1 - len(sample), 0) + sample @ sample)
        return bool(np.abs(sample - other).sum() <= _MOST_BIAS * np.sqrt(variance))
    return bool((sample >= _LEAST_LOSS * other).all() and (other >= _LEAST_LOSS * sample).all())


class _NormalSample(Raw):
    """Single precision tells the cells apart, and is quicker to draw and to count."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((size, round(self.n)), np.float32)


class _NormalTraining(Raw):
    """A training sample whose mean and variance are drawn from their exact distribution."""

    @property
    def cost(self) -> int:
        return 2

    def draw_estimates(self, rng: np.random.Generator, size: int, rough: bool = False) -> Array:
        mean, variance = draw_moments(rng, size, round(self.n), 1)
        return np.column_stack([mean, np.sqrt(variance[:, 0])])


def _unrounded(recording: Recording, normal: type[Raw]) -> Raw:
    """Of the standard member, as a test in cells that move depends on no location or scale."""
    kind, theta = normal if recording.family == Normal() else Raw, (*recording.theta[:-2], 0.0, 1.0)
    return kind(family=recording.family.standard, theta=theta, n=recording.n)


def unrounded(
    null: ColumnNull, statistic: str, options: tuple[Cells, ...]
) -> StandIn[Cells] | None:
    """The unrounded null and its cells; None if rounding matters under some option."""
    source = null.source
    family, theta = source.family, np.array(source.theta)
    information = source.information(theta, None) if family.free else None
    chosen = []
    for cells in options:
        partition = cells.locate(family, theta)[0]
        of_cells = Geometry.of(partition.slopes, information)
        for moving in _moving(partition, null.sample.n):
            other = moving.locate(family, theta)[0].raw_geometry
            ours, theirs = (geometry.weights(null.shift) for geometry in (of_cells, other))
            if (of_cells.seen == other.seen).all() and _is_alike(
                statistic, ours, theirs, len(cells)
            ):
                chosen.append(moving)
                break
        else:
            return None
    shared = all(cells == _nearly_equal(len(cells), null.sample.n) for cells in chosen)
    # The plain kind shares its resamples with the unrounded columns too.
    sample = _unrounded(null.sample, Raw if shared else _NormalSample)
    raw = ColumnNull(sample, null.training and _unrounded(null.training, _NormalTraining))
    note = "Unrounded resamples stand in for rounded ones, as the grid is fine against the cells."
    return StandIn(raw, tuple(chosen), note, shared)
