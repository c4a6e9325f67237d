"""Numbers, dates and times that were left as text, as `read_csv` does after one bad cell."""

from __future__ import annotations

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
# Up to this share of the cells may be unreadable. Beyond it they must be a few words such as "n/a".
MOST_UNREAD, _MOST_PLACEHOLDERS = 0.1, 5
# Text with so few values, which recur, is a category even if most of them are numbers.
_FEW_LEVELS = 20
# Values recur if this share of the rows has one of so many that are seen so often.
_RECURRING, _MOST_LEVELS, _OFTEN = 0.9, 100, 5

_UNIT = r"(?:[A-Z]{0,2}[$€£¥₹₩₽¢]|%|USD|EUR|GBP|CHF|JPY|kr\.?)"
_MINUS = "[-\u2212\u2013]"
_NEGATIVE = re.compile(rf"\(|{_MINUS}")
_GAPS = " '\u2019\u00a0\u202f"
_DIGITS = {
    decimal: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{mark}{_GAPS}]\d{{2,3}})*[{mark}{_GAPS}]\d{{3}}|[1-9]\d*|0)"
        rf"(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?|[{decimal}]\d+"
    )
    for decimal, mark in (".,", ",.")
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
#: A notation is a decimal mark with any unit after it, a format of days whose parts are joined by
#: spaces, or this.
TIME_OF_DAY = ":"
_SUFFIX = re.compile(r"[-+]?[\d.,' ]*\d ?([^\W\d_]{1,6}[23]?(?:/\w{1,3})?)")
_MULTIPLES = {"k", "K", "M", "B", "mn", "bn", "Mio"}
# A notation that reads this share of what the best reads of the tried cells is tried on all.
_CLOSE = 0.9
# One or two cells that fit only one decimal mark may be slips of the pen, and do not settle it.
_FEWEST_DECISIVE = 3
# A tenth of all decimals end in a zero that is dropped, so this many cells with three digits after
# their mark show that it separates thousands.
_FEWEST_GROUPED = 30
# A fit keeps so many shapes of unreadable cells, the commonest.
_MOST_SHAPES = 1000


class _Number(str):
    """The text of a cell that was a number already, and so has a decimal point in any notation."""


class TextReading(NamedTuple):
    """What a column of text holds."""

    #: None if it stays text.
    notation: str | None
    column: pd.Series
    #: A cell, and what it was read as or, if it stays text, could be.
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
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    # A spreadsheet gives numbers and, for its bad cells, text in one column.
    kind = pd.api.types.infer_dtype(column)
    mixed = kind.startswith("mixed") and column.map(pd.api.types.is_scalar).all()
    return kind == "string" or bool(mixed)


def is_number_notation(notation: str | None) -> TypeGuard[str]:
    """Whether it is one of numbers, and not of dates or times."""
    return notation is not None and notation[0] in _DIGITS


@cache
def _number_pattern(notation: str) -> re.Pattern[str]:
    """Match a number with its sign and unit. The group "digits" holds it without them."""
    before = rf"(\()?(?:{_MINUS}|\+)?\s*{_UNIT}?\s*{_MINUS}?"
    after = rf"\s*{_UNIT}?\s*(?(1)\)|-?)\s*(?:{re.escape(notation[1:])})?"
    return re.compile(rf"{before}(?P<digits>{_DIGITS[notation[0]].pattern}){after}")


def _number(text: str, notation: str) -> float:
    if isinstance(text, _Number):
        return float(text)
    if (parts := _number_pattern(notation).fullmatch(text)) is None:
        return np.nan
    value = float(re.sub(rf"[^-+\deE{notation[0]}]", "", parts["digits"]).replace(",", "."))
    return -value if _NEGATIVE.search(text.replace(parts["digits"], "", 1)) else value


def description(notation: str) -> dict[str, str]:
    """Give the patterns with which another program can read a notation."""
    if is_number_notation(notation):
        pattern = _number_pattern(notation).pattern
        return {"pattern": pattern, "decimal": notation[0], "negative": _NEGATIVE.pattern}
    return {"pattern": _CLOCK.pattern, "format": "" if notation == TIME_OF_DAY else notation}


def _day_and_seconds(text: str) -> tuple[str, float]:
    day, seconds = text, 0.0
    if clock := _CLOCK.fullmatch(text):
        day, hours, minutes, rest, half, _ = clock.groups()
        hour = int(hours) if half is None else int(hours) % 12 + 12 * (half.lower() == "pm")
        seconds = 3600 * hour + 60 * int(minutes) + float(rest or 0)
    return re.sub(r"[-/., ]+", " ", day).strip(), seconds if clock or day else np.nan


def _utc_offset(text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    if clock is None or (offset := clock[6]) is None:
        return np.nan
    if offset in ("Z", "UTC"):
        return 0.0
    seconds = 3600 * int(offset[1:3]) + 60 * int(offset[3:].lstrip(":") or 0)
    return -seconds if offset[0] == "-" else seconds


def utc_offsets(texts: list[str]) -> Array:
    """Give the seconds by which each written time is ahead of UTC; NaN where it does not say."""
    return np.array(list(map(_utc_offset, texts)), float)


def _durations(seconds: Array) -> Array:
    """Give seconds as numpy's durations, with NaT for NaN."""
    ticks = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), ticks)


def read_cells(texts: list[str], notation: str) -> Array:
    """Floats, dates or durations, with NaN or NaT for the texts that are not in this notation."""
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
    """Give a text with 9 for each run of digits, so that "<5" and "<10" are alike."""
    return re.sub(r"\d+", "9", text)


def _as_text(cell: object) -> str:
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return _Number(cell)
    return unicodedata.normalize("NFKC", str(cell)).strip()


