"""Fit and test each column of a table on its own.

`fit_columns` tests training data against their own estimates, and `evaluate_columns` tests new data
against those fits. Columns with the same null distribution are tested as one batch. Dask data stay
on the cluster, and a second pass brings back only their counts.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._core import Array
from .._core.cells import Cells, count
from .._core.families import Family
from .._core.families.named import Normal
from .._inference.named_statistics import QUADRATIC
from .._inference.null import Description
from .._inference.progress import progress
from .._inference.review import relevant
from .._inference.sketching import BlockSketch, from_blocks, of_values, sketch_block
from .._inference.testing import run_test
from .._input.rows import Rows, plain_name
from .._input.summary import NotTestableError, same_rows, same_sample
from .._results.columns import is_tested, not_testable
from .._results.result import GofResult, remarked, with_details
from .._results.sketch import Sketch
from .columns import Column, read_columns
from .preparing import PreparedColumn, prepare_evaluation, prepare_fit
from .raw import Raw
from .recording import ColumnNull, FittedColumn, marginal
from .rounding_diagnosis import other_readings, without_heaps
from .settings import ColumnSettings

# Values that are copied at a time, to test columns with one null distribution as a batch.
_STACKED = 1 << 20
# At most this many rejected columns are searched for a fault of their rounding, to bound the time.
_MOST_RECONSIDERED = 10

#: Why some columns, by their positions, are not testable.
Refusals: TypeAlias = dict[int, NotTestableError]


def fit_columns(rows: Rows, settings: ColumnSettings) -> list[FittedColumn]:
    """Fit the family to each column and test the fit.

    A column that holds too little gets a result that says so, unless no column can be tested.
    """
    check_streaming(rows, settings)
    columns = read_columns(rows, settings, anchored=not settings.family.follows_sample)
    columns = [column.centred(settings) for column in columns]
    refusals: Refusals = {}
    prepared = {}
    for i, column in enumerate(columns):
        with _catching_refusal(refusals, i):
            prepared[i] = prepare_fit(column, settings)
    _check_any(prepared, refusals)
    fitted = _test_all(rows, *pooled(rows, prepared), settings, refusals)
    _check_any(fitted, refusals)

    doubtful = [i for i, each in fitted.items() if each.grid is not None and each.result.reject]
    for i in sorted(doubtful, key=lambda i: fitted[i].result.log_pvalue)[:_MOST_RECONSIDERED]:
        cautions = other_readings(columns[i], fitted[i], settings, _fit_one)
        result = relevant(remarked(fitted[i].result, cautions=cautions))
        fitted[i] = replace(fitted[i], result=result)

    def retest(rest: Column, quick: ColumnSettings) -> GofResult:
        return _fit_one(rest.centred(quick), quick).result

    for i, each in fitted.items():
        fitted[i] = replace(each, result=without_heaps(columns[i], each.result, settings, retest))
    like = next(iter(fitted.values())).result
    for i, refusal in refusals.items():
        nothing = Raw(family=settings.family, theta=(), n=columns[i].n)
        result = _not_testable(like, columns[i], refusal)
        fitted[i] = FittedColumn(result, nothing, np.empty(0), Cells(()))
    return [fitted[i] for i in range(len(columns))]


@contextmanager
def _catching_refusal(refusals: Refusals, i: int) -> Iterator[None]:
    """Catch a `NotTestableError` in the block, and store it as the refusal of column i."""
    try:
        yield
    except NotTestableError as refusal:
        refusals[i] = refusal


def _check_any(left: Sized, refusals: Refusals) -> None:
    """Raise the first column's refusal as a ValueError if no testable column is left."""
    if not len(left):
        raise ValueError(str(refusals[min(refusals)]))


def _not_testable(like: GofResult, column: Column, refusal: NotTestableError) -> GofResult:
    """Build the result of a column that could not be tested, modelled on the result `like`."""
    result = not_testable(like, plain_name(column.name), column.n, refusal.reason)
    return replace(result, n_omitted=column.n_omitted)


def _fit_one(column: Column, settings: ColumnSettings) -> FittedColumn:
    """Fit the family to one column and test the fit."""
    return _test_together([prepare_fit(column, settings)], settings)[0]


def evaluate_columns(
    rows: Rows, fitted: list[FittedColumn], settings: ColumnSettings
) -> list[GofResult]:
    """Test each column of new data against its fitted null.

    A column that is recognised as the training data gets the result of the fit.
    """
    check_streaming(rows, settings)
    columns = read_columns(rows, settings, anchored=True)
    refusals: Refusals = {}
    prepared = {}
    for i, column in enumerate(columns):
        if is_tested(fitted[i].result):
            with _catching_refusal(refusals, i):
                prepared[i] = prepare_evaluation(column, fitted[i], settings)
    _check_any(prepared, refusals)
    prepared, sketches = pooled(rows, prepared)
    new = {i: each for i, each in prepared.items() if not _is_training(each.column, fitted[i])}
    results = [column_fit.result for column_fit in fitted]
    for i, each in _test_all(rows, new, sketches, replace(settings, search=None), refusals).items():
        retest = partial(_evaluate_one, fitted[i])
        results[i] = without_heaps(new[i].column, each.result, settings, retest)
    for i, refusal in refusals.items():
        empty = _not_testable(results[i], columns[i], refusal)
        results[i] = replace(empty, n_train=fitted[i].recording.n)
    return results


def _evaluate_one(fitted: FittedColumn, column: Column, settings: ColumnSettings) -> GofResult:
    """Test one column of new data against its fitted null."""
    prepared = prepare_evaluation(column, fitted, settings)
    return _test_together([prepared], replace(settings, search=None))[0].result


