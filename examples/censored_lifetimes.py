"""
Censored lifetimes
==================

The survival times of 228 patients with advanced lung cancer (Loprinzi and others, 1994). Of 63 of
them it is only known that they were alive on some day, and the flag `event` tells these apart.
"""

import matplotlib.pyplot as plt

from skgof import DistributionSearch, RaoRobsonTest
from skgof.datasets import load_lung

lung = load_lung().data
_, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, family in zip(axes, ("expon", "weibull_min"), strict=True):
    result = RaoRobsonTest(family).fit_censored(lung["time"], event=lung["event"]).result_
    print(result)
    result.plot(ax=ax)
    ax.set_title(f"{family}: p = {result.pvalue:.2g}")

# %%
# A constant hazard is too high early on and too low later. The Weibull distribution's hazard rises,
# and it fits. A search shows that the gamma distribution would do nearly as well.

search = DistributionSearch(random_state=0).fit_censored(lung["time"], event=lung["event"])
print(search.result_)
plt.show()
