"""Arrays in, arrays out. Leading axes are batches of samples; the last axis is the sample."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# Values handled at a time, so that temporaries stay in the processor's cache.
CHUNK = 1 << 15
