"""Outside values, and checks of rejection rates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

ROOT = Path(__file__).parents[1]
_DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((_DATA / "reference_values.json").read_text())
R_FITS = json.loads((_DATA / "counts_and_lifetimes.json").read_text())
SCIPY_LAWS = json.loads((_DATA / "scipy_laws.json").read_text())
PRECIP = pd.read_csv(_DATA / "precip.csv")["precip"].to_numpy()
GROUNDBEEF = pd.read_csv(_DATA / "groundbeef.csv")["serving"].to_numpy()
ENGEL, MCYCLE, INSURANCE, CBPP = (
    pd.read_csv(_DATA / f"{n}.csv") for n in ("engel", "mcycle", "insurance", "cbpp")
)
#: A sample that is as normal as 200 values can be.
G = stats.norm.ppf((np.arange(200) + 0.5) / 200)
QUADRATIC = ["pearson", "rao_robson", "dzhaparidze_nikulin", "mcculloch"]
SHAPES = {"lognorm": (0.5,), "weibull_min": (1.5,), "gamma": (3,), "t": (5,), "genextreme": (0.1,)}
SHAPES |= {"invgauss": (0.5,)}
NAMED = [
    *("norm", "expon", "laplace", "logistic", "gumbel_r", "gumbel_l"),
    *("lognorm", "weibull_min", "gamma", "invgauss"),
]


def member(name):
    return getattr(stats, name)(*SHAPES.get(name, ()), scale=3)


def assert_size(pvalues):
    """The rate at 5% is within four standard errors of it, and the p-values' mean is too.

    From 3,400 samples on, the first band lies inside 3.5% to 6.5%.
    """
    pvalues = np.asarray(pvalues)
    n, rate = len(pvalues), np.mean(pvalues <= 0.05)
    assert abs(rate - 0.05) < 4 * np.sqrt(0.05 * 0.95 / n), f"rejected {rate:.1%} of {n}"
    # A discrete statistic lifts the mean by half its largest atom, which is allowed 0.03.
    assert -4 / np.sqrt(12 * n) < pvalues.mean() - 0.5 < 4 / np.sqrt(12 * n) + 0.03


def assert_valid(pvalues, least=0.01, flawed=()):
    """A test that may be conservative: the rate at 5% is at most three standard errors above it.

    So that a test that never rejects cannot pass, the rate is at least `least`. Where that is
    zero, `flawed` must give p-values of the same design with a planted flaw, and all must reject.
    """
    assert least > 0 or len(flawed), "without a lower bound, give the p-values of a planted flaw"
    assert all(pvalue <= 0.05 for pvalue in flawed), f"a planted flaw passed: {flawed}"
    n, rate = len(pvalues), np.mean(np.asarray(pvalues) <= 0.05)
    assert least <= rate < 0.05 + 3 * np.sqrt(0.05 * 0.95 / n), f"rejected {rate:.1%} of {n}"


def found(result):
    """The check and the feature of each of a model check's findings."""
    table = result.findings()
    return list(zip(table["check"], table["feature"], strict=True))


def words(result):
    """A report on one line."""
    return " ".join(repr(result).split()).replace("- ", "-")


def quadratic_forms(counts, p, jacobian, information, shift=-1.0):
    """The four statistics and the eigenvalues of C, from the k x k matrices of the definitions."""
    n, q = np.sum(counts), np.sqrt(p)
    v, B = (counts - n * p) / np.sqrt(n * p), jacobian / q[:, None]
    C = np.eye(len(p)) - np.outer(q, q) + shift * B @ np.linalg.solve(information, B.T)
    forms = {"pearson": v @ v, "rao_robson": v @ np.linalg.pinv(C, 1e-7, hermitian=True) @ v}
    forms["dzhaparidze_nikulin"] = v @ v - v @ B @ np.linalg.pinv(B, 1e-7) @ v
    forms["mcculloch"] = forms["rao_robson"] - forms["dzhaparidze_nikulin"]
    eigenvalues = np.linalg.eigvalsh(C)
    return forms, eigenvalues[eigenvalues > 1e-7]


def jacobian_of(function, theta, step=1e-6):
    steps = step * np.eye(len(theta))
    return np.column_stack(
        [(function(theta + h) - function(theta - h)) / (2 * step) for h in steps]
    )


def eigenvalues_of(law):
    return np.sort(np.repeat(law.weights, law.df.astype(int)))
