"""What a result keeps of its sample: the outermost rows, and counts far into the tails."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from .._core import Array
from .._core.cells import count
from .._core.marginals import Marginal, Shape, nominal_rates
from .storage import stored

# A row is far out if the chance that a null sample of the same size has one as far is below this.
FAR_LEVEL = 0.01
# Far rows are a few strays, and not the shape of the sample, up to this share of the rows.
MOST_FAR = 0.1
# A limit may leave this much more than its rate, as quantiles are found by a search.
_SLACK = 1 + 1e-4
# The probability that each of a tail rate's two bounds misses, which makes a 95% interval.
_MISSED = 0.025
_RATE_COLUMNS = ["side", "nominal", "limit", "observed", "lower", "upper", "expected"]


@dataclass(frozen=True)
class Tail:
    """How many rows lie beyond a limit that the null exceeds at the `nominal` rate or less."""

    side: str
    nominal: float
    limit: float
    seen: float
    #: The null's exact rate, which is below the nominal one on a grid.
    rate: float
    n: float

    @property
    def expected(self) -> float:
        """The number of rows that the null expects beyond the limit."""
        return self.n * self.rate

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Clopper-Pearson interval for the true share of rows beyond the limit."""
        seen = self.seen
        rest = self.n - self.seen
        lower = special.betaincinv(seen, rest + 1, _MISSED) if seen > 0 else 0.0
        upper = special.betaincinv(seen + 1, rest, 1 - _MISSED) if rest > 0 else 1.0
        return float(lower), float(upper)

    @property
    def deviance(self) -> float:
        """The binomial likelihood ratio statistic of the count."""
        counts = np.array([self.seen, self.n - self.seen])
        return float(2 * special.kl_div(counts, [self.expected, self.n - self.expected]).sum())


