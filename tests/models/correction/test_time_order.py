"""A correction of rows in time order, its gain and its intervals hold on the future."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
)
from sklearn.metrics import log_loss, mean_gamma_deviance, mean_pinball_loss, mean_poisson_deviance
from sklearn.metrics import mean_squared_error as mse
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skgof import CorrectedClassifier, CorrectedRegressor, GofWarning, ModelCheck, check_predictions
from skgof._models.correction.folds import Periods
from skgof._models.timeline import Timeline

OLD, NEW = slice(1200), slice(1200, None)


def labels(rng, *logits):
    chances = special.softmax(np.column_stack([0 * logits[0], *logits]), 1)
    return (chances.cumsum(1)[:, :-1] < rng.random((len(chances), 1))).sum(1)


def pinball(y, predicted):
    return mean_pinball_loss(y, predicted, alpha=0.8)


#: A linear model, y for a signal on the scale of its link, and its loss.
KINDS = {
    "means": (LinearRegression(), lambda rng, s: rng.normal(s), mse),
    "outputs": (LinearRegression(), lambda rng, s: rng.normal(np.column_stack([s, -s])), mse),
    "counts": (
        PoissonRegressor(alpha=0),
        lambda rng, s: rng.poisson(np.exp(1 + s / 2)),
        mean_poisson_deviance,
    ),
    "gamma": (
        GammaRegressor(alpha=0),
        lambda rng, s: rng.gamma(4, np.exp(s / 2)),
        mean_gamma_deviance,
    ),
    "quantile": (QuantileRegressor(quantile=0.8, alpha=0), lambda rng, s: rng.normal(s), pinball),
    "two classes": (LogisticRegression(), lambda rng, s: labels(rng, 2 * s), log_loss),
    "classes": (LogisticRegression(), lambda rng, s: labels(rng, s, -s), log_loss),
}


def corrected(model, X, y, groups=None, **options):
    kind = CorrectedClassifier if hasattr(model, "predict_proba") else CorrectedRegressor
    return kind(model, **({"ordered": True, "random_state": 0} | options)).fit(X, y, groups)


def real_gain(better, X, y, loss=mse):
    method = "predict_proba" if hasattr(better, "predict_proba") else "predict"
    before, after = (loss(y, getattr(model, method)(X)) for model in (better.estimator_, better))
    return 1 - after / before


def coverage(better, X, y):
    low, high = better.predict_interval(X).T
    return np.mean((low <= y) & (y <= high))


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.uniform(-2, 2, (5000, 2)), columns=["a", "b"])


def curve(X):
    return (X["a"] / 2 + 1.5 * (X["b"].abs() - 1)).to_numpy()


@pytest.mark.parametrize("is_frozen", [False, True], ids=["refitted", "frozen"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_lasting_flaw_is_corrected_with_the_gain_that_the_future_shows(kind, is_frozen, X, rng):
    model, draw, loss = KINDS[kind]
    y = draw(rng, curve(X))
    if is_frozen:
        model = FrozenEstimator(pickle.loads(pickle.dumps(model)).fit(X[-500:], y[-500:]))
    better = corrected(model, X[OLD], y[OLD], horizon=7)
    real, said = real_gain(better, X[NEW], y[NEW], loss), better.correction_
    assert real > 0.08
    assert said.gain == pytest.approx(real, abs=0.07)
    assert said.gain_interval[0] < real < said.gain_interval[1]
    assert "one period ahead" in repr(said)


@pytest.mark.parametrize("kind", KINDS)
def test_what_the_final_model_has_learnt_is_not_added_twice(kind, X, rng):
    """A price begins to matter late, so most folds' models know nothing of it."""
    model, draw, loss = KINDS[kind]
    X["b"] *= np.arange(len(X)) >= 810
    X["b"] += rng.normal(0, 0.05, len(X)) * (np.arange(len(X)) < 810)
    y = draw(rng, (X["a"] / 2 + X["b"]).to_numpy())
    better = corrected(model, X[OLD], y[OLD])
    assert real_gain(better, X[NEW], y[NEW], loss) > -0.02
    assert better.correction_.gain < 0.04


def test_a_forest_is_not_made_as_sure_as_its_own_rows_would_have_it(X, rng):
    y = labels(rng, curve(X))
    forest = ExtraTreesClassifier(15, min_samples_leaf=3, max_features=None, random_state=0)
    better = corrected(forest, X[OLD], y[OLD])
    real = real_gain(better, X[NEW], y[NEW], log_loss)
    assert real > -0.01
    assert better.correction_.gain < real + 0.04


