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

#: The name of the entry for the levels that a table does not list.
OTHER = "(other)"
#: The position of a value that a table has no entry for. Such a row is not changed by it.
UNKNOWN = -1
#: The position of one row on an axis, or an array of the positions of many rows.
Position: TypeAlias = Array | float
# The names that `to_dict` gives to numpy's kinds.
_TYPES = {"f": "number", "M": "date", "m": "duration"}


def label(name: Hashable) -> str:
    """Return a column's name for messages; a position such as 3 becomes "column 3"."""
    return f"column {name}" if isinstance(name, int) else str(name)


class Found(NamedTuple):
    """Where new rows lie on an axis."""

    positions: Array
    #: How many of them are unlike the rows of the fit.
    n_unfamiliar: int
    #: What is odd about these rows, in the words of a warning.
    oddity: str = "unseen levels"


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis(ABC):
    """The entries of a term's table along one feature, and how values find their entries.

    If `missing` is set, the last entry is for missing values.
    """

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
        """Return the entry of each value of the fit's own column; fractional between knots."""

    @abstractmethod
    def find(self, column: pd.Series) -> Found:
        """Return the positions of new rows on the axis, and how many of them are unfamiliar.

        Raise if the column cannot be read as the fit's column was.
        """

    @abstractmethod
    def position(self, cell: object) -> float | None:
        """Return the position of a single value without arrays, or None if it needs `find`."""

    @abstractmethod
    def entries(self) -> pd.Series:
        """Return the axis's knots or levels in the user's own values, one for each entry."""

    @abstractmethod
    def to_dict(self) -> dict[str, object]:
        """Describe the entries, and how a value finds its entry, for another program."""

    @property
    def _missing_entry(self) -> int:
        """The entry that missing values get; `UNKNOWN` if the axis has none for them."""
        return len(self) - 1 if self.missing else UNKNOWN

    def _common_keys(self, kind: str) -> dict[str, object]:
        """Return the part of `to_dict` that all axes share: column, type and missing entry."""
        missing = None if self._missing_entry == UNKNOWN else self._missing_entry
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
    """An axis of numbers or dates, along which a term is a broken line, flat beyond its ends."""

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
        """Return a reader that turns this feature's column into numbers in the knots' unit.

        New rows are read with `strict`, and the fit's own rows without.
        """
        name = label(self.name)
        return OrderedReader(name, self.kind, self.notation, self.placeholders, self.zone, strict)

    def numbers(self, column: pd.Series) -> Array:
        """Return a column of the fit's own table as numbers in the unit of the knots."""
        return self._reader(strict=False).read(column).values

    def positions(self, column: pd.Series) -> Array:
        return self._positions_of(self.numbers(column))

    def find(self, column: pd.Series) -> Found:
        x, n_unseen = self._reader(strict=True).read(column)
        if self.has_thousands and column.dtype.kind == "f":
            self._refuse_lost_thousands(x)
        return self.find_numbers(x, n_unseen)

    def find_numbers(self, x: Array, n_unseen: int = 0) -> Found:
        """Return the positions of numbers in the knots' unit, and how many are unfamiliar.

        The unfamiliar ones are those far beyond the knots, and `n_unseen` values that were
        unreadable text.
        """
        n_far = count_far(x, self.knots)
        oddity = "unreadable text" if n_unseen > n_far else "values far beyond its knots"
        return Found(self._positions_of(x), n_unseen + n_far, oddity)

    def _positions_of(self, x: Array) -> Array:
        """Return numbers' fractional positions among the knots; NaN gets the missing entry."""
        places = np.interp(x, self.knots, np.arange(len(self.knots)))
        places[np.isnan(x)] = self._missing_entry
        return places

    @cached_property
    def _knot_list(self) -> list[float]:
        """The knots as a list, which is quicker to search for a single value."""
        return self.knots.tolist()

    def position(self, cell: object) -> float | None:
        if self.kind != "f" or self.notation or not isinstance(cell, int | float):
            return None
        if cell != cell:  # NaN.
            return self._missing_entry
        knots = self._knot_list
        above = bisect_right(knots, cell)
        if above in (0, len(knots)):
            return max(above - 1, 0)
        return above - 1 + (cell - knots[above - 1]) / (knots[above] - knots[above - 1])

    def _refuse_lost_thousands(self, x: Array) -> None:
        """Raise if integers with a point between their thousands seem to be read as decimals.

        `read_csv` turns the text "1.234", which meant 1234 in the fit, into the number 1.234.
        """
        x = x[np.abs(x) < 1000]
        fits = (self.knots[0] <= 1000 * x) & (1000 * x <= self.knots[-1])
        misread = x[fits & (x % 1 != 0) & (x.round(3) == x)]
        if len(misread):
            raise ValueError(
                f"{label(self.name)} holds {misread[0]:.3f}, but held integers with a point "
                "between their thousands when the correction was fitted. Give read_csv "
                "thousands='.' and decimal=',', or read the column with dtype=str."
            )

    def entries(self) -> pd.Series:
        values = np.append(self.knots, [np.nan] if self.missing else [])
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
    """An axis of categories: an entry for each level and, with `other`, one for all the rest."""

    levels: list[object]
    other: bool
    #: The levels that are recognised in other types too: the fit's common ones, of which a pair's
    #: table may list only some, and the rare ones that could be mistaken for these or for missing.
    known: list[object] | None = None

    interpolates = False

    def __len__(self) -> int:
        return len(self.levels) + self.other + self.missing

    @cached_property
    def _entry_by_level(self) -> dict[object, int]:
        """A mapping from each listed level to its entry."""
        return {level: i for i, level in enumerate(self.levels)}

    @cached_property
    def _finder(self) -> LevelFinder:
        """The matcher that recognises the `known` levels in values of another type."""
        return LevelFinder(self.known or [])

    @property
    def _other_entry(self) -> int:
        """The entry that rare and unseen levels get; `UNKNOWN` if the axis has none for them."""
        return len(self.levels) if self.other else UNKNOWN

    def _entries_of(self, levels: list[object]) -> set[int]:
        """Return the set of entries that these levels get."""
        return {self._entry_by_level.get(level, self._other_entry) for level in levels}

    @cached_property
    def _missing_entry(self) -> int:
        """The entry that missing values get; `UNKNOWN` if the axis has none for them.

        If the fit had no missing values, one is taken for a level such as "NA" that a file has
        lost, provided that all such levels share one entry.
        """
        if self.missing:
            return len(self) - 1
        places = self._entries_of(self._finder.missing_words)
        return places.pop() if len(places) == 1 else UNKNOWN

    @property
    def lost_levels(self) -> list[object]:
        """The levels, such as "NA", that get another entry once a file has made them missing."""
        words = self._finder.missing_words
        return [word for word in words if self._entries_of([word]) != {self._missing_entry}]

    def _entry_of(self, cell: object, strict: bool) -> int | None:
        """Return the entry of one value, or None if it matches no level of the fit.

        With `strict`, raise if a value that is not text could stand for levels with different
        entries.
        """
        if cell in self._entry_by_level or self.known is None:
            return self._entry_by_level.get(cell)
        levels = self._finder.candidates(cell)
        places = self._entries_of(levels)
        if len(places) > 1 and strict and not isinstance(cell, str):
            raise ValueError(
                f"{label(self.name)} holds {cell!r}, which could be {levels[0]!r} or "
                f"{levels[1]!r}: these were different levels when the correction was fitted. Keep "
                "the column as text, as read_csv does with dtype=str."
            )
        if len(places) == 1:
            return places.pop()
        return self._missing_entry if cell in MISSING_WORDS else None

    def _look_up(self, column: pd.Series, strict: bool) -> Found:
        """Return the entries of a column's values and, with `strict`, count the unfamiliar ones."""
        try:
            codes, cells = pd.factorize(column)
        except TypeError:
            raise ValueError(
                f"{label(self.name)} held levels when the correction was fitted, but now holds "
                "lists or dicts. Give each row a single level."
            ) from None
        places = [self._entry_of(cell, strict) for cell in cells.tolist()]
        entries = [self._other_entry if place is None else place for place in places]
        positions = np.array([*entries, self._missing_entry])[codes]
        # With several levels such as "NA" and "None", a missing value could have been any.
        lost = not self.missing and bool(self.lost_levels)
        if not (strict and (lost or None in places)):
            return Found(positions, 0)
        unseen = np.array([*(place is None for place in places), lost])
        return Found(positions, int(np.count_nonzero(unseen[codes])))

    def positions(self, column: pd.Series) -> Array:
        return self._look_up(column, strict=False).positions

    def find(self, column: pd.Series) -> Found:
        return self._look_up(column, strict=True)

    def position(self, cell: object) -> float | None:
        return self._entry_by_level.get(cell) if isinstance(cell, str | int) else None

    def entries(self) -> pd.Series:
        other = OTHER
        while other in self._entry_by_level:
            other = f"({other})"
        entries = list(self.levels)
        if self.other:
            entries.append(other)
        if self.missing:
            entries.append(None)
        return pd.Series(entries, dtype=object)

    def to_dict(self) -> dict[str, object]:
        # JSON has no infinity, and `plain` would make it a missing value.
        levels = [str(x) if x in (np.inf, -np.inf) else x for x in self.levels]
        other = self._other_entry if self.other else None
        return self._common_keys("level") | {"levels": levels, "other": other}


