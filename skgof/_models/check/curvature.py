"""The direction of a wrong link: the squared prediction, as in Ramsey's RESET."""

from __future__ import annotations

import numpy as np

from ..._core import Array
from ..features import Ordered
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


def squared_prediction(residual: Residual, slicing: Slicing) -> Array | None:
    """The square on the link's scale, less its regression on the prediction and the features.

    A fitted model leaves no residual along their span, which would add variance and no signal.
    """
    if residual.scaled is None:
        return None
    v = residual.variance
    of_share = residual.limits == (0, 1)
    ends = np.quantile(residual.scaled, [_TAIL, 1 - _TAIL]) if of_share else fences(residual.scaled)
    x = np.clip(residual.scaled, *ends)
    x = (x - x.mean()) / (np.ptp(x) or 1)
    tables, room = [], min(_MOST_COLUMNS, len(x) // _ROWS_PER_COLUMN)
    for feature in slicing.paired:
        table = feature.line() if isinstance(feature, Ordered) else np.eye(len(feature))[:, 1:]
        if table.shape[1] <= room:
            tables.append((feature.codes, table))
            room -= table.shape[1]

    rows = slice(None, None, -(-len(x) // _FITTED_ROWS))
    columns = [np.ones_like(x[rows]), x[rows], *(table[codes[rows]] for codes, table in tables)]
    design, roots = np.column_stack(columns), np.sqrt(v[rows] / v.max())
    fit = np.linalg.lstsq(design * roots[:, None], x[rows] ** 2 * roots, rcond=1e-6)[0]
    left, start = x * x - fit[0] - fit[1] * x, 2
    for codes, table in tables:
        left -= (table @ fit[start : start + table.shape[1]])[codes]
        start += table.shape[1]
    left -= np.average(left, weights=v)
    centred = x * x - np.average(x * x, weights=v)
    # A prediction with two values has a constant square, but for rounding.
    return left if v @ left**2 > _LEAST_LEFT * (v @ centred**2) + 1e-12 * v.sum() else None
