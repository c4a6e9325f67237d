"""How `check_predictions` reads dask data: as a random sample, and partition by partition."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from .._core import Array
from .._input.dask_rows import are_shuffled_apart
from .._input.drawing import Drawn, draw, is_first_of_its_label
from .._input.frames import frame_names
from .._input.partitions import Part, Partitions
from .._input.predictions import is_distribution
from .._input.types import Data
from .._models.check.dask_table import DaskTable, dates_in
from .._models.check.plan import Plan
from .._models.hypotheses.base import Hypothesis
from .._models.prediction.given import GivenHypotheses
from .._models.sample import Population
from .._models.timeline import Timeline
from .options import read_weights

# The bounds on the random sample's rows. Its slices are then within a fraction of a percent of
# those of all the rows.
_MOST_ROWS = 100_000
_FEWEST_ROWS = 20_000
# Within those bounds, a wide table's sample holds this many values.
_MOST_VALUES = 4_000_000
# The rows of the sample that are read along with each partition, which costs next to nothing.
_ANCHORS = 200

#: Builds the null hypotheses from y, the predictions, the rows to use and those rows' weights.
HypothesisReader = Callable[[Data, Data, Array, Array], GivenHypotheses]


def _sample_size(*tables: object) -> int:
    """Return how many rows to sample from the tables: fewer, the more columns they have."""
    shapes = ((*getattr(table, "shape", (0,)), 1) for table in tables if not frame_names(table))
    width = sum(shape[1] for shape in shapes) + sum(len(frame_names(t) or ()) for t in tables)
    return int(np.clip(_MOST_VALUES // width, _FEWEST_ROWS, _MOST_ROWS))


def _read_with_anchors(
    anchors: Part, read: HypothesisReader, part: Part
) -> tuple[GivenHypotheses, Array]:
    """Return the null hypotheses for a part's rows of positive weight, and their positions.

    The `anchors` are rows that are read along with the part and then dropped. They supply all the
    classes in their order, and keep the part from being refused for being short or all zero.
    """
    both = anchors.followed_by(part)
    n = len(anchors)
    weights = read_weights(both.tables.get("sample_weight"), len(both))
    rows = np.flatnonzero(weights)
    given = read(both.tables["y"], both.tables["predicted"], rows, weights[rows])
    kept = np.flatnonzero(rows >= n)
    hypotheses = [hypothesis.in_rows(kept) for hypothesis in given.hypotheses]
    return replace(given, hypotheses=hypotheses), rows[kept] - n


def _partition_hypotheses(
    anchors: Part, read: HypothesisReader, part: Part
) -> tuple[list[Hypothesis], Array]:
    """Return one partition's list of null hypotheses, and the positions of the rows they cover."""
    given, kept = _read_with_anchors(anchors, read, part)
    return given.hypotheses, kept


@dataclass(frozen=True, eq=False)
class _Calendar:
    """The distinct dates of some partitions, in increasing order."""

    dates: Array

    @classmethod
    def of(cls, part: Part) -> _Calendar | None:
        """Collect the distinct dates of one partition; None if it is empty."""
        return cls(np.unique(dates_in(part))) if len(part) else None

    def __add__(self, other: _Calendar) -> _Calendar:
        return _Calendar(np.union1d(self.dates, other.dates))


@dataclass(frozen=True, eq=False)
class LazyInput:
    """The arguments of `check_predictions`, some of them dask's, and a sample of their rows."""

    partitions: Partitions
    drawn: Drawn
    cautions: tuple[str, ...]

    @classmethod
    def of(
        cls,
        given: Mapping[str, object],
        features: Iterable[Hashable] | None,
        weight_type: str,
        seed: int,
    ) -> LazyInput:
        """Draw a random sample of the rows of the `given` arguments, in one pass."""
        per_row = {
            k: v
            for k, v in given.items()
            if not (v is None or is_distribution(v) or np.isscalar(v))
        }
        partitions = Partitions(cast(dict[str, Data], per_row))
        most = _sample_size(given["predicted"], given["X"])
        drawn = draw(partitions, most, seed, cast("list[Hashable] | None", features))
        is_column = not (is_distribution(given["predicted"]) or np.isscalar(given["sample_weight"]))
        if len(drawn.part) < sum(drawn.sizes) and (weight_type == "frequency" or not is_column):
            raise ValueError(
                "A large dask table is checked from columns of predictions and of precisions. Pass "
                "a distribution's mean with its `distribution`, and call compute() for frequency "
                "weights."
            )
        caution = (
            "Some of the tables come from a merge or a shuffle, whose rows arrive in no fixed "
            "order, and not from the same dask DataFrame as the others. Unrelated rows may have "
            "been paired. Pass columns of one DataFrame, or persist() it before you take arrays."
        )
        return cls(partitions, drawn, (caution,) if are_shuffled_apart(per_row) else ())

    @property
    def population(self) -> Population | None:
        """The whole table that the sample was drawn from; None if the sample has all its rows."""
        drawn = self.drawn
        if len(drawn.part) == sum(drawn.sizes):
            return None
        return Population(sum(drawn.sizes), len(drawn.sizes), drawn.positions, drawn.censuses)

    def placed(self, timeline: Timeline) -> Timeline:
        """Return the sample's timeline with its rows placed in the time of the whole table.

        If the rows have dates, reading them takes one pass.
        """
        calendar = None if timeline.calendar is None else self.partitions.total(_Calendar.of).dates
        return timeline.in_table(self.drawn.positions, calendar)

    def hypotheses(self, read: HypothesisReader) -> GivenHypotheses:
        """Build the sample's null hypotheses, which also know the classes that the sample lacks."""
        sample = self.drawn.part
        labelled = self.drawn.labelled
        ahead = Part({"y": sample.tables["y"]}).followed_by(labelled)
        unseen = np.flatnonzero(is_first_of_its_label(ahead)[len(sample) :])
        return _read_with_anchors(labelled.rows(unseen), read, sample)[0]

    def table(self, plan: Plan, read: HypothesisReader) -> DaskTable:
        """Return the whole table for the check, with each partition read as the sample was."""
        sample = self.drawn.part
        rows = plan.sample.rows
        rows = np.arange(len(sample)) if rows is None else rows
        step = math.ceil(len(rows) / _ANCHORS)
        anchors = self.drawn.labelled.followed_by(sample.rows(rows[::step]))
        return DaskTable(
            plan, self.partitions, sample, partial(_partition_hypotheses, anchors, read)
        )
