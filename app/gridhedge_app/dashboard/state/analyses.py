"""The plain power flows of a study's dispatches, solved once for all sessions."""

import logging
from collections.abc import Iterable
from threading import Lock, Thread
from typing import Any

from gridhedge import GridhedgeError, Study
from gridhedge_app.dashboard.state.flow_results import FlowResults

# Buses times outages. A larger study waits to be asked, since it keeps a core busy for minutes.
SOLVED_UNASKED = 2e7

_log = logging.getLogger(__name__)


class Analyses:
    """`ready` is true at once if the study stores them. Otherwise `start` solves them."""

    def __init__(self, study: Study, dispatches: Iterable[Any], stored: bool, size: int) -> None:
        self._study, self._dispatches, self._lock = study, list(dispatches), Lock()
        self.ready, self.solving, self.problem = stored, False, ""
        self.quick = size <= SOLVED_UNASKED
        self._results: FlowResults | None = None

    @property
    def results(self) -> FlowResults | None:
        """The first use makes the tables, which takes a moment."""
        if self.ready and self._results is None:
            self._make_results()
        return self._results

    @property
    def stage(self) -> tuple[bool, bool, str]:
        """A page is out of date when this has changed."""
        return self.ready, self.solving, self.problem

    def start(self) -> None:
        """A large case takes minutes, so it gets a thread that neither pages nor exit wait for."""
        if not (self.solving or self.ready):
            self.solving, self.problem = True, ""
            Thread(target=self._solve, name="gridhedge-analysis", daemon=True).start()

    def _make_results(self) -> None:
        with self._lock:
            if self._results is None:
                found = {name: self._study.analysis(name) for name in self._dispatches}
                self._results = FlowResults(self._study, found)

    def _solve(self) -> None:
        try:
            self._make_results()
            self.ready = True
        except GridhedgeError as error:
            self.problem = str(error)
        except Exception as error:  # the page must say so, and not wait for ever
            _log.exception("An analysis failed")
            self.problem = f"The analysis failed ({type(error).__name__}). See the server's log."
        finally:
            self.solving = False
