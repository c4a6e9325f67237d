"""Pairwise cells against Park's table and Henze-Zirkler: python benchmarks/pairwise.py [study ...]

The samples of one shape share the default test's resamples. Its power is at the nominal level of
5%; the others' is at their true size.
"""

import sys
import warnings

import numpy as np
from common import power_at_true_size, print_table

from skgof import BinSearchTest, GofWarning
from skgof import MultivariateSphericalChi2Test as Multivariate


def student(df):
    return lambda rng, n, p: rng.standard_normal((n, p)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)


def one_column(change):
    """Normal rows, but for a column in the middle; `change` also gets the first column."""

    def draw(rng, n, p):
        X = rng.standard_normal((n, p))
        X[:, p // 2] = change(X[:, p // 2], X[:, 0], rng)
        return X

    return draw


def correlated(draw):
    """The same margins behind a common factor, so that no coordinate is one of them alone."""
    return lambda rng, n, p: (X := draw(rng, n, p)) + X.sum(1, keepdims=True) / np.sqrt(p)


def normal(rng, n, p):
    return rng.standard_normal((n, p))


STRONG = {
    "t(10)": student(10),
    "gamma(4) margins": lambda rng, n, p: rng.gamma(4, size=(n, p)),
    "uniform margins": lambda rng, n, p: rng.random((n, p)),
    "one lognormal": one_column(lambda z, first, rng: np.exp(z)),
    "one curved": one_column(lambda z, first, rng: z + first**2),
}
WEAK = {
    "t(25)": student(25),
    "gamma(20) margins": lambda rng, n, p: rng.gamma(20, size=(n, p)),
    "correlated gamma(6)": correlated(lambda rng, n, p: rng.gamma(6, size=(n, p))),
    "one gamma(3)": one_column(lambda z, first, rng: rng.gamma(3, size=len(z))),
    "one with two modes": one_column(lambda z, first, rng: z + rng.choice([0, 3.5], len(z))),
    "one slightly curved": one_column(lambda z, first, rng: z + 0.4 * first**2),
    "one fanning": one_column(lambda z, first, rng: z * np.exp(0.5 * first)),
}


def default(X):
    return Multivariate(random_state=0).fit(X).pvalue_


def pairwise(X):
    return Multivariate(cells="pairwise", random_state=0).fit(X).pvalue_


def park(X):
    return Multivariate(pvalue_method="asymptotic").fit(X).pvalue_


def omnibus(X):
    return Multivariate(statistic="omnibus", n_resamples=999, random_state=0).fit(X).pvalue_


def henze_zirkler(X):
    from pingouin import multivariate_normality

    return np.exp(-multivariate_normality(X).hz)  # Only the order matters.


def powers(test, panel, shape, repeats):
    rng = np.random.default_rng(shape)
    found = [np.array([test(d(rng, *shape)) for _ in range(repeats)]) for d in panel.values()]
    if test in (default, pairwise, omnibus):
        return [np.mean(pvalues <= 0.05) for pvalues in found]
    null = np.array([test(normal(rng, *shape)) for _ in range(2 * repeats)])
    return [power_at_true_size(null, pvalues) for pvalues in found]


def compare(panel, shapes, tests, repeats):
    def rows():
        for shape in shapes:
            for name, test in tests.items():
                found = powers(test, panel, shape, repeats)
                yield ["{} x {}".format(*shape), name, *(f"{x:.2f}" for x in found), np.mean(found)]

    print_table(["rows x columns", "test", *panel, "mean"], rows())


def strong():
    tests = {"default": default, "Park's table": park, "Henze-Zirkler": henze_zirkler}
    compare(STRONG, [(200, 10), (500, 30)], tests, 200)


def weak():
    tests = {"default": default, "omnibus": omnibus, "Henze-Zirkler": henze_zirkler}
    compare(WEAK, [(150, 4), (200, 10), (500, 30), (500, 100)], tests, 100)


def switch():
    """Where Park's table gives way. The alternatives are diluted to keep the power in range."""

    def diluted(draw):
        def mixed(rng, n, p):
            X = draw(rng, n, p)
            X = (X - X.mean(0)) / X.std(0)
            return np.where(rng.random((n, 1)) < np.sqrt(200 / n), X, normal(rng, n, p))

        return mixed

    def rows():
        panel = {name: diluted(draw) for name, draw in WEAK.items()}
        for p in (2, 3, 4, 5, 7):
            for n in (60, 200, 1000, 5000):
                d = Multivariate(pvalue_method="asymptotic").fit(normal(rng, n, p)).n_bins_
                found = (np.mean(powers(test, panel, (n, p), 100)) for test in (park, pairwise))
                yield [p, n, d, *found]

    rng = np.random.default_rng(0)
    print_table(["columns", "rows", "Park's intervals", "Park's table", "pairwise"], rows())


def size(repeats=2000):
    def held_out(X):
        cut = 4 * len(X) // 5
        return Multivariate(random_state=0).fit(X[:cut]).score(X[cut:])

    def with_options(**options):
        return lambda X: Multivariate(random_state=0, **options).fit(X).pvalue_

    def search(X):
        return BinSearchTest(Multivariate(), random_state=0).fit(X).pvalue_

    shapes = (20, 4), (150, 4), (40, 30), (200, 10), (500, 30), (500, 100), (20_000, 10)
    cases = [("default", default, shape) for shape in shapes]
    cases += [("a fifth held out", held_out, shape) for shape in ((180, 13), (20_000, 6))]
    cases += [
        ("Rao-Robson", with_options(statistic="rao_robson"), (200, 10)),
        ("spherical", with_options(covariance="spherical"), (200, 10)),
        ("`BinSearchTest`", search, (200, 10)),
    ]

    def rows():
        for name, test, shape in cases:
            rng = np.random.default_rng(shape)
            pvalues = np.array([test(normal(rng, *shape)) for _ in range(repeats)])
            rates = (f"{100 * np.mean(pvalues <= level):.1f}" for level in (0.05, 0.01))
            yield [name, "{:,} x {}".format(*shape), *rates]

    print_table(["test", "rows x columns", "% rejected at 5%", "at 1%"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    studies = [strong, weak, switch, size]
    for study in [study for study in studies if study.__name__ in sys.argv[1:]] or studies:
        study()
