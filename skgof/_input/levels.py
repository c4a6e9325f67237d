"""Recognise the levels of a category after a round trip through a file has changed their type."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal

import pandas as pd

#: What `read_csv` takes for a missing value, and what pandas writes for one.
MISSING_WORDS = frozenset(
    {"", "#N/A", "#N/A N/A", "#NA", "-1.#IND", "-1.#QNAN", "-NaN", "-nan", "1.#IND", "1.#QNAN"}
    | {"<NA>", "N/A", "NA", "NULL", "NaN", "NaT", "None", "n/a", "nan", "null"}
)
TRUTHS = {"false": 0, "true": 1}
#: A number as programs write it.
PLAIN_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)
# Python refuses to convert thousands of digits, and no reader of files keeps this many.
_INTEGER = re.compile(r"[-+]?\d{1,40}")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?")
# Fractions are compared to the digits of single precision, as a file may change the later ones.
_DIGITS = 7
# From here on a float stands for several integers.
_EXACT = 2**53


def _untyped(level: object) -> Hashable:
    """Return a level's value regardless of its type: 1 for each of "01", "1.0", True and 1.

    A word for a missing value, such as "NA", gives None.
    """
    if isinstance(level, datetime.date):
        return pd.Timestamp(level)
    if isinstance(level, int):
        return level
    if isinstance(level, float | Decimal):
        number = float(level)
        return number if number.is_integer() else float(f"{number:.{_DIGITS}g}")
    text = str(level)
    if text in MISSING_WORDS:
        return None
    bare = text.strip()
    if _INTEGER.fullmatch(bare):
        return int(bare)
    if PLAIN_NUMBER.fullmatch(bare):
        return _untyped(float(bare))
    if _ISO_DATE.fullmatch(bare):
        with suppress(ValueError):
            return pd.Timestamp(bare)
    return TRUTHS.get(bare.lower(), text)


def confusable(common: Sequence[object], rare: Sequence[object]) -> list[object]:
    """Select the rare levels that a file could turn into a common one, or into a missing value."""
    taken = {None, *map(_untyped, common)}
    return [level for level in rare if _untyped(level) in taken]


class LevelFinder:
    """A look-up from a cell of new rows to the levels of a fit that the cell may stand for."""

    def __init__(self, levels: Sequence[object]) -> None:
        self._levels = set(levels)
        self._by_value: dict[Hashable, list[object]] = defaultdict(list)
        self._by_float: dict[float, list[object]] = defaultdict(list)
        for level in levels:
            value = _untyped(level)
            self._by_value[value].append(level)
            if isinstance(value, int) and abs(value) >= _EXACT:
                self._by_float[float(value)].append(level)

    @property
    def missing_words(self) -> list[object]:
        """The levels, such as "NA", that `read_csv` turns into missing values."""
        return self._by_value.get(None, [])

    def candidates(self, cell: object) -> list[object]:
        """Return the fit's levels that a cell may stand for; only itself if it is a level."""
        if cell in self._levels:
            return [cell]
        if isinstance(cell, float) and cell in self._by_float:
            return self._by_float[cell]
        value = _untyped(cell)
        return [] if value is None else self._by_value.get(value, [])
