"""Read a new column of numbers, dates or durations in the way that a fit read its own.

Each cell is read on its own, so its value does not depend on the other rows.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Array
from . import notation as notations
from .features import as_numbers, from_seconds, to_seconds
from .levels import MISSING_WORDS, PLAIN_NUMBER, TRUTHS
from .zones import NAIVE, from_utc, local_times

_HELD = {"f": "numbers", "M": "dates", "m": "durations"}
_REMEDIES = {
    "f": "pandas.to_numeric makes other cells missing with errors='coerce'.",
    "M": "pandas.to_datetime needs the `format` of text, or the `unit` of numbers. Arrow gives "
    "periods as their ordinals, for pandas.PeriodIndex.from_ordinals.",
    "m": "pandas.to_timedelta needs the `unit` of numbers.",
}
_ISO_DAYS = ("%Y %m %d", "%Y %m")
# As pandas, Python and ISO 8601 write a duration. pandas would take a bare number for nanoseconds.
_DURATION = re.compile(r"-?\d+ days?\b.*|-?P[-\dT].*")
# pandas writes a negative duration like this in JSON, and cannot read it.
_NEGATIVE_DAYS = re.compile(r"P(-\d+)DT(\d+)H(\d+)M([\d.]+)S")


class Numbers(NamedTuple):
    """A column as floats; dates and durations are in seconds."""

    values: Array
    #: How many cells count as missing for holding text of a kind that the fit did not see.
    n_unseen: int = 0


def _plain_number(text: str) -> float:
    """Parse a plainly written number, or "true" or "false" as 1 or 0; NaN for other text."""
    return float(text) if PLAIN_NUMBER.fullmatch(text) else TRUTHS.get(text.lower(), np.nan)


def _read_plain(texts: list[str], kind: str) -> Array:
    """Parse texts in standard formats (plain numbers, ISO dates, durations); NaN for the others.

    `kind` is "f" for numbers, "M" for dates and "m" for durations. The last two come in seconds.
    """
    if kind == "f":
        return np.array(list(map(_plain_number, texts)), float)
    if kind == "m":
        written = [text if _DURATION.fullmatch(text) else "NaT" for text in texts]
        written = [_NEGATIVE_DAYS.sub(r"\1 days +\2:\3:\4", text) for text in written]
        durations = to_seconds(pd.to_timedelta(written, errors="coerce").to_numpy())
        return np.where(np.isnan(durations), _read(texts, notations.TIME_OF_DAY), durations)
    days = _read(texts, _ISO_DAYS[0])
    if np.isnan(days).any():
        days = np.where(np.isnan(days), _read(texts, _ISO_DAYS[1]), days)
    # "3.5" is no month, and "01/02/03" has no certain order.
    return np.where([bool(re.match(r"\d{4}-", text)) for text in texts], days, np.nan)


def _read(texts: list[str], notation: str) -> Array:
    """Parse texts in a notation as floats, with dates and times in seconds; NaN where they fail."""
    values = notations.read_cells(texts, notation)
    return values if values.dtype.kind == "f" else to_seconds(values)


@dataclass(frozen=True)
class OrderedReader:
    """A reader of one column, with the type, notation and time zone that a fit found in it.

    The fields are those of the column's `Knots`.
    """

    label: str
    kind: str
    notation: str | None
    placeholders: list[str] | None
    zone: str | None
    #: Whether to refuse a cell in another notation, and dates that lack or have a zone unlike the
    #: fit's. The fit's own rows are not refused: they come parsed, or define what is unreadable.
    strict: bool

    def read(self, column: pd.Series) -> Numbers:
        """Convert a column of any dtype to floats; raise if it holds another kind of value."""
        kind = column.dtype.kind
        if kind == "O":
            return self._of_cells(column)
        if kind == "b" and self.kind == "f":
            return Numbers(column.to_numpy(float))
        if kind == "M" == self.kind:
            return Numbers(self._of_dates(column))
        numbers = as_numbers(column)
        if numbers is not None and numbers[1] == self.kind:
            return Numbers(numbers[0])
        if column.notna().any():
            raise self._other_type(f"has the type {column.dtype}")
        return Numbers(np.full(len(column), np.nan))

    def _of_dates(self, column: pd.Series) -> Array:
        """Convert a datetime column to seconds on the clock of the fit's time zone."""
        aware = isinstance(column.dtype, pd.DatetimeTZDtype)
        seconds = to_seconds(local_times(column, self.zone) if aware else column.to_numpy())
        # Whoever converts text that had one fixed offset may drop that offset.
        converted = self.notation is not None and (self.zone or "").startswith(("+", "-"))
        if (aware or not converted) and not np.isnan(seconds).all():
            self._check_zone(aware)
        return seconds

    def _of_cells(self, column: pd.Series) -> Numbers:
        """Parse a column of text, categories or mixed objects, each distinct cell once."""
        try:
            codes, texts = notations.distinct_texts(column)
        except TypeError:
            raise self._other_type("holds lists or dicts") from None
        values = np.full(len(texts), np.nan)
        if self.notation is not None and texts:
            values = _read(texts, self.notation)
        known = set(self.placeholders or ())
        remaining = [
            i
            for i in np.flatnonzero(np.isnan(values))
            if texts[i] not in MISSING_WORDS
            and known.isdisjoint((texts[i], notations.shape(texts[i])))
        ]
        if remaining and self._takes_plain_text:
            values[remaining] = _read_plain([texts[i] for i in remaining], self.kind)
        unread = [i for i in remaining if np.isnan(values[i])]
        if unread:
            self._check_unread([texts[i] for i in unread], len(texts))
        if self.kind == "M" and self.zone is not None:
            values = self._in_zone(values, notations.utc_offsets(texts))
        n_unseen = int(np.isin(codes, unread).sum()) if unread else 0
        return Numbers(np.append(values, np.nan)[codes], n_unseen)

    @property
    def _takes_plain_text(self) -> bool:
        """Whether new text may be parsed as plain numbers or ISO dates, such as "1.5".

        This is the fallback for text that is not written as the column was at the fit.
        """
        if self.notation is None:
            return True
        # Beside a decimal comma a point means something else. A fit that kept no placeholders may
        # have counted such cells as missing.
        return not self.notation.startswith(",") and self.placeholders is not None

    def _in_zone(self, seconds: Array, offsets: Array) -> Array:
        """Convert times that were written with the given UTC offsets to the fit's time zone."""
        for aware in np.unique(~np.isnan(offsets[~np.isnan(seconds)])):
            self._check_zone(bool(aware))
        if not self.zone:
            return seconds
        instants = from_seconds(seconds - offsets, "M")
        return to_seconds(local_times(from_utc(instants, self.zone)))

    def _check_zone(self, aware: bool) -> None:
        """Refuse dates with a zone if the fit's had none, and the reverse."""
        if not self.strict or self.zone is None or aware == (self.zone != NAIVE):
            return
        if aware:
            raise ValueError(
                f"{self.label} had no time zone when the correction was fitted, but now has one. "
                "Put it on the clock of the fit's rows, with "
                ".dt.tz_convert(their_zone).dt.tz_localize(None)."
            )
        raise ValueError(
            f"{self.label} had the time zone {self.zone} when the correction was fitted, but now "
            "has none. Say which zone its times are in, with .dt.tz_localize(zone)."
        )

    def _check_unread(self, unread: list[str], n_cells: int) -> None:
        """Refuse cells that could not be read, unless they may count as missing."""
        if self.notation is None:
            raise self._other_type(f"holds {unread[0]!r}")
        foreign = notations.in_any_notation(unread) if self.strict else []
        # A fit that kept no placeholders may have had a few such cells itself.
        if len(foreign) > (n_cells / 2 if self.placeholders is None else 0):
            raise ValueError(
                f"{self.label} holds {foreign[0]!r}, which is not written as it was when the "
                "correction was fitted. Convert the column to numbers or dates."
            )

    def _other_type(self, now: str) -> ValueError:
        """Build the error for a column whose type differs from the fit's; `now` says how."""
        held = _HELD[self.kind]
        return ValueError(
            f"{self.label} held {held} when the correction was fitted, but now {now}. Convert it "
            f"to {held}. {_REMEDIES[self.kind]}"
        )
