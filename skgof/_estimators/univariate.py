"""`NormalityTest` and `RaoRobsonTest`, which test each column of X on its own."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core import Array, Seed
from .._core.families import Distribution, Family, resolve
from .._core.families.discrete import Discrete
from .._core.families.named import Normal
from .._core.warning_control import usual_errors
from .._inference.named_statistics import STATISTICS
from .._inference.progress import progress
from .._input import frequency_tables, params
from .._input.censoring import Flags, censoring
from .._input.rows import Rows
from .._input.types import Data
from .._input.value_tables import ValueCounts, value_table
from .._results.result import GofResult
from .._univariate import counted, grouped
from .._univariate.censoring import type_two
from .._univariate.censoring.fitting import fit_flagged_column
from .._univariate.fitting import evaluate_columns, fit_columns, locate_columns
from .._univariate.recording import FittedColumn
from .._univariate.second_opinion import omnibus_tests
from .._univariate.settings import ColumnSettings
from .base import BaseTest, Search, shared_docs

T = TypeVar("T", bound="UnivariateTest")

_DOCS = shared_docs(
    column_parameters="""n_bins : int or "auto", default="auto"
        The number of cells: at most 10,000, or 1,000 optimal ones. "auto" depends on the sample
        size. Where the values are few, each common one gets a cell and only the tails are merged.
    resolution : "auto", float or None, default="auto"
        The step that the data were rounded to. "auto" looks for one, and None takes the values as
        exact. A grid that is too fine to matter changes nothing, and up to a tenth of the values
        may be off it.
    rounding : {"nearest", "down", "up"}, default="nearest"
        How the values were put on the grid. Ages and ``Series.dt.days`` are rounded down.
    dependence : {None, "ar"}, default=None
        "ar" calibrates the test by simulating a fitted Gaussian autoregression; for the normal
        null only.""",
    statistics="""One of "pearson", "rao_robson", "dzhaparidze_nikulin", "mcculloch", "kempthorne",
        "anderson_darling", "dahiya_gurland" (normal only) and "omnibus" (the most powerful).""",
    column_attributes="""n_bins_ : int
        The number of cells used.
    results_ : list of GofResult
        Each column's own result. With several, `result_` is the one with the smallest p-value,
        Bonferroni-adjusted. A constant or nearly empty column is not testable: it is left out of
        that adjustment, with a warning.
    pvalues_ : ndarray of shape (n_features,)
        Each column's own p-value; NaN if it is not testable.""",
)


