"""Sets of buses: the subsystems of a SUB file, and the scopes that other statements name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Floats, Ints
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.lists.statements import (
    MODES,
    NUMBER,
    WHOLE,
    Statement,
    UnknownError,
    after_end,
    block,
    read_statements,
    refuse_or_skip,
)
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, listing
from gridhedge.formats.text.table import unquote

KV = rf"(?:KV {NUMBER}|KVRANGE {NUMBER} {NUMBER})"
_SELECTOR = (
    rf"(?:(?:BUS|AREA|ZONE|OWNER) {WHOLE}|(?:BUSES|BUSRANGE|AREAS|ZONES|OWNERS) {WHOLE} {WHOLE}"
    rf"|{KV})"
)
SCOPE = rf"(?:(?:SUB)?SYSTEM \S+|ALL (?:BUSES|NODES)|{_SELECTOR})(?: (?:IN )?{KV})?"
_NEXT = re.compile(rf"(END|JOIN|(?:SKIP )?{_SELECTOR})(?: |$)")
_NARROWED = re.compile(rf"(.+?)(?: (?:IN )?({KV}))?")
_HEADING = r"(?:SUB)?SYSTEM\b"
_COLUMNS = {"BU": "number", "AR": "area", "ZO": "zone", "OW": "owner", "KV": "base_kv"}
_KV_TOLERANCE = 1e-3
_FOR_TRANSFERS = ("SCALE", "PARTICIPATE")

_Group = dict[str, set[int]]  # the buses that each kind of selector names


class Scope(NamedTuple):
    """Positions of buses."""

    whole: frozenset[int]
    chosen: frozenset[int]  # those of them at the voltage that the statement asks for


@dataclass
class _Subsystem:
    name: str
    place: str
    plain: _Group = field(default_factory=dict)
    joins: list[_Group] = field(default_factory=list)
    skipped: set[int] = field(default_factory=set)
    unknown: list[tuple[Statement, str]] = field(default_factory=list)


class Subsystems:
    """The SUB file is read when a subsystem is first asked for."""

    def __init__(self, file: Document | None, draft: Draft, skip: bool, report: Report) -> None:
        self._file, self._draft, self._skip, self._report = file, draft, skip, report
        self._sorted: dict[str, tuple[Floats, Ints]] = {}
        self._scopes: dict[str, Scope] = {}
        self._buses: dict[str, frozenset[int]] = {}

    def scope(self, text: str) -> Scope:
        """Of text that matches SCOPE."""
        if text not in self._scopes:
            parts = _NARROWED.fullmatch(text)
            assert parts is not None
            if re.match(_HEADING, parts[1]):
                whole = self._subsystem(parts[1].partition(" ")[2])
            elif parts[1].startswith("ALL "):
                whole = frozenset(range(self._draft.listed_buses))
            else:
                whole = frozenset(self._selected(parts[1]))
            chosen = whole.intersection(self._selected(parts[2])) if parts[2] else whole
            self._scopes[text] = Scope(whole, chosen)
        return self._scopes[text]

    def report_unused(self) -> None:
        if self._file and not self._buses:
            self._report.warn(
                f"{self._file.name} is not used, since no CON or MON statement names a subsystem "
                "of it.",
                about=Concern.DETAIL,
            )

    def _selected(self, selector: str) -> list[int]:
        keyword, *ends = selector.split()
        column, low, high = _COLUMNS[keyword[:2]], float(ends[0]), float(ends[-1])
        if low > high:
            raise UnknownError(f"has the range {' to '.join(ends)}, which runs backwards")
        if keyword == "BUS" and int(low) not in self._draft.bus_at:
            raise UnknownError(f"names bus {ends[0]}, but {self._draft.file} has no such bus")
        if column not in self._sorted:
            values = getattr(self._draft.buses, column)[: self._draft.listed_buses].astype(float)
            self._sorted[column] = np.sort(values), np.argsort(values)
        values, order = self._sorted[column]
        first, last = values.searchsorted([low - _KV_TOLERANCE, high + _KV_TOLERANCE])
        return list(order[first:last].tolist())

    def _subsystem(self, name: str) -> frozenset[int]:
        if name == "ALL" and self._file is None and name not in self._buses:
            self._report.warn("There is no SUB file, so subsystem 'ALL' is taken to be every bus.")
            self._buses[name] = frozenset(self._selected("KVRANGE -inf inf"))
        if name not in self._buses:
            if (found := self._stated.get(name)) is None:
                if self._file is None:
                    raise UnknownError(
                        f"names subsystem {name!r}, but there is no SUB file (see --subsystems)"
                    )
                known = listing(repr(each.name) for each in self._stated.values()) or "none"
                raise UnknownError(f"names subsystem {name!r}, but {self._file.name} has {known}")
            for statement, cause in found.unknown:
                refuse_or_skip(statement, cause, self._skip, self._report)
            buses = self._plain(found).union(*map(_common, found.joins)) - found.skipped
            self._buses[name] = frozenset(buses)
            self._report.name(
                "Subsystems with no bus", [] if buses else [found.name], about=Concern.OMISSION
            )
        return self._buses[name]

    def _plain(self, subsystem: _Subsystem) -> set[int]:
        """Outside a JOIN, PSS/E unites the selectors. Some other programs do not."""
        buses = set[int]().union(*subsystem.plain.values())
        if len(subsystem.plain) > 1:
            self._report.warn(
                f"{subsystem.place}: subsystem {subsystem.name!r} mixes kinds of selector outside "
                f"a JOIN. As in PSS/E, it has the {len(buses):,} buses that match any of them. For "
                "those that match all, put them in a JOIN."
            )
        return buses

    @cached_property
    def _stated(self) -> dict[str, _Subsystem]:
        found: dict[str, _Subsystem] = {}
        statements = read_statements(self._file, self._draft) if self._file else iter(())
        for statement in statements:
            words = statement.text.split()
            if statement.text == "END":
                after_end(statement, statements, self._report)
            elif re.match(_HEADING, statement.text) and len(words) > 1:
                subsystem = _Subsystem(unquote(statement.words[1]), statement.place)
                self._read(subsystem, statement._replace(text=" ".join(words[2:])), statements)
                if (first := found.setdefault(words[1], subsystem)) is not subsystem:
                    message = f"subsystem {subsystem.name!r} stands at {first.place} too."
                    self._report.fault(statement.place, f"{message} Rename or remove one.")
            elif statement.text not in MODES:
                refuse_or_skip(statement, "is outside any SUBSYSTEM", self._skip, self._report)
        return found

    def _read(self, subsystem: _Subsystem, heading: Statement, rest: Iterator[Statement]) -> None:
        groups, statement = [subsystem.plain], heading
        while self._take(subsystem, statement, groups):
            following = next(rest, None)
            if following is None or re.match(_HEADING, following.text):
                raise self._report.fatal(
                    heading.place,
                    f"subsystem {subsystem.name!r} has no END. Add one, and one for each JOIN.",
                )
            statement = following
            if statement.keyword in _FOR_TRANSFERS:
                self._report.name(
                    "Rules for scaling a subsystem, ignored",
                    [statement.place],
                    about=Concern.DETAIL,
                )
                if statement.keyword == "PARTICIPATE":
                    block(statement, rest, self._report, _HEADING)
                statement = statement._replace(text="")

    def _take(self, subsystem: _Subsystem, statement: Statement, groups: list[_Group]) -> bool:
        """One line, which may have several selectors. Returns whether the subsystem is open."""
        text, at = statement.text, 0
        try:
            while groups and (found := _NEXT.match(text, at)):
                part, at = found[1], found.end()
                if part == "END":
                    groups.pop()
                elif part == "JOIN":
                    groups.append({})
                    subsystem.joins.append(groups[-1])
                    if not _NEXT.match(text, at):  # its name
                        at = (text + " ").find(" ", at) + 1 or at
                elif part.startswith("SKIP "):
                    subsystem.skipped.update(self._selected(part.removeprefix("SKIP ")))
                else:
                    groups[-1].setdefault(part[:2], set()).update(self._selected(part))
            if at < len(text):
                raise UnknownError("is no selection by bus, area, zone, owner or kV")
        except UnknownError as error:
            subsystem.unknown.append((statement, str(error)))
            if groups and text[at:].split()[-1:] == ["END"]:
                groups.pop()
        return bool(groups)


def _common(group: _Group) -> set[int]:
    return set.intersection(*group.values()) if group else set()
