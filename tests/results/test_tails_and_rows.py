"""`tail_rates`, `worst_rows`, and what a report makes of them."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid, words
from scipy import stats
from sklearn.linear_model import HuberRegressor, LinearRegression
from sklearn.pipeline import make_pipeline

from skgof import MultivariateSphericalChi2Test as Joint
from skgof import NormalityTest, RaoRobsonTest, ResidualTest, Spherizer

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")
FEW = {"n_resamples": 199, "random_state": 0}


def distances(X, of=None):
    of = X if of is None else of
    centred = X - of.mean(0)
    return np.sqrt((centred @ np.linalg.inv(np.cov(of.T, bias=True)) * centred).sum(1))


def assert_counted(table, x):
    for row in table.itertuples():
        seen = int((x <= row.limit).sum() if row.side == "below" else (x > row.limit).sum())
        bounds = stats.binomtest(seen, len(x)).proportion_ci()
        assert (row.observed, row.lower, row.upper) == pytest.approx((seen / len(x), *bounds))


@pytest.mark.parametrize("n", [19, 100, 1000, 1001, 300_000])
@pytest.mark.parametrize("family", ["norm", "lognorm", "gumbel_r"])
def test_tail_rates_count_the_rows_beyond_scipys_quantiles(family, n, rng):
    x = rng.gamma(4, size=n)
    result = RaoRobsonTest(family, **FEW).fit(x).result_
    table, null = result.tail_rates(), result.distribution
    rates = [rate for rate in (0.05, 0.01, 1e-3, 1e-4, 1e-5) if rate * n >= 1]
    assert table["nominal"].tolist() == 2 * rates
    assert table["side"].tolist() == ["below"] * len(rates) + ["above"] * len(rates)
    assert table["limit"].tolist() == pytest.approx([*null.ppf(rates), *null.isf(rates)])
    assert_counted(table, x)


@pytest.mark.parametrize("n", [500, 5000])
@pytest.mark.parametrize("family", ["norm", "poisson"])
def test_on_a_grid_a_limit_is_the_first_that_leaves_no_more_than_its_rate(family, n, rng):
    x = rng.poisson(12, n)
    result = RaoRobsonTest(family, **FEW).fit(x).result_
    table, null = result.tail_rates(), result.distribution
    assert_counted(table, x)
    assert len(table) == (4 if n == 500 else 6)
    for row in table.itertuples():
        tail, inward = (null.cdf, 1) if row.side == "below" else (null.sf, -1)
        assert row.expected == pytest.approx(tail(row.limit))
        assert row.expected <= row.nominal < tail(row.limit + inward)


def test_tables_and_censored_samples_have_the_tails_that_they_show(rng):
    x = np.sort(rng.normal(size=2000))
    edges = np.arange(-3.5, 4, 0.5)
    counts = np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1)
    result = NormalityTest().fit_counts(counts, edges).result_
    assert_counted(result.tail_rates(), x)
    with pytest.raises(ValueError, match="has no rows"):
        result.worst_rows()

    table = NormalityTest(**FEW).fit_censored(x[5:1500], 5, 500).result_.tail_rates()
    assert table[["side", "nominal"]].to_numpy().tolist() == [["below", 0.05], ["below", 0.01]]
    assert_counted(table, x)

    times, event = np.append(np.exp(x), [1e-9, 1e9]), np.arange(2002) < 2000
    flagged = RaoRobsonTest("lognorm", **FEW).fit_censored(times, event=event).result_
    assert flagged.worst_rows(1).index.tolist() == [2001]
    assert flagged.worst_rows(2)["pvalue"].iloc[1] > 0.01  # An early limit is no surprise.
    with pytest.raises(ValueError, match="Kaplan-Meier"):
        flagged.tail_rates()


@pytest.mark.parametrize("covariance", ["full", "spherical"])
def test_the_joint_limits_hold_their_rates_in_many_columns(covariance, rng):
    """The chi-square's quantiles would give rates of about 2% for the rows and 20% for new ones."""
    own, new = [], []
    for _ in range(30):
        X = rng.normal(size=(300, 20))
        test = Joint(cells="radial", covariance=covariance, n_resamples=9).fit(X[:100])
        for rates, result in ((own, test.result_), (new, test.evaluate(X[100:]))):
            rates.append(result.tail_rates().query("nominal == 0.05")["observed"].tolist())
    assert np.mean(own, 0) == pytest.approx(0.05, abs=0.016)
    assert np.mean(new, 0) == pytest.approx(0.05, abs=0.016)


