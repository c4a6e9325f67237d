import numpy as np
import pytest
from helpers import assert_size
from scipy import stats

from skgof import MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest
from skgof.datasets import load_mothers


@pytest.mark.parametrize("bins", ["equiprobable", "optimal"])
@pytest.mark.parametrize("held_out", [False, True])
def test_squares_add_up_at_50_cells(bins, held_out, rng):
    x, new = rng.gamma(30, size=(2, 3000))
    test = NormalityTest(
        bins=bins, n_bins=50, statistic="dzhaparidze_nikulin", pvalue_method="asymptotic"
    ).fit(x)
    result = test.evaluate(new) if held_out else test.result_
    projected, lancaster = result.components(), result.components("lancaster")
    assert projected.index.tolist() == list(range(3, 50))
    assert (projected["value"] ** 2).sum() == pytest.approx(result.statistic, rel=1e-9)
    assert (lancaster["value"] ** 2).sum() == pytest.approx(
        result.cells()["contribution"].sum(), rel=1e-9
    )
    assert result.remainder().statistic == pytest.approx(
        (projected["value"][2:] ** 2).sum(), rel=1e-9
    )


@pytest.mark.parametrize(
    ("draw", "order", "sign", "words"),
    [
        (stats.gamma(5), 3, 1, "more right-skewed than normal"),
        (stats.gumbel_l(), 3, -1, "more left-skewed than normal"),
        (stats.laplace(), 4, 1, "heavier tails than normal"),
        (stats.uniform(), 4, -1, "lighter tails than normal"),
    ],
)
@pytest.mark.parametrize("kind", [NormalityTest, RaoRobsonTest])
def test_signs_and_words(kind, draw, order, sign, words, rng):
    result = kind(n_resamples=999).fit(draw.rvs(2000, rng)).result_
    table = result.components()
    assert sign * table.loc[order, "value"] > 3
    assert table.loc[[3, 4], "label"].tolist() == ["skewness", "kurtosis"]
    assert words in repr(result)


@pytest.mark.parametrize("method", ["asymptotic", "bootstrap"])
@pytest.mark.slow
def test_size_of_components_and_remainders(method, rng):
    test = RaoRobsonTest(n_bins=8, pvalue_method=method, n_resamples=3999, random_state=0)
    results = test.fit(rng.normal(size=(300, 700))).results_
    for basis in ("projected", "lancaster"):
        for pvalues in np.array([r.components(basis, 4)["pvalue"][-2:] for r in results]).T:
            assert_size(pvalues)
        assert_size([r.remainder(basis=basis).pvalue for r in results])


def test_lancasters_low_orders_use_their_held_out_variance(rng):
    test, pvalues = RaoRobsonTest(n_bins=8), []
    for _ in range(600):
        result = test.fit(rng.normal(size=200)).evaluate(rng.normal(size=600))
        pvalues.append(result.components("lancaster", 1)["pvalue"][1])
    assert_size(pvalues)


@pytest.mark.parametrize("basis", ["projected", "lancaster", "rayner"])
def test_bootstrapped_components_agree_with_the_limit_at_large_n(basis):
    mothers = load_mothers()
    test = NormalityTest(pvalue_method="bootstrap", n_resamples=4999, random_state=0)
    table = test.fit_counts(mothers.counts, mothers.edges).result_.components(basis).loc[[3, 4]]
    np.testing.assert_allclose(table["pvalue"] * 5000, np.round(table["pvalue"] * 5000))
    np.testing.assert_allclose(table["pvalue"], 2 * stats.norm.sf(table["value"].abs()), atol=0.03)


@pytest.mark.parametrize(
    ("known", "orders"),
    [
        ({"loc": 0}, [1, 3, 4, 5]),
        ({"scale": 1}, [2, 3, 4, 5]),
        ({"loc": 0, "scale": 1}, [1, 2, 3, 4, 5]),
    ],
)
def test_known_parameters_keep_their_orders(known, orders, rng):
    test = RaoRobsonTest(known_params=known, n_bins=6).fit(rng.normal(size=200))
    assert test.result_.components().index.tolist() == orders


def test_correcting_every_order_reproduces_the_counts(rng):
    result = NormalityTest(n_bins=6).fit(rng.gamma(9, size=500)).result_
    np.testing.assert_allclose(
        result.corrected_model(range(1, 6)).expected, result.observed, atol=1e-8
    )


def test_refusals(rng):
    result = RaoRobsonTest().fit(rng.normal(size=200)).result_
    with pytest.raises(ValueError, match="eigenvalues repeat"):
        result.components("rayner")
    with pytest.raises(ValueError, match="basis must be"):
        result.components("hermite")
    with pytest.raises(ValueError, match="orders must be among"):
        result.corrected_model([40])
    with pytest.raises(ValueError, match="no component is left"):
        NormalityTest(n_bins=3).fit(rng.normal(size=200)).result_.components()
    with pytest.raises(ValueError, match="ordered along one axis"):
        MultivariateSphericalChi2Test().fit(rng.normal(size=(200, 2))).result_.components()
