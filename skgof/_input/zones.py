"""Name time zones in a way that can be stored and that other programs know, and convert dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core import Array

#: The zone of dates that have none.
NAIVE = ""
UTC = "UTC"
# Tables mark "for ever" with the last day of 9999, which another zone's clock would carry beyond
# what Python's dates hold.
_CONVERTIBLE = np.datetime64("0001-01-03"), np.datetime64("9999-12-29")


def offset_name(seconds: float) -> str:
    """Name a fixed offset from UTC, as in "+09:00"."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def zone_name(zone: datetime.tzinfo) -> str:
    """Return a time zone's IANA name, or else its fixed offset, or else "UTC"."""
    for attribute in ("key", "zone"):  # Those of zoneinfo and of pytz.
        if name := getattr(zone, attribute, None):
            return str(name)
    if of_dateutil := re.search(r"zoneinfo/(.+)'", repr(zone)):
        return of_dateutil[1]
    offset = zone.utcoffset(None)
    return offset_name(offset.total_seconds()) if offset else UTC


def common_zone(names: Iterable[str]) -> str:
    """Return the time zone that all the names agree on, or "UTC" if they differ."""
    distinct = set(names)
    return distinct.pop() if len(distinct) == 1 else UTC


def zone_of(column: pd.Series) -> str:
    """Return the name of a datetime column's time zone; `NAIVE` if it has none."""
    return zone_name(column.dtype.tz) if isinstance(column.dtype, pd.DatetimeTZDtype) else NAIVE


def from_utc(instants: Array, zone: str) -> pd.Series:
    """Convert numpy's dates in UTC to a pandas Series in the given time zone."""
    return pd.Series(pd.DatetimeIndex(instants).tz_localize(UTC).tz_convert(zone))


def local_times(column: pd.Series, zone: str | None = None) -> Array:
    """Convert zoned dates to naive numpy dates on the clock of `zone`, by default their own."""
    dates = pd.DatetimeIndex(column.array)
    instants = dates.tz_convert(None).to_numpy()
    if dates.unit != "ns":  # Nanoseconds do not reach so far.
        dates = pd.DatetimeIndex(instants.clip(*_CONVERTIBLE)).tz_localize(UTC).tz_convert(dates.tz)
    return (dates.tz_convert(zone) if zone else dates).tz_localize(None).to_numpy()
