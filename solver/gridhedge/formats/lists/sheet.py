"""Contingencies from a CSV file. Rows with one label fail together."""

import ast
import re
from collections import Counter

from gridhedge.formats.build.outages import Listed, branch_labels, unit_labels
from gridhedge.formats.lists.actions import Actions
from gridhedge.formats.lists.elements import Elements
from gridhedge.formats.lists.statements import Parser, UnknownError, split_words
from gridhedge.formats.lists.subsystems import Subsystems
from gridhedge.formats.text.capacity import LONGEST_LINE, check_contingencies
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report, at_line, excerpt
from gridhedge.formats.text.spreadsheet import Sheet, open_sheet
from gridhedge.formats.text.table import identifier, to_number

_COLUMNS = "contingency type from to third circuit bus id action units branches changes"
_TYPES = {
    **dict.fromkeys(("branch", "line", "acline"), "BRANCH"),
    **dict.fromkeys(("transformer", "trafo", "xfmr"), "TRANSFORMER"),
    **dict.fromkeys(("unit", "generator", "gen", "machine"), "UNIT"),
    **{"bus": "BUS", "load": "LOAD", "shunt": "SHUNT", "fixedshunt": "SHUNT"},
    **{"swshunt": "SWSHUNT", "switchedshunt": "SWSHUNT"},
}
_LOSSES = ("", "open", "trip", "remove", "disconnect", "outage", "out")
_LABEL_WORDS = re.compile(
    r"contingenc|ctg|outage|event|label|case|scenario|group|^\W*(id|no|nr)\W*$"
)
_LONGEST_ID = 2  # characters, as in PSS/E


def read_contingency_sheet(
    document: Document, elements: Elements, subsystems: Subsystems, report: Report
) -> list[Listed]:
    sheet = open_sheet(document)
    if sheet is None or "contingencies" not in sheet.roles:
        raise report.fatal(
            at_line(document.name, sheet.header_line if sheet else 1),
            "there is no header for contingencies. Name the columns, for example: contingency, "
            "from_bus, to_bus, circuit, bus, unit.",
        )
    label = "contingency" if "contingency" in sheet.column else "name"
    table = sheet.table("contingency", [label, *_COLUMNS.split()[1:]], report, as_text=True)
    check_contingencies(document.name, table.rows)
    draft, actions = elements.draft, Actions(elements, subsystems)
    parser, listed, by_label = Parser(draft), list[Listed](), dict[str, Listed]()
    ends = list(map(frozenset, zip(draft.branches.origin, draft.branches.destination, strict=True)))
    parallel, guessed = Counter(ends), list[str]()
    units_at = Counter(draft.generators.bus.tolist())
    unread = sheet.unread(table.names, report)
    for cells, others in zip(table.rows, unread, strict=True):
        row = dict(zip(table.names, cells, strict=True))
        if row.get("circuit") and row.get("id") not in (None, "", row["circuit"]):
            others[sheet.column["id"]] = row["id"]  # the circuit goes first
    if label not in table.names:
        _refuse_unread_labels(sheet, unread, report)
    for k, cells in enumerate(table.rows):
        row, place = dict(zip(table.names, cells, strict=True)), table.places[k]
        name = row.get(label, "")
        if label in row and not (name and name.isprintable()):
            report.fault(place, "this row has no label on one line. Repeat the label on each row.")
            continue
        if (entry := by_label.get(name) if name else None) is None:
            listed.append(entry := by_label.setdefault(name or place, Listed(name, place)))
        try:
            for words in _actions(row):
                actions.apply(parser.statement(place, words), entry, None)
        except UnknownError as error:
            entry.unknown.append((place, str(error)))
        several = False  # elements that the row could mean
        if not (row.get("circuit") or row.get("id")):
            if entry.branches and row.get("to"):
                several = parallel[ends[entry.branches[-1]]] > 1
                guessed += [place] * several
            elif row.get("bus") and (kind := _kind(row.get("type", ""))) != "BUS":
                lone = (
                    entry.generators and units_at[draft.generators.bus[entry.generators[-1]]] == 1
                )
                several = not (kind == "UNIT" and lone)
        for position, cell in unread[k].items():
            if doubt := _doubt(sheet, position, cell, row, several):
                report.fault(place, f"{_column(sheet, position)} is not read, but {doubt}")
    report.name("Rows with no circuit where there are several, which open circuit 1", guessed)
    if label not in table.names:
        units, branches = unit_labels(draft), branch_labels(draft)
        for number, entry in enumerate(listed, 1):
            own = [*(units[g] for g in entry.generators), *(branches[e] for e in entry.branches)]
            entry.label = own[0] if len(own) == 1 else f"ROW_{number}"
    return listed


def _column(sheet: Sheet, position: int) -> str:
    heading = "".join(sheet.headings[position : position + 1])
    return f"the column {excerpt(heading)}" if heading else f"column {position + 1}"


