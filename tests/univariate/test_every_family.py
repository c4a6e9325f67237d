"""The quick part of benchmarks/families.py, and the distributions that are no plain families."""

import numpy as np
import pytest
from helpers import SCIPY_LAWS
from scipy import stats
from sklearn.base import clone

from skgof import GofWarning, MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest
from skgof.datasets import load_mothers

QUICK = {"n_resamples": 19, "random_state": 0}
HARD = ["gengamma", "genhalflogistic", "kappa4", "rice", "truncexpon", "truncnorm", "truncpareto"]
HARD += ["loguniform", "pearson3", "triang", "pareto", "halfnorm", "burr", "genpareto", "beta"]
newer = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs scipy 1.15")


@pytest.mark.filterwarnings("ignore:The likelihood has no maximum")
@pytest.mark.parametrize(("name", "shapes"), [law for law in SCIPY_LAWS if law[0] in HARD], ids=str)
@pytest.mark.slow
def test_the_estimate_is_no_less_likely_than_the_truth(name, shapes, rng):
    law = getattr(stats, name)(*map(float, shapes))
    if np.isnan(law.support()[0]):
        pytest.skip("this scipy lacks these shapes")
    x = law.rvs(200, rng)
    result = RaoRobsonTest(name, **QUICK).fit(x).result_
    if name in ("beta", "pearson3") and result.cautions:  # Their densities may have a pole.
        assert "no maximum" in result.cautions[0]
    else:
        assert result.log_likelihood == pytest.approx(result.distribution.logpdf(x).sum())
        assert result.log_likelihood >= law.logpdf(x).sum()
    assert result.pvalue > 1e-3


def test_estimates_that_have_a_closed_form(rng):
    x = stats.pareto(3, scale=2).rvs(200, rng)
    closed = {"b": 1 / np.log(x / x.min()).mean(), "loc": 0, "scale": x.min()}
    assert RaoRobsonTest("pareto", **QUICK).fit(x).result_.params == pytest.approx(closed)
    # Where scipy has no formula for this one, the barrier leaves 0.001 of the log-likelihood.
    found = RaoRobsonTest("halfnorm", known_params={"loc": None}, **QUICK).fit(x).result_
    best = stats.halfnorm(x.min(), np.sqrt(np.mean((x - x.min()) ** 2)))
    assert found.log_likelihood == pytest.approx(best.logpdf(x).sum(), abs=0.002)


def test_a_truncation_far_in_the_tail_is_put_on_the_data():
    x = stats.truncnorm(-1.1, 2.73).rvs(200, np.random.default_rng([2, *b"truncnorm"]))
    law = RaoRobsonTest("truncnorm", **QUICK).fit(x).result_.distribution
    assert law.support() == pytest.approx((x.min(), x.max()), abs=0.01)


def test_the_search_does_not_depend_on_the_units(rng):
    x = stats.gengamma(4.4, -3.1).rvs(2000, rng)
    one, other = (RaoRobsonTest("gengamma").fit(x * unit).result_ for unit in (1, 1e6))
    assert one.params["c"] < 0
    assert one.pvalue == pytest.approx(other.pvalue, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "law", "reason"),
    [
        ("gennorm", stats.gennorm(1), "cusp"),
        ("laplace_asymmetric", stats.laplace_asymmetric(2), "kink"),
        ("lomax", stats.halfnorm(), "boundary"),
        ("pearson3", stats.pearson3(1.8), "moves the support"),
    ],
)
def test_an_irregular_estimate_is_bootstrapped(name, law, reason, rng):
    result = RaoRobsonTest(name, **QUICK).fit(law.rvs(300, rng)).result_
    assert result.pvalue_method == "bootstrap"
    assert reason in " ".join(result.notes)


@pytest.mark.parametrize(("name", "shapes"), [("t", (4,)), ("fisk", (0.4,)), ("gennorm", (3,))])
def test_a_regular_estimate_is_not(name, shapes, rng):
    x = getattr(stats, name).rvs(*shapes, size=500, random_state=rng)
    assert RaoRobsonTest(name).fit(x).result_.pvalue_method == "asymptotic"


def test_wild_far_quantiles_of_scipys_do_not_spoil_the_information(rng):
    # With the true information, estimation takes weight from two of Pearson's terms.
    for mu in np.linspace(0.4, 0.6, 8):
        test = RaoRobsonTest("invgauss", statistic="pearson").fit(stats.invgauss(mu).rvs(500, rng))
        assert (np.sort(test.result_.null_distribution.weights)[:2] < 0.5).all()


def test_asking_for_the_limiting_law_at_a_cusp_gets_a_caution(rng):
    with pytest.warns(GofWarning, match="cusp"):
        RaoRobsonTest("gennorm", pvalue_method="asymptotic").fit(rng.laplace(size=300))


