"""Contingencies from a CON file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridhedge.formats.build.draft import Draft
from gridhedge.formats.build.outages import Listed, bus_elements
from gridhedge.formats.build.units import missing_unit
from gridhedge.formats.text.capacity import check_contingencies
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line, excerpt, listing
from gridhedge.formats.text.table import identifier, unquote

_WORD = re.compile(r"""'.*?'(?![^\s,/])|".*?"(?![^\s,/])|(?:/|\#|!|@!).*|[^\s,]+""")
_VERB = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BUS = r"(?:BUS )?-?(\d{1,15})"
_CIRCUIT = r"(?: (?:CKT|CIRCUIT|CIRCUT) (\S+))?"
_UNIT = re.compile(rf"{_VERB} (?:UNIT|MACHINE|GENERATOR|GEN) (\S+) (?:FROM|AT) {_BUS}")
_BRANCH = re.compile(
    rf"{_VERB} (?:(?:BRANCH|LINE|TRANSFORMER) )?FROM {_BUS} TO {_BUS}(?: TO {_BUS})?{_CIRCUIT}"
)
_WINDING = re.compile(rf"{_VERB} THREEWINDING AT {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}")
_WHOLE_BUS = re.compile(rf"{_VERB} BUS (\d{{1,15}})")
_HEADING = re.compile(r"^[^\S\n]*+CONTINGENCY\b", re.IGNORECASE | re.MULTILINE)
_AUTOMATIC = {"SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL"}

Statements = Iterator[tuple[str, list[str]]]  # the place and the words of each


class _UnknownError(Exception):
    """An action names something that the case lacks. The text follows the contingency's label."""


def read_con(document: Document, draft: Draft, report: Report) -> list[Listed]:
    check_contingencies(document.name, _HEADING.finditer(document.text))
    elements = _Elements(draft, report)
    listed: list[Listed] = []
    current: Listed | None = None
    if not document.text.strip():
        message = "the file is empty. Export it again or, for no contingencies, write END."
        report.fault(at_line(document.name, 1), message)
    statements = _statements(document)
    for place, words in statements:
        keyword, text = words[0].upper(), " ".join(words)
        if keyword == "CONTINGENCY":
            if current:
                report.fault(current.place, f"contingency {current.label} has no END. Add one.")
            current = Listed(unquote(" ".join(words[1:])), place)
            listed.append(current)
            if not current.label:
                report.fault(place, "this contingency has no label. Give it one.")
        elif _is_end(words):
            if not current:
                _report_rest(place, statements, report)
            current = None
        elif text.upper().startswith("DEFAULT DISPATCH") or (keyword == "SKIP" and not current):
            _pass_block(place, words, statements, report)
        elif current:
            if words[-1].upper() == "DISPATCH":
                _pass_block(place, [words.pop()], statements, report)
            try:
                elements.apply(words, current)
            except _UnknownError as error:
                current.unknown.append((place, str(error)))
        elif keyword in _AUTOMATIC:
            cause = "asks for an automatic list, which only the generated N-1 can replace"
            listed.append(Listed(excerpt(text), place, unknown=[(place, cause)]))
        elif re.fullmatch(_VERB, keyword):
            report.fault(
                place, f"{excerpt(text)} is outside any CONTINGENCY block. Move or remove it."
            )
        elif keyword != "BUSNUMBERS":
            cause = "is no statement that is understood outside a CONTINGENCY block"
            listed.append(Listed(excerpt(text), place, unknown=[(place, cause)]))
    if current:
        report.fault(
            current.place,
            f"the file ends inside contingency {current.label}. It is truncated: restore the "
            "rest, or add END.",
        )
    return listed


def _is_end(words: list[str]) -> bool:
    return len(words) == 1 and words[0].upper() == "END"


def _pass_block(place: str, words: list[str], statements: Statements, report: Report) -> None:
    """Pass over a SKIP or dispatch block, whose END closes neither a contingency nor the file."""
    if words[0].upper() == "SKIP":
        report.name("SKIP blocks ignored, since they bear only on automatic lists", [place])
    else:
        report.name("Dispatch blocks ignored, so that units respond by their droop", [place])
    stops = (line for _, line in statements if _is_end(line) or line[0].upper() == "CONTINGENCY")
    if not _is_end(next(stops, [])):
        raise report.fatal(place, f"this {' '.join(words)} block has no END. Add one.")


def _report_rest(end: str, statements: Statements, report: Report) -> None:
    """An END outside any block closes the file. Use up what follows it, and say what that was."""
    rest = [words for _, words in statements if not _is_end(words)]
    labels = [unquote(" ".join(words[1:])) for words in rest if words[0].upper() == "CONTINGENCY"]
    if rest:
        report.warn(
            f"{end}: this END closes the list, so the text after it is ignored, from "
            f"{excerpt(' '.join(rest[0]))} on. To have it read, remove that END."
        )
    report.name("Contingencies after the closing END, not studied", labels)


def _statements(document: Document) -> Statements:
    in_comment = False
    for line, text in enumerate(document.lines, 1):
        if in_comment:
            in_comment, text = "*/" not in text, text.partition("*/")[2]
        words = _WORD.findall(text)
        if len(words) == 2 and words[0].upper() == "CONTINGENCY" and re.match(r"#\w", words[1]):
            words[1] = words[1].split()[0]  # a label such as #12 is no comment
        elif words and words[-1].startswith(("/", "#", "!", "@!")):
            comment = words.pop()
            # Some tools begin a one-line comment with /* and never close it.
            in_comment = (
                comment.startswith("/*") and "*/" not in comment and _closes(document, line)
            )
        if words and words[0].upper() != "COM":
            yield at_line(document.name, line), words


def _closes(document: Document, line: int) -> bool:
    later = (document.lines[i] for i in range(line, len(document.lines)))
    mark = next((text for text in later if "/*" in text or "*/" in text), "/*")
    return "/*" not in mark.partition("*/")[0]


class _Candidate(NamedTuple):
    circuit: str
    buses: tuple[int, ...]  # in the order of the network file
    branches: tuple[int, ...]
    long_circuit: str = ""  # such as "1 line", where another branch has the same id


class _Elements:
    """Finds what an action names."""

    def __init__(self, draft: Draft, report: Report) -> None:
        self._draft, self._report = draft, report
        branches, number = draft.branches, draft.buses.number
        ends = zip(
            number[branches.origin].tolist(), number[branches.destination].tolist(), strict=True
        )
        named = enumerate(zip(branches.circuit.tolist(), ends, strict=True))
        long = branches.long_circuits
        candidates = [_Candidate(id_.upper(), at, (e,), long.get(e, "")) for e, (id_, at) in named]
        for group in draft.three_winding + draft.multi_section:
            candidates.append(_Candidate(group.circuit.upper(), group.buses, group.branches))
        self._between: dict[tuple[int, ...], list[_Candidate]] = {}
        for candidate in candidates:
            self._between.setdefault(tuple(sorted(candidate.buses)), []).append(candidate)

    def apply(self, words: list[str], entry: Listed) -> None:
        action = " ".join(identifier(w) or "1" if w[0] in "'\"" else w for w in words).upper()
        if found := _BRANCH.fullmatch(action):
            entry.branches += self._branch(found).branches
        elif found := _UNIT.fullmatch(action):
            entry.generators.append(self._unit(int(found[2]), found[1]))
        elif (found := _WINDING.fullmatch(action)) and all(map(int, found.groups()[:3])):
            whole = self._branch(found)
            entry.branches.append(whole.branches[whole.buses.index(int(found[1]))])
        elif found := _WHOLE_BUS.fullmatch(action):
            if (bus := self._draft.bus_at.get(int(found[1]))) is None:
                raise _UnknownError(f"opens bus {found[1]}, but {self._draft.file} has no such bus")
            bus_elements(self._draft, bus, entry)
        else:
            raise _UnknownError(
                f"has the action {excerpt(' '.join(words))}, but only the loss of a branch, a unit "
                "or a bus is understood"
            )

    def _unit(self, bus: int, name: str) -> int:
        if (unit := self._draft.unit_at.get((bus, name))) is None:
            raise _UnknownError(
                f"removes unit '{name}' from bus {bus}, but {missing_unit(self._draft, bus)}"
            )
        return unit

    def _branch(self, found: re.Match[str]) -> _Candidate:
        draft, circuit = self._draft, found[4] or "1"
        buses = tuple(int(bus) for bus in found.groups()[:3] if bus and int(bus))
        parallel = self._between.get(tuple(sorted(buses)), [])
        matches = [match for match in parallel if match.circuit == circuit]
        matches = matches or [m for m in parallel if identifier(m.long_circuit).upper() == circuit]
        # A line and a transformer, or two branches listed opposite ways, can share an id.
        if found[0].split()[1] == "TRANSFORMER":
            matches = [
                m for m in matches if draft.branches.is_transformer[m.branches[0]]
            ] or matches
        matches = [match for match in matches if match.buses == buses] or matches
        if len(matches) > 1 and draft.competition:
            self._report.name(
                "Outages of an id that a line and a transformer share, read as the transformer's "
                "as in the competition",
                [draft.branch_name(matches[-1].branches[0])],
            )
            return matches[-1]
        matches = [m for m in matches if draft.branches.in_service[m.branches[0]]] or matches[:1]
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = " or ".join(repr(each.long_circuit or each.circuit) for each in matches)
            has = f"{len(matches)} such branches in service, which go by circuit {choices}"
        elif parallel:
            circuits = listing(repr(each.circuit) for each in parallel)
            has = f"only circuit {circuits} between those buses"
        elif absent := [bus for bus in buses if bus not in draft.bus_at]:
            has = f"no bus {absent[0]}"
        else:
            has = "no branch between those buses"
        name = "-".join(map(str, buses))
        raise _UnknownError(f"opens branch {name} circuit '{circuit}', but {draft.file} has {has}")
