"""What each value of a column was rounded to, also where that is too fine to leave ties."""

from __future__ import annotations

import numpy as np

from . import Array
from .grid_detection import detect

# A float32 keeps so many digits, and finer rounding is lost in its own.
_MOST_DIGITS = 6
# A decimal number that went through single precision is off by up to this share.
_SINGLE = 1.2e-7
# A computed column in single precision was rounded more than once, and is off by so many spacings.
_SINGLE_SPACINGS = 1.5


def _are_multiples(sizes: Array, steps: Array) -> bool:
    return bool((np.abs(sizes - steps * np.rint(sizes / steps)) <= _SINGLE * sizes).all())


def _last_places(sizes: Array) -> Array:
    """The worth of each absolute value's last digit, by decimals or by significant figures."""
    positive = np.maximum(sizes, sizes[sizes > 0].min())
    first = 10 ** np.floor(np.log10(positive * (1 + _SINGLE)))
    places = np.zeros(len(sizes))
    for scale in (first, first.max()):
        steps = (scale / 10**digit for digit in range(_MOST_DIGITS))
        places = np.maximum(places, next((s for s in steps if _are_multiples(sizes, s)), 0))
    return places


def precision_steps(values: Array) -> Array:
    """Each value's step if the column seems to have been single precision, and otherwise zero."""
    with np.errstate(all="ignore"):
        single = np.abs(values).astype(np.float32)
        step = _SINGLE_SPACINGS * float(np.spacing(single.max()))
    return np.full(len(values), step if (single == np.abs(values)).all() else 0.0)


def rounding_steps(values: Array) -> Array:
    """Each value's step: of a grid, of its last digit or of single precision. Zero if none."""
    distinct = np.unique(values)
    if len(distinct) <= 2:  # A flag is exact.
        return np.zeros(len(values))
    sizes = np.abs(values)
    with np.errstate(all="ignore"):
        grid = detect(distinct)
        steps = np.maximum(_last_places(sizes), grid.step if grid else 0.0)
    return np.maximum(steps, precision_steps(values))
