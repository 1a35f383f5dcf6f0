"""Knowing an export by its content, where its folder's ledger does not name it."""

import re
import zipfile
from pathlib import Path

from gridhedge.formats.export.text import SIGNATURE, number
from gridhedge.grid.case import Case

_FIELD = re.compile(r"[^\s,;\[\]]+")
_FIRST_SHEETS = re.compile(rb'<sheet [^>]*name="summary"[^>]*><sheet [^>]*name="violations"')


def is_workbook(path: Path) -> bool:
    """A spreadsheet program that saves one adds the name of its user."""
    try:
        with zipfile.ZipFile(path) as book:
            about, sheets = book.read("docProps/core.xml"), book.read("xl/workbook.xml")
    except (zipfile.BadZipFile, KeyError):
        return False
    untouched = b">openpyxl<" in about and b"lastModifiedBy" not in about
    return untouched and bool(_FIRST_SHEETS.search(sheets))


def is_network(case: Case, path: Path) -> bool:
    """One that was written whole is signed. Any other is the case's source, with solved fields."""
    text = path.read_bytes().decode("latin-1")
    if SIGNATURE in text[:200]:
        return True
    if case.source is None:
        return False
    source = case.source.data.tobytes().decode("latin-1")
    changed = set(_FIELD.findall(text)) - set(_FIELD.findall(source))
    try:
        values = {field: float(field) for field in changed}
    except ValueError:
        return False
    in_full = any(float(f"{x:.11g}") != x for x in values.values())
    return in_full and all(number(x) == field for field, x in values.items())
