"""Look for a fault of the recording that explains why rounded or tied data were rejected.

The values may have been rounded down or up, piled up at a floor or a ceiling, or heaped on some
points of the grid.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from .._core import Array
from .._core.cautions import Caution, Excess, Trouble
from .._core.grid import Grid
from .._inference import review
from .._input.frequency_tables import Histogram
from .._results.result import GofResult
from .columns import Column
from .grouped import fit_counts
from .recording import FittedColumn
from .settings import ColumnSettings

# A grid is inspected only if the values span at most this many steps.
_MOST_POINTS = 2000
# A grid of up to this many points may be a rating scale, such as one from 0 to 10.
_LONGEST_SCALE = 11
# Open ends are tested in at most this many classes. More are sparse, and need a long bootstrap.
_MOST_CLASSES = 30
# Cochran's count, from which a cell's term of X2 follows its limit.
_WELL_FILLED = 5

_OTHER_ROUNDING = Trouble(
    "The values of {where} are rejected if they were rounded to the nearest point, but not if they "
    "were rounded another way{figures}."
)
_ENDS = Trouble(
    "The values of {where}, beyond which the null expects more.",
    somewhere="some column seem to have a floor or a ceiling",
)
_HEAPS = Trouble(
    "The grid of {where} is unevenly filled: neighbouring values differ in frequency by more than "
    "chance, and that counts as misfit."
)

Fit = Callable[[Column, ColumnSettings], FittedColumn]
# An end's excess must have this many standard errors to suggest a floor or a ceiling.
_CLEAR_EXCESS = 1.5
# The test for heaps needs this many differences between neighbouring points.
_FEWEST_STEPS = 7
# The significance level of that test.
_LEVEL = 0.05
# Where heaps are beyond doubt, neighbouring residuals may be this correlated.
_MOST_CORRELATION = 0.2
# A p-value below this is beyond doubt.
_BEYOND_DOUBT = 1e-20


def other_readings(
    column: Column, fitted: FittedColumn, settings: ColumnSettings, fit: Fit
) -> list[str]:
    """Return a caution if a rejection may be due to the rounding, a floor, a ceiling or heaps.

    `fit` tests the column anew under other settings.
    """
    grid = fitted.grid
    if not isinstance(grid, Grid) or column.ties is None:
        return []
    quick = review.quick(settings)
    if cautions := other_rounding(column, settings, fit):
        return cautions
    index = grid.index(column.ties.values)
    if fitted.result.resolution is None or np.ptp(index) > _MOST_POINTS:
        return []
    counts = np.bincount((index - index[0]).astype(int), column.ties.counts)
    family = settings.family
    theta = fitted.theta
    edges = grid.offset + grid.step * (index[0] - 0.5 + np.arange(len(counts) + 1))
    z = family.standardise(family.forward(edges), theta)
    # One entry for each point, and one beyond each end.
    expected = counts.sum() * np.nan_to_num(np.exp(family.cell_logprob(z, theta[:-2].tolist())))
    return _floor_or_ceiling_cautions(column, counts, expected, edges, quick) or _heap_cautions(
        column, counts, expected[1:-1]
    )


def _unless_hopeless(column: Column, settings: ColumnSettings, fit: Fit) -> GofResult | None:
    """Fit and test a column; return None, without a bootstrap, if rejection is beyond doubt."""
    glance = replace(settings, bootstrap=replace(settings.bootstrap, n_resamples=1))
    with suppress(ValueError):  # The one resample may have no estimate.
        result = fit(column, glance).result
        if result.pvalue_method == "asymptotic":
            return result
        terms = (result.observed - result.expected) ** 2 / result.expected
        pearson = terms[result.expected >= _WELL_FILLED].sum()
        if settings.dependence is None and special.chdtrc(len(terms), pearson) < _BEYOND_DOUBT:
            return None
    return fit(column, settings).result


def other_rounding(column: Column, settings: ColumnSettings, fit: Fit) -> list[str]:
    """Return a caution if a rejected column would pass when taken as rounded down or up."""
    family = settings.family
    shifts_freely = family.known[-2] is None and np.isinf(family.fixed_support).all()
    if settings.rounding != "nearest" or shifts_freely or column.values is None:
        return []
    for rounding in ("down", "up"):
        other = replace(review.quick(settings), rounding=rounding)
        with suppress(ValueError):  # That reading may put a value outside the support.
            result = _unless_hopeless(column.centred(other), other, fit)
            if result is not None and not result.reject:
                figures = f"rounded {rounding}, p = {result.pvalue:.2g}"
                verb = "pass" if "rounding" in column.offers else "give the test"
                remedy = f"If they were rounded {rounding}, {verb} rounding={rounding!r}."
                return [Caution.of(_OTHER_ROUNDING, column.label, figures, remedy)]
    return []


def _open_ended(counts: Array, edges: Array) -> Histogram:
    """Build a histogram with open end classes from the counts at a grid's points.

    On a long grid, neighbouring points are pooled.
    """
    if len(counts) <= _MOST_CLASSES:
        return Histogram(counts, edges[1:-1])
    levels = np.linspace(0, 1, _MOST_CLASSES // 2, endpoint=False)
    reached = np.cumsum(counts[1:-1])
    # Equal counts resolve the bulk, and equal widths the tails.
    by_count = reached.searchsorted(levels[1:] * reached[-1]) + 2
    firsts = np.union1d(by_count, (levels * len(counts)).astype(int))
    # A lone extreme value is no class: its edge would have been chosen to hold it.
    firsts = np.union1d(firsts, np.array([1, len(counts) - 1])[counts[[0, -1]] >= _WELL_FILLED])
    return Histogram(np.add.reduceat(counts, firsts), edges[firsts[1:]])


def _floor_or_ceiling_cautions(
    column: Column, counts: Array, expected: Array, edges: Array, settings: ColumnSettings
) -> list[str]:
    """Return a caution if values pile up at the lowest or highest point, as at a floor or ceiling.

    Such a point holds all that the null expects beyond it. `expected` has an entry for each point
    of the grid, and one beyond each end.
    """
    piled = [
        f"a {name} at {value:g}"
        for name, value, end, inner in (
            ("floor", column.low, 0, 1),
            ("ceiling", column.high, -1, -2),
        )
        if expected[end] >= 2
        and counts[end] - expected[inner]
        > max(_CLEAR_EXCESS * expected[inner] ** 0.5, expected[end] / 2)
    ]
    # With open ends, the classes must leave a degree of freedom.
    if not piled or np.count_nonzero(counts) < len(settings.family.free) + 2:
        return []
    if len(counts) > _LONGEST_SCALE:
        try:
            if fit_counts(_open_ended(counts, edges), settings).result.reject:
                return []
        except ValueError:
            return []
    remedy = (
        "To test a latent distribution behind such a scale, leave its ends open: take "
        "`values, counts = np.unique(x, return_counts=True)`, and call "
        f"`{column.naming('fit_counts')}(counts, (values[1:] + values[:-1]) / 2)`."
    )
    return [Caution.of(_ENDS, f"{column.label} seem to have {' and '.join(piled)}", "", remedy)]


def _heap_cautions(column: Column, counts: Array, expected: Array) -> list[str]:
    """Return a caution if the counts of neighbouring grid points jump by more than chance.

    A wrong family is off in runs of points, and a wrong grid from one point to the next.
    """
    used = expected >= 2
    residuals = (counts[used] - expected[used]) / np.sqrt(expected[used])
    # Half the squared steps between neighbours are about 1.5 times a chi-square.
    steps = np.diff(residuals)
    by_chance = (
        special.chdtrc(len(steps) / 1.5, steps @ steps / 3) if len(steps) >= _FEWEST_STEPS else 1.0
    )
    # The empty points between distant heaps are runs too, so allow some where there is no doubt.
    most_correlation = _MOST_CORRELATION if by_chance < _BEYOND_DOUBT else 0.0
    in_runs = residuals[1:] @ residuals[:-1] > most_correlation * (residuals @ residuals)
    if not by_chance < _LEVEL or in_runs or column.has_few_values:
        return []
    remedy = (
        "If the values were converted from another unit, test them in that unit. If some were "
        "rounded more coarsely than others, count all of them in classes centred on the coarse "
        f"values, and use {column.naming('fit_counts')}."
    )
    # Heaps can put as much into X2 as the points' own residuals hold.
    return [Caution.of(_HEAPS, column.label, "", remedy, Excess(added=float(steps @ steps)))]


def without_heaps(
    column: Column,
    result: GofResult,
    settings: ColumnSettings,
    test: Callable[[Column, ColumnSettings], GofResult],
) -> GofResult:
    """Drop a result's cautions of heaped values if the other values are clearly rejected too.

    `test` tests those other values.
    """

    def test_rest(heaps: list[Caution]) -> GofResult:
        rest = column.without([each.heap for each in heaps if each.heap is not None], settings)
        return test(rest, review.quick(settings))

    return review.without_harmless_heaps(result, test_rest)
