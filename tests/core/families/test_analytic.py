"""The closed forms of the common scipy families, against scipy and its numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from skgof._core.estimation.likelihood import fit_raw
from skgof._core.families import resolve
from skgof._core.families.analytic import ANALYTIC
from skgof._core.families.generic import Generic

SHAPES = {
    "t": [(0.7,), (5,), (3000,)],
    "cauchy": [()],
    "genextreme": [(-0.4,), (0,), (0.3,)],
    "genpareto": [(-0.3,), (0,), (0.5,)],
    "beta": [(0.6, 1), (2, 5)],
    "triang": [(0.3,)],
    "lognorm": [(0.5,)],
    "weibull_min": [(1,), (2.5,)],
    "gamma": [(1,), (4,)],
    "fisk": [(3,)],
    "skewnorm": [(-6,), (0.5,)],
}
MEMBERS = [(name, shapes) for name in ANALYTIC for shapes in SHAPES[name]]


def pair(name):
    family = resolve(name, {"loc": None})
    assert type(family) is ANALYTIC[name]
    return family, Generic(family.known, family.distribution)


@pytest.mark.parametrize(("name", "shapes"), [*MEMBERS, ("triang", (0,)), ("triang", (1,))])
def test_the_law_is_scipys_also_on_and_beyond_its_ends(name, shapes):
    family, law = pair(name)[0], getattr(stats, name)(*shapes)
    z = np.append(law.ppf([1e-6, 0.01, 0.3, 0.6, 0.99, 1 - 1e-6]), [-5, 0, 1, 7])
    with np.errstate(all="ignore"):
        expected = law.logpdf(z)
        if name == "skewnorm":  # scipy 1.11 underflows in the short tail; this is the definition.
            expected = np.log(2) + stats.norm.logpdf(z) + stats.norm.logcdf(shapes[0] * z)
        np.testing.assert_allclose(family.logpdf(z, shapes), expected, 2e-5, 1e-9)
        tails = np.exp(family.log_tails(z, shapes))
    np.testing.assert_allclose(tails, [law.cdf(z), law.sf(z)], 1e-8, 1e-15)
    np.testing.assert_array_equal(family.standard_support(shapes), law.support())


@pytest.mark.parametrize(("name", "shapes"), MEMBERS)
def test_scores_are_the_numerical_ones(name, shapes):
    z = getattr(stats, name).ppf([0.01, 0.2, 0.6, 0.99], *shapes)
    ours, theirs = (family.scores(z, shapes)[1] for family in pair(name))
    np.testing.assert_allclose(ours, theirs, 1e-4, 1e-5)


@pytest.mark.parametrize(
    ("name", "shapes"), [("t", (1.5,)), ("t", (40,)), ("cauchy", ()), ("genextreme", (-0.2,))]
)
def test_the_information_is_the_numerical_one(name, shapes):
    ours, theirs = (family.information(shapes) for family in pair(name))
    np.testing.assert_allclose(ours, theirs, 1e-4, 1e-7)


def test_the_information_on_the_degrees_of_freedom_has_no_seam():
    below, above = (pair("t")[0].information([df])[0, 0] for df in (999.999, 1000.001))
    assert below == pytest.approx(above, rel=1e-4)


@pytest.mark.parametrize("name", ["logistic", "gumbel_r", "gumbel_l"])
@pytest.mark.parametrize("n", [5, 300])
def test_resamples_get_scipys_estimate(name, n, rng):
    law = getattr(stats, name)
    y = law.rvs(3, 2, (200, n), random_state=rng)
    y[0] = 40 * y[0] - 500  # Too far for unchecked steps.
    found = fit_raw(resolve(name), y, near=np.array([3.0, 2.0]))
    np.testing.assert_allclose(found, [law.fit(row) for row in y], 1e-6, 1e-6)


def test_an_end_does_not_fall_onto_a_value_when_a_pole_arises_on_the_way(rng):
    y = rng.beta(1.15, 1.4, (60, 200))
    *_, loc, scale = fit_raw(resolve("beta"), y, near=np.array([1.15, 1.4, 0, 1])).T
    assert np.minimum(y.min(1) - loc, loc + scale - y.max(1)).min() > 1e-9
