"""The plain power flows of a study's dispatches, solved once for all sessions."""

import logging
from threading import Thread
from typing import Literal

from gridhedge import Analysis, GridhedgeError, Study

_DISPATCHES: tuple[Literal["scacopf", "acopf"], ...] = "scacopf", "acopf"
_log = logging.getLogger(__name__)


class Analyses:
    """Those that the study stores are in `ready` at once. `start` solves the others."""

    def __init__(self, study: Study, stored: list[str]) -> None:
        self._study, self.solving, self.problem = study, False, ""
        self.ready: dict[str, Analysis] = {x: study.analysis(x) for x in _DISPATCHES if x in stored}

    def start(self) -> None:
        """A large case takes minutes, so it gets a thread that neither pages nor exit wait for."""
        if not self.solving:
            self.solving, self.problem = True, ""
            Thread(target=self._solve, name="gridhedge-analysis", daemon=True).start()

    def _solve(self) -> None:
        try:
            for name in _DISPATCHES:
                self.ready = self.ready | {name: self._study.analysis(name)}
        except GridhedgeError as error:
            self.problem = str(error)
        except Exception as error:  # the page must say so, and not wait for ever
            _log.exception("An analysis failed")
            self.problem = f"The analysis failed ({type(error).__name__}). See the server's log."
        finally:
            self.solving = False
