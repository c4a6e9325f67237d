"""The gain and the time of corrections: python benchmarks/correction.py [study ...]

The peer is MCGrad, which needs `pip install mcgrad`.
"""

import logging
import sys
import time
import warnings

import model_cases as cases
import numpy as np
import pandas as pd
import tables
from checks import repeat
from common import print_table
from mcgrad import methods
from model_check import GAMMA, LINEAR, LOGISTIC, POISSON
from sklearn import metrics
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict

from skgof import CorrectedClassifier, CorrectedRegressor


def correct(model, X, y):
    wrapper = CorrectedClassifier if tables.has_classes(y) else CorrectedRegressor
    return wrapper(model, random_state=0).fit(X, y)


def mcgrad(model, X, y, X_new):
    """MCGrad's predictions, from the out-of-fold predictions that our correction gets too."""
    classes = tables.has_classes(y)
    folds = (StratifiedKFold if classes else KFold)(5, shuffle=True, random_state=0)
    method = "predict_proba" if classes else "predict"
    held_out = cross_val_predict(model, X, y, cv=folds, method=method)
    new = tables.predict(model.fit(X, y), X_new)
    numbers = list(X.select_dtypes("number"))
    levels = [name for name in X if name not in numbers]
    columns = {
        "categorical_feature_column_names": levels,
        "numerical_feature_column_names": numbers,
    }

    def frame(X, predicted):
        filled = X.fillna(dict.fromkeys(levels, "missing"))
        return filled.assign(score_=predicted[:, 1] if classes else predicted)

    peer = methods.MCGrad() if classes else methods.RegressionMCGrad()
    peer.fit(frame(X, held_out).assign(label_=y), "score_", "label_", **columns)
    better = peer.predict(frame(X_new, new), "score_", **columns)
    return np.column_stack([1 - better, better]) if classes else better


def compare(kind, X, y, peer):
    """The gain on the outer folds, the reported one, the seconds; then the same for the peer."""
    model, totals, reported = tables.model(kind, y), np.zeros(5), []
    for train, test in KFold(4, shuffle=True, random_state=0).split(X):
        old, X_new, y_new = (X.iloc[train], y.iloc[train]), X.iloc[test], y.iloc[test]
        start = time.perf_counter()
        better = correct(model, *old)
        predicted = [tables.predict(m, X_new) for m in (better.estimator_, better)]
        middle = time.perf_counter()
        predicted.append(mcgrad(model, *old, X_new) if peer else predicted[0])
        losses = [len(test) * tables.loss(kind, y_new, p) for p in predicted]
        totals += [*losses, middle - start, time.perf_counter() - middle]
        reported.append(better.correction_.gain)
    base, ours, theirs, seconds, their_seconds = totals
    return 1 - ours / base, np.mean(reported), seconds / 4, 1 - theirs / base, their_seconds / 4


def gains(panels=("ten", "unseen")):
    for panel in panels:
        found = {
            name: compare("linear", *tables.load(name, *source), peer=True)
            for name, source in tables.PANELS[panel].items()
        }
        header = ["gain", "reported", "seconds", "MCGrad's gain", "MCGrad's seconds"]
        table = pd.DataFrame(found, header).T
        distance = (table["gain"] - table["reported"]).abs().mean()
        table.loc["**mean**"] = table.mean()
        print_table([panel, *header], table.itertuples())
        print(f"\nThe reported gain is {distance:.3f} from the outer folds', on average.")


def flexible():
    def row(kind, panel):
        data = [tables.load(name, *source) for name, source in tables.PANELS[panel].items()]
        found = [compare(kind, X, y, False)[:2] for X, y in data if tables.model(kind, y)]
        gain, reported = np.transpose(found)
        return kind, panel, gain.mean(), gain.min(), np.abs(gain - reported).mean()

    kinds = ("forest", "booster")
    rows = (row(kind, panel) for kind in kinds for panel in ("ten", "unseen"))
    print_table(["model", "tables", "mean gain", "worst gain", "reported gain's distance"], rows)


def right_models(repeats=100):
    """Models of the right form, and the rise in their loss on 20,000 fresh rows."""

    def normal(noise):
        return lambda rng, X, e: e + cases.NOISES[noise](rng, X)

    def pinball(y, predicted):
        return metrics.mean_pinball_loss(y, predicted, alpha=0.9)

    squares = metrics.mean_squared_error
    right = {
        **{f"linear, {noise}": (LINEAR, normal(noise), squares) for noise in cases.NOISES},
        "logistic": (LOGISTIC, lambda rng, X, e: cases.coin(rng, e), metrics.log_loss),
        "multinomial": (
            LOGISTIC,
            lambda rng, X, e: cases.three_classes(rng, X)[0],
            metrics.log_loss,
        ),
        "Poisson": (
            POISSON,
            lambda rng, X, e: rng.poisson(cases.count_mean(X)),
            metrics.mean_poisson_deviance,
        ),
        "gamma": (
            GAMMA,
            lambda rng, X, e: cases.count_mean(X) * rng.gamma(2, 0.5, len(e)),
            metrics.mean_gamma_deviance,
        ),
        "quantile 0.9": (QuantileRegressor(quantile=0.9, alpha=0), normal("normal"), pinball),
    }

    def trial(rng, name, n):
        (model, draw, loss), (X, e) = right[name], cases.features(rng, n + 20_000)
        y = draw(rng, X, e)
        wrapper = CorrectedClassifier if loss is metrics.log_loss else CorrectedRegressor
        better = wrapper(model, random_state=0).fit(X[:n], y[:n])
        before, after = (loss(y[n:], tables.predict(m, X[n:])) for m in (better.estimator_, better))
        return after / before - 1, better.correction_.gain > 0

    def row(name):
        found = (repeat(trial, repeats, name, n).mean(1) for n in (200, 1000))
        return name, *(f"{rise:.2%} ({changed:.0%})" for rise, changed in found)

    print_table(["right model", "n=200", "n=1,000"], map(row, right))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    studies = [gains, flexible, right_models]
    for study in [study for study in studies if study.__name__ in sys.argv[1:]] or studies:
        study()
