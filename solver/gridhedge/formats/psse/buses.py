"""The buses of a RAW file, and the star points of its three-winding transformers."""

import numpy as np

from gridhedge.arrays import Bools, Floats, Ints
from gridhedge.formats.build.draft import USUAL_BAND, WIDE_BAND
from gridhedge.formats.psse.devices import read_devices
from gridhedge.formats.psse.layouts import ISOLATED_BUS, LOAD_BUS, SWING_BUS
from gridhedge.formats.psse.sections import Sections
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.table import Table
from gridhedge.grid.case import Buses
from gridhedge.grid.devices import Devices


def usable_voltage(bus: Table) -> Floats:
    """The file's voltages, with 1 where it has none that a solved state could have."""
    v = bus.numbers("VM", 1)
    return np.where((v > 0.5) & (v < 1.5), v, 1.0)


def read_buses(
    sections: Sections, bus: Table, at: dict[int, int], competition: bool
) -> tuple[Buses, Devices, Floats]:
    """The buses, their devices, and the switched susceptance that the file records at each."""
    number, kind = bus.integers("I"), bus.codes("IDE", range(1, 5), LOAD_BUS)
    live = kind != ISOLATED_BUS
    bus.refuse(number <= 0, "I", "is not a positive bus number. Correct it.")
    bus.refuse_repeats(number.tolist(), "number")
    groups = {
        "area": bus.integers("AREA", 1),
        "zone": bus.lenient_integers("ZONE", 1),
        "owner": bus.lenient_integers("OWNER", 1),
    }
    v = usable_voltage(bus)
    devices, totals, recorded = read_devices(sections, bus, at, v, groups, competition)
    v_min, v_max = _band(bus, "NV", live, *USUAL_BAND)
    emergency_v_min, emergency_v_max = _band(bus, "EV", live, v_min, v_max)
    buses = Buses.of(
        number=number,
        name=bus.texts("NAME"),
        in_service=live,
        base_kv=bus.numbers("BASKV", 0),
        **groups,
        **totals,
        v_min=v_min,
        v_max=v_max,
        emergency_v_min=emergency_v_min,
        emergency_v_max=emergency_v_max,
        is_slack=kind == SWING_BUS,
    )
    return buses, devices, recorded


def with_star_points(buses: Buses, host: Ints, live: Bools) -> Buses:
    """Append a bus for each three-winding transformer, numbered from the next power of ten."""
    stars = buses.rows(host).columns()
    for name in ("load", "shunt", "switched_min", "switched_max", "is_slack"):
        stars[name] = np.zeros_like(stars[name])
    stars["v_min"] = stars["emergency_v_min"] = np.full(len(host), WIDE_BAND[0])
    stars["v_max"] = stars["emergency_v_max"] = np.full(len(host), WIDE_BAND[1])
    stars["number"] = 10 ** len(str(buses.number.max())) + 1 + np.arange(len(host))
    stars["name"] = np.strings.strip(np.strings.add(stars["name"], " star"))
    stars["in_service"] = live
    return buses.joined(Buses(**stars))


def _band(
    bus: Table, prefix: str, live: Bools, low: Floats | float, high: Floats | float
) -> tuple[Floats, Floats]:
    """Some writers put two zeros where they have no limits."""
    v_min, v_max = bus.limits(f"{prefix}LO", low), bus.limits(f"{prefix}HI", high)
    zeros = (v_min == 0) & (v_max == 0)
    bus.report.count(
        f"Buses with no voltage limits, given {low} to {high} p.u."
        if prefix == "NV"
        else "Buses with no emergency voltage limits, which keep their normal ones",
        live & (zeros | ~bus.given(f"{prefix}LO") | ~bus.given(f"{prefix}HI")),
        about=Concern.RESULT if prefix == "NV" else Concern.DETAIL,
    )
    return np.where(zeros, low, v_min), np.where(zeros, high, v_max)
