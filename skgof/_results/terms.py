"""The terms of a correction: tables of values at knots or levels, and how rows look them up."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Array
from .._input.features import from_seconds
from .._input.levels import MISSING_WORDS, LevelFinder
from .._input.notation import description
from .._input.ordered import OrderedReader
from .storage import stored

OTHER = "(other)"
#: The position of a value that a table has no entry for. Such a row is not changed by it.
UNKNOWN = -1
#: That of one row, or those of many.
Position: TypeAlias = Array | float
_TYPES = {"f": "number", "M": "date", "m": "duration"}


def label(name: Hashable) -> str:
    return f"column {name}" if isinstance(name, int) else str(name)


class Found(NamedTuple):
    """Where new rows lie on an axis."""

    positions: Array
    #: How many of them are unlike the rows of the fit.
    n_unfamiliar: int
    #: What these have, in the words of a warning.
    oddity: str = "unseen levels"


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis(ABC):
    """The entries of a table along one feature; the last is for missing values, if it has any."""

    name: Hashable
    #: The feature's position in X; None for the prediction.
    column: int | None
    missing: bool
    #: The share of unfamiliar rows to expect among fresh ones like the fit's; None if unknown.
    unfamiliar_share: float | None = None

    interpolates: ClassVar[bool]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def positions(self, column: pd.Series) -> Array:
        """Give the entry of each of the fit's own values. It is fractional between two knots."""

    @abstractmethod
    def find(self, column: pd.Series) -> Found:
        """Give the positions of new rows, and refuse those that cannot be read as the fit's."""

    @abstractmethod
    def position(self, cell: object) -> float | None:
        """Give what `find` would for one cell, without arrays; None if the cell needs reading."""

    @abstractmethod
    def entries(self) -> pd.Series:
        """The entries in the user's own values."""

    @abstractmethod
    def to_dict(self) -> dict[str, object]:
        """Describe the entries, and how a cell finds its own, for another program."""

    @property
    def _of_missing(self) -> int:
        return len(self) - 1 if self.missing else UNKNOWN

    def _common_keys(self, kind: str) -> dict[str, object]:
        """The part of `to_dict` that all axes have."""
        missing = None if self._of_missing == UNKNOWN else self._of_missing
        return {"column": self.column, "type": kind, "missing": missing}


def count_far(x: Array, knots: Array) -> int:
    """Count the values that lie beyond the knots by more than the knots' own range."""
    low, high = float(knots[0]), float(knots[-1])
    if low == high:
        return 0
    return int(np.count_nonzero((x < 2 * low - high) | (x > 2 * high - low)))


@stored("knots")
@dataclass(frozen=True, eq=False, kw_only=True)
class Knots(Axis):
    """A broken line, which is flat beyond its ends."""

    knots: Array
    #: numpy's kind: "f" for numbers; "M" for dates and "m" for durations, both in seconds.
    kind: str = "f"
    #: How the column was written, if it was text, and the shapes of its unreadable cells.
    notation: str | None = None
    placeholders: list[str] | None = None
    #: The zone on whose clock the knots of dates are. With None each date is on its own clock.
    zone: str | None = None
    #: Whether the text was of integers with a point between their thousands.
    has_thousands: bool = False

    interpolates = True

    def __len__(self) -> int:
        return len(self.knots) + self.missing

    def _reader(self, strict: bool) -> OrderedReader:
        name = label(self.name)
        return OrderedReader(name, self.kind, self.notation, self.placeholders, self.zone, strict)

    def numbers(self, column: pd.Series) -> Array:
        """Give a column of the fit's own table in the unit of the knots."""
        return self._reader(strict=False).read(column).values

    def positions(self, column: pd.Series) -> Array:
        return self._places(self.numbers(column))

    def find(self, column: pd.Series) -> Found:
        x, n_unseen = self._reader(strict=True).read(column)
        if self.has_thousands and column.dtype.kind == "f":
            self._refuse_lost_thousands(x)
        return self.find_numbers(x, n_unseen)

    def find_numbers(self, x: Array, n_unseen: int = 0) -> Found:
        """Give the positions of values that are in the unit of the knots already."""
        n_far = count_far(x, self.knots)
        oddity = "unreadable text" if n_unseen > n_far else "values far beyond its knots"
        return Found(self._places(x), n_unseen + n_far, oddity)

    def _places(self, x: Array) -> Array:
        places = np.interp(x, self.knots, np.arange(len(self.knots)))
        places[np.isnan(x)] = self._of_missing
        return places

    @cached_property
    def _knot_list(self) -> list[float]:
        return self.knots.tolist()

    def position(self, cell: object) -> float | None:
        if self.kind != "f" or self.notation or not isinstance(cell, int | float):
            return None
        if cell != cell:
            return self._of_missing
        knots = self._knot_list
        above = bisect_right(knots, cell)
        if above in (0, len(knots)):
            return max(above - 1, 0)
        return above - 1 + (cell - knots[above - 1]) / (knots[above] - knots[above - 1])

    def _refuse_lost_thousands(self, x: Array) -> None:
        """Refuse 1.234 in a column of integers such as "1.234", which `read_csv` has misread."""
        x = x[np.abs(x) < 1000]
        fits = (self.knots[0] <= 1000 * x) & (1000 * x <= self.knots[-1])
        if len(misread := x[fits & (x % 1 != 0) & (x.round(3) == x)]):
            raise ValueError(
                f"{label(self.name)} holds {misread[0]:.3f}, but held integers with a point "
                "between their thousands when the correction was fitted. Give read_csv "
                "thousands='.' and decimal=',', or read the column with dtype=str."
            )

    def entries(self) -> pd.Series:
        values = np.append(self.knots, [np.nan] * self.missing)
        return pd.Series(values if self.kind == "f" else from_seconds(values, self.kind))

    def to_dict(self) -> dict[str, object]:
        return self._common_keys(_TYPES[self.kind]) | {
            "knots": self.knots,
            "zone": self.zone or None,
            "text": description(self.notation) if self.notation else None,
        }


