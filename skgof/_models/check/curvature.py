"""The direction of a wrong link: the squared prediction, as in Ramsey's RESET."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np

from ..._core import Array
from ..features import Feature, Localiser, Ordered, as_sampled
from ..residuals import Residual, fences
from ..slicing import Slicing

# The span is that of the most influential features, in at most this many columns and at most one
# for every ten rows. Its coefficients come from about this many rows.
_MOST_COLUMNS, _ROWS_PER_COLUMN, _FITTED_ROWS = 60, 10, 4000
# If the span leaves less than this share of the square, the features' own directions cover it.
_LEAST_LEFT = 0.1
# Estimated probabilities are too sure in their tails, where one event would decide the sum. So
# their log odds are held at this quantile on each side.
_TAIL = 0.1


#: A function of x, from a residual's predictions and the features of its rows.
RowFunction: TypeAlias = Callable[[Residual, Localiser], Array]


@dataclass(frozen=True, eq=False)
class _Square:
    #: The prediction is held between these ends, less its mean, and divided by its range.
    ends: tuple[float, float]
    mean: float
    width: float
    #: What is taken off its square: a line in it, and a value for each slice of some features.
    intercept: float = 0.0
    slope: float = 0.0
    tables: tuple[tuple[Feature, Array], ...] = ()
    #: And a slope in the own values of some features.
    slopes: tuple[tuple[Ordered, float], ...] = ()

    def standardised(self, residual: Residual) -> Array:
        assert residual.scaled is not None
        return (np.clip(residual.scaled, *self.ends) - self.mean) / self.width

    def __call__(self, residual: Residual, local: Localiser) -> Array:
        x = self.standardised(residual)
        left = x * x - self.intercept - self.slope * x
        for number, slope in self.slopes:
            left -= slope * cast(Ordered, local(number)).standardised()
        for feature, table in self.tables:
            left -= table[local(feature).codes]
        return left


def squared_prediction(residual: Residual, slicing: Slicing) -> RowFunction | None:
    """The square on the link's scale, less its regression on the prediction and the features.

    A fitted model leaves no residual along their span, which would add variance and no signal.
    """
    if residual.scaled is None:
        return None
    v = residual.variance
    of_share = residual.limits == (0, 1)
    ends = np.quantile(residual.scaled, [_TAIL, 1 - _TAIL]) if of_share else fences(residual.scaled)
    held = np.clip(residual.scaled, *ends)
    square = _Square((ends[0], ends[1]), held.mean(), np.ptp(held) or 1)
    x = square.standardised(residual)
    tables, room = [], min(_MOST_COLUMNS, len(x) // _ROWS_PER_COLUMN)
    for feature in slicing.paired:
        table = feature.line if isinstance(feature, Ordered) else np.eye(len(feature))[:, 1:]
        if table.shape[1] <= room:
            tables.append((feature, table))
            room -= table.shape[1]

    rows = slice(None, None, -(-len(x) // _FITTED_ROWS))
    # Slice means leave much of a long tail to the prediction's own coefficient. That grows large,
    # and would show the small error of a right model's estimate as a wrong link.
    numbers = [f for f, _ in tables if slicing.has_long_tails and isinstance(f, Ordered)]
    tables = [(f, table[:, 1:] if f in numbers else table) for f, table in tables]
    columns = [np.ones_like(x[rows]), x[rows], *(table[f.codes[rows]] for f, table in tables)]
    columns += [feature.standardised()[rows] for feature in numbers]
    design, roots = np.column_stack(columns), np.sqrt(v[rows] / v.max())
    fit = np.linalg.lstsq(design * roots[:, None], x[rows] ** 2 * roots, rcond=1e-6)[0]
    _, *parts, slopes = np.split(fit, np.cumsum([2, *(table.shape[1] for _, table in tables)]))
    lines = tuple(zip(numbers, slopes.tolist(), strict=True))
    values = tuple(
        (f, table @ coefficients) for (f, table), coefficients in zip(tables, parts, strict=True)
    )
    square = replace(square, intercept=fit[0], slope=fit[1], tables=values, slopes=lines)
    left = square(residual, as_sampled)
    left -= (mean := np.average(left, weights=v))
    centred = x * x - np.average(x * x, weights=v)
    # A prediction with two values has a constant square, but for rounding.
    useful = v @ left**2 > _LEAST_LEFT * (v @ centred**2) + 1e-12 * v.sum()
    return replace(square, intercept=fit[0] + mean) if useful else None
