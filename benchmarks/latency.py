"""What a correction adds to the time of a prediction, beside the bare model in the same run.

Run it with OMP_NUM_THREADS=1. It measures CPU time, which other processes disturb least.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from lightgbm import LGBMClassifier, LGBMRegressor

from skgof import CorrectedClassifier, CorrectedRegressor

N_FITTED, N_LARGE, N_ROUNDS = 20_000, 200_000, 9


def rows(n, rng):
    """Eight numbers and two categories, and a mean that depends on all of them and on two pairs."""
    X = pd.DataFrame(rng.normal(size=(n, 8)), columns=list("abcdefgh"))
    mean = np.abs(X).sum(axis=1) + X["a"] * X["b"] + X["c"] * X["d"]
    for name in ("shop", "town"):
        codes = rng.integers(8, size=n)
        X[name] = pd.Categorical.from_codes(codes, list("stuvwxyz"))
        mean += codes % 3
    return X, mean.to_numpy()


def milliseconds(calls, repeats):
    """The median time of each call. They take turns, so that a busy spell slows them alike."""
    times = np.zeros((N_ROUNDS, len(calls)))
    for i, j in np.ndindex(times.shape):
        start = time.process_time()
        for _ in range(repeats):
            calls[j]()
        times[i, j] = 1000 * (time.process_time() - start) / repeats
    return np.median(times, 0)


def show(name, correction, bare, added):
    terms = len(correction.terms())
    print(f"| {name} | {terms} | {bare:.2f} | {added:.2f} | {1 + added / bare:.2f} |")


def main():
    rng = np.random.default_rng(0)
    X, mean = rows(N_FITTED, rng)
    y = mean + rng.normal(size=N_FITTED)
    # Stumps leave a flaw along every column.
    weak = {"max_depth": 1, "n_jobs": 1, "verbose": -1}
    regressor = CorrectedRegressor(LGBMRegressor(**weak), random_state=0).fit(X, y)
    classifier = CorrectedClassifier(LGBMClassifier(**weak), random_state=0).fit(X, y > y.mean())

    print("| call | terms | bare model, ms | added, ms | ratio |")
    print("| --- | --- | --- | --- | --- |")
    large = rows(N_LARGE, rng)[0]
    for size, batch, repeats in (("one row", X[:1], 50), (f"{N_LARGE:,} rows", large, 1)):
        for model, method in ((regressor, "predict"), (classifier, "predict_proba")):
            calls = [partial(getattr(each, method), batch) for each in (model.estimator_, model)]
            bare, corrected = milliseconds(calls, repeats)
            show(f"`{method}`, {size}", model.correction_, bare, corrected - bare)

    row, correction = X[:1], regressor.correction_
    predict = partial(regressor.estimator_.predict, row)
    for name, own in (("pandas", row), ("polars", pl.from_pandas(row)), ("numpy", row.to_numpy())):
        bare, added = milliseconds([predict, partial(correction.apply, predict(), own)], 50)
        show(f"`apply`, one row of {name}", correction, bare, added)


if __name__ == "__main__":
    main()
