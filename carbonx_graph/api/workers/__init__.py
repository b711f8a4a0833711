"""Share work out among the workers of a Dask cluster."""
