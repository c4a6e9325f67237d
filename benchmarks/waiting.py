"""The time of default calls, beside peers in the same run: python benchmarks/waiting.py [row]"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from common import print_table
from families import LAWS
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from speed import HEADER, best, row, seeds

from skgof import (
    BinSearchTest,
    DistributionSearch,
    GofWarning,
    NormalityTest,
    RaoRobsonTest,
    Spherizer,
)
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.datasets import load_cars

SEVERAL_SHAPES = {"ncf", "nct", "dpareto_lognorm", "genexpon", "genhyperbolic", "jf_skew_t"}
SEVERAL_SHAPES |= {"johnsonsb", "truncweibull_min"}


def fit(test, x, **options):
    return clone(test).set_params(random_state=next(seeds), **options).fit(x)


def omnibus():
    test, rng = NormalityTest(statistic="omnibus"), np.random.default_rng(0)
    for n in (100, 1000, 10_000, 100_000, 1_000_000):
        x, repeats = rng.standard_normal(n), max(min(10**6 // n, 200), 5)
        ours, theirs = (best(partial(f, x), repeats) for f in (test.fit, stats.shapiro))
        yield row(f"normal omnibus, n={n:,}", "`shapiro`", ours, theirs)


def large():
    """On data that do not fit, so that no run stops early."""
    rng = np.random.default_rng(0)
    cases = {
        "multivariate omnibus, 5 columns": (Multivariate(statistic="omnibus"), "n_resamples", 5),
        "`BinSearchTest`": (BinSearchTest(RaoRobsonTest()), "test__n_resamples", 1),
        "uniform": (RaoRobsonTest("uniform"), "n_resamples", 1),
    }
    for name, (test, resamples, p) in cases.items():
        X = rng.beta(2, 2, (10**6, p))
        calls = (
            partial(fit, test, X[:n], **o) for n in (10**6, 10**4) for o in ({}, {resamples: 1})
        )
        long, reading, short, little = (best(call, 3) for call in calls)
        work = f"{name}, n=1e6, less {1000 * reading:.0f} ms for reading"
        yield row(work, "n=1e4", long - reading, short - little)


def pareto():
    x = stats.pareto.rvs(3, size=200, random_state=0)
    ours = best(partial(fit, RaoRobsonTest("pareto"), x))
    theirs = best(lambda: stats.goodness_of_fit(stats.pareto, x, known_params={"loc": 0}), 2)
    yield row("pareto, n=200", "`goodness_of_fit`", ours, theirs)


def rounded():
    test = RaoRobsonTest("gamma")
    x = np.random.default_rng(0).gamma(0.7, 10, 30).round(1).clip(0.1)[1:]
    whole = np.ceil(np.random.default_rng(0).gamma(1.7, 25, 116))
    for kind, rest in (("fit", x), ("do not fit", np.where(x > 3, x + 30, x))):
        ours, theirs = (best(partial(fit, test, np.append(rest, low))) for low in (0, 0.1))
        work = f"gamma, 30 rounded values with a zero, that {kind}"
        yield row(work, "no zero", ours, theirs)

    def score(new, resolution):
        tests = [fit(test, whole[24:], resolution=resolution) for _ in range(5)]
        return best(lambda: tests.pop().score(new))

    for kind, new in (("fit", whole[:24]), ("do not fit", 2 * whole[:24] + 1)):
        work = f"gamma, `score` of 24 integers that {kind}"
        yield row(work, "`resolution=None`", score(new, "auto"), score(new, None))


def first():
    """The first calls on scikit-learn's tables, beside unrounded normal rows of the same shape."""
    iris, wine = load_iris().data, load_wine().data
    calls = {
        "`GridSearchCV(NormalityTest())`, 5 bin counts": (
            GridSearchCV(NormalityTest(), {"n_bins": [4, 6, 8, 12, 20]}).fit,
            {"iris": iris},
        ),
        "`cross_val_score(RaoRobsonTest())`": (
            partial(cross_val_score, RaoRobsonTest()),
            {"iris": iris, "wine": wine},
        ),
        "`BinSearchTest(RaoRobsonTest())`": (BinSearchTest(RaoRobsonTest()).fit, {"wine": wine}),
    }
    for work, (call, tables) in calls.items():
        for name, X in tables.items():
            normal = np.random.default_rng(0).standard_normal(X.shape)
            ours, theirs = (best(partial(call, each), 3) for each in (X, normal))
            yield row(f"{work}, {name}", "unrounded", ours, theirs)


