"""The size and the power of the check of forecasts, beside the usual tests of their residuals.

``python benchmarks/forecast_checks.py [size] [kinds] [power] [warnings]``; all by default.
"""

import sys
import warnings
from operator import itemgetter

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from statsmodels.stats.diagnostic import acorr_breusch_godfrey, acorr_ljungbox

from skgof import ModelCheck, check_predictions

# The check was tuned with other seeds, lengths, horizons and persistence than these.
SEED, PHI, SEASON = 2027, 0.85, 12
OPTIONS = {"n_resamples": 199, "random_state": 0}
BURN_IN = 200


def shocks(rng, n, noise):
    """Independent normal or skewed shocks, or those of a GARCH(1, 1); all of unit variance."""
    if noise == "skewed":
        return rng.exponential(size=n) - 1
    z = rng.normal(size=n)
    if noise == "clustered":
        variance = 1.0
        for t in range(n):
            z[t] *= variance**0.5
            variance = 0.05 + 0.15 * z[t] ** 2 + 0.8 * variance
    return z


def forecast(rng, n, horizon, noise="normal"):
    """An autoregression with a season and a driver: X, y, the best forecast, its error's sd."""
    level = lfilter([1], [1, -PHI], shocks(rng, n + horizon + BURN_IN, noise))[BURN_IN:]
    driver = lfilter([0.51**0.5], [1, -0.7], rng.normal(size=n + BURN_IN))[BURN_IN:]
    season = np.sin(2 * np.pi * np.arange(n) / SEASON)
    X = pd.DataFrame({"last": level[:n], "driver": driver, "season": season})
    known = driver + 2 * season
    deviation = np.sqrt((1 - PHI ** (2 * horizon)) / (1 - PHI**2))
    return X, level[horizon:] + known, PHI**horizon * level[:n] + known, deviation


def peers(X, y, predicted, horizon):
    """The statistic and the p-value of each of the usual tests."""
    errors, n_lags = np.asarray(y - predicted), 2 * SEASON
    fit = sm.OLS(errors, sm.add_constant(X)).fit()
    newey_west = {"maxlags": horizon - 1 + int(4 * (len(y) / 100) ** (2 / 9))}
    line = sm.OLS(errors, sm.add_constant(predicted)).fit(cov_type="HAC", cov_kwds=newey_west)
    wald = line.wald_test(np.eye(2), scalar=True)
    boxes = np.append(0, acorr_ljungbox(errors, horizon - 1 + n_lags)["lb_stat"])
    # Without the lags below the horizon, and with Bartlett's variance for what these add.
    known = (boxes[-1] - boxes[horizon - 1]) / (1 + 2 * boxes[horizon - 1] / len(y))
    return {
        "Ljung-Box": (boxes[n_lags], stats.chi2.sf(boxes[n_lags], n_lags)),
        "the same from the horizon": (known, stats.chi2.sf(known, n_lags)),
        "Breusch-Godfrey": acorr_breusch_godfrey(fit, SEASON)[:2],
        "Mincer-Zarnowitz": (float(wald.statistic), float(wald.pvalue)),
    }


def all_tests(X, y, predicted, horizon):
    """The same with ours first, whose statistic here is minus its p-value."""
    ours = check_predictions(y, predicted, X, horizon=horizon, **OPTIONS).pvalue
    return {"check_predictions": (-ours, ours)} | peers(X, y, predicted, horizon)


def runs_of(run, n_runs, *key):
    return pd.DataFrame([run(np.random.default_rng([SEED, *key, i])) for i in range(n_runs)])


def rates(run, n_runs, *key):
    """The percentage of the runs in which each p-value is at most 0.05."""
    return 100 * (runs_of(run, n_runs, *key) <= 0.05).mean()


def show(rows, corner):
    table = pd.DataFrame(rows).T
    print(f"\n| {corner} | {' | '.join(table.columns)} |\n|{' --- |' * (table.shape[1] + 1)}")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{x:.1f}' for x in row)} |", flush=True)


def size(settings=((1, 600), (3, 600), (12, 600), (24, 1500), (48, 3000)), n_runs=70):
    rows = {}
    for horizon, n in settings:
        for i, noise in enumerate(("normal", "skewed", "clustered")):

            def run(rng, horizon=horizon, n=n, noise=noise):
                X, y, best, _ = forecast(rng, n, horizon, noise)
                check = ModelCheck(LinearRegression(), horizon=horizon, **OPTIONS).fit(X, y)
                tests = all_tests(X, y, best, horizon)
                return {"ModelCheck": check.pvalue_} | {name: p for name, (_, p) in tests.items()}

            rows[f"{horizon}, {n:,}, {noise}"] = rates(run, n_runs, 1, horizon, i)
    rows["mean"] = pd.DataFrame(rows).mean(axis=1)
    show(rows, "horizon, rows, noise")


