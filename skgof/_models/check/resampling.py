"""One p-value for a residual's sums along many directions, by resampling without a refit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..._core import Array, resampled_pvalues
from ..._inference.bootstrap import Bootstrap
from .directions import Directions
from .sums import Sums

# Resamples are drawn in blocks of about this many values, of a size that suits matrix products.
_BLOCK_VALUES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 1 << 18, 256, 1024
_COLUMNS = _BLOCK_VALUES // _SMALLEST_BLOCK
# Beyond this a z-score's evidence would overflow in single precision.
_LARGEST_Z = 12
# Up to so many pools a dense product is the faster one.
_FEW_POOLS = 16
# Resamples are not drawn if the chance that any of them would reach the data is below this.
_NEGLIGIBLE = 1e-6
# Resamples are in single precision, and must tie with the data where they repeat them.
_PRECISION = 1e-4


def log_evidence(z: Array) -> Array:
    """About minus the log of a two-sided normal p-value; resampling calibrates what is left."""
    return z * z / 2 + np.log1p(np.abs(z))


def _inverse_pvalues(z: Array, least: float) -> Array:
    """The exponential of `log_evidence`, with no z below `least` in size. It overwrites z."""
    size = np.clip(np.abs(z, out=z), least, _LARGEST_Z, out=z)
    inverse = np.square(size)
    inverse *= 0.5
    np.exp(inverse, out=inverse)
    size += 1
    inverse *= size
    return inverse


def _effective_df(units: Array) -> float:
    """Satterthwaite's degrees of freedom for the sum of the columns' squared z-scores."""
    centred = units - units.mean(0, float)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    gram = centred.T @ centred if len(centred) > centred.shape[1] else centred @ centred.T
    return max(float(np.trace(gram) ** 2 / ((gram * gram).sum() or 1)), 1)


class Pooling:
    """Adds a direction for each pool: the chi-square of its members, as a z-score.

    It finds many levels or trends that are each a little off, and takes half of their shares. The
    `units`' sums tell how the members are correlated; without them they count as independent.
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
            ones, shape = np.ones(len(pooled), np.float32), (len(pools), len(self.names))
            members = sparse.csr_array((ones, (pooled, which)), shape)
            self._members = members.toarray() if len(self.names) <= _FEW_POOLS else members
        self.shares = np.append(shares / (1 + (pools >= 0)), np.bincount(which, shares[pooled]) / 2)
        self._df = self._sizes.copy()
        if units is not None:
            self._df[:] = [_effective_df(units[:, pools == name]) for name in self.names]

    def _squares(self, z: Array, start: int) -> Array:
        """For z-scores (size, some d) from this direction on, each pool's sum of their squares."""
        if self._members is None:
            return z[:, :0]
        return (z * z) @ self._members[start : start + z.shape[1]]

    def _scores(self, squares: Array) -> Array:
        """Wilson and Hilferty's cube root."""
        k = self._df
        return np.maximum(
            (np.cbrt(squares / self._sizes) - 1 + 2 / (9 * k)) * np.sqrt(9 * k / 2), 0
        )

    def __call__(self, z: Array) -> Array:
        """The z-scores (d,), followed by those of the pools."""
        return np.append(z, self._scores(self._squares(z[None], 0)))

    def weighted_inverses(self, pieces: Iterable[Array]) -> Array:
        """Each row's sum of shares over p-values, from z-scores in pieces of columns."""
        total, squares, start = np.zeros(1), np.zeros(1, np.float32), 0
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
    statistic: float
    pvalue: float


#: For some resamples, gives each residual's z-scores in pieces of shape (size, some d).
Draw = Callable[[np.random.Generator, int], Iterable[Iterable[Array]]]


def _harmonic(poolings: list[Pooling], z: Iterable[Iterable[Array]]) -> Array:
    """Minus the log of the weighted harmonic mean of each row's p-values, but for a constant."""
    parts = zip(poolings, z, strict=True)
    return np.log(
        sum((pooling.weighted_inverses(pieces) for pooling, pieces in parts), np.zeros(1))
    )


