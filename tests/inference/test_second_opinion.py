"""A sample that passes gets the omnibus test too, which changes nothing but the report."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_size, assert_valid, words
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_validate

from skgof import BinSearchTest, DistributionSearch, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Joint
from skgof._estimators.reviewing import unreviewed

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")


@pytest.mark.parametrize("test", [NormalityTest(), RaoRobsonTest()], ids=repr)
def test_it_is_the_omnibus_tests_pvalue_of_each_column_that_passed(test, rng):
    X = rng.gamma(12, size=(200, 40))
    table = test.fit(X).summary()
    omnibus = NormalityTest(statistic="omnibus").fit(X).summary()
    expected = np.where(table["reject"], np.nan, omnibus["pvalue"])
    assert 0 < table["reject"].sum() < 40 and omnibus["omnibus_pvalue"].isna().all()
    assert table["omnibus_pvalue"].tolist() == pytest.approx(expected, nan_ok=True)
    for result in test.results_:
        assert ("omnibus test rejects it" in words(result)) == (result.omnibus_pvalue <= 0.05)
        assert "left-skewed" not in words(result)
    assert any(
        "it (p" in text and "): more right-skewed" in text for text in map(words, test.results_)
    )


def test_the_report_of_a_table_names_a_column_that_only_the_omnibus_test_rejects(rng):
    normal = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    X = pd.DataFrame(
        {"far": normal + 2.5 * (normal > 2.2), "odd": rng.normal(size=200), "b": normal}
    )
    test = NormalityTest().fit(X.sample(frac=1, random_state=0))
    assert not test.reject_ and test.result_.column == "odd"
    assert test.result_.omnibus_pvalue == pytest.approx(3 * test.results_[0].omnibus_pvalue)
    assert "omnibus test rejects column 'far'" in words(test.result_)


@pytest.mark.parametrize(
    ("test", "shape"),
    [(NormalityTest(), 200), (RaoRobsonTest("gamma"), 200), (Joint(), (200, 2))],
    ids=repr,
)
def test_it_changes_no_outcome(test, shape, rng):
    test = clone(test).set_params(random_state=0)
    passed = 0
    for _ in range(4):
        x, new = rng.gamma(200, size=shape), rng.gamma(200, size=shape)
        with unreviewed():
            plain = clone(test).fit(x)
        test.fit(x)
        passed += not test.reject_
        assert np.isnan(test.result_.omnibus_pvalue) == test.reject_
        assert np.isnan(plain.result_.omnibus_pvalue) and np.isnan(
            test.evaluate(new).omnibus_pvalue
        )
        assert (test.pvalue_, test.score(new)) == (plain.pvalue_, plain.score(new))
    assert passed


def test_searches_do_not_pay_for_it(rng):
    x = stats.norm.ppf((rng.permutation(300) + 0.5) / 300)[:, None]
    folds = cross_validate(NormalityTest(), x, cv=3, return_estimator=True)["estimator"]
    bins = BinSearchTest(RaoRobsonTest(n_resamples=199)).fit(x)
    searched = DistributionSearch(["norm", "logistic"]).fit(x)
    for test in (*folds, bins, bins.best_test_, searched.best_test_):
        assert not test.result_.reject and np.isnan(test.result_.omnibus_pvalue)
    refitted = GridSearchCV(NormalityTest(), {"n_bins": [5, 7]}, cv=3).fit(x).best_estimator_
    assert refitted.result_.omnibus_pvalue > 0.05


def test_frequencies_and_the_order_of_rounded_rows_do_not_change_it(rng):
    x = np.rint(3 * stats.norm.ppf((rng.permutation(500) + 0.5) / 500))
    values, counts = np.unique(x, return_counts=True)
    tests = [NormalityTest().fit(x), NormalityTest().fit(np.sort(x))]
    tests.append(NormalityTest().fit(values, sample_weight=counts))
    assert [test.result_.omnibus_pvalue for test in tests[1:]] == pytest.approx(
        2 * [tests[0].result_.omnibus_pvalue]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "step"), [(100, 1.0), (1000, 0.3), (1000, 1.5), (8000, 0.0)])
def test_it_keeps_the_level_on_rounded_and_on_pooled_values(n, step, rng):
    pvalues = []
    for _ in range(4):
        X = rng.normal(rng.random(300), size=(n, 300))
        # At this level no column is rejected, so all are asked.
        test = NormalityTest(alpha=1e-12, pvalue_method="asymptotic")
        pvalues += test.fit(np.rint(X / step) if step else X).summary()["omnibus_pvalue"].tolist()
    assert_size(pvalues)


@pytest.mark.slow
def test_rounding_leaves_it_most_of_its_power(rng):
    X = rng.gamma(25, size=(400, 300))
    test = NormalityTest(alpha=1e-12, pvalue_method="asymptotic")
    exact, rounded = (
        (test.fit(each).summary()["omnibus_pvalue"] <= 0.05).mean() for each in (X, np.rint(X / 2))
    )
    assert exact > 0.7 and rounded > exact - 0.12


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_a_resampled_one_keeps_the_level_and_adds_power(joint, rng):
    test, shape = (Joint(), (150, 2)) if joint else (RaoRobsonTest("logistic"), 150)
    null = rng.normal if joint else rng.logistic
    true = [test.fit(null(size=shape)).result_ for _ in range(300)]
    assert_valid([result.omnibus_pvalue for result in true if not result.reject])
    false = [test.fit(rng.gamma(10, size=shape)).result_ for _ in range(30)]
    assert np.mean([result.omnibus_pvalue <= 0.05 for result in false if not result.reject]) > 0.4


@pytest.mark.parametrize("null", [stats.expon(), stats.uniform()], ids=["expon", "uniform"])
def test_a_value_that_was_rounded_to_an_end_of_the_support_is_no_misfit(null, rng):
    x = null.ppf((rng.permutation(1000) + 0.4) / 1000).round(3)
    for values in (x, np.append(null.ppf((rng.permutation(99) + 1.5) / 100), 0)):
        assert values.min() == 0
        result = RaoRobsonTest(null if null.dist.name == "uniform" else "expon").fit(values).result_
        assert result.omnibus_pvalue > 0.05 and "far rows" not in words(result)
