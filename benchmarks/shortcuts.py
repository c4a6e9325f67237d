"""The size of each shortcut that "auto" takes: python benchmarks/shortcuts.py [section ...]

The bar is 4% to 6% at the 5% level, and for the table also 0.07% to 0.13% at 0.1%.
"""

import sys
import warnings
import zlib

import numpy as np
from common import column_pvalues, print_table
from scipy import stats
from size import label, repeated, score

from skgof import BinSearchTest, GofWarning, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof._core.resampled_pvalues import resampled_pvalues
from skgof._inference.named_statistics import BinnedStatistic
from skgof._multivariate.pair_limit import PairwiseNull
from skgof._multivariate.pairs import Pairs

BARS = {0.05: (4, 6), 0.01: (0, 100), 0.001: (0.07, 0.13)}


def rates(pvalues, levels=(0.05, 0.01)):
    for level in levels:
        rate, (low, high) = 100 * np.mean(pvalues <= level), BARS[level]
        text = f"{rate:.{1 + (level < 0.05) + (level < 0.01)}f}"
        yield text if low <= rate <= high else f"**{text}**"


def table():
    """At sizes off the table's grid."""

    def row(n, samples):
        rng, width = np.random.default_rng([n, 1]), min(2 * 10**7 // n, 2000)
        test = NormalityTest(statistic="omnibus")
        parts = (
            column_pvalues(test, rng.normal(size=(width, n)).T) for _ in range(samples // width)
        )
        levels = list(BARS)[: 2 + (samples >= 100_000)]
        return [f"{n:,}", f"{samples:,}", *rates(np.concatenate(list(parts)), levels), ""][:5]

    sizes = dict.fromkeys((13, 36, 140, 430, 1500, 5000), 200_000) | {100_000: 10_000}
    print_table(["table: n", "samples", "5%", "1%", "0.1%"], (row(*s) for s in sizes.items()))


def study(title, cases, repeats):
    def row(name, n, test, sampler, *pvalue):
        pvalues = repeated(test, sampler, *pvalue, repeats=repeats)(n, zlib.crc32(name.encode()))
        return [name, f"{n:,}", *rates(pvalues)]

    print_table([f"{title}, {repeats:,} samples", "n", "5%", "1%"], (row(*c) for c in cases))


def normal(*p):
    return lambda rng, n: rng.standard_normal((n, *p))


def twice(sampler):
    return lambda rng, n: (sampler(rng, 4 * n), sampler(rng, n))


def smaller():
    omnibus, uniform = Multivariate(statistic="omnibus"), RaoRobsonTest("uniform")
    circular = Multivariate(statistic="omnibus", covariance="spherical")
    cases = [
        ("bin search, stopped early only", 1000, BinSearchTest(), normal()),
        ("bin search", 50_000, BinSearchTest(), normal()),
        ("bin search, optimal cells", 50_000, BinSearchTest(NormalityTest()), normal()),
        ("bin search, 3 columns", 30_000, BinSearchTest(Multivariate()), normal(3)),
        ("uniform", 100_000, uniform, lambda rng, n: rng.random(n)),
        ("omnibus, 2 columns", 50_000, omnibus, normal(2)),
        ("omnibus, 5 columns", 30_000, omnibus, normal(5)),
        ("omnibus, 15 columns", 15_000, omnibus, normal(15)),
        ("omnibus, 2 columns, circular", 50_000, circular, normal(2)),
        ("omnibus, 2 columns, held out", 30_000, omnibus, twice(normal(2)), score),
    ]
    study("smaller resamples", cases, 6000)


def limit(samples=10_000):
    """The tables of whole samples, ranked among draws from their limit as the test ranks them.

    Most cases have the fewest rows that get the limit.
    """

    def row(name, n, p, statistic="pearson", spherical=False, n_train=None, bins=(6,)):
        rng = np.random.default_rng(zlib.crc32(f"{name} {n} {p}".encode()))
        null = PairwiseNull(n, p, spherical, n_train)
        binned = BinnedStatistic(statistic, tuple(Pairs.of(d, p) for d in bins))

        def draw(source, count):
            return np.vstack([binned.values(source.simulate(rng, 50)) for _ in range(count // 50)])

        whole = draw(null, samples)
        drawn = draw(null.limit(statistic, binned.options), 2 * samples)
        every = np.vstack([whole, drawn]).reshape(3 * samples, len(bins), -1)

        def ranked(values):
            return resampled_pvalues(values, values[samples:])

        # Each binning has five directions, and then its X2.
        each = [sum(1 / ranked(every[:, i, j]) for j in range(5)) for i in range(len(bins))]
        pvalues = ranked(-np.min([ranked(values) for values in each], 0))[:samples]
        return [name, f"{n:,} x {p}", *rates(pvalues)]

    shapes = (100, 3), (100, 4), (150, 4), (1000, 4), (250, 10), (750, 30)
    cases = [("Pearson", *shape) for shape in shapes]
    cases += [(name, 100, 4, name) for name in ("rao_robson", "dzhaparidze_nikulin", "mcculloch")]
    cases += [
        ("circular", 100, 4, "pearson", True),
        ("held out from 400", 200, 4, "pearson", False, 400),
        ("held out from 1,000", 500, 10, "pearson", False, 1000),
        ("held out from 2,000", 4000, 3, "rao_robson", False, 2000),
        ("bin search", 400, 4, "pearson", False, None, (4, 6, 8, 12)),
    ]
    header = [f"the Gaussian limit, {samples:,} samples", "rows x columns", "5%", "1%"]
    print_table(header, (row(*case) for case in cases))


def rough():
    def case(name, shapes, n):
        test = RaoRobsonTest(name, known_params={"loc": None}, n_resamples=199)
        return (
            label(name, shapes),
            n,
            test,
            lambda rng, n: getattr(stats, name)(*shapes).rvs(n, rng),
        )

    cases = [("lognorm", (0.5,), 200), ("weibull_min", (1.8,), 200), ("t", (5,), 40)]
    cases += [("genextreme", (-0.1,), 40), ("triang", (0.3,), 200), ("beta", (2, 5), 200)]
    study("rough refits, loc free", [case(*each) for each in cases], 6000)


def coarse():
    test = RaoRobsonTest("gamma", n_resamples=199)

    def whole(rng, n):
        return rng.gamma(1.7, 25, n).round()

    cases = [
        ("gamma(0.7), rounded", 30, test, lambda rng, n: rng.gamma(0.7, 2, n).round(1)),
        ("gamma(1.7), integers, held out", 24, test, twice(whole), score),
    ]
    study("a coarser mesh", cases, 6000)


def unrounded():
    """With the default number of resamples, as fewer are quick enough without a stand-in."""

    def grid(sd):
        return lambda rng, n: np.round(rng.normal(rng.random(), sd, n))

    def held_out(sd):
        def draw(rng, n):
            x = grid(sd)(rng, 5 * n)
            return x[n:], x[:n]

        return draw

    def weibull(rng, n):
        return np.round(15 * rng.weibull(2, n))

    stated = {"resolution": 1}
    equal, optimal = RaoRobsonTest(**stated), NormalityTest(**stated)
    cases = [
        ("equal cells, sd 4 steps", 30, equal, grid(4)),
        ("optimal cells, sd 4 steps", 30, optimal, grid(4)),
        ("20 optimal cells, sd 4 steps", 120, NormalityTest(n_bins=20, **stated), grid(4)),
        ("equal cells, sd 1.5 steps, held out", 30, equal, held_out(1.5), score),
        ("equal cells, sd 8 steps, held out", 30, equal, held_out(8), score),
        (
            "4 optimal cells, sd 4 steps, held out",
            30,
            NormalityTest(n_bins=4, **stated),
            held_out(4),
            score,
        ),
        (
            "12 optimal cells, sd 4 steps, held out",
            30,
            NormalityTest(n_bins=12, **stated),
            held_out(4),
            score,
        ),
        ("bin search, sd 12 steps", 178, BinSearchTest(equal), grid(12)),
        (
            "Weibull, scale 15 steps, held out",
            24,
            RaoRobsonTest("weibull_min", **stated),
            twice(weibull),
            score,
        ),
    ]
    study("unrounded resamples", cases, 4000)


def long():
    omnibus, laplace = {"statistic": "omnibus"}, stats.laplace().rvs
    cases = [
        (
            "omnibus, Laplace",
            20_000,
            RaoRobsonTest("laplace", **omnibus),
            lambda rng, n: laplace(n, rng),
        ),
        ("omnibus, normal, held out", 5000, NormalityTest(**omnibus), twice(normal()), score),
    ]
    study("pooled ranks and a settled verdict", cases, 4000)


def ridges():
    def case(name, shapes, step=0):
        def draw(rng, n):
            x = getattr(stats, name)(*shapes).rvs(n, rng)
            return np.round(x / step) if step else x

        test = RaoRobsonTest(name, n_resamples=99)
        return label(name, shapes) + ", rounded" * bool(step), 250, test, draw

    cases = [
        case("johnsonsu", (-4, 3), 0.1),
        case("gengamma", (8, 1), 0.5),
        case("johnsonsb", (1, 2)),
    ]
    cases += [case("jf_skew_t", (8, 4)), case("dpareto_lognorm", (3, 1.2, 1.5, 2))]
    study("steps along ridges", cases, 1000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    sections = [table, smaller, limit, rough, coarse, unrounded, long, ridges]
    for section in [s for s in sections if s.__name__ in sys.argv[1:]] or sections:
        section()
