"""CSV files as people and spreadsheets write them: any separator, decimal mark and title rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line, excerpt
from gridhedge.formats.text.table import Table

# Each column's usual names, best first, in lower case and without units or punctuation.
_NAMES = {
    "bus": "bus busnumber busnum busno busnr busid busi genbus number node nodeid i",
    "id": "unitid genid generatorid machineid id unit gen generator machine",
    "name": "busname name",
    "latitude": "latitude lat sublatitude substationlatitude y",
    "longitude": "longitude lon long lng sublongitude substationlongitude x",
    "substation": "substation substationname subname sub station substationid subid subnum",
    "c2": "c2 quadratic quadraticcost costquadratic quad",
    "c1": "c1 linear linearcost costlinear marginalcost price variablecost",
    "c0": "c0 constant fixed fixedcost costfixed noload noloadcost constantcost",
    "mw": "mw output p pmw outputmw kw gw power",
    "cost": "cost totalcost",
    "droop": "participation participationfactor partfact apf alpha share droop",
    "ramp": "ramprate ramp rampagc ramplimit",
    "ramp_10": "ramp10 ramp10min 10minramp",
    "ramp_30": "ramp30 ramp30min 30minramp",
    "contingency": "contingency contingencyname contingencylabel contingencyid ctg ctglabel label "
    "outage outagename event",
    "type": "type kind elementtype equipmenttype element equipment",
    "from": "frombus from frombusnumber frombusno busfrom fbus fromnode bus1 ibus",
    "to": "tobus to tobusnumber tobusno busto tbus tonode bus2 jbus j",
    "third": "thirdbus bus3 kbus k tertiarybus",
    "circuit": "circuit ckt circuitid cktid circuitnumber circuitno cktnumber cktno",
    "action": "action statement",
    **{name: name for name in ("units", "branches", "changes")},
}
_ROLES = {
    "coordinates": ({"latitude", "longitude"}, {"substation"}),
    "costs": ({"c2"}, {"c1"}, {"cost"}),
    "droop": ({"droop"},),
    "ramps": ({"ramp"}, {"ramp_10"}, {"ramp_30"}),
}
_OF_CONTINGENCIES = (
    *({"from", "to"}, {"bus", "to"}, {"bus", "type"}),
    *({"contingency", name} for name in ("bus", "action", "units", "branches")),
)
_TEXT_COLUMNS = {"id", "name", "substation"}
_UNIT = re.compile(
    r"[(\[].*|(?<=.)(?:\b(?:in )?[km]?)?[$€£¢].*"
    r"|(?<=.)\b(?:in )?(?:deg(?:rees)?|rad(?:ians)?|pu|pct|percent|[km]?(?:usd|eur|gbp)|per"
    r"|[kmg]wh?|ct|cents?|thousands?|[cp](?=/))\b.*"
)
_TITLE_ROWS = 30
_LONGEST_HEADER = 10_000  # characters
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234: the mark could be either
_CURRENCY = re.compile(r"(?<!\s)\s*+[$€£]\s*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/?[AV]$|#{3,}$)")  # but #N/A is a cell in error
_HEMISPHERE = re.compile(r"([\d.,]+)\s*+°?\s*+([NSEW])", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    document: Document
    separator: str
    header_line: int
    headings: list[str]
    column: dict[str, int]

    @property
    def roles(self) -> list[str]:
        """What the file can supply."""
        return _roles(self.column)

    def heading(self, name: str) -> str:
        return self.headings[self.column[name]]

    def table(self, kind: str, names: list[str], report: Report, as_text: bool = False) -> Table:
        """The wanted columns that the file has, with a point for the decimal mark."""
        names = [name for name in names if name in self.column]
        file = self.document.name
        used = ", ".join(f"{name} from {excerpt(self.heading(name))}" for name in names)
        report.warn(f"{file} gives {used}.")
        taken = {self.column[name] for name in names}
        if len(self.roles) == 1:
            spare = [excerpt(x) for k, x in enumerate(self.headings) if x and k not in taken]
            report.name(f"Columns of {file} not used", spare)
        lines, rows = self._rows(report, as_text)
        if not rows:
            place = at_line(file, self.header_line)
            raise report.fatal(place, "no rows follow the header. Fill it in, or remove the file.")
        columns = [self.column[name] for name in names]
        cells = [[row[k] if k < len(row) else "" for k in columns] for row in rows]
        places = Places(file, lines)
        numeric = [k for k, name in enumerate(names) if name not in _TEXT_COLUMNS and not as_text]
        for row in cells:
            for k in numeric:
                row[k] = _CURRENCY.sub("", row[k]).replace("\u2212", "-")
        numbers = [row[k].rstrip("% ") for row in cells for k in numeric]
        mark = _decimal_mark(numbers, self.separator)
        for index, row in enumerate(cells):
            for k in numeric:
                # No angle reaches a thousand degrees, so a mark in one is a decimal mark.
                angle = names[k] in ("latitude", "longitude")
                if not angle and mark is None and _GROUPED.fullmatch(row[k]):
                    report.fault(
                        places[index],
                        f"{excerpt(row[k])} could be a decimal or thousands, so it is ambiguous. "
                        "Leave out the mark if it groups thousands, or else add a last zero.",
                    )
                row[k] = _angle(row[k]) if angle else _plain_number(row[k], mark or ".")
        return Table(kind, names, cells, places, report)

    def unread(self, names: Iterable[str], report: Report) -> list[dict[int, str]]:
        """For each row of a table of text, its filled cells in other columns, by position."""
        taken = {self.column[name] for name in names}
        rows = self._rows(report, labelled=True)[1]
        return [{k: x for k, x in enumerate(row) if x and k not in taken} for row in rows]

    def _rows(self, report: Report, labelled: bool) -> tuple[list[int], list[list[str]]]:
        lines, rows, width = [], [], len(self.headings)
        filled = filter(None, map(str.strip, self.document.lines[self.header_line :]))
        all_trail = all(each.count(self.separator) >= width for each in filled)
        line = self.header_line + 1
        try:
            for row, last in _split(self.document.lines[self.header_line :], self.separator):
                place = at_line(self.document.name, line)
                is_label = labelled and re.match(r"#\w", "".join(row[:1])) and any(row[1:])
                if any(row) and (is_label or not _COMMENT.match(row[0])) and row != self.headings:
                    trailing = len(row) > width and not all_trail
                    if any(row[width:]) or (trailing and _splits_thousands(row, self.separator)):
                        report.fault(
                            place,
                            f"this row has {len(row)} cells, but the header has {width}. Quote "
                            "any cell that holds the separator, such as a number with a decimal "
                            "comma or a thousands mark.",
                        )
                    elif any(cell.count("\n") and self.separator in cell for cell in row):
                        report.fault(place, "a quote here is never closed. Close or remove it.")
                    lines.append(line)
                    rows.append(row)
                line = self.header_line + last + 1
        except csv.Error as error:
            place = at_line(self.document.name, line)
            raise report.fatal(place, f"{error}. Look for a quote that is never closed.") from None
        return lines, rows


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """The cells of each row, and how many lines have been read by its end."""
    reader = csv.reader((x + "\n" for x in lines), delimiter=separator, skipinitialspace=True)
    return (([cell.strip() for cell in row], reader.line_num) for row in reader)


def _cells(line: str, separator: str) -> list[str]:
    return next(_split([line[:_LONGEST_HEADER]], separator))[0]


def _splits_thousands(row: list[str], separator: str) -> bool:
    """Whether the last two filled cells could be the halves of a number such as 1,250."""
    tail = [cell for cell in row if cell][-2:]
    return re.fullmatch(r"[1-9]\d{0,2},\d{3}(?:\.\d*)?", separator.join(tail)) is not None


def open_sheet(document: Document) -> Sheet | None:
    """Find the header: the first row that names the columns of some role."""
    for line, text in enumerate(document.lines[:_TITLE_ROWS], 1):
        # The header tells the separator. csv.Sniffer gives up on a title row or a short row, and
        # splits at decimal commas if a heading has a comma too.
        for separator in sorted(",;\t|", key=text.count, reverse=True):
            column = _columns(headings := _cells(text, separator))
            if _roles(column):
                return _with_units(Sheet(document, separator, line, headings, column))
    return None


def _columns(headings: list[str]) -> dict[str, int]:
    """The position of each column that the headings name."""
    keys = [_key(heading) for heading in headings]
    # In the first column, "ID" may number the rows or label them. It is a unit's only if no other
    # column can be, and never a branch's.
    if keys[:1] == ["id"] and set(keys[1:]) & set(f"{_NAMES['id']} {_NAMES['to']}".split()):
        keys[0] = ""
    return {
        name: keys.index(found)
        for name, usual in _NAMES.items()
        if (found := next((key for key in usual.split() if key in keys), None))
    }


def _with_units(sheet: Sheet) -> Sheet:
    """A row under the header that holds no digit gives units, which join their headings."""
    text = "".join(sheet.document.lines[sheet.header_line : sheet.header_line + 1])[
        :_LONGEST_HEADER
    ]
    has_digit = re.search(r"\d", re.sub(r"(?i)\^2|(?<=[wh])2", "", text))
    could_be_data = "bus" not in sheet.column or "contingencies" in sheet.roles  # names alone
    if has_digit or could_be_data or not re.search(r"[^\s,;|]", text):
        return sheet
    units = zip_longest(sheet.headings, _cells(text, sheet.separator), fillvalue="")
    headings = [f"{heading} {unit.strip()}".strip() for heading, unit in units]
    return replace(sheet, header_line=sheet.header_line + 1, headings=headings)


def _key(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", _UNIT.sub("", heading.lower().replace("_", " ")))


def _roles(column: dict[str, int]) -> list[str]:
    found = [
        role
        for role, choices in _ROLES.items()
        if any(needed <= column.keys() for needed in choices)
        and ("bus" in column or (role == "coordinates" and column.keys() & {"id", "name"}))
    ]
    return found or ["contingencies"] * any(each <= column.keys() for each in _OF_CONTINGENCIES)


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    """The mark that the numbers show to be the decimal one, or None where they leave it open."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    telling = {
        max(",.", key=cell.rfind)
        for cell in marked
        if not _GROUPED.fullmatch(cell) and cell.count(max(",.", key=cell.rfind)) == 1
    }
    # A mark that stands twice in one number groups thousands, so the other is the decimal one.
    for mark, other in (",.", ".,"):
        if any(re.fullmatch(rf"[-+]?\d{{1,3}}(?:\{mark}\d{{3}}){{2,}}", cell) for cell in marked):
            telling.add(other)
    if telling:
        return telling.pop() if len(telling) == 1 else None
    # Only where commas part the cells is a point sure to be the decimal mark.
    return "." if separator == "," and not any("," in cell for cell in marked) else None


def _plain_number(cell: str, mark: str) -> str:
    group = re.escape("." if mark == "," else ",")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} '\u202f]\d{{3}})+(?:\{mark}\d*)?", cell):
        cell = re.sub(rf"[{group} '\u202f]", "", cell)
    return cell.replace(",", ".")


def _angle(cell: str) -> str:
    if found := _HEMISPHERE.fullmatch(cell):
        cell = ("-" if found[2].upper() in "SW" else "") + found[1]
    return cell.rstrip("° ").replace(",", ".")
