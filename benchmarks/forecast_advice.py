"""Does advice on a forecast lower its future loss? python benchmarks/forecast_advice.py [panel ...]

A model is checked on the start of a real series, each piece of the report's advice is followed
mechanically and alone, and both models are scored on the rows that come next.
"""

import sys
import warnings

import pandas as pd
import tables
from advice import term
from common import print_table
from forecast_corrections import AHEAD, CUTS, SERIES
from sklearn.base import clone
from sklearn.metrics import mean_squared_error
from sklearn.pipeline import make_union

from skgof import ModelCheck

KINDS = ("linear", "stiff linear", "forest", "booster")


def model_of(kind, y):
    model = tables.model(kind, y)
    return model.set_params(model__n_estimators=20) if kind == "forest" else model


def followed(model, report, X, y, X_new):
    """Each piece of advice in a word, its feature, and the predictions that follow it."""
    for cause in report["causes"]:
        if cause["parameter"] is not None:
            changed = clone(model).set_params(**{cause["parameter"]: cause["value"]})
            yield cause["name"], None, changed.fit(X, y).predict(X_new)
        elif "differences" in cause["advice"]:
            last, new = X.iloc[:, 0], X_new.iloc[:, 0]  # The latest value that is known.
            yield "differences", None, new + clone(model).fit(X, y - last).predict(X_new)
        elif cause["advice"]:
            yield cause["name"], None, clone(model).fit(X, y).predict(X_new)
    for finding in report["findings"]:
        if finding["term"] in ("spline", "product", "indicator"):
            wider = make_union(tables.encoder(), term(finding["term"], finding["feature"]))
            changed = clone(model).set_params(encode=wider)
            yield finding["term"], finding["feature"], changed.fit(X, y).predict(X_new)


def trials(series):
    X, y, horizon = series()
    for kind in KINDS:
        for cut in CUTS:
            n = int(cut * len(X))
            future = slice(n + horizon - 1, n + int(AHEAD * len(X)))
            model, old = model_of(kind, y), (X[:n], y[:n])
            check = ModelCheck(model, horizon=horizon, n_resamples=199, random_state=0).fit(*old)
            before = mean_squared_error(y[future], check.predict(X[future]))
            report = check.result_.to_dict()
            for name, _, predicted in followed(model, report, *old, X[future]):
                yield name, 1 - mean_squared_error(y[future], predicted) / before
            bounds = (each for finding in report["findings"] for each in finding["bounds"])
            for lag in {each["lag"] for each in bounds if "lag" in each}:
                wider = X.join(X.assign(y=y).shift(lag), rsuffix=" before").rename(columns=str)
                predicted = clone(model).fit(wider[lag:n], y[lag:n]).predict(wider[future])
                yield (
                    "a named lag, which is not advised",
                    1 - mean_squared_error(y[future], predicted) / before,
                )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for panel in sys.argv[1:] or SERIES:
        found = [each for series in SERIES[panel] for each in trials(series)]
        runs = pd.DataFrame(found, columns=["advice", "gain"])
        parts = runs.groupby("advice")["gain"]
        rows = ((name, len(x), (x > 0).sum(), x.median(), x.min()) for name, x in parts)
        print_table([panel, "tried", "lowered the loss", "median gain", "worst"], rows)
