"""Private: `Study.export` and `Analysis.export`."""
