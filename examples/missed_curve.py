"""
A missed curve, and its repair
==============================

The fuel use of 392 cars (Quinlan, 1993). A straight line in horsepower misses a curve. The check
names the feature, and advises a spline.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from skgof import ModelCheck
from skgof.datasets import load_cars

cars = load_cars().data
X, y = cars[["horsepower"]], np.log(cars["mpg"])
check = ModelCheck(LinearRegression(), random_state=0).fit(X, y)
print(check.result_)
check.result_.plot()

# %%
# A spline fixes the curve.

spline = make_column_transformer((SplineTransformer(n_knots=3), ["horsepower"]))
check = ModelCheck(make_pipeline(spline, LinearRegression()), random_state=0).fit(X, y)
print(check.result_)

# %%
# The model is now right about horsepower. The check can also slice by columns that the model
# drops, and so tell which of them to add next.

check.fit(cars.drop(columns="mpg"), y)
print(check.result_)
check.result_.plot()
plt.show()
