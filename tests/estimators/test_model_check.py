"""ModelCheck among scikit-learn's tools, and around other libraries' models."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import found
from joblib import parallel_config
from sklearn import linear_model as lm
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    BaggingRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_predict,
    cross_validate,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVR

from skgof import GofWarning, ModelCheck, check_predictions
from skgof.plot import ModelCheckDisplay, RootogramDisplay
from skgof.scorers import log_pvalue

QUICK = {"n_resamples": 199, "random_state": 0}


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))


@pytest.fixture
def y(X, rng):
    return X["a"] + 0.6 * X["b"] ** 2 + rng.normal(size=len(X))


@pytest.fixture
def counts(X, rng):
    return 1 + rng.poisson(np.exp(X["a"] / 2))


def claim(model, X, y):
    result = ModelCheck(model, cv=2, **QUICK).fit(X, y).result_
    return result.distribution or result.quantile


HIGH = lm.QuantileRegressor(quantile=0.8, alpha=0)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lm.Ridge(), None),
        (lm.PoissonRegressor(), "poisson"),
        (lm.GammaRegressor(), "gamma"),
        (lm.TweedieRegressor(power=1), "poisson"),
        (lm.TweedieRegressor(power=1.5), "tweedie"),
        (lm.TweedieRegressor(power=0), None),
        (lm.RANSACRegressor(random_state=0), None),
        (lm.SGDRegressor(loss="epsilon_insensitive", epsilon=0, random_state=0), 0.5),
        (SVR(kernel="linear", epsilon=0), 0.5),
        (SVR(kernel="linear"), None),
        (RFE(HIGH, n_features_to_select=1), 0.8),
        (RFE(lm.PoissonRegressor(), n_features_to_select=1), "poisson"),
        (BaggingRegressor(make_pipeline(StandardScaler(), HIGH), 2, random_state=0), 0.8),
        (VotingRegressor([("a", HIGH), ("b", HIGH)]), 0.8),
        (VotingRegressor([("a", HIGH), ("b", lm.Ridge())]), None),
        (StackingRegressor([("a", HIGH)], cv=2), None),
        (StackingRegressor([("a", lm.Ridge())], HIGH, cv=2), 0.8),
        (TransformedTargetRegressor(HIGH, func=np.log, inverse_func=np.exp), 0.8),
        (TransformedTargetRegressor(HIGH, func=np.negative, inverse_func=np.negative), 0.2),
        (lm.BayesianRidge(), "norm"),
        (lm.QuantileRegressor(quantile=0.2), 0.2),
        (HistGradientBoostingRegressor(loss="gamma", max_iter=3), "gamma"),
        (HistGradientBoostingRegressor(loss="absolute_error", max_iter=3), 0.5),
        (HistGradientBoostingRegressor(loss="quantile", quantile=0.3, max_iter=3), 0.3),
        (GradientBoostingRegressor(loss="quantile", alpha=0.7, n_estimators=3), 0.7),
        (GradientBoostingRegressor(n_estimators=3), None),
        (RandomForestRegressor(3, criterion="poisson"), None),
        (TransformedTargetRegressor(lm.BayesianRidge(), func=np.log, inverse_func=np.exp), None),
        (GridSearchCV(make_pipeline(StandardScaler(), lm.BayesianRidge()), {}, cv=2), "norm"),
        (make_pipeline(StandardScaler(), GridSearchCV(lm.BayesianRidge(), {}, cv=2)), "norm"),
        (GridSearchCV(lm.TweedieRegressor(), {"power": [2]}, cv=2), "gamma"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_claim_is_read_from_the_model(model, expected, X, counts):
    assert claim(model, X, counts) == expected
    assert claim(FrozenEstimator(sklearn.clone(model).fit(X, counts)), X, counts) == expected


@pytest.mark.parametrize(
    ("library", "name", "options", "expected"),
    [
        ("lightgbm", "LGBMRegressor", {}, None),
        ("lightgbm", "LGBMRegressor", {"objective": "poisson"}, "poisson"),
        ("lightgbm", "LGBMRegressor", {"objective": "l1"}, 0.5),
        ("lightgbm", "LGBMRegressor", {"objective": "quantile"}, 0.9),
        ("lightgbm", "LGBMRegressor", {"objective": "quantile", "alpha": 0.1}, 0.1),
        ("lightgbm", "LGBMRegressor", {"application": "quantile", "alpha": 0.8}, 0.8),
        ("lightgbm", "LGBMRegressor", {"objective": "l1", "application": "regression"}, None),
        ("lightgbm", "LGBMRegressor", {"objective": "tweedie"}, "tweedie"),
        ("lightgbm", "LGBMClassifier", {}, "categorical"),
        ("xgboost", "XGBRegressor", {"objective": "reg:tweedie"}, "tweedie"),
        (
            "xgboost",
            "XGBRegressor",
            {"objective": "reg:quantileerror", "quantile_alpha": [0.8]},
            0.8,
        ),
        ("xgboost", "XGBRegressor", {}, None),
        ("xgboost", "XGBRegressor", {"objective": "count:poisson"}, "poisson"),
        ("xgboost", "XGBRegressor", {"objective": "reg:gamma"}, "gamma"),
        ("xgboost", "XGBRegressor", {"objective": "reg:quantileerror", "quantile_alpha": 0.8}, 0.8),
        ("xgboost", "XGBClassifier", {}, "categorical"),
    ],
)
def test_boosters(library, name, options, expected, X, rng):
    quiet = {"verbose": -1} if library == "lightgbm" else {}
    kind = getattr(pytest.importorskip(library), name)
    model = kind(n_estimators=2, learning_rate=0.05, n_jobs=1, **options, **quiet)
    X["kind"] = pd.Categorical(rng.choice(["u", "v"], len(X)))
    if library == "xgboost":
        model.set_params(enable_categorical=True)
    y = rng.poisson(np.exp(2 + X["a"])) + 1
    y = np.digitize(y, [5, 12]) if "Classifier" in name else y
    result = ModelCheck(model, **QUICK).fit(X, y, sample_weight=np.ones(len(X))).result_
    assert (result.distribution or result.quantile) == expected
    assert found(result)[0] in [("mean", "a"), ("mean", "prediction")]  # Two trees are too few.


def test_statsmodels_laws(X, rng):
    sm = pytest.importorskip("statsmodels.api")
    y, design = rng.negative_binomial(2, 2 / (2 + np.exp(1 + X["a"] / 2))), sm.add_constant(X)
    poisson = sm.GLM(y, design, sm.families.Poisson()).fit().get_distribution(design)
    assert "overdispersed" in repr(check_predictions(y, poisson, X, **QUICK))
    right = sm.NegativeBinomial(y, design).fit(disp=0).get_distribution(design)
    assert not check_predictions(y, right, X, **QUICK).reject


def test_it_is_check_predictions_on_out_of_fold_predictions(X, y, rng):
    model, weights = make_pipeline(StandardScaler(), lm.Ridge(50)), rng.uniform(0.5, 2, len(X))
    check = ModelCheck(model, cv=KFold(4), **QUICK).fit(X, y, sample_weight=weights)
    own = cross_val_predict(model, X, y, cv=KFold(4), params={"ridge__sample_weight": weights})
    assert np.allclose([check.predictions_, check.residuals_], [own, y - own])
    result = check_predictions(y, own, X, sample_weight=weights, **QUICK)
    assert result.pvalues == check.result_.pvalues
    pd.testing.assert_frame_equal(result.findings(), check.result_.findings())
    assert np.allclose(check.predict(X), model.fit(X, y, ridge__sample_weight=weights).predict(X))
    again = ModelCheck(model, cv=KFold(4), **QUICK).fit(X, y, ridge__sample_weight=weights)
    assert np.allclose(again.predictions_, own)


def test_folds_are_shuffled_and_keep_groups_whole(X, rng):
    groups = np.repeat(np.arange(100), 4)
    twins, y = X.iloc[groups], rng.normal(size=100)[groups]
    check = ModelCheck(RandomForestRegressor(10, bootstrap=False), **QUICK)
    with pytest.warns(GofWarning, match="copies"):
        assert np.mean(np.abs(check.fit(twins, y).residuals_) < 1e-9) > 0.9
    assert np.mean(np.abs(check.fit(twins, y, groups).residuals_) < 1e-9) == 0
    search = GridSearchCV(lm.Ridge(), {"alpha": [1, 2]}, cv=GroupKFold(2))
    assert "100 groups" in repr(ModelCheck(search, **QUICK).fit(twins, y, groups).result_)


@pytest.mark.parametrize("model", [lm.PoissonRegressor(), lm.LogisticRegression()], ids=repr)
def test_one_result_for_any_n_jobs(model, X, counts):
    def result(n_jobs):
        check = ModelCheck(model, n_resamples=4999, n_jobs=n_jobs, random_state=3)
        return check.fit(X, np.minimum(counts, 3)).result_.to_dict()

    with parallel_config("threading"):
        assert result(2) == result(None)


def test_cross_validate_and_grid_search(X, y):
    check = ModelCheck(make_pipeline(PolynomialFeatures(1), lm.LinearRegression()), **QUICK)
    scores = cross_validate(check, X, y, cv=2, scoring={"r2": "r2", "log_p": log_pvalue})
    assert (scores["test_log_p"] < np.log(0.05)).all() and (scores["test_r2"] > 0.2).all()
    search = GridSearchCV(check, {"estimator__polynomialfeatures__degree": [1, 2]}, cv=2).fit(X, y)
    assert list(search.best_params_.values()) == [2]
    classifier = ModelCheck(lm.LogisticRegression(), **QUICK)
    assert cross_validate(classifier, X, y > 0.5, cv=2, scoring="roc_auc")["test_score"].min() > 0.6


def test_metadata_routing(X, y, rng):
    weights = rng.uniform(0.5, 2, len(X))
    plain = ModelCheck(make_pipeline(lm.Ridge()), **QUICK).fit(X, y, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        check = ModelCheck(make_pipeline(lm.Ridge().set_fit_request(sample_weight=True)), **QUICK)
        outer = make_pipeline(check.set_fit_request(sample_weight=True))
        assert np.allclose(
            outer.fit(X, y, sample_weight=weights)[-1].predictions_, plain.predictions_
        )


def test_new_rows_and_training_rows(X, y):
    check = ModelCheck(lm.LinearRegression(), **QUICK).fit(X[:200], y[:200])
    assert check.evaluate(X[:200][::-1], y[:200][::-1]) is check.result_
    shifted = check.evaluate(X[200:], y[200:] + 3)
    assert (found(shifted)[0], shifted.n_samples) == (("mean", None), 200)
    assert check.score(X[200:], y[200:] + 3) == shifted.pvalue


@pytest.mark.parametrize("wrap", [MultiOutputClassifier, OneVsRestClassifier])
def test_several_labels_for_each_row(wrap, X, y, rng):
    labels = pd.DataFrame({"fine": X["c"] + rng.logistic(size=len(X)) > 0, "bent": X["b"] ** 2 > 1})
    table = ModelCheck(wrap(lm.LogisticRegression()), **QUICK).fit(X, 1 * labels).result_.findings()
    assert table.loc[0, ["feature", "output"]].tolist() == ["b", ("bent", 1)]


def test_the_picture_shows_the_slices_of_the_worst_feature(X, y, figures):
    check = ModelCheck(lm.LinearRegression(), **QUICK).fit(X, y + X["a"] * X["c"] / 2)
    display = ModelCheckDisplay.from_estimator(check, max_features=3)
    titles = [ax.get_title() for ax in display.axes_]
    assert (len(titles), titles[:2]) == (4, ["calibration", "curved in b"])
    assert titles[2].startswith("an interaction") and display.axes_[2].get_legend()
    zero, means, *_ = display.axes_[1].lines
    assert list(zero.get_ydata()) == [0, 0]
    assert np.allclose(means.get_xydata(), check.result_.slices("b")[["centre", "gap"]])
    with pytest.raises(ValueError, match="ModelCheckDisplay"):
        RootogramDisplay.from_estimator(check)
