"""The exceptions that gridhedge raises on purpose."""


class GridhedgeError(Exception):
    """The root of every gridhedge error. Its message is written for the user."""


class InputError(GridhedgeError):
    """A file or an argument cannot be used. The message gives the place, cause and remedy."""


class SolveError(GridhedgeError):
    """The input is sound, but the solver or the cluster produced no result."""
