"""Contingencies from a CON file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gridhedge.formats.build.outages import Listed
from gridhedge.formats.lists.actions import VERB, Actions
from gridhedge.formats.lists.automatic import KEYWORDS, Automatic
from gridhedge.formats.lists.elements import Elements
from gridhedge.formats.lists.statements import (
    MODES,
    Statement,
    UnknownError,
    after_end,
    block,
    read_statements,
)
from gridhedge.formats.lists.subsystems import Subsystems
from gridhedge.formats.text.capacity import check_contingencies
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line
from gridhedge.formats.text.table import unquote

_HEADING = re.compile(r"^[^\S\n]*+CONTINGENCY\b", re.IGNORECASE | re.MULTILINE)
_SKIP = ("SKIP", "SKIP BRANCH", "SKIP BRANCHES")

_Request = tuple[Statement, list[Statement] | None]  # an automatic list, and its dispatch block


def read_con(
    document: Document, elements: Elements, subsystems: Subsystems, report: Report
) -> list[Listed]:
    """It is empty only if the file asks for nothing, by a lone END."""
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
    report.name("Automatic lists that add no contingency", reader.empty)
    return listed


class _Reader:
    def __init__(self, elements: Elements, subsystems: Subsystems, report: Report) -> None:
        self._draft, self._report = elements.draft, report
        self._actions = Actions(elements, subsystems)
        self._automatic = Automatic(elements, subsystems, self._actions)
        self._entries: list[Listed | _Request] = []
        self._current: Listed | None = None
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
            if not self._current.label:
                report.fault(statement.place, "this contingency has no label. Give it one.")
        elif statement.text == "END":
            self._current = None
            if not current:
                ignored = after_end(statement, rest, report)
                labels = [_label(each) for each in ignored if each.keyword == "CONTINGENCY"]
                report.name("Contingencies after the closing END, not studied", labels)
                self.only_end = self._taken == 1 and not ignored
        elif statement.text not in MODES:
            opens = statement.opens_block or (statement.text in _SKIP and not current)
            opens &= not (current and statement.keyword == "CATEGORY")
            lines = block(statement, rest, report, r"CONTINGENCY\b") if opens else None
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
        entries, self._entries = self._entries, []
        for entry in entries:
            if isinstance(entry, Listed):
                self._entries.append(entry)
                continue
            with self._skippable(entry[0]):
                self._entries += (found := self._automatic.expand(*entry))
                self.empty += [] if found else [f"{entry[0].shown} at {entry[0].place}"]
        return [entry for entry in self._entries if isinstance(entry, Listed)]

    def _outside(self, statement: Statement, lines: list[Statement] | None) -> None:
        if statement.keyword in KEYWORDS:
            self._entries.append((statement, lines))
        elif statement.text in _SKIP:
            for line in lines or ():
                with self._skippable(line):
                    self._automatic.skip(line)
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
                    "outage by its factors, in place of any other droop."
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
    return unquote(" ".join(statement.words[1:]))
