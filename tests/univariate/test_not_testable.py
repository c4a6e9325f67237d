"""A column that holds too little does not cost the others their verdict."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import words

from skgof import BinSearchTest, GofWarning, NormalityTest, RaoRobsonTest

OPTIONS = {"nan_policy": "omit", "n_resamples": 199, "random_state": 0}
TESTS = [
    NormalityTest(**OPTIONS),
    NormalityTest(statistic="omnibus", **OPTIONS),
    RaoRobsonTest("gamma", **OPTIONS),
    BinSearchTest(RaoRobsonTest(**OPTIONS), [4, 6]),
]


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.gamma(50, size=(300, 2)), columns=["a", "b"])
    sparse = np.where(np.arange(300) < 2, X["a"], np.nan)
    return X.assign(year=1978.0, sparse=sparse, empty=np.nan)[["year", "a", "sparse", "b", "empty"]]


@pytest.mark.parametrize("test", TESTS, ids=repr)
def test_the_other_columns_get_what_they_would_get_alone(test, table):
    train, new = table[:200], table[200:]
    alone = pickle.loads(pickle.dumps(test)).fit(train[["a", "b"]])
    with pytest.warns(GofWarning, match="Not testable.*'year'.*1978.*'sparse'.*'empty'") as caught:
        test.fit(train)
    assert len(caught) == 1
    for fitted in (test, pickle.loads(pickle.dumps(test))):
        assert fitted.pvalue_ == fitted.score(train) == pytest.approx(alone.pvalue_)
        assert fitted.score(new) == pytest.approx(alone.score(new[["a", "b"]]))
        assert np.isnan([r.pvalue for r in fitted.results_]).tolist() == [1, 0, 1, 0, 1]
        assert "worst of 2 columns" in words(fitted.result_) and len(fitted.summary())
        assert (fitted.transform(new)[:, [1, 3]] == alone.transform(new[["a", "b"]])).all()


def test_its_result_says_so_and_refuses_what_it_cannot_give(table):
    with pytest.warns(GofWarning):
        test = NormalityTest(**OPTIONS).fit(table)
    result = test.results_[0]
    assert "not testable: all its values are 1978" in words(result) and not result.reject
    assert test.summary()["pvalue_method"][0] == "not testable" and result.distribution is None
    assert json.loads(json.dumps(result.to_dict()))["pvalue"] is None
    for method in ("plot", "components", "critical_value", "tail_rates", "worst_rows"):
        with pytest.raises(ValueError, match="'year' is not testable"):
            getattr(result, method)()


def test_dask_data_and_a_column_that_is_empty_only_in_new_rows(table):
    with pytest.warns(GofWarning, match="Not testable"):
        here, there = (NormalityTest(**OPTIONS).fit(X) for X in (table, dd.from_pandas(table, 3)))
    assert there.pvalues_ == pytest.approx(here.pvalues_, nan_ok=True)
    test = NormalityTest(**OPTIONS).fit(table[["a", "b"]][:200])
    with pytest.warns(GofWarning, match=r"column 'a' \(it has no values\)"):
        assert test.evaluate(table[["a", "b"]][200:].assign(a=np.nan)).column == "b"
    with pytest.warns(GofWarning, match="Not testable in these rows"):
        test.score(table[["a", "b"]][200:].assign(a=np.nan))


@pytest.mark.parametrize("test", TESTS, ids=repr)
@pytest.mark.parametrize("columns", [["year"], ["year", "sparse"]])
def test_a_table_without_a_testable_column_is_refused(test, columns, table):
    with pytest.raises(ValueError, match="'year' are constant"):
        test.fit(table[columns])