class UnivariateTest(BaseTest[ColumnSettings, FittedColumn]):
    """The base of the tests that fit and test a distribution for each column separately."""

    _univariate = True

    n_bins: int | str
    bins: str | ArrayLike
    resolution: float | str | None
    dependence: str | None
    rounding: str = "nearest"  # For a test that was stored without one.

    @abstractmethod
    def _model(self) -> tuple[Family, str]:
        """Return the null's family, and the name of the method that estimates it from counts."""

    def _make_settings(self, search: Search = None) -> ColumnSettings:
        family, estimation = self._model()
        shared = self._shared_settings(STATISTICS)
        dependence = params.choice("dependence", self.dependence, (None, "ar"))
        if type(family) is not Normal and (dependence or self.statistic == "dahiya_gurland"):
            raise ValueError(
                "dependence='ar' and statistic='dahiya_gurland' are for the normal null only, not "
                f"for the {family.name} family. Drop the option, or transform the data."
            )
        bins: str | tuple[float, ...]
        if isinstance(self.bins, str):
            bins = params.choice("bins", self.bins, ("equiprobable", "optimal"))
        else:
            edges = params.edges("bins", self.bins, params.MAX_BINS)
            bins = tuple(edges.tolist())
            k = int(np.isfinite(edges).sum()) + 1
            if search is not None or not (params.is_auto(self.n_bins) or self.n_bins == k):
                raise ValueError(
                    f"The explicit edges in `bins` make {k} cells, so n_bins cannot be set or "
                    "searched. Leave n_bins='auto', or use bins='equiprobable'."
                )
        most = params.MAX_OPTIMAL_BINS if bins == "optimal" else params.MAX_BINS
        resolution = self.resolution
        if not (resolution is None or params.is_auto(resolution)):
            resolution = params.between(
                "resolution, unless it is 'auto' or None,", resolution, 0, np.inf
            )
        rounding = params.choice("rounding", self.rounding, ("nearest", "down", "up"))
        if rounding != "nearest" and resolution is None:
            raise ValueError(
                f"rounding={rounding!r} needs a grid, but resolution=None takes the values as "
                "exact. Use resolution='auto', or give the step."
            )
        if isinstance(family, Discrete) and (
            rounding != "nearest"
            or resolution not in ("auto", None, 1)
            or self.statistic == "kempthorne"
        ):
            raise ValueError(
                "rounding, resolution and statistic='kempthorne' are for continuous families, not "
                f"for the {family.name} one. Drop the option."
            )

        def checked(n_bins: object) -> int:
            return params.integer("n_bins", n_bins, 2, most)

        return ColumnSettings(
            **shared,
            n_bins="auto" if params.is_auto(self.n_bins) else checked(self.n_bins),
            search=None if search is None else tuple(map(checked, search)),
            family=family,
            bins=bins,
            estimation=estimation,
            resolution=resolution,
            dependence=dependence,
            rounding=rounding,
        )

    def _fit_nulls(self, rows: Rows, settings: ColumnSettings) -> list[FittedColumn]:
        return fit_columns(rows, settings)

    def _evaluate_nulls(
        self, rows: Rows, nulls: list[FittedColumn], settings: ColumnSettings
    ) -> list[GofResult]:
        return evaluate_columns(rows, nulls, settings)

    def _omnibus_tests(
        self, rows: Rows, nulls: dict[int, FittedColumn], settings: ColumnSettings
    ) -> dict[int, tuple[float, str]]:
        return omnibus_tests(rows, nulls, settings)

    def _cell_function(self) -> Callable[[Array], Array]:
        edges = [np.asarray(null.result.edges)[1:-1] - null.shift for null in self._nulls]
        return partial(locate_columns, edges=edges, family=self._settings.family)

    def fit(self: T, X: Data, y: Data | None = None, sample_weight: Data | None = None) -> T:
        """Estimate the null, fix the cells and test each column of X.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The data; for the normal null also a dask array or DataFrame.
        y : None
            Ignored, but refused beside a 1-D X, where it suggests ``fit(y_true, y_pred)``. Event
            flags beside one column are ignored too, as Pipelines pass y on: use `fit_censored`.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies: the result is that of the repeated rows. They are no survey weights.

        Returns
        -------
        self
            The fitted test.
        """
        return self._fit(X, y, sample_weight)

    def fit_counts(self: T, counts: Data, edges: Data | None = None) -> T:
        """Estimate the null from a frequency table, and test the table.

        Intervals are never pooled. The values of a discrete family are, as in `fit`.

        Parameters
        ----------
        counts : array-like of shape (k,), or Series indexed by intervals or values
            The counts, which may be zero or fractional. A Series' intervals, numbers or ordered
            categories give their order, and intervals say which side is closed. For a discrete
            family a label may also be a range, such as "2-4", or an open class, such as "10+".
        edges : array-like of shape (k - 1,) or (k + 1,), optional
            The inner edges, or all of them; outer ones are opened to the family's support. By
            default they come from the intervals, or from `bins`.

        Returns
        -------
        self
            The fitted test, which can `evaluate` and `transform` raw values.
        """
        settings = self._make_settings()
        with usual_errors(), progress("testing"):
            if not isinstance(settings.family, Discrete):
                null = grouped.fit_counts(
                    frequency_tables.histogram(counts, edges, settings.bins), settings
                )
            else:
                table = value_table(counts, edges, settings.bins)
                if isinstance(table, ValueCounts):
                    (null,) = fit_columns(table.rows(), settings)
                else:
                    null = counted.fit_classes(table, settings.family, settings)
        self._store(self._read([0.0]), [null], settings)
        return self

    def fit_censored(
        self: T,
        x: Data,
        n_left: int = 0,
        n_right: int = 0,
        *,
        event: Data | None = None,
        side: str = "right",
    ) -> T:
        """Estimate the null from a censored sample, and test it.

        Whatever rule `bins` names, the cells expect equal numbers of uncensored values. Without
        `event`, each sizeable censored end is one more of the `n_bins` cells.

        Parameters
        ----------
        x : array-like of shape (n_samples,)
            The values, in any order. With `event`, a censored one is given as its limit.
        n_left, n_right : int, default=0
            Without `event`: how many further values lie below and above *all* of `x`, as when a
            life test stops at the r-th failure (type II censoring).
        event : array-like of bool or of 0 and 1, of shape (n_samples,), optional
            True where the value was seen, and False where it is censored. The limits may differ
            from row to row, but must not depend on the values.
        side : {"right", "left"}, default="right"
            Whether a censored value lies above its limit, as a lifetime does, or below it, as
            under a detection limit.

        Returns
        -------
        self
            The fitted test, which can `evaluate` complete samples.
        """
        settings = self._make_settings()
        data = self._read(x)
        how = censoring(data.rows, n_left, n_right, event, side)
        with usual_errors(), progress("testing"):
            if isinstance(how, Flags):
                null = fit_flagged_column(data.rows, how.event, how.right, settings)
            else:
                null = type_two.fit_censored_column(data.rows, how.n_left, how.n_right, settings)
        self._store(data, [null], settings)
        return self


def column_settings(test: UnivariateTest) -> ColumnSettings:
    """Validate the parameters of a test, fitted or not, and return them as settings."""
    return test._make_settings()


