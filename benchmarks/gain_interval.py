"""Whether a correction's gain can be believed: python benchmarks/gain_interval.py [tables]

A correction is fitted to 150 or 1,000 rows of a large real table, and scored on up to 4,000 others.
"""

import sys
import warnings

import pandas as pd
import tables
from common import print_table

from skgof import CorrectedClassifier, CorrectedRegressor

# The first tables of the random order served to develop the interval.
DEVELOPMENT = 80
#: The model, its rows, and the number of samples from each table.
STUDIES = [
    ("linear", 150, 4),
    ("linear", 1000, 2),
    ("booster", 150, 2),
    ("booster", 1000, 1),
    ("forest", 150, 1),
]
FRESH = slice(2000, 6000)


def trials(X, y):
    wrapper = CorrectedClassifier if tables.has_classes(y) else CorrectedRegressor
    for kind, n, repeats in STUDIES:
        for start in range(0, n * repeats, n):
            rows = slice(start, start + n)
            better = wrapper(tables.model(kind, y), random_state=0).fit(X[rows], y[rows])
            predicted = (tables.predict(m, X[FRESH]) for m in (better.estimator_, better))
            before, after = (tables.loss(kind, y[FRESH], each) for each in predicted)
            if before > 0:
                correction = better.correction_
                yield kind, n, correction.gain, *correction.gain_interval, 1 - after / before


def summary(runs):
    made = runs[runs["reported"] > 0]
    shares = {
        "below": made["real"] < made["low"],
        "above": made["real"] > made["high"],
        "interval above zero": made["low"] > 0,
        "loss up by 5%": made["real"] < -0.05,
    }
    means = {name: runs[name].mean() for name in ("reported", "real")}
    counts = {"runs": len(runs), "corrected": len(made)}
    worst = {"worst": runs["real"].min()}
    return counts | means | {name: f"{x.mean():.1%}" for name, x in shares.items()} | worst


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tasks = list(tables.large_tables(int(sys.argv[1]) if sys.argv[1:] else 40, DEVELOPMENT))
    found = [run for _, X, y in tasks if len(X) >= 3500 for run in trials(X, y)]
    runs = pd.DataFrame(found, columns=["model", "rows", "reported", "low", "high", "real"])
    rows = {key: summary(part) for key, part in runs.groupby(["model", "rows"], sort=False)}
    header = ["model", "rows", *summary(runs)]
    print_table(header, ((*key, *row.values()) for key, row in rows.items()))
    sure = runs[runs["low"] > 0]
    print(f"\nOf {len(sure)} intervals above zero, {(sure['real'] < 0).sum()} raised the loss.")
