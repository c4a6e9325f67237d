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

# A pair's table has at most this many cells, and this many rows for each cell of two numbers.
_MOST_CELLS, _ROWS_PER_CELL = 160, 10
# Three knots a side show a bend, and eight give 64 cells, which is still a readable table.
_FEWEST_PAIR_KNOTS, _MOST_PAIR_KNOTS = 3, 8
# Probabilities that crowd at one end are kept apart by this much of their normal scores.
_OF_RANK = 0.02
# Models fail at the ends and where values are missing, so those slices get this many times the
# share.
_END_SHARE = 4
# A category enters pairs with the contrasts of so many levels, its commonest.
_PAIRED_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Feature(ABC):
    """A column as the slice of each row. A *region* is a mask over the slices."""

    #: The knots or levels of a term in this feature.
    axis: Axis
    codes: Array
    counts: Array
    #: Gives the column again, of which no copy is kept.
    read: Callable[[], pd.Series]
    #: The number of its distinct values.
    n_values: int

    @property
    def name(self) -> Hashable:
        return self.axis.name

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def label(self) -> str:
        return label(self.name)

    def polynomials(self, mass: Array) -> Array:
        """Smooth directions (n_slices, 0 to 3), orthonormal when the slices weigh `mass`."""
        return np.zeros((len(self), 0))

    def directions(
        self, mass: Array, smooth_shares: tuple[float, ...], centred: bool
    ) -> tuple[Array, Array]:
        """The directions (n_slices, d) and their shares: the polynomials, then single slices."""
        smooth = self._smooth(mass)
        single, shares = np.eye(len(self)) - centred * mass / mass.sum(), self._slice_shares()
        first = np.array(smooth_shares[: smooth.shape[1]])
        return np.hstack([smooth, single]), np.append(
            first, shares * (1 - first.sum()) / shares.sum()
        )

    def _smooth(self, mass: Array) -> Array:
        return self.polynomials(mass)

    def _slice_shares(self) -> Array:
        return np.ones(len(self))

    @abstractmethod
    def codes_of(self, column: pd.Series) -> Array:
        """The slices of other rows. A value that no slice is for goes to the last."""

    def in_rows(self, read: Callable[[], pd.Series]) -> Feature:
        """The same slices, with the codes of other rows."""
        return replace(self, codes=self.codes_of(read()), read=read)

    @abstractmethod
    def scores(self) -> Array:
        """The functions (n_slices, q) whose products with another feature's test their pair."""

    @abstractmethod
    def regions(self, inner: bool) -> Array:
        """The regions that a finding may name; `inner` allows those between two edges."""

    @abstractmethod
    def where(self, region: Array) -> str:
        """A region in words, without the feature's name."""

    @abstractmethod
    def bounds(self, region: Array) -> dict[str, object]:
        """A region in values."""

    def is_missing(self, region: Array) -> bool:
        """Whether a region is that of the missing values, whose slice is the last."""
        return self.axis.missing and int(region.argmax()) == len(self) - 1

    def level_contrasts(self, most: int) -> Array:
        """The centred indicators (n_slices, q) of the commonest slices."""
        common = self._by_size()[: 1 if len(self) == 2 else most]
        return (np.eye(len(self)) - self.counts / self.counts.sum())[:, common]

    def _by_size(self) -> Array:
        return np.argsort(-self.counts, kind="stable")

    @abstractmethod
    def _thinned(self, size: int) -> Axis:
        """The axis with at most this many knots or levels."""

    @cached_property
    def _bases(self) -> dict[int, Basis]:
        return {}

    def basis(self, size: int | None = None) -> Basis:
        """The rows' positions on the axis, or on one with fewer knots or levels."""
        axis = self.axis if size is None else self._thinned(size)
        if len(axis) not in self._bases:
            position = axis.positions(self.read()).astype(np.float32)
            self._bases[len(axis)] = Basis((axis,), (position,))
        return self._bases[len(axis)]

    @property
    def centres(self) -> Array:
        """Where the slices lie on an axis; NaN or NaT for those that have no place on one."""
        return np.full(len(self), np.nan)

    def labels(self) -> list[str]:
        return [self.where(region) for region in np.eye(len(self), dtype=bool)]


