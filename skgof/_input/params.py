"""Checks of parameter values. scikit-learn's `check_scalar` accepts True and NaN."""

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
    if not (isinstance(value, str | None) and value in options):
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")
    return value


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(name: str, value: object, low: int, high: int) -> int:
    if not (is_integer(value) and low <= value <= high):
        raise ValueError(f"{name} must be an integer from {low:,} to {high:,}; got {value!r}.")
    return int(value)


def between(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high):
        raise ValueError(
            f"{name} must be a number above {low:g} and below {high:g}; got {value!r}."
        )
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, Integral | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def jobs(value: object) -> int | None:
    if value is None or (is_integer(value) and value != 0):
        return value
    raise ValueError(f"n_jobs must be None or a non-zero integer; got {value!r}.")


def is_auto(value: object) -> TypeGuard[Literal["auto"]]:
    return isinstance(value, str) and value == "auto"


def seed(random_state: object) -> int:
    """One integer that seeds all the resampling of a fit."""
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
    """Strictly increasing edges, of which only the outer ones may be infinite."""
    try:
        inner = np.array(value, float)
    except (TypeError, ValueError):
        inner = np.empty(0)
    if inner.ndim != 1 or not inner.size or np.isnan(inner).any():
        raise ValueError(
            f"{name} must be a flat list of cell edges without NaN; got {value!r}. For a number of "
            "cells use n_bins."
        )
    if inner.size > most + 1:
        raise ValueError(f"{name} has {inner.size:,} edges; the limit is {most:,} cells.")
    for i in np.flatnonzero(inner[1:] <= inner[:-1]):
        raise ValueError(
            f"{name} must be sorted in strictly increasing order, but the edge {inner[i]:g} is "
            f"followed by {inner[i + 1]:g}. Sort the edges and remove repeats."
        )
    return inner
