"""The network of a RAW file."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Bools, Ints
from gridhedge.formats.build.draft import (
    Draft,
    positions,
    regulated_buses,
    series_admittance,
    voltage_setpoints,
)
from gridhedge.formats.psse.buses import LOAD_BUS, read_buses, usable_voltage, with_star_points
from gridhedge.formats.psse.dc import DC_SECTIONS, DcLines, Regulators
from gridhedge.formats.psse.links import Links, read_lines, read_multi_section
from gridhedge.formats.psse.sections import Sections, read_sections
from gridhedge.formats.psse.substations import read_substations
from gridhedge.formats.psse.transformers import Transformers, in_competition_units
from gridhedge.formats.text.document import Document
from gridhedge.formats.text.report import Places, Report, at_line
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Branches, Generators, OperatingPoint
from gridhedge.grid.devices import sum_at

_NO_LIMIT = 9999.0  # what PSS/E writes, in MW or Mvar


def read_raw(document: Document, maybe_competition: bool, report: Report) -> Draft:
    """The competition's rules apply if they are allowed and the file is in its dialect."""
    sections = read_sections(document, report)
    base, bus, gen = sections.header.base_mva, sections.table("bus"), sections.table("generator")
    if not len(bus):
        place = at_line(document.name, min(sections.header.first_data_line, len(document.lines)))
        raise report.fatal(place, "there are no buses. Export the whole case.")
    competition = maybe_competition and _in_competition_dialect(sections)
    at = positions(bus.integers("I"))
    buses, devices, switched = read_buses(sections, bus, at, competition)
    dc = DcLines(sections, at, buses.in_service, usable_voltage(bus))
    buses = replace(buses, load=buses.load + dc.demand / base)

    lines = read_lines(sections.table("branch"), at, buses.owner, competition)
    switches = read_lines(sections.table("switching device"), at, buses.owner, competition)
    transformers = Transformers(sections, at, buses, competition)
    plain = Links.join([lines, switches, transformers.two_winding()])
    windings, stars, three_winding = transformers.three_winding(first_branch=len(plain))
    fed = (windings.in_service & buses.in_service[windings.origin]).reshape(-1, 3).sum(axis=1) > 0
    report.count("Three-winding transformers given a star bus and three branches", len(fed))
    buses, links = with_star_points(buses, stars.host, fed), Links.join([plain, windings])
    is_transformer = np.arange(len(links)) >= len(lines) + len(switches)
    limits_current = _current_limited(sections, is_transformer, competition)
    branches = _branches(links, is_transformer, limits_current, report)

    draft = Draft(
        file=document.name,
        base_mva=base,
        buses=buses,
        generators=_generators(gen, bus, buses.owner, at, base),
        branches=branches,
        ratings=links.ratings.T / base,
        recorded=OperatingPoint(
            v=np.r_[bus.numbers("VM", 1), stars.v],
            theta=np.r_[np.radians(bus.numbers("VA", 0)), stars.theta],
            b=np.r_[switched, np.zeros(len(fed))],
            p=gen.numbers("PG", 0) / base,
            q=gen.numbers("QG", 0) / base,
        ),
        listed_buses=len(bus),
        bus_places=Places(document.name, [*bus.places.lines, *windings.lines[::3].tolist()]),
        unit_places=gen.places,
        branch_places=Places(document.name, links.lines.tolist()),
        devices=replace(devices, dc_terminals=dc.terminals),
        competition=competition,
        three_winding=three_winding,
        multi_section=read_multi_section(sections, branches, buses.number),
        switches=tuple(range(len(lines), len(lines) + len(switches))),
    )
    _hold_converter_mvar(draft, dc.regulators, report)
    read_substations(sections, draft)
    if not competition:
        _report_controls(sections, gen, draft)
    return draft


def _in_competition_dialect(sections: Sections) -> bool:
    wider = (*DC_SECTIONS, "FACTS device", "GNE device", "induction machine")
    return (
        sections.header.version == 33
        and not any(sections[kind] for kind in wider)
        and in_competition_units(sections)
    )


