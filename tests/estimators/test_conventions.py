"""Metadata routing, inner splitters, frozen models, and `evaluate` on the training rows."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import CorrectedRegressor, GofWarning, ModelCheck, ResidualTest

QUICK = {"n_resamples": 199, "random_state": 0}
N = 300
GROUPS = np.arange(N) // 10


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(N, 2)), columns=["floor area", "b"])


@pytest.fixture
def y(X, rng):
    return X["floor area"] + rng.normal(size=N)


@pytest.mark.parametrize("wrapper", [ModelCheck, CorrectedRegressor])
@pytest.mark.parametrize("request_", [True, False, "own", None])
def test_routing_is_obeyed(wrapper, request_, X, y, rng):
    weights, others = rng.exponential(size=(2, N))
    wanted = {True: weights, False: None, "own": others, None: weights}[request_]
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"own": others} if request_ == "own" else {}
        model = wrapper(Ridge().set_fit_request(sample_weight=request_))
        model.fit(X, y, sample_weight=weights, **params)
    assert np.allclose(model.estimator_.coef_, Ridge().fit(X, y, wanted).coef_)


class Watched(GroupKFold):
    """It insists on the groups of just the rows that it splits."""

    calls = 0

    def split(self, X, y=None, groups=None):
        Watched.calls += 1
        assert len(groups) == len(X) and set(np.bincount(groups)) <= {0, 10}
        return super().split(X, y, groups)


SEARCH = GridSearchCV(Ridge(), {"alpha": [1, 2]}, cv=Watched(2))
INNER = {
    "search in a pipeline": make_pipeline(StandardScaler(), SEARCH),
    "selection": make_pipeline(RFECV(Ridge(), cv=Watched(2)), Ridge()),
    "stack": StackingRegressor([("a", Ridge())], cv=Watched(2)),
    "transformed": TransformedTargetRegressor(RidgeCV([1, 2], cv=Watched(2))),
    "member": VotingRegressor([("a", SEARCH)]),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", INNER)
def test_groups_reach_inner_splitters(name, routing, X, y):
    wrappers = ModelCheck(INNER[name], cv=2, **QUICK), ResidualTest(INNER[name], cv=GroupKFold(2))
    for wrapper in wrappers:
        Watched.calls = 0
        with sklearn.config_context(enable_metadata_routing=routing):
            fitted = wrapper.fit(X, y, groups=GROUPS).estimator_
        assert Watched.calls >= 3
        assert repr(fitted) == repr(INNER[name])


def test_a_splitter_that_only_routing_reaches(X, y):
    model = GridSearchCV(RidgeCV(cv=GroupKFold(2)), {"alphas": [[1, 2]]}, cv=2)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        ModelCheck(model, cv=2, **QUICK).fit(X, y, groups=GROUPS)
    with sklearn.config_context(enable_metadata_routing=True):
        assert not ModelCheck(model, cv=2, **QUICK).fit(X, y, groups=GROUPS).reject_


def test_frozen_steps_are_not_called_out_of_fold(X, y):
    frozen = FrozenEstimator(Ridge().fit(X.to_numpy(), y))
    check = ModelCheck(make_pipeline(StandardScaler(), frozen), **QUICK).fit(X, y)
    assert "taken as new to the frozen model" in " ".join(repr(check.result_).split())
    assert np.allclose(check.predictions_, frozen.predict(StandardScaler().fit_transform(X)))
    partly = make_pipeline(FrozenEstimator(StandardScaler().fit(X)), Ridge())
    report = " ".join(repr(ModelCheck(partly, **QUICK).fit(X, y).result_).split())
    assert "new to the frozen 'frozenestimator'" in report and "out of fold" not in report


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("library", ["sklearn", "lightgbm"])
def test_a_frozen_model_gets_its_columns_by_name(container, library, X, y):
    model = Ridge()
    if library == "lightgbm":
        model = pytest.importorskip("lightgbm").LGBMRegressor(n_estimators=9, verbose=-1, n_jobs=1)
    frozen = FrozenEstimator(model.fit(X, y))
    for names in (["b", "floor area"], ["extra", "b", "floor area"]):
        table = container({name: X.assign(extra=1.0)[name].to_numpy() for name in names})
        check = ModelCheck(frozen, **QUICK).fit(table, y.to_numpy())
        assert np.allclose(check.predictions_, model.predict(X))
        assert np.allclose(check.predict(table), model.predict(X))
    with pytest.raises(ValueError, match="floor"):
        ModelCheck(frozen).fit(X.set_axis(["c", "b"], axis=1), y)


@pytest.mark.parametrize("frozen", [False, True])
def test_evaluate_answers_for_what_it_is_given(frozen, X, y, rng):
    X, model = X.assign(c=rng.normal(size=N)), make_column_transformer(("passthrough", [0, 1]))
    model = make_pipeline(model, Ridge())
    check = ModelCheck(FrozenEstimator(model.fit(X, y)) if frozen else model, **QUICK).fit(X, y)
    telling = X.assign(c=y + rng.normal(size=N))
    for table, given in [
        (X, {"groups": GROUPS}),
        (X, {"sample_weight": rng.exponential(size=N)}),
        (telling, {}),
    ]:
        fresh = clone(check).fit(table, y, **given)
        assert fresh.result_.statistic != check.result_.statistic
        with nullcontext() if frozen else pytest.warns(GofWarning, match="cross-validated again"):
            assert check.evaluate(table, y, **given).statistic == fresh.result_.statistic
            assert fresh.evaluate(X, y).statistic == check.result_.statistic
        backwards = {name: values[::-1] for name, values in given.items()}
        assert fresh.evaluate(table[::-1], y[::-1], **backwards) is fresh.result_
        assert fresh.score(table, y) == fresh.pvalue_


def test_evaluate_keeps_what_the_training_rows_cannot_do_without(X, y, rng):
    check = ModelCheck(Ridge(), cv=GroupKFold(3), **QUICK).fit(X, y, groups=GROUPS)
    assert check.evaluate(X, y) is check.result_
    trials = rng.integers(2, 9, N)
    shares = rng.binomial(trials, 0.5) / trials
    check = ModelCheck(Ridge(), "binomial", **QUICK).fit(X, shares, sample_weight=trials)
    assert check.evaluate(X, shares) is check.result_
