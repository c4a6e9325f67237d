"""Parse numbers, dates and times that were left as text, as `read_csv` does after one bad cell.

A notation is a string that says how a column is written: a decimal mark followed by any unit, a
format of dates whose parts are joined by spaces, or `TIME_OF_DAY`. `read_text` detects a column's
notation, and `parse` applies a known one.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from functools import cache
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from .._core import Array
from .zones import NAIVE, common_zone, offset_name

# A notation is tried on this many distinct values before it is applied to all of them.
_TRIED = 300
# Up to this share of the cells may be unreadable.
MOST_UNREAD = 0.1
# More may be unreadable if they are at most this many distinct words, such as "n/a".
_MOST_PLACEHOLDERS = 5
# Text with at most this many values, which recur, is a category even if most of them are numbers.
_FEW_LEVELS = 20
# Values recur if the share `_RECURRING` of the rows has one of the `_MOST_LEVELS` commonest values,
# counting only those that are seen at least `_OFTEN` times.
_RECURRING = 0.9
_MOST_LEVELS = 100
_OFTEN = 5

_UNIT = r"(?:[A-Z]{0,2}[$€£¥₹₩₽¢]|%|USD|EUR|GBP|CHF|JPY|kr\.?)"
_MINUS = "[-\u2212\u2013]"
_NEGATIVE = re.compile(rf"\(|{_MINUS}")
_GAPS = " '\u2019\u00a0\u202f"
_DIGITS = {
    decimal: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{mark}{_GAPS}]\d{{2,3}})*[{mark}{_GAPS}]\d{{3}}|[1-9]\d*|0)"
        rf"(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?|[{decimal}]\d+"
    )
    for decimal, mark in ((".", ","), (",", "."))
}
_CLOCK = re.compile(
    r"(.*?)(?:[ T,]*\b(?<!:)|T)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AaPp][Mm])?"
    r"\s*(Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_DAYS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *(day.replace("%b", month) for month in ("%b", "%B") for day in ("%d %b %Y", "%b %d %Y")),
    *("%d %b %y", "%b %Y", "%B %Y"),
)
#: The notation of a time without a date.
TIME_OF_DAY = ":"
_SUFFIX = re.compile(r"[-+]?[\d.,' ]*\d ?([^\W\d_]{1,6}[23]?(?:/\w{1,3})?)")
_MULTIPLES = {"k", "K", "M", "B", "mn", "bn", "Mio"}
# A notation is tried on all cells if, in the sample, it reads this share of what the best one does.
_CLOSE = 0.9
# One or two cells that fit only one decimal mark may be slips of the pen, and do not settle it.
_FEWEST_DECISIVE = 3
# A tenth of all decimals end in a zero that is dropped, so this many cells with three digits after
# their mark show that it separates thousands.
_FEWEST_GROUPED = 30
# A fit keeps the commonest shapes of unreadable cells, up to this many.
_MOST_SHAPES = 1000


class _Number(str):
    """The text of a cell that was a number already, and so has a decimal point in any notation."""


class TextReading(NamedTuple):
    """The outcome of parsing a column of text: its notation, its values, and any doubts."""

    #: None if the column stays text.
    notation: str | None
    column: pd.Series
    #: A cell and its parsed value, also if the column stays text.
    example: tuple[str, object]
    #: Another value that the same cell could stand for.
    rival: object | None
    #: How many cells could not be read, and one of them.
    n_unread: int
    unread: str
    #: The shapes of the cells that could not be read.
    placeholders: list[str]
    #: The zone on whose clock dates were read; None if only some of them have an offset.
    zone: str | None


def is_text(column: pd.Series) -> bool:
    """Return whether a column holds strings, alone or mixed with other scalars."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    # A spreadsheet gives numbers and, for its bad cells, text in one column.
    kind = pd.api.types.infer_dtype(column)
    mixed = kind.startswith("mixed") and column.map(pd.api.types.is_scalar).all()
    return kind == "string" or bool(mixed)


def is_number_notation(notation: str | None) -> TypeGuard[str]:
    """Return whether a notation is one of numbers, and not of dates or times."""
    return notation is not None and notation[0] in _DIGITS


@cache
def _number_pattern(notation: str) -> re.Pattern[str]:
    """Compile the regular expression for a number in a notation, with its sign and unit.

    The group "digits" holds the number without them.
    """
    before = rf"(\()?(?:{_MINUS}|\+)?\s*{_UNIT}?\s*{_MINUS}?"
    after = rf"\s*{_UNIT}?\s*(?(1)\)|-?)\s*(?:{re.escape(notation[1:])})?"
    return re.compile(rf"{before}(?P<digits>{_DIGITS[notation[0]].pattern}){after}")


