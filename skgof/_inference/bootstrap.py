"""The parametric bootstrap: seeded blocks of resamples, sent through joblib."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import SequentialBackend, ThreadingBackend, get_active_backend
from tqdm import tqdm

from .._core import Array, Seed
from .._core.geometry import Table
from .._core.ranking import Pool
from .._input import params
from .._results.storage import stored
from .null import C, Null
from .parallel import configured
from .statistics import BinnedStatistic

# A block holds about this many numbers, to stay in the cache. But threads share Python's overhead
# per block badly, so long samples get up to four times as much, to reach the smallest block.
_BLOCK_VALUES = 1 << 18
_SMALLEST_BLOCK, _LARGEST_BLOCK = 200, 2048
_LARGEST_RESAMPLE = 200_000_000
# Resampled counts that are kept for the p-values of components.
_KEPT_COUNTS = 500_000
_CACHED_NUMBERS = 4_000_000

T = TypeVar("T")
Task = Callable[[np.random.Generator, int, int], T]


def run_blocks(
    task: Task[T],
    total: int,
    block: int,
    seed: int,
    n_jobs: int | None,
    progress: str | None,
    prefer: str = "threads",
    unit: str = " samples",
) -> Iterator[T]:
    """Yield ``task(rng, start, size)`` for consecutive blocks, in order.

    Each block has its own random stream, so the outcome does not depend on who computes it.
    """
    seeds, starts = np.random.SeedSequence(seed), range(0, total, block)
    seeded = delayed(configured(_seeded))
    calls = (seeded(task, seeds.spawn(1)[0], start, min(block, total - start)) for start in starts)
    streams = get_active_backend(prefer=prefer)[0].supports_return_generator
    parallel = Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")
    outputs: Iterable[T] = parallel(calls)
    if progress is None:
        yield from outputs
        return
    with tqdm(total=total, desc=progress, unit=unit) as bar:
        for done, output in enumerate(outputs, 1):
            bar.update(min(done * block, total) - bar.n)
            yield output


def _seeded(task: Task[T], seed: np.random.SeedSequence, start: int, size: int) -> T:
    return task(np.random.default_rng(seed), start, size)


@dataclass(frozen=True)
class Resamples:
    """The statistic's values (n_valid, m), and the first resamples' counts for each binning."""

    values: Array
    tables: tuple[tuple[Table, ...], ...]
    n_failed: int

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.values)

    @cached_property
    def size(self) -> int:
        """About how many numbers this holds."""
        return 4 * self.values.size + sum(3 * t.counts.size for ts in self.tables for t in ts)


@dataclass(frozen=True)
class _Block(Generic[C]):
    null: Null[C]
    statistic: BinnedStatistic[C]

    def __call__(
        self, rng: np.random.Generator, start: int, size: int
    ) -> tuple[Array, list[Table]] | None:
        with np.errstate(all="ignore"):
            batch = self.null.simulate(rng, size)
            if not batch.size:
                return None
            values = self.statistic.values(batch)
            keep = start < max(_KEPT_COUNTS // self.statistic.n_cells, 1)
            return values[~np.isnan(values).any(-1)], self.statistic.tables(batch) if keep else []


@stored("bootstrap")
@dataclass(frozen=True)
class Bootstrap:
    n_resamples: int
    seed: int
    n_jobs: int | None
    verbose: bool

    @classmethod
    def checked(
        cls, n_resamples: int, random_state: Seed, n_jobs: int | None, verbose: bool
    ) -> Bootstrap:
        return cls(
            params.integer("n_resamples", n_resamples, 1, params.MAX_RESAMPLES),
            params.seed(random_state),
            params.jobs(n_jobs),
            params.flag("verbose", verbose),
        )

    def blocks(self, task: Task[T], size: int) -> Iterator[T]:
        """The task's output for each block of resamples."""
        progress = "bootstrap" if self.verbose else None
        return run_blocks(task, self.n_resamples, size, self.seed, self.n_jobs, progress)

    def run(self, null: Null[C], statistic: BinnedStatistic[C]) -> Resamples:
        # Whoever asks for a progress bar or for a cluster expects to see the work done.
        backend = get_active_backend(prefer="threads")[0]
        if self.verbose or type(backend) not in (ThreadingBackend, SequentialBackend):
            return self._resample(null, statistic)
        return CACHE.get((self, null, statistic), lambda: self._resample(null, statistic))

    def _resample(self, null: Null[C], statistic: BinnedStatistic[C]) -> Resamples:
        cost = null.cost + 2 * statistic.n_cells
        if cost > _LARGEST_RESAMPLE:
            raise ValueError(
                f"One resample would hold {cost:,} numbers, and the bootstrap's limit is "
                f"{_LARGEST_RESAMPLE:,}. Use fewer or better filled cells, so that the limiting "
                "law applies, or test a random subsample."
            )
        fewest = max(min(4 * _BLOCK_VALUES // cost, _SMALLEST_BLOCK), 1)
        block = min(max(_BLOCK_VALUES // cost, fewest), _LARGEST_BLOCK)
        outputs = self.blocks(_Block(null, statistic), block)
        blocks = [output for output in outputs if output is not None]
        if not sum(len(values) for values, _ in blocks):
            raise ValueError(
                f"None of the {self.n_resamples} resamples has an estimate, so there is no "
                "p-value. The data are too few or too coarse: fix a parameter, or use finer cells."
            )
        values = np.concatenate([values for values, _ in blocks])
        values.flags.writeable = False
        tables = tuple(zip(*(tables for _, tables in blocks if tables), strict=True))
        return Resamples(values, tables, self.n_resamples - len(values))


class _Cache:
    """The latest resamples. The key holds all that determines them, so no result can change."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, Resamples] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], Resamples]) -> Resamples:
        with self._lock:
            found = self._entries.pop(key, None)
        found = found or compute()
        with self._lock:
            self._entries[key] = found
            while len(self._entries) > 16 or self.size > _CACHED_NUMBERS:
                self._entries.popitem(last=False)
        return found

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self._entries.values())

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


CACHE = _Cache()