def cell_weights(axes: Sequence[Axis], positions: Sequence[Array]) -> tuple[Array, Array]:
    """Return the flat indices of the table cells that each row draws on, and their weights.

    Both have shape (n_rows, w), where w doubles with each axis that interpolates. A row at the
    position `UNKNOWN` gets zero weights.
    """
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
    """Return the sparse matrix (n_rows, n_cells) that maps a table's values to rows' changes."""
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
    """Return a table's values at the rows' positions, interpolating linearly between knots.

    It recurses over the axes, and `chosen` holds the entries already fixed on the earlier ones.
    `values` must be padded with a zero after each axis.
    """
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
    #: The changes, with a dimension for each axis.
    values: Array
    #: Which column of the output's change it adds to, and that column's name in reports.
    index: int
    output: Hashable | None
    #: Its part of the fall in loss, and its mean absolute change in the prediction's units.
    share: float
    size: float

    @property
    def feature(self) -> Hashable:
        """The name of the term's feature, or a tuple of names for a pair."""
        return self.axes[0].name if len(self.axes) == 1 else tuple(a.name for a in self.axes)

    @cached_property
    def _padded(self) -> Array:
        """The values with a zero appended along each axis, which the position `UNKNOWN` indexes."""
        return np.pad(self.values, (0, 1))

    def at(self, positions: Sequence[Position]) -> Position:
        """Return the term's value for one row or an array of rows, given their positions."""
        return _interpolated(self._padded, self.axes, positions, ())

    def table(self, scale: str) -> pd.DataFrame:
        """Return the term as a DataFrame, with a column for each axis and one for the values.

        `scale` names the column of an axis that is the prediction itself.
        """
        places = np.indices(self.values.shape).reshape(len(self.axes), -1)
        columns: dict[Hashable, object] = {}
        for axis, place in zip(self.axes, places, strict=True):
            name = axis.name
            if axis.column is None:
                name = scale
            elif name in ("value", "output"):  # The table has columns of its own by these names.
                name = f"{name} (column)"
            columns[name] = axis.entries().iloc[place].reset_index(drop=True)
        return pd.DataFrame(columns | {"value": self.values.ravel()})


@stored("output correction")
@dataclass(frozen=True, eq=False, kw_only=True)
class OutputCorrection:
    """The link and the terms that correct the predictions of one column of y."""

    link: str
    classes: list[object] | None
    terms: list[TermTable]
    #: The number of its predicted columns: one, or one for each class or quantile.
    width: int = 1
