"""Combine the results of several columns into one verdict, or into a table.

A column that cannot be tested gets a placeholder result, which the verdict leaves out.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.cautions import Caution, Trouble, merged
from . import misfit, report
from .layout import Details, Intervals, SecondOpinion
from .result import GofResult, details_of

_FEW_RESAMPLES = Trouble("{where}.", somewhere="The resamples are too few to reject any one column")
_NOT_TESTABLE = Trouble(
    "Not testable, and left out of the verdict and its adjustment: {where}.",
    somewhere="some column",
)
_NO_NEW_VALUES = Trouble(
    "Not testable in these rows, and left out of their p-value: {where}.",
    voids_score=True,
    somewhere="some column",
)
# The attributes of a result that `summary` lists.
_SUMMARY = (
    "column",
    "statistic_name",
    "statistic",
    "df",
    "pvalue",
    "log_pvalue",
    "pvalue_method",
    "reject",
    "n_samples",
    "n_bins",
    "effect_size",
    "omnibus_pvalue",
)


def not_testable(like: GofResult, column: Hashable, n: float, why: str) -> GofResult:
    """Return a placeholder result, with NaN figures, for a column that cannot be tested.

    The names of the test and the null, and the level, are copied from `like`, a tested column's
    result.
    """
    edges = np.array([-np.inf, np.inf])
    details = details_of(like)
    return GofResult(
        statistic=np.nan,
        pvalue=np.nan,
        log_pvalue=np.nan,
        pvalue_method="not testable",
        pvalue_stderr=np.nan,
        df=None,
        null_distribution=np.empty(0),
        n_samples=int(n) if n == int(n) else n,
        params={},
        edges=edges,
        observed=np.array([n]),
        expected=np.array([n]),
        effect_size=np.nan,
        statistic_name=like.statistic_name,
        null_hypothesis=like.null_hypothesis,
        n_bins=1,
        alpha=like.alpha,
        column=column,
        n_train=None,
        resolution=None,
        n_omitted=0,
        n_failed_resamples=0,
        notes=(),
        cautions=(),
        _details=Details(
            details.title, details.family, (0, 0), Intervals(edges), None, None, untestable=why
        ),
    )


def is_tested(result: GofResult) -> bool:
    """Return whether a result comes from a test, and is no placeholder from `not_testable`."""
    return details_of(result).untestable is None


def _left_out_caution(result: GofResult) -> Caution:
    """Return the caution that a column was not testable and is left out of the verdict.

    If only the held-out rows are not testable, the caution also voids a score, which would hide it.
    """
    trouble = _NOT_TESTABLE if result.n_train is None else _NO_NEW_VALUES
    return Caution.of(trouble, f"column {result.column!r} ({details_of(result).untestable})")


def _few_resamples_caution(lowest: GofResult, m: int) -> tuple[str, ...]:
    """Return a caution if the resamples are too few to reject any one of `m` columns.

    That is so if `lowest` has the smallest p-value that its bootstrap can give, and Bonferroni's
    adjustment lifts this above the level. Otherwise the tuple is empty.
    """
    null = lowest.null_distribution
    if not isinstance(null, np.ndarray) or details_of(lowest).tabulated:
        return ()
    if lowest.pvalue * (len(null) + 1) >= 1.5 or m * lowest.pvalue <= lowest.alpha:
        return ()
    where = f"{len(null)} resamples are too few to reject any one of {m} columns"
    remedy = f"Raise n_resamples to at least {int(2 * m / lowest.alpha)}."
    return (Caution.of(_FEW_RESAMPLES, f"{where} at level {lowest.alpha:g}", "", remedy),)


def _worst_opinion(results: list[GofResult]) -> SecondOpinion | None:
    """Return the columns' second opinion with the smallest p-value, Bonferroni-adjusted.

    If it still rejects, it also names its column and the misfit. Return None if no column has one.
    """
    opinions = []
    for result in results:
        opinion = details_of(result).opinion
        if opinion is not None:
            opinions.append((opinion, result))
    if not opinions:
        return None
    opinion, result = min(opinions, key=lambda pair: pair[0].pvalue)
    opinion = replace(opinion, pvalue=min(len(results) * opinion.pvalue, 1.0))
    if opinion.pvalue > result.alpha:
        return opinion
    words = misfit.of_second_opinion(details_of(result), result.alpha)
    return replace(opinion, column=result.column, misfit=words)


def worst(results: list[GofResult]) -> GofResult:
    """Return the columns' result with the smallest p-value, Bonferroni-adjusted for the choice."""
    tested = list(filter(is_tested, results))
    lowest = chosen = min(tested, key=lambda result: (result.log_pvalue, -result.effect_size))
    if left_out := merged(_left_out_caution(result) for result in results if not is_tested(result)):
        lowest = replace(lowest, cautions=(*lowest.cautions, *left_out))
    m = len(tested)
    if m == 1:
        return lowest
    note = (
        f"This is the worst of {m} columns. Its own p-value is {report.pvalue_text(lowest)}; the "
        "one above is Bonferroni-adjusted."
    )
    others = [(each.column, details_of(each).sketch) for each in tested if each is not chosen]
    details = replace(
        details_of(lowest),
        n_compared=m,
        opinion=_worst_opinion(tested),
        other_columns=tuple((column, sketch) for column, sketch in others if sketch),
    )
    return replace(
        lowest,
        pvalue=min(m * lowest.pvalue, 1.0),
        log_pvalue=min(lowest.log_pvalue + float(np.log(m)), 0.0),
        pvalue_stderr=min(m * lowest.pvalue_stderr, 0.5),
        notes=(*lowest.notes, note),
        cautions=(*lowest.cautions, *_few_resamples_caution(lowest, m)),
        _details=details,
    )


def summary(results: list[GofResult]) -> pd.DataFrame:
    """Return a DataFrame of the main figures, with one row per result."""
    return pd.DataFrame({name: [getattr(result, name) for result in results] for name in _SUMMARY})
