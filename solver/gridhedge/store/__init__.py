"""Private: the stored format of a study, and one migration for each earlier version."""
