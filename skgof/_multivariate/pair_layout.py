"""List, name and describe the cells of the margins, the pairs and the shells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from .._core import Array
from .._input.types import BinCount
from .._results.formatting import percent
from .._results.layout import Panel, Tables
from .._results.storage import stored

# What it means that a table fails, if only the rows' shape can be off.
_OF_SHAPE = {
    "margin": "is not normal",
    "pair": "are related by a curve or a fan, not just a line",
    "shell": "show that the rows' distances from the mean are not those of normal rows",
}
# What it means if their mean and covariance can be off too.
_OF_ANYTHING = {
    "margin": "differs from the null in its mean, spread or shape",
    "pair": "are related in another way than under the null",
    "shell": "show that the rows lie nearer to the null's mean or further from it than they should",
}


def _band(code: int, k: int) -> str:
    """Describe interval `code` of k equally likely ones in words, such as "the lowest 25%"."""
    if code in (0, k - 1):
        return f"the {'highest' if code else 'lowest'} {percent(1 / k)}"
    return f"the band from {percent(code / k)} to {percent((code + 1) / k)}"


@stored("pair layout")
@dataclass(frozen=True, eq=False)
class PairLayout(Tables):
    """The layout of pairwise cells: those of each margin, then of each pair, then the shells."""

    bins: tuple[int, ...]
    #: The number of intervals of each coordinate in a pair.
    side: int
    #: The columns' names, if they have any. A coordinate is its column given those before it.
    names: tuple[str, ...] = ()
    #: Whether the null has the rows' own mean and covariance, so that only their shape can be off.
    has_own_moments: bool = True

    @cached_property
    def _axes(self) -> list[tuple[int, ...]]:
        """The coordinates of each table; the shells have none."""
        every = range(len(self.bins))
        return [*combinations(every, 1), *combinations(every, 2), ()]

    @cached_property
    def _starts(self) -> Array:
        """The position of each table's first cell among all cells, and then the number of cells."""
        pairs = [self.side**2] * (len(self._axes) - len(self.bins) - 1)
        return np.cumsum([0, *self.bins, *pairs, max(self.bins)])

    def _words(self, axes: tuple[int, ...]) -> str:
        """Name the table with these coordinates, such as "columns 'a' and 'b'" or "the shells"."""
        if not axes:
            return "the shells"
        names = [repr(self.names[i]) if self.names else str(i) for i in axes]
        noun = "column" if len(axes) == 1 else "columns"
        return f"{noun} {' and '.join(names)}"

    def table_name(self, kind: str, i: int) -> str:
        return self._words(self._axes[{"margin": i, "pair": len(self.bins) + i}.get(kind, -1)])

    def failure(self, kind: str, i: int) -> str:
        words = (_OF_SHAPE if self.has_own_moments else _OF_ANYTHING)[kind]
        if self.has_own_moments and kind == "margin" and i > 0:
            words += ", given the earlier columns"
        return f"{self.table_name(kind, i)} {words}"

    @cached_property
    def _codes(self) -> dict[str, Array]:
        """Each cell's interval along each coordinate, and its shell; -1 stands for any."""
        p = len(self.bins)
        starts = self._starts
        codes = np.full((p + 1, starts[-1]), -1, np.int8 if max(self.bins) < 128 else np.int16)
        for axes, start, stop in zip(self._axes, starts, starts[1:], strict=False):
            cells = np.arange(stop - start)
            rows = list(axes) if axes else [p]
            codes[rows, start:stop] = divmod(cells, self.side) if len(axes) == 2 else cells
        return dict(zip([*(f"z{i}" for i in range(p)), "shell"], codes, strict=True))

    def columns(self) -> dict[str, Array]:
        names = np.array([self._words(axes) for axes in self._axes], object)
        return {"table": names.repeat(np.diff(self._starts))} | self._codes

    def aliases(self) -> dict[str, Array]:
        return dict(zip(self.names, self._codes.values(), strict=False))

    def _place(self, i: int) -> tuple[tuple[int, ...], int]:
        """Return the coordinates of the table that holds cell i, and the cell's position in it."""
        table = int(self._starts.searchsorted(i, "right")) - 1
        return self._axes[table], int(i - self._starts[table])

    def name(self, i: int) -> str:
        axes, cell = self._place(i)
        if not axes:
            return f"shell {cell} of 0 to {max(self.bins) - 1}"
        if len(axes) == 1:
            return f"{self._words(axes)}, interval {cell} of 0 to {self.bins[axes[0]] - 1}"
        return f"{self._words(axes)}, cell {divmod(cell, self.side)}"

    def describe(self, i: int) -> str:
        axes, cell = self._place(i)
        if not axes:
            return f"the rows with distances in {_band(cell, max(self.bins))}"
        if len(axes) == 1:
            return f"{self._words(axes)} in {_band(cell, self.bins[axes[0]])}"
        first, second = (_band(code, self.side) for code in divmod(cell, self.side))
        return f"{self._words(axes)} in {first} and {second}"

    def count(self, n_bins: BinCount) -> str:
        intervals = n_bins if isinstance(n_bins, int) else f"{min(n_bins)} to {max(n_bins)}"
        pairs = f", {self.side} x {self.side} cells per pair" if len(self.bins) > 1 else ""
        return f"{intervals} intervals per column{pairs} and {max(self.bins)} shells"

    def _label(self, axis: int) -> str:
        """Return the label of a plot's axis that shows the intervals of one coordinate."""
        return f"interval of {self.names[axis] if self.names else f'z{axis}'}"

    def _panel(self, table: int, residuals: Array) -> Panel:
        """Return the two axis labels of one table's plot, and its part of all cells' residuals."""
        axes = self._axes[table]
        panel = residuals[self._starts[table] : self._starts[table + 1]]
        if len(axes) == 2:
            return (self._label(axes[0]), self._label(axes[1])), panel.reshape(self.side, self.side)
        return (self._label(axes[0]) if axes else "shell, from the centre out", ""), panel[:, None]

    def worst_panels(self, observed: Array, expected: Array, most: int) -> list[Panel]:
        residuals = (observed - expected) / np.sqrt(expected)
        df = np.diff(self._starts) - 1
        df[len(self.bins) : -1] = (self.side - 1) ** 2
        pearson = np.add.reduceat(residuals**2, self._starts[:-1])
        # The pairs are many, so one of them has to be further off than a margin to stand out.
        rivals = np.ones(len(df))
        rivals[: len(self.bins)] = len(self.bins)
        rivals[len(self.bins) : -1] = len(df)
        worst = np.lexsort([-pearson, rivals * special.chdtrc(df, pearson)])[:most]
        return [self._panel(table, residuals) for table in worst]

    def pair_panel(self, i: int, j: int, observed: Array, expected: Array) -> Panel:
        axes = tuple(range(len(self.bins))[axis] for axis in (i, j))
        table = self._axes.index(tuple(sorted(set(axes))))
        labels, residuals = self._panel(table, (observed - expected) / np.sqrt(expected))
        return (labels[::-1], residuals.T) if axes[0] > axes[1] else (labels, residuals)