def _number(text: str, notation: str) -> float:
    """Parse one text as a number in the given notation; NaN if it does not match."""
    if isinstance(text, _Number):
        return float(text)
    if (parts := _number_pattern(notation).fullmatch(text)) is None:
        return np.nan
    value = float(re.sub(rf"[^-+\deE{notation[0]}]", "", parts["digits"]).replace(",", "."))
    return -value if _NEGATIVE.search(text.replace(parts["digits"], "", 1)) else value


def description(notation: str) -> dict[str, str]:
    """Return the regular expressions and format with which another program can read a notation."""
    if is_number_notation(notation):
        pattern = _number_pattern(notation).pattern
        return {"pattern": pattern, "decimal": notation[0], "negative": _NEGATIVE.pattern}
    return {"pattern": _CLOCK.pattern, "format": "" if notation == TIME_OF_DAY else notation}


def _day_and_seconds(text: str) -> tuple[str, float]:
    """Split a text into its date, with the parts joined by spaces, and seconds since midnight.

    The seconds are 0 for a date without a time, and NaN if the text has neither.
    """
    day = text
    seconds = 0.0
    if clock := _CLOCK.fullmatch(text):
        day, hours, minutes, rest, am_pm, _ = clock.groups()
        hour = int(hours)
        if am_pm is not None:
            hour = hour % 12 + (12 if am_pm.lower() == "pm" else 0)
        seconds = 3600 * hour + 60 * int(minutes) + float(rest or 0)
    return re.sub(r"[-/., ]+", " ", day).strip(), seconds if clock or day else np.nan


def _utc_offset(text: str) -> float:
    """Return the UTC offset in seconds that is written after a time; NaN if there is none."""
    clock = _CLOCK.fullmatch(text)
    offset = None if clock is None else clock[6]
    if offset is None:
        return np.nan
    if offset in ("Z", "UTC"):
        return 0.0
    seconds = 3600 * int(offset[1:3]) + 60 * int(offset[3:].lstrip(":") or 0)
    return -seconds if offset[0] == "-" else seconds


def utc_offsets(texts: list[str]) -> Array:
    """Return the seconds by which each written time is ahead of UTC; NaN where it does not say."""
    return np.array(list(map(_utc_offset, texts)), float)


def _durations(seconds: Array) -> Array:
    """Convert seconds to numpy's durations, with NaT for NaN."""
    ticks = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), ticks)


def read_cells(texts: list[str], notation: str) -> Array:
    """Parse texts in a notation as floats, dates or durations; NaN or NaT where they do not fit."""
    if notation[0] in _DIGITS:
        return np.array([_number(text, notation) for text in texts], float)
    parts = [_day_and_seconds(text) for text in texts]
    days = np.array([day for day, _ in parts], object)
    clock = _durations(np.array([seconds for _, seconds in parts], float))
    if notation == TIME_OF_DAY:
        return np.where(days == "", clock, np.timedelta64("NaT", "us"))
    # pandas reads these words as the present moment, in any format.
    days[(days == "now") | (days == "today")] = ""
    return pd.to_datetime(days, format=notation, errors="coerce").as_unit("us").to_numpy() + clock


def in_any_notation(texts: list[str]) -> list[str]:
    """Select the texts that are a number, a date or a time in some notation."""
    texts = [text for text in texts if re.search(r"\d", text)]
    if not texts:
        return []
    read = np.array([bool(_SUFFIX.fullmatch(text)) for text in texts])
    for notation in (*_DIGITS, TIME_OF_DAY, *_DAYS):
        read |= ~pd.isna(read_cells(texts, notation))
    return [text for text, known in zip(texts, read, strict=True) if known]


def shape(text: str) -> str:
    """Replace each run of digits in a text by 9, so that "<5" and "<10" have the same shape."""
    return re.sub(r"\d+", "9", text)


def _as_text(cell: object) -> str:
    """Convert a cell to normalised, stripped text. A cell that was a number is marked as one."""
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return _Number(cell)
    return unicodedata.normalize("NFKC", str(cell)).strip()


def distinct_texts(column: pd.Series) -> tuple[Array, list[str]]:
    """Factorise a column: return each row's code, -1 if missing, and the text of each code."""
    codes, cells = pd.factorize(column)
    return codes, list(map(_as_text, cells.tolist()))


