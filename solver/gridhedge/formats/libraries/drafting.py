"""From the tables of a library's network to a draft, by rules that all libraries share."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.arrays import Bools, Floats, Strings
from gridhedge.formats.build.costs import add_curve, add_polynomial
from gridhedge.formats.build.draft import (
    USUAL_BAND,
    WIDE_BAND,
    Draft,
    Group,
    series_admittance,
    voltage_setpoints,
)
from gridhedge.formats.libraries.tables import Tables
from gridhedge.formats.text.capacity import LONGEST_NAME, check_buses
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Places
from gridhedge.grid.case import Branches, Buses, Generators, OperatingPoint
from gridhedge.grid.devices import DcTerminals, Devices, FixedShunts, Loads
from gridhedge.grid.topology import Topology

_LEAST_IMPEDANCE = 1e-6  # per unit: higher distorts the flows, and lower stalls the NLP solvers
_NO_FLOW_MVA = 1e-3  # stands for a rating of zero, which in a draft means no limit
_LONGEST_ID = 120  # a contingency's label holds an id, and must fit in LONGEST_NAME
_NOT_IN_AN_ID = re.compile(r"""[\s,'"]+""")
_NEEDED = {
    "buses": ("base_kv",),
    "units": ("p", "q"),
    "branches": ("impedance", "tap", "origin_shunt", "destination_shunt"),
    "loads": ("power", "admittance"),
    "shunts": ("admittance",),
    "dc_terminals": ("power",),
}


def draft_of(tables: Tables) -> Draft:
    """Buses, units and branches keep the order of their tables."""
    _refuse_unread(tables)
    _refuse_gaps(tables)
    base, rows = _base_mva(tables), tables.units
    branches, open_ended = _branches(tables, base)
    buses = _buses(tables, _energised(tables, branches))
    v, theta = _column(tables.buses, "v"), np.nan_to_num(_column(tables.buses, "theta"))
    v = np.where(v > 0, v, 1.0)
    units = _units(tables, v, base)
    p, q = _column(rows, "p") / base, _column(rows, "q") / base
    state = OperatingPoint(v, theta, np.zeros(len(buses)), p, q)
    devices = _devices(tables, base, open_ended)
    draft = Draft(
        file=tables.place,
        base_mva=base,
        buses=replace(buses, **devices.totals(len(buses))),
        generators=units,
        branches=branches,
        ratings=_ratings(tables) / base,
        recorded=state,
        listed_buses=int((~tables.buses.is_star).sum()),
        bus_places=_places(tables, tables.buses, "bus"),
        unit_places=_places(tables, rows, "unit"),
        branch_places=_places(tables, tables.branches, "branch"),
        devices=devices,
        three_winding=_windings(tables, buses, branches),
        switches=_where(tables.branches.is_switch),
        equivalents=(_where(rows.is_equivalent), _where(tables.branches.is_equivalent)),
    )
    terminals = tables.dc_terminals.assign(label=devices.dc_terminals.id)
    for _, link in terminals.groupby("id"):
        units_of_link = tuple(dict.fromkeys(link.unit[link.unit >= 0].tolist()))
        draft.converters |= dict.fromkeys(link.label, units_of_link)
    _add_costs(tables, draft)
    if rows.share.notna().any() or not rows.responds.all():
        draft.shares = dict(enumerate(_shares(rows).tolist()))
    return draft


def _shares(rows: pd.DataFrame) -> Floats:
    """Where none is stated they follow Pmax, and an unlimited unit counts as all the output."""
    capacity = rows.p_max.clip(lower=0).replace(np.inf, max(rows.p.abs().sum(), 1.0))
    shares = rows.share.fillna(0.0) if rows.share.notna().any() else capacity
    return shares.to_numpy(float) * rows.responds.to_numpy(bool)


def _column(rows: pd.DataFrame, name: str, kind: type = float) -> Any:
    return rows[name].to_numpy(kind, copy=True)


def _where(marked: pd.Series) -> tuple[int, ...]:
    return tuple(np.flatnonzero(marked.to_numpy(bool)).tolist())


def _places(tables: Tables, rows: pd.DataFrame, kind: str) -> Places:
    return Places(tables.place, rows.id.tolist(), kind)


def _refuse_unread(tables: Tables) -> None:
    found: dict[str, list[str]] = {}
    for place, what in tables.unread:
        found.setdefault(place, []).append(what)
    for place, things in found.items():
        cause = f"gridhedge does not model {' or '.join(things)}"
        if tables.report.skip_unknown:
            tables.report.warn(
                f"{place}: {cause}, and read the network without that.", about=Concern.OMISSION
            )
        else:
            tables.report.fault(place, f"{cause}. Remove that, or pass --skip-unknown.")


def _refuse_gaps(tables: Tables) -> None:
    """A missing number is a fault in an element that is in service, and harmless in the others."""
    if not len(tables.buses):
        message = "there is no AC bus. Give a network with buses that carry AC."
        raise tables.report.fatal(tables.place, message)
    check_buses(tables.place, range(len(tables.buses)))
    for kind, columns in _NEEDED.items():
        rows = getattr(tables, kind)
        for column in columns:
            bad = ~np.isfinite(_column(rows, column, complex))
            for row in rows[bad & _column(rows, "in_service", bool)].itertuples():
                tables.report.fault(
                    f"{tables.place}, {row.table} {row.key}",
                    f"its data give no finite {column.replace('_', ' ')}. Complete them, or take "
                    "it out of service.",
                )
            rows.loc[bad, column] = 1.0 if column in ("tap", "impedance") else 0.0
    tables.report.stop_on_faults()


def _base_mva(tables: Tables) -> float:
    """100 MVA, or 10 or 1 for a grid that carries less, so that per-unit values stay near one."""
    loads, units = (rows[rows.in_service] for rows in (tables.loads, tables.units))
    carried = max(np.nansum(np.abs(_column(loads, "power", complex))), units.p.abs().sum())
    return 100.0 if carried >= 100 or not carried else 10.0 if carried >= 10 else 1.0


def _ids(rows: pd.DataFrame, *within: Any) -> Strings:
    """The library's id and then any other name, fit for a file, and distinct at their buses."""
    ids, taken = [], set()
    for own, name, *place in zip(rows.id.tolist(), rows["name"].tolist(), *within, strict=True):
        text = own if name in ("", own) else f"{own}:{name}"
        stated = text = _NOT_IN_AN_ID.sub("_", text.strip())[:_LONGEST_ID] or "1"
        count = 1
        while (text.upper(), *place) in taken:
            count += 1
            text = f"{stated}~{count}"
        taken.add((text.upper(), *place))
        ids.append(text)
    return np.array(ids, dtype=np.str_)


def _branches(tables: Tables, base: float) -> tuple[Branches, FixedShunts]:
    """A branch that is open at one end is out of service, and a shunt at the other."""
    rows = tables.branches
    ends = np.array([_column(rows, "origin", int), _column(rows, "destination", int)])
    live = _column(tables.buses, "in_service", bool)
    closed = np.array([rows.origin_closed, rows.destination_closed], dtype=bool) & live[ends]
    closed &= _column(rows, "in_service", bool)
    impedance = _column(rows, "impedance", complex) * base
    size = np.abs(impedance)
    tiny = (size > 0) & (size < _LEAST_IMPEDANCE)
    impedance[tiny] *= _LEAST_IMPEDANCE / size[tiny]
    tables.report.name(
        f"Branches whose impedance was raised to {_LEAST_IMPEDANCE:g} p.u.",
        rows.id[tiny & closed.all(axis=0)].tolist(),
    )
    branches = Branches.of(
        origin=ends[0],
        destination=ends[1],
        circuit=_ids(rows, *np.sort(ends, axis=0).tolist()),
        in_service=closed.all(axis=0),
        series=series_admittance(impedance, closed.all(axis=0), tables.report),
        tap=_column(rows, "tap", complex),
        **{n: _column(rows, n, complex) / base for n in ("origin_shunt", "destination_shunt")},
        **{n: _column(rows, n, bool) for n in ("is_transformer", "limits_current")},
        **{n: _column(rows, n) for n in ("angle_min", "angle_max")},
    )
    oo, od, do, dd = branches.admittances
    hanging = closed[0] != closed[1]
    tables.report.name(
        "Branches that are open at one end, replaced by their charging at the other",
        rows.id[hanging].tolist(),
        about=Concern.DETAIL,
    )
    return branches, FixedShunts.of(
        bus=np.where(closed[0], *ends)[hanging],
        id=branches.circuit[hanging],
        admittance=np.where(closed[0], oo - od * do / dd, dd - od * do / oo)[hanging],
    )


def _ratings(tables: Tables) -> Floats:
    """One rating for both ends. The currents at a transformer's ends differ by its ratio."""
    rows = tables.branches
    ratio = np.where(rows.limits_current, np.abs(_column(rows, "tap", complex)), 1.0)

    def single(kind: str) -> Floats:
        origin, destination = _column(rows, f"origin_{kind}"), _column(rows, f"destination_{kind}")
        rating = np.fmin(origin * ratio, destination) * np.maximum(1 / ratio, 1)
        return np.where(np.isfinite(rating), np.where(rating == 0, _NO_FLOW_MVA, rating), 0.0)

    ratings = np.array([single("rating"), np.zeros(len(rows)), single("emergency")])
    tables.report.name(
        f"Branches that are allowed no flow, rated {_NO_FLOW_MVA:g} MVA",
        rows.id[(ratings == _NO_FLOW_MVA).any(axis=0) & rows.in_service].tolist(),
    )
    return ratings


def _energised(tables: Tables, branches: Branches) -> Bools:
    """A part with no source is out of service, as it is in each library's own power flow."""
    live = _column(tables.buses, "in_service", bool)
    island = Topology(len(live), branches.origin, branches.destination, branches.in_service).island
    sources = [rows.bus[rows.in_service] for rows in (tables.units, tables.dc_terminals)]
    fed = np.isin(island, island[np.concatenate(sources).astype(int)])
    if not (live & fed).any() or not tables.units.in_service.any():
        raise tables.report.fatal(
            tables.place, "no generator is in service on an AC bus. Add or connect one."
        )
    tables.report.name(
        "Buses that no source reaches, taken out of service",
        tables.buses.id[live & ~fed].tolist(),
        about=Concern.OMISSION,
    )
    return live & fed


def _buses(tables: Tables, live: Bools) -> Buses:
    rows, report = tables.buses, tables.report
    number, star = _column(rows, "number", int), _column(rows, "is_star", bool)
    inner = number < 0
    number[inner] = 10 ** len(str(max(number.max(), 0))) + np.arange(inner.sum())
    low, high = _column(rows, "v_min"), _column(rows, "v_max")
    report.name(
        "Buses that lack a voltage limit, given {:g} or {:g} p.u.".format(*USUAL_BAND),
        number[np.isnan(low + high) & ~inner & live].tolist(),
    )
    low = np.where(np.isnan(low), np.where(inner, WIDE_BAND[0], USUAL_BAND[0]), low)
    high = np.where(np.isnan(high), np.where(inner, WIDE_BAND[1], USUAL_BAND[1]), high)
    after_low, after_high = _column(rows, "emergency_v_min"), _column(rows, "emergency_v_max")
    report.count(
        "Buses with no emergency voltage limits, which keep their normal ones",
        live & ~star & np.isnan(after_low + after_high),
        about=Concern.OUTAGES,
    )
    after_low = np.where(np.isnan(after_low), low, after_low)
    after_high = np.where(np.isnan(after_high), high, after_high)
    least, most = _column(rows, "base_v_min"), _column(rows, "base_v_max")
    low, high = np.fmin(np.fmax(low, least), most), np.fmax(np.fmin(high, most), least)
    longitude, latitude = _column(rows, "longitude"), _column(rows, "latitude")
    if (np.abs(longitude) > 180).any() or (np.abs(latitude) > 90).any():
        report.warn(
            "Coordinates are ignored, since they are not longitudes and latitudes.",
            about=Concern.DETAIL,
        )
        longitude = latitude = np.full(len(rows), np.nan)
    unplaced = np.isnan(longitude + latitude) | ((longitude == 0) & (latitude == 0))
    if not unplaced.all():
        report.name(
            "Buses with no position", number[unplaced & ~inner].tolist(), about=Concern.DETAIL
        )
    nothing = np.zeros(len(rows))
    return Buses.of(
        number=number,
        **{
            name: np.array([text[:LONGEST_NAME] for text in rows[name]], dtype=np.str_)
            for name in ("name", "substation")
        },
        in_service=live,
        base_kv=_column(rows, "base_kv"),
        area=_column(rows, "area", int),
        **dict.fromkeys(("load", "shunt", "switched_min", "switched_max"), nothing),
        v_min=low,
        v_max=high,
        emergency_v_min=np.fmin(after_low, most),
        emergency_v_max=np.fmax(after_high, least),
        longitude=np.where(unplaced, np.nan, longitude),
        latitude=np.where(unplaced, np.nan, latitude),
        is_slack=_column(rows, "is_slack", bool),
    )


def _units(tables: Tables, v: Floats, base: float) -> Generators:
    rows = tables.units
    bus, regulated = _column(rows, "bus", int), _column(rows, "regulated_bus", int)
    regulated = np.where(regulated < 0, bus, regulated)
    powers = "p_min", "p_max", "q_min", "q_max", "machine_base"
    return Generators.of(
        bus=bus,
        id=_ids(rows, bus.tolist()),
        in_service=_column(rows, "in_service", bool),
        **{name: _column(rows, name) / base for name in powers},
        v_setpoint=voltage_setpoints(_column(rows, "v_setpoint"), v[regulated]),
        regulated_bus=regulated,
        regulates=_column(rows, "regulates", bool),
        is_compensator=_column(rows, "is_compensator", bool),
        q_share=_column(rows, "q_share"),
    )


def _devices(tables: Tables, base: float, open_ended: FixedShunts) -> Devices:
    def columns(rows: pd.DataFrame, *powers: str) -> dict[str, Any]:
        bus = _column(rows, "bus", int)
        return {
            "bus": bus,
            "id": _ids(rows, bus.tolist()),
            "in_service": _column(rows, "in_service", bool),
            **{name: _column(rows, name, complex) / base for name in powers},
        }

    links, powers = tables.dc_terminals, ("p_min", "p_max", "angle_droop", "angle_offset")
    terminals = DcTerminals.of(
        **columns(links, "power"),
        link=pd.factorize(links.id)[0].astype(np.int64) + 1,
        kind=np.array(links.kind.tolist(), dtype=np.str_),
        **{name: _column(links, name) / base for name in powers},
        **{name: _column(links, name) for name in ("loss_rate", "resistance_ohm", "dc_kv")},
    )
    return Devices(
        Loads.of(**columns(tables.loads, "power", "admittance")),
        FixedShunts.of(**columns(tables.shunts, "admittance")).joined(open_ended),
        dc_terminals=terminals,
    )


def _windings(tables: Tables, buses: Buses, branches: Branches) -> tuple[Group, ...]:
    """The three branches that end at each star point."""
    star = _column(tables.buses, "is_star", bool)
    legs = np.flatnonzero(star[branches.destination])
    groups = legs[np.argsort(branches.destination[legs], kind="stable")].reshape(-1, 3)
    return tuple(
        Group(
            tuple(buses.number[branches.origin[own]].tolist()), branches.circuit[own[0]], tuple(own)
        )
        for own in groups.tolist()
    )


def _add_costs(tables: Tables, draft: Draft) -> None:
    rows, report = tables.units, tables.report
    for unit, (polynomial, curve) in enumerate(zip(rows.polynomial, rows.curve, strict=True)):
        place = draft.unit_places[unit]
        if not all(np.isfinite(each).all() for each in (polynomial, curve) if each is not None):
            report.fault(place, "its cost holds something that is not a finite number. Correct it.")
        elif curve is not None:
            add_curve(draft, unit, curve[0], curve[1], place, report)
        elif polynomial is not None:
            add_polynomial(draft, unit, np.array(polynomial, dtype=float), place, report)
    if draft.has_costs:  # a unit that cannot move needs no invented cost
        for unit in np.flatnonzero(rows.p_min == rows.p_max).tolist():
            if unit not in draft.curves:
                draft.polynomials.setdefault(unit, np.zeros(1))
