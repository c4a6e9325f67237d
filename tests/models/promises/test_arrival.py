"""The verdict does not depend on how the model and its rows arrive, or on who calls."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    KFold,
    TunedThresholdClassifierCV,
    cross_validate,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skgof import (
    CorrectedClassifier,
    CorrectedRegressor,
    GofWarning,
    ModelCheck,
    ResidualTest,
    check_predictions,
)
from skgof._input.features import read_features
from skgof._input.notation import read_text
from skgof._models.prediction.given import array_hypotheses
from skgof._models.prediction.tuning import flexibility
from skgof.scorers import check_scorer, evidence, log_pvalue, residual_scorer

QUICK = {"n_resamples": 199, "random_state": 0}
N = 240
OLD, NEW = slice(N), slice(N, None)
_rng = np.random.default_rng(0)
X = pd.DataFrame(_rng.normal(size=(2 * N, 2)), columns=["a", "b"])
OFFSET = pd.Series(2 * _rng.normal(size=2 * N))
WEIGHTS = _rng.uniform(0.5, 2, 2 * N)
GROUPS = np.arange(2 * N) // 6
VALUES = X["a"] + _rng.normal(size=2 * N)
COUNTS = pd.Series(_rng.poisson(np.exp(1 + X["a"] / 3)))
AMOUNTS = pd.Series(_rng.gamma(3, np.exp(X["a"] / 3)))
EVENTS = pd.Series(1 * (_rng.random(2 * N) < special.expit(X["a"])))
MOVED = VALUES + OFFSET


def routing(enabled=True):
    return sklearn.config_context(enable_metadata_routing=enabled)


def piped(model):
    return Pipeline([("same", FunctionTransformer()), ("model", model)])


def searched(model):
    return GridSearchCV(model, {}, cv=2)


def booster(library, kind="Regressor", **options):
    name = {"lightgbm": "LGBM", "xgboost": "XGB"}[library] + kind
    own = {"num_leaves": 3, "verbose": -1} if library == "lightgbm" else {"max_depth": 2}
    model = getattr(pytest.importorskip(library), name)
    return model(n_estimators=12, learning_rate=0.3, n_jobs=1, **own, **options)


def reloaded(model, folder):
    model.save_model(folder / "model.json")
    loaded = type(model)()
    loaded.load_model(folder / "model.json")
    return loaded


def frozen_result(model, y, **given):
    return ModelCheck(FrozenEstimator(model), **QUICK).fit(X[NEW], y[NEW], **given).result_


def verdict(result):
    """What was assumed, and the outcome."""
    numbers = [result.pvalue, result.statistic]
    return result.distribution, result.quantile, result.power, np.round(numbers, 5).tolist()


class Margined(RegressorMixin, BaseEstimator):
    """Least squares with an offset, which it takes as XGBoost does."""

    def fit(self, X, y, base_margin=None):
        self.line_ = LinearRegression().fit(X, y - (0 if base_margin is None else base_margin))
        return self

    def predict(self, X, base_margin=None):
        return self.line_.predict(X) + (0 if base_margin is None else np.asarray(base_margin))


# How the model arrives.

OBJECTIVES = {
    "squared error": ("xgboost", {}, VALUES, {}),
    "median": ("xgboost", {"objective": "reg:absoluteerror"}, VALUES, {"quantile": 0.5}),
    "quantile": (
        "xgboost",
        {"objective": "reg:quantileerror", "quantile_alpha": 0.1},
        VALUES,
        {"quantile": 0.1},
    ),
    "quantiles": (
        "xgboost",
        {"objective": "reg:quantileerror", "quantile_alpha": np.array([0.15, 0.7])},
        VALUES,
        {"quantile": (0.15, 0.7)},
    ),
    "poisson": ("xgboost", {"objective": "count:poisson"}, COUNTS, {"distribution": "poisson"}),
    "gamma": ("xgboost", {"objective": "reg:gamma"}, AMOUNTS, {"distribution": "gamma"}),
    "tweedie": (
        "xgboost",
        {"objective": "reg:tweedie", "tweedie_variance_power": 1.2},
        AMOUNTS,
        {"power": 1.2},
    ),
    "default power": ("xgboost", {"objective": "reg:tweedie"}, AMOUNTS, {"power": 1.5}),
    "lightgbm level": (
        "lightgbm",
        {"objective": "quantile", "alpha": 0.2},
        VALUES,
        {"quantile": 0.2},
    ),
    "lightgbm default level": ("lightgbm", {"objective": "quantile"}, VALUES, {"quantile": 0.9}),
    "lightgbm default power": ("lightgbm", {"objective": "tweedie"}, AMOUNTS, {"power": 1.5}),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_saved_booster_is_checked_for_its_objective(name, tmp_path):
    library, options, y, stated = OBJECTIVES[name]
    model = booster(library, **options).fit(X[OLD], y[OLD])
    expected = check_predictions(y[NEW], model.predict(X[NEW]), X[NEW], **stated, **QUICK)
    arrivals = [pickle.loads(pickle.dumps(model))]
    if library == "xgboost":
        arrivals.append(reloaded(model, tmp_path))
    for arrival in arrivals:
        assert verdict(frozen_result(arrival, y)) == verdict(expected)


@pytest.mark.parametrize("name", ["quantile", "tweedie"])
def test_a_loaded_booster_is_not_silently_refitted_to_another_objective(name, tmp_path):
    library, options, y, stated = OBJECTIVES[name]
    loaded = reloaded(booster(library, **options).fit(X, y), tmp_path)
    check = ModelCheck(loaded.set_params(n_estimators=3, n_jobs=1), cv=2, **QUICK)
    setting, value = list(options.items())[1]
    with pytest.raises((ValueError, GofWarning), match=rf"set_params\({setting}={value}\)"):
        check.fit(X, y)
    loaded.set_params(**{setting: value})
    ((field, expected),) = stated.items()
    assert getattr(check.fit(X, y).result_, field) == expected


class Secretive(LinearRegression):
    loss = "quantile"


@pytest.mark.parametrize("wrap", [clone, piped])
def test_a_level_that_a_model_does_not_tell_is_asked_for(wrap):
    model = wrap(Secretive()).fit(X[OLD], VALUES[OLD])
    with pytest.raises(ValueError, match="Set `quantile`"):
        frozen_result(model, VALUES)
    better = CorrectedRegressor(model, quantile=0.3, random_state=0).fit(X[OLD], VALUES[OLD])
    assert frozen_result(better, VALUES).quantile == 0.3


def test_a_librarys_own_booster_is_sent_to_check_predictions():
    model = booster("lightgbm").fit(X, VALUES).booster_
    for arrival in (model, FrozenEstimator(model)):
        with pytest.raises(ValueError, match=r"not a Booster.*check_predictions"):
            ModelCheck(arrival).fit(X, VALUES)


WRAPPERS = {
    "pipeline": piped,
    "search": lambda model: searched(piped(model)),
    "fixed": partial(FixedThresholdClassifier, threshold=0.2),
    "tuned": partial(TunedThresholdClassifierCV, cv=2, thresholds=5),
    "tuned by groups": partial(TunedThresholdClassifierCV, cv=GroupKFold(2), thresholds=5),
    "tuned in a pipeline": lambda model: piped(WRAPPERS["tuned by groups"](model)),
    "fixed pipeline": lambda model: WRAPPERS["fixed"](piped(model)),
}


@pytest.mark.parametrize("routed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_that_keeps_the_probabilities_keeps_the_verdict(name, frozen, routed):
    model = LogisticRegression()
    if frozen:
        model = FrozenEstimator(model.fit(X[OLD], EVENTS[OLD]))
    with routing(routed):
        plain, wrapped = (
            ModelCheck(each, cv=2, **QUICK).fit(X[NEW], EVENTS[NEW], groups=GROUPS[NEW]).result_
            for each in (model, WRAPPERS[name](model))
        )
    assert verdict(wrapped) == verdict(plain)


def test_a_prefit_threshold_is_told_to_freeze_its_classifier():
    model = LogisticRegression().fit(X[OLD], EVENTS[OLD])
    tuned = TunedThresholdClassifierCV(model, cv="prefit", refit=False)
    with pytest.raises(ValueError, match="FrozenEstimator"):
        ModelCheck(tuned).fit(X[NEW], EVENTS[NEW])
    check = ModelCheck(tuned.set_params(estimator=FrozenEstimator(model)), **QUICK)
    assert verdict(check.fit(X[NEW], EVENTS[NEW]).result_) == verdict(frozen_result(model, EVENTS))


def test_advice_names_a_parameter_as_the_threshold_takes_it():
    model = WRAPPERS["fixed pipeline"](LogisticRegression()).fit(X, EVENTS)
    assert flexibility(model, stiffer=True).path == "estimator__model__C"


def test_a_calibrated_booster_gets_its_columns_by_name():
    model = CalibratedClassifierCV(booster("lightgbm", "Classifier"), cv=GroupKFold(2))
    check = ModelCheck(model, cv=2, **QUICK).fit(X[OLD], EVENTS[OLD], groups=GROUPS[OLD])
    assert np.array_equal(check.predict_proba(X[["b", "a"]]), check.estimator_.predict_proba(X))


# Weights.


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize(
    "wrap", [piped, searched, lambda model: TransformedTargetRegressor(piped(model))]
)
@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_weights_reach_a_wrapped_model(wrap, routed):
    with routing(routed):
        model = Ridge()
        if routed:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        plain, wrapped = (
            ModelCheck(each, cv=2, **QUICK).fit(X, VALUES, sample_weight=WEIGHTS).result_
            for each in (model, wrap(model))
        )
    assert verdict(wrapped) == verdict(plain)


def test_weights_behind_a_threshold_need_routing_and_that_is_said():
    model = LogisticRegression()
    fit = partial(ModelCheck.fit, X=X, y=EVENTS, sample_weight=WEIGHTS)
    check = ModelCheck(FixedThresholdClassifier(model), cv=2, **QUICK)
    with pytest.raises(ValueError, match=r"routing=True.*set_fit_request\(sample_weight=True\)"):
        fit(check)
    with routing():
        model.set_fit_request(sample_weight=True)
        assert verdict(fit(check).result_) == verdict(fit(ModelCheck(model, cv=2, **QUICK)).result_)


def test_weights_for_a_step_alone_are_noted():
    check = ModelCheck(piped(Ridge()), cv=2, **QUICK).fit(X, VALUES, model__sample_weight=WEIGHTS)
    assert any("pass sample_weight" in note for note in check.result_.notes)


# Offsets: whether routing is on, what the model requests, its wrapper, and the name in `fit`.

ROUTES = {
    "plain": (False, None, clone, "base_margin"),
    "pipeline": (False, None, piped, "base_margin"),
    "step name": (False, None, piped, "model__base_margin"),
    "searched pipeline": (False, None, lambda model: searched(piped(model)), "base_margin"),
    "no request": (True, None, clone, "base_margin"),
    "request": (True, True, piped, "base_margin"),
    "alias": (True, "exposure", clone, "exposure"),
    "alias in a pipeline": (True, "exposure", piped, "exposure"),
}


@pytest.fixture(params=ROUTES)
def route(request):
    """An unfitted model with an offset, and the name under which it is passed."""
    routed, alias, wrap, name = ROUTES[request.param]
    with routing(routed):
        model = Margined() if alias is None else Margined().set_fit_request(base_margin=alias)
        yield wrap(model), name


def with_margin(rows):
    line = LinearRegression().fit(X[OLD], VALUES[OLD])
    return line.predict(X[rows]) + OFFSET[rows].to_numpy()


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_an_offset_is_applied_under_any_routing(route):
    model, name = route
    check = ModelCheck(model, cv=KFold(2), **QUICK).fit(X[OLD], MOVED[OLD], **{name: OFFSET[OLD]})
    without = ModelCheck(LinearRegression(), cv=KFold(2), **QUICK).fit(X[OLD], VALUES[OLD])
    assert check.residuals_ == pytest.approx(without.residuals_)
    expected = check_predictions(MOVED[NEW], with_margin(NEW), X[NEW], **QUICK)
    for known in {name, "base_margin"}:
        offset = {known: OFFSET[NEW]}
        assert check.predict(X[NEW], **offset) == pytest.approx(with_margin(NEW))
        assert verdict(frozen_result(check.estimator_, MOVED, **offset)) == verdict(expected)
    with pytest.warns(GofWarning, match="cross-validated again"):
        again = check.evaluate(X[OLD], MOVED[OLD], GROUPS[OLD], base_margin=OFFSET[OLD])
    fresh = clone(check).fit(X[OLD], MOVED[OLD], GROUPS[OLD], **{name: OFFSET[OLD]})
    assert verdict(again) == verdict(fresh.result_)


def fitted_with_offset(kind):
    if kind == "corrected check":
        return fitted_with_offset("check").corrected()
    wrapper = {
        "check": ModelCheck(Margined(), cv=2, **QUICK),
        "corrected": CorrectedRegressor(Margined(), cv=2, random_state=0),
        "residuals": ResidualTest(Margined(), cv=KFold(2, shuffle=True, random_state=0)),
    }[kind]
    return wrapper.fit(X[OLD], MOVED[OLD], base_margin=OFFSET[OLD])


@pytest.mark.parametrize("kind", ["check", "corrected", "corrected check", "residuals"])
def test_an_offset_is_never_dropped_or_reordered_silently(kind):
    fitted = pickle.loads(pickle.dumps(fitted_with_offset(kind)))
    with pytest.raises(ValueError, match=f"base_margin to {type(fitted).__name__}'s .*score"):
        fitted.score(X[NEW], MOVED[NEW])
    with pytest.warns(GofWarning, match="these predictions lack it"):
        fitted.predict(X[NEW])
    for call in (fitted.predict, partial(fitted.score, y=MOVED[NEW])):
        with pytest.raises(ValueError, match="different orders"):
            call(X[NEW], base_margin=OFFSET[NEW][::-1])
    predicted = fitted.predict(X[NEW], base_margin=OFFSET[NEW])
    score = fitted.score(X[NEW], MOVED[NEW], base_margin=OFFSET[NEW])
    assert r2_score(MOVED[NEW], predicted) > 0.7  # The offset holds 4/6 of the variance, X 1/6.
    if "corrected" in kind:
        assert score == r2_score(MOVED[NEW], predicted)
    elif kind == "residuals":
        without = clone(fitted).set_params(estimator=LinearRegression()).fit(X[OLD], VALUES[OLD])
        assert score == pytest.approx(without.score(X[NEW], VALUES[NEW]))
    else:
        logged = log_pvalue(fitted, X[NEW], MOVED[NEW], base_margin=OFFSET[NEW])
        assert logged == pytest.approx(np.log(score), abs=1e-8)
    checked = ModelCheck(FrozenEstimator(fitted), **QUICK)
    checked.fit(X[NEW], MOVED[NEW], base_margin=OFFSET[NEW])
    assert checked.predictions_ == pytest.approx(predicted)


@pytest.mark.parametrize(
    ("model", "scorer"),
    [
        (partial(ModelCheck, cv=2, **QUICK), None),
        (partial(ModelCheck, cv=2, **QUICK), log_pvalue),
        (partial(CorrectedRegressor, cv=2, random_state=0), None),
        (clone, check_scorer(**QUICK)),
        (clone, residual_scorer()),
    ],
)
def test_routing_brings_each_folds_offsets_to_its_score(model, scorer):
    rows = np.arange(2 * N)
    with routing():
        model = model(Margined().set_fit_request(base_margin=True))
        found = cross_validate(
            *(model, X, MOVED),
            scoring=scorer,
            cv=[(rows[OLD], rows[NEW])],
            params={"base_margin": OFFSET},
            error_score="raise",
            return_estimator=True,
        )
    score = scorer or type(model).score
    expected = score(found["estimator"][0], X[NEW], MOVED[NEW], base_margin=OFFSET[NEW])
    assert found["test_score"] == pytest.approx([expected])


def test_an_offset_that_cannot_arrive_is_warned_of():
    with routing():
        model = Margined().set_fit_request(base_margin="exposure").fit(X, MOVED, OFFSET)
    with pytest.warns(GofWarning, match=r"set_fit_request\(base_margin=True\)"):
        check_scorer(**QUICK)(model, X, VALUES)
    with pytest.warns(GofWarning, match="offset has no effect"):
        frozen_result(model, VALUES, offset=OFFSET[NEW])


@pytest.mark.parametrize(
    ("library", "name"), [("lightgbm", "init_score"), ("xgboost", "base_margin")]
)
def test_an_offset_passes_a_threshold(library, name):
    y = 1 * (MOVED > 0)
    with routing():
        inner = booster(library, "Classifier").set_fit_request(**{name: True})
        model = FixedThresholdClassifier(inner, threshold=0.2)
        offset = {name: OFFSET[OLD]}
        check = ModelCheck(model, cv=2, **QUICK).fit(X[OLD], y[OLD], **offset)
        plain = ModelCheck(inner, cv=2, **QUICK).fit(X[OLD], y[OLD], **offset)
    assert verdict(check.result_) == verdict(plain.result_)
    offset = {name: OFFSET[NEW]}
    chances = plain.predict_proba(X[NEW], **offset)[:, 1]
    assert np.array_equal(check.predict(X[NEW], **offset), chances >= 0.2)
    better = check.corrected()
    assert isinstance(better, CorrectedClassifier)
    expected = accuracy_score(y[NEW], better.predict(X[NEW], **offset))
    assert better.score(X[NEW], y[NEW], **offset) == expected


# Who calls.


@pytest.mark.parametrize(
    ("model", "y", "stated"),
    [
        (Ridge(), VALUES, {}),
        (PoissonRegressor(alpha=0), COUNTS, {"distribution": "poisson"}),
        (LogisticRegression(), EVENTS, {}),
        ("lightgbm", VALUES, {}),
    ],
)
def test_every_caller_gives_the_same_p_value(model, y, stated):
    model = booster(model) if isinstance(model, str) else clone(model)
    model.fit(X[OLD], y[OLD])
    predicted = getattr(model, "predict_proba", model.predict)(X[NEW])
    table = X.assign(extra=WEIGHTS)[["extra", "b", "a"]]
    rows = table[NEW], y[NEW]
    check = ModelCheck(FrozenEstimator(model), **QUICK)
    other = clone(check).fit(table[OLD], y[OLD])
    found = {
        "fit": check.fit(*rows).pvalue_,
        "evaluate": other.evaluate(*rows).pvalue,
        "score": other.score(*rows),
        "log_pvalue": np.exp(log_pvalue(other, *rows)),
        "check_scorer": check_scorer(**QUICK)(model, *rows),
    }
    expected = check_predictions(y[NEW], predicted, table[NEW], **stated, **QUICK).pvalue
    assert found == pytest.approx(dict.fromkeys(found, expected))


@pytest.mark.skipif(sklearn.__version__ < "1.7", reason="Searches hand no weights to scorers.")
def test_the_scorers_take_the_weights_of_a_search():
    rows = np.arange(2 * N)
    for model, scorers in [
        (Ridge(), {"check": check_scorer(**QUICK)}),
        (ModelCheck(Ridge(), cv=2, **QUICK), {"log": log_pvalue, "evidence": evidence}),
    ]:
        search = GridSearchCV(
            model, {}, scoring={"r2": "r2", **scorers}, refit=False, cv=[(rows[OLD], rows[NEW])]
        )
        found = search.fit(X, VALUES, sample_weight=WEIGHTS).cv_results_
        model.fit(X[OLD], VALUES[OLD], sample_weight=WEIGHTS[OLD])
        for name, scorer in scorers.items():
            expected = scorer(model, X[NEW], VALUES[NEW], sample_weight=WEIGHTS[NEW])
            assert found[f"mean_test_{name}"] == pytest.approx([expected])
    search.set_params(estimator=Ridge(), scoring={"r2": "r2", "shape": residual_scorer()})
    with pytest.warns(UserWarning, match="does not support sample_weight"):
        search.fit(X, VALUES, sample_weight=WEIGHTS)


# Containers, and the order of the rows.

LEVELS = ["low", "medium", "high"]


def in_chunks(values):
    """Each chunk has a dictionary of its own; the first has all the levels."""
    rest = pa.array(list(values[9:])).dictionary_encode()
    first = pa.array(values[:9].as_unordered())
    return pa.chunked_array([first.cast(rest.type), rest])


CATEGORIES = {
    "arrow-backed": lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values))),
    "enum": lambda values: pl.Series(list(values), dtype=pl.Enum(LEVELS)),
    "dictionary": pa.array,
    "unordered dictionary": lambda values: pa.array(values.as_unordered()),
    "chunks": in_chunks,
}


def as_frame(column):
    if isinstance(column, pd.Series | pl.Series):
        return column.to_frame("grade")
    return pa.table({"grade": column})


@pytest.mark.parametrize("container", CATEGORIES)
def test_categories_keep_their_order(container, rng):
    below = special.expit(np.array([-1, 1]) - 1.5 * X[["a"]].to_numpy())
    chances = np.diff(below, prepend=0, append=1)
    grades = pd.Categorical.from_codes((rng.random((2 * N, 1)) > below).sum(1), LEVELS, True)
    column = CATEGORIES[container](grades)
    expected = check_predictions(np.array(grades), chances, labels=LEVELS, **QUICK)
    for y in (column, as_frame(column)):
        assert verdict(check_predictions(y, chances, **QUICK)) == verdict(expected)
    read = read_features(as_frame(column), None).column(0)
    assert (list(read.cat.categories), list(read)) == (LEVELS, list(grades))


def test_categories_without_an_order_or_with_nulls():
    column = pl.Series(["b", None, "a"], dtype=pl.Categorical)
    assert list(read_features(as_frame(column), None).column(0).cat.codes) == [1, -1, 0]
    column = pa.DictionaryArray.from_arrays([2, None, 0, 1, 3], [30, None, 10, 30])
    read = read_features(as_frame(column), None).column(0)
    assert (list(read.cat.categories), list(read.cat.codes)) == ([30, 10], [1, -1, 0, -1, 0])


NUMBERS = np.linspace(40, 120, 700)
TEXTS = {
    "a stray unit": (["81.5 KG"] + [f"{x:.2f} kg" for x in NUMBERS], ".kg"),
    "two units": ([f"{x:.2f} {'kg' if i % 2 else 'lb'}" for i, x in enumerate(NUMBERS)], None),
    "placeholders": (["n/a", "?", None] + [f"{x:.2f}" for x in NUMBERS], "."),
    "a few prices": (["$1,234", "€1,235"] + [f"1,{i:03}" for i in range(700)], "."),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_is_read_alike_in_any_order(name, rng):
    texts, notation = TEXTS[name]
    column = pd.Series(texts, dtype=object)
    first = read_text(column)
    assert (first and first.notation) == notation
    rows = np.arange(len(column))
    for order in (np.roll(rows, 1), rows[::-1], rng.permutation(rows)):
        reading = read_text(column.iloc[order])
        assert (reading and reading._replace(column=None)) == (
            first and first._replace(column=None)
        )
        if first:
            assert np.array_equal(reading.column, first.column.iloc[order], equal_nan=True)


def test_documents_are_told_from_labels_in_any_order():
    texts = ["two words"] * 100 + ["one"] * 300
    assert read_features(texts, None).names == read_features(texts[::-1], None).names == [0]


@pytest.mark.parametrize(
    ("index", "other", "remedy"),
    [
        ([0, 1, 0, 1], [0, 1, 2, 3], None),
        ([0, 1, 1, 1], [0, 0, 0, 1], None),
        ([0, 1, 2, 3], [3, 2, 1, 0], r"\.loc\[y.index\]"),
        ([0, 1, 0, 1], [0, 0, 1, 1], "labels repeat"),
        ([[0, 0, 1, 1], [0, 1, 0, 1]], [[0, 1, 0, 1], [0, 0, 1, 1]], r"\.loc\[y.index\]"),
    ],
)
def test_only_a_reordered_index_is_refused(index, other, remedy):
    y, predicted = pd.Series([1.0, 3, 2, 5], index), pd.Series([2.0, 2, 3, 4], other)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GofWarning)  # Of so few rows.
        if remedy is None:
            assert check_predictions(y, predicted, **QUICK).n_samples == 4
        else:
            with pytest.raises(ValueError, match=remedy):
                check_predictions(y, predicted, **QUICK)


# One-hot and multilabel targets.


def classes_and_chances(k, rng):
    """Labels, and probabilities that are far too sure of them."""
    logits = X.to_numpy() @ np.array([[1, -1, 0], [0, 0, 1.0]])[:, :k]
    return (logits + rng.gumbel(size=logits.shape)).argmax(1), special.softmax(3 * logits, 1)


@pytest.mark.parametrize("k", [2, 3])
def test_a_one_hot_target_is_its_labels(k, rng):
    labels, chances = classes_and_chances(k, rng)
    expected = check_predictions(labels, chances, X, **QUICK)
    better = expected.correction.apply(chances, X)
    assert expected.reject and not np.allclose(better, chances)
    names = list("uvw"[:k])
    dummies = pd.get_dummies(np.array(names)[labels])
    for y, predicted, stated in [
        (np.eye(k)[labels], chances, {}),
        (np.eye(k, dtype=int)[labels], chances, {"distribution": "categorical"}),
        (dummies.iloc[:, ::-1], pd.DataFrame(chances, columns=names), {}),
        (dummies.iloc[:, ::-1], chances, {"labels": names}),
    ]:
        result = check_predictions(y, predicted, X, **stated, **QUICK)
        assert (result.distribution, verdict(result)[-1]) == ("categorical", verdict(expected)[-1])
        assert np.asarray(result.correction.apply(predicted, X)) == pytest.approx(better)
    assert check_predictions(dummies, chances, distribution=None, **QUICK).distribution is None


def test_the_remedies_for_one_hot_targets_work(rng):
    labels, chances = classes_and_chances(3, rng)
    y, chances = np.eye(3)[labels], special.softmax(np.log(chances) / 3, 1)
    with pytest.warns(GofWarning, match=r"in the order \[2, 0, 1\]"):
        check_predictions(y, chances[:, [2, 0, 1]], **QUICK)
    assert not check_predictions(y, chances[:, [2, 0, 1]], labels=[2, 0, 1], **QUICK).cautions
    y[0] = 0
    with pytest.raises(ValueError, match="distribution='bernoulli'"):
        check_predictions(y, chances, distribution="categorical")
    assert check_predictions(y, chances, distribution="bernoulli", **QUICK).n_samples == 2 * N


@pytest.mark.parametrize("kind", [OneVsRestClassifier, MultiOutputClassifier])
def test_a_multilabel_target_is_a_class_for_each_column(kind, rng):
    y = 1 * (rng.random(X.shape) < special.expit(3 * X.to_numpy()))
    model = kind(LogisticRegression(C=0.01)).fit(X[OLD], y[OLD])
    predicted = model.predict_proba(X[NEW])
    result = check_predictions(y[NEW], predicted, X[NEW], **QUICK)
    assert result.distribution == "bernoulli" and result.reject
    assert verdict(result) == verdict(frozen_result(model, y))
    better = np.asarray(result.correction.apply(predicted, X[NEW]))
    assert better.shape == np.shape(predicted) and 0 <= better.min() < better.max() <= 1


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize(
    ("scale", "distribution"), [(1, "categorical"), (0.8, "bernoulli"), (100, None)]
)
def test_indicators_are_read_alike_once_their_assumption_is_stated(k, scale, distribution, rng):
    labels, chances = classes_and_chances(k, rng)
    given = np.eye(k)[labels], scale * chances, np.arange(2 * N), np.ones(2 * N)
    first = array_hypotheses(*given, None, None, None)
    again = array_hypotheses(*given, first.assumed, None, None)
    assert first.assumed.distribution == distribution and again.assumed == first.assumed
    assert list(map(type, again.hypotheses)) == list(map(type, first.hypotheses))
    assert len(first.hypotheses) == (1 if distribution == "categorical" else k)


# Nothing is fitted again in silence.


class Counted(Ridge):
    fits = 0

    def fit(self, X, y, sample_weight=None):
        Counted.fits += 1
        if sample_weight is not None and (sample_weight == 1).all():
            raise ValueError("The model's own error.")
        return super().fit(X, y, sample_weight)


CALLERS = {
    "evaluate": ModelCheck.evaluate,
    "score": ModelCheck.score,
    "log_pvalue": log_pvalue,
}


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("caller", CALLERS)
def test_the_model_is_never_fitted_again_in_silence(caller, frozen):
    model = FrozenEstimator(Counted().fit(X[NEW], VALUES[NEW])) if frozen else Counted()
    check = ModelCheck(model, cv=2, **QUICK).fit(X[OLD], VALUES[OLD])
    for rows, given in [(OLD, {}), (NEW, {}), (OLD, {"sample_weight": WEIGHTS[OLD]})]:
        Counted.fits = 0
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = CALLERS[caller](check, X[rows], VALUES[rows], **given)
        said = any("cross-validated again" in str(warning.message) for warning in caught)
        assert said == (Counted.fits > 0) == (bool(given) and not frozen)
        if caller == "evaluate":
            assert ("cross-validated again" in " ".join(repr(result).split())) == said


@pytest.mark.filterwarnings("ignore:These are the training rows")
def test_an_error_of_the_new_fit_is_not_swallowed():
    check = ModelCheck(Counted(), cv=2, **QUICK).fit(X, VALUES, sample_weight=WEIGHTS)
    with pytest.raises(ValueError, match="own error"):
        check.evaluate(X, VALUES, sample_weight=np.ones(2 * N))


# Remedies.


@pytest.mark.parametrize("kind", [ModelCheck, CorrectedRegressor])
def test_the_remedy_for_several_columns_is_an_argument_of_the_class(kind):
    model = LinearRegression().fit(X, np.column_stack([VALUES - 1, VALUES + 1]))
    wrapper = kind(FrozenEstimator(model), random_state=0)
    with pytest.raises(ValueError, match=r"set `quantile`.*check_predictions and set `coverage`"):
        wrapper.fit(X, VALUES)
    assert wrapper.set_params(quantile=(0.16, 0.84)).fit(X, VALUES).predict(X).shape == (2 * N, 2)


def test_a_scorer_does_not_apply_an_offset_that_the_model_declined(rng):
    lightgbm = pytest.importorskip("lightgbm")
    X, offset = rng.normal(size=(600, 2)), rng.normal(2, 1, 600)
    model = lightgbm.LGBMRegressor(n_estimators=5, verbose=-1, n_jobs=1).fit(X, X[:, 0] + offset)
    scorer = check_scorer(n_resamples=199, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(init_score=False)
        y = model.predict(X) + rng.normal(size=600)
        assert scorer(model, X, y, init_score=offset) == scorer(model, X, y)
