"""Rejections of true nulls at default settings: python benchmarks/size.py [section ...]

Each cell is the percentage rejected at the 5% and the 1% level, of 1,000 to 4,000 samples.
Where the null distribution is free of parameters they share 9,999 resamples; elsewhere each has its
own.
"""

import sys
import zlib

import numpy as np
from common import column_pvalues, print_table
from scipy import signal, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from skgof import BinSearchTest, NormalityTest, RaoRobsonTest, ResidualTest, distributions
from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof.simulation import rejection_rate

REPEATS = 4000
SIZES = (20, 50, 100, 300, 1000, 10_000)
QUADRATIC = ("pearson", "rao_robson", "dzhaparidze_nikulin", "mcculloch")
SHAPES = {"lognorm": (0.5,), "weibull_min": (1.5,), "gamma": (3,)}
OWN = {"n_resamples": 199}


def member(name):
    return getattr(stats, name)(*SHAPES.get(name, ()))


def columns(test, name="norm"):
    def run(n, seed):
        X = member(name).rvs((REPEATS, n), np.random.default_rng(seed)).T
        return column_pvalues(clone(test).set_params(random_state=seed), X)

    return run


def repeated(
    test, sampler, pvalue=lambda test, *sample: test.fit(*sample).pvalue_, repeats=REPEATS
):
    own = not {99, 199}.isdisjoint(v for k, v in test.get_params().items() if "n_resamples" in k)

    def run(n, seed):
        def once(fresh, *sample):
            return pvalue(clone(test).set_params(random_state=fresh if own else seed), *sample)

        def draw(rng, n):
            sample = sampler(rng, n)
            return int(rng.integers(2**31)), *(sample if isinstance(sample, tuple) else [sample])

        return rejection_rate(once, draw, n, n_repeats=repeats, random_state=seed).pvalues

    return run


def values(name):
    frozen = member(name)
    return lambda rng, n: frozen.rvs(n, rng)


def raw():
    for statistic in QUADRATIC:
        for kind in (NormalityTest, RaoRobsonTest):
            yield f"{kind.__name__}, {statistic}", columns(kind(statistic=statistic))
    for statistic in ("kempthorne", "anderson_darling", "dahiya_gurland", "omnibus"):
        yield f"normal, {statistic}", columns(NormalityTest(statistic=statistic))
    yield "normal, fully specified", columns(RaoRobsonTest(stats.norm()))
    yield "bin search", repeated(BinSearchTest(), values("norm"))


def families():
    for name in ("expon", "laplace", "logistic", "gumbel_r", "gumbel_l", "lognorm", "weibull_min"):
        yield name, columns(RaoRobsonTest(name), name)
    yield "uniform", columns(RaoRobsonTest("uniform"), "uniform")
    yield "gamma(3)", repeated(RaoRobsonTest("gamma", **OWN), values("gamma"))
    for name in ("expon", "weibull_min"):
        for statistic in ("anderson_darling", "omnibus"):
            yield f"{name}, {statistic}", columns(RaoRobsonTest(name, statistic=statistic), name)


def generic():
    """With the built-in ones above, these are the families that are used most."""
    yield (
        "pareto(3)",
        repeated(RaoRobsonTest("pareto", **OWN), stats_values("pareto", 3)),
        (100, 1000),
    )
    cases = [("t", 5), ("genextreme", 0.1), ("chi2", 4), ("cauchy",), ("genpareto", 0.1)]
    cases += [("fisk", 3), ("invgauss", 0.5), ("rayleigh",)]
    for name, *shapes in [*cases, ("beta", 2, 5)]:
        test = RaoRobsonTest(name, known_params={"loc": 0, "scale": 1} if name == "beta" else None)
        run = repeated(test.set_params(n_resamples=99), stats_values(name, *shapes))
        yield label(name, shapes), run, (100, 1000)


def stats_values(name, *shapes):
    frozen = (getattr(distributions, name, None) or getattr(stats, name))(*shapes)
    return lambda rng, n: frozen.rvs(n, rng)


def label(name, shapes):
    return f"{name}({', '.join(f'{shape:.3g}' for shape in shapes)})" if shapes else name


