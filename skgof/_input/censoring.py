"""Check the censoring arguments of `fit_censored`: event flags, or counts of hidden values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import Array
from . import params
from .rows import Rows
from .types import Data


@dataclass(frozen=True)
class Flags:
    """Random censoring: `event` is True for each uncensored value, and `right` gives the side."""

    event: Array
    right: bool


@dataclass(frozen=True)
class Hidden:
    """Type II censoring: the numbers of values below and above all the observed ones."""

    n_left: int
    n_right: int


def censoring(
    rows: Rows, n_left: int, n_right: int, event: Data | None, side: str
) -> Flags | Hidden:
    """Validate the arguments of `fit_censored`, and return the censoring that they describe."""
    if len(rows.names) > 1 or rows.array is None:
        raise ValueError(
            "fit_censored takes one column in memory; pass it as a 1-D array, and any flags as "
            "event=.... Pairs of inspection times cannot be tested if they overlap, as no cell "
            "then has a known count; if everyone shares them, pass the counts to fit_counts."
        )
    if np.ndim(n_left):
        raise ValueError("n_left is a count. Pass flags by name: fit_censored(x, event=flags).")
    hidden = Hidden(
        params.integer("n_left", n_left, 0, 10**9), params.integer("n_right", n_right, 0, 10**9)
    )
    right = params.choice("side", side, ("right", "left")) == "right"
    if event is None:
        if not right:
            raise ValueError("side='left' goes with event=.... For a mere count, pass n_left.")
        return hidden
    if hidden != Hidden(0, 0):
        raise ValueError(
            "event cannot be combined with n_left or n_right. Put every censored value in x, at "
            "its limit, with False in event."
        )
    return Flags(_event_flags(event, len(rows.array)), right)


def _event_flags(event: Data, n: int) -> Array:
    """Return `event` as n booleans; raise if a flag is missing or is neither 0 nor 1."""
    flags = np.asarray(event)
    flags = flags[:, 0] if flags.shape == (n, 1) else flags
    if flags.shape != (n,):
        raise ValueError(
            f"event has shape {flags.shape}; give one flag for each of the {n} values."
        )
    if missing := int(pd.isna(flags).sum()):
        raise ValueError(f"event has {missing} missing value(s). Fill them in, or drop those rows.")
    codes = pd.unique(flags).tolist()
    if not all(code in (0, 1) for code in codes):
        shown = sorted(codes, key=str)[:6]
        event_code = 2 if shown == [1, 2] else "..."
        raise ValueError(
            f"event must be boolean or 0/1, but it holds {shown}. Say which code means that the "
            f"value was seen, as in event=(status == {event_code})."
        )
    return flags.astype(bool)
