"""The scorer that checks a plain model on each test fold."""

import pickle

import numpy as np
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate

from skgof import check_predictions
from skgof.scorers import check_scorer

QUICK = {"n_resamples": 199, "random_state": 0}


def test_it_is_the_p_value_of_check_predictions_and_fits_nothing(rng, monkeypatch):
    X = rng.normal(size=(600, 3))
    y = X[:, 0] + rng.normal(size=600)
    ridge, logistic = Ridge().fit(X[:300], y[:300]), LogisticRegression().fit(X[:300], y[:300] > 0)
    monkeypatch.delattr(Ridge, "fit")
    scorer, X, y = pickle.loads(pickle.dumps(check_scorer(**QUICK))), X[300:], y[300:]
    assert scorer(ridge, X, y) == check_predictions(y, ridge.predict(X), X, **QUICK).pvalue
    expected = check_predictions(y > 0, logistic.predict_proba(X), X, **QUICK)
    assert scorer(logistic, X, y > 0) == expected.pvalue


def test_beside_a_loss_in_a_search(rng):
    X = rng.normal(size=(900, 3))
    scoring = {"loss": "neg_mean_squared_error", "check": check_scorer(**QUICK)}
    search = GridSearchCV(Ridge(), {"alpha": [1, 1000]}, scoring=scoring, refit="loss", cv=3)
    good, stiff = search.fit(X, X[:, 0] + rng.normal(size=900)).cv_results_["mean_test_check"]
    assert stiff == pytest.approx(1 / 200)
    assert good > 0.05


def test_weights_and_groups_are_routed_and_the_claim_is_read(rng):
    X, exposure, groups = rng.normal(size=(600, 2)), rng.uniform(1, 3, 600), np.arange(600) // 5
    y = rng.poisson(np.exp(X[:, 0] / 2) * exposure) / exposure
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_validate(
            PoissonRegressor(alpha=0).set_fit_request(sample_weight=True),
            X,
            y,
            cv=GroupKFold(2),
            scoring={"check": check_scorer(**QUICK)},
            params={"sample_weight": exposure, "groups": groups},
            return_estimator=True,
            return_indices=True,
        )
    rows, model = scores["indices"]["test"][0], scores["estimator"][0]
    known = {"sample_weight": exposure[rows], "groups": groups[rows], "distribution": "poisson"}
    expected = check_predictions(y[rows], model.predict(X[rows]), X[rows], **known, **QUICK)
    assert scores["test_check"][0] == expected.pvalue


@pytest.mark.parametrize("options", [{"cv": 3}, {"n_bins": 1}, {"distribution": "normal"}])
def test_a_bad_option_is_refused_at_once(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        check_scorer(**options)