def discrete():
    def case(name, *shapes):
        known = {"n": shapes[0]} if name in ("binom", "betabinom") else None
        test = RaoRobsonTest(name, known_params=known, **OWN)
        run = repeated(test, stats_values(name, *shapes), repeats=2000)
        return label(name, shapes), run, (50, 300, 10_000)

    for mean in (0.3, 3, 1000):
        yield case("poisson", mean)
        yield case("nbinom", 2, 2 / (2 + mean))
    yield case("nbinom", 1e4, 1e4 / (1e4 + 3))
    yield from (case("geom", 1 / 1.3), case("geom", 0.001))
    yield from (case("binom", 12, 0.025), case("binom", 2000, 0.5), case("betabinom", 12, 2, 3))
    yield from (case("zero_inflated_poisson", 3, 0.2), case("zero_truncated_poisson", 2))
    yield case("zero_truncated_nbinom", 2, 0.4)
    test, counts = RaoRobsonTest("poisson", **OWN), stats_values("poisson", 3)
    runs = {
        "omnibus": repeated(clone(test).set_params(statistic="omnibus"), counts, repeats=2000),
        "held out": repeated(
            test, lambda rng, n: (counts(rng, 4 * n), counts(rng, n)), score, 2000
        ),
    }
    yield from ((f"poisson(3), {name}", run, (50, 300, 10_000)) for name, run in runs.items())


def rounded():
    def sampler(sd):
        return lambda rng, n: np.round(rng.normal(rng.random(), sd, n))

    for sd in (1, 2.4, 8):
        for kind in (NormalityTest, RaoRobsonTest):
            yield f"{kind.__name__}, sd {sd} steps", repeated(kind(**OWN), sampler(sd))
    yield "omnibus, sd 2.4 steps", repeated(NormalityTest(statistic="omnibus", **OWN), sampler(2.4))
    test = RaoRobsonTest("weibull_min", **OWN)
    yield "Weibull, scale 5 steps", repeated(test, lambda rng, n: np.round(5 * rng.weibull(1.5, n)))


def figures(x, digits):
    unit = 10 ** (np.floor(np.log10(x)) - digits + 1)
    return np.round(np.round(x / unit) * unit, 12)


