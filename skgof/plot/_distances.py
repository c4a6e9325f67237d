"""Mahalanobis distances against their null distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special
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
from .._results.storage import public
from ._base import Display, heading
from ._quantiles import draw_quantiles, order_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public("skgof.plot")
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
        if (rows := data.rows.array) is None:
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
