"""Pairwise cells, against tables that are counted one at a time with numpy and scipy."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import QUADRATIC, assert_size, jacobian_of, quadratic_forms, words
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from skgof import BinSearchTest, GofWarning, ResidualTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._multivariate.null import SpherizedNull
from skgof.plot import CellResidualDisplay, MahalanobisDisplay

QUICK = {"n_resamples": 199, "random_state": 0}


def spherized(X):
    centred = X - X.mean(0)
    return np.linalg.solve(np.linalg.cholesky(centred.T @ centred / len(X)), centred.T)


def intervals(z, d):
    return np.searchsorted(stats.norm.ppf(np.arange(1, d) / d), z)


def flawed(rng, n=400):
    X = pd.DataFrame(rng.normal(size=(n, 7)), columns=list("abcdefg"))
    return X.assign(c=rng.exponential(size=n), f=X["f"] + 0.6 * X["b"] ** 2)


@pytest.mark.parametrize(("n_bins", "side"), [(2, 2), (6, 3), (9, 4), ((4, 7, 5, 6), 3)])
def test_the_parts_are_the_tables_own_statistics(n_bins, side, rng):
    n, p = 300, 4
    X = rng.gamma(5, size=(n, p)) @ rng.normal(size=(p, p))
    z, bins = spherized(X), np.broadcast_to(n_bins, p)
    margins = [np.bincount(intervals(row, d)) for row, d in zip(z, bins, strict=True)]
    pairs = [
        stats.contingency.crosstab(*two).count
        for two in itertools.combinations(intervals(z, side), 2)
    ]
    levels = stats.beta.cdf((z**2).sum(0) / (n - 1), p / 2, (n - p - 1) / 2)
    shells = np.bincount((levels * bins.max()).astype(int))
    each = [stats.chisquare(counts).statistic for counts in margins]
    both = [stats.chi2_contingency(table, correction=False).statistic for table in pairs]

    result = Multivariate(cells="pairwise", n_bins=n_bins, **QUICK).fit(X).result_
    expected = [sum(each), max(each), sum(both), max(both), stats.chisquare(shells).statistic]
    np.testing.assert_allclose(result.parts()["statistic"], expected)
    counts = np.concatenate([*margins, *map(np.ravel, pairs), shells])
    np.testing.assert_array_equal(result.observed, counts)
    cells = result.cells().query("table == 'columns 0 and 2'")
    np.testing.assert_array_equal(
        cells.pivot(index="z0", columns="z2", values="observed"), pairs[1]
    )


@pytest.mark.parametrize("statistic", QUADRATIC)
def test_a_margin_has_the_quadratic_form_of_its_definition(statistic, rng):
    X, edges = rng.gamma(5, size=(200, 1)), stats.norm.ppf(np.arange(7) / 6)
    jacobian = jacobian_of(lambda t: np.diff(stats.norm.cdf(edges, *t)), np.array([0.0, 1.0]))
    counts = np.bincount(intervals(spherized(X)[0], 6))
    forms = quadratic_forms(counts, np.full(6, 1 / 6), jacobian, np.diag([1.0, 2.0]))[0]
    parts = Multivariate(cells="pairwise", statistic=statistic, **QUICK).fit(X).result_.parts()
    assert parts.loc["the margin", "statistic"] == pytest.approx(forms[statistic])


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize("n_train", [None, 14])
def test_the_shells_are_equally_probable_in_many_columns(spherical, n_train, rng):
    null = SpherizedNull(12, 9, spherical, n_train)
    distances = (null.simulate(rng, 6000).z[..., 0] ** 2).sum(-1)
    assert stats.chisquare(np.bincount(null.shell_edges(6).searchsorted(distances))).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "held out", "search"])
def test_size(kind, rng):
    test, mixing = Multivariate(random_state=0, n_resamples=1999), rng.normal(size=(6, 6))
    test = BinSearchTest(test) if kind == "search" else test
    pvalues = []
    for X in 3 + rng.normal(size=(1000, 80, 6)) @ mixing:
        pvalues.append(
            test.fit(X[:60]).score(X[60:]) if kind == "held out" else test.fit(X).pvalue_
        )
    assert_size(pvalues)


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
def test_the_default_rejects_scikit_learns_tables(load):
    pipeline = make_pipeline(Spherizer(), Multivariate(random_state=0)).fit(load().data)
    assert pipeline[-1].pvalue_ < 0.001
    assert "cells='pairwise' was used" in pipeline[-1].result_.notes[0]


def test_the_report_and_the_plot_name_what_fails(rng, figures):
    result = Multivariate(**QUICK).fit(flawed(rng)).result_
    misfit = repr(result).split("misfit")[1].split("cells  ")[0]
    assert "column 'c'" in misfit and "columns 'b' and 'f'" in misfit
    assert not any(f"'{name}'" in misfit for name in "adeg")
    worst = list(result.plot().tables)[:2]
    assert set(worst) == {("interval of c", ""), ("interval of b", "interval of f")}
    one, other = CellResidualDisplay.from_result(result, pairs=[(1, 5), (5, 1)]).tables.values()
    np.testing.assert_array_equal(one, other.T)
    assert one[1, 0] > 0 > one[1, 2]  # Where b is near zero, f is low.


def test_a_named_table_is_seldom_a_false_alarm(rng):
    test = Multivariate(random_state=0, n_resamples=999)

    def named(X):
        return len(re.findall(r"columns \d and \d [^()]*\(p = ", words(test.fit(X).result_)))

    samples = rng.normal(size=(200, 100, 8))
    assert sum(map(named, samples)) < 25  # Unadjusted, 28 pairs would give 280.
    X = samples[0]
    X[:, 1] = np.abs(X[:, 0]) * np.sign(X[:, 1])  # Each is normal, but the pair is not.
    assert named(X)


@pytest.mark.parametrize(
    ("shape", "options", "pairwise"),
    [
        ((200, 5), {}, True),
        ((60, 3), {}, True),
        ((100, 3), {}, False),
        ((30, 2), {}, False),
        ((100_000, 4), {}, False),
        ((200, 5), {"n_bins": 2}, False),
        ((200, 5), {"pvalue_method": "asymptotic"}, False),
        ((200, 5), {"statistic": "omnibus"}, False),
    ],
)
def test_when_parks_table_gives_way(shape, options, pairwise, rng):
    result = Multivariate(**QUICK, **options).fit(rng.normal(size=shape)).result_
    assert ("table" in result.cells()) == pairwise


def test_transform_keeps_parks_cells_and_new_rows_get_the_pairs(rng):
    X = flawed(rng)
    test = Multivariate(**QUICK).fit(X[:300])
    np.testing.assert_array_equal(test.transform(X[:300]).T, spherized(X[:300].to_numpy()) > 0)
    assert (test.n_bins_, test.result_.n_bins) == (2, 6)
    assert "column 'c'" in repr(test.evaluate(X[300:])) and 0 < test.score(X[-1:]) <= 1
    stated = Multivariate(cells="pairwise", **QUICK).fit(X[:300])
    assert stated.pvalue_ == test.pvalue_ and stated.transform(X).max() == 5


def test_a_search_over_pairwise_cells(rng):
    X = flawed(rng)
    search = BinSearchTest(Multivariate(**QUICK)).fit(X)
    assert search.reject_ and search.summary()["n_bins"].tolist() == [4, 6, 8, 12]
    np.testing.assert_array_equal(search.best_test_.result_.observed, search.result_.observed)
    stated = BinSearchTest(Multivariate(cells="pairwise", **QUICK), [3, 5]).fit(X)
    assert "column 'c'" in repr(stated.result_)


def test_there_is_no_limiting_law(rng):
    with pytest.raises(ValueError, match="cells='pairwise' has no asymptotic distribution"):
        Multivariate(cells="pairwise", pvalue_method="asymptotic").fit(flawed(rng))


def test_blocks_add_up_and_missing_rows_are_left_out(rng):
    X = rng.normal(size=(30_000, 5))
    X[:14_000, 2] = np.nan  # The whole first block.
    tests = (Multivariate(nan_policy="omit", **QUICK).fit(rows) for rows in (X, X[14_000:]))
    np.testing.assert_array_equal(*(test.result_.observed for test in tests))


def test_the_other_users_of_a_joint_test(rng, figures):
    X = flawed(rng)
    check = ResidualTest(LinearRegression(), Multivariate(**QUICK)).fit(X[["a"]], X.iloc[:, 1:])
    assert check.reject_ and len(check.plot().axes_) == 4
    with warnings.catch_warnings():
        warnings.simplefilter("error", GofWarning)
        omnibus = Multivariate(cells="pairwise", statistic="omnibus", **QUICK).fit(X)
    assert omnibus.statistic_ == Multivariate(statistic="omnibus", **QUICK).fit(X).statistic_
    assert MahalanobisDisplay.from_estimator(Multivariate(**QUICK).fit(X), X).ax_.has_data()
