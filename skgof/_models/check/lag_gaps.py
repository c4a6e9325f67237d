"""The figures of serial correlation at one lag: the gaps in slices of the earlier residual."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from operator import add

import numpy as np
import pandas as pd
from scipy import special

from ..._core import Array
from ..._results.findings import Gaps, Profile
from ..._results.text import number
from ..lags import LagSums
from ..residuals import Residual
from ..sample import PREVIOUS
from .partition import Partition, Tested
from .queries import Query
from .serial import lag_sums, scaled_errors

# The earlier residuals of each sign are cut into so many slices, which show a bend.
_SLICES_A_SIDE = 3


def _net(partition: Partition, tested: Tested) -> Residual:
    """Give the residual around the predictions that the flaws have corrected."""
    return tested.residual(partition).moved(partition.shifts(tested)[0])


def _gaps(sums: Array) -> Gaps:
    """Turn sums (4, n_units, k) of the rows, the weights, y and the predictions into gaps."""
    frequencies, weights, observed, predicted = sums
    n = frequencies.sum(0).round().astype(np.int64)
    weight = np.where(n > 0, weights.sum(0), np.nan)
    errors = observed - predicted
    centred = (errors - weights * errors.sum(0) / weight) / weight
    df = np.maximum(np.count_nonzero(frequencies.round(), axis=0) - 1, 1)
    margin = special.stdtrit(df, 0.975) * np.sqrt((centred**2).sum(0) * (df + 1) / df)
    return Gaps(n, observed.sum(0) / weight, predicted.sum(0) / weight, margin)


@dataclass(frozen=True, eq=False)
class LagGaps:
    """The sums at one lag, which add over partitions."""

    #: The upper end of each slice of the earlier residual; zero is one of them.
    ends: tuple[float, ...]
    #: The median of each slice in the sample.
    centres: tuple[float, ...]
    #: The sums behind the correlation, and then those of each slice.
    parts: list[LagSums]

    def __add__(self, other: LagGaps) -> LagGaps:
        return LagGaps(self.ends, self.centres, list(map(add, self.parts, other.parts)))

    @property
    def correlation(self) -> float:
        product, later, earlier = self.parts[0].sums.sum((1, 2))
        return float(product / (np.sqrt(later * earlier) or 1))

    @property
    def _by_slice(self) -> Array:
        return np.concatenate([part.sums for part in self.parts[1:]], -1)

    def by_sign(self) -> Gaps:
        """Give the gaps after a residual of at most zero, and after a positive one."""
        is_positive = np.array(self.ends) > 0
        return _gaps(self._by_slice @ np.column_stack([~is_positive, is_positive]))

    def profile(self, residual: Residual, axis: str, evidence: float) -> Profile:
        """Give the gaps in all the slices, for a table and a picture."""
        edges = list(map(number, self.ends[:-1]))
        inner = (f"is above {low} and at most {high}" for low, high in pairwise(edges))
        labels = [f"is at most {edges[0]}", *inner, f"is above {edges[-1]}"]
        centres, gaps = np.array(self.centres), {"": _gaps(self._by_slice)}
        return Profile("mean", PREVIOUS, residual.output, axis, labels, centres, gaps, evidence)


@dataclass(frozen=True)
class LagGapsQuery(Query[LagGaps]):
    tested: Tested
    lag: int

    def _slices(self, sample: Partition) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Cut the sample's residuals of each sign evenly; give the slices' ends and medians."""
        residual = _net(sample, self.tested)
        errors = residual.observed - residual.predicted
        levels = np.arange(1, _SLICES_A_SIDE) / _SLICES_A_SIDE
        sides = (side for side in (errors[errors < 0], errors[errors > 0]) if len(side))
        cuts = [np.quantile(side, levels, method="lower") for side in sides]
        ends = np.unique(np.concatenate([[0, np.inf], *cuts]))
        medians = pd.Series(errors).groupby(np.searchsorted(ends, errors)).median()
        return tuple(ends.tolist()), tuple(medians.reindex(range(len(ends))))

    def __call__(self, partition: Partition) -> LagGaps:
        ends, centres = self._slices(partition.like or partition)
        lags = range(self.lag, self.lag + 1)
        errors, residual = scaled_errors(partition, self.tested), _net(partition, self.tested)
        ones, weights = np.ones(len(errors)), residual.weights
        parts = [
            lag_sums(partition, [(errors, errors), (errors**2, ones), (ones, errors**2)], lags)
        ]
        codes = np.searchsorted(ends, residual.observed - residual.predicted)
        summed = ones, weights, weights * residual.observed, weights * residual.predicted
        for code in range(len(ends)):
            parts.append(lag_sums(partition, [(x, codes == code) for x in summed], lags))
        return LagGaps(ends, centres, parts)
