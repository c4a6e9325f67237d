import numpy as np
import pandas as pd
import pytest
from helpers import R_FITS, assert_size, assert_valid
from scipy import optimize, stats

from skgof import DistributionSearch, GofWarning, NormalityTest, RaoRobsonTest
from skgof.datasets import load_lung
from skgof.plot import KaplanMeierDisplay, RootogramDisplay

LUNG = load_lung().data
FITS = R_FITS["censored"]["lung"]["fits"]
QUICK = {"n_resamples": 39, "random_state": 0}


def lung(name, **options):
    return RaoRobsonTest(name, **options).fit_censored(LUNG["time"], event=LUNG["event"])


def censor(x, limits):
    return {"x": np.minimum(x, limits), "event": x <= limits}


@pytest.mark.parametrize("name", FITS)
def test_the_fits_to_the_lung_data_are_those_of_r(name):
    result = lung(FITS[name]["scipy"]).result_
    assert result.params == pytest.approx(FITS[name]["params"], rel=1e-5)
    assert result.log_likelihood == pytest.approx(FITS[name]["loglik"], abs=1e-6)
    assert result.df == result.n_bins - (name in ("weibull", "exponential"))


@pytest.mark.parametrize(
    ("name", "free"),
    [
        ("weibull_min", ["c", "scale"]),
        ("lognorm", ["s", "scale"]),
        ("gamma", ["a", "scale"]),
        ("fisk", ["c", "scale"]),
    ],
)
def test_the_statistic_is_the_quadratic_form_of_its_definition(name, free):
    result, family = lung(name, n_bins=5).result_, getattr(stats, name)
    times, edges = LUNG["time"].to_numpy(), np.minimum(result.edges, LUNG["time"].max())
    # Gauss-Legendre in the square root of time, between all the points where something jumps.
    knots = np.sqrt(np.union1d(np.union1d(times, edges), 5 * 0.5 ** np.arange(20)))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    roots = (knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2).ravel()
    t, dt = roots**2, 2 * roots * np.outer(np.diff(knots) / 2, weights).ravel()

    def log_hazard(key=free[0], factor=1):
        law = family(**result.params | {key: factor * result.params[key]})
        return law.logpdf(t) - law.logsf(t)

    u = np.array([(log_hazard(key, 1 + 1e-5) - log_hazard(key, 1 - 1e-5)) / 2e-5 for key in free])
    exposure = (times >= t[:, None]).sum(1) * np.exp(log_hazard()) * dt
    inside = np.searchsorted(edges, t) - 1 == np.arange(5)[:, None]
    e, C = inside @ exposure, (u * exposure) @ inside.T
    gap = np.bincount(np.searchsorted(edges, times[LUNG["event"] == 1]) - 1) - e
    covariance = np.diag(e) - C.T @ np.linalg.solve((u * exposure) @ u.T, C)
    np.testing.assert_allclose(result.expected, e, rtol=1e-6)
    np.testing.assert_allclose(e, e.mean(), rtol=1e-6)
    assert result.statistic == pytest.approx(gap @ np.linalg.pinv(covariance, 1e-7) @ gap, rel=0.02)


def test_left_censoring_is_right_censoring_in_a_mirror(rng):
    sample = censor(rng.gumbel(size=300), rng.normal(1, 1, 300))
    right = RaoRobsonTest("gumbel_r").fit_censored(**sample).result_
    left = RaoRobsonTest("gumbel_l").fit_censored(-sample["x"], event=sample["event"], side="left")
    assert left.pvalue_ == pytest.approx(right.pvalue, rel=1e-5)
    assert left.result_.log_likelihood == pytest.approx(right.log_likelihood)
    np.testing.assert_allclose(left.result_.edges, -right.edges[::-1], rtol=1e-6)
    np.testing.assert_array_equal(left.result_.observed, right.observed[::-1])


def test_the_order_of_the_rows_and_the_type_of_the_flags_do_not_matter():
    expected, table = lung("weibull_min").pvalue_, LUNG.sort_values("time")
    test = RaoRobsonTest("weibull_min", nan_policy="omit")
    for flags in (table["event"] == 1, table["event"].astype("Int64"), table[["event"]] * 1.0):
        assert test.fit_censored(table[["time"]], event=flags).pvalue_ == pytest.approx(expected)
    result = test.fit_censored([np.nan, *table["time"]], event=[1, *table["event"]]).result_
    assert (result.pvalue, result.n_omitted) == pytest.approx((expected, 1))


