"""Silence warnings in one thread. `warnings.catch_warnings` changes the whole process's filters,
and two threads that overlap in it leave them changed for good.

Who called, so that a warning can point at the user's own line.
"""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

_thread = threading.local()

# Frames of these packages are not the user's.
_PASSED_OVER = {"skgof", "sklearn", "joblib", "contextlib"}


class _Matcher(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(_thread, "silenced", ()))


class _Silenced(Warning, metaclass=_Matcher):
    """To a filter, this stands for whatever the thread that warns has silenced."""


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these warnings in this thread, and in no other."""
    before = getattr(_thread, "silenced", ())
    filters = warnings.filters
    assert isinstance(filters, list)
    entry = ("ignore", None, _Silenced, None, 0)
    _thread.silenced = (*before, *categories)
    filters.insert(0, entry)
    try:
        yield
    finally:
        _thread.silenced = before
        with suppress(ValueError):  # Someone has reset the filters.
            filters.remove(entry)


def usual_errors() -> np.errstate:
    """numpy's default handling of floating-point errors: tail probabilities do underflow."""
    return np.errstate(all="warn", under="ignore")


def callers() -> list[str]:
    """The modules of the calls that led here, the innermost first."""
    modules = []
    frame = inspect.currentframe()
    while frame is not None and (frame := frame.f_back) is not None:
        modules.append(str(frame.f_globals.get("__name__")))
    return modules


def user_level(modules: list[str]) -> int:
    """Give the `stacklevel` of the user's line, for the function that asked for these callers."""
    return 1 + next((i for i, m in enumerate(modules) if m.split(".")[0] not in _PASSED_OVER), 0)
