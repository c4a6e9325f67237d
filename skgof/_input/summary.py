"""The first pass over the data: moments, extremes, bad values, and small samples to inspect.

The samples show ties and serial correlation, and the summary identifies a training sample.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from operator import add

import numpy as np

from .._core import Array, serial
from .._core.cautions import ANY_EXCESS, Caution, Excess, Trouble
from .._core.grid import AnyGrid, excess_ties
from .._core.grid_detection import find_grid
from .._core.moments import Moments
from .rows import Rows, label

# Rows that are inspected for ties and for serial correlation.
_INSPECTED = 8192
# This many first rows are kept, to recognise the training sample after a randomised step.
_FIRST = 48
# A column whose range is this share of its size differs only in a float's last bit.
CONSTANT = 4e-16

_SERIAL = Trouble(
    "The rows of {where} are serially correlated{figures}, which makes the p-value too small.",
    voids_score=True,
)
_TIES = Trouble(
    "There are heavy ties in {where} that no rounding grid explains{figures}, and they count as "
    "misfit.",
    voids_score=True,
)

_FEW_VALUES = Trouble(
    "There are too few distinct values in {where}{figures} for a continuous distribution, and "
    "their ties count as misfit.",
    voids_score=True,
)

#: A sample's signature, and its first values.
Fingerprint = tuple[Array, Array | None]
# Ties are heavy from this many unexplained copies per value, which raise the variance of a count by
# that share.
_HEAVY_TIES = 0.3
# One value is a heap if it has this share of all the tied pairs.
_HEAP_SHARE = 0.3
# A column of up to this many distinct values holds flags, codes or small counts, not measurements.
_MOST_CODES = 10
# Fewer values say too little of a serial correlation, or of being the same rows.
_FEWEST_COMPARED = 20
# A randomised step moves the mean and the standard deviation by less than this share of the spread.
_MOMENT_NOISE = 0.005
# It moves single values by less than this share of the spread.
_VALUE_NOISE = 0.3


@dataclass(frozen=True)
class Ties:
    """The distinct values of a probe (a subsample of a column) with ties, and their counts."""

    values: Array
    counts: Array

    @cached_property
    def grid(self) -> AnyGrid | None:
        """The rounding grid that the values lie on; None if none is found."""
        return find_grid(self.values, self.counts)

    @property
    def are_few(self) -> bool:
        """Whether the column has only a few distinct values, and not just for lack of rows."""
        return len(self.values) <= min(_MOST_CODES, max(self.counts.sum() / 2, 2))

    def are_heavy(self, step: float) -> bool:
        """Return whether there are many more ties than rounding to a grid of this step explains."""
        return excess_ties(self.values, self.counts, step) > _HEAVY_TIES


@dataclass(frozen=True)
class Summary:
    """The moments, extremes and missing counts of each column, with subsamples to inspect.

    `probe` holds randomly scattered rows, to look for ties. `head` holds runs of consecutive rows,
    to look for serial correlation. Both have the shape (n_columns, n_kept).
    """

    moments: Moments
    low: Array
    high: Array
    missing: Array
    probe: Array
    probe_weights: Array | None
    head: Array
    n_omitted: Array

    @cached_property
    def sd(self) -> Array:
        """The standard deviation of each column."""
        variance = self.moments.variance
        return np.sqrt(np.diag(variance) if variance.ndim > 1 else variance)

    @cached_property
    def signature(self) -> Array:
        """Each column's n, sd, mean, minimum and maximum, which identify a sample in any order.

        The shape is (n_columns, 5).
        """
        n = np.broadcast_to(self.moments.n, self.low.shape)
        return np.column_stack([n, self.sd, self.moments.mean, self.low, self.high])

    @cached_property
    def first(self) -> Array:
        """The first few values of each column, of shape (n_columns, n_first)."""
        return self.head[:, :_FIRST].copy()

    def ties(self) -> list[Ties | None]:
        """Return the tied values in each column's probe; None for a column that shows no ties.

        A rounding grid that is coarse enough to matter always produces some.
        """
        # Such a grid gives some twenty ties in 48 n^(1/4) scattered rows, so these few rows tell
        # which columns to tally.
        size = self.probe.shape[-1]
        enough = int(48 * self.moments.n.max() ** 0.25)
        ordered = np.sort(self.probe[:, _scattered(size, enough)] if size > 512 else self.probe)
        tied = np.asarray((np.diff(ordered) <= 1e-12 * self.sd[:, None]).any(-1))
        if self.probe_weights is not None and (self.probe_weights != 1).any():
            tied[:] = True
        return [
            self._ties(row) if has_ties else None
            for row, has_ties in zip(self.probe, tied, strict=True)
        ]

    def _ties(self, values: Array) -> Ties:
        """Tally the distinct values of one column's probe, with any frequencies."""
        present = ~np.isnan(values)
        distinct, which = np.unique(values[present], return_inverse=True)
        weights = None if self.probe_weights is None else self.probe_weights[present]
        return Ties(distinct, np.bincount(which, weights))

    def serial_cautions(
        self,
        names: list[Hashable],
        threshold: float,
        order: int,
        autoregressive: Collection[int] = (),
    ) -> list[list[str]]:
        """Return for each column a caution if serial correlation would distort its p-value.

        `order` is the order of the first moment that the test's estimate does not absorb.
        `autoregressive` has the positions of the columns for which dependence='ar' can be used.
        """
        cautions: list[list[str]] = [[] for _ in names]
        size = self.head.shape[-1]
        if size < _FEWEST_COMPARED or self.probe_weights is not None:
            return cautions
        head = self.head
        if self.missing.any():
            head = np.where(np.isnan(head), self.moments.mean[:, None], head)
        lags, rho = serial.strongest(head, threshold)
        strong = lags > 0
        if strong.any() and not serial.is_sorted(self.head[strong]).any():
            for i in np.flatnonzero(strong):
                reached = lags[i] <= serial.highest_order(int(self.moments.n.max()))
                offered = reached and i in autoregressive
                remedy = "Test a time series model's residuals" + (
                    " or, for one normal series, use dependence='ar'." if offered else "."
                )
                figures = f"lag-{lags[i]} autocorrelation {rho[i]:.2f}"
                # A negative correlation can also hide a misfit, so it matters to any verdict.
                excess = Excess(serial.inflation(head[i], order)) if rho[i] > 0 else None
                cautions[i].append(Caution.of(_SERIAL, label(names[i]), figures, remedy, excess))
        return cautions


