"""Compute one p-value from the z-scores of many directions, by resampling without a refit.

The statistic is about minus the log of the directions' harmonic mean p-value. It is calibrated by
random signs (`sign_test`) or by simulated outcomes (`outcome_test`).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..._core import Array, resampled_pvalues
from ..._inference.bootstrap import Bootstrap
from .directions import Directions
from .sums import ZScores

# Resamples are drawn in blocks of about this many values.
_BLOCK_VALUES = 1 << 18
# A block's number of resamples stays between these, which suit matrix products.
_SMALLEST_BLOCK = 256
_LARGEST_BLOCK = 1024
# A block's z-scores are computed for this many directions at a time.
_COLUMNS = _BLOCK_VALUES // _SMALLEST_BLOCK
# Beyond this a z-score's evidence would overflow in single precision.
_LARGEST_Z = 12
# Up to this many pools a dense product is the faster one.
_FEW_POOLS = 16
# Resamples are not drawn if the chance that any of them would reach the data is below this.
_NEGLIGIBLE = 1e-6
# Resamples are in single precision, and must tie with the data where they repeat them.
_PRECISION = 1e-4


def log_evidence(z: Array) -> Array:
    """Approximate minus the log of the two-sided normal p-value of z, up to a constant.

    Resampling makes up for the error of the approximation.
    """
    return z * z / 2 + np.log1p(np.abs(z))


def _inverse_pvalues(z: Array, least: float) -> Array:
    """Return ``exp(log_evidence(z))``, which is about proportional to one over the p-value.

    |z| is first clipped to between `least` and `_LARGEST_Z`. The array z is overwritten.
    """
    size = np.clip(np.abs(z, out=z), least, _LARGEST_Z, out=z)
    inverse = np.square(size)
    inverse *= 0.5
    np.exp(inverse, out=inverse)
    size += 1
    inverse *= size
    return inverse


def _effective_df(units: Array) -> float:
    """Return Satterthwaite's degrees of freedom for the sum of the columns' squared z-scores."""
    centred = units - units.mean(0, float)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    gram = centred.T @ centred if len(centred) > centred.shape[1] else centred @ centred.T
    return max(float(np.trace(gram) ** 2 / ((gram * gram).sum() or 1)), 1)


class Pooling:
    """Adds a z-score for each pool of directions, from the chi-square of its members.

    A pool finds many levels or trends that are each a little off, and takes half of their shares.
    The `units`' sums tell how the members are correlated; without them they count as independent.
    """

    def __init__(
        self, pools: Array, shares: Array, units: Array | None = None, least_z: float = 0.0
    ) -> None:
        self._least_z = least_z
        pooled = np.flatnonzero(pools >= 0)
        self.names, which = np.unique(pools[pooled], return_inverse=True)
        self._sizes = np.bincount(which).astype(np.float32)
        self._members: Array | sparse.csr_array | None = None
        if len(pooled):
            ones = np.ones(len(pooled), np.float32)
            shape = (len(pools), len(self.names))
            members = sparse.csr_array((ones, (pooled, which)), shape)
            self._members = members.toarray() if len(self.names) <= _FEW_POOLS else members
        self.shares = np.append(shares / (1 + (pools >= 0)), np.bincount(which, shares[pooled]) / 2)
        self._df = self._sizes.copy()
        if units is not None:
            self._df[:] = [_effective_df(units[:, pools == name]) for name in self.names]

    def _squares(self, z: Array, start: int) -> Array:
        """Sum the squared z-scores within each pool; shape (n_resamples, n_pools).

        The columns of z are consecutive directions, from position `start` on.
        """
        if self._members is None:
            return z[:, :0]
        return (z * z) @ self._members[start : start + z.shape[1]]

    def _scores(self, squares: Array) -> Array:
        """Turn the pools' chi-squares into z-scores of at least 0, by Wilson-Hilferty."""
        k = self._df
        return np.maximum(
            (np.cbrt(squares / self._sizes) - 1 + 2 / (9 * k)) * np.sqrt(9 * k / 2), 0
        )

    def __call__(self, z: Array) -> Array:
        """Return the directions' z-scores, followed by those of the pools."""
        return np.append(z, self._scores(self._squares(z[None], 0)))

    def weighted_inverses(self, pieces: Iterable[Array]) -> Array:
        """Sum share / p-value over the directions and the pools, for each resample.

        `pieces` are consecutive column blocks of the z-scores (n_resamples, n_directions), and are
        overwritten.
        """
        total = np.zeros(1)
        squares = np.zeros(1, np.float32)
        start = 0
        for z in pieces:
            squares = squares + self._squares(z, start)
            shares = self.shares[start : start + z.shape[1]].astype(z.dtype)
            total = total + _inverse_pvalues(z, self._least_z) @ shares
            start += z.shape[1]
        if not len(self.names):
            return total
        return total + _inverse_pvalues(self._scores(squares), self._least_z) @ self.shares[start:]


@dataclass(frozen=True)
class Verdict:
    """The statistic and the p-value of a test."""

    statistic: float
    pvalue: float


#: Draws `size` resamples, and gives each residual's z-scores (size, n_directions) in column blocks.
Draw = Callable[[np.random.Generator, int], Iterable[Iterable[Array]]]


