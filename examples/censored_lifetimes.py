"""
Censored lifetimes
==================

A life test often stops at a set number of failures. Here the "life" of a beam is the load that it
survives: of 32 timber beams (W. G. Warren's data, in Hutchinson, 1983) we keep the 24 weakest, as
if the test had stopped there and the other 8 were only known to be stronger.
"""

import matplotlib.pyplot as plt
import numpy as np

from skgof import RaoRobsonTest
from skgof.datasets import load_timber_rupture

failures = np.sort(load_timber_rupture().data)[:24]
results = {
    family: RaoRobsonTest(family, random_state=0).fit_censored(failures, n_right=8).result_
    for family in ("expon", "weibull_min")
}

# %%
# A constant failure rate is out of the question. The Weibull law, whose rate grows with the load,
# does far better, though it too is in doubt. The last cell holds the censored beams.

_, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, (family, result) in zip(axes, results.items(), strict=True):
    print(result)
    result.plot(ax=ax)
    ax.set_title(f"{family}: p = {result.pvalue:.2g}")
plt.show()
