"""pypowsybl networks, and the files that it reads."""
