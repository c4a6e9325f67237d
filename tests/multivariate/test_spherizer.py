import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from skgof import MultivariateSphericalChi2Test, Spherizer


@pytest.fixture
def X(rng):
    return rng.normal(size=(200, 3)) @ rng.normal(size=(3, 3)) + [1, 2, 3]


def test_each_method_is_what_its_name_says(X):
    S, centred = np.cov(X.T, bias=True), X - X.mean(0)
    np.testing.assert_allclose(
        Spherizer().fit(X).whitening_, np.linalg.inv(np.linalg.cholesky(S)), atol=1e-10
    )
    np.testing.assert_allclose(
        Spherizer("zca").fit_transform(X), centred @ np.linalg.inv(linalg.sqrtm(S)), atol=1e-9
    )
    principal = PCA(whiten=True).fit_transform(X) * np.sqrt(200 / 199)
    np.testing.assert_allclose(Spherizer("pca").fit_transform(X), principal, atol=1e-9)


@pytest.mark.parametrize("method", ["cholesky", "zca", "pca"])
def test_columns_of_very_different_sizes(method, X):
    X = X * [1e9, 1, 1e-9]
    sphere = Spherizer(method).fit(X)
    Z = sphere.transform(X)
    np.testing.assert_allclose(Z.T @ Z / 200, np.eye(3), atol=1e-10)
    np.testing.assert_allclose(sphere.inverse_transform(Z), X, rtol=1e-9)


def test_partial_fit_from_one_row_and_far_from_zero(X):
    sphere = Spherizer().partial_fit(X[:1] + 1e9)
    with pytest.raises(ValueError, match="n_samples=1"):
        sphere.transform(X)
    for block in np.array_split(X[1:] + 1e9, 7):
        sphere.partial_fit(block)
    np.testing.assert_allclose(sphere.covariance_, np.cov(X.T, bias=True), atol=1e-6)
    assert sphere.n_samples_seen_ == 200


def test_score_is_the_mean_log_likelihood(X):
    law = stats.multivariate_normal(X[:100].mean(0), np.cov(X[:100].T, bias=True))
    assert Spherizer("zca").fit(X[:100]).score(X[100:]) == pytest.approx(law.logpdf(X[100:]).mean())


@pytest.mark.parametrize("method", ["cholesky", "zca", "pca"])
def test_incomplete_rows_are_left_out_and_come_out_as_nan(method, X):
    gaps = X.copy()
    gaps[[0, 1], [2, 0]] = np.nan
    sphere, complete = Spherizer(method, nan_policy="omit").fit(gaps), Spherizer(method).fit(X[2:])
    Z = sphere.transform(gaps)
    assert np.isnan(Z[:2]).all() and np.isnan(sphere.transform(gaps[:1])).all()
    np.testing.assert_allclose(Z[2:], complete.transform(X[2:]))
    np.testing.assert_allclose(sphere.inverse_transform(Z)[2:], X[2:])
    assert sphere.score(gaps) == pytest.approx(complete.score(X[2:]))
    batches = Spherizer(method, nan_policy="omit").partial_fit(gaps[:2]).partial_fit(gaps[2:])
    np.testing.assert_allclose(batches.whitening_, complete.whitening_)
    assert sphere.n_samples_seen_ == batches.n_samples_seen_ == 198
    with pytest.raises(ValueError, match="No complete rows"):
        sphere.score(gaps[:2])


def test_the_refusal_of_nan_names_a_remedy_that_works(X):
    fitted = Spherizer().fit(X)
    X[5, 1] = np.nan
    for call in (Spherizer().fit, fitted.partial_fit, fitted.transform, fitted.score):
        with pytest.raises(ValueError, match="Spherizer, and any test after it, nan_policy='omit'"):
            call(X)
    test = MultivariateSphericalChi2Test(nan_policy="omit")
    result = make_pipeline(Spherizer(nan_policy="omit"), test).fit(X)[-1].result_
    assert (result.n_omitted, result.statistic) == (1, pytest.approx(test.fit(X).statistic_))
    with pytest.raises(ValueError, match="nan_policy"):
        Spherizer(nan_policy="drop").fit(X)
