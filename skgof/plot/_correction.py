"""The picture of a correction: a panel for each of its largest terms."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._input import params
from .._results.correction import Correction, tables_of, term_name
from .._results.formatting import percent
from .._results.terms import Knots, label
from ._base import BLUE, ORANGE, PanelDisplay, fits_on_axis, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most levels of a category that are drawn; those with the largest changes are chosen.
_MOST_LEVELS = 12
# What the axes call a change on these scales.
_CHANGES = {"log(prediction)": "log(prediction)", "logit(prediction)": "log odds"}


@dataclass(eq=False)
class CorrectionDisplay(PanelDisplay):
    """A correction's largest terms, each in a panel; the panels are kept in `axes_`.

    A term in a number is a broken line, one in a category has a bar for each level, and one in a
    pair is a heat map. All show the change on the scale of the link. Of a category with many
    levels, the twelve with the largest changes are drawn.

    Parameters
    ----------
    panels : list of DataFrame
        The terms, as `Correction.table` gives them for one output.
    captions : list of tuple
        The title of each panel, the name of its change, and whether each feature has knots.
    title : str
        The caption of the whole.
    """

    panels: list[pd.DataFrame]
    captions: list[tuple[str, str, tuple[bool, ...]]]
    title: str = ""

    @classmethod
    def from_correction(
        cls, correction: Correction, *, max_terms: int = 6, ax: Axes | None = None
    ) -> CorrectionDisplay:
        """Draw a correction.

        Parameters
        ----------
        correction : Correction
            What to draw. One without terms gives a panel that says so.
        max_terms : int, default=6
            The most panels.
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        CorrectionDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        if not isinstance(correction, Correction):
            raise ValueError(
                "This picture needs a Correction: a result's `correction`, or a corrected model's "
                "`correction_`."
            )
        terms, several = tables_of(correction)
        terms = terms[: params.integer("max_terms", max_terms, 1, 100)]
        captions = []
        for term, scale in terms:
            output = f" ({term.output})" if several else ""
            caption = f"{term_name(term)}{output}: {percent(term.share)} of the gain"
            change = f"change in {_CHANGES.get(scale, scale)}"
            ordered = tuple(isinstance(axis, Knots) for axis in term.axes)
            captions.append((caption, change, ordered))
        title = f"The correction removes {percent(correction.gain)} of the {correction.loss}"
        panels = [term.table(scale) for term, scale in terms]
        return cls(panels, captions, title if terms else "The correction changes nothing").plot(ax)

    @property
    def _count(self) -> int:
        return max(len(self.panels), 1)

    def _draw(self, ax: Axes) -> None:
        axes = self._titled_panels(self.title)
        if not self.panels:
            axes[0].set_axis_off()
            axes[0].text(0.5, 0.5, "no terms", ha="center", va="center")
        for panel, table, caption in zip(axes, self.panels, self.captions, strict=False):
            title, change, ordered = caption
            if len(ordered) > 1:
                _draw_pair(panel, table, change, ordered)
            elif ordered[0]:
                _draw_line(panel, table, change, ordered)
            else:
                _draw_levels(panel, table, change, ordered)
            panel.set_title(literal(textwrap.fill(title, 38)), fontsize="medium")


def _tick_labels(entries: pd.Series) -> list[str]:
    """Format knots or levels as tick labels, with enough digits to tell the numbers apart."""
    for digits in range(3, 16):
        texts = [_tick_label(x, digits) for x in entries]
        if len(set(texts)) == len(texts):
            break
    return [literal(text.removesuffix(" 00:00:00")[:22]) for text in texts]


def _tick_label(x: object, digits: int) -> str:
    """Format one knot or level: a float to `digits` digits, and None or NaN as "missing"."""
    if x is None or x != x:
        return "missing"
    if not isinstance(x, float):
        return str(x)
    return f"{x:,.0f}" if 10**digits <= abs(x) < 1e15 else f"{x:.{digits}g}"


def _draw_line(ax: Axes, table: pd.DataFrame, change: str, ordered: tuple[bool, ...]) -> None:
    """Draw a term in one number or date as a broken line, and dash its value for missing rows."""
    x = table.iloc[:, 0]
    known = table.iloc[:, 0].notna()
    name = label(table.columns[0])
    if x.dtype.kind == "m":
        x = x.dt.total_seconds()
        name = f"{name} (seconds)"
    if not fits_on_axis(x):
        ax.set_xticks(range(known.sum()), _tick_labels(x[known]), rotation=45, ha="right")
        x = pd.Series(range(len(x)), x.index)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.plot(x[known], table["value"][known], "o-", color=BLUE, markersize=3.5)
    if known.sum() == 1:  # The same change for all the rows.
        ax.axhline(table["value"].iloc[0], color=BLUE)
    if not known.all():
        ax.axhline(table["value"].iloc[-1], color=ORANGE, linestyle="--", label="if missing")
        ax.legend(frameon=False, fontsize="small")
    if x.dtype.kind == "M":
        ax.tick_params("x", labelrotation=30)
    elif fits_on_axis(table.iloc[:, 0]):
        ax.locator_params("x", nbins=3)
    ax.set(xlabel=literal(name), ylabel=change)


def _draw_levels(ax: Axes, table: pd.DataFrame, change: str, ordered: tuple[bool, ...]) -> None:
    """Draw a term in one category as horizontal bars, for the levels with the largest changes."""
    shown = table.loc[table["value"].abs().nlargest(_MOST_LEVELS).index].sort_values("value")
    ax.barh(range(len(shown)), shown["value"], color=BLUE)
    ax.set_yticks(range(len(shown)), _tick_labels(shown.iloc[:, 0]), fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params("x", nbins=4)
    ax.set(xlabel=change, ylabel=literal(label(table.columns[0])))


def _draw_pair(ax: Axes, table: pd.DataFrame, change: str, ordered: tuple[bool, ...]) -> None:
    """Draw a term in a pair of features as a heat map; `ordered` says which have knots."""
    entries = [table.iloc[:, i].drop_duplicates() for i in range(2)]
    values = table["value"].to_numpy().reshape(len(entries[0]), -1)
    for i in range(2):
        if not ordered[i]:
            kept = np.sort(np.argsort(-np.abs(values).max(1 - i), kind="stable")[:_MOST_LEVELS])
            values = values.take(kept, i)
            entries[i] = entries[i].iloc[kept]
    # Names read best on the vertical axis.
    x, y = (1, 0) if ordered[1] and not ordered[0] else (0, 1)
    size = np.abs(values).max()
    image = ax.pcolormesh(values if x else values.T, cmap="RdBu_r", vmin=-size, vmax=size)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
    ax.set_xticks(np.arange(len(entries[x])) + 0.5, _tick_labels(entries[x]), **slanted)
    ax.set_yticks(np.arange(len(entries[y])) + 0.5, _tick_labels(entries[y]), fontsize="small")
    ax.set(xlabel=literal(label(table.columns[x])), ylabel=literal(label(table.columns[y])))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)), label=change)
