"""
Which distribution do these counts follow?
==========================================

Rare events that strike independently, at one rate, give Poisson counts. Deaths by horse kick in the
Prussian army (von Bortkiewicz, 1898) are the classic case. The word "may" in blocks of the
Federalist papers (Mosteller and Wallace, 1984) is about as rare.
"""

import matplotlib.pyplot as plt

from skgof import DistributionSearch, RaoRobsonTest
from skgof.datasets import load_federalist, load_horse_kicks

tables = {"horse kicks": load_horse_kicks().counts, '"may"': load_federalist().counts}
_, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, (name, counts) in zip(axes, tables.items(), strict=True):
    result = RaoRobsonTest("poisson", random_state=0).fit_counts(counts).result_
    print(result)
    result.plot(ax=ax)
    ax.set_title(f"{name} against Poisson: p = {result.pvalue:.2g}")

# %%
# Words come in bursts: too many blocks have none, and too many have several. A search finds the
# distributions that allow for that. The geometric is a negative binomial with one parameter fewer.

search = DistributionSearch(random_state=0).fit_counts(tables['"may"'])
print(search.result_)
search.plot()
plt.show()
