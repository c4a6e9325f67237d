"""A report's words for a misfit are true of the sample, in every family and way of recording."""

import numpy as np
import pytest
from helpers import words
from scipy import stats

from skgof import BinSearchTest, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Joint

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")
FEW = {"n_resamples": 99, "random_state": 0}
SAMPLES = {
    "gamma": lambda rng, n: rng.gamma(2, size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, n),
    "mostly zeros": lambda rng, n: rng.negative_binomial(0.05, 0.02, n).astype(float),
    "t": lambda rng, n: rng.standard_t(2.5, n),
    "uniform": lambda rng, n: rng.random(n),
    "two modes": lambda rng, n: rng.normal(size=n) + 5 * (rng.random(n) < 0.4),
    "flat with far values": lambda rng, n: rng.random(n) * np.where(np.arange(n) % 50, 1, 12),
    "rounded": lambda rng, n: np.round(rng.gamma(1.5, 2, n)),
}


def untrue(text, x):
    skewness, kurtosis = stats.skew(x), stats.kurtosis(x)
    wrong = {
        "left-skewed": skewness > 0,
        "right-skewed": skewness < 0,
        "lighter tails": kurtosis > 0,
        "heavier tails": kurtosis < 0,
    }
    return [word for word in wrong if wrong[word] and word in text]


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_words_have_the_signs_of_the_samples_own_moments(name, n, rng):
    sample = SAMPLES[name](rng, n)
    for x in (sample, -sample):
        results = [
            NormalityTest(**FEW).fit(x).result_,
            RaoRobsonTest(**FEW).fit(x).result_,
            NormalityTest(n_bins=5, **FEW).fit(x).result_,
            BinSearchTest(RaoRobsonTest(**FEW), [6, 8]).fit(x).result_,
            NormalityTest(**FEW).fit(rng.normal(x.mean(), x.std(), n)).evaluate(x),
        ]
        for result in results:
            assert result.reject and not untrue(words(result), x), result
            assert any(word in words(result) for word in ("skewed", "tails than", "tail", "far"))


@pytest.mark.parametrize(
    ("family", "truth", "expected"),
    [
        ("norm", stats.gamma(2), "a long upper tail and a short lower tail"),
        ("norm", stats.gumbel_l(), "a long lower tail and a short upper tail"),
        ("norm", stats.laplace(), "heavier tails than normal"),
        ("norm", stats.uniform(), "lighter tails than normal"),
        ("logistic", stats.gumbel_r(), "more right-skewed than logistic"),
        ("laplace", stats.norm(), "lighter tails than Laplace"),
        ("gamma", stats.lognorm(1), "a long upper tail and a short lower tail"),
        # The sample is skewed to the right, but less so than its null.
        ("lognorm", stats.gamma(1), "a long lower tail and a short upper tail"),
        ("expon", stats.gamma(5), "less spread than the fitted exponential"),
    ],
)
def test_each_family_is_the_measure_of_its_sample(family, truth, expected, rng):
    x = truth.rvs(3000, random_state=rng)
    counts, edges = np.histogram(x, np.quantile(x, [0, 0.01, *np.arange(1, 10) / 10, 0.99, 1]))
    test = RaoRobsonTest(family, **FEW)
    assert expected in words(test.fit(x).result_)
    assert expected in words(test.fit_counts(counts, edges[1:-1]).result_)


def test_drift_has_the_direction_of_the_new_rows(rng):
    test = NormalityTest().fit(rng.normal(size=2000))
    # Most rows are nearer the middle, which is all that the cells see.
    x = rng.normal(size=2000) * np.where(np.arange(2000) % 8, 0.5, 6)
    assert x.std() > 2 and "less spread" not in words(test.evaluate(x))
    assert "more spread" in words(test.evaluate(x))
    assert "lower values" in words(test.evaluate(rng.normal(-0.3, size=2000)))


def test_a_true_null_seldom_gets_any_of_these_words(rng):
    results = NormalityTest().fit(rng.normal(size=(400, 200))).results_
    far = np.mean(["far out" in words(result) for result in results])
    tails = np.mean(["it cannot see" in words(result) for result in results])
    assert far <= 0.04 and tails <= 0.05


def test_a_tail_that_the_rates_show_to_be_short_is_never_called_long(rng):
    """A cluster near an end raises the moments, and so do values on an estimated end."""
    clustered = np.append(rng.normal(320, 70, 730), rng.normal(668, 5, 270))
    for family, x in (("logistic", clustered), ("uniform", rng.standard_t(5, 1000))):
        result = RaoRobsonTest(family, **FEW).fit(x).result_
        (above,) = result.tail_rates().query("side == 'above' and nominal == 0.01")["upper"]
        assert above < 0.01
        assert "long upper" not in words(result) and "heavier" not in words(result)
    assert "lighter tails than uniform" in words(result)


def test_pairwise_cells_blame_no_shape_for_a_drift_or_a_correlation(rng):
    X = rng.normal(size=(2000, 4))
    test = Joint(cells="pairwise", **FEW).fit(X[:1000])
    drifted = words(test.evaluate(X[1000:] + np.array([0.5, 0, 0, 0])))
    X[:, 1] = 0.6 * X[:, 0] + 0.8 * X[:, 1]
    linear = words(Joint(cells="pairwise", covariance="spherical", **FEW).fit(X).result_)
    assert "column 0 differs" in drifted and "columns 0 and 1 are related" in linear
    assert not any(word in drifted + linear for word in ("is not normal", "curve", "skewed"))
