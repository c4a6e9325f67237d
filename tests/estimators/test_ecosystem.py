"""Among other libraries' wrappers, containers and threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from joblib import parallel_config
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import BinSearchTest, ModelCheck, NormalityTest, RaoRobsonTest, ResidualTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._core.warning_control import quiet
from skgof.plot import CellResidualDisplay, RootogramDisplay
from skgof.scorers import log_pvalue
from skgof.simulation import rejection_rate

QUICK = {"n_resamples": 99, "random_state": 0}


@pytest.fixture
def X(rng):
    return rng.normal(size=(300, 3))


@pytest.fixture
def y(X, rng):
    return X.sum(1) + rng.normal(size=300)


def test_threads_leave_the_filters_alone():
    before, test = list(warnings.filters), RaoRobsonTest("t", pvalue_method="asymptotic")
    samples = stats.t(5).rvs((8, 300), 0)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda x: sklearn.clone(test).fit(x), samples))
    with parallel_config("threading"):
        rejection_rate(NormalityTest(), stats.norm(), 300, n_repeats=100, n_jobs=2)
    assert warnings.filters == before


def test_one_threads_silence_is_its_own():
    with pytest.warns(UserWarning) as caught, quiet(UserWarning):
        warnings.warn("own", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["other"])
        other.start(), other.join()
    assert [str(warning.message) for warning in caught] == ["other"]


@pytest.mark.parametrize(
    "estimator",
    [
        Spherizer(),
        NormalityTest(),
        BinSearchTest(RaoRobsonTest(**QUICK)),
        ResidualTest(Ridge()),
        ModelCheck(Ridge(), **QUICK),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_failed_fit_leaves_the_earlier_one(estimator, X, y):
    before = dict(vars(sklearn.clone(estimator).fit(X, y)))
    vars(estimator := sklearn.clone(estimator)).update(before)
    for bad in (pd.DataFrame(100 * X, columns=["a", "b", 0]), np.where(X > 2, np.inf, X)):
        with pytest.raises((TypeError, ValueError)):
            estimator.fit(bad, y)
        assert vars(estimator).keys() == before.keys()
        assert all(value is before[name] for name, value in vars(estimator).items())


def test_scorers_reach_through_a_frozen_estimator(X, y):
    for model in (
        ResidualTest(Ridge()),
        ModelCheck(Ridge(), **QUICK),
        make_pipeline(Spherizer(), NormalityTest()),
    ):
        model.fit(X[:200], y[:200])
        new = X[200:], y[200:]
        assert log_pvalue(FrozenEstimator(model), *new) == log_pvalue(model, *new)


def test_scorers_keep_the_frequencies(rng):
    tables = [np.unique(rng.normal(50, 10, 5000).round(), return_counts=True) for _ in range(2)]
    values, weights = np.hstack(tables)
    cv = [np.split(np.arange(len(values)), [len(tables[0][0])])]
    with sklearn.config_context(enable_metadata_routing=True):
        test = RaoRobsonTest().set_fit_request(sample_weight=True)
        found = cross_validate(
            test, values[:, None], cv=cv, params={"sample_weight": weights}, scoring=log_pvalue
        )
    expected = RaoRobsonTest().fit(np.repeat(*tables[0])).score(np.repeat(*tables[1]))
    assert np.exp(found["test_score"][0]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", [ResidualTest, ModelCheck])
def test_groups_reach_an_inner_search(kind, routing, X, y):
    tuned, groups = (
        GridSearchCV(Ridge(), {"alpha": [1, 200]}, cv=GroupKFold(2)),
        np.arange(300) // 10,
    )
    with sklearn.config_context(enable_metadata_routing=True):
        expected = cross_val_predict(tuned, X, y, cv=GroupKFold(3), params={"groups": groups})
    with sklearn.config_context(enable_metadata_routing=routing):
        np.testing.assert_allclose(
            kind(tuned, cv=GroupKFold(3)).fit(X, y, groups).predictions_, expected
        )


def test_weights_are_routed_to_the_model(X, y, rng):
    weights = rng.uniform(0.1, 2, 300)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(ResidualTest(Ridge(50).set_fit_request(sample_weight=True)))
        found = pipeline.fit(X, y, sample_weight=weights).predict(X)
    np.testing.assert_allclose(found, Ridge(50).fit(X, y, weights).predict(X))


def test_unfitted_stacks(X, y):
    stack = StackingRegressor([("ridge", Ridge())], cv=2)
    np.testing.assert_allclose(
        ResidualTest(stack).fit(X, y).predict(X), sklearn.clone(stack).fit(X, y).predict(X)
    )
    classes = StackingClassifier([("logistic", LogisticRegression())], cv=2)
    for model, target in ((stack, y), (classes, y > 0)):
        assert ModelCheck(model, cv=2, **QUICK).fit(X, target).result_.n_samples == 300


@pytest.mark.parametrize("test", [Multivariate(), NormalityTest()], ids=repr)
def test_training_rows_are_recognised_after_an_inexact_step(test, rng):
    single = (rng.normal(size=(400, 4)) + 100).astype(np.float32)
    for step, X in (
        (PCA(svd_solver="full"), single),
        (PCA(3, random_state=0), rng.normal(size=(600, 100))),
    ):
        pipeline = make_pipeline(step, test).fit(X)
        assert pipeline.score(X) == test.pvalue_
        assert test.evaluate(step.transform(X) + 0.1).n_train == len(X)


def test_the_level_of_a_wrapped_test():
    test, draw = (
        NormalityTest(alpha=0.01),
        lambda rng, n: (rng.normal(size=(n, 1)), rng.normal(size=n)),
    )
    for wrapped in (
        make_pipeline(StandardScaler(), test),
        ResidualTest(Ridge(0.5), BinSearchTest(test)),
    ):
        assert rejection_rate(wrapped, draw, 60, n_repeats=1).alpha == 0.01
    assert rejection_rate(ResidualTest(Ridge(0.5)), draw, 60, n_repeats=1).alpha == 0.05


def test_pyarrow_tables(X, y):
    pa = pytest.importorskip("pyarrow")
    frame = pd.DataFrame(X, columns=list("abc"))
    for estimator in (NormalityTest(), ResidualTest(Ridge()), ModelCheck(Ridge(), **QUICK)):
        assert repr(estimator.fit(pa.table(frame), y).result_) == repr(
            estimator.fit(frame, y).result_
        )


def test_polars_oddities_and_strict_arithmetic(X):
    with pytest.raises(ValueError, match=r"an array of 3.*to_numpy"):
        NormalityTest().fit(pl.DataFrame({"e": X}))
    test = NormalityTest(output="passthrough").set_output(transform="polars")
    assert test.fit_transform(pd.Series(X[:, 0])).to_numpy().tolist() == X[:, :1].tolist()
    expected = RaoRobsonTest().fit(skewed := np.exp(3 * X)).result_.log_pvalue
    with np.errstate(all="raise"):
        assert RaoRobsonTest().fit(skewed).result_.log_pvalue == expected


def test_any_axes_and_arrays_as_options(X, figures):
    joint, one = Multivariate().fit(X).result_, NormalityTest(n_bins=9).fit(X[:, 0]).result_
    for ax in (
        figures.figure().add_axes([0.5, 0.5, 0.4, 0.4]),
        figures.subplots()[1].inset_axes([0.5, 0.5, 0.4, 0.4]),
    ):
        assert min(panel.get_position().x0 for panel in joint.plot(ax).axes_) >= 0.499
    corrected = RootogramDisplay.from_result(one, corrected=np.array([3, 4])).corrected
    np.testing.assert_allclose(corrected, one.corrected_model([3, 4]).expected)
    assert len(CellResidualDisplay.from_result(joint, pairs=np.array([[0, 1], [1, 2]])).tables) == 2
