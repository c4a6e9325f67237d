"""Wide tables, many classes, and logs beyond memory: python benchmarks/large_tables.py [study]"""

import sys
import tempfile
import time
import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import print_table
from distributed import Client, LocalCluster
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skgof import check_predictions

ROWS = 20_000
WORKERS, LIMIT, PARTITION_ROWS, PARTITIONS = 2, 800e6, 100_000, 20
# So many partitions are more than the workers' memory holds.
MANY_PARTITIONS = 300


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def table(columns, classes, flawed):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((ROWS, columns))
    if not classes:
        mean, (a, b, c, d, e, f, g) = X[:, :5].sum(1), X[:, 3:10].T
        flaws = c**2 + a * b + np.sin(3 * d) + (e > 1) + abs(f) + g
        return mean + 0.3 * flawed * flaws + rng.standard_normal(ROWS), mean, X
    logits = 0.3 * X[:, :20] @ rng.standard_normal((20, classes))
    flaws = 0.4 * np.outer(X[:, 0] ** 2 - 1, rng.standard_normal(classes))
    below = special.softmax(logits + flawed * flaws, 1).cumsum(1)[:, :-1]
    return (below < rng.random((ROWS, 1))).sum(1), special.softmax(logits, 1), X


def wide():
    def row(columns, classes, flawed):
        y, predicted, X = table(columns, classes, flawed)
        _, seconds = timed(lambda: check_predictions(y, predicted, X, random_state=0))
        booster = HistGradientBoostingClassifier if classes else HistGradientBoostingRegressor
        _, peer = timed(lambda: booster(max_iter=10, early_stopping=False).fit(X, y))
        tracemalloc.start()
        check_predictions(y, predicted, X, random_state=0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        flaws = ("one flaw" if classes else "six flaws") if flawed else "right"
        shown = f"{seconds:.1f}", f"{seconds / peer:.2f}", f"{peak:.0f}"
        return f"{columns:,}", classes or "", flaws, *shown

    shapes = [(c, k, flawed) for c, k in ((200, 0), (2000, 0), (20, 100)) for flawed in (0, 1)]
    header = ["columns", "classes", "model", "seconds", "over ten boosting rounds", "peak (MB)"]
    print_table(header, (row(*shape) for shape in [*shapes, (200, 100, 0)]))


def log(number):
    """One partition of a log, whose model misses a curve, an interaction and one shop."""
    rng = np.random.default_rng(number)
    rows = pd.DataFrame(rng.standard_normal((PARTITION_ROWS, 8)), columns=list("abcdefgh"))
    rows["shop"] = pd.Categorical.from_codes(rng.integers(6, size=len(rows)), list("pqrstu"))
    rows["predicted"] = rows["a"] - rows["b"] + 0.5 * rows["c"]
    flaws = 0.1 * (rows["d"] ** 2 - 1) + 0.07 * rows["a"] * rows["e"]
    flaws += 0.1 * ((rows["shop"] == "r") - 1 / 6)
    return rows.assign(y=rows["predicted"] + flaws + rng.standard_normal(len(rows)))


def cluster(beyond=False):
    def row(where, rows, size):
        X = rows.drop(columns=["y", "predicted"])
        result, seconds = timed(
            lambda: check_predictions(rows["y"], rows["predicted"], X, random_state=0)
        )
        first = result.findings().head(3)
        gaps = [finding["net"] for finding in result.to_dict()["findings"][:3]]
        found = "; ".join(f"{w}: {gap:+.3f}" for w, gap in zip(first["where"], gaps, strict=True))
        shown = f"{result.n_samples:,}", f"{size / (WORKERS * LIMIT):.1f}", f"{seconds:.0f}"
        return where, *shown, f"{result.pvalue:.2g}", found

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, **options) as local,
        Client(local),
    ):
        paths = [
            f"{folder}/{number:04}.parquet"
            for number in range(MANY_PARTITIONS if beyond else PARTITIONS)
        ]
        for number, path in enumerate(paths):
            log(number).to_parquet(path)
        size = log(0).memory_usage(deep=True).sum() * len(paths)
        rows = [row("on the cluster", dd.read_parquet(paths), size)]
        if not beyond:
            rows.append(row("in memory", pd.concat(map(pd.read_parquet, paths)), size))
    header = ["where", "rows", "size over the workers' memory", "seconds", "p", "first findings"]
    print_table(header, rows)


def beyond_memory():
    cluster(beyond=True)


if __name__ == "__main__":
    studies = wide, cluster, beyond_memory
    for study in [s for s in studies if s.__name__ in sys.argv[1:]] or studies:
        study()
