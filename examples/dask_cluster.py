"""
On a dask cluster
=================

A cluster can share out the bootstrap, and can hold data that no one machine does. The data here
are small, the grey levels of scikit-learn's photograph of a temple (by danielbuechele, CC BY 2.0),
but nothing would change if their blocks came from disk.
"""

import dask.array as da
import matplotlib.pyplot as plt
from distributed import Client
from joblib import parallel_config
from sklearn.datasets import load_sample_image

from skgof import NormalityTest, RaoRobsonTest
from skgof.datasets import load_river

client = Client(
    n_workers=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
)

# %%
# Are the differences between neighbouring pixels normal, as Gaussian noise would make them? One
# pass over the blocks finds the moments and the rounding grid, and a second one counts.

grey = da.from_array(load_sample_image("china.jpg"), chunks=(64, -1, -1)).mean(axis=2)
steps = (grey[::2, 1::8] - grey[::2, ::8]).ravel()
result = NormalityTest(random_state=0).fit(steps).result_
print(result)
result.plot()

# %%
# Under joblib's dask backend the resamples go to the workers, and one seed gives one p-value.

test = RaoRobsonTest("gumbel_r", random_state=0)
with parallel_config(backend="dask"):
    print("On the cluster:", test.fit(load_river().data).pvalue_)
print("On this machine:", test.fit(load_river().data).pvalue_)

client.close()
plt.show()
