import numpy as np
import pytest
from helpers import PRECIP, REFERENCE, assert_size, jacobian_of, member, quadratic_forms
from scipy import stats

from skgof import NormalityTest, RaoRobsonTest


def test_the_estimate_matches_r():
    (case,) = REFERENCE["censored"]
    result = (
        NormalityTest(n_resamples=99, resolution=None)
        .fit_censored(np.sort(PRECIP)[:50], n_right=20)
        .result_
    )
    assert result.params == pytest.approx({k: case["scipy"][k] for k in ("loc", "scale")}, rel=1e-6)
    assert (result.n_samples, result.observed[-1]) == (70, 20)


@pytest.mark.parametrize("name", ["norm", "expon", "weibull_min", "gamma", "laplace"])
@pytest.mark.parametrize(("left", "right"), [(30, 0), (0, 140), (20, 40)])
def test_estimates_match_scipy(name, left, right, rng):
    family, x = getattr(stats, name), np.sort(member(name).rvs(200, rng))[left : 200 - right]
    params = RaoRobsonTest(name, n_resamples=1).fit_censored(x, left, right).result_.params
    data = stats.CensoredData(x, left=[x[0]] * left, right=[x[-1]] * right)
    rival = family.fit(data, **({"floc": 0} if family.a == 0 else {}))

    def loglikelihood(theta):
        law = family(*theta)
        return law.logpdf(x).sum() + left * law.logcdf(x[0]) + right * law.logsf(x[-1])

    assert loglikelihood(params.values()) > loglikelihood(rival) - 1e-4


@pytest.mark.parametrize("statistic", ["pearson", "rao_robson", "dzhaparidze_nikulin"])
def test_exponential_statistics_match_mihalko_and_moore(statistic, rng):
    x = np.sort(rng.exponential(2, 100))[:75]
    test = RaoRobsonTest("expon", statistic=statistic, n_bins=6, pvalue_method="asymptotic")
    result = test.fit_censored(rng.permutation(x), n_right=25).result_
    scale = np.array([(x.sum() + 25 * x[-1]) / 75])

    def probabilities(scale):
        return np.diff(stats.expon.cdf(x[14::15], scale=scale), prepend=0, append=1)

    information = np.diag(-np.expm1(-x[-1] / scale) / scale**2)
    counts = np.array([15] * 5 + [25])
    forms, _ = quadratic_forms(
        counts, probabilities(scale), jacobian_of(probabilities, scale), information
    )
    assert result.statistic == pytest.approx(forms[statistic], rel=1e-6)


@pytest.mark.parametrize("name", ["expon", "norm", "weibull_min", "uniform"])
@pytest.mark.parametrize(("left", "right"), [(0, 25), (10, 15)])
@pytest.mark.slow
def test_size(name, left, right, rng):
    test, samples = RaoRobsonTest(name, random_state=0), np.sort(member(name).rvs((700, 100), rng))
    assert_size([test.fit_censored(x[left:-right], left, right).pvalue_ for x in samples])
    assert test.result_.pvalue_method == "bootstrap"


@pytest.mark.slow
def test_size_of_the_limiting_law_at_large_n(rng):
    test = RaoRobsonTest(n_bins=6)
    assert_size(
        [
            test.fit_censored(np.sort(x)[300:1600], 300, 400).pvalue_
            for x in rng.normal(size=(700, 2000))
        ]
    )
    assert test.result_.df == 5


@pytest.mark.slow
def test_size_with_coarse_rounding(rng):
    test, samples = (
        RaoRobsonTest(n_resamples=99, random_state=rng),
        np.round(rng.normal(0, 2, (400, 100))),
    )
    assert_size([test.fit_censored(np.sort(x)[:75], 0, 25).pvalue_ for x in samples])
    assert test.result_.resolution == 1


def test_nothing_censored_and_held_out_data(rng):
    x = rng.normal(size=200)
    test = NormalityTest(n_resamples=99).fit_censored(x)
    assert test.result_.params == pytest.approx({"loc": x.mean(), "scale": x.std()})
    assert test.score(x) == test.pvalue_
    assert test.evaluate(rng.normal(1, 1, 300)).reject


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"n_left": -1}, "n_left must be an integer"),
        ({}, {"n_right": 0.25}, "n_right must be an integer"),
        ({"n_bins": 80}, {"n_right": 5}, "does not fit 50 observed"),
        ({"statistic": "omnibus"}, {}, "takes a statistic from"),
    ],
)
def test_refusals(options, arguments, message, rng):
    with pytest.raises(ValueError, match=message):
        NormalityTest(**options).fit_censored(rng.normal(size=50), **arguments)
