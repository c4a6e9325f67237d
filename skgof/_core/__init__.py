"""Arrays in, arrays out. Leading axes are batches of samples; the last axis is the sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Of any dtype: numpy's stubs cannot follow dtypes through arithmetic.
Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

# Values handled at a time, so that temporaries stay in the processor's cache.
CHUNK = 1 << 15
# A buffer this short stays in the cache.
_BUFFER = 512


def row_chunks(x: Array) -> list[slice]:
    """Slices of a batch that hold about `CHUNK` values each."""
    step = max(CHUNK // max(x.shape[-1], 1), 1)
    return [slice(start, start + step) for start in range(0, len(x), step)]


@contextmanager
def unbuffered() -> Iterator[None]:
    """Stop numpy from copying a per-sample operand into a long buffer, which triples the time."""
    previous = np.setbufsize(_BUFFER)
    try:
        yield
    finally:
        np.setbufsize(previous)