@dataclass(frozen=True, eq=False)
class Nominal(Feature):
    """One slice for each common level, then one for the rare ones and one for missing values."""

    axis: Levels

    @property
    def levels(self) -> list[object]:
        return self.axis.levels

    @property
    def others(self) -> list[str]:
        """The words for the slices after the levels."""
        return ["rare"] * self.axis.other + ["missing"] * self.axis.missing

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
        """Ties go by name, so that the order of the categories does not matter."""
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
    """Right-closed slices of about equal size, then one for missing values."""

    axis: Knots
    #: Each ordered slice's smallest, middle and largest value, and its mean.
    ranges: Array
    means: Array
    #: Whether the values are probabilities, which are told apart by their size and not their rank.
    chances: bool

    @property
    def k(self) -> int:
        return len(self.ranges)

    def restore(self, x: float) -> object:
        """A number as the date or the duration that it stands for, if any."""
        kind = self.axis.kind
        return x if kind == "f" else pd.Series(from_seconds(np.array([x]), kind)).iloc[0]

    @cached_property
    def _normal_scores(self) -> Array:
        """They make the directions depend on the order of the values alone."""
        share = self.counts[: self.k] / self.counts[: self.k].sum()
        density = np.exp(-(special.ndtri(np.cumsum(share)[:-1]) ** 2) / 2) / np.sqrt(2 * np.pi)
        return -np.diff(density, prepend=0, append=0) / share

    def _padded(self, ordered: Array) -> Array:
        return np.vstack([ordered, np.zeros((len(self) - self.k, ordered.shape[1]))])

    def polynomials(self, mass: Array) -> Array:
        p, degree = mass[: self.k] / mass[: self.k].sum(), min(self.k - 1, 3)
        points = self._normal_scores
        if self.chances:
            points = np.arcsin(np.sqrt(self.ranges[:, 1])) + _OF_RANK * points
        columns = polynomials(points, p, degree)[:, 1:] / np.sqrt(p)[:, None]
        return self._padded(columns)

    def _smooth(self, mass: Array) -> Array:
        """The bends are taken beyond a line in the values, which most models have fitted."""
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
        """A column that is nearly linear in the values, and one for the missing ones, if any."""
        x = np.nan_to_num(self.means, nan=0, posinf=0, neginf=0)
        line = self._padded(((x - x[0]) / (np.ptp(x) or 1))[:, None])
        return np.hstack([line, np.eye(len(self))[:, self.k :]])

    def standardised(self) -> Array:
        """The values themselves, from 0 to 1 over the range of the knots; 0 if they are missing."""
        x, (low, high) = self.axis.numbers(self.read()), self.axis.knots[[0, -1]]
        return np.nan_to_num((x - low) / (high - low or 1), posinf=1, neginf=0)

    def _slice_shares(self) -> Array:
        shares = np.ones(len(self))
        shares[[0, self.k - 1, -1]] = _END_SHARE
        return shares

    def codes_of(self, column: pd.Series) -> Array:
        """They are cut at the edges that `where` names."""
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
        k, i = self.k, np.arange(len(self))
        spans = [(a, b) for a in range(k) for b in range(a, k) if inner or a == 0 or b == k - 1]
        spans += [(k, k)] * (len(self) > k)
        masks = np.array([(a <= i) & (i <= b) for a, b in spans])
        return masks[~masks.all(1) | (len(self) == 1)]

    @cached_property
    def _edges(self) -> list[object]:
        return [self._edge(i) for i in range(self.k - 1)]

    @cached_property
    def _edge_texts(self) -> list[str]:
        return list(map(self._text, self._edges))

    def _edge(self, i: int) -> object:
        """The shortest number that parts slice i from the next."""
        low, high = float(self.ranges[i, 2]), float(self.ranges[i + 1, 0])
        if self.axis.kind != "f":
            return self.restore(low)
        if low % 1 == 0 or not np.isfinite(high - low):
            return low
        tried = (float(f"{x:.{d}g}") for d in range(1, 18) for x in (low, (low + high) / 2))
        return next(x for x in tried if low <= x < high)

    def _text(self, value: object) -> str:
        if not isinstance(value, float):
            return str(value).removesuffix(" 00:00:00")
        # Enough digits to tell it from the slices' middles, even far from zero.
        room = min(
            (abs(x - value) for x in self.ranges[:, 1].tolist() if x != value), default=np.inf
        )
        digits = next(
            (d for d in range(4, 17) if not abs(float(f"{value:.{d}g}") - value) > room / 20), 17
        )
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"

    def where(self, region: Array) -> str:
        first, last = np.flatnonzero(region)[[0, -1]]
        if first == self.k:
            return "is missing"
        if (value := float(self.ranges[first, 0])) == self.ranges[last, 2]:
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
        """The ends stay, and the knots between them are at even steps of the rows."""
        knots = self.axis.knots
        if len(knots) <= size:
            return self.axis
        below = np.cumsum(self.counts[: self.k]) / self.counts[: self.k].sum()
        inner = self.ranges[np.abs(below - np.linspace(0, 1, size)[1:-1, None]).argmin(1), 2]
        return replace(self.axis, knots=np.union1d(knots[[0, -1]], inner.clip(*knots[[0, -1]])))

    @property
    def centres(self) -> Array:
        middles, missing = self.ranges[:, 1], [None] * (len(self) - self.k)
        if self.axis.kind != "f":
            return pd.Series([*map(self.restore, middles), *missing]).to_numpy()
        return np.array([*np.where(np.isfinite(middles), middles, np.nan), *missing], float)

    def labels(self) -> list[str]:
        return self._labels

    @cached_property
    def _labels(self) -> list[str]:
        return [words.removeprefix("is ") for words in super().labels()]


