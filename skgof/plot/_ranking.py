"""The picture of the best of several distributions, over the data's histogram."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from .._core import Array
from .._input import params
from .._results.formatting import pvalue_phrase
from .._results.ranking import RankingResult, picture_of
from ._base import BLUE, GREY, ORANGE, Display, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour and the line style of each candidate in turn.
_STYLES = [(BLUE, "-"), (ORANGE, "--"), ("#009E73", "-."), ("#CC79A7", ":"), ("black", "--")]


@dataclass(eq=False)
class RankingDisplay(Display):
    """A histogram, and what each of the best candidates expects in its cells.

    Parameters
    ----------
    edges : ndarray of shape (k + 1,)
        The finite edges of the cells.
    observed : ndarray of shape (k,)
        Each cell's share of the sample.
    fitted : dict of str to ndarray of shape (k,)
        Each cell's probability under each candidate, by the candidate's caption.
    title, xlabel : str
        Captions.
    """

    edges: Array
    observed: Array
    fitted: dict[str, Array]
    title: str = ""
    xlabel: str = "value"

    @classmethod
    def from_result(
        cls, result: RankingResult, *, ax: Axes | None = None, n_best: int = 3
    ) -> RankingDisplay:
        """Draw the outcome of a search.

        Parameters
        ----------
        result : RankingResult
            What to draw.
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        n_best : int, default=3
            How many candidates to draw.

        Returns
        -------
        RankingDisplay
            With `ax_` and `figure_`.
        """
        histogram, tested = picture_of(result)
        fitted = {}
        for candidate, tested_result in tested[: params.integer("n_best", n_best, 1, 1000)]:
            assert tested_result.distribution is not None
            below = np.array(tested_result.distribution.cdf(histogram.edges))
            if histogram.open_ends:
                below[[0, -1]] = 0, 1
            fitted[f"{candidate.name} ({pvalue_phrase(tested_result.pvalue)})"] = np.diff(below)
        title = f"The {'closest' if result.reject else 'best'} by {result.criterion.upper()}"
        xlabel = "value" if result.column is None else str(result.column)
        outside_share = 1 - histogram.shares.sum()
        if histogram.open_ends:
            xlabel += " (the outer cells are open-ended)"
        elif outside_share > 1e-9:
            xlabel += f" ({100 * outside_share:.2g}% of the sample lies outside)"
        return cls(histogram.edges, histogram.shares, fitted, title, xlabel).plot(ax)

    def _draw(self, ax: Axes) -> None:
        widths = np.diff(self.edges)
        centres = self.edges[:-1] + widths / 2
        ax.bar(centres, self.observed / widths, 0.94 * widths, color=GREY, label="observed")
        marker = "o" if len(widths) < 20 else ""
        for (name, shares), (colour, line) in zip(self.fitted.items(), cycle(_STYLES)):
            style = {"color": colour, "linestyle": line, "marker": marker, "markersize": 4}
            ax.plot(centres, shares / widths, label=literal(name), **style)
        ax.set(xlabel=literal(self.xlabel), ylabel="density", title=self.title)
        legend(ax, 2)
