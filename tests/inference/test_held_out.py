"""New data against a fitted null."""

import numpy as np
import pytest
from helpers import QUADRATIC, assert_size, member
from scipy import stats

from skgof import MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest
from skgof._univariate.fitting import evaluate_columns


def held_out_pvalues(test, train, new):
    """Each column's own held-out p-value, which the public interface reduces to the worst."""
    test.fit(train)
    return [r.pvalue for r in evaluate_columns(test._read(new).rows, test._nulls, test._settings)]


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [*QUADRATIC, "anderson_darling", "dahiya_gurland", "omnibus"])
@pytest.mark.parametrize(("n_train", "n_new"), [(400, 100), (100, 400)])
def test_size(statistic, n_train, n_new, rng):
    test = RaoRobsonTest(statistic=statistic, n_bins=8, random_state=0)
    train, new = (rng.normal(size=(n, 3500)) for n in (n_train, n_new))
    assert_size(held_out_pvalues(test, train, new))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["norm", "expon", "weibull_min", "uniform"])
def test_bootstrap_size_after_a_small_training_sample(name, rng):
    train, new = (member(name).rvs((n, 2000), rng) for n in (15, 200))
    assert_size(held_out_pvalues(RaoRobsonTest(name, random_state=0), train, new))


def test_a_huge_training_sample_is_resampled_to_the_limiting_law(rng):
    train, new = rng.normal(size=(2, 20_000))
    test = NormalityTest(n_bins=5, n_resamples=1999, random_state=0)
    law = test.fit(train).evaluate(new).null_distribution
    null = test.set_params(pvalue_method="bootstrap").fit(train).evaluate(new).null_distribution
    assert stats.kstest(null, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("test", [NormalityTest(), MultivariateSphericalChi2Test()], ids=repr)
def test_the_training_sample_is_recognised_in_any_order(test, rng):
    X = rng.normal(size=(300, 2))
    test.fit(X)
    assert test.evaluate(rng.permutation(X)) is test.result_
    assert test.score(X) == test.pvalue_
    other = rng.normal(size=(300, 2))
    lookalike = (other - other.mean(0)) / other.std(0) * X.std(0) + X.mean(0)
    assert test.evaluate(lookalike).n_train == 300


def test_dahiya_gurland_gains_two_degrees_of_freedom(rng):
    test = NormalityTest(statistic="dahiya_gurland")
    assert_size(held_out_pvalues(test, *rng.normal(size=(2, 2000, 1500))))
    result = test.fit(rng.normal(size=2000)).evaluate(rng.normal(0, 1.3, 2000))
    assert (result.df, result.reject) == (4, True)


def test_drift_is_found_and_named(rng):
    result = RaoRobsonTest().fit(rng.normal(size=500)).evaluate(rng.normal(0.6, 1, 500))
    assert result.reject
    assert "higher values than the fitted normal" in repr(result)


def test_log_pvalue_ranks_where_the_pvalue_underflows(rng):
    test, new = RaoRobsonTest().fit(rng.normal(size=5000)), rng.normal(size=5000)
    near, far = test.evaluate(new + 2), test.evaluate(new + 3)
    assert near.pvalue == far.pvalue == 0
    assert -np.inf < far.log_pvalue < near.log_pvalue < -745


def test_a_value_outside_the_support_refutes_the_null(rng):
    test = RaoRobsonTest("gamma").fit(rng.gamma(3, size=300))
    result = test.evaluate([*rng.gamma(3, size=99), -1.0])
    assert 0 < result.pvalue < 1e-300
    assert result.observed.sum() == 100
    assert "outside the support" in result.notes[0]
