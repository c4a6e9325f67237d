"""The parametric bootstrap: seeded blocks of resamples, sent through joblib."""

from __future__ import annotations

import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from joblib.parallel import SequentialBackend, ThreadingBackend, get_active_backend

from .._core import Array, Seed
from .._core.geometry import Table
from .._core.resampled_pvalues import Pool
from .._input import params
from .._results.storage import stored
from .named_statistics import BinnedStatistic
from .null import C, Null
from .parallel import Task, run_blocks
from .progress import Advance, progress

# A block holds about this many numbers, to stay in the cache. But threads share Python's overhead
# per block badly, so long samples get up to four times as much, to reach the smallest block.
_BLOCK_VALUES = 1 << 18
# Blocks of fewer resamples lose time to Python.
_SMALLEST_BLOCK = 200
# Blocks of more resamples delay the early stop.
_LARGEST_BLOCK = 2048
# The most numbers that one resample may hold: 1.6 GB.
_LARGEST_RESAMPLE = 200_000_000
# Resampled counts that are kept for the p-values of components.
_KEPT_COUNTS = 500_000
# A rough test draws enough resamples to expect this many in its rejection region.
_BELOW_LEVEL = 10
# The most numbers that the cache holds: 32 MB.
_CACHED_NUMBERS = 4_000_000
# The most runs that the cache holds, which covers the folds of a small search.
_CACHED_RUNS = 16

T = TypeVar("T")


@dataclass(frozen=True)
class Resamples:
    """A statistic's values on the resamples, and the first resamples' counts in each binning.

    `values` has shape (n_valid, n_statistics). It omits the `n_failed` resamples that have no
    estimate or no statistic.
    """

    values: Array
    tables: tuple[tuple[Table, ...], ...]
    n_failed: int

    @cached_property
    def pool(self) -> Pool:
        """The resampled values as a `Pool`, which ranks observed statistics among them."""
        return Pool(self.values)


@dataclass(frozen=True)
class _Block(Generic[C]):
    """The task that draws one block of resamples from a null and computes their statistics."""

    null: Null[C]
    statistic: BinnedStatistic[C]

    def __call__(
        self, rng: np.random.Generator, start: int, size: int
    ) -> tuple[Array, list[Table]] | None:
        """Return the statistics of `size` resamples, and their count tables in early blocks.

        Resamples with a NaN statistic are dropped. Return None if no resample has an estimate.
        """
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
    """The validated settings of a bootstrap, with methods to run it."""

    n_resamples: int
    seed: int
    n_jobs: int | None
    verbose: bool

    @classmethod
    def checked(
        cls, n_resamples: int, random_state: Seed, n_jobs: int | None, verbose: bool
    ) -> Bootstrap:
        """Validate the user's parameters, and turn `random_state` into an integer seed."""
        return cls(
            params.integer("n_resamples", n_resamples, 1, params.MAX_RESAMPLES),
            params.seed(random_state),
            params.jobs(n_jobs),
            params.flag("verbose", verbose),
        )

    def rough(self, level: float, fewest: int) -> Bootstrap:
        """Return a copy with just enough resamples for a verdict at `level`, and not verbose.

        The copy has at least `fewest` resamples, but never more than this bootstrap.
        """
        fewer = min(self.n_resamples, max(fewest, int(_BELOW_LEVEL / level)))
        return replace(self, n_resamples=fewer, verbose=False)

    def blocks(self, task: Task[T], size: int) -> list[T]:
        """Run `task` on all resamples in blocks of `size`, and return each block's output."""
        starts = range(0, self.n_resamples, size)
        with progress("bootstrap", self.n_resamples, verbose=self.verbose) as advance:
            return list(run_blocks(task, starts, self.seed, self.n_jobs, advance))

    @contextmanager
    def running(
        self, null: Null[C], statistic: BinnedStatistic[C]
    ) -> Iterator[tuple[Run[C], Advance]]:
        """Yield a `Run` that draws resamples on demand, and a callback for its progress bar.

        An identical earlier run is taken from the cache where possible, and the run is cached
        afterwards.
        """
        run = Run(self, null, statistic)
        # Whoever asks for a progress bar or for a cluster expects to see the work done.
        backend = get_active_backend(prefer="threads")[0]
        shared = not self.verbose and type(backend) in (ThreadingBackend, SequentialBackend)
        # A run is out of the cache while it grows, so no two threads have the same one.
        if shared:
            run = CACHE.take(run.key) or run
        with progress("bootstrap", self.n_resamples, verbose=self.verbose) as advance:
            yield run, advance
        if shared:
            CACHE.put(run)


