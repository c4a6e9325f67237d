"""What the Displays share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeVar

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._procedures.report import pvalue_text, title
from .._procedures.result import GofResult
from ..scorers import _evaluate

D = TypeVar("D", bound="Display")

# Okabe and Ito's colours, which stay distinct in colour-blind vision.
BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#9BCDEB", "#DDDDDD"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "skgof's plots need matplotlib. Install it with `pip install matplotlib`, or with "
            '`pip install ".[plot]"` in a checkout of skgof.'
        ) from error
    return plt


def heading(result: GofResult) -> str:
    # Dollar signs in a column's name would start matplotlib's mathematics.
    return f"{title(result)}: p = {pvalue_text(result)}".replace("$", r"\$")


def last_step(estimator: Any) -> Any:
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.best_estimator_
    check_is_fitted(estimator)
    return estimator


def legend(ax: Any, columns: int = 2) -> None:
    """Put the legend in a strip of its own above the data, so that it covers nothing."""
    low, high = ax.get_ylim()
    rows = -(-len(ax.get_legend_handles_labels()[0]) // columns)
    factor = 1 + 0.11 * rows + 0.03
    log = ax.get_yscale() == "log"
    ax.set_ylim(low, low * (high / low) ** factor if log else low + (high - low) * factor)
    ax.legend(loc="upper center", ncols=columns, frameon=False, fontsize="small")


class Display(ABC):
    """Stores the numbers of a picture; `plot` draws them."""

    _size: tuple[float, float] = (6.4, 4.2)

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...

    def plot(self: D, ax: Any = None) -> D:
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
        return self

    def _panels(self, rows: int, columns: int, count: int) -> list[Any]:
        """Split `ax_` into a grid, kept in `axes_`."""
        self.ax_.set_axis_off()
        grid = self.ax_.get_subplotspec().subgridspec(rows, columns)
        self.axes_ = [self.figure_.add_subplot(grid[i]) for i in range(count)]
        return self.axes_


class ResultDisplay(Display):
    """A picture of one `GofResult`."""

    @classmethod
    @abstractmethod
    def _of(cls, *result: Any, **options: Any) -> Any:
        """The display of a result, not yet drawn."""

    @classmethod
    def from_result(cls, result: GofResult, *, ax: Any = None, **options: Any) -> Any:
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
        cls, estimator: Any, X: Any = None, y: Any = None, *, ax: Any = None, **options: Any
    ) -> Any:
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
        result = last_step(estimator).result_ if X is None else _evaluate(estimator, X, y)
        return cls.from_result(result, ax=ax, **options)
