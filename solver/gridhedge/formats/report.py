"""What a reader has to tell the user: faults, which stop it, and warnings, which do not."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.errors import InputError

FAULTS_SHOWN = 20


def at_line(file: str, line: int) -> str:
    return f"{file}, line {line}"


def listing(items: Iterable[object], most: int = 5) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def excerpt(text: str) -> str:
    """A piece of a file, made safe and short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Places:
    """Where each row of a table stands in its file."""

    file: str
    lines: Sequence[int]
    unit: str = "line"  # a binary file has rows

    def __getitem__(self, row: int) -> str:
        return f"{self.file}, {self.short(row)}"

    def short(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"


class Report:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._faults: dict[str, str] = {}

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def count(self, what: str, found: Bools | int, examples: Iterable[object] = ()) -> None:
        """Warn of something that happened a number of times, unless that number is zero."""
        if total := int(np.sum(found)):
            names = listing(examples)
            self.warn(f"{what}: {total:,}" + (f" ({names})." if names else "."))

    def name(self, what: str, offenders: Sequence[object]) -> None:
        self.count(what, len(offenders), offenders)

    def fault(self, place: str, message: str) -> None:
        """Keep the first fault of each place: later ones mostly follow from it."""
        self._faults.setdefault(place, message)

    def refuse(self, places: Places, rows: Bools, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.fault(places[row], message(row))

    def fatal(self, place: str, message: str) -> InputError:
        """The error to raise when reading cannot go on, with all that was found before it."""
        self._faults[place] = message
        return self._error()

    def stop_on_faults(self) -> None:
        if self._faults:
            raise self._error()

    def _error(self) -> InputError:
        shown = islice(self._faults.items(), FAULTS_SHOWN)
        lines = [f"{place}: {message}" for place, message in shown]
        if len(self._faults) > FAULTS_SHOWN:
            lines.append(f"... and {len(self._faults) - FAULTS_SHOWN:,} more faults.")
        return InputError("\n".join(lines))
