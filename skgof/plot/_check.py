"""The picture of a model check: its calibration, and its gaps along the worst features."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._estimators.nesting import evaluate, last_step
from .._input import params
from .._input.types import Data
from .._models.targets import Assumption, kind_of
from .._results.check import CheckResult, check_details_of, verdict
from .._results.findings import CheckDetails, Profile
from ._base import BLUE, ORANGE, PanelDisplay, fits_on_axis, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most levels of a category that are drawn, so that each can have its label.
_MOST_LEVELS = 12
# A band may be this many times as wide as the median one before it runs off its panel.
_WIDEST = 4


def _require_check_result(result: object) -> CheckResult:
    """Return the argument if it is a `CheckResult`, and raise a ValueError otherwise."""
    if not isinstance(result, CheckResult):
        raise ValueError("This picture needs the result of a ModelCheck or of check_predictions.")
    return result


def _ranked_profiles(details: CheckDetails) -> list[tuple[Profile, str | None]]:
    """Return the profiles in the order to draw them, each with its finding's name or None.

    Those with findings come first. The others follow by their evidence, one for each check and
    feature.
    """
    places = {(p.check, p.feature, p.output): p for p in details.profiles}
    keys = {(f.check, f.feature, f.output): f.name for f in details.findings}
    ranked: list[tuple[Profile, str | None]] = [
        (places[key], name) for key, name in keys.items() if key in places
    ]
    seen = {(p.check, p.feature) for p, _ in ranked}
    for profile in sorted(details.profiles, key=lambda p: -p.evidence):
        if (profile.check, profile.feature) not in seen:
            seen.add((profile.check, profile.feature))
            ranked.append((profile, None))
    return ranked


@dataclass(eq=False)
class ModelCheckDisplay(PanelDisplay):
    """A calibration panel, then the slices of the worst features; the panels are kept in `axes_`.

    Each shows the slices' means with their pointwise 95% band, and the line on which a right model
    lies. A slice whose band misses the line is marked; by chance, one in twenty does. Of a
    category with many levels the twelve clearest gaps are drawn, and very wide bands
    may run off the panel.

    Parameters
    ----------
    calibration : DataFrame or None
        The slices of the prediction, as `CheckResult.slices` gives them.
    panels : list of DataFrame
        The slices of the features.
    captions : list of tuple
        The title, the x label and the y label of each panel, the calibration first if there is one.
    title : str
        The caption of the whole.
    """

    calibration: pd.DataFrame | None
    panels: list[pd.DataFrame]
    captions: list[tuple[str, str, str]]
    title: str = ""

    @classmethod
    def from_result(
        cls, result: CheckResult, *, max_features: int = 5, ax: Axes | None = None
    ) -> ModelCheckDisplay:
        """Draw the result of a model check.

        Parameters
        ----------
        result : CheckResult
            What to draw.
        max_features : int, default=5
            The most panels beside the calibration.
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        ModelCheckDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        details = check_details_of(_require_check_result(result))
        ranked = _ranked_profiles(details)
        first = [r for r in ranked if (r[0].check, r[0].feature) == ("mean", "prediction")][:1]
        others = [r for r in ranked if r not in first]
        others = others[: params.integer("max_features", max_features, 0, 100)]
        if not first + others:
            raise ValueError(
                "Nothing was sliced, as the prediction is constant. Pass X to the check."
            )
        assumed = Assumption(result.distribution, result.quantile, coverage=result.coverage)
        kind = kind_of(assumed)
        gap_labels = {
            "mean": kind.gap_label(assumed),
            "spread": "size of errors - usual size",
            "balance": "share above - share below",
        }
        captions = []
        for profile, name in first + others:
            ylabel = gap_labels[profile.check]
            if (profile, name) in first:
                name = name or "calibration"
                ylabel = kind.observed_label
            name = name or ("no finding of its own" if details.findings else "no finding")
            output = f" ({profile.output})" if details.several else ""
            captions.append((name, profile.axis, ylabel + output))
        calibration = first[0][0].table() if first else None
        if calibration is not None and kind.observes_events:
            for end in ("lower", "upper"):  # A share lies between 0 and 1.
                base = calibration["predicted"]
                calibration = calibration.assign(**{end: calibration[end].clip(-base, 1 - base)})
        title = f"{details.title}: {verdict(result)}"
        return cls(calibration, [p.table() for p, _ in others], captions, title).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data | None = None,
        y: Data | None = None,
        *,
        max_features: int = 5,
        ax: Axes | None = None,
    ) -> ModelCheckDisplay:
        """Draw a fitted `ModelCheck`'s own result, or its result on new rows.

        Parameters
        ----------
        estimator : fitted ModelCheck, or Pipeline that ends in one
            The check.
        X, y : array-like, optional
            New rows to evaluate, and their target.
        max_features : int, default=5
            The most panels beside the calibration.
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        ModelCheckDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        result = last_step(estimator).result_ if X is None else evaluate(estimator, X, y)
        return cls.from_result(_require_check_result(result), max_features=max_features, ax=ax)

    @property
    def _count(self) -> int:
        return len(self.captions)

    def _draw(self, ax: Axes) -> None:
        panels = self._titled_panels(self.title)
        if self.calibration is not None:
            _draw_calibration(panels[0], self.calibration)
        feature_panels = panels if self.calibration is None else panels[1:]
        for panel, table in zip(feature_panels, self.panels, strict=True):
            _draw_slices(panel, table)
        for panel, (title, xlabel, ylabel) in zip(panels, self.captions, strict=True):
            panel.set(xlabel=literal(xlabel) + panel.get_xlabel(), ylabel=literal(ylabel))
            panel.set_title(literal(textwrap.fill(title, 38)), fontsize="medium")


def _draw_means(
    ax: Axes,
    x: pd.Series,
    base: pd.Series | float,
    table: pd.DataFrame,
    joined: pd.Series,
    colour: str,
) -> None:
    """Draw the slices' means, `base` plus their gaps, with their 95% intervals.

    The `joined` slices get a line and a band, and the others a bar each. A marker is filled if its
    interval excludes a gap of zero.
    """
    mean, low, high = (base + table[name] for name in ("gap", "lower", "upper"))
    ax.fill_between(x[joined], low[joined], high[joined], color=colour, alpha=0.18, linewidth=0)
    ax.plot(x[joined], mean[joined], color=colour, linewidth=1.2)
    ax.vlines(x[~joined], low[~joined], high[~joined], color=colour, alpha=0.35, linewidth=5)
    off = (table["lower"] > 0) | (table["upper"] < 0)
    ax.plot(x[~off], mean[~off], "o", color=colour, markerfacecolor="white", markersize=4.5)
    ax.plot(x[off], mean[off], "o", color=colour, markersize=5.5)


def _draw_calibration(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the calibration panel: the observed against the predicted mean of each slice."""
    # A quantile's coverage is predicted to be the same everywhere.
    flat = np.ptp(table["predicted"].to_numpy()) < 1e-12
    x = table["centre" if flat else "predicted"]
    ax.locator_params(nbins=5)
    ax.plot(x, table["predicted"], color="black", linewidth=0.8)
    _draw_means(ax, x, table["predicted"], table, x.notna(), BLUE)


