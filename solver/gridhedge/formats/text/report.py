"""What a reader has to tell the user: faults, which stop it, and warnings, which do not."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.errors import InputError
from gridhedge.formats.text.notices import Concern, Notice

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


def _counted(what: str, total: int, examples: list[object]) -> str:
    return f"{what}: {total:,}" + (f" ({listing(examples)})." if examples else ".")


@dataclass(frozen=True)
class Places:
    """Where each row of a table stands in its file."""

    file: str
    lines: Sequence[Hashable]
    unit: str = "line"  # a binary file and a DataFrame have rows

    def __getitem__(self, row: int) -> str:
        return f"{self.file}, {self.short(row)}"

    def short(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"


class Report:
    def __init__(self, *, skip_unknown: bool = False) -> None:
        self.skip_unknown = skip_unknown  # what is not understood gives a warning, not a fault
        self._notes: dict[str, tuple[int, list[object]] | None] = {}
        self._concerns: dict[str, Concern] = {}
        self._faults: dict[str, str] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The gravest first."""
        notices = (
            Notice(what if tally is None else _counted(what, *tally), self._concerns[what])
            for what, tally in self._notes.items()
        )
        return tuple(sorted(notices, key=lambda notice: notice.about))

    def warn(self, message: str, *, about: Concern = Concern.RESULT) -> None:
        self._notes[message], self._concerns[message] = None, about

    def count(
        self,
        what: str,
        found: Bools | np.bool_ | int,
        examples: Iterable[object] = (),
        *,
        about: Concern = Concern.RESULT,
    ) -> None:
        """Add to the tally of something. A tally of zero gives no warning."""
        if more := int(np.sum(found)):
            total, named = self._notes.get(what) or (0, [])
            named.extend(examples)
            self._notes[what], self._concerns[what] = (total + more, named), about

    def name(
        self, what: str, offenders: Sequence[object], *, about: Concern = Concern.RESULT
    ) -> None:
        self.count(what, len(offenders), offenders, about=about)

    def fault(self, place: str, message: str) -> None:
        """Keep the first fault of each place: later ones mostly follow from it."""
        self._faults.setdefault(place, message)

    @property
    def has_faults(self) -> bool:
        return bool(self._faults)

    def faulty(self, place: str) -> bool:
        return place in self._faults

    def refuse(self, places: Places, rows: Bools, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.fault(places[row], message(row))

    def fatal(self, place: str, message: str) -> InputError:
        """The error to raise when reading cannot go on, with all that was found before it."""
        self._faults[place] = message
        return self._error()

    @contextmanager
    def carrying_on(self) -> Iterator[None]:
        """Go on to the next file after a fatal fault in this one. The fault stays on record."""
        try:
            yield
        except InputError:
            if not self._faults:
                raise

    def stop_on_faults(self) -> None:
        if self._faults:
            raise self._error()

    def _error(self) -> InputError:
        shown = islice(self._faults.items(), FAULTS_SHOWN)
        lines = [f"{place}: {message}" for place, message in shown]
        if len(self._faults) > FAULTS_SHOWN:
            lines.append(f"... and {len(self._faults) - FAULTS_SHOWN:,} more faults.")
        return InputError("\n".join(lines))
