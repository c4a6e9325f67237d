"""The joint test on rounded rows: python benchmarks/rounded_rows.py [size] [power] [spherizer]

Rounding does not change the resamples, so the samples of one test and shape share theirs.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from common import print_table
from pairwise import WEAK
from sklearn.pipeline import make_pipeline

from skgof import BinSearchTest, GofWarning, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate

SEEDED = {"n_resamples": 4999, "random_state": 0}
# Each test, and its number of columns.
TESTS = {
    "pairwise cells, 4 columns": (Multivariate(random_state=0), 4),
    "Park's table, 2 columns": (Multivariate(**SEEDED), 2),
    "Rao-Robson, 3 columns": (Multivariate(statistic="rao_robson", **SEEDED), 3),
    "McCulloch, 2 columns": (Multivariate(statistic="mcculloch", **SEEDED), 2),
    "shells, 2 columns": (Multivariate(cells="radial", **SEEDED), 2),
    "omnibus, 3 columns": (Multivariate(statistic="omnibus", **SEEDED), 3),
    "`BinSearchTest`, 2 columns": (BinSearchTest(Multivariate(**SEEDED), [3, 6]), 2),
    "circular, 2 columns": (Multivariate(covariance="spherical", **SEEDED), 2),
}
# The correlation, the step in standard deviations, the mean in steps, and the columns that are
# rounded. A step of None stands for whole numbers near 8 whose logarithms are tested.
GRIDS = {
    "step 0.25": (0.0, 0.25, 0.3, slice(None)),
    "step 0.5, correlation 0.5": (0.5, 0.5, 0.3, slice(None)),
    "step 1, a point on the mean": (0.0, 1.0, 0.0, slice(None)),
    "step 1, the mean half-way": (0.0, 1.0, 0.5, slice(None)),
    "step 1, correlation 0.99": (0.99, 1.0, 0.3, slice(None)),
    "step 1 in one column, correlation 0.9": (0.9, 1.0, 0.3, slice(0, 1)),
    "uneven steps of about 0.5": (0.5, None, 0.0, slice(None)),
}


def correlated(rng, n, p, correlation):
    own = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
    return own + np.sqrt(correlation) * rng.standard_normal((n, 1))


def rounded(X, step, mean=0.3, columns=slice(None)):
    if step is None:
        return np.log(np.rint(8 * np.exp(X / 4)))
    X = X + mean * step
    X[:, columns] = step * np.rint(X[:, columns] / step)
    return X


def percentages(table, by, columns):
    """The share of p-values up to 0.05 in each group, and the number of samples."""
    for name, group in table.groupby(by, sort=False):
        rates = (f"{100 * np.mean(group[column] <= 0.05):.1f}" for column in columns)
        yield [name, f"{len(group):,}", *rates]


def size(repeats=60):
    """Every test on every grid and size; as many rows again are held out."""
    found = []
    for i, ((name, (test, p)), n) in enumerate(itertools.product(TESTS.items(), (100, 700, 5000))):
        rng = np.random.default_rng(i)
        for (grid, (correlation, *recording)), _ in itertools.product(
            GRIDS.items(), range(repeats)
        ):
            if correlation and name.startswith("circular"):
                continue
            X = rounded(correlated(rng, 2 * n, p, correlation), *recording)
            fitted = test.fit(X[:n]).pvalue_
            found.append([name, grid, f"{n:,}", fitted, test.score(X[n:])])
    table = pd.DataFrame(found, columns=["test", "grid", "rows", "fit", "held out"])
    for by in ("test", "grid", "rows"):
        print_table([by, "samples", "fit", "held out"], percentages(table, by, ["fit", "held out"]))


def power(repeats=40):
    """The same samples unrounded and rounded. From 150 rows on the alternatives are diluted."""
    steps = 0.25, 0.5, 1.0

    def row(name, test, n, p):
        rng = np.random.default_rng([n, p])
        rejected = []
        for draw, _ in itertools.product(WEAK.values(), range(repeats)):
            X = draw(rng, n, p)
            X = (X - X.mean(0)) / X.std(0)
            X = np.where(rng.random((n, 1)) < np.sqrt(150 / n), X, rng.standard_normal((n, p)))
            rejected.append([test.fit(x).reject_ for x in (X, *(rounded(X, h) for h in steps))])
        return [name, f"{n:,} x {p}", *(f"{rate:.2f}" for rate in np.mean(rejected, 0))]

    tests = {"default": Multivariate(random_state=0), "omnibus": TESTS["omnibus, 3 columns"][0]}
    shapes = (150, 3), (150, 4), (1000, 2), (1000, 4)
    rows = (row(*test, *shape) for test in tests.items() for shape in shapes)
    print_table(["test", "rows x columns", "unrounded", *(f"step {h:g}" for h in steps)], rows)


def spherizer(repeats=25):
    """How often a Spherizer warns, and how often normal rows are rejected where it does not."""

    def row(n, step):
        rng = np.random.default_rng([n, round(100 * step)])
        outcomes = []
        cases = (2, 4), ("cholesky", "zca", "pca"), (0.0, 0.5, 0.9), range(repeats)
        for p, method, correlation, _ in itertools.product(*cases):
            pipeline = make_pipeline(Spherizer(method), Multivariate(random_state=0))
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                pipeline.fit(rounded(correlated(rng, n, p, correlation), step, rng.random(p)))
            warned = any("Spherizing" in str(warning.message) for warning in seen)
            outcomes.append([warned, pipeline[-1].reject_, pipeline[-1].reject_ and not warned])
        return [f"{n:,}", f"{step:g}", *(f"{100 * rate:.1f}" for rate in np.mean(outcomes, 0))]

    rows = (row(n, step) for n in (150, 5000) for step in (0.01, 0.05, 0.1, 0.25, 0.5))
    print_table(["rows", "step", "warned", "rejected", "rejected without the warning"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    studies = [size, power, spherizer]
    for study in [study for study in studies if study.__name__ in sys.argv[1:]] or studies:
        study()