def test_a_model_that_overfits_in_every_period_keeps_its_gain(X, rng):
    y = rng.normal(X["a"] / 2)
    better = corrected(KNeighborsRegressor(1), X[:3000], y[:3000])
    real = real_gain(better, X[3000:], y[3000:])
    assert real > 0.4
    assert better.correction_.gain == pytest.approx(real, abs=0.07)


def test_a_lasting_flaw_beside_drift_keeps_its_gain_with_a_wider_interval(X, rng):
    drift = np.repeat(rng.normal(0, 0.7, 50), 100)
    y = rng.normal(curve(X) + drift, 0.5)
    better = corrected(LinearRegression(), X[OLD], y[OLD])
    unordered = corrected(LinearRegression(), X[OLD], y[OLD], ordered=False)
    assert real_gain(better, X[NEW], y[NEW]) > 0.4
    assert np.ptp(better.correction_.gain_interval) > 2 * np.ptp(
        unordered.correction_.gain_interval
    )


@pytest.mark.parametrize("clock", [np.arange(1200), pd.date_range("2020", periods=1200)])
def test_a_term_in_time_gains_only_what_it_does_beyond_its_last_knot(clock, rng):
    """A flat term leaves at least the variance of the trend within a period, which is 2² / 12."""
    X, y = pd.DataFrame({"time": clock}), rng.normal(np.arange(1200) / 100, 0.1)
    said = check_predictions(y, np.zeros(1200), X, ordered=True, n_resamples=199, random_state=0)
    left = [(2**2 / 12) / np.mean(period**2) for period in np.split(y, 6)[1:]]
    assert 0.8 < said.correction.gain < 1 - np.mean(left)


def test_a_wave_that_turns_gains_nothing(rng):
    X = pd.DataFrame({"day": pd.date_range("2020", periods=1200), "a": rng.normal(size=1200)})
    y = rng.normal(np.sin(np.arange(1200) / 64), 0.3)
    model = FrozenEstimator(DummyRegressor().fit(X, y))
    assert corrected(model, X, y).correction_.gain == 0


@pytest.mark.parametrize("horizon", [1, 5, 30])
def test_periods_hold_whole_dates_and_leave_the_horizon(horizon, rng):
    steps = rng.permutation(np.repeat(np.arange(120), 3))
    timeline = Timeline(horizon, steps, np.zeros(360, int))
    blocks = Periods.of(SimpleNamespace(timeline=timeline, groups=None, folds=None)).blocks
    train, test = blocks.train[:, blocks.index], blocks.test[:, blocks.index]
    assert train[-1].all()
    for known, tried in zip(train[:-1], test[:-1], strict=True):
        assert (known == (steps <= steps[tried].min() - horizon)).all()
        assert tried.sum() == 60


def test_two_series_one_below_the_other_are_corrected_by_date(X, rng):
    y = rng.normal(curve(X))
    old = X[OLD].set_axis(np.tile(pd.date_range("2020", periods=600), 2))
    better = corrected(LinearRegression(), old, y[OLD], np.repeat(["p", "q"], 600), horizon=3)
    assert better.correction_.gain == pytest.approx(real_gain(better, X[NEW], y[NEW]), abs=0.07)
    assert better.correction_.gain > 0.3


def test_a_horizon_that_leaves_no_trials_changes_nothing(X, rng):
    y = rng.normal(curve(X))
    model = FrozenEstimator(LinearRegression().fit(X[NEW], y[NEW]))
    better = corrected(model, X[:100], y[:100], horizon=80)
    assert better.correction_.gain == 0
    assert coverage(better, X[NEW], y[NEW]) > 0.8


@pytest.mark.parametrize("kind", ["means", "gamma", "quantile"])
def test_without_drift_the_intervals_are_hardly_wider(kind, X, rng):
    model, draw, _ = KINDS[kind]
    y = draw(rng, X["a"].to_numpy())
    assert 0.87 < coverage(corrected(model, X[OLD], y[OLD]), X[NEW], y[NEW]) < 0.95


@pytest.mark.parametrize("model", [LinearRegression(), PoissonRegressor(alpha=0)])
def test_the_intervals_follow_errors_that_have_grown(model, X, rng):
    shape = np.where(np.arange(len(X)) < 1000, 200, 5)
    y = rng.poisson(50 * rng.gamma(shape, 1 / shape))
    assert coverage(corrected(model, X[OLD], y[OLD]), X[NEW], y[NEW]) > 0.85


def test_the_intervals_allow_for_a_drift_that_turns(X, rng):
    y = rng.normal(X["a"] + np.repeat([0, 2, -1.5], [1000, 200, 3800]))
    assert coverage(corrected(LinearRegression(), X[OLD], y[OLD]), X[NEW], y[NEW]) > 0.85


