"""The Displays' base classes, colours and drawing helpers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.nesting import evaluate, last_step
from .._input.types import Data
from .._results.report import pvalue_text, title
from .._results.result import GofResult, details_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

D = TypeVar("D", bound="Display")
R = TypeVar("R", bound="ResultDisplay")

# The first and the last year of dates that leave room for any margin of an axis.
_YEARS = 1000, 3000
# Okabe and Ito's colours, which stay distinct in colour-blind vision.
BLUE = "#0072B2"
ORANGE = "#D55E00"
SKY = "#9BCDEB"
GREY = "#DDDDDD"


def pyplot() -> ModuleType:
    """Import and return `matplotlib.pyplot`; if it is missing, say how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "skgof's plots need matplotlib. Install it with `pip install matplotlib`, or with "
            '`pip install ".[plot]"` in a checkout of skgof.'
        ) from error
    return plt


def literal(text: str) -> str:
    """Escape the dollar signs in a text, which matplotlib would take for mathematics."""
    return text.replace("$", r"\$")


def heading(result: GofResult) -> str:
    """Return a plot's title for a result: the test, its column and its p-value."""
    return literal(f"{title(result, details_of(result))}: p = {pvalue_text(result)}")


def legend(ax: Axes, columns: int = 2) -> None:
    """Put the legend in a strip of its own above the data, so that it covers nothing."""
    low, high = ax.get_ylim()
    rows = math.ceil(len(ax.get_legend_handles_labels()[0]) / columns)
    factor = 1 + 0.11 * rows + 0.03
    log = ax.get_yscale() == "log"
    ax.set_ylim(low, low * (high / low) ** factor if log else low + (high - low) * factor)
    ax.legend(loc="upper center", ncols=columns, frameon=False, fontsize="small")


def fits_on_axis(values: pd.Series) -> bool:
    """Return whether matplotlib can put these values on an axis: no date is too early or late.

    The margins around a date such as 9999-12-31 would pass the last date that matplotlib supports.
    """
    years = (value.year for value in values.dropna() if hasattr(value, "year"))
    return all(_YEARS[0] <= year <= _YEARS[1] for year in years)


class Display(ABC):
    """The base of the Displays, which store the numbers of a picture; `plot` draws them."""

    _size: tuple[float, float] = (6.4, 4.2)

    @abstractmethod
    def _draw(self, ax: Axes) -> None:
        """Draw the picture on the given axes."""

    def plot(self: D, ax: Axes | None = None) -> D:
        """Draw the picture, and set `ax_` and `figure_`.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        self
            This display.
        """
        plt = pyplot()
        self.ax_ = plt.subplots(figsize=self._size, layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        self.ax_.title.set_wrap(True)  # A column's name may make it wider than the figure.
        return self

    def _panels(self, rows: int, columns: int, count: int) -> list[Axes]:
        """Split `ax_` into a grid, and return its first `count` panels, also kept in `axes_`."""
        self.ax_.set_axis_off()
        place = self.ax_.get_subplotspec()
        if place is None:  # From add_axes or inset_axes.
            box = self.ax_.get_position()
            sides = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
            grid = self.figure_.add_gridspec(rows, columns, wspace=0.4, hspace=0.5, **sides)
        else:
            grid = place.subgridspec(rows, columns)
        self.axes_ = [self.figure_.add_subplot(grid[i]) for i in range(count)]
        return self.axes_


class PanelDisplay(Display):
    """A picture of several panels, at most three to a row."""

    @property
    @abstractmethod
    def _count(self) -> int:
        """The number of panels."""

    @property
    def _grid(self) -> tuple[int, int]:
        """The numbers of rows and columns of panels."""
        columns = 2 if self._count == 4 else min(self._count, 3)
        return math.ceil(self._count / columns), columns

    @property
    def _size(self) -> tuple[float, float]:  # type: ignore[override]
        """The width and height of a new figure, in inches."""
        return max(4.1 * self._grid[1], 6), 3.3 * self._grid[0] + 0.4

    def _titled_panels(self, title: str) -> list[Axes]:
        """Create and return the panels, and title the figure unless it holds other pictures."""
        panels = self._panels(*self._grid, self._count)
        if len(self.figure_.axes) == len(panels) + 1:
            self.figure_.suptitle(literal(title))
        return panels


class ResultDisplay(Display):
    """A picture of one `GofResult`."""

    @classmethod
    @abstractmethod
    def _of(cls: type[R], *result: Any, **options: Any) -> R:
        """Build the display of a result, without drawing it."""

    @classmethod
    def from_result(
        cls: type[R], result: GofResult, *, ax: Axes | None = None, **options: object
    ) -> R:
        """Draw a result.

        Parameters
        ----------
        result : GofResult
            What to draw.
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        **options : dict
            The options that the class describes.

        Returns
        -------
        display
            With `ax_` and `figure_`.
        """
        return cls._of(result, **options).plot(ax)

    @classmethod
    def from_estimator(
        cls: type[R],
        estimator: BaseEstimator,
        X: Data | None = None,
        y: Data | None = None,
        *,
        ax: Axes | None = None,
        **options: object,
    ) -> R:
        """Draw a fitted test's own result, or its result on new data.

        Parameters
        ----------
        estimator : fitted test, or Pipeline that ends in one
            The test.
        X : array-like, optional
            New data to evaluate.
        y : array-like, optional
            Their target, for a `ResidualTest`.
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        **options : dict
            The options that the class describes.

        Returns
        -------
        display
            With `ax_` and `figure_`.
        """
        result = last_step(estimator).result_ if X is None else evaluate(estimator, X, y)
        if not isinstance(result, GofResult):
            raise ValueError("A ModelCheck is drawn by ModelCheckDisplay, or by result_.plot().")
        return cls.from_result(result, ax=ax, **options)


def undrawn(kind: type[R], result: GofResult, **options: object) -> R:
    """Build a result's display without drawing it, for use as a panel of a larger picture."""
    return kind._of(result, **options)
