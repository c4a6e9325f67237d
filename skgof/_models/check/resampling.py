"""One p-value for a residual's sums along many directions, by resampling without a refit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core import Array, ranking
from ..._inference.bootstrap import Bootstrap
from .directions import Directions

_BLOCK_VALUES = 1 << 18
# Resamples are in single precision, and must tie with the data where they repeat them.
_PRECISION = 1e-4


def log_evidence(z: Array) -> Array:
    """About minus the log of a two-sided normal p-value; resampling calibrates what is left."""
    return z * z / 2 + np.log1p(np.abs(z))


def _harmonic(z: Array, shares: Array) -> Array:
    """Minus the log of the weighted harmonic mean of each row's p-values. It overwrites z."""
    size = np.minimum(np.abs(z, out=z), 12, out=z)
    inverse = np.square(size)
    inverse *= 0.5
    np.exp(inverse, out=inverse)
    size += 1
    inverse *= size
    return np.log(inverse @ shares)


def _skewness(sums: Array, residuals: Array) -> Array:
    """The skewness of each direction's total, from the units' sums and their own residuals."""
    cubes = ((residuals - residuals.mean()) / (np.ptp(residuals) or 1)) ** 3
    lean = cubes.sum() / (np.abs(cubes).sum() or 1)
    shares = sums / np.sqrt(np.einsum("ij,ij->j", sums, sums) + 1e-300)
    return lean * np.einsum("i,ij->j", np.sign(residuals), shares * shares * shares)


def _apart(pools: Sequence[Array]) -> Array:
    return np.concatenate(
        [np.where(own < 0, own, own * len(pools) + i) for i, own in enumerate(pools)]
    )


