"""Contingencies from a CON file."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gridhedge.formats.build.outages import Listed
from gridhedge.formats.lists.actions import VERB, Actions
from gridhedge.formats.lists.automatic import KEYWORDS, Automatic
from gridhedge.formats.lists.elements import SKIP, Elements
from gridhedge.formats.lists.statements import (
    MODES,
    NUMBER,
    Statement,
    UnknownError,
    after_end,
    block,
    read_statements,
)
from gridhedge.formats.lists.subsystems import Subsystems
from gridhedge.formats.text.capacity import check_contingencies
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, at_line
from gridhedge.formats.text.table import unquote

_HEADING = re.compile(r"^[^\S\n]*+CONTINGENCY\b", re.IGNORECASE | re.MULTILINE)
# After a label may come how often it happens and for how long, and its categories.
_AFTER_LABEL = re.compile(rf"(?: {NUMBER} {NUMBER})?(?: CATEGORY .+)?")
_POWERWORLD = re.compile(
    r"^[^\S\n]*+(?:DATA\s*+\(|<SUBDATA\b|\w++\s*+\([^()]*+\)\s*+\{)", re.IGNORECASE | re.MULTILINE
)

_Request = tuple[Statement, list[Statement] | None]  # an automatic list, and its dispatch block


def read_con(
    document: Document, elements: Elements, subsystems: Subsystems, report: Report
) -> list[Listed]:
    """It is empty only if the file asks for nothing, by a lone END."""
    if "{" in document.text and (found := _POWERWORLD.search(document.text)):
        raise report.fatal(
            at_line(document.name, document.text.count("\n", 0, found.start()) + 1),
            "this is a PowerWorld AUX file, and not a PSS/E CON file. Save the contingencies from "
            "PowerWorld in PSS/E's format, or list them in a CSV file.",
        )
    check_contingencies(document.name, _HEADING.finditer(document.text))
    if not document.text.strip():
        message = "the file is empty. Export it again or, for no contingencies, write END."
        report.fault(at_line(document.name, 1), message)
    reader = _Reader(elements, subsystems, report)
    statements = read_statements(document, elements.draft)
    for statement in statements:
        reader.take(statement, statements)
    listed = reader.finish()
    check_contingencies(document.name, listed)
    if not listed and not reader.only_end:
        message = "the list ends up empty, so nothing would be studied"
        why = ": its automatic lists find no element in service" * bool(reader.empty)
        report.fault(document.name, f"{message}{why}. Correct it, or pass --contingencies n-1.")
    report.name("Automatic lists that add no contingency", reader.empty, about=Concern.OUTAGES)
    return listed


class _Reader:
    def __init__(self, elements: Elements, subsystems: Subsystems, report: Report) -> None:
        self._draft, self._report = elements.draft, report
        self._actions = Actions(elements, subsystems)
        self._automatic = Automatic(elements, subsystems, self._actions, report)
        self._entries: list[Listed | _Request] = []
        self._current: Listed | None = None
        self._unquoted: list[tuple[Listed, str]] = []  # each with all the words of its heading
        self._taken, self.only_end = 0, False
        self.empty: list[str] = []

    def take(self, statement: Statement, rest: Iterator[Statement]) -> None:
        current, report = self._current, self._report
        self._taken += 1
        if statement.keyword == "CONTINGENCY":
            if current:
                report.fault(current.place, f"contingency {current.label} has no END. Add one.")
            self._current = Listed(_label(statement), statement.place)
            self._entries.append(self._current)
            if statement.words[2:] and statement.words[1][0] not in "'\"":
                self._unquoted.append((self._current, " ".join(statement.words[1:])))
            if not self._current.label:
                report.fault(statement.place, "this contingency has no label. Give it one.")
        elif statement.text == "END":
            self._current = None
            if not current:
                ignored = after_end(statement, rest, report)
                labels = [_label(each) for each in ignored if each.keyword == "CONTINGENCY"]
                report.name(
                    "Contingencies after the closing END, not studied",
                    labels,
                    about=Concern.OMISSION,
                )
                self.only_end = self._taken == 1 and not ignored
        elif statement.keyword == "CATEGORY":  # it only groups the results
            if not current:
                block(statement, rest, report, r"CONTINGENCY\b")
        elif statement.text not in MODES:
            opens = statement.opens_block or (SKIP.fullmatch(statement.text) and not current)
            lines = block(statement, rest, report, r"CONTINGENCY\b") if opens else None
            if "ISOLATE" in statement.text.split()[:2]:
                report.name(
                    "ISOLATE statements read as the loss of that element alone, whichever "
                    "breakers would open",
                    [statement.place],
                    about=Concern.OUTAGES,
                )
            if not current:
                self._outside(statement, lines)
                return
            try:
                self._actions.apply(statement, current, lines)
            except UnknownError as error:
                current.unknown.append((statement.place, str(error)))

    def finish(self) -> list[Listed]:
        """Automatic lists are made last, since a SKIP block bears on them wherever it stands."""
        if current := self._current:
            self._report.fault(
                current.place,
                f"the file ends inside contingency {current.label}. It is truncated: restore the "
                "rest, or add END.",
            )
        # PSS/E's labels are distinct, so in LINE 1 2 and LINE 1 3 the numbers are part of them.
        uses = Counter(entry.label for entry in self._entries if isinstance(entry, Listed))
        for listed, words in self._unquoted:
            listed.label = words if uses[listed.label] > 1 else listed.label
        entries, self._entries = self._entries, []
        for position, entry in enumerate(entries):
            if isinstance(entry, Listed):
                self._entries.append(entry)
                continue
            with self._skippable(entry[0]):
                self._entries += (found := self._automatic.expand(*entry, position))
                self.empty += [] if found else [f"{entry[0].shown} at {entry[0].place}"]
        return [entry for entry in self._entries if isinstance(entry, Listed)]

    def _outside(self, statement: Statement, lines: list[Statement] | None) -> None:
        if statement.keyword in KEYWORDS:
            self._entries.append((statement, lines))
        elif SKIP.fullmatch(statement.text):
            for line in lines or ():
                with self._skippable(line):
                    self._automatic.skip(line, len(self._entries))
        elif re.fullmatch(VERB, statement.keyword):
            message = f"{statement.shown} is outside any CONTINGENCY block. Move or remove it."
            self._report.fault(statement.place, message)
        else:
            with self._skippable(statement):
                if statement.text != "DEFAULT DISPATCH":
                    raise UnknownError("is not understood outside a CONTINGENCY block")
                shares = dict(zip(*self._actions.takers(lines or []), strict=True))
                self._draft.droop, self._draft.shares = {}, shares
                self._report.warn(
                    f"{statement.place}: the units of this DEFAULT DISPATCH block respond to every "
                    "outage by its factors, in place of any other droop.",
                    about=Concern.OUTAGES,
                )

    @contextmanager
    def _skippable(self, statement: Statement) -> Iterator[None]:
        try:
            yield
        except UnknownError as error:
            unknown = [(statement.place, str(error))]
            self._entries.append(
                Listed(statement.shown, statement.place, unknown=unknown, kind="statement")
            )


def _label(statement: Statement) -> str:
    """Its first word, if only a heading's other fields follow. Otherwise all the words."""
    words = statement.words[1:]
    fields = "".join(f" {word.upper()}" for word in words[1:])
    return unquote(" ".join(words[:1] if _AFTER_LABEL.fullmatch(fields) else words))
