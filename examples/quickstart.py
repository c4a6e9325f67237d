"""
Quick start
===========

Two questions on real data. Are the rows of a table jointly normal? What is a model missing, and
what does correcting it gain?
"""

from importlib.util import find_spec

from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline

from skgof import ModelCheck, MultivariateSphericalChi2Test, Spherizer
from skgof.datasets import load_cars
from skgof.scorers import evidence

# %%
# A Pipeline spherizes, bins and tests the rows of a table. A grid search chooses the bin count on
# one half of the rows, and the other half gives the p-value.

print("The data: 30 measurements of the cell nuclei in each of 569 breast tumours.")
print("The question: are the rows jointly normal?\n")

X = load_breast_cancer(as_frame=True).data
spherizer = Spherizer().set_output(transform="pandas")  # This hands on the columns' names.
test = MultivariateSphericalChi2Test(random_state=0)
pipeline = Pipeline([("spherize", spherizer), ("test", test)]).fit(X)
print(test.result_)
if find_spec("matplotlib"):
    test.result_.plot()

choosing, untouched = train_test_split(X, test_size=0.5, random_state=0)
pipeline.set_params(test__cells="pairwise", test__n_resamples=199)
search = GridSearchCV(pipeline, {"test__n_bins": [4, 6, 8]}, scoring=evidence, cv=3).fit(choosing)
best = clone(search.best_estimator_).fit(untouched)[-1]

tables = best.result_.cells().groupby("table")["contribution"].sum().drop("the shells")
print(
    f"\nThe answer: {'no' if best.reject_ else 'they may be'}. A search on half of the rows chose "
    f"{best.n_bins} intervals per column, and with\nthem the other half has p = "
    f"{best.pvalue_:.3f}. Furthest from normal there:",
    *tables.nlargest(3).index,
    sep="\n  ",
    end="\n\n\n",
)

# %%
# A model check cross-validates the model, and tests whether its errors can still be predicted.

print("The data: the fuel use of 392 cars of the years 1970 to 1982 (Quinlan, 1993).")
print("The question: is a linear model of their miles per gallon missing something?\n")

cars = load_cars().data
X, X_new, y, y_new = train_test_split(
    cars[["horsepower", "weight", "year"]], cars["mpg"], random_state=0
)
check = ModelCheck(LinearRegression(), random_state=0).fit(X, y)
print(check.result_)

print("\ncheck.corrected() adds what the residuals show to the model:\n")
better = check.corrected()
print(better.correction_)

before, after = (mean_squared_error(y_new, model.predict(X_new)) for model in (check, better))
print(
    f"\nThe answer: {'yes' if check.reject_ else 'nothing was found'}. On {len(y_new)} cars that "
    f"were set aside, the squared error goes from {before:.1f}\nto {after:.1f}: the correction "
    f"removes {1 - after / before:.0%} of it."
)
if find_spec("matplotlib"):
    check.result_.plot()
    better.correction_.plot()
