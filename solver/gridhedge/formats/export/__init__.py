"""Private: a solved state as a RAW or MATPOWER file, in the source's own text or written whole."""
