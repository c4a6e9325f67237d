"""The Gaussian limit of pairwise counts, which is drawn without drawing any rows.

Divided by the root of n, the excess of a count over its expectation tends to a normal variable,
jointly with the errors of the estimated mean and covariance. The margins of different columns are
independent, and so are the pairs once their own margins are taken out. Only the shells depend on
all of them, through a regression. So a draw costs as much as its cells, whatever the number of
rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np
from scipy import special

from .._core import Array
from .._inference.null import Null
from .null import AnyBinning, SpherizedBatch, SpherizedNull
from .pairs import Pairs, PairTables, times

# The limit holds from so many rows for each interval of a margin or cell of a pair, and for each
# column. benchmarks/shortcuts.py checks it.
_ROWS_PER_CELL, _ROWS_PER_COLUMN = 11, 25
# The error of a training estimate need not have settled if it is small: from so many training rows
# for each column, and for each new row.
_TRAINING_PER_COLUMN, _TRAINING_PER_ROW = 100, 2
# With fewer columns the shells are nearly a function of one table, which quadrature cannot follow.
_FEWEST_COLUMNS = 3
# The estimate absorbs all of a 2 x 2 table in the limit, but not quite all in a sample.
_FEWEST_IN_PAIR = 3
# Beyond so many intervals in all, the limit's matrices take longer than the resamples.
_MOST_INTERVALS = 64
# Nodes for the integrals over one coordinate, which leave their covariances within about 1e-4.
_NODES = 48


def _levels(counts: set[int]) -> Array:
    """The edges, as probabilities from 0 to 1, of all these numbers of equal intervals."""
    return np.unique(np.concatenate([np.arange(d + 1) / d for d in counts]))


def _pooling(levels: Array, d: int, width: int) -> Array:
    """The matrix that adds the intervals between `levels` up to d equal ones, padded to `width`."""
    middles = (levels[1:] + levels[:-1]) / 2
    return 1.0 * np.equal.outer((middles * d).astype(int), np.arange(width))


def _contrasts(shares: Array) -> Array:
    """F (k - 1, k), where F'F is the covariance of the indicators of cells with these shares."""
    root = np.sqrt(shares)
    return np.linalg.svd(root[None])[2][1:] * root


