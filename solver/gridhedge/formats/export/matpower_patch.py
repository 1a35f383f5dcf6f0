"""A solved case in the text of its own MATPOWER file.

A number is replaced where it stands. One that the file computes is assigned at the end.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.errors import InputError
from gridhedge.formats.build.costs import complete_costs, complete_droop
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.export import comparison
from gridhedge.formats.export.comparison import agree, read_again
from gridhedge.formats.export.matpower_whole import assignment, cost_matrix, tapped_at_lower_voltage
from gridhedge.formats.export.solved import changed_bus_types, own_bus_setpoints
from gridhedge.formats.export.text import Edits, UnpatchableError, number, same
from gridhedge.formats.matpower.lexer import strip_comments
from gridhedge.formats.matpower.matrices import Matrix
from gridhedge.formats.matpower.names import COLUMNS
from gridhedge.formats.matpower.script import read_script
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Report
from gridhedge.formats.text.table import LARGEST, to_number
from gridhedge.grid.case import Case

_STRUCT = re.compile(r"(?<![\w.])(\w+\.|)bus\s*=")
_ENTRY = re.compile(r"[^\s,;]+")
_STRUCTURE = re.compile(
    r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|[][(){}]"""
    r"|(?<![\w.])(?:if|for|while|switch|try|end(?:if|for|while|switch|function)?|return|function)\b"
)
_FIRST_RESULT = {"bus": 13, "gen": 21, "branch": 17}  # the columns of prices and multipliers

Matrices = dict[str, Floats]


def patch_matpower(case: Case, unsolved: Case, source: Document, report: Report) -> bytes:
    """The result is read again, and raises `UnpatchableError` unless it gives the case."""
    draft, filed = read_again(source), _matrices(source)
    comparison.require_none(comparison.equipment_differences(unsolved, draft))
    comparison.report_voltage_bands(case, draft, report)
    wanted = {name: matrix.values.copy() for name, matrix in filed.items()}
    if not len(case.branches):
        del wanted["branch"], filed["branch"]
    _set_state(wanted, case, draft)
    _set_edits(wanted, case, draft, report)
    code, edits = strip_comments(source.lines), Edits(source)
    _replace_numbers(edits, code.split("\n"), filed, wanted)
    patched = edits.document()
    if statements := list(_assignments(code, _matrices(patched), wanted)):
        end = _end_of_case(code)
        line, column = code.count("\n", 0, end) + 1, end - code.rfind("\n", 0, end) - 1
        column = len(source.lines[-1]) if end == len(code) else column
        edits.insert_lines(line, column, ["% The state that gridhedge solved", *statements])
        report.warn("Values that the file computes or lacks are assigned at its end.")
        patched = edits.document()
        if list(_assignments(code, _matrices(patched), wanted)):
            raise UnpatchableError("assignments at its end would not take effect")
    comparison.require_none(comparison.state_differences(case, read_again(patched)))
    if any(wanted[x][:, _FIRST_RESULT[x] :].any() for x in wanted.keys() & _FIRST_RESULT):
        report.warn("The prices and multipliers in the file are still those of its earlier state.")
    report.count(
        "Transformers with their tap at the lower voltage, which pandapower's converter misreads",
        tapped_at_lower_voltage(case) & case.branches.in_service,
    )
    if case.devices.dc_terminals.in_service.any():
        report.warn("The state needs the DC lines, which MATPOWER takes only after toggle_dcline.")
    if not agree(case.generators.droop, complete_droop(draft, Report())).all():
        report.warn("The study's droop came from another file. Pass it again with --droop.")
    return patched.data


def _matrices(document: Document) -> dict[str, Matrix]:
    try:
        fields = read_script(document, Report())
    except InputError as error:
        raise UnpatchableError(f"it would not be read ({error})") from None
    return {name: value for name, value in fields.items() if isinstance(value, Matrix)}