def patience():
    """Calls that have no peer, in seconds."""
    rng = np.random.default_rng(0)

    def timed(work, calls):
        times = [best(call, 1) for call in calls]
        return [work, len(times), f"{np.median(times):.1f}", f"{max(times):.1f}"]

    pipeline = make_pipeline(Spherizer(), Multivariate())
    for name, load in (("wine", load_wine), ("breast cancer", load_breast_cancer)):
        yield timed(f"the Pipeline, {name}", [partial(pipeline.fit, load().data)] * 3)
    for shape in ((500, 100), (100_000, 100)):
        samples = [rng.standard_t(30, shape) for _ in range(3)]
        yield timed(
            "joint normality, {:,} x {}".format(*shape), [partial(pipeline.fit, X) for X in samples]
        )
    skewed = np.exp(rng.standard_t(10, (3, 20_000)) / 3)
    for name in ("logistic", "gamma", "t", "skewnorm"):
        test = RaoRobsonTest(name, statistic="omnibus")
        yield timed(f"omnibus, {name}, n=20,000", [partial(test.fit, x) for x in skewed])
    test = NormalityTest(statistic="omnibus").fit(rng.standard_normal(20_000))
    yield timed("omnibus, held out, n=20,000", [partial(test.score, skewed[0])])
    mpg = load_cars().data["mpg"]
    for name in ("gengamma", "johnsonsu"):
        yield timed(
            f"{name}, mpg as given and whole",
            [partial(RaoRobsonTest(name).fit, x) for x in (mpg, mpg.round())],
        )
    two_modes = rng.normal(10, 1, 200) + rng.choice([0, 6], 200, p=[0.6, 0.4])
    names = "beta", "triang", "lognorm", "weibull_min", "t", "genextreme"
    tests = [RaoRobsonTest(name, known_params={"loc": None}) for name in names]
    work = "six common families with a free `loc`, 200 values with two modes"
    yield timed(work, [partial(test.fit, two_modes) for test in tests])
    for name, shapes in LAWS:
        if name in SEVERAL_SHAPES:
            samples = getattr(stats, name).rvs(*shapes, size=(10, 250), random_state=0)
            yield timed(
                f"{name}, 250 of its own values",
                [partial(RaoRobsonTest(name).fit, x) for x in samples],
            )


def searches():
    """Default searches on the kinds of column that are slowest, in seconds of CPU time."""
    rng = np.random.default_rng(0)

    def earnings(n):
        return rng.lognormal(8, 1, n) * (rng.random(n) < 0.7)

    columns = {
        "200 heights in centimetres": lambda: rng.normal(176, 6.5, 200),
        "the same, rounded": lambda: rng.normal(176, 6.5, 200).round(),
        "200 years": lambda: rng.integers(1950, 2020, 200),
        "30 counts over five orders of magnitude": lambda: np.ceil(rng.lognormal(5, 3, 30)),
        "2,000 values with a floor, on a grid of 400 points": (
            lambda: rng.normal(100, 100, 2000).round().clip(0)
        ),
        "2,000 earnings, 30% of them zero": partial(earnings, 2000),
        "50,000 such earnings": partial(earnings, 50_000),
    }
    for work, draw in columns.items():
        times = []
        for _ in range(5):
            x = draw()
            start = time.process_time()
            fit(DistributionSearch(), x)
            times.append(time.process_time() - start)
        yield [work, len(times), f"{np.median(times):.1f}", f"{max(times):.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    warnings.filterwarnings("ignore", ".*For N > 5000")
    studies = [first, omnibus, large, pareto, rounded]
    chosen = [study for study in studies if study.__name__ in sys.argv[1:] or not sys.argv[1:]]
    print_table(HEADER, (line for study in chosen for line in study()))
    if "patience" in sys.argv[1:] or not sys.argv[1:]:
        print_table(["default call", "samples", "median (s)", "longest (s)"], patience())
    if "searches" in sys.argv[1:] or not sys.argv[1:]:
        print_table(["column", "samples", "median (s)", "longest (s)"], searches())
