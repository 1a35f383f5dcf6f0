"""Private: the implementation of `gridhedge.Study` and its tables."""
