"""Size, power and speed with event flags: python benchmarks/censoring.py [study ...]"""

import sys
import time
import tracemalloc
import warnings
import zlib

import numpy as np
from common import print_table
from joblib import Parallel, delayed
from scipy import stats

from skgof import RaoRobsonTest

LAWS = {
    "expon": stats.expon(),
    "weibull_min": stats.weibull_min(1.5),
    "lognorm": stats.lognorm(0.8),
    "gamma": stats.gamma(2),
    "fisk": stats.fisk(3),
    "norm": stats.norm(),
}


def censored(law, rng, n, share, side):
    """Values and flags. Each limit is a quantile, at a uniform level in some range."""
    u = rng.random(n)
    limit = rng.uniform(max(1 - 2 * share, 0), min(2 - 2 * share, 1), n)
    quantile = law.ppf if side == "right" else law.isf
    return quantile(np.minimum(u, limit)), u <= limit


def rate(name, sampler, side, repeats, key, n_resamples=199):
    rng, pvalues = np.random.default_rng(zlib.crc32(key.encode())), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(repeats):
            x, event = sampler(rng)
            test = RaoRobsonTest(name, n_resamples=n_resamples, random_state=seed)
            pvalues.append(test.fit_censored(x, event=event, side=side).pvalue_)
    return np.mean(np.array(pvalues) <= 0.05)


def percent(rate):
    return f"{100 * rate:.1f}" if 0.03 <= rate <= 0.065 else f"**{100 * rate:.1f}**"


def size(repeats=1000):
    columns = [(20, 0.1), (20, 0.8), (60, 0.1), (60, 0.8), (500, 0.5)]

    def cell(name, side, failures, share):
        def sampler(rng):
            return censored(LAWS[name], rng, round(failures / (1 - share)), share, side)

        return percent(rate(name, sampler, side, repeats, f"{name} {side} {failures} {share}", 99))

    def row(name, side):
        return [name, side, *Parallel(-1)(delayed(cell)(name, side, *c) for c in columns)]

    header = ["family", "side", *(f"{d} seen, {share:.0%} censored" for d, share in columns)]
    # The log-logistic is slow, and its two sides mirror each other.
    cases = [(name, side) for name in LAWS for side in ("right", "left")]
    print_table(header, (row(*case) for case in cases if case != ("fisk", "left")))


def recorded(repeats=1000):
    def cut(x, limit, event):
        return np.where(event, x, limit), event

    def months(rng, n):
        x, limit = 12 * rng.weibull(1.3, n), rng.uniform(0, 36, n)
        return np.round(np.minimum(x, limit)), x <= limit

    def days(rng, n):
        x = np.round(20 * rng.weibull(1.3, n))
        return cut(x, 14, x <= 14)

    def laboratories(rng, n, first):
        x, limit = rng.lognormal(0, 0.8, n), rng.choice([0.5, 1.0], n)
        return cut(np.round(x, 1), limit, (np.round(x, 1) if first else x) >= limit)

    cases = {
        "whole months, with zeros": ("weibull_min", "right", months),
        "whole days, one cut-off": ("weibull_min", "right", days),
        "two limits, then rounded": ("lognorm", "left", lambda *a: laboratories(*a, False)),
        "rounded, then two limits": ("lognorm", "left", lambda *a: laboratories(*a, True)),
        "nothing censored": ("gamma", "right", lambda *a: censored(LAWS["gamma"], *a, 0, "right")),
        "90% censored": (
            "lognorm",
            "right",
            lambda *a: censored(LAWS["lognorm"], *a, 0.9, "right"),
        ),
    }

    def cell(title, n):
        name, side, sampler = cases[title]
        return percent(rate(name, lambda rng: sampler(rng, n), side, repeats, f"{title} {n}"))

    sizes = (200, 1000, 5000)
    rows = ([title, *Parallel(-1)(delayed(cell)(title, n) for n in sizes)] for title in cases)
    print_table(["recorded as", *(f"n={n:,}" for n in sizes)], rows)


def power(repeats=2000):
    def sampler(rng):
        x, limit = rng.lognormal(-0.3, 0.8, 400), rng.uniform(0, 3, 400)
        return np.minimum(x, limit), x <= limit

    found = rate("weibull_min", sampler, "right", repeats, "power")
    print_table(["null", "data", "power"], [["Weibull", "lognormal(-0.3, 0.8), n=400", found]])


def speed():
    def seconds(call):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
        return min(times)

    def row(n):
        x, event = censored(LAWS["weibull_min"], np.random.default_rng(0), n, 0.3, "right")
        test, data = RaoRobsonTest("weibull_min"), stats.CensoredData.right_censored(x, ~event)
        ours = seconds(lambda: test.fit_censored(x, event=event))
        theirs = seconds(lambda: stats.weibull_min.fit(data, floc=0))
        tracemalloc.start()
        test.fit_censored(x, event=event)
        peak = tracemalloc.get_traced_memory()[1] / x.nbytes
        tracemalloc.stop()
        return f"{n:,}", ours, theirs, f"{theirs / ours:.1f}x faster", f"{peak:.0f}"

    header = ["rows", "fit and test (s)", "scipy's fit alone (s)", "ratio", "peak memory over x"]
    print_table(header, map(row, (10_000, 100_000, 1_000_000)))


if __name__ == "__main__":
    studies = [size, recorded, power, speed]
    for study in [study for study in studies if study.__name__ in sys.argv[1:]] or studies:
        study()
