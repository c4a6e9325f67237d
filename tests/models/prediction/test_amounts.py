"""Tweedie amounts, binomial trials, other libraries' distributions of counts, and offsets."""

import numpy as np
import pandas as pd
import pytest
from helpers import CBPP, found, words
from scipy import special, stats
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, Ridge, TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import ModelCheck, check_predictions
from skgof._models.distributions.tabulated import tabulate_if_slow
from skgof._models.distributions.tweedie import ConditionalTweedie, log_density

QUICK = {"n_resamples": 999, "random_state": 0}
STRICT = QUICK | {"alpha": 0.005}


def tweedie(rng, mean, dispersion, power):
    count = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    return scale * rng.gamma(count * (2 - power) / (power - 1))


@pytest.mark.parametrize(("dispersion", "power"), [(4, 1.5), (0.5, 1.2), (0.02, 1.4), (1, 1.8)])
def test_tweedies_density_and_residuals_against_the_plain_series(dispersion, power):
    rate = 2 ** (2 - power) / (dispersion * (2 - power))
    k, y = np.arange(1, 400)[:, None], np.array([0.5, 1.7, 2, 2.4])
    amounts = stats.gamma(
        k * (2 - power) / (power - 1), scale=dispersion * (power - 1) * 2 ** (power - 1)
    )
    chances, ones = stats.poisson.pmf(k, rate), np.ones(4)
    found = np.exp(log_density(y, 2 * ones, dispersion * ones, power))
    assert found == pytest.approx((chances * amounts.pdf(y)).sum(0), rel=1e-4)
    z = ConditionalTweedie(y, 2 * ones, dispersion * ones, power, False).standardised
    assert special.ndtr(z) == pytest.approx(
        np.exp(-rate) + (chances * amounts.cdf(y)).sum(0), abs=3e-4
    )


@pytest.fixture
def policies(rng):
    X, exposure = rng.normal(size=(3000, 2)), rng.uniform(0.2, 1, 3000)
    return X, exposure, np.exp(3 + X[:, 0] / 2)


def test_a_tweedie_model_is_checked_and_corrected_for_its_mean(policies, rng):
    X, exposure, mean = policies
    y = tweedie(rng, mean * np.exp(np.abs(X[:, 1])), 6 / exposure, 1.4)
    model = TweedieRegressor(power=1.4, alpha=0)
    check = ModelCheck(model, **QUICK).fit(X, y, sample_weight=exposure)
    result = check.result_
    assert (result.distribution, result.power, found(result)[0]) == ("tweedie", 1.4, ("mean", 1))
    before, after = (
        mean_tweedie_deviance(y, each.predict(X), sample_weight=exposure, power=1.4)
        for each in (check, check.corrected())
    )
    assert result.removable_loss == pytest.approx(1 - after / before, abs=0.02)


@pytest.mark.slow
def test_tweedies_law_counts_only_if_it_is_stated(policies, rng):
    X, exposure, mean = policies
    y, options = tweedie(rng, mean, 3 / exposure, 1.6), {"sample_weight": exposure} | STRICT
    right = check_predictions(y, mean, X, distribution="tweedie", **options)
    assert not right.reject
    assert right.power == pytest.approx(1.6, abs=0.04)
    thinned = np.where(rng.random(len(y)) < 0.25, 0, tweedie(rng, mean / 0.75, 1 / exposure, 1.6))
    heavy = y * rng.lognormal(-0.5, 1, len(y))
    for wrong, name in ((thinned, "too many zeros"), (heavy, "heavy tails")):
        stated = check_predictions(wrong, mean, X, distribution="tweedie", power=1.6, **options)
        assert (stated.reject, stated.to_dict()["findings"][0]["name"]) == (True, name)
        read = check_predictions(wrong, mean, X, power=1.6, **options)
        assert not read.reject
        assert name in words(read)


