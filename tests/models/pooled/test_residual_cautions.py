"""ResidualTest on tables as they come, and what it says of what it does not test."""

import numpy as np
import pytest
from helpers import assert_valid
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import BayesianRidge, LinearRegression, PoissonRegressor
from sklearn.model_selection import KFold

from skgof import GofWarning, ModelCheck, RaoRobsonTest, ResidualTest

OLS = LinearRegression()
SORTED = np.linspace(1, 10, 200)[:, None]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
def test_the_spread_check_in_sorted_rows(rng):
    def pvalue(spread):
        y = 2 * SORTED[:, 0] + spread * rng.normal(size=200)
        return ResidualTest(OLS).fit(SORTED, y).spread_result_.pvalue

    assert max(pvalue(0.3 * SORTED[:, 0]) for _ in range(30)) < 0.05
    assert_valid([pvalue(1) for _ in range(200)])


def test_sorted_rows_get_a_warning_whose_remedy_works(rng):
    y = 2 * SORTED[:, 0] + rng.normal(size=200)
    with pytest.warns(GofWarning, match="use shuffled folds") as caught:
        ResidualTest(OLS).fit(SORTED, y)
    cv = eval(str(caught[0].message).split("cv=")[1].rstrip("."), {"KFold": KFold})
    assert not ResidualTest(OLS, cv=cv).fit(SORTED, y).result_.cautions


def test_bias_and_other_laws_are_left_to_model_check(rng):
    X = rng.normal(size=(500, 2))
    y, counts = X.sum(1) + rng.normal(size=500), rng.poisson(np.exp(X[:, 0] / 2))
    frozen, poisson = FrozenEstimator(LinearRegression().fit(X, y + 5)), PoissonRegressor(alpha=0)
    with pytest.warns(GofWarning, match="biased: their mean is -5.*ModelCheck"):
        ResidualTest(frozen).fit(X, y)
    with pytest.warns(GofWarning, match="assumes a poisson distribution.*ModelCheck"):
        ResidualTest(poisson).fit(X, counts)
    assert ModelCheck(frozen, n_resamples=999).fit(X, y).pvalue_ < 0.002
    assert ModelCheck(poisson, n_resamples=999).fit(X, counts).pvalue_ > 0.01


def test_heteroscedasticity_along_a_feature_is_not_missed(rng):
    X = rng.normal(size=(500, 2))
    y = 3 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=500)
    with pytest.warns(GofWarning, match="heteroscedastic: the spread grows with column 1"):
        test = ResidualTest(OLS, random_state=0).fit(X, y)
    assert not test.spread_result_.reject
    check = ModelCheck(OLS, cv=KFold(5), random_state=0).fit(X, y)
    assert np.allclose(test.predictions_, check.predictions_)
    assert check.result_.pvalues["spread"] < 0.001
    seen = ResidualTest(OLS).fit(X, X[:, 1] * 3 + np.exp(X[:, 1] / 2) * rng.normal(size=500))
    assert seen.spread_result_.reject and "heteroscedastic" in seen.result_.notes[-1]


@pytest.mark.slow
def test_a_target_in_whole_numbers(rng):
    def sample():
        X = rng.permutation(np.repeat([0, 1], 200))[:, None]
        return X, np.round(20 + 2.5 * X[:, 0] + rng.normal(0, 1.5, 400))

    checks = [ResidualTest(OLS).fit(*sample()) for _ in range(200)]
    assert_valid([check.pvalue_ for check in checks])
    assert_valid([check.spread_result_.pvalue for check in checks])
    assert_valid([check.score(*sample()) for check in checks])
    X, y = sample()
    stated = ResidualTest(OLS, RaoRobsonTest(resolution=1)).fit(X, y)
    assert stated.pvalue_ == ResidualTest(OLS).fit(X, y).pvalue_
    assert "spread over its step" in stated.result_.notes[-1]
    np.testing.assert_allclose(stated.residuals_, y - stated.predictions_)


class Overconfident(BayesianRidge):
    def predict(self, X, return_std=False):
        mean, std = super().predict(X, return_std=True)
        return (mean, std / 10) if return_std else mean


def test_predicted_uncertainty_with_another_family(rng):
    X = rng.normal(size=(300, 3))
    y = X.sum(1) + rng.standard_t(8, 300)

    def check(model, **known):
        test = RaoRobsonTest("t", known_params=known, n_resamples=19, random_state=0)
        return ResidualTest(model, test, standardize=True).fit(X, y)

    with pytest.warns(GofWarning, match="and not 1.*give the shape in known_params"):
        check(Overconfident())
    assert check(Overconfident(), df=8).pvalue_ < 1e-6
    assert check(BayesianRidge(), df=8).result_.params == pytest.approx(
        {"df": 8, "loc": 0, "scale": 0.75**0.5}
    )


@pytest.mark.filterwarnings("ignore:Predicted variances smaller than 0")
def test_a_noiseless_gaussian_process(rng):
    X = rng.uniform(0, 10, (60, 2))
    y, model = 3000 * np.sin(X).sum(1), GaussianProcessRegressor(1e7 * Matern(), optimizer=None)
    for check in (ResidualTest(model, standardize=True), ModelCheck(model, n_resamples=99)):
        assert check.fit(X, y).score(X, y) == check.pvalue_


def test_messages_speak_of_residuals(rng):
    X = rng.normal(size=(300, 1))
    with pytest.warns(GofWarning, match="rows of the residuals are serially"):
        check = ResidualTest(OLS, cv=KFold(shuffle=True)).fit(X, rng.normal(size=300).cumsum())
    assert check.result_.column is None


def test_the_scatter_keeps_the_extremes_and_shows_the_trend(rng, figures):
    X = rng.uniform(-1, 1, (20_000, 1))
    y = 3 * X[:, 0] + X[:, 0] ** 2 + rng.normal(0, 0.3, len(X))
    y[[7, 12_346]] += [40, -30]
    check = ResidualTest(OLS).fit(X, y)
    rootogram, _, scatter, _ = check.plot().axes_
    points, _, trend = scatter.lines
    assert len(points.get_ydata()) <= 5000 and "of 20,000" in points.get_label()
    assert np.ptp(points.get_ydata()) == np.ptp(check.residuals_)
    np.testing.assert_allclose(
        trend.get_ydata(), (trend.get_xdata() / 3 - 1 / 9) ** 2 - 1 / 3, atol=0.1
    )
    assert [text.get_text().count("values reach") for text in rootogram.texts] == [1, 1]
