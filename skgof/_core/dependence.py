"""Columns that are linear functions of others, exactly or but for their rounding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from . import Array
from .moments import Moments

# A relation's slack is its variance, with standardised columns and coefficients of unit length. For
# two columns that is one minus their correlation. Below this it is exact, even in float32.
_EXACT = 1e-10
# Rounding is blamed only for a slack that is surely below this. Coarse columns, whose rounding
# could explain any correlation, have more.
_MOST_SLACK = 0.006
# "Surely" is at this level: few rows fit some relation closely by chance.
_CHANCE = 1e-4
# A rounded relation fails the test of its variance at most this often.
_MISSED = 0.01
# Rounding errors are not quite uniform or independent, and shrink a regression's coefficients. That
# may add this factor to the residuals' variance, and to a row's bound.
_UNEVEN_ERRORS = 1.1
# The fitted relation is off by at most this many standard errors in any row.
_FIT_ERRORS = 4
# A column is coarse if this share of its variance is rounding: its step is a third of its sd.
_COARSE = 0.01
# Repeated readings on one grid differ by an sd of at most this many steps; rounding alone gives
# 0.41.
_REPEATED = 0.6
# A column takes part in a relation if, without it, the residual variance grows by this share.
_TAKES_PART = 0.5


class Dependence(NamedTuple):
    """A column that is a linear function of earlier ones."""

    column: int
    others: list[int]
    exact: bool


def _is_another_reading(values: Array, steps: Array) -> bool:
    """Return whether the last column is a separate reading of an earlier one, on the same grid.

    Such a column follows the earlier one closely, but is not computed from it: the same number,
    shifted and rounded again, would be off by one of two adjacent amounts.
    """
    step = steps.max(-1, keepdims=True)
    if not step[-1]:
        return False
    *earlier, last = values / np.where(step > 0, step, np.inf)
    gaps = np.vstack([last - earlier, last + earlier])
    return bool(((gaps.std(-1) < _REPEATED) & (np.ptp(gaps, axis=-1) > 1.99)).any())


@dataclass(frozen=True)
class _Regression:
    """The regression of one standardised column on the earlier columns that are kept."""

    #: The weights (j + 1,) that give the residual: minus the coefficients, and 1.
    relation: Array
    residual: float
    #: Whitens the j earlier columns, with zeros for those that do not stay.
    whitening: Array
    n: float

    @property
    def slack(self) -> float:
        """The residual variance when the relation's weights are scaled to unit length."""
        return float(self.residual / (self.relation @ self.relation))

    def others(self) -> Array:
        """Return a mask of the earlier columns that take part in the relation."""
        precisions = (self.whitening**2).sum(0)
        growth = self.relation[:-1] ** 2 / np.where(precisions > 0, precisions, np.inf)
        return growth >= min(max(_TAKES_PART * self.residual, _EXACT), growth.max())

    def is_rounding(self, values: Array, steps: Array) -> bool:
        """Return whether rounding explains the residuals, by their variance and in each row.

        `values` are standardised rows by column, (j + 1, m), and `steps` what each is rounded to.
        """
        df = self.n - 1 - int(np.count_nonzero(self.whitening.diagonal()))
        if df < 1 or self.n * self.slack > _MOST_SLACK * special.chdtri(df, 1 - _CHANCE):
            return False
        # A column that is not rounded itself, as a flag, has to follow from the others closely.
        if self.residual > _COARSE and not steps[-1].any():
            return False
        noise = (steps**2).mean(-1) / 12
        parts = noise * self.relation**2
        # A coarse column may well be exact, as months are. Beside finer ones it can still be a
        # small part of a total, and then its error is no larger than theirs.
        explained = np.minimum(parts, parts[noise <= _COARSE].max(initial=0)).sum()
        allowed = _UNEVEN_ERRORS * special.chdtri(df, _MISSED)
        if self.n * self.residual > allowed * explained:
            return False
        leverage = (1 + ((self.whitening @ values[:-1]) ** 2).sum(0)) / self.n
        bound = _UNEVEN_ERRORS * np.abs(self.relation) @ steps / 2
        bound += _FIT_ERRORS * np.sqrt(leverage * self.residual * self.n / df)
        within = (np.abs(self.relation @ values) <= bound).all()
        return bool(within) and not _is_another_reading(values, steps)


def dependences(
    moments: Moments,
    probe: Array,
    are_rows: bool,
    columns: Array,
    steps_of: Callable[[Array], Array],
) -> list[Dependence]:
    """Find the columns that are linear functions of earlier ones, exactly or up to rounding.

    Of each dependence among `columns`, the last column that takes part is returned. A column is
    judged only by the earlier ones that stay, so without the returned ones no dependence is left.

    `probe` (n_columns, m) holds some of the rows, in which `steps_of` finds the rounding. Unless
    the probed values `are_rows`, no single row can refute a relation.
    """
    covariance = moments.variance[np.ix_(columns, columns)]
    sd = np.sqrt(np.diag(covariance))[:, None]
    correlations = covariance / sd / sd.T
    if not (np.linalg.eigvalsh(correlations) < _MOST_SLACK).any():
        return []
    steps = np.array([steps_of(probe[i]) for i in columns]) / sd
    values = (probe[columns] - moments.mean[columns, None]) / sd
    if not are_rows:
        values *= 0  # Rows at the mean satisfy every relation.
    whitening = np.zeros_like(correlations)
    found = []
    for j, column in enumerate(columns.tolist()):
        earlier = whitening[:j, :j]
        projection = earlier @ correlations[:j, j]
        residual = max(float(1 - projection @ projection), 0.0)
        fit = _Regression(np.append(-projection @ earlier, 1), residual, earlier, float(moments.n))
        exact = fit.slack < _EXACT
        if exact or fit.is_rounding(values[: j + 1], steps[: j + 1]):
            found.append(Dependence(column, columns[:j][fit.others()].tolist(), exact))
        else:
            whitening[j, : j + 1] = fit.relation / np.sqrt(residual)
    return found
