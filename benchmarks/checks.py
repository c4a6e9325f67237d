"""What the studies of the model check share: seeded trials, and checks with few resamples."""

import warnings

import numpy as np
from joblib import Parallel, delayed

from skgof import ModelCheck, check_predictions

BAR = 6.5


def repeat(trial, repeats, *arguments):
    """The trial's values for each seed, as columns."""

    def run(seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [trial(np.random.default_rng(seed), *arguments) for seed in seeds]

    seeds = np.array_split(np.random.SeedSequence(2026).generate_state(repeats), 8)
    return np.array([row for part in Parallel(-1)(map(delayed(run), seeds)) for row in part]).T


def seeded(rng):
    return {"n_resamples": 199, "random_state": int(rng.integers(2**32))}


def given(rng, y, predicted, X, **options):
    return check_predictions(y, predicted, X, **options, **seeded(rng))


def fitted(rng, model, X, y, groups=None, sample_weight=None, **options):
    return ModelCheck(model, **options, **seeded(rng)).fit(X, y, groups, sample_weight).result_


def percent(pvalues):
    rate = 100 * np.mean(np.asarray(pvalues) <= 0.05)
    return f"**{rate:.1f}**" if rate > BAR else f"{rate:.1f}"