def of_kinds(rng, n, horizon):
    """The p-values of right forecasts of other kinds than a mean."""
    X, y, best, sd = forecast(rng, n, horizon)
    options = {"horizon": horizon, **OPTIONS}
    mean = np.exp(1 + X["driver"] / 2)
    counts = stats.poisson.ppf(special.ndtr((y - best) / sd), mean)
    band = np.column_stack([best - 1.2816 * sd, best + 1.2816 * sd])
    results = {
        "probability": check_predictions(y > 2, special.ndtr((best - 2) / sd), X, **options),
        "quantile": check_predictions(y, band[:, 1], X, quantile=0.9, **options),
        "interval": check_predictions(y, band, X, coverage=0.8, **options),
        "Poisson": check_predictions(counts, stats.poisson(mean), X, **options),
        "normal": check_predictions(y, stats.norm(best, sd), X, **options),
    }
    shops, n_days = 8, n // 4
    common = forecast(rng, n_days, horizon)
    parts = [forecast(rng, n_days, horizon) for _ in range(shops)]
    X = pd.concat([part[0] + common[0] for part in parts])
    y, best = (np.concatenate([part[i] + common[i] for part in parts]) for i in (1, 2))
    X.index = np.tile(pd.date_range("2020", periods=n_days), shops)
    groups = np.repeat(np.arange(shops), n_days)
    results["8 series"] = check_predictions(y, best, X, groups=groups, **options)
    return {name: result.pvalue for name, result in results.items()}


def kinds(horizons=(1, 6), n=1200, n_runs=100):
    runs = {h: lambda rng, h=h: of_kinds(rng, n, h) for h in horizons}
    show({h: rates(run, n_runs, 2, h) for h, run in runs.items()}, "horizon")


def flawed(rng, n, horizon, flaw):
    """Add to y what the forecast misses, at a size that is neither plain nor invisible."""
    X, y, best, sd = forecast(rng, n, horizon)
    errors, time, unit = y - best, np.arange(n), sd * np.sqrt(horizon / n)
    if flaw.startswith("lag"):
        lag = horizon if flaw == "lag: the nearest" else SEASON
        feedback = np.r_[1, np.zeros(lag - 1), -4 * unit / sd]
        return X, best + lfilter([1], feedback, errors), best
    driver = X["driver"].to_numpy()
    missed = {
        "season: a wave of 7": 10 * np.sin(2 * np.pi * time / 7),
        "season: a peak in 30": 40 * (time % 30 == 0) - 4 / 3,
        "curve: a U": 3.5 * (driver**2 - 1),
        "curve: a kink": 12 * np.maximum(driver - 0.5, 0),
        "drift: a line": 16 * (time / n - 0.5),
        "drift: a late step": 10 * (time > 0.75 * n),
    }[flaw]
    return X, y + unit * missed, best


FLAWS = ["lag: the nearest", "lag: seasonal", "season: a wave of 7", "season: a peak in 30"]
FLAWS += ["curve: a U", "curve: a kink", "drift: a line", "drift: a late step"]


def power(settings=((1, 600), (4, 1200)), n_runs=80):
    """The peers get the critical values at which their size is 5%, and ours keeps its own."""
    for horizon, n in settings:

        def right(rng, horizon=horizon, n=n):
            return all_tests(*forecast(rng, n, horizon)[:3], horizon)

        null, rows = runs_of(right, 3 * n_runs, 5, horizon), {}
        critical = null.map(itemgetter(0)).quantile(0.95)
        critical["check_predictions"] = -0.05
        for i, flaw in enumerate(FLAWS):

            def run(rng, horizon=horizon, n=n, flaw=flaw):
                return all_tests(*flawed(rng, n, horizon, flaw), horizon)

            statistics = runs_of(run, n_runs, 3, horizon, i).map(itemgetter(0))
            rows[flaw] = 100 * (statistics >= critical).mean()
        rows["mean"] = pd.DataFrame(rows).mean(axis=1)
        rows["none, at p <= 0.05"] = 100 * (null.map(itemgetter(1)) <= 0.05).mean()
        show(rows, f"horizon {horizon}, {n:,} rows")


def undeclared(rng, n, case):
    """Zero for each of these that a check without a horizon gives, and one otherwise."""
    if case.startswith("right"):
        X, y, predicted, _ = forecast(rng, n, 5)
        if "dated" in case:
            X.index = pd.date_range("2020", periods=n)
    else:
        X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
        predicted = (X["a"] + X["b"]).to_numpy()
        y = predicted + 0.5 * X["a"].to_numpy() ** 2 + rng.normal(size=n)
        key = y if "by y" in case else X["a"] if "feature" in case else np.arange(n)
        order = np.argsort(np.asarray(key))
        X, y, predicted = X.iloc[order].reset_index(drop=True), y[order], predicted[order]
        if "dated" in case:
            X.index = pd.date_range("2020", periods=n)
    result = check_predictions(y, predicted, X, **OPTIONS)
    warned = any("`horizon`" in caution for caution in result.cautions)
    silent = result.reject and not warned
    return {"rejected": 1 - result.reject, "warned": 1 - warned, "rejected in silence": 1 - silent}


def cautions(n=600, n_runs=60):
    cases = ["right at horizon 5", "right at horizon 5, dated", "a missed curve"]
    cases += [f"a missed curve, {how}" for how in ("dated", "sorted by y", "sorted by its feature")]
    runs = {case: lambda rng, case=case: undeclared(rng, n, case) for case in cases}
    show({case: rates(run, n_runs, 4, i) for i, (case, run) in enumerate(runs.items())}, "table")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {"size": size, "kinds": kinds, "power": power, "warnings": cautions}
    for name in sys.argv[1:] or studies:
        studies[name]()
