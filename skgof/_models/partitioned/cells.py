"""A residual's sums by unit and by the cells of a term, which add over partitions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core import Array
from ..check.curvature import CodesOf
from ..features import Term
from ..residuals import Residual
from ..slicing import Units

# A table has about this many entries at most, for which units are merged down to the second number.
_MOST_ENTRIES, _FEWEST_UNITS = 1 << 17, 32


@dataclass(frozen=True, eq=False)
class CellRows:
    """A small table that stands for the large one: a row for each unit in each cell."""

    #: The term, with these rows' slices.
    term: Term
    units: Array
    #: What a report shows, and what was tested.
    shown: Residual
    tested: Residual


def cell_sums(
    term: Term, codes: CodesOf, units: Units, shown: Residual, tested: Residual | None
) -> Array:
    """Shape (5 or 8, n_units, n_cells). Only a finding needs the three sums of what was tested."""
    cells, k = codes(term[0]).astype(np.intp), int(np.prod([len(f) for f in term]))
    if len(term) > 1:
        cells = cells * len(term[1]) + codes(term[1])
    size = int(np.clip(_MOST_ENTRIES // k, _FEWEST_UNITS, units.size))
    cells += (units.index if size == units.size else units.index % size) * k
    w, known = shown.weights, shown.known_variance
    columns = [
        None,
        w,
        w * shown.observed,
        w * shown.predicted,
        0 if known is None else w * w * known,
    ]
    if tested is not None:
        slack = tested.gain * tested.leeway[1] if tested.leeway else 0
        columns += [tested.values / tested.damping, tested.variance, slack]
    sums = [
        np.zeros(size * k) if isinstance(x, int) else np.bincount(cells, x, size * k)
        for x in columns
    ]
    return np.reshape(sums, (-1, size, k))


def cell_rows(sums: Array, term: Term, like: Residual, centred: bool) -> CellRows:
    """`like` is the sample's residual. With `centred`, the mean of all rows is what is expected."""
    units, cells = np.nonzero(sums[0])
    n, weights, observed, predicted, known, *of_test = sums[:, units, cells]
    values, variance, slack = of_test or (observed - predicted, weights, 0 * weights)
    if centred:
        predicted = weights * observed.sum() / weights.sum()
        values = values - variance * values.sum() / variance.sum()
    places = np.unravel_index(cells, [len(feature) for feature in term])
    compact = tuple(
        replace(feature, codes=codes) for feature, codes in zip(term, places, strict=True)
    )
    prediction = compact[0] if term[0] is like.prediction else None
    shown = Residual(
        observed=observed / weights,
        predicted=predicted / weights,
        gain=weights,
        weights=weights,
        variance=weights,
        known_variance=known * n / weights**2,
        prediction=prediction,
        output=like.output,
        limits=like.limits,
        counts=n,
    )
    ones = np.ones(len(n))
    tested = Residual(
        observed=values,
        predicted=0 * ones,
        gain=ones,
        weights=ones,
        variance=variance,
        leeway=(values, slack) if slack.any() else None,
    )
    return CellRows(compact, units, shown, tested)
