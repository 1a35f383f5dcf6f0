"""What a list of studies shows of each. A study is read for that once, in the background."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import gridhedge
from gridhedge import GridhedgeError, Study

_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    summary: dict[str, Any]
    size: tuple[int, int, int]  # buses, units and branches
    load_mw: float
    band: tuple[float, float]  # the lowest and the highest voltage that any bus may have, normally
    emergency_band: tuple[float, float]

    @classmethod
    def of(cls, study: Study) -> "Entry":
        facts, buses = gridhedge.check(study.case), study.case.table("buses")
        listed = buses.head(facts["buses"])  # the rest are the star points of transformers
        return cls(
            study.summary,
            (facts["buses"], facts["generators"], facts["branches"]),
            facts["load_mw"],
            (listed.v_min_pu.min(), listed.v_max_pu.max()),
            (listed.emergency_v_min_pu.min(), listed.emergency_v_max_pu.max()),
        )


class Catalogue:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gridhedge-catalogue")
        self._known: dict[Path, tuple[float, Future[Entry | str]]] = {}

    def entry(self, file: Path, written: float) -> Entry | str | None:
        """None until the file has been read, and the reason if it cannot be. It never waits."""
        if file not in self._known or self._known[file][0] != written:
            self._known[file] = written, self._thread.submit(_read, file)
        future = self._known[file][1]
        return future.result() if future.done() and not future.cancelled() else None

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def _read(file: Path) -> Entry | str:
    try:
        return Entry.of(gridhedge.load(file))
    except GridhedgeError as error:
        return str(error).removeprefix(f"{file}: ")
    except Exception as error:  # the other studies must be listed all the same
        _log.exception("Reading a study for the list failed")
        return f"it could not be read ({type(error).__name__}). See the server's log."
