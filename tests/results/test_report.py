"""A report says what a test could not see, and nothing absurd."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import G
from scipy import signal, stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.plot import MahalanobisDisplay


def remarks(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GofWarning)
        result = NormalityTest().fit(x).result_
    return " ".join(result.cautions if result.reject else result.notes)


@pytest.mark.parametrize("lag", [2, 7, 12, 168])
def test_seasonal_correlation_is_found(lag, rng):
    x = signal.lfilter([1], [1, *[0] * (lag - 1), -0.8], rng.normal(size=5000))
    assert re.search(f"lag-{lag} autocorrelation 0.[78]", remarks(x))


@pytest.mark.parametrize("n", [60_000, 2_000_000])
def test_correlation_is_sought_all_over_a_long_table(n, rng):
    x = signal.lfilter([0.6], [1, -0.8], rng.normal(size=n))
    x[: n // 5] = rng.normal(size=n // 5)
    assert "lag-1 autocorrelation" in remarks(x)


def test_two_outliers_are_no_serial_correlation(rng):
    x = rng.normal(size=1000)
    x[[100, 130, 160]] = 1000
    assert not NormalityTest(resolution=None, n_resamples=99).fit(x).result_.cautions


def test_a_null_that_never_fitted_says_so(rng):
    train, new = rng.gamma(3, size=(2, 1000))
    notes = RaoRobsonTest().fit(train).evaluate(new).notes
    assert re.search("never fitted.*no sign of drift", notes[-1])
    drifted = RaoRobsonTest().fit(rng.permutation(G)).evaluate(rng.normal(1, 1, 100))
    assert drifted.reject and "never fitted" not in repr(drifted)


def test_a_test_without_power_is_inconclusive(rng):
    park = Multivariate(n_bins=2, n_resamples=99)
    with pytest.warns(GofWarning, match="sparse"):
        report = repr(park.fit(rng.exponential(size=(212, 30))).result_)
    assert "inconclusive at level 0.05: nearly all the cells are empty" in report
    assert "effect     unknown" in report
    few = NormalityTest(statistic="omnibus", pvalue_method="bootstrap", n_resamples=9)
    few.fit(rng.exponential(size=99))
    assert "inconclusive at level 0.05: 9 resamples are too few" in repr(few.result_)


def test_a_perfect_fit_leaves_room_for_an_effect(rng):
    low, high = RaoRobsonTest().fit(rng.permutation(G)).result_.effect_size_interval
    assert low == 0 and 0.05 < high < 0.3


def test_cells_and_pictures_carry_the_names(rng, figures):
    frame = pd.DataFrame(rng.normal(size=(300, 2)), columns=["height", "$weight_"])
    result = Multivariate(n_bins=3).fit(frame).result_
    assert "cell (height: " in repr(result)
    assert result.cells()["height"].tolist() == result.cells()["z0"].tolist()
    display = result.plot()
    display.figure_.canvas.draw()
    assert display.axes_[0].get_xlabel() == "interval of height"


def test_mahalanobis_distances(rng, figures):
    X = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 3))
    display = MahalanobisDisplay.from_estimator(Multivariate().fit(X), X)
    centred = X - X.mean(0)
    squares = (centred @ np.linalg.inv(np.cov(X.T, ddof=0)) * centred).sum(1)
    quantiles, distances = display.ax_.lines[1].get_data()
    np.testing.assert_allclose(distances**2, np.sort(squares))
    np.testing.assert_allclose(
        stats.chi2(3).cdf(quantiles**2), (np.arange(300) + 0.5) / 300, atol=1e-3
    )


@pytest.mark.parametrize("family", ["genextreme", "invgauss", "johnsonsu", "burr12"])
def test_no_raw_warning_escapes_scipy(family, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        test = RaoRobsonTest(family, n_resamples=19, random_state=0).fit(rng.lognormal(size=80))
        assert "verdict" in repr(test.evaluate(np.append(rng.lognormal(size=30), 1e12)))


@pytest.mark.parametrize("offset", [0, 1000, 100_000])
def test_collinear_columns_in_single_precision(offset, rng):
    A = rng.normal(size=(300, 3))
    with pytest.raises(ValueError, match=r"\[3\].* collinear with column 0 and column 1"):
        Spherizer().fit((np.c_[A, A @ [0.3, 0.7, 0]] + offset).astype(np.float32))
    assert Spherizer().fit((A + offset).astype(np.float32)).n_samples_seen_ == 300


def test_no_cell_is_said_to_carry_none_of_x2(rng):
    report = repr(Multivariate(n_bins=20).fit(rng.normal(size=(100_000, 3))).result_)
    assert "under 1% of X2" in report
