"""Test counts: integers from a discrete family, in cells that are runs of neighbouring values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._core import Array, integer_samples, omnibus
from .._core.cells import FEWEST_IN_TAIL, Cells, auto_n_bins, search_n_bins, single_values
from .._core.estimation.likelihood import refit_grouped
from .._core.families.discrete import Discrete
from .._core.grid import AnyGrid, Grid
from .._inference.null import CellCounts, Description
from .._inference.testing import run_test
from .._input.summary import NotTestableError
from .._input.value_tables import ClassCounts
from .._results.formatting import number, pvalue_phrase
from .._results.layout import Intervals
from .._results.result import with_details
from .._results.storage import stored
from .columns import Column, describe, explicit_cells
from .grouped import GroupedBatch
from .recording import ColumnNull, FittedColumn
from .rounded import Rounded
from .settings import ColumnSettings

# A finer mesh adds under 0.2% to the information, and only slows the bootstrap.
_SMALLEST_MESH = 96
_LARGEST_MESH = 256
# Cochran's bound, to which the default cells are merged.
_SMALLEST_EXPECTED = 5
# A search starts this far inside a bound.
_INWARDS = 0.02
# Cells that a user asks for are merged only if they expect next to nothing.
_NEARLY_EMPTY = 0.01
# The mesh ends where a sample has this chance of a value beyond.
_BEYOND_MESH = 1e-4


@stored("runs")
@dataclass(frozen=True, eq=False)
class Runs(Intervals):
    """The layout of cells that are runs of integers, with edges at half-integers."""

    def columns(self) -> dict[str, Array]:
        return {"lower": self.edges[:-1] + 0.5, "upper": self.edges[1:] - 0.5}

    def name(self, i: int) -> str:
        first = self.edges[i] + 0.5
        last = self.edges[i + 1] - 0.5
        if np.isinf([first, last]).any():
            return f"{first:.0f} or more" if np.isinf(last) else f"{last:.0f} or less"
        return f"value {first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"


class CountedBatch(GroupedBatch):
    """Samples of integers, each tallied on the recording's mesh."""

    @property
    def _counted(self) -> Counted:
        """The samples' recording."""
        assert isinstance(self.null.sample, Counted)
        return self.null.sample

    def contrasts(self) -> dict[str, integer_samples.Contrast]:
        """Return the contrasts that test the mean, the dispersion, the zeros and the skewness."""
        table = self.table(self._mesh)
        return integer_samples.contrasts(
            self._counted.points, table, self.geometry(table), self.null.shift
        )

    def directional_statistics(self) -> omnibus.Directed:
        shares = self.data / self.data.sum(-1, keepdims=True)
        contrasts = self.contrasts()
        if self.null.training is None and self.family.free:
            del contrasts["mean"]
        if not self._counted.has_zeros:
            del contrasts["zeros"]
        scores = {k: np.abs(c.score((shares * c.terms).sum(-1))) for k, c in contrasts.items()}
        return scores | {"Anderson-Darling": self.anderson_darling()}

    def cell_counts(self, cells: Cells) -> CellCounts:
        counts = super().cell_counts(cells)
        return replace(counts, layouts=[Runs(np.asarray(edges)) for edges in counts.edges])


