"""Test the rows of a table for joint normality.

The omnibus test of rows that have passed their own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from .._core import Array
from .._core.cautions import Caution, merged
from .._core.estimation import likelihood
from .._core.moments import spherical, whitening
from .._inference import review
from .._inference.null import Description
from .._inference.review import resampled_omnibus
from .._inference.settings import Settings
from .._inference.testing import run_test
from .._input.rows import Rows, label
from .._input.summary import Summary, Ties, omission_note, same_rows, same_sample, summarise
from .._input.types import BinCount
from .._results.result import GofResult, remarked, with_details
from .._results.storage import stored
from . import cautions
from .covariance import RunningCovariance, check_complete_rows
from .null import AnyBinning, ObservedRows, SpherizedNull, spherize
from .pair_limit import PairwiseNull
from .pairs import Pairs
from .rectangles import Rectangles, is_too_sparse
from .rounding import Rounding, grids_of_new, grids_of_ties, judged
from .shells import Shells
from .unrounding import Grids, Unrounded, fit_and_unround, sheppard, sheppard_suffices, unround

# With this many cells for each row, a test that does not reject says nothing.
_EMPTY = 10
_GAVE_WAY = "Park's table is too sparse for these rows, so cells='pairwise' was used. "
_PAIRWISE = (
    "Each column is taken given those before it, and its p-value is adjusted for the choice among "
    "the columns or the pairs."
)

# Each stage reads the rows again, which beyond so many numbers is no longer cheap.
_MOST_VALUES = 1_000_000


@stored("row settings")
@dataclass(frozen=True, kw_only=True)
class RowSettings(Settings):
    n_bins: BinCount | Literal["auto"]
    search: tuple[BinCount, ...] | None
    radial: bool
    spherical: bool
    pairwise: bool = False


@stored("fitted rows")
@dataclass(frozen=True)
class FittedRows:
    """The fitted null: all that held-out rows are tested against."""

    result: GofResult
    n: int
    mean: Array
    covariance: Array
    whitening: Array
    cells: AnyBinning
    signature: Array
    #: The first rows of the training sample, by column.
    first: Array | None = None
    #: The cells of the test, where those of `transform` were too sparse for it.
    tested: AnyBinning | None = None
    #: The grids of the training sample, however fine; None if it was stored without them.
    grids: Grids | None = None
    #: What new rows are tested against in place of the moments above, if those grids mattered.
    unrounded: Unrounded | None = None


@dataclass(frozen=True)
class _Recorded:
    """What the first pass found of a sample as it was recorded, and the moments of its null."""

    summary: Summary
    ties: list[Ties | None]
    rounding: Rounding
    mean: Array
    covariance: Array
    whitening: Array
    #: Whether the training sample was whitened by an earlier step.
    spherized: bool


def _gives_way(settings: RowSettings, n: int, p: int) -> bool:
    """Whether pairwise cells take the place of Park's, which the settings leave open."""
    chosen = settings.n_bins == "auto" if settings.search is None else not settings.search
    # The omnibus test ignores the cells, and only Park's have an asymptotic distribution.
    bound = settings.statistic == "omnibus" or settings.pvalue_method == "asymptotic"
    return chosen and not (bound or settings.radial or settings.pairwise) and is_too_sparse(n, p)


def _options(settings: RowSettings, n: int, p: int) -> tuple[AnyBinning, ...]:
    kind: type[AnyBinning] = Shells if settings.radial else Rectangles
    if settings.pairwise or _gives_way(settings, n, p):
        kind = Pairs
    if settings.search is not None:
        counts = settings.search or kind.searched(n, p)
    else:
        counts = (kind.default(n, p) if settings.n_bins == "auto" else settings.n_bins,)
    return tuple(kind.of(k, p) for k in counts)


def _null(options: tuple[AnyBinning, ...]) -> type[SpherizedNull]:
    """The kind of null for these cells."""
    return PairwiseNull if isinstance(options[0], Pairs) else SpherizedNull