def _harmonic_statistic(poolings: list[Pooling], z: Iterable[Iterable[Array]]) -> Array:
    """Return minus the log of each resample's weighted harmonic mean p-value, up to a constant."""
    parts = zip(poolings, z, strict=True)
    return np.log(
        sum((pooling.weighted_inverses(pieces) for pooling, pieces in parts), np.zeros(1))
    )


def _resampled_statistics(
    draw: Draw, poolings: list[Pooling], rng: np.random.Generator, start: int, size: int
) -> Array:
    """Draw `size` resamples, and return the harmonic mean statistic of each."""
    return _harmonic_statistic(poolings, draw(rng, size))


def _is_out_of_reach(observed: float, shares: Array, n_resamples: int) -> bool:
    """Tell whether the statistic is so large that no resample of signs is likely to reach it.

    By Hoeffding's inequality, random signs reach z with a chance below 2 exp(-z^2 / 2).
    """
    z = np.sqrt(2 * np.log(2 * len(shares) * n_resamples / _NEGLIGIBLE))
    return bool(z < _LARGEST_Z and observed > log_evidence(z) + np.log(shares.sum()))


def _calibrated(
    z: list[Array], poolings: list[Pooling], draw: Draw, bootstrap: Bootstrap, of_signs: bool
) -> Verdict:
    """Combine the z-scores into the harmonic mean statistic, and get its p-value by resampling.

    `of_signs` says that `draw` flips signs. Resampling can then be skipped for a huge statistic.
    """
    shares = np.concatenate([pooling.shares for pooling in poolings])
    if not shares.any():
        return Verdict(0.0, 1.0)
    observed = _harmonic_statistic(poolings, [[scores[None].copy()] for scores in z]) - _PRECISION
    bounded = of_signs and not bootstrap.verbose and not any(len(p.names) for p in poolings)
    if bounded and _is_out_of_reach(observed[0], shares, bootstrap.n_resamples):
        pvalue = 1 / (1 + bootstrap.n_resamples)
    else:
        size = min(max(_BLOCK_VALUES // len(shares), _SMALLEST_BLOCK), _LARGEST_BLOCK)
        blocks = bootstrap.blocks(partial(_resampled_statistics, draw, poolings), size)
        pvalue = resampled_pvalues.resampled_pvalues(observed, np.concatenate(blocks))[0]
    every = np.concatenate([pooling(scores) for pooling, scores in zip(poolings, z, strict=True)])
    evidence = log_evidence(every[shares > 0]) + np.log(shares[shares > 0] / shares.sum())
    return Verdict(float(np.logaddexp.reduce(evidence)), float(pvalue))


def _products(multipliers: Array, matrix: Array) -> Iterator[Array]:
    """Yield ``multipliers @ matrix`` in blocks of columns, to bound the memory."""
    for start in range(0, matrix.shape[1], _COLUMNS):
        yield multipliers @ matrix[:, start : start + _COLUMNS]


def _draw_signs(
    units: list[Array], rng: np.random.Generator, size: int
) -> Iterator[Iterator[Array]]:
    """Draw `size` resamples of a random sign per unit, and yield each residual's z-scores."""
    count = len(units[0])
    bits = np.unpackbits(rng.integers(0, 256, (size, math.ceil(count / 8)), np.uint8), 1, count)
    signs = (2 * bits.view(np.int8) - 1).astype(np.float32)
    return (_products(signs, matrix) for matrix in units)


def sign_test(sums: Sequence[ZScores], bootstrap: Bootstrap) -> Verdict:
    """Test that the residuals have mean zero along all their directions, by a wild bootstrap.

    Each unit gets a random sign, so nothing but the residuals' mean is assumed.
    """
    poolings = [Pooling(part.pools, part.shares, part.units, part.least_z) for part in sums]
    draw = partial(_draw_signs, [part.units for part in sums])
    return _calibrated([part.z for part in sums], poolings, draw, bootstrap, True)


def _draw_outcomes(
    designs: list[Array], chances: Array, rng: np.random.Generator, size: int
) -> Iterator[Iterator[Array]]:
    """Simulate each row's outcome `size` times, and yield each residual's z-scores.

    `chances`, of shape (n_residuals, n_rows), are those of outcomes that exclude each other.
    """
    u = rng.random((size, chances.shape[1]), np.float32)
    ends = np.cumsum(chances, 0)
    parts = zip(designs, chances, ends - chances, ends, strict=True)
    return (_products(((a <= u) & (u < b)) - p, design) for design, p, a, b in parts)


def outcome_test(outcomes: list[Directions], bootstrap: Bootstrap) -> Verdict:
    """Test predicted probabilities along all the directions, by simulating each row's outcome.

    This is exact however rare an outcome is. The residuals are those of outcomes that exclude each
    other, and the units are the rows.
    """
    z = []
    designs = []
    for d in outcomes:
        design = d.sums(d.residual.multiplier) / np.sqrt(d.variances + 1e-300)
        errors = d.residual.observed - d.residual.predicted
        z.append(errors @ design / np.sqrt(d.inflation))
        designs.append(design.astype(np.float32))
    chances = np.array([d.residual.predicted for d in outcomes], np.float32)
    poolings = [Pooling(d.pools, d.shares) for d in outcomes]
    return _calibrated(z, poolings, partial(_draw_outcomes, designs, chances), bootstrap, False)
