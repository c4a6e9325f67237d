"""
Grouped heights: how does the fit fail?
=======================================

Pearson and Lee (1903) published the heights of 1053 mothers in two-inch classes. The mean and the
standard deviation have to be estimated from the counts.
"""

import matplotlib.pyplot as plt

from skgof import NormalityTest
from skgof.datasets import load_mothers
from skgof.plot import ComponentsDisplay, RootogramDisplay

mothers = load_mothers()
result = NormalityTest().fit_counts(mothers.counts, mothers.edges).result_
print(result)

# %%
# Half of X2 is the fourth component: the tails are heavier than normal. What is left after
# skewness and kurtosis is unremarkable.

print(result.components().round(3))
print(result.remainder())

# %%
# Correcting the cell probabilities for kurtosis fixes both end classes.

print(f"X2 falls from {result.statistic:.2f} to {result.corrected_model(4).statistic:.2f}")
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", width_ratios=[3, 2])
RootogramDisplay.from_result(result, corrected=[4], ax=left)
left.set_xlabel("height in inches (hatched cells are open-ended)")
ComponentsDisplay.from_result(result, ax=right)
plt.show()
