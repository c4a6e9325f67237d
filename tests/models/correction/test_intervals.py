"""Prediction intervals: their check, their correction, and those of a corrected model."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid, found, words
from scipy import special, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, PoissonRegressor, TweedieRegressor

from skgof import CorrectedRegressor, ModelCheck, check_predictions

QUICK = {"n_resamples": 999, "random_state": 0}
STRICT = QUICK | {"alpha": 0.005}
OLD, NEW, Z = slice(4000), slice(4000, None), stats.norm.ppf([0.05, 0.95])
FORMS = [{"coverage": 0.9}, {"quantile": (0.05, 0.95)}]


@pytest.fixture
def funnel(rng):
    """X, y and its true spread, which grows tenfold along x."""
    X = pd.DataFrame({"x": rng.uniform(size=40_000), "z": rng.normal(size=40_000)})
    sd = (0.3 + 2.7 * X["x"]).to_numpy()
    return X, (X["z"] + sd * rng.normal(size=len(X))).to_numpy(), sd


def covered(y, bounds):
    return (bounds[:, 0] <= y) & (y <= bounds[:, -1])


def worst_tenth(X, y, bounds):
    return (
        (pd.Series(covered(y, bounds)).groupby(10 * X["x"].to_numpy() // 1).mean() - 0.9)
        .abs()
        .max()
    )


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_band_of_one_width_is_too_narrow_somewhere_until_it_is_corrected(form, funnel, figures):
    X, y, _ = funnel
    bounds = X[["z"]].to_numpy() + np.quantile(y - X["z"], [0.05, 0.95])
    result = check_predictions(y[OLD], bounds[OLD, :, None], X[OLD], **form, **STRICT)
    assert found(result) == [("mean", "x")]
    assert "the band is too narrow" in words(result)
    rows = X["x"][OLD] > result.to_dict()["findings"][0]["bounds"][0]["above"]
    below, above = ((y < bounds[:, 0])[OLD][rows].mean(), (y > bounds[:, 1])[OLD][rows].mean())
    assert f"{below:.1%} lie below the band and {above:.1%} above" in words(result)
    better = result.correction.apply(bounds[NEW, :, None], X[NEW])
    assert better.shape == (36_000, 2, 1)
    assert worst_tenth(X[NEW], y[NEW], better[..., 0]) < 0.05
    assert (np.diff(result.correction.apply(0 * bounds, X)) >= 0).all()
    result.plot().figure_.canvas.draw()


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_band_of_the_right_width_in_the_wrong_place_is_off_centre(form, funnel):
    X, y, sd = (part[OLD] for part in funnel)
    right = X[["z"]].to_numpy() + sd[:, None] * Z
    assert not check_predictions(y, right, X, **form, **STRICT).reject
    moved = right - (sd * (X["z"] > 0.85)).to_numpy()[:, None]
    assert "off centre (too low), depending on" in words(
        check_predictions(y, moved, X, **form, **STRICT)
    )
    assert "too wide" in words(
        check_predictions(y, right + sd[:, None] * Z / 3, X, **form, **STRICT)
    )


def test_an_interval_claims_its_coverage_and_not_equal_tails(rng, figures):
    y, bounds = rng.exponential(size=2000), np.tile([-1, -np.log(0.1)], (2000, 1))
    result = check_predictions(y, bounds, coverage=0.9, **STRICT)
    assert (result.reject, found(result), result.coverage) == (False, [("balance", None)], 0.9)
    assert check_predictions(y, bounds, quantile=(0.05, 0.95), **STRICT).reject


def test_crossed_and_infinite_bounds_are_handled_and_mentioned(funnel):
    X, y, sd = (part[OLD] for part in funnel)
    bounds = X[["z"]].to_numpy() + sd[:, None] * Z / 2
    bounds[:30, 1], bounds[30:40], bounds[50:55] = np.inf, [-np.inf, np.inf], bounds[50:55, ::-1]
    given = bounds.copy()
    result = check_predictions(y, bounds, X, coverage=0.9, **QUICK)
    assert (bounds == given).all()
    assert "cross in 5 of" in result.notes[0]
    assert result.notes[1].startswith("40 of 4,000 rows have an infinite bound")
    assert result.findings().loc[0, "observed"] == pytest.approx(covered(y, np.sort(bounds)).mean())
    better = result.correction.apply(bounds, X)
    assert (np.isinf(better) == np.isinf(bounds)).all()
    assert covered(y, better).mean() == pytest.approx(0.9, abs=0.015)


def test_a_one_sided_interval_is_corrected_to_its_own_coverage(funnel):
    X, y, _ = funnel
    bounds = X[["z"]].to_numpy() + np.array([-np.inf, 1])
    correction = check_predictions(y[OLD], bounds[OLD], X[OLD], coverage=0.9, **QUICK).correction
    assert covered(y, correction.apply(bounds, X))[NEW].mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_right_bounds_are_rejected_at_the_level(form, rng):
    def pvalue(seed):
        x = rng.normal(size=200)
        y, bounds = x + rng.normal(size=200), x[:, None] + Z
        return check_predictions(y, bounds, x, **form, n_resamples=99, random_state=seed).pvalue

    assert_valid([pvalue(seed) for seed in range(200)], least=0.005)


def test_bounds_without_their_argument_or_shape_are_refused(funnel):
    _, y, _ = funnel
    bounds = np.tile(Z, (len(y), 1))
    for predicted, options, remedy in [
        (bounds, {}, "set `coverage` or `quantile`"),
        (bounds[:, 0], {"coverage": 0.9}, "a column for each of the 2 bounds"),
        (np.dstack([bounds, bounds]), {"coverage": 0.9}, r"predicted\[:, :, 0\]"),
        (bounds, {"quantile": (0.9, 0.1)}, "must increase"),
        (bounds, {"quantile": (0.1, 0.9), "coverage": 0.8}, "Drop one of them"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            check_predictions(y, predicted, **options)


def test_a_model_with_a_column_for_each_quantile(funnel):
    X, y, _ = funnel
    model = pytest.importorskip("xgboost").XGBRegressor(n_estimators=4, max_depth=1, n_jobs=1)
    model.set_params(objective="reg:quantileerror", quantile_alpha=[0.05, 0.5, 0.95])
    check = ModelCheck(model, cv=2, **QUICK).fit(X[OLD], y[OLD])
    assert (check.result_.quantile, check.predictions_.shape) == ((0.05, 0.5, 0.95), (4000, 3))
    better = check.corrected().predict(X[NEW])
    assert (y[NEW, None] <= better).mean(0) == pytest.approx([0.05, 0.5, 0.95], abs=0.02)
    assert worst_tenth(X[NEW], y[NEW], better) < worst_tenth(X[NEW], y[NEW], check.predict(X[NEW]))


def test_mapies_own_output(funnel):
    X, y, _ = funnel
    X = X.to_numpy()
    model = LinearRegression().fit(X[:2000], y[:2000])
    conformal = pytest.importorskip("mapie.regression").SplitConformalRegressor(model, 0.9)
    bounds = conformal.conformalize(X[2000:4000], y[2000:4000]).predict_interval(X[-3000:])[1]
    assert found(check_predictions(y[-3000:], bounds, X[-3000:], coverage=0.9, **STRICT)) == [
        ("mean", 0)
    ]


def test_a_quantile_is_told_of_the_spread_only_where_that_differs(funnel):
    X, y, sd = (part[OLD] for part in funnel)
    assert "follow the spread" in words(
        check_predictions(y, X["z"] + 2.3, X, quantile=0.9, **QUICK)
    )
    even = (y - X["z"]) / sd + X["z"] / 2
    assert "spread" not in words(check_predictions(even, 0 * y + 1.43, X, quantile=0.9, **QUICK))


@pytest.mark.parametrize("through_check", [False, True])
def test_predicted_intervals_follow_the_spread(through_check, funnel):
    X, y, _ = funnel
    kind = ModelCheck if through_check else CorrectedRegressor
    better = kind(LinearRegression(), random_state=0).fit(X[:5000], y[:5000])
    better = better.corrected() if through_check else better
    X, y = X[5000:], y[5000:]
    assert worst_tenth(X, y, better.predict_interval(X)) < 0.04
    assert covered(y, better.predict_interval(X, 0.5)).mean() == pytest.approx(0.5, abs=0.025)
    with pytest.raises(ValueError, match=r"at most 0\.9996"):
        better.predict_interval(X, 0.9999)


def test_intervals_for_weighted_rows_and_several_outputs(rng):
    X, weights = rng.normal(size=(8000, 1)), rng.choice([1, 25], 8000)
    y = X * [1, 100] + rng.normal(size=(8000, 2)) * [1, 100] / np.sqrt(weights)[:, None]
    better = CorrectedRegressor(LinearRegression(), random_state=0)
    better.fit(X[OLD], y[OLD], sample_weight=weights[OLD])
    hits = covered(y, better.predict_interval(X, sample_weight=weights))
    for rows in (weights == 1, weights == 25):
        assert hits[rows].mean(0) == pytest.approx([0.9, 0.9], abs=0.02)
    assert covered(y, better.predict_interval(X)).mean(0) == pytest.approx([0.9, 0.9], abs=0.02)


def test_intervals_of_counts_are_the_quantiles_of_their_law(rng):
    X, exposure = rng.normal(size=(4000, 1)), rng.choice([0.5, 2], 4000)
    law = stats.nbinom(3, 3 / (3 + np.exp(1 + X[:, 0] / 2) * exposure))
    better = CorrectedRegressor(PoissonRegressor(alpha=0), random_state=0)
    better.fit(X, law.rvs(random_state=rng) / exposure, sample_weight=exposure)
    counts = better.predict_interval(X, sample_weight=exposure) * exposure[:, None]
    assert (counts % 1 == 0).all()
    assert np.abs(counts - law.ppf([[0.05], [0.95]]).T).mean() < 0.4


class Logistic(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return special.expit(X[:, 0])


def test_intervals_of_shares_and_of_amounts_keep_to_their_support(rng):
    X, trials = rng.normal(size=(3000, 1)), rng.integers(5, 30, 3000)
    p = special.expit(X[:, 0])
    y = rng.binomial(trials, rng.beta(5 * p, 5 * (1 - p))) / trials
    better = CorrectedRegressor(FrozenEstimator(Logistic().fit(X, y)), "binomial", random_state=0)
    bounds = better.fit(X, y, sample_weight=trials).predict_interval(X, sample_weight=trials)
    expected = stats.betabinom.ppf([[0.05], [0.95]], trials[:50], 5 * p[:50], 5 - 5 * p[:50]).T
    assert np.abs(bounds[:50] * trials[:50, None] - expected).mean() < 0.3
    with pytest.raises(ValueError, match="needs its trials"):
        better.predict_interval(X)

    amounts = rng.gamma(rng.poisson(np.exp(X[:, 0] / 2 - 1)))
    better = CorrectedRegressor(TweedieRegressor(power=1.5, alpha=0), random_state=0)
    bounds = better.fit(X, amounts).predict_interval(X)
    assert (bounds[:, 0] == 0).all()
    assert covered(amounts, bounds).mean() == pytest.approx(0.95, abs=0.015)
