"""The numerical core: distributions, estimation, cells and test statistics.

Functions take arrays and return arrays. Leading axes are batches of samples; the last axis holds
the values of one sample.
"""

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
# The size of numpy's ufunc buffer inside `unbuffered`. One this short stays in the cache.
_BUFFER = 512


def row_chunks(x: Array) -> list[slice]:
    """Return slices of the rows of `x` (n_batch, n) that hold about `CHUNK` values each."""
    step = max(CHUNK // max(x.shape[-1], 1), 1)
    return [slice(start, start + step) for start in range(0, len(x), step)]


@contextmanager
def unbuffered() -> Iterator[None]:
    """Shrink numpy's ufunc buffer for the duration of a ``with`` block.

    Otherwise numpy copies a per-sample operand into a long buffer, which triples the time.
    """
    previous = np.setbufsize(_BUFFER)
    try:
        yield
    finally:
        np.setbufsize(previous)