@stored("sketch")
@dataclass(frozen=True, eq=False, kw_only=True)
class Sketch:
    """A summary of a sample: its outermost rows, its counts in the tails, and its null.

    Each row is reduced to one number, its value or its Mahalanobis distance. A small sample is kept
    whole. The methods' argument `kept` holds indices into `values`.
    """

    null: Marginal
    n: float
    #: The rows that are kept: their numbers, their frequencies, and their places in the table.
    values: Array
    weights: Array | None
    positions: Array
    #: The user's index at those places, if it is not the positions.
    labels: Array | None = None
    index_names: tuple[Hashable, ...] = (None,)
    #: How many of the sample's furthest rows are sure to be among the kept ones.
    n_reliable: int
    #: The counts of the whole sample between inner edges; None if every row is kept.
    edges: Array | None = None
    counts: Array | None = None
    #: What was added to the recorded values, to put them in the middle of their intervals.
    shift: float = 0.0

    @property
    def frequencies(self) -> Array:
        """The frequency weight of each kept row; ones if the sample has no weights."""
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @cached_property
    def _histogram(self) -> tuple[Array, Array]:
        """The inner edges and the whole sample's counts, taken from the rows if all are kept."""
        if self.edges is not None and self.counts is not None:
            return self.edges, self.counts
        edges = self.null.edges(self.n)
        return edges, self._kept_counts(edges)

    def _kept_counts(self, edges: Array) -> Array:
        """Count the kept rows, with their frequencies, in the cells that the inner edges make."""
        return count(self.values[None], edges, self.frequencies)[0]

    @property
    def has_counts(self) -> bool:
        """Whether the counts in the tails are known, which they are not under censoring."""
        return self.edges is None or len(self.edges) > 0

    @cached_property
    def tails(self) -> list[Tail]:
        """The sample's count in the tail for each side and each nominal rate.

        A tail's limit is the innermost edge beyond which the null has at most the nominal rate.
        """
        edges, counts = self._histogram
        below, above = np.exp(self.null.log_tails(edges))
        sides = {
            "below": (edges[::-1], below[::-1], np.cumsum(counts)[-2::-1]),
            "above": (edges, above, np.cumsum(counts[::-1])[-2::-1]),
        }
        tails = []
        for side, (limits, rates, seen) in sides.items():
            for nominal in nominal_rates(self.n):
                rare_enough = np.flatnonzero((rates > 0) & (rates <= nominal * _SLACK))
                if len(rare_enough):
                    i = rare_enough[0]
                    tail = Tail(
                        side=side,
                        nominal=float(nominal),
                        limit=float(limits[i]),
                        seen=float(seen[i]),
                        rate=float(rates[i]),
                        n=self.n,
                    )
                    tails.append(tail)
        return tails

    def tail_rates(self) -> pd.DataFrame:
        """Return a DataFrame of the observed and expected shares of rows in each tail."""
        rows = [
            (tail.side, tail.nominal, tail.limit, tail.seen / tail.n, *tail.interval, tail.rate)
            for tail in self.tails
        ]
        return pd.DataFrame(rows, columns=_RATE_COLUMNS)

    @cached_property
    def shape(self) -> Shape:
        """How the sample's moments and tails differ from the null's, on the scale of normal scores.

        A cell whose rows are all kept contributes their values, and any other cell only its count.
        """
        edges, counts = self._histogram
        is_known = np.isclose(self._kept_counts(edges), counts, rtol=1e-9, atol=0)
        exact = is_known[np.searchsorted(edges, self.values)]
        low, high = map(self.null.scores, self.null.bounds(self.values))
        ends = np.concatenate([[-np.inf], self.null.scores(edges), [np.inf]])
        return Shape.of(
            np.append(low[exact], ends[:-1][~is_known]),
            np.append(high[exact], ends[1:][~is_known]),
            np.append(self.frequencies[exact], counts[~is_known]),
            self.null.is_fitted,
        )

    @cached_property
    def _log_pvalues(self) -> Array:
        """For each kept row, the log-probability that one row from the null lies as far out."""
        return self.null.log_pvalues(self.values)

    @cached_property
    def pvalues(self) -> Array:
        """For each kept row, the chance that any of n rows lies as far out (Sidak's adjustment)."""
        with np.errstate(divide="ignore", under="ignore"):
            return -np.expm1(self.n * np.log1p(-np.exp(self._log_pvalues)))

    def in_order(self, kept: Array) -> Array:
        """Sort indices of kept rows by how far out the rows lie, the furthest first."""
        if not len(kept):
            return kept
        # Far out the probabilities underflow, and the distance from the middle decides.
        middle = np.median(self.values) if len(self.null.sides) == 2 else 0.0
        return kept[np.lexsort([-np.abs(self.values[kept] - middle), self._log_pvalues[kept]])]

    @cached_property
    def ranked(self) -> Array:
        """The indices of the sample's `n_reliable` furthest rows, the furthest first."""
        return self.in_order(np.arange(len(self.values)))[: self.n_reliable]

    @property
    def far(self) -> Array:
        """The indices of the rows that lie too far out for the null, the furthest first."""
        return self.ranked[self.pvalues[self.ranked] < FAR_LEVEL]

    def are_strays(self, kept: Array) -> bool:
        """Return whether the `kept` rows are few: one row, or at most `MOST_FAR` of the sample."""
        return bool(self.frequencies[kept].sum() <= max(MOST_FAR * self.n, 1))

    @property
    def smallest_pvalue(self) -> float:
        """A Bonferroni upper bound on the p-value of the furthest row.

        It is quick, as only the smallest or the largest value can be the furthest.
        """
        ends = np.array([self.values.min(), self.values.max()])
        return float(self.n * np.exp(self.null.log_pvalues(ends).min()))

    def row_labels(self, kept: Array) -> pd.Index:
        """Return the user's index labels of the `kept` rows, or their positions if it has none."""
        labels = (self.positions if self.labels is None else self.labels)[kept]
        if len(self.index_names) > 1:
            return pd.MultiIndex.from_tuples(list(labels), names=self.index_names)
        return pd.Index(labels, name=self.index_names[0], tupleize_cols=False).infer_objects()

    def worst_rows(self, n: int) -> pd.DataFrame:
        """Return a DataFrame of the values and p-values of the `n` furthest rows."""
        kept = self.ranked[:n]
        columns = {"value": self.values[kept] - self.shift, "pvalue": self.pvalues[kept]}
        return pd.DataFrame(columns, self.row_labels(kept))
