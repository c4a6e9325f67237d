"""Corrections: what they gain on fresh rows where the truth is known, and that they are safe."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import metrics
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
)
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import CorrectedClassifier, CorrectedRegressor, GofWarning, ModelCheck, check_predictions

QUICK = {"n_resamples": 199, "random_state": 0}
OLD, NEW = slice(2000), slice(2000, None)


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(12_000, 3)), columns=list("abc"))


def closed(loss, y, model, better, truth):
    """The share of the model's excess over the truth's loss that the correction removes."""
    return (loss(y, model) - loss(y, better)) / (loss(y, model) - loss(y, truth))


def test_a_curve_and_a_product_are_corrected_and_the_gain_is_that_on_fresh_rows(X, rng):
    mean = X["a"] + 0.7 * X["b"] ** 2 + 0.7 * X["a"] * X["c"]
    y = mean + rng.normal(size=len(X))
    better = CorrectedRegressor(LinearRegression(), random_state=0).fit(X[OLD], y[OLD])
    before, after = better.estimator_.predict(X[NEW]), better.predict(X[NEW])
    loss = metrics.mean_squared_error
    assert closed(loss, y[NEW], before, after, mean[NEW]) > 0.9
    low, high = better.correction_.gain_interval
    assert low < 1 - loss(y[NEW], after) / loss(y[NEW], before) < high < low + 0.15
    terms = better.correction_.terms()
    assert terms["feature"][0] == "b"
    assert terms["share"].is_monotonic_decreasing
    assert terms["share"].sum() == pytest.approx(1)

    additive = better.set_params(interactions=False, features=["b"]).fit(X[OLD], y[OLD])
    assert set(additive.correction_.terms()["feature"]) <= {"b", "prediction"}


@pytest.mark.parametrize("kind", ["poisson", "gamma", "quantile"])
def test_each_kind_is_corrected_for_its_own_loss(kind, X, rng):
    truth, weights = np.exp(0.4 * X["a"] + 0.6 * np.abs(X["b"])), np.ones(len(X))
    if kind == "poisson":
        weights = rng.uniform(0.2, 3, len(X))
        model, y = PoissonRegressor(alpha=0), rng.poisson(truth * weights) / weights
        name, metric = "Poisson deviance", metrics.mean_poisson_deviance
    elif kind == "gamma":
        model, y = GammaRegressor(alpha=0), truth * rng.gamma(4, 0.25, len(X))
        name, metric = "gamma deviance", metrics.mean_gamma_deviance
    else:
        model, name = QuantileRegressor(quantile=0.9, alpha=0), "pinball loss"
        y, truth = truth * rng.gamma(4, 0.25, len(X)), truth * stats.gamma.ppf(0.9, 4) / 4

        def metric(y, predicted, sample_weight):
            return metrics.mean_pinball_loss(y, predicted, alpha=0.9)

    better = CorrectedRegressor(model, cv=3, random_state=0)
    better.fit(X[OLD], y[OLD], sample_weight=weights[OLD])
    predicted = better.estimator_.predict(X[NEW]), better.predict(X[NEW]), truth[NEW]
    assert better.correction_.loss == name
    assert closed(lambda y, p: metric(y, p, sample_weight=weights[NEW]), y[NEW], *predicted) > 0.7


@pytest.mark.parametrize("k", [2, 3])
def test_probabilities_get_better_and_add_up_to_one(k, X, rng):
    logits = np.column_stack([0 * X["a"], X["b"] ** 2 - 1, X["a"]])[:, :k]
    y = np.array(["cat", "dog", "eel"])[(logits + rng.gumbel(size=logits.shape)).argmax(1)]
    better = CorrectedClassifier(LogisticRegression(), random_state=0).fit(X[OLD], y[OLD])
    before, after = better.estimator_.predict_proba(X[NEW]), better.predict_proba(X[NEW])
    assert closed(metrics.log_loss, y[NEW], before, after, special.softmax(logits, 1)[NEW]) > 0.8
    with pytest.warns(GofWarning, match="far beyond"):
        assert better.predict_proba(X[NEW] * 1e6).sum(1) == pytest.approx(1)
    assert (better.predict(X[NEW]) == better.classes_[after.argmax(1)]).all()


def test_probabilities_of_zero_are_moved(X, rng):
    y = rng.random(len(X)) < special.expit(X["a"] - 2)
    forest = RandomForestClassifier(10, random_state=0)
    better = CorrectedClassifier(forest, random_state=0).fit(X[:600], y[:600])
    constant = metrics.log_loss(y, np.full(len(y), y.mean()))
    assert metrics.log_loss(y[NEW], better.predict_proba(X[NEW])) < constant


def test_of_several_outputs_only_the_flawed_one_is_changed(X, rng):
    y = pd.DataFrame({"fine": 1000 * X["a"], "bent": X["c"] ** 2})
    y += rng.normal(size=y.shape) * [900, 1]
    better = CorrectedRegressor(LinearRegression(), random_state=0).fit(X[OLD], y[OLD])
    assert set(better.correction_.terms()["output"]) == {"bent"}
    before, after = better.estimator_.predict(X[NEW]), better.predict(X[NEW])
    assert (before[:, 0] == after[:, 0]).all()
    assert np.var(y["bent"][NEW] - after[:, 1]) < 1.1


def test_right_models_lose_next_to_nothing(rng):
    rises = []
    for seed in range(30):
        X = rng.normal(size=(5300, 4))
        y = X.sum(1) + rng.normal(size=len(X))
        better = CorrectedRegressor(LinearRegression(), random_state=seed).fit(X[:300], y[:300])
        losses = [np.mean((y - m.predict(X))[300:] ** 2) for m in (better, better.estimator_)]
        rises.append(losses[0] / losses[1] - 1)
    assert np.mean(rises) < 0.005


def test_a_gain_that_does_not_carry_over_to_other_groups_is_not_reported(rng):
    site = np.repeat(np.arange(40), 25)
    X, y = rng.normal(size=(40, 4))[site], rng.normal(size=40)[site] + rng.normal(0, 0.3, 1000)
    better = CorrectedRegressor(FrozenEstimator(DummyRegressor().fit(X, y)), random_state=0)
    assert better.fit(X, y).correction_.gain > 0.5
    assert better.fit(X, y, groups=site).correction_.gain < 0.1


def test_copies_do_not_validate_each_other_but_ties_do(rng):
    X, y = np.repeat(rng.normal(size=(100, 4)), 6, 0), np.repeat(rng.normal(size=100), 6)
    assert CorrectedRegressor(Ridge(), random_state=0).fit(X, y).correction_.gain < 0.1
    # Trials at the same X differ in y, and are no copies.
    X = np.repeat(rng.normal(size=(60, 4)), 30, 0)
    y = rng.random(len(X)) < special.expit(rng.normal(size=60)).repeat(30)
    assert (
        CorrectedClassifier(LogisticRegression(), random_state=0).fit(X, y).correction_.gain > 0.05
    )
    X = rng.integers(2, size=(600, 2))
    xor = CorrectedClassifier(LogisticRegression(), random_state=0).fit(X, X[:, 0] != X[:, 1])
    assert xor.correction_.gain > 0.9


def test_a_gain_that_does_not_carry_over_to_later_rows_is_not_reported(rng):
    time = np.arange(1200.0)[:, None]
    y = np.sin(time[:, 0] / 64) + rng.normal(0, 0.3, len(time))
    better = CorrectedRegressor(FrozenEstimator(DummyRegressor().fit(time, y)), random_state=0)
    assert better.fit(time, y).correction_.gain > 0.5
    assert better.set_params(cv=TimeSeriesSplit()).fit(time, y).correction_.gain < 0.1


@pytest.fixture
def table(rng):
    """A date, a category and a number with gaps, and a correction of counts by them."""
    n = 3000
    day, x = rng.integers(0, 700, n), rng.normal(size=n)
    X = pd.DataFrame(
        {
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "<b>": rng.choice(["u", "v", "w", None], n),
            "x": np.where(rng.random(n) < 0.2, np.nan, x),
        }
    )
    mean = np.exp(1 + day / 700 + 0.5 * (X["<b>"] == "u") + X["x"].fillna(-2) / 3)
    predicted = np.exp(1.5 + x / 20)
    result = check_predictions(rng.poisson(mean), predicted, X, distribution="poisson", **QUICK)
    assert result.removable_loss == result.correction.gain
    assert np.std(np.log(result.correction.apply(predicted, X) / mean)) < 0.08
    return X, predicted, result.correction


def test_the_tables_rebuild_the_correction(table):
    X, predicted, correction = table
    rows = X.assign(**{"log(prediction)": np.log(predicted)})

    def weights(column, entries):
        """Each row's weight on each entry, as the docstring of `table` says."""
        x, missing = rows[column], entries.isna().to_numpy()
        if entries.dtype == object:
            found = x.to_numpy(object)[:, None] == entries.to_numpy()
        else:
            at, knots = (np.nan_to_num(pd.to_numeric(v).to_numpy(float)) for v in (x, entries))
            if entries.dtype.kind == "M":
                at, knots = ((v - entries[0]).dt.total_seconds() for v in (x, entries))
            hats = np.eye(len(entries))[:, ~missing]
            found = np.column_stack([np.interp(at, knots[~missing], hat) for hat in hats])
        return np.where(x.isna().to_numpy()[:, None], missing, found * ~missing)

    change = np.zeros(len(X))
    for feature in correction.terms()["feature"]:
        own = correction.table(feature)
        parts = [weights(c, own[c].drop_duplicates(ignore_index=True)) for c in own.columns[:-1]]
        cells = parts[0] if len(parts) == 1 else np.einsum("ni,nj->nij", *parts)
        change += cells.reshape(len(X), -1) @ own["value"].to_numpy()
    assert correction.apply(predicted, X) == pytest.approx(predicted * np.exp(change))


