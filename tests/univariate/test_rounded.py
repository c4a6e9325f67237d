import numpy as np
import pandas as pd
import pytest
from helpers import G, assert_size, eigenvalues_of, jacobian_of, quadratic_forms
from scipy import optimize, stats

from skgof import GofWarning, MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("step", "offset"),
    [(1, 0), (0.1, 0), (0.25, 0.1), (2.54, 0), (1 / 60, 3), (1e-6, 0), (500, 250)],
)
def test_any_grid_is_found(step, offset, dtype, rng):
    steps = np.round(rng.normal(60, 2.4, 1000))
    result = NormalityTest().fit((offset + step * steps).astype(dtype)).result_
    assert result.resolution == pytest.approx(step, rel=1e-4)
    assert result.observed.tolist() == NormalityTest().fit(steps).result_.observed.tolist()
    np.testing.assert_allclose((result.edges[1:-1] - offset) / step % 1, 0.5, atol=1e-3)
    assert "rounded to a grid" in repr(result)


def test_a_grid_is_found_after_a_second_rounding_and_in_sorted_data(rng):
    centimetres = np.round(2.54 * np.round(rng.normal(66, 3, 2000)), 1)
    assert NormalityTest().fit(centimetres).result_.resolution == pytest.approx(2.54, rel=1e-3)
    long = np.sort(np.round(rng.normal(size=500_000), 3))
    assert RaoRobsonTest().fit(long).result_.resolution == 0.001


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_grid_survives_arithmetic_and_outliers(dtype, rng):
    before, after = np.round(rng.normal(70, 0.3, (2, 1000)), 1).astype(dtype)
    assert NormalityTest().fit(after - before).result_.resolution == pytest.approx(0.1, rel=1e-4)
    spoilt = np.append(np.round(rng.laplace(size=1000)), [2000, 4001])
    assert RaoRobsonTest("laplace", n_resamples=9).fit(spoilt).result_.resolution == 1


def test_the_estimate_and_the_law_are_those_of_the_grid(rng):
    x = np.round(rng.normal(0.3, 2.4, 1000))
    result = NormalityTest().fit(x).result_

    def probabilities(edges):
        return lambda theta: np.diff(stats.norm.cdf(edges, *theta), prepend=0, append=1)

    def loss(theta):
        return -np.log(stats.norm.cdf(x + 0.5, *theta) - stats.norm.cdf(x - 0.5, *theta)).sum()

    theta = optimize.minimize(loss, [0, 2], method="Nelder-Mead", options={"xatol": 1e-9}).x
    np.testing.assert_allclose(list(result.params.values()), theta, atol=1e-6)
    fine, coarse = probabilities(np.arange(-14.5, 15)), probabilities(result.edges[1:-1])
    slopes = jacobian_of(fine, theta)
    information = slopes.T / fine(theta) @ slopes
    _, eigenvalues = quadratic_forms(
        result.observed, coarse(theta), jacobian_of(coarse, theta), information
    )
    np.testing.assert_allclose(eigenvalues_of(result.null_distribution), eigenvalues, atol=1e-5)


def test_merged_cells_are_reflected_in_the_df(rng):
    result = RaoRobsonTest(n_bins=32).fit(np.round(rng.normal(0, 2.4, 1000))).result_
    assert result.n_bins == len(result.observed) < 14
    assert result.df == result.n_bins - 1


def test_a_fine_grid_changes_nothing(rng):
    x = np.round(rng.normal(size=1000), 3)
    auto, exact = (RaoRobsonTest(resolution=r).fit(x).result_ for r in ("auto", None))
    assert (auto.pvalue, auto.resolution) == (exact.pvalue, None)


def test_a_stated_resolution(rng):
    x = np.round(rng.normal(0, 2.4, 1000)) + 0.3
    assert NormalityTest(resolution=1).fit(x).pvalue_ == pytest.approx(
        NormalityTest().fit(x).pvalue_
    )
    with pytest.raises(ValueError, match="resolution=2 does not fit column 0"):
        NormalityTest(resolution=2).fit(x)


def test_explicit_edges_keep_their_members(rng):
    x = np.round(rng.normal(0, 2.4, 1000))
    result = NormalityTest(bins=[-2, 0, 0.2, 1.7]).fit(x).result_
    assert result.edges[1:-1].tolist() == [-1.5, 0.5, 1.5]


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "n"), [(2.4, 1000), (1, 500), (8, 3000)])
@pytest.mark.parametrize("kind", [NormalityTest, RaoRobsonTest])
def test_size(kind, sd, n, rng):
    test = kind(n_resamples=99, random_state=rng)
    assert_size([test.fit(np.round(rng.normal(0, sd, n))).pvalue_ for _ in range(800)])


def test_ignoring_the_grid_fails_and_allowing_for_it_keeps_power(rng):
    normal = np.round(rng.normal(0, 2.4, (1000, 50)))
    assert (RaoRobsonTest(n_bins=32, resolution=None).fit(normal).pvalues_ < 0.05).all()
    for kind in (NormalityTest, RaoRobsonTest):
        skewed = np.round(rng.gamma(10, size=(1000, 100)))
        assert np.mean(kind(n_resamples=199, random_state=0).fit(skewed).pvalues_ <= 0.05) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "n_train", "n_new"), [(2.4, 400, 400), (40, 100, 20_000)])
def test_held_out_size(sd, n_train, n_new, rng):
    # In the second case the grid is too fine to matter for the training sample alone.
    test, pvalues = RaoRobsonTest(n_resamples=99, random_state=rng), []
    for _ in range(400):
        result = test.fit(np.round(rng.normal(0, sd, n_train))).evaluate(
            np.round(rng.normal(0, sd, n_new))
        )
        pvalues.append(result.pvalue)
    assert result.resolution == 1
    assert_size(pvalues)


def test_rounded_zeros_belong_to_a_positive_family(rng):
    x = np.round(4 * rng.weibull(1.2, 5000))
    assert (x == 0).any()
    params = RaoRobsonTest("weibull_min").fit(x).result_.params
    assert params == pytest.approx({"c": 1.2, "loc": 0, "scale": 4}, rel=0.05)
    with pytest.raises(ValueError, match="outside the support"):
        RaoRobsonTest("weibull_min", resolution=None).fit(x)


def test_warnings_name_the_column(rng):
    frame = pd.DataFrame(
        {
            "fine": rng.permutation(G),
            "spiky": rng.permutation([*rng.permutation(G)[:120], *[0.5] * 80]),
        }
    )
    with pytest.warns(GofWarning, match="heavy ties in column 'spiky'"):
        assert "0.5 makes up 40%" in NormalityTest().fit(frame).result_.cautions[0]
    frame["spiky"] = np.round(rng.normal(size=200))
    assert "column 'spiky' (step 1)" in MultivariateSphericalChi2Test().fit(frame).result_.notes[0]
