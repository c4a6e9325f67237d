"""Speed and memory as ratios to peers in the same run: python benchmarks/speed.py [row ...]"""

import itertools
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from common import print_table
from scipy import stats

from skgof import (
    DistributionSearch,
    GofWarning,
    MultivariateSphericalChi2Test,
    NormalityTest,
    RaoRobsonTest,
)
from skgof.datasets import load_mothers

HEADER = ["work", "peer", "ours (ms)", "peer (ms)", "ratio"]
rng = np.random.default_rng(0)
seeds = itertools.count()  # A new seed for every bootstrap, so that nothing comes from the cache.


def best(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def row(work, peer, ours, theirs):
    ratio = f"{theirs / ours:.3g}x faster" if ours < theirs else f"{ours / theirs:.3g}x the time"
    return [work, peer, f"{1000 * ours:,.1f}", f"{1000 * theirs:,.1f}", ratio]


def resample(name, x, **options):
    RaoRobsonTest(name, pvalue_method="bootstrap", random_state=next(seeds), **options).fit(x)


def bootstrap():
    cases = [("norm", ()), ("logistic", ()), ("gumbel_r", ()), ("weibull_min", (2,))]
    for name, shapes in cases:
        family = getattr(stats, name)
        x = family.rvs(*shapes, size=1000, random_state=rng)
        known = {"loc": 0} if shapes else None
        ours = best(lambda name=name, x=x: resample(name, x))
        theirs = best(
            lambda f=family, x=x, known=known: stats.goodness_of_fit(f, x, known_params=known),
            1 if shapes else 2,
        )
        work = f"bootstrap, {name}, n=1000, 9,999 resamples"
        yield row(work, "`goodness_of_fit`", ours, theirs)
        if name == "norm":
            drawing = best(lambda: [rng.standard_normal((101, 1000)).size for _ in range(99)])
            yield row("the same", "drawing the numbers", ours, drawing)


def threads():
    x = rng.standard_normal(5000)

    def draw(seed):
        generator = np.random.default_rng(seed)
        return [generator.standard_normal((50, 5000)).size for _ in range(100)]

    def pure(jobs):
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(draw, range(2)))

    runs = [partial(resample, "norm", x, n_jobs=jobs) for jobs in (1, 2)]
    runs += [partial(pure, jobs) for jobs in (1, 2)]
    # Alternate, so that a busy neighbour slows all alike.
    one, two, *drawing = np.min([[best(run, 1) for run in runs] for _ in range(15)], 0)
    yield row("`n_jobs=2`, n=5000", "one job", two, one)
    yield row("only drawing, two threads", "one thread", *drawing[::-1])


def long():
    x = rng.standard_normal(10_000_000)
    ours, theirs = best(lambda: NormalityTest().fit(x)), best(lambda: stats.normaltest(x))
    yield row("`NormalityTest`, 10 million rows", "`normaltest`", ours, theirs)
    tracemalloc.start()
    NormalityTest().fit(x)
    share = tracemalloc.get_traced_memory()[1] / x.nbytes
    tracemalloc.stop()
    yield ["its extra memory", "the input", "", "", f"{share:.1%}"]


def wide():
    X = rng.standard_normal((1000, 1000))
    ours, theirs = (
        best(lambda: NormalityTest().fit(X), 9),
        best(lambda: stats.shapiro(X, axis=0), 9),
    )
    yield row("1,000 columns of 1,000 rows", "`shapiro(axis=0)`", ours, theirs)


def single():
    x = rng.standard_normal(1000)
    ours, theirs = best(lambda: NormalityTest().fit(x), 300), best(lambda: stats.normaltest(x), 300)
    yield row("one asymptotic fit, n=1000", "`normaltest`", ours, theirs)


def multivariate():
    from pingouin import multivariate_normality

    X, test = (
        rng.standard_normal((5000, 4)),
        MultivariateSphericalChi2Test(pvalue_method="asymptotic"),
    )
    ours, theirs = best(lambda: test.fit(X), 50), best(lambda: multivariate_normality(X))
    yield row("Park's table, 5,000 x 4", "pingouin's Henze-Zirkler", ours, theirs)
    ours = best(lambda: MultivariateSphericalChi2Test().fit(X))
    yield row("the default, pairwise cells, 5,000 x 4", "the same", ours, theirs)
    X = rng.gamma(4, size=(5000, 4))
    ours = best(lambda: MultivariateSphericalChi2Test().fit(X))
    theirs = best(lambda: multivariate_normality(X))
    yield row("the same, on data that do not fit", "the same", ours, theirs)
    X = rng.standard_normal((10_000_000, 6))
    times = [best(lambda n=n: test.fit(X[:n])) for n in (10**5, 10**6, 10**7)]
    for rows, (fewer, more) in zip(
        ("1 million", "10 million"), itertools.pairwise(times), strict=True
    ):
        yield row(f"Park's table, {rows} x 6", "a tenth of the rows", more, fewer)


def grouped():
    mothers = load_mothers()
    shares = mothers.counts / mothers.counts.sum()

    def fit(n):
        test = NormalityTest(pvalue_method="bootstrap", random_state=next(seeds))
        test.fit_counts(np.round(n * shares), mothers.edges)

    huge, small = best(lambda: fit(1e9)), best(lambda: fit(1e3))
    yield row("grouped bootstrap, n=1e9", "n=1e3", huge, small)


def search():
    from fitter import Fitter

    for name, law in {
        "gamma(3)": stats.gamma(3),
        "normal": stats.norm(),
        "t(4)": stats.t(4),
    }.items():
        x = law.rvs(1000, rng)
        names = DistributionSearch().fit(x).summary()["distribution"].tolist()
        for jobs, cores in ((None, "one core"), (-1, "two cores, by default")):
            ours = best(partial(DistributionSearch(names).fit, x), 3)
            peer = Fitter(x, distributions=names, verbose=False)
            theirs = best(partial(peer.fit, n_jobs=jobs or 1, max_workers=jobs or 1), 3)
            work = f"`DistributionSearch` on one core, {len(names)} candidates, 1,000 {name} values"
            yield row(work, f"fitter on {cores}", ours, theirs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    studies = [bootstrap, threads, long, wide, single, multivariate, grouped, search]
    chosen = [study for study in studies if study.__name__ in sys.argv[1:]] or studies
    print_table(HEADER, (line for study in chosen for line in study()))