def signature(table: Array) -> Array:
    """Return each column's n, sd, mean, minimum and maximum, of shape (n_columns, 5)."""
    return summarise(Rows(list(range(table.shape[1])), False, table)).signature


def same_sample(a: Array, b: Array) -> bool:
    """Return whether two samples have the same n, sd, mean and extremes, up to rounding error.

    `a` and `b` are their signatures.
    """
    tolerance = 1e-6 * a[..., 1:2] + 1e-14 * np.abs(a[..., 2:3])
    return bool(
        np.allclose(a[..., 0], b[..., 0], 1e-12) and (np.abs(a - b)[..., 1:] <= tolerance).all()
    )


def same_rows(a: Fingerprint, b: Fingerprint) -> bool:
    """Return whether two samples are the same rows in the same order, but for a little noise.

    A pipeline step's `transform` need not repeat its `fit_transform`: a randomised PCA does not.
    """
    one, first = a
    other, second = b
    if (
        first is None
        or second is None
        or first.shape != second.shape
        or first.shape[-1] < _FEWEST_COMPARED
    ):
        return False
    sd = one[..., 1:2]
    same_size = (one[..., 0] == other[..., 0]).all()
    same_moments = same_size and (np.abs(one - other)[..., 1:3] <= _MOMENT_NOISE * sd).all()
    # Any two sorted samples begin alike, and so do their first values among themselves.
    spread = first.std(-1, keepdims=True)
    tolerance = _VALUE_NOISE * np.minimum(sd, spread)
    close = (np.abs(first - second) <= tolerance).all() and (spread > 0).all()
    return bool(same_moments and close and not serial.is_sorted(first).any())