def _block(
    draw: Draw, poolings: list[Pooling], rng: np.random.Generator, start: int, size: int
) -> Array:
    return _harmonic(poolings, draw(rng, size))


def _is_out_of_reach(observed: float, shares: Array, n_resamples: int) -> bool:
    """By Hoeffding's inequality, random signs reach z with a chance below 2 exp(-z^2 / 2)."""
    z = np.sqrt(2 * np.log(2 * len(shares) * n_resamples / _NEGLIGIBLE))
    return bool(z < _LARGEST_Z and observed > log_evidence(z) + np.log(shares.sum()))


def _calibrated(
    z: list[Array], poolings: list[Pooling], draw: Draw, bootstrap: Bootstrap, of_signs: bool
) -> Verdict:
    shares = np.concatenate([pooling.shares for pooling in poolings])
    if not shares.any():
        return Verdict(0.0, 1.0)
    observed = _harmonic(poolings, [[scores[None].copy()] for scores in z]) - _PRECISION
    bounded = of_signs and not bootstrap.verbose and not any(len(p.names) for p in poolings)
    if bounded and _is_out_of_reach(observed[0], shares, bootstrap.n_resamples):
        pvalue = 1 / (1 + bootstrap.n_resamples)
    else:
        size = min(max(_BLOCK_VALUES // len(shares), _SMALLEST_BLOCK), _LARGEST_BLOCK)
        blocks = bootstrap.blocks(partial(_block, draw, poolings), size)
        pvalue = resampled_pvalues.resampled_pvalues(observed, np.concatenate(blocks))[0]
    every = np.concatenate([pooling(scores) for pooling, scores in zip(poolings, z, strict=True)])
    evidence = log_evidence(every[shares > 0]) + np.log(shares[shares > 0] / shares.sum())
    return Verdict(float(np.logaddexp.reduce(evidence)), float(pvalue))


def _products(multipliers: Array, matrix: Array) -> Iterator[Array]:
    for start in range(0, matrix.shape[1], _COLUMNS):
        yield multipliers @ matrix[:, start : start + _COLUMNS]


def _flipped(units: list[Array], rng: np.random.Generator, size: int) -> Iterator[Iterator[Array]]:
    count = len(units[0])
    bits = np.unpackbits(rng.integers(0, 256, (size, -(-count // 8)), np.uint8), 1, count)
    signs = (2 * bits.view(np.int8) - 1).astype(np.float32)
    return (_products(signs, matrix) for matrix in units)


def sign_test(sums: Sequence[Sums], bootstrap: Bootstrap) -> Verdict:
    """A wild bootstrap: each unit gets a random sign. Only the residuals' mean is assumed."""
    poolings = [Pooling(part.pools, part.shares, part.units, part.least_z) for part in sums]
    draw = partial(_flipped, [part.units for part in sums])
    return _calibrated([part.z for part in sums], poolings, draw, bootstrap, True)


def _drawn(
    designs: list[Array], chances: Array, rng: np.random.Generator, size: int
) -> Iterator[Iterator[Array]]:
    u = rng.random((size, chances.shape[1]), np.float32)
    ends = np.cumsum(chances, 0)
    parts = zip(designs, chances, ends - chances, ends, strict=True)
    return (_products(((a <= u) & (u < b)) - p, design) for design, p, a, b in parts)


def outcome_test(outcomes: list[Directions], bootstrap: Bootstrap) -> Verdict:
    """Draw each row's outcome from its predicted chances, which is exact however rare it is.

    The residuals are those of outcomes that exclude each other, and the units are the rows.
    """
    z, designs = [], []
    for d in outcomes:
        design = d.sums(d.residual.multiplier) / np.sqrt(d.variances + 1e-300)
        errors = d.residual.observed - d.residual.predicted
        z.append(errors @ design / np.sqrt(d.inflation))
        designs.append(design.astype(np.float32))
    chances = np.array([d.residual.predicted for d in outcomes], np.float32)
    poolings = [Pooling(d.pools, d.shares) for d in outcomes]
    return _calibrated(z, poolings, partial(_drawn, designs, chances), bootstrap, False)
