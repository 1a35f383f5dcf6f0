"""Private: the case and its elements, topology, AC physics, limits and violations."""
