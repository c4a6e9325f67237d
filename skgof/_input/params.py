"""Validate parameter values. scikit-learn's `check_scalar` would accept True and NaN."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real
from typing import Literal, TypeGuard, TypeVar

import numpy as np
from sklearn.utils import check_random_state

from .._core import Array

# Far above any use. They turn a slip of the hand into an error, and not into hours of work.
MAX_BINS = 10_000
MAX_OPTIMAL_BINS = 1_000
MAX_RESAMPLES = 10_000_000

T = TypeVar("T")


def choice(name: str, value: T, options: Collection[object]) -> T:
    """Return a parameter if it is one of the options, which are strings or None; else raise."""
    if not (isinstance(value, str | None) and value in options):
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")
    return value


def is_integer(value: object) -> TypeGuard[int]:
    """Return whether a value is an integer and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return a parameter as an int; raise unless it is an integer from `low` to `high`."""
    if not (is_integer(value) and low <= value <= high):
        raise ValueError(f"{name} must be an integer from {low:,} to {high:,}; got {value!r}.")
    return int(value)


def between(name: str, value: object, low: float, high: float) -> float:
    """Return a parameter as a float; raise unless it lies strictly between `low` and `high`."""
    if isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high):
        raise ValueError(
            f"{name} must be a number above {low:g} and below {high:g}; got {value!r}."
        )
    return float(value)


def flag(name: str, value: object) -> bool:
    """Return a parameter as a bool; raise unless it is a boolean or an integer."""
    if not isinstance(value, Integral | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def jobs(value: object) -> int | None:
    """Return `n_jobs` if it is None or a non-zero integer; else raise."""
    if value is None or (is_integer(value) and value != 0):
        return value
    raise ValueError(f"n_jobs must be None or a non-zero integer; got {value!r}.")


def is_auto(value: object) -> TypeGuard[Literal["auto"]]:
    """Return whether a value is the string "auto"."""
    return isinstance(value, str) and value == "auto"


def seed(random_state: object) -> int:
    """Turn `random_state` into the one integer that seeds all the resampling of a fit."""
    if is_integer(random_state) and random_state >= 0:
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if isinstance(random_state, np.random.RandomState | None):
        return int(check_random_state(random_state).randint(2**63 - 1, dtype=np.int64))
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; got "
        f"{random_state!r}."
    )


def edges(name: str, value: object, most: int) -> Array:
    """Return cell edges as floats; raise unless they rise strictly and make at most `most` cells.

    The first and the last edge may be infinite.
    """
    try:
        given = np.array(value, float)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 1 or not given.size or np.isnan(given).any():
        raise ValueError(
            f"{name} must be a flat list of cell edges without NaN; got {value!r}. For a number of "
            "cells use n_bins."
        )
    if given.size > most + 1:
        raise ValueError(f"{name} has {given.size:,} edges; the limit is {most:,} cells.")
    out_of_order = given[1:] <= given[:-1]
    if out_of_order.any():
        i = out_of_order.argmax()
        raise ValueError(
            f"{name} must be sorted in strictly increasing order, but the edge {given[i]:g} is "
            f"followed by {given[i + 1]:g}. Sort the edges and remove repeats."
        )
    return given
