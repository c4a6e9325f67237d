"""The size of the model check on hard data: python benchmarks/hard_cases.py"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from checks import fitted, given, percent, repeat
from common import print_table
from scipy import special, stats
from sklearn import linear_model as lm
from sklearn.model_selection import KFold, LeaveOneOut

LINEAR = lm.LinearRegression()


def amounts(rng, n, logit, sigma, model=None):
    X = rng.standard_normal((n, 3))
    chance = special.expit(0.5 * X[:, 0] + logit) if model is None else special.expit(logit)
    size = np.exp(7 + 0.3 * X[:, 1])
    y = rng.binomial(1, chance, n) * size * rng.lognormal(-(sigma**2) / 2, sigma, n)
    return given(rng, y, chance * size, X) if model is None else fitted(rng, model, X, y)


def few_rows(rng, n, levels, cv):
    X = np.eye(levels)[np.arange(n) % levels, 1:]
    return fitted(rng, LINEAR, X, X @ np.arange(1, levels) + rng.standard_normal(n), cv=cv)


def copies(rng, kind, advised=False):
    X = rng.standard_normal((500, 3))
    if kind == "oversampled":
        y, model = rng.binomial(1, special.expit(X[:, 0] - 2.5)), lm.LogisticRegression()
        rows = np.r_[np.flatnonzero(y == 0), rng.choice(np.flatnonzero(y), (y == 0).sum())]
        rows = np.unique(rows) if advised else rows
        return fitted(rng, model, X[rows], y[rows])
    y, model = X[:, 0] + rng.standard_normal(500), LINEAR
    rows = np.repeat(np.arange(500), 1 + rng.poisson(2 if kind == "joined" else 0.02, 500))
    table = np.column_stack([X[rows], rng.standard_normal(len(rows))])
    return fitted(rng, model, table, y[rows], rows if advised else None)


def ties(rng):
    X = pd.DataFrame(rng.integers([2, 3, 10], size=(1000, 3)))
    chance = special.expit(X[0] - X[1] - 1)
    return given(rng, rng.binomial(1, chance), chance, X)


def bound(rng, kind):
    x = rng.standard_normal(300)
    mean = special.expit(2 * x)
    law = stats.gamma(np.exp(x - 4)) if kind == "gamma" else stats.beta(4 * mean, 4 * (1 - mean))
    y = law.rvs(random_state=rng)
    return given(rng, y.round(4) if kind == "rounded" else y, law, None)


def few_groups(rng):
    groups = np.arange(300) % 15
    X = rng.standard_normal((15, 2))[groups]
    y = rng.lognormal(0, 0.5, 15)[groups] * rng.standard_normal(300)
    result = given(rng, y, 0 * y, X, groups=groups)
    return result.pvalues["spread"], result.cautions


def wide(rng):
    X = rng.standard_normal((1000, 1000))
    return given(rng, X[:, 0] + rng.exponential(size=1000) - 1, X[:, 0], X)


CASES = {
    "50 lognormal claims in 1,000 rows, sigma 1.5": partial(amounts, n=1000, logit=-3, sigma=1.5),
    "the same, a fitted Tweedie GLM": partial(
        amounts, n=1000, logit=-3, sigma=1.5, model=lm.TweedieRegressor(power=1.5, alpha=0)
    ),
    "15 claims in 500 rows, sigma 1": partial(amounts, n=500, logit=-3.5, sigma=1),
    "160 claims in 3,000 rows, sigma 2": partial(amounts, n=3000, logit=-3, sigma=2),
    "300 lognormal amounts without zeros, sigma 1.5": partial(amounts, n=300, logit=30, sigma=1.5),
    "leave-one-out, 60 rows at 2 points": partial(few_rows, n=60, levels=2, cv=LeaveOneOut()),
    "30 folds, 120 rows at 6 points": partial(
        few_rows, n=120, levels=6, cv=KFold(30, shuffle=True, random_state=0)
    ),
    "an oversampled class": partial(copies, kind="oversampled"),
    "the same, without the copies, as advised": partial(copies, kind="oversampled", advised=True),
    "a join": partial(copies, kind="joined"),
    "the same, with the advised groups": partial(copies, kind="joined", advised=True),
    "2% of the rows twice": partial(copies, kind="few"),
    "ties in three discrete columns": ties,
    "beta draws that reach 1": partial(bound, kind="beta"),
    "the same, rounded to four decimals": partial(bound, kind="rounded"),
    "gamma draws that underflow to 0": partial(bound, kind="gamma"),
    "the spread check with 15 groups": few_groups,
    "1,000 columns, skewed noise": wide,
}


def size(repeats=500, names=CASES):
    def trial(rng, case):
        result = case(rng)
        pvalue, cautions = result if isinstance(result, tuple) else (result.pvalue, result.cautions)
        return pvalue, any("copies" in caution for caution in cautions)

    def row(name, case):
        pvalues, cautioned = repeat(trial, repeats // (5 if case is wide else 1), case)
        silent = percent(np.where(cautioned, 1, pvalues))
        return name, percent(pvalues), f"{100 * cautioned.mean():.1f}", silent

    header = ["right model", "rejected", "cautioned of copies", "rejected without that caution"]
    print_table(header, (row(name, CASES[name]) for name in names))


if __name__ == "__main__":
    size(*map(int, sys.argv[1:]))
