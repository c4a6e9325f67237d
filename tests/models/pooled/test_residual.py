import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import assert_size
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PowerTransformer, StandardScaler

from skgof import (
    BinSearchTest,
    MultivariateSphericalChi2Test,
    NormalityTest,
    RaoRobsonTest,
    ResidualTest,
)
from skgof.scorers import evidence, log_pvalue, residual_scorer

OLS = LinearRegression()


def linear(rng, n=300, outputs=(), noise=None):
    X = rng.normal(size=(n, 3))
    return X, X @ np.ones((3, *outputs)) + (noise or rng.normal)(size=(n, *outputs))


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_residuals_are_out_of_fold(n_jobs, rng):
    X, y = linear(rng)
    check = ResidualTest(OLS, n_jobs=n_jobs).fit(X, y)
    np.testing.assert_allclose(check.residuals_, y - cross_val_predict(OLS, X, y))
    assert check.pvalue_ == RaoRobsonTest().fit(check.residuals_).pvalue_
    np.testing.assert_allclose(check.predict(X), LinearRegression().fit(X, y).predict(X))
    assert check.score(X[::-1], y[::-1]) == check.pvalue_
    assert check.summary()["check"].tolist() == ["distribution", "spread"]


@pytest.mark.parametrize(("model", "outputs"), [(OLS, ()), (Ridge(), (2,))])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals are heteroscedastic")
def test_size(model, outputs, rng):
    check, pvalues, cautioned = ResidualTest(model), [], 0
    for _ in range(600):
        check.fit(*linear(rng, outputs=outputs))
        cautioned += any("heteroscedastic" in caution for caution in check.result_.cautions)
        pvalues.append(
            [
                check.pvalue_,
                check.score(*linear(rng, outputs=outputs)),
                check.summary()["pvalue"][1],
            ]
        )
    assert cautioned <= 3  # At its level of 0.001, four have a chance of 0.3%.
    assert isinstance(check.test_, MultivariateSphericalChi2Test if outputs else RaoRobsonTest)
    for column in np.transpose(pvalues):
        assert_size(column)


def test_power(rng):
    samples = [linear(rng, noise=lambda size: rng.gamma(3, size=size)) for _ in range(50)]
    assert np.mean([ResidualTest(OLS).fit(X, y).reject_ for X, y in samples]) > 0.9


def test_the_spread_check_is_a_test_of_independence(rng):
    X = rng.uniform(1, 4, (360, 1))
    y = 5 * X[:, 0] + X[:, 0] * rng.normal(size=360)
    check = ResidualTest(FrozenEstimator(LinearRegression().fit(X[:60], y[:60]))).fit(
        X[60:], y[60:]
    )
    size = np.abs(check.residuals_ - np.median(check.residuals_))
    table = pd.crosstab(pd.qcut(check.predictions_, 4), pd.qcut(size, 3))
    assert check.spread_result_.pvalue == pytest.approx(stats.chi2_contingency(table).pvalue)
    assert check.spread_result_.reject


def test_small_samples_permute_and_flat_predictions_have_no_spread_check(rng):
    X, y = linear(rng, 30)
    assert ResidualTest(OLS, cv=LeaveOneOut()).fit(X, y).spread_result_.pvalue_method == "bootstrap"
    assert ResidualTest(DummyRegressor()).fit(*linear(rng)).spread_result_ is None


def test_splitters(rng):
    X, y = linear(rng)
    groups = np.arange(300) % 7
    grouped = ResidualTest(OLS, cv=GroupKFold(3)).fit(X, y, groups=groups)
    np.testing.assert_allclose(
        grouped.predictions_, cross_val_predict(OLS, X, y, groups=groups, cv=GroupKFold(3))
    )
    ordered = ResidualTest(OLS, cv=TimeSeriesSplit(5)).fit(X, y)
    assert ordered.indices_.tolist() == list(range(50, 300))
    assert "50 of 300 rows are in no test fold" in repr(ordered.result_)
    assert ResidualTest(OLS, cv=RepeatedKFold(random_state=0)).fit(X, y).result_.n_samples == 300


def test_a_precomputed_kernel(rng):
    X, y = linear(rng)
    kernel = ResidualTest(KernelRidge(kernel="precomputed")).fit(X @ X.T, y)
    np.testing.assert_allclose(
        kernel.residuals_, ResidualTest(KernelRidge()).fit(X, y).residuals_, atol=1e-9
    )


