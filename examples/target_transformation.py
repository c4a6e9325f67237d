"""
Choosing a transformation of the target
=======================================

Which power of the diabetes target (Efron and others, 2004) gives a linear model normal residuals
of constant spread? ``log_pvalue`` ranks the candidates by their fit on held-out folds.
"""

import matplotlib.pyplot as plt
from scipy.special import boxcox
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score

from skgof import ResidualTest
from skgof.scorers import log_pvalue

X, y = load_diabetes(return_X_y=True)
check = ResidualTest(LinearRegression(), random_state=0)
powers = [-1, -0.5, 0, 0.25, 0.5, 0.75, 1, 1.5, 2]

# The target is transformed outside the model: TransformedTargetRegressor would turn the
# predictions back, and the residuals would be tested on the original scale.
shape = [cross_val_score(check, X, boxcox(y, p), scoring=log_pvalue).mean() for p in powers]
spread = [check.fit(X, boxcox(y, p)).spread_result_.log_pvalue for p in powers]

# %%
# The shape of the residuals allows a wide range of powers, and their spread narrows it down.

best = max(zip(shape, spread, powers, strict=True), key=lambda row: row[0] + row[1])[2]
print(f"The best power on both counts is {best}")
_, ax = plt.subplots(layout="constrained")
ax.plot(powers, shape, "o-", color="#0072B2", label="normality, mean over held-out folds")
ax.plot(powers, spread, "s--", color="#D55E00", label="constant spread")
ax.set(xlabel="Box-Cox power (0 is the logarithm)", ylabel="log p-value (higher fits better)")
ax.legend()
plt.show()
