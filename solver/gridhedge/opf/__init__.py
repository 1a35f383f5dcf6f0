"""Private: the master and the contingency NLPs, written as lists of constraints."""
