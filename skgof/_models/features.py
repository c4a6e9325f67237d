"""A column in slices: its directions, its regions, and their names in the user's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from .._core import Array
from .._core.cells import cell_index
from .._core.components import polynomials
from .._input.features import from_seconds
from .._results.terms import Axis, Knots, Levels, label
from .design import Basis

# A pair's table has at most about this many cells.
_MOST_CELLS = 160
# The table of two numeric features has one cell for this many rows.
_ROWS_PER_CELL = 10
# Three knots a side show a bend.
_FEWEST_PAIR_KNOTS = 3
# Eight knots a side give 64 cells, which is still a readable table.
_MOST_PAIR_KNOTS = 8
# Probabilities that crowd at one end are kept apart by this much of their normal scores.
_OF_RANK = 0.02
# Models fail at the ends and where values are missing, so those slices get this many times the
# other slices' share of the significance level.
_END_SHARE = 4
# A category enters pairs with the contrasts of this many of its commonest levels.
_PAIRED_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Feature(ABC):
    """A column of data cut into slices; its length is the number of slices.

    A *region* is a boolean mask over the slices. A *direction* is a function of the slice, along
    which the residuals are summed.
    """

    #: The knots or levels of a term in this feature.
    axis: Axis
    #: Each row's slice.
    codes: Array
    #: The number of rows in each slice.
    counts: Array
    #: Gives the column again, of which no copy is kept.
    read: Callable[[], pd.Series]
    #: The number of its distinct values.
    n_values: int

    @property
    def name(self) -> Hashable:
        """The name of the column."""
        return self.axis.name

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def label(self) -> str:
        """The name of the column as reports print it."""
        return label(self.name)

    def polynomials(self, mass: Array) -> Array:
        """Return orthonormal polynomials of orders 1 to at most 3 in the slices, as columns.

        The slices are weighted by `mass`. Slices without an order have no polynomials, so the shape
        is (n_slices, 0 to 3).
        """
        return np.zeros((len(self), 0))

    def directions(
        self, mass: Array, smooth_shares: tuple[float, ...], centred: bool
    ) -> tuple[Array, Array]:
        """Return the test directions (n_slices, d), and their shares of the significance level.

        The polynomials come first, with the `smooth_shares`. The indicators of single slices divide
        the rest, and have their means taken off if `centred`.
        """
        smooth = self._smooth(mass)
        single = np.eye(len(self))
        if centred:
            single -= mass / mass.sum()
        relative = self._slice_shares()
        of_smooth = np.array(smooth_shares[: smooth.shape[1]])
        of_single = relative * (1 - of_smooth.sum()) / relative.sum()
        return np.hstack([smooth, single]), np.append(of_smooth, of_single)

    def _smooth(self, mass: Array) -> Array:
        """Return the smooth test directions, of shape (n_slices, 0 to 3)."""
        return self.polynomials(mass)

    def _slice_shares(self) -> Array:
        """Return each single slice's relative share of the significance level."""
        return np.ones(len(self))

    @abstractmethod
    def codes_of(self, column: pd.Series) -> Array:
        """Return the slice of each value in `column`. A value that fits none gets the last."""

    def in_rows(self, read: Callable[[], pd.Series]) -> Feature:
        """Return a feature with these slices, for the other rows that `read` gives."""
        return replace(self, codes=self.codes_of(read()), read=read)

    @abstractmethod
    def scores(self) -> Array:
        """Return the scores (n_slices, q), whose products with another feature's test the pair."""

    @abstractmethod
    def regions(self, inner: bool) -> Array:
        """Return the masks (n_regions, n_slices) of the regions that a finding may name.

        `inner` also allows the ranges of ordered slices that touch neither end.
        """

    @abstractmethod
    def where(self, region: Array) -> str:
        """Describe a region in words, such as "is above 3", without the feature's name."""

    @abstractmethod
    def bounds(self, region: Array) -> dict[str, object]:
        """Describe a region as a dict of its limits or its level, such as {"level": "a"}."""

    def is_missing(self, region: Array) -> bool:
        """Return whether a region is the slice of the missing values, which is the last."""
        return self.axis.missing and int(region.argmax()) == len(self) - 1

    def level_contrasts(self, most: int) -> Array:
        """Return the centred indicators (n_slices, q) of up to `most` of the commonest slices."""
        common = self._by_size()[: 1 if len(self) == 2 else most]
        return (np.eye(len(self)) - self.counts / self.counts.sum())[:, common]

    def _by_size(self) -> Array:
        """Return the indices of the slices, from the one with most rows to that with fewest."""
        return np.argsort(-self.counts, kind="stable")

    @abstractmethod
    def _thinned(self, size: int) -> Axis:
        """Return a coarser copy of the axis, with at most `size` knots or levels."""

    @cached_property
    def _bases(self) -> dict[int, Basis]:
        """The cache of `basis`, by the length of the axis."""
        return {}

    def basis(self, size: int | None = None) -> Basis:
        """Return the basis of a term in this feature, with at most `size` knots or levels."""
        axis = self.axis if size is None else self._thinned(size)
        if len(axis) not in self._bases:
            position = axis.positions(self.read()).astype(np.float32)
            self._bases[len(axis)] = Basis((axis,), (position,))
        return self._bases[len(axis)]

    @property
    def centres(self) -> Array:
        """The middle value of each slice; NaN or NaT for levels and for missing values."""
        return np.full(len(self), np.nan)

    def labels(self) -> list[str]:
        """Return a short text for each slice, for tables and plots."""
        return [self.where(region) for region in np.eye(len(self), dtype=bool)]


