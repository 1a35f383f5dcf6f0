"""Private: the public Analysis, its tables, and those of a strict study."""
