"""scipy's continuous families on their own samples: python benchmarks/families.py [name ...]

Each is fitted by name, with the default known parameters, to samples of 200 values. A bootstrap
has 19 resamples, which make an exact test at the 5% level.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from joblib import Parallel, delayed
from scipy import stats

from skgof import RaoRobsonTest

LAWS = json.loads((Path(__file__).parents[1] / "tests" / "data" / "scipy_laws.json").read_text())
REPEATS = 3
# What a refusal asks for. Two statistics' null distributions have no unknown location or scale
# either.
REMEDIES = {
    "irwinhall": {"n": 10},
    "ksone": {"n": 1000, "loc": 0, "scale": 1},
    "kstwo": {"n": 10, "loc": 0, "scale": 1},
    "vonmises": {"loc": 0},
    "wrapcauchy": {"loc": 0},
}
# scipy integrates these densities value by value, so that a search over their shapes takes hours.
SLOW = {"levy_stable": {"alpha": 1.8, "beta": -0.5}, "studentized_range": {"k": 3, "df": 10}}
# With these, one test takes a minute or so.
FEW = {*SLOW, "gausshyper", "genhyperbolic"}


def trial(name, shapes, seed):
    law = getattr(stats, name)(*shapes)
    x = law.rvs(200, np.random.default_rng([seed, *name.encode()]))
    test = RaoRobsonTest(name, known_params=SLOW.get(name), n_resamples=19, random_state=seed)
    refusal, start = None, time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            test.fit(x)
        except Exception as error:  # A crash is listed with the refusals.
            refusal = str(error).split(". ")[0]
            if name not in REMEDIES:
                return {"name": name, "refusal": refusal}
            test.set_params(known_params=REMEDIES[name]).fit(x)
        result = test.result_
        gain = result.distribution.logpdf(x).sum() - law.logpdf(x).sum()
    silent = not result.cautions
    return {
        "name": name,
        "refusal": refusal,
        "below the truth": silent and not gain > -1e-6,
        "p < 1e-4": silent and result.pvalue < 1e-4,
        "rejected": result.reject,
        "bootstrapped": result.pvalue_method == "bootstrap",
        "cautioned": not silent,
        "seconds": time.process_time() - start,
    }


if __name__ == "__main__":
    every = {name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous)}
    assert every <= {name for name, _ in LAWS}, "This scipy has distributions that are not listed."
    cases = [
        (name, shapes, seed)
        for seed in range(REPEATS)
        for name, shapes in LAWS
        if name in (sys.argv[1:] or every) and (name not in FEW or seed < 1)
    ]
    table = pd.DataFrame(Parallel(-1, batch_size=1)(delayed(trial)(*case) for case in cases))
    print(f"{table['name'].nunique()} families, {len(table)} samples")

    def row(outcome):
        found = table["name"][table[outcome].eq(True)].value_counts()
        most = ", ".join(f"{name} ({count})" for name, count in found.head(6).items())
        return outcome, found.sum(), f"{found.sum() / len(table):.1%}", most

    outcomes = ["below the truth", "p < 1e-4", "rejected", "bootstrapped", "cautioned"]
    print_table(["outcome", "samples", "share", "most often"], map(row, outcomes))
    refused = table.dropna(subset="refusal").groupby(["name", "refusal"]).size()
    print_table(["refused", "reason", "samples"], ((*key, n) for key, n in refused.items()))
    seconds = table.groupby("name")["seconds"].mean().sort_values(ascending=False)
    print(f"\nMedian {seconds.median():.2f} s a test; slowest:", seconds.head(8).round().to_dict())
