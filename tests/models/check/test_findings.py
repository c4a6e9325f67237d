"""What a model check finds: on textbook data, and where the flaw is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import ENGEL, INSURANCE, MCYCLE, found
from scipy import special, stats
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    BayesianRidge,
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
)
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from skgof import GofWarning, ModelCheck, check_predictions
from skgof.datasets import load_absences, load_cars

QUICK = {"n_resamples": 999, "random_state": 0}
# Where a test asserts that nothing else is found, chance is not to decide it.
STRICT = QUICK | {"alpha": 0.005}


def checked(model, X, y, **options):
    fit = {name: options.pop(name) for name in ("groups", "sample_weight") if name in options}
    return ModelCheck(model, **STRICT | options).fit(X, y, **fit).result_


def poisson(*columns):
    encoder = make_column_transformer((OneHotEncoder(drop="first"), list(columns)))
    return make_pipeline(encoder, PoissonRegressor(alpha=0, solver="newton-cholesky"))


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(2000, 4)), columns=list("abcd"))


def test_cars_are_curved_in_horsepower_until_a_spline_mends_it():
    cars = load_cars().data
    X, y = cars[["horsepower"]], np.log(cars["mpg"])
    result = checked(LinearRegression(), X, y, **QUICK)
    assert found(result)[0] == ("mean", "horsepower")
    assert "curved in horsepower" in repr(result)
    assert not checked(make_pipeline(SplineTransformer(3), LinearRegression()), X, y).reject


def test_engels_spread_grows_with_income():
    """A funnel, which does not refute a claim of the mean."""
    result = checked(LinearRegression(), ENGEL[["income"]], ENGEL["foodexp"])
    assert (result.reject, found(result)) == (False, [("spread", "income")])
    assert "grows with income" in repr(result)
    assert checked(
        LinearRegression(), ENGEL[["income"]], ENGEL["foodexp"], distribution="norm"
    ).reject


def test_mcycle_is_curved_and_uneven():
    """A wave, and little noise before the impact."""
    X, y = MCYCLE[["times"]], MCYCLE["accel"]
    assert found(checked(LinearRegression(), X, y))[0] == ("mean", "times")
    spline = checked(make_pipeline(SplineTransformer(10), LinearRegression()), X, y)
    assert found(spline) == [("spread", "times")]
    assert spline.slices("times", "spread")["observed"].idxmin() == 0


def test_quines_counts_are_negative_binomial():
    """statsmodels' Poisson GLM has a deviance of 1696.7 on 139 degrees of freedom."""
    data, model = load_absences().data, poisson("Eth", "Sex", "Age", "Lrn")
    X, y = data.drop(columns="Days"), data["Days"]
    (row,) = checked(model, X, y).findings().to_dict("records")
    assert row["lower"] < 1696.7 / 139 - 1 < row["upper"]
    assert not checked(model, X, y, distribution="nbinom", alpha=0.05).reject


def test_insurance_claims_are_poisson_given_exposure_and_age():
    """statsmodels' Poisson GLM has a deviance of 51.4 on 54 degrees of freedom."""
    X, exposure = INSURANCE[["District", "Group", "Age"]], INSURANCE["Holders"]
    rate = INSURANCE["Claims"] / exposure
    assert found(checked(poisson(*X), X, rate, sample_weight=exposure, alpha=0.05)) == []
    result = checked(poisson("District", "Group"), X, rate, sample_weight=exposure)
    assert found(result) == [("mean", "Age")]
    totals = INSURANCE.groupby("Age")[["Claims", "Holders"]].sum()
    assert np.allclose(result.slices("Age")["observed"], totals["Claims"] / totals["Holders"])


def test_a_findings_numbers_are_those_of_the_rows_it_names(X, rng):
    y = X["a"] + (X["b"] > 1.2) + rng.normal(size=len(X))
    result = check_predictions(y, X["a"], X, **STRICT)
    (finding,) = result.to_dict()["findings"]
    rows = X["b"] > finding["bounds"][0]["above"]
    assert finding["where"] == f"b is above {finding['bounds'][0]['above']:.4g}"
    assert finding["n"] == rows.sum()
    assert [finding["observed"], finding["predicted"]] == pytest.approx(
        [y[rows].mean(), X["a"][rows].mean()]
    )
    interval = stats.ttest_rel(y[rows], X["a"][rows]).confidence_interval()
    assert [finding["lower"], finding["upper"]] == pytest.approx(list(interval))