@_DOCS
class NormalityTest(UnivariateTest):
    """Chi-square test of normality with an estimated mean and variance.

    By default this is Pearson's X2 in the optimal cells of Lemeshko (2015), under its true
    asymptotic distribution rather than chi2(k - 3).

    Parameters
    ----------
    statistic : str, default="pearson"
        {statistics}
    bins : {"optimal", "equiprobable"} or array-like, default="optimal"
        The rule for the cells, or their inner edges in the data's units.
    estimation : {"ml", "moments", "midpoint"}, default="ml"
        How grouped and rounded data are fitted (Best, Rayner and Thas, 2008). On raw data all
        three are the sample's mean and standard deviation.
    {column_parameters}
    {shared_parameters}

    Attributes
    ----------
    {column_attributes}
    {shared_attributes}

    Notes
    -----
    Lemeshko's optimal cells keep the most Fisher information. We compute them, and the statistic's
    asymptotic distribution, where he gives tables. The omnibus statistic is a harmonic mean
    p-value, calibrated by simulation.

    References
    ----------
    - Lemeshko (2015). Chi-square-type tests for verification of normality. Izmeritel'naya Tekhnika
      6, 3-9.
    - Wilson (2019). The harmonic mean p-value for combining dependent tests. PNAS 116, 1195-1200.

    Examples
    --------
    >>> from skgof import NormalityTest
    >>> from skgof.datasets import load_mothers
    >>> mothers = load_mothers()
    >>> test = NormalityTest().fit_counts(mothers.counts, mothers.edges)
    >>> round(test.statistic_, 2), round(test.pvalue_, 3)
    (13.45, 0.036)
    """

    def __init__(
        self,
        *,
        statistic: str = "pearson",
        bins: str | ArrayLike = "optimal",
        estimation: str = "ml",
        n_bins: int | str = "auto",
        resolution: float | str | None = "auto",
        dependence: str | None = None,
        pvalue_method: str = "auto",
        n_resamples: int = 9999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        output: str = "cells",
        rounding: str = "nearest",
    ) -> None:
        self.statistic = statistic
        self.bins = bins
        self.estimation = estimation
        self.n_bins = n_bins
        self.resolution = resolution
        self.dependence = dependence
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.output = output
        self.rounding = rounding

    def _model(self) -> tuple[Family, str]:
        return Normal(), params.choice("estimation", self.estimation, ("ml", "moments", "midpoint"))


@_DOCS
class RaoRobsonTest(UnivariateTest):
    """Chi-square test of fit to any distribution, with estimated parameters.

    By default this is the statistic of Rao and Robson (1974), which is chi2(k - 1) under maximum
    likelihood estimates from raw data.

    Parameters
    ----------
    distribution : str or scipy.stats distribution, default="norm"
        A name or an object, continuous or discrete, also from `skgof.distributions`. A frozen
        distribution, or a random variable such as ``scipy.stats.Normal()``, is fully specified.
    statistic : str, default="rao_robson"
        {statistics}
    bins : {"equiprobable", "optimal"} or array-like, default="equiprobable"
        The rule for the cells, or their inner edges in the data's units. For a discrete family
        both rules give runs of values with about equal probability.
    known_params : dict, optional
        Parameters that are not estimated, under scipy's names. Families on the positive half-line
        have ``loc=0`` unless this says otherwise; ``{"loc": None}`` estimates it. A discrete
        family's `loc` is known, and so must be any integer parameter, as the binomial's `n`.
    {column_parameters}
    {shared_parameters}

    Attributes
    ----------
    {column_attributes}
    {shared_attributes}

    Notes
    -----
    With parameters that are estimated from the raw data, Pearson's statistic has no chi-square
    distribution (Chernoff and Lehmann). The Rao-Robson statistic adds a term that restores it.
    Where the asymptotic distribution would not keep the type I error, the default p-value comes
    from a parametric bootstrap.

    References
    ----------
    - Hutchinson (1983). Modern developments in chi-square goodness-of-fit testing. M.Sc. thesis,
      Simon Fraser University.
    - Best, Rayner and Thas (2008). X2 and its components as tests of normality for grouped data.
      Journal of Applied Statistics 35, 481-492.

    Examples
    --------
    >>> from skgof import RaoRobsonTest
    >>> from skgof.datasets import load_river
    >>> test = RaoRobsonTest("gumbel_r", n_bins=5, random_state=0).fit(load_river().data)
    >>> round(test.statistic_, 3), test.reject_
    (18.715, True)
    """

    def __init__(
        self,
        distribution: Distribution = "norm",
        *,
        statistic: str = "rao_robson",
        bins: str | ArrayLike = "equiprobable",
        known_params: Mapping[str, float | None] | None = None,
        n_bins: int | str = "auto",
        resolution: float | str | None = "auto",
        dependence: str | None = None,
        pvalue_method: str = "auto",
        n_resamples: int = 9999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        output: str = "cells",
        rounding: str = "nearest",
    ) -> None:
        self.distribution = distribution
        self.statistic = statistic
        self.bins = bins
        self.known_params = known_params
        self.n_bins = n_bins
        self.resolution = resolution
        self.dependence = dependence
        self.pvalue_method = pvalue_method
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.output = output
        self.rounding = rounding

    def _model(self) -> tuple[Family, str]:
        return resolve(self.distribution, self.known_params), "ml"
