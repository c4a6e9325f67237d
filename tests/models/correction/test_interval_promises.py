"""What `predict_interval` promises, held for every kind of regression model.

Each kind draws y from a known distribution, so fresh draws give each row's coverage and its true
quantiles. The quick run draws one table for each kind, and the slow run several.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    PoissonRegressor,
    QuantileRegressor,
    TweedieRegressor,
)

from skgof import CorrectedRegressor, ModelCheck
from skgof._estimators import corrected

ROWS, NEW_ROWS, DRAWS = 800, 1000, 200
# Three standard errors below 90%, for quantiles that are estimated from so many rows.
LEAST_COVERAGE = 0.9 - 3 * np.sqrt(0.9 * 0.1 / ROWS)
# In a part of the rows, an interval may be missed twice as often as it should.
LEAST_IN_PART = 0.8
# A sharp interval has at most this multiple of the score of the one that it is compared with.
SHARP = 1.4


def noise(rng, X):
    return rng.normal(size=len(X))


def censored(rng, X, weights):
    return np.maximum(4 + 6 * X[:, 0] + noise(rng, X) / np.sqrt(weights), 0)


def clipped(rng, X, weights):
    return np.clip(2 * X[:, 0] + noise(rng, X) / 2, -2, 1)


def top_coded(rng, X, weights):
    return np.minimum(10 + 2 * X[:, 0] + noise(rng, X) / 2, 11)


def rated(rng, X, weights):
    return np.clip(np.rint(4.2 + X[:, 0] + noise(rng, X) / 2), 1, 5)


def is_paid(rng, X):
    return rng.random(len(X)) > special.expit(3 * X[:, 1] - 2)


def predictable_zeros(rng, X, weights):
    return is_paid(rng, X) * (10 + X[:, 0] + noise(rng, X) / 2)


def random_zeros(rng, X, weights):
    return (rng.random(len(X)) > 0.3) * (10 + X[:, 0] + noise(rng, X) / 2)


def fees(rng, X, weights):
    return is_paid(rng, X) * (10 + noise(rng, X) / 100)


def events(rng, X, weights):
    return 1.0 * is_paid(rng, X)


def gamma(rng, X, weights):
    return np.exp(X[:, 0] / 2) * rng.gamma(8, size=len(X))


def amounts(rng, X, weights):
    return is_paid(rng, X) * gamma(rng, X, weights)


def counts(rng, X, weights):
    return rng.poisson(weights * np.exp(1 + 0.8 * X[:, 0])) / weights


def claims(rng, X, weights):
    return rng.gamma(2 * weights * counts(rng, X, weights)) / weights


def shares(rng, X, weights):
    return rng.binomial(weights.astype(int), special.expit(2 * X[:, 0])) / weights


def two_outputs(rng, X, weights):
    return np.column_stack([censored(rng, X, weights), top_coded(rng, X, weights)])


class Formula(RegressorMixin, BaseEstimator):
    """Predicts a function of X and of the number of rows that it was fitted to."""

    def __init__(self, function):
        self.function = function

    def fit(self, X, y, sample_weight=None):
        self.n_rows_ = len(X)
        return self

    def predict(self, X):
        return self.function(X, self.n_rows_)


@dataclass(frozen=True)
class Kind:
    model: BaseEstimator
    draw: Callable
    options: dict = field(default_factory=dict)
    #: The weights that a row may have.
    weights: tuple = ()

    def table(self, rng, n):
        X = rng.normal(size=(n, 2))
        weights = rng.choice(self.weights, n) if self.weights else np.ones(n)
        return X, weights

    def given(self, weights):
        return {"sample_weight": weights} if self.weights else {}

    def fit(self, seed):
        rng = np.random.default_rng([seed, 0])
        X, weights = self.table(rng, ROWS)
        better = CorrectedRegressor(self.model, cv=3, random_state=0, **self.options)
        return better.fit(X, self.draw(rng, X, weights), **self.given(weights))

    def fresh(self, seed):
        """New rows, their weights, and draws of y of shape (DRAWS, NEW_ROWS, n_outputs)."""
        rng = np.random.default_rng([seed, 1])
        X, weights = self.table(rng, NEW_ROWS)
        draws = [self.draw(rng, X, weights) for _ in range(DRAWS)]
        return X, weights, np.reshape(draws, (DRAWS, NEW_ROWS, -1))

    def bounds(self, better, X, weights):
        """The lower and the upper bounds, each of shape (n_rows, n_outputs)."""
        bounds = better.predict_interval(X, **self.given(weights))
        return bounds.reshape(len(X), 2, -1).swapaxes(0, 1)


LINEAR = LinearRegression()
TWEEDIE = TweedieRegressor(power=1.5, alpha=0)
FOREST = RandomForestRegressor(10, min_samples_leaf=3, random_state=0)
BOOSTER = GradientBoostingRegressor(n_estimators=15, learning_rate=0.4, random_state=0)
KINDS = {
    "censored": Kind(LINEAR, censored),
    "top-coded": Kind(LINEAR, top_coded),
    "floor and ceiling": Kind(LINEAR, clipped),
    "ratings": Kind(LINEAR, rated),
    "predictable zeros": Kind(LINEAR, predictable_zeros),
    "random zeros": Kind(LINEAR, random_zeros),
    "fees": Kind(LINEAR, fees),
    "events": Kind(LINEAR, events),
    "precisions": Kind(LINEAR, censored, weights=(0.25, 4)),
    "quantile": Kind(QuantileRegressor(quantile=0.7, alpha=0), censored),
    "poisson": Kind(PoissonRegressor(alpha=0), counts, weights=(0.5, 4)),
    "gamma": Kind(GammaRegressor(alpha=0), gamma),
    "tweedie": Kind(TWEEDIE, amounts),
    "exposures": Kind(TWEEDIE, claims, weights=(0.1, 1, 5)),
    "shares": Kind(
        Formula(lambda X, n: special.expit(2 * X[:, 0])),
        shares,
        {"distribution": "binomial"},
        weights=(5, 30),
    ),
    "two outputs": Kind(LINEAR, two_outputs),
    "frozen": Kind(FrozenEstimator(LinearRegression().fit(np.eye(3, 2), [9, 5, 5])), censored),
    "forest": Kind(FOREST, censored),
    "booster": Kind(BOOSTER, predictable_zeros),
}


def drifting(mean, draw, weights=(), **options):
    """A model that is far off, and otherwise so in the folds than when fitted to all the rows."""
    model = Formula(lambda X, n: mean(X) * (0.4 + 0.1 * n / ROWS))
    return Kind(model, lambda rng, X, w: draw(rng, mean(X), w), options, weights)


def positive(X):
    return 1000 * np.exp(X[:, 0] / 4)


def precise(rng, mean, weights):
    return mean * (1 + rng.normal(size=mean.shape) / 200)


DRIFTING = {
    "means": drifting(lambda X: 100 * X[:, 0], lambda rng, m, w: rng.normal(m)),
    "precisions": drifting(positive, lambda rng, m, w: rng.normal(m, 5 / np.sqrt(w)), (1, 4)),
    "zeros": drifting(lambda X: 100 * X[:, 0].clip(0), precise),
    "two outputs": drifting(lambda X: 100 * X, lambda rng, m, w: rng.normal(m)),
    "quantile": drifting(positive, precise, quantile=0.5),
    "poisson": drifting(positive, lambda rng, m, w: rng.poisson(m), distribution="poisson"),
    "gamma": drifting(positive, precise, distribution="gamma"),
    "tweedie": drifting(positive, precise, power=1.5),
    "shares": drifting(
        lambda X: special.expit(X[:, 0] / 4 - 1),
        lambda rng, m, w: rng.binomial(w, m) / w,
        (2000,),
        distribution="binomial",
    ),
}


def score(y, lower, upper):
    """The mean interval score of each output, after Gneiting and Raftery."""
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return (upper - lower + 20 * missed).mean((0, 1))


def each_row_is_covered_sharply(kind, seed):
    X, weights, y = kind.fresh(seed)
    lower, upper = kind.bounds(kind.fit(seed), X, weights)
    coverages = ((lower <= y) & (y <= upper)).mean(0)
    assert (coverages.mean(0) >= LEAST_COVERAGE).all()
    at_ends = ((y == y.min((0, 1))) | (y == y.max((0, 1)))).mean(0)
    for coverage, chance in zip(coverages.T, at_ends.T, strict=True):
        parts = [chance < 0.05, (chance >= 0.05) & (chance < 0.5), chance >= 0.5]
        parts += [weights == weight for weight in kind.weights]
        assert min(coverage[part].mean() for part in parts if part.sum() >= 50) >= LEAST_IN_PART
    assert (score(y, lower, upper) <= SHARP * score(y, *np.quantile(y, [0.05, 0.95], 0))).all()


def the_final_model_is_covered_sharply(kind, seed):
    better = kind.fit(seed)
    X, weights, y = kind.fresh(seed)
    lower, upper = kind.bounds(better, X, weights)
    assert (((lower <= y) & (y <= upper)).mean((0, 1)) >= LEAST_COVERAGE).all()
    centre = better.predict(X).reshape(len(X), -1)
    ends = np.quantile(y - centre, [0.05, 0.95], (0, 1))
    if kind.options.get("distribution") in ("poisson", "binomial"):
        # A count's distribution has the prediction as its mean, so it can widen but not move.
        ends = np.outer([-1, 1], np.quantile(np.abs(y - centre), 0.9))
    band = [centre + end for end in ends]
    assert (score(y, lower, upper) <= SHARP * score(y, *band)).all()


def own_rows_do_not_narrow_the_intervals(kind, seed):
    fit_spreads = corrected.fit_spreads

    def without_own_rows(corrector, fitted):
        return fit_spreads(corrector, replace(fitted, in_sample=None))

    X, _, _ = kind.fresh(seed)
    widths = np.diff(kind.fit(seed).predict_interval(X))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(corrected, "fit_spreads", without_own_rows)
        assert (widths >= np.diff(kind.fit(seed).predict_interval(X))).all()


PROMISES = [
    pytest.param(promise, kind, id=f"{promise.__name__}-{name}")
    for promise, kinds in [
        (each_row_is_covered_sharply, KINDS),
        (the_final_model_is_covered_sharply, DRIFTING),
        (own_rows_do_not_narrow_the_intervals, {k: KINDS[k] for k in ("forest", "booster")}),
    ]
    for name, kind in kinds.items()
]


@pytest.mark.parametrize("tables", [1, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("promise", "kind"), PROMISES)
def test_promise(promise, kind, tables):
    @settings(
        max_examples=tables, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
    )
    @given(st.integers(0, 2**32 - 1))
    def holds(seed):
        promise(kind, seed)

    holds()


def test_a_checked_and_stored_model_leaves_zero_where_zero_is_unlikely(rng):
    X = rng.normal(size=(ROWS, 2))
    check = ModelCheck(LINEAR, n_resamples=199, random_state=0).fit(X, censored(rng, X, 1))
    better = pickle.loads(pickle.dumps(check)).corrected()
    # The true quantiles are those of max(4 + 6 x + a standard normal, 0).
    expected = np.array([[0, 0], [0, 1.645], [8.355, 11.645]])
    bounds = better.predict_interval([[-2, 0], [-2 / 3, 0], [1, 0]])
    assert bounds == pytest.approx(expected, abs=0.75)
    assert (bounds[expected == 0] == 0).all()
    with pytest.raises(ValueError, match=r"at most 0\.9975"):
        better.predict_interval(X, 0.999)


def test_intervals_with_atoms_are_nested_and_need_no_weights():
    kind = KINDS["exposures"]
    better = kind.fit(0)
    X, _, y = kind.fresh(0)
    inner, outer = (better.predict_interval(X, coverage) for coverage in (0.5, 0.9))
    assert (np.diff([outer[:, 0], *inner.T, outer[:, 1]], axis=0) >= 0).all()
    assert ((outer[:, :1] <= y) & (y <= outer[:, 1:])).mean() >= LEAST_COVERAGE


def test_a_frequency_counts_towards_an_atom_as_its_rows_would(rng):
    x = rng.integers(-10, 11, 20_000)
    y = np.maximum(np.rint(3 * x + 2 * rng.normal(size=len(x))), 0)
    rows, frequencies = np.unique(np.column_stack([x, y]), axis=0, return_counts=True)
    better = CorrectedRegressor(LINEAR, weight_type="frequency", random_state=0)
    better.fit(rows[:, :1], rows[:, 1], sample_weight=frequencies)
    expected = [np.quantile(y[x == value], [0.05, 0.95]) for value in (-8, 8)]
    assert better.predict_interval([[-8], [8]]) == pytest.approx(np.array(expected), abs=1.5)


def test_the_tied_ends_of_a_rounded_outcome_are_no_bounds(rng):
    X = rng.uniform(0, 10, (ROWS, 1))
    y = np.rint(100 + X[:, 0] + noise(rng, X) / 4)
    better = CorrectedRegressor(LINEAR, random_state=0).fit(X, y)
    lower, upper = better.predict_interval([[-5], [15]]).T
    assert ((lower < [95, 115]) & (upper > [95, 115])).all()
    assert (upper - lower < 3).all()


def test_causes_of_spread_do_not_multiply_beyond_any_error_that_was_seen(rng):
    """Each of four flags makes the errors five times as large, and no row has two of them."""
    flags = np.eye(8, 4)[rng.integers(8, size=ROWS)]
    errors = noise(rng, flags) * (1 + 4 * flags.sum(1))
    x = noise(rng, flags)
    better = CorrectedRegressor(LINEAR, random_state=0).fit(np.c_[x, flags], 100 * x + errors)
    none, one, four = np.diff(better.predict_interval(np.tri(5)[[0, 1, 4]])).ravel()
    assert one / none == pytest.approx(5, rel=0.3)
    # A normal's 90% interval is 4.1 times its mean absolute value.
    assert one <= four < 5 * np.abs(errors).max()


def test_a_few_outliers_do_not_widen_the_intervals_of_the_rows_like_them(rng):
    X = np.column_stack([rng.normal(size=ROWS), np.arange(ROWS) % 2])
    y = X[:, 0] + noise(rng, X)
    frozen = FrozenEstimator(Formula(lambda X, n: X[:, 0]).fit(X, y))
    y[[1, 3, 5]] += [1000, -1000, 1000]
    better = CorrectedRegressor(frozen, random_state=0).fit(X, y)
    bounds = better.predict_interval(np.array([[0, 0], [0, 1]]))
    assert bounds == pytest.approx(np.array([[-1.645, 1.645]] * 2), abs=0.3)
