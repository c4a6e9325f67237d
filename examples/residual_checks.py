"""
Residual checks with cross-validation
=====================================

A linear model of scikit-learn's diabetes data (Efron and others, 2004). ``ResidualTest`` tests its
out-of-fold residuals, and checks whether their spread depends on the prediction.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.model_selection import cross_validate

from skgof import ResidualTest
from skgof.plot import ResidualDisplay
from skgof.scorers import residual_scorer

X, y = load_diabetes(return_X_y=True)
check = ResidualTest(LinearRegression(), random_state=0).fit(X, y)
print(check.summary()[["check", "statistic", "df", "pvalue", "reject"]])

# %%
# Pooled, the residuals look normal. But they are smaller where the prediction is low, so intervals
# of one width would be too wide for some patients and too narrow for others.

ResidualDisplay.from_estimator(check)

# %%
# The shape of the residuals can also be one more score of a cross-validation.

scores = cross_validate(LinearRegression(), X, y, scoring={"r2": "r2", "normal": residual_scorer()})
print("R2 per fold:", scores["test_r2"].round(2))
print("p per fold: ", scores["test_normal"].round(2))

# %%
# For a model that predicts its own uncertainty, test the standardised residuals against N(0, 1).

print(ResidualTest(BayesianRidge(), standardize=True, random_state=0).fit(X, y).result_)
plt.show()
