"""Columns one by one: what the survey found, and the checks that precede a univariate fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._core.families import Family
from .._core.grid import Grid
from .rounded import stated_grid
from .rows import Rows, label
from .settings import ColumnSettings
from .survey import Ties, check_spread, survey

_FEWEST_ROWS = 4


@dataclass
class Column:
    name: Hashable
    n: float
    sd: float
    mean: float
    low: float
    high: float
    signature: Array
    n_omitted: int
    probe: Array
    ties: Ties | None
    cautions: list[str]
    #: None while the data stay on a cluster.
    values: Array | None
    weights: Array | None

    @property
    def label(self) -> str:
        return label(self.name)

    @property
    def probed(self) -> Array:
        return self.probe[~np.isnan(self.probe)]

    def grid(self, resolution: str | float | None) -> Grid | None:
        if resolution is None:
            return None
        if isinstance(resolution, str):
            return None if self.ties is None else self.ties.grid
        return stated_grid(resolution, self.probed)

    def check_fittable(self, family: Family, grid: Grid | None) -> bool:
        """Refuse too few or constant values, and those the family cannot produce even if rounded.

        Returns whether some values are possible only because they were rounded.
        """
        fewest = max(_FEWEST_ROWS, len(family.free) + 2)
        check_spread(self.name, self.n, self.low, self.high, fewest)
        (low, high), slack = family.fixed_support, 0.0 if grid is None else grid.step / 2
        outside = [value for value in (self.low, self.high) if not family.contains(value)]
        for value in outside:
            if not low - slack < value < high + slack:
                raise ValueError(
                    f"The value {value:g} in {self.label} is outside the support of the "
                    f"{family.name} distribution, from {low:g} to {high:g}. Choose another family, "
                    "shift it with known_params={'loc': ...}, or set `resolution` if the value is "
                    "a rounded one."
                )
        return bool(outside)


def read_columns(rows: Rows, settings: ColumnSettings, anchored: bool) -> list[Column]:
    """Survey the columns.

    `anchored` says that the null's location does not follow the sample, which makes a test far
    more sensitive to serial correlation.
    """
    found = survey(rows)
    cautions: list[list[str]] = [[] for _ in rows.names]
    if settings.dependence is None:
        cautions = found.serial_cautions(rows.names, 0.15 if anchored else 0.45)
    columns = []
    for i, (name, numbers, ties) in enumerate(
        zip(rows.names, found.signature.tolist(), found.ties(), strict=True)
    ):
        values, weights = None if rows.array is None else rows.array[:, i], rows.weights
        n_omitted = round(found.missing[i])
        if values is not None and found.missing[i]:
            present = ~np.isnan(values)
            values, weights = values[present], None if weights is None else weights[present]
        n, sd, mean, low, high = numbers
        columns.append(
            Column(
                *(name, n, sd, mean, low, high, found.signature[i], n_omitted),
                *(found.probe[i], ties, cautions[i], values, weights),
            )
        )
    return columns
