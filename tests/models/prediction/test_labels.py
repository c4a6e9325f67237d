"""Which class a column of probabilities belongs to."""

import numpy as np
import pandas as pd
import pytest
from helpers import words
from scipy import special
from sklearn.calibration import CalibratedClassifierCV

from skgof import GofWarning, ModelCheck, check_predictions

STRICT = {"n_resamples": 999, "random_state": 0, "alpha": 0.005}
LEVELS = ["low", "medium", "high"]


@pytest.fixture
def ordinal(rng):
    below = special.expit(np.array([-1, 1]) - 1.5 * rng.normal(size=(500, 1)))
    codes = (rng.random((500, 1)) > below).sum(1)
    return pd.Categorical.from_codes(codes, LEVELS, True), np.diff(below, prepend=0, append=1)


@pytest.mark.parametrize("wrap", [pd.Categorical, pd.Series, pd.DataFrame])
def test_columns_follow_the_categories_and_that_is_said(wrap, ordinal):
    y, chances = ordinal
    result = check_predictions(wrap(y), chances, **STRICT)
    assert not result.reject
    assert "['low', 'medium', 'high']" in result.notes[0]


def test_labels_and_column_names_settle_the_order(ordinal):
    y, chances = ordinal
    for result in (
        check_predictions(np.array(y), chances, labels=LEVELS, **STRICT),
        check_predictions(y, chances[:, ::-1], labels=LEVELS[::-1], **STRICT),
        check_predictions(y, pd.DataFrame(chances, columns=LEVELS).iloc[:, ::-1], **STRICT),
    ):
        assert (result.reject, result.notes) == (False, ())


def test_an_order_that_fits_far_better_is_named(ordinal):
    y, chances = ordinal
    with pytest.warns(GofWarning, match=r"far better in the order \['low', 'medium', 'high'\]"):
        result = check_predictions(np.array(y), chances, **STRICT)
    assert "too extreme" not in words(result)


def test_a_single_column_of_the_first_label(rng):
    risk = special.expit(rng.normal(size=500) - 0.5)
    y = np.where(rng.random(500) < risk, "default", "paid")
    with pytest.warns(GofWarning, match="pos_label='default'"):
        result = check_predictions(y, risk, **STRICT)
    assert "run the wrong way" in words(result)
    assert not check_predictions(y, risk, pos_label="default", **STRICT).reject
    assert "those of 'paid'" in check_predictions(y, 1 - risk, **STRICT).notes[0]
    assert check_predictions(y == "default", risk, **STRICT).notes == ()
    # A model that is merely far off is no mix-up.
    assert check_predictions(y == "default", risk**0.2, **STRICT).cautions == ()


def test_labels_that_do_not_fit_are_refused(ordinal):
    y, chances = ordinal
    for predicted, options, remedy in [
        (chances, {"labels": LEVELS[:2]}, "Name each class once"),
        (chances, {"labels": ["low", "medium", "top"]}, "holds the label 'high'"),
        (chances, {"pos_label": "low"}, "with `labels`"),
        (chances[:, 0], {"pos_label": "low"}, "with `labels`"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            check_predictions(y, predicted, **options)


def test_both_remedies_for_one_versus_all_scores_work(rng):
    X = rng.normal(size=(300, 2))
    y = np.digitize(X[:, 0] + rng.normal(size=300), [-0.5, 0.5])
    model = pytest.importorskip("lightgbm").LGBMClassifier(n_estimators=30, verbose=-1, n_jobs=1)
    with pytest.raises(ValueError, match=r"Divide each row by its sum.*CalibratedClassifierCV"):
        ModelCheck(model.set_params(objective="multiclassova"), cv=2).fit(X, y)
    scores = model.fit(X, y).predict_proba(X)
    assert check_predictions(y, scores / scores.sum(1, keepdims=True), **STRICT).n_samples == 300
    check = ModelCheck(CalibratedClassifierCV(model, cv=2), cv=2, **STRICT).fit(X, y)
    assert check.predictions_.sum(1) == pytest.approx(1)
