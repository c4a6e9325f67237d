"""Numbers left as text, for the tests of distributions. `notation.py` is the reader."""

from __future__ import annotations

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

#: A notation is settled on so many rows, which bounds the time, also for a dask table.
SETTLED_ON = 20_000
_POINT = "."
# What `float` reads, but is a thousand times too small if the point separates thousands.
_MAY_BE_THOUSANDS = re.compile(r"\s*[-+]?\d{1,3}(\.\d{3})?\s*")
_AMBIGUOUS = Trouble("Text can be read in two ways: {where}.", voids_score=True)


def _plain(cells: Array) -> tuple[Array, Array]:
    """What `float` makes of each cell, and where it fails."""
    numbers, failed = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    with suppress(ValueError):
        return cells.astype(float), failed
    for i, cell in enumerate(cells):
        try:
            numbers[i] = float(cell)
        except ValueError:
            failed[i] = True
    return numbers, failed


def _are_text(values: Array) -> Array:
    return np.array([isinstance(value, str) for value in values], bool)


def _have_digits(cells: Array) -> Array:
    return np.array([re.search(r"\d", cell) is not None for cell in cells], bool)


def _refuse_censored(cells: Array, place: str) -> None:
    if (cell := next(filter(is_censored, cells), None)) is not None:
        refuse_value(cell, place)


@dataclass
class TextReader:
    """Reads the columns of text of one table, and keeps what the user should know of that."""

    omit: bool
    #: The notation of each column that held text, by position.
    notations: dict[int, str] = field(default_factory=dict)
    #: Whether `notations` is final, as after a fit. Other columns then take plain numbers only.
    settled: bool = False
    notes: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)
    cautions: dict[Hashable, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def following(cls, notations: Mapping[int, str], omit: bool) -> TextReader:
        """A reader that guesses nothing."""
        return cls(omit, dict(notations), settled=True)

    def __call__(self, values: Array, position: int, name: Hashable) -> Array:
        """A column of objects, with a float for each cell of text."""
        if not (is_text := _are_text(values)).any():
            return values
        if not self.settled:
            self.notations[position] = self._settle(values, name)
        values = values.copy()
        values[is_text] = self._numbers(values[is_text], self.notations.get(position), name)
        return values

    def _settle(self, values: Array, name: Hashable) -> str:
        """The column's notation, as the model check finds it."""
        present = values[~pd.isna(values)]
        sample = present[:: -(-len(present) // SETTLED_ON)]
        cells = sample[_are_text(sample)]
        failed = cells[_plain(cells)[1]]
        if not len(failed) and not all(map(_MAY_BE_THOUSANDS.fullmatch, cells)):
            return _POINT
        place = f"{label(name)} of X"
        _refuse_censored(failed, place)
        reading = read_text(pd.Series(sample, dtype=object))
        if reading is None or not is_number_notation(reading.notation):
            if not len(failed):
                return _POINT
            beside_numbers = reading and reading.unread and isinstance(reading.example[1], float)
            refuse_value(reading.unread if reading and beside_numbers else failed[0], place)
        cell, value = reading.example
        notation, rival = reading.notation, reading.rival
        if notation == _POINT and _MAY_BE_THOUSANDS.fullmatch(cell):
            rival = None  # Nothing speaks against the plain meaning.
        if not len(failed) and notation != _POINT:
            # Plain numbers keep their plain meaning, as they do in `read_csv`.
            notation, value, rival = _POINT, float(cell), value
        if rival is not None:
            where = (
                f"in {label(name)}, {cell!r} is {value:.12g} or {rival:.12g}, and was read as the "
                "former"
            )
            remedy = "Give read_csv its `thousands` or `decimal`."
            self.cautions[name] = (Caution.of(_AMBIGUOUS, where, remedy=remedy),)
        return notation

    def _numbers(self, cells: Array, notation: str | None, name: Hashable) -> Array:
        """Cells of text in a known notation; None stands for plain numbers alone."""
        place = f"{label(name)} of X"
        numbers, unread = _plain(cells)
        if notation is not None and not notation.startswith(_POINT):
            unread |= np.isfinite(numbers)  # Beside a decimal comma, a point means something else.
        if not unread.any():
            return numbers
        _refuse_censored(cells[unread], place)
        said = []
        if notation is not None:
            tried = np.flatnonzero(unread)
            numbers[tried] = parse(pd.Series(cells[tried], dtype=object), notation).to_numpy()
            unread[tried] = np.isnan(numbers[tried])
            if len(read := tried[~unread[tried]]):
                i = max(read[:SETTLED_ON], key=lambda i: len(cells[i]))
                said.append(f"{cells[i]!r} is {numbers[i]:.12g}")
        if unread.any():
            self._check_unread(cells[unread], int((~unread).sum()), notation, place)
            said.append(f"cells such as {cells[unread][0]!r} count as missing")
        self.notes[name] = (f"Text was read as numbers in {label(name)} ({'; '.join(said)}).",)
        return numbers

    def _check_unread(self, cells: Array, n_read: int, notation: str | None, place: str) -> None:
        """Refuse cells that could not be read, unless they may count as missing."""
        numeric = cells[_have_digits(cells)]
        # Those that were read may then be wrong too: "1,234" is a thousand or one.
        in_another = len(numeric) and (
            notation is None or len(numeric) > MOST_UNREAD * (n_read + len(numeric))
        )
        if self.settled and in_another:
            raise NotNumericError(
                f"The value {numeric[0]!r} in {place} is not written as the column's numbers are "
                "in the data of the fit. Convert the column to numbers."
            )
        if not self.omit:
            raise NotNumericError(
                f"The value {cells[0]!r} in {place} is not a number. Clean the column, or have "
                "such cells count as missing with nan_policy='omit'."
            )
