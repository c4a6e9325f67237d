"""Mean power by number of cells, from which n_bins="auto" is set: python benchmarks/bins.py"""

import numpy as np
from common import PANELS, column_pvalues, power_at_true_size, print_table

from skgof import NormalityTest, RaoRobsonTest

COUNTS = ["auto", 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 30]


def rows(kind):
    for n in (20, 50, 100, 300, 1000):
        rng = np.random.default_rng(n)
        null = rng.standard_normal((n, 10_000))
        for panel in ("classic", "mild"):
            samples = np.hstack([draw(rng, (n, 500)) for draw in PANELS[panel].values()])
            tests = [kind(n_bins=k, pvalue_method="asymptotic") for k in COUNTS]
            pvalues = ((column_pvalues(t, null), column_pvalues(t, samples)) for t in tests)
            powers = [power_at_true_size(*pair) for pair in pvalues]
            yield [n, panel, tests[0].n_bins_, *powers]


if __name__ == "__main__":
    for kind in (NormalityTest, RaoRobsonTest):
        print_table([f"{kind.__name__}: n", "panel", "auto is", *COUNTS], rows(kind))