def strays(rng, n, spoil):
    x = np.round(rng.normal(20 + rng.random(), 2, n))
    x[: max(n // 100, 1)] = spoil(x)[: max(n // 100, 1)]
    return rng.permutation(x)


def recorded():
    def sizes(rng, n):
        return rng.lognormal(2.5, 0.5, n)

    def pvalue(test, x):
        """Of a rejection that comes with a caution, the user has been warned."""
        result = test.fit(x).result_
        return -1.0 if result.reject and result.cautions else result.pvalue

    normal, lognormal = RaoRobsonTest(**OWN), RaoRobsonTest("lognorm", **OWN)
    cases = {
        "1% typed as x.5": (normal, lambda rng, n: strays(rng, n, lambda x: x + 0.5)),
        "1% imputed": (normal, lambda rng, n: strays(rng, n, lambda x: 0 * x + x.mean())),
        "2 significant figures": (lognormal, lambda rng, n: figures(sizes(rng, n), 2)),
        "3 significant figures": (lognormal, lambda rng, n: figures(sizes(rng, n), 3)),
        "logs of integers": (
            normal,
            lambda rng, n: np.log(np.round(rng.lognormal(2.5, 0.4, n))),
        ),
        "inches as whole cm": (
            normal,
            lambda rng, n: np.round(2.54 * np.round(rng.normal(67, 3, n))),
        ),
        "cm as whole inches": (
            normal,
            lambda rng, n: np.round(np.round(rng.normal(170, 8, n)) / 2.54),
        ),
        'days, rounding="down"': (
            RaoRobsonTest("expon", rounding="down", **OWN),
            lambda rng, n: np.floor(rng.exponential(5, n)),
        ),
        "days, not said": (
            RaoRobsonTest("expon", **OWN),
            lambda rng, n: np.floor(rng.exponential(5, n)),
        ),
        "a scale of 1 to 5": (
            normal,
            lambda rng, n: np.clip(np.round(rng.normal(3.7, 1.1, n)), 1, 5),
        ),
    }
    for name, (test, sampler) in cases.items():
        yield name, repeated(test, sampler, pvalue, 1000), (100, 300, 1000, 10_000)


def grouped():
    edges = np.arange(55, 70, 2)  # The classes of the mothers' heights.
    p = np.diff(stats.norm(62.5, 2.4).cdf(edges), prepend=0, append=1)
    options = [{"estimation": name} for name in ("ml", "moments", "midpoint")]
    for option in [*options, {"statistic": "anderson_darling"}, {"statistic": "omnibus"}]:
        yield (
            next(iter(option.values())),
            repeated(
                NormalityTest(**option, **OWN),
                lambda rng, n: rng.multinomial(n, p),
                lambda test, counts: test.fit_counts(counts, edges).pvalue_,
            ),
        )


def censored():
    def pvalue(test, x):
        return test.fit_censored(np.sort(x)[: -(len(x) // 4)], 0, len(x) // 4).pvalue_

    for name in ("expon", "norm", "weibull_min", "uniform"):
        yield f"{name}, top quarter", repeated(RaoRobsonTest(name), values(name), pvalue)


def score(test, train, new):
    return test.fit(train).score(new)


def held_out():
    cases = [("NormalityTest", NormalityTest(), ()), ("RaoRobsonTest", RaoRobsonTest(), ())]
    for name, test, shape in [*cases, ("3 columns", Multivariate(), (3,))]:
        for share, ratio in (("4n", 4), ("n/4", 0.25)):

            def sampler(rng, n, ratio=ratio, shape=shape):
                return rng.normal(size=(int(ratio * n), *shape)), rng.normal(size=(n, *shape))

            yield f"{name}, trained on {share}", repeated(test, sampler, score)


def multivariate():
    cases = [(3, "rectangular", "full", s) for s in ("pearson", "rao_robson", "omnibus")]
    cases += [(p, "rectangular", "full", "pearson") for p in (2, 5)]
    cases += [(3, "radial", "full", s) for s in ("pearson", "mcculloch")]
    cases += [(10, "radial", "full", "rao_robson"), (2, "radial", "spherical", "rao_robson")]
    for p, cells, covariance, statistic in cases:
        test = Multivariate(cells=cells, covariance=covariance, statistic=statistic)
        name = f"{p} columns, {cells}, {covariance}, {statistic}"
        yield name, repeated(test, lambda rng, n, p=p: rng.normal(size=(n, p)))


def residuals():
    def sampler(outputs, parts=1):
        def draw(rng, n):
            X = rng.normal(size=(parts, n, 3))
            y = X @ np.ones((3, *outputs)) + rng.normal(size=(parts, n, *outputs))
            return tuple(array for part in zip(X, y, strict=True) for array in part)

        return draw

    ols, sizes = ResidualTest(LinearRegression()), (100, 300)
    yield "OLS", repeated(ols, sampler(())), sizes
    yield "ridge", repeated(ResidualTest(Ridge()), sampler(())), (300,)
    yield "two outputs", repeated(ols, sampler((2,))), (300,)
    spread = repeated(ols, sampler(()), lambda t, X, y: t.fit(X, y).spread_result_.pvalue)
    yield "spread check", spread, sizes
    new = repeated(ols, sampler((), 2), lambda t, X, y, *new: t.fit(X, y).score(*new))
    yield "held-out score", new, (300,)
    search = ResidualTest(LinearRegression(), BinSearchTest())
    yield "bin search", repeated(search, sampler(())), (300,)


def dependent():
    def series(rng, n):
        return signal.lfilter([1], [1, -0.9], rng.normal(size=n + 200))[200:]

    yield (
        "AR(1), rho 0.9",
        repeated(RaoRobsonTest(dependence="ar", **OWN), series),
        (100, 300, 1000),
    )


def cell(run, name, n, warned):
    pvalues = run(n, zlib.crc32(f"{name} {n}".encode()))
    five, one = (100 * np.mean(pvalues <= level) for level in (0.05, 0.01))
    if warned:  # All the rejections, and those without a caution.
        silent = five - 100 * np.mean(pvalues < 0)
        return f"{five:.1f} (**{silent:.1f}**)" if silent > 6.5 else f"{five:.1f} ({silent:.1f})"
    missed = five > 6.5 or one > 1.6 or (five < 3 and n >= 50)
    return ("**{:.1f} / {:.1f}**" if missed else "{:.1f} / {:.1f}").format(five, one)


def rows(section):
    for name, run, *sizes in section():
        yield [
            name,
            *(
                cell(run, name, n, section is recorded) if n in [*sizes, SIZES][0] else ""
                for n in SIZES
            ),
        ]


if __name__ == "__main__":
    sections = [
        raw,
        families,
        generic,
        discrete,
        rounded,
        recorded,
        grouped,
        censored,
        held_out,
        multivariate,
    ]
    sections += [residuals, dependent]
    for section in [s for s in sections if s.__name__ in sys.argv[1:]] or sections:
        print_table(
            [section.__name__.replace("_", "-"), *(f"n={n:,}" for n in SIZES)], rows(section)
        )
