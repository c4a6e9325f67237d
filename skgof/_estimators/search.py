"""`BinSearchTest`: one valid p-value for a search over bin counts."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array, Seed
from .._core.warning_control import quiet
from .._inference.named_statistics import QUADRATIC
from .._input import params
from .._input.reading import read
from .._input.types import BinCount, Data
from .._multivariate.pair_layout import PairLayout
from .._results.columns import is_tested
from .._results.result import GofResult, details_of
from ..exceptions import GofWarning
from .base import BaseTest, OutcomeMixin, fit_searching, shared_docs
from .multivariate import MultivariateSphericalChi2Test
from .reviewing import unreviewed
from .univariate import RaoRobsonTest, UnivariateTest

# Each candidate is counted in every resample, so more would take minutes.
_MOST_CANDIDATES = 100

PlainTest: TypeAlias = UnivariateTest | MultivariateSphericalChi2Test


@shared_docs()
class BinSearchTest(OutcomeMixin, MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Try several bin counts, and pay for the search.

    The smallest p-value over the grid is compared with the smallest p-values of one shared set of
    resamples. The result is a valid test that needs no untouched data.

    Parameters
    ----------
    test : NormalityTest, RaoRobsonTest or MultivariateSphericalChi2Test, optional
        The test whose `n_bins` is searched; ``RaoRobsonTest()`` by default. Its `n_resamples`,
        `n_jobs`, `random_state`, `verbose` and `alpha` apply. The search is always bootstrapped.
    n_bins : sequence, optional
        Up to 100 values for the test's `n_bins`. By default 4, 6, 8, 12, 16, 24 and 32 cells, or
        2 to 8 intervals per coordinate, as far as the rows fill them. Where Park's table would be
        too sparse, the default is pairwise cells with 4, 6, 8 and 12 intervals.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the test's own.

    Attributes
    ----------
    best_n_bins_, n_bins_ : int or tuple of int
        The bin count that sees the misfit best.
    best_test_ : estimator
        The test, fitted with `best_n_bins_`. Its own p-value is not adjusted for the search.
    {shared_attributes}

    Notes
    -----
    The smallest of several p-values is no p-value. This is the min-p method of multiple testing: it
    is compared with the smallest p-values of the same bootstrap resamples, which keeps the type I
    error. Lemeshko shows how the power depends on the number of cells.

    References
    ----------
    - Lemeshko (2015). Chi-square-type tests for verification of normality. Izmeritel'naya Tekhnika
      6, 3-9.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skgof import BinSearchTest, RaoRobsonTest
    >>> search = BinSearchTest(RaoRobsonTest(random_state=0), n_bins=[4, 8, 12])
    >>> search.fit(load_diabetes(as_frame=True).target).reject_
    True
    """

    def __init__(
        self,
        test: PlainTest | None = None,
        n_bins: Collection[BinCount] | None = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.test = test
        self.n_bins = n_bins
        self.random_state = random_state

    def _template(self) -> PlainTest:
        """Validate `test`, and return a seeded copy of it, or of the default test."""
        test = RaoRobsonTest() if self.test is None else self.test
        if not (isinstance(test, BaseTest) and test.statistic in QUADRATIC):
            raise ValueError(
                "test must be a NormalityTest, RaoRobsonTest or MultivariateSphericalChi2Test "
                f"whose statistic depends on n_bins, one of {list(QUADRATIC)}; got {test!r}."
            )
        seed = params.seed(test.random_state if self.random_state is None else self.random_state)
        return clone(test).set_params(random_state=seed).set_output(transform="default")

    def _grid(self) -> tuple[object, ...]:
        """Validate `n_bins`, and return the bin counts to try; empty for the default ones."""
        if self.n_bins is None or params.is_auto(self.n_bins):
            return ()
        if not (isinstance(self.n_bins, Collection) and 0 < len(self.n_bins) <= _MOST_CANDIDATES):
            raise ValueError(
                f"n_bins must be a list of 1 to {_MOST_CANDIDATES} bin counts, such as [4, 8, 16]; "
                f"got {self.n_bins!r}."
            )
        return tuple(self.n_bins)

    def fit(self, X: Data, y: Data | None = None) -> BinSearchTest:
        """Search the bin counts and test X.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The data. A univariate test searches each column, and the worst one is reported.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted test.
        """
        template = self._template()
        searched = fit_searching(clone(template), X, y, self._grid())
        n_bins = searched.result_.parts().query("strongest").index.tolist()[0]
        if isinstance(details_of(searched.result_).layout, PairLayout):
            template.set_params(cells="pairwise")  # With a bin count it would be Park's table.
        with quiet(GofWarning), unreviewed():  # The search has given the warnings.
            best = template.set_params(n_bins=n_bins).fit(X)
        read(self, X, omit=template.nan_policy == "omit", allow_flat=True).record(self)
        self.best_n_bins_ = n_bins
        self.best_test_ = best
        self._searched = searched
        self.results_ = searched.results_
        self._record(searched.result_)
        return self

    def evaluate(self, X: Data) -> GofResult:
        """Test new data in the cells that the search chose; they need no adjustment for it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New data. The training sample is recognised, and gets the adjusted `result_`.

        Returns
        -------
        GofResult
            The outcome.
        """
        check_is_fitted(self)
        return self._searched.evaluate(X)

    def score(self, X: Data, y: Data | None = None, sample_weight: Data | None = None) -> float:
        """Return the p-value of `evaluate`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data to test.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies of the rows; for univariate tests only.

        Returns
        -------
        float
            Higher means a better fit.
        """
        check_is_fitted(self)
        return self._searched.score(X, y, sample_weight)

    def transform(self, X: Data) -> Data:
        """Transform X as the test does, in the cells that the search chose.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data to bin.

        Returns
        -------
        ndarray
            Cell indices, or X if the test has ``output="passthrough"``.
        """
        check_is_fitted(self)
        return self._searched.transform(X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input columns.

        Returns
        -------
        ndarray of str
            As for the test.
        """
        check_is_fitted(self)
        return self._searched.get_feature_names_out(input_features)

    def summary(self) -> pd.DataFrame:
        """Return one row per tested column and bin count, with its statistic and own p-value."""
        check_is_fitted(self)
        tables = [
            result.parts().reset_index().assign(column=[result.column] * len(result.parts()))
            for result in filter(is_tested, self.results_)
        ]
        return pd.concat(tables, ignore_index=True)[
            ["column", "n_bins", "statistic", "pvalue", "strongest"]
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        if isinstance(self.test, BaseTest):
            tags.input_tags.allow_nan = get_tags(self.test).input_tags.allow_nan
        return tags


def plain_test(test: PlainTest | BinSearchTest) -> PlainTest:
    """Return a fitted `BinSearchTest`'s inner test, which holds its nulls, or any other as is."""
    return test._searched if isinstance(test, BinSearchTest) else test
