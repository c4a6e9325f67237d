"""Fit a multivariate normal to the rows of a table, and test them or new rows against it.

`fit_rows` tests the training rows, and `evaluate_rows` held-out ones. `omnibus_test` gives a second
opinion on rows that have passed their own test.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from .._core import Array
from .._core.cautions import Caution, merged
from .._core.estimation.likelihood import multivariate_normal_log_likelihood
from .._core.moments import spherical, whitening
from .._inference import review
from .._inference.null import Description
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
# The notes of a result in pairwise cells.
_GAVE_WAY = "Park's table is too sparse for these rows, so cells='pairwise' was used. "
_PAIRWISE = (
    "Each column is taken given those before it, and its p-value is adjusted for the choice among "
    "the columns or the pairs."
)

# Each stage of the omnibus test reads the rows again, which is not cheap beyond this many values.
_MOST_VALUES = 1_000_000


@stored("row settings")
@dataclass(frozen=True, kw_only=True)
class RowSettings(Settings):
    """The settings of a test of joint normality, which add the kind and the number of cells."""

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
    #: The rounding grids of the training sample, however fine; None if it was stored without them.
    grids: Grids | None = None
    #: The normal that new rows are tested against in place of the one above, if rounding mattered.
    unrounded: Unrounded | None = None


@dataclass(frozen=True)
class _Recorded:
    """A sample's summary, ties and rounding as it was recorded, with the moments of its null."""

    summary: Summary
    ties: list[Ties | None]
    rounding: Rounding
    mean: Array
    covariance: Array
    whitening: Array
    #: Whether the training sample was whitened by an earlier step.
    spherized: bool


def _gives_way(settings: RowSettings, n: int, p: int) -> bool:
    """Return whether to use pairwise cells because Park's rectangular table is too sparse.

    That happens only if the settings leave the kind and the number of cells open.
    """
    chosen = settings.n_bins == "auto" if settings.search is None else not settings.search
    # The omnibus test ignores the cells, and only Park's have an asymptotic distribution.
    bound = settings.statistic == "omnibus" or settings.pvalue_method == "asymptotic"
    return chosen and not (bound or settings.radial or settings.pairwise) and is_too_sparse(n, p)


def _binnings(settings: RowSettings, n: int, p: int) -> tuple[AnyBinning, ...]:
    """Return the binnings to test n rows in p columns with: one, or several for a search."""
    kind: type[AnyBinning] = Shells if settings.radial else Rectangles
    if settings.pairwise or _gives_way(settings, n, p):
        kind = Pairs
    if settings.search is not None:
        counts = settings.search or kind.searched(n, p)
    else:
        counts = (kind.default(n, p) if settings.n_bins == "auto" else settings.n_bins,)
    return tuple(kind.of(k, p) for k in counts)


def _null_class(options: tuple[AnyBinning, ...]) -> type[SpherizedNull]:
    """Return the class of null that goes with the binnings: `PairwiseNull` for pairwise cells."""
    return PairwiseNull if isinstance(options[0], Pairs) else SpherizedNull


