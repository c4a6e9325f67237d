"""
The geyser: normal one at a time, but not jointly
=================================================

An autoregression of Old Faithful's waiting times leaves residuals that pass a univariate test
(Park, 2001; data of Azzalini and Bowman, 1990).
"""

import matplotlib.pyplot as plt

from skgof import MultivariateSphericalChi2Test, NormalityTest
from skgof.datasets import load_geyser_residuals

triples = load_geyser_residuals().data
print(f"One at a time: p = {NormalityTest(random_state=0).fit(triples.ravel()).pvalue_:.2f}")

# %%
# Three consecutive residuals are not jointly normal, though. The heat maps show which
# combinations are too common and too rare.

grid = MultivariateSphericalChi2Test(n_bins=4, random_state=0).fit(triples).result_
print(grid)
grid.plot()

# %%
# Shells see only the distance from the centre, and here that is not where the misfit lies.

shells = MultivariateSphericalChi2Test(cells="radial", random_state=0).fit(triples).result_
shells.plot()
plt.show()
