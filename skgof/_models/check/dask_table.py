"""Answer the checks' queries for a dask table, in few passes over its partitions.

The plan comes from a random sample of the rows. Each pass answers all the queries that the checks
expect to ask.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..._core import Array
from ..._core.warning_control import usual_errors
from ..._input.features import read_features
from ..._input.partitions import Part, Partitions
from ..._results.applying import NewRows
from ..distributions.base import ConditionalDistribution
from ..features import Feature, whole
from ..fold_noise import rounded
from ..hypotheses.base import Hypothesis
from ..sample import ROW_ORDER, discrete_features
from ..slicing import MOST_PAIR_SCORES, Units
from ..timeline import NO_DATES, dates_of
from .directions import Directions
from .partition import Partition, ResidualKey
from .plan import Plan, mean_residuals
from .queries import Query, Table, TotalsQuery
from .sums import Totals

# The passes that a check may take after the one that draws the sample, if it has no findings. The
# second is a spare, for a flaw that the sample gave no sign of or that is not worth listing.
_PASSES = 2

T = TypeVar("T")
#: Gives a partition's hypotheses, and the positions of their rows in it.
PartReader = Callable[[Part], tuple[list[Hypothesis], Array]]


@dataclass(frozen=True, eq=False)
class _Lookup:
    """A read-only mapping from keys to values, with a vectorised look-up by binary search.

    Threads share it, so it is no pandas Index, which builds its hash table at the first use.
    """

    #: Distinct, and in increasing order.
    keys: Array
    values: Array

    @classmethod
    def of(cls, keys: Array, values: Array) -> _Lookup:
        """Build the mapping. A key that is repeated keeps its first value."""
        distinct, first = np.unique(keys, return_index=True)
        return cls(distinct, values[first])

    def get(self, keys: Array, otherwise: Array | int) -> Array:
        """Return the value of each key, or `otherwise` where a key is absent."""
        if not len(self.keys):
            return np.full(len(keys), otherwise)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.values[places], otherwise)


@dataclass(frozen=True, eq=False)
class _Lookups:
    """What the sample has settled about groups, cells and distributions, for the partitions."""

    #: The hashes of the sample's groups, and the unit of each; None without groups.
    groups: _Lookup | None
    #: A sample row for the hash of each cell in which predictions differ only by their folds.
    alike: _Lookup | None
    #: Each hypothesis's distribution around its own mean, which tells how surprising a row is.
    distributions: list[ConditionalDistribution | None]

    @classmethod
    def of(cls, plan: Plan, sampled: Part) -> _Lookups:
        """Build the look-ups from the plan and from the rows of its sample."""
        sample = plan.sample
        groups = None
        alike = None
        if sample.groups is not None:
            hashes = sampled.group_hashes()[slice(None) if sample.rows is None else sample.rows]
            groups = _Lookup.of(hashes, plan.slicing.units.index)
        if sample.alike is not None:
            rows = np.flatnonzero(sample.alike >= 0)
            hashes = _cell_hashes(discrete_features(plan.sliced.columns.features))
            alike = _Lookup.of(hashes[rows], rows)
        distributions = [
            None if h.is_exact else h.distribution(np.zeros(len(h.y))) for h in plan.hypotheses
        ]
        return cls(groups, alike, distributions)


def _cell_hashes(features: list[Feature]) -> Array:
    """Hash each row's slices, so that rows in the same slice of every feature share a hash."""
    codes = pd.DataFrame({i: feature.codes for i, feature in enumerate(features)})
    return pd.util.hash_pandas_object(codes, index=False).to_numpy()


def dates_in(part: Part) -> Array:
    """Return the dates of a partition's rows in seconds, or raise if it has none."""
    dates = dates_of(part.index(), read_features(part.tables.get("X"), None))
    if dates is None:
        raise ValueError(NO_DATES)
    return dates