@stored("counted")
@dataclass(frozen=True, kw_only=True)
class Counted(Rounded):
    """The recording of a sample from a discrete family: tallies between half-integer edges."""

    family: Discrete
    #: False for a table with a class of several values, such as "10 or more".
    exact: bool = True

    batch = CountedBatch

    def grid_of_values(self, found: AnyGrid | None) -> Grid:
        return Grid(1.0, 0.0)

    @cached_property
    def points(self) -> Array:
        """The value that stands for each cell of the mesh."""
        edges = np.array(self.mesh.cuts)
        return np.concatenate(
            [edges[:1] - 0.5, np.rint((edges[1:] + edges[:-1]) / 2), edges[-1:] + 0.5]
        )

    @property
    def has_zeros(self) -> bool:
        """Whether zero is the smallest value, and has a cell of its own."""
        return self.family.fixed_support[0] == -0.5 and self.mesh.cuts[0] == 0.5

    def estimate(self, data: Array) -> Array:
        near = np.array(self.theta) if self.theta else None
        theta = integer_samples.fit_tallies(self.family, self.points, data, near)
        if self.exact or not self.family.free:
            return theta
        # On a bound the counts' likelihood has no slope, so start a little inside.
        inwards = _INWARDS * (theta[:, self.family.free] == self.family.bounds[0, self.family.free])
        start = self.family.move(theta, inwards)
        return refit_grouped(self.family, data, np.array(self.mesh.cuts), start)

    @property
    def _is_costly(self) -> bool:
        return False

    def stand_in(self, null: ColumnNull, statistic: str, options: tuple[Cells, ...]) -> None:
        return None

    def fitted(self, data: Array, what: str) -> tuple[Counted, Array]:
        return self, np.array(self.theta)

    def cells(self, settings: ColumnSettings, what: str) -> tuple[Cells, ...]:
        """Return the binnings that the settings ask for, as runs of values that expect enough."""
        family = self.family
        cuts = np.array(self.mesh.cuts)
        fewest = len(self.family.free) + 2
        if len(self.mesh) < fewest:
            raise ValueError(
                f"For {what}, the {family.name} distribution has {len(self.mesh)} values or "
                "classes, which its estimate reproduces exactly. Give its parameters with "
                "known_params."
            )
        if not isinstance(settings.bins, str):
            return (_half_way(settings.bins, family),)
        auto = settings.n_bins == "auto" and settings.search is None
        if settings.n_bins == "auto" and not settings.search:
            least: float = _SMALLEST_EXPECTED
        else:
            least = _NEARLY_EMPTY
        p = self._partition.probabilities
        in_tail = max(least, FEWEST_IN_TAIL)
        chosen = []
        for k in _bin_counts(settings, self.n):
            runs = integer_samples.runs(p, k, least / self.n, fewest)
            single = single_values(self.n * p, fewest, None if auto else k, len(runs) + 1, in_tail)
            # Runs that are more than the single values only reach further into the tails.
            chosen.append(single if len(single) >= len(runs) else runs)
        if not all(chosen):
            raise ValueError(
                f"This {family.name} distribution has one value only, so there is nothing to test. "
                "Check its parameters."
            )
        return tuple(Cells(tuple(cuts[places].tolist()), fixed=True) for places in chosen)


def _bin_counts(settings: ColumnSettings, n: float) -> tuple[int, ...]:
    """Return the numbers of cells to try: those of a search, or else the single `n_bins`."""
    k = settings.n_bins
    n_params = len(settings.family.free)
    if settings.search is not None:
        return settings.search or search_n_bins(n, n_params)
    return (auto_n_bins(n, "equiprobable", n_params) if k == "auto" else k,)


def _half_way(edges: tuple[float, ...], family: Discrete) -> Cells:
    """Build cells from the user's edges, each moved to the half-integer above its floor."""
    return explicit_cells(np.unique(np.floor(edges) + 0.5), family)


def _mesh(family: Discrete, theta: Array, n: float, settings: ColumnSettings) -> Cells:
    """Return the finest cells in which counts are tallied, one for each value that may occur.

    Where such values are too many, the edges follow a spread of quantiles. Any edges of the user's
    are included.
    """
    shapes = theta[:-2].tolist()
    loc = theta[-2]
    reach = -special.ndtri(_BEYOND_MESH / n)
    low, high = family.from_normal_scores(np.array([-reach, reach]), shapes)
    size = int(np.clip(4 * np.sqrt(n), _SMALLEST_MESH, _LARGEST_MESH))
    if high - low < size:
        spare = len(family.free) + 1
        tops = np.arange(low - spare, high + spare)
    else:
        levels = [special.ndtr(np.linspace(-reach, reach, size))]
        levels += [np.arange(1, k) / k for k in _bin_counts(settings, n)]
        tops = family.ppf(np.concatenate(levels), shapes)
    edges = loc + tops + 0.5
    if family.fixed_support[0] == -0.5:  # Zero gets a cell of its own.
        edges = np.append(edges, 0.5)
    if not isinstance(settings.bins, str):
        edges = np.append(edges, _half_way(settings.bins, family).cuts)
    return Cells(tuple(family.inside(np.unique(edges)).tolist()), fixed=True)


def check_counts(values: Array, family: Discrete, what: str, held_out: bool = False) -> None:
    """Raise if a value is no integer, or one that the discrete family cannot produce.

    `held_out` data may refute the null by an impossible count, so of those only negative ones are
    refused.
    """
    fractional = values % 1 != 0
    if fractional.any():
        value = values[fractional][0]
        raise ValueError(
            f"The value {value:.15g} in {what} is not an integer, as the {family.name} "
            "distribution needs. Pass the counts themselves, not rates or means; round values that "
            "only arithmetic has spoilt; or choose a continuous family."
        )
    if not held_out and family.is_gap(values).any():
        value = values[family.is_gap(values)][0]
        raise ValueError(
            f"The value {value:.15g} in {what} has probability zero in the distribution's table, "
            "which it refutes outright. If it is possible after all, add it to the table."
        )
    low, high = np.add(family.fixed_support, [0.5, -0.5])
    outside = (values < low) | (values > high)
    refused = outside & (values < 0) if held_out else outside
    if refused.any():
        value = values[refused][0]
        remedy = "Remove placeholders, or choose another family."
        if value == low - 1 == 0:
            shift = (family.known[-2] or 0) - 1
            remedy = f"Leave zeros out or, to count from 0, pass known_params={{'loc': {shift:g}}}."
        raise ValueError(
            f"The value {value:.15g} in {what} is outside the support of the {family.name} "
            f"distribution, from {low:g} to {high:g}. {remedy}"
        )