@dataclass(frozen=True, eq=False)
class Nominal(Feature):
    """A categorical feature: a slice for each common level, then rare and missing values."""

    axis: Levels

    @property
    def levels(self) -> list[object]:
        """The levels that have a slice of their own."""
        return self.axis.levels

    @property
    def others(self) -> list[str]:
        """The names of the slices that follow the levels: "rare" and "missing", if present."""
        words = []
        if self.axis.other:
            words.append("rare")
        if self.axis.missing:
            words.append("missing")
        return words

    def codes_of(self, column: pd.Series) -> Array:
        return (self.axis.positions(column) % len(self)).astype(np.uint8)

    def scores(self) -> Array:
        return self.level_contrasts(_PAIRED_LEVELS)

    def regions(self, inner: bool) -> Array:
        return np.eye(len(self), dtype=bool)

    def where(self, region: Array) -> str:
        return f"is {[*map(repr, self.levels), *self.others][int(region.argmax())]}"

    def bounds(self, region: Array) -> dict[str, object]:
        i = int(region.argmax())
        if i < len(self.levels):
            return {"level": self.levels[i]}
        return {"missing": True} if self.is_missing(region) else {"not in": self.levels}

    def _by_size(self) -> Array:
        """Return the indices of the slices by falling size, with ties broken by name.

        The order of the categories then does not matter.
        """
        names = np.array([*map(str, self.levels), *[""] * len(self.others)])
        return np.lexsort((names, np.arange(len(self)) >= len(self.levels), -self.counts))

    def _thinned(self, size: int) -> Levels:
        if len(self.levels) <= size:
            return self.axis
        common = [i for i in self._by_size() if i < len(self.levels)][: size - 1]
        return replace(self.axis, levels=[self.levels[i] for i in np.sort(common)], other=True)

    def labels(self) -> list[str]:
        return [*map(str, self.levels), *self.others]