class _OtherPartition(Partition):
    """One partition of the table, which takes its slices and its estimates from the sample."""

    def __init__(
        self,
        like: Partition,
        lookups: _Lookups,
        part: Part,
        hypotheses: list[Hypothesis],
        kept: Array,
    ) -> None:
        plan = like.plan
        super().__init__(plan)
        self.like = like
        self._part = part
        self._kept = kept
        self._columns = NewRows(part.tables.get("X"), plan.sample.columns.names)
        self._features: dict[Feature, Feature] = {}
        self.hypotheses = [
            replace(hypothesis, like=of_sample, like_distribution=distribution)
            for hypothesis, of_sample, distribution in zip(
                hypotheses, plan.hypotheses, lookups.distributions, strict=True
            )
        ]
        self._slice_predictions(lookups.alike)
        if plan.slicing.blocks is None:
            units = Units(self._units(lookups.groups)[kept], plan.slicing.units.size)
        else:
            units = Units.of_blocks(plan.slicing.blocks, self.steps, plan.most_units)
        self.slicing = replace(
            plan.slicing,
            units=units,
            groups=None if plan.slicing.groups is None else units.index,
            paired=[self.local(feature) for feature in plan.slicing.paired[:MOST_PAIR_SCORES]],
        )

    @cached_property
    def steps(self) -> Array:
        timeline = self.plan.sample.timeline
        if timeline is None or timeline.calendar is None:
            return self._part.start + self._kept
        return np.searchsorted(timeline.calendar, dates_in(self._part)[self._kept])

    @cached_property
    def groups(self) -> Array | None:
        return None if self.plan.sample.groups is None else self._part.group_hashes()[self._kept]

    def _slice_predictions(self, alike: _Lookup | None) -> None:
        """Compute this partition's residuals, and cut its predictions into the sample's slices.

        Rows whose predictions differ only by their folds get the prediction of a twin in the
        sample.
        """
        plan = self.plan
        twins = np.full(len(self._kept), -1)
        if alike is not None:
            discrete = map(self.local, discrete_features(plan.sliced.columns.features))
            twins = alike.get(_cell_hashes(list(discrete)), -1)
        tolerance = plan.settings.tolerance
        residuals = [
            r for hypothesis in self.hypotheses for r in mean_residuals(hypothesis, tolerance)
        ]
        outputs = [output for hypothesis in self.hypotheses for output in hypothesis.outputs()]
        self.residuals = []
        for residual, output, like in zip(residuals, outputs, plan.residuals, strict=True):
            assert residual.scaled is not None and like.scaled is not None
            scaled = np.where(twins < 0, residual.scaled, like.scaled[twins])
            self.residuals.append(replace(residual, scaled=scaled, prediction=like.prediction))
            if (sliced := like.prediction) is not None:
                values = np.where(twins < 0, rounded(output), sliced.read().to_numpy()[twins])
                self._features[sliced] = sliced.in_rows(partial(pd.Series, values))

    def _units(self, groups: _Lookup | None) -> Array:
        """Assign each row to a resampling unit: at random, or by its group's hash.

        So a group's rows share a unit in whatever partitions they lie.
        """
        part = self._part
        size = self.plan.slicing.units.size
        if groups is None:
            rng = np.random.default_rng([self.plan.settings.bootstrap.seed, 1, part.number])
            return rng.integers(size, size=len(part))
        hashes = part.group_hashes()
        return groups.get(hashes, (hashes % np.uint64(size)).astype(np.intp))

    def _values(self, feature: Feature) -> pd.Series:
        """Return a feature's raw values in this partition's rows."""
        if feature.axis.column is not None:
            return self._columns.column(feature.axis).iloc[self._kept]
        further = self.hypotheses[0].features() | {ROW_ORDER: self.steps}
        return pd.Series(further[str(feature.name)])

    def local(self, feature: Feature) -> Feature:
        if len(feature) == 1:
            return whole(len(self._kept))
        if feature not in self._features:
            values = self._values(feature)
            self._features[feature] = feature.in_rows(lambda: values)
        return self._features[feature]

    def directions(self, tested: ResidualKey) -> Directions:
        return super().directions(tested).in_rows(tested.residual(self), self.slicing, self.local)

    def distinct_rows(self) -> tuple[Array, Array]:
        return np.arange(len(self._kept)), self._part.index()[self._kept].to_numpy()