def _current_limited(sections: Sections, is_transformer: Bools, competition: bool) -> Bools:
    if competition:
        return ~is_transformer
    header = sections.header
    return np.where(is_transformer, header.transformers_limit_current, header.lines_limit_current)


def _branches(links: Links, is_transformer: Bools, current: Bools, report: Report) -> Branches:
    return Branches.of(
        origin=links.origin,
        destination=links.destination,
        circuit=links.circuit,
        in_service=links.in_service,
        is_transformer=is_transformer,
        series=series_admittance(links.impedance, links.in_service, report),
        tap=links.tap,
        origin_shunt=links.origin_shunt,
        destination_shunt=links.destination_shunt,
        limits_current=current,
        **links.optional,
    )


def _generators(
    gen: Table, buses: Table, owners: Ints, at: dict[int, int], base: float
) -> Generators:
    ids = gen.identifiers("ID")
    keys = zip(gen.integers("I").tolist(), map(str.upper, ids.tolist()), strict=True)
    gen.refuse_repeats(keys, "bus and id")
    bus, remote = gen.buses("I", at), gen.lenient_integers("IREG", 0)
    regulated = regulated_buses("units", np.abs(remote), bus, at, gen.places, gen.report)
    mva = gen.lenient("MBASE", base)
    return Generators.of(
        bus=bus,
        id=ids,
        in_service=gen.status("STAT"),
        p_min=gen.numbers("PB", -_NO_LIMIT) / base,
        p_max=gen.numbers("PT", _NO_LIMIT) / base,
        q_min=gen.numbers("QB", -_NO_LIMIT) / base,
        q_max=gen.numbers("QT", _NO_LIMIT) / base,
        v_setpoint=voltage_setpoints(gen.lenient("VS"), buses.numbers("VM", 1)[regulated]),
        regulated_bus=regulated,
        regulates=buses.integers("IDE", LOAD_BUS)[bus] != LOAD_BUS,
        q_share=gen.lenient("RMPCT", 100),
        machine_base=np.where(mva > 0, mva / base, np.nan),
        owner=gen.lenient_integers("O1", owners[bus]),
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
    share = lacking[regulators.bus] / np.bincount(regulators.bus)[regulators.bus]
    q = np.clip(share, regulators.q_min / draft.base_mva, regulators.q_max / draft.base_mva)
    supplied = sum_at(len(buses), regulators.bus, 1j * np.nan_to_num(q))
    draft.buses = replace(buses, load=buses.load - supplied)
    terminals = draft.devices.dc_terminals
    power = terminals.power - sum_at(len(terminals), regulators.terminal, 1j * np.nan_to_num(q))
    draft.devices = replace(draft.devices, dc_terminals=replace(terminals, power=power))
    report.count("Voltage-holding DC converters fixed at the Mvar that balances their bus", len(q))


def _report_controls(sections: Sections, gen: Table, draft: Draft) -> None:
    """What PSS/E would model, and this formulation does not."""
    units, report = draft.generators, gen.report
    placeholder = np.maximum(-units.p_min, units.p_max) * draft.base_mva > _NO_LIMIT - 1
    for what, found in (
        (
            "Remote voltage regulation ignored, so that units hold their own bus",
            units.regulated_bus != units.bus,
        ),
        ("Step-up transformers inside generator records ignored", gen.complexes("RT", "XT") != 0),
        ("Power factor modes ignored in favour of QT and QB", gen.integers("WMOD", 0) > 1),
        ("Units at a load bus (IDE 1), run like any other", ~units.regulates),
        (f"Units with no real PT or PB, left free to {_NO_LIMIT:,.0f} MW or more", placeholder),
    ):
        report.count(what, found & units.in_service)
    report.count(
        "Area interchange schedules ignored", sections.table("area").numbers("PDES", 0) != 0
    )
    report.count("Inter-area transfers ignored", len(sections["inter-area transfer"]))
    report.count("FACTS devices ignored", len(sections["FACTS device"]))
    report.count("Lines of GNE device data ignored", len(sections["GNE device"]))
