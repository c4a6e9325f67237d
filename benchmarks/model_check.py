"""Size, power and speed of the model check: python benchmarks/model_check.py [study ...]"""

import sys
import time
import tracemalloc

import model_cases as cases
import numpy as np
import pandas as pd
import statsmodels.api as sm
from checks import fitted, given, percent, repeat, seeded
from common import print_table
from scipy import special, stats
from sklearn import linear_model as lm
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from statsmodels.stats.diagnostic import het_breuschpagan, linear_reset

from skgof import ModelCheck

LINEAR = lm.LinearRegression()
LOGISTIC = lm.LogisticRegression(C=1e6, solver="newton-cholesky")
POISSON = lm.PoissonRegressor(alpha=0, solver="newton-cholesky")
GAMMA = lm.GammaRegressor(alpha=0, solver="newton-cholesky")
TWEEDIE = lm.TweedieRegressor(power=1.5, alpha=0, solver="newton-cholesky")


def reset(X, y):
    return linear_reset(sm.OLS(y, sm.add_constant(X)).fit(), 3, use_f=True).pvalue


def size_trial(rng, name, n, frozen):
    """The p-value of a right model: the true one frozen, or a fitted one of the right form."""
    X, e = cases.features(rng, n)
    mean, model, options, key = e, LINEAR, {}, None
    if name in cases.NOISES:
        y = e + cases.NOISES[name](rng, X)
    elif name.startswith("groups"):
        groups = rng.integers(n // 5, size=n)
        X[:, 0] = rng.standard_normal(n)[groups]
        shared = cases.NOISES["lognormal" if "skewed" in name else "normal"](rng, X)[groups]
        mean, options = X @ cases.SLOPES, {"groups": groups}
        y = mean + shared + rng.standard_normal(n)
    elif name == "normal distribution":
        y, options = e + rng.standard_normal(n), {"distribution": "norm"}
    elif name == "time series folds":
        y = e + rng.standard_normal(n)
        options = {"ordered": True} if frozen else {"cv": TimeSeriesSplit()}
    elif name.startswith("logistic"):
        logit = e - 4 * ("rare" in name)
        y, mean, model = cases.coin(rng, logit), special.expit(logit), LOGISTIC
    elif name == "multinomial":
        (y, mean), model = cases.three_classes(rng, X), LOGISTIC
    elif name.startswith("quantile"):
        level = float(name.split()[1])
        y, mean = e + rng.exponential(size=n), e - np.log1p(-level)
        model, options = lm.QuantileRegressor(quantile=level, alpha=0), {"quantile": level}
    elif name.startswith("Tweedie"):
        mean, model = cases.count_mean(X), TWEEDIE
        options = {"power": 1.5, "sample_weight": rng.uniform(0.2, 1, n)}
        y = cases.tweedie(
            rng, mean, (8 if "mostly" in name else 1.5) / options["sample_weight"], 1.5
        )
        if "distribution" in name:
            options["distribution"] = "tweedie"
    elif name.endswith("binomial trials"):
        mean, trials, model = special.expit(e), rng.integers(2, 30, n), cases.BinomialGLM()
        wider = name.startswith("beta")
        y = rng.binomial(trials, rng.beta(8 * mean, 8 * (1 - mean)) if wider else mean) / trials
        options = {"distribution": "betabinom" if wider else "binomial", "sample_weight": trials}
    elif name == "frequencies":
        mean, trials, model = special.expit(e), rng.integers(20, 200, n), LOGISTIC
        events = rng.binomial(trials, mean)
        X, y, mean = np.vstack([X, X]), np.repeat([1, 0], n), np.tile(mean, 2)
        options = {"weight_type": "frequency", "sample_weight": np.append(events, trials - events)}
    elif name in ("90% interval", "three quantiles"):
        spread, interval = np.exp(0.3 * X[:, 0]), name.endswith("interval")
        y, levels = e + spread * rng.exponential(size=n), [0.1, 0.5, 0.9]
        mean = e[:, None] - spread[:, None] * np.log1p(-np.array([0, 0.9] if interval else levels))
        options = {"coverage": 0.9} if interval else {"quantile": levels}
    elif name == "gamma":
        mean, model, options = cases.count_mean(X), GAMMA, {"distribution": "gamma"}
        y = mean * rng.gamma(2, 0.5, n)
    else:
        mean, model, options = cases.count_mean(X), POISSON, {"distribution": "poisson"}
        if name == "Poisson":
            y = rng.poisson(mean)
        elif name == "Poisson, rare, with exposure":
            mean, options["sample_weight"] = mean / 10, rng.uniform(0.1, 1, n)
            y = rng.poisson(mean * options["sample_weight"]) / options["sample_weight"]
        elif name == "negative binomial":
            y, options = cases.negative_binomial(rng, mean, 2), {"distribution": "nbinom"}
        else:
            y, key = cases.negative_binomial(rng, mean, 1), "mean"
    result = given(rng, y, mean, X, **options) if frozen else fitted(rng, model, X, y, **options)
    return result.pvalues[key] if key else result.pvalue


# Each case, with the rows that give a fitted model 50, or 25 of the rarer class, per parameter.
SIZES = dict.fromkeys([*cases.NOISES, "groups", "groups, skewed", "normal distribution"], 300)
SIZES |= {"time series folds": 1800, "logistic": 300, "logistic, rare": 3600, "multinomial": 1200}
SIZES |= dict.fromkeys(["quantile 0.5", "quantile 0.95", "gamma", "Poisson"], 300)
SIZES |= {"Poisson, rare, with exposure": 1200, "negative binomial": 300}
SIZES |= {"Poisson, the mean check under overdispersion": 300}
SIZES |= dict.fromkeys(["Tweedie mean", "Tweedie mean, mostly zero", "Tweedie distribution"], 300)
SIZES |= dict.fromkeys(["binomial trials", "beta-binomial trials", "frequencies"], 300)
# No model of scikit-learn's predicts these.
SIZES |= dict.fromkeys(["90% interval", "three quantiles"])


def size(repeats=1000, names=SIZES):
    def row(name, n):
        count = (
            2 * repeats // 5 if name == "Tweedie distribution" else repeats
        )  # Its series is slow.
        frozen = [percent(repeat(size_trial, count, name, m, True)) for m in (100, 2500)]
        if n is None:
            return name, *frozen, ""
        return name, *frozen, f"{percent(repeat(size_trial, count, name, n, False))} (n={n:,})"

    header = ["right model", "frozen, n=100", "frozen, n=2,500", "fitted, out of fold"]
    print_table(header, (row(name, SIZES[name]) for name in names))


def peers_size(repeats=1000):
    def trial(rng, noise):
        X, e = cases.features(rng, 300)
        y = e + cases.NOISES[noise](rng, X)
        found = fitted(rng, LINEAR, X, y).pvalues
        return found["mean"], reset(X, y), found["spread"], breusch_pagan(X, y)

    def row(noise):
        rates = [percent(p) for p in repeat(trial, repeats, noise)]
        return noise, *rates[:2], *(["", ""] if "funnel" in noise else rates[2:])

    print_table(
        ["noise", "mean check", "RESET", "spread check", "Breusch-Pagan"], map(row, cases.NOISES)
    )


def breusch_pagan(X, y):
    fit = sm.OLS(y, sm.add_constant(X)).fit()
    return het_breuschpagan(fit.resid, fit.model.exog)[1]


def logistic_peers(X, y):
    """RESET as a likelihood ratio, and Hosmer and Lemeshow's test in ten groups."""
    fit = sm.Logit(y, sm.add_constant(X)).fit(disp=0)
    e, p = fit.fittedvalues, fit.predict()
    wider = sm.Logit(y, np.column_stack([fit.model.exog, e**2, e**3])).fit(disp=0)
    tenth = pd.qcut(p, 10, labels=False)
    n, seen, expected = (np.bincount(tenth, w) for w in (None, y, p))
    statistic = ((seen - expected) ** 2 / (expected * (1 - expected / n))).sum()
    return stats.chi2.sf(2 * (wider.llf - fit.llf), 2), stats.chi2.sf(statistic, 8)


def names_it(result, right):
    """Whether the top finding names the feature, or the pair in any order."""
    top = result.findings()["feature"].tolist()[:1]
    return any(
        set(np.atleast_1d(np.array(f, object))) == set(np.atleast_1d(np.array(r, object)))
        for f in top
        for r in right
    )


def power_table(header, trial, alternatives, repeats, named=True):
    found = {name: repeat(trial, repeats, name) for name in alternatives}
    if len(found) > 1:
        found["**mean**"] = np.hstack(list(found.values()))
    rows = []
    for name, columns in found.items():
        rejected = columns[: len(columns) - named] <= 0.05
        right = columns[-1][rejected[0]] if named else []
        share = [f"{np.nanmean(right):.0%}" if np.isfinite(right).any() else ""] * named
        rows.append([name, *(f"{rate:.2f}" for rate in rejected.mean(1)), *share])
    print_table(header + ["named right"] * named, rows)


def power(repeats=500):
    def linear(rng, name):
        (X, e), (missed, right) = cases.features(rng, 500), cases.MISSED[name]
        y = e + 0.13 * missed(X) + rng.standard_normal(500)
        result = fitted(rng, LINEAR, X, y)
        return result.pvalue, reset(X, y), names_it(result, right)

    def logistic(rng, name):
        (X, e), (missed, right) = cases.features(rng, 500), cases.MISSED[name]
        y = cases.coin(rng, e + 0.33 * missed(X))
        result = fitted(rng, LOGISTIC, X, y)
        return result.pvalue, *logistic_peers(X, y), names_it(result, right)

    def counts(rng, name):
        X = rng.standard_normal((300, 2))
        y = cases.COUNTS[name](rng, cases.count_mean(X))
        result = fitted(rng, POISSON, X, y)
        fit = sm.GLM(y, sm.add_constant(X), sm.families.Poisson()).fit()
        tail = stats.chi2.sf(fit.pearson_chi2, fit.df_resid)
        return result.pvalues["distribution"], result.pvalue, 2 * min(tail, 1 - tail)

    def mixed(rng, name):
        (X, e), (missed, right) = cases.table(rng, 500), cases.MISSED_IN_TABLE[name]
        y = e + missed(X, e) + rng.standard_normal(500)
        kind = (OneHotEncoder(drop="first"), ["kind"])
        encoder = make_column_transformer(kind, ("passthrough", list(X)[:4]))
        result = fitted(rng, make_pipeline(encoder, LINEAR), X, y)
        named = names_it(result, right) if right else np.nan
        return result.pvalue, reset(encoder.fit_transform(X), y.to_numpy()), named

    spreads = {
        "grows with one feature": lambda X: np.exp(0.12 * X[:, 4]),
        "grows with all five": lambda X: np.exp(0.055 * X @ [1, 1, -1, 1, 1]),
        "large at both ends of one": lambda X: np.exp(0.1 * X[:, 4] ** 2),
    }

    def spread(rng, name):
        X, e = cases.features(rng, 500)
        y = e + spreads[name](X) * rng.standard_normal(500)
        return fitted(rng, LINEAR, X, y).pvalues["spread"], breusch_pagan(X, y)

    power_table(["linear model misses", "ours", "RESET"], linear, cases.MISSED, repeats)
    header = ["logistic model misses", "ours", "RESET", "Hosmer-Lemeshow"]
    power_table(header, logistic, cases.MISSED, repeats)
    header = [
        "Poisson model meets",
        "distribution check",
        "whole check",
        "Pearson's dispersion test",
    ]
    power_table(header, counts, cases.COUNTS, repeats, named=False)
    power_table(["on a mixed table", "ours", "RESET"], mixed, cases.MISSED_IN_TABLE, repeats)
    power_table(
        ["the spread", "spread check", "Breusch-Pagan"], spread, spreads, repeats, named=False
    )


def inside(finding, X, predicted):
    """The rows of X that a finding names."""
    rows, names = np.ones(len(X), bool), finding["feature"]
    for name, bounds in zip(
        names if isinstance(names, list) else [names], finding["bounds"], strict=False
    ):
        x = predicted if name == "prediction" else X[:, name]
        rows &= (bounds["above"] is None or x > bounds["above"]) & (
            bounds["at most"] is None or x <= bounds["at most"]
        )
    return rows


def signs(repeats=60):
    def trial(rng, model):
        X, y = make_friedman1(21_000, noise=1, random_state=int(rng.integers(2**32)))
        check = ModelCheck(model, **seeded(rng)).fit(X[:1000], y[:1000])
        X, y, predicted = X[1000:], y[1000:], check.predict(X[1000:])
        same = [
            (y - predicted)[inside(f, X, predicted)].mean() * (f["observed"] - f["predicted"]) > 0
            for f in check.result_.to_dict()["findings"]
            if f["check"] == "mean"
        ]
        return check.reject_, len(same), sum(same)

    def row(model):
        flagged, found, same = repeat(trial, repeats, model).sum(1)
        return (
            type(model).__name__,
            f"{flagged} of {repeats}",
            found,
            f"{same} ({same / found:.1%})",
        )

    models = (
        RandomForestRegressor(50, random_state=0),
        HistGradientBoostingRegressor(),
        KNeighborsRegressor(),
    )
    print_table(["model", "flagged", "findings", "same sign on fresh data"], map(row, models))


def seconds(*jobs, repeats=5):
    """The median time of each job, with the jobs taking turns."""
    times = np.zeros((repeats, len(jobs)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[j]()
        times[i, j] = time.perf_counter() - start
    return np.median(times, 0)


def speed():
    def row(name, model, target):
        rng = np.random.default_rng(0)
        X = rng.standard_normal((1_000_000, 20))
        y = target(rng, X, X[:, :5] @ cases.SLOPES)
        small = X[:100_000], y[:100_000]
        check = ModelCheck(FrozenEstimator(model.fit(X, y)), random_state=0)
        ours, peer = seconds(
            lambda: check.fit(*small), lambda: HistGradientBoostingRegressor().fit(*small)
        )
        found = len(check.result_.findings())
        (large,) = seconds(lambda: check.fit(X, y), repeats=3)
        tracemalloc.start()
        check.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        return (
            name,
            found,
            f"{ours:.2f}",
            f"{peer:.2f}",
            f"{ours / peer:.2f}",
            f"{large / ours:.1f}",
            f"{peak:.1f}",
        )

    def flawed(rng, X, e):
        return (
            e + X[:, 5] ** 2 + X[:, 0] * X[:, 6] + np.sin(3 * X[:, 7]) + rng.standard_normal(len(e))
        )

    work = [
        ("a right linear model", LINEAR, lambda rng, X, e: e + rng.standard_normal(len(e))),
        ("one with three flaws", LINEAR, flawed),
        ("a logistic model", LOGISTIC, lambda rng, X, e: cases.coin(rng, e)),
        ("a Poisson model", POISSON, lambda rng, X, e: rng.poisson(np.exp(e / 3))),
    ]
    header = ["100,000 rows by 20", "findings", "check (s)", "booster's fit (s)", "ratio"]
    print_table([*header, "ten times the rows", "its peak memory over X"], (row(*w) for w in work))


if __name__ == "__main__":
    studies = [size, peers_size, power, signs, speed]
    for study in [study for study in studies if study.__name__ in sys.argv[1:]] or studies:
        study()
