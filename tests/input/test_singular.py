"""One refusal lists all the columns that make a covariance singular, and no others."""

import ast
import pickle
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skgof import GofWarning, Spherizer
from skgof import MultivariateSphericalChi2Test as Multivariate

pytestmark = pytest.mark.filterwarnings("ignore::skgof.GofWarning")


def to_drop(fit, X):
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The covariance is singular")
            fit(X)
    except (ValueError, GofWarning) as error:
        return ast.literal_eval(re.search(r"Drop the columns.*? (\[.*?\])[.,]", str(error))[1])
    return []


def with_total(parts):
    return np.c_[parts, parts.sum(1)]


def correlated(rng, n, rho, step, p=2):
    rows = rng.multivariate_normal(np.zeros(p), rho + (1 - rho) * np.eye(p), n)
    return step * np.round(rows / step)


@pytest.fixture
def table(rng):
    a, b, inches = rng.normal([50, 50, 67], [10, 10, 4], (300, 3)).T
    kind = rng.integers(3, size=300)
    columns = {"a": a, "one": 1, "b": b, "total": a + b, "inches": inches, "cm": 2.54 * inches}
    flags = {name: 1 * (kind == i) for i, name in enumerate(["red", "green", "blue"])}
    return pd.DataFrame(columns | flags | {"zero": 0}).round()


DROPPED = ["one", "total", "cm", "blue", "zero"]


@pytest.mark.parametrize("estimator", [Multivariate(n_resamples=19), Spherizer()], ids=repr)
def test_one_refusal_quotes_just_what_must_go(estimator, table):
    with pytest.raises(ValueError, match="with a and b, but for rounding") as caught:
        estimator.fit(table)
    assert set(re.findall("'([^']*)'", str(caught.value))) == set(DROPPED)
    assert to_drop(estimator.fit, table) == DROPPED
    assert to_drop(estimator.fit, table.to_numpy()) == [1, 3, 5, 8, 9]
    estimator.fit(table.drop(columns=DROPPED))


def test_batches_and_partitions_get_the_same_list(table):
    assert to_drop(Spherizer().fit, dd.from_pandas(table, npartitions=3)) == DROPPED
    sphere = Spherizer()
    for start in range(0, 300, 7):
        sphere.partial_fit(table[start : start + 7])
    assert to_drop(sphere.transform, table) == DROPPED


def test_a_spherical_covariance_loses_only_its_constants(table):
    assert to_drop(Multivariate(covariance="spherical").fit, table) == ["one", "zero"]


def test_a_long_list_is_whole_and_repeated_names_become_positions(rng):
    X = rng.normal(size=(100, 12))
    assert to_drop(Spherizer().fit, np.c_[X, 2 * X]) == list(range(12, 24))
    assert to_drop(Spherizer().fit, pd.DataFrame(X[:, [0, 1, 0]], columns=[*"aba"])) == [2]
    with pytest.raises(ValueError, match="No column varies"):
        Spherizer().fit(np.ones((9, 2)))


def test_a_pickle_holds_no_rows(rng):
    X = rng.normal(size=(2000, 3))
    assert len(pickle.dumps(Spherizer().fit(X))) < X.nbytes / 10


HIDDEN = {
    "total": lambda rng: with_total(rng.normal(50, 10, (300, 3))).round(),
    "no ties": lambda rng: with_total(rng.normal(0, 30, (300, 3))).round(2),
    "small part": lambda rng: with_total(rng.normal(50, [2, 20, 30], (300, 3))).round()[:, ::-1],
    "shares": lambda rng: np.round(100 * rng.dirichlet([4, 3, 2, 1], 300)),
    "degrees": lambda rng: np.round(rng.normal(15, 8, (300, 1)) * [1, 1.8] + [0, 32]),
    "rescaled": lambda rng: with_total(rng.normal(50, 10, (300, 3))).round() / [3, 7, 11, 13],
    "figures": lambda rng: np.vectorize(lambda value: float(f"{value:.3g}"))(
        with_total(rng.lognormal(4, 0.7, (300, 3)))
    ),
}
GENUINE = {
    "close": lambda rng: correlated(rng, 300, 0.9999, 0.001),
    "close and rounded": lambda rng: correlated(rng, 300, 0.999, 0.1),
    "closer than the step": lambda rng: correlated(rng, 300, 0.9999, 0.1, 3),
    "close and coarse": lambda rng: correlated(rng, 300, 0.99, 0.25, 6),
    "a step of one sd": lambda rng: correlated(rng, 300, 0.99, 1),
    "hardly enough rows": lambda rng: correlated(rng, 12, 0, 0.1, 10),
    "flags one row apart": lambda rng: np.c_[(a := rng.random(2000) < 0.5), [~a[0], *a[1:]]],
    "months and their flags": lambda rng: np.c_[
        (month := rng.integers(12, size=300)), month[:, None] == np.arange(10)
    ],
}


@pytest.mark.parametrize("case", HIDDEN)
def test_rounding_hides_no_dependence(case, rng):
    tables = [HIDDEN[case](rng) for _ in range(20)]
    # Each is missed with a chance of 1% at most.
    assert sum(to_drop(Spherizer().fit, X) == [X.shape[1] - 1] for X in tables) >= 18


def test_a_dependence_that_rounding_hides_stops_the_test_but_not_the_spherizer(table):
    table = table[["a", "b", "total"]]
    with pytest.raises(ValueError, match=r"Drop the columns \['total'\]"):
        Multivariate().fit(table)
    with pytest.warns(GofWarning, match=r"singular but for rounding.*\['total'\]"):
        sphere = Spherizer().fit(table)
    assert sphere.whitening_ @ np.cov(table.T, bias=True) @ sphere.whitening_.T == pytest.approx(
        np.eye(3), abs=1e-9
    )


@pytest.mark.parametrize("case", GENUINE)
def test_columns_that_are_not_dependent_stay(case, rng):
    assert not any(to_drop(Spherizer().fit, GENUINE[case](rng)) for _ in range(20))


@pytest.mark.parametrize("estimator", [Multivariate, Spherizer])
def test_columns_that_leave_no_complete_rows_are_named(estimator, rng):
    X = pd.DataFrame(rng.normal(size=(100, 5)), columns=[*"abcde"]).assign(b=np.nan)
    X.loc[3:, "d"], X.loc[:20, "a"] = np.nan, np.nan
    fit = estimator(nan_policy="omit").fit
    assert to_drop(fit, X) == ["b", "d"] and not to_drop(fit, X[[*"ace"]])


def test_a_stored_spherizer_still_refuses_a_total_in_single_precision(rng):
    sphere = Spherizer().partial_fit(X := with_total(rng.normal(1e4, 1, (500, 2)).astype("f")))
    assert to_drop(pickle.loads(pickle.dumps(sphere)).transform, X) == [2]
