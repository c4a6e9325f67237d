"""Notes and cautions about X's columns: text that holds numbers or dates, and a leaked target."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._core import CHUNK, Array
from .._core.cautions import Caution, Trouble, listed
from .._input.features import as_numbers
from .._input.notation import TextReading
from .features import Feature, Ordered

# Columns are first compared with the target in this many rows, which rules out nearly all.
_FIRST_ROWS = 64
# One minus the correlation of two columns that agree but for rounding to six digits.
_ROUNDING = 1e-10
# Labels could match those of the target by chance, unless this many rows lack the commonest one.
_FEWEST_MINORITY = 10
# Identifiers match any target whose values differ too, so labels must recur this often.
_ROWS_PER_LABEL = 5
# Where rows are repeated or have frequencies, any measurement matches the target value for value.
# So a numeric column must also follow a numeric target's order, over at least this many values.
_FEWEST_ORDERED = 10

_UNREAD = Trouble(
    "Text that seems to hold numbers or dates could not be read, so a flaw along it may be missed: "
    "{where}.",
    voids_score=True,
)
_AMBIGUOUS = Trouble("Text can be read in two ways: {where}.", voids_score=True)
_TARGET = Trouble(
    "X holds the target itself, or a recoding of it, in {where}. Such a column is not sliced.",
    voids_score=True,
)


def _shown(value: object) -> str:
    """Format a number, a date or a duration for a message, without a zero time or zero days."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).removesuffix(" 00:00:00").removeprefix("0 days ")


def text_note(readings: dict[Hashable, TextReading]) -> list[str]:
    """Return a note on the text columns that were read as numbers or dates, in a list of 0 or 1."""
    shown = []
    for name, reading in readings.items():
        if reading.notation is not None:
            cell, value = reading.example
            how = f"{cell!r} is {_shown(value)}"
            if reading.n_unread:
                how += f"; {reading.n_unread:,} cell(s) such as {reading.unread!r} count as missing"
            shown.append(f"{name!r} ({how})")
    return [f"Text was read as numbers or dates in {listed(shown)}."] if shown else []


def text_cautions(readings: dict[Hashable, TextReading]) -> list[str]:
    """Return a caution for each text column that is ambiguous, or that could not be read."""
    cautions: list[str] = []
    for name, reading in readings.items():
        cell, value = reading.example
        if reading.rival is not None:
            is_number = isinstance(value, float)
            taken = "and was read as the former" if is_number else "so it was left as text"
            where = f"in {name!r}, {cell!r} is {_shown(value)} or {_shown(reading.rival)}, {taken}"
            remedy = "Convert dates with pandas.to_datetime and its `format`."
            if is_number:
                remedy = "Give read_csv its `thousands` or `decimal`."
            cautions.append(Caution.of(_AMBIGUOUS, where, remedy=remedy))
        elif reading.notation is None:
            where = f"{name!r} has {cell!r} beside {reading.unread!r}"
            remedy = "Convert such a column to numbers or dates, or else to a category."
            cautions.append(Caution.of(_UNREAD, where, remedy=remedy))
    return cautions


def _on_a_line(x: Array, y: Array) -> bool:
    """Return whether x and y are linear functions of each other, up to rounding."""
    with np.errstate(all="ignore"):
        x, y = ((values - values.mean()) / np.ptp(values) for values in (x, y))
        return bool(abs(x @ y) > (1 - _ROUNDING) * np.sqrt((x @ x) * (y @ y)))


def _is_monotone(x: Array, y: Array) -> bool:
    """Return whether x only rises with y, or only falls."""
    steps = np.diff(x[np.argsort(y)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _recodes(column: pd.Series, y: Array, of_classes: bool) -> bool:
    """Return whether a column is the target y in other labels or units.

    The logarithm or the square root of y counts too, and so does a column of which y is the
    logarithm or the square root. With `of_classes`, y holds the codes of classes, in no order.
    """
    codes = pd.factorize(y)[0]
    sizes = np.bincount(codes)
    if len(y) - sizes.max() < _FEWEST_MINORITY:
        return False
    matches = _ROWS_PER_LABEL * len(sizes) <= len(y) and (pd.factorize(column)[0] == codes).all()
    if (numbers := as_numbers(column)) is None:
        return bool(matches)
    x = numbers[0]
    if matches and (of_classes or (len(sizes) >= _FEWEST_ORDERED and _is_monotone(x, y))):
        return True
    with np.errstate(all="ignore"):
        transformed = [(f(a), b) for f in (np.log, np.log1p, np.sqrt) for a, b in ((x, y), (y, x))]
    return any(_on_a_line(a, b) for a, b in [(x, y), *transformed])


class TargetFinder:
    """A detector of features that are the target itself, and do not merely predict it well."""

    def __init__(self, targets: Sequence[Array], of_classes: bool) -> None:
        self._of_classes = of_classes
        self._targets = []
        for y in targets:
            step = math.ceil(len(y) / CHUNK)
            order = step * np.argsort(y[::step])
            rows = order[np.linspace(0, len(order) - 1, min(len(order), _FIRST_ROWS)).astype(int)]
            # A few rows in the order of y, and whether each ties with the next.
            self._targets.append((y, rows, np.diff(y[rows]) == 0))

    def is_target(self, feature: Feature) -> bool:
        """Return whether a feature is one of the targets, or a recoding of one.

        The whole column is read only if, in a few rows, its slices follow the target's order and
        ties.
        """
        ordered = isinstance(feature, Ordered)
        for y, rows, tied in self._targets:
            steps = np.diff(feature.codes[rows].astype(int))
            monotone = not ordered or tied.any() or (steps >= 0).all() or (steps <= 0).all()
            follows = monotone and steps.any() and not steps[tied].any()
            if follows and _recodes(feature.read(), y, self._of_classes):
                return True
        return False


def target_caution(name: Hashable) -> str:
    """Return the caution that the named column of X holds the target."""
    remedy = "Drop it from X, so that the model cannot see it either."
    return Caution.of(
        _TARGET, repr(name), remedy=f"{remedy} If it is a true feature, name it in `features`."
    )