def _effective_df(units: Array) -> float:
    """Satterthwaite's degrees of freedom for the sum of the columns' squared z-scores."""
    centred = units - units.mean(0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    gram = centred.T @ centred if len(centred) > centred.shape[1] else centred @ centred.T
    return max(float(np.trace(gram) ** 2 / ((gram * gram).sum() or 1)), 1)


class Pooling:
    """Adds a direction for each pool: the chi-square of its members, as a z-score.

    It finds many levels or trends that are each a little off, and takes half of their shares. The
    `units`' sums tell how the members are correlated; without them they count as independent.
    """

    def __init__(self, pools: Array, shares: Array, units: Array | None = None) -> None:
        self.names = np.unique(pools[pools >= 0])
        self._members = (pools[:, None] == self.names).astype(np.float32)
        self.shares = np.append(shares / (1 + (pools >= 0)), shares @ self._members / 2)
        self._df = self._members.sum(0)
        if units is not None:
            self._df[:] = [_effective_df(units[:, pools == name]) for name in self.names]

    def __call__(self, z: Array) -> Array:
        if not len(self.names):
            return z
        k, mean = self._df, z * z @ self._members / self._members.sum(0)
        # Wilson and Hilferty's cube root.
        normal = (np.cbrt(mean) - 1 + 2 / (9 * k)) * np.sqrt(9 * k / 2)
        return np.concatenate([z, np.maximum(normal, 0)], -1)


@dataclass(frozen=True, eq=False)
class Sums:
    """A residual's sums (n_units, d), and what they are measured against."""

    units: Array
    #: The totals, beyond what is tolerated.
    totals: Array
    #: Their variances if the residual's variance has the assumed shape, and their least ones.
    pooled: Array
    least: Array
    shares: Array
    #: The totals' skewness, judged from that of the residual in all the units.
    skewness: Array
    #: As in `Directions`.
    pools: Array

    @classmethod
    def of(cls, directions: Directions, values: Array, shares: Array) -> Sums:
        units, residual = directions.sums(values), directions.residual
        totals, scatter = units.sum(0), directions.slicing.scatter
        scale, v = residual.squares(values).sum() / residual.variance.sum(), directions.variances
        if scatter is not None:
            values = values * scatter
            units = directions.sums(values)
        totals = np.sign(totals) * np.maximum(np.abs(totals) - directions.allowed, 0)
        totals /= np.sqrt(directions.slicing.inflation)
        skewness = _skewness(units, directions.slicing.units.sums(values)[:, 0])
        least = residual.least_scale * v
        return cls(units, totals, scale * v, least, shares, skewness, directions.pools)

    @classmethod
    def joined(cls, parts: list[Sums]) -> Sums:
        *columns, pools = zip(*(vars(part).values() for part in parts), strict=True)
        units, totals, pooled, least, shares, skewness = (np.concatenate(c, -1) for c in columns)
        return cls(units, totals, pooled, least, shares, skewness, _apart(pools))

    def strengths(self) -> Array:
        """z-scores for choosing among findings: unlike the test's, they do not level off."""
        spread = len(self.units) * self.units.var(0)
        return self.totals / np.sqrt(
            np.maximum(np.maximum(spread, self.pooled), self.least) + 1e-300
        )


@dataclass(frozen=True)
class Verdict:
    statistic: float
    pvalue: float


#: Gives the z-scores (size, d) of some resamples.
Draw = Callable[[np.random.Generator, int], Array]


def _calibrated(z: Array, pooling: Pooling, draw: Draw, bootstrap: Bootstrap) -> Verdict:
    if not pooling.shares.any():
        return Verdict(0.0, 1.0)
    z, shares = pooling(z), pooling.shares / pooling.shares.sum()
    task = partial(_block, draw, pooling, shares.astype(np.float32))
    blocks = bootstrap.blocks(task, min(max(_BLOCK_VALUES // len(z), 64), 1024))
    observed = _harmonic(z[None].copy(), shares) - _PRECISION
    pvalue = ranking.resampled_pvalues(observed, np.concatenate(blocks))[0]
    statistic = np.logaddexp.reduce(log_evidence(z[shares > 0]) + np.log(shares[shares > 0]))
    return Verdict(float(statistic), float(pvalue))


def _block(
    draw: Draw, pooling: Pooling, shares: Array, rng: np.random.Generator, start: int, size: int
) -> Array:
    return _harmonic(pooling(draw(rng, size)), shares)


def _flipped(units: Array, rng: np.random.Generator, size: int) -> Array:
    bits = np.unpackbits(rng.integers(0, 256, (size, -(-len(units) // 8)), np.uint8), 1, len(units))
    return (2 * bits.view(np.int8) - 1).astype(np.float32) @ units


def sign_test(sums: Sums, bootstrap: Bootstrap) -> Verdict:
    """Give each unit a random sign. This assumes nothing of the residual's law but its mean."""
    own = np.einsum("ij,ij->j", sums.units, sums.units) + 1e-300
    # Under uneven noise the pooled variance is wrong. Under skewed noise a total's own is small
    # just when the total lies on the short side, where it is widened by the Edgeworth term.
    # That has 1/3 for 1/2, but such a sample also understates its skewness.
    variances = np.maximum(own, sums.pooled)
    widened = own * (1 + np.maximum(-sums.skewness * sums.totals / np.sqrt(own), 0) / 2) ** 2
    z = sums.totals / np.sqrt(np.max([variances, widened, sums.least], 0))
    draw = partial(_flipped, (sums.units / np.sqrt(variances)).astype(np.float32))
    return _calibrated(z, Pooling(sums.pools, sums.shares, sums.units), draw, bootstrap)


def _drawn(designs: list[Array], chances: Array, rng: np.random.Generator, size: int) -> Array:
    u = rng.random((size, chances.shape[1]), np.float32)
    ends = np.cumsum(chances, 0)
    parts = zip(designs, chances, ends - chances, ends, strict=True)
    return np.hstack([(((a <= u) & (u < b)) - p) @ design for design, p, a, b in parts])


def outcome_test(outcomes: list[Directions], bootstrap: Bootstrap) -> Verdict:
    """Draw each row's outcome from its predicted chances, which is exact however rare it is.

    The residuals are those of outcomes that exclude each other, and the units are the rows.
    """
    designs = [d.sums(d.residual.gain) / np.sqrt(d.variances + 1e-300) for d in outcomes]
    errors = [d.residual.observed - d.residual.predicted for d in outcomes]
    z = np.concatenate([e @ design for e, design in zip(errors, designs, strict=True)])
    chances = np.array([d.residual.predicted for d in outcomes], np.float32)
    draw = partial(_drawn, [design.astype(np.float32) for design in designs], chances)
    z /= np.sqrt(outcomes[0].slicing.inflation)
    pooling = Pooling(
        _apart([d.pools for d in outcomes]), np.concatenate([d.shares for d in outcomes])
    )
    return _calibrated(z, pooling, draw, bootstrap)