def test_cbpp_is_overdispersed_and_beta_binomial():
    sm = pytest.importorskip("statsmodels.api")
    X, trials = CBPP[["period"]].astype(str), CBPP["size"]
    y, design = CBPP["incidence"] / trials, pd.get_dummies(X, dtype=float)
    glm = sm.GLM(y, design, sm.families.Binomial(), var_weights=trials).fit()
    shares = check_predictions(y, glm.mu, X, distribution="binomial", sample_weight=trials, **QUICK)
    law = check_predictions(CBPP["incidence"], stats.binom(trials, glm.mu), X, **QUICK)
    assert shares.pvalues == law.pvalues
    (finding,) = law.to_dict()["findings"]
    assert finding["observed"] == pytest.approx(glm.pearson_chi2 / len(y))
    assert (finding["name"], "distribution='betabinom'" in finding["advice"]) == (
        "overdispersed",
        True,
    )
    assert not check_predictions(
        y, glm.mu, X, distribution="betabinom", sample_weight=trials, **QUICK
    ).reject


def test_shares_are_corrected_on_the_logit_scale(rng):
    x, trials = rng.normal(size=800), rng.integers(5, 40, 800)
    truth, p = special.expit(2 * x + x**2 / 2), special.expit(2 * x)
    law = stats.binom(trials, p)
    correction = check_predictions(rng.binomial(trials, truth), law, x, **QUICK).correction
    better = correction.apply(p, x)
    before, after = (trials @ stats.entropy([truth, 1 - truth], [q, 1 - q]) for q in (p, better))
    assert after < 0.2 * before
    assert correction.apply(law, x) == pytest.approx(trials * better)
    with pytest.raises(ValueError, match="Divide the predicted counts"):
        correction.apply(trials * p, x)


