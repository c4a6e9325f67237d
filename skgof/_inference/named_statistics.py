"""The statistics by name, as functions of a batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from .._core import Array
from .._core import statistics as formulas
from .._core.geometry import Decomposition, Table
from .._core.omnibus import Directed
from . import split
from .null import Batch, C

T = TypeVar("T", covariant=True)


class Formula(Protocol[T]):
    def __call__(self, batch: Batch[C], cells: C, /) -> T: ...


@dataclass(frozen=True)
class Statistic:
    title: str
    compute: Formula[Array]
    #: The asymptotic distribution, as ``{weight: df}``.
    terms: Formula[formulas.Terms] | None


def _quadratic(
    title: str,
    value: Callable[[Decomposition], Array],
    terms: Callable[[Decomposition], formulas.Terms],
) -> Statistic:
    return Statistic(
        title,
        lambda batch, cells: value(batch.decompose(cells)),
        lambda batch, cells: terms(batch.decompose(cells)),
    )


def _pearson(title: str) -> Statistic:
    # X2 itself needs no geometry, which saves the bootstrap most of its work.
    return Statistic(
        title,
        lambda batch, cells: batch.table(cells).pearson,
        lambda batch, cells: formulas.pearson_terms(batch.decompose(cells)),
    )


def _rao_robson(batch: Batch[C], cells: C) -> Array:
    if batch.is_undamped:
        return batch.table(cells).pearson
    return formulas.rao_robson(batch.decompose(cells))


QUADRATIC = {
    "pearson": _pearson("Pearson"),
    "rao_robson": Statistic(
        "Rao-Robson",
        _rao_robson,
        lambda batch, cells: formulas.rao_robson_terms(batch.decompose(cells)),
    ),
    "dzhaparidze_nikulin": _quadratic(
        "Dzhaparidze-Nikulin", formulas.dzhaparidze_nikulin, formulas.dzhaparidze_nikulin_terms
    ),
    "mcculloch": _quadratic("McCulloch", formulas.mcculloch, formulas.mcculloch_terms),
}
MULTIVARIATE = QUADRATIC | {
    "omnibus": Statistic(
        "Omnibus", lambda batch, _: np.column_stack(list(batch.directions.values())), None
    ),
}
STATISTICS = MULTIVARIATE | {
    "kempthorne": _pearson("Kempthorne"),
    "anderson_darling": Statistic(
        "Anderson-Darling",
        lambda batch, _: batch.anderson_darling(),
        lambda batch, _: batch.anderson_darling_terms(),
    ),
    "dahiya_gurland": Statistic(
        "Dahiya-Gurland",
        lambda batch, _: batch.dahiya_gurland(),
        lambda batch, _: batch.dahiya_gurland_terms(),
    ),
}


@dataclass(frozen=True)
class BinnedStatistic(Generic[C]):
    """One statistic under each of several binnings. It goes to workers by its name."""

    name: str
    options: tuple[C, ...]

    def values(self, batch: Batch[C]) -> Array:
        """Shape (n_batch, m): for each binning its statistic, or each of its `directions`.

        Many small tables have no asymptotic distribution to measure their X2 by, so it follows
        them.
        """
        columns: list[Array] = []
        for cells in self.options:
            if directions := self.directions(batch, cells):
                columns += directions.values()
                columns += [batch.table(cells).pearson] * (self.name != "omnibus")
            else:
                columns.append(STATISTICS[self.name].compute(batch, cells))
        return np.column_stack(columns)

    def directions(self, batch: Batch[C], cells: C) -> Directed:
        """The statistics that the test combines for one binning; none if it has only one."""
        if self.name == "omnibus":
            return batch.directions
        return split.directions(self.name, batch.split(cells))

    def tables(self, batch: Batch[C]) -> list[Table]:
        """The counts behind the values, where components can be made from them."""
        tables = [batch.table(cells) for cells in self.options]
        return [table.select(slice(None)) for table in tables if isinstance(table, Table)]

    @property
    def n_cells(self) -> int:
        return sum(len(cells) for cells in self.options)
