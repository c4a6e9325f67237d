"""Summarise each column of a table, and take the steps that precede any univariate fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core import Array, serial
from .._core.cells import Cells, tally_values
from .._core.estimation.likelihood import (
    exact_log_likelihood,
    fit_raw,
    interval_log_likelihood,
    normal_log_likelihood,
)
from .._core.estimation.regularity import doubtful_maximum
from .._core.families import Family
from .._core.families.named import Normal
from .._core.grid import AnyGrid, UnevenGrid
from .._core.grid_detection import MOST_STRAYS, stated_grid
from .._inference.named_statistics import QUADRATIC
from .._inference.null import Description
from .._input.rows import Rows, label, plain_name
from .._input.summary import Fingerprint, Ties, check_size, check_spread, omission_note, summarise
from .recording import check_estimate
from .settings import ColumnSettings

# Two estimated parameters and two more values.
_FEWEST_ROWS = 4
# A value is off a stated grid if it is this share of a step from its point: halfway to the edge.
_OFF_GRID = 0.25


def fewest_rows(family: Family) -> int:
    """Return the smallest number of values to which a family may be fitted."""
    return max(_FEWEST_ROWS, len(family.free) + 2)


@dataclass(frozen=True)
class Column:
    """One column's summary statistics and ties, with its values if they are in memory."""

    name: Hashable
    n: float
    sd: float
    mean: float
    low: float
    high: float
    fingerprint: Fingerprint
    n_omitted: int
    probe: Array
    ties: Ties | None
    cautions: list[str]
    #: None while the data stay on a cluster.
    values: Array | None
    weights: Array | None
    #: What was added to the recorded values, to put them in the middle of their intervals.
    shift: float = 0.0
    #: Whether each of the values stands for a whole cell.
    pooled: bool = False
    #: The methods and parameters that advice on this column may name.
    offers: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The words by which a message refers to the column."""
        return label(self.name)

    @property
    def probed(self) -> Array:
        """The values of the probe, a subsample of the column, without the missing ones."""
        return self.probe[~np.isnan(self.probe)]

    @property
    def has_few_values(self) -> bool:
        """Whether the column has only a few distinct values, as flags and codes do."""
        return self.ties is not None and self.ties.are_few

    @cached_property
    def tallies(self) -> tuple[Array, Array]:
        """The distinct values, and the total frequency of each."""
        assert self.values is not None
        return tally_values(self.values, self.weights)

    def log_likelihood(self, family: Family, theta: Array, grid: AnyGrid | None) -> float | None:
        """Return the log-likelihood of the values, as exact or, given a grid, as rounded to it.

        Return None if it needs the single values, and they are not in memory.
        """
        if grid is None and type(family) is Normal:
            return normal_log_likelihood(theta, self.n, self.mean, self.sd)
        if self.values is None or self.pooled:
            return None
        if grid is None:
            return exact_log_likelihood(family, theta, self.values, self.weights)
        values, counts = self.tallies
        return interval_log_likelihood(family, theta, *grid.bounds(values), counts)

    def grid(self, resolution: str | float | None) -> AnyGrid | None:
        """Return the rounding grid: detected if `resolution` is "auto", or else of that step.

        Return None if `resolution` is None, or no grid is detected.
        """
        if resolution is None:
            return None
        if isinstance(resolution, str):
            return None if self.ties is None else self.ties.grid
        return stated_grid(resolution, self.probed)

    def shifted(self, shift: float) -> Column:
        """Return the column with `shift` added to all its values."""
        return replace(
            self,
            mean=self.mean + shift,
            low=self.low + shift,
            high=self.high + shift,
            probe=self.probe + shift,
            ties=None if self.ties is None else Ties(self.ties.values + shift, self.ties.counts),
            values=None if self.values is None else self.values + shift,
            shift=shift,
        )

    def without(self, values: list[float], settings: ColumnSettings) -> Column:
        """Return the column summarised anew, without the rows that hold any of the `values`."""
        if self.values is None or self.pooled:
            raise ValueError("The values are not at hand.")
        kept = ~np.isin(self.values, values)
        weights = None if self.weights is None else self.weights[kept]
        rows = Rows([self.name], False, self.values[kept, None] - self.shift, weights)
        return read_columns(rows, settings, anchored=False)[0]

    def centred(self, settings: ColumnSettings) -> Column:
        """Shift values that were rounded down or up by half a step, to their intervals' middles."""
        if settings.rounding == "nearest":
            return self
        grid = self.grid(settings.resolution)
        if grid is None:
            return self
        if isinstance(grid, UnevenGrid):
            raise ValueError(
                f"rounding={settings.rounding!r} needs an even grid, and that of {self.label} is "
                "uneven. Pass the values' counts and their intervals' edges to "
                "RaoRobsonTest().fit_counts."
            )
        check_on_grid(self, settings.resolution)
        return self.shifted(grid.step / (2 if settings.rounding == "down" else -2))

    def naming(self, method: str) -> str:
        """Return a method's name for advice, prefixed by RaoRobsonTest() if the user's lacks it."""
        return method if method in self.offers else f"RaoRobsonTest().{method}"

    def check_size(self, family: Family) -> None:
        """Raise `NotTestableError` if the column has too few values to fit the family."""
        check_size(self.name, self.n, fewest_rows(family))

    def check_fittable(self, family: Family, grid: AnyGrid | None) -> bool:
        """Raise on too few or constant values, or ones outside the support even if rounded.

        Return whether some values are possible only because they were rounded.
        """
        check_spread(self.name, self.n, self.low, self.high, fewest_rows(family))
        low, high = family.fixed_support
        slack = 0.0 if grid is None else grid.step / 2
        outside = [value for value in (self.low, self.high) if not family.contains(value)]
        for value in outside:
            if not low - slack < value < high + slack:
                raise ValueError(
                    f"The value {value:g} in {self.label} is outside the support of the "
                    f"{family.name} distribution, from {low:g} to {high:g}. Choose another family, "
                    "shift it with known_params={'loc': ...}, or check `resolution` and `rounding` "
                    "if the value is a rounded one."
                )
        return bool(outside)


