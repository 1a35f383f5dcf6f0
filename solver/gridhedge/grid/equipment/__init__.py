"""Private: the equipment that an operator can adjust, with a file for each kind."""
