"""The network of a RAW or RAWX file."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Bools
from gridhedge.formats.build.draft import (
    Draft,
    positions,
    series_admittance,
    ties,
)
from gridhedge.formats.psse.branches import (
    BranchRecords,
    read_lines,
    read_multi_section,
    read_series_devices,
    read_switches,
)
from gridhedge.formats.psse.buses import (
    read_buses,
    usable_voltage,
    with_star_points,
)
from gridhedge.formats.psse.competition import beyond_competition
from gridhedge.formats.psse.dc import DcLines, Regulators
from gridhedge.formats.psse.generators import read_generators
from gridhedge.formats.psse.layouts import LOAD_BUS, SWING_BUS
from gridhedge.formats.psse.rawx import read_rawx
from gridhedge.formats.psse.sections import Sections, read_sections
from gridhedge.formats.psse.substations import read_substations
from gridhedge.formats.psse.transformers import Transformers
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Report, at_line
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Branches, OperatingPoint
from gridhedge.grid.devices import sum_at
from gridhedge.grid.topology import Topology


def read_raw(document: Document, maybe_competition: bool, report: Report) -> Draft:
    """The competition's rules apply if they are allowed and the file is fit for them."""
    is_json = document.suffix == ".rawx"
    if not is_json and document.text.lstrip().startswith("{"):
        message = "this is JSON, as a RAWX file is. If it is one, give it the extension .rawx."
        raise report.fatal(at_line(document.name, 1), message)
    sections = read_rawx(document, report) if is_json else read_sections(document, report)
    base, bus, gen = sections.header.base_mva, sections.table("bus"), sections.table("generator")
    if sections.header.marked_as_changes:
        _require_whole_network(sections, bus, gen)
    if not len(bus):
        place = at_line(document.name, min(sections.header.first_data_line, len(document.lines)))
        raise report.fatal(place, "there are no buses. Export the whole case.")
    at = positions(bus.integers("I"))
    cause = beyond_competition(sections, at) if maybe_competition else ""
    if cause:
        report.warn(f"{document.name} {cause}, so PSS/E's rules apply.", about=Concern.RULES)
    competition = maybe_competition and not cause
    buses, devices, switched = read_buses(sections, bus, at, competition)
    dc = DcLines(sections, at, buses.in_service, usable_voltage(bus))
    buses = replace(buses, load=buses.load + dc.demand / base)

    lines = read_lines(sections.table("branch"), at, buses.owner, competition)
    switches = read_switches(sections, at, buses)
    transformers = Transformers(sections, at, buses, competition)
    series = read_series_devices(sections.table("FACTS device"), at)
    plain = BranchRecords.join([lines, switches, series, transformers.two_winding()])
    windings, stars, three_winding = transformers.three_winding(first_branch=len(plain))
    fed = (windings.in_service & buses.in_service[windings.origin]).reshape(-1, 3).sum(axis=1) > 0
    report.count(
        "Three-winding transformers given a star bus and three branches",
        len(fed),
        about=Concern.DETAIL,
    )
    buses, records = with_star_points(buses, stars.host, fed), BranchRecords.join([plain, windings])
    is_transformer = np.arange(len(records)) >= len(lines) + len(switches) + len(series)
    limits_current = _current_limited(sections, is_transformer, competition)
    branches = _branches(records, is_transformer, limits_current, report)

    draft = Draft(
        file=document.name,
        base_mva=base,
        buses=buses,
        generators=read_generators(gen, bus, buses.owner, at, base, competition),
        branches=branches,
        ratings=records.ratings.T / base,
        recorded=OperatingPoint(
            v=np.r_[bus.numbers("VM", 1), stars.v],
            theta=np.r_[np.radians(bus.numbers("VA", 0)), stars.theta],
            b=np.r_[switched, np.zeros(len(fed))],
            p=gen.numbers("PG", 0) / base,
            q=gen.numbers("QG", 0) / base,
        ),
        listed_buses=len(bus),
        bus_places=sections.cursor.places([*bus.places.lines, *windings.lines[::3].tolist()]),
        unit_places=gen.places,
        branch_places=sections.cursor.places(records.lines.tolist()),
        devices=replace(devices, dc_terminals=dc.terminals),
        competition=competition,
        three_winding=three_winding,
        multi_section=read_multi_section(sections, branches, buses.number),
        switches=tuple(range(len(lines), len(lines) + len(switches))),
        branch_owners=records.owners,
    )
    _hold_converter_mvar(draft, dc.regulators, report)
    read_substations(sections, draft)
    _report_omissions(sections, draft.file, report)
    return draft