def _is_training(column: Column, fitted: FittedColumn) -> bool:
    """Return whether a column is the very sample that the null was fitted to."""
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


def _test_all(
    rows: Rows,
    prepared: dict[int, PreparedColumn],
    streamed: dict[int, Sketch],
    settings: ColumnSettings,
    refusals: Refusals,
) -> dict[int, FittedColumn]:
    """Test and sketch the prepared columns, in batches that have the same null distribution.

    A column that turns out not to be testable is added to `refusals`.
    """
    settings = replace(settings, n_compared=max(len(prepared), 1))
    groups: dict[Hashable, list[int]] = {}
    for i, each in prepared.items():
        sample = each.null.sample
        shared = each.null.is_free_of_units(each.options)
        shared = shared and each.column.weights is None and not sample.family.free_shapes
        flaws = each.null.why_asymptotics_fail, each.null.source.regular
        key = (sample.n, each.null.source.n, sample.process, flaws, *each.options)
        groups.setdefault(key if shared else i, []).append(i)

    tested: dict[int, FittedColumn] = {}
    with progress("columns", len(prepared), " columns") as advance:
        # Rounded columns come last and in a row, so the resamples that they share stay cached.
        for _, members in sorted(groups.items(), key=lambda item: isinstance(item[0], int)):
            size = max(int(_STACKED // prepared[members[0]].column.n), 1)
            for start in range(0, len(members), size):
                batch = members[start : start + size]
                # Only a column that comes alone is estimated anew, and so can still be refused.
                with _catching_refusal(refusals, batch[0]):
                    results = _test_together([prepared[i] for i in batch], settings)
                    tested.update(zip(batch, results, strict=True))
                advance(len(batch))
    return {i: _sketched(tested[i], prepared[i], rows, i, streamed.get(i)) for i in sorted(tested)}


def _sketched(
    fitted: FittedColumn, prepared: PreparedColumn, rows: Rows, i: int, streamed: Sketch | None
) -> FittedColumn:
    """Attach to a column's result its sketch: the outermost rows and the counts in the tails."""
    null = marginal(fitted.recording, fitted.theta, fitted.grid, prepared.null.training)
    if streamed is None:
        assert rows.array is not None
        x = null.family.wrap(rows.array[:, i])
        x = x + fitted.shift if fitted.shift else x
        sketch = of_values(null, x, rows.weights, rows.index)
    else:
        sketch = replace(streamed, null=null)
    sketch = replace(sketch, shift=fitted.shift) if fitted.shift else sketch
    return replace(fitted, result=with_details(fitted.result, sketch=sketch))


def _test_together(prepared: list[PreparedColumn], settings: ColumnSettings) -> list[FittedColumn]:
    """Test prepared columns that have the same null distribution and cells, as one batch."""
    first = prepared[0]
    family = settings.family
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
    null = first.null
    options = first.options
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
    """Return a prepared column's description, with the log-likelihood at its estimate."""
    grid = None if prepared.description.resolution is None else prepared.grid
    log_likelihood = prepared.column.log_likelihood(
        prepared.null.sample.family, prepared.theta, grid
    )
    return replace(prepared.description, log_likelihood=log_likelihood)


def check_streaming(rows: Rows, settings: ColumnSettings) -> None:
    """Raise if the data are dask's, and the family or the statistic needs all values in memory."""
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


@dataclass(frozen=True)
class _Request:
    """Where to count a streamed column: at `breaks` for its test, at `edges` for its sketch."""

    position: int
    shift: float
    breaks: Array
    edges: Array


def _count_block(
    block: Array, labels: pd.Index | None, requests: list[_Request]
) -> list[tuple[Array, BlockSketch]]:
    """Return the cell counts and the sketch of each requested column in one block of rows."""
    answers = []
    for request in requests:
        x = block[:, request.position] + request.shift
        counts = count(x[None, ~np.isnan(x)], request.breaks)[0]
        answers.append((counts, sketch_block(x, None, request.edges, labels)))
    return answers


def pooled(
    rows: Rows, prepared: dict[int, PreparedColumn]
) -> tuple[dict[int, PreparedColumn], dict[int, Sketch]]:
    """Count streamed columns in a second pass, and return them with their sketches.

    Each column comes back as one value per cell, with the cell's count as its frequency. Columns in
    memory are returned unchanged, without sketches.
    """
    if rows.array is not None:
        return prepared, {}
    requests = []
    nulls = []
    for i, each in prepared.items():
        sample = each.null.sample
        edges = [c.locate(sample.family, each.theta)[1] for c in sample.needed(each.options)]
        nulls.append(marginal(sample, each.theta, each.grid))
        breaks = np.unique(np.concatenate(edges))
        requests.append(_Request(i, each.column.shift, breaks, nulls[-1].edges(sample.n)))
    answers = zip(*rows.map_labelled(partial(_count_block, requests=requests)), strict=True)

    columns = {}
    sketches = {}
    for request, null, answer in zip(requests, nulls, answers, strict=True):
        i = request.position
        counts, blocks = zip(*answer, strict=True)
        values = np.append(request.breaks, np.inf)
        column = replace(prepared[i].column, values=values, weights=np.sum(counts, 0), pooled=True)
        columns[i] = replace(prepared[i], column=column)
        sketches[i] = from_blocks(null, request.edges, blocks)
    return columns, sketches


def locate_columns(block: Array, edges: list[Array], family: Family) -> Array:
    """Return each value's cell number, given each column's inner edges; -1 if it is missing."""
    block = family.wrap(block)
    cells = np.column_stack([np.searchsorted(e, x) for e, x in zip(edges, block.T, strict=True)])
    return np.where(np.isnan(block), -1, cells)
