"""Seeded blocks of work, as joblib tasks that carry scikit-learn's configuration.

scikit-learn's own `Parallel` also swaps the warning filters around each task, which threads that
overlap can leave changed for good.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .progress import Advance

T = TypeVar("T")
Task = Callable[[np.random.Generator, int, int], T]


def _call_with_config(
    config: dict[str, object], function: Callable[..., T], *arguments: object
) -> T:
    """Call a function under the given scikit-learn configuration."""
    with config_context(**config):
        return function(*arguments)


def _with_config(function: Callable[..., T]) -> Callable[..., T]:
    """Bind the current scikit-learn configuration to a function, for use in any worker."""
    return partial(_call_with_config, get_config(), function)


def run_all(
    calls: Iterable[Callable[[], T]], n_jobs: int | None, prefer: str | None = None
) -> Iterable[T]:
    """Run the calls through joblib, and return their outputs in order.

    The outputs are streamed if the backend supports that.
    """
    streams = get_active_backend(prefer=prefer)[0].supports_return_generator
    parallel = Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")
    return parallel(delayed(_with_config(call))() for call in calls)


def run_blocks(
    task: Task[T],
    starts: range,
    seed: int,
    n_jobs: int | None,
    advance: Advance,
    prefer: str = "threads",
) -> Iterator[T]:
    """Yield ``task(rng, start, size)`` for the blocks that begin at `starts`, in order.

    Each block has its own random stream, so the outcome does not depend on who computes it.
    """

    def size(start: int) -> int:
        return min(starts.step, starts.stop - start)

    calls = (
        partial(_run_block, task, seed, start // starts.step, start, size(start))
        for start in starts
    )
    for start, output in zip(starts, run_all(calls, n_jobs, prefer), strict=True):
        advance(size(start))
        yield output


def _run_block(task: Task[T], seed: int, index: int, start: int, size: int) -> T:
    """Run one block of a task, with a random stream derived from `seed` and the block's `index`."""
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[index])), start, size)