def test_the_joint_test_measures_mahalanobis_distances(rng):
    X = rng.standard_t(8, size=(3000, 3)) @ rng.normal(size=(3, 3))
    result, d = Joint(**FEW).fit(X).result_, distances(X)
    assert_counted(result.tail_rates(), d)
    assert result.worst_rows().index.tolist() == np.argsort(-d)[:10].tolist()
    assert result.worst_rows()["value"].tolist() == pytest.approx(np.sort(d)[::-1][:10])


def test_the_worst_row_of_a_normal_sample_has_grubbss_pvalue(rng):
    x = np.append(rng.normal(size=29), 4.5)
    n, g = len(x), np.abs(stats.zscore(x, ddof=1)).max()
    t = np.sqrt(n * (n - 2) * g**2 / ((n - 1) ** 2 - n * g**2))
    worst = NormalityTest(**FEW).fit(x).result_.worst_rows(1)
    assert worst.loc[29].tolist() == pytest.approx([4.5, 2 * n * stats.t.sf(t, n - 2)], rel=0.01)


@pytest.mark.parametrize("family", ["norm", "gamma", "poisson", "uniform"])
def test_the_worst_rows_pvalue_allows_for_the_number_of_rows(family, rng):
    truth = getattr(stats, family)(*{"gamma": [3], "poisson": [6]}.get(family, []))
    X = truth.rvs((300, 400 if family == "norm" else 100), random_state=rng)
    method = "auto" if family == "uniform" else "asymptotic"
    test = RaoRobsonTest(family, statistic="pearson", pvalue_method=method, n_resamples=9).fit(X)
    pvalues = [result.worst_rows(1)["pvalue"].item() for result in test.results_]
    far = np.append(X[1:, 0], truth.isf(1e-9))
    if family == "uniform":  # A fitted one gives every worst row 0.63, however far out it lies.
        test = RaoRobsonTest(truth, statistic="pearson", n_resamples=9)
    flawed = test.fit(far).result_.worst_rows(1)["pvalue"].tolist()
    assert_valid(pvalues, least=0.02 if family == "norm" else 0, flawed=flawed)


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("kind", ["dates", "pairs", "tuples", "ids", "positions"])
def test_rows_keep_the_users_labels_past_missing_and_unweighted_ones(kind, n, rng):
    index = {
        "dates": pd.date_range("2020", periods=n, tz="Europe/Oslo", name="day"),
        "pairs": pd.MultiIndex.from_arrays([np.arange(n) // 7, np.arange(n) % 7], names=["a", "b"]),
        "tuples": pd.Index([(i, "a") for i in range(n)], tupleize_cols=False),
        "ids": pd.Index([None, *range(2**60, 2**60 + n - 1)], dtype="Int64"),
        "positions": pd.RangeIndex(n),
    }[kind]
    X = pd.DataFrame(rng.normal(size=(n, 2)), index, ["u", "v"])
    X.iloc[:9, 0], X.iloc[[150, 60], 0] = np.nan, [40, -30]
    weights = np.where(np.arange(n) % 7 == 2, 0, 2)
    results = [
        NormalityTest(nan_policy="omit").fit(X).results_[0],
        NormalityTest(nan_policy="omit").fit(X, sample_weight=weights).results_[0],
        NormalityTest(nan_policy="omit").fit(X["u"].iloc[160:]).evaluate(X["u"]),
        Joint(nan_policy="omit", **FEW).fit(X).result_,
    ]
    for result in results:
        worst = result.worst_rows(2)
        assert worst.index.tolist() == index[[150, 60]].tolist()
        assert worst.index.names == index.names and (worst["pvalue"] < 1e-6).all()
    assert results[0].worst_rows(2)["value"].tolist() == [40, -30]


@pytest.mark.parametrize("test", [NormalityTest(), Joint(n_bins=3)], ids=repr)
def test_dask_data_have_the_rows_and_the_tails_of_the_same_array(test, rng):
    X = rng.standard_t(9, size=(6000, 2))
    here, there = test.fit(X).result_, test.fit(da.from_array(X, (700, 2))).result_
    pd.testing.assert_frame_equal(here.worst_rows(100), there.worst_rows(100))
    pd.testing.assert_frame_equal(here.tail_rates(), there.tail_rates())


@pytest.mark.parametrize("family", ["norm", "gamma", "lognorm", "uniform", "logistic", "poisson"])
@pytest.mark.parametrize("strays", [[9999], [9999, 999], list(range(9990, 9998))], ids=len)
def test_far_values_that_cause_a_rejection_are_named_as_its_cause(family, strays, rng):
    shapes = {"gamma": [80, 0, 0.5], "lognorm": [0.1, 0, 44], "poisson": [44]}.get(family, [44, 5])
    x = rng.permutation(getattr(stats, family)(*shapes).ppf((np.arange(200) + 0.5) / 200))
    text = words(RaoRobsonTest(family, **FEW).fit(np.append(x, strays)).result_)
    assert f"{max(strays)} (row {200 + np.argmax(strays)})" in text
    assert "the rest would pass" in text and "of X2" not in text


def test_far_values_are_not_blamed_for_a_misfit_of_the_rest(rng):
    text = words(NormalityTest().fit(np.append(rng.gamma(2, size=1000), 9999)).result_)
    assert "9999 (row 1000)" in text and "still rejected" in text and "would pass" not in text


def test_the_report_of_a_table_names_the_far_rows_of_every_column(rng):
    X = pd.DataFrame({"flat": rng.random(3000), "typo": rng.normal(size=3000)})
    X.loc[77, "typo"] = 12
    result = NormalityTest().fit(X).result_
    assert result.column == "flat" and "12 (row 77) in column 'typo'" in words(result)


def test_far_rows_are_named_although_the_joint_test_passes(rng):
    passed = 0
    for _ in range(5):
        X = rng.normal(size=(1000, 3))
        X[[4, 40, 400], [0, 1, 2]] = 10
        result = Joint(**FEW).fit(X).result_
        passed += not result.reject
        assert all(f"row {row} (Mahalanobis" in words(result) for row in (4, 40, 400))
    assert passed


@pytest.mark.parametrize("outputs", ["y", ["y", "z"]])
def test_residuals_name_their_rows_by_the_users_index(outputs, rng):
    table = pd.DataFrame(rng.normal(size=(300, 3)), [f"r{i}" for i in range(300)], ["x", "y", "z"])
    table.loc[["r17", "r250"], "y"] = 60
    model = HuberRegressor() if outputs == "y" else LinearRegression()
    check = ResidualTest(model, random_state=0).fit(table[["x"]][:200], table[outputs][:200])
    assert "row 'r17'" in words(check.result_)
    new = check.evaluate(table[["x"]][200:], table[outputs][200:])
    assert new.worst_rows(1).index.tolist() == ["r250"]


def test_an_effect_is_negligible_only_if_the_tails_agree(rng):
    x = rng.normal(size=100_000)
    assert "(negligible)" in words(NormalityTest().fit(x).result_)
    assert "(negligible)" in words(NormalityTest().fit(x + 0.004 * x**2).result_)
    x[:100] *= 10
    result = NormalityTest().fit(x).result_
    assert result.effect_size_interval[1] < 0.1 and "negligible" not in words(result)
    seen = max(
        (x < result.distribution.ppf(0.001)).sum(), (x > result.distribution.isf(0.001)).sum()
    )
    assert f"{seen} rows lie" in words(result) and "1-in-1,000 limit, and 100 should" in words(
        result
    )


def test_a_few_very_far_rows_do_not_hide_the_others(rng):
    x = np.concatenate([rng.normal(size=20_000), rng.uniform(20, 25, 150), [200]])
    assert "at least 100 rows lie far out" in words(NormalityTest().fit(x).result_)


@pytest.mark.parametrize("digits", [0, 12])
@pytest.mark.parametrize("test", [NormalityTest(), Joint(n_bins=3)], ids=repr)
def test_a_dask_frame_names_its_rows_by_its_index(test, digits, rng):
    X = pd.DataFrame(rng.normal(0, 2, (2000, 2)).round(digits), 10**6 + np.arange(2000))
    X.iloc[1500] = 60
    assert test.fit(dd.from_pandas(X, 4)).result_.worst_rows(1).index.tolist() == [1_001_500]


def test_behind_a_spherizer_a_far_row_has_no_value_of_the_users(rng):
    X = rng.normal(size=(500, 3))
    X[7, 0] = 9999
    result = make_pipeline(Spherizer(), NormalityTest()).fit(X)[-1].result_
    assert "row 7 (+22.3 sd from the mean)" in words(result)