@stored("levels")
@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(Axis):
    """A value for each level and, with `other`, one for all the rare and the unseen ones."""

    levels: list[object]
    other: bool
    #: The levels that are recognised in other types too: the fit's common ones, of which a pair's
    #: table may list only some, and the rare ones that could be mistaken for these or for missing.
    known: list[object] | None = None

    interpolates = False

    def __len__(self) -> int:
        return len(self.levels) + self.other + self.missing

    @cached_property
    def _listed(self) -> dict[object, int]:
        return {level: i for i, level in enumerate(self.levels)}

    @cached_property
    def _finder(self) -> LevelFinder:
        return LevelFinder(self.known or [])

    @property
    def _of_other(self) -> int:
        return len(self.levels) if self.other else UNKNOWN

    def _places(self, levels: list[object]) -> set[int]:
        return {self._listed.get(level, self._of_other) for level in levels}

    @cached_property
    def _of_missing(self) -> int:
        """If the fit had no missing values, one is a level such as "NA" that a file has lost."""
        if self.missing:
            return len(self) - 1
        places = self._places(self._finder.missing_words)
        return places.pop() if len(places) == 1 else UNKNOWN

    @property
    def lost_levels(self) -> list[object]:
        """The levels, such as "NA", that get another entry once a file has made them missing."""
        words = self._finder.missing_words
        return [word for word in words if self._places([word]) != {self._of_missing}]

    def _place(self, cell: object, strict: bool) -> int | None:
        """Give a cell's entry, or None if it is no level of the fit."""
        if cell in self._listed or self.known is None:
            return self._listed.get(cell)
        levels = self._finder.candidates(cell)
        places = self._places(levels)
        if len(places) > 1 and strict and not isinstance(cell, str):
            raise ValueError(
                f"{label(self.name)} holds {cell!r}, which could be {levels[0]!r} or "
                f"{levels[1]!r}: these were different levels when the correction was fitted. Keep "
                "the column as text, as read_csv does with dtype=str."
            )
        if len(places) == 1:
            return places.pop()
        return self._of_missing if cell in MISSING_WORDS else None

    def _found(self, column: pd.Series, strict: bool) -> Found:
        try:
            codes, cells = pd.factorize(column)
        except TypeError:
            raise ValueError(
                f"{label(self.name)} held levels when the correction was fitted, but now holds "
                "lists or dicts. Give each row a single level."
            ) from None
        places = [self._place(cell, strict) for cell in cells.tolist()]
        entries = [self._of_other if place is None else place for place in places]
        positions = np.array([*entries, self._of_missing])[codes]
        # With several levels such as "NA" and "None", a missing value could have been any.
        lost = not self.missing and bool(self.lost_levels)
        if not (strict and (lost or None in places)):
            return Found(positions, 0)
        unseen = np.array([*(place is None for place in places), lost])
        return Found(positions, int(np.count_nonzero(unseen[codes])))

    def positions(self, column: pd.Series) -> Array:
        return self._found(column, strict=False).positions

    def find(self, column: pd.Series) -> Found:
        return self._found(column, strict=True)

    def position(self, cell: object) -> float | None:
        return self._listed.get(cell) if isinstance(cell, str | int) else None

    def entries(self) -> pd.Series:
        other = OTHER
        while other in self._listed:
            other = f"({other})"
        extra = [other] * self.other + [None] * self.missing
        return pd.Series([*self.levels, *extra], dtype=object)

    def to_dict(self) -> dict[str, object]:
        # JSON has no infinity, and `plain` would make it a missing value.
        levels = [str(x) if x in (np.inf, -np.inf) else x for x in self.levels]
        other = self._of_other if self.other else None
        return self._common_keys("level") | {"levels": levels, "other": other}


