"""Coverage and score of `predict_interval`: python benchmarks/intervals.py"""

import warnings

import numpy as np
import tables
from common import print_table
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict

from skgof import CorrectedRegressor

COVERAGE = 0.9
# Outcomes that pile up at zero or at a ceiling, in the form of `tables.PANELS`.
ATOMS = {
    "Credit": ("ISLR", "Balance", "ID"),
    "PSID1976": ("AER", "hours", "participation", "wage", "repwage"),
    "Affairs": ("AER", "affairs"),
    "CreditCard": ("AER", "expenditure", "share", "card"),
    "Tobacco": ("Ecdat", "stobacco"),
    "charity": ("wooldridge", "gift", "respond"),
    "k401k": ("wooldridge", "prate", "totpart"),
    "Boston": ("MASS", "medv"),
}
PANELS = tables.PANELS | {"atoms": ATOMS}


def covered(y, bounds):
    return (bounds[:, 0] <= y) & (y <= bounds[:, 1])


def interval_score(y, bounds):
    outside = np.maximum(bounds[:, 0] - y, 0) + np.maximum(y - bounds[:, 1], 0)
    return bounds[:, 1] - bounds[:, 0] + 2 / (1 - COVERAGE) * outside


def compare(X, y):
    """Our coverage, a constant band's, and the share of that band's score that ours removes."""
    model, bounds = tables.model("linear", y), np.zeros((2, len(y), 2))
    for train, test in KFold(4, shuffle=True, random_state=0).split(X):
        old, folds = (X.iloc[train], y.iloc[train]), KFold(5, shuffle=True, random_state=0)
        better = CorrectedRegressor(model, random_state=0).fit(*old)
        half = np.quantile(np.abs(old[1] - cross_val_predict(model, *old, cv=folds)), COVERAGE)
        bounds[0, test] = better.predict_interval(X.iloc[test], COVERAGE)
        bounds[1, test] = better.estimator_.predict(X.iloc[test])[:, None] + [-half, half]
    ours, constant = (interval_score(y.to_numpy(), each).mean() for each in bounds)
    return *(covered(y, each).mean() for each in bounds), 1 - ours / constant


def real_tables():
    for panel, sources in PANELS.items():
        data = {name: tables.load(name, *source) for name, source in sources.items()}
        found = {name: compare(X, y) for name, (X, y) in data.items() if not tables.has_classes(y)}
        found["**mean**"] = np.mean(list(found.values()), 0)
        header = [panel, "coverage", "constant band's", "score removed"]
        print_table(header, ((name, *row) for name, row in found.items()))


def funnel(repeats=20):
    """Normal noise whose spread grows tenfold along a feature: 5,000 rows, then fresh ones."""
    worst = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        X = rng.uniform(size=(205_000, 3))
        spread = 1 + 9 * X[:, 0] if seed % 2 else 10 ** X[:, 0]
        y = X.sum(1) + spread * rng.standard_normal(len(X))
        better = CorrectedRegressor(LinearRegression(), random_state=0).fit(X[:5000], y[:5000])
        hits, tenth = covered(y[5000:], better.predict_interval(X[5000:])), (10 * X[5000:, 0]) // 1
        worst.append(max(abs(hits[tenth == i].mean() - COVERAGE) for i in range(10)))
    print(f"\nThe worst tenth is off by {np.mean(worst):.1%} on average, at most {max(worst):.1%}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    real_tables()
    funnel()
