import numpy as np
import pytest
from helpers import REFERENCE
from scipy import integrate, stats

from skgof.distributions import WeightedChi2


@pytest.mark.parametrize("case", REFERENCE["weighted_chi2"], ids=lambda case: case["id"])
def test_tails_match_high_precision_arithmetic(case):
    law = WeightedChi2(case["weights"], case["df"])
    np.testing.assert_allclose(law.sf(case["q"]), case["sf"], rtol=1e-8)
    np.testing.assert_allclose(law.isf(case["sf"]), case["q"], rtol=1e-8)
    np.testing.assert_allclose(law.cdf(case["q"]), 1 - case["sf"], rtol=1e-8)


@pytest.mark.parametrize("q", [0.9, 0.3, 1e-20])
@pytest.mark.parametrize(("weight", "df"), [(1e-3, 1), (1e-3, 1e6), (0.5, 4e6)])
def test_extreme_terms_match_a_convolution(weight, df, q):
    x = WeightedChi2([5, 5 * weight], [1, df]).isf(q) / 5
    ends = np.linspace(0, min(np.sqrt(x), 16), 20)

    def integrand(z):
        return 2 * stats.norm.pdf(z) * stats.chi2.sf((x - z * z) / weight, df)

    pieces = [integrate.quad(integrand, a, a + ends[1], epsabs=1e-9 * q)[0] for a in ends[:-1]]
    np.testing.assert_allclose(sum(pieces) + 2 * stats.norm.sf(ends[-1]), q, rtol=1e-6)


def test_logsf_far_beyond_underflow():
    # 2 chi2(2) + chi2(2) is a sum of exponentials: sf = 2 exp(-x / 4) - exp(-x / 2).
    x = np.array([1e4, 1e8, 1e200])
    np.testing.assert_allclose(WeightedChi2([2, 1], 2).logsf(x), np.log(2) - x / 4, rtol=1e-10)
    np.testing.assert_allclose(WeightedChi2([1], [2]).logsf(x), -x / 2, rtol=1e-10)


def test_lower_tail_and_ends():
    law = WeightedChi2([2, 1], 2)
    np.testing.assert_allclose(law.cdf(1e-9), np.expm1(-1e-9 / 4) ** 2, rtol=1e-8)
    np.testing.assert_allclose(law.ppf(0.25), 4 * np.log(2), rtol=1e-8)
    np.testing.assert_array_equal(law.sf([[-1, 0, np.inf]]), [[1, 1, 0]])
    np.testing.assert_array_equal(law.ppf([0, 1]), [0, np.inf])


def test_moments_and_draws():
    law = WeightedChi2([1, 0.3, 0], [4, 2, 9])
    assert (law.mean(), law.var()) == pytest.approx((4.6, 8.36))
    assert stats.kstest(law.rvs(5000, random_state=0), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("weights", "df"), [([-1], 1), ([0], 1), ([1, 2], [1]), ([np.nan], 1)])
def test_impossible_terms(weights, df):
    with pytest.raises(ValueError, match="weights"):
        WeightedChi2(weights, df)
