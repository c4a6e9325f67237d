"""Does the report's advice help? python benchmarks/advice.py [panel ...]

A model is checked on three quarters of a table, its report's first advice is followed
mechanically, and both models are scored on the fourth quarter; and so for each quarter.
"""

import sys
import warnings

import numpy as np
import tables
from common import print_table
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.impute import MissingIndicator, SimpleImputer
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, SplineTransformer

from skgof import ModelCheck

KINDS = ("linear", "stiff linear", "weighted linear", "forest", "booster", "quantile booster")


def products(pair):
    """Each encoded column of the first feature times each of the second."""
    first, second = (make_pipeline(columns([name]), tables.encoder()) for name in pair)
    return Products(first, second)


def columns(names):
    return FunctionTransformer(lambda X: X[names])


class Products(BaseEstimator):
    def __init__(self, first, second):
        self.first, self.second = first, second

    def fit(self, X, y=None):
        self.parts_ = clone(self.first).fit(X), clone(self.second).fit(X)
        return self

    def transform(self, X):
        a, b = (part.transform(X) for part in self.parts_)
        return (a[:, :, None] * b[:, None]).reshape(len(X), -1)


def term(kind, feature):
    if kind == "product":
        return products(feature)
    spline = make_pipeline(SimpleImputer(strategy="median"), SplineTransformer(knots="quantile"))
    step = {"spline": spline, "indicator": MissingIndicator(features="all")}[kind]
    return make_column_transformer((step, [feature]))


def followed(model, report):
    """The advice in a word, and the model that follows it; None without any."""
    for cause in report["causes"]:
        if cause["parameter"] is None:
            return None
        return cause["name"], clone(model).set_params(**{cause["parameter"]: cause["value"]})
    for finding in report["findings"]:
        if finding["term"] == "add":  # The model has all the columns, so there is nothing to do.
            return "add", clone(model)
        if finding["term"]:
            wider = make_union(tables.encoder(), term(finding["term"], finding["feature"]))
            return finding["term"], clone(model).set_params(encode=wider)
    return None


def case(kind, name, source):
    """The advice in each fold that has any, and the share of their held-out loss it removes."""
    warnings.simplefilter("ignore")
    X, y = tables.load(name, *source)
    model, given, losses = tables.model(kind, y), [], np.zeros(2)
    for train, test in KFold(4, shuffle=True, random_state=0).split(X) if model else ():
        old = X.iloc[train], y.iloc[train]
        check = ModelCheck(model, n_resamples=199, random_state=0).fit(*old)
        if advice := followed(model, check.result_.to_dict()):
            given.append(advice[0])
            for i, each in enumerate((check.estimator_, advice[1].fit(*old))):
                losses[i] += tables.loss(kind, y.iloc[test], tables.predict(each, X.iloc[test]))
    return kind, name, given, 1 - losses[1] / losses[0] if given else np.nan


def study(panel):
    jobs = (delayed(case)(kind, *table) for kind in KINDS for table in tables.PANELS[panel].items())
    advised = [row for row in Parallel(-1)(jobs) if row[2]]
    rows = [(kind, name, ", ".join(given), gain) for kind, name, given, gain in advised]
    print_table(["model", f"panel {panel}", "advice, by fold", "loss removed"], rows)
    print(f"\nThe loss fell in {sum(row[3] > 0 for row in rows)} of {len(rows)} cases.")


if __name__ == "__main__":
    for panel in sys.argv[1:] or tables.PANELS:
        study(panel)