def rising(rng, slope=0.3):
    level = 100 + np.cumsum(slope + rng.normal(0, 0.5, 501))
    return pd.DataFrame({"noise": rng.normal(size=500), "lag": level[:-1]}), level[1:]


def warnings_of(better, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        better.predict_interval(X)
    return [str(each.message) for each in caught]


TREE = DecisionTreeRegressor(min_samples_leaf=5, random_state=0)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(("slope", "side"), [(0.3, "above"), (-0.3, "below")])
def test_a_tree_beyond_its_range_warns_once(slope, side, ordered, rng):
    X, y = rising(rng, slope)
    better = pickle.loads(pickle.dumps(corrected(TREE, X[:400], y[:400], ordered=ordered)))
    [said] = warnings_of(better, X[400:])
    assert f"lag is {side}" in said
    assert not warnings_of(better, X[:400])
    assert not warnings_of(better, X[-4:])


@pytest.mark.filterwarnings("ignore::skgof.GofWarning")
def test_a_check_hands_the_ranges_to_its_corrected_model(rng):
    X, y = rising(rng)
    check = ModelCheck(TREE, n_resamples=199, random_state=0).fit(X[:400].to_numpy(), y[:400])
    with pytest.warns(GofWarning, match="column 1 is above .* cannot extrapolate"):
        check.corrected().predict_interval(X[400:].to_numpy())


def test_no_warning_where_the_model_follows_the_rows_or_ignores_the_column(rng):
    X, y = rising(rng)
    assert not warnings_of(corrected(LinearRegression(), X[:400], y[:400]), X[400:])
    ignoring = make_pipeline(make_column_transformer(("passthrough", ["noise"])), TREE)
    assert not warnings_of(corrected(ignoring, X[:400], rng.normal(size=400)), X[400:])


def test_a_column_that_counts_time_warns_only_far_beyond_the_folds(rng):
    X = pd.DataFrame({"t": np.arange(1000), "a": rng.normal(size=1000)})
    better = corrected(TREE, X[:600], rng.normal(X["a"][:600]))
    assert not warnings_of(better, X[600:700])
    assert len(warnings_of(better, X[600:])) == 1


def test_fresh_rows_like_the_old_do_not_warn_even_after_a_small_fit(X, rng):
    y = rng.normal(curve(X))
    for start in range(0, 250, 25):
        rows = slice(start, start + 25)
        assert not warnings_of(corrected(TREE, X[rows], y[rows], ordered=False), X[NEW])


@pytest.mark.slow
@pytest.mark.parametrize("is_frozen", [False, True], ids=["refitted", "frozen"])
def test_the_next_period_is_rarely_below_the_interval_under_serial_correlation(is_frozen, rng):
    runs = []
    for _ in range(60):
        X = pd.DataFrame({"a": rng.normal(size=1400), "t": np.arange(1400)})
        X["b"] = 2 * np.sin(X["t"] / 20)
        noise = np.convolve(rng.normal(size=1447), np.ones(48), "valid") / 7
        y = curve(X) + noise
        model = FrozenEstimator(DummyRegressor().fit(X, y)) if is_frozen else LinearRegression()
        better = corrected(model, X[OLD], y[OLD], horizon=48)
        said = better.correction_
        runs.append((said.gain, said.gain_interval[0], real_gain(better, X[NEW], y[NEW])))
    reported, lower, real = np.transpose(runs)
    assert np.mean(real < lower) <= 0.1
    assert real.mean() > 0.1
    assert reported.mean() == pytest.approx(real.mean(), abs=0.07)


def test_intervals_widen_with_a_growing_series(rng):
    level = 10 * np.exp(np.arange(700) / 150)
    X, y = level[:, None], level * (1 + 0.05 * rng.normal(size=700))
    better = CorrectedRegressor(LinearRegression(), ordered=True, random_state=0).fit(
        X[:550], y[:550]
    )
    low, high = better.predict_interval(X[550:]).T
    assert np.mean((low <= y[550:]) & (y[550:] <= high)) > 0.8
    assert ((high - low) / level[550:]).max() < 0.3  # The true quantiles have 0.16.


def test_a_last_period_of_zeros_does_not_close_the_intervals_of_counts(rng):
    X, y = rng.normal(size=(600, 1)), rng.poisson(5, 600) * (np.arange(600) < 500)
    better = CorrectedRegressor(PoissonRegressor(), ordered=True, random_state=0).fit(X, y)
    assert better.predict_interval(X[:3])[:, 1].min() >= 9  # The 95% point of Poisson(5).