def _sorted_distinct(column: pd.Series) -> tuple[Array, list[str]]:
    """Factorise a column into codes and sorted distinct texts, which ignore the rows' order."""
    codes, texts = distinct_texts(column)
    order = sorted(range(len(texts)), key=texts.__getitem__)
    ranks = np.append(np.argsort(order), -1)  # A missing cell keeps its code of -1.
    return ranks[codes], [texts[i] for i in order]


def _per_row(values: Array, codes: Array) -> pd.Series:
    """Expand the values of distinct texts to one per row; a code of -1 gives a missing value."""
    return pd.Series(pd.api.extensions.take(values, codes, allow_fill=True))


def parse(column: pd.Series, notation: str) -> pd.Series:
    """Read a column in a known notation. Cells that are not in it become missing."""
    codes, texts = distinct_texts(column)
    return _per_row(read_cells(texts, notation), codes)


def _common_unit(texts: list[str], sizes: Array) -> str:
    """Return the unit, such as "kg", of nearly all the rows that have a number, or else "".

    `sizes` holds the number of rows with each text. "3 days" and "2 weeks" are not on one scale, so
    cells in another unit stay unread.
    """
    rows: Counter[str] = Counter()
    for text, size in zip(texts, sizes.tolist(), strict=True):
        if match := _SUFFIX.fullmatch(text):
            rows[match[1]] += size
    unit, count = rows.most_common(1)[0]
    numbers = sizes[[bool(re.search(r"\d", text)) for text in texts]].sum()
    # A cell without the unit is taken to be in it, which "963" beside "1.2k" is not.
    return unit if count >= (1 if unit in _MULTIPLES else 1 - MOST_UNREAD) * numbers else ""


def _best_notations(texts: list[str], sizes: Array) -> list[str]:
    """Return the notations that parse the most rows, given the number of rows with each text.

    Several may tie, as day-first and month-first do for "01/02/2024".
    """
    tried = slice(None, None, math.ceil(len(texts) / _TRIED))
    if not any(re.search(r"\d", text) for text in texts[tried]):
        return []
    unit = _common_unit(texts, sizes) if any(map(_SUFFIX.fullmatch, texts[tried])) else ""
    shares = {}
    for notation in ("." + unit, "," + unit, TIME_OF_DAY, *_DAYS):
        shares[notation] = np.mean(~pd.isna(read_cells(texts[tried], notation)))
        if notation[0] == "," and max(shares.values()) > 1 - MOST_UNREAD:
            break  # Numbers, and some of them would pass for months, such as 3.2024.
    close = [name for name, share in shares.items() if 0 < share >= _CLOSE * max(shares.values())]
    rows = {name: sizes[~pd.isna(read_cells(texts, name))].sum() for name in close}
    return [name for name in close if rows[name] == max(rows.values())]


class _Choice(NamedTuple):
    """A chosen notation and the values that it gives to the distinct texts.

    `shown` is the position of an example text, and `rival` that text's value in another plausible
    notation.
    """

    notation: str
    values: Array
    shown: int
    rival: object | None = None


def _longest(texts: list[str], read: Array) -> int:
    """Return the position of the longest text among the first ones that could be parsed."""
    return int(max(np.flatnonzero(read)[:_TRIED], key=lambda i: len(texts[i])))


def _choose_days(texts: list[str], best: list[str]) -> _Choice:
    """Choose the first of the tied date formats, and find a date that another reads differently."""
    values = read_cells(texts, best[0])
    read = ~pd.isna(values)
    for other in best[:0:-1]:
        other_values = read_cells(texts, other)
        if other_values.dtype == values.dtype and (differ := read & (other_values != values)).any():
            return _Choice(best[0], values, int(differ.argmax()), other_values[differ.argmax()])
    return _Choice(best[0], values, _longest(texts, read))


