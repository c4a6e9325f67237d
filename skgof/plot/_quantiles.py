"""Q-Q plots, and the thinning of many points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._core import Array
from ._base import BLUE, GREY, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More points would only cover each other. So many at each end are always drawn.
_MOST_POINTS, _EXTREMES = 5000, 250


def thinned(*axes: Array) -> tuple[Array, str]:
    """The points to draw, with the extremes of each axis among them; and words for a legend."""
    n = len(axes[0])
    if n <= _MOST_POINTS:
        return np.arange(n), ""
    ends = [np.roll(np.argsort(values), _EXTREMES)[: 2 * _EXTREMES] for values in axes]
    even = np.linspace(0, n - 1, _MOST_POINTS - 2 * _EXTREMES * len(axes)).astype(int)
    shown = np.unique(np.concatenate([even, *ends]))
    return shown, f" ({len(shown):,} of {n:,}, with all the extremes)"


def order_levels(n: int) -> Array:
    """The 2.5%, 50% and 97.5% points (3, n) of the order statistics of uniform values."""
    ranks = np.arange(1, n + 1)
    return np.asarray(stats.beta.ppf(np.array([[0.025], [0.5], [0.975]]), ranks, n + 1 - ranks))


def draw_quantiles(ax: Axes, values: Array, quantiles: Array, name: str) -> None:
    values = np.sort(values)
    shown, words = thinned(values)
    low, middle, high = quantiles[:, shown]
    ax.fill_between(middle, low, high, color=GREY, label="95% pointwise band")
    ax.plot(middle, middle, color="black", linewidth=0.7)
    ax.plot(middle, values[shown], ".", color=BLUE, label=f"{name}s{words}")
    ax.set(xlabel="quantile of the null", ylabel=f"sorted {name}", title="Q-Q plot")
    legend(ax, 1 if words else 2)