def test_nothing_censored_and_nearly_everything(rng):
    x, test = rng.weibull(1.5, 1000), RaoRobsonTest("weibull_min")
    assert test.fit_censored(x, event=x > 0).result_.params == pytest.approx(
        test.fit(x).result_.params
    )
    limit = np.sort(x)[99]
    early = test.fit_censored(**censor(x, limit)).result_
    second = test.set_params(**QUICK).fit_censored(x[x <= limit], n_right=900).result_
    assert early.params == pytest.approx(second.params, rel=1e-5)
    assert early.log_likelihood == pytest.approx(second.log_likelihood)
    assert early.pvalue_method == "asymptotic"
    known = RaoRobsonTest(stats.weibull_min(1.5)).fit_censored(**censor(x, limit)).result_
    assert known.expected.sum() == pytest.approx((np.minimum(x, limit) ** 1.5).sum())
    assert known.df == known.n_bins


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("uniform", ()),
        ("pareto", (2,)),
        ("laplace", ()),
        ("genextreme", (0.1,)),
        ("triang", (0.3,)),
    ],
)
@pytest.mark.slow
def test_any_family_is_no_less_likely_than_the_truth(name, shapes, side, rng):
    law = getattr(stats, name)(*shapes)
    x, limits = (
        law.rvs(150, rng),
        law.ppf(rng.uniform(*((0.3, 1) if side == "right" else (0, 0.7)), 150)),
    )
    event = x <= limits if side == "right" else x >= limits
    test = RaoRobsonTest(name, **QUICK).fit_censored(
        np.where(event, x, limits), event=event, side=side
    )

    def height(law):
        tail = law.logsf if side == "right" else law.logcdf
        return law.logpdf(x[event]).sum() + tail(limits[~event]).sum()

    assert test.result_.log_likelihood == pytest.approx(height(test.result_.distribution))
    assert test.result_.log_likelihood >= height(law)


def test_coarse_times_have_the_estimate_of_their_intervals(rng):
    sample = censor(4 * rng.weibull(0.9, 2000), rng.uniform(0, 12, 2000))
    x, event = np.round(sample["x"]), sample["event"]
    result = RaoRobsonTest("weibull_min").fit_censored(x, event=event).result_

    def loss(theta):
        law = stats.weibull_min(theta[0], scale=theta[1])
        return (
            -np.log(law.cdf(x + 0.5) - law.cdf(x - 0.5))[event].sum() - law.logsf(x[~event]).sum()
        )

    best = optimize.minimize(loss, [1, 4], method="Nelder-Mead", tol=1e-9)
    assert [result.params["c"], result.params["scale"]] == pytest.approx(best.x, rel=1e-5)
    assert result.log_likelihood == pytest.approx(-best.fun)
    assert result.edges[1:-1] % 1 == pytest.approx(0.5)


def test_days_that_were_rounded_down_are_named_and_the_remedy_works(rng):
    sample = censor(5 * rng.weibull(1.3, 2000), rng.uniform(0, 15, 2000))
    days, test = np.floor(sample["x"]), RaoRobsonTest("weibull_min")
    with pytest.warns(GofWarning, match="rounding='down'"):
        test.fit_censored(days, event=sample["event"])
    test.set_params(rounding="down").fit_censored(days, event=sample["event"])
    assert test.result_.params == pytest.approx({"c": 1.3, "loc": 0, "scale": 5}, rel=0.06)


def test_a_value_on_a_common_limit_may_count_as_seen_or_not(rng):
    x, limits = np.round(rng.lognormal(0, 0.8, 2000), 1), 1.0
    found = [
        RaoRobsonTest("lognorm").fit_censored(np.maximum(x, limits), event=event, side="left")
        for event in (x >= limits, x > limits)
    ]
    assert found[0].result_.params == pytest.approx(found[1].result_.params, rel=1e-5)
    assert "common limit" in found[0].result_.notes[-1]


@pytest.mark.parametrize("name", ["weibull_min", "lognorm"])
@pytest.mark.slow
def test_size(name, rng):
    test, law = RaoRobsonTest(name), getattr(stats, name)(1.5)
    samples = (censor(law.rvs(300, rng), rng.uniform(0, 3, 300)) for _ in range(400))
    assert_size([test.fit_censored(**sample).pvalue_ for sample in samples])


@pytest.mark.slow
def test_size_of_the_bootstrap_and_with_rounded_detection_limits(rng):
    test = RaoRobsonTest("lognorm", n_resamples=19)
    samples = (censor(rng.lognormal(size=30), rng.uniform(0, 4, 30)) for _ in range(200))
    assert_valid([test.fit_censored(**sample).pvalue_ for sample in samples])

    def pvalue():
        x, limits = np.round(rng.lognormal(0, 0.8, 1000), 1), rng.choice([0.5, 1], 1000)
        return test.fit_censored(np.maximum(x, limits), event=x >= limits, side="left").pvalue_

    assert_valid([pvalue() for _ in range(150)])


