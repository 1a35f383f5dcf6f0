"""The values that a MATPOWER file assigns."""

import re
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.document import Document
from gridhedge.formats.report import Places, Report, at_line, excerpt

_ASSIGNMENT = re.compile(
    r"\s*(?:function.*|mpc\.(\w+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|[^;\n]*)\s*;?)\s*"
)


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Floats
    places: Places


Value = Matrix | list[str] | str


def read_script(document: Document, report: Report) -> dict[str, Value]:
    text, start = re.sub(r"%.*", "", document.text).rstrip(), 0
    values: dict[str, Value] = {}
    while start < len(text):
        found = _ASSIGNMENT.match(text, start)
        line = text.count("\n", 0, start) + 1
        place = at_line(document.name, line)
        if found is None:
            raise report.fatal(place, f"{excerpt(text[start:])} is not plain data. Remove it.")
        start, (name, body) = found.end(), found.groups()
        if name is None:
            continue
        if body.startswith(("{", "'")):
            values[name] = re.findall(r"'(.*)'", body)
            continue
        rows = [
            (line + offset, row.split())
            for offset, part in enumerate(body.strip("[]").replace(",", " ").split("\n"))
            for row in part.split(";")
            if row.strip()
        ]
        try:
            matrix = np.array([row for _, row in rows], dtype=float, ndmin=2)
        except ValueError:
            raise report.fatal(place, f"mpc.{name} is not a matrix. Correct it.") from None
        values[name] = Matrix(matrix, Places(document.name, [number for number, _ in rows]))
    return values