def test_targets_that_the_laws_cannot_produce():
    p, trials = np.full(3, 0.5), [4, 4, 4]
    for y, options, remedy in [
        ([0.25, 0.5, 1], {"distribution": "bernoulli"}, "distribution='binomial'"),
        ([1, 2, 4], {"distribution": "binomial"}, "Pass successes / trials"),
        ([0.3, 0.5, 1], {"distribution": "binomial"}, "integers"),
        ([-1, 0, 1], {"distribution": "tweedie"}, "not negative"),
        ([2, 0, 1], {"power": 2.5}, "power"),
        ([2, 0, 1], {"power": 1.5, "distribution": "gamma"}, "Drop one"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            check_predictions(y, p, sample_weight=trials, **options)


def test_a_table_has_the_values_of_its_law():
    args = np.array([3, 40, 700]), np.array([0.5, 2, 30]), np.array([0.7, 9, 4])
    table, rows = tabulate_if_slow(stats.betabinom, args)
    law, y = stats.betabinom(*args), np.array([0, 9, 600])
    assert np.array(table.stats(*rows, moments="mvs")) == pytest.approx(np.array(law.stats("mvs")))
    assert table.cdf(y, *rows) == pytest.approx(law.cdf(y))
    assert table.pmf(y, *rows) == pytest.approx(law.pmf(y))
    assert (table.ppf(0.3, *rows) == law.ppf(0.3)).all()


def test_a_beta_binomial_law_of_many_trials(rng):
    args = np.full(3, 20_000), np.array([2.0, 30, 50]), np.array([9.0, 4, 50])
    (table, rows), y = tabulate_if_slow(stats.betabinom, args), np.array([2000, 17_000, 10_100])
    assert table.cdf(y, *rows) == pytest.approx(stats.betabinom.cdf(y, *args), abs=1e-4)
    assert table.ppf(table.cdf(y, *rows) - 1e-9, *rows).tolist() == y.tolist()
    trials = rng.choice([10, 10**6], 400)
    shares = rng.binomial(trials, rng.beta(10, 30, 400)) / trials
    options = STRICT | {"distribution": "betabinom", "sample_weight": trials}
    assert not check_predictions(shares, np.full(400, 0.25), **options).reject


def test_statsmodels_own_laws_of_counts(rng):
    laws = pytest.importorskip("statsmodels.distributions")
    x = rng.uniform(-1, 1, 3000)
    mean = np.exp(1 + x)
    y = rng.poisson(mean) * (rng.random(len(x)) > 0.3)
    assert not check_predictions(y, laws.zipoisson(mean, 0.3), x, **STRICT).reject
    assert check_predictions(y, laws.genpoisson_p(0.7 * mean, 0.3, 1), x, **STRICT).reject


def test_a_predicted_spread_is_no_claim_about_weighted_rows(rng):
    X, weights = rng.normal(size=(1500, 2)), rng.integers(1, 10, 1500)
    y = X[:, 0] + rng.normal(size=1500) / np.sqrt(weights)
    check = ModelCheck(BayesianRidge(), **STRICT)
    assert not check.fit(X, y, sample_weight=weights).reject_
    assert check.fit(X, y + 0.3 * X[:, 1] ** 2, sample_weight=weights).reject_


def booster(library, kind, **options):
    name = {"lightgbm": "LGBM", "xgboost": "XGB"}[library] + kind
    own = {"num_leaves": 2, "verbose": -1} if library == "lightgbm" else {"max_depth": 1}
    model = getattr(pytest.importorskip(library), name)
    return model(n_estimators=60, learning_rate=0.3, n_jobs=1, **own, **options)


@pytest.mark.parametrize(
    ("library", "objective", "name"),
    [("lightgbm", "poisson", "init_score"), ("xgboost", "count:poisson", "base_margin")],
)
def test_an_offset_reaches_every_prediction(library, objective, name, rng):
    X, exposure = 1.0 * rng.integers(2, size=(2000, 2)), rng.uniform(0.1, 1, 2000)
    mean = exposure * np.exp(1.5 + X[:, 0] / 2)
    y, old, new = rng.poisson(mean), slice(1000), slice(1000, None)
    before, after = ({name: np.log(exposure[rows])} for rows in (old, new))
    model = booster(library, "Regressor", objective=objective)
    check = ModelCheck(make_pipeline(StandardScaler(), model), **STRICT)
    check.fit(X[old], y[old], **{f"{check.estimator.steps[-1][0]}__{name}": before[name]})
    assert not check.reject_
    assert not check.evaluate(X[new], y[new], **after).reject
    for predictor in (check, check.corrected()):
        assert predictor.predict(X[new], **after) == pytest.approx(mean[new], rel=0.1)
    with pytest.raises(ValueError, match=f"Pass these rows' .*{name}"):
        check.evaluate(X[new], y[new])
    frozen = ModelCheck(FrozenEstimator(check.estimator_), **STRICT)
    assert frozen.fit(X[new], y[new], **after).predictions_ == pytest.approx(mean[new], rel=0.1)


@pytest.mark.parametrize("k", [2, 3])
def test_a_classifiers_offset(k, rng):
    X, logits = 1.0 * rng.integers(2, size=(1500, 1)), 2 * rng.normal(size=(1500, k))
    y, truth = (logits + rng.gumbel(size=logits.shape)).argmax(1), special.softmax(logits, 1)
    offset = np.diff(logits)[:, 0] if k == 2 else logits
    check = ModelCheck(booster("lightgbm", "Classifier"), **STRICT).fit(X, y, init_score=offset)
    assert not check.reject_
    assert check.predict_proba(X, init_score=offset) == pytest.approx(truth, abs=0.1)


def test_a_model_that_takes_no_offset_says_what_to_do(rng):
    X = rng.normal(size=(100, 2))
    check = ModelCheck(FrozenEstimator(Ridge().fit(X, X[:, 0])))
    with pytest.raises(ValueError, match="pass it as sample_weight"):
        check.fit(X, X[:, 1], base_margin=X[:, 0])
