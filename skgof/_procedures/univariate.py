"""Test each column of a table on its own."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core import Array
from .._core.counting import count
from .._core.families.named import Normal
from .columns import read_columns
from .grouped import Grouped
from .judge import judge
from .measures import QUADRATIC
from .planning import Fitted, Plan, plan_evaluation, plan_fit
from .result import GofResult
from .rows import Rows
from .scheme import ColumnExperiment
from .settings import ColumnSettings
from .survey import same_sample

# Values that are copied at a time, to judge columns with one null law as a batch.
_STACKED = 1 << 20


def fit_columns(rows: Rows, settings: ColumnSettings) -> list[Fitted]:
    """Fit the null to each column and test it."""
    _check_streaming(rows, settings)
    columns = read_columns(rows, settings, anchored=not settings.family.follows_sample)
    plans = [plan_fit(column, settings) for column in columns]
    _compress(rows, plans)
    return [
        Fitted(result, plan.experiment.sample, plan.theta, cells, plan.grid, plan.column.signature)
        for plan, (result, cells) in zip(plans, _judge_all(plans, settings), strict=True)
    ]


def evaluate_columns(rows: Rows, nulls: list[Fitted], settings: ColumnSettings) -> list[GofResult]:
    """Test each column against its fitted null; a training column gets its own result."""
    _check_streaming(rows, settings)
    columns = read_columns(rows, settings, anchored=True)
    plans = [plan_evaluation(c, null, settings) for c, null in zip(columns, nulls, strict=True)]
    _compress(rows, plans)
    results = [null.result for null in nulls]
    new = [i for i, plan in enumerate(plans) if not _is_training(plan, nulls[i])]
    judged = _judge_all([plans[i] for i in new], replace(settings, search=None))
    for i, (result, _) in zip(new, judged, strict=True):
        results[i] = result
    return results


def _is_training(plan: Plan, null: Fitted) -> bool:
    column, family = plan.column, null.scheme.family
    if null.signature is None or not same_sample(null.signature, column.signature):
        return False
    if null.scheme.kind == "censored":
        return True
    # Coarsely rounded samples can share their moments by chance.
    assert column.values is not None
    edges = null.cells.locate(family, null.theta)[1]
    counts = count(family.forward(column.values)[None], edges, column.weights)
    return np.allclose(counts[0], null.result.observed, rtol=1e-12)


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


def _count_block(block: Array, weights: None, breaks: list[Array]) -> list[Array]:
    columns = (x[~np.isnan(x)] for x in block.T)
    return [count(x[None], edges)[0] for x, edges in zip(columns, breaks, strict=True)]


def _compress(rows: Rows, plans: list[Plan]) -> None:
    """The second pass over streamed data: each column becomes one weighted value per cell."""
    if rows.array is not None:
        return
    breaks = []
    for plan in plans:
        scheme = plan.experiment.sample
        options = (scheme.mesh,) if isinstance(scheme, Grouped) else plan.options
        each = [cells.locate(scheme.family, plan.theta)[1] for cells in options]
        breaks.append(np.unique(np.concatenate(each)))
    blocks = rows.map(partial(_count_block, breaks=breaks))
    for plan, edges, counts in zip(plans, breaks, zip(*blocks, strict=True), strict=True):
        plan.column.values, plan.column.weights = np.append(edges, np.inf), np.sum(counts, 0)


def _judge_all(plans: list[Plan], settings: ColumnSettings) -> list[Any]:
    """Judge the plans, those with the same null law together."""
    groups: dict[Any, list[int]] = {}
    for i, plan in enumerate(plans):
        scheme, column = plan.experiment.sample, plan.column
        shared = plan.experiment.is_free_of_units(plan.options)
        shared = shared and column.weights is None and not scheme.family.free_shapes
        key = (scheme.n, plan.experiment.source.n, scheme.process, *map(id, plan.options))
        groups.setdefault(key if shared else i, []).append(i)

    judged: list[Any] = [None] * len(plans)
    for members in groups.values():
        size = max(int(_STACKED // plans[members[0]].column.n), 1)
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            for i, verdict in zip(
                batch, _judge_batch([plans[i] for i in batch], settings), strict=True
            ):
                judged[i] = verdict
    return judged


def _judge_batch(plans: list[Plan], settings: ColumnSettings) -> list[Any]:
    first, family = plans[0], settings.family
    values: list[Any] = [plan.column.values for plan in plans]
    data = family.forward(np.stack(values) if len(plans) > 1 else values[0][None])
    scheme, weights = first.experiment.sample, first.column.weights
    if isinstance(scheme, Grouped):
        data, weights = scheme.record(data, weights), None
        if first.experiment.training is None:
            scheme, first.theta = scheme.fitted(data, first.column.label)
            first.experiment = ColumnExperiment(scheme)
    for plan in plans:
        plan.subject.params = family.to_params(plan.theta)
    observed = scheme.batch(first.experiment, data, np.array([p.theta for p in plans]), weights)
    experiment = first.experiment.pivot(first.options)
    return judge(experiment, observed, first.options, settings, [plan.subject for plan in plans])


def locate_columns(block: Array, edges: list[Array]) -> Array:
    """The cell of each value, given each column's inner edges; -1 for a missing one."""
    cells = np.column_stack([np.searchsorted(e, x) for e, x in zip(edges, block.T, strict=True)])
    return np.where(np.isnan(block), -1, cells)