def test_new_values_get_a_bounded_change(table):
    X, predicted, correction = table
    seen = correction.apply(predicted, X) / predicted
    far = pd.DataFrame(
        {"day": pd.to_datetime(["1900-01-01", "2200-01-01", None]), "<b>": "new", "x": np.inf}
    )
    factors = correction.apply(np.array([1e-9, 1e9, 5]), far) / [1e-9, 1e9, 5]
    assert (seen.min() / 2 < factors).all()
    assert (factors < seen.max() * 2).all()


def test_a_correction_is_read_stored_and_drawn(table, figures):
    X, predicted, correction = table
    assert "&lt;b&gt;" in correction._repr_html_()
    assert "<b>" not in correction._repr_html_()
    assert len(json.loads(json.dumps(correction.to_dict()))["terms"]) == len(correction.terms())
    stored = pickle.dumps(correction)
    assert len(stored) < predicted.nbytes
    assert (pickle.loads(stored).apply(predicted, X) == correction.apply(predicted, X)).all()
    display = correction.plot()
    display.figure_.canvas.draw()
    panel = display.axes_[correction.terms()["feature"].tolist().index("x")]
    assert panel.lines[1].get_ydata() == pytest.approx(correction.table("x")["value"][:-1])


def test_apply_keeps_the_form_and_finds_columns_by_name(table):
    X, predicted, correction = table
    given = pd.Series(predicted, name="rate")
    corrected = correction.apply(given, X.iloc[:, ::-1].assign(extra=1))
    pd.testing.assert_series_equal(
        corrected, pd.Series(correction.apply(predicted, X), name="rate")
    )
    assert (given == predicted).all()
    for arguments, words in [
        ((predicted, X.drop(columns="x")), "needs the column 'x'"),
        ((predicted, X.assign(x="text")), "held numbers"),
        ((predicted[1:], X), "same rows"),
        ((-predicted, X), "positive means"),
        ((predicted * np.nan, X), "NaN"),
    ]:
        with pytest.raises(ValueError, match=words):
            correction.apply(*arguments)
    with pytest.raises(ValueError, match="its terms are"):
        correction.table("nothing")


