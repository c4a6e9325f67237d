"""`check_predictions` for dask data: from a sample of the rows, and from their partitions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core import Array
from .._input.frames import frame_names
from .._input.partitions import Drawn, Part, stacked
from .._models.claims.base import Claim
from .._models.prediction.given import array_claims
from .._models.targets import Assumption
from .options import read_weights

# The sample has at most so many rows, and fewer where it would hold more values than the last
# number. Its slices are then within a fraction of a percent of those of all the rows.
_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 100_000, 20_000, 4_000_000
# So many rows of the sample are read along with each partition, which costs next to nothing.
_ANCHORS = 200


def sample_size(*tables: object) -> int:
    """For tables whose rows may not have been counted, but whose columns have."""
    widths = (
        len(frame_names(table) or range((*getattr(table, "shape", (0,)), 1)[1])) for table in tables
    )
    return int(np.clip(_MOST_VALUES // max(sum(widths), 1), _FEWEST_ROWS, _MOST_ROWS))


@dataclass(frozen=True, eq=False)
class PartReader:
    """Gives the claims of a partition, and its rows that have weight.

    Some rows of the sample are read along with it, so that it has the same classes in the same
    order, and is not refused for being short or all zero.
    """

    anchors: Part
    assumed: Assumption
    labels: Sequence[Hashable] | None
    pos_label: Hashable | None

    @staticmethod
    def anchors_of(drawn: Drawn) -> Part:
        rows = drawn.witnesses.copy()
        rows[:: -(-len(rows) // _ANCHORS)] = True
        tables = {k: v for k, v in drawn.part.tables.items() if k not in ("X", "groups")}
        return Part(tables).rows(np.flatnonzero(rows))

    def __call__(self, part: Part) -> tuple[list[Claim], Array]:
        both = {
            name: stacked([first, part.tables[name]]) for name, first in self.anchors.tables.items()
        }
        n = len(self.anchors)
        weights = read_weights(both.get("sample_weight"), n + len(part))
        rows = np.flatnonzero(weights)
        given = array_claims(
            both["y"],
            both["predicted"],
            rows,
            weights[rows],
            self.assumed,
            self.labels,
            self.pos_label,
        )
        kept = np.flatnonzero(rows >= n)
        return [claim.in_rows(kept) for claim in given.claims], rows[kept] - n
