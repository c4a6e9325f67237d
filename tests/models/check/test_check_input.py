"""X, y and predictions as users have them, and the errors for what cannot be checked."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import found
from scipy import sparse, special, stats
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
)
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from skgof import GofWarning, ModelCheck, check_predictions

STRICT = {"n_resamples": 999, "random_state": 0, "alpha": 0.005}
N = 800


@pytest.fixture
def table(rng):
    return pd.DataFrame(
        {
            "x": rng.normal(size=N),
            "gaps": np.where(rng.random(N) < 0.1, np.nan, rng.normal(size=N)),
            "town": rng.choice(["Ayr", "Bath", "Cork", None], N),
            "flag": rng.random(N) < 0.2,
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.permutation(N), "D"),
            "wait": pd.to_timedelta(rng.permutation(N), "h"),
            "mostly zero": rng.exponential(size=N) * (rng.random(N) < 0.08),
            "one": 1.0,
            "id": [f"row{i}" for i in range(N)],
        }
    )


@pytest.fixture
def noise(rng):
    return rng.normal(size=N)


@pytest.mark.parametrize(
    ("name", "rows", "where"),
    [
        ("gaps", pd.Series.isna, "gaps is missing"),
        ("town", lambda s: s == "Bath", "town is 'Bath'"),
        ("town", pd.Series.isna, "town is missing"),
        ("flag", lambda s: s, "flag is True"),
        ("day", lambda s: s > "2021-10-01", "day is after 2021-10-01"),
        ("wait", lambda s: s < "80h", "wait is at most 3 days 07:00:00"),
        ("mostly zero", lambda s: s > 0, "mostly zero is above 0"),
    ],
)
def test_each_type_of_column_is_named_in_its_own_terms(name, rows, where, table, noise, figures):
    result = check_predictions(noise + 1.5 * rows(table[name]), np.zeros(N), table, **STRICT)
    assert result.findings()["where"].tolist() == [where]
    assert result.slices(name)["n"].sum() == N
    assert "'one' and 'id'" in result.notes[0]
    json.dumps(result.to_dict(), allow_nan=False)
    result.plot().figure_.canvas.draw()


def test_containers_and_dtypes_do_not_matter(table, noise):
    y, before = noise + 0.2 * table["x"] ** 2, table.copy()
    own = {
        name: column.astype(object).where(column.notna(), None).tolist()
        for name, column in table.items()
    }
    polars = pl.DataFrame(own).with_columns(
        pl.col("day").dt.date(), pl.col("town").cast(pl.Categorical)
    )
    zoned = table.assign(day=table["day"].dt.tz_localize("Asia/Tokyo"), x=1e9 * table["x"] + 1e12)
    expected = check_predictions(y, table["x"] / 10, table, **STRICT)
    for X in (polars, table.convert_dtypes(), table.astype(object), table.to_numpy(), zoned):
        result = check_predictions(y.to_list(), table["x"].to_numpy() / 10, X, **STRICT)
        assert result.statistic == pytest.approx(expected.statistic, rel=1e-6)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_y_does_not_matter(unit, table, noise):
    y, x = noise + 0.2 * table["x"] ** 2, table["x"] / 10
    plain, scaled = (check_predictions(u * y, u * x, table, **STRICT) for u in (1, unit))
    assert scaled.pvalues == plain.pvalues
    assert scaled.removable_loss == pytest.approx(plain.removable_loss)


def test_sparse_columns(rng, noise):
    X = rng.exponential(size=(N, 300)) * (rng.random((N, 300)) < np.linspace(0.3, 0.01, 300))
    y = noise + (X[:, 2] > 0)
    dense = check_predictions(y, np.zeros(N), X, features=[1, 2, 299], **STRICT)
    own = check_predictions(y, np.zeros(N), sparse.coo_matrix(X), features=[1, 2, 299], **STRICT)
    assert own.to_dict() == dense.to_dict()
    result = check_predictions(y, np.zeros(N), sparse.csr_array(X), **STRICT)
    assert (found(result)[0], "200 fullest" in result.notes[0]) == (("mean", 2), True)


def test_of_text_only_the_prediction_is_sliced(rng):
    words = rng.choice(["good", "bad", "film", "plot"], (300, 3))
    texts, y = [" ".join(row) for row in words], (words == "good").sum(1) + rng.normal(size=300) > 1
    check = ModelCheck(make_pipeline(CountVectorizer(), LogisticRegression()), **STRICT)
    for X in (texts, pd.Series(texts), np.array(texts)):
        assert "only the prediction is sliced" in check.fit(X, y).result_.notes[0]
        assert check.result_.slices("prediction")["n"].sum() == 300


def test_a_column_that_the_model_never_sees(table, noise):
    y = table["x"] + table["flag"] + noise
    dropping = make_pipeline(make_column_transformer(("passthrough", ["x"])), LinearRegression())
    for model in (dropping, FrozenEstimator(LinearRegression().fit(table[["x"]], y))):
        check = ModelCheck(model, features=["flag", "town"], **STRICT).fit(table, y)
        assert found(check.result_) == [("mean", "flag")]
        with pytest.raises(ValueError, match=r"Choose among \['prediction', 'flag', 'town'\]"):
            check.result_.slices("x")


def test_probabilities_in_every_form(rng):
    p = special.expit(rng.normal(size=N))
    y = rng.random(N) < p**1.2
    words, both = np.where(y, "spam", "ham"), np.column_stack([1 - p, p])
    forms = [(y, p), (1.0 * y, both), (2 * y - 1, p), (words, p), (y, stats.bernoulli(p))]
    forms += [
        (y, stats.binom(1, p)),
        (pd.Categorical(words), pd.DataFrame(both, columns=["ham", "spam"])),
    ]
    results = [check_predictions(*form, **STRICT) for form in forms]
    assert {result.distribution for result in results} == {"bernoulli"}
    assert np.ptp([result.statistic for result in results]) < 1e-6
    turned = check_predictions(words, pd.DataFrame({"spam": p, "ham": 1 - p}), **STRICT)
    assert turned.statistic == pytest.approx(results[0].statistic)


def test_rows_without_weight_are_left_out_and_reported(table, noise):
    weights, X = np.arange(N) % 4, table[["x", "town"]]
    result = check_predictions(
        noise + 99 * (weights == 0), X["x"] / 9, X, sample_weight=weights, **STRICT
    )
    some = weights > 0
    same = check_predictions(
        noise[some], X["x"][some] / 9, X[some], sample_weight=weights[some], **STRICT
    )
    assert (result.pvalues, result.notes) == (
        same.pvalues,
        ("200 rows have no weight, and are not checked.",),
    )


def test_a_constant_model_has_no_calibration_to_check(table, noise):
    result = ModelCheck(DummyRegressor(), **STRICT).fit(table[["x"]], noise + table["x"]).result_
    assert (result.distribution, found(result)) == (None, [("mean", "x")])


def test_names_stay_text(noise, figures):
    X = pd.DataFrame({"<b>$x^</b> $": np.where(noise > 0, "<script>$_$", "_b")})
    result = check_predictions(noise, np.zeros(N), X, **STRICT)
    assert "<b>" not in result._repr_html_()
    assert "<script>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    result.plot().figure_.canvas.draw()


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"y": np.arange(N) / 3, "predicted": np.arange(N) / 3}, "reproduces y"),
        ({"groups": np.arange(N) % 5}, "5 groups"),
        ({"predicted": np.r_[1e6, np.zeros(N - 1)]}, "One row holds nearly all"),
        ({"n_resamples": 9}, "Raise n_resamples"),
        ({"y": np.arange(12.0), "predicted": np.ones(12)}, "With 12 rows"),
    ],
)
def test_cautions(change, match, noise):
    with pytest.warns(GofWarning, match=match):
        result = check_predictions(**{"y": noise, "predicted": np.zeros(N)} | STRICT | change)
    assert 0 < result.pvalue <= 1


ONES = np.ones(N)


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"y": np.r_[np.nan, ONES[1:]]}, "NaN"),
        ({"predicted": np.r_[np.inf, ONES[1:]]}, "NaN or infinity"),
        ({"predicted": ONES[1:]}, "799 rows"),
        ({"X": np.ones((5, 2))}, "X has 5 rows"),
        ({"distribution": "poisson"}, "cannot produce: it needs counts"),
        ({"distribution": "gamma"}, "needs positive values"),
        ({"distribution": "bernoulli"}, "probabilities for 2 classes"),
        ({"distribution": "normal"}, "must be one of"),
        ({"y": ONES, "predicted": -ONES, "distribution": "poisson"}, "log link"),
        ({"y": ["a", "b"] * (N // 2), "predicted": 3 * ONES}, "no probabilities"),
        ({"predicted": stats.poisson(ONES)}, "cannot produce"),
        ({"predicted": stats.norm(ONES[1:])}, "one per row"),
        ({"predicted": stats.cauchy(ONES)}, "quantile=0.5"),
        ({"predicted": stats.norm(), "quantile": 0.5}, "as an array"),
        ({"quantile": 90}, "below 1"),
        ({"quantile": 0.5, "distribution": "norm"}, "Drop one"),
        ({"tolerance": -1}, "tolerance"),
        ({"n_bins": 1}, "n_bins"),
        ({"sample_weight": -ONES}, "not negative"),
        ({"groups": [None] * N}, "no missing"),
        ({"X": pd.DataFrame({"a": ONES}), "features": ["b"]}, "no column of X"),
        ({"X": pd.DataFrame(np.ones((N, 2)), columns=["a", "a"])}, "2 columns named"),
        ({"y": pd.Series(ONES), "predicted": pd.Series(ONES)[::-1]}, "different orders"),
    ],
)
def test_errors_of_predictions(change, match, noise):
    with pytest.raises(ValueError, match=match):
        check_predictions(**{"y": noise, "predicted": ONES} | change)


def test_errors_of_models_and_their_remedies(table, noise):
    X, labels = table[["x"]], np.r_[[2] * 3, noise[3:] > 0]
    check = ModelCheck(LinearSVC(), **STRICT)
    with pytest.raises(ValueError, match=r"no predict_proba.*CalibratedClassifierCV"):
        check.fit(X, noise > 0)
    assert check.set_params(estimator=CalibratedClassifierCV(LinearSVC())).fit(X, noise > 0).pvalue_

    check.set_params(estimator=LogisticRegression())
    with pytest.raises(ValueError, match=r"class 2 has 3 row.*cv=3"):
        check.fit(X, labels)
    assert check.set_params(cv=3).fit(X, labels).predictions_.shape == (N, 3)
    with pytest.raises(ValueError, match="class 2 is missing from the training rows"):
        check.set_params(cv=KFold()).fit(X, labels)
    assert check.predictions_.shape == (N, 3)  # A failed fit leaves the earlier one.

    with pytest.raises(ValueError, match=r"sample_weight; or pass distribution=None"):
        check.set_params(estimator=PoissonRegressor()).fit(X, np.abs(noise))
    assert check.set_params(distribution=None).fit(X, np.abs(noise)).result_.distribution is None
    with pytest.raises(ValueError, match="gamma distribution cannot produce"):
        ModelCheck(GammaRegressor()).fit(X, noise)
    with pytest.raises(ValueError, match="takes no sample_weight"):
        ModelCheck(KNeighborsRegressor()).fit(X, noise, sample_weight=ONES)
