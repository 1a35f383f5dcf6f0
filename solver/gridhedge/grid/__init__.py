"""Private: the immutable case, operating points, topology, AC physics and the exact score."""
