"""Heat maps and rings that show where a multivariate sample has too many or too few rows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._multivariate.shells import ShellLayout
from .._results.layout import Panels
from .._results.result import GofResult, details_of
from ._base import ResultDisplay, heading, literal, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

# The most heat maps that are drawn by default: two rows of three.
_MOST_PANELS = 6
_COLOURS = "PuOr_r"
_LEGEND = "(observed - expected) / sqrt(expected)"


def _colour_scale(residuals: Iterable[Array]) -> ScalarMappable:
    """Return a colour scale, symmetric about zero, that covers all the residuals and at least 3."""
    limit = max(3.0, *(np.abs(table).max() for table in residuals))
    plt = pyplot()
    return plt.cm.ScalarMappable(plt.Normalize(-limit, limit), _COLOURS)


def _write_residual(ax: Axes, x: float, y: float, residual: float, scale: ScalarMappable) -> None:
    """Write a residual's value at (x, y), in black or white to stand out from its cell's colour."""
    colour = "black" if -0.5 < residual / scale.norm.vmax < 0.7 else "white"
    ax.text(x, y, f"{residual:+.1f}", ha="center", va="center", color=colour, fontsize="small")


@dataclass(eq=False)
class CellResidualDisplay(ResultDisplay):
    """Heat maps of the standardised residuals in each pair of spherized coordinates.

    `from_result` and `from_estimator` take the option ``pairs``, a list of pairs of coordinates. By
    default they draw the six pairs that fit worst; of pairwise cells, the six worst among the
    margins, the pairs and the shells, the worst first. The panels are kept in `axes_`. The table of
    a spread check is drawn in the same way.

    Parameters
    ----------
    tables : dict
        Maps ``(x label, y label)`` to the residuals, of shape (n_x, n_y).
    title : str
        The caption.
    """

    tables: dict[tuple[str, str], Array]
    title: str = ""

    @classmethod
    def _of(
        cls, result: GofResult, pairs: Sequence[tuple[int, int]] | None = None
    ) -> CellResidualDisplay:
        layout = details_of(result).layout
        counts = (result.observed, result.expected)
        panels = []
        if isinstance(layout, Panels):
            chosen = [] if pairs is None else [layout.pair_panel(i, j, *counts) for i, j in pairs]
            panels = chosen or layout.worst_panels(*counts, _MOST_PANELS)
        if not panels:
            raise ValueError(
                "Heat maps need rectangular cells in two or more columns, or pairwise ones. For "
                "one column use NormalityTest; for other cells, result.plot()."
            )
        return cls(dict(panels), heading(result))

    @property
    def _grid(self) -> tuple[int, int]:
        """The numbers of rows and columns of panels."""
        return math.ceil(len(self.tables) / 3), min(len(self.tables), 3)

    @property
    def _size(self) -> tuple[float, float]:  # type: ignore[override]
        """The width and height of a new figure, in inches."""
        return max(3 * self._grid[1] + 1, 5.5), 2.9 * self._grid[0] + 0.7

    def _draw(self, ax: Axes) -> None:
        scale = _colour_scale(self.tables.values())
        panels = self._panels(*self._grid, len(self.tables))
        for panel, ((xlabel, ylabel), table) in zip(panels, self.tables.items(), strict=True):
            panel.imshow(table.T, origin="lower", cmap=scale.cmap, norm=scale.norm, aspect="auto")
            panel.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
            panel.locator_params(integer=True)
            if table.shape[1] == 1:
                panel.set_yticks([])
            if max(table.shape) <= 6:
                for (x, y), residual in np.ndenumerate(table):
                    _write_residual(panel, x, y, residual, scale)
        self.figure_.colorbar(scale, ax=panels, label=_LEGEND)
        panels[(self._grid[1] - 1) // 2].set_title(self.title, fontsize="medium")


@dataclass(eq=False)
class ShellDisplay(ResultDisplay):
    """The shells as rings, coloured by their standardised residuals.

    Parameters
    ----------
    edges : ndarray of shape (k + 1,)
        Squared Mahalanobis distances, from zero to infinity. The last shell fills the corners.
    residuals : ndarray of shape (k,)
        The standardised residuals.
    title : str
        The caption.
    """

    edges: Array
    residuals: Array
    title: str = ""

    _size = (6.0, 4.8)

    @classmethod
    def _of(cls, result: GofResult) -> ShellDisplay:
        layout = details_of(result).layout
        if not isinstance(layout, ShellLayout):
            raise ValueError("Shells need a multivariate test with cells='radial'.")
        return cls(layout.edges, result.cells()["residual"].to_numpy(), heading(result))

    def _draw(self, ax: Axes) -> None:
        scale = _colour_scale([self.residuals])
        radii = np.sqrt(self.edges[1:-1])
        reach = 1.25 * radii[-1]
        ax.set_facecolor(scale.to_rgba(self.residuals[-1]))
        for radius, residual in zip(radii[::-1], self.residuals[-2::-1], strict=True):
            style = {"facecolor": scale.to_rgba(residual), "edgecolor": "black", "linewidth": 0.5}
            ax.add_patch(pyplot().Circle((0, 0), radius, **style))
        _write_residual(ax, 0, 0, self.residuals[0], scale)
        _write_residual(ax, 0.82 * reach, 0.88 * reach, self.residuals[-1], scale)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=self.title)
        ax.set(xlabel="Mahalanobis distance, in any direction", ylabel="Mahalanobis distance")
        self.figure_.colorbar(scale, ax=ax, label=_LEGEND)
