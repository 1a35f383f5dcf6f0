"""Private: from tables to a case, with checks and defaults."""
