"""A corrected model keeps what the model promised: its threshold, its constraints, its offsets."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse, special
from sklearn import ensemble, metrics
from sklearn.base import is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skgof import CorrectedClassifier, CorrectedRegressor, GofWarning, ModelCheck

SEEDS = st.integers(0, 2**32 - 1)
ONCE = settings(max_examples=1, derandomize=True, deadline=None, phases=[Phase.generate])
FEW = {"cv": 2, "random_state": 0}


def corrected(model, X, y, **options):
    kind = CorrectedClassifier if is_classifier(model) else CorrectedRegressor
    return kind(model, **FEW, **options).fit(X, y)


def booster(library, kind="Regressor", **options):
    name = {"lightgbm": "LGBM", "xgboost": "XGB"}[library] + kind
    own = {"num_leaves": 4, "verbose": -1} if library == "lightgbm" else {"max_depth": 2}
    return getattr(pytest.importorskip(library), name)(n_estimators=8, n_jobs=1, **own, **options)


class Cautious(LogisticRegression):
    """A threshold that no parameter tells."""

    def predict(self, X):
        return self.classes_[1 * (self.predict_proba(X)[:, 1] > 0.2)]


def fixed(threshold, model=None, **options):
    model = LogisticRegression() if model is None else model
    return FixedThresholdClassifier(model, threshold=threshold, **options)


def tuned(**options):
    return TunedThresholdClassifierCV(LogisticRegression(), cv=2, **options)


OF_NO = metrics.make_scorer(metrics.fbeta_score, beta=0.3, pos_label="no")
#: Each model, and the probability of "yes" from which it predicts that, by scikit-learn's manual.
THRESHOLDS = {
    "none": (LogisticRegression(), lambda model: 0.5),
    "fixed": (fixed(0.15), lambda model: 0.15),
    "of the first class": (fixed(0.7, pos_label="no"), lambda model: 0.3),
    "of the margin": (
        fixed(-1.0, response_method="decision_function"),
        lambda model: special.expit(-1),
    ),
    "of a forest": (
        fixed(0.15, ensemble.ExtraTreesClassifier(5, random_state=0)),
        lambda model: 0.15,
    ),
    "tuned": (tuned(), lambda model: model.best_threshold_),
    "tuned for the first class": (tuned(scoring=OF_NO), lambda model: 1 - model.best_threshold_),
    "in a pipeline": (
        make_pipeline(StandardScaler(), fixed(-1.0, response_method="decision_function")),
        lambda model: special.expit(-1),
    ),
    "searched": (GridSearchCV(fixed(0.15), {}, cv=2), lambda model: 0.15),
    "unstated": (Cautious(), lambda model: 0.2),
}


def flags(seed, flaw, n=800):
    rng = np.random.default_rng(seed)
    X = rng.normal(3, 2, size=(n, 2))
    logit = (X[:, 0] - 3) / 2 + flaw * (np.abs(X[:, 1] - 3) - 1.6) - 1
    return X, np.where(rng.random(n) < special.expit(logit), "yes", "no")


@pytest.mark.parametrize("name", THRESHOLDS)
@ONCE
@given(seed=SEEDS)
def test_a_classifier_decides_at_its_own_threshold(name, seed):
    (model, threshold_of), (X, y) = THRESHOLDS[name], flags(seed, 1.5)
    better = pickle.loads(pickle.dumps(corrected(model, X, y)))
    assert len(better.correction_.terms())
    new = flags(seed + 1, 1.5, 3000)[0]
    distance = better.predict_proba(new)[:, 1] - threshold_of(better.estimator_)
    # An unstated threshold is known only to lie between two rows' probabilities.
    clear = np.abs(distance) > (0.01 if name == "unstated" else 1e-6)
    assert ((better.predict(new) == "yes") == (distance > 0))[clear].all()
    assert (better.predict(new) != better.estimator_.predict(new)).any()


def test_a_check_and_a_frozen_model_and_several_outputs_keep_their_thresholds():
    X, y = flags(0, 1.5)
    checked = ModelCheck(fixed(0.15), n_resamples=199, **FEW).fit(X, y).corrected()
    frozen = corrected(FrozenEstimator(fixed(0.15).fit(*flags(1, 1.5))), X, y)
    for better in (checked, frozen):
        assert ((better.predict(X) == "yes") == (better.predict_proba(X)[:, 1] > 0.15)).all()
    both = corrected(MultiOutputClassifier(fixed(0.15)), X, np.column_stack([y == "yes"] * 2) * 1)
    for decided, table in zip(both.predict(X).T, both.predict_proba(X), strict=True):
        assert (decided == (table[:, 1] > 0.15)).all()


def test_a_correction_without_terms_changes_no_decision():
    """A tree's probabilities often equal the threshold."""
    X, y = flags(0, 0, 36)
    model = fixed(0.5, DecisionTreeClassifier(max_leaf_nodes=3, min_samples_leaf=12))
    better = corrected(model, X, y)
    assert not len(better.correction_.terms())
    assert (better.predict(X) == better.estimator_.predict(X)).all()


