"""The verdict on forecasts: blocks of time, lags, several series, and an undeclared order."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, TimeSeriesSplit

from skgof import GofWarning, ModelCheck, check_predictions
from skgof._estimators import lazy_predictions
from skgof._models.lags import LaggedRows, LagSums
from skgof.scorers import check_scorer

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")

FAST = {"n_resamples": 199, "random_state": 0}
PHI = 0.8


def shocks(rng, n, noise):
    if noise == "skewed":
        return rng.exponential(size=n) - 1
    if noise == "clustered":
        return rng.normal(size=n) * np.exp(lfilter([0.15], [1, -0.95], rng.normal(size=n)))
    return rng.normal(size=n)


def forecast(seed, n, horizon, noise="normal"):
    """X, y and the best forecast of an autoregression with a season and a driver."""
    rng = np.random.default_rng(seed)
    level = lfilter([1], [1, -PHI], shocks(rng, n + horizon + 100, noise))[100:]
    X = pd.DataFrame(
        {"last": level[:n], "heat": rng.normal(size=n), "season": np.sin(np.arange(n) * np.pi / 12)}
    )
    known = (X["heat"] + X["season"]).to_numpy()
    return X, level[horizon:] + known, PHI**horizon * level[:n] + known


def shops(seed, horizon, n_shops=6, n_days=200):
    """Series that share a shock, open on different days, and lie one after the other."""
    X, y, best = forecast([seed, n_shops], n_days, horizon)
    tables = []
    for shop in range(n_shops):
        own = forecast([seed, shop], n_days, horizon)
        table = (X + own[0]).assign(y=y + own[1], best=best + own[2], shop=shop)
        tables.append(table.set_index(pd.date_range("2020", periods=n_days))[7 * shop :])
    return pd.concat(tables)


def check_shops(table, horizon, **options):
    X = table[["last", "heat"]]
    options = FAST | {"groups": table["shop"], "horizon": horizon} | options
    return check_predictions(table["y"], table["best"], X, **options)


def echo(errors, lag, size):
    return lfilter([1], np.r_[1, np.zeros(lag - 1), -size], errors)


def assert_rare(rejections):
    """The count is one that a rate of 5% reaches once in a hundred times or more often."""
    assert sum(rejections) <= stats.binom.ppf(0.99, len(rejections), 0.05)


def names(result):
    return [finding.name for finding in result._details.findings if finding.check == "mean"]


def features(result):
    return result.findings().query("check == 'mean'")["feature"].tolist()


def mentions(result, words):
    return any(words in caution for caution in result.cautions)


def test_right_forecasts_pass_and_a_curve_does_not():
    cases = [forecast(seed, 600, 7) for seed in range(12)]
    assert_rare([check_predictions(y, p, X, horizon=7, **FAST).reject for X, y, p in cases])
    for X, y, p in cases[:3]:
        result = check_predictions(y + X["heat"] ** 2, p, X, horizon=7, **FAST)
        assert names(result)[0] == "curved in heat"


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["normal", "skewed", "clustered"])
@pytest.mark.parametrize(("horizon", "n"), [(1, 500), (6, 500), (48, 2400)])
def test_size_and_power_at_each_horizon(horizon, n, noise):
    cases = [forecast([seed, horizon], n, horizon, noise) for seed in range(40)]
    options = {"horizon": horizon, **FAST}
    assert_rare([check_predictions(y, p, X, **options).reject for X, y, p in cases])
    check = ModelCheck(LinearRegression(), **options)
    assert_rare([check.fit(X, y).reject_ for X, y, _ in cases])
    for X, y, _ in cases[:3]:
        assert "heat" in features(check.fit(X, y + X["heat"] ** 2).result_)


def of_kind(kind, seed, horizon, shift=0.0):
    X, y, best = forecast([seed, 1], 800, horizon)
    sd = np.sqrt((1 - PHI ** (2 * horizon)) / (1 - PHI**2))
    y = y + shift * sd * (X["heat"].to_numpy() > 0)
    mean, options = np.exp(1 + X["heat"].to_numpy() / 3), {"horizon": horizon, **FAST}
    if kind == "probability":
        return check_predictions(y > 1, special.ndtr((best - 1) / sd), X, **options)
    if kind == "counts":
        counts = stats.poisson.ppf(special.ndtr((y - best) / sd), mean)
        return check_predictions(counts, stats.poisson(mean), X, **options)
    low, high = (best + sd * special.ndtri(level) for level in (0.2, 0.8))
    if kind == "quantile":
        return check_predictions(y, high, X, quantile=0.8, **options)
    return check_predictions(y, np.column_stack([low, high]), X, coverage=0.6, **options)


@pytest.mark.parametrize("n_runs", [4, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["probability", "quantile", "interval", "counts"])
def test_other_kinds_of_forecast(kind, n_runs):
    assert_rare([of_kind(kind, seed, 5).reject for seed in range(n_runs)])
    assert of_kind(kind, 0, 5, shift=1.5).reject


def test_evaluate_and_the_scorer_keep_the_horizon():
    X, y, _ = forecast(0, 6000, 7)
    check = ModelCheck(LinearRegression(), horizon=7, **FAST).fit(X[:3000], y[:3000])
    scorer, model = check_scorer(horizon=7, **FAST), check.estimator_
    batches = [(X[i : i + 500], y[i : i + 500]) for i in range(3000, 6000, 500)]
    assert_rare([check.evaluate(*batch).reject for batch in batches])
    assert_rare([scorer(model, *batch) <= 0.05 for batch in batches])
    new, curved = batches[0][0], batches[0][1] + batches[0][0]["heat"] ** 2
    assert check.evaluate(new, curved).reject
    assert scorer(model, new, curved) <= 0.05


def test_too_few_blocks_are_told():
    X, y, best = forecast(0, 300, 48)
    assert mentions(check_predictions(y, best, X, horizon=48, **FAST), "With 6 blocks of time")
    assert mentions(check_predictions(y, best, X, horizon=999, **FAST), "With 1 block of time")
    assert not check_predictions(y, best, X, horizon=2, **FAST).cautions


@pytest.mark.parametrize(("horizon", "lag"), [(1, 1), (1, 24), (4, 4), (4, 37)])
def test_the_lag_is_named_with_its_gain(horizon, lag):
    _, y, best = forecast(lag, 3000, horizon)
    errors = echo(y - best, lag, 0.5)
    result = check_predictions(errors, np.zeros(3000), horizon=horizon, **FAST)
    assert names(result) == [f"serial correlation at lag {lag}"]
    found, after = result.findings().iloc[0], errors[lag:][errors[:-lag] > 0]
    assert (found["feature"], found["n"]) == ("previous residual", len(after))
    assert found["observed"] - found["predicted"] == pytest.approx(after.mean())
    assert result.slices("previous residual")["n"].sum() == 3000 - lag
    gain = np.corrcoef(errors[lag:], errors[:-lag])[0, 1] ** 2
    told = result._details.findings[0].text.split("remove about ")[1].split("%")[0]
    assert float(told) == pytest.approx(100 * gain, abs=1)


def test_a_season_is_named_beside_the_nearest_lag():
    _, y, best = forecast(0, 3000, 1)
    errors = echo(echo(y - best, 1, 0.6), 24, 0.4)
    text = check_predictions(errors, np.zeros(3000), horizon=1, **FAST)._details.findings[-1].text
    assert "at lag 1:" in text
    assert "peaks at lag 24" in text


def test_a_tolerance_holds_for_lags():
    X, y, best = forecast(0, 2000, 1)
    y = best + echo(y - best, 1, 0.2)
    assert check_predictions(y, best, X, horizon=1, tolerance=0.02, **FAST).reject
    assert not check_predictions(y, best, X, horizon=1, tolerance=0.5, **FAST).reject


def test_serial_correlation_hides_no_flaw_of_a_slow_feature():
    X, y, best = forecast(0, 4000, 1)
    X = X.drop(columns="last")  # It would stand for the missed lag.
    X["slow"] = lfilter([0.3], [1, -0.95], np.random.default_rng(1).normal(size=len(X)))
    y = best + echo(y - best, 1, 0.9) + 1.5 * (X["slow"] ** 2 - 1)
    result = check_predictions(y, best, X, horizon=1, **FAST)
    assert (names(result)[0], names(result)[-1]) == (
        "curved in slow",
        "serial correlation at lag 1",
    )
    assert "3 features" in result._details.sample


def test_a_short_gross_error_is_laid_to_its_feature():
    X, y, best = forecast(0, 3000, 1)
    X["strike"] = np.arange(len(X)) // 60 == 20
    result = check_predictions(y - 8 * X["strike"], best, X, horizon=1, **FAST)
    assert features(result)[0] == "strike"


def test_an_undeclared_horizon_is_not_rejected_in_silence():
    results = [
        check_predictions(y, p, X, **FAST) for X, y, p in (forecast(s, 400, 7) for s in range(8))
    ]
    assert sum(result.reject for result in results) > 2
    assert_rare([result.reject and not mentions(result, "`horizon`") for result in results])
    X, y, best = forecast(0, 1000, 7)
    curved = check_predictions(y + X["heat"] ** 2, best, X, **FAST)
    assert curved.reject
    assert not curved.cautions


@pytest.mark.parametrize("key", ["y", "a", "dates"])
def test_a_sorted_table_is_no_time_series(key, rng):
    table = pd.DataFrame({"a": rng.normal(size=500), "dates": pd.date_range("2020", periods=500)})
    table["y"] = np.sin(3 * table["a"]) + 0.3 * rng.normal(size=500)
    table = table.sort_values(key).set_index("dates")
    result = check_predictions(table["y"], 0.1 * table["a"], table[["a"]], **FAST)
    assert result.reject
    assert not result.cautions


@pytest.mark.parametrize(
    ("cv", "words"), [(KFold(), "do not run forward"), (TimeSeriesSplit(gap=2), "too small a gap")]
)
def test_folds_that_know_too_much_get_a_warning(cv, words):
    X, y, _ = forecast(0, 400, 4)
    check = ModelCheck(LinearRegression(), cv=cv, horizon=4, **FAST)
    with pytest.warns(GofWarning, match=words):
        check.fit(X, y)
    assert not check.set_params(cv=TimeSeriesSplit(gap=3)).fit(X, y).result_.cautions
    assert "at horizon 4" in check.set_params(horizon=None).fit(X, y).result_._details.sample


def test_dates_out_of_order_get_a_warning():
    X, y, best = forecast(0, 200, 1)
    days = pd.date_range("2020", periods=200)
    assert mentions(check_predictions(y, best, X.set_index(days[::-1]), horizon=1, **FAST), "Sort")
    twice = X.set_index(days[:100].repeat(2))
    assert mentions(check_predictions(y, best, twice, horizon=1, **FAST), "repeated")
    assert not check_predictions(y, best, X.set_index(days), horizon=1, **FAST).cautions


@pytest.mark.parametrize("n_runs", [6, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_common_shock_rejects_no_right_model(horizon, n_runs):
    assert_rare([check_shops(shops(seed, horizon), horizon).reject for seed in range(n_runs)])
    table = shops(0, horizon)
    table["y"] += 0.5 * (table["heat"] ** 2 - 2)
    assert features(check_shops(table, horizon))[0] == "heat"


def test_lags_stay_within_a_series_however_they_are_stacked():
    table = shops(0, 1, n_days=400)
    errors = (table["y"] - table["best"]).groupby(table["shop"]).transform(echo, 7, 0.5)
    table["y"] = table["best"].to_numpy() + errors.to_numpy()
    by_shop, by_day = check_shops(table, 1), check_shops(table.sort_index(kind="stable"), 1)
    assert names(by_shop) == names(by_day) == ["serial correlation at lag 7"]
    assert by_shop.statistic == pytest.approx(by_day.statistic, rel=1e-4)
    X = table[["last", "heat", "season"]]
    check = ModelCheck(LinearRegression(), horizon=1, **FAST).fit(
        X, table["y"], groups=table["shop"]
    )
    assert "serial correlation at lag 7" in names(check.result_)


def test_series_without_dates_are_asked_for_them():
    table = shops(0, 1).reset_index(names="day")
    with pytest.raises(ValueError, match="each row's date is needed"):
        check_shops(table, 1)
    with pytest.raises(ValueError, match="each row's date is needed"):
        ModelCheck(LinearRegression(), ordered=True).fit(
            table[["heat"]], table["y"], groups=table["shop"]
        )
    assert mentions(check_shops(table, None, ordered=True), "each row's date is needed")
    X, groups = table[["day", "heat"]], table["shop"]
    result = check_predictions(table["y"], table["best"], X, groups=groups, horizon=1, **FAST)
    assert "6 series" in result._details.sample


def test_groups_that_are_periods_stay_the_units(rng):
    days = pd.date_range("2020", periods=60).repeat(10)
    y = pd.Series(rng.normal(size=60).repeat(10) + rng.normal(size=600), days)
    options = {"groups": days, "ordered": True, **FAST}
    assert not check_predictions(y, np.zeros(600), **options).reject
    assert check_predictions(y + 1, np.zeros(600), **options).reject


def test_lag_sums_match_plain_loops_in_any_partitions(rng):
    steps, series = np.nonzero(rng.random((900, 3)) < 0.6)
    units, (later, earlier) = steps % 4, rng.normal(size=(2, 1, len(steps)))
    lags, expected = range(2, 9), np.zeros((1, 4, 7))
    places = {key: i for i, key in enumerate(zip(series, steps, strict=True))}
    for (one, step), i in places.items():
        for k, lag in enumerate(lags):
            if (one, step - lag) in places:
                expected[0, units[i], k] += later[0, i] * earlier[0, places[one, step - lag]]
    for cuts in ([], [3, 5, 700, 701]):
        parts = [
            LagSums.of(
                LaggedRows.of(series[r], steps[r], units[r], later[:, r], earlier[:, r]), lags, 4
            )
            for r in np.split(np.arange(len(steps)), cuts)
        ]
        np.testing.assert_allclose(sum(parts[1:], parts[0]).sums, expected, atol=1e-10)


@pytest.fixture
def partitioned(monkeypatch):
    """Gives a frame in partitions, of which a check's sample holds only a part."""
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr(lazy_predictions, "_MOST_ROWS", 1500)
    monkeypatch.setattr(lazy_predictions, "_FEWEST_ROWS", 1500)
    return lambda table, count: dd.from_pandas(table, npartitions=count, sort=False)


