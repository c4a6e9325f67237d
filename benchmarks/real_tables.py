"""The model check's type I error on real features and real noise: python benchmarks/real_tables.py

A linear or logistic model that is fitted to a table is taken as the truth. A regression's new
noise is drawn from the table's own residuals, among the rows with the same tenth of the prediction,
so it keeps their skewness, their tails and their heteroscedasticity.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import tables
from checks import fitted, given, percent, repeat
from common import print_table
from scipy import special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

MOST_ROWS = 1000


class Truth:
    """A linear or logistic model of a table, around which new targets are drawn."""

    def __init__(self, X, y):
        self.X, y = X[:MOST_ROWS], y[:MOST_ROWS].to_numpy()
        self.has_classes = tables.has_classes(y)
        self.design = tables.encoder().fit_transform(self.X)
        self.model = LogisticRegression(max_iter=1000) if self.has_classes else LinearRegression()
        self.model.fit(self.design, y)
        if self.has_classes:
            self.linear = self.model.decision_function(self.design)
            return
        self.linear = self.model.predict(self.design)
        self.tenths = pd.qcut(self.linear, 10, labels=False, duplicates="drop")
        errors = pd.Series(y - cross_val_predict(self.model, self.design, y, cv=10))
        self.errors = (errors - errors.groupby(self.tenths).transform("mean")).to_numpy()

    def draw(self, rng, flaw=0.0):
        if self.has_classes:
            return rng.binomial(1, special.expit(self.linear + flaw))
        noise = np.empty(len(self.X))
        for tenth in np.unique(self.tenths):
            rows = self.tenths == tenth
            noise[rows] = rng.choice(self.errors[rows], rows.sum())
        return self.linear + flaw + noise

    def checked(self, rng, y):
        return fitted(rng, make_pipeline(tables.encoder(), self.model), self.X, y)

    def flaw(self, rng, kind):
        """A flaw in random columns, and their names; None if the model can follow it.

        A test that knew the flaw would have z = 4.5.
        """
        numbers = self.X.select_dtypes("number")
        names = rng.choice(numbers.columns[numbers.nunique() > 10], 2, replace=False).tolist()
        a, b = (stats.zscore(self.X[name].fillna(self.X[name].median())) for name in names)
        shape, named = {
            "curve": (a**2, names[:1]),
            "step": (1.0 * (a > np.quantile(a, rng.uniform(0.2, 0.8))), names[:1]),
            "product": (a * b, names),
            "link": (self.linear**2, ["prediction"]),
        }[kind]
        chance = special.expit(self.linear) if self.has_classes else None
        weights = chance * (1 - chance) if self.has_classes else 1 / self.errors.var() + 0 * a
        left = (
            sm.WLS(np.asarray(shape), sm.add_constant(self.design), np.asarray(weights)).fit().resid
        )
        # A step at a top-coded value is constant, and the model may hold a square already.
        if weights @ left**2 <= 1e-6 * (weights @ np.square(shape)):
            return None
        return rng.choice([-4.5, 4.5]) * left / np.sqrt(weights @ left**2), named

    def reset(self, y):
        """Ramsey's RESET with the square and the cube; for classes as a likelihood ratio test."""
        design = sm.add_constant(self.design)
        family = sm.families.Binomial() if self.has_classes else sm.families.Gaussian()
        plain = sm.GLM(y, design, family).fit()
        x = stats.zscore(design @ plain.params)
        wider = sm.GLM(y, np.column_stack([design, x**2, x**3]), family).fit()
        return stats.chi2.sf((plain.deviance - wider.deviance) / wider.scale, 2)


def size(repeats=400):
    def trial(rng, truth):
        y = truth.draw(rng)
        true = special.expit(truth.linear) if truth.has_classes else truth.linear
        return given(rng, y, true, truth.X).pvalue, truth.checked(rng, y).pvalue, truth.reset(y)

    def row(name, source):
        truth = Truth(*tables.load(name, *source))
        return name, "{} x {}".format(*truth.X.shape), *map(percent, repeat(trial, repeats, truth))

    header = ["table", "shape", "the truth", "fitted, out of fold", "RESET"]
    print_table(header, (row(*table) for table in tables.PANELS["A"].items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    size()