@pytest.mark.slow
def test_new_complete_samples_allow_for_the_censored_estimate(rng):
    def pvalue():
        test = RaoRobsonTest("expon", pvalue_method="asymptotic")
        return test.fit_censored(**censor(rng.exponential(size=600), 0.3)).score(
            rng.exponential(size=600)
        )

    assert_size([pvalue() for _ in range(300)])
    test = lung("weibull_min", **QUICK)
    assert test.evaluate(100 * rng.weibull(1.3, 20)).pvalue == 1 / 40


def test_the_report_says_where_the_hazard_is_wrong():
    # The lung data's hazard rises, and the exponential's cannot.
    report = " ".join(repr(lung("expon").result_).split())
    assert "hazard is too high up to" in report
    assert "hazard is too low" in report
    assert "63 of the 228 values are censored on the right" in report


@pytest.mark.usefixtures("figures")
def test_the_picture_is_scipys_kaplan_meier_estimate():
    result = lung("weibull_min").result_
    display = result.plot()
    data = stats.CensoredData.right_censored(LUNG["time"], LUNG["event"] == 0)
    curve = stats.ecdf(data).sf
    band = curve.confidence_interval(method="log-log")
    assert isinstance(display, KaplanMeierDisplay)
    expected = [part.evaluate(display.times) for part in (curve, band.low, band.high)]
    np.testing.assert_allclose([display.estimate, display.lower, display.upper], expected)
    np.testing.assert_allclose(display.fitted, result.distribution.sf(display.grid))
    assert RootogramDisplay.from_result(result).observed.sum() == 165


@pytest.mark.usefixtures("figures")
def test_a_search_ranks_the_families_as_rs_likelihoods_do():
    ranked = sorted(FITS.values(), key=lambda fit: -fit["loglik"] - (fit["scipy"] == "expon"))
    search = DistributionSearch([fit["scipy"] for fit in FITS.values()], criterion="aic")
    table = search.fit_censored(LUNG["time"], event=LUNG["event"]).summary()
    assert table["distribution"].tolist() == [fit["scipy"] for fit in ranked]
    np.testing.assert_allclose(table["log_likelihood"], [fit["loglik"] for fit in ranked])
    display = search.plot()
    curve = stats.ecdf(stats.CensoredData.right_censored(LUNG["time"], LUNG["event"] == 0)).cdf
    np.testing.assert_allclose(display.observed, np.diff(curve.evaluate(display.edges)))
    automatic = DistributionSearch(test=RaoRobsonTest(**QUICK)).fit_censored(
        LUNG["time"], event=LUNG["event"]
    )
    assert automatic.summary()["distribution"][:2].tolist() == ["weibull_min", "gamma"]
    assert automatic.summary()["bic"].notna().all()


TIME, EVENT = LUNG["time"], LUNG["event"]
VISITS = pd.arrays.IntervalArray.from_breaks([0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([TIME], {"event": EVENT + 1}, r"holds \[1, 2\].*event=\(status == 2\)"),
        ([TIME], {"event": EVENT.map({0: "alive", 1: "dead"})}, "holds .'alive', 'dead'."),
        ([TIME], {"event": EVENT.mask(TIME > 1000)}, "2 missing"),
        ([TIME], {"event": EVENT[1:]}, "one flag for each of the 228"),
        ([TIME], {"event": EVENT, "n_right": 3}, "cannot be combined"),
        ([TIME], {"event": TIME < 8}, "Too few failures: 1 of the 228"),
        ([TIME], {"event": EVENT, "side": "both"}, "side must be"),
        ([TIME], {"side": "left"}, "goes with event"),
        ([TIME, EVENT], {}, r"fit_censored\(x, event=flags\)"),
        ([LUNG], {}, "one column.* overlap"),
        ([pd.Series(VISITS)], {}, "Overlapping ones cannot be tested"),
        ([stats.CensoredData.right_censored(TIME, EVENT == 0)], {}, r"event=~censored"),
        ([TIME * EVENT], {"event": EVENT, "side": "left"}, "censored at 0.* as its limit"),
        ([["<0.5", "1", "2", "3"]], {}, r"event=seen, side='left'"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        RaoRobsonTest("weibull_min").fit_censored(*arguments, **options)


def test_other_entry_points_name_the_call():
    with pytest.raises(ValueError, match=r"fit_censored\(X, event=y\)"):
        NormalityTest().fit(TIME, EVENT)
    with pytest.raises(ValueError, match="CensoredData"):
        NormalityTest().fit(stats.CensoredData(interval=[[0, 2], [1, 3]]))
    with pytest.raises(ValueError, match="overlap, so no cell has a known count"):
        NormalityTest().fit_counts(
            pd.Series([3, 4], pd.IntervalIndex.from_tuples([(0, 2), (1, 3)]))
        )
