"""The terms of a correction: tables of values at knots or levels, and how rows look them up."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Array
from .._input.features import as_numbers, from_seconds
from .._input.notation import is_text, parse
from .storage import stored

OTHER = "(other)"
#: The position of a value that a table has no entry for. Such a row is not changed by it.
UNKNOWN = -1


def label(name: Hashable) -> str:
    return f"column {name}" if isinstance(name, int) else str(name)


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis(ABC):
    """The entries of a table along one feature; the last is for missing values, if it has any."""

    name: Hashable
    #: The feature's position in X; None for the prediction.
    column: int | None
    missing: bool

    interpolates: ClassVar[bool]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def positions(self, column: pd.Series) -> Array:
        """Each value's entry, which is fractional between two knots."""

    @abstractmethod
    def entries(self) -> pd.Series:
        """The entries in the user's own values."""

    @property
    def _of_missing(self) -> int:
        return len(self) - 1 if self.missing else UNKNOWN


@stored("knots")
@dataclass(frozen=True, eq=False, kw_only=True)
class Knots(Axis):
    """A broken line, which is flat beyond its ends."""

    knots: Array
    #: numpy's kind: "f" for numbers; "M" for dates and "m" for durations, both in seconds.
    kind: str = "f"
    #: How the column was written, if it was text.
    notation: str | None = None

    interpolates = True

    def __len__(self) -> int:
        return len(self.knots) + self.missing

    def numbers(self, column: pd.Series) -> Array:
        """A column of new rows, in the unit of the knots."""
        if self.notation is not None and is_text(column):
            column, unread = parse(column, self.notation)
            for cell in unread:
                raise ValueError(
                    f"{label(self.name)} holds {cell!r}, which is not written as it was when the "
                    "correction was fitted. Convert the column to numbers or dates."
                )
        x, kind = as_numbers(column) or (np.full(len(column), np.nan), None)
        if kind != self.kind and column.notna().any():
            held = {"f": "numbers", "M": "dates", "m": "durations"}[self.kind]
            raise ValueError(
                f"{label(self.name)} held {held} when the correction was fitted, but now has the "
                f"type {column.dtype}. Convert it to {held}."
            )
        return x

    def positions(self, column: pd.Series) -> Array:
        x = self.numbers(column)
        places = np.interp(x, self.knots, np.arange(len(self.knots)))
        places[np.isnan(x)] = self._of_missing
        return places

    def entries(self) -> pd.Series:
        values = np.append(self.knots, [np.nan] * self.missing)
        return pd.Series(values if self.kind == "f" else from_seconds(values, self.kind))


@stored("levels")
@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(Axis):
    """A value for each level and, with `other`, one for all the rare and the unseen ones."""

    levels: list[object]
    other: bool

    interpolates = False

    def __len__(self) -> int:
        return len(self.levels) + self.other + self.missing

    def positions(self, column: pd.Series) -> Array:
        codes, seen = pd.factorize(column)
        known = {level: i for i, level in enumerate(self.levels)}
        other = len(self.levels) if self.other else UNKNOWN
        return np.array([*(known.get(x, other) for x in seen.tolist()), self._of_missing])[codes]

    def entries(self) -> pd.Series:
        extra = [OTHER] * self.other + [None] * self.missing
        return pd.Series([*self.levels, *extra], dtype=object)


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
