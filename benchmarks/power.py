"""Power at a true size of 5%: python benchmarks/power.py [section ...]"""

import sys

import numpy as np
from common import PANELS, column_pvalues, power_at_true_size, print_table
from scipy import stats

from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof import NormalityTest, RaoRobsonTest


def zhang_wu(X):
    """Z_A of each column (Zhang and Wu, 2005), negated: small values speak against the null."""
    z = np.sort(stats.zscore(X, ddof=1), 0)
    i = np.arange(len(X))[:, None] + 0.5
    return -(-stats.norm.logcdf(z) / (len(X) - i) - stats.norm.logsf(z) / i).sum(0)


def chen_shapiro(X):
    """QH of each column (Chen and Shapiro, 1995): the mean of its normalised spacings."""
    n = len(X)
    scores = stats.norm.ppf((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    return (np.diff(np.sort(X, 0), axis=0) / np.diff(scores)[:, None]).mean(0) / X.std(0, ddof=1)


def univariate():
    ours = {
        "NormalityTest()": NormalityTest(random_state=0),
        "RaoRobsonTest()": RaoRobsonTest(random_state=0),
        "Anderson-Darling": NormalityTest(statistic="anderson_darling"),
        "omnibus": NormalityTest(statistic="omnibus", random_state=0),
    }

    def pvalues(X):
        found = [column_pvalues(test, X) for test in ours.values()]
        # Power at the true size needs only the order of the p-values.
        return [*found, stats.shapiro(X, axis=0).pvalue, np.exp(zhang_wu(X)), chen_shapiro(X)]

    def rows():
        for n in (50, 100, 300):
            rng = np.random.default_rng(n)
            null = pvalues(rng.standard_normal((n, 40_000)))
            for panel, draws in PANELS.items():
                for name, draw in draws.items():
                    pairs = zip(null, pvalues(draw(rng, (n, 2000))), strict=True)
                    powers[n, panel, name] = [power_at_true_size(*pair) for pair in pairs]
                yield [n, panel, *np.mean([powers[n, panel, name] for name in draws], 0)]

    powers, names = {}, [*ours, "Shapiro-Wilk", "Z_A", "Chen-Shapiro"]
    print_table(["n", "panel", *names], rows())
    each = ([name, *found] for (n, _, name), found in powers.items() if n == 100)
    print_table(["alternative, n=100", *names], each)


def _second(change):
    def draw(rng, shape):
        X = rng.standard_normal(shape)
        X[:, 1] = change(X[:, 0], X[:, 1])
        return X

    return draw


JOINT = {
    "t(8)": lambda rng, s: rng.standard_normal(s) / np.sqrt(rng.chisquare(8, (s[0], 1)) / 8),
    "gamma(10)": lambda rng, s: rng.gamma(10, size=s),
    "gennorm(4)": lambda rng, s: stats.gennorm.rvs(4, size=s, random_state=rng),
    "mixture": lambda rng, s: rng.standard_normal(s) + rng.choice([-0.8, 0.8], (s[0], 1)),
    "fan": _second(lambda first, second: second * np.exp(first / 4)),
    "curve": _second(lambda first, second: second + first**2 / 4),
}


def multivariate():
    from pingouin import multivariate_normality

    def ours(**options):
        # Power at the true size needs only the order of the statistics, not their distribution.
        method = "auto" if options.get("statistic") == "omnibus" else "asymptotic"
        test = Multivariate(pvalue_method=method, random_state=0, **options)
        return lambda X: column_pvalues(test, X)[0]

    tests = {
        "Park, Pearson": ours(),
        "Park, Rao-Robson": ours(statistic="rao_robson"),
        "shells, Rao-Robson": ours(statistic="rao_robson", cells="radial"),
        "omnibus": ours(statistic="omnibus"),
        "Henze-Zirkler": lambda X: multivariate_normality(X).pval,
    }

    def rows():
        for p in (3, 20):
            for name, test in list(tests.items())[2 * (p > 3) :]:
                rng = np.random.default_rng(p)
                null = np.array([test(rng.standard_normal((200, p))) for _ in range(4000)])
                found = (
                    np.array([test(d(rng, (200, p))) for _ in range(1000)]) for d in JOINT.values()
                )
                powers = [power_at_true_size(null, pvalues) for pvalues in found]
                yield [p, name, *powers, np.mean(powers)]

    print_table(["columns", "test, n=200", *JOINT, "mean"], rows())


def lemeshko():
    # Tables 4 and 5 at 5%: alternative, n, k, Pearson's power, Rao-Robson's.
    printed = [
        ("gennorm(4)", 100, 5, 0.352, 0.271),
        ("gennorm(4)", 300, 11, 0.756, 0.695),
        ("Laplace", 50, 7, 0.312, 0.365),
        ("Laplace", 100, 9, 0.596, 0.667),
        ("logistic", 100, 10, 0.146, 0.202),
        ("logistic", 300, 13, 0.373, 0.469),
    ]

    def rows():
        rng = np.random.default_rng(2015)
        for name, n, k, *figures in printed:
            null, X = rng.standard_normal((n, 20_000)), PANELS["classic"][name](rng, (n, 10_000))
            line = [name, n, k]
            for statistic, figure in zip(("pearson", "rao_robson"), figures, strict=True):
                test = NormalityTest(statistic=statistic, n_bins=k, pvalue_method="asymptotic")
                line += [
                    power_at_true_size(column_pvalues(test, null), column_pvalues(test, X)),
                    figure,
                ]
            yield line

    print_table(["Lemeshko (2015)", "n", "k", "Pearson", "print", "Rao-Robson", "print"], rows())


def best_rayner_thas():
    # Table 3(b), maximum likelihood, n=100: the edges, and the power of X2, V3 and V4.
    halves = np.arange(12) / 2 - 11 / 4
    printed = [
        ("uniform", stats.uniform(), np.arange(1, 10) / 10, (0.29, 0.05, 0.45)),
        ("logistic", stats.logistic(), halves, (0.06, 0.06, 0.09)),
        ("Laplace", stats.laplace(), halves, (0.43, 0.10, 0.72)),
        ("t(3)", stats.t(3), halves, (0.26, 0.09, 0.60)),
        ("gamma(5)", stats.gamma(5), np.arange(2, 10, 2), (0.52, 0.61, 0.07)),
        ("extreme value", stats.gumbel_r(), np.arange(7) / 2 - 1.5, (0.32, 0.61, 0.04)),
    ]

    def pvalues(counts, edges):
        result = NormalityTest(pvalue_method="asymptotic").fit_counts(counts, edges).result_
        return [result.pvalue, *result.components("lancaster", 4).pvalue[[3, 4]]]

    def rows():
        rng = np.random.default_rng(2008)
        for name, frozen, edges, figures in printed:
            tables = rng.multinomial(100, np.diff(frozen.cdf(edges), prepend=0, append=1), 2000)
            powers = np.mean(np.array([pvalues(counts, edges) for counts in tables]) <= 0.05, 0)
            yield [
                name,
                *(f"{ours:.2f} ({its:.2f})" for ours, its in zip(powers, figures, strict=True)),
            ]

    print_table(["Best, Rayner and Thas (2008)", "X2 (print)", "V3 (print)", "V4 (print)"], rows())


def dispersion(repeats=1000):
    """Counts against a fitted Poisson, at the nominal 5%; the first row is the size."""
    from statsmodels.discrete.discrete_model import Poisson

    def negative_binomial(mean, ratio):
        return lambda rng: rng.negative_binomial(mean / (ratio - 1), 1 / ratio, 200)

    draws = {
        "Poisson, mean 3": lambda rng: rng.poisson(3, 200),
        **{f"mean {m}, variance 1.3 times it": negative_binomial(m, 1.3) for m in (0.5, 3, 100)},
        "mean 3, 5% further zeros": lambda rng: rng.poisson(3, 200) * (rng.random(200) > 0.05),
        "mean 3, variance 0.75 times it": lambda rng: rng.binomial(12, 0.25, 200),
    }

    def pvalues(x, seed):
        options = {"n_resamples": 199, "random_state": seed}
        tests = (
            RaoRobsonTest("poisson", statistic=s, **options) for s in ("rao_robson", "omnibus")
        )
        fit = Poisson(x, np.ones(len(x))).fit(disp=False)
        dean = fit.get_diagnostic().test_dispersion().pvalue[0]
        return [*(column_pvalues(test, x)[0] for test in tests), dean]

    def row(name, draw):
        rng = np.random.default_rng(list(name.encode()))
        return name, *np.mean([np.array(pvalues(draw(rng), i)) <= 0.05 for i in range(repeats)], 0)

    header = ["counts, n=200", "Rao-Robson", "omnibus", "statsmodels' dispersion test (Dean A)"]
    print_table(header, (row(*case) for case in draws.items()))


if __name__ == "__main__":
    sections = [univariate, multivariate, dispersion, lemeshko, best_rayner_thas]
    for section in [s for s in sections if s.__name__ in sys.argv[1:]] or sections:
        section()
