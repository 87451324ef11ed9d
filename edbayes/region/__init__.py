"""Many sites, on processes or on Dask."""
