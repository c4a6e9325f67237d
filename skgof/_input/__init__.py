"""Turn users' tables, counts, weights and dask data into checked arrays, and summarise them."""