def _require_whole_network(sections: Sections, bus: Table, gen: Table) -> None:
    """Changes to another case leave out the swing bus, or name buses that they do not list."""
    listed, file = set(bus.integers("I").tolist()), sections.cursor.file
    ends = {"load": "I", "fixed shunt": "I", "generator": "I", "branch": "IJ", "transformer": "IJK"}
    named = {
        abs(number)
        for kind, names in ends.items()
        for name in names
        for number in sections.table(kind).integers(name, 0).tolist()
    }
    if absent := sorted(named - listed - {0}):
        lacks = f"bus {absent[0]}, which it names"
    elif not (len(gen) and (sections["branch"] or sections["transformer"])):
        lacks = "units or branches"
    elif SWING_BUS not in bus.integers("IDE", LOAD_BUS):
        lacks = "a swing bus"
    else:
        bus.report.warn(
            f"{file} is marked as changes to another case (IC = 1), but is read as the whole "
            "network: it has a swing bus, and every bus that it names."
        )
        return
    raise bus.report.fatal(
        at_line(file, 1),
        f"IC is 1, so this file holds changes to another case, and it lacks {lacks}. Export the "
        "whole case.",
    )


def _current_limited(sections: Sections, is_transformer: Bools, competition: bool) -> Bools:
    header = sections.header
    stated = np.where(is_transformer, header.transformers_limit_current, header.lines_limit_current)
    if not competition:
        return stated
    for what, found in (
        (
            "Lines whose rating limits current and not MVA, despite NXFRAT",
            ~is_transformer & ~stated,
        ),
        (
            "Transformers whose rating limits MVA and not current, despite XFRRAT",
            is_transformer & stated,
        ),
    ):
        sections.cursor.report.count(f"{what}, as in the competition", found)
    return ~is_transformer


def _branches(
    records: BranchRecords, is_transformer: Bools, current: Bools, report: Report
) -> Branches:
    return Branches.of(
        origin=records.origin,
        destination=records.destination,
        circuit=records.circuit,
        in_service=records.in_service,
        is_transformer=is_transformer,
        series=series_admittance(records.impedance, records.in_service, report),
        tap=records.tap,
        origin_shunt=records.origin_shunt,
        destination_shunt=records.destination_shunt,
        limits_current=current,
        owner=records.owners[:, 0],
        **records.optional,
    )


def _hold_converter_mvar(draft: Draft, regulators: Regulators, report: Report) -> None:
    """Fix each regulating converter at what its bus lacks in the file's state."""
    if not len(regulators.bus):
        return
    buses, units, branches, state = draft.buses, draft.generators, draft.branches, draft.recorded
    phasor = state.v * np.exp(1j * state.theta)
    ends = np.array([branches.origin, branches.destination])
    closed = branches.in_service & buses.in_service[ends].all(axis=0)
    currents = (branches.admittances.reshape(2, 2, -1) * phasor[ends]).sum(axis=1) * closed
    leaving = sum_at(len(buses), ends.ravel(), currents.ravel())
    drawn = buses.load + phasor * np.conj(leaving + (buses.shunt + 1j * state.b) * phasor)
    lacking = drawn.imag - sum_at(len(buses), units.bus, state.q * units.in_service).real
    # Voltages say nothing of the flow in a tie, so the buses that ties join balance together.
    tie = closed & ties(branches)
    group = Topology(len(buses), branches.origin, branches.destination, tie).island
    own, span = group[regulators.bus], regulators.q_max - regulators.q_min
    share = np.bincount(group, lacking)[own] * span / np.bincount(own, span)[own]
    q = share.clip(regulators.q_min / draft.base_mva, regulators.q_max / draft.base_mva)
    mvar = np.multiply(1j, np.nan_to_num(q))
    supplied = sum_at(len(buses), regulators.bus, mvar)
    draft.buses = replace(buses, load=buses.load - supplied)
    terminals = draft.devices.dc_terminals
    power = terminals.power - sum_at(len(terminals), regulators.terminal, mvar)
    draft.devices = replace(draft.devices, dc_terminals=replace(terminals, power=power))
    report.count(
        "Voltage-holding or capacitor-commutated converters fixed at the Mvar that balances their "
        "bus",
        len(q),
        about=Concern.DETAIL,
    )


def _report_omissions(sections: Sections, file: str, report: Report) -> None:
    """What PSS/E would model, and this formulation does not."""
    schedules = sections.table("area").lenient("PDES", 0) != 0
    report.count("Area interchange schedules ignored", schedules, about=Concern.DETAIL)
    transfers = len(sections["inter-area transfer"])
    report.count("Inter-area transfers ignored", transfers, about=Concern.DETAIL)
    for what, kind in (
        ("Voltage droop controls", "voltage droop"),
        (f"Interfaces in {file}", "interface"),
        ("Lines of GNE device data", "GNE device"),
    ):
        report.count(f"{what} ignored", len(sections[kind]), about=Concern.OMISSION)
