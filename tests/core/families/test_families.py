import numpy as np
import pytest
from helpers import (
    GROUNDBEEF,
    NAMED,
    REFERENCE,
    assert_size,
    jacobian_of,
    member,
    quadratic_forms,
)
from scipy import stats

from skgof import RaoRobsonTest
from skgof._core.families import resolve
from skgof._core.families.generic import Generic


@pytest.mark.parametrize("case", REFERENCE["raw_mle"], ids=lambda case: case["id"])
def test_estimates_match_r(case):
    name, *params = case["scipy"].items()
    test = RaoRobsonTest(name[1], resolution=None).fit(GROUNDBEEF)
    assert test.result_.params == pytest.approx(dict(params), rel=1e-7)


@pytest.mark.parametrize("name", [*NAMED, "t", "genextreme"])
def test_rao_robson_matches_scipy_and_numerical_integration(name, rng):
    """One oracle for the estimate, the cell probabilities, their slopes and the information."""
    family, x = getattr(stats, name), member(name).rvs(400, rng)
    result = RaoRobsonTest(name, n_bins=7, pvalue_method="asymptotic").fit(x).result_
    fixed = {"loc": 0} if family.a == 0 else {}
    names = [key for key in result.params if key not in fixed]
    theta = np.array([result.params[key] for key in names])

    def frozen(theta):
        return family(**dict(zip(names, theta, strict=True)), **fixed)

    rival = family.fit(x, **({"floc": 0} if fixed else {}))
    assert frozen(theta).logpdf(x).sum() >= family.logpdf(x, *rival).sum() - 1e-7

    # Integrate on the scale of normal scores, where every integrand is smooth but at zero.
    t, mass = np.polynomial.legendre.leggauss(100)
    t, mass = np.append(3.5 * (t - 1), 3.5 * (t + 1)), np.tile(3.5 * mass, 2)
    points = frozen(theta).ppf(stats.norm.cdf(t))
    scores = np.nan_to_num(jacobian_of(lambda theta: frozen(theta).logpdf(points), theta))
    information = scores.T * mass * stats.norm.pdf(t) @ scores

    def probabilities(theta):
        return np.diff(frozen(theta).cdf(result.edges[1:-1]), prepend=0, append=1)

    counts = np.histogram(x, result.edges)[0]
    forms, _ = quadratic_forms(
        counts, probabilities(theta), jacobian_of(probabilities, theta), information
    )
    np.testing.assert_allclose(probabilities(theta), 1 / 7, rtol=1e-8)
    assert result.statistic == pytest.approx(forms["rao_robson"], rel=1e-4)


@pytest.mark.parametrize("name", NAMED)
def test_analytic_information_matches_quadrature(name):
    family = resolve(name)
    shapes = [0.8] * (len(family.known) - 2)  # Up to 1, both take a shape in the same unit.
    twin = {"lognorm": stats.norm, "weibull_min": stats.gumbel_l}.get(name, getattr(stats, name))
    numerical = Generic(family.known, twin).information(shapes)
    np.testing.assert_allclose(family.information(shapes), numerical, atol=1e-6)


@pytest.mark.parametrize(("k", "df"), [(8, 6), (7, 6), (4, 2)])
def test_the_laplace_loses_a_rank_with_an_edge_on_its_median(k, df, rng):
    test = RaoRobsonTest("laplace", n_bins=k).fit(rng.laplace(size=(401, 2000)))
    assert test.result_.df == df
    assert_size(test.pvalues_)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMED, "uniform"])
def test_size(name, rng):
    test = RaoRobsonTest(name, random_state=0).fit(member(name).rvs((100, 3500), rng))
    assert_size(test.pvalues_)


@pytest.mark.parametrize("known", [{"loc": 0}, {"scale": 3}, {"loc": 0, "scale": 3}])
def test_size_with_known_parameters(known, rng):
    test = RaoRobsonTest(known_params=known).fit(rng.normal(0, 3, (200, 2000)))
    assert known.items() <= test.result_.params.items()
    assert_size(test.pvalues_)