def cell_weights(axes: Sequence[Axis], positions: Sequence[Array]) -> tuple[Array, Array]:
    """The cells of a table that each row draws on and their weights, both of shape (n, w)."""
    cells: list[Array] = [np.zeros((), np.int32)]
    weights: list[Array | float] = [1.0]
    for axis, position in zip(axes, positions, strict=True):
        known = position >= 0
        lower = (position * known).astype(np.int32)
        neighbours = [(lower, known)]
        if axis.interpolates:
            above = (position - lower.astype(position.dtype)) * known
            neighbours = [(lower, known - above), (np.minimum(lower + 1, len(axis) - 1), above)]
        cells = [cell * len(axis) + index for cell in cells for index, _ in neighbours]
        weights = [weight * factor for weight in weights for _, factor in neighbours]
    return np.stack(cells, 1), np.stack(weights, 1)


def design_matrix(axes: Sequence[Axis], positions: Sequence[Array]) -> sparse.csr_array:
    """The matrix (n_rows, n_cells) that turns a table's values into the rows' changes."""
    cells, weights = cell_weights(axes, positions)
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int32)
    shape = len(cells), int(np.prod([len(axis) for axis in axes]))
    return sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape)


def _interpolated(
    values: Array,
    axes: Sequence[Axis],
    positions: Sequence[Position],
    chosen: tuple[Array | int, ...],
) -> Position:
    """Look rows up in a padded table, along the axes after those whose entries are `chosen`."""
    i = len(chosen)
    if i == len(axes):
        return values[chosen]
    position = positions[i]
    lower = position.astype(np.intp) if isinstance(position, np.ndarray) else int(position)
    below = _interpolated(values, axes, positions, (*chosen, lower))
    if not axes[i].interpolates:
        return below
    above = _interpolated(values, axes, positions, (*chosen, lower + 1))
    return below + (position - lower) * (above - below)


@stored("term table")
@dataclass(frozen=True, eq=False, kw_only=True)
class TermTable:
    """One term's change of one output or class, on the scale of the link."""

    axes: tuple[Axis, ...]
    #: With a dimension for each axis.
    values: Array
    #: Which column of the output's change it adds to, and that column's name in reports.
    index: int
    output: Hashable | None
    share: float
    size: float

    @property
    def feature(self) -> Hashable:
        return self.axes[0].name if len(self.axes) == 1 else tuple(a.name for a in self.axes)

    @cached_property
    def _padded(self) -> Array:
        """The values with a zero after each axis, which the position UNKNOWN then finds."""
        return np.pad(self.values, (0, 1))

    def at(self, positions: Sequence[Position]) -> Position:
        """Give the term's value for one row, or for an array of rows, at these positions."""
        return _interpolated(self._padded, self.axes, positions, ())

    def table(self, scale: str) -> pd.DataFrame:
        """`scale` names the column of the prediction's knots."""
        places = np.indices(self.values.shape).reshape(len(self.axes), -1)
        columns: dict[Hashable, object] = {}
        for axis, place in zip(self.axes, places, strict=True):
            taken = axis.name in ("value", "output")
            name = scale if axis.column is None else f"{axis.name} (column)" if taken else axis.name
            columns[name] = axis.entries().iloc[place].reset_index(drop=True)
        return pd.DataFrame(columns | {"value": self.values.ravel()})


@stored("output correction")
@dataclass(frozen=True, eq=False, kw_only=True)
class OutputCorrection:
    """The terms of one column of y."""

    link: str
    classes: list[object] | None
    terms: list[TermTable]
    #: The number of its predicted columns: one, or one for each class or quantile.
    width: int = 1
