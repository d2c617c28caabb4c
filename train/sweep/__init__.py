"""Many training runs and their benchmarks, on this machine or on a Dask cluster."""
