"""Private: results as tables, their storage, and the entry points that gridhedge exports."""
