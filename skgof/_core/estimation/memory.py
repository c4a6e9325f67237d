"""The outcomes of global searches, kept by a caller who may test one sample more than once."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

from .. import Array

#: The estimates of one family, by a digest of their data.
Estimates: TypeAlias = dict[bytes, Array]

_KEPT: ContextVar[Estimates | None] = ContextVar("estimates", default=None)


@contextmanager
def remembering(estimates: Estimates) -> Iterator[None]:
    """Look up this thread's global searches in `estimates`, and add the new ones to it."""
    token = _KEPT.set(estimates)
    try:
        yield
    finally:
        _KEPT.reset(token)


def remembered(search: Callable[[], Array], kind: str, *data: Array | None) -> Array:
    """The outcome of `search`, which must depend on nothing but the family, `kind` and `data`."""
    estimates = _KEPT.get()
    if estimates is None:
        return search()
    digest = hashlib.sha256(kind.encode())
    for array in data:
        digest.update(str(None if array is None else array.shape).encode())
        if array is not None:
            digest.update(np.ascontiguousarray(array, float).data)
    key = digest.digest()
    if key not in estimates:
        estimates[key] = search()
    return estimates[key].copy()