class Run(Generic[C]):
    """One bootstrap of a statistic under a null, whose blocks of resamples are drawn on demand."""

    def __init__(self, bootstrap: Bootstrap, null: Null[C], statistic: BinnedStatistic[C]) -> None:
        cost = null.cost + 2 * statistic.n_cells
        if cost > _LARGEST_RESAMPLE:
            raise ValueError(
                f"One resample would hold {cost:,} numbers, and the bootstrap's limit is "
                f"{_LARGEST_RESAMPLE:,}. Use fewer or better filled cells, so that the asymptotic "
                "distribution applies, or test a random subsample."
            )
        fewest = max(min(4 * _BLOCK_VALUES // cost, _SMALLEST_BLOCK), 1)
        self.block = min(max(_BLOCK_VALUES // cost, fewest), _LARGEST_BLOCK)
        self.key = bootstrap, null, statistic
        self._outputs: list[tuple[Array, list[Table]] | None] = []
        self._resamples: dict[int, Resamples] = {}

    def draw(self, count: int, advance: Advance) -> None:
        """Draw further blocks until `count` resamples exist.

        `count` must be a multiple of the block size, or the bootstrap's total.
        """
        bootstrap, null, statistic = self.key
        if starts := range(len(self._outputs) * self.block, count, self.block):
            task = _Block(null, statistic)
            self._outputs += run_blocks(task, starts, bootstrap.seed, bootstrap.n_jobs, advance)

    def first(self, count: int) -> Resamples | None:
        """Return the valid resamples among the first `count` drawn; None if there are none."""
        if count not in self._resamples:
            n_blocks = math.ceil(count / self.block)
            blocks = [output for output in self._outputs[:n_blocks] if output is not None]
            if not sum(len(values) for values, _ in blocks):
                return None
            values = np.concatenate([values for values, _ in blocks])
            # The count may end inside a block, whose failures are then shared out.
            drawn = min(n_blocks * self.block, self.key[0].n_resamples)
            values = values[: math.ceil(len(values) * count / drawn)]
            values.flags.writeable = False
            tables = tuple(zip(*(tables for _, tables in blocks if tables), strict=True))
            self._resamples[count] = Resamples(values, tables, count - len(values))
        return self._resamples[count]

    @property
    def size(self) -> int:
        """The approximate memory that the run holds, counted in numbers."""
        tables = (table for output in self._outputs if output for table in output[1])
        values = (resamples.values for resamples in self._resamples.values())
        return sum(3 * table.counts.size for table in tables) + sum(5 * v.size for v in values)


class _Cache:
    """A thread-safe cache of the most recently used bootstrap runs.

    The key holds all that determines a run, so caching cannot change a result.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Run[Any], int]] = OrderedDict()
        self._lock = threading.Lock()

    def take(self, key: tuple[Bootstrap, Null[C], BinnedStatistic[C]]) -> Run[C] | None:
        """Remove the run with this key from the cache and return it; None if it is absent."""
        with self._lock:
            return self._entries.pop(key, (None, 0))[0]

    def put(self, run: Run[C]) -> None:
        """Add a run, and evict the oldest runs until the cache is within its limits."""
        with self._lock:
            self._entries[run.key] = run, run.size
            while len(self._entries) > _CACHED_RUNS or self.size > _CACHED_NUMBERS:
                self._entries.popitem(last=False)

    @property
    def size(self) -> int:
        """The approximate memory that the cached runs hold, counted in numbers."""
        return sum(size for _, size in self._entries.values())

    def clear(self) -> None:
        """Remove all runs."""
        with self._lock:
            self._entries.clear()


CACHE = _Cache()