def test_the_barrier_gives_resamples_the_closed_form(rng):
    # The loguniform estimate is the sample's range, and Pearson's X2 then needs no search.
    x = stats.loguniform(1, 9).rvs(100, rng)
    options = dict(statistic="pearson", pvalue_method="bootstrap", n_resamples=499, random_state=0)
    searched = RaoRobsonTest("loguniform", known_params={"loc": 0, "scale": 1}, **options).fit(x)
    closed = RaoRobsonTest("uniform", **options).fit(np.log(x))
    assert searched.statistic_ == pytest.approx(closed.statistic_)
    drawn = (test.result_.null_distribution for test in (searched, closed))
    assert np.mean(np.isclose(*drawn)) > 0.98


def test_a_likelihood_without_a_maximum_is_named_and_the_remedy_works(rng):
    x = stats.beta(0.5, 3).rvs(300, rng)
    with pytest.warns(GofWarning, match="no maximum.* lower end"):
        free = RaoRobsonTest("beta", **QUICK).fit(x).result_
    spacing = (np.sort(x)[4] - x.min()) / 4
    assert spacing / 100 < x.min() - free.params["loc"] < spacing
    assert "known_params={'loc': 0, 'scale': 1}" in free.notes[0]
    known = RaoRobsonTest("beta", known_params={"loc": 0, "scale": 1}).fit(x).result_
    assert [*known.params.values()] == pytest.approx(stats.beta.fit(x, floc=0, fscale=1))
    assert not known.notes


def test_a_whole_shape_must_be_known(rng):
    if not hasattr(stats, "irwinhall"):
        pytest.skip("needs scipy 1.14")
    x = rng.random((200, 4)).sum(1)
    with pytest.raises(ValueError, match=r"known_params=\{'n': ...\}"):
        RaoRobsonTest("irwinhall").fit(x)
    result = RaoRobsonTest("irwinhall", known_params={"n": 4, "loc": 0}, **QUICK).fit(x).result_
    assert result.params["scale"] == pytest.approx(1, abs=0.06)


def test_angles_are_wrapped_about_a_known_direction(rng):
    centred = rng.vonmises(0, 2, 300)
    x = (centred + 2.5) % (2 * np.pi)
    with pytest.raises(ValueError, match=r"vonmises is a circular distribution.*'loc'"):
        RaoRobsonTest("vonmises").fit(x)
    frozen = RaoRobsonTest(stats.vonmises(2, loc=2.5)).fit(x)
    assert frozen.pvalue_ == pytest.approx(
        RaoRobsonTest(stats.vonmises_line(2)).fit(centred).pvalue_
    )
    np.testing.assert_array_equal(frozen.transform(x), frozen.transform(x - 4 * np.pi))
    result = RaoRobsonTest("vonmises", known_params={"loc": 2.5}).fit(x).result_
    kappa = stats.vonmises.fit(centred, floc=0, fscale=1)[0]
    assert result.params == pytest.approx({"kappa": kappa, "loc": 2.5, "scale": 1}, rel=1e-4)


@pytest.mark.parametrize("known", [{"loc": 0, "scale": 1}, {"loc": 0}])
def test_an_infinite_shape_is_as_a_huge_one(known, rng):
    train, new = stats.truncnorm(0, np.inf).rvs((2, 40), rng)
    tests = [
        RaoRobsonTest("truncnorm", known_params={"a": 0, "b": b, **known}, **QUICK).fit(train)
        for b in (np.inf, 1e3)
    ]
    assert tests[0].result_.params["b"] == np.inf
    assert tests[0].result_.observed.tolist() == tests[1].result_.observed.tolist()
    assert 0 < tests[0].score(new) <= 1
    pearson = [((t.result_.observed - 40 / t.n_bins_) ** 2).sum() for t in tests]
    assert pearson[0] == pytest.approx(pearson[1])


@newer
@pytest.mark.parametrize("statistic", ["rao_robson", "anderson_darling"])
def test_scipys_random_variables_are_the_laws_that_they_stand_for(statistic, rng):
    pairs = [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (2 * stats.make_distribution(stats.gamma)(a=3.0), stats.gamma(3, scale=2)),
        (stats.truncate(stats.Normal(), 0.5), stats.truncnorm(0.5, np.inf)),
        (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), stats.uniform(0, 2)),
    ]
    for new, classic in pairs:
        x = classic.rvs(300, rng)
        ours, expected = (RaoRobsonTest(law, statistic=statistic).fit(x) for law in (new, classic))
        assert ours.pvalue_ == pytest.approx(expected.pvalue_) == clone(ours).fit(x).pvalue_
        assert ours.result_.log_likelihood == pytest.approx(classic.logpdf(x).sum())
        assert RaoRobsonTest(new, bins="optimal", **QUICK).fit(x[:30]).result_.n_samples == 30
    with pytest.raises(ValueError, match="not one distribution"):
        RaoRobsonTest(stats.Normal(mu=[0, 1])).fit(x)
    with pytest.raises(ValueError, match=r"Normal\(mu=0, sigma=1\)"):
        RaoRobsonTest(stats.Normal).fit(x)


