"""The base class of the distribution tests, and the docstring sections that they share.

The functions at the end give the other estimators access to a test's private state.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import Field, replace
from typing import Any, ClassVar, Generic, Protocol, TypedDict, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array, Seed
from .._core.warning_control import usual_errors
from .._inference import review
from .._inference.bootstrap import Bootstrap
from .._inference.progress import progress
from .._inference.review import quick
from .._inference.settings import Settings
from .._input import params
from .._input.reading import Input, read
from .._input.rows import Rows
from .._input.types import Data
from .._results import columns
from .._results.layout import SecondOpinion
from .._results.report import pvalue_text
from .._results.result import GofResult, remarked, with_details
from .._results.storage import Stored
from .reviewing import is_review_wanted, scoring
from .warning import warn_of


class Fitted(Protocol):
    """A dataclass that holds a fitted null."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    def result(self) -> GofResult:
        """The test's result on the sample that the null was fitted to."""


class SharedSettings(TypedDict):
    """The validated parameters that all tests have, as keyword arguments for `Settings`."""

    statistic: str
    pvalue_method: str
    alpha: float
    bootstrap: Bootstrap


S = TypeVar("S", bound=Settings)
F = TypeVar("F", bound=Fitted)
T = TypeVar("T", bound="BaseTest[Any, Any]")
C = TypeVar("C")
#: The bin counts of a search as the user gave them, if there is one.
Search = tuple[object, ...] | None

_SHARED_DOCS = {
    "{shared_parameters}": """pvalue_method : {"auto", "asymptotic", "bootstrap"}, default="auto"
        "auto" takes the asymptotic distribution where it is known to hold, and otherwise the
        bootstrap with every shortcut that keeps its size: a packaged table, an early stop once the
        verdict is clear, smaller or unrounded resamples, counts from their Gaussian limit, and
        rougher refits. "bootstrap" takes none of them.
    n_resamples : int, default=9999
        Resamples of the parametric bootstrap, at most 10,000,000. "auto" may need fewer.
    n_jobs : int, optional
        Threads for the bootstrap, or workers of the active joblib backend. The result does not
        depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the bootstrap.
    verbose : bool, default=False
        Always show a progress bar during the bootstrap. Otherwise one appears after two seconds, in
        a terminal or a notebook only.
    alpha : float, default=0.05
        The level behind `reject_` and the printed verdict.
    nan_policy : {"raise", "omit"}, default="raise"
        What to do with missing values. Omitted ones are reported, and `transform` maps them to -1.
    output : {"cells", "passthrough"}, default="cells"
        Whether `transform` returns cell indices, or X itself so that the test can sit in the middle
        of a Pipeline.""",
    "{shared_attributes}": """statistic_, pvalue_ : float
        The outcome.
    reject_ : bool
        Whether `pvalue_` is at most `alpha`.
    result_ : GofResult
        The whole outcome; print it for a report.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they all were strings.""",
}


def shared_docs(**sections: str) -> Callable[[C], C]:
    """Fill a docstring's ``{placeholders}`` with the text that several tests share."""

    def fill(cls: C) -> C:
        # Python 3.13 strips the indentation of docstrings.
        stripped = "\nParameters" in (cls.__doc__ or "")
        placeholders = _SHARED_DOCS | {f"{{{name}}}": text for name, text in sections.items()}
        for key, text in placeholders.items():
            cls.__doc__ = (cls.__doc__ or "").replace(
                key, text.replace("\n    ", "\n") if stripped else text
            )
        return cls

    return fill


def _with_training_note(training: GofResult, new: GofResult) -> GofResult:
    """Return the held-out result, with a note if the training sample rejected the null too."""
    if new is training or not (new.reject and training.reject):
        return new
    words = (
        f"The null never fitted: the training sample rejected it too (p = "
        f"{pvalue_text(training)}), so this is no sign of drift. Fit a distribution that the "
        "training sample follows."
    )
    return remarked(new, [words])


class OutcomeMixin(Stored):
    """The fitted attributes of every test."""

    def _record(self, result: GofResult) -> None:
        """Set `result_`, and the fitted attributes that repeat its main figures."""
        self.result_ = result
        self.statistic_ = result.statistic
        self.pvalue_ = result.pvalue
        self.reject_ = result.reject
        self.n_bins_ = result.n_bins

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")


