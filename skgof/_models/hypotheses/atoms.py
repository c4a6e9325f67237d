"""Prediction intervals for an outcome that piles up at its floor or its ceiling.

Amounts are often zero, and incomes top-coded. As in a hurdle model, each row has its own chance
of such an atom, and the rows that are not at it have a spread of their own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from sklearn.linear_model import LogisticRegression

from ..._core import Array
from ..._results.applying import NewRows
from ..._results.storage import stored
from ..._results.terms import TermTable
from .spreads import HeldOutRows, ScaledResiduals, Spread, sum_of

# Fewer rows, or a smaller share of them, cannot tell where an atom is likely.
_FEWEST_ROWS = 5
_LEAST_SHARE = 0.01
# An end of y other than zero is an atom if it is this many times as common as the next value.
# Rounding ties the ends too, but then new rows may lie beyond them.
_PILE = 2
# An end with this share of the rows is an atom too, as on a rating scale: with so many at it and
# none beyond, few new rows will lie beyond.
_END_OF_SCALE = 0.1
# The chance of a row whose weight is not known is averaged over this many typical weights.
_TYPICAL_WEIGHTS = 20


@stored("spread with an atom")
@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadWithAtom(Spread):
    """A hurdle distribution: y is `value` with a chance per row, and otherwise follows `rest`."""

    value: float
    is_ceiling: bool
    #: The log odds of the atom are these terms, plus a straight line in the log of the weight.
    terms: list[TermTable]
    intercept: float
    slope: float
    typical_weights: Array
    #: The number of held-out rows, with those at the atom.
    n_rows: float
    rest: Spread

    @classmethod
    def fit(cls, rows: HeldOutRows, value: float, is_ceiling: bool, rest: Spread) -> SpreadWithAtom:
        """Fit each row's chance that y equals `value`, from the included rows."""
        events = rows.y == value
        intercept, slope = _line_in_weight(rows, events)
        log_odds = intercept + slope * np.log(rows.precision)
        levels = (np.arange(_TYPICAL_WEIGHTS) + 0.5) / _TYPICAL_WEIGHTS
        return cls(
            value=value,
            is_ceiling=is_ceiling,
            terms=rows.fitter.chances(rows, events, log_odds),
            intercept=intercept,
            slope=slope,
            typical_weights=np.quantile(rows.precision, levels) if slope else np.ones(1),
            n_rows=float(rows.frequencies_or_ones[rows.tested].sum()),
            rest=rest,
        )

    @property
    def least_tail(self) -> float:
        return 1 / (self.n_rows + 1)

    def _chances(self, centre: Array, rows: NewRows, weights: Array | None) -> Array:
        """Return each new row's chance of the atom; shape (n_rows, 1)."""
        possible = self.typical_weights[None] if weights is None else weights[:, None]
        line = self.intercept + self.slope * np.log(possible)
        log_odds = sum_of(self.terms, centre, rows)[:, None] + line
        return special.expit(log_odds).mean(1, keepdims=True)

    def at_levels(
        self, levels: Array, centre: Array, rows: NewRows, weights: Array | None
    ) -> Array:
        chances = self._chances(centre, rows, weights)
        # Each level, as a level among the values off the atom.
        below = 0 if self.is_ceiling else chances
        within = (levels - below) / np.maximum(1 - chances, np.finfo(float).eps)
        bounds = self.rest.at_levels(within.clip(0, 1), centre, rows, weights)
        if self.is_ceiling:
            return np.where(within >= 1, self.value, np.minimum(bounds, self.value))
        return np.where(within <= 0, self.value, np.maximum(bounds, self.value))


def _line_in_weight(rows: HeldOutRows, events: Array) -> tuple[float, float]:
    """Fit a logistic regression of the events on the log precision; return intercept and slope.

    An insurance policy that ran for a month is likelier to be free of claims than one that ran for
    a year.
    """
    if not np.ptp(rows.precision):
        return float(special.logit(np.average(events, weights=rows.frequencies_or_ones))), 0.0
    line = LogisticRegression().fit(
        np.log(rows.precision)[:, None], events, rows.frequencies_or_ones
    )
    return float(line.intercept_[0]), float(line.coef_[0, 0])


def _find_atom(rows: HeldOutRows) -> tuple[float, bool] | None:
    """Find a smallest or largest value of y at which the included rows pile up.

    Return the value and whether it is the ceiling, or None if there is no such atom.
    """
    values, codes = np.unique(rows.y[rows.included], return_inverse=True)
    if len(values) < 2:
        return None
    counts = np.bincount(codes, rows.frequencies_or_ones[rows.included])
    fewest = max(_FEWEST_ROWS, _LEAST_SHARE * counts.sum())
    for end, inner, limit in ((0, 1, rows.y.min()), (-1, -2, rows.y.max())):
        is_piled = values[end] == 0 or counts[end] >= _PILE * counts[inner]
        is_piled |= counts[end] >= _END_OF_SCALE * rows.frequencies_or_ones.sum()
        is_common = counts[end] >= fewest
        n_left = rows.frequencies_or_ones[rows.tested & (rows.y != limit)].sum()
        if values[end] == limit and is_piled and is_common and n_left >= _FEWEST_ROWS:
            return float(limit), end == -1
    return None


def fit_with_atoms(rows: HeldOutRows, power: float) -> Spread:
    """Fit the distribution of y around its predictions, with any atoms at its floor and ceiling.

    The rows off the atoms get scaled residuals, whose variance follows this `power` of the mean.
    """
    if (atom := _find_atom(rows)) is None:
        return ScaledResiduals.fit(rows, power)
    value, is_ceiling = atom
    others = replace(rows, included=rows.included & (rows.y != value))
    return SpreadWithAtom.fit(rows, value, is_ceiling, fit_with_atoms(others, power))
