"""Private: the strategies that turn contingency results into master problems."""
