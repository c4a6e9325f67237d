"""Split one result's X2 into smooth-test components, and compute their p-values on demand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core import Array, components
from .._core.geometry import Geometry, Partition, Table
from .._core.resampled_pvalues import resampled_pvalues
from .._core.statistics import distribution, dzhaparidze_nikulin
from .storage import stored

BASES = ("projected", "lancaster", "rayner")
# The basis grows with the square of the order, so higher orders would take too much memory.
_HIGHEST_ORDER = 1000
# The floor of a component's variance. One that estimation all but removes is second-order noise,
# far from its asymptotic distribution.
_SMALLEST_VARIANCE = 0.05


class Remainder(NamedTuple):
    """What is left of X2 after some components.

    Attributes
    ----------
    statistic : float
        The sum of the squares of the other components.
    df : int
        How many they are.
    pvalue : float
        From the asymptotic distribution or the bootstrap, as for the test itself.
    """

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False)
class CorrectedModel:
    """Cell probabilities with some components' misfit removed (Best, Rayner and Thas, 2008).

    Attributes
    ----------
    orders : tuple of int
        The components that were corrected.
    probabilities, expected : ndarray of shape (n_bins,)
        The corrected cell probabilities, and n times them.
    statistic : float
        Pearson's X2 of the counts against `expected`. It is infinite if the correction leaves an
        occupied cell no probability.

    Notes
    -----
    The fitted probabilities are multiplied by one plus the components' polynomials, cut off at zero
    and rescaled.

    References
    ----------
    - Best, Rayner and Thas (2008). X2 and its components as tests of normality for grouped data.
      Journal of Applied Statistics 35, 481-492.
    """

    orders: tuple[int, ...]
    probabilities: Array
    expected: Array
    statistic: float


@stored("diagnosis")
@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The counts that a result keeps, from which its components are computed on demand.

    The result's own counts are row `row` of `batch`. `geometry` and `shift` say how estimation
    changes the residuals' covariance: by `shift` times ``B J^-1 B'``. `resampled` holds the
    bootstrap's counts, or None if the p-values are asymptotic.
    """

    batch: Table
    row: int
    geometry: Geometry
    shift: float
    resampled: tuple[Table, ...] | None

    @property
    def _table(self) -> Table:
        """The result's own counts, as a batch of one."""
        return self.batch.select(slice(self.row, self.row + 1))

    @property
    def _k(self) -> int:
        """The number of cells."""
        return self.batch.counts.shape[-1]

    def orders(self, basis: str) -> list[int]:
        """Return the orders of a basis's components, from 1 to the number of cells less one.

        Except in Lancaster's basis, the orders that the estimated parameters absorb are left out.
        """
        if basis not in BASES:
            raise ValueError(f"basis must be one of {BASES}; got {basis!r}.")
        absorbed = () if basis == "lancaster" else components.absorbed_orders(self._table.partition)
        return [order for order in range(1, self._k) if order not in absorbed]

    def _vectors(
        self, partition: Partition, basis: str, free: list[int], orders: list[int]
    ) -> Array:
        """Return the basis vectors of some orders, with shape (..., n_cells, len(orders)).

        `free` lists all the orders that the basis has.
        """
        rank = self._k - 1 - len(free)
        if basis == "lancaster":
            return components.lancaster(partition, max(orders))[..., orders]
        if basis == "projected":
            vectors = components.projected(partition, [r for r in free if r <= max(orders)], rank)
        else:
            vectors, defined = components.rayner(partition, free, rank)
            if defined.size == 1 and not defined.all():
                raise ValueError(
                    "Rayner's basis is undefined here: its eigenvalues repeat, as they do when "
                    "cells are equally probable. Use basis='projected'."
                )
        return vectors[..., [free.index(order) for order in orders]]

    def _components_and_remainders(
        self, tables: Iterable[Table], basis: str, orders: list[int]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the components of `orders`, and the sum of squares of all other components.

        The tables are taken in chunks to bound the memory. Each chunk gives arrays of shape
        (n_chunk, len(orders)) and (n_chunk,).
        """
        free = self.orders(basis)
        for whole in tables:
            n_vectors = self._k if basis == "rayner" else max(orders)
            step = max(2_000_000 // (self._k * n_vectors), 1)
            for start in range(0, len(whole.counts), step):
                table = whole.select(slice(start, start + step))
                vectors = self._vectors(table.partition, basis, free, orders)
                values = (table.residuals[:, None] @ vectors)[:, 0]
                total = table.pearson
                if basis != "lancaster":
                    span = Geometry.of(table.partition.slopes, None)
                    total = dzhaparidze_nikulin(table.decompose(span, 0))
                yield values, np.maximum(total - (values**2).sum(-1), 0)

    def _estimation_term(self, orders: list[int]) -> Array:
        """Return the factor by which estimation changes the Lancaster components' covariance.

        It is ``sqrt(B J^-1 B')`` in that basis, a matrix A with one row per order. The components'
        asymptotic covariance is ``I + shift * A A'``.
        """
        vectors = components.lancaster(self._table.partition, max(orders)).reshape(self._k, -1)
        directions = self.geometry.directions.reshape(self._k, -1)
        return vectors[:, orders].T @ directions * np.sqrt(self.geometry.fractions.ravel())

    def components(self, basis: str, max_order: int | None) -> tuple[list[int], Array, Array]:
        """Return the orders up to `max_order`, their components, and the two-sided p-values."""
        orders = [r for r in self.orders(basis) if max_order is None or r <= max_order]
        if not orders:
            raise ValueError(
                f"With {self._k} cells and the estimated parameters, no component is left up to "
                "this order. Use more cells or a larger max_order."
            )
        highest = self._k - 1 if basis == "rayner" else orders[-1]
        if highest > _HIGHEST_ORDER:
            raise ValueError(
                f"Components are limited to order {_HIGHEST_ORDER}. Pass a smaller max_order, "
                "with a basis other than 'rayner'."
            )
        values = next(self._components_and_remainders([self._table], basis, orders))[0][0]
        if self.resampled is not None:
            chunks = self._components_and_remainders(self.resampled, basis, orders)
            null = np.concatenate([resampled for resampled, _ in chunks])
            sizes = np.round(np.abs(np.vstack([values, null])), 6).T
            return orders, values, np.array([resampled_pvalues(s[0], s[1:]) for s in sizes])
        variance = np.ones(len(orders))
        if basis == "lancaster":
            variance += self.shift * (self._estimation_term(orders) ** 2).sum(-1)
        scaled = np.abs(values) / np.sqrt(np.maximum(variance, _SMALLEST_VARIANCE))
        return orders, values, 2 * special.ndtr(-scaled)

    def _checked_orders(self, orders: int | Iterable[int], basis: str) -> list[int]:
        """Return the user's orders, sorted and distinct; raise unless the basis has them all."""
        chosen = list(np.atleast_1d(np.array(orders, dtype=object)))
        free = self.orders(basis)
        if not chosen or not all(isinstance(r, Integral) and r in free for r in chosen):
            shown = free if len(free) < 8 else f"{free[0]}, {free[1]}, ..., {free[-1]}"
            raise ValueError(f"orders must be among the {basis} orders ({shown}); got {orders!r}.")
        return sorted({int(order) for order in chosen})

    def remainder(self, orders: int | Iterable[int], basis: str) -> Remainder:
        """Test the sum of squares of the components that are not among `orders`."""
        chosen = self._checked_orders(orders, basis)
        rest = [order for order in self.orders(basis) if order not in chosen]
        value = next(self._components_and_remainders([self._table], basis, chosen))[1][0]
        variances = np.ones(len(rest))
        if basis == "lancaster" and rest:
            lost = np.linalg.svd(self._estimation_term(rest), compute_uv=False) ** 2
            variances[: len(lost)] += self.shift * lost
        weights, ranks = np.unique(np.round(variances, 8), return_counts=True)
        limit = distribution(dict(zip(weights.tolist(), ranks.tolist(), strict=True)))
        if limit is None:
            raise ValueError(f"Nothing is left of X2 after orders {chosen}. Use more cells.")
        if self.resampled is None:
            pvalue = limit.sf(value)
        else:
            chunks = self._components_and_remainders(self.resampled, basis, chosen)
            null = np.concatenate([remainders for _, remainders in chunks])
            pvalue = resampled_pvalues(value, null)
        return Remainder(float(value), int(limit.df.sum()), float(pvalue))

    def corrected(self, orders: int | Iterable[int]) -> CorrectedModel:
        """Return the cell probabilities corrected for the Lancaster components of `orders`."""
        chosen = self._checked_orders(orders, "lancaster")
        table = self._table
        counts = table.counts[0]
        n = float(table.n[0, 0])
        vectors = components.lancaster(table.partition, chosen[-1]).reshape(self._k, -1)[:, chosen]
        p = table.partition.probabilities.ravel()
        corrected = components.corrected_probabilities(p, vectors, table.residuals[0] @ vectors, n)
        expected = n * corrected
        used = (corrected > 0) | (counts > 0)
        with np.errstate(divide="ignore"):
            statistic = ((counts - expected)[used] ** 2 / expected[used]).sum()
        return CorrectedModel(tuple(chosen), corrected, expected, float(statistic))
