"""The closed forms of the families with several shapes, against scipy's own functions."""

import numpy as np
import pytest
from scipy import stats

from skgof import RaoRobsonTest
from skgof._core.cells import equiprobable
from skgof._core.families import resolve
from skgof._core.families.generic import Generic

SHAPES = {
    "johnsonsu": [(2.55, 2.25), (-0.3, 0.6)],
    "johnsonsb": [(4.32, 3.18), (0, 0.7)],
    "gengamma": [(4.42, 3.12), (0.6, -1.5)],
    "jf_skew_t": [(8, 4), (0.7, 30)],
    "dpareto_lognorm": [(3, 1.2, 1.5, 2), (0, 0.05, 4, 0.7)],
    "genexpon": [(9.13, 16.2, 3.28)],
    "truncweibull_min": [(2.5, 0.25, 1.75), (0.7, 1, 30)],
    "nct": [(14, 0.24), (1.2, -3), (40, 6)],  # At larger shapes scipy 1.11 overflows.
    "ncf": [(27, 27, 0.416)],
    "genhyperbolic": [(0.5, 1.5, -0.5), (-2, 0.1, 0.09), (3, 0.05, 0), (1, 60, 30)],
}
MEMBERS = [(name, shapes) for name in SHAPES for shapes in SHAPES[name] if hasattr(stats, name)]
LEVELS = np.array([0.001, 0.03, 0.3, 0.5, 0.6, 0.97, 0.999])
members = pytest.mark.parametrize(("name", "shapes"), MEMBERS)


def pair(name):
    family = resolve(name, {"loc": None})
    assert type(family) is not Generic
    return family, Generic(family.known, family.distribution)


@members
def test_the_law_is_scipys(name, shapes):
    family, law = pair(name)[0], getattr(stats, name)(*shapes)
    z = family.ppf(LEVELS, shapes)
    np.testing.assert_allclose(law.cdf(z), LEVELS, 1e-6)
    np.testing.assert_allclose(family.isf(1 - LEVELS, shapes), z, 1e-6, 1e-7)
    np.testing.assert_allclose(family.logpdf(z, shapes), law.logpdf(z), 1e-7, 1e-7)
    np.testing.assert_allclose(np.exp(family.log_tails(z, shapes)), [LEVELS, 1 - LEVELS], 1e-6)


@members
def test_nothing_lies_beyond_the_support(name, shapes):
    family, ends = pair(name)[0], np.add(getattr(stats, name).support(*shapes), [-1, 1])
    np.testing.assert_array_equal(np.exp(family.log_tails(ends, shapes)), [[0, 1], [1, 0]])
    assert (family.logpdf(ends[np.isfinite(ends)], shapes) == -np.inf).all()


@members
def test_scores_are_the_numerical_ones(name, shapes):
    ours, theirs = pair(name)
    z = ours.ppf(LEVELS[1:-1], shapes)
    np.testing.assert_allclose(ours.scores(z, shapes)[1], theirs.scores(z, shapes)[1], 1e-4, 1e-4)
    cells = (family.cell_scores(z, shapes)[1] for family in (ours, theirs))
    np.testing.assert_allclose(*cells, 1e-3, 1e-3)


@members
def test_a_short_step_is_the_straight_one(name, shapes, rng):
    theta = np.array([[*shapes, 3.0, 2.0]])
    step = 1e-7 * rng.standard_normal(theta.shape)
    ours, theirs = (family.move(theta, step) - theta for family in pair(name))
    np.testing.assert_allclose(ours, theirs, 1e-2, 1e-9)


@pytest.mark.parametrize("name", [name for name in SHAPES if hasattr(stats, name)])
def test_the_estimate_beats_the_truth_by_scipys_own_density(name, rng):
    law = getattr(stats, name)(*SHAPES[name][0])
    x = law.rvs(250, rng)
    result = RaoRobsonTest(name, n_resamples=5, random_state=0).fit(x).result_
    height = result.distribution.logpdf(x).sum()
    assert height == pytest.approx(result.log_likelihood, abs=1e-4)
    assert height > law.logpdf(x).sum()


@pytest.mark.parametrize(("name", "shapes"), [("nct", (3, 1)), ("genhyperbolic", (2, 0.2, 0.1))])
def test_the_information_is_that_from_the_quantiles(name, shapes):
    family = pair(name)[0]
    expected = family.partial_information(shapes, np.array(0.0), np.array(1.0))
    np.testing.assert_allclose(family.information(shapes), expected, 1e-3, 1e-5)


def test_a_resample_whose_law_overflows_does_not_fail_the_others():
    theta = np.array([[0.5, 1.5, -0.5, 0, 1], [50, 1, 1 - 1e-12, 0, 1]])
    with np.errstate(all="ignore"):
        geometry = equiprobable(8).locate(resolve("genhyperbolic"), theta)[0].raw_geometry
    assert np.isfinite(geometry.directions).all((1, 2)).tolist() == [True, False]