def _checked(family: Discrete, theta: Array, what: str) -> Array:
    """Return a discrete family's estimate; raise `NotTestableError` if none exists."""
    if not family.is_estimate(theta):
        raise NotTestableError(
            f"No estimate exists for {what}: the likelihood keeps growing as the {family.name} "
            "distribution collapses to one value. Give its parameters with known_params.",
            "it has too few distinct values for an estimate",
        )
    return theta


def recording_of(column: Column, family: Discrete, settings: ColumnSettings) -> Counted:
    """Fit a discrete family to a column of counts, and return the recording with its mesh."""
    column.check_size(family)
    values, counts = column.tallies
    check_counts(values, family, column.label)
    theta = _checked(
        family, integer_samples.fit_tallies(family, values, counts[None])[0], column.label
    )
    mesh = _mesh(family, theta, column.n, settings)
    return Counted(family=family, theta=tuple(theta.tolist()), n=column.n, mesh=mesh)


def described(
    description: Description, null: ColumnNull, values: Array, counts: Array, alpha: float
) -> Description:
    """Add to a description any significant misfit of the counts' mean, dispersion and zeros.

    A note is added too if the fit has reached a limiting case of the family.
    """
    recording = null.sample
    assert isinstance(recording, Counted)
    theta = np.array(recording.theta)
    n = counts.sum()
    batch = CountedBatch(null, recording.record(values[None], counts)[0], theta[None])
    contrasts = batch.contrasts()
    mean = values @ counts / n
    null_mean = float(contrasts["mean"].mean[0])
    # The contrast is taken about the sample's mean.
    dispersion = float(
        contrasts["dispersion"].mean[0] - (batch.data[0] @ recording.points / n - null_mean) ** 2
    )
    variance = (values - mean) ** 2 @ counts / n
    zeros = counts[values == 0].sum()
    expected = n * float(contrasts["zeros"].mean[0])
    signs = {
        "mean": (
            mean - null_mean,
            f"{'higher' if mean > null_mean else 'lower'} counts than the null: a mean of "
            f"{number(mean)} against {number(null_mean)}",
        ),
        "dispersion": (
            variance - dispersion,
            f"{'over' if variance > dispersion else 'under'}dispersion: the variance is "
            f"{number(variance / dispersion)} times the null's",
        ),
        "zeros": (
            (zeros - expected) / n if recording.has_zeros else 0.0,
            f"{'excess' if zeros > expected else 'too few'} zeros: {zeros:,.10g} seen, "
            f"{expected:{',.1f' if expected >= 1 else '.2g'}} expected",
        ),
    }
    if null.training is None and recording.family.free:
        del signs["mean"]
    pvalues = {
        k: 2 * special.ndtr(-abs(gap) / contrasts[k].error[0]) for k, (gap, _) in signs.items()
    }
    if expected < _SMALLEST_EXPECTED and zeros > expected:  # Far from normal, and barely damped.
        pvalues["zeros"] = max(pvalues["zeros"], 2 * special.gammainc(zeros, expected))
    words = (f"{signs[k][1]} ({pvalue_phrase(p)})" for k, p in pvalues.items() if p <= alpha)
    description = replace(description, signs=tuple(words))
    limit = recording.family.limit(theta)
    return description.noting(limit) if limit else description


def fit_classes(table: ClassCounts, family: Discrete, settings: ColumnSettings) -> FittedColumn:
    """Fit and test a frequency table of integers in which some class holds several values."""
    low, high = family.fixed_support
    possible = (np.append(table.edges, np.inf) > low) & (np.append(-np.inf, table.edges) < high)
    inside = np.concatenate([table.edges[:1] - 0.5, table.edges + 0.5])
    check_counts(inside[~possible & (table.counts > 0)], family, "these counts")
    mesh = explicit_cells(table.edges, family)
    data = table.counts[None, possible]
    recording = Counted(family=family, theta=(), n=float(data.sum()), mesh=mesh, exact=False)
    theta = _checked(family, recording.estimate(data)[0], "these counts")
    recording = replace(recording, theta=tuple(theta.tolist()))
    (cells,) = recording.cells(settings, "these counts") if table.of_values else (mesh,)
    null = ColumnNull(recording)
    observed = CountedBatch(null, data, theta[None])
    description = replace(describe(family, None, theta), log_likelihood=observed.log_likelihood())
    description = described(description, null, recording.points, data[0], settings.alpha)
    ((result, _),) = run_test(null, observed, (cells,), settings, [description])
    result = with_details(result, sketch=observed.sketch())
    return FittedColumn.of(result, recording, theta, cells)
