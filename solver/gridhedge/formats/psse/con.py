"""Contingencies from a CON file."""

from gridhedge.formats.document import Document
from gridhedge.formats.draft import Draft
from gridhedge.formats.outages import Listed
from gridhedge.formats.report import Report, at_line, excerpt
from gridhedge.formats.table import identifier


def read_con(document: Document, draft: Draft, report: Report) -> list[Listed]:
    branches, number = draft.branches, draft.buses.number.astype(str)
    keys = zip(number[branches.origin], number[branches.destination], branches.circuit, strict=True)
    branch_at = {key: branch for branch, key in enumerate(keys)}
    listed: list[Listed] = []
    for line, text in enumerate(document.lines, 1):
        place = at_line(document.name, line)
        match text.split():
            case [] | ["END"]:
                pass
            case ["CONTINGENCY", label]:
                listed.append(Listed(identifier(label), place))
            case ["REMOVE", "UNIT", name, "FROM", "BUS", bus] if listed and bus.isdecimal():
                if (unit := draft.unit_at.get((int(bus), identifier(name).upper()))) is None:
                    listed[-1].unknown.append((place, f"removes an unknown unit at bus {bus}"))
                else:
                    listed[-1].generators.append(unit)
            case ["OPEN", "BRANCH", "FROM", "BUS", i, "TO", "BUS", j, "CIRCUIT", name] if listed:
                if (branch := branch_at.get((i, j, identifier(name)))) is None:
                    listed[-1].unknown.append((place, f"opens an unknown branch {i}-{j}"))
                else:
                    listed[-1].branches.append(branch)
            case _:
                report.fault(place, f"{excerpt(text)} is not understood. Correct or remove it.")
    return listed
