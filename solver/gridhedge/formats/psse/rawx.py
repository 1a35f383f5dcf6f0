"""A RAWX file, which is JSON with named fields, as the sections of a RAW file."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from gridhedge.formats.psse.header import CASE_FIELDS, case_header
from gridhedge.formats.psse.layouts import VERSIONS, record_fields
from gridhedge.formats.psse.records import Line, Record, RecordFile
from gridhedge.formats.psse.sections import Sections, Substation, has_three_windings
from gridhedge.formats.text.capacity import check_buses
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line, excerpt
from gridhedge.formats.text.table import to_number

# The tables whose rows are records of one line, with their sections.
_PLAIN = {
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "voltagedroop": "voltage droop",
    "generator": "generator",
    "swdratset": "rating set",
    "acline": "branch",
    "sysswd": "switching device",
    "area": "area",
    "msline": "multi-section line",
    "iatrans": "inter-area transfer",
    "iatransfer": "inter-area transfer",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "interface": "interface",
}
# Solver settings and names, on which no study depends.
_PASSED_OVER = "general gauss newton adjust tysl solver rating zone owner loadtype itfelmt"
# What RAWX and its writers call a field, besides RAW's name for it. All are in `_key`'s form.
_NAMES = {
    "I": "ibus iarea",
    "J": "jbus",
    "K": "kbus",
    "ID": "loadid shntid machid imid mslid",
    "STATUS": "stat",
    "STAT": "status st",
    "ST": "stat status",
    "R": "rpu",
    "X": "xpu",
    "B": "bpu",
    **{f"RATE{k}": f"rate{letter}" for k, letter in enumerate("abc", 1)},
    "BP": "bypass",
    "DGENF": "dgenm",
    "SWREM": "swreg",
    "RSETNAM": "ratingsetname",
    "NB": "n nbrdg",
    "IP": "ib",
    "ANMX": "angmx",
    "ANMN": "angmn",
    "NI": "inode",
    "NJ": "jnode",
    "LATITUDE": "lati",
    "LONGITUDE": "long",
}
_SUBSTATION_PARTS = {
    "subnode": "NI NAME I STATUS",
    "subswd": "NI NJ CKT NAME TYPE STATUS",
    "subterm": "I NI",
}
_DC_GRID_PARTS = ("ntermdcconv", "ntermdcbus", "ntermdclink")
_TEXTS = {"NAME", "ID", "CKT", "DCCKT", "RSETNAM"}


@dataclass(frozen=True)
class _RowPlaces(Places):
    rows: Sequence[tuple[str, int]] = ()  # the table and the row that each number stands for

    def short(self, row: int) -> str:
        number: Any = self.lines[row]
        return "{} row {}".format(*self.rows[number])


class _Tables(RecordFile):
    """Hands out the rows of the file's tables, with their fields in any order that is asked for."""

    def __init__(self, file: str, network: dict[str, Any], report: Report) -> None:
        super().__init__(file, report)
        self._network, self._rows = network, list[tuple[str, int]]()
        self._taken: dict[str, tuple[dict[str, int], list[tuple[int, list[Any]]]]] = {}

    def places(self, numbers: Sequence[Any]) -> Places:
        return _RowPlaces(self.file, numbers, rows=self._rows)

    def lines(self, table: str, names: str, suffix: str = "") -> list[Line]:
        """`suffix` ends the fields of one winding or converter, as in `windv2` and `ebasr`."""
        column, rows = self._take(table)
        picks = []
        for name in names.split():
            keys = [f"{key}{suffix}" for key in (_key(name), *_NAMES.get(name, "").split())]
            if suffix and name.startswith("RATE"):
                keys = [f"wdg{suffix}{_key(name)}"]
            picks.append((next((column[k] for k in keys if k in column), None), name in _TEXTS))
        return [
            (
                number,
                [
                    "" if k is None or k >= len(row) else _text(row[k], quoted)
                    for k, quoted in picks
                ],
            )
            for number, row in rows
        ]

    def groups(self, table: str, key: str, names: str) -> dict[str, list[Line]]:
        """The rows of a table, by their value of the field `key`."""
        found: dict[str, list[Line]] = {}
        for number, (group, *fields) in self.lines(table, f"{key} {names}"):
            found.setdefault(group, []).append((number, fields))
        return found

    def untaken(self) -> list[str]:
        skipped = {*self._taken, *_PASSED_OVER.split()}
        filled = (
            name for name, x in self._network.items() if isinstance(x, dict) and x.get("data")
        )
        return [name for name in filled if name not in skipped]

    def _take(self, table: str) -> tuple[dict[str, int], list[tuple[int, list[Any]]]]:
        if table in self._taken:
            return self._taken[table]
        content = self._network.get(table) or {"fields": []}
        fields, data = None, None
        if isinstance(content, dict):
            fields, data = content.get("fields"), content.get("data") or []
        if not (isinstance(fields, list) and isinstance(data, list)):
            message = 'this table needs a list of "fields" and a list of "data". Export it again.'
            raise self.report.fatal(f"{self.file}, {table}", message)
        if data and not any(isinstance(row, list) for row in data):
            data = [data]  # a table of one row may be written as that row
        if table == "bus":
            check_buses(self.file, data)
        column = {_key(str(name)): k for k, name in enumerate(fields)}
        if len(column) < len(fields):
            message = "a field is listed twice. Correct the list of fields."
            raise self.report.fatal(f"{self.file}, {table}", message)
        rows = []
        for serial, row in enumerate(data, 1):
            # PowSyBl writes three ratings under the one field that ends a substation's switch.
            if not isinstance(row, list) or (_overflows(row, fields) and table != "subswd"):
                raise self.report.fatal(
                    f"{self.file}, {table} row {serial}",
                    f"this is not a list of at most {len(fields)} values, one for each field. Look "
                    "for a missing field, a decimal comma or a thousands mark.",
                )
            rows.append((len(self._rows), row))
            self._rows.append((table, serial))
        self._taken[table] = column, rows
        return column, rows


