"""Simulate the packaged table of the normal omnibus test: python tools/omnibus_table.py [jobs]

It is seeded, and takes about 15 minutes of one core. Run it when a direction or a share changes.
"""

import sys

import numpy as np
from joblib import Parallel, delayed
from scipy import special

from skgof._core import omnibus, resampled_pvalues
from skgof._core.families.named import Normal
from skgof._core.omnibus_table import PATH, SAMPLES, SCORES, SIZES, OmnibusDistribution, scaled
from skgof._univariate.raw import Raw
from skgof._univariate.recording import ColumnNull

# A larger sample is drawn at some 250 of its ranks only.
LARGEST_WHOLE = 400


def whole(n):
    """The directions of whole samples, as the bootstrap has them."""
    null = ColumnNull(Raw(family=Normal(), theta=(0.0, 1.0), n=n))
    return lambda rng, size: null.simulate(rng, size).directional_statistics()


def knots(n):
    """All the outermost ranks, then steps of 12%, and of n / 100 in the middle."""
    ranks = [1]
    while (step := max(int(min(0.12 * ranks[-1], n / 100)), 1)) + ranks[-1] <= n / 2:
        ranks.append(ranks[-1] + step)
    return np.union1d(ranks, n + 1 - np.array(ranks))


def terms(ranks, n, z):
    """What standardised values of these ranks add to A2 and to Z_A."""
    below, above = ranks - 0.5, n - ranks + 0.5
    logcdf, logsf = Normal().log_tails(z, ())
    return [-1 - 2 * (below * logcdf + above * logsf) / n, -logcdf / above - logsf / below]


def powers(x):
    square = x * x
    return [x, square, square * x, square * square]


def sketched(n):
    """The same from order statistics, which have their exact joint distribution.

    Each direction is a sum over the ranks. For a perfect sample that is taken exactly, and the
    sample's own departure from it by the trapezoid rule.
    """

    def perfect(ranks):
        x = special.ndtri((ranks - 0.5) / n)
        return np.array([*powers(x), *terms(ranks, n, x)])

    parts = (np.arange(start, min(start + 10**5, n)) + 1 for start in range(0, n, 10**5))
    ranks = knots(n)
    gaps = np.diff(ranks, prepend=0, append=n + 1)
    weights = (gaps[1:] + gaps[:-1]) / 2
    missed = sum(perfect(part).sum(-1) for part in parts) - perfect(ranks) @ weights

    def draw(rng, size):
        sums = np.cumsum(rng.standard_gamma(gaps, (size, len(gaps))), -1)
        x = special.ndtri(sums[:, :-1] / sums[:, -1:])
        mean, m2, m3, m4 = (np.array(powers(x)) @ weights + missed[:4, None]) / n
        variance = m2 - mean**2
        skewness = (m3 - 3 * mean * m2 + 2 * mean**3) / variance**1.5
        kurtosis = (m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4) / variance**2
        z = (x - mean[:, None]) / np.sqrt(variance)[:, None]
        sums = np.array(terms(ranks, n, z)) @ weights + missed[4:, None]
        return dict(zip(NAMES, [np.abs(skewness), kurtosis, -kurtosis, *sums], strict=True))

    return draw


NAMES = list(whole(10)(np.random.default_rng(0), 1))


def simulate(n, samples=SAMPLES):
    """The quantiles (6, levels) at one size."""
    rng, draw = np.random.default_rng(n), (whole if n <= LARGEST_WHOLE else sketched)(n)
    block = 100 if n > 100 else 500
    values = np.vstack(
        [np.transpose([*draw(rng, block).values()]) for _ in range(samples // block)]
    )
    own = np.quantile(scaled(values, n), special.ndtr(SCORES), 0).T
    pvalues = np.exp(OmnibusDistribution(n, own).log_pvalues(values))
    combined = resampled_pvalues.harmonic(pvalues.T, omnibus.shares(NAMES, n))
    return np.vstack([own, np.quantile(combined, special.ndtr(SCORES))])


if __name__ == "__main__":
    jobs = int(sys.argv[1]) if sys.argv[1:] else -1
    table = Parallel(jobs, verbose=10)(delayed(simulate)(n) for n in SIZES)
    np.save(PATH, np.array(table, np.float32))