def test_dask_finds_the_same_lag_in_any_partitions(partitioned):
    X, y, best = forecast(0, 4000, 6)
    table = X.assign(y=y, best=best, echoed=best + echo(y - best, 24, 0.4))

    def check(table, target):
        return check_predictions(table[target], table["best"], table[["heat"]], horizon=6, **FAST)

    assert not check(partitioned(table, 3), "y").reject
    expected = check(table, "echoed").findings().query("check == 'mean'")
    for count in (2, 5):
        found = check(partitioned(table, count), "echoed").findings().query("check == 'mean'")
        assert found["where"].tolist() == ["the residual 24 rows before is above 0"]
        columns = ["n", "observed", "lower", "upper"]
        np.testing.assert_allclose(found[columns], expected[columns])


@pytest.mark.slow
def test_dask_rejects_few_right_forecasts_and_finds_a_curve(partitioned):
    def rejects(seed, bend):
        X, y, best = forecast(seed, 4000, 12, "skewed")
        table = partitioned(X.assign(y=y + bend * X["heat"] ** 2, best=best), 3)
        return check_predictions(
            table["y"], table["best"], table[list(X)], horizon=12, **FAST
        ).reject

    assert_rare([rejects(seed, 0) for seed in range(30)])
    assert rejects(0, 0.3)


@pytest.mark.parametrize("by_day", [False, True])
def test_dask_keeps_lags_within_series(partitioned, by_day):
    table = shops(0, 1, n_days=400)
    errors = (table["y"] - table["best"]).groupby(table["shop"]).transform(echo, 7, 0.5)
    table["y"] = table["best"].to_numpy() + errors.to_numpy()
    table = table.sort_index(kind="stable") if by_day else table
    expected, found = (check_shops(t, 1).findings().iloc[0] for t in (table, partitioned(table, 4)))
    assert (found["where"], found["n"]) == (expected["where"], expected["n"])
    assert found["lower"] == pytest.approx(expected["lower"])
