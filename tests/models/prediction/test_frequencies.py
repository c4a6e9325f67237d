"""Frequency weights give the results of the expanded rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_valid, found
from scipy import special
from sklearn import config_context
from sklearn.linear_model import LinearRegression, LogisticRegression

from skgof import CorrectedRegressor, GofWarning, ModelCheck, check_predictions
from skgof.datasets import load_cars

QUICK = {"n_resamples": 1999, "random_state": 0}
FREQUENCY = {"weight_type": "frequency"}


def collapsed(X, y):
    """The distinct rows and their frequencies."""
    table = X.assign(y=y).value_counts().reset_index(name="count")
    return table[list(X)], table["y"], table["count"]


@pytest.fixture
def X(rng):
    n = 20_000
    return pd.DataFrame(
        {
            "x": rng.binomial(30, 0.3, n) / 3 - 3,
            "site": rng.choice(list("pqrs"), n, p=[0.7, 0.1, 0.1, 0.1]),
        }
    )


@pytest.mark.parametrize("distribution", [None, "bernoulli", "poisson", "nbinom"])
@pytest.mark.parametrize("flaw", [0, 0.15])
def test_the_verdict_the_figures_and_the_gain(distribution, flaw, X, rng):
    inverse = {None: np.positive, "bernoulli": special.expit}.get(distribution, np.exp)

    def line(X):
        return X["x"] / 3 + (X["site"] == "p") - 0.7

    mean = inverse(line(X) + flaw * (X["x"] ** 2 - 0.7))
    if distribution is None:
        y = mean + rng.binomial(8, 0.5, len(X)) - 4
    else:
        y = rng.binomial(1, mean) if distribution == "bernoulli" else rng.poisson(mean)
    options = QUICK | {"distribution": distribution}
    expanded = check_predictions(y, inverse(line(X)), X, **options)
    X, y, counts = collapsed(X, y)
    weighted = check_predictions(
        y, inverse(line(X)), X, sample_weight=counts, **options, **FREQUENCY
    )
    assert weighted.n_samples == expanded.n_samples
    assert weighted.pvalues["mean"] == pytest.approx(expanded.pvalues["mean"], abs=0.1)
    assert (weighted.reject, found(weighted)[:1]) == (expanded.reject, found(expanded)[:1])
    for feature in X:
        pd.testing.assert_frame_equal(weighted.slices(feature), expanded.slices(feature))
    assert weighted.removable_loss == pytest.approx(expanded.removable_loss, abs=0.002)
    assert weighted.correction.gain_interval == pytest.approx(
        expanded.correction.gain_interval, abs=0.003
    )
    assert weighted.worst_rows(50).index.is_unique


def test_folds_split_the_copies_of_billions_of_rows(rng):
    x = np.repeat(np.linspace(-2, 2, 20), 2)
    X, y, trials = x[:, None], np.tile([1, 0], 20), 10**8
    check = ModelCheck(
        LogisticRegression(solver="newton-cholesky", tol=1e-10), alpha=0.005, **QUICK, **FREQUENCY
    )
    for flaw in (0, 0.001):
        events = rng.binomial(trials, special.expit(x[::2] + flaw * x[::2] ** 2))
        check.fit(X, y, sample_weight=np.column_stack([events, trials - events]).ravel())
        assert (check.reject_, check.result_.n_samples) == (flaw > 0, 20 * trials)
    assert check.predictions_.shape == (40, 2)


@pytest.mark.slow
def test_a_table_of_a_few_rows_is_rejected_at_the_level(rng):
    X = np.array([[a, b] for a in (0, 1) for b in (0, 1)] * 2)
    y, p = np.repeat([1, 0], 4), special.expit(X @ [1, -2])

    def pvalue(seed):
        events = rng.binomial(5000, p[:4])
        options = FREQUENCY | {"sample_weight": np.append(events, 5000 - events)}
        return check_predictions(y, p, X, n_resamples=99, random_state=seed, **options).pvalue

    assert_valid([pvalue(seed) for seed in range(200)])


def test_groups_keep_their_copies(X, rng):
    X["group"] = rng.integers(40, size=len(X))
    y = rng.binomial(1, special.expit(X["x"] + rng.normal(size=40)[X["group"]]))
    options = QUICK | {"features": ["x", "site"]}
    expanded = check_predictions(y, special.expit(X["x"]), X, groups=X["group"], **options)
    X, y, counts = collapsed(X, y)
    options |= FREQUENCY | {"groups": X["group"], "sample_weight": counts}
    weighted = check_predictions(y, special.expit(X["x"]), X, **options)
    pd.testing.assert_frame_equal(weighted.slices("x"), expanded.slices("x"))
    assert weighted.pvalue == pytest.approx(expanded.pvalue, abs=0.05)


def test_intervals_and_small_tables(X, rng):
    X, y = X[["x"]], X["x"] + np.round(np.exp(X["x"] / 2) * rng.normal(size=len(X)), 1)
    for n in (1500, 20_000):
        rows, targets, counts = collapsed(X[:n], y[:n])
        better = CorrectedRegressor(LinearRegression(), random_state=0, **FREQUENCY)
        bounds = better.fit(rows, targets, sample_weight=counts).predict_interval(X)
        hits = (bounds[:, 0] <= y) & (y <= bounds[:, 1])
        assert hits.groupby(X["x"] > 0).mean().to_numpy() == pytest.approx(0.9, abs=0.03)


def test_frequencies_are_whole_numbers():
    with pytest.raises(ValueError, match="weight_type='precision'"):
        check_predictions([1, 2], [1, 3], sample_weight=[1.5, 2], **FREQUENCY)
    with pytest.raises(ValueError, match="weight_type"):
        check_predictions([1, 2], [1, 3], weight_type="survey")


@pytest.mark.parametrize("request_", [None, "unset", True])
def test_a_fold_is_fitted_to_its_own_copies_however_the_weights_travel(request_, rng):
    totals = []

    class Counting(LinearRegression):
        def fit(self, X, y, sample_weight=None):
            totals.append(sample_weight.sum())
            return super().fit(X, y, sample_weight)

    X = rng.normal(size=(40, 2))
    y = X.sum(1) + rng.normal(size=40)
    with config_context(enable_metadata_routing=request_ is not None):
        model = Counting().set_fit_request(sample_weight=True) if request_ is True else Counting()
        check = ModelCheck(model, weight_type="frequency", n_resamples=199, random_state=0)
        check.fit(X, y, sample_weight=np.full(40, 50))
    # One fit has all the copies, and each copy trains in four of the five folds.
    assert sum(totals) == 2000 + 4 * 2000
    assert len(totals) == 6


@pytest.mark.parametrize("repeated", [False, True])
def test_copies_do_not_make_a_measurement_the_target(repeated, rng):
    X = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
    y = (X["a"] + X["b"] ** 2).to_numpy()

    def check(X):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if repeated:
                rows = np.repeat(np.arange(60), 6)
                return check_predictions(y[rows], X["a"].to_numpy()[rows], X.iloc[rows])
            return check_predictions(
                y, X["a"], X, sample_weight=np.full(60, 6), weight_type="frequency"
            )

    result = check(X)
    assert "holds the target" not in " ".join(result.cautions)
    assert ("mean", "b") in found(result)
    assert "in 'rank'" in " ".join(check(X.assign(rank=y.argsort().argsort())).cautions)


@pytest.mark.parametrize("response", [[2, 7, 9, 8, 4, 1], [1, 2, 3, 9, 20, 21]])
def test_a_dose_with_one_response_is_a_feature(response):
    X = pd.DataFrame({"dose": range(1, 7)})
    predicted = np.polyval(np.polyfit(X["dose"], response, 1), X["dose"])
    options = {"sample_weight": np.full(6, 30), "weight_type": "frequency"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = check_predictions(response, predicted, X, **options)
    assert "holds the target" not in " ".join(result.cautions)
    assert "1 feature" in str(result)


def test_the_codes_of_many_classes_are_the_target_in_any_order(rng):
    y = rng.integers(12, size=1200)
    X = pd.DataFrame({"code": rng.permutation(12)[y], "noise": rng.normal(size=1200)})
    with pytest.warns(GofWarning, match="holds the target itself.* in 'code'"):
        check_predictions(y, np.full((1200, 12), 1 / 12), X, n_resamples=99)


@pytest.mark.parametrize("copies", [2, 3, 12])
def test_repeated_rows_are_copies_though_some_different_rows_tie_in_x(copies):
    cars = load_cars().data
    cars = cars.iloc[np.repeat(np.arange(len(cars)), copies)]
    with pytest.warns(GofWarning, match="are copies of others"):
        ModelCheck(LinearRegression(), n_resamples=99).fit(cars[["weight", "year"]], cars["mpg"])
