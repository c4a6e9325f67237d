"""What a call, a score and a search warn of."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import MultivariateSphericalChi2Test as Multivariate
from skgof import NormalityTest, RaoRobsonTest
from skgof.scorers import log_pvalue

QUICK = {"n_resamples": 999, "random_state": 0}


def raised(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return caught


def texts(call, *arguments):
    return [str(each.message) for each in raised(call, *arguments)]


def heaped(rng, n=600):
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    return X.mask(rng.random(X.shape) < [0.3, 0, 0.3], 0.25)


@pytest.mark.parametrize("test", [RaoRobsonTest(**QUICK), Multivariate(cells="pairwise", **QUICK)])
def test_one_warning_lists_the_columns_and_leaves_the_figures_to_the_result(test, rng):
    (warning,) = raised(test.fit, heaped(rng))
    assert "heavy ties in column 'a' and column 'c' that" in str(warning.message)
    assert warning.filename == __file__ and not re.search(r"\d", str(warning.message))
    (caution,) = test.result_.cautions
    assert re.search(r"0\.25 makes up \d\d%", caution)
    assert texts(test.fit, heaped(rng)) == [str(warning.message)]
    assert type(pickle.loads(pickle.dumps(test.result_)).cautions[0]) is str


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_diabetes])
@pytest.mark.parametrize("kind", [NormalityTest, Multivariate])
def test_folds_repeat_their_warnings_word_for_word(load, kind):
    pipeline = make_pipeline(StandardScaler(), kind(n_resamples=99, random_state=0))
    found = set(texts(cross_val_score, pipeline, load().data))
    assert len(found) <= 5 and not any(re.search(r"\d", text) for text in found)


def test_a_search_on_iris_is_quiet():
    search = GridSearchCV(NormalityTest(**QUICK), {"n_bins": [4, 20]})
    assert 1 <= len(set(texts(search.fit, load_iris().data))) <= 2


def test_a_score_warns_only_of_what_makes_it_invalid(rng):
    train, new = rng.normal(size=(2, 200, 6))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sparse = Multivariate(n_bins=4, **QUICK).fit(train)
    assert "sparse" in texts(sparse.evaluate, new)[0]
    assert texts(sparse.score, new) == texts(log_pvalue, sparse, new) == []
    series = signal.lfilter([0.14], [1, -0.99], rng.normal(size=500))
    assert "serially" in texts(RaoRobsonTest().fit(train[:, 0]).score, series)[0]


def test_ties_are_mentioned_only_if_the_rest_could_pass(rng):
    def cautions(x, value):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = RaoRobsonTest().fit(np.where(rng.random(len(x)) < 0.03, value, x)).result_
        assert result.reject
        return result.cautions

    assert not cautions(rng.exponential(size=20_000), 0)
    assert "heavy ties" in cautions(rng.normal(size=20_000), -999)[0]


def test_the_zeros_of_the_breast_cancer_data_explain_nothing():
    X = load_breast_cancer(as_frame=True).data
    assert texts(Multivariate(**QUICK).fit, X) == []
    assert texts(NormalityTest().fit, X.filter(like="concav")) == []


def test_dependence_is_a_note_if_the_test_passes_and_nothing_if_it_cannot_explain(rng):
    x = signal.lfilter([0.8], [1, -0.6], rng.normal(size=5000))
    passed = RaoRobsonTest(alpha=1e-4).fit(x).result_
    assert "serially correlated" in passed.notes[0] and not passed.cautions
    assert texts(RaoRobsonTest().fit, np.exp(x / 2)) == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: signal.lfilter([1], [1, -0.98], rng.normal(size=2000)),
        lambda rng: rng.permutation(np.repeat(rng.normal(size=300), 5)),
    ],
    ids=["series", "copies"],
)
def test_false_rejections_keep_their_caution(draw, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [RaoRobsonTest().fit(draw(rng)).result_ for _ in range(150)]
    assert sum(result.reject for result in results) > 75
    assert sum(result.reject and not result.cautions for result in results) <= 4
