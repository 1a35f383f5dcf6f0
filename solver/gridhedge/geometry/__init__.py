"""Private: substations, and their positions on a map."""
