"""
An honest search over bin counts
================================

Is body mass index in scikit-learn's diabetes data (Efron and others, 2004) lognormal? The answer
should not depend on a lucky number of bins.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, train_test_split

from skgof import BinSearchTest, RaoRobsonTest
from skgof.scorers import evidence

bmi = load_diabetes(as_frame=True, scaled=False).data[["bmi"]]
test, counts = RaoRobsonTest("lognorm", n_resamples=1999, random_state=0), [4, 6, 8, 12, 16, 24]

# %%
# The smallest of six p-values is too small. ``BinSearchTest`` compares it with the smallest of six
# in resamples of the null.

search = BinSearchTest(test, n_bins=counts).fit(bmi)
print(search.summary().round(3))
print(f"Adjusted: p = {search.pvalue_:.3f}")
search.result_.plot()

# %%
# The other valid way is to choose on one part of the data and to test on another.

choose, untouched = train_test_split(bmi, test_size=0.5, random_state=0)
grid = GridSearchCV(test, {"n_bins": counts}, scoring=evidence, cv=2).fit(choose)
print(grid.best_estimator_.evaluate(untouched))
plt.show()
