"""Private: recourse terms, the coordinator and its dask driver."""