def _choose_mark(texts: list[str], best: list[str]) -> _Choice:
    """Choose between a decimal point and a decimal comma, with a rival value if doubt remains."""
    notation = best[0]
    other = ("," if notation[0] == "." else ".") + notation[1:]
    values = read_cells(texts, notation)
    read = ~np.isnan(values)
    # Only a single mark before three digits can be read in both ways.
    if not any(re.search(r"\d[.,]\d{3}(?!\d)", text) for text in texts):
        return _Choice(notation, values, _longest(texts, read))
    other_values = read_cells(texts, other)
    ambiguous = read & ~np.isnan(other_values) & (other_values != values)
    lead = int(read.sum() - (~np.isnan(other_values)).sum())
    if not ambiguous.any() or lead >= min(_FEWEST_DECISIVE, ambiguous.sum()):
        return _Choice(notation, values, _longest(texts, read))
    shown = int(ambiguous.argmax())
    cell = texts[shown]
    if other not in best:
        return _Choice(notation, values, shown, other_values[shown])
    # Decimals would be in all the cells, and a mark of thousands in all those from 1,000 on.
    unmarked = np.abs(values[read & (other_values == values)])
    grouped = len(unmarked) > 0 and unmarked.max() < 1000
    if grouped and "," not in cell:
        notation, values, other_values = other, other_values, values
    in_english = notation[0] == "." and re.search(r"[$£¥₹]", cell)
    # Other readers take a bare "1.234" for a decimal number.
    settled = grouped and ambiguous.sum() >= _FEWEST_GROUPED and not re.fullmatch(r"[-+\d.]+", cell)
    return _Choice(notation, values, shown, None if in_english or settled else other_values[shown])


def _on_one_clock(texts: list[str], dates: Array) -> tuple[Array, str | None]:
    """Put parsed dates in one time zone, and return them with the zone's name.

    The zone is the texts' common offset, or UTC if their offsets differ. It is `NAIVE` if no text
    has an offset, and None if only some do.
    """
    offsets = utc_offsets(texts)
    written = offsets[~np.isnat(dates)]
    if np.isnan(written).any():
        return dates, NAIVE if np.isnan(written).all() else None
    distinct = np.unique(written)
    zone = common_zone(map(offset_name, distinct))
    return dates if len(distinct) == 1 else dates - _durations(offsets), zone


def _shapes(texts: list[str], sizes: Array) -> list[str]:
    """List the commonest shapes (see `shape`) of texts, given the number of rows with each text.

    An impossible date such as "0000-00-00" is listed itself, as its shape is also that of real
    dates.
    """
    rows: Counter[str] = Counter()
    digits = [text for text in texts if re.fullmatch(r"\d[-/.: \d]*", text)]
    impossible = set(digits) - set(in_any_notation(digits) if digits else ())
    for text, size in zip(texts, sizes.tolist(), strict=True):
        rows[text if text in impossible else shape(text)] += size
    return [each for each, _ in rows.most_common(_MOST_SHAPES)]


def read_text(column: pd.Series) -> TextReading | None:
    """Detect the notation of a column of text, and parse it as numbers, dates or times.

    Return None for words, codes and categories. If too many cells are unreadable, or the order of
    day and month is in doubt, the reading has no notation and its column stays text.
    """
    codes, texts = _sorted_distinct(column)
    sizes = np.bincount(codes + 1, None, len(texts) + 1)[1:]
    best = _best_notations(texts, sizes) if texts else []
    if not best:
        return None
    choose = _choose_mark if is_number_notation(best[0]) else _choose_days
    notation, values, shown, rival = choose(texts, best)
    read = ~pd.isna(values)
    zone: str | None = NAIVE
    if values.dtype.kind == "M":
        values, zone = _on_one_clock(texts, values)

    unread = [text for text, known in zip(texts, read, strict=True) if not known]
    share = sizes[~read].sum() / sizes.sum()
    common = np.sort(sizes)[-_MOST_LEVELS:]
    recurring = common[common >= _OFTEN].sum() >= _RECURRING * sizes.sum()
    if recurring and (len(texts) <= _FEW_LEVELS if unread else all(map(str.isdigit, texts))):
        return None
    if any(re.fullmatch(r"0\d+", text) for text in unread):
        return None  # Leading zeros mark a code, such as that of a postal district.
    placeholders = len(unread) <= _MOST_PLACEHOLDERS < read.sum()
    if read.sum() < len(unread) and not placeholders and share > 0.5:
        return None
    # The two scales of a number put the rows in the same order, but two orders of a date do not.
    usable = (share <= MOST_UNREAD or placeholders) and (rival is None or notation[0] in _DIGITS)
    as_read = pd.Series([values[shown]] if rival is None else [values[shown], rival]).tolist()
    return TextReading(
        notation=notation if usable else None,
        column=_per_row(values, codes) if usable else column,
        example=(texts[shown], as_read[0]),
        rival=None if rival is None else as_read[1],
        n_unread=int(sizes[~read].sum()),
        unread=unread[0] if unread else "",
        placeholders=_shapes(unread, sizes[~read]),
        zone=zone,
    )
