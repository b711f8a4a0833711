"""Sharing work out on Dask."""
