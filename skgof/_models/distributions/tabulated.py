"""A table of each row's probabilities, for families that scipy would sum and search row by row."""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from ..._core import Array

# A row's table starts with this many values.
_FIRST_WIDTH = 16
# Its width doubles until its last quarter holds less than this probability.
_NEGLIGIBLE = 1e-13
# Beyond this many entries in all, the distribution's own methods are used after all.
_MOST_ENTRIES = 1 << 25
# This many entries are computed at a time, which bounds the temporaries.
_BLOCK_ENTRIES = 1 << 20
# A beta-binomial distribution is taken to reach this many standard deviations above its mean.
_REACH = 20
# It is tabulated if that reach is within a limit, which runs from the first of these for many
# rows to the second for few.
_NARROW = 200
_WIDE = 2000


class Tabulated:
    """A discrete distribution for each row, stored as a table of its cumulative probabilities.

    It has the methods of a discrete family of scipy's, with the row's index as the only parameter.
    """

    def __init__(self, name: str, n: int, blocks: list[tuple[Array, Array, Array]]) -> None:
        """Store the distributions of n rows, which come in blocks of equal width.

        A block holds its rows' indices, their lowest values, and their probabilities from there on.
        """
        self.name = name
        self._start, self._width, self._low = np.zeros((3, n), np.int64)
        self._moments = np.zeros((3, n))
        start = 0
        for rows, low, table in blocks:
            steps = np.arange(table.shape[1])
            self._start[rows] = start + len(steps) * np.arange(len(rows))
            self._width[rows] = len(steps)
            self._low[rows] = low
            start += table.size
            mean = table @ steps
            gaps = steps - mean[:, None]
            variance, third = ((table * gaps**k).sum(1) for k in (2, 3))
            self._moments[:, rows] = low + mean, variance, third / (variance**1.5 + 1e-300)
        self._below = np.concatenate([table.cumsum(1).ravel() for _, _, table in blocks])

    def stats(self, *rows: Array, moments: str = "mv") -> tuple[Array, ...]:
        """Return the rows' means and variances and, for moments="mvs", their skewnesses."""
        return tuple(self._moments[: len(moments), rows[0]])

    def cdf(self, y: Array, rows: Array) -> Array:
        """Return the probability of a value of at most y in each of the rows."""
        step = np.clip(y - self._low[rows], -1, self._width[rows] - 1).astype(np.int64)
        return np.where(step < 0, 0, self._below[self._start[rows] + step])

    def pmf(self, y: Array | int, rows: Array) -> Array:
        """Return the probability of the value y in each of the rows."""
        return self.cdf(y + 0 * rows, rows) - self.cdf(y - 1 + 0 * rows, rows)

    def ppf(self, level: Array | float, rows: Array) -> Array:
        """Return each row's quantile at `level`, by bisection in all the rows at once."""
        low = np.full(rows.shape, -1)
        high = self._width[rows] - 1
        start = self._start[rows]
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            reached = self._below[start + middle] >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return self._low[rows] + high

    def rvs(self, *rows: Array, random_state: np.random.Generator) -> Array:
        """Draw one value from the distribution of each of the rows."""
        return self.ppf(random_state.random(rows[0].shape), *rows)


