"""The promise that advice fits the column and the class, held against every class."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from skgof import BinSearchTest, DistributionSearch, NormalityTest, RaoRobsonTest, ResidualTest
from skgof import MultivariateSphericalChi2Test as Multivariate

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")
QUICK = {"n_resamples": 39, "random_state": 0}
Z, OTHER = np.random.default_rng(0).normal(size=(2, 600))
SERIES = signal.lfilter([1], [1, -0.9], Z)
FEW_VALUED = {
    "flag": 1.0 * (Z > 0.5),
    "flag in runs": 1.0 * (SERIES > 0),
    "codes": np.array([0, 0.3, 1.1, 7.77])[np.digitize(Z, [0.5, 1, 1.5])],
    "cylinders": np.array([3.0, 4, 6, 8, 10])[np.digitize(Z, [-1.7, 0, 1, 2])],
    "three waves": np.resize([85.0, 90, 95], 600)[np.argsort(Z)],
}
COLUMNS = FEW_VALUED | {
    "detection limit": np.maximum(Z, -1),
    "series": SERIES,
    "series with a gap": np.append(np.nan, SERIES[1:]),
    "rating": np.clip(np.round(4 + 1.5 * Z), 1, 5),
    "imputed": np.where(OTHER > 1.3, 23.13, np.round(20 + 2 * Z)),
    "heaped": np.where(OTHER > 0, 5 * np.round(1.6 * Z), np.round(8 * Z)),
}
OMIT = QUICK | {"nan_policy": "omit"}
ZERO = DummyRegressor(strategy="constant", constant=0)
ZEROS = DummyRegressor(strategy="constant", constant=[0, 0])


def pair(x):
    return pd.DataFrame({"x": x, "other": OTHER})


def residual(model, y, test):
    y = y.dropna()
    return ResidualTest(model, test).fit(np.zeros((len(y), 1)), y)


FITS = {
    "normal": lambda x: NormalityTest(**OMIT).fit(x),
    "joint": lambda x: Multivariate(**OMIT).fit(pair(x)),
    "omnibus": lambda x: NormalityTest(statistic="omnibus", **OMIT).fit(x),
    "logistic": lambda x: RaoRobsonTest("logistic", **OMIT).fit(x),
    "dask": lambda x: NormalityTest(**OMIT).fit(dd.from_pandas(pd.Series(x), npartitions=2)),
    "bins": lambda x: BinSearchTest(RaoRobsonTest(**OMIT), [4, 8]).fit(x),
    "search": lambda x: DistributionSearch(["norm"], test=RaoRobsonTest(**OMIT)).fit(x),
    "residuals": lambda x: residual(ZERO, pd.Series(x), RaoRobsonTest(**QUICK)),
    "named residuals": lambda x: residual(ZEROS, pair(x), RaoRobsonTest(**QUICK)),
}


def remarks(estimator):
    result = (estimator.best_test_ if type(estimator) is DistributionSearch else estimator).result_
    return " ".join((*result.notes, *result.cautions))


def cases():
    for i, fit in enumerate(FITS):
        for column in COLUMNS:
            yield pytest.param(fit, column, marks=[pytest.mark.slow] if i > 1 else [])


@pytest.mark.parametrize(("fit", "column"), list(cases()))
def test_advice_fits_the_column_and_the_class(fit, column):
    x = COLUMNS[column]
    estimator = FITS[fit](x)
    text = remarks(estimator)
    # A method that follows a dot comes with its own class.
    for name in re.findall(r"(?<!\.)\b(fit_[a-z]+|dependence(?==)|nan_policy)", text):
        assert hasattr(estimator, name), text
    if column in FEW_VALUED:
        assert not re.search("censor|placeholder|imputed|dependence=", text), text

    # What is offered is then accepted, for the same data and settings.
    if "dependence=" in text:
        assert fit != "dask"
        estimator.set_params(dependence="ar").fit(x)
    if "fit_censored" in text:
        assert fit != "dask"
        estimator.fit_censored(x[x > x.min()], n_left=np.sum(x == x.min()))
    if "fit_counts(counts" in text:
        values, counts = np.unique(x, return_counts=True)
        RaoRobsonTest(**QUICK).fit_counts(counts, (values[1:] + values[:-1]) / 2)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("flag", "too few distinct values"),
        ("detection limit", "use fit_censored"),
        ("series", "dependence='ar'"),
        ("rating", "`fit_counts"),
        ("imputed", "nan_policy"),
    ],
)
def test_advice_that_applies_is_given(column, words):
    assert words in remarks(FITS["normal"](COLUMNS[column]))


def test_codes_are_given_no_step_that_they_fit_by_chance(rng):
    years = rng.permutation(
        np.repeat([0, 3, 7, 9, 10, 12, 14, 16, 17], [15, 59, 352, 16, 80, 150, 33, 30, 18])
    )
    assert NormalityTest(**QUICK).fit(years).result_.resolution in (1, None)


RECORDED = {
    "whole": lambda y: np.round(y),
    "mixed": lambda y: np.round(y) + np.resize([0, 0, 0, 0, 0, 0, 0.5, 0.5, 0.2, 0.7], len(y)),
    "strays": lambda y: np.round(y) + 0.3 * (np.arange(len(y)) < 9),
    "converted": lambda y: np.round(2.54 * np.round(y)),
    "logarithms": lambda y: np.log(np.round(y - 50)),
}


@pytest.mark.parametrize("case", RECORDED)
def test_a_step_is_stated_only_if_the_values_lie_on_it(case):
    group = 1.0 * (OTHER[:, None] > 0)
    y = RECORDED[case](65 + 1.3 * group[:, 0] + 2.5 * Z)
    check = ResidualTest(LinearRegression(), RaoRobsonTest(**QUICK)).fit(group, y)
    assert "spread over" in remarks(check)
    text = remarks(check) + remarks(NormalityTest(**QUICK).fit(y))
    steps = re.findall(r"(?:is|are) rounded to [^:]*?step (?:of )?([\d.]*\d)", text)
    assert steps == ["1", "1"] or case != "whole"
    for step in map(float, steps):
        np.testing.assert_allclose(y / step, np.round(y / step))