def tree(*signs):
    return DecisionTreeRegressor(max_depth=3, monotonic_cst=list(signs), random_state=0)


def reordered(model):
    """The model gets c, then -b, then a."""
    negated = FunctionTransformer(np.negative)
    steps = ("passthrough", ["c"]), (negated, ["b"]), (StandardScaler(), ["a"])
    return make_pipeline(make_column_transformer(*steps), model)


def gradient_boosting(kind="Regressor", **options):
    return getattr(ensemble, f"HistGradientBoosting{kind}")(max_iter=6, max_depth=2, **options)


#: Each makes a model that rises with a and falls with b.
CONSTRAINED = {
    "tree": lambda: tree(1, -1, 0),
    "forest": lambda: ensemble.RandomForestClassifier(4, monotonic_cst=[1, -1, 0], random_state=0),
    "by name": lambda: gradient_boosting("Classifier", monotonic_cst={"a": 1, "b": -1}),
    "Poisson": lambda: gradient_boosting(loss="poisson", monotonic_cst=[1, -1, 0]),
    "gamma": lambda: gradient_boosting(loss="gamma", monotonic_cst=[1, -1, 0]),
    "pipeline": lambda: reordered(tree(0, 1, 1)),
    "searched": lambda: GridSearchCV(tree(0, 0, 0), {"monotonic_cst": [[1, -1, 0]]}, cv=2),
    "reciprocal": lambda: TransformedTargetRegressor(
        tree(-1, 1, 0), func=np.reciprocal, inverse_func=np.reciprocal
    ),
    "calibrated": lambda: CalibratedClassifierCV(
        DecisionTreeClassifier(max_depth=3, monotonic_cst=[1, -1, 0]), cv=2
    ),
    "lightgbm": lambda: booster("lightgbm", "Classifier", monotone_constraints=[1, -1, 0]),
    "lightgbm alias": lambda: booster("lightgbm", objective="tweedie", mc="1,-1,0"),
    "xgboost": lambda: booster("xgboost", monotone_constraints="(1,-1)"),
    "xgboost by name": lambda: booster("xgboost", monotone_constraints={"a": 1, "b": -1}),
}


def wavy(seed, classes, n=700):
    """The truth breaks both constraints, alone and in a pair, and has a curve in c."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, size=(n, 3)), columns=list("abc"))
    a, b, c = X.to_numpy().T
    score = 0.5 * a + np.sin(3 * a) - 0.5 * b + np.sin(3 * b) + 0.5 * a * c + 2 * np.cos(3 * c)
    if classes:
        return X, rng.random(n) < special.expit(score)
    return X, 1.0 + rng.poisson(9 * np.exp(score / 3))


def predictions(model, X):
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def largest_reversal(model, X, column, values):
    """The largest fall of any row's prediction as the column runs through these values."""
    grid = X.loc[X.index[:40].repeat(len(values))].assign(**{column: np.tile(values, 40)})
    curves = predictions(model, grid).astype(float).reshape(40, -1)
    return (np.maximum.accumulate(curves, axis=1) - curves).max() / np.abs(curves).max()


RISING = np.linspace(-3, 3, 61)


@pytest.mark.parametrize("name", CONSTRAINED)
@ONCE
@given(seed=SEEDS)
def test_a_monotone_model_stays_monotone_and_is_still_corrected(name, seed):
    model = CONSTRAINED[name]()
    X, y = wavy(seed, is_classifier(model))
    better = corrected(model, X, y)
    assert largest_reversal(better, X, "a", RISING) < 1e-12
    assert largest_reversal(better, X, "b", RISING[::-1]) < 1e-12
    X_new, y_new = wavy(seed + 1, is_classifier(model), 3000)
    before, after = (
        np.mean((y_new - predictions(m, X_new)) ** 2) for m in (better.estimator_, better)
    )
    assert after < 0.9 * before


def test_without_a_constraint_the_same_correction_reverses():
    X, y = wavy(0, False)
    assert largest_reversal(corrected(tree(0, 0, 0), X, y), X, "a", RISING) > 0.05


