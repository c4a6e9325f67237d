"""Numbers, dates and times that were left as text, as `read_csv` does after one bad cell."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from .._core import Array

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
_AROUND = re.compile(rf"(\()?({_MINUS}|\+)?\s*{_UNIT}?\s*({_MINUS})?(.*?)\s*{_UNIT}?\s*(-|\))?")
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
    r"\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_DAYS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *(day.replace("%b", month) for month in ("%b", "%B") for day in ("%d %b %Y", "%b %d %Y")),
    *("%d %b %y", "%b %Y", "%B %Y"),
)
#: A notation is a decimal mark with any unit after it, a format of days whose parts are joined by
#: spaces, or this.
_TIME_OF_DAY = ":"
_SUFFIX = re.compile(r"[-+]?[\d.,' ]*\d ?([^\W\d_]{1,6}[23]?(?:/\w{1,3})?)")
_MULTIPLES = {"k", "K", "M", "B", "mn", "bn", "Mio"}
# A notation that reads this share of what the best reads of the tried cells is tried on all.
_CLOSE = 0.9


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


def _number(text: str, decimal: str, unit: str) -> float:
    parts = _AROUND.fullmatch(text.removesuffix(unit).rstrip())
    if parts is None or not _DIGITS[decimal].fullmatch(parts[4]):
        return np.nan
    opened, sign, inner, digits, end = parts.groups()
    if bool(opened) != (end == ")"):
        return np.nan
    value = float(re.sub(rf"[^-+\deE{decimal}]", "", digits).replace(",", "."))
    return -value if opened or inner or end or sign not in (None, "+") else value


def _day_and_seconds(text: str) -> tuple[str, float]:
    day, seconds = text, 0.0
    if clock := _CLOCK.fullmatch(text):
        day, hours, minutes, rest, half = clock.groups()
        hour = int(hours) if half is None else int(hours) % 12 + 12 * (half.lower() == "pm")
        seconds = 3600 * hour + 60 * int(minutes) + float(rest or 0)
    return re.sub(r"[-/., ]+", " ", day).strip(), seconds if clock or day else np.nan


def _read(texts: list[str], notation: str) -> Array:
    """Floats, dates or durations, with NaN or NaT for the texts that are not in this notation."""
    if notation[0] in _DIGITS:
        return np.array([_number(text, notation[0], notation[1:]) for text in texts], float)
    parts = [_day_and_seconds(text) for text in texts]
    days = np.array([day for day, _ in parts], object)
    clock = pd.to_timedelta([seconds for _, seconds in parts], "s").as_unit("us").to_numpy()
    if notation == _TIME_OF_DAY:
        return np.where(days == "", clock, np.timedelta64("NaT", "us"))
    return pd.to_datetime(days, format=notation, errors="coerce").as_unit("us").to_numpy() + clock


def _distinct(column: pd.Series) -> tuple[Array, list[str]]:
    codes, levels = pd.factorize(column)
    return codes, [unicodedata.normalize("NFKC", str(level)).strip() for level in levels.tolist()]


def _sorted_distinct(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's code and the distinct texts, sorted so that the order of the rows is lost."""
    codes, texts = _distinct(column)
    order = sorted(range(len(texts)), key=texts.__getitem__)
    ranks = np.append(np.argsort(order), -1)  # A missing cell keeps its code of -1.
    return ranks[codes], [texts[i] for i in order]


def _spread(values: Array, codes: Array) -> pd.Series:
    return pd.Series(pd.api.extensions.take(values, codes, allow_fill=True))


def parse(column: pd.Series, notation: str) -> tuple[pd.Series, list[str]]:
    """A column in a known notation; and its cells with digits, if most of these are in another."""
    codes, texts = _distinct(column)
    values = _read(texts, notation)
    digits = np.array([bool(re.search(r"\d", text)) for text in texts], bool)
    failed = [text for text, x in zip(texts, pd.isna(values) & digits, strict=True) if x]
    return _spread(values, codes), failed if 2 * len(failed) > digits.sum() else []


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
    for notation in ("." + unit, "," + unit, _TIME_OF_DAY, *_DAYS):
        shares[notation] = np.mean(~pd.isna(_read(texts[tried], notation)))
        if notation[0] == "," and max(shares.values()) > 1 - MOST_UNREAD:
            break  # Numbers, and some of them would pass for months, such as 3.2024.
    close = [name for name, share in shares.items() if 0 < share >= _CLOSE * max(shares.values())]
    rows = {name: sizes[~pd.isna(_read(texts, name))].sum() for name in close}
    return [name for name in close if rows[name] == max(rows.values())]


def read_text(column: pd.Series) -> TextReading | None:
    """None for text that is best left as it is: words, codes and categories."""
    codes, texts = _sorted_distinct(column)
    sizes = np.bincount(codes + 1, None, len(texts) + 1)[1:]
    if not texts or not (best := _best_notations(texts, sizes)):
        return None
    notation, values, rival = best[0], _read(texts, best[0]), None
    read = ~pd.isna(values)
    shown = max(np.flatnonzero(read)[:_TRIED], key=lambda i: len(texts[i]))
    for other in best[1:]:
        theirs = _read(texts, other)
        if theirs.dtype == values.dtype and len(
            differ := np.flatnonzero(read & (theirs != values))
        ):
            shown, rival = differ[0], theirs[differ[0]]
    if rival is not None and notation[0] == ".":
        # One mark before three digits, in each cell that has a mark. Decimals would be in all.
        marked = np.array([bool(re.search(r"\d[.,]\d", text)) for text in texts])
        with_comma, priced = "," in texts[shown], re.search(r"[$£¥₹]", texts[shown])
        if not marked[read].all() and not with_comma:
            notation, values = best[1], _read(texts, best[1])
        doubtful = (with_comma and not priced) or "€" in texts[shown]
        rival = rival if doubtful and marked[read].all() else None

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
    )