@pytest.mark.parametrize("routing", [False, True])
def test_text_columns_pipelines_and_nested_search(routing, rng):
    X, y = linear(rng)
    frame = pd.DataFrame(X, columns=list("abc")).assign(town=rng.choice(["x", "y"], 300))
    encode = make_column_transformer((OneHotEncoder(), ["town"]), remainder="passthrough")
    inside, last = (
        ResidualTest(make_pipeline(encode, Ridge())),
        make_pipeline(encode, ResidualTest(Ridge())),
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        np.testing.assert_allclose(
            cross_val_score(inside, frame, y, cv=2, params={}),
            cross_val_score(last, frame, y, cv=2, params={}),
        )
        grid = {"test__n_bins": [5, 7], "estimator__ridge__alpha": [0.1, 1]}
        search = GridSearchCV(inside, grid, cv=2, scoring=log_pvalue, error_score="raise").fit(
            frame, y
        )
    assert search.best_estimator_.n_bins_ == search.best_params_["test__n_bins"]


def test_a_bin_search_fits_inside(rng):
    X, y = linear(rng)
    search = BinSearchTest(NormalityTest(n_resamples=199, random_state=0))
    check = ResidualTest(OLS, search).fit(X, y)
    assert check.pvalue_ == search.fit(check.residuals_).pvalue_


class Overconfident(BayesianRidge):
    def predict(self, X, return_std=False):
        mean, std = super().predict(X, return_std=True)
        return (mean, std / 2) if return_std else mean


@pytest.mark.parametrize("test", [None, NormalityTest(), BinSearchTest()], ids=repr)
def test_predicted_uncertainty(test, rng):
    X, y = linear(rng, noise=lambda size: rng.normal(0, 5, size))
    right = ResidualTest(BayesianRidge(), test, standardize=True, random_state=0).fit(X, y)
    assert right.result_.params == {"loc": 0, "scale": 1}
    assert right.residuals_.std() == pytest.approx(1, abs=0.05)
    assert (
        ResidualTest(Overconfident(), test, standardize=True, random_state=0).fit(X, y).pvalue_
        < 0.001
    )


def test_refusals(rng):
    X, y = linear(rng)
    with pytest.raises(ValueError, match="classifier"):
        ResidualTest(LogisticRegression()).fit(X, y > 0)
    with pytest.raises(ValueError, match="all zero"):
        ResidualTest(OLS).fit(X, X.sum(1))
    with pytest.raises(ValueError, match="needs a model with predict"):
        ResidualTest(OLS, standardize=True).fit(X, y)
    with pytest.raises(ValueError, match="use residual_scorer"):
        log_pvalue(Ridge().fit(X, y), X, y)


def test_residual_scorer(rng):
    X, y = linear(rng)
    scores = cross_validate(
        OLS, X, y, scoring={"r2": "r2", "normal": residual_scorer(NormalityTest())}
    )
    residuals = y - cross_val_predict(OLS, X, y)
    expected = [NormalityTest().fit(residuals[test]).pvalue_ for _, test in KFold().split(X)]
    np.testing.assert_allclose(scores["test_normal"], expected)


def test_log_pvalue_chooses_a_transformation(rng):
    X = rng.lognormal(size=(6000, 1))
    pipeline = make_pipeline(StandardScaler(), RaoRobsonTest())
    grid = {"standardscaler": [StandardScaler(), PowerTransformer("box-cox")]}
    search = GridSearchCV(pipeline, grid, scoring=log_pvalue, cv=2).fit(X)
    assert search.best_index_ == 1
    assert -np.inf < search.cv_results_["mean_test_score"][0] < -745
    assert evidence(search, X[:500]) == pytest.approx(
        -np.log(search.best_estimator_.score(X[:500]))
    )


def test_log_pvalue_still_ranks_at_the_floor_of_the_bootstrap(rng):
    test = RaoRobsonTest(n_resamples=99, random_state=0).fit(rng.normal(size=200))
    new = rng.normal(size=40)
    near, far = log_pvalue(test, new + 1.5), log_pvalue(test, new + 3)
    assert far < near == pytest.approx(np.log(0.01))
