"""The inverse Gaussian against scipy where that is accurate, and against its limit where not."""

import numpy as np
import pytest
from helpers import assert_size
from scipy import integrate, special, stats

from skgof import RaoRobsonTest
from skgof._core.families import resolve
from skgof._core.families.generic import Generic

KNOWN = [None, {"loc": None}]


@pytest.mark.parametrize("known", KNOWN)
@pytest.mark.parametrize("mu", [0.15, 1.0, 30.0])
def test_the_distribution_and_its_scores_are_scipys(mu, known, rng):
    family, law = resolve("invgauss", known), stats.invgauss(mu)
    inner = law.ppf([1e-4, 0.01, 0.3, 0.6, 0.99, 0.9999])
    z = np.append(inner, [-1, 0, np.inf])
    np.testing.assert_allclose(family.logpdf(z[:-1], [mu]), law.logpdf(z[:-1]))
    np.testing.assert_allclose(np.exp(family.log_tails(z, [mu])), [law.cdf(z), law.sf(z)])
    np.testing.assert_allclose(family.ppf(law.cdf(inner), [mu]), inner)
    np.testing.assert_allclose(family.isf(law.sf(inner), [mu]), inner)
    assert stats.kstest(family.draw(rng, (1, 20_000), [mu])[0], law.cdf).pvalue > 1e-4

    numerical = Generic(family.known, stats.invgauss)
    for method in ("scores", "cell_scores"):
        ours, theirs = (getattr(each, method)(inner, [mu])[1] for each in (family, numerical))
        np.testing.assert_allclose(ours, theirs, 1e-4, 1e-5)


@pytest.mark.parametrize("mu", [1e-8, 1e-3, 1e4])
def test_extreme_members_have_the_quantiles_of_the_integrated_density(mu):
    def density(log):
        """Of ``log(z / mu)``, from the definition."""
        return np.exp(-log / 2 - 2 * np.sinh(log / 2) ** 2 / mu) / np.sqrt(2 * np.pi * mu)

    t = np.array([-7.0, -5, -1, 0, 2, 5, 7])
    logs = np.log(resolve("invgauss").from_normal_scores(t, [mu]) / mu)
    cells = [integrate.quad(density, *logs[i : i + 2], epsabs=0)[0] for i in range(len(t) - 1)]
    np.testing.assert_allclose(cells, np.diff(special.ndtr(t)), 1e-6)


@pytest.mark.parametrize(
    ("known", "fixed"), [({}, {}), ({"mu": 0.4}, {"f0": 0.4}), ({"scale": 2}, {"fscale": 2})]
)
def test_the_estimates_are_scipys(known, fixed, rng):
    x = stats.invgauss(0.5, scale=3).rvs(300, rng)
    params = RaoRobsonTest("invgauss", known_params=known).fit(x).result_.params
    np.testing.assert_allclose(list(params.values()), stats.invgauss.fit(x, floc=0, **fixed), 1e-3)


@pytest.mark.parametrize("rounded", [False, True])
def test_a_narrow_member_is_tested_like_the_lognormal_that_it_all_but_is(rounded, rng):
    x = rng.normal(1976, 6.5, 200)
    x = x.round() if rounded else x
    ours, limit = (RaoRobsonTest(name).fit(x).result_ for name in ("invgauss", "lognorm"))
    assert ours.pvalue_method == "asymptotic"
    assert ours.df == limit.df
    assert ours.statistic == pytest.approx(limit.statistic, rel=1e-3)
    assert ours.log_likelihood == pytest.approx(limit.log_likelihood, abs=1e-2)


@pytest.mark.slow
def test_size_of_a_narrow_member(rng):
    assert_size(RaoRobsonTest("invgauss").fit(rng.wald(1e-6, 1, (200, 2000))).pvalues_)
