"""Silence warnings in one thread. `warnings.catch_warnings` changes the whole process's filters,
and two threads that overlap in it leave them changed for good.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

_thread = threading.local()


class _Matcher(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(_thread, "silenced", ()))


class _Silenced(Warning, metaclass=_Matcher):
    """To a filter, this stands for whatever the thread that warns has silenced."""


@contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these warnings in this thread, and in no other."""
    before, filters = getattr(_thread, "silenced", ()), warnings.filters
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
