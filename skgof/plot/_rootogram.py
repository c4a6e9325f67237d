"""The hanging rootogram, a picture of the observed against the expected counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._results.layout import Intervals
from .._results.result import GofResult, details_of
from ._base import BLUE, GREY, ORANGE, SKY, ResultDisplay, heading, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class RootogramDisplay(ResultDisplay):
    """A hanging rootogram: bars of the observed counts hang from the expected ones.

    A bar that ends below zero has too many values, one that ends above it too few. Heights are
    square roots of the count per typical cell width, so wide cells do not look full. An open-ended
    cell is hatched, and its drawn width is arbitrary.

    `from_result` and `from_estimator` take the option ``corrected``: the orders of a corrected
    model to draw as well. By default these are the significant ones among 3 and 4.

    Parameters
    ----------
    edges : ndarray of shape (k + 1,)
        The cell edges; the outer ones may be infinite.
    observed, expected : ndarray of shape (k,)
        The counts.
    corrected : ndarray of shape (k,), optional
        The counts that a corrected model expects.
    title, xlabel : str
        Captions.
    extremes : tuple of float, optional
        The smallest and the largest value. One far beyond its drawn cell is written there.
    """

    edges: Array
    observed: Array
    expected: Array
    corrected: Array | None = None
    title: str = ""
    xlabel: str = "value"
    extremes: tuple[float, float] | None = None

    @classmethod
    def _of(
        cls, result: GofResult, corrected: str | int | Sequence[int] | None = "auto"
    ) -> RootogramDisplay:
        layout = details_of(result).layout
        if not isinstance(layout, Intervals):
            raise ValueError("These cells are no intervals; draw them with CellResidualDisplay.")
        if isinstance(corrected, str) and details_of(result).diagnosis is None:
            corrected = None
        elif isinstance(corrected, str):
            table = result.components("lancaster", 4)
            corrected = table.index[(table.index > 2) & (table["pvalue"] <= result.alpha)].tolist()
        orders = [] if corrected is None else [r for r in np.ravel(corrected).tolist() if r]
        better = result.corrected_model(orders).expected if orders else None
        counts = result.observed, result.expected, better
        return cls(layout.edges, *counts, heading(result), layout.axis, details_of(result).extremes)

    def _drawn_edges(self) -> Array:
        """Return the edges with the infinite ones made finite, so that open cells can be drawn.

        An open cell gets one to four times its neighbour's width, by its expected count, to look
        like a tail.
        """
        edges = np.array(self.edges, float)
        for end, inner, further, cell, neighbour in ((0, 1, 2, 0, 1), (-1, -2, -3, -1, -2)):
            if np.isinf(edges[end]):
                width = abs(edges[inner] - edges[further])
                stretch = np.clip(2 * self.expected[cell] / self.expected[neighbour], 1, 4)
                width = width * stretch if np.isfinite(width) else 1.0
                edges[end] = edges[inner] + np.sign(edges[end]) * width
        return edges

    def _draw(self, ax: Axes) -> None:
        edges = self._drawn_edges()
        widths = np.diff(edges)
        centres = (edges[1:] + edges[:-1]) / 2
        unit = np.sqrt(np.median(widths) / np.where(widths > 0, widths, np.inf))
        top = unit * np.sqrt(self.expected)
        height = unit * np.sqrt(self.observed)

        # The square root of a count has a standard deviation of about one half.
        ax.stairs(unit, edges, baseline=-unit, fill=True, color=GREY, label="chance (2 sd)")
        style = {"color": SKY, "edgecolor": BLUE, "linewidth": 0.7, "alpha": 0.8}
        bars = ax.bar(centres, height, widths * 0.94, top - height, label="observed", **style)
        ax.plot(centres, top, "o-", color="black", markersize=4, linewidth=1, label="fitted")
        if self.corrected is not None:
            better = unit * np.sqrt(self.corrected)
            ax.plot(centres, better, "s--", color=ORANGE, markersize=4, label="corrected")
        ax.axhline(0, color="black", linewidth=0.7)

        open_ends = np.isinf(np.asarray(self.edges)[[0, -1]])
        for bar in (bars[end] for end in (0, -1) if open_ends[end]):
            bar.set_hatch("///")
        for value, end, side in zip(self.extremes or (), (0, -1), ("left", "right"), strict=False):
            is_right = side == "right"
            beyond = value - edges[end] if is_right else edges[end] - value
            if beyond > 0.25 * np.ptp(edges):
                words = f"values reach {value:.4g} →" if is_right else f"← values reach {value:.4g}"
                place = 0.99 if is_right else 0.01
                ax.text(place, 0.02, words, transform=ax.transAxes, ha=side, color=ORANGE)
        # The legend copies the first bar, whose hatching means something else.
        bars.set_label("_")
        ax.fill([], [], facecolor=SKY, edgecolor=BLUE, label="observed")
        ax.use_sticky_edges = False
        hint = " (hatched cells are open-ended)" if open_ends.any() else ""
        per_width = "" if np.allclose(widths, widths[0]) else " per typical width"
        ax.set(
            xlabel=self.xlabel + hint, ylabel=f"square root of count{per_width}", title=self.title
        )
        legend(ax, 4)
