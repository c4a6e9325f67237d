import numpy as np
import pytest
from scipy import signal

from skgof import GofWarning, MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest
from skgof._core.serial import Autoregression


def series(rng, n, *coefficients):
    return signal.lfilter([1], [1, *-np.array(coefficients)], rng.normal(size=n + 300))[300:]


def test_correlated_rows_get_a_warning(rng):
    x = series(rng, 500, 0.995)
    with pytest.warns(GofWarning, match="column 0 are serially correlated"):
        RaoRobsonTest().fit(x)
    with pytest.warns(GofWarning, match="column 1 are serially correlated"):
        MultivariateSphericalChi2Test().fit(np.column_stack([rng.normal(size=500), x]))


def test_sorted_or_weakly_correlated_rows_get_none(rng):
    x = rng.normal(size=500)
    for data in (
        np.sort(x),
        -np.sort(np.round(x, 1)),
        np.sort(x.reshape(5, -1)).ravel(),
        series(rng, 5000, 0.2),
    ):
        assert not RaoRobsonTest().fit(data).result_.cautions


@pytest.mark.slow
def test_ar_keeps_the_size(rng):
    test = RaoRobsonTest(dependence="ar", n_resamples=99, random_state=rng)
    assert (
        0.02
        < np.mean([test.fit(series(rng, 500, 0.9)).pvalue_ <= 0.05 for _ in range(1000)])
        <= 0.08
    )


def test_ar_keeps_power(rng):
    test = NormalityTest(dependence="ar", n_resamples=199, random_state=0)
    assert test.fit(np.exp(series(rng, 1000, 0.6) / 2)).reject_


def test_the_fitted_process_has_the_true_correlations_from_its_first_value(rng):
    process = Autoregression.fit(series(rng, 50_000, 0.5, 0.3))
    draws = process.draw(rng, (50_000, 4))
    rho = [1, 5 / 7, 0.5 * 5 / 7 + 0.3]  # The Yule-Walker equations.
    np.testing.assert_allclose(np.cov(draws.T)[0, :3], rho, atol=0.03)
    np.testing.assert_allclose(draws.var(0), 1, atol=0.03)


def test_refusals(rng):
    x = rng.normal(size=100)
    with pytest.raises(ValueError, match="sorted"):
        NormalityTest(dependence="ar").fit(np.sort(x))
    with pytest.raises(ValueError, match="independent rows"):
        NormalityTest(dependence="ar", pvalue_method="asymptotic").fit(x)
    with pytest.raises(ValueError, match="normal null only"):
        RaoRobsonTest("logistic", dependence="ar").fit(x)
