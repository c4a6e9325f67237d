"""Silence warnings in one thread, and point a warning at the user's own line.

`warnings.catch_warnings` changes the whole process's filters, and two threads that overlap in it
leave them changed for good. `quiet` is safe in threads.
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
    """A metaclass whose subclass check asks whether the current thread has silenced a category."""

    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(_thread, "silenced", ()))


class _Silenced(Warning, metaclass=_Matcher):
    """A warning category that matches, in a filter, whatever the warning thread has silenced."""


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Ignore the given warning categories in the current thread, and in no other."""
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
    """Return a context in which numpy warns of all floating-point errors except underflow.

    That is numpy's default. Tail probabilities do underflow.
    """
    return np.errstate(all="warn", under="ignore")


def callers() -> list[str]:
    """Return the module name of each frame on the call stack, the innermost first."""
    modules = []
    frame = inspect.currentframe()
    while frame is not None and (frame := frame.f_back) is not None:
        modules.append(str(frame.f_globals.get("__name__")))
    return modules


def user_level(modules: list[str]) -> int:
    """Return the `stacklevel` that points a warning at the user's own line.

    `modules` is the result of `callers`, called by the function that warns.
    """
    return 1 + next((i for i, m in enumerate(modules) if m.split(".")[0] not in _PASSED_OVER), 0)
