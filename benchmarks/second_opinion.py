"""What the second opinion adds and costs: python benchmarks/second_opinion.py [power] [cost]"""

import sys
import time
import warnings

import numpy as np
from common import PANELS, print_table
from power import JOINT
from scipy import stats

from skgof import GofWarning, NormalityTest, RaoRobsonTest
from skgof import MultivariateSphericalChi2Test as Joint
from skgof._estimators.reviewing import unreviewed


def rates(results):
    """How often the test rejects, and how often its verdict line does."""
    rejected = np.array([result.reject for result in results])
    doubted = np.array([result.omnibus_pvalue <= 0.05 for result in results])
    return [rejected.mean(), (rejected | doubted).mean()]


def power():
    rng = np.random.default_rng(0)

    def of_columns(X):
        results = NormalityTest(random_state=0).fit(X).results_
        return [*rates(results), np.mean(stats.shapiro(X, axis=0).pvalue <= 0.05)]

    def of_rows(draw, repeats):
        return [*rates([Joint().fit(draw(rng, (150, 4))).result_ for _ in range(repeats)])]

    def rows():
        yield ["100 normal values", *of_columns(rng.normal(size=(100, 10_000)))]
        unseen = [of_columns(draw(rng, (100, 1000))) for draw in PANELS["unseen"].values()]
        yield ["100 values, the unseen panel", *np.mean(unseen, 0)]
        yield ["150 x 4 normal rows", *of_rows(np.random.Generator.standard_normal, 600), ""]
        joint = [of_rows(draw, 60) for draw in JOINT.values()]
        yield ["150 x 4, six alternatives", *np.mean(joint, 0), ""]

    print_table(["sample", "`reject_`", "it or the second opinion", "Shapiro-Wilk"], rows())


def cost():
    rng = np.random.default_rng(0)

    def seconds(test, x):
        start = time.process_time()
        test.fit(x)
        return time.process_time() - start

    def row(name, test, draw, repeats=15):
        times = []
        while len(times) < repeats:
            x = draw()
            with unreviewed():
                plain = seconds(test, x)
            if not test.reject_:
                times.append([plain, seconds(test, x)])
        plain, full = 1000 * np.median(times, 0)
        return [name, f"{plain:.1f}", f"{full:.1f}", f"{full / plain:.2f}"]

    def rows():
        for n in (100, 1000, 10_000, 100_000):
            yield row(f"normal, n={n:,}", NormalityTest(), lambda n=n: rng.normal(size=n))
            yield row("the same, rounded", NormalityTest(), lambda n=n: rng.normal(0, 3, n).round())
        yield row("500 columns of 500", NormalityTest(), lambda: rng.normal(size=(500, 500)), 5)
        yield row("gamma, n=1,000", RaoRobsonTest("gamma"), lambda: rng.gamma(3, size=1000))
        for shape in ((150, 4), (1000, 2), (5000, 4)):
            yield row(
                "joint, {:,} x {}".format(*shape), Joint(), lambda s=shape: rng.normal(size=s)
            )

    print_table(["a sample that passes", "without (ms)", "with (ms)", "ratio"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", GofWarning)
    for section in sys.argv[1:] or ["power", "cost"]:
        globals()[section]()