@dataclass(frozen=True, eq=False)
class _Answers:
    """The answers to the queries of one pass, summed over some partitions."""

    values: list[Any]

    def __add__(self, other: _Answers) -> _Answers:
        return _Answers([a + b for a, b in zip(self.values, other.values, strict=True)])


@dataclass(frozen=True, eq=False)
class _Pass:
    """All that a worker needs to answer the queries of one pass for a partition.

    It is sent as one object, so that the features shared by its parts keep their identity.
    """

    read: PartReader
    sample: Partition
    lookups: _Lookups
    queries: list[Query[object]]


def _answer(part: Part, task: _Pass) -> _Answers | None:
    """Answer all the queries of a pass for one partition; None if none of its rows has weight."""
    with usual_errors():
        hypotheses, kept = task.read(part)
        if not len(kept):
            return None
        partition = _OtherPartition(task.sample, task.lookups, part, hypotheses, kept)
        return _Answers([query(partition) for query in task.queries])


class DaskTable(Table):
    """A table in partitions, which is read once for many queries and caches their answers.

    `sampled` holds the rows of the plan's sample, as they were drawn from the `partitions`.
    """

    def __init__(self, plan: Plan, partitions: Partitions, sampled: Part, read: PartReader) -> None:
        super().__init__(plan)
        self.passes_left = _PASSES
        self._partitions = partitions
        self._reader = read
        self._lookups = _Lookups.of(plan, sampled)
        #: The answers for all the rows and for the sample, to the queries that are still expected.
        self._answers: dict[Query[object], object] = {}
        self._of_sample: dict[Query[object], object] = {}
        #: For each residual, how far the sample's totals, scaled up, were off in the last pass.
        self._errors: dict[tuple[type, int], Totals] = {}

    def ask(self, query: Query[T]) -> T:
        if query not in self._answers:
            self.read([query])
        return cast(T, self._answers[query])

    def has(self, query: Query[object]) -> bool:
        return query in self._answers

    def guesses(self, query: TotalsQuery) -> list[Totals]:
        """Guess a query's totals without a pass, or return the exact ones if they are cached.

        The guesses are the sample's totals and, after a pass, their difference estimate for the
        whole table. The first is better after a large flaw was taken out, and the second shows the
        flaws that are too small for the sample.
        """
        if query in self._answers:
            return [self.ask(query)]
        totals = self._ask_sample(query)
        error = self._errors.get((type(query.tested), query.tested.index))
        return [totals] if error is None else [totals, totals * self.plan.sample.scale + error]

    def _ask_sample(self, query: Query[T]) -> T:
        """Return a query's answer for the sample alone, and cache it."""
        if query not in self._of_sample:
            self._of_sample[query] = query(self.sample)
        return cast(T, self._of_sample[query])

    def read(self, queries: list[Query[object]]) -> None:
        """Answer these queries and the expected ones in one pass, and drop all other answers."""
        expected = list(dict.fromkeys([*queries, *self.expected()]))
        queries = [query for query in expected if query not in self._answers]
        # This also makes every estimate that the workers will look up in the sample.
        self._of_sample = {query: self._ask_sample(query) for query in queries}
        task = _Pass(self._reader, self.sample, self._lookups, queries)
        answers = self._partitions.total(_answer, self._partitions.share(task))
        self._answers.update(zip(queries, answers.values, strict=True))
        self._answers = {query: self._answers[query] for query in expected}
        self.passes_left -= 1
        for query in queries:
            if isinstance(query, TotalsQuery):
                scaled = self._ask_sample(query) * -self.plan.sample.scale
                self._errors[type(query.tested), query.tested.index] = self.ask(query) + scaled