def _place_slices(ax: Axes, slices: pd.DataFrame) -> dict[str, object]:
    """Set up the x axis for the slices, and return each slice's x position by its label.

    Slices lie at their centres if the axis can show them all, and otherwise evenly spaced with
    labelled ticks.
    """
    centres = slices["centre"]
    if (
        centres.notna().all()
        and len(slices) > 2
        and centres.dtype.kind != "m"
        and fits_on_axis(centres)
    ):
        ax.tick_params("x", labelrotation=30 if centres.dtype.kind == "M" else 0)
        return dict(zip(slices["where"], centres, strict=True))
    ticks = np.arange(len(slices))
    if len(ticks) > 2 * _MOST_LEVELS:
        ticks = np.linspace(0, len(ticks) - 1, _MOST_LEVELS).astype(int)
    labels = []
    for where, centre in slices[["where", "centre"]].iloc[ticks].itertuples(index=False):
        if pd.isna(centre):
            label = where
        elif isinstance(centre, float):
            label = f"{centre:.4g}"
        else:
            label = str(centre)
        labels.append(literal(label.removesuffix(" 00:00:00")[:20]))
    style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
    ax.set_xticks(ticks, labels, **(style if len(" ".join(labels)) > 30 else {}))
    ax.set_xlim(-0.6 - 0.02 * len(slices), 1.02 * len(slices) - 0.4)
    return dict(zip(slices["where"], range(len(slices)), strict=True))


def _clearest_levels(ax: Axes, table: pd.DataFrame) -> pd.DataFrame:
    """Cut a category's table down to the levels with the clearest gaps, sorted by their gaps.

    The x label then says how many are shown. A table of few levels, or of a number, is returned
    unchanged.
    """
    count = table["where"].nunique()
    if table["centre"].notna().any() or count <= _MOST_LEVELS:
        return table
    clarity = table["gap"].abs() / (table["upper"] - table["lower"]) * (table["n"] > 2)
    clearest = table.loc[clarity.sort_values(ascending=False).index].drop_duplicates("where")
    order = clearest.head(_MOST_LEVELS).sort_values("gap")["where"]
    ax.set_xlabel(f" ({_MOST_LEVELS} of {count} levels)")
    place = table["where"].map(dict(zip(order, range(len(order)), strict=True))).dropna()
    return table.loc[place.sort_values(kind="stable").index]


def _limit_y_axis(ax: Axes, table: pd.DataFrame) -> None:
    """Narrow the y axis if a few slices with very wide bands would flatten the others."""
    widths = table["upper"] - table["lower"]
    usual = widths.median()
    if not widths.max() > _WIDEST * usual > 0:
        return
    clear = (table["lower"] > 0) | (table["upper"] < 0)
    gaps = np.append(table["gap"][(clear & (table["n"] > 2)) | (widths <= usual)], 0)
    ax.set_ylim(gaps.min() - usual / 3, gaps.max() + usual / 3)


def _draw_slices(ax: Axes, table: pd.DataFrame) -> None:
    """Draw one feature's panel: the gap in each slice, and for a pair a series for each part."""
    ax.axhline(0, color="black", linewidth=0.8)
    names = list(table["part"].unique()) if "part" in table else [""]
    table = _clearest_levels(ax, table)
    _limit_y_axis(ax, table)
    slices = table.drop_duplicates("where").sort_values("centre", kind="stable")
    places = _place_slices(ax, slices)
    placed = slices["centre"].notna()
    for name, colour in zip(names, (ORANGE, BLUE) if "part" in table else (BLUE,), strict=False):
        part = table[table["part"] == name] if name else table
        joined = part["centre"].notna() & (placed.sum() > 2)
        x = part["where"].map(places)
        if name and not joined.all():  # Side by side, so that the bars do not cover each other.
            x = x + (0.1 if colour == BLUE else -0.1)
        _draw_means(ax, x, 0.0, part, joined, colour)
        if name:
            ax.plot([], [], "o-", color=colour, label=" " + literal(textwrap.fill(str(name), 34)))
    if "part" in table:
        legend(ax, 1)
