"""Alternatives and table printing that the studies share."""

import warnings

import numpy as np
from scipy import stats

from skgof import GofWarning
from skgof._estimators.reviewing import unreviewed


def mixture(share, shift, scale):
    """N(0, 1) with a share of N(shift, scale^2)."""

    def draw(rng, size):
        z = rng.standard_normal(size)
        return np.where(rng.random(size) < share, shift + scale * z, z)

    return draw


def law(frozen):
    return lambda rng, size: frozen.rvs(size=size, random_state=rng)


# The bin counts and the omnibus test's shares were chosen on the first two panels only.
PANELS = {
    "classic": {
        "Laplace": law(stats.laplace()),
        "logistic": law(stats.logistic()),
        "t(5)": law(stats.t(5)),
        "gennorm(4)": law(stats.gennorm(4)),
        "uniform": law(stats.uniform()),
        "gamma(5)": law(stats.gamma(5)),
        "Gumbel": law(stats.gumbel_r()),
        "skewnorm(3)": law(stats.skewnorm(3)),
        "N(-1.4, 1) + N(1.4, 1)": mixture(0.5, 2.8, 1),
        "5% of N(0, 9)": mixture(0.05, 0, 3),
    },
    "mild": {
        "beta(2, 2)": law(stats.beta(2, 2)),
        "beta(2, 5)": law(stats.beta(2, 5)),
        "triang(0.5)": law(stats.triang(0.5)),
        "triang(0.2)": law(stats.triang(0.2)),
        "t(10)": law(stats.t(10)),
        "lognorm(0.25)": law(stats.lognorm(0.25)),
        "Weibull(2)": law(stats.weibull_min(2)),
        "chi2(20)": law(stats.chi2(20)),
        "20% of N(2.5, 1)": mixture(0.2, 2.5, 1),
        "2% of N(4, 1)": mixture(0.02, 4, 1),
        "truncated at -1.5": law(stats.truncnorm(-1.5, np.inf)),
        "gennorm(1.4)": law(stats.gennorm(1.4)),
        "30% of N(1, 0.09)": mixture(0.3, 1, 0.3),
        "exponnorm(1)": law(stats.exponnorm(1)),
    },
    "unseen": {
        "beta(3, 3)": law(stats.beta(3, 3)),
        "beta(4, 2)": law(stats.beta(4, 2)),
        "semicircle": law(stats.semicircular()),
        "hyperbolic secant": law(stats.hypsecant()),
        "Johnson SU(0.5, 2)": law(stats.johnsonsu(0.5, 2)),
        "Maxwell": law(stats.maxwell()),
        "loggamma(3)": law(stats.loggamma(3)),
        "genlogistic(2)": law(stats.genlogistic(2)),
        "Tukey lambda(0.7)": law(stats.tukeylambda(0.7)),
        "dweibull(1.3)": law(stats.dweibull(1.3)),
        "35% of N(3, 1)": mixture(0.35, 3, 1),
        "25% of N(0, 0.04)": mixture(0.25, 0, 0.2),
    },
}


def column_pvalues(test, X):
    """One p-value per column: many samples at the price of one fit, and of one bootstrap."""
    with warnings.catch_warnings(), unreviewed():
        warnings.simplefilter("ignore", GofWarning)
        return test.fit(X).pvalues_


def power_at_true_size(null_pvalues, pvalues, alpha=0.05):
    """Power at an exact size: a p-value on the null's quantile is rejected at random."""
    critical = np.quantile(null_pvalues, alpha, method="higher")
    below = np.mean(null_pvalues < critical * (1 - 1e-9))
    tied = np.mean(null_pvalues <= critical * (1 + 1e-9)) - below
    strict = np.mean(pvalues < critical * (1 - 1e-9))
    return strict + (alpha - below) / tied * (np.mean(pvalues <= critical * (1 + 1e-9)) - strict)


def print_table(header, rows):
    """Print Markdown, a row at a time."""
    print("\n| " + " | ".join(map(str, header)) + " |\n|" + " --- |" * len(header))
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