def _offers(rows: Rows, settings: ColumnSettings) -> frozenset[str]:
    """Return the optional methods and parameters that advice may name for these data.

    They are those that the user's class has, and would accept with these rows and settings.
    """
    if settings.search is not None:  # BinSearchTest has none of them.
        return frozenset()
    offers = set(rows.origin.offers)
    as_values = rows.array is not None and rows.weights is None
    if not (as_values and type(settings.family) is Normal):
        offers.discard("dependence")
    in_cells = settings.statistic in QUADRATIC and isinstance(settings.bins, str)
    if not (as_values and in_cells and settings.dependence is None):
        offers.discard("fit_censored")
    return frozenset(offers)


def read_columns(rows: Rows, settings: ColumnSettings, anchored: bool) -> list[Column]:
    """Summarise each column of the rows as a `Column`, with any caution of serial correlation.

    `anchored` says that the null's location does not follow the sample, which makes a test far more
    sensitive to serial correlation.
    """
    if rows.array is not None:
        rows = replace(rows, array=settings.family.wrap(rows.array))
    summary = summarise(rows)
    offers = _offers(rows, settings)
    all_ties = summary.ties()
    cautions: list[list[str]] = [[] for _ in rows.names]
    if settings.dependence is None:
        series = [
            i
            for i, ties in enumerate(all_ties)
            if "dependence" in offers and not (summary.missing[i] or (ties and ties.are_few))
        ]
        threshold, order = (serial.MATTERS_TO_MEAN, 1) if anchored else (serial.MATTERS_TO_SHAPE, 3)
        cautions = summary.serial_cautions(rows.names, threshold, order, series)
    columns = []
    for i, (name, numbers, ties) in enumerate(
        zip(rows.names, summary.signature.tolist(), all_ties, strict=True)
    ):
        values = None if rows.array is None else rows.array[:, i]
        weights = rows.weights
        n_omitted = round(summary.missing[i])
        if values is not None and summary.missing[i]:
            present = ~np.isnan(values)
            values = values[present]
            weights = None if weights is None else weights[present]
        n, sd, mean, low, high = numbers
        columns.append(
            Column(
                name=name,
                n=n,
                sd=sd,
                mean=mean,
                low=low,
                high=high,
                fingerprint=(summary.signature[i], summary.first[i]),
                n_omitted=n_omitted,
                probe=summary.probe[i],
                ties=ties,
                cautions=[*rows.origin.cautions.get(name, ()), *cautions[i]],
                values=values,
                weights=weights,
                offers=offers,
                notes=rows.origin.notes.get(name, ()),
            )
        )
    return columns


