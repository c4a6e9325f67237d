"""Columns that stay on a cluster: the second pass, which brings back their counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._core import Array
from .._core.counting import count
from .._core.families.named import Normal
from .._inference.named_statistics import QUADRATIC
from .._inference.sketching import BlockSketch, from_blocks, sketch_block
from .._input.rows import Rows
from .._results.sketch import Sketch
from .preparing import PreparedColumn
from .recording import marginal
from .settings import ColumnSettings


def check_streaming(rows: Rows, settings: ColumnSettings) -> None:
    """Refuse a test that needs more than counts of data that are not in memory."""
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
    """Where one column is counted: at `breaks` for its test, and at `edges` for its sketch."""

    position: int
    shift: float
    breaks: Array
    edges: Array


def _count_block(
    block: Array, labels: pd.Index | None, requests: list[_Request]
) -> list[tuple[Array, BlockSketch]]:
    answers = []
    for request in requests:
        x = block[:, request.position] + request.shift
        counts = count(x[None, ~np.isnan(x)], request.breaks)[0]
        answers.append((counts, sketch_block(x, None, request.edges, labels)))
    return answers


def pooled(
    rows: Rows, prepared: dict[int, PreparedColumn]
) -> tuple[dict[int, PreparedColumn], dict[int, Sketch]]:
    """Each streamed column as one weighted value per cell, and its sketch."""
    if rows.array is not None:
        return prepared, {}
    requests, nulls = [], []
    for i, each in prepared.items():
        sample = each.null.sample
        edges = [c.locate(sample.family, each.theta)[1] for c in sample.needed(each.options)]
        nulls.append(marginal(sample, each.theta, each.grid))
        breaks = np.unique(np.concatenate(edges))
        requests.append(_Request(i, each.column.shift, breaks, nulls[-1].edges(sample.n)))
    answers = zip(*rows.map_labelled(partial(_count_block, requests=requests)), strict=True)

    columns, sketches = {}, {}
    for request, null, answer in zip(requests, nulls, answers, strict=True):
        i, (counts, blocks) = request.position, zip(*answer, strict=True)
        values = np.append(request.breaks, np.inf)
        column = replace(prepared[i].column, values=values, weights=np.sum(counts, 0), pooled=True)
        columns[i] = replace(prepared[i], column=column)
        sketches[i] = from_blocks(null, request.edges, blocks)
    return columns, sketches