def test_a_check_keeps_the_constraints_of_a_frozen_model_that_sees_some_columns():
    X, y = wavy(0, False)
    model = FrozenEstimator(tree(-1, 1).fit(X[["b", "a"]], y))
    X, y = wavy(1, False)
    check = ModelCheck(model, n_resamples=199, random_state=0).fit(X, y)
    assert "c" in set(check.corrected().correction_.terms()["feature"])
    assert largest_reversal(check.corrected(), X, "a", RISING) < 1e-12
    X_new, y_new = wavy(2, False)
    assert check.evaluate(X_new, y_new).correction.table("a")["value"].is_monotonic_increasing


def test_a_constraint_on_encoded_levels_holds_in_their_order():
    X, y = wavy(0, False)
    grades = ["low", "middle", "high", "top"]
    X["a"] = pd.cut(X["a"], [-3, -1, 0, 0.8, 3], labels=grades).astype(str)
    encoder = make_column_transformer(
        (OrdinalEncoder(categories=[grades]), ["a"]), remainder="passthrough"
    )
    better = corrected(make_pipeline(encoder, tree(1, 0, 0)), X, y)
    assert better.correction_.gain > 0.2
    assert largest_reversal(better, X, "a", grades) < 1e-12


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(PCA(), tree(1, 0, 0)),
        ensemble.StackingRegressor([("tree", tree(1, 0, 0))], LinearRegression(), cv=2),
        ensemble.BaggingRegressor(tree(1, 1), 3, max_features=2, random_state=0),
    ],
    ids=["components", "stack", "bag"],
)
def test_a_constraint_that_cannot_be_traced_is_warned_of(model):
    X, y = wavy(0, False)
    with pytest.warns(GofWarning, match="monotone constraint that cannot be traced"):
        corrected(model, X, y)
    check = ModelCheck(model, n_resamples=199, **FEW).fit(X, y)
    with pytest.warns(GofWarning, match="monotone constraint that cannot be traced"):
        check.corrected()


def test_the_remedies_for_an_untraced_constraint_work():
    X, y = wavy(0, False)
    corrected(make_pipeline(PCA(), tree(1, 0, 0)), X, y, features=[])
    model = make_pipeline(PCA(), CorrectedRegressor(tree(1, 0, 0), **FEW))
    components = model.set_output(transform="pandas").fit(X, y)[0].transform(X)
    assert largest_reversal(model[-1], components, "pca0", RISING) < 1e-12


@pytest.mark.parametrize("kind", ["Regressor", "Classifier"])
@pytest.mark.parametrize(
    ("library", "name"), [("lightgbm", "init_score"), ("xgboost", "base_margin")]
)
def test_an_offset_reaches_the_score_as_it_reaches_the_predictions(library, name, kind, rng):
    X, offset = rng.normal(size=(400, 2)), rng.normal(0, 2, 400)
    y = offset + X[:, 0] + rng.logistic(size=400)
    wrapper, metric = CorrectedRegressor, metrics.r2_score
    if kind == "Classifier":
        y, wrapper, metric = 1 * (y > 0), CorrectedClassifier, metrics.accuracy_score
    better = wrapper(booster(library, kind), **FEW).fit(X, y, **{name: offset})
    score = better.score(X, y, **{name: offset})
    assert score == metric(y, better.predict(X, **{name: offset}))
    assert score > better.score(X, y, **{name: 0 * offset}) + 0.1
    with pytest.raises(ValueError, match=name):
        better.score(X, y)


@pytest.mark.parametrize("wrap", [partial(ClassifierChain, order=[1, 0]), OneVsRestClassifier])
def test_other_wrappers_of_several_outputs_flag_about_as_many_rows(wrap):
    X, y = flags(0, 0.5)
    y = np.column_stack([y == "yes", X[:, 0] + np.random.default_rng(1).normal(size=len(X)) > 1])
    better = corrected(wrap(tuned()), X, 1 * y)
    assert better.correction_.gain
    assert better.predict(X).mean(0) == pytest.approx(better.estimator_.predict(X).mean(0), abs=0.1)


def test_a_constraint_is_kept_in_sparse_rows_and_beside_an_output_of_three_classes():
    X, y = wavy(0, True)
    grid = np.column_stack([RISING, np.zeros((len(RISING), 2))])
    better = corrected(tree(1, 0, 0), sparse.csr_array(X), 1.0 * y)
    assert better.correction_.gain
    assert np.diff(better.predict(sparse.csr_array(grid))).min() > -1e-12
    model = MultiOutputClassifier(booster("lightgbm", "Classifier", monotone_constraints=[1, 0, 0]))
    better = corrected(model, X, np.column_stack([y, np.arange(len(y)) % 3]))
    assert (
        np.diff(better.predict_proba(pd.DataFrame(grid, columns=X.columns))[0][:, 1]).min() > -1e-12
    )