def _put(mpc: Matrices, matrix: str, rows: Bools, **columns: Floats | Ints | Bools) -> None:
    for name, values in columns.items():
        mpc[matrix][rows, COLUMNS[matrix].split().index(name)] = values[rows]


def _set_state(mpc: Matrices, case: Case, draft: Draft) -> None:
    buses, units, state = case.buses, case.generators, case.recorded
    mva, filed = case.base_mva, mpc["bus"][:, 1]
    types = changed_bus_types(case, filed)
    _put(mpc, "bus", types != filed, BUS_TYPE=types)
    _put(mpc, "bus", buses.in_service, VM=state.v, VA=np.degrees(state.theta))
    on, was_on = units.in_service, draft.generators.in_service
    _put(mpc, "gen", on | was_on, PG=mva * state.p, QG=mva * state.q)
    _put(mpc, "gen", np.isin(units.bus, units.bus[on]), VG=own_bus_setpoints(case))
    _put(mpc, "gen", on != was_on, GEN_STATUS=on)
    for name, limit in (("QMIN", mva * units.q_min), ("QMAX", mva * units.q_max)):
        stated = mpc["gen"][:, COLUMNS["gen"].split().index(name)]
        _put(mpc, "gen", on & (np.abs(stated) < LARGEST) & ~agree(stated, limit), **{name: limit})
    if "branch" in mpc:
        _set_branches(mpc, case, draft)
    _set_links(mpc, case, draft)


def _set_branches(mpc: Matrices, case: Case, draft: Draft) -> None:
    branches, state, mva = case.branches, case.recorded, case.base_mva
    closed = branches.in_service
    _put(mpc, "branch", closed != draft.branches.in_service, BR_STATUS=closed)
    first_flow = COLUMNS["branch"].split().index("PF")
    if mpc["branch"].shape[1] >= first_flow + 4 and mpc["branch"][:, first_flow:].any():
        u = (state.v * np.exp(1j * state.theta))[[branches.origin, branches.destination],]
        near, far = mva * u * np.conj((branches.admittances.reshape(2, 2, -1) * u).sum(axis=1))
        flows = np.array([near.real, near.imag, far.real, far.imag]) * closed
        mpc["branch"][:, first_flow : first_flow + 4] = flows.T


def _set_links(mpc: Matrices, case: Case, draft: Draft) -> None:
    state, mva = case.recorded, case.base_mva
    if len(links := case.devices.dc_terminals) == 2 * len(mpc.get("dcline", ())) > 0:
        v, running = state.v[links.bus].reshape(2, -1), links.in_service.reshape(2, -1)
        _put(mpc, "dcline", running[0] & running[1], VF=v[0], VT=v[1])
        read = draft.devices.dc_terminals
        sent, received = mva * links.power.real.reshape(2, -1) * [[1], [-1]]
        moved = ~agree(links.power, read.power).reshape(2, -1).all(axis=0)
        _put(mpc, "dcline", running[0] & moved, PF=sent, PT=received)
        _put(mpc, "dcline", read.in_service.reshape(2, -1)[0] & ~running[0], BR_STATUS=running[0])


def _set_edits(mpc: Matrices, case: Case, draft: Draft, report: Report) -> None:
    count, first_rating = len(case.buses), COLUMNS["branch"].split().index("RATE_A")
    # A DC line's row stays. What the case has otherwise at its ends counts as load.
    links, live = draft.devices.dc_terminals, case.buses.in_service
    running = ~np.isin(links.link, links.link[~live[links.bus]])
    if len(links) == len(own := case.devices.dc_terminals):
        links = own
    load = case.buses.load - links.total(links.power * running, count)
    filed = draft.devices.loads.total(draft.devices.loads.power, count)
    edited = live & ~agree(load, filed)
    report.count("Buses whose load is not the file's, and is written as in the case", edited)
    _put(mpc, "bus", edited, PD=case.base_mva * load.real, QD=case.base_mva * load.imag)
    for e, ratings in comparison.rating_edits(case, draft, report).items():
        for column, mva in ratings.items():
            mpc["branch"][e, first_rating + column] = mva
    if case.has_costs and (repriced := _repriced(case, draft)).any():
        report.count("Units whose cost in the case is not the file's, and is written", repriced)
        new = cost_matrix(case, report)
        old = mpc["gencost"] if draft.has_costs else new
        width, rows = max(new.shape[1], old.shape[1]), np.flatnonzero(repriced)
        new, old = (np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in (new, old))
        old[rows, 0], old[rows, 3:] = new[rows, 0], new[rows, 3:]
        mpc["gencost"] = old


