"""Private: finding the least-penalty state after an outage."""