def test_corrected_fits_nothing_and_can_be_refitted(X, rng, monkeypatch):
    y = X["b"] ** 2 + rng.normal(size=len(X))
    check = ModelCheck(LinearRegression(), cv=3, features=["b"], **QUICK).fit(X[OLD], y[OLD])
    with monkeypatch.context() as patch:
        patch.delattr(LinearRegression, "fit")
        better = check.corrected()
    assert better.correction_ is check.result_.correction
    assert (better.cv, better.features, better.random_state) == (3, ["b"], 0)
    predicted = better.predict(X[NEW])
    assert better.score(X[NEW], y[NEW]) > 0.6
    assert better.fit(X[OLD], y[OLD]).predict(X[NEW]) == pytest.approx(predicted)


def test_a_check_that_does_not_reject_changes_nothing(X, rng, figures):
    y = X["a"] + rng.normal(size=len(X))
    check = ModelCheck(LinearRegression(), alpha=0.005, n_resamples=999, random_state=0)
    better = check.fit(X[OLD], y[OLD]).corrected()
    assert better.correction_.terms().empty
    assert (better.predict(X[NEW]) == check.predict(X[NEW])).all()
    assert "changes nothing" in better.correction_.plot().title


def test_a_column_that_the_model_drops_gets_a_term_in_a_pipeline_and_a_search(X, rng):
    y = X["a"] + X["c"] + rng.normal(size=len(X))
    model = make_pipeline(make_column_transformer(("passthrough", [0])), Ridge())
    pipeline = make_pipeline(StandardScaler(), CorrectedRegressor(model, cv=2, random_state=0))
    grid = {"correctedregressor__features": [[1], [2]]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X[:600], y[:600])
    assert search.best_params_ == {"correctedregressor__features": [2]}
    assert search.score(X[NEW], y[NEW]) == pytest.approx(2 / 3, abs=0.03)


def test_the_wrong_wrapper_names_the_right_one(X):
    with pytest.raises(ValueError, match="Use CorrectedClassifier"):
        CorrectedRegressor(LogisticRegression()).fit(X, X["a"] > 0)
    with pytest.raises(ValueError, match="Use CorrectedRegressor"):
        CorrectedClassifier(Ridge()).fit(X, X["a"] > 0)
