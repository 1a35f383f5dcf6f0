"""What a MON file monitors: branches, interfaces, voltage ranges and voltage deviations."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.formats.lists.elements import LINE_OWNER, SKIP, Elements
from gridhedge.formats.lists.statements import (
    MODES,
    NUMBER,
    Statement,
    UnknownError,
    after_end,
    block,
    read_statements,
    refuse_or_skip,
)
from gridhedge.formats.lists.subsystems import KV, SCOPE, Subsystems
from gridhedge.formats.text.capacity import LONGEST_NAME
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import unquote
from gridhedge.grid.case import Interface

_MONITOR = r"(?:MONITOR )?"
_BRANCHES = r"(?:BRANCHES|LINES|(?P<switches>BREAKERS|SWITCHES|SWDS))"
_BLOCK = re.compile(rf"{_MONITOR}{_BRANCHES}")
_INTERFACE = re.compile(rf"{_MONITOR}INTERFACE (\S+)(.*)")
_RATINGS = re.compile(rf"(?: RATING( {NUMBER})| RATINGS((?: {NUMBER}){{1,12}}))(?: ?MW)?|")
_ALL = re.compile(rf"{_MONITOR}ALL {_BRANCHES}")
_OWNED = re.compile(rf"{_MONITOR}{_BRANCHES} {LINE_OWNER}(?P<kv> (?:IN )?{KV})?")
_BY_SCOPE = re.compile(
    rf"{_MONITOR}(?:{_BRANCHES}|(?P<ties>TIES?)) (?P<link>IN|FROM) (?P<scope>{SCOPE})"
    rf"(?: TO (?P<other>{SCOPE}))?"
)
_VOLTAGE = re.compile(
    rf"{_MONITOR}VOLTAGE (RANGE|DEVIATION|LIMITS?) (?:(?:NODES )?IN )?({SCOPE})"
    rf"((?: {NUMBER}){{0,4}})"
)
_INTRUDER = rf"{_MONITOR}(?:INTERFACE|VOLTAGE)\b"
_HIGHEST_PU = 2.0  # a larger voltage is in kV or percent, or was cut by a decimal comma


@dataclass(frozen=True)
class MonOptions:
    """What else bears on a MON file's limits."""

    skip_unknown: bool
    rating: str | int | None
    emergency_rating: str | int | None
    keeps_normal_band: bool
    keeps_emergency_band: bool
    optional: bool  # a file that monitors nothing is passed over, and not refused


def read_mon(
    document: Document,
    elements: Elements,
    subsystems: Subsystems,
    options: MonOptions,
    report: Report,
) -> tuple[Interface, ...]:
    """Marks what is monitored in the draft, and sets its voltage limits."""
    reader = _Reader(elements, subsystems, options, report)
    statements = read_statements(document, elements.draft)
    for statement in statements:
        if statement.text == "END":
            after_end(statement, statements, report)
        elif _BLOCK.fullmatch(statement.text):
            for line in block(statement, statements, report, _INTRUDER):
                reader.take(line)
        elif SKIP.fullmatch(statement.text):
            reader.skip(block(statement, statements, report, _INTRUDER))
        elif _INTERFACE.fullmatch(statement.text):
            reader.take_interface(statement, block(statement, statements, report, _INTRUDER))
        elif statement.text not in MODES:
            reader.take(statement)
    return reader.finish(document.name)


def _has_comma_in_a_number(line: str) -> bool:
    """Commas may part an interface's ratings, but only if they part them all alike."""
    ratings = line.upper().rpartition("RATING")[2]
    if not re.search(r"\d,\d", ratings):
        return False
    one_number = re.fullmatch(r"S?\s+(?:\d{1,3},\d+|\d+,\d\d?)\s*(?:MW\s*)?", ratings)
    return bool(one_number or re.search(r"\d,?\s+\d|\d,0\d", ratings))


