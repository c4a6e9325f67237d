"""
Quick start
===========

Are the residuals of Old Faithful's waiting times jointly normal? Each row holds three consecutive
residuals of an autoregression (Park, 2001). A Pipeline spherizes, bins and tests them.
"""

from importlib.util import find_spec

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skgof import BinSearchTest, MultivariateSphericalChi2Test, Spherizer
from skgof.datasets import load_geyser_residuals
from skgof.scorers import evidence

X = load_geyser_residuals().data
test = MultivariateSphericalChi2Test(n_bins=3, random_state=0)
pipeline = Pipeline([("spherize", Spherizer()), ("test", test)]).fit(X)
print(pipeline[-1].result_)

# %%
# A grid search finds the number of bins that sees the most misfit in held-out folds.

search = GridSearchCV(pipeline, {"test__n_bins": [2, 3, 4]}, scoring=evidence, cv=3).fit(X)
print("\nThe grid search chose", search.best_params_)

# %%
# The winner's p-value is flattered by the choice. ``BinSearchTest`` pays for it.

honest = BinSearchTest(test, n_bins=[2, 3, 4]).fit(X)
print(f"Adjusted for a search over 2, 3 and 4 bins: p = {honest.pvalue_:.3f}")

if find_spec("matplotlib"):
    honest.best_test_.result_.plot()
