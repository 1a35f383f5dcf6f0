"""Private: the master and contingency problems, written as lists of blocks."""