class _Reader:
    def __init__(
        self, elements: Elements, subsystems: Subsystems, options: MonOptions, report: Report
    ) -> None:
        self._elements, self._subsystems, self._draft = elements, subsystems, elements.draft
        self._options, self._report, buses = options, report, elements.draft.buses
        self._branches = np.zeros(len(self._draft.branches), dtype=bool)
        self._named, self._skipped = self._branches.copy(), self._branches.copy()
        # Rows for the normal band and for the emergency one. NaN is a limit that none has stated.
        self._own = np.array(
            [[buses.v_min, buses.emergency_v_min], [buses.v_max, buses.emergency_v_max]]
        )
        self._low, self._high = np.full((2, 2, len(buses)), np.nan)
        self._changes = np.full((2, len(buses)), np.inf)
        self._interfaces: dict[str, Interface] = {}

    def take(self, statement: Statement) -> None:
        try:
            if found := _VOLTAGE.fullmatch(statement.text):
                buses = list(self._subsystems.scope(found[2]).chosen)
                self._voltages(found[1], buses, [float(each) for each in found[3].split()])
                count = len(buses)
            else:
                self._branches[branches := self._members(statement.text)[0]] = True
                self._named[branches] |= self._elements.listed(statement.text) is not None
                count = len(branches)
        except UnknownError as error:
            refuse_or_skip(statement, error, self._options.skip_unknown, self._report)
        else:
            self._report.name(
                "MON statements that find nothing",
                [statement.place] * (not count),
                about=Concern.OMISSION,
            )

    def skip(self, lines: list[Statement]) -> None:
        """These branches are monitored only where a statement names them one by one."""
        for line in lines:
            try:
                self._skipped[list(self._elements.skipped(line.text).branches)] = True
            except UnknownError as error:
                refuse_or_skip(line, error, self._options.skip_unknown, self._report)

    def take_interface(self, heading: Statement, lines: list[Statement]) -> None:
        """An interface that lacks a branch would have another flow, so it is skipped whole."""
        name, ends = unquote(heading.words[1 + (heading.keyword == "MONITOR")]), list[int]()
        try:
            ratings = self._ratings(heading)
            for line in lines:
                try:
                    ends += self._members(line.text, directed=True)[1]
                except UnknownError as error:
                    raise UnknownError(f"has {line.shown} at {line.place}, which {error}") from None
            if not ends:
                raise UnknownError("has no branch")
            if len({end // 2 for end in ends}) < len(ends):
                raise UnknownError("has a branch twice")
            if not 0 < len(name) <= LONGEST_NAME:
                raise UnknownError(f"needs a name of 1 to {LONGEST_NAME} characters")
            if name in self._interfaces:
                raise UnknownError("has the name of an earlier interface")
        except UnknownError as error:
            refuse_or_skip(heading, error, self._options.skip_unknown, self._report)
            return
        self._interfaces[name] = Interface(name, np.array(ends, dtype=np.int64), *ratings)
        unrated = not np.isfinite(ratings).any()
        self._report.name(
            "Interfaces with no rating, which are not checked",
            [name] * unrated,
            about=Concern.OMISSION,
        )

    def _ratings(self, heading: Statement) -> tuple[float, float]:
        """Of several, the one in the column that is chosen for branches. Zero is no limit."""
        tail = _INTERFACE.fullmatch(heading.text)
        found = _RATINGS.fullmatch(tail[2]) if tail else None
        stated = (
            [float(each) for each in (found[1] or found[2] or "0").split()] if found else [-1.0]
        )
        if min(stated) < 0 or _has_comma_in_a_number(heading.line):
            raise UnknownError("has no rating such as RATING 1250.5 MW, with no comma and no sign")

        def chosen(column: str | int | None, usual: list[float]) -> float:
            row = {"A": 0, "B": 1, "C": 2}.get(str(column).upper())
            row = int(column) - 1 if row is None and column is not None else row
            values = usual if row is None or len(stated) == 1 else stated[row : row + 1]
            return next((mw for mw in values if mw), 0.0)

        normal = chosen(self._options.rating, stated[:1])
        emergency = chosen(self._options.emergency_rating, stated[2::-1]) or normal
        base = self._draft.base_mva
        return (normal or np.inf) / base, (emergency or np.inf) / base

    def _members(self, text: str, directed: bool = False) -> tuple[list[int], list[int]]:
        """The branches that a line names and, if `directed`, the ends that are measured."""
        elements, low = self._elements, " 3WLOWVOLTAGE" in text
        text, near = text.replace(" 3WLOWVOLTAGE", ""), frozenset[int]()
        if found := _ALL.fullmatch(text):
            members = elements.every_branch()
        elif found := _OWNED.fullmatch(text):
            level = self._subsystems.scope(f"ALL BUSES{found['kv'] or ''}")
            owned = set(elements.owned(int(found["owner"])))
            members = [each for each in elements.inside(level, low) if each in owned]
        elif found := _BY_SCOPE.fullmatch(text):
            scope = self._subsystems.scope(found["scope"])
            other = self._subsystems.scope(found["other"]) if found["other"] else None
            if found["ties"] or other or (found["link"], found["scope"][:4]) == ("FROM", "BUS "):
                members, near = elements.ties(scope, other), scope.whole
            else:
                members = elements.inside(scope, low)
        elif listed := elements.listed(text):
            members, near = [listed[0]], frozenset([elements.bus(listed[1])])
        else:
            raise UnknownError(
                "is not understood as branches, ties, an interface, or a voltage range or deviation"
            )
        if directed and members and not near:
            raise UnknownError("gives its branches no direction")
        members = elements.switches(members) if found and found["switches"] else members
        ends = [end for each in members for end in elements.ends(each, near)] if directed else []
        return [e for each in members for e in each.branches], ends

    def _voltages(self, kind: str, buses: list[int], values: list[float]) -> None:
        """Where statements overlap, the tightest limit holds."""
        if kind == "DEVIATION":
            if len(values) not in (1, 2) or not all(0 < each <= 1 for each in values):
                raise UnknownError("needs a drop and optionally a rise in p.u., such as 0.03 0.06")
            for row, value in enumerate(values):
                self._changes[row, buses] = np.minimum(self._changes[row, buses], value)
            return
        low, high = self._own[0][:, buses], self._own[1][:, buses]
        if kind == "RANGE":
            if len(values) not in (1, 2, 4) or not all(0 <= x <= _HIGHEST_PU for x in values):
                raise UnknownError("needs a lower and an upper limit in p.u., such as 0.95 1.05")
            low[:] = [[values[2 * (len(values) == 4)]], [values[0]]]
            if len(values) > 1:
                high[:] = [[values[-1]], [values[1]]]
        elif values:
            raise UnknownError("has numbers, though VOLTAGE LIMIT stands for the case's own limits")
        low, high = np.fmax(low, self._low[:, buses]), np.fmin(high, self._high[:, buses])
        if (crossed := (low >= high).any(axis=0)).any():
            number = self._draft.buses.number[buses[crossed.argmax()]]
            raise UnknownError(f"leaves bus {number} no voltage between its limits")
        self._low[:, buses], self._high[:, buses] = low, high

    def finish(self, file: str) -> tuple[Interface, ...]:
        draft, report, options = self._draft, self._report, self._options
        dropped = self._branches & self._skipped & ~self._named
        report.name(
            f"Branches that a SKIP block of {file} leaves unmonitored",
            [draft.branch_name(branch) for branch in np.flatnonzero(dropped).tolist()],
            about=Concern.OMISSION,
        )
        self._branches &= ~dropped
        monitored, limited = ~np.isnan(self._low[0]), np.isfinite(self._changes).any(axis=0)
        rated = [x for x in self._interfaces.values() if min(x.rating, x.emergency_rating) < np.inf]
        if not (
            self._branches.any() or monitored.any() or limited.any() or rated or report.has_faults
        ):
            message = "this monitors nothing, so every outage would look secure."
            if options.optional:
                report.warn(f"{file} is not used, since it monitors nothing.")
                return ()
            report.fault(file, f"{message} Correct it, or pass --monitored all.")
        stated = np.where(monitored, [self._low, self._high], self._own)
        kept = np.array([[options.keeps_normal_band], [options.keeps_emergency_band]])
        low, high = np.where(kept, self._own, stated)
        moved = (np.array([low, high]) != self._own).any(axis=(0, 1))
        report.count(f"Buses whose voltage limits are those of {file}, in every study", moved)
        report.count(
            f"Buses that keep their voltage limits and not those of {file}, as the options or the "
            "competition's rules say (to use them, pass it as --monitored, with no voltage band)",
            (np.array([low, high]) != stated).any(axis=(0, 1)),
        )
        widened = (low[0] < low[1]) | (high[0] > high[1])
        report.name(
            "Buses whose emergency voltage band was widened to hold the normal one",
            draft.buses.number[widened & draft.buses.in_service].tolist(),
            about=Concern.OUTAGES,
        )
        listed = np.arange(len(monitored)) < draft.listed_buses
        draft.branches = replace(draft.branches, monitored=self._branches)
        draft.buses = replace(
            draft.buses,
            v_min=low[0],
            v_max=high[0],
            emergency_v_min=low.min(axis=0),
            emergency_v_max=high.max(axis=0),
            monitored=monitored | (~listed & monitored[listed].all()),
            v_drop=self._changes[0],
            v_rise=self._changes[1],
        )
        report.warn(
            f"The penalised problem keeps every rating and band, whatever {file} says, and has no "
            "limit on changes or interfaces.",
            about=Concern.NLP,
        )
        report.warn(
            f"By {file}, the analysis and strict security check {self._branches.sum():,} of "
            f"{len(self._branches):,} branches, the voltage band of {monitored.sum():,} of "
            f"{listed.sum():,} buses, the voltage change of {limited.sum():,}, and {len(rated):,} "
            "interfaces.",
            about=Concern.OMISSION,
        )
        return tuple(self._interfaces.values())
