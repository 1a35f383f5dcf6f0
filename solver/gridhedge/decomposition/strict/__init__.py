"""Private: the search for a dispatch that no outage takes beyond a limit."""
