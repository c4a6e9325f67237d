"""The estimators among scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgof import (
    BinSearchTest,
    CorrectedClassifier,
    CorrectedRegressor,
    DistributionSearch,
    ModelCheck,
    MultivariateSphericalChi2Test,
    NormalityTest,
    RaoRobsonTest,
    ResidualTest,
    Spherizer,
)

TESTS = [NormalityTest(), RaoRobsonTest(), MultivariateSphericalChi2Test(), BinSearchTest()]
QUICK = {"n_resamples": 99}


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])


@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
@parametrize_with_checks(
    [
        Spherizer(),
        Spherizer("pca"),
        NormalityTest(**QUICK),
        NormalityTest(output="passthrough", nan_policy="omit", **QUICK),
        RaoRobsonTest(**QUICK),
        MultivariateSphericalChi2Test(**QUICK),
        MultivariateSphericalChi2Test(cells="radial", **QUICK),
        BinSearchTest(RaoRobsonTest(**QUICK)),
        DistributionSearch(["norm", "laplace", "poisson"], RaoRobsonTest(**QUICK)),
        ResidualTest(LinearRegression()),
        ResidualTest(Ridge(), NormalityTest(**QUICK)),
        ModelCheck(LinearRegression(), **QUICK),
        ModelCheck(LogisticRegression(), **QUICK),
        CorrectedRegressor(LinearRegression()),
        CorrectedClassifier(LogisticRegression()),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("test", TESTS, ids=repr)
def test_pickle_keeps_the_result_and_the_null(test, frame):
    fitted = clone(test).fit(frame[:300])
    copy = pickle.loads(pickle.dumps(fitted))
    assert repr(copy.result_) == repr(fitted.result_)
    assert copy.score(frame[300:]) == fitted.score(frame[300:])
    assert copy.score(frame[:300]) == fitted.pvalue_


@pytest.mark.parametrize("estimator", [*TESTS, Spherizer()], ids=repr)
def test_pandas_output_and_column_transformer(estimator, frame):
    frame.index += 7
    out = clone(estimator).set_output(transform="pandas").fit_transform(frame)
    assert list(out.columns) == ["a", "b"]
    assert out.index.equals(frame.index)
    mixed = frame.assign(text="x")
    both = ColumnTransformer([("t", estimator, ["a", "b"])]).fit(mixed)
    np.testing.assert_allclose(both.transform(mixed), out)
    assert list(both.get_feature_names_out()) == ["t__a", "t__b"]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("test", TESTS, ids=repr)
def test_pipeline_scores_held_out_folds(test, routing, frame):
    test = clone(test).set_params(random_state=0)
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = cross_val_score(make_pipeline(Spherizer(), test), frame, cv=2, params={})
    sphere = Spherizer().fit(frame[200:])
    by_hand = test.fit(sphere.transform(frame[200:])).score(sphere.transform(frame[:200]))
    assert scores[0] == pytest.approx(by_hand)


def test_routed_frequencies_reach_the_test(rng):
    x, weights = np.arange(-6.0, 7)[:, None], rng.integers(5, 30, 13)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(NormalityTest().set_fit_request(sample_weight=True))
        assert pipeline.fit(x, sample_weight=weights)[-1].result_.n_samples == weights.sum()


def test_grid_search_over_bin_counts(frame):
    pipeline = make_pipeline(Spherizer(), MultivariateSphericalChi2Test())
    name = "multivariatesphericalchi2test__n_bins"
    search = GridSearchCV(pipeline, {name: [3, 4]}, cv=2, error_score="raise").fit(frame)
    assert search.best_estimator_[-1].n_bins_ == search.best_params_[name]
    assert len(set(search.cv_results_["mean_test_score"])) == 2


def test_passthrough_sits_in_the_middle_of_a_pipeline(frame):
    y = frame["a"] - frame["b"]
    pipeline = make_pipeline(NormalityTest(output="passthrough"), LinearRegression()).fit(frame, y)
    np.testing.assert_allclose(pipeline[-1].coef_, [1, -1])
    assert pipeline[0].transform(frame) is frame


def test_a_failed_fit_changes_nothing(frame):
    test = NormalityTest()
    with pytest.raises(ValueError, match="constant"):
        test.fit(np.ones((50, 3)))
    with pytest.raises(NotFittedError):
        test.score(frame)
    before = test.fit(frame).pvalue_
    with pytest.raises(ValueError, match="constant"):
        test.fit(np.ones((50, 3)))
    assert test.score(frame) == before
