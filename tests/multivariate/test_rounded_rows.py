"""Rounded rows, in the joint test and behind a Spherizer."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import QUADRATIC, assert_valid
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skgof import BinSearchTest, GofWarning, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._core.grid import Grid
from skgof._input.rows import Rows
from skgof._multivariate.unrounding import Unrounded, fit_and_unround, unround

QUICK = {"n_resamples": 199, "random_state": 0}
CELLS = ["rectangular", "pairwise", "radial"]


def normal(rng, n, p, correlation=0.0):
    own = np.sqrt(1 - correlation) * rng.normal(size=(n, p))
    return own + np.sqrt(correlation) * rng.normal(size=(n, 1))


def rounded(X, step=1.0):
    return step * np.rint(X / step)


def allowed(result):
    return any(note.startswith("Rounding was allowed for") for note in result.notes)


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call(*arguments)
    return " ".join(str(warning.message) for warning in seen)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_unrounded_rows_are_normal_and_round_to_the_data(correlation, rng):
    X = rounded(normal(rng, 20_000, 2, correlation) + 0.3)
    truth = Unrounded(np.full(2, 0.3), np.array([[1, correlation], [correlation, 1]]))
    drawn = unround(Rows([0, 1], False, X), dict.fromkeys((0, 1), Grid(1.0, 0.0)), truth).array
    np.testing.assert_array_equal(rounded(drawn), X)
    for axis in np.array([[1, 0], [1, 1], [1, -1]]):
        law = stats.norm(truth.mean @ axis, np.sqrt(axis @ truth.covariance @ axis))
        assert stats.kstest(drawn @ axis, law.cdf).pvalue > 1e-3


def test_the_estimate_is_right_where_sheppards_correction_is_not(rng):
    X = rounded(normal(rng, 4000, 2, 0.99))
    covariance, difference = np.cov(X.T), np.array([1, -1])
    assert difference @ (covariance - np.eye(2) / 12) @ difference < 0
    grids = dict.fromkeys((0, 1), Grid(1.0, 0.0))
    estimate = fit_and_unround(Rows([0, 1], False, X), grids, X.mean(0), covariance, False)[1]
    # Some 450 rows differ in their two columns, so the standard error is about a tenth.
    assert difference @ estimate.covariance @ difference == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("statistic", [*QUADRATIC, "omnibus"])
@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("covariance", ["full", "spherical"])
def test_every_test_tells_rounding_from_misfit(statistic, cells, covariance, rng):
    options = {"statistic": statistic, "cells": cells, "covariance": covariance}
    test = Multivariate(**options, n_resamples=99, random_state=0, alpha=0.01)
    X, new = rounded(rng.normal(size=(2, 600, 2)))
    held_out = test.fit(X).evaluate(new)
    assert allowed(test.result_) and allowed(held_out)
    # Ignoring this grid gives the smallest p-value there is, and by far the largest effect.
    assert max(test.result_.effect_size, held_out.effect_size) < 0.25
    assert test.fit(rounded(rng.lognormal(size=(600, 2)), 0.5)).reject_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
@pytest.mark.parametrize("cells", CELLS)
def test_size_over_all_statistics_and_grids(cells, rng):
    """Steps of one sd at any offset, in some or all of the columns, correlated or not."""
    pvalues = []
    for statistic in [*QUADRATIC, "omnibus", "search"]:
        test = Multivariate(cells=cells, n_resamples=999, random_state=0)
        if statistic == "search":
            test = BinSearchTest(test, [4, 6])
        else:
            test.set_params(statistic=statistic)
        for i in range(72):
            X = normal(rng, 400, 2, [0, 0.6, 0.95][i % 3]) + rng.choice([0, 0.25, 0.5], 2)
            X[:, : 1 + i % 2] = rounded(X[:, : 1 + i % 2])
            pvalues.append([test.fit(X[:200]).pvalue_, test.score(X[200:])])
    for column in np.transpose(pvalues):
        assert_valid(column)


@pytest.mark.slow
def test_size_of_the_asymptotic_distribution_in_many_rows(rng):
    test = Multivariate(statistic="rao_robson", n_bins=6, pvalue_method="asymptotic")
    assert_valid([test.fit(rounded(normal(rng, 5000, 2, 0.5))).pvalue_ for _ in range(400)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
@pytest.mark.parametrize("statistic", ["pearson", "omnibus"])
def test_power_survives_half_a_standard_deviation(statistic, rng):
    test = Multivariate(statistic=statistic, n_resamples=999, random_state=0)
    samples = rng.gamma(9, 1 / 3, (600, 300, 4))
    exact, coarse = (
        np.mean([test.fit(X).reject_ for X in each]) for each in (samples, rounded(samples, 0.5))
    )
    assert exact > 0.5 and coarse > 0.75 * exact


@pytest.mark.parametrize("correlation", [0.3, 0.95])
def test_order_units_and_seed_change_no_count(correlation, rng):
    X = normal(rng, 300, 3, correlation)
    X[:, :2] = rounded(X[:, :2])
    test = Multivariate(**QUICK).fit(X)
    assert test.evaluate(rng.permutation(X)) is test.result_
    for same in (rng.permutation(X), X * [2.54, 1e-6, 7] + [1e3, 0, 1]):
        other = Multivariate(n_resamples=9).fit(same)
        np.testing.assert_array_equal(other.result_.observed, test.result_.observed)


def test_a_fine_grid_is_left_alone_and_the_fit_is_that_of_the_recorded_rows(rng):
    X = rounded(normal(rng, 1000, 2, 0.5), 0.002)
    test = Multivariate(n_bins=4).fit(X)
    assert not allowed(test.result_)
    assert np.bincount(test.transform(X) @ [4, 1]).tolist() == test.result_.observed.tolist()
    result = test.fit(X := rounded(X, 0.5)).result_
    assert "column 0 (step 0.5) and column 1 (step 0.5)" in result.notes[0]
    np.testing.assert_allclose(result.params["covariance"], np.cov(X.T, bias=True))


def test_new_rows_may_be_few_many_or_recorded_otherwise(rng):
    X, new = normal(rng, 4000, 2, 0.5), normal(rng, 20_000, 2, 0.5)
    coarse = pickle.loads(pickle.dumps(Multivariate(n_bins=4, **QUICK).fit(rounded(X))))
    exact = Multivariate(n_bins=4, **QUICK).fit(X)
    assert allowed(coarse.evaluate(rounded(new[:10]))) and not allowed(coarse.evaluate(new))
    assert min(coarse.score(new), coarse.score(rounded(new)), exact.score(rounded(new))) > 1e-3
    assert coarse.score(rounded(new + 0.1)) < 1e-3
    # As an earlier release stored it.
    coarse._nulls = [replace(coarse._nulls[0], grids=None, unrounded=None)]
    assert coarse.score(rounded(new)) > 1e-3


def test_columns_that_rounding_nearly_makes_equal_do_not_refute_new_rows(rng):
    test = Multivariate(statistic="omnibus", **QUICK)
    samples = (rounded(normal(rng, 200, 8, 0.95)) for _ in range(8))
    assert np.median([test.fit(X[:100]).score(X[100:]) for X in samples]) > 0.1
    assert test.score(rounded(normal(rng, 100, 8, 0.5))) <= 0.05


def test_uneven_grids_missing_rows_and_far_values(rng):
    X = np.log(np.rint(8 * np.exp(normal(rng, 3000, 2, 0.5) / 4)))
    X[::50, 1] = np.nan
    result = Multivariate(nan_policy="omit", **QUICK).fit(X).result_
    assert "uneven steps" in result.notes[1] and result.n_samples == 2940 and result.pvalue > 1e-3
    far = np.vstack([rounded(normal(rng, 300, 2), 0.5), [12, -12]])
    assert Multivariate(statistic="omnibus", **QUICK).fit(far).pvalue_ == 1 / 200


def test_columns_of_very_few_values_are_not_made_normal(rng):
    X = rng.normal(size=(500, 3))
    assert Multivariate(**QUICK).fit(np.c_[X, rng.integers(5, size=500)]).reject_
    with pytest.warns(GofWarning, match="column 3"):
        assert Multivariate(**QUICK).fit(np.c_[X, rng.random(500) < 0.4]).reject_
    with pytest.warns(GofWarning, match=r"column 3 \(step 1\).* Leave out a column"):
        assert Multivariate(**QUICK).fit(np.c_[X, rng.choice(3, 500, p=[0.93, 0.05, 0.02])]).reject_


def test_dask_rows(rng):
    da = pytest.importorskip("dask.array")
    X = rounded(normal(rng, 6000, 2, 0.3))
    train, new = (da.from_array(part, chunks=((0, 1000, 1, 1999), 2)) for part in np.split(X, 2))
    test = Multivariate(n_bins=4).fit(train)
    assert allowed(test.result_) and min(test.pvalue_, test.score(new)) > 1e-3
    assert test.evaluate(train) is test.result_
    with pytest.warns(GofWarning, match="Spherizing hides"):
        Spherizer().fit_transform(train)
    X = rounded(normal(rng, 3000, 2, 0.95))
    with pytest.warns(GofWarning, match="in memory: the test then allows for it"):
        test.fit(da.from_array(X, chunks=1000))
    assert test.fit(X).pvalue_ > 1e-3


@pytest.mark.parametrize("method", ["cholesky", "zca", "pca"])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_spherizer_warns_with_a_remedy_that_works(method, output, rng):
    X = pd.DataFrame(normal(rng, 1000, 2, 0.3), columns=["a", "b"])
    coarse = X.assign(b=rounded(X["b"], 0.7))
    pipeline = clone(make_pipeline(Spherizer(method), Multivariate(**QUICK)))
    pipeline.set_output(transform=output)
    with pytest.warns(GofWarning, match="grid in column 'b'. .* without the Spherizer"):
        pipeline.fit(coarse)
    assert pipeline[1:].fit(coarse)[-1].pvalue_ > 1e-3
    assert not said(pipeline.fit, X.round(2))
    assert "Spherizing hides" in said(pipeline.score, coarse)


def test_folds_and_batches_warn_too(rng):
    X = rounded(normal(rng, 900, 2, 0.3), 0.7)
    assert "Spherizing" in said(cross_val_score, make_pipeline(Spherizer(), Multivariate()), X)
    sphere = Spherizer()
    for batch in np.split(X, 9):
        sphere.partial_fit(batch)
    assert "Spherizing" in said(sphere.transform, X) and not said(sphere.transform, X[:1])


@pytest.mark.slow
def test_a_pipeline_that_does_not_warn_keeps_its_level(rng):
    pvalues = []
    while len(pvalues) < 500:
        X = normal(rng, 400, 2, rng.choice([0, 0.5, 0.98])) + rng.random(2)
        columns = [[0], [1], [0, 1]][rng.integers(3)]
        X[:, columns] = rounded(X[:, columns], 10 ** rng.uniform(-1.5, 0))
        sphere = Spherizer(str(rng.choice(["cholesky", "zca", "pca"])))
        if not said(sphere.fit_transform, X):
            test = Multivariate()
            said(test.fit, sphere.transform(X))
            pvalues.append(test.pvalue_)
    assert_valid(pvalues)


def test_messages_behind_a_spherizer_quote_no_spherized_number(rng):
    X = normal(rng, 500, 2, 0.3)
    pipeline = make_pipeline(Spherizer(), Multivariate(**QUICK))
    # The first coordinate keeps its column's grid, so the test allows for it and nothing warns.
    result = pipeline.fit(np.c_[rounded(X[:, 0], 0.7), X[:, 1]])[-1].result_
    assert not result.reject and "step" not in repr(result)
    X[:150, 0] = 0.25
    with pytest.warns(GofWarning, match="ties in column 0"):
        (caution,) = pipeline.fit(X)[-1].result_.cautions
    assert re.findall(r"[\d.]*\d%?", caution) == ["0", "30%"]


def test_a_report_behind_a_spherizer_does_not_claim_to_allow_for_rounding(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 1000).round()
    with pytest.warns(GofWarning):
        result = make_pipeline(Spherizer(), Multivariate()).fit(X)[-1].result_
    assert result.reject and "allowed for" not in repr(result)
    assert any("rounded and then spherized" in caution for caution in result.cautions)
