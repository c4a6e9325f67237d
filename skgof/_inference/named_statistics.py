"""The test statistics by name, each as a function of a batch of samples and a binning."""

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
    """A function of a batch of samples and a binning."""

    def __call__(self, batch: Batch[C], cells: C, /) -> T: ...


@dataclass(frozen=True)
class Statistic:
    """A test statistic: its title in reports, its formula and its asymptotic distribution."""

    title: str
    compute: Formula[Array]
    #: The asymptotic distribution, as ``{weight: df}``.
    terms: Formula[formulas.Terms] | None


def _quadratic(
    title: str,
    value: Callable[[Decomposition], Array],
    terms: Callable[[Decomposition], formulas.Terms],
) -> Statistic:
    """Build a `Statistic` whose value and distribution come from the decomposition of X2."""
    return Statistic(
        title,
        lambda batch, cells: value(batch.decompose(cells)),
        lambda batch, cells: terms(batch.decompose(cells)),
    )


def _pearson(title: str) -> Statistic:
    """Build the `Statistic` for Pearson's X2, under the given title."""
    # X2 itself needs no geometry, which saves the bootstrap most of its work.
    return Statistic(
        title,
        lambda batch, cells: batch.table(cells).pearson,
        lambda batch, cells: formulas.pearson_terms(batch.decompose(cells)),
    )


def _rao_robson(batch: Batch[C], cells: C) -> Array:
    """Compute the Rao-Robson statistic of each sample; it is X2 if all the weights are 1."""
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
    """A named statistic, evaluated under each of the binnings in `options`.

    It holds the statistic's name and not its functions, so that it can be sent to workers.
    """

    name: str
    options: tuple[C, ...]

    def values(self, batch: Batch[C]) -> Array:
        """Compute each binning's statistic, or its `directions`: shape (n_batch, n_statistics).

        Where a binning consists of many small tables, their total X2 follows its directions as one
        more column. That X2 has no asymptotic distribution, so its null moments come from the
        resamples.
        """
        columns: list[Array] = []
        for cells in self.options:
            if directions := self.directions(batch, cells):
                columns += directions.values()
                pearson = batch.table(cells).pearson
                if self.name != "omnibus":
                    columns.append(pearson)
            else:
                columns.append(STATISTICS[self.name].compute(batch, cells))
        return np.column_stack(columns)

    def directions(self, batch: Batch[C], cells: C) -> Directed:
        """Return by name the statistics that the test combines for one binning.

        The result is empty if the test has a single statistic.
        """
        if self.name == "omnibus":
            return batch.directions
        return split.directions(self.name, batch.split(cells))

    def tables(self, batch: Batch[C]) -> list[Table]:
        """Return the batch's count tables, for the binnings whose X2 has components."""
        tables = [batch.table(cells) for cells in self.options]
        return [table.select(slice(None)) for table in tables if isinstance(table, Table)]

    @property
    def n_cells(self) -> int:
        """The total number of cells in all the binnings."""
        return sum(len(cells) for cells in self.options)