def _overflows(row: list[Any], fields: list[Any]) -> bool:
    return any(value is not None for value in row[len(fields) :])


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _text(value: Any, quoted: bool) -> str:
    """A value as a RAW file would have it."""
    if value is None:
        return ""
    text = "[...]" if isinstance(value, list | dict) else str(value).strip()
    if not text.isascii():  # JSON can escape half of a surrogate pair, which no file can hold
        text = text.encode(errors="replace").decode()
    return "'{}'".format(text.replace("'", "''")) if quoted and text else text


def read_rawx(document: Document, report: Report) -> Sections:
    tables = _Tables(document.name, _network(document, report), report)
    case = tables.lines("caseid", " ".join(CASE_FIELDS))[:1]
    if not case:
        message = 'there is no "caseid" table, which gives the base. Export the case again.'
        raise report.fatal(at_line(document.name, 1), message)
    header = case_header(tables.table("caseid", " ".join(CASE_FIELDS), case), 1)
    if header.version > VERSIONS[-1]:
        report.warn(f"{document.name} is of version {header.version}: new fields are ignored.")
    layout = record_fields(VERSIONS[-1])
    layout["switching device"][0] += "".join(f" RATE{k + 1}" for k in range(12))
    layout["multi-section line"][0] += "".join(f" DUM{k + 1}" for k in range(9))
    sections = Sections(replace(header, version=VERSIONS[-1]), tables, layout=layout)
    records = sections.records
    for table, kind in _PLAIN.items():
        names = layout.get(kind, ["NAME"])[0]
        records.setdefault(kind, []).extend([line] for line in tables.lines(table, names))
    for table, kind, suffixes in (
        ("transformer", "transformer", ["", "", "1", "2", "3"]),
        ("twotermdc", "two-terminal DC", ["", "r", "i"]),
        ("vscdc", "VSC DC line", ["", "1", "2"]),
    ):
        parts = (tables.lines(table, *part) for part in zip(layout[kind], suffixes, strict=True))
        records[kind] = list(map(list, zip(*parts, strict=True)))
    records["transformer"] = [r[: 4 + has_three_windings(r[0][1])] for r in records["transformer"]]
    records["impedance correction"] = [
        [(points[0][0], [number, *(text for _, fields in points for text in fields)])]
        for number, points in tables.groups("impcor", "ITABLE", "TAP REFACT IMFACT").items()
    ]
    records["multi-terminal DC"] = _dc_grids(tables, layout["multi-terminal DC"])
    sections.substations = _substations(tables)
    kinds = tables.lines("swdratnam", "IRATE RTYP")
    sections.in_amperes = {to_number(k) for _, (k, unit) in kinds if unit == "1"}
    report.name(f"Tables of {document.name} ignored", tables.untaken())
    return sections


def _network(document: Document, report: Report) -> dict[str, Any]:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key.lower() in found:
                message = f"the key {excerpt(key)} stands twice in one object. Join or remove one."
                raise report.fatal(document.name, message)
            found[key.lower()] = value
        return found

    # Numbers stay text, so that they are checked and named as a RAW file's are.
    as_text: dict[str, Any] = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), str)
    try:
        root = json.loads(document.text, object_pairs_hook=once, strict=False, **as_text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise report.fatal(
            at_line(document.name, getattr(error, "lineno", 1)),
            f"this is not valid JSON ({getattr(error, 'msg', 'Nested too deeply')}). The file is "
            "truncated or was damaged by an edit: correct it, or export it again.",
        ) from None
    if not isinstance(root, dict) or not isinstance(network := root.get("network"), dict):
        message = 'this JSON file has no "network", so it is not RAWX. Export the case from PSS/E.'
        raise report.fatal(at_line(document.name, 1), message)
    return network


def _dc_grids(tables: _Tables, layout: list[str]) -> list[Record]:
    named = zip(_DC_GRID_PARTS, layout[1:], strict=True)
    parts = [tables.groups(table, "NAME", names) for table, names in named]
    records = []
    for number, (name, *fields) in tables.lines("ntermdc", layout[0]):
        members = [part.pop(name, []) for part in parts]
        head = [name, *(str(len(lines)) for lines in members), *fields[len(members) :]]
        records.append([(number, head), *(line for lines in members for line in lines)])
    _refuse_orphans(tables, parts, "ntermdc")
    return records


def _substations(tables: _Tables) -> list[Substation]:
    parts = [tables.groups(table, "ISUB", names) for table, names in _SUBSTATION_PARTS.items()]
    heads = tables.lines("sub", "ISUB NAME LATITUDE LONGITUDE")
    found = [Substation(head, *(part.pop(head[1][0], []) for part in parts)) for head in heads]
    _refuse_orphans(tables, parts, "sub")
    return found


def _refuse_orphans(tables: _Tables, parts: list[dict[str, list[Line]]], parent: str) -> None:
    for name, lines in (group for part in parts for group in part.items()):
        place = tables.places([lines[0][0]])[0]
        tables.report.fault(place, f"the table {parent} has no {name}. Add it, or remove this row.")