@lru_cache(maxsize=8)
def _scattered(size: int, wanted: int) -> Array:
    """Return up to `wanted` distinct random positions below `size`, the same on every call.

    Unlike evenly spaced positions, they show the same ties whether or not the data are sorted.
    """
    return np.random.default_rng(size).choice(size, min(wanted, size), replace=False)


def _summarise_block(block: Array, weights: Array | None, joint: bool, quota: int) -> Summary:
    """Summarise one block of rows, and keep at most `quota` of them in each subsample.

    With `joint`, the moments include covariances, and a row with any missing value is left out.
    """
    x = np.ascontiguousarray(block.T)
    low = x.min(-1, initial=np.inf)
    high = x.max(-1, initial=-np.inf)
    missing = omitted = np.zeros(len(x))
    filled = x
    filled_weights = weights
    if np.isnan(low).any():
        absent = np.isnan(x)
        missing = omitted = absent.sum(-1) if weights is None else absent @ weights
        if joint:
            omitted = np.full(len(x), absent.any(0).sum())
            x = filled = x[:, ~absent.any(0)]
        else:
            filled = np.where(absent, 0, x)
            filled_weights = ~absent * (1.0 if weights is None else weights)
        low = np.fmin.reduce(x, -1, initial=np.inf)
        high = np.fmax.reduce(x, -1, initial=-np.inf)
    with np.errstate(all="ignore"):
        moments = Moments.joint(filled) if joint else Moments.of(filled, filled_weights)
    size = x.shape[-1]
    if size <= quota:
        return Summary(moments, low, high, missing, x, weights, x, omitted)
    picked = _scattered(size, quota)
    picked_weights = None if weights is None else weights[picked]
    runs = min(quota // 64, 4)
    starts = np.linspace(0, size - quota // runs, runs).astype(int)
    head = np.concatenate([x[:, start : start + quota // runs] for start in starts], -1)
    return Summary(moments, low, high, missing, x[:, picked], picked_weights, head, omitted)


def summarise(rows: Rows, joint: bool = False) -> Summary:
    """Compute the `Summary` of all the rows, and raise on values that cannot be tested.

    With `joint`, the moments include covariances, and a row with any missing value is left out.
    """
    quota = max(math.ceil(_INSPECTED / rows.n_blocks), 64)
    blocks = rows.map(partial(_summarise_block, joint=joint, quota=quota))
    # A filter may have emptied most blocks, and then the others have to show more.
    full = [block for block in blocks if block.probe.shape[-1] == quota]
    if full and sum(block.probe.shape[-1] for block in blocks) < _INSPECTED / 2:
        blocks = rows.map(partial(_summarise_block, joint=joint, quota=_INSPECTED // len(full)))
    weights = [block.probe_weights for block in blocks if block.probe_weights is not None]
    with np.errstate(all="ignore"):
        summary = Summary(
            reduce(add, (block.moments for block in blocks)),
            np.min([block.low for block in blocks], 0),
            np.max([block.high for block in blocks], 0),
            np.sum([block.missing for block in blocks], 0),
            np.concatenate([block.probe for block in blocks], -1),
            np.concatenate(weights) if weights else None,
            np.concatenate([block.head for block in blocks], -1),
            np.sum([block.n_omitted for block in blocks], 0),
        )
    _refuse(rows, summary.missing, (summary.low == -np.inf) | (summary.high == np.inf))
    out_of_range = ~(summary.sd < 1e150) | ((summary.sd < 1e-150) & (summary.low < summary.high))
    if out_of_range.any():
        i = np.flatnonzero(out_of_range)[0]
        raise ValueError(
            f"The variance of {label(rows.names[i])}, whose values run from {summary.low[i]:g} to "
            f"{summary.high[i]:g}, does not fit in a float. Change its units, or remove "
            "placeholders."
        )
    return summary


def check_block(rows: Rows, block: Array) -> None:
    """Refuse infinite values, and missing ones unless they are to be omitted."""
    if not np.isfinite(block).all():
        _refuse(rows, np.isnan(block).sum(0), np.isinf(block).sum(0))


def _refuse(rows: Rows, missing: Array, infinite: Array) -> None:
    """Raise if a column has infinite values, or missing ones that are not to be omitted.

    `missing` and `infinite` have an entry for each column.
    """
    if infinite.any():
        i = np.flatnonzero(infinite)[0]
        raise ValueError(
            f"X contains infinity in {label(rows.names[i])}. Remove those rows, or find the "
            "division or logarithm that produced them."
        )
    if not rows.omit and missing.any():
        i = np.flatnonzero(missing)[0]
        # An earlier step may have blanked whole rows, and then no one column is to blame.
        alike = len(missing) > 1 and (missing == missing[i]).all()
        where = "every column" if alike else label(rows.names[i])
        raise ValueError(
            f"X contains NaN: {where} has {missing[i]:g} missing value(s). Drop or "
            f"impute them, or give {rows.policy_of} nan_policy='omit'."
        )


class NotTestableError(ValueError):
    """A column holds too little to be tested. Among several columns, the others can go on."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def check_size(name: Hashable, n: float, fewest: int) -> None:
    """Raise `NotTestableError` if a column has fewer than `fewest` values."""
    if n < fewest:
        raise NotTestableError(
            f"Too few rows: {label(name)} has n_samples={n:g}, and at least {fewest} are needed.",
            f"it has {n:g} value(s), and {fewest} are needed",
        )


def check_spread(name: Hashable, n: float, low: float, high: float, fewest: int) -> None:
    """Raise `NotTestableError` if a column has too few values, or is constant."""
    check_size(name, n, fewest)
    if high - low <= CONSTANT * abs(high):
        raise NotTestableError(
            f"The values of {label(name)} are constant (all {low:g}), so it has no distribution "
            "to test. Drop the column.",
            f"all its values are {low:g}",
        )


def omission_note(n_omitted: int) -> tuple[str, ...]:
    """Return the note on how many rows with missing values were omitted; empty if none were."""
    return (f"{n_omitted} row(s) with missing values were omitted.",) if n_omitted else ()


def tie_cautions(
    ties: Ties | None,
    grid: AnyGrid | None,
    what: str,
    n: float,
    censorable: bool = False,
    transformed: bool = False,
) -> list[str]:
    """Return a caution if a column has more ties than rounding to the grid explains.

    `censorable` says that the caller has a `fit_censored` which would take this column. Values that
    an earlier step has `transformed` are not the user's, and so none is quoted.
    """
    if ties is None or not ties.are_heavy(grid.step if grid else 0.0):
        return []
    top = int(ties.counts.argmax())
    counts = ties.counts
    if ties.are_few:
        figures = f"{len(counts)} in {counts.sum():,.0f} rows"
        remedy = "Flags, codes and small counts need no such test: leave them out of it."
        return [Caution.of(_FEW_VALUES, what, figures, remedy, ANY_EXCESS)]
    if counts[top] ** 2 < _HEAP_SHARE * counts @ (counts - 1):
        figures = f"{100 * counts[counts > 1].sum() / counts.sum():.3g}% of the values have a twin"
        remedy = (
            "Remove duplicated rows, if any. If some values were rounded more coarsely than "
            "others, round them all alike. If rounded values were transformed, test them as they "
            "were."
        )
        # A probe of a larger sample shows only its share of each value's copies.
        copies = 1 + counts @ (counts - 1) / counts.sum() * max(n / counts.sum(), 1)
        return [Caution.of(_TIES, what, figures, remedy, Excess(float(copies)))]
    value = float(ties.values[top])
    named = "one value" if transformed else f"{value:.10g}"
    figures = f"{named} makes up {100 * counts[top] / counts.sum():.2g}% of it"
    remedy = "Leave out placeholders and imputed values."
    if censorable and top in (0, len(counts) - 1):
        side, kept = ("n_right", "<") if top else ("n_left", ">")
        remedy += (
            f" If it is a limit of the instrument, use fit_censored(x[x {kept} limit], "
            f"{side}=np.sum(x == limit))."
        )
    return [Caution.of(_TIES, what, figures, remedy, ANY_EXCESS, heap=value)]
