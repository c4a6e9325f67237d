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

# The limit holds from this many rows for each interval of a margin or cell of a pair, and for each
# column. benchmarks/shortcuts.py checks it.
_ROWS_PER_CELL = 11
_ROWS_PER_COLUMN = 25
# The error of a training estimate need not have settled if it is small: from this many training
# rows for each column, and for each new row.
_TRAINING_PER_COLUMN = 100
_TRAINING_PER_ROW = 2
# With fewer columns the shells are nearly a function of one table, which quadrature cannot follow.
_FEWEST_COLUMNS = 3
# The estimate absorbs all of a 2 x 2 table in the limit, but not quite all in a sample.
_FEWEST_IN_PAIR = 3
# Beyond this many intervals in all, the limit's matrices take longer than the resamples.
_MOST_INTERVALS = 64
# Nodes for the integrals over one coordinate, which leave their covariances within about 1e-4.
_NODES = 48


def _levels(counts: set[int]) -> Array:
    """Return all the edges, sorted, that cut [0, 1] into d equal parts, for each d in `counts`."""
    return np.unique(np.concatenate([np.arange(d + 1) / d for d in counts]))


def _pooling(levels: Array, d: int, width: int) -> Array:
    """Return the 0/1 matrix that pools the intervals between `levels` into d equal intervals.

    It has a row for each fine interval and `width` columns, of which those after the first d are 0.
    """
    middles = (levels[1:] + levels[:-1]) / 2
    return 1.0 * np.equal.outer((middles * d).astype(int), np.arange(width))


def _contrasts(shares: Array) -> Array:
    """Return a square root F (k - 1, k) of the multinomial covariance of k cells with these shares.

    That is, F'F = diag(shares) - outer(shares, shares).
    """
    root = np.sqrt(shares)
    return np.linalg.svd(root[None])[2][1:] * root


def _nodes(levels: Array) -> tuple[Array, Array]:
    """Return quadrature nodes and weights that average a function of a standard normal by interval.

    The k intervals lie between the probabilities `levels`. The shapes are (m,) and (k, m).
    """
    k = len(levels) - 1
    points, weights = special.roots_legendre(max(_NODES // k, 4))
    z = special.ndtri(levels[:-1, None] + np.diff(levels)[:, None] * (points + 1) / 2)
    return z.ravel(), np.kron(np.eye(k), weights / 2)


def _in_shells(edges: Array, taken: Array, df: int) -> Array:
    """Compute the shells' conditional probabilities (..., k), given some of the coordinates.

    The given coordinates have the sum of squares `taken`, and `df` standard normal ones remain.
    `edges` are squared distances.
    """
    return np.diff(special.chdtr(df, np.maximum(edges - taken[..., None], 0)))


def _slopes(levels: Array) -> Array:
    """Compute the covariances (2, k) of a normal's mean and scale scores with interval indicators.

    The scores have unit variance, and the k intervals lie between the probabilities `levels`.
    """
    z = np.pad(special.ndtri(levels[1:-1]), 1)
    density = np.pad(np.exp(-(z[1:-1] ** 2) / 2) / np.sqrt(2 * np.pi), 1)
    return -np.diff([density, z * density / np.sqrt(2)])


@dataclass(frozen=True)
class _GaussianLimit:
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
def _gaussian_limit(options: tuple[Pairs, ...]) -> _GaussianLimit:
    """Compute the Gaussian limit of the counts in cells fine enough to pool to every binning."""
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
    return _GaussianLimit(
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
    """A null that draws pairwise counts from their Gaussian limit, in place of `exact`'s rows."""

    exact: SpherizedNull
    options: tuple[Pairs, ...]

    @property
    def sizes(self) -> tuple[float, float | None]:
        return self.exact.sizes

    @property
    def cost(self) -> int:
        limit = _gaussian_limit(self.options)
        p = self.exact.p
        return p * (len(limit.margin) + 2) + comb(p, 2) * (len(limit.pair) + 1)

    def _errors(self, rng: np.random.Generator, drawn: Array, scores: Array, rest: Array) -> Array:
        """Draw the errors of estimated parameters, in standard errors at the tested sample's size.

        For held-out rows they are independent of the counts. Otherwise they are the sample's own
        scores: their regression `scores` on the `drawn` variables, plus the independent noise
        `rest`.
        """
        if self.exact.n_train is not None:
            return np.sqrt(self.exact.shift) * rng.standard_normal(rest.shape)
        return times(drawn, scores.T) + rest * np.sqrt(1 - (scores**2).sum(-1))

    def simulate(self, rng: np.random.Generator, size: int) -> SpherizedBatch:
        limit = _gaussian_limit(self.options)
        p = self.exact.p
        margins = rng.standard_normal((size, p, len(limit.margin)))
        pairs = rng.standard_normal((size, comb(p, 2), len(limit.pair)))
        rest = rng.standard_normal((size, p, 2))
        noise = rng.standard_normal((size, len(limit.shell_noise)))
        shells = noise @ limit.shell_noise
        shells += np.einsum("bpk->bk", margins) @ limit.shells_on_margin
        shells += np.einsum("bpk->bk", pairs) @ limit.shells_on_pair
        shells += np.outer(np.einsum("bp->b", rest[..., 1]), limit.shells_on_rest)

        errors = self._errors(rng, margins, limit.margin_scores, rest)
        scale = np.einsum("bp->b", errors[..., 1])
        if self.exact.spherical:  # The columns share one scale, and no correlation is estimated.
            errors[..., 1] = scale[:, None] / p
        else:
            rest = rng.standard_normal((*pairs.shape[:2], 1))
            pair_errors = self._errors(rng, pairs, limit.pair_scores, rest)
            pairs -= times(pair_errors, limit.pair_scores)
        margins -= times(errors, limit.margin_scores)
        shells -= np.outer(scale, limit.shell_slopes)
        tables = {cells: self._tables(cells, margins, pairs, shells) for cells in self.options}
        return _Drawn(self.exact, tables, size)

    def _tables(self, cells: Pairs, margins: Array, pairs: Array, shells: Array) -> PairTables:
        """Turn the drawn Gaussian variables into one binning's counts, which need not be whole."""
        limit = _gaussian_limit(self.options)
        n = self.exact.n
        root = np.sqrt(n)
        width = max(cells.bins)
        of_columns = np.array([_pooling(limit.margin_levels, d, width) for d in cells.bins])
        to_counts = root * limit.margin @ of_columns
        margins = (margins.swapaxes(0, 1) @ to_counts).swapaxes(0, 1)
        of_side = _pooling(limit.pair_levels, cells.side, cells.side)
        pairs = times(pairs, root * limit.pair @ np.kron(of_side, of_side))
        pairs += n / cells.side**2
        shells = shells @ (root * _pooling(limit.shell_levels, width, width)) + n / width
        return cells.tables([margins + n * cells.shares, pairs, shells[:, None]])


class _Drawn(SpherizedBatch):
    """A batch of resamples that were drawn as tables of counts, and so have no rows."""

    def __init__(self, null: SpherizedNull, tables: dict[Pairs, PairTables], size: int) -> None:
        self.null = null
        self.size = size
        self._tables = dict(tables.items())  # A copy, of the wider type.


@dataclass(frozen=True)
class PairwiseNull(SpherizedNull):
    """The null of rows in pairwise cells, which offers their Gaussian limit where that holds."""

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
