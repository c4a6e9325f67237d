"""The picture of a result's components against their null band."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._core import Array
from .._results.result import GofResult
from ._base import BLUE, GREY, ORANGE, ResultDisplay, heading, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class ComponentsDisplay(ResultDisplay):
    """The components of a result, with the band that a standard normal one stays in.

    `from_result` and `from_estimator` take the options ``basis`` and ``max_order`` (default 10) of
    `GofResult.components`. The marks follow the components' own p-values, which under the
    bootstrap can disagree a little with the band.

    Parameters
    ----------
    orders, values, pvalues : ndarray of shape (n_components,)
        The components.
    alpha : float
        The level of the band and of the marks.
    title : str
        The caption.
    """

    orders: Array
    values: Array
    pvalues: Array
    alpha: float = 0.05
    title: str = "Components"

    @classmethod
    def _of(
        cls, result: GofResult, basis: str = "projected", max_order: int = 10
    ) -> ComponentsDisplay:
        table = result.components(basis, max_order)
        values, pvalues = table[["value", "pvalue"]].to_numpy().T
        return cls(table.index.to_numpy(), values, pvalues, result.alpha, heading(result))

    def _draw(self, ax: Axes) -> None:
        limit = stats.norm.isf(self.alpha / 2)
        orders = np.array(self.orders)
        values = np.array(self.values)
        ax.axhspan(-limit, limit, color=GREY, label=f"{1 - self.alpha:.0%} null band")
        ax.axhline(0, color="black", linewidth=0.7)
        significant = np.array(self.pvalues) <= self.alpha
        for shown, colour, marker, label in (
            (~significant, BLUE, "o", None),
            (significant, ORANGE, "D", f"p ≤ {self.alpha:g}"),
        ):
            if shown.any():
                ax.vlines(orders[shown], 0, values[shown], color=colour)
                ax.plot(orders[shown], values[shown], marker, color=colour, label=label)
        ax.set_xticks(orders[:: max(len(orders) // 12, 1)])
        ax.set_xlim(orders.min() - 0.6, orders.max() + 0.6)
        ax.set(xlabel="order (3: skewness, 4: kurtosis)", ylabel="component", title=self.title)
        legend(ax)
