"""Private: the extensive form, as a Pyomo model."""