def _repriced(case: Case, draft: Draft) -> Bools:
    own, filed = case.costs, complete_costs(draft, Report())
    return np.array(
        [
            not all(map(np.array_equal, own.curve(g), filed.curve(g)))
            or not np.array_equal(*(np.trim_zeros(x.polynomial[g], "b") for x in (own, filed)))
            for g in range(len(case.generators))
        ]
    )


def _differing(old: Floats, new: Floats) -> Iterator[tuple[int, int]]:
    for row, column in np.argwhere((old != new) & ~np.isnan(new)).tolist():
        if not same(old[row, column], new[row, column]):
            yield row, column


def _replace_numbers(
    edits: Edits, lines: list[str], filed: Mapping[str, Matrix], wanted: Matrices
) -> None:
    """Only where a row is plain entries on one line, and the entry is the value that holds."""
    for name, matrix in filed.items():
        if matrix.values.shape != wanted[name].shape:
            continue
        columns: dict[int, list[int]] = {}
        for row, column in _differing(matrix.values, wanted[name]):
            columns.setdefault(row, []).append(column)
        opening, seen = re.compile(rf"\b{name}\s*=\s*\["), Counter[int]()
        rows: list[list[re.Match[str]]] = []
        for row, line in enumerate(matrix.places.lines if columns else ()):
            assert isinstance(line, int)
            if not seen[line]:
                rows = _rows(lines[line - 1], opening)
            entries = rows[seen[line]] if seen[line] < len(rows) else []
            seen[line] += 1
            for column in columns.get(row, ()) if len(entries) == matrix.values.shape[1] else ():
                if to_number(entries[column][0]) == matrix.values[row, column]:
                    edits.replace(line, *entries[column].span(), number(wanted[name][row, column]))


def _rows(line: str, opening: re.Pattern[str]) -> list[list[re.Match[str]]]:
    start = found.end() if (found := opening.search(line)) else 0
    parts = re.compile("[^;]+").finditer(line, start, (line + "]").index("]", start))
    return [entries for part in parts if (entries := list(_ENTRY.finditer(line, *part.span())))]


def _assignments(code: str, found: Mapping[str, Matrix], wanted: Matrices) -> Iterator[str]:
    struct = named[1] if (named := _STRUCT.search(code)) else "mpc."
    for name, values in wanted.items():
        if name not in found or found[name].values.shape != values.shape:
            yield from assignment(struct + name, values)
            continue
        rows: dict[int, list[int]] = {}
        for row, column in _differing(found[name].values, values):
            rows.setdefault(column, []).append(row)
        for column, at in sorted(rows.items()):
            chosen, new = " ".join(str(row + 1) for row in at), map(number, values[at, column])
            yield f"{struct}{name}([{chosen}], {column + 1}) = [{'; '.join(new)}];"


def _end_of_case(code: str) -> int:
    """The last place at which the file's first function still runs."""
    brackets = blocks = 0
    first = len(code) - len(code.lstrip())
    for found in _STRUCTURE.finditer(code):
        word = found[0]
        brackets += (word in "([{") - (word in ")]}")
        if brackets or not word.isalpha() or (word == "function" and found.start() == first):
            continue
        closes = word.startswith("end")
        if not blocks and (closes or word in ("return", "function")):
            return found.start()
        blocks += -1 if closes else word != "return"
    return len(code)
