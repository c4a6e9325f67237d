"""
Quick start
===========

Two questions on real data. Is a model missing something? Are the rows of a table jointly normal?
"""

from importlib.util import find_spec

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline

from skgof import ModelCheck, MultivariateSphericalChi2Test, Spherizer
from skgof.datasets import load_cars, load_geyser_residuals

print("The data: the fuel use of 392 cars of the years 1970 to 1982 (Quinlan, 1993).")
print("The question: does a straight line in horsepower predict log(mpg)?\n")

cars = load_cars().data
check = ModelCheck(LinearRegression(), random_state=0)
check.fit(cars[["horsepower"]], np.log(cars["mpg"]))
print(check.result_)

worst = check.result_.findings().iloc[0]
print(
    f"\nThe answer: {'no' if check.reject_ else 'it may'}. Start with {worst['feature']}: where "
    f"{worst['where']},\nthe cars get {np.expm1(worst['observed'] - worst['predicted']):+.0%} "
    "miles per gallon against the line. A small p-value says that chance\ndoes not explain "
    "the gaps, and the gain says how much there is to win by mending them.\n\n"
)
if find_spec("matplotlib"):
    check.result_.plot()

# %%
# A Pipeline spherizes, bins and tests the rows of a table.

print("The data: waiting times of the Old Faithful geyser. Each of 99 rows holds three")
print("consecutive residuals of an autoregression (Park, 2001).")
print("The question: are the rows jointly normal, as that model assumes?\n")

test = MultivariateSphericalChi2Test(n_bins=3, random_state=0)
pipeline = Pipeline([("spherize", Spherizer()), ("test", test)]).fit(load_geyser_residuals().data)
print(test.result_)

print(
    f"\nThe answer: {'probably not' if test.reject_ else 'they may be'}. Normal rows would fill "
    f"the 27 cells this unevenly in\n{test.pvalue_:.1%} of samples. The cells above are those that "
    "are furthest from their share."
)
if find_spec("matplotlib"):
    test.result_.plot()
