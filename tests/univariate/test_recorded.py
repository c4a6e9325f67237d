"""Values as people record them: the right result, or a message whose remedy works."""

import numpy as np
import pandas as pd
import pytest
from helpers import GROUNDBEEF, assert_valid
from scipy import stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest

QUICK = {"n_resamples": 199, "random_state": 0}


def whole(rng, n=300):
    return np.round(rng.normal(20, 2, n))


UNEVEN = {
    "typed halves": ("norm", lambda rng: whole(rng) + 0.5 * (np.arange(300) < 3)),
    "imputed": ("norm", lambda rng: np.append(x := whole(rng), x.mean())),
    "figures": ("lognorm", lambda rng: [float(f"{v:.2g}") for v in rng.lognormal(2.5, 0.5, 500)]),
    "inches as cm": ("norm", lambda rng: np.round(2.54 * np.round(rng.normal(67, 3, 500)))),
    "logarithms": ("norm", lambda rng: np.log(np.round(rng.lognormal(2.5, 0.4, 500)))),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", UNEVEN)
def test_size_on_imperfect_grids(case, rng):
    family, draw = UNEVEN[case]
    test = RaoRobsonTest(family, n_resamples=99, random_state=rng)
    assert_valid([test.fit(draw(rng)).pvalue_ for _ in range(300)])


def test_an_uneven_grid_keeps_power_and_serves_new_data(rng):
    train, new = np.log(np.round(rng.lognormal(2.5, 0.4, (2, 2000))))
    test = RaoRobsonTest(**QUICK).fit(train)
    assert "uneven grid" in test.result_.notes[0]
    halves = np.exp(test.result_.edges[1:-1]) % 1
    np.testing.assert_allclose(halves, 0.5, atol=0.01)
    assert test.score(new) > 0.001 and test.score(new + 0.1) < 0.01
    assert test.fit(np.log(np.round(rng.gamma(4, 4, 2000)) + 1)).pvalue_ < 0.01
    assert test.fit_censored(np.sort(train)[:1500], n_right=500).pvalue_ > 0.001


def test_a_stated_resolution_tolerates_strays_and_reports_them(rng):
    x = whole(rng)
    typed = x + 0.3 * (np.arange(300) < 3)
    result = NormalityTest(resolution=1).fit(typed).result_
    assert result.pvalue == pytest.approx(NormalityTest().fit(x).pvalue_, rel=1e-6)
    assert "1% of the values" in result.notes[1]


def test_many_imputed_values_are_named(rng):
    x = np.append(whole(rng, 1000), [20.13] * 80)
    with pytest.warns(GofWarning, match=r"20\.13 is off the grid but common.*nan_policy"):
        NormalityTest().fit(x)
    assert (
        not NormalityTest(nan_policy="omit").fit(np.where(x == 20.13, np.nan, x)).result_.cautions
    )


def test_an_unevenly_filled_grid_is_named(rng):
    centimetres = np.round(rng.normal(170, 8, 3000))
    with pytest.warns(GofWarning, match="unevenly filled.*test them in that unit"):
        RaoRobsonTest().fit(np.round(centimetres / 2.54))
    heaped = np.where(rng.random(3000) < 0.3, 5 * np.round(centimetres / 5), centimetres)
    with pytest.warns(GofWarning, match="classes centred on the coarse values"):
        RaoRobsonTest().fit(heaped)
    assert RaoRobsonTest().fit(centimetres).pvalue_ > 0.001
    assert (
        NormalityTest().fit_counts(*np.histogram(heaped, np.arange(132.5, 210, 5))).pvalue_ > 0.001
    )


@pytest.mark.parametrize("family", ["gamma", "lognorm", "weibull_min", "norm"])
def test_heaps_far_apart_are_named(family):
    # Two fifths of the servings are 50 or 80, and most points between the heaps are empty.
    with pytest.warns(GofWarning, match="unevenly filled"):
        RaoRobsonTest(family).fit(GROUNDBEEF)


def test_a_sharp_peak_is_not_taken_for_a_heap(rng):
    result = RaoRobsonTest().fit(np.round(rng.laplace(0, 1.5, 10_000))).result_
    assert result.reject and not result.cautions


@pytest.mark.parametrize(("rounding", "function"), [("down", np.floor), ("up", np.ceil)])
def test_rounding_down_and_up(rounding, function, rng):
    exact = rng.exponential(5, 2000)
    x = function(exact)
    with pytest.warns(GofWarning, match=f"pass rounding='{rounding}'"):
        RaoRobsonTest("expon", **QUICK).fit(x)
    test = RaoRobsonTest("expon", rounding=rounding, **QUICK).fit(x)
    # The floor of an exponential variable is geometric, with a closed-form estimate.
    assert test.result_.params["scale"] == pytest.approx(1 / np.log1p(1 / np.floor(exact).mean()))
    cells = np.searchsorted(test.result_.edges[1:-1], exact)
    assert test.transform(x).ravel().tolist() == cells.tolist()
    assert test.result_.observed.tolist() == np.bincount(cells).tolist()
    assert test.score(x[::-1]) == test.pvalue_
    assert test.score(function(rng.exponential(5, 2000))) > 0.001
    with pytest.raises(ValueError, match="needs a grid"):
        test.set_params(resolution=None).fit(x)


def test_the_ends_of_a_scale(rng):
    x = np.clip(np.round(rng.normal(3.7, 1.1, 1000)), 1, 5)
    with pytest.warns(GofWarning, match="a ceiling at 5") as caught:
        test = NormalityTest(**QUICK).fit(x)
    prepare, call = str(caught[0].message).split("`")[1::2]
    names = {"np": np, "x": x, "test": test}
    exec(f"{prepare}; test.{call}", names)
    assert test.pvalue_ > 0.001
    assert test.result_.params == pytest.approx({"loc": 3.7, "scale": 1.1}, abs=0.1)


def test_a_limit_of_the_instrument_and_duplicated_rows(rng):
    x = np.minimum(rng.normal(size=400), 1.0)
    with pytest.warns(GofWarning, match="limit of the instrument") as caught:
        test = NormalityTest(**QUICK).fit(x)
    call = str(caught[0].message).split("use ")[-1].rstrip(".")
    assert eval(f"test.{call}", {"np": np, "x": x, "limit": 1.0, "test": test}).pvalue_ > 0.001
    with pytest.warns(GofWarning, match="Remove duplicated rows"):
        test.fit(rng.permutation(np.tile(rng.normal(size=400), 10)))
    assert "100% of the values have a twin" in test.result_.cautions[0]


def test_text_below_a_detection_limit(rng):
    x = rng.lognormal(size=300)
    with pytest.raises(ValueError, match=r"'<0\.5'.*censored.*fit_censored.*side='left'"):
        RaoRobsonTest("lognorm").fit(pd.Series(np.where(x < 0.5, "<0.5", x.astype(str))))
    test = RaoRobsonTest("lognorm", **QUICK)
    assert test.fit_censored(x[x >= 0.5], n_left=int(np.sum(x < 0.5))).pvalue_ > 0.001


def test_a_known_normal_rounded_down(rng):
    ages = np.floor(rng.normal(40, 3, 3000))
    test = RaoRobsonTest(stats.norm(40, 3), rounding="down")
    assert test.fit(ages).pvalue_ > 0.001
    assert test.fit(np.round(rng.normal(40, 3, 3000))).pvalue_ < 0.001
    assert "[" in repr(NormalityTest(rounding="down").fit(ages).result_).split("cells ")[-1]
