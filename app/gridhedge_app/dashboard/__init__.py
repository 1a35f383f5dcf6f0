"""Private: the dashboard's views and the state of its runs."""
