"""Filters volumes larger than memory, with the same exact result, as a Dask graph."""
