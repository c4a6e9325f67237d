"""`MultivariateSphericalChi2Test`: the chi-square test of joint normality."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, Seed
from .._inference.named_statistics import MULTIVARIATE
from .._input import params
from .._input.rows import Rows
from .._input.types import BinCount, Data
from .._multivariate.fitting import (
    FittedRows,
    RowSettings,
    evaluate_rows,
    fit_rows,
    locate_rows,
    omnibus_test,
)
from .._results.result import GofResult
from .base import BaseTest, Search, shared_docs


@shared_docs()
class MultivariateSphericalChi2Test(BaseTest[RowSettings, FittedRows]):
    """Chi-square test of multivariate normality on spherized data.

    The rows are whitened with the Cholesky factor of their covariance, and then counted in cells
    of equal probability. Rounding is detected and allowed for. A `Spherizer` before this test is
    not needed: by default it changes nothing, except that it hides the rounding.

    Parameters
    ----------
    statistic : str, default="pearson"
        One of "pearson", "rao_robson", "dzhaparidze_nikulin", "mcculloch" and "omnibus" (the most
        powerful).
    cells : {"rectangular", "pairwise", "radial"}, default="rectangular"
        "rectangular" is Park's (2001) table, which needs many rows when the columns are many.
        "pairwise" counts its margins and its pairs, with the shells, and names the columns that
        fail. Both depend on the order of the columns. "radial" has only the affine invariant shells
        of Moore and Stubblebine (1981).
    covariance : {"full", "spherical"}, default="full"
        "spherical" tests the circular normal, whose covariance is a multiple of the identity.
    n_bins : int, sequence of int or "auto", default="auto"
        Intervals per coordinate (one number, or one per column), or the number of shells; at most
        10,000. Pairwise cells have as many shells, and fewer intervals in a pair. "auto" depends on
        the shape of X alone. Where Park's table would be too sparse, as it usually is from four
        columns on, "auto" tests pairwise cells in its place, and a note says so.
    {shared_parameters}

    Attributes
    ----------
    n_bins_ : int or tuple of int
        The intervals per coordinate (a tuple if they differ), or the number of shells, that
        `transform` uses. `result_.n_bins` has those of the test.
    {shared_attributes}

    Notes
    -----
    Park counts the whitened rows in rectangular cells, and Moore and Stubblebine in shells of the
    Mahalanobis distance. The statistic's asymptotic distribution is a weighted sum of chi-squares.
    Pairwise cells are ours: they keep the margins and pairs of Park's table, and are always
    bootstrapped.

    Where a column's grid is coarse enough to matter, each of its values is drawn anew within its
    step, from the fitted normal given the rest of its row, and a note says so. The draws depend on
    the rows alone, not on their order or on `random_state`; for dask data, on the rows of each
    partition. The result counts the rows so drawn; its `params`, and `transform`, are those of the
    rows as they were recorded.

    References
    ----------
    - Park (2001). A simple chi-squared test of multivariate normality based on the spherical data.
    - Hutchinson (1983). Modern developments in chi-square goodness-of-fit testing. M.Sc. thesis,
      Simon Fraser University.

    Examples
    --------
    >>> from skgof import MultivariateSphericalChi2Test
    >>> from skgof.datasets import load_geyser_residuals
    >>> test = MultivariateSphericalChi2Test(n_bins=3).fit(load_geyser_residuals().data)
    >>> round(test.statistic_, 2), round(test.pvalue_, 4)
    (33.27, 0.0389)
    """

    _univariate = False

    def __init__(
        self,
        *,
        statistic: str = "pearson",
        cells: str = "rectangular",
        covariance: str = "full",
        n_bins: int | Sequence[int] | str = "auto",
        pvalue_method: str = "auto",
        n_resamples: int = 9999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        output: str = "cells",
    ) -> None:
        self.statistic = statistic
        self.cells = cells
        self.covariance = covariance
        self.n_bins = n_bins
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.output = output

    def _make_settings(self, search: Search = None) -> RowSettings:
        cells = params.choice("cells", self.cells, ("rectangular", "pairwise", "radial"))
        radial = cells == "radial"

        def checked(n_bins: object) -> BinCount:
            if radial or not isinstance(n_bins, list | tuple | np.ndarray):
                return params.integer("n_bins", n_bins, 2, params.MAX_BINS)
            return tuple(params.integer("n_bins", d, 2, params.MAX_BINS) for d in n_bins)

        return RowSettings(
            **self._shared_settings(MULTIVARIATE),
            n_bins="auto" if params.is_auto(self.n_bins) else checked(self.n_bins),
            search=None if search is None else tuple(map(checked, search)),
            radial=radial,
            pairwise=cells == "pairwise",
            spherical=params.choice("covariance", self.covariance, ("full", "spherical")) != "full",
        )

    def _fit_nulls(self, rows: Rows, settings: RowSettings) -> list[FittedRows]:
        return [fit_rows(rows, settings)]

    def _evaluate_nulls(
        self, rows: Rows, nulls: list[FittedRows], settings: RowSettings
    ) -> list[GofResult]:
        return [evaluate_rows(rows, nulls[0], settings)]

    def _omnibus_tests(
        self, rows: Rows, nulls: dict[int, FittedRows], settings: RowSettings
    ) -> dict[int, tuple[float, str]]:
        outcome = omnibus_test(rows, nulls[0], settings) if nulls else None
        return {0: outcome} if outcome else {}

    def _cell_function(self) -> Callable[[Array], Array]:
        (null,) = self._nulls
        return partial(locate_rows, mean=null.mean, matrix=null.whitening, cells=null.cells)

    def fit(self, X: Data, y: Data | None = None) -> MultivariateSphericalChi2Test:
        """Estimate the mean and the covariance, fix the cells and test the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data; also a dask array or DataFrame.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted test.
        """
        self._fit(X, y)
        self.n_bins_ = self._nulls[0].cells.n_bins
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns.

        Returns
        -------
        ndarray of str
            The input names, or "shell".
        """
        names = super().get_feature_names_out(input_features)
        shells = self._settings.radial and self.output == "cells"
        return np.array(["shell"], object) if shells else names
