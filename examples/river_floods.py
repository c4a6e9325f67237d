"""
River floods: choosing a family
===============================

The Gumbel distribution is the textbook model for annual maxima. Does it fit 25 floods of the North
Saskatchewan River (van Montfort, 1973)? Hutchinson (1983) rejected it with five cells, but with so
few values the verdict depends on the number of cells.
"""

import matplotlib.pyplot as plt

from skgof import RaoRobsonTest
from skgof.datasets import load_river
from skgof.plot import NullDistributionDisplay

floods = load_river().data
for k in (5, 6):
    test = RaoRobsonTest("gumbel_r", n_bins=k, random_state=0).fit(floods)
    print(f"{k} cells: p = {test.pvalue_:.3f}")

# %%
# The omnibus test uses no cells, and has more power.

results = {
    family: RaoRobsonTest(family, statistic="omnibus", random_state=0).fit(floods).result_
    for family in ("gumbel_r", "weibull_min", "gamma", "lognorm", "invweibull")
}
for family, result in results.items():
    print(f"{family:12} p = {result.pvalue:.3f}")

# %%
# The Gumbel distribution is rejected, and the heavy-tailed Fréchet distribution (``invweibull``) is
# not. With 25 values that rules families out; it does not prove the others right.

_, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, family in zip(axes, ("gumbel_r", "invweibull"), strict=True):
    NullDistributionDisplay.from_result(results[family], ax=ax)
    ax.set_title(f"{family}: p = {results[family].pvalue:.3f}")
plt.show()