def test_each_flaw_is_one_finding_in_order_of_importance(rng):
    z = rng.normal(size=(20_000, 14))
    X = np.column_stack([z[:, :1] + 0.3 * z[:, 1:11], z[:, 11:]])
    noise = rng.normal(size=len(X))
    y = X[:, 3] ** 2 + 0.7 * X[:, 10] * X[:, 11] + 0.8 * (X[:, 12] > 1) + noise
    result = checked(LinearRegression(), X, y)
    assert [(c, set(np.atleast_1d(f))) for c, f in found(result)] == [
        ("mean", {3}),
        ("mean", {10, 11}),
        ("mean", {12}),
    ]
    assert "It may stand for the correlated" in " ".join(repr(result).split())
    best = 1 - noise.var() / np.var(y - LinearRegression().fit(X, y).predict(X))
    assert result.removable_loss == pytest.approx(best, abs=0.03)


def test_a_tiny_flaw_is_called_negligible_and_can_be_tolerated(rng):
    x = rng.normal(size=300_000)
    y = x + 0.05 * (x > 1.28) + rng.normal(size=len(x))
    assert "negligible" in repr(check_predictions(y, x, **QUICK))
    verdicts = [check_predictions(y, x, tolerance=t, **QUICK).reject for t in (0, 0.01, 0.05)]
    assert verdicts == [True, True, False]


@pytest.mark.parametrize("distribution", [None, "norm"])
def test_a_frozen_model_that_is_far_off_has_one_finding(X, rng, distribution):
    y = X["a"] + rng.normal(size=len(X))
    model = FrozenEstimator(LinearRegression().fit(X, X["a"] + 1000))
    result = checked(model, X, y, distribution=distribution)
    assert found(result) == [("mean", None)]
    assert result.findings().loc[0, "lower"] == pytest.approx(-1000, abs=0.2)
    assert result.removable_loss > 0.999


def test_the_pairs_of_a_wide_table_are_those_that_move_the_prediction(rng):
    X = rng.normal(size=(3000, 200))
    y = X[:, 150] + X[:, 170] + 0.4 * X[:, 150] * X[:, 170] + rng.normal(size=len(X))
    assert set(found(checked(LinearRegression(), X, y))[0][1]) == {150, 170}


def test_many_levels_that_are_each_a_little_off(rng):
    site = rng.integers(60, size=6000)
    y = 0.12 * (-1.0) ** site + rng.normal(size=len(site))
    result = check_predictions(y, 0 * y, pd.DataFrame({"site": site.astype(str)}), **STRICT)
    assert found(result) == [("mean", "site")]


def test_overconfident_and_timid_probabilities(X, rng):
    logit = X.sum(axis=1) / 2
    y = np.where(rng.random(len(X)) < special.expit(logit), "yes", "no")
    for factor, words in ((2, "too extreme"), (0.5, "underconfident")):
        result = check_predictions(y, special.expit(factor * logit), X, **STRICT)
        assert found(result) == [("mean", "prediction")]
        assert words in repr(result)


def test_a_few_events_refute_a_tiny_probability():
    y = np.arange(1000) < 4
    assert check_predictions(y, np.full(1000, 1e-4), **QUICK).pvalue < 0.01
    assert check_predictions(y & False, np.full(1000, 1e-3), **QUICK).pvalue > 0.2
    assert check_predictions(np.zeros(5000), np.full(5000, 1e-4), **QUICK).pvalue > 0.2


def test_a_flaw_of_several_classes_is_one_finding(X, rng):
    logits = np.column_stack([X["a"], 0.7 * X["b"] ** 2, 0 * X["a"]])
    y = np.array(["cat", "dog", "eel"])[(logits + rng.gumbel(size=logits.shape)).argmax(1)]
    result = checked(LogisticRegression(), X, y)
    assert found(result) == [("mean", "b")]
    assert result.findings().loc[0, "output"] == "dog"
    assert set(result.slices("b")["output"]) == {"cat", "dog", "eel"}


def test_several_outputs_are_told_apart(X, rng):
    y = pd.DataFrame({"fine": 1000 * X["a"], "bent": X["c"] ** 2}) + rng.normal(
        size=(len(X), 2)
    ) * [900, 1]
    table = checked(LinearRegression(), X, y).findings()
    assert table[["feature", "output"]].to_numpy().tolist() == [["c", "bent"]]


def test_a_quantile_that_ignores_a_funnel(X, rng):
    y = X["a"] + np.exp(0.5 * X["b"]) * rng.normal(size=len(X))
    result = check_predictions(y, X["a"] + 1.4, X, quantile=0.9, **STRICT)
    assert found(result) == [("mean", "b")]
    assert result.removable_loss > 0.05
    assert not check_predictions(y, X["a"] + 1.4, X, quantile=0.9, tolerance=3, **QUICK).reject
    assert not checked(QuantileRegressor(alpha=0), X[:600], y[:600]).reject