def _nodes(levels: Array) -> tuple[Array, Array]:
    """Nodes z (m,), and weights (k, m) that average a function of z over each of k intervals."""
    k = len(levels) - 1
    points, weights = special.roots_legendre(max(_NODES // k, 4))
    z = special.ndtri(levels[:-1, None] + np.diff(levels)[:, None] * (points + 1) / 2)
    return z.ravel(), np.kron(np.eye(k), weights / 2)


def _in_shells(edges: Array, taken: Array, df: int) -> Array:
    """The shells' probabilities (..., k), if all but `df` coordinates have this sum of squares."""
    return np.diff(special.chdtr(df, np.maximum(edges - taken[..., None], 0)))


def _slopes(levels: Array) -> Array:
    """The covariances (2, k) of the unit scores of mean and scale with the intervals."""
    z = np.pad(special.ndtri(levels[1:-1]), 1)
    density = np.pad(np.exp(-(z[1:-1] ** 2) / 2) / np.sqrt(2 * np.pi), 1)
    return -np.diff([density, z * density / np.sqrt(2)])


@dataclass(frozen=True)
class _Distribution:
    """The counts in the finest cells as linear maps of independent standard normal variables.

    A column has k - 1 variables for its k intervals, and a pair (m - 1)^2 for its m^2 cells. A row
    of `*_scores` has a unit score's regression on those variables.
    """

    margin_levels: Array
    pair_levels: Array
    shell_levels: Array
    margin: Array
    pair: Array
    margin_scores: Array
    pair_scores: Array
    #: The shells' regression on each column's variables, on each pair's, and on what the intervals
    #: leave of each column's score of scale; and a root of the covariance that remains.
    shells_on_margin: Array
    shells_on_pair: Array
    shells_on_rest: Array
    shell_noise: Array
    #: The covariance of the shells with one column's score of scale.
    shell_slopes: Array


@lru_cache(maxsize=16)
def _distribution(options: tuple[Pairs, ...]) -> _Distribution:
    """The limit for cells that are fine enough to be pooled to each of the options."""
    p = len(options[0].bins)
    margin_levels = _levels({d for cells in options for d in cells.bins})
    pair_levels = _levels({cells.side for cells in options})
    shell_levels = _levels({max(cells.bins) for cells in options})
    edges = special.chdtri(p, 1 - shell_levels)
    shares = np.diff(shell_levels)

    margin = _contrasts(np.diff(margin_levels))
    margin_scores = _slopes(margin_levels) / np.diff(margin_levels) @ margin.T
    z, weights = _nodes(margin_levels)
    on_margin = margin @ weights @ _in_shells(edges, z**2, p - 1)

    side = _contrasts(np.diff(pair_levels))
    location = _slopes(pair_levels)[0] / np.diff(pair_levels) @ side.T
    z, weights = _nodes(pair_levels)
    given_both = _in_shells(edges, np.add.outer(z**2, z**2), p - 2)
    on_pair = np.kron(side @ weights, side @ weights) @ given_both.reshape(len(z) ** 2, -1)

    # The mean of a squared coordinate within a shell is a chi-square probability with 2 more df.
    slopes = (np.diff(special.chdtr(p + 2, edges)) - shares) / np.sqrt(2)
    scale = margin_scores[1]
    on_rest = (slopes - scale @ on_margin) / np.sqrt(1 - scale @ scale)
    explained = p * (on_margin.T @ on_margin + np.outer(on_rest, on_rest))
    explained += comb(p, 2) * on_pair.T @ on_pair
    variances, axes = np.linalg.eigh(np.diag(shares) - np.outer(shares, shares) - explained)
    return _Distribution(
        margin_levels,
        pair_levels,
        shell_levels,
        margin,
        np.kron(side, side),
        margin_scores,
        np.kron(location, location)[None],
        on_margin,
        on_pair,
        on_rest,
        np.sqrt(np.maximum(variances, 0))[:, None] * axes.T,
        slopes,
    )


@dataclass(frozen=True)
class PairLimit(Null[AnyBinning]):
    """Stands in for the resamples of `exact` in these pairwise cells."""

    exact: SpherizedNull
    options: tuple[Pairs, ...]

    @property
    def sizes(self) -> tuple[float, float | None]:
        return self.exact.sizes

    @property
    def cost(self) -> int:
        distribution, p = _distribution(self.options), self.exact.p
        return p * (len(distribution.margin) + 2) + comb(p, 2) * (len(distribution.pair) + 1)

    def _errors(self, rng: np.random.Generator, drawn: Array, scores: Array, rest: Array) -> Array:
        """The errors of the estimates with these scores, in standard errors of the tested rows.

        `rest` is what the sample's own scores have beyond the variables that were `drawn`.
        """
        if self.exact.n_train is not None:
            return np.sqrt(self.exact.shift) * rng.standard_normal(rest.shape)
        return times(drawn, scores.T) + rest * np.sqrt(1 - (scores**2).sum(-1))

    def simulate(self, rng: np.random.Generator, size: int) -> SpherizedBatch:
        distribution, p = _distribution(self.options), self.exact.p
        margins = rng.standard_normal((size, p, len(distribution.margin)))
        pairs = rng.standard_normal((size, comb(p, 2), len(distribution.pair)))
        rest = rng.standard_normal((size, p, 2))
        shells = (
            rng.standard_normal((size, len(distribution.shell_noise))) @ distribution.shell_noise
        )
        shells += np.einsum("bpk->bk", margins) @ distribution.shells_on_margin
        shells += np.einsum("bpk->bk", pairs) @ distribution.shells_on_pair
        shells += np.outer(np.einsum("bp->b", rest[..., 1]), distribution.shells_on_rest)

        errors = self._errors(rng, margins, distribution.margin_scores, rest)
        scale = np.einsum("bp->b", errors[..., 1])
        if self.exact.spherical:  # The columns share one scale, and no correlation is estimated.
            errors[..., 1] = scale[:, None] / p
        else:
            rest = rng.standard_normal((*pairs.shape[:2], 1))
            pairs -= times(
                self._errors(rng, pairs, distribution.pair_scores, rest), distribution.pair_scores
            )
        margins -= times(errors, distribution.margin_scores)
        shells -= np.outer(scale, distribution.shell_slopes)
        tables = {cells: self._tables(cells, margins, pairs, shells) for cells in self.options}
        return _Drawn(self.exact, tables, size)

    def _tables(self, cells: Pairs, margins: Array, pairs: Array, shells: Array) -> PairTables:
        """The counts in some of the cells, which need not be whole numbers."""
        distribution, n = _distribution(self.options), self.exact.n
        root, width = np.sqrt(n), max(cells.bins)
        of_columns = np.array([_pooling(distribution.margin_levels, d, width) for d in cells.bins])
        margins = (margins.swapaxes(0, 1) @ (root * distribution.margin @ of_columns)).swapaxes(
            0, 1
        )
        of_side = _pooling(distribution.pair_levels, cells.side, cells.side)
        pairs = times(pairs, root * distribution.pair @ np.kron(of_side, of_side))
        pairs += n / cells.side**2
        shells = shells @ (root * _pooling(distribution.shell_levels, width, width)) + n / width
        return cells.tables([margins + n * cells.shares, pairs, shells[:, None]])


class _Drawn(SpherizedBatch):
    """Resamples of which only the tables exist."""

    def __init__(self, null: SpherizedNull, tables: dict[Pairs, PairTables], size: int) -> None:
        self.null = null
        self.size = size
        self._tables = dict(tables.items())  # A copy, of the wider type.


@dataclass(frozen=True)
class PairwiseNull(SpherizedNull):
    """The null of rows in pairwise cells, which knows where their limit holds."""

    def limit(self, statistic: str, options: tuple[AnyBinning, ...]) -> PairLimit | None:
        pairs = tuple(cells for cells in options if isinstance(cells, Pairs))
        if statistic == "omnibus" or self.p < _FEWEST_COLUMNS or len(pairs) < len(options):
            return None
        intervals = len(_levels({d for cells in pairs for d in cells.bins})) - 1
        most_cells = max(max(*cells.bins, cells.side**2) for cells in pairs)
        for_training = max(_TRAINING_PER_COLUMN * self.p, _TRAINING_PER_ROW * self.n)
        if (
            intervals > _MOST_INTERVALS
            or min(cells.side for cells in pairs) < _FEWEST_IN_PAIR
            or self.n < max(_ROWS_PER_CELL * most_cells, _ROWS_PER_COLUMN * self.p)
            or (self.n_train is not None and self.n_train < min(for_training, self.settled_size))
        ):
            return None
        return PairLimit(self, pairs)