def _test(
    observed: ObservedRows,
    recorded: _Recorded,
    options: tuple[AnyBinning, ...],
    settings: RowSettings,
) -> tuple[GofResult, AnyBinning]:
    null = observed.null
    names = observed.rows.names
    summary = recorded.summary
    n_omitted = int(summary.n_omitted[0])
    shape = "circular" if settings.spherical else "multivariate"
    fewest = min(options, key=lambda cells: prod(cells.shape))
    sparse = settings.statistic != "omnibus" and fewest.is_sparse(null.n)
    empty = sparse and prod(fewest.shape) > _EMPTY * null.n
    notes = observed.rows.origin.all_notes + omission_note(n_omitted)
    if isinstance(fewest, Pairs):
        notes += (_PAIRWISE if settings.pairwise else _GAVE_WAY + _PAIRWISE,)
    notes += cautions.rounding_note(recorded.rounding, names, recorded.spherized)
    held_out = null.n_train is not None
    troubles = cautions.of_columns(
        summary, recorded.ties, recorded.rounding, names, held_out, recorded.spherized
    )
    description = Description(
        f"{shape} normal in {null.p} dimensions, fitted",
        "normal",
        {"mean": recorded.mean, "covariance": recorded.covariance},
        n_omitted=n_omitted,
        log_likelihood=likelihood.of_normal_rows(
            null.n,
            summary.moments.mean,
            summary.moments.variance,
            recorded.mean,
            recorded.whitening,
        ),
        n_bins=tuple(cells.n_bins for cells in options),
        notes=notes,
        cautions=(*observed.rows.origin.all_cautions, *troubles),
        powerless="nearly all the cells are empty, whatever the distribution" if empty else None,
    )
    result, cells = run_test(null, observed, options, settings, [description])[0]
    result = with_details(result, sketch=observed.sketch)
    # Little power changes no rejection, unless that rests on a few rows which share a cell.
    if empty or (sparse and not result.reject):
        result = remarked(result, cautions=[cautions.of_sparse(prod(fewest.shape), null)])
    return result, cells


def _reconsidered(result: GofResult, rows: Rows, again: Callable[[Rows], GofResult]) -> GofResult:
    """With one caution for each kind of trouble, and none for harmless heaps."""

    def test_rest(heaps: list[Caution]) -> GofResult:
        if rows.array is None:
            raise ValueError("The rows are not at hand.")
        labels = list(map(label, rows.names))
        heaped = [rows.array[:, labels.index(each.where[0])] == each.heap for each in heaps]
        return again(replace(rows, array=rows.array[~np.any(heaped, 0)]))

    result = review.without_harmless_heaps(result, test_rest)
    return replace(result, cautions=tuple(merged(result.cautions)))


def fit_rows(rows: Rows, settings: RowSettings) -> FittedRows:
    """Estimate the mean and the covariance, and test the rows."""
    fitted, quick = _fit(rows, settings), review.quick(settings)
    result = _reconsidered(fitted.result, rows, lambda rest: _fit(rest, quick).result)
    return replace(fitted, result=result)


def _fit(rows: Rows, settings: RowSettings) -> FittedRows:
    summary, p = summarise(rows, joint=True), len(rows.names)
    # With p + 1 rows every spherized sample is the same simplex.
    fewest = 4 if settings.spherical else max(p + 2, 4)
    check_complete_rows(summary, rows, fewest)
    covariance = RunningCovariance.of(summary, rows).covariance(fewest, not settings.spherical)
    n, mean, matrix = int(summary.moments.n), summary.moments.mean, whitening(covariance)
    options = _options(settings, n, p)
    ties = summary.ties()
    grids = grids_of_ties(ties)
    rounding = judged(grids, n, mean, summary.sd, matrix, options)
    if rows.array is None and not sheppard_suffices(covariance, rounding.allowed):
        rounding = replace(rounding, allowed={}, out_of_reach=rounding.allowed)
    null = _null(options)(n, p, settings.spherical)
    unrounded = None
    if rounding.allowed:
        rows, unrounded = fit_and_unround(rows, rounding.allowed, mean, covariance, null.spherical)
        observed = _against_own_moments(null, rows, options)
    else:
        observed = ObservedRows(null, rows, mean, matrix, options)
    spherized = cautions.are_spherized(mean, covariance)
    recorded = _Recorded(summary, ties, rounding, mean, covariance, matrix, spherized)
    result, cells = _test(observed, recorded, options, settings)
    tested = None
    if settings.search is None and _gives_way(settings, n, p):
        tested, cells = cells, Rectangles((Rectangles.default(n, p),) * p)
    fingerprint = _signature(summary, matrix), summary.first
    return FittedRows(
        result, n, mean, covariance, matrix, cells, *fingerprint, tested, grids, unrounded
    )


