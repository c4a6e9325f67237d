"""A correction's gain can be believed: on small samples, with far rows, for the final model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from models.promises.kinds import KINDS, case_of
from scipy import stats
from sklearn import metrics
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from skgof import CorrectedClassifier, CorrectedRegressor

SEEDS = st.integers(0, 2**32 - 1)
ONCE = settings(max_examples=1, derandomize=True, deadline=None, phases=[Phase.generate])


def tweedie(power):
    return lambda case, p: metrics.mean_tweedie_deviance(
        case.y, p, sample_weight=case.per_row.get("sample_weight"), power=power
    )


def pinball(*levels):
    def loss(case, p):
        columns = zip(levels, p.reshape(len(p), -1).T, strict=True)
        return sum(metrics.mean_pinball_loss(case.y, q, alpha=level) for level, q in columns)

    return loss


def log_loss(case, p):
    return metrics.log_loss(case.y, p)


def binomial(case, p):
    n = case.per_row["sample_weight"]
    k = np.rint(case.y * n)
    return np.mean(stats.binom.logpmf(k, n, case.y) - stats.binom.logpmf(k, n, p))


#: Each kind's loss, from scikit-learn and scipy. The gain of several labels is a mean of shares.
LOSSES = {
    **dict.fromkeys(["means", "groups", "amounts", "normal", "lognormal"], tweedie(0)),
    **dict.fromkeys(["counts", "overdispersed"], tweedie(1)),
    **dict.fromkeys(["two classes", "classes", "one-hot"], log_loss),
    "tweedie": tweedie(1.5),
    "gamma": tweedie(2),
    "multilabel": lambda case, p: metrics.log_loss(case.y.ravel(), p.ravel()),
    "trials": binomial,
    "quantile": pinball(0.8),
    "quantiles": pinball(0.1, 0.9),
    "interval": pinball(0.05, 0.95),
}


def real_gain(kind, correction, fresh):
    before = fresh.predicted if fresh.law is None else fresh.law(fresh.predicted).mean()
    return 1 - LOSSES[kind](fresh, correction.apply(before, fresh.X)) / LOSSES[kind](fresh, before)


@pytest.mark.parametrize("kind", KINDS)
@ONCE
@given(seed=SEEDS)
def test_a_clear_gain_is_made_and_reported(kind, seed):
    correction = case_of(kind, seed, 1000, flaw=1.0).check().correction
    real = real_gain(kind, correction, case_of(kind, seed + 1, 5000, flaw=1.0))
    assert 0 < real / 2 < correction.gain < 2 * real
    # Three fifths of the amounts are zero, which leaves their gain in doubt.
    assert correction.gain_interval[0] > 0 or kind in ("amounts", "tweedie")


@pytest.mark.slow
def test_the_real_gain_is_seldom_below_the_interval_for_any_kind():
    below = []
    for kind in KINDS:
        fresh = case_of(kind, 1000, 10_000, flaw=0.6)
        corrections = (case_of(kind, seed, 150, flaw=0.6).check().correction for seed in range(15))
        made = [each for each in corrections if each.gain]
        below += [real_gain(kind, each, fresh) < each.gain_interval[0] for each in made]
    assert len(below) > 100
    assert np.mean(below) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("classes", [False, True])
def test_a_chance_gain_of_an_overfitted_model_is_not_believed(classes, rng):
    """Twelve features of noise: the held-out predictions tell the correction of other rows' y."""
    X, y = rng.normal(size=(20_000, 12)), rng.normal(size=20_000)
    kind, model, method = CorrectedRegressor, LinearRegression(), "predict"
    if classes:
        kind, model, method, y = CorrectedClassifier, LogisticRegression(), "predict_proba", y > 0
    loss, below = metrics.log_loss if classes else metrics.mean_squared_error, []
    for rows in np.arange(12_000).reshape(-1, 150):
        better = kind(model, random_state=0).fit(X[rows], y[rows])
        fresh = (getattr(m, method)(X[12_000:]) for m in (better.estimator_, better))
        before, after = (loss(y[12_000:], predicted) for predicted in fresh)
        if better.correction_.gain:
            below.append(1 - after / before < better.correction_.gain_interval[0])
    assert len(below) > 40
    assert np.mean(below) <= 0.1