def _test(
    observed: ObservedRows,
    recorded: _Recorded,
    options: tuple[AnyBinning, ...],
    settings: RowSettings,
) -> tuple[GofResult, AnyBinning]:
    """Test the counted rows, and return the result with the binning that it was found in.

    The result carries the fitted normal, the notes, and the cautions about the data and the cells.
    """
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
        log_likelihood=multivariate_normal_log_likelihood(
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
    """Drop a result's cautions about harmless heaps of tied values, and merge those of one kind.

    To see whether heaps are harmless, `again` repeats the test without their rows.
    """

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
    fitted = _fit(rows, settings)
    quick = review.quick(settings)
    result = _reconsidered(fitted.result, rows, lambda rest: _fit(rest, quick).result)
    return replace(fitted, result=result)


def _fit(rows: Rows, settings: RowSettings) -> FittedRows:
    """Estimate the normal and test the rows once, allowing for rounding.

    The cautions are left for `fit_rows` to review.
    """
    summary = summarise(rows, joint=True)
    p = len(rows.names)
    # With p + 1 rows every spherized sample is the same simplex.
    fewest = 4 if settings.spherical else max(p + 2, 4)
    check_complete_rows(summary, rows, fewest)
    covariance = RunningCovariance.of(summary, rows).covariance(fewest, not settings.spherical)
    n = int(summary.moments.n)
    mean = summary.moments.mean
    matrix = whitening(covariance)
    options = _binnings(settings, n, p)
    ties = summary.ties()
    grids = grids_of_ties(ties)
    rounding = judged(grids, n, mean, summary.sd, matrix, options)
    if rows.array is None and not sheppard_suffices(covariance, rounding.allowed):
        rounding = replace(rounding, allowed={}, out_of_reach=rounding.allowed)
    null = _null_class(options)(n, p, settings.spherical)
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
        tested = cells
        cells = Rectangles((Rectangles.default(n, p),) * p)
    fingerprint = _signature(summary, matrix), summary.first
    return FittedRows(
        result, n, mean, covariance, matrix, cells, *fingerprint, tested, grids, unrounded
    )


def _against_own_moments(
    null: SpherizedNull, rows: Rows, options: tuple[AnyBinning, ...]
) -> ObservedRows:
    """Count rows in the cells after spherizing them by their own mean and covariance.

    This is for rows whose rounded values were drawn anew, so that they are treated as resamples
    are.
    """
    moments = summarise(rows, joint=True).moments
    covariance = spherical(moments.variance) if null.spherical else moments.variance
    return ObservedRows(null, rows, moments.mean, whitening(covariance), options)


def _signature(summary: Summary, matrix: Array) -> Array:
    """Return a fingerprint by which to recognise a sample: its columns' and its covariance's.

    The covariance is taken after whitening by `matrix`.
    """
    spherized = matrix @ summary.moments.variance @ matrix.T
    return np.hstack([summary.signature, summary.sd[:, None] * spherized])


def evaluate_rows(rows: Rows, fitted: FittedRows, settings: RowSettings) -> GofResult:
    """Test new rows against the fitted mean and covariance."""
    result = _evaluate(rows, fitted, settings)
    quick = review.quick(settings)
    if result is fitted.result:
        return result
    return _reconsidered(result, rows, lambda rest: _evaluate(rest, fitted, quick))


def _evaluate(rows: Rows, fitted: FittedRows, settings: RowSettings) -> GofResult:
    """Test new rows once against the fitted normal, allowing for rounding.

    If the rows are the training sample, the result of the fit is returned. Cautions are not
    reviewed.
    """
    summary = summarise(rows, joint=True)
    n = int(summary.moments.n)
    p = len(rows.names)
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    signature = _signature(summary, fitted.whitening)
    if same_sample(fitted.signature, signature) or same_rows(
        (fitted.signature, fitted.first), (signature, summary.first)
    ):
        return fitted.result
    options = (fitted.cells if fitted.tested is None else fitted.tested,)
    null = _null_class(options)(n, p, settings.spherical, fitted.n)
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
    """Return the normal that new rows follow under the null, before they are rounded."""
    if fitted.unrounded is not None:
        return fitted.unrounded
    # Training rows that were stored without their grids were most likely recorded as these are.
    known = new_grids if fitted.grids is None else fitted.grids
    if shared := {j: known[j] for j in new_grids if j in known}:
        return sheppard(fitted.mean, fitted.covariance, shared, is_spherical)
    return Unrounded(fitted.mean, fitted.covariance)


def locate_rows(block: Array, mean: Array, matrix: Array, cells: AnyBinning) -> Array:
    """Return each row's cell codes: an interval for each column, or its shell.

    A row with a missing value gets -1.
    """
    indices = cells.locate(spherize(block.T, mean, matrix)).T.astype(np.int64)
    return np.where(np.isnan(block).any(-1, keepdims=True), -1, indices)


def omnibus_test(rows: Rows, fitted: FittedRows, settings: RowSettings) -> tuple[float, str] | None:
    """Run the omnibus test on the rows, and return its p-value and its strongest direction.

    The result is None if the test would not be cheap.
    """
    null = SpherizedNull(fitted.n, len(fitted.mean), settings.spherical)
    if null.cost > _MOST_VALUES:
        return None
    effort = null.shortcut("omnibus", ()).effort
    return review.resampled_omnibus(lambda other: fit_rows(rows, other).result, settings, effort)