@pytest.mark.parametrize(
    ("name", "known", "fixed"),
    [
        ("gamma", {"a": 3}, {"f0": 3, "floc": 0}),
        ("gamma", {"scale": 2}, {"fscale": 2, "floc": 0}),
        ("weibull_min", {"c": 2, "loc": -1}, {"f0": 2, "floc": -1}),
        ("lognorm", {"scale": 2}, {"fscale": 2, "floc": 0}),
        ("gumbel_r", {"scale": 0.1}, {"fscale": 0.1}),
        ("logistic", {"loc": 1}, {"floc": 1}),
        ("t", {"df": 4}, {"f0": 4}),
        ("expon", {"loc": None}, {}),
    ],
)
def test_known_subsets_match_scipys_fit(name, known, fixed, rng):
    x = member(name).rvs(300, rng)
    params = RaoRobsonTest(name, known_params=known, n_resamples=9).fit(x).result_.params
    np.testing.assert_allclose(
        list(params.values()), getattr(stats, name).fit(x, **fixed), rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("name", [*NAMED, "uniform", "t", "genextreme"])
def test_every_family_takes_every_kind_of_sample(name, rng):
    """Each route recovers the distribution that the sample came from, and does not reject it."""
    frozen, test = member(name), RaoRobsonTest(name, n_resamples=39, random_state=0)
    x = frozen.ppf(rng.permutation(np.arange(0.5, 1000)) / 1000)
    edges = frozen.ppf(np.arange(1, 8) / 8)
    results = [
        test.fit_counts(np.histogram(x, [-np.inf, *edges, np.inf])[0], edges).result_,
        test.fit(np.round(x * 2) / 2).result_,
        test.fit_censored(np.sort(x)[100:800], 100, 200).result_,
        test.set_params(bins="optimal").fit(x).result_,
        test.set_params(bins=edges).fit(x).evaluate(x[:600]),
    ]
    assert results[1].resolution == 0.5
    for result in results:
        fitted = getattr(stats, name)(**result.params)
        np.testing.assert_allclose(fitted.cdf(edges), frozen.cdf(edges), atol=0.01)
        assert not result.reject
        assert result.expected.sum() == pytest.approx(result.n_samples)


@pytest.mark.parametrize(
    ("name", "known"), [("uniform", None), ("expon", {"loc": None}), ("gamma", {"loc": None})]
)
def test_a_moving_support_needs_the_bootstrap(name, known, rng):
    x, test = member(name).rvs(200, rng), RaoRobsonTest(name, known_params=known, n_resamples=19)
    assert test.fit(x).result_.pvalue_method == "bootstrap"
    with pytest.raises(ValueError, match="moves the support"):
        test.set_params(pvalue_method="asymptotic").fit(x)


def test_beta_on_the_unit_interval_is_regular(rng):
    x = rng.beta(2, 5, 500)
    result = RaoRobsonTest(stats.beta, known_params={"loc": 0, "scale": 1}).fit(x).result_
    assert result.pvalue_method == "asymptotic"
    np.testing.assert_allclose(
        list(result.params.values()), stats.beta.fit(x, floc=0, fscale=1), rtol=1e-6
    )


def test_a_frozen_distribution_is_fully_specified(rng):
    x = rng.gamma(2, 3, 300) + 1
    result = RaoRobsonTest(stats.gamma(2, 1, scale=3), n_bins=6).fit(x).result_
    counts = np.histogram(stats.gamma.cdf(x, 2, 1, 3), 6, (0, 1))[0]
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(stats.chisquare(counts)))


@pytest.mark.parametrize("name", ["gumbel_r", "gumbel_l", "logistic"])
def test_estimates_survive_a_far_outlier(name, rng):
    x = np.append(rng.normal(size=5000), [1e6, -1e5])
    params = RaoRobsonTest(name).fit(x).result_.params
    np.testing.assert_allclose(
        list(params.values()), getattr(stats, name).fit(x), rtol=1e-4, atol=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "weibull_min"}, "-1 in column 0 is outside the support"),
        ({"distribution": "poison"}, "not a distribution"),
        ({"known_params": {"mu": 0}}, "parameters of norm are"),
        ({"known_params": {"scale": 0}}, "must be positive"),
        ({"known_params": {"loc": np.nan}}, "finite number"),
        ({"distribution": stats.gamma(-1)}, "impossible for gamma"),
        ({"distribution": stats.norm(), "known_params": {"loc": 0}}, "already fixes"),
        ({"distribution": "t", "statistic": "dahiya_gurland"}, "normal null only"),
    ],
)
def test_refusals(options, message, rng):
    with pytest.raises(ValueError, match=message):
        RaoRobsonTest(**options).fit([-1, *rng.exponential(size=50)])
