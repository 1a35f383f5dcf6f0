"""Private: the implementation of `gridhedge.Case`, with its tables, edits and ids."""