def _against_own_moments(
    null: SpherizedNull, rows: Rows, options: tuple[AnyBinning, ...]
) -> ObservedRows:
    """Unrounded rows, spherized as the resamples are: by their own mean and covariance."""
    moments = summarise(rows, joint=True).moments
    covariance = spherical(moments.variance) if null.spherical else moments.variance
    return ObservedRows(null, rows, moments.mean, whitening(covariance), options)


def _signature(summary: Summary, matrix: Array) -> Array:
    """The columns' signatures, and how they vary together."""
    spherized = matrix @ summary.moments.variance @ matrix.T
    return np.hstack([summary.signature, summary.sd[:, None] * spherized])


def evaluate_rows(rows: Rows, fitted: FittedRows, settings: RowSettings) -> GofResult:
    """Test new rows against the fitted mean and covariance."""
    result, quick = _evaluate(rows, fitted, settings), review.quick(settings)
    if result is fitted.result:
        return result
    return _reconsidered(result, rows, lambda rest: _evaluate(rest, fitted, quick))


def _evaluate(rows: Rows, fitted: FittedRows, settings: RowSettings) -> GofResult:
    summary = summarise(rows, joint=True)
    n, p = int(summary.moments.n), len(rows.names)
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    signature = _signature(summary, fitted.whitening)
    if same_sample(fitted.signature, signature) or same_rows(
        (fitted.signature, fitted.first), (signature, summary.first)
    ):
        return fitted.result
    options = (fitted.cells if fitted.tested is None else fitted.tested,)
    null = _null(options)(n, p, settings.spherical, fitted.n)
    ties = summary.ties()
    grids = grids_of_new(fitted.grids or {}, grids_of_ties(ties), summary.probe)
    sd = np.sqrt(np.diag(fitted.covariance))
    rounding = judged(grids, n, fitted.mean, sd, fitted.whitening, options)
    normal = _before_rounding(fitted, rounding.allowed, settings.spherical)
    rows = unround(rows, rounding.allowed, normal)
    observed = ObservedRows(null, rows, normal.mean, whitening(normal.covariance), options)
    spherized = cautions.are_spherized(fitted.mean, fitted.covariance)
    moments = fitted.mean, fitted.covariance, fitted.whitening
    recorded = _Recorded(summary, ties, rounding, *moments, spherized)
    return _test(observed, recorded, options, replace(settings, search=None))[0]


def _before_rounding(fitted: FittedRows, new_grids: Grids, is_spherical: bool) -> Unrounded:
    """The normal that new rows, on these grids, are drawn from under the null."""
    if fitted.unrounded is not None:
        return fitted.unrounded
    # Training rows that were stored without their grids were most likely recorded as these are.
    known = new_grids if fitted.grids is None else fitted.grids
    if shared := {j: known[j] for j in new_grids if j in known}:
        return sheppard(fitted.mean, fitted.covariance, shared, is_spherical)
    return Unrounded(fitted.mean, fitted.covariance)


def locate_rows(block: Array, mean: Array, matrix: Array, cells: AnyBinning) -> Array:
    """The intervals or the shell of each row; -1 for a row with a missing value."""
    indices = cells.locate(spherize(block.T, mean, matrix)).T.astype(np.int64)
    return np.where(np.isnan(block).any(-1, keepdims=True), -1, indices)


def omnibus_test(rows: Rows, fitted: FittedRows, settings: RowSettings) -> tuple[float, str] | None:
    """Its p-value and its strongest direction, if they are cheap."""
    null = SpherizedNull(fitted.n, len(fitted.mean), settings.spherical)
    if null.cost > _MOST_VALUES:
        return None
    effort = null.shortcut("omnibus", ()).effort
    return resampled_omnibus(lambda other: fit_rows(rows, other).result, settings, effort)
