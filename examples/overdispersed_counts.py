"""
Counts that vary too much
=========================

The days that 146 children were absent from school (Aitkin, 1978). A Poisson regression assumes more
than a mean: it assumes that the variance equals the mean.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skgof import ModelCheck
from skgof.datasets import load_absences

data = load_absences().data
X, y = data.drop(columns="Days"), data["Days"]
model = make_pipeline(OneHotEncoder(drop="first"), PoissonRegressor(alpha=0))
print(ModelCheck(model, random_state=0).fit(X, y).result_)

# %%
# The mean check passes, but Poisson intervals and standard errors would be far too narrow. The same
# means with a negative binomial distribution around them describe the data.

check = ModelCheck(model, "nbinom", random_state=0).fit(X, y)
print(check.result_)
check.result_.plot()
plt.show()