def _probability_blocks(
    family: stats.rv_discrete, args: tuple[Array, ...], most: float
) -> list[tuple[Array, Array, Array]] | None:
    """Tabulate each row's probabilities, in the blocks of equal width that `Tabulated` takes.

    Return None if the tables would have more than `most` entries, or if a support has no lower end.
    """
    low, high = (np.broadcast_to(end, args[0].shape) for end in family.support(*args))
    if not np.isfinite(low).all():
        return None
    blocks = []
    open_rows = np.arange(len(low))
    width = _FIRST_WIDTH
    size = 0
    table = np.zeros((len(low), 0))
    while len(open_rows):
        if size + width * len(open_rows) > most:
            return None
        steps = np.arange(table.shape[1], width)
        further = []
        for rows in np.array_split(open_rows, math.ceil(width * len(open_rows) / _BLOCK_ENTRIES)):
            further.append(family.pmf(low[rows, None] + steps, *(x[rows, None] for x in args)))
        table = np.hstack([table, np.nan_to_num(np.vstack(further))])
        mass = table.sum(1)
        # A second mode may yet come, as after extra zeros, so the mass has to be nearly whole.
        done = (table[:, -width // 4 :].sum(1) < _NEGLIGIBLE) & (mass > 0.99)
        done |= (low + width > high)[open_rows]
        blocks.append((open_rows[done], low[open_rows[done]], table[done] / mass[done, None]))
        open_rows = open_rows[~done]
        table = table[~done]
        size += width * done.sum()
        width *= 2
    return blocks


def tabulate_if_slow(
    family: stats.rv_discrete, args: tuple[Array, ...]
) -> tuple[stats.rv_discrete | Tabulated, tuple[Array, ...]]:
    """Return a faster equivalent of a discrete family, and the arguments to call it with.

    Beta-binomials and families that are not scipy's own become tables, where that is possible.
    Others are returned as they are.
    """
    is_builtin = type(family) is type(getattr(stats, str(family.name), None))
    with np.errstate(all="ignore"):
        unshifted = is_builtin and family.name == "betabinom" and not np.any(args[3:])
        if unshifted and np.isfinite(family.support(*args)[1]).all():
            return BetaBinomials(*args[:3]), (np.arange(len(args[0])),)
        blocks = None if is_builtin else _probability_blocks(family, args, _MOST_ENTRIES)
    if blocks is None:
        return family, args
    return Tabulated(family.name, len(args[0]), blocks), (np.arange(len(args[0])),)


class BetaBinomials(Tabulated):
    """A beta-binomial distribution for each row, tabulated if it is narrow enough.

    A wider one is approximated by a rounded beta distribution with the same mean and variance.
    """

    def __init__(self, trials: Array, a: Array, b: Array) -> None:
        self.name = "betabinom"
        self._parameters = (trials, a, b)
        self._moments = np.array(stats.betabinom(trials, a, b).stats("mvs"))
        mean, variance, _ = self._moments
        reach = np.minimum(trials, mean + _REACH * np.sqrt(variance))
        self._wide = reach > np.clip(_MOST_ENTRIES / 16 / len(trials), _NARROW, _WIDE)
        args = np.where(self._wide, 1, trials), a, b
        self._table = Tabulated(
            self.name, len(a), _probability_blocks(stats.betabinom, args, np.inf) or []
        )
        share = (mean + 0.5) / (trials + 1)
        total = share * (1 - share) * (trials + 1) ** 2 / (variance + 1 / 12) - 1
        self._shapes = np.array([share * total, (1 - share) * total])

    def cdf(self, y: Array, rows: Array) -> Array:
        trials, a, b = (x[rows] for x in self._parameters)
        wide = self._wide[rows]
        below = np.array(self._table.cdf(y, rows))
        y = np.broadcast_to(y, rows.shape)[wide]
        place = np.clip((y + 1) / (trials[wide] + 1), 0, 1)
        # Zeros have a test of their own, for which their probability is exact.
        zero = stats.betabinom.pmf(0, trials[wide], a[wide], b[wide])
        rounded = np.maximum(stats.beta.cdf(place, *self._shapes[:, rows[wide]]), zero)
        below[wide] = np.where(y < 0, 0, np.where(y == 0, zero, rounded))
        return below

    def ppf(self, level: Array | float, rows: Array) -> Array:
        quantiles = self._table.ppf(level, rows)
        wide = self._wide[rows]
        trials = self._parameters[0][rows[wide]]
        level = np.broadcast_to(level, rows.shape)[wide]
        place = stats.beta.ppf(level, *self._shapes[:, rows[wide]])
        quantiles[wide] = np.minimum(np.floor(place * (trials + 1)), trials)
        return quantiles

    def rvs(self, *rows: Array, random_state: np.random.Generator) -> Array:
        trials, a, b = (x[rows[0]] for x in self._parameters)
        return random_state.binomial(trials, random_state.beta(a, b))