def _refuse_unread_labels(sheet: Sheet, unread: list[dict[int, str]], report: Report) -> None:
    """Without labels each row fails alone, which is wrong if another column groups them."""
    for position, heading in enumerate(sheet.headings):
        cells = [row[position] for row in unread if position in row]
        if len(set(cells)) < len(cells) and (not position or _LABEL_WORDS.search(heading.lower())):
            raise report.fatal(
                at_line(sheet.document.name, sheet.header_line),
                f"{_column(sheet, position)} has the same value in several rows. If those fail "
                "together, name it 'contingency'. If it holds circuits, name it 'circuit'. "
                "Otherwise remove it.",
            )


def _doubt(sheet: Sheet, position: int, cell: str, row: dict[str, str], several: bool) -> str:
    """How a cell that is not read may change what its row removes. Empty if it cannot."""
    heading = _letters("".join(sheet.headings[position : position + 1]))
    for name in ("from", "to", "bus", "circuit", "id"):
        if row.get(name, cell) != cell and position and heading == _letters(sheet.heading(name)):
            return "seems to name a second element. Give each a row, with the same label."
    if several and len(cell) <= _LONGEST_ID:
        return (
            f"its {excerpt(cell)} may say which element is meant. Add a column named 'circuit' or "
            "'id', or give that name to this one."
        )
    if row.get("bus") and not row.get("type") and _kind(cell) not in (None, "UNIT", "BRANCH"):
        return f"its {excerpt(cell)} may be the element's type. Name it 'type', or remove it."
    return ""


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())


def _kind(stated: str) -> str | None:
    return _TYPES.get(_letters(stated))


def _actions(row: dict[str, str]) -> list[list[str]]:
    """The row, as the words of CON statements."""
    if row.get("changes", "") not in ("", "[]"):
        raise UnknownError("has changes, which a CSV file takes as CON statements under 'action'")
    found = [_loss("UNIT", [bus], name) for bus, name in _ids(row, "units", 2)]
    found += [_loss("BRANCH", ends, name) for *ends, name in _ids(row, "branches", 3)]
    if len(action := row.get("action", "")) > LONGEST_LINE:
        raise UnknownError(f"has an action of more than {LONGEST_LINE:,} characters")
    if action.lower() not in _LOSSES:
        found.append(split_words(action))
    ends = [row[name] for name in ("from", "to", "third") if row.get(name)]
    bus, stated = row.get("bus", ""), row.get("type", "")
    if not (ends or bus):
        if not found:
            raise UnknownError("has a row that names no element")
        return found
    if action and action.lower().split()[0] not in _LOSSES:  # or it would be lost as well
        raise UnknownError(
            f"has a row with both the action {excerpt(action)} and an element to remove: give each "
            "a row"
        )
    if stated and (kind := _kind(stated)) is None:
        raise UnknownError(f"has the type {excerpt(stated)}, which is none of {', '.join(_TYPES)}")
    kind = kind if stated and kind else "BRANCH" if ends else "UNIT"
    circuit, name = row.get("circuit", ""), row.get("id", "")
    if kind in ("BRANCH", "TRANSFORMER"):
        buses = [bus, *ends] if bus and not row.get("from") else ends
        if bus and row.get("from") and bus != row["from"]:
            raise UnknownError("has a row with both a branch and a bus: give each a row")
        return [*found, _loss(kind, buses, circuit or name)]
    if not stated and not name:
        raise UnknownError(f"names bus {bus} with no unit and no type, such as 'unit' or 'bus'")
    return [*found, _loss(kind, [bus or ends[0]], name or circuit)]


def _loss(kind: str, buses: list[object] | list[str], name: object) -> list[str]:
    at = [["BUS", _bus(str(bus))] for bus in buses]
    named = [f"'{name}'"] if identifier(str(name)) else []
    if kind == "BUS":
        return ["OPEN", *at[0]]
    if kind in ("BRANCH", "TRANSFORMER"):
        if len(at) < 2:
            raise UnknownError("has a branch with only one bus")
        route = [word for each in at for word in ("TO", *each)][1:]
        return ["OPEN", kind, "FROM", *route, *(["CKT", *named] if named else [])]
    return ["REMOVE", kind, *(named or ["1"] * (kind == "UNIT")), "FROM", *at[0]]


def _bus(cell: str) -> str:
    if not ((number := to_number(cell)) >= 0 and float(number).is_integer()):
        raise UnknownError(f"has {excerpt(cell)} in place of a bus number")
    return str(int(number))


def _ids(row: dict[str, str], column: str, length: int) -> list[list[object]]:
    """A cell of the case's own table of contingencies."""
    try:
        found = [list(each) for each in ast.literal_eval(row.get(column) or "[]")]
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        found = [[]]
    if any(len(each) != length for each in found):
        example = "[(4, '1')]" if length == 2 else "[(4, 5, '1')]"
        raise UnknownError(
            f"has the {column} {excerpt(row[column])}, and not a list like {example}"
        )
    return found
