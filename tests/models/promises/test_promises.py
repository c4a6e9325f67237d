"""What the model check promises, written once and held for every kind of prediction.

The quick run draws one table for each kind and promise, and the slow run several.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from models.promises import kinds
from models.promises.kinds import KINDS, case_of

from skgof._models.correction.fitting import Corrector

SEEDS = st.integers(0, 2**32 - 1)
# Each rung is a larger error than the one before.
LADDER = (1.3, 3, 25, 1e3, 1e6)
GROSS = 25


def is_refuted(case):
    """Whether the predictions are rejected, or refused as impossible."""
    try:
        return case.check().reject
    except ValueError as error:
        assert re.search(
            "no probabilities|lies between 0 and 1|is positive|impossible par", str(error)
        ), error
        return True


def assert_stays_refuted(verdicts, name):
    assert verdicts == sorted(verdicts), f"{name}: a larger error passed, {verdicts}"


def gross_errors_are_refuted(kind, seed):
    case = case_of(kind, seed)
    shop = (case.X["shop"] == "q").to_numpy()
    errors = {
        "too high": kinds.scaled(case, GROSS),
        "too low": kinds.scaled(case, 1 / GROSS),
        "one shop too high": kinds.scaled(case, 1000, shop),
        "one shop too low": kinds.scaled(case, 1 / 1000, shop),
        "in percent": replace(case, predicted=100 * case.predicted),
        "shifted": kinds.shifted(case, 3),
        "reversed": kinds.reversed_(case),
        "shuffled": kinds.shuffled(case),
    }
    assert [name for name, wrong in errors.items() if not is_refuted(wrong)] == []


def one_group_in_other_units_is_not_passed_in_silence(kind, seed):
    """Eight rows, which as one of the `groups` are a single observation."""
    case = case_of(kind, seed)
    if case.scale == "chances" or kind == "interval":  # Their errors are bounded.
        return
    groups = case.per_row.get("groups", np.arange(len(case.y)) // 8)
    # Rows whose y is zero do not show its units.
    group = np.bincount(groups, case.y != 0).argmax()
    wrong = kinds.scaled(case, 1e4, groups == group)
    assert wrong.check().reject
    assert replace(wrong, per_row=case.per_row | {"groups": groups}).check().reject
    if kind == "means":
        too_low = replace(case, y=np.where(groups == group, 1e4, 1) * case.y)
        assert "One group" in " ".join(too_low.check(groups=groups).cautions)


def uneven_groups_hide_no_gross_error_in_silence(kind, seed):
    """Twenty groups, of which two hold most of the rows."""
    case, rng = case_of(kind, seed), np.random.default_rng(seed)
    groups = rng.choice(20, len(case.y), p=[0.32] * 2 + [0.02] * 18)
    case = replace(case, per_row=case.per_row | {"groups": groups})
    for wrong in (kinds.scaled(case, GROSS), kinds.scaled(case, 1 / GROSS)):
        result = wrong.check()
        assert result.reject or "count as only" in " ".join(result.cautions)
    # Downwards, as covering all of two large groups is no rare event for a high quantile.
    assert is_refuted(kinds.shifted(case, -3))


def a_larger_error_never_passes(kind, seed):
    case = case_of(kind, seed)
    rng = np.random.default_rng(seed)
    rows = slice(None) if rng.random() < 0.5 else (case.X["shop"] == "q").to_numpy()
    power = rng.choice([-1.0, 1.0])
    ladders = {
        "units": [kinds.scaled(case, factor**power, rows) for factor in LADDER],
        "shift": [kinds.shifted(case, size) for size in (0.3, 3, 1e4)],
    }
    for name, ladder in ladders.items():
        assert_stays_refuted([is_refuted(wrong) for wrong in ladder], name)


def the_units_of_y_do_not_matter(kind, seed):
    case = case_of(kind, seed, flaw=0.15)
    if case.scale != "units":
        return
    result = case.check()
    for factor in (2.0**-30, 2.0**30):
        other = replace(case, y=factor * case.y, predicted=factor * case.predicted).check()
        assert other.pvalues["mean"] == result.pvalues["mean"]
        assert other.reject == result.reject


def the_order_of_the_rows_does_not_matter(kind, seed):
    """The statistic is the same; the p-value differs only by the resamples' error."""
    case = case_of(kind, seed, flaw=0.15)
    results = [
        each.check(n_resamples=999)
        for each in (case, case.rows(np.argsort(case.y.reshape(len(case.y), -1)[:, 0])))
    ]
    first, second = (result.pvalues["mean"] for result in results)
    mean = (first + second) / 2
    assert abs(first - second) <= 4 * np.sqrt(2 * mean * (1 - mean) / 999)
    if "distribution" not in results[0]._details.assumed_checks:  # That one is simulated.
        assert results[1].statistic == pytest.approx(results[0].statistic, rel=1e-4)


def _as_pandas(table):
    return pd.Series(table) if np.ndim(table) == 1 else pd.DataFrame(table)


def _as_polars(table):
    pl = pytest.importorskip("polars")
    return pl.from_pandas(table) if isinstance(table, pd.DataFrame) else table.tolist()


def _as_dask(table):
    return pytest.importorskip("dask.dataframe").from_pandas(_as_pandas(table), npartitions=3)


def the_container_and_the_jobs_do_not_matter(kind, seed):
    case = case_of(kind, seed, flaw=0.15)
    result = case.check().to_dict()
    assert case.check(n_jobs=2).to_dict() == result
    assert case.check(_as_polars).to_dict() == result
    assert case.check(_as_dask).to_dict() == result


def findings_show_a_gap(kind, seed):
    """Also under a few far values, which make plain means uncertain."""
    case = case_of(kind, seed, flaw=0.5)
    half = (case.X["b"] > 0).to_numpy()
    cases = [case, kinds.scaled(case, 1.5, half), kinds.scaled(case, 10, half)]
    if case.scale != "chances":
        far = np.where(np.arange(len(case.y)) < 3, 40, 1)
        cases.append(replace(case, y=far * case.y))
    findings = [finding for each in cases for finding in each.check().to_dict()["findings"]]
    assert findings
    for finding in findings:
        assert finding["lower"] > 0 or finding["upper"] < 0, finding["text"]
        assert not re.search(r"by \S+ \(-", finding["text"])


PROMISES = [
    gross_errors_are_refuted,
    one_group_in_other_units_is_not_passed_in_silence,
    uneven_groups_hide_no_gross_error_in_silence,
    a_larger_error_never_passes,
    the_units_of_y_do_not_matter,
    the_order_of_the_rows_does_not_matter,
    the_container_and_the_jobs_do_not_matter,
    findings_show_a_gap,
]


@pytest.mark.parametrize("n_tables", [1, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("promise", PROMISES, ids=lambda promise: promise.__name__)
def test_promise(promise, kind, n_tables, monkeypatch):
    if n_tables == 1:  # No promise is about the correction, which would take most of the time.
        monkeypatch.setattr(Corrector, "correct", Corrector.unchanged)

    @settings(
        max_examples=n_tables,
        deadline=None,
        derandomize=True,
        database=None,
        phases=[Phase.generate],
    )
    @given(SEEDS)
    def holds(seed):
        promise(kind, seed)

    holds()
