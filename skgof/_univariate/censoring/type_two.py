"""Type II censored samples (Mihalko and Moore, 1980).

The edges are order statistics, so the counts are fixed and the cell probabilities are random.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core import Array
from ..._core.cells import Cells, auto_n_bins, equiprobable
from ..._core.estimation.likelihood import censored_information, fit_censored, tail_log_likelihood
from ..._core.estimation.regularity import irregularity
from ..._core.families import Family
from ..._core.families.discrete import Discrete
from ..._core.geometry import Partition, Table
from ..._core.grid import AnyGrid, matters, tie_positions
from ..._inference.asymptotic_conditions import Conditions
from ..._inference.named_statistics import QUADRATIC
from ..._inference.testing import run_test
from ..._input.rows import Rows
from ..._input.summary import tie_cautions
from ..._results.result import with_details
from ..._results.storage import stored
from ..columns import (
    Column,
    check_on_grid,
    describe,
    describe_estimate,
    first_estimate,
    read_columns,
)
from ..raw import Raw
from ..recording import ColumnBatch, ColumnNull, FittedColumn, Recording, check_estimate, marginal
from ..settings import ColumnSettings
from .sample import sketch_type_two

# Censored estimates converge slowly, so each cell needs this many values.
# benchmarks/size.py checks the bound.
_FEWEST_IN_CELL = 150
# A thinned sample must keep a tenth of its values uncensored.
_MOST_CENSORED = 0.9


class CensoredBatch(ColumnBatch):
    """Type II censored samples, each as its sorted observed values.

    The `cuts` of the cells are ranks among the observed values, from 1.
    """

    def tabulate(self, cells: Cells) -> Table:
        recording = self.null.sample
        ranks = np.array(cells.cuts, int)
        assert isinstance(recording, Censored)
        edges = self.data[:, ranks - 1]
        z = self.family.standardise(edges, self.theta)
        counts = np.diff(ranks + recording.n_left, prepend=0, append=int(recording.n))
        partition = Partition(self.family, z, self.family.shapes(self.theta))
        return Table(np.tile(counts, (self.size, 1)), partition, edges)


@stored("censored")
@dataclass(frozen=True, kw_only=True)
class Censored(Recording):
    """The recording of a type II censored sample.

    Of the `n` values, the `n_left` smallest and the `n_right` largest are only counted.
    """

    n_left: int
    n_right: int
    grid: AnyGrid | None = None

    batch = CensoredBatch
    fixes_counts = True

    @property
    def scale_free(self) -> bool:
        return self.grid is None

    def why_no_asymptotics(self, statistic: str) -> str | None:
        coarse = None if self.grid is None else "the censored values are coarsely rounded"
        return super().why_no_asymptotics(statistic) or coarse

    def doubt(self, conditions: Conditions) -> str | None:
        return conditions.few_rows() or conditions.rare_cell(
            _FEWEST_IN_CELL, conditions.cells.observed.min()
        )

    def held_out(self, n: float) -> Raw:
        return Raw(family=self.family, theta=self.theta, n=n)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        seen = np.sort(self.draw_values(rng, size))[:, self.n_left : int(self.n) - self.n_right]
        if self.grid is None:
            return seen
        return unround(self.family.backward(seen), self.grid, self.family)

    def thinned(self) -> Recording:
        small = super().thinned()
        left, right = (int(count * small.n / self.n) for count in (self.n_left, self.n_right))
        if left + right < _MOST_CENSORED * small.n:
            return replace(self, n=small.n, n_left=left, n_right=right)
        return self

    def estimate(self, data: Array) -> Array:
        return fit_censored(self.family, data, self.n_left, self.n_right, np.array(self.theta))

    def information(self, theta: Array, data: Array | None) -> Array:
        hidden = np.array([self.n_left, self.n_right])
        shapes = self.family.shapes(theta)
        if data is None:
            # The expected levels of the first and the last observed value.
            levels = np.clip(hidden / self.n, 1e-9, 1) * [1, -1] + [0, 1]
            ends = self.family.ppf(levels, shapes)
        else:
            ends = self.family.standardise(data[:, [0, -1]], theta)
        return censored_information(self.family, ends, shapes, hidden > 0)


def unround(x: Array, grid: AnyGrid, family: Family) -> Array:
    """Spread the ties of sorted, rounded samples evenly over their rounding step.

    `x` is in the data's units, and the result on the working scale.
    """
    start, stop = np.clip(grid.bounds(x), *family.fixed_support)
    return family.forward(start + (stop - start) * tie_positions(grid.index(x)))


def rank_cells(k: int, n_seen: int, n_left: int, n_right: int) -> Cells:
    """Return k cells, cut at ranks: one for each censored end, and equal shares in between.

    A censored group much smaller than the other cells joins its neighbour instead: the random
    probability of a cell with a few values would dominate X2.
    """
    left, right = (int(hidden >= n_seen / (2 * k)) for hidden in (n_left, n_right))
    between = k - left - right
    if not 1 <= between <= n_seen - left:
        raise ValueError(
            f"n_bins={k} does not fit {n_seen} observed values with these censored ones. It counts "
            f"the censored cells too: choose it between {left + right + 1} and {n_seen}."
        )
    ranks = np.rint(np.linspace(left, n_seen, between + 1))
    return Cells(tuple(ranks[1 - left : between + right].tolist()))


def censored_log_likelihood(
    column: Column, family: Family, theta: Array, grid: AnyGrid | None, hidden: tuple[int, int]
) -> float:
    """Return the log-likelihood of a type II censored sample.

    `hidden` has the numbers of values below and above the column's observed ones.
    """
    seen = column.log_likelihood(family, theta, grid)
    assert seen is not None
    ends = zip(hidden, (column.low, column.high), (False, True), strict=True)
    tail = partial(tail_log_likelihood, family, theta)
    return seen + sum(n * tail(np.array([end]), above) for n, end, above in ends if n)


def check_censorable(settings: ColumnSettings) -> None:
    """Raise if the settings cannot be used with a censored sample."""
    settings.refuse_dependence("a censored sample")
    if settings.statistic not in QUADRATIC or not isinstance(settings.bins, str):
        raise ValueError(
            f"A censored sample takes a statistic from {list(QUADRATIC)}, and its edges follow the "
            "data. Change `statistic`, or give n_bins instead of explicit `bins`."
        )
    if isinstance(settings.family, Discrete):
        raise ValueError(
            "Censored counts are a table with an open class. Pass fit_counts a Series with labels "
            "such as 0, 1, 2, '3+'."
        )


def fit_censored_column(
    rows: Rows, n_left: int, n_right: int, settings: ColumnSettings
) -> FittedColumn:
    """Fit and test a type II censored column, whose most extreme values are only counted."""
    check_censorable(settings)
    family = settings.family
    (column,) = read_columns(rows, settings, anchored=False)
    column = column.centred(settings)
    assert column.values is not None
    grid = column.grid(settings.resolution)
    on_boundary = column.check_fittable(family, grid)
    # Censored samples come in order of size, not of time: no caution of serial correlation.
    description = replace(describe(family, column), cautions=rows.origin.all_cautions).noting(
        f"{n_left} values are censored on the left and {n_right} on the right."
    )

    k = settings.n_bins
    if k == "auto":
        k = auto_n_bins(column.n, "equiprobable", len(family.free))
    cells = rank_cells(k, int(column.n), n_left, n_right)

    x = np.sort(column.values)[None]
    coarse = None
    if grid is not None:
        rough = first_estimate(column, family, grid, on_boundary)
        if on_boundary or matters(grid, family, rough, equiprobable(k), column.n):
            check_on_grid(column, settings.resolution)
            coarse = grid
            description = replace(description, resolution=grid.step).noting(
                f"Ties were spread over their rounding step of {grid.step:.6g}."
            )
    if coarse is None and settings.resolution is not None:
        description = description.cautioning(
            tie_cautions(column.ties, grid, column.label, column.n)
        )
    data = family.forward(x) if coarse is None else unround(x, coarse, family)
    edges = data[0, np.array(cells.cuts, int) - 1]
    if (np.diff(edges) <= 0).any():
        raise ValueError(
            f"Ties in {column.label} make two cell edges coincide. Use a smaller n_bins, or set "
            "`resolution` to the step that the data were rounded to."
        )

    with np.errstate(all="ignore"):
        theta = check_estimate(family, fit_censored(family, data, n_left, n_right)[0], column.label)
    description = replace(
        description,
        params=family.to_params(theta),
        log_likelihood=censored_log_likelihood(column, family, theta, coarse, (n_left, n_right)),
    )
    description = describe_estimate(description, family, theta, column)
    regular = not family.moves_support(theta)
    recording = Censored(
        family=family,
        theta=tuple(theta.tolist()),
        n=column.n + n_left + n_right,
        regular=regular,
        irregularity=irregularity(family, theta) if regular else None,
        n_left=n_left,
        n_right=n_right,
        grid=coarse,
    )
    null = ColumnNull(recording)
    observed = CensoredBatch(null, data, theta[None])
    ((result, _),) = run_test(null.pivot((cells,)), observed, (cells,), settings, [description])
    sketch = sketch_type_two(rows, column, marginal(recording, theta, coarse), (n_left, n_right))
    result = with_details(result, sketch=sketch)
    fixed = Cells(tuple(edges.tolist()), True)
    return FittedColumn.of(result, recording, theta, fixed, grid, column.fingerprint, column.shift)
