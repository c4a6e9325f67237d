"""`DistributionSearch`: fit and test several distributions, and rank them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Seed
from .._core.cautions import Caution, Trouble
from .._core.families.base import ScipyDistribution
from .._inference.parallel import run_blocks
from .._inference.progress import progress
from .._input import frequency_tables, params
from .._input.censoring import Flags, censoring
from .._input.reading import Input, read
from .._input.rows import Rows, label, plain_name
from .._input.types import Data
from .._input.value_tables import ValueCounts, lists_values, value_table
from .._results.columns import worst
from .._results.ranking import Candidate, RankingResult, ranked
from .._results.storage import Stored
from .._univariate import comparing
from .._univariate.censoring.sample import FlaggedSample
from .._univariate.columns import Column, read_columns
from .._univariate.comparing import Compared, Outline
from .base import evaluate_input, fit_input, nulls_of
from .candidates import Attempt, Attempts, Choices, Fit, names_of, stated_choices
from .univariate import RaoRobsonTest, column_settings
from .warning import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..plot import RankingDisplay

# Candidates are ranked by their likelihood, so their p-values need only be rough.
_RESAMPLES = 199
# With fewer rows a few resamples take nearly as long as all of them, so a pilot saves nothing.
_PILOT_ROWS = 500
_NONE_FITS = Trouble("No candidate fits{where}.", somewhere=" some column")
_NONE_FITS_COLUMNS = Trouble("No candidate fits {where}.")

#: One column's ranking, and the candidates' fitted tests by name, the best first.
Found = tuple[RankingResult, dict[str, RaoRobsonTest]]
T = TypeVar("T")


def _one_or_all(items: list[T]) -> T | list[T]:
    """Return the only item of a list of one, and otherwise the list."""
    return items[0] if len(items) == 1 else items


def _rank(attempts: dict[str, Attempt], sample: Compared | Outline, criterion: str) -> Found:
    """Rank the candidates by an information criterion, with their likelihoods made comparable.

    Return the ranking, and the fitted tests with the best first. Raise a ValueError if no candidate
    could be fitted.
    """
    outcomes = {name: attempt.outcome for name, attempt in attempts.items()}
    tests = {name: test for name, test in outcomes.items() if not isinstance(test, str)}
    if not tests:
        first, reason = next(iter(outcomes.items()))
        raise ValueError(f"No candidate could be fitted. {first}: {reason}")

    fits = {name: nulls_of(test)[0] for name, test in tests.items()}
    if isinstance(sample, Outline):
        column = None
        shares = comparing.shares_of_cells(list(fits.values()))
        log_likelihoods = {name: fit.result.log_likelihood or 0.0 for name, fit in fits.items()}
    else:
        grid = comparing.common_grid(list(fits.values()))
        column = plain_name(sample.seen.name)
        shares = comparing.shares_of_values(sample, grid)
        log_likelihoods = {name: sample.log_likelihood_of(fit, grid) for name, fit in fits.items()}
    candidates = [
        Candidate(name, reason=test)
        if isinstance(test, str)
        else Candidate(
            name,
            test.result_,
            log_likelihood=log_likelihoods[name],
            n_params=len(fits[name].recording.family.free),
            note=attempts[name].note,
        )
        for name, test in outcomes.items()
    ]
    result = ranked(candidates, criterion, column, shares)
    return result, {name: tests[name] for name in result.summary()["distribution"][: len(tests)]}


class DistributionSearch(Stored, BaseEstimator):
    """Fit several distributions, test each one, and rank them.

    The ranking is by the likelihood of what was recorded, so that it is fair on rounded, grouped
    and censored data, and between counts and rounded measurements. Each p-value allows for its own
    candidate's estimate. If all are rejected, that too is a valid test, and a warning says so.

    Parameters
    ----------
    distributions : "auto", list or dict, default="auto"
        The candidates: whatever `RaoRobsonTest` takes, or pairs of that and its `known_params`, as
        in ``["poisson", ("binom", {"n": 12})]``. "auto" goes by the data's support and type.
    test : RaoRobsonTest, optional
        The test that each candidate gets, in place of its `distribution` and `known_params`. By
        default ``RaoRobsonTest(n_resamples=199)``, whose bootstrap p-values stop at 0.005. From 500
        rows on, a costly candidate that does not win then stops after 39 resamples if its verdict
        is clear, and its note says so. A test that is given is always run in full.
    criterion : {"bic", "aic"}, default="bic"
        What to rank by.
    n_jobs : int, optional
        Processes that fit the candidates. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        If given, it replaces the test's own.
    verbose : bool, default=False
        Always show a progress bar over the candidates. Otherwise one appears after two seconds, in
        a terminal or a notebook only.

    Attributes
    ----------
    best_distribution_ : frozen scipy distribution
        The candidate with the smallest criterion, even if it is rejected.
    best_test_ : RaoRobsonTest
        Its fitted test.
    tests_ : dict of str to RaoRobsonTest
        The tests of all the candidates that could be fitted, the best first.
    result_ : RankingResult
        The whole outcome; print it for a report. Each column of X is searched on its own, and
        with several, this and the three attributes above are lists.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they all were strings.

    Notes
    -----
    Candidates are ranked by an information criterion of their maximum likelihood fits. Each one's
    p-value allows for its own estimated parameters, but not for the choice among the candidates.

    References
    ----------
    - Hutchinson (1983). Modern developments in chi-square goodness-of-fit testing. M.Sc. thesis,
      Simon Fraser University.

    Examples
    --------
    >>> from skgof import DistributionSearch
    >>> from skgof.datasets import load_federalist
    >>> search = DistributionSearch(random_state=0).fit_counts(load_federalist().counts)
    >>> search.summary()["distribution"].head(2).tolist()
    ['geom', 'nbinom']
    """

    def __init__(
        self,
        distributions: Choices = "auto",
        test: RaoRobsonTest | None = None,
        criterion: str = "bic",
        *,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.distributions = distributions
        self.test = test
        self.criterion = criterion
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _template(self) -> RaoRobsonTest:
        """Validate `criterion` and `test`, and return the seeded test that candidates copy."""
        params.choice("criterion", self.criterion, ("bic", "aic"))
        test = RaoRobsonTest(n_resamples=_RESAMPLES) if self.test is None else self.test
        if not isinstance(test, RaoRobsonTest):
            raise ValueError(
                "test must be a RaoRobsonTest, such as RaoRobsonTest(statistic='omnibus'); got "
                f"{test!r}."
            )
        seed = params.seed(test.random_state if self.random_state is None else self.random_state)
        return clone(test).set_params(distribution="norm", known_params=None, random_state=seed)

    def _read(
        self, X: Data, y: Data | None = None, weights: Data | None = None, fitted: bool = False
    ) -> Input:
        """Validate X and its frequencies, and return an `Input`. The data must be in memory."""
        data = read(self, X, y, weights, omit=self._omits, allow_flat=True, fitted=fitted)
        if data.rows.array is None:
            raise ValueError("DistributionSearch needs X in memory. Pass a sample, or a histogram.")
        return data

    @property
    def _omits(self) -> bool:
        """Whether the test omits missing values."""
        return getattr(self.test, "nan_policy", None) == "omit"

    def _search(self, template: RaoRobsonTest, fit: Fit, sample: Compared | Outline) -> Found:
        """Fit, test and rank the candidates on one column, or on a frequency table.

        `fit` fits a test to the data. For a frequency table `sample` is only its `Outline`.
        """
        outline = (
            sample if isinstance(sample, Outline) else Outline.of(sample.seen, sample.countable)
        )
        choices = stated_choices(self.distributions) or outline.choices()
        names = names_of(choices)
        jobs = params.jobs(self.n_jobs)
        verbose = params.flag("verbose", self.verbose)
        is_large = isinstance(sample, Compared) and sample.n >= _PILOT_ROWS
        task = Attempts(template, choices, fit, pilots=is_large and self.test is None)
        with progress("candidates", len(choices), " fits", verbose) as advance:
            outputs = run_blocks(task, range(len(choices)), 0, jobs, advance, "processes")
            attempts = dict(zip(names, outputs, strict=True))
        # The winner must have had the full test, after which the candidates are ranked again.
        while True:
            result, tests = _rank(attempts, sample, self.criterion)
            best = next(iter(tests))
            estimates = attempts[best].estimates
            if estimates is None:
                return result, tests
            attempts[best] = task.completed(names.index(best), estimates)

    def _store(self, data: Input, searched: list[Found]) -> DistributionSearch:
        """Set the fitted attributes, and warn of the winners' cautions and where nothing fits."""
        cautions = [c for _, tests in searched for c in next(iter(tests.values())).result_.cautions]
        remedy = "Print best_test_.result_ to see how the closest fails, and by how much."
        for result, tests in searched:
            if result.reject and len(searched) > 1:
                cautions.append(Caution.of(_NONE_FITS_COLUMNS, label(result.column), "", remedy))
            elif result.reject:
                where = "" if result.column is None else f" {label(result.column)}"
                where += f": all {len(tests)} are rejected"
                cautions.append(Caution.of(_NONE_FITS, where, "", remedy))
        warn(cautions)
        data.record(self)
        self.result_ = _one_or_all([result for result, _ in searched])
        self.tests_ = _one_or_all([tests for _, tests in searched])
        self.best_test_ = _one_or_all([next(iter(tests.values())) for _, tests in searched])
        return self

    def _columns(self, template: RaoRobsonTest, rows: Rows) -> list[Column]:
        """Return the rows as `Column`s, and raise if one has too few values.

        Values that were rounded down or up are moved to the middle of their intervals.
        """
        settings = column_settings(template)
        columns = read_columns(rows, settings, anchored=False)
        for column in columns:
            column.check_size(settings.family)
        return [column.centred(settings) for column in columns]

    def _fit_columns(self, template: RaoRobsonTest, data: Input) -> list[Found]:
        """Run a separate search on each column of the data."""
        columns = self._columns(template, data.rows)
        return [
            self._search(template, partial(fit_input, data=data.column(i)), Compared.of(column))
            for i, column in enumerate(columns)
        ]

    def fit(
        self, X: Data, y: Data | None = None, sample_weight: Data | None = None
    ) -> DistributionSearch:
        """Fit, test and rank the candidates.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The data.
        y : None
            Ignored, but refused beside a 1-D X.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies of the rows.

        Returns
        -------
        self
            The fitted search.
        """
        template = self._template()
        data = self._read(X, y, sample_weight)
        return self._store(data, self._fit_columns(template, data))

    def fit_counts(self, counts: Data, edges: Data | None = None) -> DistributionSearch:
        """Search on a frequency table.

        Parameters
        ----------
        counts : array-like of shape (k,), or Series indexed by intervals or values
            As for `RaoRobsonTest.fit_counts`. With intervals or edges, "auto" tries continuous
            families only.
        edges : array-like of shape (k - 1,) or (k + 1,), optional
            The inner edges, or all of them.

        Returns
        -------
        self
            The fitted search.
        """
        template = self._template()
        data = self._read([0.0])
        bins = column_settings(template).bins
        if not lists_values(counts, edges, bins):
            outline = Outline.of_histogram(frequency_tables.histogram(counts, edges, bins))
        else:
            listed = value_table(counts, edges, bins)
            if isinstance(listed, ValueCounts):
                values = replace(data, rows=listed.rows())
                return self._store(data, self._fit_columns(template, values))
            outline = Outline.of_classes(listed)
        fit = methodcaller("fit_counts", counts, edges)
        return self._store(data, [self._search(template, fit, outline)])

    def fit_censored(
        self,
        x: Data,
        n_left: int = 0,
        n_right: int = 0,
        *,
        event: Data | None = None,
        side: str = "right",
    ) -> DistributionSearch:
        """Search on a censored sample.

        Parameters
        ----------
        x, n_left, n_right, event, side
            As for `RaoRobsonTest.fit_censored`.

        Returns
        -------
        self
            The fitted search.
        """
        template = self._template()
        data = self._read(x)
        how = censoring(data.rows, n_left, n_right, event, side)
        if isinstance(how, Flags):
            flagged = FlaggedSample.of(data.rows, how.event, how.right, column_settings(template))
            sample = Compared.of_flagged(flagged)
        else:
            sample = Compared.of(self._columns(template, data.rows)[0], (how.n_left, how.n_right))
        fit = methodcaller("fit_censored", x, n_left, n_right, event=event, side=side)
        return self._store(data, [self._search(template, fit, sample)])

    @property
    def best_distribution_(self) -> ScipyDistribution | list[ScipyDistribution | None] | None:
        """The best candidate as a frozen scipy distribution; a list for several columns."""
        # Made on demand, so that a stored search holds none of scipy's innards.
        return _one_or_all([test.result_.distribution for test in self._best_tests()])

    def _best_tests(self) -> list[RaoRobsonTest]:
        """Return `best_test_` as a list, with one test for each column."""
        check_is_fitted(self)
        return self.best_test_ if isinstance(self.best_test_, list) else [self.best_test_]

    def _results(self) -> list[RankingResult]:
        """Return `result_` as a list, with one ranking for each column."""
        check_is_fitted(self)
        return self.result_ if isinstance(self.result_, list) else [self.result_]

    def score(self, X: Data, y: Data | None = None, sample_weight: Data | None = None) -> float:
        """Return the p-value of new data under the best candidate: higher means a better fit.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            The data to test.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies of the rows.

        Returns
        -------
        float
            With several columns the smallest, Bonferroni-adjusted.
        """
        tests = self._best_tests()
        data = self._read(X, y, sample_weight, fitted=True)
        data.check(self)
        results = [evaluate_input(test, data.column(i)) for i, test in enumerate(tests)]
        return worst(results).pvalue

    def summary(self) -> pd.DataFrame:
        """Return one row per candidate, the best first.

        Returns
        -------
        DataFrame
            As `RankingResult.summary`. With several columns, `column` names each row's.
        """
        results = self._results()
        if len(results) == 1:
            return results[0].summary()
        parts = [result.summary() for result in results]
        names = [r.column for r, part in zip(results, parts, strict=True) for _ in part.index]
        return pd.concat(parts, ignore_index=True).assign(column=pd.Series(names, dtype=object))

    def plot(self, ax: Axes | None = None, n_best: int = 3) -> RankingDisplay:
        """Draw the best candidates over the histogram of one column; needs the `plot` extra.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.
        n_best : int, default=3
            How many candidates to draw.

        Returns
        -------
        RankingDisplay
            With `ax_` and `figure_`.
        """
        first, *others = self._results()
        if others:
            raise ValueError("Several columns were searched. Draw one with result_[i].plot().")
        return first.plot(ax, n_best)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._omits
        return tags
