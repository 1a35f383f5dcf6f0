"""MATPOWER cases and change tables, which are read and never run."""
