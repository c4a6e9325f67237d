"""One valid p-value for a search over bin counts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._procedures.measures import QUADRATIC
from .._procedures.result import GofResult
from . import params
from .base import BaseTest, OutcomeMixin, shared_docs
from .univariate import RaoRobsonTest

_MOST_CANDIDATES = 100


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
        2 to 8 intervals per coordinate, as far as the rows fill them.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the test's own.

    Attributes
    ----------
    best_n_bins_, n_bins_ : int or tuple of int
        The bin count that sees the misfit best.
    best_test_ : estimator
        The test, fitted with `best_n_bins_`. Its own p-value is not adjusted for the search.
    {shared_attributes}

    Examples
    --------
    >>> from skgof import BinSearchTest, RaoRobsonTest
    >>> from skgof.datasets import load_geyser
    >>> search = BinSearchTest(RaoRobsonTest(random_state=0), n_bins=[4, 8, 12])
    >>> search.fit(load_geyser().data["waiting"]).reject_
    True
    """

    def __init__(self, test: Any = None, n_bins: Any = None, *, random_state: Any = None) -> None:
        self.test = test
        self.n_bins = n_bins
        self.random_state = random_state

    def _template(self) -> Any:
        test = RaoRobsonTest() if self.test is None else self.test
        if not (isinstance(test, BaseTest) and test.statistic in QUADRATIC):
            raise ValueError(
                "test must be a NormalityTest, RaoRobsonTest or MultivariateSphericalChi2Test "
                f"whose statistic depends on n_bins, one of {list(QUADRATIC)}; got {test!r}."
            )
        seed = params.seed(test.random_state if self.random_state is None else self.random_state)
        return clone(test).set_params(random_state=seed).set_output(transform="default")

    def _grid(self) -> tuple[Any, ...]:
        if self.n_bins is None or params.is_auto(self.n_bins):
            return ()
        sized = isinstance(self.n_bins, Iterable) and hasattr(self.n_bins, "__len__")
        if not (sized and 0 < len(self.n_bins) <= _MOST_CANDIDATES):
            raise ValueError(
                f"n_bins must be a list of 1 to {_MOST_CANDIDATES} bin counts, such as [4, 8, 16]; "
                f"got {self.n_bins!r}."
            )
        return tuple(self.n_bins)

    def fit(self, X: Any, y: Any = None) -> BinSearchTest:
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
        searched = clone(template)._fit(X, y, search=self._grid())
        self.best_n_bins_ = searched.result_.parts().query("strongest").index.tolist()[0]
        self.best_test_ = template.set_params(n_bins=self.best_n_bins_).fit(X)
        self._searched, self.results_ = searched, searched.results_
        searched._read(X).record(self)
        self._record(searched.result_)
        return self

    def evaluate(self, X: Any) -> GofResult:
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

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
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

    def transform(self, X: Any) -> Any:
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

    def get_feature_names_out(self, input_features: Any = None) -> Array:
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
        """Return one row per column and bin count, with its statistic and unadjusted p-value."""
        check_is_fitted(self)
        tables = [
            result.parts().reset_index().assign(column=[result.column] * len(result.parts()))
            for result in self.results_
        ]
        return pd.concat(tables, ignore_index=True)[
            ["column", "n_bins", "statistic", "pvalue", "strongest"]
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        if isinstance(self.test, BaseTest):
            tags.input_tags.allow_nan = get_tags(self.test).input_tags.allow_nan
        return tags
