"""A model check's report is true: its causes, its advice and its figures."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import found, words
from scipy import sparse, special, stats
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor, Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skgof import ModelCheck, check_predictions

QUICK = {"n_resamples": 999, "random_state": 0}


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(2000, 3)), columns=list("abc"))


def checked(model, X, y, **options):
    return ModelCheck(model, **QUICK | options).fit(X, y).result_


def causes(result):
    return [cause["name"] for cause in result.to_dict()["causes"]]


def followed(model, result):
    (cause,) = result.to_dict()["causes"]
    return clone(model).set_params(**{cause["parameter"]: cause["value"]})


@pytest.mark.parametrize(
    ("model", "columns", "name"),
    [
        (make_pipeline(StandardScaler(), Ridge(3)), 150, "overfitting"),
        (DecisionTreeRegressor(random_state=0), 3, "overfitting"),
        (Ridge(1000), 3, "underfitting"),
    ],
)
def test_a_cause_names_a_parameter_that_helps(model, columns, name, rng):
    X = rng.normal(size=(3300, columns))
    y = X[:, 0] + rng.normal(size=len(X))
    result = checked(model, X[:300], y[:300], features=[0])
    assert causes(result) == [name]
    before, after = (
        mean_squared_error(y[300:], each.fit(X[:300], y[:300]).predict(X[300:]))
        for each in (model, followed(model, result))
    )
    assert after < before


def test_extreme_predictions_without_a_cause_get_no_advice(X, rng):
    y = X["a"] + rng.normal(size=len(X))
    frozen = FrozenEstimator(Ridge().fit(X, 2 * y))
    for result in (checked(frozen, X, y), check_predictions(y, 2 * X["a"], X, **QUICK)):
        assert result.reject
        assert not re.search("overfit|egularise", words(result))


def test_a_u_shape_is_not_called_extreme(X, rng):
    y = 0.8 * X["a"] + 0.15 * (X["a"] ** 2 - 1) + rng.normal(size=len(X)) / 2
    assert "curved in the prediction" in words(check_predictions(y, X["a"], **QUICK))


def test_an_overfitted_quantile_is_not_told_to_regularise(X, rng):
    model = HistGradientBoostingRegressor(loss="quantile", quantile=0.9, max_iter=40)
    model.set_params(learning_rate=0.4, min_samples_leaf=5)
    result = checked(model, X[:600], X["a"][:600] + rng.normal(size=600), cv=2)
    assert causes(result) == ["overfitting"]
    assert "egularise" not in words(result)


class Hidden(RegressorMixin, BaseEstimator):
    """A quantile model that no table of names knows."""

    def __init__(self, tau):
        self.tau = tau

    def fit(self, X, y):
        self.model_ = QuantileRegressor(quantile=self.tau, alpha=0).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class Undersampled(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        kept = (y == 1) | (np.arange(len(y)) % 6 == 0)
        self.model_, self.classes_ = LogisticRegression().fit(X[kept], y[kept]), np.unique(y)
        return self

    def predict_proba(self, X):
        return self.model_.predict_proba(X)

    def predict(self, X):
        return self.model_.predict(X)


def test_class_weights_are_named_where_they_inflate_a_class(X, rng):
    y = rng.binomial(1, special.expit(X["a"] - 2.5))
    model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    result = checked(model, X, y)
    assert causes(result) == ["class weights"]
    assert f"{model.fit(X, y).predict_proba(X)[:, 1].mean():.3g}, but its share" in words(result)
    mended = followed(model, result).fit(X, y)
    assert log_loss(y, mended.predict_proba(X)) < 0.6 * log_loss(y, model.predict_proba(X))
    assert causes(checked(FrozenEstimator(model), X, y)) == ["class weights"]
    assert causes(checked(Undersampled(), X, y)) == ["class weights or resampling"]
    # Even classes make the weights harmless, and the curve is not their fault.
    assert causes(checked(model, X, X["b"] ** 2 > 0.455)) == []


@pytest.mark.parametrize(
    ("model", "like"),
    [
        (TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp), "a back-trans"),
        (Hidden(0.5), "a median"),
        (Hidden(0.8), "a 0.8 quantile"),
    ],
)
def test_a_model_that_does_not_aim_at_the_mean_is_known_by_its_behaviour(model, like, X, rng):
    X = X[:600]
    y = 5 + X["a"] + rng.lognormal(0, 1.2, len(X))
    result = checked(model, X, y)
    assert causes(result) == ["not a mean"]
    assert f"behave like {like}" in words(result)
    if isinstance(model, Hidden):
        level = float(re.search(r"quantile=(0\.\d+)", words(result))[1])
        assert not checked(model, X, y, quantile=level, alpha=0.005).reject
    # A bias that only new rows have is a shift, and tells nothing of the model's aim.
    assert causes(ModelCheck(Ridge(), **QUICK).fit(X, y).evaluate(X + 0.01, y + 3)) == []


@pytest.mark.filterwarnings("ignore:The series wanders")
def test_trees_that_meet_new_values_are_said_to_extrapolate(rng):
    X = pd.DataFrame({"t": np.arange(400.0), "x": rng.normal(size=400)})
    y = X["t"] / 20 + X["x"] + rng.normal(size=400)
    forest = RandomForestRegressor(10, random_state=0)
    over_time = checked(forest, X, y, cv=TimeSeriesSplit(3))
    assert causes(over_time) == ["extrapolation"]
    assert "t is above its range" in words(over_time)
    check = ModelCheck(forest, **QUICK).fit(X[:250], y[:250])
    assert "extrapolation" not in causes(check.result_)
    assert causes(check.evaluate(X[250:], y[250:])) == ["extrapolation"]
    assert causes(checked(FrozenEstimator(check.estimator_), X[250:], y[250:])) == ["extrapolation"]
    # Neither a line nor a forest that never saw the column fails for this reason.
    assert causes(checked(LinearRegression(), X, y**2, cv=TimeSeriesSplit(3))) == []
    blind = make_pipeline(make_column_transformer(("passthrough", ["x"])), forest)
    assert "extrapolation" not in causes(checked(blind, X, y, cv=TimeSeriesSplit(3)))


@pytest.mark.parametrize("container", ["pandas", "numpy", "sparse", "polars"])
def test_advice_names_the_term_that_the_model_lacks(container, X, rng):
    y = 2 * X["a"] ** 2 + X["a"] * X["b"] + 0.5 * X["c"] + rng.normal(size=len(X))
    if container == "polars":
        X = pytest.importorskip("polars").DataFrame(X.to_dict("list"))
    elif container != "pandas":
        X = X.to_numpy() if container == "numpy" else sparse.csr_matrix(X)
    model = make_pipeline(
        make_column_transformer((StandardScaler(with_mean=False), [0, 1])), LinearRegression()
    )
    terms = [finding["term"] for finding in checked(model, X, y).to_dict()["findings"]]
    assert sorted(filter(None, terms)) == ["add", "product", "spline"]


def test_trees_are_not_told_to_add_what_they_can_form(X, rng):
    y = 2 * X["a"] ** 2 + 2 * X["a"] * X["b"] + rng.normal(size=len(X))
    result = checked(RandomForestRegressor(10, max_depth=4, random_state=0), X, y)
    assert result.reject
    assert not any(finding["term"] for finding in result.to_dict()["findings"])


def test_a_model_that_refuses_made_up_rows_gets_no_advice(X, rng):
    class Strict(LinearRegression):
        def predict(self, X):
            if X.index.has_duplicates:
                raise KeyError("Each row once, please.")
            return super().predict(X)

    result = checked(Strict(), X, X["a"] ** 2 + rng.normal(size=len(X)))
    assert (found(result)[0], result.to_dict()["findings"][0]["advice"]) == (("mean", "a"), "")


def test_a_cheap_tariff_is_sized_as_a_share_and_is_not_negligible(rng):
    mean = rng.uniform(50, 150, 20_000)
    y = mean * 20 * rng.exponential(size=len(mean)) * (rng.random(len(mean)) < 0.05)
    result = check_predictions(y, 0.7 * mean, **QUICK)
    assert result.removable_loss < 0.01
    assert f"or {y.mean() / (0.7 * mean.mean()) - 1:.0%} of the prediction" in words(result)
    assert "negligible" not in words(result)


def test_a_finding_after_a_bias_says_what_differs_from_it(rng):
    site = rng.choice(list("pqrs"), 4000)
    y = 5 - (site == "q") + rng.normal(size=len(site))
    result = check_predictions(y, 0 * y, pd.DataFrame({"site": site}), **QUICK)
    bias, level = result.to_dict()["findings"]
    net = y[site == "q"].mean() - y.mean()
    assert (bias["name"], level["where"]) == ("biased", "site is 'q'")
    assert (level["observed"], level["net"]) == pytest.approx((y[site == "q"].mean(), net), 1e-4)
    assert f"over-predicts by {-net:.3g}" in level["text"]
    assert level["text"].endswith("net of the findings above")


def test_the_figures_of_the_spread_and_the_tails_are_those_of_the_residuals(X, rng):
    y = X["a"] ** 2 + np.exp(0.5 * X["b"]) * rng.standard_t(5, len(X))
    check = ModelCheck(LinearRegression(), **QUICK).fit(X, y)
    *_, spread, law = check.result_.to_dict()["findings"]
    sizes, bounds = np.abs(check.residuals_), spread["bounds"][0]
    rows = X["b"].between(bounds["above"] or -np.inf, bounds["at most"] or np.inf, "right")
    assert f"residual is {sizes[rows].mean() / sizes.mean():.2f} (" in spread["text"]
    assert law["observed"] == pytest.approx(stats.kurtosis(check.residuals_, fisher=False))
    assert law["predicted"] + law["lower"] >= 1


def test_the_dispersion_of_counts_is_pearsons(rng):
    mean = rng.uniform(1, 5, 1000)
    y = rng.negative_binomial(3, 3 / (3 + mean))
    first = check_predictions(y, stats.poisson(mean), **QUICK).findings().iloc[0]
    assert first["observed"] == pytest.approx(np.mean((y - mean) ** 2 / mean))


def test_the_skewness_of_counts_is_that_of_randomised_quantile_residuals(rng):
    law = stats.poisson(np.full(40_000, 12.0))
    y = np.rint(rng.gamma(4, np.sqrt(3), 40_000) + 12 - 4 * np.sqrt(3))
    z = stats.norm.ppf(law.cdf(y - 1) + rng.random(len(y)) * law.pmf(y))
    first = check_predictions(y, law, **QUICK).to_dict()["findings"][0]
    assert first["name"] == "skewed to the right"
    assert first["observed"] == pytest.approx(stats.skew(z), abs=0.02)


def test_no_interval_leaves_the_possible_range(rng):
    x = np.repeat(np.arange(10.0), 12)
    y = (x > 7) | (rng.random(len(x)) < 0.05)
    result = check_predictions(y, np.full(len(x), 0.1), x[:, None], **QUICK)
    for table in (result.findings(), result.slices(0)):
        assert (table["predicted"] + table["lower"]).min() >= -1e-12
        assert (table["predicted"] + table["upper"]).max() == pytest.approx(1)


def test_wild_predictions_hide_no_flaw_and_are_pointed_to(X, rng):
    y = X["a"] + 0.3 * X["b"] ** 2 - 0.3 + rng.normal(size=len(X))
    model = FrozenEstimator(LinearRegression().fit(X, X["a"]))
    X.loc[[5, 50, 500], "a"] = 400.0
    result = checked(model, X, y)
    assert ("mean", "b") in found(result)
    assert re.search(
        r"3 of the 2,000 rows hold .*worst_rows\(3\).* a is out of range", words(result)
    )
    assert sorted(result.worst_rows(3).index) == [5, 50, 500]


def test_a_score_of_wild_predictions_is_itself_a_flaw(rng):
    x = rng.normal(size=20_000)
    predicted = np.where(np.arange(len(x)) < 40, 100, x)
    assert check_predictions(x + rng.normal(size=len(x)), predicted, **QUICK).pvalue < 0.01


def test_a_fitted_model_is_said_to_be_refitted(X, rng):
    y = X["a"] + rng.normal(size=len(X))
    model = make_pipeline(StandardScaler(), Ridge())
    assert checked(model, X, y).notes == ()
    assert "FrozenEstimator" in checked(model.fit(X, y), X, y).notes[0]
    assert checked(FrozenEstimator(model), X, y).notes == ()


def test_a_slope_that_differs_among_many_levels(rng):
    subject, day = np.repeat(np.arange(30), 10), np.tile(np.arange(10.0), 30)
    # The first levels, which the pair's products cover, have the common slope.
    slopes = np.where(np.arange(30) < 4, 0, 0.25 * (-1.0) ** np.arange(30))
    y = rng.normal(0, 3, 30)[subject] + slopes[subject] * (day - 4.5) + rng.normal(size=300)
    X = pd.DataFrame({"day": day, "subject": [f"s{i:02}" for i in subject]})
    encoder = make_column_transformer((OneHotEncoder(), ["subject"]), remainder="passthrough")
    assert set(found(checked(make_pipeline(encoder, Ridge()), X, y))[0][1]) == {"day", "subject"}


def test_the_picture_of_an_interaction_shows_its_gap_and_names_its_levels(rng, figures):
    sizes = np.append([600] * 3, [6] * 25)
    X = pd.DataFrame({"site": np.repeat([f"s{i}" for i in range(28)], sizes)})
    X["x"] = rng.normal(size=len(X))
    y = 0.5 * X["x"] * (X["site"] == "s1") + rng.normal(size=len(X))
    result = check_predictions(y, 0 * y, X, **QUICK)
    first = result.findings().iloc[0]
    panel = next(ax for ax in result.plot().axes_ if "interaction" in ax.get_title())
    assert abs(first["observed"] - first["predicted"]) > 0.1 * np.ptp(panel.get_ylim())
    assert "s1" in [label.get_text() for label in panel.get_xticklabels()]
