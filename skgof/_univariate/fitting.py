"""Test each column of a table on its own."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from .._core import Array
from .._core.counting import count
from .._core.families import Family
from .._core.families.named import Normal
from .._inference.named_statistics import QUADRATIC
from .._inference.null import Description
from .._inference.progress import progress
from .._inference.relevance import relevant
from .._inference.testing import run_test
from .._input.rows import Rows
from .._input.summary import same_rows, same_sample
from .._results.result import GofResult, remarked
from .columns import Column, read_columns
from .preparing import PreparedColumn, prepare_evaluation, prepare_fit
from .recording import ColumnNull, FittedColumn
from .rounding_diagnosis import other_readings, without_heaps
from .settings import ColumnSettings

# Values that are copied at a time, to test columns with one null distribution as a batch.
_STACKED = 1 << 20
# So many rejected columns are searched for a fault of their rounding, which bounds the time.
_MOST_RECONSIDERED = 10


def fit_columns(rows: Rows, settings: ColumnSettings) -> list[FittedColumn]:
    """Fit the null to each column and test it."""
    _check_streaming(rows, settings)
    columns = read_columns(rows, settings, anchored=not settings.family.follows_sample)
    columns = [column.centred(settings) for column in columns]
    fitted = _test_all(_in_memory(rows, [prepare_fit(c, settings) for c in columns]), settings)
    doubtful = [
        i
        for i, column_fit in enumerate(fitted)
        if column_fit.grid is not None and column_fit.result.reject
    ]
    for i in sorted(doubtful, key=lambda i: fitted[i].result.log_pvalue)[:_MOST_RECONSIDERED]:
        cautions = other_readings(columns[i], fitted[i], settings, _fit_one)
        result = relevant(remarked(fitted[i].result, cautions=cautions))
        fitted[i] = replace(fitted[i], result=result)

    def again(rest: Column, quick: ColumnSettings) -> GofResult:
        return _fit_one(rest.centred(quick), quick).result

    return [
        replace(column_fit, result=without_heaps(column, column_fit.result, settings, again))
        for column, column_fit in zip(columns, fitted, strict=True)
    ]


def _fit_one(column: Column, settings: ColumnSettings) -> FittedColumn:
    return _test_together([prepare_fit(column, settings)], settings)[0]


def evaluate_columns(
    rows: Rows, fitted: list[FittedColumn], settings: ColumnSettings
) -> list[GofResult]:
    """Test each column against its fitted null; a training column gets its own result."""
    _check_streaming(rows, settings)
    pairs = zip(read_columns(rows, settings, anchored=True), fitted, strict=True)
    prepared = _in_memory(rows, [prepare_evaluation(*pair, settings) for pair in pairs])
    new = [i for i, each in enumerate(prepared) if not _is_training(each.column, fitted[i])]
    tested = _test_all([prepared[i] for i in new], replace(settings, search=None))
    results = [column_fit.result for column_fit in fitted]
    for i, each in zip(new, tested, strict=True):
        again = partial(_evaluate_one, fitted[i])
        results[i] = without_heaps(prepared[i].column, each.result, settings, again)
    return results


def _evaluate_one(fitted: FittedColumn, column: Column, settings: ColumnSettings) -> GofResult:
    prepared = prepare_evaluation(column, fitted, settings)
    return _test_together([prepared], replace(settings, search=None))[0].result


def _is_training(column: Column, fitted: FittedColumn) -> bool:
    family = fitted.recording.family
    if fitted.signature is None:
        return False
    if not same_sample(fitted.signature, column.fingerprint[0]):
        return same_rows((fitted.signature, fitted.first), column.fingerprint)
    if fitted.recording.fixes_counts:
        return True
    # Coarsely rounded samples can share their moments by chance.
    assert column.values is not None
    edges = fitted.cells.locate(family, fitted.theta)[1]
    counts = count(family.forward(column.values)[None], edges, column.weights)
    return np.allclose(counts[0], fitted.result.observed, rtol=1e-12)


def _check_streaming(rows: Rows, settings: ColumnSettings) -> None:
    if rows.array is not None:
        return
    if type(settings.family) is not Normal:
        raise ValueError(
            f"The {settings.family.name} family cannot be fitted to dask data in one pass; only "
            "the normal can. Pass a sample that fits in memory, or a histogram to fit_counts."
        )
    if settings.statistic not in QUADRATIC:
        raise ValueError(
            f"statistic={settings.statistic!r} needs all the values in memory. With dask data use "
            f"one of {list(QUADRATIC)}, or pass a histogram to fit_counts."
        )


def _count_block(block: Array, weights: Array | None, breaks: list[Array]) -> list[Array]:
    columns = (x[~np.isnan(x)] for x in block.T)
    return [count(x[None], edges)[0] for x, edges in zip(columns, breaks, strict=True)]


def _in_memory(rows: Rows, prepared: list[PreparedColumn]) -> list[PreparedColumn]:
    """The second pass over streamed data: each column becomes one weighted value per cell."""
    if rows.array is not None:
        return prepared
    breaks = []
    for each in prepared:
        sample = each.null.sample
        edges = [c.locate(sample.family, each.theta)[1] for c in sample.needed(each.options)]
        breaks.append(np.unique(np.concatenate(edges)))
    recorded = [cuts - each.column.shift for cuts, each in zip(breaks, prepared, strict=True)]
    counts = [
        np.sum(c, 0) for c in zip(*rows.map(partial(_count_block, breaks=recorded)), strict=True)
    ]
    return [
        replace(
            each,
            column=replace(
                each.column, values=np.append(cuts, np.inf), weights=weights, pooled=True
            ),
        )
        for each, cuts, weights in zip(prepared, breaks, counts, strict=True)
    ]


def _test_all(prepared: list[PreparedColumn], settings: ColumnSettings) -> list[FittedColumn]:
    """Test the columns, those with the same null distribution together."""
    settings = replace(settings, n_compared=max(len(prepared), 1))
    groups: dict[Hashable, list[int]] = {}
    for i, each in enumerate(prepared):
        sample = each.null.sample
        shared = each.null.is_free_of_units(each.options)
        shared = shared and each.column.weights is None and not sample.family.free_shapes
        flaws = each.null.flaw, each.null.source.regular
        key = (sample.n, each.null.source.n, sample.process, flaws, *map(id, each.options))
        groups.setdefault(key if shared else i, []).append(i)

    tested: dict[int, FittedColumn] = {}
    with progress("columns", len(prepared), " columns") as advance:
        # Rounded columns come last and in a row, so the resamples that they share stay cached.
        for _, members in sorted(groups.items(), key=lambda item: isinstance(item[0], int)):
            size = max(int(_STACKED // prepared[members[0]].column.n), 1)
            for start in range(0, len(members), size):
                batch = members[start : start + size]
                results = _test_together([prepared[i] for i in batch], settings)
                tested.update(zip(batch, results, strict=True))
                advance(len(batch))
    return [tested[i] for i in range(len(prepared))]


def _test_together(prepared: list[PreparedColumn], settings: ColumnSettings) -> list[FittedColumn]:
    first, family = prepared[0], settings.family
    values = [each.column.values for each in prepared if each.column.values is not None]
    data = family.forward(np.stack(values) if len(prepared) > 1 else values[0][None])
    data, weights = first.null.sample.record(data, first.column.weights)
    # A record that changes the estimate has a null distribution of its own, and so comes alone.
    if first.null.training is None and len(prepared) == 1:
        recording, theta = first.null.sample.fitted(data, first.column.label)
        if recording is not first.null.sample:
            description = replace(first.description, params=family.to_params(theta))
            first = replace(first, null=ColumnNull(recording), theta=theta, description=description)
            prepared = [first]
    null, options = first.null, first.options
    observed = null.sample.batch(null, data, np.array([each.theta for each in prepared]), weights)
    descriptions = [_with_likelihood(each) for each in prepared]
    tested = run_test(null.pivot(options), observed, options, settings, descriptions)
    return [
        FittedColumn.of(
            result,
            each.null.sample,
            each.theta,
            cells,
            each.grid,
            each.column.fingerprint,
            each.column.shift,
        )
        for each, (result, cells) in zip(prepared, tested, strict=True)
    ]


def _with_likelihood(prepared: PreparedColumn) -> Description:
    grid = None if prepared.description.resolution is None else prepared.grid
    height = prepared.column.log_likelihood(prepared.null.sample.family, prepared.theta, grid)
    return replace(prepared.description, log_likelihood=height)


def locate_columns(block: Array, edges: list[Array], family: Family) -> Array:
    """The cell of each value, given each column's inner edges; -1 for a missing one."""
    block = family.wrap(block)
    cells = np.column_stack([np.searchsorted(e, x) for e, x in zip(edges, block.T, strict=True)])
    return np.where(np.isnan(block), -1, cells)