@dataclass(frozen=True, eq=False)
class Ordered(Feature):
    """A numeric feature: right-closed slices of about equal size, then one for missing values."""

    axis: Knots
    #: Each ordered slice's smallest, middle and largest value; shape (k, 3).
    ranges: Array
    #: Each ordered slice's mean.
    means: Array
    #: Whether the values are probabilities, which are told apart by their size and not their rank.
    chances: bool

    @property
    def k(self) -> int:
        """The number of ordered slices, which leaves out that of the missing values."""
        return len(self.ranges)

    def restore(self, x: float) -> object:
        """Convert a number back to the date or the duration that it stands for, if any."""
        kind = self.axis.kind
        return x if kind == "f" else pd.Series(from_seconds(np.array([x]), kind)).iloc[0]

    @cached_property
    def _normal_scores(self) -> Array:
        """The mean of a standard normal variable over each ordered slice's range of ranks.

        These scores make the directions depend on the order of the values alone.
        """
        share = self.counts[: self.k] / self.counts[: self.k].sum()
        density = np.exp(-(special.ndtri(np.cumsum(share)[:-1]) ** 2) / 2) / np.sqrt(2 * np.pi)
        return -np.diff(density, prepend=0, append=0) / share

    def _padded(self, ordered: Array) -> Array:
        """Append a row of zeros for the slice of missing values, if any, to a (k, m) array."""
        return np.vstack([ordered, np.zeros((len(self) - self.k, ordered.shape[1]))])

    def polynomials(self, mass: Array) -> Array:
        p = mass[: self.k] / mass[: self.k].sum()
        degree = min(self.k - 1, 3)
        points = self._normal_scores
        if self.chances:
            points = np.arcsin(np.sqrt(self.ranges[:, 1])) + _OF_RANK * points
        columns = polynomials(points, p, degree)[:, 1:] / np.sqrt(p)[:, None]
        return self._padded(columns)

    def _smooth(self, mass: Array) -> Array:
        """Return the polynomials, with a line in the values regressed out of orders 2 and 3.

        Most models have fitted such a line already. Probabilities keep the plain polynomials.
        """
        smooth = self.polynomials(mass)
        if self.chances or smooth.shape[1] < 2:
            return smooth
        p = self._padded(mass[: self.k, None])[:, 0]
        line = self.line[:, 0]
        line = np.where(p > 0, line - p @ line / p.sum(), 0)
        smooth[:, 1:] -= np.outer(line, (p * line) @ smooth[:, 1:] / (p @ line**2 or 1))
        return smooth

    @cached_property
    def line(self) -> Array:
        """The regressors of a straight line in this feature; shape (n_slices, 1 or 2).

        The first holds the slices' means, scaled to run from 0 to 1. The second is the indicator of
        missing values, if there are any.
        """
        x = np.nan_to_num(self.means, nan=0, posinf=0, neginf=0)
        line = self._padded(((x - x[0]) / (np.ptp(x) or 1))[:, None])
        return np.hstack([line, np.eye(len(self))[:, self.k :]])

    def standardised(self) -> Array:
        """Return each row's value, scaled so that the knots span 0 to 1; 0 if it is missing."""
        x = self.axis.numbers(self.read())
        low, high = self.axis.knots[[0, -1]]
        return np.nan_to_num((x - low) / (high - low or 1), posinf=1, neginf=0)

    def _slice_shares(self) -> Array:
        shares = np.ones(len(self))
        shares[[0, self.k - 1, -1]] = _END_SHARE
        return shares

    def codes_of(self, column: pd.Series) -> Array:
        """Return the slice of each value in `column`, cut at the edges that `where` names."""
        x = self.axis.numbers(column)
        edges = np.array(self._edges, float) if self.axis.kind == "f" else self.ranges[:-1, 2]
        codes = cell_index(x, edges).astype(np.uint8, copy=False)
        codes[np.isnan(x)] = len(self) - 1
        return codes

    def scores(self) -> Array:
        if self.k == 1:
            return (np.eye(2) - self.counts / self.counts.sum())[:, :1]
        return self._padded(self._normal_scores[:, None])

    def regions(self, inner: bool) -> Array:
        k = self.k
        i = np.arange(len(self))
        spans = [(a, b) for a in range(k) for b in range(a, k) if inner or a == 0 or b == k - 1]
        if len(self) > k:  # The slice of the missing values.
            spans.append((k, k))
        masks = np.array([(a <= i) & (i <= b) for a, b in spans])
        return masks[~masks.all(1) | (len(self) == 1)]

    @cached_property
    def _edges(self) -> list[object]:
        """The k - 1 boundaries between neighbouring slices, as numbers, dates or durations."""
        return [self._edge(i) for i in range(self.k - 1)]

    @cached_property
    def _edge_texts(self) -> list[str]:
        """The boundaries between neighbouring slices, formatted for reports."""
        return list(map(self._text, self._edges))

    def _edge(self, i: int) -> object:
        """Return the boundary between slice i and the next, with as few digits as possible.

        If slice i ends with an integer, a date or a duration, that value is the boundary.
        """
        low = float(self.ranges[i, 2])
        high = float(self.ranges[i + 1, 0])
        if self.axis.kind != "f":
            return self.restore(low)
        if low % 1 == 0 or not np.isfinite(high - low):
            return low
        tried = (float(f"{x:.{d}g}") for d in range(1, 18) for x in (low, (low + high) / 2))
        return next(x for x in tried if low <= x < high)

    def _text(self, value: object) -> str:
        """Format a value of this feature for a report."""
        if not isinstance(value, float):
            return str(value).removesuffix(" 00:00:00")
        # Enough digits to tell it from the slices' middles, even far from zero.
        room = min(
            (abs(x - value) for x in self.ranges[:, 1].tolist() if x != value), default=np.inf
        )
        digits = 4
        while digits < 17 and abs(float(f"{value:.{digits}g}") - value) > room / 20:
            digits += 1
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"

    def where(self, region: Array) -> str:
        first, last = np.flatnonzero(region)[[0, -1]]
        if first == self.k:
            return "is missing"
        value = float(self.ranges[first, 0])
        if value == self.ranges[last, 2]:
            return f"is {self._text(self.restore(value))}"
        dates = self.axis.kind == "M"
        over, under = ("after", "no later than") if dates else ("above", "at most")
        above = [f"{over} {self._edge_texts[first - 1]}"] if first else []
        below = [f"{under} {self._edge_texts[last]}"] if last < self.k - 1 else []
        return f"is {' and '.join(above + below) or 'present'}"

    def bounds(self, region: Array) -> dict[str, object]:
        first, last = np.flatnonzero(region)[[0, -1]]
        if first == self.k:
            return {"missing": True}
        return {
            "above": self._edges[first - 1] if first else None,
            "at most": self._edges[last] if last < self.k - 1 else None,
        }

    def _thinned(self, size: int) -> Knots:
        """Return the axis with at most `size` knots: its two ends, and others at even ranks."""
        knots = self.axis.knots
        if len(knots) <= size:
            return self.axis
        below = np.cumsum(self.counts[: self.k]) / self.counts[: self.k].sum()
        inner = self.ranges[np.abs(below - np.linspace(0, 1, size)[1:-1, None]).argmin(1), 2]
        return replace(self.axis, knots=np.union1d(knots[[0, -1]], inner.clip(*knots[[0, -1]])))

    @property
    def centres(self) -> Array:
        middles = self.ranges[:, 1]
        missing = [None] * (len(self) - self.k)
        if self.axis.kind != "f":
            return pd.Series([*map(self.restore, middles), *missing]).to_numpy()
        return np.array([*np.where(np.isfinite(middles), middles, np.nan), *missing], float)

    def labels(self) -> list[str]:
        return self._labels

    @cached_property
    def _labels(self) -> list[str]:
        """The cached texts of the slices, such as "above 3"."""
        return [words.removeprefix("is ") for words in super().labels()]


