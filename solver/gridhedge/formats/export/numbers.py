"""Numbers of buses, areas, zones and owners that a new RAW or MATPOWER file can hold."""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gridhedge.arrays import Ints
from gridhedge.formats.text.report import Report
from gridhedge.grid.case import Case

_MOST_BUS, _MOST_GROUP = 999_997, 9_999  # in PSS/E


def renumbered(case: Case, is_raw: bool, report: Report) -> Case:
    """Both formats count from 1. In RAW, a record that begins with 0 ends its section."""
    buses, loads = case.buses, case.devices.loads
    if (rise := max(1 - int(buses.number.min()), 0)) > 0:
        report.warn(f"Every bus number is raised by {rise:,}, since the format's begin at 1.")
    number = buses.number + rise
    if is_raw:
        listed = case.listed_buses or len(buses)  # a star point has no record
        number[:listed] = _fitted("Bus", number[:listed], _MOST_BUS, report, number)
    of_buses: dict[str, Any] = {"number": number}
    of_loads: dict[str, Any] = {}
    for group in ("area", "zone", "owner"):
        own, stated = getattr(buses, group), getattr(loads, group)
        both = np.r_[own, np.where(stated == 0, own[loads.bus], stated)]
        said = report if both.any() and (is_raw or group != "owner") else Report()
        both = _fitted(group.capitalize(), both, _MOST_GROUP if is_raw else 2**53, said, both)
        of_buses[group], of_loads[group] = np.split(both, [len(buses)])
    devices = replace(case.devices, loads=replace(loads, **of_loads))
    return replace(case, buses=replace(buses, **of_buses), devices=devices)


def _fitted(what: str, numbers: Ints, most: int, report: Report, taken: Ints) -> Ints:
    """Each number outside 1 to `most` becomes the lowest that is not taken."""
    used = set(taken.tolist())
    free = (number for number in count(1) if number not in used)
    outside = np.unique(numbers[(numbers < 1) | (numbers > most)]).tolist()
    new = dict(zip(outside, free, strict=False))
    report.name(
        f"{what} numbers that the format cannot hold, and that are changed",
        [f"{old} to {number}" for old, number in new.items()],
    )
    return np.array([new.get(each, each) for each in numbers.tolist()], dtype=np.int64)