def test_a_median_of_counts_may_be_tied(rng):
    mean = rng.uniform(0.5, 4, 3000)
    y, median = rng.poisson(mean), stats.poisson.median(mean)
    assert not check_predictions(y, median, quantile=0.5, **STRICT).reject
    assert check_predictions(y, median + 1, quantile=0.5, **STRICT).reject


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda rng, m: rng.negative_binomial(5, 5 / (5 + m)), "overdispersed"),
        (lambda rng, m: rng.binomial(12, m / 12), "underdispersed"),
        (lambda rng, m: rng.poisson(m / 0.9) * (rng.random(len(m)) > 0.1), "too many zeros"),
    ],
)
def test_the_flaw_of_counts_is_named(draw, words, rng):
    mean = rng.uniform(3, 5, 3000)
    result = check_predictions(draw(rng, mean), mean, distribution="poisson", **STRICT)
    assert result.to_dict()["findings"][0]["name"] == words
    assert result.pvalues["mean"] > 0.005


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.t(4), "heavy tails"),
        (stats.uniform(-1, 2), "light tails"),
        (stats.gamma(4, -4), "skewed to the right"),
    ],
)
def test_the_flaw_of_a_normal_law_is_named(law, words, X, rng):
    result = checked(BayesianRidge(), X, X["a"] + law.rvs(len(X), rng))
    assert (result.reject, [f["name"] for f in result.to_dict()["findings"]]) == (True, [words])


def test_a_given_law_with_the_wrong_scale_or_family(rng):
    mean = rng.uniform(1, 3, 3000)
    y = mean * rng.gamma(2, 0.5, len(mean))
    assert not check_predictions(y, stats.gamma(2, scale=mean / 2), **STRICT).reject
    assert "overdispersed" in repr(check_predictions(y, stats.gamma(4, scale=mean / 4), **STRICT))
    lognormal = mean * rng.lognormal(-0.32, 0.8, len(mean))
    assert (
        checked(GammaRegressor(alpha=0), np.log(mean)[:, None], lognormal).pvalues["distribution"]
        < 0.005
    )


def test_time_series_folds_check_the_order(X, rng):
    noise = rng.normal(size=len(X) + 1)
    drifting, smooth = np.linspace(0, 3, len(X)) + noise[1:], noise[1:] + 0.5 * noise[:-1]
    for y, name in ((drifting, "row order"), (smooth, "previous residual")):
        result = checked(LinearRegression(), X, X["a"] + y, cv=TimeSeriesSplit())
        assert ("mean", name) in found(result)
        assert "in no test fold" in result.notes[0]
        assert not checked(LinearRegression(), X, X["a"] + y).reject


def test_worst_rows_are_under_the_index(X, rng):
    X.index = pd.MultiIndex.from_product([["u", "v"], range(1000)], names=["site", "i"])
    y = X["a"] + rng.normal(size=len(X))
    y.iloc[[1500, 7]] += [-30, 20]
    rows = checked(LinearRegression(), X, y).worst_rows(2)
    assert (rows.index.tolist(), rows.index.names) == ([("v", 500), ("u", 7)], ["site", "i"])
    assert rows["observed"].tolist() == y.iloc[[1500, 7]].tolist()


def test_rows_that_are_not_independent_get_a_warning(rng):
    site = np.repeat(np.arange(50), 40)
    X = rng.normal(size=(50, 3))[site]
    y = rng.normal(size=50)[site] + rng.normal(0, 0.2, len(site)) + np.sin(np.arange(2000) / 3)
    with pytest.warns(GofWarning, match="pass `groups`"):
        check_predictions(y, 0 * y, X, **QUICK)
    assert not check_predictions(y, 0 * y, X, groups=site, **STRICT).reject
    assert check_predictions(y + 2, 0 * y, X, groups=site, **STRICT).reject


def test_a_binomial_law(rng):
    trials = rng.integers(5, 15, 1000)
    law = stats.binom(1.0 * trials, 0.3)
    assert not check_predictions(rng.binomial(trials, 0.3), law, **STRICT).reject
    assert "overdispersed" in repr(
        check_predictions(rng.binomial(trials, rng.beta(3, 7, 1000)), law, **STRICT)
    )


def test_a_spread_that_covers_a_missed_curve_is_no_second_finding(X, rng):
    assert found(checked(BayesianRidge(), X, X["b"] ** 2 + rng.normal(size=len(X)))) == [
        ("mean", "b")
    ]
