"""Samples with few distinct values: each common value has a cell of its own."""

import numpy as np
import pytest
from helpers import assert_size
from sklearn.datasets import load_iris

from skgof import NormalityTest, RaoRobsonTest

SETOSA = load_iris().data[:50, 3]


@pytest.mark.parametrize("kind", [NormalityTest, RaoRobsonTest])
@pytest.mark.parametrize("n_bins", ["auto", 4, 20])
def test_the_setosa_petal_widths_are_skewed(kind, n_bins):
    result = kind(n_bins=n_bins, random_state=0).fit(SETOSA).result_
    np.testing.assert_allclose(result.edges[1:-1], [0.15, 0.25, 0.35])
    assert result.observed.tolist() == [5, 29, 7, 9]
    assert result.pvalue < 0.01 and "right-skewed" in repr(result)


@pytest.mark.parametrize("bins", ["optimal", "equiprobable"])
@pytest.mark.parametrize("n_bins", ["auto", 4, 5, 7])
def test_only_the_tails_are_merged(bins, n_bins, rng):
    for sd, n in ((0.8, 2000), (1, 60), (1.4, 300)):
        x = np.round(rng.normal(rng.random(), sd, n))
        result = NormalityTest(bins=bins, n_bins=n_bins, n_resamples=9).fit(x).result_
        np.testing.assert_allclose(np.diff(result.edges[1:-1]), 1)
        assert result.expected.min() > 1.5 and (n_bins == "auto" or result.n_bins <= n_bins)


@pytest.mark.parametrize("n_bins", ["auto", 4, 6])
def test_the_same_for_counts(n_bins, rng):
    test = RaoRobsonTest("binom", known_params={"n": 12}, n_bins=n_bins, n_resamples=9)
    cells = test.fit(rng.binomial(12, 0.5, 200)).result_.cells()[1:-1]
    assert (cells["lower"] == cells["upper"]).all()


def test_a_fine_grid_keeps_its_cells(rng):
    result = RaoRobsonTest(n_resamples=9).fit(np.round(rng.normal(0, 12, 300))).result_
    assert result.resolution == 1 and np.ptp(result.expected) < 0.6 * result.expected.mean()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [NormalityTest, RaoRobsonTest])
def test_size(kind, rng):
    test = kind(resolution=1, n_resamples=199)
    assert_size(
        [test.fit(np.round(rng.normal(rng.random(), 1.2, 50))).pvalue_ for _ in range(2000)]
    )
