"""
Rounded measurements beside Shapiro-Wilk
========================================

The heights of 530 maize plants were recorded to the nearest decimetre (D'Agostino and Stephens,
1986). Shapiro-Wilk takes the ties for a departure from normality.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skgof import NormalityTest
from skgof.datasets import load_maize
from skgof.simulation import rejection_rate

maize = load_maize()
heights = np.repeat(maize.centres, maize.counts)
print(f"Shapiro-Wilk: p = {stats.shapiro(heights).pvalue:.2g}")

# %%
# ``NormalityTest`` finds the grid, puts its cell edges between grid points, and estimates from the
# rounded values as such.

result = NormalityTest(random_state=0).fit(heights).result_
print(result)
result.plot().ax_.set_xlabel("height in decimetres (hatched cells are open-ended)")

# %%
# Who is right? Round samples that are truly normal in the same way, and count the false alarms.


def rounded_normal(rng, n):
    return np.round(rng.normal(result.params["loc"], result.params["scale"], n))


for name, test in {"Shapiro-Wilk": stats.shapiro, "skgof": NormalityTest(n_resamples=199)}.items():
    size = rejection_rate(test, rounded_normal, len(heights), n_repeats=400, random_state=0)
    print(f"{name} rejects {size.rate:.0%} of true nulls")
plt.show()