#: What a finding or a correction is about: all the rows, a feature, or a pair.
Term = tuple[Feature, ...]
#: Gives a feature of the sample with the codes of some partition's rows.
Localiser = Callable[[Feature], Feature]


def as_sampled(feature: Feature) -> Feature:
    """The `Localiser` of the sample itself."""
    return feature


def term_name(term: Term) -> Hashable:
    """How `findings` and `slices` name a term."""
    return term[0].name if len(term) == 1 else tuple(feature.name for feature in term)


def cells_of_term(term: Term) -> tuple[Array, int]:
    """Each row's cell in the table of a term's slices, and the number of these cells."""
    cells = term[0].codes.astype(np.intp)
    if len(term) == 1:
        return cells, len(term[0])
    return cells * len(term[1]) + term[1].codes, len(term[0]) * len(term[1])


def whole(n: int, axis: Knots | None = None) -> Ordered:
    """All the rows as one slice."""
    axis = axis or Knots(name=None, column=None, missing=False, knots=np.zeros(1))
    codes = np.zeros(n, np.uint8)
    read = partial(pd.Series, codes)
    return Ordered(axis, codes, np.array([n]), read, 1, np.zeros((1, 3)), np.zeros(1), False)


def term_basis(term: Term) -> Basis:
    """A pair's table is coarser than those of its features, and grows with the rows."""
    if len(term) == 1:
        return term[0].basis()
    knots = np.sqrt(term[0].counts.sum() / _ROWS_PER_CELL)
    knots = int(np.clip(round(knots), _FEWEST_PAIR_KNOTS, _MOST_PAIR_KNOTS))
    ordered = [isinstance(feature, Ordered) for feature in term]
    levels = _MOST_CELLS // knots if any(ordered) else int(np.sqrt(_MOST_CELLS))
    first, second = (f.basis(knots if o else levels) for f, o in zip(term, ordered, strict=True))
    return first * second