class BaseTest(
    OutcomeMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator, ABC, Generic[S, F]
):
    """A test of X against a null that is fitted to X."""

    _univariate: ClassVar[bool]

    statistic: str
    pvalue_method: str
    n_resamples: int
    n_jobs: int | None
    random_state: Seed
    verbose: bool
    alpha: float
    nan_policy: str
    output: str
    _settings: S
    _nulls: list[F]

    @abstractmethod
    def _make_settings(self, search: Search = None) -> S:
        """Validate the parameters, and return them as settings."""

    @abstractmethod
    def _fit_nulls(self, rows: Rows, settings: S) -> list[F]:
        """Fit and test the nulls: one for each column, or a single joint one."""

    @abstractmethod
    def _evaluate_nulls(self, rows: Rows, nulls: list[F], settings: S) -> list[GofResult]:
        """Test new rows against the fitted nulls; the training rows get the stored results."""

    @abstractmethod
    def _omnibus_tests(
        self, rows: Rows, nulls: dict[int, F], settings: S
    ) -> dict[int, tuple[float, str]]:
        """Run the omnibus test for those of the nulls where it is cheap.

        Return its p-value and strongest direction, under each null's key.
        """

    @abstractmethod
    def _cell_function(self) -> Callable[[Array], Array]:
        """Return a function from a block of rows to their cell indices, which can be pickled."""

    def _shared_settings(self, statistics: Collection[str]) -> SharedSettings:
        """Validate the parameters that all tests have; `statistics` lists the allowed names."""
        params.choice("output", self.output, ("cells", "passthrough"))
        methods = ("auto", "asymptotic", "bootstrap")
        return {
            "statistic": params.choice("statistic", self.statistic, statistics),
            "pvalue_method": params.choice("pvalue_method", self.pvalue_method, methods),
            "alpha": params.between("alpha", self.alpha, 0, 1),
            "bootstrap": Bootstrap.checked(
                self.n_resamples, self.random_state, self.n_jobs, self.verbose
            ),
        }

    def _read(
        self,
        X: Data,
        y: Data | None = None,
        sample_weight: Data | None = None,
        fitted: bool = False,
    ) -> Input:
        """Validate X and its frequencies under this test's `nan_policy`, and return an `Input`."""
        omit = params.choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"
        if sample_weight is not None and not self._univariate:
            raise ValueError(
                "The multivariate test takes no sample_weight; repeat the rows instead."
            )
        return read(
            self, X, y, sample_weight, omit=omit, allow_flat=self._univariate, fitted=fitted
        )

    def _fit(
        self: T,
        X: Data,
        y: Data | None = None,
        sample_weight: Data | None = None,
        search: Search = None,
    ) -> T:
        """Validate the parameters and the data, and fit the test, with a search if one is given."""
        settings = self._make_settings(search)
        is_reviewed = search is None and is_review_wanted()
        return self._fit_input(self._read(X, y, sample_weight), settings, is_reviewed)

    def _fit_input(self: T, data: Input, settings: Settings, is_reviewed: bool = False) -> T:
        """Fit the test to validated data, and review the results if `is_reviewed`.

        Only data in memory are reviewed.
        """
        with usual_errors(), progress("testing"):
            nulls = self._fit_nulls(data.rows, settings)
            if is_reviewed and data.rows.array is not None:
                nulls = self._reviewed(data.rows, nulls, settings)
        self._store(data, nulls, settings)
        return self

    def _rest(self, rows: Rows, i: int, omitted: Array) -> Rows:
        """Return the data that the i-th null tests, without the rows at the positions `omitted`."""
        return (rows.column(i) if self._univariate else rows).without(omitted)

    def _second_opinions(self, rows: Rows, nulls: list[F], settings: S) -> list[GofResult]:
        """Return the nulls' results, with the omnibus test's outcome added to those that pass."""
        results = [null.result for null in nulls]
        if settings.statistic != "omnibus":
            passed = {i: nulls[i] for i in review.passing(results)}
            for i, outcome in self._omnibus_tests(rows, passed, settings).items():
                results[i] = with_details(results[i], opinion=SecondOpinion(*outcome))
        return results

    def _reviewed(self, rows: Rows, nulls: list[F], settings: S) -> list[F]:
        """Return the nulls with their results reviewed.

        A pass gets the omnibus test's second opinion, and a rejection is tested again without its
        outliers.
        """

        def test_rest(i: int, omitted: Array) -> GofResult:
            rest = self._rest(rows, i, omitted)
            return self._second_opinions(rest, self._fit_nulls(rest, quick(settings)), settings)[0]

        results = self._second_opinions(rows, nulls, settings)
        results = review.with_far_rows_judged(results, test_rest)
        return [replace(null, result=new) for null, new in zip(nulls, results, strict=True)]

    def _store(self, data: Input, nulls: list[F], settings: S) -> None:
        """Warn of the results' cautions, and set the fitted attributes."""
        outcomes = [null.result for null in nulls]
        overall = columns.worst(outcomes)
        warn_of([*outcomes, overall])
        data.record(self)
        self._nulls = nulls
        self._settings = settings
        self.results_ = outcomes
        self.pvalues_ = np.array([result.pvalue for result in outcomes])
        self._record(overall)

    def _evaluate(
        self, X: Data, y: Data | None = None, sample_weight: Data | None = None
    ) -> GofResult:
        """Validate new data, and test them against the fitted nulls."""
        check_is_fitted(self)
        data = self._read(X, y, sample_weight, fitted=True)
        data.check(self)
        return self._evaluate_input(data, is_review_wanted())

    def _evaluate_input(self, data: Input, is_reviewed: bool = False) -> GofResult:
        """Test validated new data against the fitted nulls, and return the worst result.

        The training sample gets `result_`. If `is_reviewed`, rejections are tested again without
        their outliers.
        """

        def test_rest(i: int, omitted: Array) -> GofResult:
            if outcomes[i] is self.results_[i]:
                raise ValueError("The training rows have been reviewed.")
            rest = self._rest(data.rows, i, omitted)
            return self._evaluate_nulls(rest, [self._nulls[i]], quick(self._settings))[0]

        with usual_errors(), progress("testing"):
            outcomes = self._evaluate_nulls(data.rows, self._nulls, self._settings)
            if all(new is old for new, old in zip(outcomes, self.results_, strict=True)):
                return self.result_
            if is_reviewed and data.rows.array is not None:
                outcomes = review.with_far_rows_judged(outcomes, test_rest)
        outcomes = [
            _with_training_note(old, new) for old, new in zip(self.results_, outcomes, strict=True)
        ]
        overall = columns.worst(outcomes)
        # If the worst column is rejected without cautions, no other column can change the verdict.
        warn_of([*outcomes, overall] if overall.cautions or not overall.reject else [])
        return overall

    def evaluate(self, X: Data, sample_weight: Data | None = None) -> GofResult:
        """Test new data against the fitted null, allowing for the error of its estimate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Data that were not used in `fit`. The training sample itself, in any row order, is
            recognised and gets `result_`; a part of it is not, and gets too large a p-value.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies of the rows; for univariate tests only.

        Returns
        -------
        GofResult
            With several columns tested one by one: the worst, Bonferroni-adjusted.
        """
        return self._evaluate(X, None, sample_weight)

    def score(self, X: Data, y: Data | None = None, sample_weight: Data | None = None) -> float:
        """Return the p-value of `evaluate`: higher means a better fit.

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
            The p-value.
        """
        with scoring():
            return self._evaluate(X, y, sample_weight).pvalue

    def transform(self, X: Data) -> Data:
        """Return the cell of each value or, with ``output="passthrough"``, X itself.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data to bin. Dask data are transformed lazily.

        Returns
        -------
        ndarray of shape (n_samples, n_features), or (n_samples, 1) for shells
            Cell indices, from 0.
        """
        check_is_fitted(self)
        data = self._read(X, fitted=True)
        data.check(self)
        if self.output == "passthrough":
            checked = data.transformed(np.asarray, self.get_feature_names_out(), float)
            if isinstance(X, pd.Series):
                # A Series cannot be wrapped for polars, so find out what set_output has asked for.
                wrapped = self.transform(checked)
                return X if isinstance(wrapped, np.ndarray | pd.DataFrame) else wrapped
            return X if hasattr(X, "shape") else checked
        return data.transformed(self._cell_function(), self.get_feature_names_out(), np.int64)

    def summary(self) -> pd.DataFrame:
        """Return a table with one row per result, whose p-values are not adjusted."""
        check_is_fitted(self)
        return columns.summary(self.results_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags


def fit_searching(test: T, X: Data, y: Data | None, n_bins: tuple[object, ...]) -> T:
    """Fit a test with a search over these bin counts; over the default ones if there are none."""
    return test._fit(X, y, search=n_bins)


def fit_input(test: T, data: Input) -> T:
    """Fit a test to data that are already validated, without a review of the results."""
    return test._fit_input(data, test._make_settings())


def amend(test: BaseTest[S, F], n_resamples: int, nulls: list[F]) -> None:
    """Replace a fitted test's nulls, and the number of resamples that it gives to new data."""
    bootstrap = replace(test._settings.bootstrap, n_resamples=n_resamples)
    test.n_resamples = n_resamples
    test._settings = replace(test._settings, bootstrap=bootstrap)
    test._nulls = nulls
    test.results_ = [null.result for null in nulls]
    test._record(columns.worst(test.results_))


def evaluate_input(test: BaseTest[Any, Any], data: Input) -> GofResult:
    """Test validated new data against a test's fitted nulls, without a review of the results."""
    return test._evaluate_input(data)


def settings_of(test: BaseTest[Any, Any]) -> Settings:
    """Return the validated settings of a fitted test."""
    return test._settings


def nulls_of(test: BaseTest[S, F]) -> list[F]:
    """Return a fitted test's nulls: one for each column, or a single joint one."""
    return test._nulls