def describe(family: Family, column: Column | None, theta: Array | None = None) -> Description:
    """Build a result's description of the null and the column, with any estimate `theta`."""
    params = {} if theta is None else family.to_params(theta)
    null = f"{family.name}, {'fitted' if family.free else 'fully specified'}"
    if column is None:
        return Description(null, family.name, params)
    return Description(
        null,
        family.name,
        params,
        column=plain_name(column.name),
        extremes=(column.low - column.shift, column.high - column.shift),
        n_omitted=column.n_omitted,
        notes=column.notes + omission_note(column.n_omitted),
        cautions=tuple(column.cautions),
    )


def describe_estimate(
    description: Description, family: Family, theta: Array, column: Column
) -> Description:
    """Add to a description any warnings about an estimate from ungrouped values.

    They cover a doubtful maximum, and a support that was estimated for what look like proportions.
    """
    shares = column.low >= 0 and column.high <= 1 and None in family.known[-2:]
    if shares and family.free_shapes and family.standard_support(family.known_shapes) == (0, 1):
        description = description.noting(
            "The values lie between 0 and 1, but the ends of the support were estimated. For "
            "shares or probabilities, pass known_params={'loc': 0, 'scale': 1}."
        )
    doubt = doubtful_maximum(family, theta, np.array([column.low, column.high]), column.label)
    return description.cautioning([doubt] if doubt else [])


def explicit_cells(edges: Array, family: Family) -> Cells:
    """Build fixed cells from edges in the data's units, dropping edges not inside the support."""
    inner = family.inside(edges)
    if not len(inner):
        low, high = family.fixed_support
        raise ValueError(
            f"None of the edges lies inside the support of the {family.name} distribution, from "
            f"{low:g} to {high:g}. Give edges in the data's units."
        )
    return Cells(tuple(family.forward(inner).tolist()), fixed=True)


def first_estimate(
    column: Column, family: Family, grid: AnyGrid | None, on_boundary: bool
) -> Array:
    """Return the maximum likelihood estimate that treats the values as exact, not as rounded.

    With `on_boundary`, values that were rounded to an end of the support are first moved inside.
    """
    if type(family) is Normal:
        return family.match_moments(column.mean, column.sd**2)
    assert column.values is not None
    values = column.values
    if on_boundary and grid is not None:
        low, high = family.fixed_support
        values = np.clip(values, low + grid.step / 4, high - grid.step / 4)
    with np.errstate(all="ignore"):
        theta = fit_raw(family, family.forward(values)[None], column.weights)[0]
    return check_estimate(family, theta, column.label)


def check_on_grid(column: Column, resolution: str | float | None) -> None:
    """Raise if the user stated a rounding step, and more than a few values are off its grid."""
    if not isinstance(resolution, float):
        return
    values = column.probed
    error = stated_grid(resolution, values).error(values)
    if np.mean(error > _OFF_GRID) > MOST_STRAYS:
        on, off = values[[error.argmin(), error.argmax()]] - column.shift
        raise ValueError(
            f"resolution={resolution:g} does not fit {column.label}: {on:.10g} and {off:.10g} are "
            "not a whole number of steps apart. Give the step that the data were rounded to, or "
            "use resolution='auto'."
        )
