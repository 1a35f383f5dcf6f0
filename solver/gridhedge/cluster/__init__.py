"""Private: dask's workers, their caches, and the driver that runs a coordinator on them."""
