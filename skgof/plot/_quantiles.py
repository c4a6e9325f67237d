"""Q-Q plots: the drawing that Displays share, and the Display of Mahalanobis distances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats
from sklearn.base import BaseEstimator

from .._core import Array
from .._estimators.base import evaluate_input, nulls_of
from .._estimators.multivariate import MultivariateSphericalChi2Test
from .._estimators.nesting import reach
from .._estimators.search import plain_test
from .._input.reading import read
from .._input.summary import check_block
from .._input.types import Data
from .._multivariate.covariance import whiten
from ._base import BLUE, GREY, Display, heading, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most points that are drawn, as more would only cover each other.
_MOST_POINTS = 5000
# The number of points at each end of an axis that are always drawn.
_EXTREMES = 250


def thinned(*axes: Array) -> tuple[Array, str]:
    """Choose which points of a large scatter plot to draw, keeping the extremes on each axis.

    Return their indices, and a remark for the legend that is empty if all the points are drawn.
    """
    n = len(axes[0])
    if n <= _MOST_POINTS:
        return np.arange(n), ""
    ends = [np.roll(np.argsort(values), _EXTREMES)[: 2 * _EXTREMES] for values in axes]
    even = np.linspace(0, n - 1, _MOST_POINTS - 2 * _EXTREMES * len(axes)).astype(int)
    shown = np.unique(np.concatenate([even, *ends]))
    return shown, f" ({len(shown):,} of {n:,}, with all the extremes)"


def order_levels(n: int) -> Array:
    """Return the 2.5%, 50% and 97.5% quantiles of n uniform order statistics, with shape (3, n)."""
    ranks = np.arange(1, n + 1)
    return np.asarray(stats.beta.ppf(np.array([[0.025], [0.5], [0.975]]), ranks, n + 1 - ranks))


def draw_quantiles(ax: Axes, values: Array, quantiles: Array, name: str) -> None:
    """Draw a Q-Q plot of the values against the null, with a pointwise 95% band.

    `quantiles`, of shape (3, n), holds the 2.5%, 50% and 97.5% points of each order statistic under
    the null.
    """
    values = np.sort(values)
    shown, words = thinned(values)
    low, middle, high = quantiles[:, shown]
    ax.fill_between(middle, low, high, color=GREY, label="95% pointwise band")
    ax.plot(middle, middle, color="black", linewidth=0.7)
    ax.plot(middle, values[shown], ".", color=BLUE, label=f"{name}s{words}")
    ax.set(xlabel="quantile of the null", ylabel=f"sorted {name}", title="Q-Q plot")
    legend(ax, 1 if words else 2)


@dataclass(eq=False)
class MahalanobisDisplay(Display):
    """A Q-Q plot of the rows' Mahalanobis distances from the fitted mean.

    Points above the band at the right are outliers or heavy tails. The band is pointwise at 95%,
    from the chi-square distribution, and is a little wide for the training rows.

    Parameters
    ----------
    distances : ndarray of shape (n,)
        The distances, in the order of the rows.
    n_features : int
        The number of columns.
    title : str
        The caption. `from_estimator` gives the test of these rows, with its p-value.
    """

    distances: Array
    n_features: int
    title: str = "Q-Q plot"

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, X: Data, *, ax: Axes | None = None
    ) -> MahalanobisDisplay:
        """Draw the distances of some rows under a fitted multivariate test.

        Parameters
        ----------
        estimator : fitted MultivariateSphericalChi2Test, or Pipeline that ends in one
            The test.
        X : array-like of shape (n_samples, n_features)
            The training rows or new ones, in memory.
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        MahalanobisDisplay
            With `ax_` and `figure_`.
        """
        last, X = reach(estimator, X)
        test = plain_test(last)
        if not isinstance(test, MultivariateSphericalChi2Test):
            raise ValueError(f"This picture needs a multivariate test, not {type(test).__name__}.")
        data = read(test, X, omit=test.nan_policy == "omit", fitted=True)
        data.check(test)
        rows = data.rows.array
        if rows is None:
            raise ValueError("This picture needs the rows in memory. Pass a computed sample of X.")
        check_block(data.rows, rows)
        (null,) = nulls_of(test)
        distances = np.linalg.norm(whiten(rows, null.mean, null.whitening), axis=1)
        return cls(distances, rows.shape[1], heading(evaluate_input(test, data))).plot(ax)

    def _draw(self, ax: Axes) -> None:
        distances = self.distances[~np.isnan(self.distances)]
        quantiles = np.sqrt(special.chdtri(self.n_features, 1 - order_levels(len(distances))))
        draw_quantiles(ax, distances, quantiles, "Mahalanobis distance")
        ax.set_title(self.title)