#: What a finding or a correction is about: all the rows, a feature, or a pair.
Term = tuple[Feature, ...]
#: Gives a feature of the sample with the codes of some partition's rows.
Localiser = Callable[[Feature], Feature]


def as_sampled(feature: Feature) -> Feature:
    """Return the feature unchanged: this is the `Localiser` for the sample's own rows."""
    return feature


def term_name(term: Term) -> Hashable:
    """Return a term's name in `findings` and `slices`: its feature's name, or a tuple of names."""
    return term[0].name if len(term) == 1 else tuple(feature.name for feature in term)


def cells_of_term(term: Term) -> tuple[Array, int]:
    """Return each row's cell in the table of a term's slices, and the number of cells."""
    cells = term[0].codes.astype(np.intp)
    if len(term) == 1:
        return cells, len(term[0])
    return cells * len(term[1]) + term[1].codes, len(term[0]) * len(term[1])


def whole(n: int, axis: Knots | None = None) -> Ordered:
    """Return a constant feature, whose single slice holds all n rows."""
    axis = axis or Knots(name=None, column=None, missing=False, knots=np.zeros(1))
    codes = np.zeros(n, np.uint8)
    read = partial(pd.Series, codes)
    return Ordered(axis, codes, np.array([n]), read, 1, np.zeros((1, 3)), np.zeros(1), False)


def term_basis(term: Term) -> Basis:
    """Return the regression basis of a term: linear splines of a number, indicators of a category.

    A pair gets the products of its features' bases, with fewer knots or levels than each has alone.
    Their number grows with the rows.
    """
    if len(term) == 1:
        return term[0].basis()
    side = np.sqrt(term[0].counts.sum() / _ROWS_PER_CELL)
    knots = int(np.clip(round(side), _FEWEST_PAIR_KNOTS, _MOST_PAIR_KNOTS))
    ordered = [isinstance(feature, Ordered) for feature in term]
    levels = _MOST_CELLS // knots if any(ordered) else int(np.sqrt(_MOST_CELLS))
    first, second = (f.basis(knots if o else levels) for f, o in zip(term, ordered, strict=True))
    return first * second
