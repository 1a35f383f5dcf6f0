"""A case in pandas tables."""
