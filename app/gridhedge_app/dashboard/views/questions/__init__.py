"""One view for each of the engineer's five questions."""