class Power(stats.rv_continuous):
    k = 1.0

    def _pdf(self, x):
        return self.k * x ** (self.k - 1)

    def _cdf(self, x):
        return x**self.k

    def _ppf(self, u):
        return u ** (1 / self.k)


class Kumaraswamy(stats.rv_continuous):
    """Written, as users do, for one pair of shapes at a time."""

    def _argcheck(self, a, b):
        return a > 0 and b > 0

    def _pdf(self, x, a, b):
        return a * b * x ** (a - 1) * (1 - x**a) ** (b - 1)

    def _cdf(self, x, a, b):
        return 1 - (1 - x**a) ** b

    def _ppf(self, u, a, b):
        return (1 - (1 - u) ** (1 / b)) ** (1 / a)


def test_a_law_of_ones_own_need_not_take_arrays_of_shapes(rng):
    law = Kumaraswamy(a=0, b=1)
    x = law.rvs(2, 3, size=40, random_state=rng)
    result = RaoRobsonTest(law, known_params={"loc": 0, "scale": 1}, **QUICK).fit(x).result_
    assert [*result.params.values()] == pytest.approx(law.fit(x, floc=0, fscale=1), rel=1e-3)
    assert len(result.null_distribution) == 19


class Touchy(type(stats.t)):
    def _logpdf(self, x, df):
        if np.any(df > 150):
            raise OverflowError
        return super()._logpdf(x, df)


def test_a_density_that_overflows_at_extreme_shapes_does_not_stop_the_fit(rng):
    x = rng.uniform(size=100)
    result = RaoRobsonTest(Touchy(), **QUICK).fit(x).result_
    assert 100 < result.params["df"] <= 150


def test_known_shapes_far_from_the_trial_ones_and_scipys_own_warnings(rng):
    x = stats.loguniform(500, 900).rvs(100, rng)
    test = RaoRobsonTest("loguniform", known_params={"a": 500, "loc": 0, "scale": 1}, **QUICK)
    assert test.fit(x).result_.params["b"] == pytest.approx(x.max(), rel=1e-3)
    # scipy warns of every shape of Erlang's distribution that is not whole.
    assert RaoRobsonTest("erlang").fit(x).pvalue_ == pytest.approx(
        RaoRobsonTest("gamma").fit(x).pvalue_, rel=1e-3
    )


def test_a_law_that_the_user_changes_is_read_anew(rng):
    x, law = rng.beta(3, 1, 500), Power(a=0, b=1)
    test = RaoRobsonTest(law, known_params={"loc": 0, "scale": 1})
    assert test.fit(x).pvalue_ < 1e-10
    law.k = 3.0
    assert test.fit(x).pvalue_ == pytest.approx(RaoRobsonTest(stats.beta(3, 1)).fit(x).pvalue_)


def test_the_log_likelihood_is_that_of_what_was_recorded(rng):
    x = np.sort(20 * rng.weibull(2, 400))
    test = RaoRobsonTest("weibull_min", **QUICK)
    result = test.fit(x).result_
    assert result.log_likelihood == pytest.approx(result.distribution.logpdf(x).sum())
    assert test.evaluate(x[::3]).log_likelihood == pytest.approx(
        result.distribution.logpdf(x[::3]).sum()
    )
    result = test.fit_censored(x[10:300], 10, 100).result_
    law = result.distribution
    hidden = 10 * law.logcdf(x[10]) + 100 * law.logsf(x[299])
    assert result.log_likelihood == pytest.approx(law.logpdf(x[10:300]).sum() + hidden)
    k = 4 * np.floor(x / 4)
    result = test.set_params(rounding="down").fit(k).result_
    steps = result.distribution.cdf(k + 4) - result.distribution.cdf(k)
    assert result.log_likelihood == pytest.approx(np.log(steps).sum())

    mothers = load_mothers()
    result = NormalityTest().fit_counts(mothers.counts, mothers.edges).result_
    p = np.diff(result.distribution.cdf(mothers.edges), prepend=0, append=1)
    assert result.log_likelihood == pytest.approx(mothers.counts @ np.log(p))
    X, new = rng.normal(size=(2, 200, 3)) @ rng.normal(size=(3, 3))
    for test, columns in ((NormalityTest(), 0), (MultivariateSphericalChi2Test(), slice(None))):
        result = test.fit(X[:, columns]).evaluate(new[:, columns])
        assert result.log_likelihood == pytest.approx(
            result.distribution.logpdf(new[:, columns]).sum()
        )
