"""`--verbose`: the solver's log on standard error."""

import logging

from gridhedge_app.cli.output import tell


class _StandardError(logging.Handler):
    """Writes to `sys.stderr` as it is at the time, not as it was at the start.

    The live progress bar replaces that stream with one that prints above the bar.
    """

    def emit(self, record: logging.LogRecord) -> None:
        try:
            tell(self.format(record))
        except OSError:  # a closed pipe must not end the run
            self.handleError(record)


def show_log(verbose: bool) -> None:
    if verbose:
        handler, logger = _StandardError(), logging.getLogger("gridhedge")
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        logger.propagate = False  # a library may have given the root logger a handler
