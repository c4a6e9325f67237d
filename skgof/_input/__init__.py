"""Users' tables, counts, weights and dask data as checked arrays, and the first pass over them."""
