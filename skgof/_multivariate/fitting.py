"""Test the rows of a table for joint normality."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from .._core import Array, log_likelihood
from .._core.cells import equiprobable
from .._core.families.named import Normal
from .._core.grid import matters
from .._core.whitening import whitening
from .._inference.null import Description
from .._inference.settings import Settings
from .._inference.testing import run_test
from .._input.rows import Rows, label
from .._input.summary import Summary, omission_note, same_rows, same_sample, summarise, tie_cautions
from .._input.types import BinCount
from .._results.result import GofResult
from .._results.storage import stored
from .covariance import RunningCovariance
from .null import AnyBinning, ObservedRows, SpherizedNull, spherize
from .pairs import Pairs
from .rectangles import Rectangles, is_too_sparse
from .shells import Shells

# With this many cells for each row, a test that does not reject says nothing.
_EMPTY = 10
_GAVE_WAY = "Park's table is too sparse for these rows, so cells='pairwise' was used. "
_PAIRWISE = (
    "Each column is taken given those before it, and its p-value is adjusted for the choice among "
    "the columns or the pairs."
)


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


def _gives_way(settings: RowSettings, n: int, p: int) -> bool:
    """Whether pairwise cells take the place of Park's, which the settings leave open."""
    chosen = settings.n_bins == "auto" if settings.search is None else not settings.search
    # The omnibus test ignores the cells, and only Park's have a limiting law.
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


def _cautions(
    observed: ObservedRows, summary: Summary, options: tuple[AnyBinning, ...]
) -> list[str]:
    n, names = float(summary.moments.n), observed.rows.names
    cautions = [text for texts in summary.serial_cautions(names, 0.45) for text in texts]
    # Each column's spread given the others, which is what rounding has to be small against.
    residual_sd = 1 / np.sqrt((observed.matrix**2).sum(0))
    coarse = []
    for i, ties in enumerate(summary.ties()):
        what, grid = label(names[i]), ties.grid if ties else None
        d = max(3, *(cells.intervals(i) for cells in options))
        if grid and matters(grid, Normal(), np.array([0, residual_sd[i]]), equiprobable(d), n / 4):
            coarse.append(f"{what} (step {grid.step:.6g})")
        else:
            cautions += tie_cautions(ties, grid, what)
    if coarse:
        cautions.append(
            f"The values are rounded to a coarse grid in {', '.join(coarse)}, which the "
            "multivariate test can mistake for misfit. Test the columns with NormalityTest, which "
            "allows for rounding, or add uniform noise of one step's width."
        )
    return cautions


def _test(
    observed: ObservedRows,
    summary: Summary,
    covariance: Array,
    options: tuple[AnyBinning, ...],
    settings: RowSettings,
) -> tuple[GofResult, AnyBinning]:
    null, n_omitted = observed.null, int(summary.n_omitted[0])
    shape = "circular" if settings.spherical else "multivariate"
    fewest = min(options, key=lambda cells: prod(cells.shape))
    sparse = []
    if settings.statistic != "omnibus" and fewest.is_sparse(null.n):
        sparse.append(
            f"The {prod(fewest.shape):.3g} cells are sparse for {null.n:g} rows in {null.p} columns, so "
            "the test has little power. Use cells='pairwise', or fewer bins or columns."
        )
    notes = omission_note(n_omitted)
    if isinstance(fewest, Pairs):
        notes += (_PAIRWISE if settings.pairwise else _GAVE_WAY + _PAIRWISE,)
    empty = bool(sparse) and prod(fewest.shape) > _EMPTY * null.n
    description = Description(
        f"{shape} normal in {null.p} dimensions, fitted",
        "normal",
        {"mean": observed.mean, "covariance": covariance},
        n_omitted=n_omitted,
        log_likelihood=log_likelihood.of_normal_rows(
            null.n, summary.moments.mean, summary.moments.variance, observed.mean, observed.matrix
        ),
        n_bins=tuple(cells.n_bins for cells in options),
        notes=notes,
        cautions=(*_cautions(observed, summary, options), *sparse),
        powerless="nearly all the cells are empty, whatever the law" if empty else None,
    )
    return run_test(null, observed, options, settings, [description])[0]


def fit_rows(rows: Rows, settings: RowSettings) -> FittedRows:
    """Estimate the mean and the covariance, and test the rows."""
    summary, p = summarise(rows, joint=True), len(rows.names)
    # With p + 1 rows every spherized sample is the same simplex.
    fewest = 4 if settings.spherical else max(p + 2, 4)
    covariance = RunningCovariance.of(summary, rows).covariance(fewest, not settings.spherical)
    n, mean, matrix = int(summary.moments.n), summary.moments.mean, whitening(covariance)
    options = _options(settings, n, p)
    observed = ObservedRows(SpherizedNull(n, p, settings.spherical), rows, mean, matrix, options)
    result, cells = _test(observed, summary, covariance, options, settings)
    tested = None
    if settings.search is None and _gives_way(settings, n, p):
        tested, cells = cells, Rectangles((Rectangles.default(n, p),) * p)
    fingerprint = _signature(summary, matrix), summary.first
    return FittedRows(result, n, mean, covariance, matrix, cells, *fingerprint, tested)


def _signature(summary: Summary, matrix: Array) -> Array:
    """The columns' signatures, and how they vary together."""
    spherized = matrix @ summary.moments.variance @ matrix.T
    return np.hstack([summary.signature, summary.sd[:, None] * spherized])


def evaluate_rows(rows: Rows, fitted: FittedRows, settings: RowSettings) -> GofResult:
    """Test new rows against the fitted mean and covariance."""
    summary = summarise(rows, joint=True)
    n, p = int(summary.moments.n), len(rows.names)
    if not n:
        raise ValueError("No complete rows are left in X (n_samples=0); pass some.")
    signature = _signature(summary, fitted.whitening)
    if same_sample(fitted.signature, signature) or same_rows(
        (fitted.signature, fitted.first), (signature, summary.first)
    ):
        return fitted.result
    null = SpherizedNull(n, p, settings.spherical, fitted.n)
    options = (fitted.cells if fitted.tested is None else fitted.tested,)
    observed = ObservedRows(null, rows, fitted.mean, fitted.whitening, options)
    return _test(observed, summary, fitted.covariance, options, replace(settings, search=None))[0]


def locate_rows(block: Array, mean: Array, matrix: Array, cells: AnyBinning) -> Array:
    """The intervals or the shell of each row; -1 for a row with a missing value."""
    found = cells.locate(spherize(block.T, mean, matrix)).T.astype(np.int64)
    return np.where(np.isnan(block).any(-1, keepdims=True), -1, found)
