"""Read numbers that were left as text, for the tests of distributions.

`notation.py` does the parsing. This module decides what to accept, and what to tell the user.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cautions import Caution, Trouble
from .conversion import NotNumericError, is_censored, refuse_value
from .notation import MOST_UNREAD, is_number_notation, parse, read_text
from .rows import label

#: A notation is settled on this many rows, which bounds the time, also for a dask table.
SETTLED_ON = 20_000
_POINT = "."
# What `float` reads, but is a thousand times too small if the point separates thousands.
_MAY_BE_THOUSANDS = re.compile(r"\s*[-+]?\d{1,3}(\.\d{3})?\s*")
_AMBIGUOUS = Trouble("Text can be read in two ways: {where}.", voids_score=True)


def _try_float(cells: Array) -> tuple[Array, Array]:
    """Apply `float` to each cell; return the numbers, and a mask of the cells where it fails."""
    numbers = np.full(len(cells), np.nan)
    failed = np.zeros(len(cells), bool)
    with suppress(ValueError):
        return cells.astype(float), failed
    for i, cell in enumerate(cells):
        try:
            numbers[i] = float(cell)
        except ValueError:
            failed[i] = True
    return numbers, failed


def _are_text(values: Array) -> Array:
    """Return a mask of the values that are strings."""
    return np.array([isinstance(value, str) for value in values], bool)


def _have_digits(cells: Array) -> Array:
    """Return a mask of the strings that contain a digit."""
    return np.array([re.search(r"\d", cell) is not None for cell in cells], bool)


def _refuse_censored(cells: Array, place: str) -> None:
    """Raise if any cell gives only a limit, as "<0.5" does."""
    if (cell := next(filter(is_censored, cells), None)) is not None:
        refuse_value(cell, place)


@dataclass
class TextReader:
    """A parser of one table's columns of text, which collects notes and cautions for the user."""

    omit: bool
    #: The notation of each column that held text, by position.
    notations: dict[int, str] = field(default_factory=dict)
    #: Whether `notations` is final, as after a fit. Other columns then take plain numbers only.
    settled: bool = False
    notes: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)
    cautions: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def following(cls, notations: Mapping[int, str], omit: bool) -> TextReader:
        """Return a reader that uses the given notations, and detects none of its own."""
        return cls(omit, dict(notations), settled=True)

    def __call__(self, values: Array, position: int, name: Hashable) -> Array:
        """Return a column of objects with each cell of text replaced by a float."""
        is_text = _are_text(values)
        if not is_text.any():
            return values
        if not self.settled:
            self.notations[position] = self._settle(values, name)
        values = values.copy()
        values[is_text] = self._numbers(values[is_text], self.notations.get(position), name)
        return values

    def _settle(self, values: Array, name: Hashable) -> str:
        """Detect a column's number notation from a sample of its cells; raise if it has none.

        The detection is the model check's. A caution is kept if the decimal mark is ambiguous.
        """
        present = values[~pd.isna(values)]
        sample = present[:: math.ceil(len(present) / SETTLED_ON)]
        cells = sample[_are_text(sample)]
        failed = cells[_try_float(cells)[1]]
        if not len(failed) and not all(map(_MAY_BE_THOUSANDS.fullmatch, cells)):
            return _POINT
        place = f"{label(name)} of X"
        _refuse_censored(failed, place)
        reading = read_text(pd.Series(sample, dtype=object))
        if reading is None or not is_number_notation(reading.notation):
            if not len(failed):
                return _POINT
            if reading is not None and reading.unread and isinstance(reading.example[1], float):
                refuse_value(reading.unread, place)  # The cell that stands out among numbers.
            refuse_value(failed[0], place)
        cell, value = reading.example
        notation = reading.notation
        rival = reading.rival
        if notation == _POINT and _MAY_BE_THOUSANDS.fullmatch(cell):
            rival = None  # Nothing speaks against the plain meaning.
        if not len(failed) and notation != _POINT:
            # Plain numbers keep their plain meaning, as they do in `read_csv`.
            notation = _POINT
            value, rival = float(cell), value
        if rival is not None:
            where = (
                f"in {label(name)}, {cell!r} is {value:.12g} or {rival:.12g}, and was read as the "
                "former"
            )
            remedy = "Give read_csv its `thousands` or `decimal`."
            self.cautions[name] = (Caution.of(_AMBIGUOUS, where, remedy=remedy),)
        return notation

    def _numbers(self, cells: Array, notation: str | None, name: Hashable) -> Array:
        """Parse cells of text as floats in a known notation, and note how they were read.

        A `notation` of None allows plain numbers only.
        """
        place = f"{label(name)} of X"
        numbers, unread = _try_float(cells)
        if notation is not None and not notation.startswith(_POINT):
            unread |= np.isfinite(numbers)  # Beside a decimal comma, a point means something else.
        if not unread.any():
            return numbers
        _refuse_censored(cells[unread], place)
        remarks = []
        if notation is not None:
            tried = np.flatnonzero(unread)
            numbers[tried] = parse(pd.Series(cells[tried], dtype=object), notation).to_numpy()
            unread[tried] = np.isnan(numbers[tried])
            read = tried[~unread[tried]]
            if len(read):
                i = max(read[:SETTLED_ON], key=lambda i: len(cells[i]))
                remarks.append(f"{cells[i]!r} is {numbers[i]:.12g}")
        if unread.any():
            self._check_unread(cells[unread], int((~unread).sum()), notation, place)
            remarks.append(f"cells such as {cells[unread][0]!r} count as missing")
        self.notes[name] = (f"Text was read as numbers in {label(name)} ({'; '.join(remarks)}).",)
        return numbers

    def _check_unread(self, cells: Array, n_read: int, notation: str | None, place: str) -> None:
        """Refuse cells that could not be read, unless they may count as missing."""
        numeric = cells[_have_digits(cells)]
        # Those that were read may then be wrong too: "1,234" is a thousand or one.
        in_another_notation = len(numeric) > 0 and (
            notation is None or len(numeric) > MOST_UNREAD * (n_read + len(numeric))
        )
        if self.settled and in_another_notation:
            raise NotNumericError(
                f"The value {numeric[0]!r} in {place} is not written as the column's numbers are "
                "in the data of the fit. Convert the column to numbers."
            )
        if not self.omit:
            raise NotNumericError(
                f"The value {cells[0]!r} in {place} is not a number. Clean the column, or have "
                "such cells count as missing with nan_policy='omit'."
            )
