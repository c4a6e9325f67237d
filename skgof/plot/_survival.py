"""The picture of a censored sample's Kaplan-Meier estimate against the fitted curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._results.layout import Hazards
from .._results.result import GofResult, details_of
from ._base import BLUE, ORANGE, SKY, ResultDisplay, heading, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class KaplanMeierDisplay(ResultDisplay):
    """The Kaplan-Meier estimate of a censored sample, with its band, against the null.

    It shows the share that survives or, for left censoring, the share below each value. The band is
    pointwise at 95%. Of more than 1,000 failure times, 1,000 are drawn.

    Parameters
    ----------
    times : ndarray of shape (m,)
        Where the estimate steps; rising for right censoring, and falling for left.
    estimate, lower, upper : ndarray of shape (m,)
        The estimate beyond each of them, and its band.
    grid, fitted : ndarray of shape (g,)
        The null's curve.
    title, xlabel, ylabel : str
        Captions.
    """

    times: Array
    estimate: Array
    lower: Array
    upper: Array
    grid: Array
    fitted: Array
    title: str = ""
    xlabel: str = "value"
    ylabel: str = "share surviving"

    @classmethod
    def _of(cls, result: GofResult) -> KaplanMeierDisplay:
        layout = details_of(result).layout
        distribution = result.distribution
        if not isinstance(layout, Hazards) or distribution is None:
            raise ValueError("This picture is for fit_censored(x, event=...); use result.plot().")
        times, estimate, lower, upper = layout.curve
        grid = np.union1d(np.linspace(times[0], times[-1], 200), times)
        below = np.asarray(distribution.cdf(grid))
        fitted = 1 - below if layout.right else below
        ylabel = cls.ylabel if layout.right else "share below"
        xlabel = cls.xlabel if result.column is None else str(result.column)
        return cls(times, estimate, lower, upper, grid, fitted, heading(result), xlabel, ylabel)

    def _draw(self, ax: Axes) -> None:
        times = np.append(self.times[0], self.times)
        estimate, lower, upper = (np.append(1, v) for v in (self.estimate, self.lower, self.upper))
        band = {"color": SKY, "alpha": 0.6, "linewidth": 0, "label": "95% pointwise band"}
        ax.fill_between(times, lower, upper, step="post", **band)
        ax.step(times, estimate, where="post", color=BLUE, label="Kaplan-Meier")
        ax.plot(self.grid, self.fitted, color=ORANGE, label="fitted")
        ax.set(xlabel=literal(self.xlabel), ylabel=self.ylabel, title=self.title)
        legend(ax, 3)