def distinct_texts(column: pd.Series) -> tuple[Array, list[str]]:
    """Give each row's code, which is -1 if it is missing, and the text of each code."""
    codes, cells = pd.factorize(column)
    return codes, list(map(_as_text, cells.tolist()))


def _sorted_distinct(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's code and the distinct texts, sorted so that the order of the rows is lost."""
    codes, texts = distinct_texts(column)
    order = sorted(range(len(texts)), key=texts.__getitem__)
    ranks = np.append(np.argsort(order), -1)  # A missing cell keeps its code of -1.
    return ranks[codes], [texts[i] for i in order]


def _spread(values: Array, codes: Array) -> pd.Series:
    return pd.Series(pd.api.extensions.take(values, codes, allow_fill=True))


def parse(column: pd.Series, notation: str) -> pd.Series:
    """Read a column in a known notation. Cells that are not in it become missing."""
    codes, texts = distinct_texts(column)
    return _spread(read_cells(texts, notation), codes)


def _common_unit(texts: list[str], sizes: Array) -> str:
    """The unit of nearly all the rows that have a number, or else "".

    "3 days" and "2 weeks" are not on one scale, so cells in another unit stay unread.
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
    """Those that read the most rows. Several may, as "01/02/2024" shows."""
    tried = slice(None, None, -(-len(texts) // _TRIED))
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
    """A notation, the position of a cell that shows it, and any other value of that cell."""

    notation: str
    values: Array
    shown: int
    rival: object | None = None


def _longest(texts: list[str], read: Array) -> int:
    return int(max(np.flatnonzero(read)[:_TRIED], key=lambda i: len(texts[i])))


def _choose_days(texts: list[str], best: list[str]) -> _Choice:
    """Take the first of the formats that read equally many dates, and see if another differs."""
    values = read_cells(texts, best[0])
    read = ~pd.isna(values)
    for other in best[:0:-1]:
        theirs = read_cells(texts, other)
        if theirs.dtype == values.dtype and (differ := read & (theirs != values)).any():
            return _Choice(best[0], values, int(differ.argmax()), theirs[differ.argmax()])
    return _Choice(best[0], values, _longest(texts, read))


def _choose_mark(texts: list[str], best: list[str]) -> _Choice:
    """Choose the decimal mark. It has a rival if the cells leave a doubt."""
    notation = best[0]
    other = ("," if notation[0] == "." else ".") + notation[1:]
    values = read_cells(texts, notation)
    read = ~np.isnan(values)
    # Only a single mark before three digits can be read in both ways.
    if not any(re.search(r"\d[.,]\d{3}(?!\d)", text) for text in texts):
        return _Choice(notation, values, _longest(texts, read))
    theirs = read_cells(texts, other)
    twofold = read & ~np.isnan(theirs) & (theirs != values)
    lead = int(read.sum() - (~np.isnan(theirs)).sum())
    if not twofold.any() or lead >= min(_FEWEST_DECISIVE, twofold.sum()):
        return _Choice(notation, values, _longest(texts, read))
    shown = int(twofold.argmax())
    cell = texts[shown]
    if other not in best:
        return _Choice(notation, values, shown, theirs[shown])
    # Decimals would be in all the cells, and a mark of thousands in all those from 1,000 on.
    unmarked = np.abs(values[read & (theirs == values)])
    grouped = len(unmarked) > 0 and unmarked.max() < 1000
    if grouped and "," not in cell:
        notation, values, theirs = other, theirs, values
    in_english = notation[0] == "." and re.search(r"[$£¥₹]", cell)
    # Other readers take a bare "1.234" for a decimal number.
    settled = grouped and twofold.sum() >= _FEWEST_GROUPED and not re.fullmatch(r"[-+\d.]+", cell)
    return _Choice(notation, values, shown, None if in_english or settled else theirs[shown])


def _on_one_clock(texts: list[str], dates: Array) -> tuple[Array, str | None]:
    """Give the dates in one zone, and that zone: their common offset, or UTC if these differ."""
    offsets = utc_offsets(texts)
    written = offsets[~np.isnat(dates)]
    if np.isnan(written).any():
        return dates, NAIVE if np.isnan(written).all() else None
    distinct = np.unique(written)
    zone = common_zone(map(offset_name, distinct))
    return dates if len(distinct) == 1 else dates - _durations(offsets), zone


def _shapes(texts: list[str], sizes: Array) -> list[str]:
    """List the commonest shapes of texts that fill so many rows each.

    One such as "0000-00-00" is listed itself, as its shape is also that of real dates.
    """
    rows: Counter[str] = Counter()
    digits = [text for text in texts if re.fullmatch(r"\d[-/.: \d]*", text)]
    impossible = set(digits) - set(in_any_notation(digits) if digits else ())
    for text, size in zip(texts, sizes.tolist(), strict=True):
        rows[text if text in impossible else shape(text)] += size
    return [each for each, _ in rows.most_common(_MOST_SHAPES)]


def read_text(column: pd.Series) -> TextReading | None:
    """None for text that is best left as it is: words, codes and categories."""
    codes, texts = _sorted_distinct(column)
    sizes = np.bincount(codes + 1, None, len(texts) + 1)[1:]
    if not texts or not (best := _best_notations(texts, sizes)):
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
    as_read = pd.Series([values[shown]] + [rival] * (rival is not None)).tolist()
    return TextReading(
        notation=notation if usable else None,
        column=_spread(values, codes) if usable else column,
        example=(texts[shown], as_read[0]),
        rival=None if rival is None else as_read[1],
        n_unread=int(sizes[~read].sum()),
        unread=unread[0] if unread else "",
        placeholders=_shapes(unread, sizes[~read]),
        zone=zone,
    )
