"""Pictures of where a p-value comes from: the null distribution, and a search over bin counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._core.weighted_chi2 import WeightedChi2
from .._input.types import BinCount
from .._results.result import GofResult
from ._base import BLUE, ORANGE, SKY, ResultDisplay, heading, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class NullDistributionDisplay(ResultDisplay):
    """The statistic against its asymptotic distribution or its bootstrap values.

    Parameters
    ----------
    statistic, critical_value : float
        The observed value, and the one beyond which the test rejects.
    null_distribution : WeightedChi2 or ndarray
        The distribution, or the resampled statistics.
    title : str
        The caption.
    """

    statistic: float
    critical_value: float
    null_distribution: WeightedChi2 | Array
    title: str = ""

    @classmethod
    def _of(cls, result: GofResult) -> NullDistributionDisplay:
        null = result.null_distribution
        return cls(result.statistic, result.critical_value(), null, heading(result))

    def _draw(self, ax: Axes) -> None:
        null = self.null_distribution
        levels = np.array([0.0005, 0.999])
        if isinstance(null, WeightedChi2):
            edges = np.linspace(null.ppf(levels[0]), null.ppf(levels[1]), 200)
            mass = np.diff(null.cdf(edges))
            label = "asymptotic distribution"
        else:
            counts, edges = np.histogram(null, 40, _nonempty_range(*np.quantile(null, levels)))
            mass = counts / len(null)
            label = "bootstrap"
        ax.stairs(mass / np.diff(edges), edges, fill=True, color=SKY, label=label)
        # A statistic far out would squeeze the distribution into a line.
        limit = edges[-1] + (edges[-1] - edges[0])
        label = f"observed: {self.statistic:.4g}"
        if self.statistic > limit:
            label += " (off scale)"
        ax.axvline(min(self.statistic, limit), ymax=0.85, color=ORANGE, linewidth=2, label=label)
        if self.critical_value <= limit:
            ax.axvline(
                self.critical_value, ymax=0.85, color="black", ls="--", label="critical value"
            )
        ax.set(xlabel="statistic", ylabel="density under the null", title=self.title)
        legend(ax, 3)


def _nonempty_range(low: float, high: float) -> tuple[float, float]:
    """Return the range (low, high), widened on both sides if it is a single point."""
    return (low, high) if high > low else (low - 1 - 1e-6 * abs(low), high + 1 + 1e-6 * abs(high))


@dataclass(eq=False)
class BinSearchDisplay(ResultDisplay):
    """Each bin count's own p-value, and the p-value that pays for the search.

    Parameters
    ----------
    n_bins : list
        The bin counts.
    pvalues : ndarray of shape (n_counts,)
        Their unadjusted p-values.
    adjusted, alpha : float
        The p-value of the search, and the level.
    title : str
        The caption.
    """

    n_bins: list[BinCount]
    pvalues: Array
    adjusted: float
    alpha: float = 0.05
    title: str = "Search over bin counts"

    @classmethod
    def _of(cls, result: GofResult) -> BinSearchDisplay:
        table = result.parts()
        if table.index.name != "n_bins":
            raise ValueError("This picture needs the result of a BinSearchTest.")
        pvalues = table["pvalue"].to_numpy()
        return cls(table.index.tolist(), pvalues, result.pvalue, result.alpha, heading(result))

    def _draw(self, ax: Axes) -> None:
        positions = np.arange(len(self.n_bins))
        ax.plot(positions, self.pvalues, "o-", color=BLUE, label="unadjusted")
        ax.axhline(self.adjusted, color=ORANGE, label=f"adjusted: {self.adjusted:.2g}")
        ax.axhline(self.alpha, color="black", linestyle="--", label=f"level {self.alpha:g}")
        step = max(len(positions) // 12, 1)
        ax.set_xticks(positions[::step], [str(k) for k in self.n_bins[::step]])
        ax.set(xlabel="number of bins", ylabel="p-value", yscale="log", title=self.title)
        ax.set_ylim(min(*self.pvalues, self.alpha) / 2, 1.2)
        ax.set_yticks([tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= 1])
        legend(ax, 3)