def squares(model, X, y):
    return metrics.mean_squared_error(y, model.predict(X))


@ONCE
@given(seed=SEEDS)
def test_the_gain_on_a_few_far_rows_is_not_reported_as_that_of_all(seed):
    """The line goes on where y levels off, and three rows lie far out."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 2))
    X[:3, 0] = 30, 31, 32
    y = X[:, 0].clip(max=3) + 0.5 * X[:, 1] ** 2 + rng.normal(size=300)
    line = FrozenEstimator(LinearRegression().fit(np.eye(3, 2), [1, 0, 0]))
    better = CorrectedRegressor(line, random_state=0).fit(X, y)
    assert squares(better, X, y) < 0.3 * squares(line, X, y)
    of_the_rest = 1 - squares(better, X[3:], y[3:]) / squares(line, X[3:], y[3:])
    assert 0.1 < better.correction_.gain < of_the_rest + 0.15


@pytest.mark.slow
def test_what_the_final_model_has_learnt_of_a_rare_group_is_not_added_again():
    """Four like rows in 160 have a column of their own, which the folds' models estimate badly."""

    def table(rng, n):
        X = np.column_stack([rng.normal(size=n), np.arange(n) % 40 == 0])
        return X, X[:, 0] + 15 * X[:, 1] + rng.normal(size=n)

    fresh, ratios = table(np.random.default_rng(100), 8000), []
    for seed in range(40):
        X, y = table(np.random.default_rng(seed), 160)
        better = CorrectedRegressor(Ridge(0.5), random_state=seed).fit(X, y)
        ratios.append(squares(better, *fresh) / squares(better.estimator_, *fresh))
    assert max(ratios) < 1.1


class Learner(RegressorMixin, BaseEstimator):
    """Its slope is 1 when it has all 400 rows, and less when it has fewer."""

    def fit(self, X, y):
        self.slope_ = len(X) / 400
        return self

    def predict(self, X):
        return self.slope_ * X[:, 0]


@pytest.mark.parametrize("slope", [1.0, 1.2, 2.0])
def test_only_what_the_final_model_lacks_is_corrected(slope, rng):
    X = rng.normal(0, 10, size=(4400, 1))
    y = slope * X[:, 0] + rng.normal(size=len(X))
    better = CorrectedRegressor(Learner(), random_state=0).fit(X[:400], y[:400])
    before, after = (squares(m, X[400:], y[400:]) for m in (better.estimator_, better))
    assert after < 1.2  # The noise alone has 1.
    assert better.correction_.gain_interval[0] <= 1 - after / before


@pytest.mark.parametrize("kind", ["means", "amounts", "tweedie", "gamma", "counts", "quantile"])
@pytest.mark.parametrize("wild", [1e3, 1e15])
def test_one_wild_prediction_does_not_spoil_the_other_rows(kind, wild):
    case, fresh = case_of(kind, 0, 600, flaw=1.0), case_of(kind, 1, 5000, flaw=1.0)
    predicted = case.predicted.copy()
    predicted[0] *= wild
    tame, spoilt = (
        replace(case, predicted=p).check().correction for p in (case.predicted, predicted)
    )
    assert real_gain(kind, spoilt, fresh) > 0.7 * real_gain(kind, tame, fresh) > 0
    assert spoilt.gain < 1.5 * tame.gain


class Sure(LogisticRegression):
    """Gives the class that the sign of the first column speaks against the chance `C`."""

    def predict_proba(self, X):
        return np.where(X[:, :1] > 0, [self.C, 1 - self.C], [1 - self.C, self.C])


@pytest.mark.parametrize("sureness", [1e-5, 0.2])
def test_a_sample_without_a_mistake_supports_only_so_much_certainty(sureness, rng):
    """One row in 150 is of the other class, and none of these 150 is. A timid model still gains."""
    X = rng.normal(size=(6150, 2))
    y = (X[:, 0] > 0) ^ ((np.arange(len(X)) % 150 == 0) & (np.arange(len(X)) > 0))
    model = FrozenEstimator(Sure(C=sureness).fit(X, y))
    better = CorrectedClassifier(model, random_state=0).fit(X[:150], y[:150])
    before, after = (metrics.log_loss(y, m.predict_proba(X)) for m in (model, better))
    assert after <= (before if sureness < 0.01 else before / 4)
