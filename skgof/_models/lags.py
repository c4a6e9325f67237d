"""Products of each row with earlier rows of its series, in sums that add over partitions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from .._core import Array

# Rows are given their earlier values in chunks of about this many values, which fit in a cache.
_CHUNK = 1 << 18
# This many rows give a correlation to within about 0.01.
_INSPECTED = 16_384
# The search for the errors' memory ends after this many lags.
_MOST_LAGS = 512
# A smaller correlation hardly widens the variance of a sum.
_LEAST_CORRELATION = 0.1


@dataclass(frozen=True, eq=False)
class LaggedRows:
    """Rows sorted by series and time step, with the factors of their lagged products."""

    series: Array
    steps: Array
    units: Array
    #: Shape (n_products, n): a row's factor as the later of two rows, and as the earlier.
    later: Array
    earlier: Array

    @classmethod
    def of(
        cls, series: Array | None, steps: Array, units: Array, later: Array, earlier: Array
    ) -> LaggedRows:
        """Sort the rows by series and step. Without `series` they form a single series."""
        series = np.zeros(len(steps), np.intp) if series is None else series
        return cls(series, steps, units, later, earlier).take(np.lexsort((steps, series)))

    def take(self, rows: Array | slice) -> LaggedRows:
        """Return the rows that an index, a mask or a slice selects."""
        return LaggedRows(*(x[..., rows] for x in vars(self).values()))

    def joined(self, other: LaggedRows) -> LaggedRows:
        """Return these rows together with those of `other`, sorted by series and step."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return LaggedRows.of(*(np.concatenate(pair, -1) for pair in pairs))

    def ends(self, n_steps: int) -> LaggedRows:
        """Keep the rows within `n_steps` of the first or the last step of their series."""
        _, starts, sizes = np.unique(self.series, return_index=True, return_counts=True)
        first = np.repeat(self.steps[starts], sizes)
        last = np.repeat(self.steps[starts + sizes - 1], sizes)
        return self.take((self.steps < first + n_steps) | (self.steps > last - n_steps))

    def products(self, lags: range, n_units: int) -> Array:
        """Sum each row's `later` factor times the `earlier` factor of the row one lag before.

        A product counts in the unit of its later row. The shape is (n_products, n_units, n_lags).
        """
        # On this axis no lag reaches from one series into another.
        gaps = np.minimum(np.diff(self.steps), lags.stop)
        gaps[self.series[1:] != self.series[:-1]] = lags.stop
        places = np.append(0, np.cumsum(gaps))
        sums = np.zeros((len(self.later), n_units, len(lags)))
        chunk = _CHUNK // min(lags.stop, _MOST_LAGS)
        for start in range(0, len(places), chunk):
            rows = slice(start, start + chunk)
            here = places[rows] - places[start]
            origin = places[start] - lags[-1]
            size = here[-1] + len(lags)
            before = slice(*np.searchsorted(places, [origin, origin + size]))
            units, which = np.unique(self.units[rows], return_inverse=True)
            for total, later, earlier in zip(sums, self.later, self.earlier, strict=True):
                axis = np.bincount(places[before] - origin, earlier[before], size)
                by_unit = sparse.csc_array((later[rows], which, np.arange(len(here) + 1)))
                total[units] += by_unit @ sliding_window_view(axis, len(lags))[here]
        return sums[..., ::-1]


@dataclass(frozen=True, eq=False)
class LagSums:
    """The sums of the products at some lags, and the rows that may pair with another partition's.

    Partitions are added in their order, in which each series must run forward or backward.
    """

    lags: range
    #: Shape (n_products, n_units, n_lags).
    sums: Array
    ends: LaggedRows

    @classmethod
    def of(cls, rows: LaggedRows, lags: range, n_units: int) -> LagSums:
        """Sum the lagged products of one partition's rows, and keep the ends of its series."""
        return cls(lags, rows.products(lags, n_units), rows.ends(lags.stop))

    def __add__(self, other: LagSums) -> LagSums:
        both = self.ends.joined(other.ends)
        together, first, second = (
            rows.products(self.lags, self.sums.shape[1]) for rows in (both, self.ends, other.ends)
        )
        across = together - first - second
        return LagSums(self.lags, self.sums + other.sums + across, both.ends(self.lags.stop))


@dataclass(frozen=True, eq=False)
class Correlogram:
    """The autocorrelations of a forecast's errors, at lags from its horizon on."""

    rows: LaggedRows
    horizon: int

    @classmethod
    def of(cls, errors: Array, steps: Array, series: Array | None, horizon: int) -> Correlogram:
        """Standardise the errors of the first `_INSPECTED` rows, by series and then by step."""
        kept = np.lexsort((steps,) if series is None else (steps, series))[:_INSPECTED]
        errors = errors[kept] - errors[kept].mean()
        errors = errors / (np.abs(errors).max() or 1)
        factors = np.array([errors / (errors.std() or 1), np.ones(len(errors))])
        series, units = None if series is None else series[kept], np.zeros(len(kept), np.intp)
        return cls(LaggedRows.of(series, steps[kept], units, factors, factors), horizon)

    def clear(self, lags: range, least_z: float) -> Array:
        """Return the autocorrelations at these lags, with zero for small or insignificant ones.

        A correlation is significant beyond `least_z` standard errors.
        """
        products, n_pairs = self.rows.products(lags, 1)[:, 0]
        least = np.maximum(least_z * np.sqrt(self.horizon * n_pairs), _LEAST_CORRELATION * n_pairs)
        return np.where(np.abs(products) > least, products / np.maximum(n_pairs, 1), 0)

    def memory(self, least_z: float) -> int:
        """Find the first lag, from the horizon on, without a clear positive autocorrelation."""
        for count in (1, _MOST_LAGS):  # Most errors are done with after one lag.
            is_weak = self.clear(range(self.horizon, self.horizon + count), least_z) <= 0
            if is_weak.any():
                return self.horizon + int(is_weak.argmax())
        return self.horizon + _MOST_LAGS
