"""Input as people really have it."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import G
from scipy import sparse, stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate


@pytest.mark.parametrize(
    "statistic", ["pearson", "rao_robson", "anderson_darling", "dahiya_gurland", "omnibus"]
)
def test_a_far_outlier(statistic):
    test = NormalityTest(statistic=statistic, n_resamples=199).fit([*G, 1000])
    assert test.result_.observed.sum() == 201
    assert np.isfinite([test.statistic_, test.result_.log_pvalue]).all()
    assert test.reject_


@pytest.mark.parametrize("kind", [NormalityTest, RaoRobsonTest])
@pytest.mark.parametrize(
    "x", [G, np.append(G, 0), np.round(3 * G)], ids=["g", "on an edge", "rounded"]
)
def test_units_do_not_change_the_counts(kind, x):
    test = kind(n_bins=8)
    counts = test.fit(x).result_.observed.tolist()
    for changed in (x + 1e9, x * 1e-9, x * 1e100, 32 + 1.8 * x):
        assert test.fit(changed).result_.observed.tolist() == counts


@pytest.mark.parametrize("estimator", [NormalityTest(), Multivariate(), Spherizer()], ids=repr)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([3.0] * 50, "column 'b' are constant"),
        ([0.1] * 50, "column 'b' are constant"),
        ([np.inf, *G[:49]], "infinity in column 'b'"),
        ([np.nan, *G[:49]], "NaN: column 'b' has 1 missing"),
        ([1e200, *G[:49]], "variance of column 'b'"),
        (["1.5", "1,25"] * 25, "'1,25' in column 'b'"),
        ([*G[:49], "n/a"], "'n/a' in column 'b'"),
        (pd.date_range("2020-01-01", periods=50), "column 'b' of X, such as 2020-01-01.*dates"),
        (
            pd.date_range("2020-01-01", periods=50, tz="UTC"),
            "column 'b' of X, such as 2020-01-01.*dates",
        ),
        (pd.to_timedelta(range(50), "s"), "column 'b' of X.*durations"),
        (pd.Categorical([7, 8] * 25), "column 'b' of X, such as 7, are categories"),
        (G[:50] * 1j, "Complex data not supported: column 'b'"),
    ],
)
def test_a_bad_column_is_named(estimator, values, message, rng):
    frame = pd.DataFrame({"a": rng.normal(size=50), "b": values})
    if "constant" in message and isinstance(estimator, NormalityTest):
        frame = frame[["b"]]  # Beside a column that varies it is only reported.
    before = frame.copy()
    with pytest.raises(ValueError, match=message):
        estimator.fit(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (sparse.csr_matrix([[0, 2.5], [1, 0]]), r"sparse matrix \(it stores 2.5 in column 1\)"),
        (pl.DataFrame({"day": pl.Series([18262] * 9).cast(pl.Date)}), "column 'day'.*dates"),
        (
            pl.DataFrame({"kind": pl.Series(["1", "2"] * 9).cast(pl.Categorical)}),
            "column 'kind'.*categories",
        ),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((3, 3, 3)), "3 dimensions"),
        ([], "no rows"),
        ([1, 2, 4], "n_samples=3"),
    ],
)
def test_other_bad_tables(X, message):
    with pytest.raises(ValueError, match=message):
        NormalityTest().fit(X)


@pytest.mark.parametrize("estimator", [Multivariate(), Spherizer()], ids=repr)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dependent_columns_are_always_named(estimator, dtype, rng):
    for _ in range(50):
        a, b, other = rng.normal(5, 1, (3, 100)).astype(dtype)
        with pytest.raises(ValueError, match=r"Drop the columns \['sum'\].* with a and b\b"):
            estimator.fit(pd.DataFrame({"a": a, "other": other, "b": b, "sum": a + b}))


@pytest.mark.parametrize(
    "x",
    [
        np.append(G, np.nan),
        [*G, None],
        [*G, pd.NA],
        pd.Series([*G, pd.NaT], dtype=object),
        pd.array([*G, None], "Float64"),
        pd.Series([*map(str, G), None], dtype="string"),
        np.ma.array([*G, 5], mask=[0] * 200 + [1]),
        pl.Series([*G, None]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_missing_values(x):
    with pytest.raises(ValueError, match=r"missing value.*nan_policy='omit'"):
        NormalityTest().fit(x)
    test = NormalityTest(nan_policy="omit").fit(x)
    assert (test.result_.n_samples, test.result_.n_omitted) == (200, 1)
    assert test.statistic_ == pytest.approx(NormalityTest().fit(G).statistic_)
    assert "1 row(s) with missing values were omitted" in repr(test.result_)
    assert test.transform(x)[-1] == -1


def test_omission_is_by_column_or_by_row(rng):
    X = rng.normal(size=(300, 2))
    X[:10, 0] = X[5:20, 1] = np.nan
    assert NormalityTest(nan_policy="omit").fit(X).summary()["n_samples"].tolist() == [290, 285]
    result = Multivariate(nan_policy="omit").fit(X).result_
    assert (result.n_omitted, result.pvalue) == (20, Multivariate().fit(X[20:]).pvalue_)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


@pytest.mark.parametrize("estimator", [NormalityTest(), Multivariate()], ids=repr)
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        read_only,
        np.asfortranarray,
        *(
            lambda X, t=t: X.astype(t)
            for t in (np.int32, np.uint16, np.float32, ">f8", object, str)
        ),
        *(lambda X, t=t: pd.DataFrame(X).astype(t) for t in ("Int64", "Float32", object, "string")),
        lambda X: pl.DataFrame(X),
        lambda X: pl.DataFrame(X).cast(pl.String),
        lambda X: [[decimal.Decimal(value) for value in row] for row in X],
    ],
)
def test_every_container_gives_the_result_of_float64(estimator, convert, rng):
    X = np.round(rng.normal(30_000, 3000, (200, 2)))
    assert estimator.fit(convert(X)).pvalue_ == estimator.fit(X).pvalue_


def test_true_and_predicted_values_are_refused():
    with pytest.raises(ValueError, match="y_true - y_pred"):
        NormalityTest().fit(G, G)


def test_outer_cells_are_opened():
    result = RaoRobsonTest(stats.norm()).fit_counts([14, 36, 33, 17], [-2, -1, 0, 1, 2]).result_
    assert (result.expected.sum(), result.statistic) == pytest.approx((100, 0.440), abs=5e-4)


@pytest.mark.parametrize(
    ("counts", "edges", "message"),
    [
        ([5, -1, 5, 5], [0, 1, 2], "negative value -1"),
        ([5, np.nan, 5, 5], [0, 1, 2], "nan at position 1"),
        ([5, 5, 5, 5], [0, 2, 1], "sorted"),
        ([5, 5, 5, 5], [0, 1, 2, 3], "lengths do not match: 4 counts and 4 edges"),
        ([0.1, 0.4, 0.3, 0.2], [0, 1, 2], "proportions"),
        (*np.histogram(G, 20, density=True), "proportions"),
        ([5, 5, 5, 5], None, "needs the cell edges"),
        ([5, 5, 5], [0, 1], "no degrees of freedom"),
        (pd.Series(5, pd.IntervalIndex.from_tuples([(0, 1), (2, 3), (3, 4)])), None, "do not meet"),
    ],
)
def test_bad_counts(counts, edges, message):
    with pytest.raises(ValueError, match=message):
        NormalityTest().fit_counts(counts, edges)


def test_percentages_get_a_warning():
    with pytest.warns(GofWarning, match="percentages"):
        NormalityTest().fit_counts([12.3, 37.7, 35.1, 14.9], [-1, 0, 1])


@pytest.mark.parametrize("tail", [2.5, 4])
def test_one_sparse_cell_that_carries_x2(tail):
    edges = [-1, 0, 1, tail]
    counts = [24, 51, 51, 20, 5 if tail < 3 else 1]
    result = RaoRobsonTest(stats.norm(), random_state=0).fit_counts(counts, edges).result_
    assert result.pvalue_method == "bootstrap"
    assert f"cells      ({tail:g}, inf)" in repr(result)


@pytest.mark.parametrize(
    "options",
    [
        {"n_bins": 10**12},
        {"n_bins": 1},
        {"n_bins": True},
        {"n_bins": 4.0},
        {"n_resamples": 10**12},
        {"n_resamples": 0},
        {"alpha": np.nan},
        {"alpha": 5},
        {"statistic": "ks"},
        {"bins": 5},
        {"bins": "fd"},
        {"bins": [1, 0]},
        {"resolution": 0},
        {"resolution": "fine"},
        {"n_jobs": 0},
        {"random_state": "seed"},
        {"nan_policy": "propagate"},
        {"output": "bins"},
        {"estimation": "ls"},
        {"pvalue_method": "exact"},
        {"dependence": "ma"},
        {"n_bins": 9, "bins": [0, 1]},
    ],
    ids=str,
)
def test_impossible_parameters_are_named_before_the_data_are_read(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NormalityTest(**options).fit(object())
