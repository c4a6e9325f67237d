"""The gain and the time of corrections: python benchmarks/correction.py [study ...]

The peers need `pip install mcgrad interpret-core`.
"""

import logging
import sys
import time
import warnings
from collections import Counter

import model_cases as cases
import numpy as np
import pandas as pd
import tables
from checks import repeat
from common import print_table
from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor
from mcgrad import methods
from model_check import GAMMA, LINEAR, LOGISTIC, POISSON
from sklearn import metrics
from sklearn.base import clone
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


def explainable_booster(model, X, y, X_new):
    """An additive model with pairs, fitted in place of the linear one."""
    kind = ExplainableBoostingClassifier if tables.has_classes(y) else ExplainableBoostingRegressor
    text = dict.fromkeys(X.select_dtypes(exclude="number"), object)
    return tables.predict(kind(n_jobs=1).fit(X.astype(text), y), X_new.astype(text))


def default_booster(model, X, y, X_new):
    return tables.predict(tables.model("booster", y).fit(X, y), X_new)


# The EBM takes half an hour for ten tables, and so runs on one panel only.
PEERS = {"MCGrad": mcgrad, "booster": default_booster}


def compare(kind, X, y, peers):
    """Each method's gain on the outer folds and its CPU seconds for one; and the reported gain."""
    if tables.has_classes(y) and y.nunique() > 2:  # MCGrad takes two classes at most.
        peers = {name: peer for name, peer in peers.items() if name != "MCGrad"}
    model, reported = tables.model(kind, y), []
    losses, seconds = Counter(), Counter()

    def ours(model, X, y, X_new):
        better = correct(model, X, y)
        reported.append(better.correction_.gain)
        return tables.predict(better, X_new)

    def bare(model, X, y, X_new):
        return tables.predict(model.fit(X, y), X_new)

    for train, test in KFold(4, shuffle=True, random_state=0).split(X):
        for name, method in ({"bare": bare, "ours": ours} | peers).items():
            start = time.process_time()
            predicted = method(clone(model), X.iloc[train], y.iloc[train], X.iloc[test])
            seconds[name] += (time.process_time() - start) / 4
            losses[name] += len(test) * tables.loss(kind, y.iloc[test], predicted)
    gain = 1 - pd.Series(losses).drop("bare") / losses["bare"]
    return gain, pd.Series(seconds), np.mean(reported)


def gains():
    for panel, sources in tables.PANELS.items():
        peers = PEERS | {"EBM": explainable_booster} if panel == "A" else PEERS
        found = [compare("linear", *tables.load(k, *v), peers) for k, v in sources.items()]
        gain, seconds, reported = (pd.DataFrame(each, sources) for each in zip(*found, strict=True))
        gain.insert(0, "reported", reported[0])
        summary = gain.agg(["mean", "median"]).rename(index="**{}**".format)
        print_table([f"panel {panel}", *gain], pd.concat([gain, summary]).itertuples())
        print(f"\nThe reported gain is {(gain['ours'] - reported[0]).abs().mean():.3f} off.")
        rows = []
        for name in peers:
            lead, times = (
                gain["ours"] - gain[name],
                seconds[name].sum() / seconds["ours"][gain[name].notna()].sum(),
            )
            rows.append((name, lead.mean(), lead.sem(), lead.median(), (lead > 0).sum(), times))
        header = ["peer", "our lead", "standard error", "median", "tables won", "time over ours"]
        print_table(header, rows)
        print(f"\nOurs takes {seconds['ours'].mean():.2f} s.", flush=True)


def flexible():
    def row(kind, panel):
        data = [tables.load(name, *source) for name, source in tables.PANELS[panel].items()]
        found = [compare(kind, X, y, {}) for X, y in data]
        gain, reported = np.transpose([(each["ours"], said) for each, _, said in found])
        return kind, panel, gain.mean(), gain.min(), np.abs(gain - reported).mean()

    kinds = ("forest", "booster")
    rows = (row(kind, panel) for kind in kinds for panel in ("A", "C"))
    print_table(["model", "panel", "mean gain", "worst gain", "reported gain's distance"], rows)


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
