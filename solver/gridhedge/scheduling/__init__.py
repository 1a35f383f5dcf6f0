"""Private: the coordinator, its queues and its time estimates. It has no dask and no clock."""
