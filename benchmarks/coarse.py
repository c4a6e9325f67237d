"""Size and power where a sample has few distinct values: python benchmarks/coarse.py [section]

Each cell is the percentage rejected at the 5% level. A grid's offset is drawn anew for each sample.
"""

import sys
import warnings
import zlib

import numpy as np
from common import mixture, print_table
from scipy import stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest

NULL_REPEATS, REPEATS = 2000, 300


def standard(law):
    return lambda rng, n: (law.rvs(n, rng) - law.mean()) / law.std()


# Each has a variance of about one.
ALTERNATIVES = {
    "gamma(4)": standard(stats.gamma(4)),
    "t(4)": standard(stats.t(4)),
    "uniform": standard(stats.uniform()),
    "Laplace": standard(stats.laplace()),
    "20% of N(3, 1)": lambda rng, n: mixture(0.2, 3, 1)(rng, n) / 1.56,
    "20% at -0.5": mixture(0.2, -0.5, 0),
}


def counts(mean):
    """Not Poisson, with about this mean."""
    return [
        stats.nbinom(2 * mean, 2 / 3).rvs,
        stats.binom(round(2.5 * mean), mean / round(2.5 * mean)).rvs,
        lambda size, random_state: (
            random_state.poisson(mean, size) * (random_state.random(size) > 0.1)
        ),
        lambda size, random_state: (
            2 * random_state.poisson(mean / 2, size) + (random_state.random(size) < 0.3)
        ),
    ]


def rate(test, draw, repeats, rng):
    rejected = []
    for _ in range(repeats):
        try:
            rejected.append(test.fit(draw(rng)).reject_)
        except ValueError:  # Two distinct values have no estimate.
            continue
    return 100 * np.mean(rejected)


def row(name, test, null, alternatives):
    rng = np.random.default_rng(zlib.crc32(repr(name).encode()))
    test.set_params(n_resamples=199, random_state=rng)
    powers = [rate(test, draw, REPEATS, rng) for draw in alternatives]
    size = rate(test, null, NULL_REPEATS, rng)
    return [*name, f"{size:.1f}", *(f"{power:.0f}" for power in powers), f"{np.mean(powers):.1f}"]


def rounded():
    def on_grid(draw, step, n):
        return lambda rng: np.round(draw(rng, n) / step + rng.random())

    for kind in (NormalityTest, RaoRobsonTest):
        for step in (0.5, 1.0):
            for n in (50, 200):
                draws = [
                    on_grid(d, step, n) for d in (standard(stats.norm()), *ALTERNATIVES.values())
                ]
                yield row([kind.__name__, str(step), n], kind(resolution=1), draws[0], draws[1:])


def discrete():
    def sized(draw, n):
        return lambda rng: draw(size=n, random_state=rng)

    for n_bins in ("auto", 6):
        for mean, n in ((2, 50), (5, 50), (5, 200), (8, 100)):
            draws = [sized(draw, n) for draw in (stats.poisson(mean).rvs, *counts(mean))]
            test = RaoRobsonTest("poisson", n_bins=n_bins)
            yield row([n_bins, mean, n], test, draws[0], draws[1:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    if "discrete" not in sys.argv[1:]:
        print_table(["test", "step / sd", "n", "size", *ALTERNATIVES, "mean power"], rounded())
    others = ["negative binomial", "binomial", "10% more zeros", "even values preferred"]
    if "rounded" not in sys.argv[1:]:
        print_table(["Poisson, n_bins", "mean", "n", "size", *others, "mean power"], discrete())
