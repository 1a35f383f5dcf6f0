"""Private: what the entry points share, to prepare a run, drive it and say how it ended."""
